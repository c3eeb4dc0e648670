"""`pumphouse report` under prices that vary, on a steady 10 kW."""

import pytest

from tests.support.recording import Site, utc

HOUR, DAY, KWH = 3600, 86_400, 3.6e6
JUNE_16 = utc("2025-06-16T00:00+03:00")


def recorded(folder, signals, **tariff):
    site = Site(folder, cycle="300 s", tariff={"price": "0.2 EUR/kWh"} | tariff)
    site.record(
        JUNE_16 - 300, 2 * DAY, lambda t: {"P1.energy": 1e4 * t, "P1.power": 1e4} | signals(t - 300)
    )
    return site


def test_the_past_costs_what_it_did_then_whatever_the_file_says_now(tmp_path):
    site = recorded(tmp_path, lambda t: {"service.price": (-0.1 if t < 6 * HOUR else 0.3) / KWH})
    report = site.report("--day", "2025-06-16")
    assert report["cost"] == report["total_cost"] == pytest.approx(10 * (18 * 0.3 - 6 * 0.1))
    assert (report["rows"][0]["cost"], report["price_per_kwh"]) == pytest.approx((-1, 0.2))
    assert (report["price_varied"], report["demand_cost"]) == (True, None)


def test_a_price_that_came_late_takes_the_place_of_its_fallback(tmp_path):
    (tmp_path / "p.csv").write_text("time,price (EUR/MWh)\n2025-06-16 00:00,50\n")

    def signals(t):
        return {"service.price": 0.1 / KWH, "service.price_guessed": t < 2 * HOUR}

    report = recorded(tmp_path, signals, day_ahead="p.csv").report("--day", "2025-06-16")
    assert [row["cost"] for row in report["rows"][:3]] == pytest.approx([0.5, 1, 1])
    assert [row["estimated"] for row in report["rows"][:3]] == [[], ["cost"], []]
    assert any("price is missing for 4.2 %" in note for note in report["notes"])


def test_a_day_bears_its_share_of_the_charge_on_the_months_peak(tmp_path):
    def signals(t):
        return {"service.billed_peak": 10e3 if t < DAY else 45e3}

    site = recorded(tmp_path, signals, demand_charge="12 EUR/kW")
    report = site.report("--day", "2025-06-16")
    assert (report["billed_peak"], report["demand_cost"]) == pytest.approx((45e3, 12 * 45 / 30))
    assert report["total_cost"] == pytest.approx(48 + 18)
    assert "66.00 EUR" in site.run("report", "--day", "2025-06-16").out


def test_a_history_without_prices_is_priced_by_the_present_tariff(tmp_path):
    night = {"hours": "22:00-06:00", "price": "0.05 EUR/kWh"}
    site = recorded(tmp_path, lambda t: {}, periods=[night], demand_charge="12 EUR/kW")
    report = site.report("--month", "2025-06")
    assert report["rows"][15]["cost"] == pytest.approx(10 * (8 * 0.05 + 16 * 0.2))
    assert report["demand_cost"] == pytest.approx(120)
    assert any("present tariff" in note for note in report["notes"])
