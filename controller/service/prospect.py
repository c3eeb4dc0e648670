"""The plan as outlets hear of it: as the signals that it foresees."""

from collections.abc import Sequence

from controller.logic.plan.answer import Plan
from controller.logic.plan.state import Planning
from controller.logic.plan.summary import Summary
from controller.station.model import Station
from controller.supervision.outlet import Prospect


def prospect(station: Station, planning: Planning, summary: Summary) -> Prospect:
    plan, priced = summary.plan, station.tariff is not None
    return Prospect(
        status=summary.status,
        why_not=summary.why_not,
        edges=plan.edges if plan else (),
        signals=_signals(station, planning, plan),
        misses=" ".join(plan.misses) if plan else "",
        energy=sum(plan.energies) if plan else None,
        cost=plan.cost if plan and priced else None,
    )


def _signals(station: Station, planning: Planning, plan: Plan | None) -> dict[str, Sequence[float]]:
    """With no plan, each has its name and no values."""
    found: dict[str, Sequence[float]] = {"service.power": plan.powers if plan else ()}
    if station.tariff:
        found["service.price"] = plan.prices if plan else ()
        found["service.price_guessed"] = plan.guessed if plan else ()
    for group in planning.groups:
        found[f"{group}.flow"] = plan.flows[group] if plan else ()
        for name in station.groups[group].machines:
            hertz = station.network.pumps[name].pump.frequency
            found[f"{name}.frequency"] = [hertz * s for s in plan.speeds[name]] if plan else ()
    for zone in planning.zones:
        load = f"{zone.name}.{'demand' if zone.side > 0 else 'inflow'}"
        for place, ending in enumerate(("", "_low", "_high")):
            found[load + ending] = plan.loads[zone.name][place] if plan else ()
        for name in zone.tanks:
            found[f"{name}.level"] = plan.levels[name] if plan else ()
            for place, ending in enumerate(("_low", "_high")):
                aim = [plan.ranges[name][place]] * len(plan.powers) if plan else []
                found[f"{name}.level{ending}"] = aim
    return found
