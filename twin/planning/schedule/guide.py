"""What the rest of the horizon will cost from any state, with no run or rest times.

It is a backward dynamic programme on a grid of volumes. The search ranks its states by it.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from twin.planning.schedule import costs
from twin.planning.schedule.grid import corners, points
from twin.planning.schedule.problem import Floats, Problem, Whole
from twin.planning.schedule.rations import Rations

_CEILINGS = 6  # of power, that are tried at a time against a demand charge
_GUIDE_VALUES = 25_000_000  # in all steps

_Values = NDArray[Any]  # in single precision or double


@dataclass(frozen=True, eq=False)
class _Stage:
    cost: Floats  # by point and option, as are the others
    power: Floats
    flows: Floats
    visited: Whole
    corners: list[tuple[Whole, Floats]]


class _Relaxation:
    """The plant's answer to every option at every point of the grid, in every step."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        grid, count = points(problem.knots), len(problem.counts)
        volumes, options = np.repeat(grid, count, axis=0), np.tile(np.arange(count), len(grid))
        self._options, self._shape = options, (len(grid), count)
        self.stages = []
        for step in range(len(problem.durations)):
            outcome = problem.plant.advance(step, volumes, options)
            self.stages.append(
                _Stage(
                    costs.charge(problem, step, outcome).cost,
                    outcome.power,
                    outcome.flows.reshape(*self._shape, -1),
                    costs.visited(problem, step, outcome.volumes),
                    list(corners(problem.knots, outcome.volumes)),
                )
            )

    def guide(self, ceiling: float = np.inf, size: int = 0) -> "Guide":
        """With power over a ceiling charged at the peak's price in each step.

        Starts are counted as closely as `size` values in a step allow.
        """
        problem, (_, count) = self.problem, self._shape
        starts = costs.start_costs(problem).astype(np.float32)
        made = np.arange(1 << len(problem.visits))[:, None]
        rations = Rations(problem, max(size // (len(made) * len(self._options)), 1))
        precision = np.float32 if rations.count > 1 else np.float64
        values = [np.zeros((len(made), *self._shape, rations.count), precision)]
        for step, stage in reversed(list(enumerate(self.stages))):
            after = made | stage.visited
            cost = stage.cost + costs.overdue(problem, step)[after]
            if problem.peak:
                cost += problem.peak.price * np.maximum(stage.power - ceiling, 0.0)
            total = np.repeat(cost[..., None].astype(precision), rations.count, axis=2)
            ahead, rows = values[-1].reshape(-1, rations.count), after * len(self._options)
            for point, weight in stage.corners:
                there = ahead.take(rows + (point * count + self._options), axis=0)
                there *= weight[:, None].astype(precision, copy=False)
                total += there
            total = total.reshape(values[-1].shape)
            best = self._best(step, total, starts, rations)
            if step in problem.new_days:
                best = np.broadcast_to(best[..., -1:], best.shape)
            values.append(best)
        return Guide(problem, ceiling, rations, values[::-1])

    def _best(self, step: int, totals: _Values, starts: _Values, rations: Rations) -> _Values:
        """By the option that ran before. Single precision does for the differences."""
        if rations.count == 1 and not (self.problem.smoothing or starts.any()):
            return np.broadcast_to(totals.min(axis=2, keepdims=True), totals.shape)
        flows: _Values = self.stages[step].flows.astype(np.float32)
        jumps = costs.jumps(self.problem, step, flows, flows.transpose(1, 0, 2)[:, :, None])
        switches = np.asarray(jumps + starts.T[:, None], np.float32)  # by next, point and former
        if rations.count > 1:
            return _rationed(totals, switches, rations)
        least = totals.min(axis=2, keepdims=True)
        extra = (totals - least)[..., 0].astype(np.float32).transpose(0, 2, 1)
        more = np.array([(switches + one[:, :, None]).min(axis=0) for one in extra])
        return np.asarray(least + more[..., None])


def _rationed(totals: _Values, switches: _Values, rations: Rations) -> _Values:
    totals = np.ascontiguousarray(totals.transpose(2, 3, 0, 1))  # by option, ration, made and point
    best = np.full_like(totals, np.inf)
    for former, option in np.ndindex(len(totals), len(totals)):
        before, after = rations.change(former, option)
        total = totals[option, after] + switches[option, :, former]
        best[former, before] = np.minimum(best[former, before], total)
    return np.ascontiguousarray(best.transpose(2, 3, 0, 1))


@dataclass(frozen=True, eq=False)
class Guide:
    problem: Problem  # on the axes of the sketch, if there is one
    ceiling: float  # W
    rations: Rations
    values: list[_Values]
    """Before each step and after the last; by visits made, point, option and ration."""

    def to_go(self, step: int, volumes: Floats, options: Whole, made: Whole, left: Whole) -> Floats:
        """The cost from the start of a step, after a step with these options."""
        total, values = np.zeros(len(volumes)), self.values[step]
        for point, weight in corners(self.problem.knots, volumes):
            total += weight * values[made, point, options, left]
        return total

    def at_best(
        self, step: int, volumes: Floats, options: Whole, made: Whole, left: Whole
    ) -> Floats:
        """The same, from the best corner of each cell: no limit's price is smeared into it."""
        found = corners(self.problem.knots, volumes)
        values = [self.values[step][made, point, options, left] for point, _ in found]
        return np.asarray(np.min(values, axis=0), np.float64)


def guides(problem: Problem) -> list[Guide]:
    """A peak is paid once, which no single step can weigh. So each guide aims at a height.

    The first aims at the best. The others serve states that have gone above it.
    """
    if sketch := problem.sketch:
        if problem.visits:
            raise ValueError("A sketch cannot tell whether a visit is made.")
        start = sketch.places(0, problem.volumes[None])[0]
        problem = replace(problem, plant=sketch, knots=sketch.knots, volumes=start, bounds=())
    relaxation, peak = _Relaxation(problem), problem.peak
    # Only a ring is worth the time that counting starts takes: no later plan can mend its end.
    size = _GUIDE_VALUES // len(problem.durations) * problem.ring
    if peak is None:
        return [relaxation.guide(size=size)]
    count = len(problem.counts)
    powers = np.max([s.power.reshape(-1, count).max(axis=0) for s in relaxation.stages], axis=0)
    ceilings = np.unique([peak.free, *powers[powers > peak.free]])
    tried: dict[int, tuple[float, Guide]] = {}
    low, high = 0, len(ceilings) - 1
    while True:
        picks = np.unique(np.linspace(low, high, _CEILINGS).round().astype(int)).tolist()
        for pick in set(picks) - tried.keys():
            guide = relaxation.guide(ceilings[pick])
            volumes, options = np.tile(problem.volumes, (count, 1)), np.arange(count)
            to_go = guide.to_go(0, volumes, options, 0 * options, 0 * options).min()
            tried[pick] = to_go + peak.price * (ceilings[pick] - peak.free), guide
        best = min(picks, key=lambda pick: tried[pick][0])
        if high - low < _CEILINGS:
            break
        place = picks.index(best)
        low, high = picks[max(place - 1, 0)], picks[min(place + 1, len(picks) - 1)]
    higher = sorted(pick for pick in tried if pick > best)
    picks = sorted({best, *higher[:1], *higher[-1:]})
    if size:
        return [relaxation.guide(ceilings[pick], size // len(picks)) for pick in picks]
    return [tried[pick][1] for pick in picks]
