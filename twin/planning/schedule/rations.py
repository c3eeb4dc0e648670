"""The starts that are left, pooled over machines so that the guide can count them.

Pooling only loosens the limits, so the guide stays hopeful and the timers have the last word.
"""

import math

import numpy as np

from twin.planning.schedule.problem import Problem, Whole
from twin.planning.schedule.timers import Fleet, allowances, counts_switches

_MOST = 200


class Rations:
    """A pool for each kind if that makes at most `room` rations, or else one pool, or else none."""

    def __init__(self, problem: Problem, room: int) -> None:
        self._most = allowances(problem)
        kinds = np.array([unit.kind for unit in problem.units], np.int64)
        limited = [k for k in np.unique(kinds).tolist() if self._most[kinds == k].max() < np.inf]
        choices: list[list[list[int]]] = [[[kind] for kind in limited], [limited], []]
        for pools in choices:
            sizes = [int(self._most[np.isin(kinds, pool)].sum()) + 1 for pool in pools]
            if math.prod(sizes) <= min(room, _MOST):
                break
        self.count = math.prod(sizes)
        self._kinds, self._counts, self._switches = kinds, problem.counts, counts_switches(problem)
        self._strides = np.zeros(problem.counts.shape[1])
        moves = self._moves(problem.counts[None] - problem.counts[:, None])
        self._fits = np.ones((*moves.shape[:2], self.count), np.bool_)
        self._taken = np.zeros(moves.shape[:2], np.int64)
        stride = 1
        for pool, size in zip(pools, sizes, strict=True):
            taken = moves[..., pool].sum(axis=2)
            self._fits &= taken[..., None] <= np.arange(self.count) // stride % size
            self._taken += stride * taken
            self._strides[pool] = stride
            stride *= size

    def left(self, step: int, fleet: Fleet, states: Whole, options: Whole) -> Whole:
        """The ration of these states after a step with these options. The last is a full one."""
        if self.count == 1:
            return np.zeros(len(states), np.int64)
        left = np.where(self._most < np.inf, np.maximum(self._most - fleet.used, 0), 0)
        rations = (left @ self._strides[self._kinds])[states]
        if step or not self._switches:
            running = fleet.on @ (self._kinds[:, None] == np.arange(len(self._strides))).astype(int)
            rations -= self._moves(self._counts[options] - running[states]) @ self._strides
        return np.asarray(rations, np.int64)

    def _moves(self, changes: Whole) -> Whole:
        return np.abs(changes) if self._switches else np.maximum(changes, 0)

    def change(self, former: int, option: int) -> tuple[Whole, Whole]:
        """The rations that allow a change of option, and what is left of each after it."""
        before = np.flatnonzero(self._fits[former, option])
        return before, before - self._taken[former, option]
