"""The cheapest schedule, by a beam search forwards through the steps.

Each state in the beam is exact: the plant's own volumes, and every machine's timers and starts.
States are ranked by their cost so far plus the guide's cost to go.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from twin.planning.schedule import costs
from twin.planning.schedule.commitment import exposure
from twin.planning.schedule.guide import Guide, guides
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

_FINE, _COARSE = 400, 24  # cells across a tank's knots
_FINE_PER_STATE = 6  # a wide beam has room to tell closer volumes apart
_TRIALS = 1.15  # times the width go to the plant, if there is a sketch to choose them
_WIDE = 128  # a beam so wide has room for moves that only a hopeful estimate favours
_DOUBT = 2  # times the rank that such a move has by that estimate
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
    search = _Search(problem, guides(problem), Timers(problem), width)
    flows = np.zeros((1, 1 + max((s.group for s in problem.smoothing), default=0)))
    for smoothing in problem.smoothing:
        flows[0, smoothing.group] = smoothing.flow
    peak = np.array([problem.peak.free if problem.peak else 0.0])
    nothing, none = np.zeros(1), np.zeros(1, np.int64)
    beam = _Beam(nothing, nothing, problem.volumes[None], flows, peak, none, search.timers.first())
    steps = []
    for step in range(len(problem.durations)):
        beam, taken = search.extend(step, beam)
        steps.append(taken)
    return _traced(problem, steps, int(np.lexsort((beam.cost, beam.broken))[0]))


class _Moves(NamedTuple):
    """From states of the beam, each with an option."""

    outcome: Outcome
    cost: Floats
    broken: Floats
    peak: Floats
    made: Whole
    order: Whole  # the most promising first
    kinds: Whole  # equal for moves that lead to much the same state


@dataclass(frozen=True, eq=False)
class _Search:
    problem: Problem
    guides: Sequence[Guide]
    timers: Timers
    width: int

    def extend(self, step: int, beam: _Beam) -> tuple[_Beam, _Step]:
        problem, timers = self.problem, self.timers
        beam = beam._replace(fleet=timers.dawn(step, beam.fleet))
        parents, options = np.nonzero(timers.reachable(step, beam.fleet))
        if not len(parents):
            raise NoScheduleError
        if problem.sketch and len(parents) > (trials := int(_TRIALS * self.width)):
            rough = beam._replace(volumes=problem.sketch.places(step, beam.volumes))
            moves = self._moves(self.guides[0].problem, step, rough, parents, options)
            hopeful = _varied(moves.order, moves.kinds, trials)
            parents, options = parents[hopeful], options[hopeful]
        moves = self._moves(problem, step, beam, parents, options)

        order = _varied(moves.order, moves.kinds, _SHORTLIST * self.width)
        after = timers.switched(step, beam.fleet.rows(parents[order]), options[order])
        fine = [max(_FINE, _FINE_PER_STATE * self.width)] * len(problem.knots)
        cells = _cells(problem.knots, moves.outcome.volumes[order], fine) * 64 + moves.made[order]
        same = cells * 4096 + options[order] + 1j * timers.signature(step, after)
        distinct = np.sort(np.unique(same, return_index=True)[1])
        places = _varied(distinct, moves.kinds[order], self.width)
        kept, after = order[places], after.rows(places)

        outcome = Outcome(*(array[kept] for array in moves.outcome))
        cost, broken, peak = moves.cost[kept], moves.broken[kept], moves.peak[kept]
        beam = _Beam(cost, broken, outcome.volumes, outcome.flows, peak, moves.made[kept], after)
        return beam, _Step(parents[kept], options[kept], after.on, outcome)

    def _moves(
        self, problem: Problem, step: int, beam: _Beam, parents: Whole, options: Whole
    ) -> _Moves:
        """On the plant of the problem, or on that of the guide."""
        outcome = problem.plant.advance(step, beam.volumes[parents], options)
        charge = costs.charge(problem, step, outcome)
        made = beam.made[parents] | costs.visited(problem, step, outcome.volumes)
        peak = np.maximum(beam.peak[parents], outcome.power)
        cost = beam.cost[parents] + charge.cost + costs.overdue(problem, step)[made]
        cost += self.timers.start_costs(beam.fleet)[parents, options]
        cost += costs.jumps(problem, step, beam.flows[parents], outcome.flows)
        cost += exposure(problem, step, beam.fleet, parents, options, outcome.volumes)
        broken = beam.broken[parents] + charge.broken

        places, sketched = outcome.volumes, problem.plant is problem.sketch
        if problem.sketch and not sketched:
            places = problem.sketch.places(step + 1, places)
        if problem.peak:
            cost += problem.peak.price * (peak - beam.peak[parents])

        def ordered(estimate: Callable[..., Floats]) -> Whole:
            score = np.full(len(cost), np.inf)
            for guide in self.guides:
                left = guide.rations.left(step, beam.fleet, parents, options)
                to_go = estimate(guide, step + 1, places, options, made, left)
                if problem.peak and step + 1 < len(problem.durations):
                    to_go += problem.peak.price * np.maximum(guide.ceiling - peak, 0.0)
                score = np.minimum(score, to_go)
            # A sketch is not sure enough of a breach to rule a move out.
            return np.lexsort((score + cost, (beam.broken[parents] if sketched else broken) > 0))

        order = ordered(Guide.to_go)
        if self.width >= _WIDE:
            # The guide smears a limit's price over a cell, which hides moves that just keep it.
            ranks = np.minimum(np.argsort(order), _DOUBT * np.argsort(ordered(Guide.at_best)) + 0.5)
            order = np.argsort(ranks, kind="stable")
        knots = self.guides[0].problem.knots
        coarse = [max(_COARSE, self.width // 3), *(1 + len(axis) // 4 for axis in knots[1:])]
        kinds = _cells(knots, places, coarse) * 64 + made
        if self.timers.limited:
            used = beam.fleet.used.sum(axis=1)[parents]
            kinds = (kinds * len(problem.counts) + options) * 64 + used
        return _Moves(outcome, cost, broken, peak, made, order, kinds)


def _cells(axes: Sequence[Floats], places: Floats, counts: Sequence[int]) -> Whole:
    cells = np.zeros(len(places), np.int64)
    for index, (knots, count) in enumerate(zip(axes, counts, strict=True)):
        place = np.interp(places[:, index], knots, np.linspace(0, count - 1, len(knots)))
        cells = (cells * count + place.astype(np.int64)) % 1_000_000_007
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
