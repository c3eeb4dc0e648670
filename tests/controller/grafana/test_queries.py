"""Hard histories, written by hand into a real InfluxDB."""

from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from controller.grafana.catalogue import build_dashboards
from controller.history.lines import entry_lines
from controller.history.records import Entry, Standing
from controller.station.load import load_station
from controller.supervision.alarms import Alarm, AlarmState, Priority
from tests.support.grafana import Viewer, by_kind, titled
from tests.support.influx import Influxd
from tests.support.rig import booster, written

MINUTE, HOUR, KWH = 60_000, 3_600_000, 3.6e6


def local(day, hour=0):
    """Helsinki's clocks go back on 26 October 2025."""
    return round(
        datetime(2025, 10, day, hour, tzinfo=ZoneInfo("Europe/Helsinki")).timestamp() * 1e3
    )


START = local(25)


@pytest.fixture(scope="module")
def influxd(tmp_path_factory):
    with Influxd(tmp_path_factory.mktemp("influx")) as server:
        server.query("CREATE DATABASE pumphouse")
        yield server


@pytest.fixture
def history(influxd, tmp_path, request):
    class History:
        name = request.node.name[:40]

        def __init__(self):
            night = {"hours": "22:00-06:00", "price": "-0.1 EUR/kWh"}
            tariff = {"price": "0.2 EUR/kWh", "periods": [night], "demand_charge": "9 EUR/kW"}
            document = booster() | {"name": self.name, "tariff": tariff}
            meter = {"input": 30, "type": "uint32", "unit": "kWh"}
            document["devices"]["plc"]["tags"]["P1.energy"] = meter
            self.boards = by_kind(build_dashboards(load_station(written(document, tmp_path))))

        def write(self, signal, samples):
            equipment, quantity = signal.split(".")
            head = f"signal,station={self.name},equipment={equipment},quantity={quantity}"
            influxd.write(
                "\n".join(f'{head} quality="{q}",value={float(v)} {at}' for at, v, q in samples)
            )

        def view(self, kind, title, panel_kind, end):
            viewer = Viewer(influxd, self.boards[kind], START, end)
            return viewer, titled(viewer.board, title, panel_kind)

    return History()


def test_a_day_runs_from_local_midnight_even_when_the_clocks_change(history):
    times = range(START - 30_000, local(28), MINUTE)
    history.write("supply.energy", [(t, (t - times[0]) / HOUR * 10 * KWH, "good") for t in times])
    viewer, panel = history.view("energy", "Energy per day", "timeseries", local(28) - 1)
    viewer.start = local(24)
    days = {local(25): 240, local(26): 250, local(27): 240}
    assert viewer.lines(panel) == {"supply": pytest.approx(days)}


def test_cost_is_what_was_spent_less_what_negative_prices_earned_even_past_a_reset(history):
    times = [START - MINUTE, START, START + HOUR, local(26), local(26, 1), local(26, 2)]
    for signal, counts in ("spent", (50, 50, 57, 57, 0, 1)), ("earned", (8, 8, 10, 13, 0, 0)):
        history.write(
            f"service.{signal}", [(t, n, "good") for t, n in zip(times, counts, strict=True)]
        )
    viewer, panel = history.view("energy", "Cost per day", "timeseries", local(27) - 1)
    assert viewer.lines(panel) == {"Cost": {local(25): 5, local(26): -2}}
    assert "min" not in panel["fieldConfig"]["defaults"]
    viewer, panel = history.view("energy", "Cost in the period", "stat", local(27) - 1)
    assert viewer.figures(panel) == {"Cost": 3}
    history.write("service.price", [(START, -0.1 / KWH, "good")])
    viewer, panel = history.view("energy", "Price", "timeseries", START + HOUR)
    assert viewer.lines(panel) == {"Price": {START: pytest.approx(-0.1)}}


def test_a_meter_that_is_reset_or_drops_out_adds_only_what_it_has_counted(history):
    readings = [
        *((kwh, "good") for kwh in (90_000, 90_001, 0, 90_002, 90_003)),  # a drive restarts
        *((90_003, "stale"), (4e9, "bad"), (90_005, "good")),
        *((kwh, "good") for kwh in (0, 1, 2)),  # a new meter
    ]
    history.write(
        "P1.energy", [(START + n * MINUTE, v * KWH, q) for n, (v, q) in enumerate(readings)]
    )
    history.write("P1.energy", [(START + 10 * HOUR, 152 * KWH, "good")])  # after an outage
    viewer, panel = history.view("energy", "Energy by machine", "bargauge", START + 11 * HOUR)
    assert viewer.figures(panel) == {"P1": pytest.approx(1 + 1 + 2 + 2 + 150)}


def test_what_a_meter_counts_while_its_link_is_lost_is_no_jump(history):
    lost = [(START + n * MINUTE, 101 * KWH, "stale") for n in range(2, 600)]
    read = [(START + n * MINUTE, v * KWH, "good") for n, v in ((0, 100), (1, 101), (600, 251))]
    history.write("P1.energy", [*lost, *read])
    history.write("P2.energy", [(at, 0, "stale") for at, _, _ in read])  # never known, so not 0
    viewer, panel = history.view("energy", "Energy by machine", "bargauge", START + 11 * HOUR)
    assert viewer.figures(panel) == {"P1": pytest.approx(151)}


def test_a_group_counts_on_while_one_of_its_machines_is_unknown(history):
    history.write("supply.energy", [(START + n * MINUTE, n * KWH, "stale") for n in range(4)])
    viewer, panel = history.view("energy", "Energy in the period", "stat", START + HOUR)
    assert viewer.figures(panel) == {"Energy": pytest.approx(3)}


def test_stale_and_bad_samples_are_gaps_and_never_the_present_value(history):
    qualities = ["good", "stale", "estimated", "bad", "good", "stale"]
    samples = [(START + n * MINUTE, (n + 1) * 1e5, q) for n, q in enumerate(qualities)]
    history.write("header.pressure", samples)
    viewer, panel = history.view("overview", "header.pressure", "timeseries", START + 6 * MINUTE)
    usable = {START: 1, START + 2 * MINUTE: 3, START + 4 * MINUTE: 5}
    assert viewer.lines(panel)["Mean"] == pytest.approx(usable)

    def present(minutes):
        viewer, panel = history.view(
            "overview", "header.pressure", "stat", START + minutes * MINUTE
        )
        return viewer.figures(panel)

    assert present(4) == {"header": pytest.approx(5)}
    assert present(5) == {}
    history.write("header.pressure", [(START + 6 * MINUTE, 4e5, "good")])
    assert present(7) == {"header": pytest.approx(4)}
    assert present(60) == {}  # the station has fallen silent


def test_a_stand_in_is_named_and_never_passes_for_the_plant(history):
    samples = [(START, 12e3, "good"), (START + MINUTE, 13e3, "estimated")]
    for signal in "P1.power", "header.pressure":
        history.write(signal, samples)
    end = START + 2 * MINUTE
    viewer, panel = history.view("twin", "P1: power", "timeseries", end)
    assert viewer.lines(panel) == {"Plant": {START: 12}}
    for kind, title, name in (
        ("twin", "Sensors and stand-ins", "P1 power"),
        ("overview", "Its value is", "Quality"),
    ):
        viewer, panel = history.view(kind, title, None, end)
        (words,) = panel["fieldConfig"]["defaults"]["mappings"]
        assert words["options"][viewer.figures(panel)[name]]["text"] == "STAND-IN"


def test_an_alarm_that_is_over_no_longer_stands(history, influxd):
    def tell(seconds, **states):
        at = START + 1000 * seconds
        alarms = [
            Alarm(name, "P1", Priority.HIGH, state, True, f"{name} at {seconds}", "", START / 1000)
            for name, state in states.items()
        ]
        entry = Entry.of(Standing(at / 1000, {"high": len(alarms)}, alarms))
        entry.stamp = at
        influxd.write("\n".join(entry_lines(history.name, entry)))

    tell(0, hot=AlarmState.UNACKNOWLEDGED, dry=AlarmState.UNACKNOWLEDGED)
    tell(10, hot=AlarmState.NORMAL)
    tell(20, dry=AlarmState.ACKNOWLEDGED)
    viewer, panel = history.view("alarms", "Alarms now", "table", START + MINUTE)
    row = {"Priority": "high", "Alarm": "dry", "State": "acknowledged", "Since": START}
    assert viewer.table(panel) == [row | {"Text": "dry at 20"}]
