"""The risk in a start: a machine must run its least time, however the load turns out."""

import numpy as np

from twin.planning.schedule.problem import Floats, Problem, Whole
from twin.planning.schedule.timers import Fleet

_MOMENTS = np.array([0.2, 0.4, 0.7, 1.0])  # of the longest run, at which the tank is looked at


def exposure(
    problem: Problem, step: int, fleet: Fleet, parents: Whole, options: Whole, volumes: Floats
) -> Floats | float:
    """The cost of moves from the fleet's states, which end the step at these volumes."""
    units, duration = problem.units, problem.durations[step]
    longest = max((unit.min_run for unit in units), default=0.0) - duration
    if not problem.commitments or longest <= 0:
        return 0.0
    kinds, moments = np.array([unit.kind for unit in units]), _MOMENTS * longest
    members = kinds[:, None] == np.arange(problem.counts.shape[1])
    runs = np.max(members * np.array([[unit.min_run] for unit in units]), axis=0) - duration
    starts = np.maximum(problem.counts[options] - (fleet.on @ members.astype(float))[parents], 0)
    left = fleet.on * np.maximum(fleet.free_at - problem.durations[: step + 1].sum(), 0.0)
    cost = np.zeros(len(options))
    for price, tank, side, volume, flows, loads in problem.commitments:
        bound = (np.minimum(left[:, None], moments[:, None]) @ flows[kinds])[parents]
        bound += starts @ (flows[:, None] * np.clip(runs[:, None], 0.0, moments))
        moved = np.maximum((bound - loads[step] * moments).max(axis=1), 0.0)
        room = np.maximum(side * (volume - volumes[:, tank]), 0.0)
        cost += price * np.maximum(moved - room, 0.0)
    return cost
