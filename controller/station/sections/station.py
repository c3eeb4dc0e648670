"""The top level of a station file. A new section is a key here and a line in `load`."""

import zoneinfo
from typing import Annotated
from zoneinfo import ZoneInfo

from controller.station.entries import Entry, Measure, Name, Scalar, Text, choice, key, named
from controller.station.sections.alarms import AlarmsEntry
from controller.station.sections.control import GroupEntry
from controller.station.sections.devices import AnyDevice
from controller.station.sections.history import HistoryEntry
from controller.station.sections.log import LogEntry
from controller.station.sections.models import ModelEntry
from controller.station.sections.mqtt import MqttEntry
from controller.station.sections.plan import AnyPlan
from controller.station.sections.plant import PlantEntry
from controller.station.sections.profiles import PatternEntry, SeriesEntry
from controller.station.sections.simulation import SimulationEntry
from controller.station.sections.site import SiteEntry
from controller.station.sections.tariff import TariffEntry
from controller.station.suggest import closest, quoted

FORMAT = 1


def _read_zone(text: str) -> ZoneInfo:
    try:
        return ZoneInfo(text)
    except (KeyError, ValueError, OSError):
        known = sorted(zoneinfo.available_timezones())
    cities = {name.rpartition("/")[2]: name for name in known}
    near = closest(text, [*known, *cities])
    if near and near.casefold() == text.casefold() and near in known:
        return ZoneInfo(near)
    advice = f'Did you mean "{cities.get(near, near)}"?' if near else "Name one as Europe/Helsinki."
    raise ValueError(f"unknown time zone {quoted(text)}. {advice}")


class StationEntry(Entry):
    """A Pumphouse station: its machines, pipework, control and field devices."""

    format: Annotated[int, choice(FORMAT)] = key("The version of the file's format.", FORMAT)
    name: Name | None = key("The station's name. By default, that of the file or its folder.")
    timezone: Annotated[ZoneInfo, Scalar(_read_zone, {"type": "string"})] | None = key(
        "The zone of patterns and logs, such as Europe/Helsinki. By default, UTC."
    )
    cycle: Annotated[float, Measure("s", 0.01, 3600)] = key("Time between control steps.", 1.0)
    units: Annotated[str, choice("metric", "us")] | None = key(
        "The units to show. By default, those that the file uses."
    )
    site: SiteEntry | None = key("Altitude and water temperature.")
    models: dict[Name, ModelEntry] = named("Data sheets.", 100)
    patterns: dict[Name, PatternEntry] = named("Repeating multipliers.", 500)
    series: dict[Name, SeriesEntry] = named("Recorded flows.", 50)
    plant: PlantEntry = key("The pipework and the pumps.", ...)
    control: dict[Name, GroupEntry] = named("Groups of machines, and what they hold.", 50)
    devices: dict[Name, AnyDevice] = named("PLCs and instruments.", 250)
    alarms: AlarmsEntry | None = key("Alarms of your own, changes to the others, and webhooks.")
    mqtt: MqttEntry | None = key("A broker to publish to.")
    history: HistoryEntry | None = key("Where signals and decisions are logged.")
    tariff: TariffEntry | None = key("What energy costs.")
    plan: AnyPlan = key("Pumping when power is cheap: true, or its limits.", False)
    log: LogEntry | None = key("How `calibrate` reads a log.")
    calibration: Text | None = key("A file from `calibrate`, which corrects the twin.")
    simulation: SimulationEntry | None = key("How the simulated plant differs from the model.")
