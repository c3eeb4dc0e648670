"""The planner as the service keeps it: in another process, which may hang or die."""

import asyncio
import os
import pickle
import sys
import time
from asyncio.subprocess import PIPE, Process
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import controller
from controller.logic.plan.answer import Answer, Failure
from controller.logic.plan.layer import PATIENCE
from controller.logic.plan.request import Request
from controller.logic.plan.state import Planning
from controller.planning.worker import HEAD, framed
from controller.signals import Event
from controller.station.display import duration
from controller.station.model import Station
from controller.supervision.alarms import Trouble
from controller.supervision.outlet import Report

NO_PLAN = "plan.failed"
_TRIES = 2
_LAG = 15.0  # s that a simulation may run on while a plan is made


class PlannerProcess:
    """An outlet that takes the cycle's requests, and leaves the answers for a later cycle."""

    def __init__(self, station: Station, planning: Planning, patience: float = PATIENCE) -> None:
        self._station, self._planning, self._patience = station, planning, patience
        self._process: Process | None = None
        self._request: Request | None = None
        self._asked_at = self._utc = 0.0
        self._wake = asyncio.Event()
        self._events: list[Event] = []

    @property
    def pid(self) -> int | None:
        return self._process.pid if self._process else None

    @property
    def behind(self) -> bool:
        waited = self._utc + self._station.cycle - self._asked_at
        return self._request is not None and waited >= _LAG

    def record(self, report: Report) -> None:
        self._utc = report.utc
        if request := self._planning.take_request():
            self._request, self._asked_at = request, report.utc
            self._wake.set()

    def events(self) -> list[Event]:
        events, self._events = self._events, []
        return events

    def troubles(self) -> dict[str, Trouble]:
        if not self._planning.broken:
            return {}
        text = f"Ordinary regulation is in charge, and not the plan: {self._planning.why_not}."
        advice = "Control goes on at a higher cost. Make more pumps available, or ease that limit."
        if self._planning.latest is None:
            advice = "Control goes on at a higher cost. See the service's log, and its computer."
        return {NO_PLAN: Trouble(text, advice)}

    async def run(self) -> None:
        try:
            while True:
                await self._wake.wait()
                self._wake.clear()
                if request := self._request:
                    answer = await self._ask(request)
                    if self._request is request:  # else the cycle has since asked anew
                        self._planning.answer, self._request = answer, None
        finally:
            self._kill()

    async def finish(self, seconds: float) -> list[str]:
        await self._end()
        return []

    async def _ask(self, request: Request) -> Answer:
        """A process that has died is replaced, and asked again."""
        for _ in range(_TRIES):
            try:
                async with asyncio.timeout(self._patience):
                    return await self._exchange(request)
            except TimeoutError:
                await self._end()
                return Failure(f"it gave no answer in {duration(self._patience)}")
            except (OSError, EOFError, pickle.UnpicklingError) as error:
                why = _ending(await self._end(), error)
                text = f"The planner's process {why}. Another takes its place."
                self._events.append(Event(time.time(), "plan", "plan", text))
        return Failure(f"its process {why}")

    async def _exchange(self, request: Request) -> Answer:
        messages: list[object] = [request]
        if self._process is None:
            self._process = await _started()
            messages.insert(0, replace(self._station, devices={}, tariff=None))
        requests, answers = self._process.stdin, self._process.stdout
        assert requests is not None
        assert answers is not None
        for message in messages:
            requests.write(await asyncio.to_thread(framed, message))
            await requests.drain()
        (size,) = HEAD.unpack(await answers.readexactly(HEAD.size))
        answer: Answer = pickle.loads(await answers.readexactly(size))
        return answer

    def _kill(self) -> None:
        if self._process and self._process.returncode is None:
            with suppress(ProcessLookupError):
                self._process.kill()

    async def _end(self) -> int | None:
        self._kill()
        process, self._process = self._process, None
        return await process.wait() if process else None


async def _started() -> Process:
    """It imports this very Pumphouse, whatever lies in the working folder."""
    home = str(Path(controller.__file__).parents[1])
    path = os.pathsep.join(filter(None, [os.environ.get("PYTHONPATH"), home]))
    return await asyncio.create_subprocess_exec(
        *(sys.executable, "-P", "-m", "controller.planning.worker"),
        stdin=PIPE,
        stdout=PIPE,
        env={**os.environ, "PYTHONPATH": path, "OPENBLAS_NUM_THREADS": "1"},
        start_new_session=True,  # Ctrl+C is for the service, which then ends it
    )


def _ending(code: int | None, error: Exception) -> str:
    if code is None:
        return f"cannot be started: {error}"
    return f"was ended by signal {-code}" if code < 0 else f"ended with status {code}"
