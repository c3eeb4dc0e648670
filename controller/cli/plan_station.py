"""`pumphouse plan STATION`: the cheapest schedule on the station's twin."""

import itertools
import math
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TextIO

import typer

from controller.calibration.stations import load_calibrated
from controller.cli.destination import destination
from controller.cli.options import moment_option
from controller.cli.output import say, say_json, say_table, warn
from controller.documents.csv_table import CsvTable
from controller.errors import InputError
from controller.logic.plan.answer import Failure, Plan
from controller.logic.plan.clock import clock_time
from controller.planning.study import study, study_settings
from controller.simulator.loop import priced_start
from controller.simulator.operation import KWH
from controller.simulator.run import stamp
from controller.station.display import column_name, display_unit, duration, number, show
from controller.station.model import Station
from controller.station.prices import with_prices
from controller.station.suggest import quoted, suggestion
from controller.station.units import UnitError, conversion, split_quantity


def plan_station(
    path: Path,
    *,
    prices: Path | None,
    max_starts: int | None,
    min_pressures: Mapping[str, str],
    start: str | None,
    calibration: Path | None,
    out: Path | None,
    as_json: bool,
) -> None:
    station = load_calibrated(path, calibration)
    station = with_prices(station, prices) if prices else station
    if station.tariff and station.tariff.problem:
        raise InputError(station.tariff.problem)
    if out and out.suffix.lower() in (".xlsx", ".xls", ".inp"):
        raise InputError("--out: a station's plan is written as CSV. End its name with .csv.")
    pressures = {node: _pressure(station, node, text) for node, text in min_pressures.items()}
    settings = study_settings(station, max_starts, pressures)
    if start is None:
        utc = priced_start(station, time.time(), settings.horizon)
    else:
        utc = moment_option("--start", start, station.timezone)
    plan = study(station, settings, utc)
    if isinstance(plan, Failure):
        warn(problem := f"There is no plan: {plan.why}.")
        if as_json:
            say_json({"station": station.name, "feasible": False, "problems": [problem]})
        raise typer.Exit(1)
    for note in _notes(station, plan):
        warn(note)
    problems = [*([f"No plan can keep to {plan.obstacle}."] if plan.obstacle else []), *plan.misses]
    if out and not plan.obstacle:
        with destination("--out", out, station.files) as file:
            _write(station, plan, file)
    if as_json:
        say_json(_summary(station, plan, problems))
    elif not plan.obstacle:
        _say(station, plan)
    for problem in problems[: 1 if plan.obstacle else None]:
        warn(problem)
    if problems:
        raise typer.Exit(1)


def _pressure(station: Station, node: str, text: str) -> float:
    network = station.network
    if node not in network.junctions:
        advice = suggestion(node, network.junctions, "Name one under `plant.junctions`.")
        raise InputError(f"--min-pressure: no junction named {quoted(node)}. {advice}")
    try:
        value, unit = split_quantity(text, "Pa")
        factor, offset = conversion(unit, "Pa", network.fluid, head=True)
    except UnitError as error:
        raise InputError(f"--min-pressure: {error}") from None
    if not 0 < (pressure := value * factor + offset) < 1e8:
        raise InputError(f"--min-pressure: {quoted(text)} is out of range. Give one such as 42m.")
    return pressure


def _notes(station: Station, plan: Plan) -> list[str]:
    if station.tariff is None:
        return ["The station has no tariff, so the cost assumes 0.15 per kWh."]
    steps = zip(itertools.pairwise(plan.edges), plan.guessed, strict=True)
    if guessed := sum(end - start for (start, end), missing in steps if missing):
        return [f"There is no day-ahead price for {duration(guessed)}, so a fallback stands in."]
    return []


def _starts(plan: Plan) -> dict[str, int]:
    return {
        name: sum(bool(now) and not before for before, now in itertools.pairwise((0.0, *speeds)))
        for name, speeds in plan.speeds.items()
    }


def _summary(station: Station, plan: Plan, problems: list[str]) -> dict[str, Any]:
    return {
        "station": station.name,
        "feasible": not problems,
        "problems": problems,
        "cost": plan.cost,
        "demand_cost": plan.demand_cost,
        "currency": (station.tariff and station.tariff.currency) or None,
        "energy_kwh": math.fsum(plan.energies) / KWH,
        "start": stamp(plan.edges[0], station.timezone),
        "step": plan.edges[1] - plan.edges[0],
        "schedule": plan.speeds,
        "starts": _starts(plan),
        "price_per_kwh": [price * KWH for price in plan.prices],
        "power": plan.powers,
        "flows": plan.flows,
        "levels": plan.levels,
    }


def _write(station: Station, plan: Plan, file: TextIO) -> None:
    """Levels are those at the start of each row's step."""
    pumps = station.network.pumps
    series = {
        f"{name}.frequency": [speed * pumps[name].pump.frequency for speed in speeds]
        for name, speeds in plan.speeds.items()
    }
    series |= {f"{name}.flow": list(flows) for name, flows in plan.flows.items()}
    series |= {f"{name}.level": list(levels) for name, levels in plan.levels.items()}
    series |= {"plan.power": list(plan.powers), "plan.price": list(plan.prices)}
    units = {signal: display_unit(station, signal) for signal in series}
    table = CsvTable(file, [column_name(signal, unit) for signal, (unit, _) in units.items()])
    for step, utc in enumerate(plan.edges[:-1]):
        numbers = [values[step] / units[signal][1] for signal, values in series.items()]
        table.add_numbers(stamp(utc, station.timezone), numbers)


def _say(station: Station, plan: Plan) -> None:
    zone, edges = station.timezone, plan.edges
    currency = station.tariff.currency if station.tariff else ""
    say(f"{station.name}: {duration(edges[-1] - edges[0])} from {stamp(edges[0], zone)}")
    say()
    rows = [["From", "Running", "Power", "Price", *(f"{name} ends at" for name in plan.levels)]]

    def running(step: int) -> list[str]:
        return [name for name, speeds in plan.speeds.items() if speeds[step]]

    for names, spell in itertools.groupby(range(len(plan.powers)), key=running):
        steps = list(spell)
        hertz = [
            plan.speeds[n][k] * station.network.pumps[n].pump.frequency
            for n in names
            for k in steps
        ]
        span = " to ".join(dict.fromkeys(f"{f(hertz):.1f}" for f in (min, max))) if names else ""
        rows.append(
            [
                clock_time(edges[steps[0]], edges[0], zone),
                f"{', '.join(names)} at {span} Hz" if names else "none",
                show(station, "power", sum(plan.powers[k] for k in steps) / len(steps)),
                show(station, "price", sum(plan.prices[k] for k in steps) / len(steps)),
                *(show(station, "level", levels[steps[-1] + 1]) for levels in plan.levels.values()),
            ]
        )
    say_table(rows)
    say()
    totals = [["Cost", f"{plan.cost:.2f} {currency}"]]
    if plan.demand_cost:
        totals.append(["Of that, for the peak", f"{plan.demand_cost:.2f} {currency}"])
    totals.append(["Energy", f"{number(math.fsum(plan.energies) / KWH)} kWh"])
    say_table([*totals, ["Starts", str(sum(_starts(plan).values()))]])
