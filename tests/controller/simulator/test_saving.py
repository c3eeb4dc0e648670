import pytest

from controller.simulator.comparison import words
from controller.simulator.comparison.saving import Comparison
from controller.simulator.operation import KWH, Operation
from controller.station.load import load_station
from tests.support import stations
from tests.support.rig import written


@pytest.fixture(scope="module")
def tower(tmp_path_factory):
    return load_station(written(stations.tower(), tmp_path_factory.mktemp("tower")))


def operation(kwh=200, cost=40, volume=1000, by="P1", **more):
    """The town takes 1,000 m3, so what else is pumped ends in the tower."""
    idle = {"P1": 0.0, "P2": 0.0}
    usual = {"demand_cost": 0.0, "peak": 0.0, "starts": 1, "held": {}}
    usual["end_volumes"] = {"tower": volume - 880}
    energies, volumes = idle | {by: kwh * KWH}, idle | {by: volume}
    return Operation(
        energies=energies, volumes=volumes, volume=volume, energy_cost=cost, **usual | more
    )


def test_an_emptier_tower_is_no_saving(tower):
    comparison = Comparison(tower, operation(190, 38, 950, by="P2"), operation())
    assert comparison.saving == pytest.approx((0, 0), abs=1e-6)
    assert (
        "ends with 50 m3 less in tower, so it is charged 10 kWh" in words.explanation(comparison)[0]
    )


@pytest.mark.parametrize(("volume", "kwh", "cost"), [(950, 10, 2), (1050, -9, -0.9)])
def test_water_owed_is_dear_and_water_ahead_is_cheap(tower, volume, kwh, cost):
    run = operation(0.18 * volume, 0.018 * volume, volume)
    summary = Comparison(tower, run, operation()).summary()
    correction = summary["correction"]
    assert (correction["energy_kwh"], correction["cost"]) == pytest.approx((kwh, cost))
    assert summary["estimated_saving"]["cost_share"] == pytest.approx(1 - (run.cost + cost) / 40)


def test_a_cost_below_zero_has_no_share(tower):
    comparison = Comparison(tower, operation(210, -15), operation(200, -10))
    assert comparison.shares == (pytest.approx(-0.05), None)
    assert "cost 5.00 less, and to use 10 kWh (5.0 %) more" in words.verdict(comparison)


@pytest.mark.parametrize(
    ("run", "baseline", "says"),
    [
        (operation(volume=890), operation(), "stored at the end differs by 110 m3"),
        (operation(volume=800, end_volumes={"tower": 120}), operation(), "pumps 800 m3"),
        (operation(shortfall=6), operation(), "6 m3 of demand is not met"),
        (operation(), operation(spill=6), "conventional control, 6 m3 is spilled"),
        (operation(broken={("level", "tower")}), operation(), "keeps: level of tower"),
        (operation(), operation(0, 0, 0), "No water is pumped"),
    ],
)
def test_no_saving_is_stated_between_unequal_runs(tower, run, baseline, says):
    comparison = Comparison(tower, run, baseline)
    assert comparison.summary()["estimated_saving"] is None
    assert says in " ".join(words.explanation(comparison))
    assert words.verdict(comparison).startswith("No saving")


def test_a_rule_that_both_break_does_not_bar_a_saving(tower):
    run, baseline = operation(180, broken={("starts", "P1")}), operation(broken={("starts", "P2")})
    assert Comparison(tower, run, baseline).shares[0] == pytest.approx(0.1)


def test_a_lower_pressure_is_pointed_out(tower):
    run, baseline = (operation(held={"header.pressure": pascals}) for pascals in (4e5, 4.5e5))
    assert "at 4 bar on average" in Comparison(tower, run, baseline).notes[0]
