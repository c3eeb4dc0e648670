"""A reservoir that is filled by a plan, on a plant that is worn and noisy."""

import csv
from datetime import UTC, datetime

import pytest

from controller.logic.memory import Memory, recall, remember
from controller.logic.plan.answer import Failure
from controller.logic.plan.loads import LoadBook
from controller.signals import Moment
from controller.station.model import Bill
from tests.support.rig import MIDNIGHT, Rig, example

HOUR = 3600.0


def reservoir(group=None, **plan):
    """On a coarse cycle and hourly steps, so that days pass quickly. The rig starts at midnight."""
    document = example("reservoir") | {"cycle": "60 s", "timezone": "Europe/Helsinki"}
    document["devices"]["plc"]["heartbeat"]["timeout"] = "5 min"
    document["control"]["fill"] |= {"start_timeout": "3 min", "learn": False}
    document["plan"] = {"step": "1 h", "horizon": "24 h", "groups": {"fill": group or {}}} | plan
    return document


def on_plan(rig):
    return rig.state.planning.plan is not None


def last_word(rig):
    return rig.said("plan")[-1]


def bill_for(rig, hours):
    bill, levels = Bill(rig.station.tariff), []
    for _ in range(hours * 60):
        levels += rig.trace("hilltop.level", "1 min")
        bill.add(rig.plant.utc - 60, 60, 60 * sum(rig[f"P{n}.power"] for n in (1, 2, 3)))
    return bill, levels


def test_a_day_on_plan_is_cheaper_and_keeps_every_aim(tmp_path):
    aims = {"turnover": "30 %", "max_starts_per_day": 1, "min_level": "2 m", "max_flow": "380 m3/h"}
    planned, plain = Rig(reservoir(aims), tmp_path), Rig(reservoir(aims), tmp_path, "conventional")
    (bill, levels), (plain_bill, _) = bill_for(planned, 24), bill_for(plain, 24)

    def price_of_water(rig, bill):
        return bill.energy_cost / rig.plant.stepper.ledger.supplied

    assert price_of_water(planned, bill) < 0.85 * price_of_water(plain, plain_bill)
    assert min(levels) > 2
    assert max(levels) - min(levels) > 0.3 * 5.8
    assert max(planned.audit.starts.values()) == 1
    assert planned.audit.violations == plain.audit.violations == []
    assert planned.said("plan") == ["The plan is in charge."]
    assert "power costs 0.12 EUR/kWh now, and 0.12 to 0.38 ahead" in planned.said("start")[0]
    assert plain.state.planning is None


def test_changing_future_demand_changes_no_earlier_decision(tmp_path):
    def run(later):
        with (tmp_path / "town.csv").open("w", newline="") as file:
            rows = [
                (datetime.fromtimestamp(MIDNIGHT + hour * HOUR, UTC).isoformat(), flow)
                for hour in range(48)
                for flow in [100 + 20 * hour if hour < 4 else later]
            ]
            csv.writer(file).writerows([("time", "flow (m3/h)"), *rows])
        document = reservoir()
        document["series"] = {"town": {"file": "town.csv"}}
        document["plant"]["tanks"]["hilltop"]["demand"] = {"series": "town"}
        document["plant"]["junctions"]["town"] = {"elevation": "112 m"}
        rig, plans = Rig(document, tmp_path), []
        for _ in range(6):
            rig.run_for("1 h")
            plans.append(rig.state.planning.latest)
        return plans, [event for event in rig.events if event.time <= MIDNIGHT + 4 * HOUR]

    (dry, dry_events), (wet, wet_events) = run(30), run(400)
    assert dry_events == wet_events
    assert [plan.speeds for plan in dry[:4]] == [plan.speeds for plan in wet[:4]]
    assert dry[3].loads["hilltop"].mean == pytest.approx(wet[3].loads["hilltop"].mean)
    assert dry[5].speeds != wet[5].speeds


def test_an_infeasible_plan_names_its_limit_and_leaves_regulation_in_charge(tmp_path):
    rig = Rig(reservoir(min_pressure={"town": "6 bar"}), tmp_path)
    rig.run_for("5 min")
    assert not on_plan(rig)
    assert rig.state.planning.broken
    assert last_word(rig).startswith(
        "Ordinary regulation is in charge, and not the plan: no plan can keep to at least 6 bar at "
        "town"
    )
    rig.demand("1500 m3/h")
    rig.run_for("2 h")
    assert len(rig.running) == 2
    assert "hilltop.level is" in rig.said("start")[0]
    assert len(rig.said("plan")) == 1


def test_a_late_plan_leaves_regulation_in_charge_until_one_comes(tmp_path):
    rig = Rig(reservoir(), tmp_path)
    rig.run_for("30 min")
    planner, rig.loop.planner = rig.loop.planner, None
    rig.run_for("40 min")
    assert not on_plan(rig)
    assert "the planner has not answered in" in last_word(rig)
    rig.loop.planner = planner
    rig.run_for("3 min")
    assert on_plan(rig)
    assert last_word(rig) == "The plan is in charge."


def test_a_failed_planner_is_asked_again(tmp_path):
    rig = Rig(reservoir(), tmp_path)
    rig.run_for("1 min")
    rig.state.planning.answer = Failure("its process was ended by signal 9")
    rig.run_for("5 min")
    assert rig.said("plan") == [
        "Ordinary regulation is in charge, and not the plan: the planner has failed: its process "
        "was ended by signal 9.",
        "The plan is in charge.",
    ]


def test_a_standby_takes_a_planned_pumps_place_at_once(tmp_path):
    rig = Rig(reservoir(), tmp_path)
    rig.run_for("4 h")
    first, second = rig.running
    rig.trip(first)
    rig.run_for("6 min")
    assert len(rig.running) == 2
    assert first not in rig.running
    assert second in rig.running
    assert first not in rig.state.planning.plan.kinds
    assert len(rig.said("plan")) == 1


def test_an_operators_setpoint_and_a_dead_gauge_come_before_the_plan(tmp_path):
    rig = Rig(reservoir(), tmp_path)
    rig.run_for("10 min")
    rig.order("setpoint", "fill", 2.5)
    rig.run_for("2 min")
    assert "an operator has moved the setpoint of fill from 3.5 m" in last_word(rig)
    rig.order("setpoint", "fill", 3.5)
    rig.run_for("3 min")
    assert on_plan(rig)
    rig.stick("hilltop.level")
    rig.run_for("2 min")
    assert not on_plan(rig)
    assert "hilltop.level is bad" in last_word(rig)


def test_the_reserve_carries_the_design_peak_from_the_lowest_planned_level(tmp_path):
    peak = {"flow": "900 m3/h", "lasts": "2 h"}
    document = reservoir({"design_peak": peak, "end_level": "1.5 m"})
    document["plant"]["tanks"]["hilltop"]["level"] = "4.2 m"
    document["tariff"]["periods"] = [{"hours": "00:00-09:00", "price": "0.9 EUR/kWh"}]
    rig = Rig(document, tmp_path)
    rig.run_for("8 h")  # as low as the dear hours take it
    assert rig["hilltop.level"] < 3.8
    rig.demand(900 / HOUR / 1.35)
    assert 1.0 < min(rig.trace("hilltop.level", "2 h")) < 2.4


def test_caps_hold_under_regulation_until_the_tank_is_about_to_run_dry(tmp_path):
    document = reservoir({"max_flow": "300 m3/h"}, max_power="70 kW")
    del document["plant"]["junctions"]["town"]["pattern"], document["patterns"]
    rig = Rig(document, tmp_path, "conventional")
    rig.demand("520 m3/h")
    while rig["hilltop.level"] > 1.15:
        assert rig["main.flow"] <= 300 / HOUR
        assert sum(rig[f"P{n}.power"] for n in (1, 2, 3)) <= 70e3
        rig.run_for("1 min")
    assert rig["main.flow"] > 240 / HOUR
    rig.run_for("20 min")
    assert rig["main.flow"] > 350 / HOUR
    assert rig.said("cap")[0].startswith("fill may pass its caps")


def test_the_history_of_the_load_is_right_and_outlasts_a_restart(tmp_path):
    rig = Rig(reservoir(), tmp_path)
    rig.run_for("245 min")
    now = Moment(rig.loop.time, rig.plant.utc)
    kept = Memory.model_validate_json(remember(rig.state, Memory(), now).model_dump_json())
    for step, count in ("1 h", 4), ("30 min", 8):
        fresh = Rig(reservoir(step=step), tmp_path)
        recall(fresh.state, kept, now)
        history = fresh.state.planning.books["hilltop"].now().history
        assert (history.start, len(history.values)) == (MIDNIGHT, count)
        assert history.values[-1] * HOUR == pytest.approx(170 * 0.35, abs=15)


def test_a_level_that_is_out_of_range_as_planned_is_left_to_the_plan(tmp_path):
    document = reservoir({"max_level": "4 m"})
    document["plant"]["tanks"]["hilltop"]["level"] = "4.6 m"
    document["plant"]["pumps"]["P1"]["drive"]["min"] = "30 Hz"
    document["control"]["fill"]["min_running"] = 1
    rig = Rig(document, tmp_path)
    rig.run_for("10 min")
    assert min(rig.trace("main.flow", "1 h")) > 50 / HOUR


def test_a_pump_that_cannot_be_seen_is_not_joined_by_one_too_many(tmp_path):
    rig = Rig(reservoir(), tmp_path)
    rig.run_for("4 h")
    running = rig.running
    for quantity in "running", "frequency", "power":
        rig.stick(f"{running[0]}.{quantity}")
    for _ in range(5):
        rig.run_for("1 min")
        assert len(rig.running) <= len(running) == 2


def test_a_cap_takes_a_drive_under_its_skip_band(tmp_path):
    document = reservoir({"max_flow": "205 m3/h"})
    document["plant"]["tanks"]["hilltop"]["level"] = "2 m"
    document["plant"]["pumps"]["P1"]["drive"]["skip"] = [["45 Hz", "49 Hz"]]
    document["control"]["fill"]["max_running"] = 1
    rig = Rig(document, tmp_path, "conventional")
    assert 100 / HOUR < max(rig.trace("main.flow", "30 min")) < 205 / HOUR


def test_a_wrong_clock_for_a_while_costs_no_history():
    book = LoadBook(step=HOUR, side=1)
    for minute in range(600):
        wrong = 300 <= minute < 330
        book.add(60.0 * minute + MIDNIGHT * (not wrong), 60.0, 1000.0 - 0.6 * minute, 0.0)
    assert list(book.values)[:5] == pytest.approx([0.01] * 5)
    assert len(book.values) == 9


def test_a_well_is_drawn_down_and_not_emptied(tmp_path):
    """Its inflow falls away in the morning, with no history or pattern to foretell that."""
    flows = [30, 30, 28, 24, 16, 10, 8, 8, 10, 20] + [30] * 14
    rows = (f"2025-06-16T{hour:02}:00+03:00,{flow}\n" for hour, flow in enumerate(flows))
    (tmp_path / "sewer.csv").write_text("time,flow (l/s)\n" + "".join(rows))
    document = example("lift-station") | {"cycle": "60 s", "timezone": "Europe/Helsinki"}
    del document["devices"], document["patterns"]
    document["series"] = {"sewer": {"file": "sewer.csv"}}
    document["plant"]["tanks"]["wet-well"] |= {"diameter": "20 m", "inflow": {"series": "sewer"}}
    document["control"]["lift"] |= {"min_run": "3 h", "start_timeout": "3 min", "learn": False}
    document["tariff"]["periods"] = [{"hours": "07:00-24:00", "price": "0.9 GBP/kWh"}]
    groups = {"lift": {"draw_down": {"below": "0.9 m"}}}
    document["plan"] = {"step": "1 h", "horizon": "24 h", "groups": groups}
    rig = Rig(document, tmp_path)
    assert 0.6 < min(rig.trace("wet-well.level", "10 h")) < 0.9
    assert rig.said("halt") == rig.audit.violations == []
