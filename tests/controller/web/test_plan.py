"""The plan as the API and the history's signals give it."""

from itertools import pairwise

import numpy as np
import pytest

from controller.logic.plan.answer import Failure
from controller.signals import Quality
from controller.web.plan_view import plan
from controller.web.snapshot import Board
from controller.web.station_view import StationView
from tests.support.books import Books
from tests.support.grafana_stations import PUMPS, WELL, planned
from tests.support.rig import booster

LEVEL = f"{WELL}.level"


def test_a_plan_in_charge_adds_up_and_takes_the_place_of_the_setpoint(rig, tmp_path):
    books = Books(rig(planned(tmp_path)))
    assert plan(books.run_for("30 s").board()).status == "waiting"
    board = books.run_for("20 min").board()
    found, detail = plan(board), StationView(board).detail()
    steps, group = found.schedule, detail.groups["fill"]
    assert (found.status, found.why_not, detail.plan.start) == ("in_charge", None, steps.edges[0])
    assert steps.edges[0].isoformat() == "2025-06-16T00:00:30+03:00"
    assert [3.6e6 * price for price in steps.price[6:9]] == pytest.approx([0.16, 0.17, 0.3])
    assert steps.price_guessed == [False] * 8 + [True] * 17
    lengths = np.array([(b - a).total_seconds() for a, b in pairwise(steps.edges)])
    paid = lengths * steps.power * steps.price
    assert (steps.cost, steps.currency) == (pytest.approx(sum(paid)), "EUR")
    load, tank, fill = steps.loads[WELL], steps.tanks[WELL], steps.groups["fill"]
    assert (load.kind, load.groups, fill.tank) == ("demand", ["fill"], WELL)
    net = lengths * np.subtract(fill.flow, load.mean) / (np.pi * 14**2)
    assert np.diff(tank.level) == pytest.approx(net, abs=0.005)
    first = {name: fill.machines[name][0] for name in PUMPS}
    assert {n: detail.machines[n].frequency for n in PUMPS} == pytest.approx(first, abs=0.2)

    signals = detail.signals
    assert signals["fill.on_plan"].value == 1
    assert signals["fill.planned_flow"].value == fill.flow[0]
    assert signals[f"{WELL}.planned_level"].value == group.planned_level
    began = board.station.network.tanks[WELL].initial_level
    assert group.planned_level == pytest.approx(began + net[0] / 3, abs=0.02)
    assert 1 < group.band.low < tank.range.low < 2 < 5 < tank.range.high < group.band.high
    board.failure = "It has crashed"
    assert (plan(board).status, plan(board).why_not) == ("suspended", "the cycle has failed")


def test_while_watching_it_is_advice_and_with_no_tariff_it_claims_no_cost(rig, tmp_path):
    document = planned(tmp_path)
    del document["tariff"]
    board = Books(rig(document, "conventional"), watching=True)
    board.rig.loop.planner = rig(document).loop.planner
    board = board.run_for("2 min").board()
    found, detail = plan(board), StationView(board).detail()
    assert (found.status, found.schedule.price, found.schedule.cost) == ("advice", None, None)
    assert (detail.signals["fill.on_plan"].value, detail.groups["fill"].planned_level) == (0, None)
    band = detail.signals[LEVEL].band
    assert (band.low + band.high) / 2 == pytest.approx(3.5)


def test_it_says_why_no_plan_is_in_charge(rig, tmp_path):
    books = Books(rig(planned(tmp_path, max_power="5 kW")))
    books.run_for("30 s")
    planning = books.state.planning
    answer, planning.answer = planning.answer, Failure("it ran out of memory")
    found = plan(books.run_for("30 s").board())
    assert (found.status, found.schedule) == ("failed", None)
    assert found.why_not.endswith("it ran out of memory")

    found = plan(books.run_for("2 min").board())
    assert (found.status, bool(answer.obstacle)) == ("infeasible", True)
    assert found.schedule.obstacle in found.why_not
    assert books.image["fill.on_plan"].value == 0
    assert books.image[f"{WELL}.planned_level"].quality is Quality.BAD

    books.rig.order("setpoint", "fill", "3.6 m")
    found = plan(books.run_for("30 s").board())
    assert (found.status, found.schedule) == ("suspended", None)
    assert "an operator" in found.why_not


def test_a_station_without_a_plan_has_none_of_it(rig):
    books = Books(rig(booster())).run_for("3 s")
    for board in books.board(), Board("hilltop", books.rig.station, False, 1.0):
        found = plan(board)
        assert (found.status, found.schedule, StationView(board).summary().plan) == (None,) * 3
    assert not [signal for signal in books.image if "plan" in signal]
