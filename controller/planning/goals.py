"""What a plan must do with each tank: stay in range, keep its reserve, turn over, and end well."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from controller.logic.plan.clock import day_of
from controller.logic.plan.ranges import Range, tank_plan
from controller.logic.plan.request import Request
from controller.planning.horizon import Horizon
from controller.station.display import show
from controller.station.model import Station
from controller.station.planning import GroupPlan, PlanSettings
from controller.station.storage import Zone
from twin.planning.schedule.problem import Bound, Commitment, Floats, Limit, Visit

VISIT_MARGIN = 0.003  # of a tank's range, by which a reading must pass a level to count
_MOST_MARGIN = 0.15  # of the volume between the plan's levels, for the forecast's error
_IN_GOOD_TIME = 3 * 3600.0  # s before midnight, so that a visit that fails can be tried again
_SURE = 0.9  # of the load that excuses a day, which the low side of the forecast must reach


class Reach(NamedTuple):
    """What the planned machines can do against a zone's load."""

    capacity: float  # the most that they may move
    installed: float  # what they would give, each on its own
    least: Floats  # what one of each kind gives at its slowest


@dataclass(frozen=True, eq=False)
class TankGoals:
    station: Station
    settings: PlanSettings
    request: Request
    horizon: Horizon
    zone: Zone
    name: str
    index: int  # among the problem's tanks
    levels: Range
    fleet: Reach
    worth: float  # the cost of pumping 1 m3 at the dearest time

    def _asked(self) -> tuple[str, GroupPlan]:
        return tank_plan(self.station, self.settings, self.name)

    def _volume(self, level: float) -> float:
        return self.station.network.tanks[self.name].volume(level)

    def _level(self, level: float) -> str:
        return show(self.station, "level", level)

    def _doubt(self) -> float:
        """By how much the tank may miss its course before the next plan can correct it."""
        load, room = self.horizon.loads.forecasts[self.zone.name], self._room()
        spread = float(np.max((load.high - load.low)[:2])) / 2
        return min(2 * spread * self.settings.step / len(self.zone.tanks), _MOST_MARGIN * room)

    def _room(self) -> float:
        return self._volume(self.levels.high) - self._volume(self.levels.low)

    @property
    def negligible(self) -> float:
        """A volume by which a soft bound may be missed without a word."""
        return 0.005 * self._room()

    def _reserve(self) -> float:
        """The design load's volume, and what comes before the pumps can all be running."""
        group, asked = self._asked()
        if (load := asked.design_load) is None:
            return 0.0
        step, capacity = self.settings.step, self.fleet.capacity
        ramp = step * capacity / (asked.max_flow_change or math.inf)
        resting = min(max(2 * capacity - self.fleet.installed, 0.0), capacity)
        late = capacity * (step + ramp / 2) + resting * self.station.groups[group].min_rest
        return load.volume + max(load.flow - capacity, 0.0) * load.lasts + late

    def aim(self) -> tuple[float, float]:
        """The volumes to stay between, with the reserve kept."""
        low, high = self._volume(self.levels.low), self._volume(self.levels.high)
        if not (reserve := self._reserve()):
            return low, high
        if self.zone.side > 0:
            return min(max(low, self._volume(self.levels.lowest) + reserve), high), high
        return low, max(min(high, self._volume(self.levels.highest) - reserve), low)

    def bounds(self) -> Iterator[Bound]:
        name, levels, doubt = self.name, self.levels, self._doubt()
        every = np.ones(len(self.horizon.durations))
        tank = self.station.network.tanks[name]
        for side, last, usual, own in (
            (-1, levels.lowest, levels.low, tank.min_level),
            (1, levels.highest, levels.high, tank.max_level),
        ):
            if side not in self.zone.ends:
                continue
            word = "under" if side > 0 else "over"
            limit = Limit(f"{name}.level {word} {self._level(own)}", True, 60 * self.worth)
            yield Bound(limit, self.index, side, every * self._volume(last))
            limit = Limit(f"{name}.level {word} {self._level(usual)}", False, 20 * self.worth)
            yield Bound(limit, self.index, side, every * self._volume(usual))
            margin = Limit("", False, 2 * self.worth)  # which is missed without a word
            yield Bound(margin, self.index, side, every * (self._volume(usual) - side * doubt))
        side = -self.zone.side
        if reserve := self._reserve():
            what = (
                "room in {} for the design storm" if side > 0 else "water in {} for the design peak"
            )
            edge = self._volume(levels.highest if side > 0 else levels.lowest) - side * reserve
            yield Bound(
                Limit(what.format(name), False, 10 * self.worth), self.index, side, every * edge
            )
        if self.zone.held:
            yield from self._end(side, doubt)

    def _end(self, side: int, doubt: float) -> Iterator[Bound]:
        finish, (group, asked), edges = self.request.finish, self._asked(), self.horizon.edges
        tank, (low, high) = self.station.network.tanks[self.name], self.aim()
        level = asked.end_level
        if level is None:
            level = self.station.groups[group].at if group else tank.initial_level
        finishing = finish is not None and finish.utc <= edges[-1]
        level = finish.levels.get(self.name, level) if finish and finishing else level

        def at_end(name: str, price: float, margin: float) -> Bound:
            volume = min(max(tank.volume(level) - side * margin, low), high)
            volumes = np.append(np.full(len(edges) - 2, side * np.inf), volume)
            return Bound(Limit(name, False, price * self.worth), self.index, side, volumes)

        # A horizon that moves on is never reached, so to miss its level is no news.
        yield at_end("", 4.0, doubt * finishing)
        if finishing:
            text = f"{self.name}.level {'at most' if side > 0 else 'at least'} {self._level(level)}"
            yield at_end(f"{text} at the end", 20.0, 0.0)

    def commitments(self) -> Iterator[Commitment]:
        """A machine must be able to run its least time though the load should halve."""
        group, side, least = self._asked()[0], self.zone.side, self.fleet.least
        if group and least.any():
            # Those that must run in any case are no reason against a start.
            anyway = self.station.groups[group].min_running * least[least > 0].min()
            mean = self.horizon.loads.forecasts[self.zone.name].mean
            loads = np.maximum(np.minimum(mean, np.append(mean[1:], mean[-1])) / 2, anyway)
            volume = self._volume(self.levels.high if side > 0 else self.levels.low)
            share = len(self.zone.tanks)
            yield Commitment(5 * self.worth, self.index, side, volume, least / share, loads / share)

    def visits(self) -> Iterator[Visit]:
        """For each day that ends within the plan."""
        edges, (group, asked) = self.horizon.edges, self._asked()
        begin, end = day_of(edges[0], self.station.timezone)
        while group and end <= edges[-1] + 1.0:
            now, today = self.request.groups[group], begin <= edges[0]
            first = int(np.searchsorted(edges[1:], begin + 1.0))
            due, last = (
                int(np.searchsorted(edges[1:], t + 1.0)) - 1 for t in (end - _IN_GOOD_TIME, end)
            )
            for side, level, aim, text in self._turns(asked, begin, end):
                reached = now.highest_today if side > 0 else now.lowest_today
                span = self.levels.highest - self.levels.lowest
                done = reached is not None and side * (reached - level) > VISIT_MARGIN * span
                if first <= last and not (today and (done or not self.request.whole_day)):
                    price = self.worth * self._room()
                    limit = Limit(text, False, price)
                    due = max(due, first)
                    yield Visit(limit, self.index, side, aim, first, due, last, price / 50)
            begin, end = day_of(end, self.station.timezone)

    def _turns(
        self, asked: GroupPlan, begin: float, end: float
    ) -> Iterator[tuple[int, float, float, str]]:
        """Each level to pass in a day: its side, the level, the volume to aim for, and its name."""
        tank, (low, high) = self.station.network.tanks[self.name], self.aim()
        slack = 2 * VISIT_MARGIN * (self.levels.highest - self.levels.lowest)
        if (down := asked.draw_down) and not self._excused(down.unless_load_above, begin, end):
            text = f"the daily draw-down of {self.name} under {self._level(down.below)}"
            yield -1, down.below, tank.volume(down.below - slack), text
        if asked.turnover:
            swing = asked.turnover * tank.volume(tank.max_level)
            spare = max(high - low - swing, 0.0)
            # The swing lies towards the safe end: full for a supply, and empty for a sewer.
            inset = min(spare / 2, 0.1 * (high - low))
            bottom = high - inset - swing if self.zone.side > 0 else low + inset
            text = f"the daily turnover of {asked.turnover * 100:.0f} % of {self.name}"
            for side, volume in (-1, bottom), (1, bottom + swing):
                level = tank.level(volume)
                yield side, level, tank.volume(level + side * slack), text

    def _excused(self, load: float | None, begin: float, end: float) -> bool:
        """Whether the day's mean load will surely be over this."""
        if load is None:
            return False
        edges, ahead = self.horizon.edges, self.horizon.loads.forecasts[self.zone.name]
        seconds = np.diff(np.clip(edges, begin, end))
        volume, known = float((ahead.low + ahead.mean) / 2 @ seconds), float(seconds.sum())
        if now := self.request.loads.get(self.zone.name):
            record = now.history
            first = max(math.ceil((begin - record.start) / record.step - 1e-6), 0)
            past = [value for value in record.values[first:] if not math.isnan(value)]
            volume, known = volume + sum(past) * record.step, known + len(past) * record.step
        return _SURE * volume / known > load if seconds.sum() > 43_200 else volume / known > load
