"""How much a group's flow has changed from step to step, against what is allowed on average."""

import math
from dataclasses import dataclass

_AIM = 0.9  # of the allowance, so that the mean stays under it while a debt is paid off
_MOST_CREDIT, _MOST_DEBT = 1.0, 2.0  # days of allowance


@dataclass(slots=True)
class Roughness:
    step: float
    allowed: float  # m3/s of change in a step
    debt: float = 0.0  # in days of allowance
    _open_step: int | None = None
    _volume: float = 0.0
    _seconds: float = 0.0
    _former: float | None = None  # the mean flow of the step before

    def add(self, utc: float, elapsed: float, flow: float) -> None:
        if (step := math.floor(utc / self.step)) != self._open_step:
            mean = self._volume / self._seconds if self._seconds else None
            if mean is not None and self._former is not None:
                debt = self.debt + (abs(mean - self._former) / self.allowed - _AIM) * (
                    self.step / 86_400
                )
                self.debt = min(max(debt, -_MOST_CREDIT), _MOST_DEBT)
            self._open_step, self._former, self._volume, self._seconds = step, mean, 0.0, 0.0
        self._volume, self._seconds = self._volume + flow * elapsed, self._seconds + elapsed
