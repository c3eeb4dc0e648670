"""One station's cycle, between its drivers and all who want to hear of it."""

import asyncio
import logging
import math
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial

from controller.field.driver import Driver
from controller.logic.alarms.panel import Panel
from controller.logic.cycle import initial_state, step
from controller.logic.derived import derived
from controller.logic.estimation.stand_in import stand_ins
from controller.logic.ledger import Ledger
from controller.logic.memory import Memory, recall, remember
from controller.logic.orders import carry_out
from controller.logic.plan.summary import PlanStatus, Summary
from controller.service.lifetime import Work
from controller.service.planner_process import PlannerProcess
from controller.service.price_feed import PriceFeed
from controller.service.prospect import prospect
from controller.service.state_file import StateFile
from controller.service.vitals import vitals
from controller.signals import Event, Image, Moment, Sample
from controller.station.instruments import instruments
from controller.supervision.commands import Answer, AuditEntry, Done, RefusedError
from controller.supervision.desk import Ticket
from controller.supervision.outlet import Outlet, Prospect, Report
from controller.web.snapshot import Board, snapshot

SAVE_PERIOD = 60.0  # s between saves of the state while only the hours change
_WORTH_SAVING = frozenset({"start", "stop", "trip", "reset", "failure", "mode"})

_log = logging.getLogger(__name__)


def real_time() -> Moment:
    return Moment(time.monotonic(), time.time())


class Runner:
    """It has no pace of its own: whoever keeps the time calls `cycle`, which never waits."""

    def __init__(
        self,
        board: Board,
        drivers: Mapping[str, Driver],
        tell: Callable[[Event], None],
        state_file: StateFile | None = None,
        outlets: Sequence[Outlet] = (),
    ) -> None:
        station = board.station
        self.board, self.drivers, self.outlets = board, drivers, outlets
        self.state = initial_state(station, instruments(station), board.may_control)
        if self.state.planning:
            self.outlets = [*outlets, PlannerProcess(station, self.state.planning)]
        self.panel, self.ledger = Panel(station), Ledger(station)
        self._tell = tell
        self._state_file = state_file
        self._kept = state_file.load() if state_file else Memory()
        self._saved_at = -math.inf
        self._cycles = 0
        self._now: Moment | None = None  # of the latest cycle that was completed
        self._image: Image = {}
        self._taken_at = 0.0
        self._planning: Summary | None = None
        self._prospect: Prospect | None = None
        self._notes = recall(self.state, self._kept, real_time())
        self.panel.recall(self._kept.alarms, real_time(), self._kept.diagnosis)
        self.ledger.recall(self._kept.ledger)
        self._prices = next((each for each in outlets if isinstance(each, PriceFeed)), None)
        self._take_prices()
        self.state.billed_peak = self.ledger.costs.peak(station.tariff, time.time())
        board.desk.recall(self._kept.commands)
        board.controlling = self.state.controlling

    def work(self) -> dict[str, Work]:
        """What must run beside the cycles, by name."""
        name = self.board.station.name
        work = {f"{name}: {device}": driver.run() for device, driver in self.drivers.items()}
        work |= {f"{name}, outlet {n}": outlet.run() for n, outlet in enumerate(self.outlets)}
        return work | {f"{name}, commands": self._attend()}

    @property
    def linked(self) -> bool:
        return all(d.samples()[f"{name}.link"].value for name, d in self.drivers.items())

    def note(self, events: Iterable[Event]) -> None:
        """Add events to those of the next cycle."""
        self._notes += events

    def announce_trips(self, reset: bool) -> None:
        """Say which trips are still latched from an earlier run, or reset them."""
        for name, machine in self.state.machines.items():
            if machine.trip and reset:
                text = f"The trip of {name} is reset by --reset-trips. It was: {machine.trip}."
                self.note([Event(time.time(), name, "reset", text)])
                machine.trip = ""
            elif machine.trip:
                text = f"{name} is still tripped: {machine.trip}. It needs a reset."
                self.note([Event(time.time(), name, "trip", text)])

    def poll(self) -> None:
        for driver in self.drivers.values():
            driver.poll()

    def cycle(self, now: Moment) -> bool:
        """Run one cycle. After one that has failed, which gives False, none is run again."""
        if not self.board.failure:
            try:
                self._cycle(now)
            except Exception as error:
                self._fail(error, now)
        return not self.board.failure

    def answer_commands(self) -> None:
        """Carry out or refuse what waits at the desk. The plant feels it from the next cycle."""
        while ticket := self.board.desk.take():
            now = self._now if self.board.simulated and self._now else real_time()
            try:
                self._answer(ticket, now)
            except Exception as error:
                self._fail(error, now)
                if not ticket.answer.done():
                    reason = f"{self.board.failure}."
                    ticket.answer.set_result(
                        Answer(id=ticket.command.id, accepted=False, reason=reason)
                    )

    async def finish(self, seconds: float) -> list[str]:
        """Save the state and let the outlets finish. Gives a sentence for each loss."""
        self.board.desk.close("The service is stopping.")
        self.answer_commands()
        if self._state_file:
            if self._now and not self.board.failure:
                self._save(self._now)
            await asyncio.to_thread(self._state_file.close)
            for event in self._state_file.events():
                self._tell(event)
        losses = await asyncio.gather(*(outlet.finish(seconds) for outlet in self.outlets))
        return [sentence for sentences in losses for sentence in sentences]

    async def _attend(self) -> None:
        waiting = asyncio.Event()
        self.board.desk.wake = partial(asyncio.get_running_loop().call_soon_threadsafe, waiting.set)
        while True:
            waiting.clear()
            self.answer_commands()
            await waiting.wait()

    def _cycle(self, now: Moment) -> None:
        began = time.perf_counter()
        image: dict[str, Sample] = {}
        for driver in self.drivers.values():
            image |= driver.samples()
        self._take_prices()
        _, commands, decisions = step(self.state, image, now)
        image |= derived(self.state, image, now.utc)
        image |= self.ledger.update(self.state, image, now)
        troubles = self._state_file.troubles() if self._state_file else {}
        for outlet in self.outlets:
            troubles |= outlet.troubles()
        self.panel.update(self.state, image, troubles, now)
        self._cycles += 1
        signals = vitals(self.state, self.ledger, self.board.timing, image, now.utc)
        if estimates := stand_ins(
            self.state, now.utc
        ):  # only now, so that a dead sensor is alarmed
            image, signals = image | estimates, {**signals, **estimates}
        self._now, self._image, self._taken_at = now, image, time.monotonic()
        self._post(now)
        report = self._publish(signals, self._occurrences(now) + decisions, now)
        if (
            now.monotonic - self._saved_at >= SAVE_PERIOD
            or report.alarm_changes
            or any(event.kind in _WORTH_SAVING for event in report.events)
        ):
            self._save(now)
        for driver in self.drivers.values():  # last, so that the heartbeat vouches for all of it
            driver.command(commands)
        if self._cycles == 1:
            self.board.desk.open()
        self.board.timing = self.board.timing.after(time.perf_counter() - began)

    def _take_prices(self) -> None:
        if self._prices:
            self.state.tariff = self._prices.tariff

    def _answer(self, ticket: Ticket, now: Moment) -> None:
        command, sender, refusal = ticket.command, ticket.sender, ticket.refusal
        asked = "" if command.value is None else str(command.value)
        done, events = Done(refusal, new=asked), []
        if not refusal:
            try:
                if command.action.for_alarm:
                    done = self.panel.carry_out(command, sender.name, now)
                else:
                    done = carry_out(self.state, command, sender.name, self._image, now)
                    text = f"{sender.name}: {done.text}"
                    events.append(Event(now.utc, command.target or "station", "command", text))
            except RefusedError as error:
                done = Done(refusal := str(error), new=asked)
            if not self.state.controlling:  # not one more write, even before the next cycle
                for driver in self.drivers.values():
                    driver.command({})
            self.board.controlling = self.state.controlling
            self._post(now)
            self._save(now)
        entry = AuditEntry(
            *(now.utc, sender.name, sender.via, command.id, command.action.value, command.target),
            *(done.old, done.new, not refusal, done.text, command.note),
        )
        self._publish({}, events, now, [entry])
        if not ticket.refusal:
            ticket.answer.set_result(Answer(id=command.id, accepted=not refusal, reason=done.text))

    def _post(self, now: Moment) -> None:
        cycle = self._now or now
        self.board.alarms, self.board.all_alarms = self.panel.standing, self.panel.all
        self.board.latest = latest = snapshot(
            self.state, self.ledger, self._image, cycle, self._taken_at, self._cycles
        )
        if self.state.planning and latest.planning and latest.planning != self._planning:
            self._planning = latest.planning
            self._prospect = prospect(self.board.station, self.state.planning, latest.planning)

    def _occurrences(self, now: Moment) -> list[Event]:
        events, self._notes = self._notes, []
        for source in (*self.drivers.values(), *self.outlets, self._state_file):
            if source:
                events += source.events()
        if self.board.simulated:
            return [event._replace(time=now.utc) for event in events]
        return sorted(events, key=lambda event: event.time)

    def _publish(
        self, image: Image, events: list[Event], now: Moment, audit: Sequence[AuditEntry] = ()
    ) -> Report:
        alarms, changes = self.panel.standing, self.panel.changes()
        report = Report(now.utc, image, events, alarms, changes, audit, self._prospect)
        if events:
            self.board.post(events)
        for event in events:
            self._tell(event)
        for outlet in self.outlets:
            outlet.record(report)
        return report

    def _save(self, now: Moment) -> None:
        if self._state_file:
            memory = remember(self.state, self._kept, now)
            memory.alarms, memory.ledger = self.panel.remember(now), self.ledger.remember()
            memory.diagnosis = self.panel.learnt()
            memory.commands = self.board.desk.used_ids()
            self._state_file.save(memory)
        self._saved_at = now.monotonic

    def _fail(self, error: Exception, now: Moment) -> None:
        name = self.board.station.name
        self.board.failure = f"The cycle has failed with {error!r}"
        self.board.desk.close("The station's cycle has failed. It takes a restart.")
        for driver in self.drivers.values():
            driver.command({})
        _log.error(
            "The cycle of %s has failed. This is a fault in Pumphouse.", name, exc_info=error
        )
        text = f"{self.board.failure}. No more commands or heartbeats are sent until a restart."
        self.panel.fail(text, now)
        self.board.alarms, self.board.all_alarms = self.panel.standing, self.panel.all
        if self._prospect:
            void = dict.fromkeys(self._prospect.signals, ())
            self._prospect = Prospect(PlanStatus.SUSPENDED, "the cycle has failed", (), void)
        self._publish({}, [Event(now.utc, name, "crash", text)], now)
