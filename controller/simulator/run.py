"""A simulation from start to end, and what it adds up to. Memory does not grow with its length."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from datetime import datetime, tzinfo
from functools import partial
from typing import Any

from controller.errors import InputError
from controller.logic.plan.request import Finish
from controller.logic.state import GroupState
from controller.logic.wiring import missing_signals
from controller.signals import Event
from controller.simulator.audit import START_UP, Audit
from controller.simulator.loop import Loop
from controller.simulator.operation import KWH, Operation, pumped, tariff_of
from controller.simulator.plant import Plant
from controller.station import display
from controller.station.groups import Strategy
from controller.station.model import Bill, Station
from twin.hydraulics.gauges import Gauge
from twin.hydraulics.graph import NoSolutionError

MAX_STEPS = 50_000_000  # a year and a half at a cycle of 1 s
KEPT_EVENTS = 2000  # of decisions, and of violations; the rest are only counted


def stamp(utc: float, zone: tzinfo, timespec: str = "seconds") -> str:
    """ISO 8601 local time with its offset, which tells apart the hours that autumn repeats.

    >>> from zoneinfo import ZoneInfo
    >>> stamp(1729990800, ZoneInfo("Europe/Helsinki"))
    '2024-10-27T03:00:00+02:00'
    """
    return datetime.fromtimestamp(round(utc, 3), zone).isoformat(timespec=timespec)


def setpoint_signal(station: Station, group: str) -> str:
    return f"{group}.{station.groups[group].hold.rpartition('.')[2]}_setpoint"


class Tally:
    """The first events of a run, and how many there were in all."""

    def __init__(self) -> None:
        self.kept: list[Event] = []
        self.count = 0
        self.kinds: set[tuple[str, str]] = set()  # each with its equipment

    def add(self, events: list[Event]) -> None:
        self.count += len(events)
        self.kinds.update((event.kind, event.equipment) for event in events)
        self.kept += events[: KEPT_EVENTS - len(self.kept)]


class _Spread:
    def __init__(self, gauge: Gauge) -> None:
        self._gauge, self._first = gauge, gauge()
        self._low, self._high, self._sum, self._count = math.inf, -math.inf, 0.0, 0

    def sample(self) -> None:
        value = self._gauge()
        self._low, self._high = min(self._low, value), max(self._high, value)
        self._sum += value
        self._count += 1

    def figures(self) -> dict[str, float]:
        return {
            "first": self._first,
            "min": self._low,
            "mean": self._sum / self._count,
            "max": self._high,
            "last": self._gauge(),
        }


class Run:
    """`signals` read the plant's true values after `done` of the run's `steps`.

    A plan is to end at `end_levels`, or else at the levels with which the run began.
    """

    def __init__(
        self,
        station: Station,
        start: float,
        duration: float,
        strategy: Strategy | None = None,
        end_levels: Mapping[str, float] | None = None,
    ) -> None:
        if duration / station.cycle > MAX_STEPS:
            raise InputError(
                f"--duration: a run has at most {MAX_STEPS:,} cycles, which is "
                f"{display.number(MAX_STEPS * station.cycle / 86_400)} d. Shorten it, or "
                "lengthen the station's `cycle`."
            )
        self.notes: list[str] = []
        if not station.groups:
            self.notes.append("The station has no control group, so no pump runs.")
        if station.devices and missing_signals(station):
            station = replace(station, devices={})
            self.notes.append(
                "The devices lack tags that control needs (`pumphouse check` lists them), so the "
                "controller is given the usual instruments in their place."
            )
        if station.tariff is None:
            self.notes.append("The station has no tariff, so the cost assumes 0.15 per kWh.")
        self.station, self.start = station, start
        self.steps, self.done = max(math.ceil(duration / station.cycle - 1e-6), 1), 0
        self.decisions, self.violations = Tally(), Tally()
        self._plant = plant = Plant(station, start)
        first_levels = {name: tank.initial_level for name, tank in station.network.tanks.items()}
        finish = Finish(start + self.steps * station.cycle, {**first_levels, **(end_levels or {})})
        self._loop, self._audit = Loop(plant, strategy, finish), Audit(plant)
        self.bill, self.energy = Bill(tariff_of(station)), 0.0
        self.volumes = dict.fromkeys(station.network.pumps, 0.0)  # pumped so far
        self.signals = dict(plant.truth)
        for name in station.network.tanks:
            self.signals[f"{name}.spill"] = partial(plant.stepper.spills.__getitem__, name)
        for g in self._loop.state.groups:
            self.signals[setpoint_signal(station, g.group.name)] = partial(self._setpoint, g)
        levels = {f"{name}.level" for name in station.network.tanks}
        held = [group.hold for group in station.groups.values()]
        self._spreads = {s: _Spread(self.signals[s]) for s in [*held, *sorted(levels)]}
        self._levels = [spread for s, spread in self._spreads.items() if s in levels]

    def _setpoint(self, g: GroupState) -> float:
        if g.planned_level is not None:
            return g.planned_level
        return g.readings.setpoint if self.done else g.group.at

    @property
    def strategies(self) -> dict[str, Strategy]:
        return {g.group.name: g.group.strategy for g in self._loop.state.groups}

    @property
    def utc(self) -> float:
        return self.start + self.done * self.station.cycle

    def complete(self, watchers: Iterable[Callable[[], None]] = ()) -> None:
        """Run to the end. Each watcher is called at the start and after every cycle."""
        watchers, cycle = list(watchers), self.station.cycle
        flows = [(name, self.signals[f"{name}.flow"]) for name in self.volumes]
        # Pressures and flows start from rest, which says nothing of how well they are held.
        settled = math.ceil(START_UP / cycle) if self.steps * cycle >= 2 * START_UP else 0
        for watch in watchers:
            watch()
        while self.done < self.steps:
            self._cycle()
            for name, flow in flows:
                self.volumes[name] += flow() * cycle
            for spread in self._spreads.values() if self.done >= settled else self._levels:
                spread.sample()
            for watch in watchers:
                watch()
        if guessed := self.bill.guessed:
            self.notes.append(
                f"Day-ahead prices are missing for {display.duration(guessed)} of the run, so "
                f"they are guessed there. {self._prices_known()}"
            )

    def _prices_known(self) -> str:
        tariff = self.bill.tariff
        if (span := tariff.market_span) is None:
            return tariff.problem or "Give a file of them with --prices."
        first, last = (stamp(utc, self.station.timezone, "minutes") for utc in span)
        return f"They reach from {first} to {last}."

    def _cycle(self) -> None:
        try:
            events = self._loop.cycle()
        except NoSolutionError as error:
            raise InputError(
                f"at {stamp(self.utc, self.station.timezone)}, {error}. Look for pipes, valves or "
                "pumps of an unlikely size with `pumphouse check`."
            ) from None
        energy = sum([starter.energy for starter in self._plant.starters.values()])
        self.bill.add(self.utc, self.station.cycle, energy - self.energy)
        self.energy, self.done = energy, self.done + 1
        self._plant.utc = self.utc  # a sum of cycles such as 0.1 s would drift
        self._audit.check()
        if events:
            self.decisions.add(events)
        if found := self._audit.violations:
            self.violations.add(found)
            found.clear()

    def operation(self) -> Operation:
        """What a complete run adds up to."""
        plant, held = self._plant, [group.hold for group in self.station.groups.values()]
        return Operation(
            energies={name: starter.energy for name, starter in plant.starters.items()},
            volumes=dict(self.volumes),
            volume=pumped(self.station.network, self.volumes, self.volumes),
            energy_cost=self.bill.energy_cost,
            demand_cost=self.bill.demand_cost,
            peak=self.bill.peak,
            starts=sum(self._audit.starts.values()),
            end_volumes=dict(plant.stepper.volumes),
            held={signal: self._spreads[signal].figures()["mean"] for signal in held},
            spill=plant.stepper.ledger.spilled,
            shortfall=round(plant.stepper.ledger.shortfall, 6),
            broken=frozenset(self.violations.kinds),
        )

    def _mean_price(self) -> float:
        """Per J: what was paid, or with no energy drawn, the mean over time."""
        tariff = self.bill.tariff
        if tariff.varies and self.energy:
            return self.bill.energy_cost / self.energy
        return tariff.over([self.start, self.utc])[0].value

    def summary(self) -> dict[str, Any]:
        """The outcome, as `simulate --json` prints it."""
        station, starts, totals = self.station, self._audit.starts, self.operation()
        energy, volume, planner = self.energy, totals.volume, self._loop.planner
        return {
            "station": station.name,
            "start": stamp(self.start, station.timezone),
            "duration": self.done * station.cycle,
            "seed": station.simulation.seed,
            "strategy": self.strategies,
            "energy_kwh": energy / KWH,
            "cost": totals.cost,
            "energy_cost": totals.energy_cost,
            "demand_cost": totals.demand_cost,
            "peak_power": totals.peak,
            "currency": self.bill.tariff.currency or None,
            "price_per_kwh": self._mean_price() * KWH,
            "seconds_price_guessed": self.bill.guessed,
            "volume": volume,
            "kwh_per_m3": energy / KWH / volume if volume > 1e-6 else None,
            "spill": totals.spill,
            "shortfall": totals.shortfall,
            "starts": totals.starts,
            "decisions": self.decisions.count,
            "violations": self.violations.count,
            "plan": planner
            and {"made": planner.made, "seconds_off_plan": planner.seconds_off_plan},
            "machines": {
                name: {
                    "starts": starts.get(name, 0),
                    "run_time": starter.run_time,
                    "energy_kwh": starter.energy / KWH,
                    "volume": self.volumes[name],
                }
                for name, starter in self._plant.starters.items()
            },
            "signals": {signal: spread.figures() for signal, spread in self._spreads.items()},
            "violation_list": [
                event._asdict() | {"time": stamp(event.time, station.timezone)}
                for event in sorted(self.violations.kept)
            ],
            "notes": self.notes,
        }
