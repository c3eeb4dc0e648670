"""What the cycle tells the planner. It is plain data, so that it can go to another process."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from controller.station.model import Tariff
from twin.machines.pump import Pump
from twin.planning.forecast import Record


class Finish(NamedTuple):
    """A moment beyond which nothing is planned, and the levels to have reached by then."""

    utc: float
    levels: Mapping[str, float]


@dataclass(frozen=True, kw_only=True)
class MachineNow:
    pump: Pump  # as it has been found to be
    on: bool = False
    usable: bool = True  # else it stays as it is
    speed: float = 0.0
    top_speed: float
    held: float = 0.0  # s before it may switch
    starts_today: int = 0


@dataclass(frozen=True, kw_only=True)
class GroupNow:
    machines: Mapping[str, MachineNow]  # in order of preference
    weakness: float = 1.0
    flow: float = 0.0
    lowest_today: float | None = None  # of its level
    highest_today: float | None = None


class LoadNow(NamedTuple):
    history: Record
    latest: float | None = None


@dataclass(frozen=True, kw_only=True)
class Request:
    start: float  # UTC s, from which the plan is to hold
    groups: Mapping[str, GroupNow]
    levels: Mapping[str, float]  # of tanks, at the start
    heads: Mapping[str, float] = field(default_factory=dict)  # of reservoirs that are measured
    loads: Mapping[str, LoadNow] = field(default_factory=dict)  # by zone
    tariff: Tariff | None = None
    billed_peak: float = 0.0  # W
    other_power: float = 0.0  # W, that machines outside the plan may draw
    whole_day: bool = True  # else today is excused its draw-down or turnover
    finish: Finish | None = None
