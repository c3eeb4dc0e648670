"""A station, as the rest of Pumphouse sees it. All values are SI."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Literal
from zoneinfo import ZoneInfo

from controller.station.alarms import AlarmSettings
from controller.station.bill import Bill
from controller.station.broker import Publishing
from controller.station.devices import Device, Tag
from controller.station.groups import Group
from controller.station.history import HistorySettings
from controller.station.log import LogSettings
from controller.station.planning import PlanSettings
from controller.station.tariff import DemandCharge, Price, Tariff
from twin.calibration.corrections import Calibration
from twin.hydraulics.network import Network

__all__ = ["Bill", "DemandCharge", "InfluxDb", "Price", "Simulation", "Station", "Tariff", "Wear"]


@dataclass(frozen=True)
class Wear:
    """The shares of its sheet's head and flow that a simulated pump has lost."""

    head: float = 0.03
    flow: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Simulation:
    """How the simulated plant differs from the controller's model."""

    wear: Wear = Wear()
    wear_stated: bool = False  # else a calibration takes the place of `wear`
    wear_by_pump: Mapping[str, Wear] = field(default_factory=dict)
    noise: float = 0.003  # standard deviation, as a share of the reading
    start_delay: float = 2.0
    empty_mains: bool = False  # begin with pumps at rest and the pipes above the source drained
    seed: int = 1


@dataclass(frozen=True, kw_only=True)
class InfluxDb:
    """Secrets come from the environment."""

    version: Literal[1, 2, 3]
    url: str
    database: str  # the bucket, in version 2
    organization: str | None = None  # version 2 needs it


@dataclass(frozen=True, kw_only=True)
class Station:
    name: str
    timezone: ZoneInfo
    cycle: float
    network: Network
    groups: Mapping[str, Group] = field(default_factory=dict)
    devices: Mapping[str, Device] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)  # quantity -> unit, for people to read
    influxdb: InfluxDb | None = None
    history: HistorySettings = HistorySettings()
    alarms: AlarmSettings = AlarmSettings()
    mqtt: Publishing | None = None
    tariff: Tariff | None = None
    plan: PlanSettings | None = None
    simulation: Simulation = Simulation()
    log: LogSettings = LogSettings()
    calibration_file: Path | None = None  # as named; `controller.calibration` reads and applies it
    calibration: Calibration | None = None  # the one that `network` has in it
    uncorrected: Network | None = field(default=None, repr=False)  # see `sheet`
    files: frozenset[Path] = field(default=frozenset(), compare=False)  # its own, and those named

    @property
    def sheet(self) -> Network:
        """The plant by its data sheets and its file, whether or not it is calibrated."""
        return self.uncorrected or self.network

    @cached_property
    def tags(self) -> Mapping[str, Tag]:
        """Every tag of every device, by signal."""
        return {tag.signal: tag for device in self.devices.values() for tag in device.tags}
