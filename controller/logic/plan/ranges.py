"""The levels within which a tank may be left to a plan."""

from typing import NamedTuple

from controller.station.model import Station
from controller.station.planning import GroupPlan, PlanSettings
from controller.station.storage import held_tank

# Shares of the tank's range, from its limits
_LAST, _USUAL = 0.025, 0.06  # the first is just inside where protection halts the pumps
_ALARM_MARGIN = 0.02


class Range(NamedTuple):
    """A plan aims to stay from `low` to `high`. It ends past `lowest` or `highest`."""

    lowest: float
    low: float
    high: float
    highest: float


def tank_plan(station: Station, settings: PlanSettings, tank: str) -> tuple[str, GroupPlan]:
    """The planned group that holds a tank, and what it asks; or no name, and nothing."""
    holding = ((n, p) for n, p in settings.groups.items() if held_tank(station, n)[0] == tank)
    return next(holding, ("", GroupPlan()))


def level_range(station: Station, settings: PlanSettings, name: str) -> Range:
    """Unless it is told otherwise, a plan also keeps clear of the tank's alarms."""
    tank, asked = station.network.tanks[name], tank_plan(station, settings, name)[1]
    bottom, top = tank.level(tank.volume(tank.min_level)), tank.max_level
    for group in station.groups.values():
        if group.dry_run and group.dry_run.signal == f"{name}.level":
            bottom = max(bottom, group.dry_run.value)
    span = top - bottom
    lowest, highest = bottom + _LAST * span, top - _LAST * span
    low, high = bottom + _USUAL * span, top - _USUAL * span
    under, over = (station.alarms.handling.get(f"{name}.{kind}") for kind in ("low", "high"))
    if under and under.enabled and under.limit is not None and under.limit < top - span / 2:
        low = max(low, under.limit + _ALARM_MARGIN * span)
    if over and over.enabled and over.limit is not None and over.limit > top - span / 2:
        high = min(high, over.limit - _ALARM_MARGIN * span)
    if asked.min_level is not None:
        low = max(asked.min_level, lowest)
    elif asked.draw_down:
        low = max(min(low, (lowest + asked.draw_down.below) / 2), lowest)
    if asked.max_level is not None:
        high = min(asked.max_level, highest)
    return Range(lowest, min(low, high), max(low, high), highest)
