"""What the plan layer remembers. Its times are UTC, since a plan follows the calendar."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from controller.logic.plan.answer import Answer, Plan
from controller.logic.plan.loads import LoadBook
from controller.logic.plan.ranges import Range, level_range
from controller.logic.plan.request import Finish, Request
from controller.station.model import Station
from controller.station.planning import PlanSettings
from controller.station.storage import Zone, zones


class Caps(NamedTuple):
    """What one group may give and draw just now."""

    flow: float = math.inf
    power: float = math.inf


class Course(NamedTuple):
    """What the plan wants of one group just now."""

    plan: Plan | None = None  # None while it waits for one
    step: int = 0
    haste: int = 0  # 1 to pump flat out, and -1 as slowly as may be, for a level out of range


@dataclass(slots=True)
class Today:
    midnights: tuple[float, float] = (math.inf, -math.inf)
    lowest: dict[str, float] = field(default_factory=dict)  # by tank
    highest: dict[str, float] = field(default_factory=dict)
    starts_before: dict[str, int] = field(default_factory=dict)  # each machine's, at midnight
    whole: bool = True  # it has been seen from its beginning


@dataclass(slots=True, eq=False)
class Planning:
    """Whoever runs the cycle takes each `request` to a planner, and brings back its `answer`."""

    settings: PlanSettings
    groups: tuple[str, ...]
    zones: list[Zone]
    ranges: Mapping[str, Range]
    books: Mapping[str, LoadBook]  # by zone
    request: Request | None = None
    answer: Answer | None = None
    finish: Finish | None = None

    plan: Plan | None = None  # the one in charge
    coming: Plan | None = None  # and one whose time has not yet come
    latest: Plan | None = None  # to be shown, even if it cannot be followed
    why_not: str = ""  # no plan is in charge, as words to follow a colon
    broken: bool = False  # and that is the planner's doing
    today: Today = field(default_factory=Today)
    other_powers: dict[int, float] = field(default_factory=dict)  # the highest, by hour since 1970

    asked_at: float | None = None  # monotonic, while there is no answer
    last_asked: float = -math.inf  # monotonic
    due: float = -math.inf  # when the next plan is to begin
    given: object = None  # which machines could be used at the last request
    waiting_since: float | None = None  # monotonic; the machines are held while it waits for a plan
    blind_since: float = math.inf  # monotonic
    beyond: dict[str, float] = field(default_factory=dict)  # since when, for tanks out of range
    hastened: dict[str, float] = field(default_factory=dict)  # to what time in the plan, by group
    missed: dict[str, float] = field(default_factory=dict)  # aims, each with when it last was

    def take_request(self) -> Request | None:
        request, self.request = self.request, None
        return request


def planning_of(station: Station, modelled: Collection[str]) -> Planning | None:
    """`modelled` are the groups that have the model strategy. No other follows a plan."""
    settings = station.plan
    groups = tuple(name for name in settings.groups if name in modelled) if settings else ()
    if settings is None or not groups:
        return None
    found = zones(station, groups, gauged=True)
    return Planning(
        settings,
        groups,
        found,
        {name: level_range(station, settings, name) for zone in found for name in zone.tanks},
        {zone.name: LoadBook(settings.step, zone.side) for zone in found},
    )
