"""How the plan layer stands, for those who show it. A summary never changes."""

from collections.abc import Iterable
from enum import StrEnum
from typing import NamedTuple

from controller.logic.plan.answer import Plan
from controller.logic.state import GroupState, State
from controller.station.model import Station
from controller.station.storage import Zone


class PlanStatus(StrEnum):
    WAITING = "waiting"
    IN_CHARGE = "in_charge"
    ADVICE = "advice"  # it would be in charge, but Pumphouse commands none of its groups
    INFEASIBLE = "infeasible"
    FAILED = "failed"  # or is late
    SUSPENDED = "suspended"  # by an operator, or by the state of the plant


class Summary(NamedTuple):
    status: PlanStatus
    why_not: str  # no plan is in charge, as words to follow a colon
    plan: Plan | None  # the one in charge, or else the newest


def summary(state: State) -> Summary | None:
    """None for a station that does not plan."""
    if (p := state.planning) is None:
        return None
    if p.plan:
        followed = any(map(on_plan, state.groups))
        return Summary(PlanStatus.IN_CHARGE if followed else PlanStatus.ADVICE, "", p.plan)
    if p.waiting_since is not None or not p.why_not:
        return Summary(PlanStatus.WAITING, "a plan is being made", None)
    if p.latest and p.latest.obstacle:
        return Summary(PlanStatus.INFEASIBLE, p.why_not, p.latest)
    if p.coming:  # what stood in the way is over
        return Summary(PlanStatus.WAITING, "the next plan is about to begin", p.coming)
    return Summary(PlanStatus.FAILED if p.broken else PlanStatus.SUSPENDED, p.why_not, None)


def on_plan(g: GroupState) -> bool:
    """Whether its machines are commanded by a plan. While Pumphouse watches, they are not."""
    return g.active and g.course is not None and g.course.plan is not None


def groups_at(station: Station, zone: Zone, groups: Iterable[str]) -> list[str]:
    """Those that pump into a zone or out of it, and so are shown against its load."""
    pumps = station.network.pumps
    return [
        name
        for name in groups
        if any({pumps[m].start, pumps[m].end} & zone.nodes for m in station.groups[name].machines)
    ]
