"""The cheapest schedule, by a beam search forwards through the steps.

Each state in the beam is exact: the plant's own volumes, and every machine's timers and starts.
States are ranked by their cost so far plus the guide's cost to go.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from twin.planning.schedule import costs
from twin.planning.schedule.guide import Guide, Relaxation
from twin.planning.schedule.problem import (
    Breach,
    Flags,
    Floats,
    Limit,
    NoScheduleError,
    Outcome,
    Problem,
    Schedule,
    Whole,
)
from twin.planning.schedule.timers import Fleet, Timers

_CEILINGS = 6  # of power, that are tried against a demand charge
_FINE, _COARSE = 400, 24  # cells across a tank's knots
_SHORTLIST = 4  # times the width
_FIRST_SHARE = 0.5  # of the beam goes by rank alone, and the rest to states unlike those


class _Beam(NamedTuple):
    cost: Floats
    broken: Floats  # the part of it that is for hard limits
    volumes: Floats
    flows: Floats
    peak: Floats
    made: Whole  # a bit for each visit
    fleet: Fleet


@dataclass(frozen=True, eq=False)
class _Step:
    parents: Whole
    options: Whole
    on: Flags
    outcome: Outcome


def cheapest(problem: Problem, width: int = 64) -> Schedule:
    """The best schedule found, which may break limits. Raises NoScheduleError.

    Time grows with `width`, the number of states that are kept after each step.
    """
    problem, guide = _guided(problem)
    timers = Timers(problem)
    flows = np.zeros((1, 1 + max((s.group for s in problem.smoothing), default=0)))
    for smoothing in problem.smoothing:
        flows[0, smoothing.group] = smoothing.flow
    peak = np.array([problem.peak.free if problem.peak else 0.0])
    nothing, none = np.zeros(1), np.zeros(1, np.int64)
    beam = _Beam(nothing, nothing, problem.volumes[None], flows, peak, none, timers.first())
    steps = []
    for step in range(len(problem.durations)):
        beam, taken = _extend(problem, guide, timers, step, beam, width)
        steps.append(taken)
    return _traced(problem, steps, int(np.lexsort((beam.cost, beam.broken))[0]))


def _guided(problem: Problem) -> tuple[Problem, Guide]:
    """A peak is paid once, which no single step can weigh. So its height is chosen first."""
    relaxation, peak = Relaxation(problem), problem.peak
    if peak is None:
        return problem, relaxation.guide()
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
            to_go = guide.to_go(0, volumes, options, 0 * options).min()
            tried[pick] = to_go + peak.price * (ceilings[pick] - peak.free), guide
        best = min(picks, key=lambda pick: tried[pick][0])
        if high - low < _CEILINGS:
            return replace(problem, peak=peak._replace(free=ceilings[best])), tried[best][1]
        place = picks.index(best)
        low, high = picks[max(place - 1, 0)], picks[min(place + 1, len(picks) - 1)]


def _extend(
    problem: Problem, guide: Guide, timers: Timers, step: int, beam: _Beam, width: int
) -> tuple[_Beam, _Step]:
    fleet = timers.dawn(step, beam.fleet)
    parents, options = np.nonzero(timers.reachable(step, fleet))
    if not len(parents):
        raise NoScheduleError
    outcome = problem.plant.advance(step, beam.volumes[parents], options)
    charge = costs.charge(problem, step, outcome)
    made = beam.made[parents] | costs.visited(problem, step, outcome.volumes)
    peak = np.maximum(beam.peak[parents], outcome.power)
    cost = beam.cost[parents] + charge.cost + costs.overdue(problem, step)[made]
    cost += timers.start_costs(fleet)[parents, options]
    cost += costs.jumps(problem, step, beam.flows[parents], outcome.flows)
    if problem.peak:
        cost += problem.peak.price * (peak - beam.peak[parents])
    broken = beam.broken[parents] + charge.broken
    score = cost + guide.to_go(step + 1, outcome.volumes, options, made)

    order = np.lexsort((score, broken > 0))
    kinds = _cells(problem, outcome.volumes, _COARSE) * 64 + made
    if timers.limited:
        kinds = (kinds * len(problem.counts) + options) * 64 + fleet.starts.sum(axis=1)[parents]
    order = _varied(order, kinds, _SHORTLIST * width)
    after = timers.switched(step, fleet.rows(parents[order]), options[order])
    cells = (_cells(problem, outcome.volumes[order], _FINE) * 64 + made[order]) * 4096
    same = cells + options[order] + 1j * timers.signature(step, after)
    distinct = np.sort(np.unique(same, return_index=True)[1])
    places = _varied(distinct, kinds[order], width)
    kept, after = order[places], after.rows(places)

    outcome = Outcome(*(array[kept] for array in outcome))
    beam = _Beam(
        cost[kept], broken[kept], outcome.volumes, outcome.flows, peak[kept], made[kept], after
    )
    return beam, _Step(parents[kept], options[kept], after.on, outcome)


def _cells(problem: Problem, volumes: Floats, count: int) -> Whole:
    cells = np.zeros(len(volumes), np.int64)
    for tank, knots in enumerate(problem.knots):
        place = np.interp(volumes[:, tank], knots, np.linspace(0, count - 1, len(knots)))
        cells = (cells * count + place.astype(np.int64)) % 1_000_003
    return cells


def _varied(order: Whole, kinds: Whole, count: int) -> Whole:
    """The first of an order, and then the first of each kind that those lack. They keep order."""
    if len(order) <= count:
        return order
    ranks = np.arange(len(order)) + len(order)
    ranks[np.unique(kinds[order], return_index=True)[1]] -= len(order)
    ranks[: int(_FIRST_SHARE * count)] = -1
    return order[np.sort(np.argpartition(ranks, count)[:count])]


def _traced(problem: Problem, steps: list[_Step], last: int) -> Schedule:
    rows = [last]
    for step in steps[:0:-1]:
        rows.append(int(step.parents[rows[-1]]))
    path = list(zip(steps, rows[::-1], strict=True))
    outcomes = [Outcome(*(array[[row]] for array in step.outcome)) for step, row in path]
    whole = Outcome(*(np.concatenate(arrays) for arrays in zip(*outcomes, strict=True)))
    return Schedule(
        options=np.array([step.options[row] for step, row in path]),
        on=np.array([step.on[row] for step, row in path]),
        volumes=whole.volumes,
        costs=whole.cost,
        powers=whole.power,
        flows=whole.flows,
        breaches=_breaches(problem, outcomes, whole),
    )


def _breaches(problem: Problem, outcomes: list[Outcome], whole: Outcome) -> list[Breach]:
    found: dict[Limit, Breach] = {}

    def note(limit: Limit, step: int, amount: float) -> None:
        if amount > 0:
            first = found.get(limit, Breach(limit, step, amount))
            found[limit] = first._replace(amount=max(first.amount, amount))

    for step, outcome in enumerate(outcomes):
        for limit, amounts in costs.breaches(problem, step, outcome):
            note(limit, step, float(amounts[0]))
    for group, flow, _, limit, most in problem.smoothing:
        changes = np.abs(np.diff(whole.flows[:, group], prepend=flow)) - most
        for step in np.flatnonzero(changes > 0).tolist():
            note(limit, step, float(changes[step]))
    for visit in problem.visits:
        lack = visit.side * (visit.volume - whole.volumes[visit.first : visit.last + 1, visit.tank])
        note(visit.limit, visit.last, float(lack.min()))
    return sorted(found.values(), key=lambda breach: (not breach.limit.hard, breach.step))
