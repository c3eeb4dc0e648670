"""What a station file asks of its plan. All values are SI."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from controller.station.tables import DateOrder


@dataclass(frozen=True)
class DesignLoad:
    """A storm into a tank that is emptied, or a peak of demand on one that is filled."""

    volume: float = 0.0  # beyond what the pumps may move
    flow: float = 0.0  # or its whole flow,
    lasts: float = 0.0  # for so long


@dataclass(frozen=True)
class DrawDown:
    """The tank goes under a level once in each local day."""

    below: float
    unless_load_above: float | None = None  # the day's mean inflow or demand


@dataclass(frozen=True, kw_only=True)
class GroupPlan:
    """Levels are those of the tank that the group holds."""

    min_level: float | None = None  # None: just inside the tank's own
    max_level: float | None = None
    end_level: float | None = None  # None: the group's setpoint
    design_load: DesignLoad | None = None
    draw_down: DrawDown | None = None
    turnover: float | None = None  # the share of the full tank that is exchanged each day
    max_flow: float | None = None
    max_flow_change: float | None = None  # from one step to the next
    max_starts_per_day: int | None = None  # of each machine
    start_cost: float = 180.0  # s of the machine's running, at the mean price
    smoothing: float = 0.0  # s of pumping a change in flow, at the mean price

    @property
    def about_tank(self) -> bool:
        levels = self.min_level, self.max_level, self.end_level
        asked = *levels, self.design_load, self.draw_down, self.turnover
        return any(one is not None for one in asked)


@dataclass(frozen=True)
class OutsideSeries:
    """A file of rain or the like, past and foretold, that is read again as it changes."""

    file: Path
    column: str | None = None
    time: str | None = None
    date_order: DateOrder | None = None
    options: Mapping[str, str] = field(default_factory=dict)  # for the table's reader


@dataclass(frozen=True, kw_only=True)
class PlanSettings:
    groups: Mapping[str, GroupPlan]
    horizon: float = 36 * 3600.0
    step: float = 900.0
    thrift: float = 0.01  # of the mean price, by which energy counts as dearer than it is
    max_power: float | None = None  # of all the station's machines
    min_pressures: Mapping[str, float] = field(default_factory=dict)  # by junction
    max_pressures: Mapping[str, float] = field(default_factory=dict)
    outside: OutsideSeries | None = None
