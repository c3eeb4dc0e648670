"""Whether a station's plan can keep to what is asked of it."""

from collections.abc import Iterator
from datetime import datetime

from controller.errors import InputError
from controller.logic.plan.answer import Failure
from controller.planning.outside import read_outside
from controller.planning.study import study
from controller.review.findings import Finding
from controller.station.model import Station


def plan_findings(station: Station) -> Iterator[Finding]:
    """By one plan, for a Monday of the station file's flows."""
    if (settings := station.plan) is None:
        return
    try:
        if settings.outside:
            read_outside(settings.outside, station.timezone)
    except InputError as error:
        text = f"{error.problems[0]} Until it can be read, the forecast does without it."
        yield Finding("warning", "plan", "plan", text)
    for name in settings.groups:
        if station.groups[name].strategy == "conventional":
            text = "Its strategy is `conventional`, so it keeps to the plan's caps and to no plan."
            yield Finding("warning", name, "plan", text)
    monday = datetime(2025, 6, 16, tzinfo=station.timezone).timestamp()
    plan = study(station, settings, monday, hasty=True)
    if isinstance(plan, Failure):
        yield Finding("warning", "plan", "plan", f"No plan can be made: {plan.why}.")
    elif plan.obstacle:
        text = f"No plan can keep to {plan.obstacle}, so ordinary regulation would be in charge."
        yield Finding("warning", "plan", "plan", text)
    else:
        yield from (Finding("warning", "plan", "plan", text) for text in plan.misses)
