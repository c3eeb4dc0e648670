"""Phrases for the reasons of decisions."""

from collections.abc import Iterable, Sequence

from controller.logic.state import GroupState, Machine
from controller.station.display import show


def listed(names: Iterable[str]) -> str:
    """
    >>> listed(["P1"]), listed(["P1", "P2", "P3"])
    ('P1', 'P1, P2 and P3')
    """
    *first, last = names
    return f"{', '.join(first)} and {last}" if first else last


def named(machines: Sequence[Machine], alone: bool = False) -> str:
    names = listed(sorted(machine.name for machine in machines))
    return f"{names} alone" if alone and len(machines) == 1 else names


def hertz(machine: Machine, speed: float) -> str:
    return f"{speed * machine.pump.frequency:.1f} Hz"


def held(g: GroupState, value: float) -> str:
    """A value of the held signal, with its unit."""
    return show(g.station, g.group.hold, value)


def flow(g: GroupState, value: float) -> str:
    """A flow, marked as an estimate where no meter stands behind it."""
    estimated = g.model.quantity == "level" or not g.readings.metered
    return ("about " if estimated else "") + show(g.station, "flow", value)


def standing(g: GroupState) -> str:
    """Where the held signal stands, such as "header.pressure is 3.9 bar, under 4.2 bar"."""
    value, setpoint = g.readings.value, g.readings.setpoint
    if value is None:
        return f"{g.group.hold} is bad"
    if g.planned_level is not None:
        return f"{g.group.hold} is {held(g, value)} (planned {held(g, g.planned_level)})"
    if held(g, value) == held(g, setpoint):
        return f"{g.group.hold} is {_about(g)}{held(g, value)}"
    side = "under" if value < setpoint else "over"
    return f"{g.group.hold} is {_about(g)}{held(g, value)}, {side} {held(g, setpoint)}"


def beside_setpoint(g: GroupState) -> str:
    """Such as "well.level is 3.1 m (setpoint 2 m)", for a reason that names another limit."""
    value, setpoint = (held(g, v or 0.0) for v in (g.readings.value, g.readings.setpoint))
    return f"{g.group.hold} is {_about(g)}{value} (setpoint {setpoint})"


def _about(g: GroupState) -> str:
    return "estimated at " if g.stand_in else ""
