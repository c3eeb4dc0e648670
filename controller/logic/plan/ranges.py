"""The levels within which a tank may be left to a plan."""

from typing import NamedTuple

from controller.station.model import Station
from controller.station.planning import GroupPlan, PlanSettings
from controller.station.storage import held_tank

# Shares of the tank's range, from its limits
_LAST, _USUAL = 0.025, 0.06  # the first is just inside where protection halts the pumps
_GAP = 0.01
_ALARM_MARGIN = 0.02


class Range(NamedTuple):
    """A plan aims to stay from `low` to `high`. It ends past `lowest` or `highest`."""

    lowest: float
    low: float
    high: float
    highest: float


def tank_plan(station: Station, settings: PlanSettings, tank: str) -> tuple[str, GroupPlan]:
    """The planned group that holds a tank, and what it asks; or no name, and nothing.

    Of several, only one may have a say about the tank.
    """
    holding = ((n, p) for n, p in settings.groups.items() if held_tank(station, n)[0] == tank)
    return min(holding, key=lambda entry: not entry[1].about_tank, default=("", GroupPlan()))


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
    gap = _GAP * span
    if asked.draw_down:
        low = min(low, (lowest + asked.draw_down.below) / 2)
    # What is stated stands, and the other side gives way to it.
    if asked.max_level is not None:
        high, low = asked.max_level, min(low, asked.max_level - gap)
    if asked.min_level is not None:
        low = asked.min_level
        high = max(high, low + gap) if asked.max_level is None else high
    low, high = (min(max(level, lowest + gap), highest - gap) for level in (low, high))
    return Range(lowest, low, high, highest)
