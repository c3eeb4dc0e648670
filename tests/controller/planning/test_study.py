"""`plan STATION`, with each schedule replayed on the whole twin and not on the planner's table."""

import csv
import json
from itertools import pairwise

import pytest

from controller.planning.outside import Outside
from controller.review.plan import plan_findings
from controller.station.load import load_station
from tests.support.offline import pumphouse
from tests.support.rig import MIDNIGHT, example, written
from twin.hydraulics.gauges import gauges
from twin.hydraulics.stepper import Stepper

HOUR = 3600.0


def reservoir(group=None, **plan):
    document = example("reservoir") | {"timezone": "Europe/Helsinki"}
    document["plan"] = {"step": "1 h", "horizon": "24 h", "groups": {"fill": group or {}}} | plan
    return document


@pytest.fixture
def plan(tmp_path):
    def run(document, *flags, status=0):
        path = written(document, tmp_path)
        done = pumphouse("plan", path, "--start", "2025-06-16", "--json", *flags)
        assert done.status == status, done.err
        result = json.loads(done.out) if done.out else None
        return result, result and replay(load_station(path), result), done.err

    return run


def replay(station, result):
    """Each signal's value every five minutes, and `power`."""
    stepper = Stepper(station.network)
    read, rows = gauges(stepper.solver, stepper.volumes), []
    for step, speeds in enumerate(zip(*result["schedule"].values(), strict=True)):
        for part in range(round(result["step"] / 300)):
            stepper.solver.set_time(MIDNIGHT + step * result["step"] + 300 * part)
            stepper.advance(dict(zip(result["schedule"], speeds, strict=True)), 300)
            rows.append({signal: gauge() for signal, gauge in read.items()})
            rows[-1]["power"] = sum(rows[-1][f"{name}.power"] for name in result["schedule"])
    return {signal: [row[signal] for row in rows] for signal in rows[0]}


def test_the_schedule_does_on_the_twin_what_it_says(plan, tmp_path):
    table = tmp_path / "plan.csv"
    flags = "--max-starts", "1", "--min-pressure", "town=43m", "--out", table
    result, real, _ = plan(reservoir(), *flags)
    prices = [0.12] * 6 + [0.22] * 11 + [0.38] * 3 + [0.22] * 2 + [0.12] * 2
    cost = sum(watts / 12_000 * prices[row // 12] for row, watts in enumerate(real["power"]))
    assert result["cost"] == pytest.approx(cost, rel=0.005)
    assert result["levels"]["hilltop"][1:] == pytest.approx(real["hilltop.level"][11::12], abs=0.03)
    assert real["hilltop.level"][-1] > 2.97
    assert min(real["town.pressure"]) > 42.95 * 9790
    assert max(result["starts"].values()) == 1
    rows = list(csv.DictReader(table.open(encoding="utf-8-sig")))
    assert rows[18]["time"] == "2025-06-16T18:00:00+03:00"
    assert float(rows[18]["plan.price (EUR/kWh)"]) == pytest.approx(0.38)


def test_a_demand_charge_and_a_power_cap_flatten_it(plan):
    free = max(plan(reservoir())[1]["power"])
    capped = max(plan(reservoir(max_power="70 kW"))[1]["power"])
    document = reservoir()
    document["tariff"]["demand_charge"] = "30 EUR/kW/month"
    result, real, _ = plan(document)
    assert max(real["power"]) < 55e3 < capped <= 70e3 < free
    assert result["demand_cost"] == pytest.approx(max(real["power"]) / 1000 * 30 / 15, rel=0.03)


def test_it_pumps_flat_out_while_the_price_is_negative(plan, tmp_path):
    prices = tmp_path / "prices.csv"
    rows = (f"2025-06-16T{h:02}:00+03:00,{-40 if 12 <= h < 15 else 90}\n" for h in range(24))
    prices.write_text("time,price (EUR/MWh)\n" + "".join(rows))
    result, _, _ = plan(reservoir(), "--prices", prices)
    for hour in 12, 13, 14:
        assert sorted(speeds[hour] for speeds in result["schedule"].values()) == [0, 1, 1]


def test_outflow_changes_no_faster_than_asked(plan):
    result, _, _ = plan(reservoir({"max_flow_change": "160 m3/h", "smoothing": "10 min"}))
    flows = result["flows"]["fill"]
    assert max(abs(b - a) for a, b in pairwise(flows)) <= 160 / HOUR
    assert max(flows) > 300 / HOUR


def test_two_groups_in_a_chain_are_planned_together(plan):
    document = reservoir()
    del document["devices"]
    plant = document["plant"]
    plant["tanks"]["clearwell"] = {"elevation": "100 m", "diameter": "20 m", "height": "4 m"}
    plant["tanks"]["clearwell"] |= {"min_level": "0.5 m", "level": "2 m"}
    plant["reservoirs"] = {"river": {"head": "35 m"}}
    plant["pumps"] = {name: pump | {"from": "clearwell"} for name, pump in plant["pumps"].items()}
    for name in "R1", "R2":
        plant["pumps"][name] = {"model": "end-suction-125", "from": "river", "to": "clearwell"}
    document["control"]["raw"] = {"machines": ["R1", "R2"], "hold": "clearwell.level", "at": "2 m"}
    del document["plan"]["groups"]
    result, real, _ = plan(document)
    assert 0.5 < min(real["clearwell.level"]) < max(real["clearwell.level"]) < 4
    assert real["clearwell.level"][-1] > 1.9
    assert real["hilltop.level"][-1] > 2.95
    assert not any(speeds[18] for speeds in result["schedule"].values())


def test_an_infeasible_plan_names_the_limit(plan, tmp_path):
    document = reservoir({"max_flow": "60 m3/h"})
    result, _, said = plan(document, status=1)
    assert not result["feasible"]
    assert said.startswith("No plan can keep to ")
    (finding,) = plan_findings(load_station(written(document, tmp_path)))
    assert "so ordinary regulation would be in charge" in finding.text


@pytest.mark.parametrize(
    ("document", "flags", "words"),
    [
        (example(), [], "supply: it holds header.pressure, and not a level"),
        (reservoir(), ["--min-pressure", "twon=3bar"], 'Did you mean "town"?'),
        (reservoir(), ["--min-pressure", "town=3kg"], "--min-pressure"),
        (example() | {"plan": True}, [], "plan: no group holds the level of a tank"),
        (reservoir(step="7 min"), [], "plan.step: an hour must be a whole number of steps"),
        (reservoir({"design_storm": {"volume": "9 m3"}}), [], "nothing in a tank that is filled"),
        (reservoir({"design_peak": {"flow": "9 l/s"}}), [], "either `volume`, or `flow` and"),
        (reservoir({"end_level": "5.9 m"}), [], "end_level: the plan keeps the tank from 1 m"),
        (reservoir({"turnover": "85 %"}), [], "turnover: the tank's limits leave less"),
    ],
)
def test_bad_input_is_refused(plan, document, flags, words):
    assert words in plan(document, *flags, status=2)[2]


def test_the_outside_series_is_read_again_when_it_changes(tmp_path):
    station = load_station(written(reservoir(outside={"file": "rain.csv"}), tmp_path))
    outside, file = Outside(station.plan.outside, station.timezone), tmp_path / "rain.csv"
    assert outside.record(MIDNIGHT) is None
    assert "rain.csv" in outside.problem
    file.write_text("time;rain (mm)\n16.06.2025 00:00;0,5\n16.06.2025 01:00;2\n16.06.2025 02:00;0")
    assert outside.record(MIDNIGHT).values == [0.5, 2, 0]
    assert (outside.record(MIDNIGHT).start, outside.problem) == (MIDNIGHT, "")
    file.write_text("time;rain (mm)\n")
    assert outside.record(MIDNIGHT).values == [0.5, 2, 0]
    assert outside.problem
