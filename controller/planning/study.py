"""A plan to read: for a station at rest, from the levels and the flows in its file."""

from collections.abc import Mapping
from dataclasses import replace

from controller.errors import InputError
from controller.logic.plan.answer import Failure, Plan
from controller.logic.plan.clock import day_of, early_in_day, step_after
from controller.logic.plan.request import Finish, GroupNow, MachineNow, Request
from controller.planning.planner import WIDTH, Planner
from controller.station.model import Station
from controller.station.planning import GroupPlan, PlanSettings
from controller.station.storage import held_tank, why_no_plan, why_too_large

_DAY, _FINEST = 86_400.0, 300.0
_WIDE = 400


def study_settings(
    station: Station, max_starts: int | None, min_pressures: Mapping[str, float]
) -> PlanSettings:
    """The station's own, or else a day for every group that holds a level. Raises InputError."""
    settings = station.plan
    if settings is None:
        whys = {name: why_no_plan(station, name) for name in station.groups}
        groups = {name: GroupPlan() for name, why in whys.items() if not why}
        if not groups:
            causes = "; ".join(f"{name}: {why}" for name, why in whys.items())
            raise InputError(
                f"{station.name} has no storage to plan with ({causes or 'it has no group'}). "
                "A plan needs a group that holds the level of a tank."
            )
        if why := why_too_large(station, groups):
            raise InputError(f"{station.name}: {why}. Name fewer under `plan.groups`.")
        settings = PlanSettings(groups=groups, horizon=_DAY)
    if max_starts is not None:
        groups = {n: replace(g, max_starts_per_day=max_starts) for n, g in settings.groups.items()}
        settings = replace(settings, groups=groups)
    return replace(settings, min_pressures={**settings.min_pressures, **min_pressures})


def study(
    station: Station, settings: PlanSettings, start: float, hasty: bool = False
) -> Plan | Failure:
    """A tank with no `end_level` ends no worse than it began. `start` moves to a whole step."""
    network = station.network
    start = step_after(start - 1.0, settings.step, station.timezone)
    levels = {name: tank.initial_level for name, tank in network.tanks.items()}
    ends = levels | {
        held_tank(station, name)[0]: asked.end_level
        for name, asked in settings.groups.items()
        if asked.end_level is not None
    }
    end = start + settings.horizon // settings.step * settings.step
    if (midnight := day_of(end - 1.0, station.timezone)[1]) - end == 3600:  # a day of 25 hours
        end = midnight
    pumps = {name: link.pump for name, link in network.pumps.items()}
    request = Request(
        start=start,
        groups={
            name: GroupNow(
                machines={
                    machine: MachineNow(pump=pumps[machine], top_speed=pumps[machine].max_speed)
                    for machine in station.groups[name].machines
                }
            )
            for name in settings.groups
        },
        levels=levels,
        tariff=station.tariff,
        whole_day=early_in_day(start, station.timezone),
        finish=Finish(end, ends),
    )
    width = WIDTH if hasty else _WIDE
    answer = Planner(station, settings, True, width).plan(request)
    if station.plan is None and isinstance(answer, Plan) and (answer.obstacle or answer.misses):
        # Nobody chose the step, and a small tank may need a shorter one.
        finer = Planner(station, replace(settings, step=_FINEST), True, width).plan(request)
        if isinstance(finer, Plan) and not finer.obstacle:
            return finer
    return answer
