"""`pumphouse plan NETWORK.inp`: the cheapest schedule for an EPANET model."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, suppress
from datetime import UTC, datetime, tzinfo
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import typer

from controller.cli.destination import destination
from controller.cli.options import moment_option
from controller.cli.output import say, say_json, say_table, warn
from controller.errors import InputError
from controller.networks.model import Model, read_model
from controller.networks.planner import plan_network
from controller.networks.replay import Replay, elapsed
from controller.networks.rewrite import saved_like
from controller.networks.rules import Rules, end_level
from controller.networks.tariff import Tariff, clock_of, day_ahead, first_start, own_tariff
from controller.station.inp.project import opened, read_text
from controller.station.suggest import printable, quoted, suggestion
from controller.station.units import UnitError, parse_quantity
from twin.fluid import WATER

_LISTED = 5  # limits in the way


def plan_model(
    path: Path,
    *,
    prices: Path | None,
    max_starts: int | None,
    min_pressures: Mapping[str, str],
    start: str | None,
    out: Path | None,
    as_json: bool,
) -> None:
    if out and out.suffix.lower() in (".csv", ".xlsx", ".xls", ".json"):
        raise InputError("--out: a network's plan is written as a model. End its name with .inp.")
    if out and out.exists() and path.exists() and out.samefile(path):
        raise InputError(f"--out: the model is read from {out}. Choose another name.")
    if start is not None and not prices:
        raise InputError("--start chooses the day in --prices. Give both, or neither.")
    with opened(path) as project:
        model = read_model(project, printable(str(path)))
    rules = Rules(max_starts, {n: _head(model, n, text) for n, text in min_pressures.items()})
    tariff, began = _day_ahead(model, prices, start) if prices else (own_tariff(model), None)
    with ExitStack() as files:
        # It is opened first, so that a wrong name does not waste a search.
        file = out and files.enter_context(destination("--out", out, [prices] if prices else []))
        run, cut_short = plan_network(read_text(path), model, tariff, rules)
        for note in _notes(model, tariff, cut_short):
            warn(note)
        if as_json:
            say_json(_result(model, tariff, run, began))
        if run.breaches:
            warn("No schedule was found within the limits. In the one that comes closest:")
            for breach in run.breaches[:_LISTED]:
                warn(f"  {breach}")
            if len(run.breaches) > _LISTED:
                warn(f"  and {len(run.breaches) - _LISTED} more")
            raise typer.Exit(1)
        if file:
            file.buffer.write(saved_like(run.text, path.read_bytes()))
    if not as_json:
        _say(model, tariff, rules, run, began)


def _head(model: Model, node: str, text: str) -> float:
    """In m of the model's own fluid."""
    if node not in model.nodes:
        advice = suggestion(node, model.nodes[:2000], "Give the id of a junction.")
        raise InputError(f"--min-pressure: {model.name} has no node {quoted(node)}. {advice}")
    with suppress(UnitError):
        return parse_quantity(text, "m")
    try:
        return parse_quantity(text, "m", head=True) / model.gravity
    except UnitError as error:
        advice = "Write a pressure as 42m, 4.1bar or 60psi."
        cause = str(error).partition(" Give ")[0]
        raise InputError(f"--min-pressure {printable(node)}: {cause} {advice}") from None


def _day_ahead(model: Model, path: Path, start: str | None) -> tuple[Tariff, datetime]:
    from controller.station.market import PriceFormat
    from controller.station.prices import read_prices

    given: tzinfo | None = None
    with suppress(ValueError):
        given = datetime.fromisoformat((start or "").strip()).tzinfo
    reading = read_prices(path, PriceFormat(), given or UTC)
    zone = given or clock_of(reading.prices)
    if start is None:
        utc = first_start(model, reading.prices, zone)
    else:
        utc = moment_option("--start", start, zone)
    began = datetime.fromtimestamp(utc, zone)
    return day_ahead(model, reading, began), began


def _notes(model: Model, tariff: Tariff, cut_short: bool) -> Iterator[str]:
    times = model.times
    if tariff.unit == "kWh":
        yield "The model has no tariff, so the plan is for the least energy. Its cost is in kWh."
    if not times.stated:
        yield "The model has no duration, so the plan is for 24 h."
    if times.step != times.pattern_step:
        yield f"The pattern steps are too many, so the plan has steps of {times.step / 60:g} min."
    for tank in model.tanks:
        if end_level(tank) < tank.start:
            yield f"Tank {tank.name} starts full, so it need only end within 1 % of full."
    if cut_short:
        yield "The search stopped at its limit of work. A smaller model may give a better plan."


def _result(model: Model, tariff: Tariff, run: Replay, began: datetime | None) -> dict[str, Any]:
    weight = WATER.weight * model.gravity
    return {
        "feasible": not run.breaches,
        "breaches": run.breaches,
        "cost": run.cost,
        "cost_unit": tariff.unit or None,
        "demand_cost": run.demand_cost,
        "energy_kwh": run.energy,
        "peak_power": 1e3 * run.peak,
        "start": began and began.isoformat(),
        "duration": model.times.duration,
        "step": model.times.step,
        "schedule": run.speeds,
        "starts": run.starts,
        "levels": {
            name: np.interp(model.times.edges, run.times, row).tolist()
            for name, row in run.levels.items()
        },
        "lowest_pressures": {node: weight * head for node, head in run.pressures.items()},
    }


def _say(model: Model, tariff: Tariff, rules: Rules, run: Replay, began: datetime | None) -> None:
    def height(metres: float) -> str:
        return f"{metres / model.length:.2f} {'m' if model.length == 1 else 'ft'}"

    rows = [[n, str(run.starts[n]), _runs(model, speeds)] for n, speeds in run.speeds.items()]
    say_table([["pump", "starts", "runs (hours from the start)"], *rows])
    if model.tanks:
        rows = [
            [t.name, *map(height, (row[0], row[-1], min(row), max(row), t.low, t.high))]
            for t, row in zip(model.tanks, run.levels.values(), strict=True)
        ]
        say()
        say_table([["tank", "start", "end", "lowest", "highest", "empty", "full"], *rows])
    if rules.pressures:
        rows = [[n, height(run.pressures[n]), height(p)] for n, p in rules.pressures.items()]
        say()
        say_table([["node", "lowest pressure", "limit"], *rows])
    span = f"{model.times.duration / 3600:g} h"
    span += f" from {began.isoformat(timespec='minutes')}" if began else ""
    say()
    say(f"Replayed in EPANET for {span}: {run.energy:,.0f} kWh, at most {run.peak:,.1f} kW.")
    if tariff.unit != "kWh":
        charge = f", of which {run.demand_cost:,.2f} is the demand charge" * bool(run.demand_cost)
        say(f"Cost: {run.cost:,.2f} {tariff.unit or 'in the unit of its prices'}{charge}.")


def _runs(model: Model, speeds: Any) -> str:
    edges, step, runs = model.times.edges, 0, []
    for speed, steps in groupby(speeds):
        first, step = step, step + len(list(steps))
        if speed:
            at = "" if speed == 1 else f" at {100 * speed:g} %"
            runs.append(f"{elapsed(edges[first])}-{elapsed(edges[step])}{at}")
    return ", ".join(runs) or "-"
