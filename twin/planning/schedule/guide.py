"""What the rest of the horizon will cost from any state, if machines could switch at will.

It is a backward dynamic programme on a grid of volumes. The search ranks its states by it.
"""

from dataclasses import dataclass

import numpy as np

from twin.planning.schedule import costs
from twin.planning.schedule.grid import corners, points
from twin.planning.schedule.problem import Floats, Problem, Whole


@dataclass(frozen=True, eq=False)
class _Stage:
    cost: Floats  # by point and option, as are the others
    power: Floats
    flows: Floats
    visited: Whole
    corners: list[tuple[Whole, Floats]]


class Relaxation:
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

    def guide(self, ceiling: float = np.inf) -> "Guide":
        """With power over a ceiling charged at the peak's price in each step."""
        problem, options = self.problem, self._options
        starts = costs.start_costs(problem).astype(np.float32)
        made = np.arange(1 << len(problem.visits))[:, None]
        values = [np.zeros((len(made), *self._shape))]
        for step, stage in reversed(list(enumerate(self.stages))):
            after = made | stage.visited
            total = stage.cost + costs.overdue(problem, step)[after]
            if problem.peak:
                total += problem.peak.price * np.maximum(stage.power - ceiling, 0.0)
            for point, weight in stage.corners:
                total += weight * values[-1][after, point, options]
            values.append(self._best(step, total.reshape(-1, *self._shape), starts))
        return Guide(problem, values[::-1])

    def _best(self, step: int, totals: Floats, starts: np.ndarray) -> Floats:
        """By the option that ran before. Single precision does for the differences."""
        least = totals.min(axis=2, keepdims=True)
        if not (self.problem.smoothing or starts.any()):
            return np.broadcast_to(least, totals.shape)
        flows = self.stages[step].flows.astype(np.float32).transpose(1, 0, 2)
        jumps = costs.jumps(self.problem, step, flows.transpose(1, 0, 2), flows[:, :, None])
        switches = np.asarray(jumps + starts.T[:, None], np.float32)  # by next, point and former
        extra = (totals - least).astype(np.float32).transpose(0, 2, 1)
        return least + np.array([(switches + one[:, :, None]).min(axis=0) for one in extra])


@dataclass(frozen=True, eq=False)
class Guide:
    problem: Problem
    values: list[Floats]  # before each step and after the last; by visits made, point and option

    def to_go(self, step: int, volumes: Floats, options: Whole, made: Whole) -> Floats:
        """The cost from the start of a step, after a step with these options."""
        total, values = np.zeros(len(volumes)), self.values[step]
        for point, weight in corners(self.problem.knots, volumes):
            total += weight * values[made, point, options]
        return total
