"""`pumphouse simulate`: the control loop closed round the twin, faster than real time."""

import math
import os
import signal
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from controller.cli.destination import destination
from controller.cli.options import AsJson, CalibrationFile, StationFile, moment_option, time_option
from controller.cli.output import say, say_json, say_paragraph, say_table, warn
from controller.errors import InputError
from controller.station.groups import Strategy

if TYPE_CHECKING:
    from controller.simulator.comparison.course import Course
    from controller.simulator.comparison.saving import Comparison
    from controller.simulator.recorded import Recorded
    from controller.simulator.run import Run
    from controller.station.model import Station

_LISTED = 10  # violations on the terminal
_DAY = 86_400.0


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


def simulate(
    path: StationFile,
    duration: Annotated[
        str | None, _option("TIME", "Such as 90min or 8d. By default 24h, or the whole of a log.")
    ] = None,
    strategy: Annotated[
        Strategy | None, typer.Option(help="For every group, in place of the file's.")
    ] = None,
    start: Annotated[
        str | None,
        _option(
            "WHEN",
            "Such as 2025-06-16 or 2025-06-16T06:00, on the station's clock unless it has an "
            "offset. By default the start of the log, the station's series or the prices, or "
            "else last midnight.",
        ),
    ] = None,
    seed: Annotated[int | None, _option("N", "For the noise, in place of the file's.")] = None,
    out: Annotated[Path | None, _option("F.csv", "Write every signal to a table.")] = None,
    step: Annotated[
        str | None,
        _option("TIME", "Between the table's rows. By default a cycle, or more for a long run."),
    ] = None,
    report: Annotated[Path | None, _option("F.html", "Write charts and decisions.")] = None,
    prices: Annotated[
        Path | None, _option("F", "Day-ahead prices, in place of the tariff's.")
    ] = None,
    compare: Annotated[
        bool | None,
        typer.Option(
            "--compare/--no-compare",
            help="Also run conventional control, and estimate the saving. On with --report.",
            show_default=False,
        ),
    ] = None,
    against: Annotated[
        Path | None, _option("LOG", "Run through a log's period, and compare with that instead.")
    ] = None,
    strict: Annotated[bool, typer.Option("--strict", help="Exit with 1 on a violation.")] = False,
    calibration: CalibrationFile = None,
    as_json: AsJson = False,
) -> None:
    """Run the controller on the twin, faster than real time.

    \b
    Example:
      pumphouse simulate station.yaml --duration 24h --report day.html
      pumphouse simulate station.yaml --against log.csv --prices prices.csv
    """
    from controller.calibration.stations import load_calibrated
    from controller.simulator.loop import priced_start
    from controller.simulator.run import Run

    seconds = None if duration is None else time_option("--duration", duration)
    row_step = None if step is None else time_option("--step", step)
    _check_outputs(out, row_step, report)
    if against and compare is False:
        raise InputError("--against asks for a comparison, and --no-compare for none. Drop one.")
    station = load_calibrated(path, calibration)
    if prices:
        from controller.station.prices import with_prices

        station = with_prices(station, prices)
    if seed is not None:
        station = replace(station, simulation=replace(station.simulation, seed=seed))
    utc = None if start is None else moment_option("--start", start, station.timezone)
    baseline: Run | Recorded | None
    if against:
        station, baseline = _recorded(station, against, utc, seconds)
        run = Run(station, baseline.start, baseline.duration, strategy, baseline.end_levels)
        run.notes += [*baseline.notes, *baseline.conditions.notes]
    else:
        seconds = seconds or _DAY
        utc = priced_start(station, time.time(), seconds) if utc is None else utc
        run = Run(station, utc, seconds, strategy)
        baseline = _conventional(run, seconds, compare, by_default=report is not None)
    if station.calibration:
        run.notes.append(_plant_note(station))
    comparison = _complete(run, baseline, out, row_step, report)
    for note in run.notes:
        warn(note)
    if as_json:
        say_json(run.summary() | {"comparison": comparison and comparison.summary()})
    else:
        _say_summary(run)
        if comparison:
            _say_comparison(comparison)
    if strict and run.violations.count:
        raise typer.Exit(1)


def _conventional(
    run: "Run", seconds: float, compare: bool | None, by_default: bool
) -> "Run | None":
    from controller.simulator.run import Run

    differs = "model" in run.strategies.values()
    if compare and not differs:
        raise InputError(
            "--compare: no group has the model strategy, so both runs would be the same. Use "
            "--strategy model, or compare with a log by --against."
        )
    wanted = differs and (by_default if compare is None else compare)
    return Run(run.station, run.start, seconds, "conventional") if wanted else None


def _recorded(
    station: "Station", path: Path, start: float | None, seconds: float | None
) -> tuple["Station", "Recorded"]:
    """The station as the log found it, and what the log adds up to."""
    from controller.calibration.logs import read_log
    from controller.simulator.recorded import as_recorded, recorded_operation
    from controller.station.display import duration
    from controller.station.suggest import printable

    first = -math.inf if start is None else start
    last = math.inf if start is None or seconds is None else start + seconds
    log = read_log(station, path, first, last)
    if seconds and start is None:
        log = log.between(first, log.times[0] + seconds)
    try:
        recorded = recorded_operation(station, log)
        station = as_recorded(station, recorded)
    except InputError as error:
        raise InputError(f"{printable(str(path))}: {error}") from None
    notes = [note for note in log.notes if "left out" in note]
    if seconds and recorded.duration < seconds - log.step:
        notes.append(f"The log covers only {duration(recorded.duration)} of the time asked for.")
    recorded = replace(recorded, notes=(*notes, *recorded.notes))
    return replace(station, files=station.files | {path}), recorded


def _plant_note(station: "Station") -> str:
    simulation = station.simulation
    worn = [
        n for n in station.sheet.pumps if simulation.wear_stated or n in simulation.wear_by_pump
    ]
    note = "The controller and the simulated plant are both the calibrated twin"
    if worn:
        note += f", but the plant has the data sheet less the stated `wear` for {', '.join(worn)}"
    return f"{note}."


def _check_outputs(out: Path | None, step: float | None, report: Path | None) -> None:
    if step and not out:
        raise InputError("--step: this sets the rows of a table. Name one with --out.")
    if out and out.suffix.lower() in (".xlsx", ".xls"):
        raise InputError("--out: the table is written as CSV. End its name with .csv.")
    if out and report and os.path.realpath(out) == os.path.realpath(report):
        raise InputError("--out and --report name the same file. Give each its own.")


def _complete(
    run: "Run",
    baseline: "Run | Recorded | None",
    out: Path | None,
    step: float | None,
    report: Path | None,
) -> "Comparison | None":
    from controller.simulator.comparison.tracker import Tracker
    from controller.simulator.table import TableWriter, cycles_per_row
    from controller.simulator.trends import Trends

    every, inputs = cycles_per_row(run, step), run.station.files
    with ExitStack() as outer:
        # Leave by an exception when told to end, so that no half-written file stays behind.
        former = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
        outer.callback(signal.signal, signal.SIGTERM, former)
        page = report and outer.enter_context(destination("--report", report, inputs))
        trends, tracker = Trends(run), Tracker(run)
        watchers: list[Callable[[], None]] = [trends, tracker] if page else []
        with ExitStack() as inner:
            if out:
                table = inner.enter_context(destination("--out", out, inputs))
                watchers.append(TableWriter(run, table, every))
            run.complete([*watchers, inner.enter_context(_progress(run, "Simulating"))])
        compared = baseline and _compared(run, baseline)
        if page:
            from controller.simulator.comparison.section import comparison_section, price_section
            from controller.simulator.report import report as page_of

            opening = (
                comparison_section(run, compared[0], tracker.course, compared[1])
                if compared
                else price_section(run, tracker.course)
            )
            page.write(page_of(run, trends, opening))
    return compared[0] if compared else None


def _compared(run: "Run", baseline: "Run | Recorded") -> tuple["Comparison", "Course"]:
    """The comparison, and the baseline's course. A simulated baseline is run here."""
    from controller.simulator.comparison.saving import Comparison
    from controller.simulator.comparison.tracker import Tracker
    from controller.simulator.recorded import Recorded

    if isinstance(baseline, Recorded):
        return Comparison(run.station, run.operation(), baseline), baseline.course
    tracker = Tracker(baseline)
    with _progress(baseline, "Conventional") as progress:
        baseline.complete([tracker, progress])
    return Comparison(run.station, run.operation(), baseline.operation()), tracker.course


@contextmanager
def _progress(run: "Run", label: str) -> Iterator[Callable[[], None]]:
    """A bar on stderr. Where that is no terminal, it is printed once, at the end."""
    from rich.console import Console
    from rich.progress import Progress

    console, due = Console(stderr=True), 0.0
    with Progress(console=console, auto_refresh=False, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=run.steps)

        def show() -> None:
            nonlocal due
            if (now := time.monotonic()) >= due or run.done == run.steps:
                due = now + 0.2
                bar.update(task, completed=run.done, refresh=True)

        yield show


def _say_summary(run: "Run") -> None:
    from controller.simulator import outcome

    station, summary = run.station, run.summary()
    say(f"{station.name}: {outcome.heading(summary)}")
    for table in outcome.totals, outcome.machines, outcome.signals:
        if len(rows := table(station, summary)) > 1:
            say()
            say_table(rows)
    if listed := summary["violation_list"][:_LISTED]:
        say()
        say_table([[v["time"], v["equipment"], v["kind"], v["text"]] for v in listed])
    if (more := summary["violations"] - len(listed)) > 0:
        say(f"{more} more violations; see --report or --json.")


def _say_comparison(comparison: "Comparison") -> None:
    from controller.simulator.comparison import words

    say()
    say_table(words.rows(comparison))
    say()
    for text in words.verdict(comparison), *words.explanation(comparison), words.caveat(comparison):
        say_paragraph(text)
