"""Prices by the clock, the fallback and the bill, against sums done by hand or minute by minute."""

import pickle
import random
from dataclasses import replace
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from controller.errors import InputError
from controller.station.load import load_station
from controller.station.market import Market, PriceSeries
from controller.station.model import Bill, Tariff
from tests.support.rig import example, written

KWH, HOUR, DAY = 3.6e6, 3600, 86_400
HELSINKI = ZoneInfo("Europe/Helsinki")


def at(text):
    return datetime.fromisoformat(text).replace(tzinfo=HELSINKI).timestamp()


@pytest.fixture
def tariff(tmp_path):
    def load(**keys):
        document = example() | {"tariff": {"price": "0.2 EUR/kWh"} | keys}
        return load_station(written(document, tmp_path)).tariff

    return load


def hourly(start, *per_kwh, **market):
    rows = [(start + n * HOUR, start + (n + 1) * HOUR, p / KWH) for n, p in enumerate(per_kwh)]
    prices = PriceSeries.of(rows)
    return Tariff(0.2 / KWH, "EUR", zone=HELSINKI, market=Market(prices=prices, **market))


def test_periods_go_by_the_local_day_on_which_they_begin(tariff):
    periods = [
        {"hours": "16:30-19:00", "days": "weekdays", "season": "Nov-15 Mar", "price": "45 ct/kWh"},
        {"hours": "10pm to 6am", "days": ["Fri", "Sat"], "price": "-10 EUR/MWh"},
        {"days": "Sun", "price": "\u20ac0.1/kWh"},
    ]
    found = tariff(periods=periods, holidays=["25 Dec", "2025-01-06"])
    expected = {
        "2025-01-07 16:29:59": 0.2,
        "2025-01-07 16:30": 0.45,
        "2025-01-07 19:00": 0.2,
        "2025-03-14 17:00": 0.45,
        "2025-03-17 17:00": 0.2,
        "2025-01-10 05:00": 0.2,  # Thursday's night
        "2025-01-10 22:00": -0.01,
        "2025-01-12 05:59": -0.01,  # Saturday's night comes before Sunday
        "2025-01-12 06:00": 0.1,
        "2025-01-06 17:00": 0.1,
        "2025-12-25 17:00": 0.1,
    }
    assert {when: found.at(at(when)).value * KWH for when in expected} == pytest.approx(expected)
    assert found.varies
    assert not tariff().varies
    assert pickle.loads(pickle.dumps(found)) == found


@pytest.mark.parametrize(("day", "night", "hours"), [("03-30", 6.5, 23), ("10-26", 8.5, 25)])
def test_a_night_is_shorter_or_longer_when_the_clocks_change(tariff, day, night, hours):
    found = tariff(periods=[{"hours": "22:00-05:30", "price": "0 EUR/kWh"}])
    start = at(f"2025-{day}")
    (mean,) = found.over([start, start + hours * HOUR])
    assert mean.value * KWH == pytest.approx(0.2 * (hours - night) / hours)


def test_a_market_price_gets_its_factor_and_the_adder_of_the_hour(tariff, tmp_path):
    rows = "time,price (EUR/MWh)\n2025-01-07 06:00,-50\n2025-01-07 07:00,100\n"
    (tmp_path / "p.csv").write_text(rows)
    found = tariff(
        day_ahead={"file": "p.csv", "factor": 1.25, "adder": "2 c/kWh"},
        periods=[{"hours": "07:00-22:00", "adder": "0.05 EUR/kWh", "price": "0.3 EUR/kWh"}],
    )
    prices = [found.at(at(f"2025-01-07 {hour:02}:30")) for hour in (5, 6, 7, 8)]
    assert [p.value * KWH for p in prices] == pytest.approx([0.2, -0.0425, 0.175, 0.3])
    assert [p.guessed for p in prices] == [True, False, False, True]


def test_a_missing_price_is_that_of_the_same_local_hour_for_a_week_and_then_the_fixed_one():
    found = hourly(at("2025-03-28"), *range(100, 124), *range(24))
    for day, price in ("03-30", 8), ("04-05", 8), ("04-06", 0.2), ("03-27", 0.2):
        assert found.at(at(f"2025-{day} 08:10")) == (pytest.approx(price / KWH), True)


def test_nothing_after_the_horizon_shows_through():
    start = at("2025-06-01")
    one, other = (hourly(start, *range(30), *[later] * 40) for later in (5, 500))
    one, other = (each.known_until(start + 30 * HOUR) for each in (one, other))
    edges = [start + n * 900 for n in range(300)]
    assert one.over(edges) == other.over(edges)
    assert one.market_span == (start, start + 30 * HOUR)
    assert one.known_until(start + 99 * HOUR).market_span == one.market_span
    assert one.known_until(start).market_span is None


def test_means_and_bills_equal_a_sum_over_minutes(tariff):
    rng, start = random.Random(1), at("2025-10-24")
    periods = tariff(periods=[{"hours": "03:20-07:10", "price": "1 EUR/kWh"}]).periods
    kept = hourly(start, *(rng.uniform(-1, 1) for _ in range(60))).market.prices
    found = replace(hourly(start), periods=periods)
    found = found.with_market_prices(PriceSeries.of(p for p in kept if rng.random() < 0.6))
    edges = [start + 60 * m for m in sorted(rng.sample(range(6000), 20))]
    bill, cost, guessed = Bill(found), 0.0, 0
    for a, b, mean in zip(edges, edges[1:], found.over(edges), strict=False):
        minutes = [found.at(t + 30) for t in range(int(a), int(b), 60)]
        assert mean.value * KWH == pytest.approx(KWH * sum(p.value for p in minutes) / len(minutes))
        assert mean.guessed == any(p.guessed for p in minutes)
        bill.add(a, b - a, (power := rng.uniform(0, 1e5)) * (b - a))
        cost += sum(60 * power * p.value for p in minutes)
        guessed += sum(60 * p.guessed for p in minutes)
    assert (bill.energy_cost, bill.guessed) == pytest.approx((cost, guessed))


def test_each_billing_month_pays_for_its_own_peak(tariff):
    found = tariff(demand_charge={"price": "12 EUR/kW/month", "window": "30 min", "billing_day": 5})
    turn = at("2025-01-05")
    assert found.billing_period(turn - 1) == (at("2024-12-05"), turn)
    bill = Bill(found)
    bill.add(turn - DAY, DAY - 600, 10e3 * (DAY - 600))
    bill.add(turn - 600, 600, 100e3 * 600)  # a third of a window
    bill.add(turn, 2 * DAY, 20e3 * 2 * DAY)
    assert bill.peak == pytest.approx(40e3)
    assert bill.demand_cost == pytest.approx(12 * (40 * 1 + 20 * 2) / 31)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"periods": [{"hours": "7-25", "price": "1 EUR/kWh"}]}, "not a span of hours"),
        ({"periods": [{"season": "30 Feb-Mar", "price": "1 EUR/kWh"}]}, "not a season"),
        ({"periods": [{"days": "Mo", "price": "1 EUR/kWh"}]}, "names no days"),
        ({"periods": [{"days": "Mon", "price": "1 USD/kWh"}]}, "Use one currency"),
        ({"periods": [{"days": "Mon", "adder": "1 EUR/kWh"}]}, "nothing without `day_ahead`"),
        ({"periods": [{"price": "1 EUR/kWh"}]}, "say when it holds"),
        ({"holidays": ["25 Dec"]}, "does nothing"),
        ({"day_ahead": {"adder": "1 c/kWh"}}, "either `file` or `mqtt`"),
        ({"day_ahead": {"file": "p.csv", "unit": "EUR"}}, "not a unit of price"),
        ({"demand_charge": "12 EUR/kWh"}, "is an energy"),
        ({"demand_charge": {"price": "1 EUR/kW", "window": "7 min"}}, "an hour divides"),
    ],
)
def test_a_tariff_that_makes_no_sense_is_refused_at_its_key(tariff, keys, words):
    with pytest.raises(InputError, match=rf"station.yaml:\d+: tariff.*{words}"):
        tariff(**keys)
