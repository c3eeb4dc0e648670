"""Normal bands and the ends of gauges, as far as the station file implies them."""

import math

from controller.logic.plan.answer import Plan
from controller.logic.plan.summary import PlanStatus
from controller.station.model import Station
from controller.web.models.station import Band, Span
from controller.web.snapshot import GroupSnapshot, Snapshot

_SLACK = 0.02  # on a drive's range or a tank's, for the error of its reading


def normal_bands(station: Station, latest: Snapshot) -> dict[str, Band]:
    """By signal. Where several things bound one signal, the narrowest counts."""
    network = station.network
    bounds: dict[str, tuple[float, float]] = {}

    def narrow(signal: str, low: float = -math.inf, high: float = math.inf) -> None:
        former = bounds.get(signal, (low, high))
        if (narrower := (max(former[0], low), min(former[1], high)))[0] < narrower[1]:
            bounds[signal] = narrower

    planning = latest.planning
    for g in latest.groups:
        if planning and planning.plan and g.planned_level is not None:
            narrow(g.group.hold, *_planned(station, planning.plan, g))
        elif not (planning and planning.status is PlanStatus.WAITING and g.planned):
            idle = not any(m.speed for m in latest.machines if m.group == g.group.name)
            narrow(g.group.hold, *_held(g, idle))
    for g in latest.groups:
        if (limit := g.group.dry_run) and not limit.signal.endswith(".flow"):  # none when at rest
            narrow(limit.signal, low=limit.value)
        if limit := g.group.overpressure:
            narrow(limit.signal, high=limit.value)
    for name, tank in network.tanks.items():
        narrow(f"{name}.level", tank.min_level, tank.max_level)
        narrow(f"{name}.volume", tank.volume(tank.min_level), tank.volume(tank.max_level))
    for name, junction in network.junctions.items():
        if junction.demand.base > 0:
            narrow(f"{name}.pressure", low=junction.service_head * network.fluid.weight)
    for m in latest.machines:
        pump = network.pumps[m.name].pump
        narrow(f"{m.name}.power", high=pump.input_power(pump.motor.power, 1.0))
        if m.phase == "running" and m.up_to_speed and m.speed:
            low, high = pump.min_speed * (1 - _SLACK), pump.max_speed * (1 + _SLACK)
            narrow(f"{m.name}.frequency", low * pump.frequency, high * pump.frequency)
            narrow(f"{m.name}.flow", high=pump.curves.last_flow * m.speed)
    return {
        signal: Band(low=low if low > -math.inf else None, high=high if high < math.inf else None)
        for signal, (low, high) in bounds.items()
    }


def _planned(station: Station, plan: Plan, g: GroupSnapshot) -> tuple[float, float]:
    """A plan runs along the ends of its range, and noise there is no deviation."""
    name = g.group.hold.rpartition(".")[0]
    tank, (low, high) = station.network.tanks[name], plan.ranges[name]
    slack = _SLACK * (tank.max_level - tank.min_level)
    return low - slack, high + slack


def _held(g: GroupSnapshot, idle: bool) -> tuple[float, float]:
    """Control lets the signal get this far before it acts at once."""
    below = above = g.tuning.override_band
    if sleep := g.group.sleep:
        if idle or sleep.above_pressure:
            below += g.tuning.wake_drop
        if sleep.above_pressure:
            above += max(sleep.above_pressure - g.setpoint, 0.0)
    return g.setpoint - below, g.setpoint + above


def gauge_spans(station: Station) -> dict[str, Span]:
    """By signal: what the equipment can do, or else the tag's range."""
    ends = {s: tag.range for s, tag in station.tags.items() if tag.range}
    for name, tank in station.network.tanks.items():
        ends[f"{name}.level"] = tank.levels[0], tank.levels[-1]
        ends[f"{name}.volume"] = tank.volumes[0], tank.volumes[-1]
    for name, link in station.network.pumps.items():
        pump = link.pump
        ends[f"{name}.frequency"] = 0.0, pump.max_speed * pump.frequency
        ends[f"{name}.power"] = 0.0, 1.25 * pump.input_power(pump.motor.power, 1.0)
        ends[f"{name}.flow"] = 0.0, 1.25 * pump.curves.last_flow * pump.max_speed
    return {
        signal: Span(low=low, high=high)
        for signal, (low, high) in ends.items()
        if math.isfinite(high - low)
    }
