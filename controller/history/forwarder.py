"""The thread that feeds InfluxDB: what has just been stored, then the plan, then the backlog."""

import itertools
import logging
import math
import threading
import time
from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from controller.history import tables
from controller.history.ahead import Ahead
from controller.history.backlog import Backlog
from controller.history.frames import Frame, UnreadableError
from controller.history.inbox import Batch, weight
from controller.history.lines import entry_lines, frame_lines, schema_line
from controller.history.notices import Notices
from controller.history.reader import Reader
from controller.history.records import Entry
from controller.history.transport import Cause, OutageError, Receipt, Transport
from controller.station.model import InfluxDb
from controller.supervision.alarms import Priority, Trouble
from controller.supervision.archive import ArchiveError

BATCH = 5_000  # lines in a request
PERIOD = 1.0  # s between requests, unless more waits
FIRST_RETRY, LONGEST_RETRY = 0.5, 10.0  # s
CLEAN_SPELL = 60.0  # s after which rejections, a rate limit or a server's errors count as over
MOST_LIVE = 4_000_000  # bytes of recent records in memory. The others are read from the file
LINK, REJECTED = "influxdb.link", "influxdb.rejected"
_ENTRIES = 500  # in one step through the backlog
_ONE_REQUEST = 9 * BATCH  # bytes of records
_DAY = 86_400.0  # s between notes of the schema's version, so that one outlasts retention
_ADVICE = {
    Cause.UNREACHABLE: "Check the server and the network.",
    Cause.CREDENTIALS: "Put the right login in the environment, and restart Pumphouse.",
    Cause.NO_DATABASE: "Create it, or correct history.influxdb in the station file.",
    Cause.RATE_LIMIT: "Raise the server's limit, or lengthen the station's cycle.",
    Cause.SERVER: "Look at the server's log.",
}

_log = logging.getLogger(__name__)


class _Parcel(NamedTuple):
    """Recent records. With no backlog they are not in the file."""

    batch: Batch
    backlog: Backlog | None
    cycles: tuple[int, int]  # the ranges of their numbers
    entries: tuple[int, int]
    bytes: int


class Forwarder:
    """Raises InputError for an unusable URL or token. All else that goes wrong is a trouble."""

    def __init__(self, server: InfluxDb, station: str, reader: Reader, notices: Notices) -> None:
        self.ahead = Ahead(station)
        self._transport = Transport(server, station)
        self._station, self._reader, self._notices = station, reader, notices
        self._name = f"InfluxDB at {server.url}"
        self._lock = threading.Lock()
        self._live: deque[_Parcel] = deque()
        self._live_bytes = 0
        self._backlog: Backlog | None = None
        self._stored = 0, 0  # the numbers that the next cycle and the next entry will get
        self._held: tuple[Backlog, int, Frame] | None = None  # cycles of the backlog, from a number
        self._wake = threading.Event()
        self._hurry = self._closed = False
        self._cause: Cause | None = None  # of the latest request's failure
        self._told: Cause | None = None  # in the trouble that stands
        self._over_at = -math.inf
        self._failed_at = self._rejected_at = self._noted_at = self._barred_until = -math.inf
        self._delay = 0.0
        self._rejected = 0  # in this spell

    @property
    def failing(self) -> bool:
        return self._cause is not None

    @property
    def behind(self) -> bool:
        return self._live_bytes > MOST_LIVE // 4 and not self.failing

    def waiting(self) -> tuple[int, int]:
        """How many cycles, and how many entries, InfluxDB has yet to acknowledge."""
        with self._lock:
            loose = [parcel.batch for parcel in self._live if not parcel.backlog]
            cycles, entries = (sum(b - a for a, b in part) for part in self._unsent(*self._stored))
        return (
            cycles + sum(len(batch.cycles) for batch in loose),
            entries + sum(len(batch.entries) for batch in loose),
        )

    def start(self) -> None:
        threading.Thread(target=self._keep_up, name="influxdb", daemon=True).start()

    def hurry(self) -> None:
        """From now on, wait no longer than the server demands."""
        self._hurry = True
        self._wake.set()

    def close(self) -> None:
        """It does not wait for a request that is under way."""
        self._closed = True
        self._wake.set()

    def attach(self, backlog: Backlog | None, next_cycle: int, next_entry: int) -> None:
        """Go on with a file that has just been opened, or with none."""
        with self._lock:
            self._backlog, self._stored = backlog, (next_cycle, next_entry)
            self._live = deque(parcel._replace(backlog=None) for parcel in self._live)

    def offer(self, batch: Batch, backlog: Backlog | None) -> None:
        """Take records that have just been stored, or with no `backlog` could not be."""
        if not (records := batch.records()):
            return
        size = sum(map(weight, batch.cycles)) + sum(len(e.content) + 200 for e in batch.entries)
        with self._lock:
            cycle, entry = self._stored
            if backlog:
                self._stored = cycle + len(batch.cycles), entry + len(batch.entries)
            ranges = (cycle, self._stored[0]), (entry, self._stored[1])
            self._live.append(_Parcel(batch, backlog, *ranges, size))
            self._live_bytes = sum(parcel.bytes for parcel in self._live)
            while len(self._live) > 1 and self._live_bytes > self._room(self._live[0]):
                self._live_bytes -= self._live.popleft().bytes
        for record in records:  # only now, or a stop could find them in neither place
            record.offered = True
        if self._hurry or (self._live_bytes > _ONE_REQUEST and not self.failing):
            self._wake.set()

    def _room(self, oldest: _Parcel) -> int:
        """In an outage, what the file has is left to the backlog, so that the newest go first."""
        return _ONE_REQUEST if self.failing and oldest.backlog else MOST_LIVE

    def _keep_up(self) -> None:
        while not self._closed:
            self._wake.clear()
            pause = self._barred_until - time.monotonic()
            if pause <= 0:
                pause = self._round()
            if pause:
                self._wake.wait(min(pause, FIRST_RETRY) if self._hurry else pause)
        self._transport.close()

    def _round(self) -> float:
        """Gives the seconds to wait before the next."""
        try:
            self._send_live()
            self.ahead.send(self._send)
            return 0.0 if self._send_backlog() else PERIOD
        except OutageError as outage:
            self._failed(outage)
        except ArchiveError:  # the writer tells of the disk, and live data go on
            return PERIOD
        except Exception as error:
            if not self.failing:
                _log.error("Forwarding has failed. This is a fault in Pumphouse.", exc_info=error)
            self._failed(OutageError(Cause.SERVER, f"a fault in Pumphouse: {error!r}"))
        return self._delay

    def _send_live(self) -> None:
        with self._lock:
            parcels = list(self._live)
        if not parcels:
            return
        entries = [entry for parcel in parcels for entry in parcel.batch.entries]
        lines: Iterator[str] = (line for e in entries for line in entry_lines(self._station, e))
        if cycles := [cycle for parcel in parcels for cycle in parcel.batch.cycles]:
            lines = itertools.chain(lines, frame_lines(self._station, Frame.of(cycles)))
        self._send(lines, (cycles or entries)[-1].stamp)
        with self._lock:
            for parcel in parcels:
                if parcel.backlog:
                    parcel.backlog.cycles.remove(*parcel.cycles)
                    parcel.backlog.entries.remove(*parcel.entries)
            sent = {id(parcel.batch) for parcel in parcels}
            self._live = deque(parcel for parcel in self._live if id(parcel.batch) not in sent)
            self._live_bytes = sum(parcel.bytes for parcel in self._live)

    def _send_backlog(self) -> bool:
        """Send about one request of the oldest, entries before samples. False if there is none."""
        with self._lock:
            live = next((parcel for parcel in self._live if parcel.backlog), None)
            limits = (live.cycles[0], live.entries[0]) if live else self._stored
            backlog, (cycles, entries) = self._backlog, self._unsent(*limits)
        if backlog and entries:
            self._send_entries(backlog, *entries[0])
        elif backlog and cycles:
            self._send_cycles(backlog, *cycles[0])
        else:
            self._held = None
        return bool(cycles or entries)

    def _unsent(self, cycle: int, entry: int) -> tuple[list[tuple[int, int]], ...]:
        backlog = self._backlog
        return (backlog.cycles.below(cycle), backlog.entries.below(entry)) if backlog else ([], [])

    def _send_entries(self, backlog: Backlog, start: int, end: int) -> None:
        with self._reader.snapshot() as db:
            rows = db.execute(
                f"SELECT {tables.ENTRY_COLUMNS} FROM entry WHERE number >= ? AND number < ? "
                "ORDER BY number LIMIT ?",
                [start, end, _ENTRIES],
            ).fetchall()
            entries = [tables.as_entry(row) for row in rows]
        if entries:
            self._send((x for e in entries for x in self._lines_of(e)), entries[0].stamp)
        backlog.entries.remove(start, rows[-1][0] + 1 if len(rows) == _ENTRIES else end)

    def _lines_of(self, entry: Entry) -> list[str]:
        try:
            return entry_lines(self._station, entry)
        except (ValueError, TypeError, KeyError):
            self._notices.tell("influxdb", "An entry in the history is damaged, and is not sent.")
            return []

    def _send_cycles(self, backlog: Backlog, start: int, end: int) -> None:
        held = self._held
        if not (held and held[0] is backlog and 0 <= start - held[1] < len(held[2].stamps)):
            first, frame = self._cycles_from(start)
            if frame is None or first > start:  # those before it are no longer kept
                backlog.cycles.remove(start, min(first, end))
                return
            held = self._held = backlog, first, frame
        _, first, frame = held
        end = min(end, start + max(1, BATCH // len(frame.signals)))
        part = frame.cut(slice(start - first, end - first))
        self._send(frame_lines(self._station, part), int(part.stamps[0]))
        backlog.cycles.remove(start, start + len(part.stamps))

    def _cycles_from(self, number: int) -> tuple[int, Frame | None]:
        """The first stored cycles that reach past a number, and the number of the first of them."""
        with self._reader.snapshot() as db:
            row = db.execute(
                "SELECT first, cycles FROM samples CROSS JOIN block ON first = samples.block "
                "WHERE samples.block >= coalesce((SELECT max(first) FROM block WHERE first <= ?1), "
                "?1) AND first + cycles > ?1 ORDER BY samples.block LIMIT 1",
                [number],
            ).fetchone()
            if row is None:
                cycles = tables.open_cycles(db)
                if cycles and number <= (cycles[-1].number or 0):
                    return cycles[0].number or 0, Frame.of(cycles)
                return 2**62, None
            first, count = row
            try:
                return first, tables.block_samples(db, first) if first <= number else None
            except UnreadableError:
                text = f"{count} cycles in the history are damaged, and cannot go to InfluxDB."
                self._notices.tell("influxdb", text)
                return first + count, None

    def _send(self, lines: Iterable[str], at: int) -> None:
        """Returns once every line is stored or rejected. `at` is the stamp of one of them."""
        lines = iter(lines)
        while some := list(itertools.islice(lines, BATCH)):
            if self._closed:
                raise OutageError(Cause.UNREACHABLE, "Pumphouse is stopping")
            self._delivered(self._transport.send(some))
        if time.monotonic() - self._noted_at >= _DAY and not self.failing:
            self._transport.send([schema_line(self._station, at)])
            self._noted_at = time.monotonic()

    def _failed(self, outage: OutageError) -> None:
        now = time.monotonic()
        if self._told is None:
            self._failed_at = now
        text = f"Cannot write to {self._name}: {outage}. The data wait in the history."
        trouble = Trouble(text, _ADVICE[outage.cause])
        self._notices.begin(LINK, trouble, anew=outage.cause is not self._told)
        self._cause = self._told = outage.cause
        self._barred_until = now + outage.retry_after
        # These let some requests through, and the alarm must not chatter.
        self._over_at = now + CLEAN_SPELL * (outage.cause in (Cause.RATE_LIMIT, Cause.SERVER))
        self._delay = min(LONGEST_RETRY, 2 * self._delay or FIRST_RETRY)

    def _delivered(self, receipt: Receipt) -> None:
        now = time.monotonic()
        if self._told and now >= self._over_at:
            text = f"Writing to {self._name} again after {now - self._failed_at:.0f} s."
            self._notices.end(LINK, text)
            self._told = None
        self._cause, self._delay = None, 0.0
        if receipt.rejected:
            self._rejected, self._rejected_at = self._rejected + receipt.rejected, now
            if backlog := self._backlog:
                backlog.quarantine(receipt)
            text = (
                f"{self._name} rejected lines: {self._rejected} so far ({receipt.why}). "
                "They are set aside, and the rest is written."
            )
            advice = "See whether another program writes to the database, and check its retention."
            self._notices.begin(REJECTED, Trouble(text, advice, Priority.LOW))
        elif self._rejected and now - self._rejected_at >= CLEAN_SPELL:
            text = f"{self._name} takes every line again, after rejecting {self._rejected}."
            self._notices.end(REJECTED, text)
            self._rejected = 0
