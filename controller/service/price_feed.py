"""Keeps a station's day-ahead prices up to date, from a file or a broker."""

import asyncio
import logging
import math
import threading
import time
from collections import deque
from datetime import datetime
from pathlib import Path

from controller.errors import InputError
from controller.field.mqtt.credentials import Credentials, credentials
from controller.service.price_file import PriceFile
from controller.signals import Event
from controller.station.market import Market, PriceSeries
from controller.station.model import Station
from controller.station.prices import Reading, parse_prices, read_prices
from controller.station.tariff import DAY, LOOK_BACK, Tariff
from controller.supervision.alarms import Priority, Trouble
from controller.supervision.outlet import Report

POLL = 1.0  # s between looks at the file. It is read once two find it the same
LARGEST_MESSAGE = 1_000_000  # bytes
_WAITING_MESSAGES = 200
_KEPT = (LOOK_BACK + 3) * DAY, 31 * DAY  # before and after now, of what a source no longer has
_RETRY = 30  # looks after which a file that could not be read is tried again
_LAST_WRITE = 1.0  # s

_MISSING_ADVICE = "See why no new prices have come. Control goes on."
_SOURCE_ADVICE = "Mend the source, or `tariff.day_ahead`. The prices that are known stay in use."
_DISK_ADVICE = "Make room on the disk. Until then, a restart forgets what the source no longer has."

_log = logging.getLogger(__name__)


def price_feeds(station: Station, kept_in: Path, *, simulated: bool) -> list["PriceFeed"]:
    """Raises InputError if a secret or a certificate is missing. A simulation does without."""
    if station.tariff is None or (market := station.tariff.market) is None:
        return []
    login = None
    if market.broker and simulated and not market.broker.on_loopback:
        _log.warning("No prices are fetched: a simulation uses no broker but on this machine.")
    elif market.broker:
        try:
            login = credentials(market.broker, f"{station.name}: tariff.day_ahead.mqtt")
        except InputError as error:
            if not simulated:
                raise
            _log.warning("%s Until then, no prices are fetched.", error)
    return [PriceFeed(station.tariff, market, kept_in, login)]


class PriceFeed:
    """An `Outlet`. All reading and writing is on a thread, which replaces `tariff` whole."""

    behind = False

    def __init__(
        self, tariff: Tariff, market: Market, kept_in: Path, login: Credentials | None = None
    ) -> None:
        self._market, self._login = market, login
        self._file = PriceFile(kept_in, market, tariff.currency)
        self._events: deque[Event] = deque(maxlen=100)
        self._messages: deque[bytes] = deque(maxlen=_WAITING_MESSAGES)
        self._problem, self._unlinked, self._unsaved = market.problem, "", ""
        self._utc: float | None = None  # of the latest cycle
        self._missing: tuple[Tariff, float, float, Trouble | None] = tariff, 0.0, 0.0, None
        self._seen: object = None  # the file's stamp at the last look
        self._read: object = None  # and when it was last read
        self._looks = 0
        self._closing, self._wake = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._keep_up, name="prices", daemon=True)
        if (kept := self._file.load()) is None:
            self._tell(f"The prices in {kept_in} cannot be read, and are forgotten.")
        self._saved = kept or PriceSeries()
        self._prices = market.prices.updated(kept) if kept else market.prices
        self.tariff = tariff.with_market_prices(self._prices, self._problem)

    def record(self, report: Report) -> None:
        self._utc = report.utc

    def events(self) -> list[Event]:
        return [self._events.popleft() for _ in range(len(self._events))]

    def troubles(self) -> dict[str, Trouble]:
        found = {}
        if self._utc is not None and (missing := self._lack(self._utc)):
            found["prices.missing"] = missing
        if text := self._unlinked or self._problem:
            found["prices.source"] = Trouble(text, _SOURCE_ADVICE, Priority.LOW)
        if text := self._unsaved:
            found["storage.prices"] = Trouble(text, _DISK_ADVICE, Priority.LOW)
        return found

    async def run(self) -> None:
        self._thread.start()
        market = self._market
        if market.broker and market.topic and self._login:
            from controller.field.mqtt.listener import listen  # slow to import

            await listen(market.broker, self._login, market.topic, self._receive, self._link)
        await asyncio.Event().wait()

    async def finish(self, seconds: float) -> list[str]:
        self._closing.set()
        self._wake.set()
        if self._thread.is_alive():
            await asyncio.to_thread(self._thread.join, min(seconds, _LAST_WRITE))
        return []

    def look(self) -> None:
        """Take in what has come, and keep it. This may take long, so the cycle never calls it."""
        if self._market.file:
            self._look_at(self._market.file)
        known, name = self._prices, f"The message on {self._market.topic}"
        for _ in range(len(self._messages)):
            try:
                if len(payload := self._messages.popleft()) > LARGEST_MESSAGE:
                    raise InputError(f"{name} is over {LARGEST_MESSAGE / 1e6:g} MB. Send less.")
                self._take(parse_prices(payload, name, self._market.format, self.tariff.zone))
            except InputError as error:
                self._refuse(str(error))
        if self._prices is not known:
            self._announce()
        self._save()

    def _keep_up(self) -> None:
        while not self._closing.is_set():
            self._wake.clear()
            try:
                self.look()
            except Exception as error:  # so that the next prices still get their chance
                self._refuse(f"Reading the prices has failed with {error!r}.")
            self._closing.wait(POLL / 10)  # a flood of messages is taken in batches
            self._wake.wait(POLL * 0.9)

    def _look_at(self, path: Path) -> None:
        stamp = _stamp(path)
        settled, self._seen, self._looks = stamp == self._seen, stamp, self._looks + 1
        again = self._problem and self._looks % _RETRY == 0
        if not settled or (stamp == self._read and not again):
            return
        self._read, known = stamp, self._prices
        try:
            reading = read_prices(path, self._market.format, self.tariff.zone)
            if _stamp(path) == stamp:
                self._take(self._uncut(reading))
        except InputError as error:
            if _stamp(path) == stamp:
                self._refuse(str(error))
        if self._prices is not known:
            self._announce()

    def _uncut(self, reading: Reading) -> Reading:
        """A file that ends in mid-line, and short of what is known, may end in half a number."""
        last, known = reading.doubtful, self._prices
        if last is None or known.find(last)[0] is None or known.starts[-1] <= last:
            return reading
        return reading._replace(prices=PriceSeries.of(p for p in reading.prices if p[0] != last))

    def _take(self, reading: Reading) -> None:
        new = reading.in_currency(self.tariff.currency, self._market.format.exchange_rate)
        if any(self._prices.find(start) != (value, end) for start, end, value in new):
            self._prices = self._recent().updated(new)
        elif not self._problem:
            return
        self._problem = ""
        self.tariff = self.tariff.with_market_prices(self._prices)

    def _refuse(self, problem: str) -> None:
        if not self._problem:
            self._tell(f"{problem} The prices that are known stay in use.")
        if problem != self._problem:
            self.tariff = self.tariff.with_market_prices(self._prices, problem)
        self._problem = problem

    def _recent(self) -> PriceSeries:
        now = time.time() if self._utc is None else self._utc
        return self._prices.between(now - _KEPT[0], now + _KEPT[1])

    def _save(self) -> None:
        recent = self._recent()
        if not recent or recent == self._saved.between(recent.starts[0], math.inf):
            return
        try:
            self._file.save(recent)
            self._saved, self._unsaved = recent, ""
        except OSError as error:
            self._unsaved = f"Cannot write {self._file.path}: {str(error.strerror).lower()}."

    def _receive(self, payload: bytes) -> None:
        if payload:  # an empty one only clears what the broker retains
            self._messages.append(payload[: LARGEST_MESSAGE + 1])
            self._wake.set()

    def _link(self, why: str) -> None:
        assert self._market.broker
        broker = f"the broker of prices at {self._market.broker.url}"
        text = why and f"There is no link to {broker}: {why}."
        if bool(text) != bool(self._unlinked):
            self._tell(text or f"The link to {broker} is back.")
        self._unlinked = text

    def _lack(self, utc: float) -> Trouble | None:
        tariff, since, until, trouble = self._missing
        if tariff is not self.tariff or not since <= utc < until:
            tariff, trouble = self.tariff, None
            price, until = tariff.step(utc)
            if price.guessed:
                stand_in = (
                    "that of an earlier day" if tariff.has_stand_in(utc) else "the fixed price"
                )
                text = (
                    f"There is no day-ahead price for now, so {stand_in} stands in: "
                    f"{price.value * 3.6e6:.4g} {tariff.currency}/kWh."
                )
                trouble = Trouble(text, _MISSING_ADVICE)
            self._missing = tariff, utc, until, trouble
        return trouble

    def _announce(self) -> None:
        end = datetime.fromtimestamp(self._prices.ends[-1], self.tariff.zone)
        self._tell(f"New day-ahead prices have come. They reach until {end:%Y-%m-%d %H:%M}.")

    def _tell(self, text: str) -> None:
        self._events.append(Event(time.time(), "prices", "prices", text))


def _stamp(path: Path) -> tuple[int, ...]:
    """What changes when a file does. Empty if there is none."""
    try:
        found = path.stat()
    except OSError:
        return ()
    return found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns
