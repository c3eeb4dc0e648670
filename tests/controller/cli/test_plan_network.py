"""`pumphouse plan NETWORK.inp` as a user meets it."""

import json
import sys
from functools import partial

import pytest

from controller.cli import plan_network
from controller.cli.main import main
from tests.support.plain_epanet import judge
from tests.support.zones import zones

SWITCHING = """[STATUS]
P1a Closed
[CONTROLS]
LINK P1a OPEN IF NODE T1 BELOW 2.4 ; the château's float
LINK fill1 OPEN AT TIME 1
[RULES]
RULE 1
IF TANK T1 LEVEL ABOVE 1
THEN PUMP P1b STATUS IS CLOSED
RULE 2
IF TANK T1 LEVEL ABOVE 1
THEN PUMP P1a STATUS IS CLOSED
AND PIPE rise1 STATUS IS OPEN
RULE 3
IF TANK T1 LEVEL ABOVE 0.1
THEN PUMP P1b STATUS IS OPEN
ELSE PIPE rise1 STATUS IS OPEN
[TIMES]
Pattern Start 6:00
"""


@pytest.fixture
def plan(tmp_path, monkeypatch, capsys):
    def run(text, *options):
        (tmp_path / "town.inp").write_bytes(text if isinstance(text, bytes) else text.encode())
        monkeypatch.setattr(sys, "argv", ["pumphouse", "plan", "town.inp", *options])
        with pytest.raises(SystemExit) as end:
            main()
        return end.value.code, *capsys.readouterr()

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(
        plan_network, "plan_network", partial(plan_network.plan_network, effort=0.03)
    )
    return run


def test_the_written_model_keeps_its_text_and_runs_the_schedule(plan, tmp_path):
    original = zones(step=2, more=SWITCHING).replace("\n", "\r\n").encode("cp1252")
    code, out, _ = plan(original, "--json", "--out", "new.inp", "--max-starts", "2")
    result, written = json.loads(out), (tmp_path / "new.inp").read_bytes()
    assert (code, result["step"], result["feasible"]) == (0, 7200, True)
    assert judge("new.inp", max_starts=2) == (pytest.approx(result["cost"], abs=0.01), [])
    assert judge("new.inp", result["schedule"]) == judge("new.inp")
    lines = written.replace(b";scheduled: ", b"").split(b"\r\n")
    changed = [line.split()[0] for line in original.split(b"\r\n") if line not in lines]
    assert changed == [b"P1a", b"P1b", b"AND"]
    assert b"\nLINK fill1 OPEN AT TIME 1" in written
    assert b"\nTHEN PIPE rise1 STATUS IS OPEN" in written
    assert plan(written, "--out", "again.inp", "--max-starts", "2")[0] == 0
    assert (tmp_path / "again.inp").read_bytes() == written


def test_a_pressure_is_kept_in_any_unit(plan):
    free = json.loads(plan(zones(step=2), "--json", "--min-pressure", "town1=1m")[1])
    least = free["lowest_pressures"]["town1"] + 2000
    code, out, _ = plan(zones(step=2), "--json", "--min-pressure", f"town1={least / 1e5:.4f}bar")
    assert code == 0
    assert json.loads(out)["lowest_pressures"]["town1"] >= least - 10


def test_an_infeasible_plan_names_the_limit_and_writes_nothing(plan, tmp_path):
    code, _, err = plan(zones(step=4), "--min-pressure", "town1=90m", "--out", "new.inp")
    assert code == 1
    assert "the pressure at node town1 is below 90 m" in err
    assert [path.name for path in tmp_path.iterdir()] == ["town.inp"]


def test_with_no_tariff_and_no_duration_it_plans_a_day_for_least_energy(plan):
    text = zones(hours=0, step=2).replace("Global Price 1", "")
    code, out, err = plan(text, "--json", "--out", "new.inp")
    result = json.loads(out)
    assert (code, result["cost_unit"], len(result["schedule"]["P1a"])) == (0, "kWh", 12)
    assert result["cost"] == pytest.approx(result["energy_kwh"])
    assert "no tariff" in err
    assert "no duration" in err
    assert judge("new.inp").faults == []


def test_day_ahead_prices_take_the_place_of_the_tariff(plan, tmp_path):
    rows = [
        f"2025-03-0{1 + h // 24}T{h % 24:02}:00+00:00,{100 + 200 * (h > 23)}" for h in range(48)
    ]
    (tmp_path / "p.csv").write_text("\n".join(["time,price (EUR/MWh)", *rows, ""]))
    for options, price in (([], 0.1), (["--start", "2025-03-02"], 0.3)):
        result = json.loads(plan(zones(step=2), "--json", "--prices", "p.csv", *options)[1])
        assert result["cost"] == pytest.approx(price * result["energy_kwh"])
        assert result["cost_unit"] == "EUR"
    code, _, err = plan(zones(), "--prices", "p.csv", "--start", "2025-03-02T01:00")
    assert code == 2
    assert "no price for 2025-03-03T00:00" in err


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        (zones(), ["--min-pressure", "twon1=42m"], 'Did you mean "town1"?'),
        (zones(), ["--min-pressure", "town1=42"], "has no unit"),
        (zones(), ["--min-pressure", "town1"], "not a node and a pressure"),
        (zones(), ["--out", "town.inp"], "Choose another name"),
        (zones(), ["--out", "nowhere/new.inp"], "there is no folder"),
        (zones(), ["--start", "2025-01-01"], "--prices"),
        (zones(hours=400), [], "14 days"),
        (zones(pumps=0), [], "no pump to schedule"),
    ],
    ids=range(8),
)
def test_bad_input_is_explained(plan, text, options, words):
    code, _, err = plan(text, *options)
    assert code == 2
    assert words in err
