"""One station's history as the service sees it: an outlet to record to, and an archive to read."""

import asyncio
import math
import sqlite3
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from controller.history.database import is_damage
from controller.history.forwarder import Forwarder
from controller.history.inbox import Batch, Inbox
from controller.history.notices import Notices
from controller.history.reader import Reader
from controller.history.records import Entry, Standing
from controller.history.writer import BATCH_BYTES, BATCH_ENTRIES, Writer
from controller.signals import Event
from controller.station.model import Station
from controller.supervision.alarms import AlarmState, Priority, Trouble
from controller.supervision.archive import ArchiveError
from controller.supervision.outlet import Report

ROLL_CALL = 60.0  # s between lists of the standing alarms, for InfluxDB
LAST_WRITE = 10.0  # s that the disk is given at the end
_PATIENCE_WITH_THE_DEAD = 3.0  # s
_SILENCED = AlarmState.SHELVED, AlarmState.SUPPRESSED, AlarmState.OUT_OF_SERVICE
_UNACKNOWLEDGED = AlarmState.UNACKNOWLEDGED, AlarmState.RETURNED


class Recorder:
    """An `Outlet`. Its threads run from the start, so `run` has nothing to do."""

    def __init__(self, path: Path, station: Station) -> None:
        self._path, self._inbox, self._notices = path, Inbox(), Notices()
        self._called_at = -math.inf
        self._refused = False
        self.archive = _LiveReader(path, self._inbox, lambda: self._writer)
        self._forwarder = None
        if station.influxdb:
            self._forwarder = Forwarder(station.influxdb, station.name, self.archive, self._notices)
        self._writer: Writer = Writer(path, station, self._inbox, self._notices, self._forwarder)
        if self._forwarder:
            self._forwarder.start()

    @property
    def behind(self) -> bool:
        inbox = self._inbox
        queued = inbox.bytes > 2 * BATCH_BYTES or inbox.entries > BATCH_ENTRIES
        slow = self._forwarder is not None and self._forwarder.behind
        return slow or (queued and not self._writer.failing)

    def record(self, report: Report) -> None:
        inbox = self._inbox
        for items in report.audit, report.alarm_changes, report.events:
            for item in items:
                with self._guard():
                    inbox.put_entry(Entry.of(item))
        with self._guard():
            if report.signals:
                inbox.put_cycle(report.utc, report.signals)
            if self._forwarder and (standing := self._standing(report)):
                inbox.put_entry(Entry.of(standing))
            if self._forwarder and report.prospect:
                self._forwarder.ahead.offer(report.utc, report.prospect)
        crowded = inbox.bytes > BATCH_BYTES // 2 or inbox.entries > BATCH_ENTRIES // 2
        if (report.audit or crowded) and not self._writer.failing:
            self._writer.wake.set()

    def events(self) -> list[Event]:
        return self._notices.events()

    def troubles(self) -> Mapping[str, Trouble]:
        return self._notices.troubles()

    async def run(self) -> None:
        await asyncio.Event().wait()

    async def finish(self, seconds: float) -> list[str]:
        began, forwarder = time.monotonic(), self._forwarder
        self._writer.wake.set()
        if forwarder:
            forwarder.hurry()
            while self._with_the_writer() or any(forwarder.waiting()) or forwarder.ahead.waiting:
                limit = min(seconds, _PATIENCE_WITH_THE_DEAD) if forwarder.failing else seconds
                if time.monotonic() - began >= limit:
                    break
                await asyncio.sleep(0.02)
        await asyncio.to_thread(self.close)
        losses = []
        if self._inbox:
            left = self._inbox.everything()
            losses.append(f"{_counted(*map(len, left))} could not be written to {self._path}.")
        if forwarder and any(waiting := forwarder.waiting()):
            losses.append(
                f"{_counted(*waiting)} did not reach InfluxDB. What {self._path} holds is sent "
                "when Pumphouse next runs on that data folder."
            )
        return losses

    def _with_the_writer(self) -> bool:
        """Whether records are yet to be stored or, if the disk fails, to be passed on unstored."""
        if self._writer.failing:
            return bool(self._inbox.not_offered().records())
        return bool(self._inbox)

    def close(self) -> None:
        self._writer.close(LAST_WRITE)
        if self._forwarder:
            self._forwarder.close()

    def _standing(self, report: Report) -> Standing | None:
        alarms = {change.alarm.id: change.alarm for change in report.alarm_changes}
        if not 0 <= report.utc - self._called_at < ROLL_CALL:
            self._called_at = report.utc
            alarms |= {alarm.id: alarm for alarm in report.alarms}
        elif not alarms:
            return None
        heard = Counter(a.priority for a in report.alarms if a.state not in _SILENCED)
        counts = {priority.value: heard[priority] for priority in Priority}
        counts["unacknowledged"] = sum(a.state in _UNACKNOWLEDGED for a in report.alarms)
        counts["silenced"] = sum(a.state in _SILENCED for a in report.alarms)
        return Standing(report.utc, counts, list(alarms.values()))

    @contextmanager
    def _guard(self) -> Iterator[None]:
        """What cannot be encoded must take neither the cycle nor other records with it."""
        try:
            yield
        except Exception as error:
            if not self._refused:
                self._notices.tell("storage", f"A record is left out of the history: {error!r}.")
            self._refused = True


class _LiveReader(Reader):
    """It also sees what is not yet committed, and tells the writer of damage that it meets."""

    def __init__(self, path: Path, inbox: Inbox, writer: Callable[[], Writer]) -> None:
        super().__init__(path)
        self._inbox, self._writer = inbox, writer

    @contextmanager
    def snapshot(self) -> Iterator[sqlite3.Connection]:
        generation = self._writer().generation
        try:
            with super().snapshot() as db:
                yield db
        except ArchiveError as error:
            if isinstance(cause := error.__cause__, Exception) and is_damage(cause):
                self._writer().report_damage(generation, cause)
            raise

    def _waiting(self) -> Batch:
        return self._inbox.everything()


def _counted(cycles: int, entries: int) -> str:
    return f"{cycles} cycle{'s' * (cycles != 1)} and {entries} entr{'y' if entries == 1 else 'ies'}"
