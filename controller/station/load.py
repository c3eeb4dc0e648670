"""Reads a station file.

Keys and values are checked first, and then what they say of each other. Each of the two passes
reports every problem that it finds.
"""

from dataclasses import replace
from pathlib import Path
from zoneinfo import ZoneInfo

from controller.station.document import Block, Document, Place, read_document
from controller.station.entries import MAX_NAME, Context, validate
from controller.station.model import Station
from controller.station.sections.alarms import build_alarms
from controller.station.sections.control import build_groups
from controller.station.sections.devices import build_devices
from controller.station.sections.display_units import display_units
from controller.station.sections.history import build_history, build_influxdb
from controller.station.sections.log import build_log
from controller.station.sections.models import build_model
from controller.station.sections.mqtt import build_mqtt
from controller.station.sections.plan import build_plan
from controller.station.sections.plant import build_plant
from controller.station.sections.profiles import Variations, build_pattern, build_series
from controller.station.sections.simulation import build_simulation
from controller.station.sections.site import SiteEntry
from controller.station.sections.station import FORMAT, StationEntry
from controller.station.sections.tags import Wiring
from controller.station.sections.tariff import build_tariff
from controller.station.suggest import printable

__all__ = ["load_station"]


def load_station(path: Path) -> Station:
    """The station that a file describes. Raises InputError, with a line for each problem."""
    document = read_document(path)
    _check_format(document)
    top, context = Place(document), Context(document, path.parent, files={path})
    # The site comes first, since absolute pressures and heads are read with its air and water.
    site = document.root.get("site")
    if site is not None and (site := validate(SiteEntry, site, top / "site", context)):
        context.fluid = site.fluid()
    entry = validate(StationEntry, document.root, top, context)
    if entry is None or document.problems:
        document.stop()
    station = _build(entry, entry.name or _name_of(path), top, context)
    document.stop_if_refused()
    return station


def _check_format(document: Document) -> None:
    """Refuse what is no station file, or a newer one, before its keys are held against it."""
    top = Place(document)
    if not isinstance(document.root, Block):
        top.refuse("this is not a station file. Start one with `pumphouse init booster DIR`.")
        document.stop()
    version = document.root.get("format")
    if isinstance(version, str) and version[:9].isdecimal() and int(version[:9]) > FORMAT:
        (top / "format").refuse(
            f"this format is newer than {FORMAT}, which this release reads. Upgrade Pumphouse."
        )
        document.stop()


def _name_of(path: Path) -> str:
    folder = path.parent.resolve().name
    return printable(folder if path.stem == "station" and folder else path.stem)[:MAX_NAME]


def _build(entry: StationEntry, name: str, top: Place, context: Context) -> Station:
    context.zone = zone = entry.timezone or ZoneInfo("UTC")
    models = {n: build_model(e, top / "models" / n, context) for n, e in entry.models.items()}
    variations = Variations(
        {n: build_pattern(e, top / "patterns" / n, context) for n, e in entry.patterns.items()},
        {n: build_series(e, top / "series" / n, context) for n, e in entry.series.items()},
    )
    plant = build_plant(entry.plant, models, variations, top / "plant", context)
    for group in entry.control.keys() & set(plant.names("pump")):
        if entry.control[group].machines != [group]:
            (top / "control" / group).refuse(
                "a pump has this name too, so their signals would clash. Rename the group."
            )
    station = Station(
        name=name,
        timezone=zone,
        cycle=entry.cycle,
        network=plant.network,
        groups=build_groups(entry.control, plant, top / "control", context),
        devices=build_devices(entry.devices, Wiring(plant, entry.cycle, context), top / "devices"),
        influxdb=build_influxdb(entry.history, top / "history"),
        history=build_history(entry.history, top / "history"),
        tariff=build_tariff(entry.tariff, top / "tariff", context),
        log=build_log(entry.log, plant, top / "log"),
        calibration_file=(
            context.folder / entry.calibration.replace("\\", "/") if entry.calibration else None
        ),
        simulation=build_simulation(entry.simulation, plant, top / "simulation"),
    )
    money = {"currency": station.tariff.currency} if station.tariff else {}
    station = replace(station, plan=build_plan(entry.plan, station, top / "plan", context))
    return replace(
        station,
        alarms=build_alarms(entry.alarms, station, plant, top / "alarms", context),
        mqtt=build_mqtt(entry.mqtt, station, top / "mqtt", context),
        units=display_units(entry.units, context.units) | money,  # last, when all have been seen
        files=frozenset(context.files),
    )
