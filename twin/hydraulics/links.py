"""Pipes and valves."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Pipe:
    """Friction is by Hazen-Williams if its coefficient is given, else by Darcy-Weisbach."""

    start: str
    end: str
    length: float
    diameter: float
    roughness: float = 1e-4
    hazen_williams: float | None = None
    minor_loss: float = 0.0  # the sum of the fittings' loss coefficients
    check_valve: bool = False


@dataclass(frozen=True)
class Valve:
    """A throttle whose flow area is proportional to its opening."""

    start: str
    end: str
    diameter: float
    loss_coefficient: float = 0.2  # when fully open
    opening: float = 1.0
    check_valve: bool = False


@dataclass(frozen=True, kw_only=True)
class Regulator(Valve):
    """A valve that throttles to keep a limit, and is otherwise wide open.

    The limit is the highest head (m) at its outlet, the lowest at its inlet, or the greatest flow
    (m3/s). A head can only be held at a junction, and only with a check valve.
    """

    holds: Literal["outlet", "inlet", "flow"]
    setting: float

    @property
    def wide_open(self) -> Valve:
        return Valve(
            self.start, self.end, self.diameter, self.loss_coefficient, 1.0, self.check_valve
        )
