"""`plan`: the limits within which storage is used to pump when power is cheap."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated

from pydantic import Tag

from controller.station.document import Place
from controller.station.entries import (
    FLOW,
    HEIGHT,
    Context,
    Entry,
    Flag,
    Measure,
    Name,
    Pressure,
    Text,
    by_shape,
    choice,
    is_known,
    key,
    named,
    whole,
)
from controller.station.model import Station
from controller.station.planning import (
    DesignLoad,
    DrawDown,
    GroupPlan,
    OutsideSeries,
    PlanSettings,
)
from controller.station.sections.sources import FileOptions, locate
from controller.station.storage import MAX_VISITS, held_tank, why_no_plan, why_too_large
from controller.station.suggest import quoted
from controller.station.tables import DateOrder

_HOUR = 3600.0
_Level = Annotated[float, replace(HEIGHT, shown_as="")]
_Flow = Annotated[float, replace(FLOW, above=True)]
_Worth = Annotated[float, Measure("s", 0, 24 * _HOUR)]


class DesignLoadEntry(Entry):
    """The worst load for which the tank is kept ready."""

    volume: Annotated[float, Measure("m3", 0, 1e12, above=True)] | None = key(
        "What it brings or takes beyond the most that the pumps may move."
    )
    flow: _Flow | None = key("Its whole flow, in place of `volume`.")
    lasts: Annotated[float, Measure("s", 60, 240 * _HOUR)] | None = key("How long `flow` lasts.")


class DrawDownEntry(Entry):
    """A level that the tank goes under once in each day."""

    below: _Level = key("The level.", ...)
    unless_load_above: _Flow | None = key("The mean inflow or demand of a day that is excused.")


class GroupPlanEntry(Entry):
    """What the plan keeps to, for one group and the tank that it holds."""

    min_level: _Level | None = key("The lowest level that is planned.")
    max_level: _Level | None = key("The highest level that is planned.")
    end_level: _Level | None = key("The level at the horizon. By default, the setpoint.")
    design_storm: DesignLoadEntry | None = key("The inflow for which room is kept.")
    design_peak: DesignLoadEntry | None = key("The demand for which water is kept.")
    draw_down: DrawDownEntry | None = key("A level to go under once a day.")
    turnover: Annotated[float, Measure("", 0, 0.9, above=True)] | None = key(
        "The share of the full tank by which it rises and falls each day."
    )
    max_flow: _Flow | None = key("The most that the group may pump.")
    max_flow_change: _Flow | None = key("The largest change of flow from one step to the next.")
    max_starts_per_day: Annotated[int, whole(1, 100)] | None = key("For each machine.")
    start_cost: _Worth | None = key("What a start must save, as a time of the machine's running.")
    smoothing: _Worth | None = key("What a change of flow must save, as a time of pumping it.")


class OutsideEntry(FileOptions):
    """A series that foretells the load, such as rain."""

    file: Text = key("A CSV or xlsx file with times and values, read again as it changes.", ...)
    column: Text | None = key("The column of values, if there are several.")
    time: Text | None = key("The column of times, if it cannot be told.")
    date_order: Annotated[DateOrder, choice("dmy", "mdy", "ymd")] | None = key(
        "The order of day, month and year, if the dates leave it in doubt."
    )


class PlanEntry(Entry):
    """Pumping by a plan, which is made anew at each step."""

    horizon: Annotated[float, Measure("s", 24 * _HOUR, 48 * _HOUR)] | None = key(
        "How far it looks ahead."
    )
    step: Annotated[float, Measure("s", 300, _HOUR)] | None = key("The time between decisions.")
    groups: dict[Name, GroupPlanEntry] = named(
        "The groups to plan. By default, all that hold a level.", 50
    )
    thrift: Annotated[float, Measure("", 0, 10)] | None = key(
        "How much it favours less energy over a lower cost, as a share of the mean price."
    )
    max_power: Annotated[float, Measure("W", 0, 1e9, above=True)] | None = key(
        "The most that the station's machines may draw together."
    )
    min_pressure: dict[Name, Pressure] = named("The lowest pressure, by junction.", 50)
    max_pressure: dict[Name, Pressure] = named("The highest pressure, by junction.", 50)
    outside: OutsideEntry | None = key("A series that helps the forecast, such as rain.")


AnyPlan = Annotated[
    Annotated[Flag, Tag("<value>")] | Annotated[PlanEntry, Tag("<keys>")],
    by_shape("give false, true, or keys in braces."),
]


def build_plan(
    entry: PlanEntry | bool, station: Station, place: Place, context: Context
) -> PlanSettings | None:
    if entry is False or context.document.problems:  # the groups and the plant may be in pieces
        return None
    entry = PlanEntry.model_construct(set()) if entry is True else entry
    groups = {}
    for name, given in entry.groups.items():
        here = place / "groups" / name
        if not is_known(name, station.groups, "group", here, "control"):
            continue
        if why := why_no_plan(station, name):
            here.refuse(f"this group cannot be planned: {why}. Remove it.")
        else:
            groups[name] = _group_plan(given, station, name, here)
    if not entry.groups:
        groups = {name: GroupPlan() for name in station.groups if not why_no_plan(station, name)}
        if not groups:
            place.refuse("no group holds the level of a tank, so there is nothing to plan.")
    _check_tanks(groups, station, place / "groups")
    if why := why_too_large(station, groups):
        place.refuse(f"{why}. Name fewer under `groups`.")
    if entry.step and _HOUR % entry.step:
        (place / "step").refuse("an hour must be a whole number of steps. Give one such as 15 min.")
    if (entry.step or PlanSettings.step) < 5 * station.cycle:
        (place / "step").refuse("a step must last five cycles or more. Shorten `cycle`.")
    _check_pressures(entry, station, place)
    return PlanSettings(
        groups=groups,
        **entry.given("horizon", "step", "thrift", "max_power"),
        min_pressures=entry.min_pressure,
        max_pressures=entry.max_pressure,
        outside=_outside(entry.outside, context) if entry.outside else None,
    )


def _check_tanks(groups: Mapping[str, GroupPlan], station: Station, place: Place) -> None:
    speakers: dict[str, str] = {}
    for name in (name for name, asked in groups.items() if asked.about_tank):
        tank = held_tank(station, name)[0]
        if (first := speakers.setdefault(tank, name)) != name:
            (place / name).refuse(
                f"{quoted(first)} holds {quoted(tank)} too. Give the tank's levels and reserves "
                "under one of the two."
            )
    if sum(2 * bool(g.turnover) + bool(g.draw_down) for g in groups.values()) > MAX_VISITS:
        place.refuse(
            f"a plan takes at most {MAX_VISITS} draw-downs, and a turnover counts as two. Drop one."
        )


def _check_pressures(entry: PlanEntry, station: Station, place: Place) -> None:
    for side, pressures in ("min", entry.min_pressure), ("max", entry.max_pressure):
        for node in pressures:
            here = place / f"{side}_pressure" / node
            is_known(node, station.network.junctions, "junction", here, "plant.junctions")
    for node in entry.min_pressure.keys() & entry.max_pressure.keys():
        if entry.min_pressure[node] >= entry.max_pressure[node]:
            (place / "max_pressure" / node).refuse("this must be above the lowest. Raise it.")


def _outside(entry: OutsideEntry, context: Context) -> OutsideSeries:
    return OutsideSeries(
        locate(entry.file, context),
        **entry.given("column", "time", "date_order"),
        options=entry.given(*FileOptions.model_fields),
    )


def _group_plan(entry: GroupPlanEntry, station: Station, name: str, place: Place) -> GroupPlan:
    held, side = held_tank(station, name)
    tank = station.network.tanks[held]
    low = tank.min_level if entry.min_level is None else entry.min_level
    high = tank.max_level if entry.max_level is None else entry.max_level
    for limit, level in entry.given("min_level", "max_level").items():
        if not tank.min_level <= level <= tank.max_level:
            span = f"{tank.min_level:g} m to {tank.max_level:g} m"
            (place / limit).refuse(f"the tank must stay from {span}. Give a level between them.")
    if low >= high:
        (place / "max_level").refuse("this must be above `min_level`. Raise it.")
    inside = f"the plan keeps the tank from {low:g} m to {high:g} m. Give a level between them."
    if entry.end_level is not None and not low <= entry.end_level <= high:
        (place / "end_level").refuse(inside)
    if entry.draw_down and not low < entry.draw_down.below < high:
        (place / "draw_down" / "below").refuse(inside)
    if entry.draw_down:
        entry.refuse_given(place, ["turnover"], "beside `draw_down`")
    if (entry.turnover or 0) * tank.volume(tank.max_level) > tank.volume(high) - tank.volume(low):
        (place / "turnover").refuse("the tank's limits leave less than this. Lower it.")
    wanted, other = ("design_peak", "design_storm")[::side]
    entry.refuse_given(place, [other], f"in a tank that is {'filled' if side > 0 else 'emptied'}")
    load, down = getattr(entry, wanted), entry.draw_down
    plain = GroupPlanEntry.model_fields.keys() - {wanted, other, "draw_down"}
    return GroupPlan(
        **entry.given(*plain),
        design_load=load and _design_load(load, place / wanted),
        draw_down=DrawDown(down.below, down.unless_load_above) if down else None,
    )


def _design_load(entry: DesignLoadEntry, place: Place) -> DesignLoad:
    given = entry.given(*DesignLoadEntry.model_fields)
    if given.keys() not in ({"volume"}, {"flow", "lasts"}):
        place.refuse("give either `volume`, or `flow` and `lasts`.")
    return DesignLoad(**given)
