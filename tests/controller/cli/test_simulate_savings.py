import csv
import json
import re

import pytest

from tests.support import stations
from tests.support.offline import pumphouse
from tests.support.rig import written

NIGHT = {"price": "0.3 EUR/kWh", "periods": [{"hours": "22:00-06:00", "price": "0.1 EUR/kWh"}]}


def simulate(folder, document, *options):
    return pumphouse("simulate", written({"cycle": "10 s"} | document, folder), *options)


def figures(page):
    return json.loads(re.search(r'id="figures">(.*?)</script>', page)[1])


def test_the_cost_follows_the_hours_and_the_peak(tmp_path):
    document = stations.transfer() | {"tariff": NIGHT | {"demand_charge": "7.2 EUR/kW"}}
    options = "--start", "2025-06-16T05:30", "--duration", "1h", "--out", tmp_path / "run.csv"
    result = simulate(tmp_path, document, *options, "--json").json
    with (tmp_path / "run.csv").open() as file:
        kw = [sum(float(r[f"P{n}.power (kW)"]) for n in "123") for r in csv.DictReader(file)][1:]
    peak = max(sum(kw[first : first + 90]) / 90 for first in range(0, 360, 90))
    paid = (0.1 * sum(kw[:180]) + 0.3 * sum(kw[180:])) / 360
    assert (result["energy_cost"], result["peak_power"]) == pytest.approx((paid, 1e3 * peak), 1e-5)
    assert result["cost"] == pytest.approx(paid + 7.2 * peak / 720, 1e-5)
    assert (result["comparison"], result["plan"]) == (None, None)


def test_a_run_starts_where_its_prices_are_and_tells_of_guesses(tmp_path):
    prices = tmp_path / "prices.csv"
    prices.write_text("time,price (EUR/MWh)\n2024-03-05T10:00Z,-20\n2024-03-05T11:00Z,-20\n")
    options = "--prices", prices, "--duration", "10min", "--json"
    result = simulate(tmp_path, stations.transfer(), *options).json
    assert (result["start"], result["notes"]) == ("2024-03-05T10:00:00+00:00", [])
    assert result["cost"] == pytest.approx(-0.02 * result["energy_kwh"])
    late = simulate(tmp_path, stations.transfer(), *options, "--start", "2024-03-05T11:55")
    assert late.json["seconds_price_guessed"] == pytest.approx(300)
    assert "missing for 5 min" in late.err


def test_a_report_compares_with_a_conventional_run_of_the_same_plant(tmp_path):
    document, page = stations.tower(drive=stations.DRIVE) | {"tariff": NIGHT}, tmp_path / "r.html"
    options = "--start", "2025-06-16T05:30", "--duration", "1h", "--json"
    result = simulate(tmp_path, document, *options, "--report", page).json
    comparison, text = result.pop("comparison"), page.read_text(encoding="utf-8")
    options += "--report", page
    other = simulate(tmp_path, document, *options, "--strategy", "conventional").json
    alone = simulate(tmp_path, document, *options, "--no-compare").json
    assert (alone.pop("comparison"), other["comparison"], alone) == (None, None, result)
    for key in "energy_kwh", "cost", "volume", "starts":
        assert comparison["baseline"][key] == other[key]
    assert "Savings are estimates" in text
    price, level, _, _, cost = figures(text)[-5:]
    assert set(price["lines"][0]["y"]) == {0.1, 0.3}
    assert [line["y"][0] for line in level["lines"]] == [4, 4, 1, 5.7]
    ends = [line["y"][-1] for line in cost["lines"]]
    assert ends == pytest.approx([other["cost"], result["cost"]], abs=1e-5)


def test_a_run_saves_nothing_against_its_own_log(tmp_path):
    log, document = tmp_path / "log.csv", stations.wet_well()
    well = document["plant"]["tanks"]["well"]
    well |= {"inflow": "130 m3/h", "level": "3 m"}
    options = "--start", "2025-06-16", "--duration", "3h", "--out", log, "--json"
    first = simulate(tmp_path, document, *options).json
    log.write_text(log.read_text().replace("well.inflow", "unknown"))
    well |= {"inflow": "20 m3/h", "level": "1 m"}  # the log must overrule both
    ended = simulate(tmp_path, document, "--against", log, "--json")
    result, comparison = ended.json, ended.json["comparison"]
    assert (result["start"], result["signals"]["well.level"]["first"]) == (first["start"], 3)
    assert "well.inflow is what the log's flows and levels imply" in ended.err
    assert result["volume"] == pytest.approx(first["volume"], rel=0.03)
    assert comparison["metered"]["energy_kwh"] == pytest.approx(first["energy_kwh"], rel=0.005)
    assert comparison["estimated_saving"]["energy_share"] == pytest.approx(0, abs=0.01)
    part = "--against", log, "--start", "2025-06-16T01:00", "--duration", "30min"
    ended = simulate(tmp_path, document, *part, "--report", tmp_path / "r.html")
    assert "30 min from 2025-06-16T01:00" in ended.out
    assert "Recorded, metered" in ended.out
    assert "Savings are estimates" in ended.out
    assert "read from" in simulate(tmp_path, document, *part, "--out", log).err


def test_a_plan_ends_at_the_level_that_it_began_with(tmp_path):
    document = stations.tower(drive=stations.DRIVE, at="2.5 m") | {"tariff": NIGHT}
    document["plant"]["tanks"]["tower"]["area"] = "100 m2"
    options = "--start", "2025-06-16T04:00", "--duration", "3h", "--compare", "--json"
    result = simulate(tmp_path, document | {"plan": {"step": "1 h"}}, *options).json
    assert result["plan"]["made"] >= 3
    assert result["signals"]["tower.level"]["last"] > 3.9
    assert result["comparison"]["baseline"]["end_levels"]["tower"] < 3.5


@pytest.mark.parametrize(
    ("options", "says"),
    [
        (["--compare", "--strategy", "conventional"], "both runs would be the same"),
        (["--against", "log.csv", "--no-compare"], "Drop one"),
        (["--against", "none.csv"], "none.csv"),
        (["--against", "log.csv"], "log.csv: the log has no level of well"),
        (["--against", "log.csv", "--start", "2026-01-01"], "no row lies in the time"),
        (["--prices", "none.csv"], "none.csv"),
    ],
)
def test_a_comparison_that_cannot_be_made_is_refused(tmp_path, monkeypatch, options, says):
    monkeypatch.chdir(tmp_path)
    rows = "time,P1.running,P1.flow (m3/h)\n2025-06-16T00:00,1,150\n2025-06-16T00:15,1,150\n"
    (tmp_path / "log.csv").write_text(rows)
    ended = simulate(tmp_path, stations.wet_well(), *options)
    assert (ended.status, ended.out) == (2, "")
    assert says in ended.err
