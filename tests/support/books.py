"""A ledger and a board beside a rig, as the service keeps them."""

import time

from controller.logic.cycle import initial_state, step
from controller.logic.derived import derived
from controller.logic.estimation.stand_in import stand_ins
from controller.logic.ledger import Ledger, LedgerMemory
from controller.signals import Moment
from controller.web.snapshot import Board, snapshot
from tests.support.rig import seconds


class Books:
    """With `watching`, a second controller only looks on while the rig's own runs the plant."""

    def __init__(self, rig, watching=False):
        self.rig, self.ledger = rig, Ledger(rig.station)
        self.watcher = initial_state(rig.station, rig.loop.signals, False) if watching else None
        self.clock_error = 0.0
        self.image = {}
        self.true_volume = 0.0
        self.true_energy = 0.0
        self._last_stages = [n for g in rig.state.groups for n in g.model.stages[-1]]
        self._last_stages += [machine.name for machine in rig.state.ungrouped]

    @property
    def state(self):
        return self.watcher or self.rig.state

    @property
    def totals(self):
        station, ungrouped = self.rig.station, [m.name for m in self.state.ungrouped]
        return self.ledger.today.totals(station.network.pumps, station.groups, ungrouped)

    def run_for(self, length, seen=True):
        """Unless `seen`, the plant goes on and the ledger hears nothing of it."""
        rig = self.rig
        for _ in range(round(seconds(length) / rig.station.cycle)):
            rig.plant.advance(rig.station.cycle)
            rig.loop.time += rig.station.cycle
            self.true_volume += rig.station.cycle * sum(rig[f"{n}.flow"] for n in self._last_stages)
            self.true_energy += rig.station.cycle * sum(
                rig[f"{n}.power"] for n in rig.plant.starters
            )
            self.now = Moment(rig.loop.time, rig.plant.utc + self.clock_error)
            image = rig.loop.image()
            _, commands, events = step(rig.state, image, self.now)
            rig.events += events
            for signal, value in commands.items():
                rig.plant.command(signal, value)
            if self.watcher:
                step(self.watcher, image, self.now)
            for state in rig.state, self.watcher:
                if state and state.planning:
                    rig.loop.planner.serve(state.planning)
            if seen:
                image |= derived(self.state, image, self.now.utc)
                self.image = image | self.ledger.update(self.state, image, self.now)
                self.image |= stand_ins(self.state, self.now.utc)
        return self

    def restart(self, down_for):
        kept = self.ledger.remember().model_dump_json()
        self.run_for(down_for, seen=False)
        self.ledger = Ledger(self.rig.station)
        self.ledger.recall(LedgerMemory.model_validate_json(kept))

    def snapshot(self):
        return snapshot(self.state, self.ledger, self.image, self.now, time.monotonic(), 1)

    def board(self, name="hilltop"):
        """Its period is so long that it does not stall during a test."""
        return Board(name, self.rig.station, not self.watcher, 600.0, latest=self.snapshot())
