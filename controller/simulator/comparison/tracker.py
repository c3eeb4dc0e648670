"""Follows a run, and keeps its course."""

import math

from controller.simulator.comparison.course import MOST_STRETCHES, Course
from controller.simulator.operation import pumped
from controller.simulator.run import Run
from controller.simulator.trends import Trend

_USUAL = 1, 2, 5, 10, 30, 60, 180, 300, 900, 1800, 3600  # s, so that stretches fit prices


class Tracker:
    """Call it at the start of a run, and after every cycle."""

    def __init__(self, run: Run) -> None:
        least = math.ceil(run.steps / MOST_STRETCHES)
        usual = (round(seconds / run.station.cycle) for seconds in _USUAL)
        self._run, self._stretch = run, next((n for n in usual if n >= least), least)
        tanks = run.station.network.tanks
        self._levels = [(name, run.signals[f"{name}.level"], Trend()) for name in tanks]
        self._energy = self._volume = 0.0
        self.course = Course([run.start], levels={name: [] for name in tanks})

    def __call__(self) -> None:
        run = self._run
        for _, gauge, trend in self._levels:
            trend.add(run.done, gauge())
        if run.done and (run.done % self._stretch == 0 or run.done == run.steps):
            self._end_stretch()

    def _end_stretch(self) -> None:
        run, course = self._run, self.course
        seconds = run.utc - course.edges[-1]
        volume = pumped(run.station.network, run.volumes, run.volumes)
        course.edges.append(run.utc)
        course.costs.append(run.bill.energy_cost + run.bill.demand_cost)
        course.flows.append((volume - self._volume) / seconds)
        course.powers.append((run.energy - self._energy) / seconds)
        self._energy, self._volume = run.energy, volume
        for name, _, trend in self._levels:
            trend.end_stretch()
            course.levels[name] += [(run.start + n * run.station.cycle, v) for n, v in trend.points]
            trend.points.clear()
