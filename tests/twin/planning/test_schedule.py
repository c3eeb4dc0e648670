"""The search against every schedule of a small problem, judged by code of the test's own."""

import itertools
import random
from dataclasses import replace

import numpy as np
import pytest

from twin.planning.schedule.problem import (
    Bound,
    Commitment,
    Limit,
    NoScheduleError,
    Outcome,
    Peak,
    Problem,
    Smoothing,
    Unit,
    Visit,
)
from twin.planning.schedule.search import cheapest
from twin.planning.schedule.timers import Timers

STEPS, TOP, START = 7, 10.0, 5.0
FLOWS = 1.0, 2.3  # of a small pump and a large one
COUNTS = np.array(list(itertools.product((0, 1), repeat=2)))
LOW, HIGH, END = (Limit(name, True, 300.0) for name in ("low", "high", "end"))


class Tower:
    limits = ()

    def __init__(self, seed):
        draw = random.Random(seed).uniform
        self.prices = [draw(-1, 10) for _ in range(STEPS)]
        self.demands = [draw(0.5, 2.5) for _ in range(STEPS)]

    def advance(self, step, volumes, options):
        flow = COUNTS[options] @ FLOWS * (1 - 0.01 * volumes[:, 0])
        power = COUNTS[options] @ (1.2, 2.4)
        after = volumes + (flow - self.demands[step])[:, None]
        return Outcome(after, power * self.prices[step], power, flow[:, None], after[:, :0])


def problem_of(plant, unit=None, end=START, **more):
    ends = np.array([-np.inf] * (STEPS - 1) + [end])
    return Problem(
        plant=plant,
        durations=np.ones(STEPS),
        units=[Unit(kind=kind, **(unit or {})) for kind in (0, 1)],
        counts=COUNTS,
        volumes=np.array([START]),
        knots=[np.linspace(0, TOP, 21)],
        bounds=[
            Bound(LOW, 0, -1, np.zeros(STEPS)),
            Bound(HIGH, 0, 1, np.full(STEPS, TOP)),
            Bound(END, 0, -1, ends),
        ],
        **more,
    )


def every_schedule(plant):
    """Those within the tank's limits: what runs, volumes, flows, powers and energy's cost."""
    options = np.array(list(itertools.product(range(len(COUNTS)), repeat=STEPS)))
    volumes, outcomes = np.full((len(options), 1), START), []
    for step in range(STEPS):
        outcomes.append(plant.advance(step, volumes, options[:, step]))
        volumes = outcomes[-1].volumes
    volumes, cost, powers, flows, _ = (np.stack(x, axis=1) for x in zip(*outcomes, strict=True))
    volumes = volumes[..., 0]
    sound = (volumes.min(axis=1) >= 0) & (volumes.max(axis=1) <= TOP) & (volumes[:, -1] >= START)
    return [x[sound] for x in (COUNTS[options], volumes, flows[..., 0], powers, cost.sum(axis=1))]


@pytest.mark.parametrize("seed", range(4))
def test_it_finds_the_cheapest_with_one_start_round_a_ring(seed):
    on, _, _, _, cost = every_schedule(plant := Tower(seed))
    once = ((on > np.roll(on, 1, axis=1)).sum(axis=1) <= 1).all(axis=1)
    found = cheapest(problem_of(plant, {"max_starts": 1}, ring=True), width=200)
    assert found.feasible
    assert found.costs.sum() == pytest.approx(cost[once].min())


@pytest.mark.parametrize("seed", range(4))
def test_it_keeps_run_and_rest_times(seed):
    on, _, _, _, cost = every_schedule(plant := Tower(seed))
    switches = np.diff(on, axis=1, prepend=0) != 0
    slow = ~(switches[:, 1:] & switches[:, :-1]).any(axis=(1, 2)) & ~on[:, 0].any(axis=1)
    found = cheapest(problem_of(plant, {"min_run": 2, "min_rest": 2, "held": 1}), width=200)
    assert found.costs.sum() == pytest.approx(cost[slow].min())


@pytest.mark.parametrize("seed", range(4))
def test_it_weighs_a_peak_and_changes_of_flow_and_makes_its_visit(seed):
    _, volumes, flows, powers, cost = every_schedule(plant := Tower(seed))
    total = cost + 6 * powers.max(axis=1) + 0.5 * np.abs(np.diff(flows, prepend=0)).sum(axis=1)
    found = cheapest(
        problem_of(
            plant,
            peak=Peak(6.0, 0.0),
            smoothing=[Smoothing(0, 0.0, 0.5, Limit("jump", False, 0.0), np.full(STEPS, np.inf))],
            visits=[Visit(Limit("dip", False, 300.0), 0, -1, 4.0, 0, 4, 4, 0.0)],
        ),
        width=200,
    )
    jumps = np.abs(np.diff(found.flows[:, 0], prepend=0)).sum()
    ours = found.costs.sum() + 6 * found.powers.max() + 0.5 * jumps
    assert not found.breaches
    assert ours == pytest.approx(total[volumes[:, :5].min(axis=1) <= 4].min(), rel=0.01)


def test_it_names_the_limit_in_the_way():
    plant = Tower(0)
    plant.demands = [3.0] * STEPS
    found = cheapest(problem_of(plant, end=9.0))
    assert not found.feasible
    assert [(breach.limit, breach.step) for breach in found.breaches] == [(END, STEPS - 1)]
    assert found.on.all()


def test_timers_that_leave_no_option_are_reported():
    problem = problem_of(Tower(0), {"on": True, "held": 3})
    with pytest.raises(NoScheduleError):
        cheapest(Problem(**{**vars(problem), "counts": COUNTS[:2]}))


def test_equal_machines_share_out_any_counts_that_one_start_each_can_give():
    """Each of the three runs once round a ring, or not at all, or throughout."""
    steps, counts = 5, np.arange(4)[:, None]
    rows = np.array(list(itertools.product((0, 1), repeat=steps)))
    once = rows[(rows > np.roll(rows, 1, axis=1)).sum(axis=1) <= 1]
    possible = {tuple(sum(three)) for three in itertools.combinations_with_replacement(once, 3)}
    problem = problem_of(Tower(0), ring=True)
    units = [Unit(kind=0, max_starts=1)] * 3
    timers = Timers(replace(problem, units=units, counts=counts, durations=np.ones(steps)))
    fleet, paths = timers.first(), [()]
    for step in range(steps):
        states, options = np.nonzero(timers.reachable(step, fleet))
        fleet = timers.switched(step, fleet.rows(states), options)
        paths = [(*paths[state], option) for state, option in zip(states, options, strict=True)]
    assert set(paths) == possible


def test_a_run_that_cannot_be_ended_begins_only_where_a_lower_load_would_leave_room():
    plant = Tower(0)
    plant.prices, plant.demands = [1.0] * 3 + [9.0] * 4, [1.2] * STEPS
    no_load = Commitment(100.0, 0, 1, TOP, np.array(FLOWS), np.zeros(STEPS))

    def worst(**more):
        """The volume after the first step's machines had run their time against no load."""
        found = cheapest(problem_of(plant, {"min_run": 3}, **more), width=200)
        return found.volumes[0, 0] + 2 * found.on[0] @ FLOWS

    assert worst(commitments=[no_load]) <= TOP < worst()
