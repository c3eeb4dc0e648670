"""Each zone's load, from what is pumped and how its tanks move. It is the forecast's history."""

import math
from collections import deque
from dataclasses import dataclass, field

from controller.logic.plan.request import LoadNow
from twin.planning.forecast import Record

KEPT = 35 * 86_400.0  # s
_SET_BACK, _DOUBT = 3600.0, 6 * 3600.0  # s
_LAG = 0.2  # of a step, for the filter on noisy levels
_ENOUGH = 1 / 3  # of a step, that must have been seen


@dataclass(slots=True)
class LoadBook:
    """Volumes count into the zone, and loads in its usual direction."""

    step: float
    side: int
    values: deque[float] = field(default_factory=deque)
    open_step: int | None = None  # its number since 1970; the values end where it begins
    _drawn: float = 0.0  # m3 in the open step,
    _seen: float = 0.0  # over so many s
    _volume: float | None = None  # smoothed
    _doubted: float = 0.0  # s for which the clock has been far out
    _gain: float = 0.0  # the share of a steady load that the filter shows so far

    def add(self, utc: float, elapsed: float, volume: float | None, pumped: float) -> None:
        """One cycle. `volume` is None if it, or what is pumped, is not known."""
        step = math.floor(utc / self.step)
        jump = 0 if self.open_step is None else (step - self.open_step) * self.step
        # A clock that is far out may soon be put right, so it does not yet cost the history.
        self._doubted = self._doubted + elapsed if not -_SET_BACK <= jump <= KEPT else 0.0
        if self.values and 0 < self._doubted < _DOUBT:
            self._volume = None
            return
        self._turn_to(step)
        if volume is None or self._volume is None:
            self._volume, self._gain = volume, 0.0
            return
        # What is pumped moves the smoothed volume at once, so only the load passes the filter.
        foreseen = self._volume + pumped * elapsed
        share = elapsed / (_LAG * self.step + elapsed)
        drawn = (foreseen - volume) * share
        self._volume, self._drawn = foreseen - drawn, self._drawn + drawn
        self._gain += (1 - self._gain) * share
        self._seen += elapsed * self._gain

    def break_off(self) -> None:
        self._volume = None

    def _turn_to(self, step: int) -> None:
        if self.open_step is not None and step != self.open_step:
            if step > self.open_step:
                latest = self._latest()
                self.values.append(math.nan if latest is None else latest)
                missed = min(step - self.open_step - 1, math.ceil(KEPT / self.step))
                self.values.extend([math.nan] * missed)
            else:  # the clock was set back
                for _ in range(min(self.open_step - step, len(self.values))):
                    self.values.pop()
            while len(self.values) * self.step > KEPT:
                self.values.popleft()
            self._drawn = self._seen = 0.0
        self.open_step = step

    def _latest(self) -> float | None:
        return self.side * self._drawn / self._seen if self._seen >= _ENOUGH * self.step else None

    @property
    def draw(self) -> float:
        """What leaves the zone about now."""
        latest = self._latest()
        if latest is None:
            latest = self.values[-1] if self.values and not math.isnan(self.values[-1]) else 0.0
        return self.side * latest

    @property
    def volume(self) -> float | None:
        """With little noise, and the filter's lag made good."""
        return (
            None
            if self._volume is None
            else self._volume - self.draw * self._gain * _LAG * self.step
        )

    def now(self) -> LoadNow:
        """A step that is all but over counts as history."""
        start = ((self.open_step or 0) - len(self.values)) * self.step
        values, latest = tuple(self.values), self._latest()
        if latest is not None and self._seen >= (1 - _ENOUGH) * self.step:
            return LoadNow(Record(start, self.step, (*values, latest)))
        return LoadNow(Record(start, self.step, values), latest)
