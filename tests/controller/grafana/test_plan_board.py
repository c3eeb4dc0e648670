"""From a running station's plan, through a real InfluxDB, to the panels."""

import pytest

from controller.grafana.catalogue import build_dashboards
from controller.service import runner as runner_module
from controller.service.runner import Runner
from controller.signals import Moment
from controller.web.snapshot import Board
from tests.support.grafana import Viewer, by_kind, panels, titled
from tests.support.grafana_stations import PUMPS, planned
from tests.support.history import History
from tests.support.influx import Influxd
from tests.support.rig import MIDNIGHT, Rig

HOUR, QUARTER = 3_600_000, 900_000
START = round(1000 * MIDNIGHT)


class Service:
    """The real runner and history on a rig's plant, with a planner that answers at once."""

    def __init__(self, folder, influxd):
        self.rig, self._folder, self._influxd = Rig(planned(folder), folder), folder, influxd
        board = Board("oakridge", self.rig.station, True, 30.0, simulated=True)
        self.runner = Runner(board, {"plc": self}, lambda _: None)
        self.boards = by_kind(build_dashboards(self.rig.station))

    def samples(self):
        return self.rig.loop.image()

    def command(self, values):
        for signal, value in values.items():
            self.rig.plant.command(signal, value)

    def events(self):
        return []

    def run(self, cycles):
        """Gives a viewer of the plan's dashboard, once InfluxDB has everything."""
        plant = self.rig.plant
        with History(self._folder, name="oakridge", influxdb=self._influxd.settings()) as history:
            self.runner.outlets = [history.outlet]
            for _ in range(cycles):
                self.runner.cycle(Moment(plant.utc - MIDNIGHT, plant.utc))
                self.rig.loop.planner.serve(self.runner.state.planning)
                plant.advance(30.0)
        now = round(1000 * plant.utc)
        viewer = Viewer(self._influxd, self.boards["plan"], now - 12 * HOUR, now + 24 * HOUR)
        viewer.now = now
        return viewer


@pytest.fixture
def service(tmp_path):
    with Influxd(tmp_path / "influx") as influxd:
        yield Service(tmp_path, influxd)


def test_it_shows_the_newest_plan_after_the_real_past_until_there_is_none(service, monkeypatch):
    viewer = service.run(165)  # to 01:22, in the second plan
    plan, board = service.runner.state.planning.plan, viewer.board
    assert board["time"] == {"from": "now-12h", "to": "now+24h"}
    for panel in panels(board):
        for result in viewer.results(panel):
            assert any(None not in row for one in result for row in one["values"]), panel["title"]

    def lines(title):
        return viewer.lines(next(p for p in panels(board) if title in p["title"]))

    def figure(title):
        return list(viewer.figures(titled(board, title)).values())

    assert figure("The plan is") == ["in_charge"]
    assert figure("Its cost") == [pytest.approx(plan.cost)]
    prices, sources = lines("Price"), lines("Source of the price")["Ahead"]
    assert list(prices["Ahead"]) == list(range(START + 5 * QUARTER, START + 25 * HOUR, QUARTER))
    for hour, price, guessed in (2.75, 0.12, 0), (7, 0.17, 0), (8, 0.3, 1):
        at = START + hour * HOUR
        assert (prices["Ahead"][at], sources[at]) == (pytest.approx(price), guessed)
    assert prices["Price"][START] == pytest.approx(0.1)
    levels, (planned_levels,) = lines(".level"), plan.levels.values()
    assert levels["Plan"][START + 6 * HOUR] == pytest.approx(planned_levels[5])
    last = max(levels["Level"])
    assert levels["Level"][last] == pytest.approx(levels["Planned"][last], abs=0.05)
    flows = lines("Flow, and")
    ahead = sum(flows["fill, plan"].values()) / 4  # m3, from 01:15
    assert ahead == pytest.approx(3600 * (sum(plan.flows["fill"]) - plan.flows["fill"][0] / 4))
    noon = [flows[f"Forecast{n}"][START + 12 * HOUR] for n in (", low", " demand", ", high")]
    (band,) = plan.loads.values()
    assert noon == pytest.approx([3600 * one[11] for one in (band.low, band.mean, band.high)])
    assert set(lines("Machines")) == {name + end for name in PUMPS for end in ("", ", plan")}
    overview = Viewer(viewer.influxd, service.boards["overview"], START, viewer.now)
    held = next(p for p in panels(overview.board) if "Setpoint" in str(p.get("targets")))
    assert overview.lines(held)["Planned"] == levels["Planned"]

    monkeypatch.setattr(runner_module, "step", lambda *_: 1 / 0)
    viewer = service.run(1)
    assert (figure("The plan is"), figure("Its cost")) == (["suspended"], [])
    (row,) = viewer.table(titled(board, "The plan now"))
    assert row["Why no plan is in charge"] == "the cycle has failed"
    assert set(lines(".level")) == {"Level", "Planned"}
