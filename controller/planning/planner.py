"""From a request to a plan."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from controller.logic.plan.answer import Answer, Band, Failure, Plan
from controller.logic.plan.clock import clock_time, day_of
from controller.logic.plan.ranges import level_range
from controller.logic.plan.request import Request
from controller.planning.goals import Reach, TankGoals
from controller.planning.horizon import Horizon, edges_of, horizon_of
from controller.planning.loads import loads_of
from controller.planning.outside import Outside
from controller.planning.plant import TwinPlant
from controller.planning.table import Table
from controller.station.model import Station
from controller.station.planning import PlanSettings
from controller.station.storage import MAX_VISITS, zones
from twin.hydraulics.graph import NoSolutionError
from twin.planning.schedule.problem import (
    Floats,
    Limit,
    NoScheduleError,
    Peak,
    Problem,
    Schedule,
    Smoothing,
    Unit,
)
from twin.planning.schedule.search import cheapest

_KNOTS = {1: 72, 2: 14, 3: 6, 4: 4}  # for each tank, by their number
WIDTH = 48
_SAME_WEAKNESS, _SAME_HEAD = 0.003, 0.1  # for a table to serve again; the second in m


class Planner:
    """A `study` is a plan to read and not to follow.

    It takes the station file's flows for the truth, and has even steps.
    """

    def __init__(
        self, station: Station, settings: PlanSettings, study: bool = False, width: int = WIDTH
    ) -> None:
        self._width = width
        self._station, self._settings, self._study = station, settings, study
        self._outside = settings.outside and Outside(settings.outside, station.timezone)
        self._kept: tuple[Request, Table] | None = None

    def plan(self, request: Request) -> Answer:
        try:
            return self._plan(request)
        except NoSolutionError as error:
            return Failure(f"in the twin, {error}")
        except NoScheduleError:
            return Failure("the machines' run and rest times and their starts leave no choice")

    def _plan(self, request: Request) -> Plan:
        station = self._station
        settings = replace(
            self._settings, groups={n: self._settings.groups[n] for n in request.groups}
        )
        found = zones(station, request.groups, gauged=not self._study)
        ranges = {n: level_range(station, settings, n) for zone in found for n in zone.tanks}
        ends = {name: (levels.lowest, levels.highest) for name, levels in ranges.items()}
        if self._kept is None or not _serves(*self._kept, request, bool(settings.max_power)):
            self._kept = request, Table(station, settings, request, found, ends)
        table = self._kept[1]
        edges = edges_of(station, settings, request, self._study)
        outside = self._outside.record(request.start) if self._outside and not self._study else None
        loads = loads_of(station, request, found, edges, outside, self._study)
        horizon = horizon_of(settings, request, edges, loads)
        plant = TwinPlant(station, settings, found, table, horizon, request.other_power)
        worth = plant.specific_energy * horizon.dear_price
        goals = [
            TankGoals(
                *(station, settings, request, horizon, zone, name, list(ranges).index(name)),
                *(ranges[name], _reach(table, zone.side, found.index(zone)), worth),
            )
            for zone in found
            for name in zone.tanks
        ]
        tanks = [station.network.tanks[name] for name in ranges]
        visits = sorted((v for goal in goals for v in goal.visits()), key=lambda v: v.last)
        units = self._units(table, request, horizon)
        problem = Problem(
            plant=plant,
            durations=horizon.durations,
            units=list(units.values()),
            counts=table.counts,
            volumes=np.array(
                [t.volume(request.levels[n]) for n, t in zip(ranges, tanks, strict=True)]
            ),
            knots=[
                np.unique(np.interp(np.linspace(*span, _KNOTS[len(ends)]), t.levels, t.volumes))
                for span, t in zip(ends.values(), tanks, strict=True)
            ],
            bounds=[bound for goal in goals for bound in goal.bounds()],
            visits=visits[:MAX_VISITS],
            commitments=[] if self._study else [c for goal in goals for c in goal.commitments()],
            smoothing=list(self._smoothing(request, horizon, plant.specific_energy)),
            peak=_peak(request, edges),
            new_days=frozenset(
                step
                for step in range(1, len(edges) - 1)
                if day_of(edges[step - 1], station.timezone)[1] <= edges[step]
            ),
        )
        schedule = cheapest(problem, self._width)
        plan = self._worded(request, problem, schedule, plant, horizon, list(units), goals)
        if self._outside and self._outside.problem:
            return replace(plan, misses=(*plan.misses, self._outside.problem))
        return plan

    def _units(self, table: Table, request: Request, horizon: Horizon) -> dict[str, Unit]:
        kinds = {name: k for k, kind in enumerate(table.options.kinds) for name in kind.machines}
        units = {}
        for name, now in request.groups.items():
            group, asked = self._station.groups[name], self._settings.groups[name]
            between = 3600 / (group.max_starts_per_hour or math.inf)
            for machine, state in now.machines.items():
                if state.usable:
                    units[machine] = Unit(
                        kind=kinds[machine],
                        on=state.on,
                        held=state.held,
                        min_run=group.min_run,
                        min_rest=max(
                            group.min_rest, between - max(group.min_run, self._settings.step)
                        ),
                        max_starts=asked.max_starts_per_day,
                        starts=state.starts_today,
                        start_cost=asked.start_cost * state.pump.motor.power * horizon.mean_price,
                    )
        return units

    def _smoothing(
        self, request: Request, horizon: Horizon, specific: float
    ) -> Iterator[Smoothing]:
        for index, (name, now) in enumerate(request.groups.items()):
            asked = self._settings.groups[name]
            if asked.smoothing or asked.max_flow_change:
                steps = np.maximum(horizon.durations / self._settings.step, 1.0)
                most = steps * (asked.max_flow_change or math.inf)
                most[0] = most[0] if now.flow else math.inf  # from rest, one pump may be more
                price = 30 * 3600 * specific * horizon.dear_price
                limit = Limit(f"the largest change in the flow of {name}", False, price)
                gentle = asked.smoothing * specific * horizon.mean_price
                yield Smoothing(index, now.flow, gentle, limit, most)

    def _worded(
        self,
        request: Request,
        problem: Problem,
        schedule: Schedule,
        plant: TwinPlant,
        horizon: Horizon,
        units: list[str],
        goals: list[TankGoals],
    ) -> Plan:
        station, edges = self._station, horizon.edges
        volumes = np.vstack([problem.volumes, schedule.volumes])
        by_kind = np.vstack(
            [
                plant.middle(step, volumes[[step]], schedule.options[[step]])[0].speeds
                for step in range(len(schedule.options))
            ]
        )
        speeds = {
            name: _values(np.full(len(by_kind), machine.speed * machine.on))
            for group in request.groups.values()
            for name, machine in group.machines.items()
        }
        for index, (name, unit) in enumerate(zip(units, problem.units, strict=True)):
            speeds[name] = _values((by_kind[:, unit.kind] * schedule.on[:, index]).round(4))
        texts = {True: list[str](), False: list[str]()}
        beyond = [
            f"{name} left running"
            for group in request.groups.values()
            for name, machine in group.machines.items()
            if machine.on and not machine.usable
        ]
        slack = {b.limit: goals[b.tank].negligible for b in problem.bounds if not b.limit.hard}
        for limit, step, amount in schedule.breaches:
            if limit.name and amount > slack.get(limit, 0.0):
                when = clock_time(edges[step + 1], request.start, station.timezone)
                capped = plant.caps if limit not in plant.limits else ()
                capped = (*capped, *beyond) if limit.hard else ()
                texts[limit.hard].append(f"{' with '.join([limit.name, *capped])}, at {when}")
        levels, peak, tanks = plant.levels(volumes), problem.peak, station.network.tanks
        return Plan(
            edges=_values(edges),
            speeds=speeds,
            kinds={name: unit.kind for name, unit in zip(units, problem.units, strict=True)},
            flows={name: _values(schedule.flows[:, i]) for i, name in enumerate(request.groups)},
            levels={goal.name: _values(levels[:, goal.index]) for goal in goals},
            ranges={
                goal.name: (tanks[goal.name].level(low), tanks[goal.name].level(high))
                for goal in goals
                for low, high in [goal.aim()]
            },
            loads={
                name: Band(*map(_values, load)) for name, load in horizon.loads.forecasts.items()
            },
            powers=_values(schedule.powers - request.other_power),
            prices=_values(horizon.prices),
            guessed=horizon.guessed,
            demand_cost=peak.price * max(float(schedule.powers.max()) - peak.free, 0)
            if peak
            else 0.0,
            misses=tuple(f"It cannot keep to {text}." for text in texts[False]),
            obstacle=texts[True][0] if texts[True] else "",
        )


def _values(array: Floats) -> tuple[float, ...]:
    return tuple(array.tolist())


def _reach(table: Table, side: int, zone: int) -> Reach:
    """As means over the table's levels and demands."""
    moved = (side * table.everywhere.pumped[:, zone]).reshape(-1, len(table.counts)).mean(axis=0)
    installed, least = 0.0, []
    for index, kind in enumerate(table.options.kinds):
        alone = moved[(table.counts.sum(axis=1) == 1) & (table.counts[:, index] == 1)].clip(0.0)
        installed += len(kind.machines) * float(alone.max(initial=0.0))
        least.append(alone.min() if len(alone) else 0.0)
    return Reach(max(float(moved.max()), 0.0), installed, np.array(least))


def _peak(request: Request, edges: Floats) -> Peak | None:
    """A higher peak serves the rest of the billing period, so a plan bears its share of it."""
    if request.tariff is None or request.tariff.demand_charge is None:
        return None
    left = request.tariff.billing_period(request.start)[1] - request.start
    share = min(float(edges[-1] - edges[0]) / left, 1.0)
    return Peak(request.tariff.demand_charge.price * share, request.billed_peak)


def _serves(former: Request, table: Table, request: Request, power_capped: bool) -> bool:
    """Whether the table of an earlier request still describes the plant."""
    if former.groups.keys() != request.groups.keys() or _moved(former.heads, request.heads):
        return False
    if power_capped and former.other_power != request.other_power:
        return False
    for name, now in request.groups.items():
        then = former.groups[name]
        if abs(now.weakness - then.weakness) > _SAME_WEAKNESS:
            return False
        for machine, a in now.machines.items():
            b = then.machines[machine]
            if (a.pump, a.usable, a.top_speed) != (b.pump, b.usable, b.top_speed):
                return False
            if not a.usable and abs(a.speed * a.on - b.speed * b.on) > 0.005:
                return False
    machines = {name: m for group in request.groups.values() for name, m in group.machines.items()}
    present = [sum(machines[name].on for name in kind.machines) for kind in table.options.kinds]
    return bool((table.counts == present).all(axis=1).any())


def _moved(former: Mapping[str, float], heads: Mapping[str, float]) -> bool:
    return former.keys() != heads.keys() or any(
        abs(former[name] - head) > _SAME_HEAD for name, head in heads.items()
    )
