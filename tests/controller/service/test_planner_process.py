"""The planner's real process, beside a cycle that a test's clock drives."""

import asyncio
import os
import signal

import pytest

from controller.service.lifetime import beside
from controller.service.planner_process import NO_PLAN, PlannerProcess
from controller.supervision.outlet import Report
from tests.support.rig import Rig, example


class Service:
    def __init__(self, folder):
        self.rig = Rig(example("reservoir"), folder)
        self.rig.loop.planner = None
        self.planning = self.rig.state.planning
        self.planner = PlannerProcess(self.rig.station, self.planning)

    def cycles(self, count=1):
        """They never give way to the event loop, so none can have waited for the planner."""
        for _ in range(count):
            self.rig.run_for(self.rig.station.cycle)
            self.planner.record(Report(self.rig.plant.utc, {}))

    def until_asked(self):
        while self.planning.asked_at is None:
            self.cycles()

    async def answered(self):
        async with asyncio.timeout(120):
            while self.planning.answer is None:  # noqa: ASYNC110
                await asyncio.sleep(0.01)
        self.cycles(20)


async def test_a_planner_that_is_killed_or_hangs_disturbs_no_cycle(tmp_path):
    service = Service(tmp_path)
    planner, rig = service.planner, service.rig
    async with beside({"planner": planner.run()}):
        service.until_asked()
        await service.answered()
        assert service.planning.plan
        assert planner.pid != os.getpid()

        os.kill(first := planner.pid, signal.SIGSTOP)
        service.until_asked()
        await asyncio.sleep(0)
        os.kill(first, signal.SIGKILL)  # with the request in hand
        await service.answered()
        assert planner.pid != first
        assert [event.text for event in planner.events()] == [
            "The planner's process was ended by signal 9. Another takes its place."
        ]
        assert rig.said("plan") == ["The plan is in charge."]
        assert not planner.troubles()

        os.kill(second := planner.pid, signal.SIGSTOP)
        service.until_asked()
        await asyncio.sleep(0)
        beat = rig.state.heartbeat
        service.cycles(50)
        assert rig.state.heartbeat == beat + 50
        assert "the planner has not answered in 90 s" in planner.troubles()[NO_PLAN].text
        assert rig.state.groups[0].course is None
    await planner.finish(0)
    with pytest.raises(ProcessLookupError):
        os.kill(second, 0)
    assert rig.audit.violations == []
