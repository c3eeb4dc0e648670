"""A station on an EPANET file, against EPANET itself."""

import sys

import pytest

from controller.calibration.basis import beyond_fitting
from controller.errors import InputError
from controller.simulator.faults import Burst
from controller.simulator.loop import Loop
from controller.simulator.plant import Plant
from controller.station.inp.project import opened
from tests.support.inp import IDEAL, MONDAY, epanet_run, plant_run, station_on, worst
from twin.hydraulics.solver import steady_state

TOWN = """[JUNCTIONS]
head 10
town 20 12 day
hill 35 5
[RESERVOIRS]
well 5
[TANKS]
tower 60 3 1 8 14 0
[PIPES]
main head town 900 250 120 2
rise town tower 400 200 120
spur town hill 600 150 110
ring head hill 1500 100 100
[PUMPS]
P well head HEAD c
[CURVES]
c 25 62
[PATTERNS]
day 0.5 0.7 1.4 1.6 1.1 0.7
[TIMES]
PATTERN TIMESTEP 1:00
[OPTIONS]
UNITS LPS
"""
ZONE = "[JUNCTIONS]\nin 15\nout 12\nlow 5 6 day\n"
ZONE += "[PIPES]\na town in 50 150 120\nb out low 300 150 120\n"
LOOPED = ZONE + "c hill low 2500 60 100\n"
GROUP = "control: {fill: {machines: [P], hold: tower.level, at: 5 m, band: 1 m}}\n"


@pytest.fixture
def write(tmp_path):
    def written(text):
        (tmp_path / "town.inp").write_text(text, encoding="utf-8")
        return tmp_path / "town.inp"

    return written


@pytest.fixture
def load(write, tmp_path):
    return lambda text, plant="", more=IDEAL: station_on(write(text), tmp_path, plant, more)


def agree(path, hours=0, level=0.01):
    """Steady values at the start, and levels and energy over some hours."""
    station, marks = station_on(path, path.parent), range(0, hours * 3600 + 1, 3600)
    theirs = epanet_run(path, [0], 60)
    ours, plant = plant_run(station, [*theirs.values], [0], 60)
    for signal, (value,) in theirs.values.items():
        slack = {"head": 0.01, "flow": 1e-5, "power": 1.0}[signal.rpartition(".")[2]]
        share = 0 if signal.endswith(".head") else 1.5e-3
        assert ours.values[signal][0] == pytest.approx(value, abs=slack, rel=share), signal
    if hours:
        tanks = [f"{name}.head" for name in station.network.tanks]
        theirs, (ours, plant) = epanet_run(path, marks, 60), plant_run(station, tanks, marks, 60)
        assert worst(ours, theirs, tanks)[0] < level
        assert ours.energy == pytest.approx(theirs.energy, rel=level)
    assert plant.stepper.imbalance() == pytest.approx(0, abs=1e-4)
    return plant


STEADY = {
    "three points": TOWN.replace("c 25 62", "c 0 80\nc 20 66\nc 40 35"),
    "many points": TOWN.replace("c 25 62", "c 5 80\nc 15 74\nc 24 60\nc 40 35"),
    "past the last point": TOWN.replace("c 25 62", "c 5 90\nc 15 80"),
    "efficiency curve": TOWN + "[CURVES]\ne 10 50\ne 22 78\ne 40 60\n[ENERGY]\nPUMP P EFFIC e\n",
    "slowed": TOWN.replace("HEAD c", "HEAD c SPEED 0.92")
    + "[CURVES]\ne 10 50\ne 40 70\n[ENERGY]\nPUMP P EFFIC e\n",
    "constant power": TOWN.replace("HEAD c", "POWER 2").replace("LPS", "GPM"),
    "darcy": TOWN.replace(" 120", " 0.2").replace("150 110", "150 1").replace("100 100", "100 2")
    + "HEADLOSS D-W\nVISCOSITY 1.3\n",
    "manning": TOWN.replace(" 120", " .011").replace(" 110", " .012").replace("100 100", "100 .013")
    + "HEADLOSS C-M\n",
    "closed": TOWN + "[STATUS]\nring CLOSED\n",
    "check valve": TOWN.replace("head hill 1500 100 100", "hill head 1500 100 100 0 CV"),
    "emitter": TOWN + "EMITTER EXPONENT 0.8\n[EMITTERS]\nhill 0.3\nhead 0.1\n",
    "short of pressure": TOWN + "DEMAND MODEL PDA\nMINIMUM PRESSURE 5\nREQUIRED PRESSURE 40\n",
    "reducing": TOWN + ZONE + "[VALVES]\nV in out 100 PRV 20 3\n",
    "reducing in kPa": TOWN + "PRESSURE KPA\n" + ZONE + "[VALVES]\nV in out 100 PRV 200\n",
    "reducing in a loop": TOWN + LOOPED + "[VALVES]\nV in out 100 PRV 30\n",
    "reducing, wide open": TOWN + ZONE + "[VALVES]\nV in out 100 PRV 90 3\n",
    "reducing, shut": TOWN + LOOPED + "[VALVES]\nV in out 100 PRV 1\n",
    "reducing, bypassed": TOWN + ZONE + "[VALVES]\nV in out 100 PRV 20 3\n[STATUS]\nV OPEN\n",
    "sustaining": TOWN + ZONE + "c low well 200 150 120\n[VALVES]\nV in out 100 PSV 46\n",
    "flow control": TOWN + LOOPED + "[VALVES]\nV in out 100 FCV 2\n",
    "throttle": TOWN + LOOPED + "[VALVES]\nV in out 100 TCV 300 1\n",
    "positioned": TOWN + LOOPED + "[VALVES]\nV in out 100 PCV 30 2 k\n[CURVES]\nk 50 20\nk 80 70\n",
}


@pytest.mark.parametrize("text", STEADY.values(), ids=STEADY)
def test_a_steady_state_is_that_of_epanet(write, text):
    agree(write(text))


@pytest.mark.parametrize(
    ("unit", "per_litre"),
    [
        *[("CFS", 0.0353), ("GPM", 15.85), ("MGD", 0.0228), ("IMGD", 0.019), ("AFD", 0.07)],
        *[("LPM", 60), ("MLD", 0.0864), ("CMH", 3.6), ("CMD", 86.4), ("CMS", 0.001)],
    ],
)
def test_every_unit_of_flow(write, unit, per_litre):
    bore = 6 if unit in ("CFS", "GPM", "MGD", "IMGD", "AFD") else 150
    agree(
        write(
            f"[JUNCTIONS]\n1 10\n2 20 {8 * per_litre}\n3 5 {per_litre}\n[RESERVOIRS]\n9 5\n"
            f"[TANKS]\nT 60 3 1 8 14 0\n[PIPES]\n1 1 2 900 {bore} 120\n2 2 T 400 {bore} 120\n"
            f"[VALVES]\n3 2 3 {bore} PRV 9\n[EMITTERS]\n3 {per_litre / 5}\n"
            f"[PUMPS]\n9 9 1 HEAD c\n[CURVES]\nc {25 * per_litre} 62\n[OPTIONS]\nUNITS {unit}\n"
        )
    )


def test_a_constant_power_in_metric_units_is_in_kilowatts(load):
    solver = steady_state(load(TOWN.replace("HEAD c", "POWER 15")).network, {"P": 1})
    assert 9.8 * solver.flow("P") * (solver.head("head") - 5) == pytest.approx(15, rel=1e-3)


RULES = """[RULES]
RULE 1
IF TANK tower LEVEL ABOVE 3.4
OR SYSTEM CLOCKTIME >= 5 AM
AND PIPE main FLOW > 1
THEN PUMP P STATUS IS CLOSED
PRIORITY 2
RULE 2
IF SYSTEM TIME = 3
THEN PUMP P STATUS IS OPEN
RULE 3
IF PUMP P STATUS IS CLOSED
THEN VALVE V SETTING IS 5
ELSE VALVE V SETTING IS 40
"""
DAYS = {
    "categories": TOWN
    + "PATTERN odd\nDEMAND MULTIPLIER 1.3\n"
    + "[DEMANDS]\ntown 9 day\ntown 4\n[PATTERNS]\nodd 2 0 1 3 1\n",
    "shifted": TOWN + "[TIMES]\nPATTERN START 2:30\nSTART CLOCKTIME 9 PM\n",
    "volume curve": TOWN.replace("14 0", "14 0 v") + "[CURVES]\nv 0 0\nv 3.2 200\nv 9 1500\n",
    "tide": TOWN.replace("well 5", "well 5 tide") + "[PATTERNS]\ntide 1 3 0.2\n",
    "timetable": TOWN.replace("HEAD c", "HEAD c PATTERN on") + "[PATTERNS]\non 1 0 0 1\n",
    "timers": TOWN + "[STATUS]\nring CLOSED\n[TIMES]\nSTART CLOCKTIME 10 PM\n"
    "[CONTROLS]\nLINK ring OPEN AT TIME 1\n"
    "LINK main CLOSED AT CLOCKTIME 1 AM\nLINK P CLOSED AT TIME 2 DISABLED\n",
    "levels": TOWN
    + "[CONTROLS]\nLINK P CLOSED IF NODE tower ABOVE 3.3\nLINK P OPEN IF NODE tower BELOW 2.8\n",
    "rules": TOWN + ZONE + "[EMITTERS]\nlow 1\n[VALVES]\nV in out 100 PRV 40\n" + RULES,
}


@pytest.mark.parametrize("name", DAYS)
def test_levels_and_energy_follow_epanet(write, name):
    agree(write(DAYS[name]), hours=6, level=0.02 if name in ("levels", "rules") else 0.003)


def test_a_full_tank_shuts_its_inlet_unless_it_may_overflow(write):
    small = TOWN.replace("3 1 8 14 0", "3 1 3.2 14 0")
    shut = agree(write(small), hours=2).stepper
    spilling = agree(write(small.replace("14 0", "14 0 * YES")), hours=2).stepper
    assert shut.ledger.spilled == 0
    assert shut.solver.flow("rise") == pytest.approx(0, abs=1e-6)
    assert spilling.ledger.spilled > 20


def test_a_start_later_in_the_day_finds_timers_run_out(load):
    station = load(TOWN + "[CONTROLS]\nLINK P CLOSED AT TIME 2\nLINK P OPEN AT TIME 5\n")
    running = [Plant(station, MONDAY + h * 3600).truth["P.running"]() for h in (1, 3, 6, 27)]
    assert running == [1, 0, 1, 0]


def test_a_switched_pipe_stays_so_through_a_fault(load):
    plant = Plant(load(TOWN + "[CONTROLS]\nLINK ring CLOSED AT TIME 0\n"), MONDAY)
    plant.inject(Burst(pipe="spur", diameter=0.02))
    plant.advance(60)
    assert plant.truth["ring.flow"]() == 0 < plant.truth["spur.flow"]()


@pytest.mark.parametrize("valve", ["", "PRV 62", "FCV 20"])
def test_a_group_commands_its_pump_whatever_the_model_says(load, valve):
    text = TOWN + "[CONTROLS]\nLINK P CLOSED IF NODE tower ABOVE 1\n"
    if valve:
        text = text.replace("P well head", "P well out")
        text = "[JUNCTIONS]\nout 10\n" + text + f"[VALVES]\nV out head 150 {valve}\n"
    loop = Loop(Plant(load(text, more=GROUP + "cycle: 10 s\n"), MONDAY))
    for _ in range(60):
        loop.cycle()
    assert loop.plant.truth["P.running"]()
    assert loop.plant.truth["tower.level"]() > 3.01


def test_amendments_change_only_what_they_name(load):
    before = load(TOWN + "[STATUS]\nring CLOSED\n").network
    after = load(
        TOWN + "[STATUS]\nring CLOSED\n",
        ", tanks: {tower: {min_level: 2 m, level: 4 m}}, reservoirs: {well: {head: 7 m}}"
        ", junctions: {town: {service_pressure: 25 m}, farm: {elevation: 9 m, demand: 1 L/s}}"
        ", pipes: {main: {diameter: 300 mm}, ring: {closed: false},"
        " lane: {from: town, to: farm, length: 80 m, diameter: 50 mm}}"
        ", pumps: {P: {frequency: 60 Hz, drive: {min: 45 Hz}}}",
    ).network
    tower, town, main = after.tanks["tower"], after.junctions["town"], after.pipes["main"]
    assert (tower.min_level, tower.initial_level, tower.max_level) == (2, 4, 8)
    assert (tower.elevation, tower.volumes) == (pytest.approx(60), before.tanks["tower"].volumes)
    assert (town.service_head, town.elevation) == pytest.approx((25, 20))
    assert town.demand == before.junctions["town"].demand
    assert (main.diameter, main.length, main.hazen_williams, main.minor_loss) == pytest.approx(
        (0.3, 900, 120, 2)
    )
    assert "ring" in before.valves.keys() & after.pipes.keys()
    assert after.pumps["P"].pump.min_speed == 0.75
    assert after.pumps["P"].pump.curves == before.pumps["P"].pump.curves
    assert steady_state(after, {"P": 1}).flow("lane") == pytest.approx(1e-3)


def test_a_pump_takes_its_own_data_sheet(load):
    sheet = "[[flow (L/s), head (m), shaft power (kW)], [0, 90, 12], [40, 50, 28]]"
    station = load(TOWN, ", pumps: {P: {model: real}}", f"models: {{real: {{curve: {sheet}}}}}\n")
    link = station.network.pumps["P"]
    assert (link.start, link.end, link.pump.curves.top_head) == ("well", "head", pytest.approx(90))


BREAKER = TOWN + ZONE + "[VALVES]\nV in out 100 PBV 5\n"
FILLING = TOWN + "[RULES]\nRULE 1\nIF TANK tower FILLTIME < 2\nTHEN PUMP P STATUS IS CLOSED\n"


@pytest.mark.parametrize(
    ("text", "plant", "words"),
    [
        (TOWN.replace("town 20 12", "town 20 12,5"), "", r"town.inp:3: .*12,5.*with a point"),
        (TOWN.replace("town hill", "town hil"), "", r"town.inp:12: undefined node hil"),
        (TOWN.replace("60 3 1", "60 9 1"), "", r"town.inp:8: invalid lower/upper levels"),
        (TOWN.replace("3 1 8", "3 3 3"), "", r'town.inp:8: the volume of the tank "tower"'),
        (TOWN + "[PATTERNS]\nlong" + " 1" * 48, "", r"town.inp:25: EPANET reads only 40"),
        ("Dear all,\n", "", "there is no network in this file"),
        (BREAKER, "", r'town.inp:32: a pressure-breaker valve is not modelled.*"V"'),
        (FILLING, "", r'town.inp:25: this rule depends on.*ignore_controls: \["P"\]'),
        (TOWN + "[LEAKAGE]\nmain 1 0\n", "", r'town.inp:25: leakage .*"main"'),
        (TOWN + "SPECIFIC GRAVITY 0.8\n", "", "specific gravity is 0.8"),
        (TOWN + "DEMAND MODEL PDA\nPRESSURE EXPONENT 1\n", "", "pressure exponent is 1"),
        (TOWN, ", tanks: {towr: {level: 2 m}}", 'Did you mean "tower"'),
        (TOWN, ", tanks: {tower: {level: 9 m}}", "levels run from 1 m to 8 m"),
        (TOWN, ", tanks: {town: {elevation: 9 m}}", "taken, under `junctions`"),
        (TOWN, ", pumps: {P: {to: nowhere}}", 'no node named "nowhere"'),
        (TOWN, ", junctions: {farm: {elevation: 9 m}}", "connected to nothing"),
        (TOWN, ", ignore_controls: [P]", 'nothing in the model controls a link named "P"'),
        (TOWN.replace("P well", "well well"), ", pumps: {well: {trim: 90 %}}", '"pump-well"'),
    ],
    ids=lambda value: value[-20:].strip(),
)
def test_what_cannot_be_used_is_refused_by_name(load, text, plant, words):
    with pytest.raises(InputError, match=words):
        load(text, plant)


def test_the_advice_of_a_refusal_works(load):
    valve = load(BREAKER, ', valves: {"V": {loss_coefficient: 5}}').network.valves["V"]
    assert (valve.start, valve.diameter, valve.loss_coefficient) == ("in", pytest.approx(0.1), 5)
    assert load(FILLING, ', ignore_controls: ["P"]').network.automation.rules == ()


def test_a_fit_is_told_what_its_equations_lack(load):
    assert beyond_fitting(load(DAYS["levels"]).network) == ""
    found = beyond_fitting(load(DAYS["rules"]).network)
    assert found == 'the valve "V", the emitter at "low", the controls of "V"'


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_as_people_save_them(load, tmp_path, encoding):
    text = TOWN.replace("tower", "château").replace("[PIPES]", "[pipes] ;" + "é " * 900)
    text = text.replace(
        "main head town 900 250 120 2", "main head town 900 250 120 2".replace(" ", "\xa0")
    )
    path = tmp_path / "réseau 水.inp"
    path.write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert station_on(path, tmp_path).network == load(TOWN.replace("tower", "château")).network


def test_nothing_is_written_or_printed(write, tmp_path, monkeypatch, capfd, recwarn):
    monkeypatch.chdir(tmp_path)
    text = TOWN.replace("c 25 62", "c 25 6")  # of which EPANET warns
    path = write(text + "HYDRAULICS SAVE out.hyd\n[REPORT]\nFILE out.rpt\n")
    assert epanet_run(path, [0], 60).values["P.flow"] == [0]
    assert [*tmp_path.iterdir()] == [path]
    assert capfd.readouterr() == ("", "")
    assert not recwarn.list


def test_without_the_extra_the_message_says_how_to_get_it(write, monkeypatch):
    monkeypatch.setitem(sys.modules, "epanet.toolkit", None)
    with pytest.raises(InputError, match=r'pip install "pumphouse\[epanet]"'), opened(write(TOWN)):
        pass
