"""Plans with unlike steps, one after another, in a real InfluxDB."""

from controller.history.forwarder import LINK
from controller.supervision.outlet import Prospect
from tests.support.history import MIDNIGHT, History
from tests.support.influx import ScriptedInflux
from tests.support.ports import wait_for


def plan(minutes, flows):
    edges = [MIDNIGHT + 60 * minute for minute in minutes]
    return Prospect("in_charge", "", edges, {"g.flow": flows, "T.level": minutes})


def ahead(influxd, database, quantity):
    """By the minute."""
    query = f"SELECT value FROM plan WHERE quantity = '{quantity}' AND status != 'void'"
    return {(r["time"] / 1000 - MIDNIGHT) / 60: r["value"] for r in influxd.query(query, database)}


def test_a_shorter_plan_leaves_nothing_of_an_earlier_runs(tmp_path, influxd, database):
    for minutes, flows in ([0, 60, 49 * 60], [1, 2]), ([20, 25, 30, 50], [4, 8, 3]):
        with History(tmp_path, influxdb=influxd.settings(database)) as history:
            history.record(MIDNIGHT + 60 * minutes[0], prospect=plan(minutes, flows))
    assert ahead(influxd, database, "flow") == {0: 1, 15: 6, 30: 3, 45: 3}
    assert ahead(influxd, database, "level") == {0: 0, 15: 20, 30: 30, 45: 45}


def test_after_an_outage_only_the_newest_goes_and_then_only_its_status(tmp_path):
    stored, down = [], [True]

    def script(lines):
        if down:
            return 503, "down"
        stored.extend(line for line in lines if line.startswith("plan"))
        return 204, ""

    with (
        ScriptedInflux(script) as server,
        History(tmp_path, influxdb=server.settings(2)) as history,
    ):
        history.record(MIDNIGHT, prospect=plan([0, 60], [1]))
        history.trouble(LINK)
        history.record(MIDNIGHT + 1, prospect=(newest := plan([0, 15], [2])))
        failed = len(server.requests)
        wait_for(lambda: len(server.requests) > failed + 1, "any request under way to end")
        down.clear()
        wait_for(lambda: stored, "the plan")
        for second in 2, 30, 61, 62:
            history.record(MIDNIGHT + second, prospect=newest)
    flows = [line for line in stored if "quantity=flow" in line]
    assert [line.split("value=")[1].split()[0] for line in flows if "value=" in line] == ["2.0"]
    assert len(flows) == 200
    noted = [int(line.split()[-1]) for line in stored if line.startswith("plan_status")]
    assert noted == [1000 * (MIDNIGHT + second) for second in (1, 61)]
