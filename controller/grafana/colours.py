"""Colours and the words for states. As on the operator page, warm colours mean trouble."""

from collections.abc import Mapping

from controller.logic.plan.summary import PlanStatus
from controller.signals import Mode, Quality
from controller.supervision.alarms import Priority

NORMAL, WARNING, DANGER = "text", "orange", "red"
ACTIVE, IDLE = "blue", "#6e7079"

States = Mapping[str, tuple[str, str]]
"""By value: its word and its colour."""

PRIORITIES = dict(zip(Priority, (DANGER, WARNING, "yellow", "purple"), strict=True))
PRIORITY: States = {name.value: (name.value, colour) for name, colour in PRIORITIES.items()}
QUALITY: States = {Quality.STALE: ("stale", WARNING), Quality.BAD: ("bad", DANGER)}
SOURCE_OF_VALUE: States = {
    Quality.GOOD: ("Measured", IDLE),
    Quality.ESTIMATED: ("STAND-IN", WARNING),
    **QUALITY,
}
"""The quality of a signal that has an instrument."""
RUNNING: States = {"0": ("Stopped", IDLE), "1": ("Running", ACTIVE)}
FAULT: States = {"0": ("No", IDLE), "1": ("Yes", DANGER)}
LINK: States = {"0": ("Lost", DANGER), "1": ("Up", ACTIVE)}
CONTROLLING: States = {"0": ("Watching", IDLE), "1": ("Controlling", ACTIVE)}
ON_PLAN: States = {"0": ("Not on the plan", IDLE), "1": ("On the plan", ACTIVE)}
PRICE_SOURCE: States = {"0": ("Day-ahead", IDLE), "1": ("Fallback", WARNING)}
PLAN_STATUS: States = {
    PlanStatus.IN_CHARGE: ("In charge", ACTIVE),
    PlanStatus.ADVICE: ("Advice only", IDLE),
    PlanStatus.WAITING: ("Awaited", IDLE),
    PlanStatus.SUSPENDED: ("Suspended", WARNING),
    PlanStatus.INFEASIBLE: ("Infeasible, and not followed", WARNING),
    PlanStatus.FAILED: ("Failed or late", WARNING),
}
AUTO: States = {"0": ("Not in Auto", WARNING), "1": ("Auto", IDLE)}
MODE: States = {
    str(mode.value): (mode.name.title(), IDLE if mode is Mode.AUTO else WARNING) for mode in Mode
}
