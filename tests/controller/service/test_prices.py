"""Prices that come while the service runs, from a file or a real broker, and what they cost."""

import asyncio
import threading

import pytest

from controller.history.keeper import Keeper
from controller.logic.cycle import initial_state
from controller.logic.diagnosis.duty import Duty
from controller.service import price_feed
from controller.service.lifetime import beside
from controller.service.outlets import connect
from controller.service.price_feed import PriceFeed, price_feeds
from controller.service.runner import Runner
from controller.service.state_file import StateFile
from controller.signals import Moment, Quality, Sample
from controller.station.load import load_station
from controller.supervision.outlet import Report
from controller.web.snapshot import Board
from controller.web.station_view import StationView
from tests.support.mosquitto import Mosquitto
from tests.support.ports import wait_for
from tests.support.rig import MIDNIGHT, booster, written

HOUR, DAY, MWH = 3600, 86_400, 3.6e9


def table(start, *prices, step=HOUR):
    rows = (f"{start + n * step:.0f},{price}\n" for n, price in enumerate(prices))
    return "time,price (EUR/MWh)\n" + "".join(rows)


def station(folder, **keys):
    document = booster() | {"cycle": "60 s", "tariff": {"price": "200 EUR/MWh"} | keys}
    del document["devices"]["plc"]["heartbeat"]
    return load_station(written(document, folder))


def feed_of(folder, day_ahead="p.csv"):
    (feed,) = price_feeds(station(folder, day_ahead=day_ahead), folder / "kept", simulated=False)
    feed.record(Report(MIDNIGHT, {}))
    return feed


def price(feed, hours=0):
    value, guessed = feed.tariff.at(MIDNIGHT + hours * HOUR)
    return None if guessed else round(value * MWH, 6)


def put(feed, path, text):
    path.write_text(text)
    feed.look()
    feed.look()


def test_a_file_may_be_late_broken_cut_short_or_replaced_by_the_next_days(tmp_path):
    feed, path = feed_of(tmp_path), tmp_path / "p.csv"
    assert "no such file" in feed.troubles()["prices.source"].text
    assert "the fixed price stands in: 0.2 EUR/kWh" in feed.troubles()["prices.missing"].text
    path.write_text(whole := table(MIDNIGHT, 10, -25.5, 30))
    feed.look()
    assert price(feed) is None  # it may still be growing
    feed.look()
    assert (price(feed), feed.troubles()) == (10, {})
    for length in range(len(whole) - 4):
        put(feed, path, whole[:length])
        assert [price(feed, n) for n in range(3)] == [10, -25.5, 30]
    put(feed, path, "<html>")
    assert list(feed.troubles()) == ["prices.source"]
    put(feed, path, table(MIDNIGHT + DAY, 50, 60))
    for each in feed, feed_of(tmp_path):
        assert (price(each), price(each, 24), each.troubles()) == (10, 50, {})
    feed.record(Report(MIDNIGHT + 2 * DAY, {}))
    assert "an earlier day stands in: 0.05 EUR/kWh" in feed.troubles()["prices.missing"].text
    assert price(feed_of(tmp_path, {"file": "p.csv", "unit": "c/kWh"})) is None


def test_prices_that_cannot_be_kept_are_still_used(tmp_path):
    (tmp_path / "kept").write_text("{")
    (tmp_path / "kept.new").mkdir()
    feed = feed_of(tmp_path)
    assert "are forgotten" in feed.events()[0].text
    put(feed, tmp_path / "p.csv", table(MIDNIGHT, 10))
    assert (price(feed), list(feed.troubles())) == (10, ["storage.prices"])


async def test_prices_come_by_mqtt_and_outlast_the_broker_and_a_restart(tmp_path):
    async def until(condition):
        await asyncio.to_thread(wait_for, condition, "the prices")

    with Mosquitto(tmp_path).start() as broker:
        source = {"mqtt": {"url": broker.url, "topic": "spot/fi"}}
        broker.publish("spot/fi", table(MIDNIGHT, 10, 20).encode(), retain=True)
        feed = feed_of(tmp_path, source)
        async with beside({"prices": feed.run()}):
            await until(lambda: price(feed, 1) == 20)
            broker.publish("spot/fi", b"x" * 2_000_000)
            await until(lambda: "over 1 MB" in str(feed.troubles()))
            broker.kill()
            await until(lambda: "no link" in str(feed.troubles()))
            broker.start()
            one = {"start": MIDNIGHT + DAY, "price": -0.5, "unit": "c/kWh"}
            broker.publish("spot/fi", one, retain=True)
            await until(lambda: price(feed, 24) == -5 and not feed.troubles())
        await feed.finish(5)
    again = feed_of(tmp_path, source)
    assert (price(again), price(again, 24)) == (10, -5)


class Meter:
    """A driver whose first pump draws what the test says."""

    def __init__(self, station):
        self.values = dict.fromkeys(station.tags, 0.0) | {"header.pressure": 4.2e5, "plc.link": 1}

    def samples(self):
        return {signal: Sample(value, Quality.GOOD, 0.0) for signal, value in self.values.items()}

    def command(self, values):
        pass

    def events(self):
        return []


class Service:
    def __init__(self, folder, keeper, utc, **keys):
        self.board = Board("hilltop", station(folder, **keys), False, 600.0, simulated=True)
        self.meter, self.utc = Meter(self.board.station), utc
        (self.feed,) = [o for o in connect(self.board, keeper) if isinstance(o, PriceFeed)]
        file = StateFile(folder / "state.json", "hilltop")
        self.runner = Runner(self.board, {"plc": self.meter}, lambda _: None, file, [self.feed])
        self.run(0, 0)

    def run(self, minutes, kilowatts):
        self.meter.values["P1.power"] = 1000.0 * kilowatts
        for step in [60] * minutes or [0]:
            self.utc += step
            assert self.runner.cycle(Moment(self.utc - MIDNIGHT, self.utc))
        return StationView(self.board).summary().today

    @property
    def alarms(self):
        return {a.id for a in self.board.alarms if a.active and a.id.startswith("prices")}


async def test_the_days_cost_and_the_months_peak_follow_the_tariff_through_a_restart(tmp_path):
    keys = {"day_ahead": "p.csv", "demand_charge": "10 EUR/kW"}
    (tmp_path / "p.csv").write_text(table(MIDNIGHT, 100, -50))
    with Keeper(tmp_path) as keeper:
        first = Service(tmp_path, keeper, MIDNIGHT, **keys)
        first.run(60, 10)
        today = first.run(5, 60)
        assert (today.cost, today.price * MWH) == pytest.approx((1 - 0.25, -50))
        assert (first.runner.state.billed_peak, first.alarms) == (pytest.approx(20e3), set())
        await first.runner.finish(1)
    with Keeper(tmp_path) as keeper:
        second = Service(tmp_path, keeper, first.utc, **keys)
        today = second.run(10, 30)  # the rest of the same quarter of an hour
        assert (today.cost, today.billed_peak, today.demand_cost) == pytest.approx((0.5, 40e3, 400))
        assert not today.cost_guessed
        second.run(45, 0)
        today = second.run(6, 10)
        assert (today.cost, today.cost_guessed, today.price_guessed) == (
            pytest.approx(0.7),
            True,
            True,
        )
        assert second.alarms == {"prices.missing"}
        put(second.feed, tmp_path / "p.csv", table(MIDNIGHT + 2 * HOUR, 70))
        second.run(3, 0)
        assert second.runner.state.tariff.at(second.utc) == (pytest.approx(70 / MWH), False)
        assert second.alarms == set()
        signals = second.board.latest.signals
        assert [signals[f"service.{n}"].value for n in ("spent", "earned")] == pytest.approx(
            [1.2, 0.5]
        )
        second.utc += 20 * DAY
        assert second.run(1, 0).billed_peak == 0
        await second.runner.finish(1)


async def test_a_file_that_hangs_holds_up_neither_the_alarm_nor_the_end(tmp_path, monkeypatch):
    feed, loop = feed_of(tmp_path), asyncio.get_running_loop()
    entered, release = asyncio.Event(), threading.Event()
    monkeypatch.setattr(
        price_feed, "_stamp", lambda _: (loop.call_soon_threadsafe(entered.set), release.wait())
    )
    async with beside({"prices": feed.run()}):
        await entered.wait()
        assert "prices.missing" in feed.troubles()
    assert await feed.finish(0.01) == []
    release.set()


def test_a_diagnosis_costs_a_year_at_the_last_weeks_mean_price(tmp_path):
    found = station(tmp_path, periods=[{"hours": "00:00-18:00", "price": "0 EUR/kWh"}])
    duty, price = Duty(found), Sample(0.0, Quality.GOOD, MIDNIGHT)
    duty.add(initial_state(found, (), False), {"service.price": price}, 1.0)
    duty.work["P1"].seen = DAY
    assert "about 440 EUR (8800 kWh) a year" in duty.cost(1000.0)
