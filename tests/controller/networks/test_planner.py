"""Plans against every schedule of a small network, and against plain EPANET."""

import itertools

import numpy as np
import pytest

from controller.networks.hydraulics import hydraulics
from controller.networks.model import read_model
from controller.networks.planner import plan_network
from controller.networks.replay import replay
from controller.networks.rewrite import opened_text
from controller.networks.rules import Rules
from controller.networks.tariff import own_tariff
from tests.support.plain_epanet import judge
from tests.support.zones import zones


def model_of(text):
    with opened_text(text) as project:
        return read_model(project, "zones.inp")


def planned(text, tmp_path, starts=None, effort=0.05):
    """A plan whose file keeps the rules in plain EPANET, at the cost that it claims."""
    model = model_of(text)
    run = plan_network(text, model, own_tariff(model), Rules(starts), effort).replay
    (path := tmp_path / "planned.inp").write_text(run.text)
    verdict = judge(path, max_starts=starts)
    assert (run.breaches, verdict.faults) == ([], [])
    assert run.energy_cost == pytest.approx(verdict.cost, abs=0.02)
    return run


@pytest.mark.parametrize("starts", [1, None])
def test_it_finds_the_cheapest_of_all_schedules(tmp_path, starts):
    text = zones(hours=14, step=2, pumps=1)
    (path := tmp_path / "zones.inp").write_text(text)
    every = (judge(path, {"P1a": on}, starts) for on in itertools.product((0, 1), repeat=7))
    least = min(verdict.cost for verdict in every if not verdict.faults)
    assert planned(text, tmp_path, starts).cost == pytest.approx(least, abs=0.01)


def test_us_units_give_the_plan_of_si_units(tmp_path):
    si, us = (planned(zones(step=2, us=us), tmp_path, 2) for us in (False, True))
    assert si.speeds == us.speeds
    assert si.levels["T1"] == pytest.approx(us.levels["T1"], abs=1e-3)


def test_many_pumps_in_series_are_planned_in_blocks(tmp_path):
    run = planned(zones(3, step=2), tmp_path, effort=0.02)
    assert run.cost / run.energy < 0.15  # and the mean price is 0.16


def test_starts_are_limited_in_each_of_two_days(tmp_path):
    run = planned(zones(hours=48, step=2), tmp_path, 1)
    assert {len(speeds) for speeds in run.speeds.values()} == {24}


def test_a_demand_charge_keeps_pumps_from_running_together(tmp_path):
    free = planned(zones(step=2), tmp_path)
    run = planned(zones(step=2, more="[ENERGY]\nDemand Charge 5"), tmp_path)
    assert run.peak < 0.8 * free.peak
    assert run.cost == pytest.approx(run.energy_cost + 5 * run.peak)


def test_negative_prices_are_taken(tmp_path):
    more = "[PATTERNS]\ndip" + " 1" * 5 + " -1" * 2 + " 1" * 5 + "\n[ENERGY]\nGlobal Pattern dip"
    run = planned(zones(step=2, more=more), tmp_path)
    assert [speeds[5:7] for speeds in run.speeds.values()] == [[1, 1], [1, 1]]


def test_a_pump_keeps_the_speed_that_the_file_gives_it(tmp_path):
    run = planned(zones(step=2, pumps=1, more="[STATUS]\nP1a 0.95"), tmp_path)
    assert set(run.speeds["P1a"]) == {0, 0.95}


OTHER_LINKS = """
[JUNCTIONS]
low 0 5
[VALVES]
V town1 low 100 PRV 20
[PIPES]
spill T1 river 3000 60 120 0 Closed
back river low 10 100 120
[CONTROLS]
LINK spill OPEN IF NODE T1 ABOVE 3.2
LINK spill CLOSED IF NODE T1 BELOW 2
LINK V 0.01 AT TIME 3
LINK V CLOSED AT TIME 9
[RULES]
RULE late
IF SYSTEM TIME >= 17
THEN VALVE V SETTING IS 0.02
[CURVES]
bowl 0 0
bowl 2 250
bowl 5 900
[TIMES]
Pattern Start 4:00
"""


def test_steps_solved_apart_match_a_whole_run_with_controls_and_a_volume_curve():
    text = zones(step=2, more=OTHER_LINKS).replace(" 0\n\n[PIPES]", " 0 bowl\n\n[PIPES]", 1)
    text = text.replace("PRV 20", "PRV 0.03")
    model, rows = model_of(text), [[1, 0], [1, 1], [1, 0], [0, 1], [1, 0], [1, 0]] * 2
    speeds = dict(zip(("P1a", "P1b"), zip(*rows, strict=True), strict=True))
    whole = replay(text, model, own_tariff(model), Rules(), speeds)
    with hydraulics(text, model, own_tariff(model), Rules()) as plant:
        states, cost, seen = plant.start[None], 0, set()
        for step, row in enumerate(rows):
            plant.respond(step, np.array([[0.9, 1, 0, 1, 0]]), np.ones((1, 2)))  # leaves no trace
            states, costs, _, _ = plant.respond(step, states, np.array([row], float))
            cost += costs[0]
            seen.add(tuple(states[0, 1:]))
    assert len(seen) > 3
    assert 0.5 + 4.5 * states[0, 0] == pytest.approx(whole.levels["T1"][-1], abs=2e-3)
    assert cost == pytest.approx(whole.cost, rel=1e-3)
