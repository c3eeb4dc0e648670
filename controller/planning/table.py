"""What every option does, over a grid of levels and demands."""

import itertools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from controller.logic.plan.request import Request
from controller.planning.bench import Bench, Point
from controller.planning.options import Option, Options
from controller.station.model import Station
from controller.station.planning import PlanSettings
from controller.station.storage import Zone
from twin.planning.schedule.grid import corners
from twin.planning.schedule.problem import Floats, Whole

UNDER_CAP = 0.985  # of a cap on flow or power, that is planned for
_LEVELS = {1: 7, 2: 5, 3: 3, 4: 2}  # for each tank, by their number
_FACTORS = 0.0, 0.6, 1.2, 2.0, 3.5  # of the junctions' base demands


class Reading(NamedTuple):
    """The first axis of each array is the state."""

    fills: Floats  # by tank
    flows: Floats  # by group
    pumped: Floats  # by zone: into it, less out of it
    speeds: Floats  # by kind
    pressures: Floats  # by node
    others: Floats  # power, unserved, strain, astray, and machines too few or too many


class Table:
    def __init__(
        self,
        station: Station,
        settings: PlanSettings,
        request: Request,
        zones: Sequence[Zone],
        ends: Mapping[str, tuple[float, float]],
    ) -> None:
        """Raises NoSolutionError."""
        network = station.network
        self.nodes = sorted({*settings.min_pressures, *settings.max_pressures})
        self._bench = Bench(station, request, list(ends), self.nodes)
        self.options = Options(station, settings, request, self._bench, ends)
        self._groups = [list(group.machines) for group in request.groups.values()]
        self._flow_caps = [settings.groups[name].max_flow or np.inf for name in request.groups]
        self._power_cap = max((settings.max_power or np.inf) - request.other_power, 1.0)
        links = {name: network.pumps[name] for name in self._bench.machines}
        self._signs = [
            {n: (link.end in z.nodes) - (link.start in z.nodes) for n, link in links.items()}
            for z in zones
        ]
        demands = any(j.demand.base for n, j in network.junctions.items() if _in(n, zones))
        self._axes = [np.linspace(low, high, _LEVELS[len(ends)]) for low, high in ends.values()]
        self._axes.append(np.array(_FACTORS if demands else [1.0]))
        rows = []
        for *levels, factor in itertools.product(*(axis.tolist() for axis in self._axes)):
            self._bench.fill(levels, factor)
            rows += [self._row(option) for option in self.options.all]
        self._cuts = np.cumsum([0, *(len(part) for part in rows[0])]).tolist()
        self._values = np.array([[value for part in row for value in part] for row in rows])
        self._columns = self._values.T.copy()  # which are faster to gather from
        self.counts: Whole = np.array(
            [np.sum([s.counts for s in option], axis=0) for option in self.options.all], np.int64
        ).reshape(len(self.options.all), -1)

    def read(self, levels: Floats, factor: float, options: Whole) -> Reading:
        places = np.column_stack([levels, np.full(len(levels), factor)])
        values = np.zeros((self._values.shape[1], len(options)))
        for point, weight in corners(self._axes, places):
            values += weight * self._columns.take(point * len(self.counts) + options, axis=1)
        return Reading(*(values[a:b].T for a, b in itertools.pairwise(self._cuts)))

    @property
    def everywhere(self) -> Reading:
        """Every option at every point of the grid."""
        return Reading(*(self._values[:, a:b] for a, b in itertools.pairwise(self._cuts)))

    def _row(self, option: Option) -> list[Sequence[float]]:
        speeds, point = self._within_caps(option)
        flows = point.flows
        return [
            point.fills,
            self._flows(point),
            [sum(signs[name] * flow for name, flow in flows.items()) for signs in self._signs],
            [speeds.get(kind.machines[0], 0.0) for kind in self.options.kinds],
            [point.pressures[node] for node in self.nodes],
            [
                point.power,
                point.unserved,
                point.strain,
                point.astray,
                self.options.miscount(option),
            ],
        ]

    def _flows(self, point: Point) -> list[float]:
        return [sum(point.flows.get(name, 0.0) for name in group) for group in self._groups]

    def _excess(self, point: Point) -> float:
        shares = [q / cap for q, cap in zip(self._flows(point), self._flow_caps, strict=True)]
        return float(max(*shares, point.power / self._power_cap)) - UNDER_CAP

    def _within_caps(self, option: Option) -> tuple[dict[str, float], Point]:
        """Drives slow down for a cap as far as they can, as they do in the cycle."""
        point = self._bench.run(speeds := self.options.speeds(option))
        if (over := self._excess(point)) <= 0:
            return speeds, point
        point = self._bench.run(speeds := self.options.speeds(option, ease := 1.0))
        if (under := self._excess(point)) >= 0:
            return speeds, point
        for _ in range(2):  # by secants through the option's own speeds
            ease = min(ease * over / max(over - under, 1e-9), 1.0)
            point = self._bench.run(speeds := self.options.speeds(option, ease))
            under = self._excess(point)
        return speeds, point


def _in(node: str, zones: Sequence[Zone]) -> bool:
    return any(node in zone.nodes for zone in zones)
