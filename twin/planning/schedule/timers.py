"""Which machines may switch, in many states at once. The last axis of each array is the unit."""

from typing import NamedTuple

import numpy as np

from twin.planning.schedule.problem import Flags, Floats, Problem, Whole

_SOON = 0.1  # of a step: a machine that is free so soon switches in it


class Fleet(NamedTuple):
    on: Flags
    free_at: Floats  # s from the start of the schedule
    used: Whole  # of its allowance

    def rows(self, which: Whole) -> "Fleet":
        return Fleet(self.on[which], self.free_at[which], self.used[which])


def counts_switches(problem: Problem) -> bool:
    """Round a ring of one day, N starts are 2 N switchings after a first step that is free.

    In a longer ring, a run in the first step is a start even if it joins the last.
    """
    return problem.ring and not any(problem.new_days)


def allowances(problem: Problem) -> Floats:
    """Each unit's starts in a day, or its switchings where those are counted."""
    starts = [np.inf if unit.max_starts is None else unit.max_starts for unit in problem.units]
    return np.array(starts, np.float64) * (1 + counts_switches(problem))


class Timers:
    def __init__(self, problem: Problem) -> None:
        self._problem, units = problem, problem.units
        self._times = np.concatenate([[0.0], np.cumsum(problem.durations)])
        kinds = np.array([unit.kind for unit in units], np.int64)
        self._kinds = kinds
        self._members = (kinds[:, None] == np.arange(problem.counts.shape[1])).astype(np.float64)
        self._alike = kinds[:, None] == kinds
        self._runs = np.array([unit.min_run for unit in units])
        self._rests = np.array([unit.min_rest for unit in units])
        self._most = allowances(problem)
        self._switches = counts_switches(problem)
        self._start_costs = np.array([unit.start_cost for unit in units])
        self.limited = bool(np.isfinite(self._most).any())

    def first(self) -> Fleet:
        units, ring = self._problem.units, self._problem.ring
        on = np.array([[unit.on and not ring for unit in units]], np.bool_)
        held = np.array([[0.0 if ring else unit.held for unit in units]])
        starts = np.array([[unit.starts for unit in units]], np.int64)
        return Fleet(on, held, starts * (1 + self._switches))

    def dawn(self, step: int, fleet: Fleet) -> Fleet:
        if step in self._problem.new_days:
            return fleet._replace(used=np.zeros_like(fleet.used))
        return fleet

    def _movable(self, step: int, fleet: Fleet) -> Flags:
        now = self._times[step] + _SOON * self._problem.durations[step]
        free = step == 0 if self._switches else fleet.on
        return np.asarray((fleet.free_at <= now) & ((fleet.used < self._most) | free))

    def reachable(self, step: int, fleet: Fleet) -> Flags:
        """By state and option."""
        movable, counts = self._movable(step, fleet), self._problem.counts
        fewest = (fleet.on & ~movable) @ self._members
        most = (fleet.on | movable) @ self._members
        return np.asarray(((fewest[:, None] <= counts) & (counts <= most[:, None])).all(axis=2))

    def switched(self, step: int, fleet: Fleet, options: Whole) -> Fleet:
        """The machines that have used least go first, and then those that have waited longest."""
        movable = self._movable(step, fleet)
        lack = (self._problem.counts[options] - fleet.on @ self._members)[:, self._kinds]
        called = movable & np.where(fleet.on, lack < 0, lack > 0)
        order = fleet.used * self.limited * 1e9 + fleet.free_at + 1e-3 * np.arange(len(self._most))
        ahead = called[:, None] & self._alike & (order[:, None] < order[:, :, None])
        moves = called & (ahead.sum(axis=2) < np.abs(lack))
        on = fleet.on ^ moves
        free_at = self._times[step] + np.where(on, self._runs, self._rests)
        counted = moves & (step > 0 if self._switches else on)
        return Fleet(on, np.where(moves, free_at, fleet.free_at), fleet.used + counted)

    def start_costs(self, fleet: Fleet) -> Floats:
        """By state and option."""
        prices = self._start_costs @ self._members / np.maximum(self._members.sum(axis=0), 1)
        rises = self._problem.counts - (fleet.on @ self._members)[:, None]
        return np.asarray(np.maximum(rises, 0) @ prices)

    def signature(self, step: int, fleet: Fleet) -> Floats:
        """A number that is all but surely equal only for fleets that are equally free."""
        wait = np.maximum(fleet.free_at - self._times[step + 1], 0.0)
        state = wait / 997 + fleet.on * 0.37 + self._kinds * 0.71
        if self.limited:
            state = state + fleet.used * 1.13
        return np.asarray(np.sin(7 * state).sum(axis=1).round(9))
