"""A station as its dashboards see it: which signals its history has, and in which units."""

import math
import re
from collections.abc import Collection, Iterable
from dataclasses import replace

from controller.grafana.names import among, station_key
from controller.grafana.queries import CHOSEN, COUNT, COUNTING_STEP, NUMBER, Series, Unit
from controller.history.recorder import ROLL_CALL
from controller.logic.meters import Meter, find_meters
from controller.signals import QUANTITIES
from controller.station.display import unit_table
from controller.station.groups import Group
from controller.station.instruments import instruments
from controller.station.model import Station
from controller.station.sections.conditions import known_signals
from twin.hydraulics.system import Pipework

# Grafana's server replaces these in a query after the variables have been put in.
_MACRO = re.compile(r"\$(timeFilter|interval|__)")
_SLOWEST_COUNTER = 900.0  # s by which a meter's register may lag what it counts
_HIGHEST_LOAD = 3.0  # of a motor's rating or a pump's runout, that a meter may show


def suffixed(name: str, factor: float, decimals: int | None = None) -> Unit:
    """Grafana's own units change prefix by themselves. These stay as the station file has them."""
    return Unit("suffix:" + re.sub(r"(?<=m|t)3\b", "³", name), factor, decimals)


def estimated(metered: Collection[bool]) -> str:
    """The end of a title, by whether each part of its figure has a meter."""
    return "" if all(metered) else ", partly estimated" if any(metered) else ", estimated"


class Subject:
    def __init__(self, station: Station) -> None:
        self.station, self.key = station, station_key(station.name)
        self.pumps = list(station.network.pumps)
        self.groups = list(station.groups.values())
        self.ungrouped = [p for p in self.pumps if not any(p in g.machines for g in self.groups)]
        asked = station.plan.groups if station.plan else {}
        self.planned = [g.name for g in self.groups if g.name in asked and g.strategy == "model"]
        self.measured = frozenset(instruments(station))
        self.switchable = not _MACRO.search(station.name)
        """Whether its name can pass through a variable."""
        self.where = CHOSEN if self.switchable else among("station", [station.name])
        self.interval = math.ceil(2 * station.cycle)
        """The fewest seconds that are sure to hold a sample."""
        self.recent = math.ceil(3 * max(ROLL_CALL, station.cycle))
        """Seconds in which the latest sample must lie to be shown as the present one."""
        self._signals = known_signals(station)
        self._units = unit_table(station.units)

    def having(self, quantity: str, equipment: Iterable[str] | None = None) -> list[str]:
        """The equipment, of all or of some, whose history has this quantity."""
        found = [name for s in self._signals if (name := s.removesuffix(f".{quantity}")) != s]
        return found if equipment is None else [name for name in equipment if name in found]

    def unit(self, quantity: str) -> Unit:
        if quantity == "cycle_time":
            return suffixed("ms", 1000)
        name, scale = self._units[quantity]
        return suffixed(name, 1 / scale) if name else COUNT

    def series(self, quantities: str, equipment: Iterable[str] = ()) -> Series:
        """In the unit of the first quantity."""
        return Series.of(self.where, quantities, equipment, self.unit(quantities.split()[0]))

    def signal(self, signal: str) -> Series:
        equipment, _, quantity = signal.rpartition(".")
        return self.series(quantity, [equipment])

    def signals(self, signals: Iterable[str]) -> Series:
        """Of any quantities, so in no unit."""
        parts = (signal.rpartition(".") for signal in signals)
        each = (f"({among('equipment', [e])} AND {among('quantity', [q])})" for e, _, q in parts)
        return Series(f"{self.where} AND ({' OR '.join(each)})", NUMBER)

    def counter(self, quantity: str, equipment: Iterable[str]) -> Series:
        """Pumphouse's own counts never jump, but a meter's register can."""
        names = list(equipment)
        series = self.series(quantity, names)
        if not any(f"{name}.{quantity}" in self.station.tags for name in names):
            return replace(series, is_sum=not self.station.groups.keys().isdisjoint(names))
        most = max(self._largest_step(name, quantity) for name in names)
        return replace(series, fastest=most / COUNTING_STEP)

    def held(self, group: Group) -> str | None:
        """The signal that shows what a group holds, if anything does."""
        if group.hold in self._signals:
            return group.hold
        return f"{group.name}.flow" if group.hold.endswith(".flow") else None

    def is_metered(self, group: Group) -> bool:
        return bool(self._meters(group, self.measured))

    def volume_is_metered(self, name: str) -> bool:
        """Of a group or a machine. A totaliser will do, unless it is drawn against the flow."""
        if not (group := self.station.groups.get(name)):
            return self._measures(name, "flow", "total")
        counted = {s.removesuffix("total") + "flow" for s in self.measured if s.endswith(".total")}
        ways = self._meters(group, counted)
        return self.is_metered(group) or any(all(sign > 0 for _, sign in way) for way in ways)

    def energy_is_metered(self, machine: str) -> bool:
        return self._measures(machine, "power", "energy")

    def _measures(self, name: str, *quantities: str) -> bool:
        return any(f"{name}.{quantity}" in self.measured for quantity in quantities)

    def _meters(self, group: Group, flows: Collection[str]) -> list[Meter]:
        network = self.station.network
        last_stage = network.stages(group.machines)[-1]
        pipework = Pipework(network, last_stage, group.hold.rpartition(".")[0])
        return find_meters(network, pipework, flows)

    def _largest_step(self, name: str, quantity: str) -> float:
        group, pumps = self.station.groups.get(name), self.station.network.pumps
        rate = 1.0
        if QUANTITIES[quantity].unit == "J":
            machines = group.machines if group else [name]
            rate = _HIGHEST_LOAD * sum(pumps[machine].pump.motor.power for machine in machines)
        elif quantity == "total" and not group:
            rate = _HIGHEST_LOAD * pumps[name].pump.curves.runout
        tag = self.station.tags.get(f"{name}.{quantity}")
        resolution = abs(tag.scale * tag.unit_factor) if tag else 0.0
        return rate * (COUNTING_STEP + _SLOWEST_COUNTER) + 2 * resolution
