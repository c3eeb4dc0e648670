"""Which machines may switch, in many states at once. The last axis of each array is the unit."""

from typing import NamedTuple

import numpy as np

from twin.planning.schedule.problem import Flags, Floats, Problem, Whole

_SOON = 0.1  # of a step: a machine that is free so soon switches in it


class Fleet(NamedTuple):
    on: Flags
    free_at: Floats  # s from the start of the schedule
    starts: Whole
    began_on: Flags  # in the first step

    def rows(self, which: Whole) -> "Fleet":
        return Fleet(*(array[which] for array in self))  # type: ignore[arg-type]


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
        self._most = np.array([np.inf if u.max_starts is None else u.max_starts for u in units])
        self._start_costs = np.array([unit.start_cost for unit in units])
        self.limited = bool(np.isfinite(self._most).any())

    def first(self) -> Fleet:
        units, ring = self._problem.units, self._problem.ring
        on = np.array([[unit.on and not ring for unit in units]], np.bool_)
        held = np.array([[0.0 if ring else unit.held for unit in units]])
        return Fleet(on, held, np.array([[unit.starts for unit in units]], np.int64), on)

    def dawn(self, step: int, fleet: Fleet) -> Fleet:
        if step in self._problem.new_days:
            return fleet._replace(starts=np.zeros_like(fleet.starts))
        return fleet

    def _movable(self, step: int, fleet: Fleet) -> Flags:
        now = self._times[step] + _SOON * self._problem.durations[step]
        # Round a ring, a last run that joins the first is no start. It must then last.
        spare = self._most + (fleet.began_on & self._problem.ring) - fleet.starts
        allowed = np.where(fleet.on, fleet.starts <= self._most, spare > 0)
        return (fleet.free_at <= now) & (allowed | (fleet.on & (not self._problem.ring)))

    def reachable(self, step: int, fleet: Fleet) -> Flags:
        """By state and option."""
        movable, counts = self._movable(step, fleet), self._problem.counts
        fewest = (fleet.on & ~movable) @ self._members
        most = (fleet.on | movable) @ self._members
        return np.asarray(((fewest[:, None] <= counts) & (counts <= most[:, None])).all(axis=2))

    def switched(self, step: int, fleet: Fleet, options: Whole) -> Fleet:
        """The machines with fewest starts go first, and then those that have waited longest."""
        movable = self._movable(step, fleet)
        lack = (self._problem.counts[options] - fleet.on @ self._members)[:, self._kinds]
        called = movable & np.where(fleet.on, lack < 0, lack > 0)
        order = (
            fleet.starts * self.limited * 1e9 + fleet.free_at + 1e-3 * np.arange(len(self._most))
        )
        ahead = called[:, None] & self._alike & (order[:, None] < order[:, :, None])
        moves = called & (ahead.sum(axis=2) < np.abs(lack))
        on = fleet.on ^ moves
        free_at = self._times[step] + np.where(on, self._runs, self._rests)
        return Fleet(
            on,
            np.where(moves, free_at, fleet.free_at),
            fleet.starts + (moves & on),
            fleet.began_on if step else on,
        )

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
            state = state + fleet.starts * 1.13 + fleet.began_on * self._problem.ring * 0.53
        return np.asarray(np.sin(7 * state).sum(axis=1).round(9))
