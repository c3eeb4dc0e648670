"""Checks the simulated plant's true values against the station's rules. It shares no state and no
timer with the controller."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial

from controller.signals import Event
from controller.simulator.plant import Plant, Starter
from controller.station.display import duration, show
from controller.station.groups import Group

PATIENCE = 60.0  # s that a pressure, a flow or a machine may be out of bounds
START_UP = 300.0  # s, plus any soft fill, in which a station that starts from rest is excused
HELD_WITHIN = 0.1  # of the setpoint
_EVERY = 5.0  # s between checks of conditions that must last


@dataclass(slots=True)
class _Rule:
    equipment: str
    kind: str
    breach: Callable[[], str]  # says what is wrong, or nothing
    patience: float
    since: float | None = None
    reported: bool = False


@dataclass(slots=True)
class _Switching:
    name: str
    starter: Starter
    group: Group
    on: bool = False
    changed_at: float = -math.inf
    starts: list[float] = field(default_factory=list)


class Audit:
    """Call `check` after every step of the plant. Each unbroken breach is one violation."""

    def __init__(self, plant: Plant) -> None:
        self.violations: list[Event] = []
        self._plant, self._station = plant, plant.station
        groups = self._station.groups.values()
        fill = max((g.soft_fill.time for g in groups if g.soft_fill), default=0.0)
        self._excused_until = plant.utc + START_UP + fill
        self._checked_at = self._last_start = -math.inf
        self._machines = [
            _Switching(name, plant.starters[name], group, on=plant.starters[name].speed > 0)
            for group in groups
            for name in group.machines
        ]
        network = self._station.network
        self._rules = [_Rule(n, "level", partial(self._level, n), 0.0) for n in network.tanks]
        for name in [*network.junctions, *network.tanks]:
            if f"{name}.shortfall" in plant.truth:
                self._rules.append(_Rule(name, "shortfall", partial(self._unmet, name), PATIENCE))
        for name in network.pumps:
            self._rules.append(_Rule(name, "speed", partial(self._speed, name), PATIENCE))
            self._rules.append(_Rule(name, "duty", partial(self._duty, name), PATIENCE))
        for group in groups:
            self._rules.append(_Rule(group.name, "held", partial(self._held, group), PATIENCE))
            self._rules.append(_Rule(group.name, "count", partial(self._count, group), PATIENCE))
        self._rules += self._plan_rules()

    def _plan_rules(self) -> Iterator[_Rule]:
        """A plan's hard limits. They are the plant's, so they bind any strategy."""
        if (plan := self._station.plan) is None:
            return
        for name, asked in plan.groups.items():
            if asked.max_flow:
                flows = [f"{machine}.flow" for machine in self._station.groups[name].machines]
                check = partial(self._past, f"The flow of {name}", flows, asked.max_flow, 1)
                yield _Rule(name, "flow_cap", check, PATIENCE)
        if plan.max_power:
            powers = [f"{name}.power" for name in self._station.network.pumps]
            check = partial(self._past, "The station's power", powers, plan.max_power, 1)
            yield _Rule("station", "power_cap", check, PATIENCE)
        for side, pressures in (-1, plan.min_pressures), (1, plan.max_pressures):
            for node, limit in pressures.items():
                signal = f"{node}.pressure"
                check = partial(self._past, signal, [signal], limit, side)
                yield _Rule(node, "pressure", check, PATIENCE)

    def _past(self, what: str, signals: list[str], limit: float, side: int) -> str:
        value = sum(self._plant.truth[signal]() for signal in signals)
        if side * (value - limit) <= 0:
            return ""
        shown, edge = (show(self._station, signals[0], v) for v in (value, limit))
        return f"{what} is {shown}, {'over' if side > 0 else 'under'} {edge}"

    @property
    def starts(self) -> dict[str, int]:
        return {machine.name: len(machine.starts) for machine in self._machines}

    def check(self) -> None:
        now = self._plant.utc
        for machine in self._machines:
            if machine.on != (machine.starter.speed > 0):
                self._switched(machine, now)
        if now - self._checked_at < _EVERY:
            return
        self._checked_at = now
        for rule in self._rules:
            excused = rule.patience and now < self._excused_until
            if excused or not (breach := rule.breach()):
                rule.since, rule.reported = None, False
                continue
            rule.since = now if rule.since is None else rule.since
            if not rule.reported and now - rule.since >= rule.patience:
                rule.reported = True
                self.violations.append(Event(rule.since, rule.equipment, rule.kind, f"{breach}."))

    def _switched(self, machine: _Switching, now: float) -> None:
        group, lasted, starter = machine.group, now - machine.changed_at, machine.starter
        machine.on, machine.changed_at = not machine.on, now

        def report(kind: str, text: str) -> None:
            self.violations.append(Event(now, machine.name, kind, f"{machine.name} {text}."))

        if not machine.on:
            if lasted < group.min_run - 1e-3 and not (starter.run or starter.fault):
                report("min_run", f"ran {duration(lasted)}, under {duration(group.min_run)}")
            return
        machine.starts.append(now)
        limit = group.max_starts_per_hour
        if lasted < group.min_rest - 1e-3:
            report("min_rest", f"rested {duration(lasted)}, under {duration(group.min_rest)}")
        if limit and len(machine.starts) > limit and now - machine.starts[-limit - 1] < 3600:
            report("starts", f"started more than {limit} times in an hour")
        if now - self._last_start < group.start_interval - 1e-3:
            report("start_interval", f"started {duration(now - self._last_start)} after another")
        self._last_start = now

    def _shown(self, signal: str) -> str:
        return f"{signal} is {show(self._station, signal, self._plant.truth[signal]())}"

    def _level(self, name: str) -> str:
        tank, level = self._station.network.tanks[name], self._plant.truth[f"{name}.level"]()
        if self._plant.stepper.spills[name] > 0:
            return f"{name} spills"
        if not tank.min_level - 1e-9 <= level <= tank.max_level + 1e-9:
            low, high = (show(self._station, "level", v) for v in (tank.min_level, tank.max_level))
            return f"{self._shown(f'{name}.level')}, outside {low} to {high}"
        return ""

    def _unmet(self, name: str) -> str:
        lack, met = (self._plant.truth[f"{name}.{q}"]() for q in ("shortfall", "demand"))
        return self._shown(f"{name}.shortfall") if lack > 0.01 * (lack + met) + 1e-9 else ""

    def _speed(self, name: str) -> str:
        starter = self._plant.starters[name]
        drive = starter.pump.drive
        if drive and starter.run and abs(drive.nearest(starter.setpoint) - starter.setpoint) > 1e-3:
            return f"{self._shown(f'{name}.frequency_setpoint')}, which the drive does not allow"
        return ""

    def _duty(self, name: str) -> str:
        truth, starter = self._plant.truth, self._plant.starters[name]
        if not starter.speed:
            return ""
        if (margin := f"{name}.suction_margin") in truth and truth[margin]() < 0:
            return f"{name} cavitates: {self._shown(margin)}"
        if truth[f"{name}.shaft_power"]() > 1.05 * starter.pump.motor.power:
            return f"The motor of {name} is overloaded: {self._shown(f'{name}.shaft_power')}"
        return ""

    def _held(self, group: Group) -> str:
        """Too little pumping. Machines at one speed, or at their least, may give too much."""
        equipment, _, quantity = group.hold.rpartition(".")
        if quantity == "level":
            return ""
        network = self._station.network
        suction = any(equipment in network.zone(network.pumps[m].start, -1) for m in group.machines)
        fed = any(equipment in network.zone(network.pumps[m].end, 1) for m in group.machines)
        lack = (group.at - self._plant.truth[group.hold]()) * (-1 if suction and not fed else 1)
        if lack <= HELD_WITHIN * abs(group.at):
            return ""
        return f"{self._shown(group.hold)}, against {show(self._station, group.hold, group.at)}"

    def _count(self, group: Group) -> str:
        running = sum(self._plant.starters[name].speed > 0 for name in group.machines)
        if running < group.min_running:
            return f"{running} machines of {group.name} run, and {group.min_running} must"
        return ""
