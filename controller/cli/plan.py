"""`pumphouse plan`: the cheapest schedule for a station, or for a whole EPANET model."""

from pathlib import Path
from typing import Annotated, Any

import typer

from controller.cli.options import AsJson, CalibrationFile
from controller.errors import InputError
from controller.station.suggest import quoted


def _option(metavar: str, text: str, **more: Any) -> Any:
    return typer.Option(metavar=metavar, help=text, **more)


def plan(
    path: Annotated[
        Path,
        typer.Argument(metavar="STATION|NETWORK.inp", help="A station file, or an EPANET model."),
    ],
    prices: Annotated[
        Path | None, _option("F", "Day-ahead prices, in place of the file's tariff.")
    ] = None,
    max_starts: Annotated[
        int | None, _option("N", "The most starts of each pump in a day.", min=0, max=1000)
    ] = None,
    min_pressure: Annotated[
        list[str] | None, _option("NODE=42m", "The least pressure at a node. May be repeated.")
    ] = None,
    start: Annotated[
        str | None, _option("WHEN", "When the plan begins, such as 2025-06-16T06:00.")
    ] = None,
    calibration: CalibrationFile = None,
    out: Annotated[
        Path | None,
        _option("F", "Write a station's plan as a table (.csv), or the model with it (.inp)."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Find the cheapest schedule for the pumps.

    If no schedule is found within the limits, the exit status is 1 and the limit in the way is
    named. An EPANET model needs the extra [epanet].

    \b
    Example:
      pumphouse plan station.yaml --prices day-ahead.csv
      pumphouse plan town.inp --max-starts 3 --min-pressure 55=42m --out scheduled.inp
    """
    pressures = _pressures(min_pressure or [])
    if path.suffix.lower() == ".inp":
        from controller.cli.plan_network import plan_model

        if calibration:
            raise InputError("--calibration is for a station. An EPANET model is taken as it is.")
        plan_model(
            path,
            prices=prices,
            max_starts=max_starts,
            min_pressures=pressures,
            start=start,
            out=out,
            as_json=as_json,
        )
    else:
        from controller.cli.plan_station import plan_station

        plan_station(
            path,
            prices=prices,
            max_starts=max_starts,
            min_pressures=pressures,
            start=start,
            calibration=calibration,
            out=out,
            as_json=as_json,
        )


def _pressures(settings: list[str]) -> dict[str, str]:
    found: dict[str, str] = {}
    for setting in settings:
        node, _, text = (part.strip() for part in setting.rpartition("="))
        if not (node and text):
            raise InputError(
                f"--min-pressure: {quoted(setting)} is not a node and a pressure. "
                "Write one as 55=42m."
            )
        if found.setdefault(node, text) != text:
            raise InputError(f"--min-pressure: {quoted(node)} is given twice. Keep one.")
    return found
