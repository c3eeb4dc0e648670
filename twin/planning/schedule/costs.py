"""What a step costs: its energy, and the price of each limit that it breaks."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from twin.planning.schedule.problem import Floats, Limit, Outcome, Problem, Whole


class Charge(NamedTuple):
    cost: Floats
    broken: Floats  # the part of it that is for hard limits


def breaches(problem: Problem, step: int, outcome: Outcome) -> Iterator[tuple[Limit, Floats]]:
    """Of the limits that depend on the step alone."""
    for index, limit in enumerate(problem.plant.limits):
        yield limit, outcome.breaches[:, index]
    for limit, tank, side, volumes in problem.bounds:
        if np.isfinite(volumes[step]):
            yield limit, np.maximum(side * (outcome.volumes[:, tank] - volumes[step]), 0.0)


def charge(problem: Problem, step: int, outcome: Outcome) -> Charge:
    soft, hard = outcome.cost.copy(), np.zeros(len(outcome.cost))
    for limit, amounts in breaches(problem, step, outcome):
        total = hard if limit.hard else soft
        total += limit.price * amounts
    return Charge(soft + hard, hard)


def jumps(problem: Problem, step: int, before: Floats, after: Floats) -> Floats | float:
    """The cost of changes in flow. The last axis of both arrays is the group."""
    cost: Floats | float = 0.0
    for group, _, price, limit, most in problem.smoothing:
        change = np.abs(after[..., group] - before[..., group])
        cost = cost + price * change
        if np.isfinite(most[step]):
            cost = cost + limit.price * np.maximum(change - most[step], 0.0)
    return cost


def visited(problem: Problem, step: int, volumes: Floats) -> Whole:
    """A bit for each visit that these volumes make."""
    bits = np.zeros(len(volumes), np.int64)
    for index, visit in enumerate(problem.visits):
        if visit.first <= step <= visit.last:
            bits |= (visit.side * (volumes[:, visit.tank] - visit.volume) >= 0) << index
    return bits


def overdue(problem: Problem, step: int) -> Floats:
    """The cost of ending a step, by the bits of the visits made so far."""
    made = np.arange(1 << len(problem.visits))
    cost = np.zeros(len(made))
    for index, visit in enumerate(problem.visits):
        if visit.due <= step <= visit.last:
            price = visit.lateness + visit.limit.price * (step == visit.last)
            cost += price * (~made >> index & 1)
    return cost


def start_costs(problem: Problem) -> Floats:
    """Of going from each option to each other."""
    prices = np.zeros(problem.counts.shape[1])
    for unit in problem.units:
        prices[unit.kind] = unit.start_cost
    rises = np.maximum(problem.counts[None] - problem.counts[:, None], 0)
    return np.asarray(rises @ prices, np.float64)
