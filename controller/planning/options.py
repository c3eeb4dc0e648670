"""The ways to run the planned machines: how many of each kind, and how fast."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from controller.logic.plan.request import Request
from controller.planning.bench import Bench, Point
from controller.station.model import Station
from controller.station.planning import PlanSettings
from controller.station.storage import held_tank

MOST_OPTIONS = 96
_USUAL_OPTIONS = 48
_MOST_SETS = 64  # beyond which pumps of one sheet count as alike, however they differ
_ALIKE = 0.04  # in flow and in power
_MOST_SPEEDS = 5


class Kind(NamedTuple):
    group: str
    machines: tuple[str, ...]  # in order of preference


class Setting(NamedTuple):
    """One group's machines. A throttle goes from 0 at a drive's least speed to 1 at its top."""

    counts: tuple[int, ...]  # of each of the station's kinds
    least: float  # the throttle under which a pump of this set is starved
    throttle: float


Option = tuple[Setting, ...]
"""A setting for each group."""


class Options:
    """`ends` has the lowest and the highest level of each of the bench's tanks, by name."""

    def __init__(
        self,
        station: Station,
        settings: PlanSettings,
        request: Request,
        bench: Bench,
        ends: Mapping[str, tuple[float, float]],
    ) -> None:
        self._station, self._settings, self._request = station, settings, request
        self._bench, self._ends = bench, ends
        self.kinds = self._kinds()
        sets = [self._sets(name) for name in request.groups]
        each = max(int(MOST_OPTIONS ** (1 / len(sets))), 2)
        sets = [self._thinned(g, s, each) for g, s in zip(request.groups, sets, strict=True)]
        for count in range(_MOST_SPEEDS, 0, -1):
            ways = [[s for one in found for s in self._spread(one, count)] for found in sets]
            if math.prod(map(len, ways)) <= (_USUAL_OPTIONS if count > 2 else MOST_OPTIONS):
                break
        self.all: list[Option] = list(itertools.product(*ways))

    def speed(self, kind: int, throttle: float) -> float:
        machine = self._bench.machines[self.kinds[kind].machines[0]]
        pump = machine.pump
        speed = pump.min_speed + throttle * (machine.top_speed - pump.min_speed)
        return pump.drive.nearest(speed) if pump.drive else 1.0

    def speeds(self, option: Sequence[Setting], ease: float = 0.0) -> dict[str, float]:
        """`ease` takes each throttle that share of the way down to its least."""
        return {
            name: self.speed(kind, throttle + ease * (least - throttle))
            for counts, least, throttle in option
            for kind, count in enumerate(counts)
            for name in self.kinds[kind].machines[:count]
        }

    def _fill(self, group: str, helping: bool) -> None:
        """The levels at which the group gives most, or else least."""
        held, side = held_tank(self._station, group)
        middles = {name: (low + high) / 2 for name, (low, high) in self._ends.items()}
        middles[held] = self._ends[held][(side < 0) == helping]
        self._bench.fill(list(middles.values()), 1.0)

    def _kinds(self) -> list[Kind]:
        alone = {}
        for group, now in self._request.groups.items():
            self._fill(group, helping=True)
            for name, machine in now.machines.items():
                if machine.usable:
                    alone[group, name] = self._bench.run({name: machine.top_speed})
        for tolerance in _ALIKE, 2 * _ALIKE, 4 * _ALIKE, math.inf:
            kinds: list[Kind] = []
            for (group, name), point in alone.items():
                for index, (its_group, (first, *others)) in enumerate(kinds):
                    if its_group == group and self._same_sheet(name, first):
                        theirs = alone[group, first]
                        if _distance(point, theirs, name, first) <= tolerance:
                            kinds[index] = Kind(group, (first, *others, name))
                            break
                else:
                    kinds.append(Kind(group, (name,)))
            if math.prod(len(kind.machines) + 1 for kind in kinds) <= _MOST_SETS:
                break
        return kinds

    def _same_sheet(self, one: str, other: str) -> bool:
        return self._station.sheet.pumps[one].pump == self._station.sheet.pumps[other].pump

    def _present(self, name: str) -> tuple[int, ...]:
        machines = self._bench.machines
        return tuple(
            sum(machines[m].on for m in kind.machines) * (kind.group == name) for kind in self.kinds
        )

    def _count_range(self, name: str) -> tuple[int, int]:
        group, machines = self._station.groups[name], self._request.groups[name].machines.values()
        beyond = sum(machine.on and not machine.usable for machine in machines)
        fewest = min(group.min_running - beyond, sum(machine.usable for machine in machines))
        return fewest, max((group.max_running or len(machines)) - beyond, 0)

    def miscount(self, option: Option) -> int:
        """By how many machines it has too few or too many, as only the present set can."""
        ranges = map(self._count_range, self._request.groups)
        return sum(
            max(fewest - sum(setting.counts), sum(setting.counts) - most, 0)
            for setting, (fewest, most) in zip(option, ranges, strict=True)
        )

    def _sets(self, name: str) -> list[Setting]:
        """Those that may run, at their least speed. The one that runs now is always among them."""
        asked = self._settings.groups[name]
        (fewest, most), present = self._count_range(name), self._present(name)
        ranges = (range(len(k.machines) + 1 if k.group == name else 1) for k in self.kinds)
        sets = [c for c in itertools.product(*ranges) if fewest <= sum(c) <= most or c == present]
        self._fill(name, helping=False)
        flows = {
            c: sum(self._bench.run(self.speeds([Setting(c, 0, 0)])).flows.values()) for c in sets
        }
        # A set that is always over the cap is of no use, unless it must be named as the obstacle.
        cap = max(asked.max_flow or math.inf, min((q for q in flows.values() if q), default=0.0))
        self._fill(name, helping=True)
        return [self._slowest(c) for c in sets if flows[c] <= cap or c == present]

    def _slowest(self, counts: tuple[int, ...]) -> Setting:
        least = _first(lambda t: not self._bench.run(self.speeds([Setting(counts, t, t)])).starved)
        return Setting(counts, least, least)

    def _thinned(self, name: str, sets: list[Setting], most: int) -> list[Setting]:
        """The most efficient for each flow, those that lead from the present one, and the ends."""
        if len(sets) <= most:
            return sets
        self._fill(name, helping=True)
        points = [self._bench.run(self.speeds([s._replace(throttle=1.0)])) for s in sets]
        flows = np.array([sum(point.flows.values()) for point in points])
        specific = np.array([point.power for point in points]) / np.maximum(flows, 1e-9)
        changes = np.abs(np.array([s.counts for s in sets]) - self._present(name)).sum(axis=1)
        bins = (flows / max(flows.max(), 1e-9) * most / 3).astype(int)
        places = [int((specific[bins == b] < s).sum()) for b, s in zip(bins, specific, strict=True)]
        ranks = np.where(changes <= 1, changes - 1.5, places)
        ranks[[flows.argmin(), flows.argmax()]] = -1
        return [sets[index] for index in sorted(np.argsort(ranks, kind="stable")[:most])]

    def _spread(self, setting: Setting, count: int) -> list[Setting]:
        slow, fast = self.speeds([setting]), self.speeds([setting._replace(throttle=1.0)])
        if count == 1 or all(fast[name] - slow[name] < 0.004 for name in slow):
            return [setting._replace(throttle=1.0)]
        return [setting._replace(throttle=t) for t in np.linspace(setting.least, 1, count).tolist()]


def _distance(one: Point, other: Point, name: str, others_name: str) -> float:
    size = max(one.flows[name], other.flows[others_name], 1e-9)
    fills = (abs(a - b) / size for a, b in zip(one.fills, other.fills, strict=True))
    return max(abs(one.power / other.power - 1), *fills)


def _first(holds: Callable[[float], bool]) -> float:
    """About the least value from 0 to 1 for which something holds; 1 if none does."""
    if holds(0.0):
        return 0.0
    low, high = 0.0, 1.0
    for _ in range(5):
        middle = (low + high) / 2
        low, high = (low, middle) if holds(middle) else (middle, high)
    return high
