"""The limits that a network's schedule keeps."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from controller.networks.model import DAY, Model, Tank

_NEARLY_FULL = 0.01  # of a tank's range


@dataclass(frozen=True)
class Rules:
    max_starts: int | None = None  # of each pump, in a day
    pressures: Mapping[str, float] = field(default_factory=dict)  # m, the least at each node


def end_level(tank: Tank) -> float:
    """Its start. But one that starts full could not end there without touching its limit."""
    full = tank.high - tank.start < 1e-3
    return tank.high - _NEARLY_FULL * (tank.high - tank.low) if full else tank.start


def days(model: Model) -> list[int]:
    """The day of each step, counted from the start."""
    return [edge // DAY for edge in model.times.edges[:-1]]
