"""Alarms on the signal that a group holds: too low, too high, and more asked than it can give."""

from controller.logic import words
from controller.logic.alarms.limits import beyond, sentence
from controller.logic.alarms.rule import Rule, Scene, Verdict
from controller.logic.sequencer import start_hindrance
from controller.logic.state import NEVER, GroupState, Machine
from controller.logic.tuning import tuning
from controller.signals import Mode
from controller.station.alarms import Handling
from controller.station.default_alarms import Default, group_alarm
from controller.station.groups import Group
from controller.station.model import Station
from controller.supervision.alarms import Priority

_MARGINS = {"pressure": 0.10, "flow": 0.15}  # of the setpoint
_DEADBAND = 0.3  # of the margin
_AT_END = 0.02  # of speed, within which a drive counts as at its least or its top


def recovery_time(station: Station, group: Group) -> float:
    """How long sound control may need to add a machine and remove an error."""
    response = tuning(station, group).response_time
    return group.stage_delay + group.start_timeout + 4 * response


class _Settling:
    """Excuses the error for a time after a new setpoint, a soft fill or a start from cold."""

    def __init__(self, time: float) -> None:
        self._time, self._until, self._why = time, NEVER, ""
        self._at: float | None = None

    def watch(self, g: GroupState, now: float) -> None:
        why = ""
        if self._at is None:
            if not all(machine.seen for machine in g.machines):
                return
            why = "" if any(machine.on for machine in g.machines) else "The station is starting."
        elif g.group.at != self._at:  # also while it is on its way to a new one
            why = "The setpoint has just been changed."
        elif g.filling_since is not None and any(m.on and m.driven for m in g.machines):
            why = "The main is being filled."
        self._at = g.group.at
        if why:
            self._why, self._until = why, now + self._time

    def excuse(self, scene: Scene) -> str:
        return self._why if scene.now < self._until else ""


def deviation_rule(station: Station, default: Default, handling: Handling) -> Rule:
    name, signal, side = default.subject, default.signal, default.side
    delay = recovery_time(station, station.groups[name])
    settling = _Settling(2 * delay)
    causes = [group_alarm(station, name, kind) for kind in ("trip", "halted", "unavailable")]

    def judge(scene: Scene, active: bool) -> Verdict:
        g = scene.groups[name]
        settling.watch(g, scene.now)
        if (value := g.readings.value) is None:
            return None
        short, margin = side != g.model.side, _margin(g)
        limit = _limit(g, side, margin) if handling.limit is None else handling.limit
        deadband = _DEADBAND * margin if handling.deadband is None else handling.deadband
        if not (verdict := beyond(scene, signal, value, side, limit, deadband)):
            return False
        if not short and handling.limit is None and all(map(_gives_least, g.machines)):
            return False  # asleep, or riding up the curve of a pump that cannot slow
        why = f" {_hindrances(g, scene.now)}" if short and _flat_out(g, scene.now) else ""
        return sentence(verdict, end=f" (setpoint {words.held(g, g.readings.setpoint)}).{why}")

    def excuse(scene: Scene) -> str:
        g = scene.groups[name]
        if side == g.model.side:
            return settling.excuse(scene)
        return settling.excuse(scene) or scene.explained(*causes) or _halt(g)

    advice = (
        "Look for a burst, a closed valve or lost suction, and make more pumps available."
        if side < 0
        else "Look for a pump in Hand or a valve that has moved, and check the transmitter."
    )
    priority = Priority.HIGH if signal.endswith(".pressure") else Priority.MEDIUM
    return Rule(name, priority, advice, judge, delay, 30.0, excuse)


def _halt(g: GroupState) -> str:
    return f"No machine may run: {g.halted}." if g.halted else ""


def _margin(g: GroupState) -> float:
    share = _MARGINS[g.model.quantity] * abs(g.readings.setpoint)
    return max(share, 1.5 * g.tuning.override_band)


def _limit(g: GroupState, side: int, margin: float) -> float:
    """Clear of the swing between sleeping and waking."""
    setpoint, sleep = g.readings.setpoint, g.group.sleep
    if sleep and side != g.model.side:
        return setpoint + side * max(margin, 1.5 * g.tuning.wake_drop)
    return max(setpoint, (sleep and sleep.above_pressure) or setpoint) + side * margin


def _gives_least(machine: Machine) -> bool:
    if not machine.on:
        return True
    automatic = machine.mode is Mode.AUTO and machine.selected is Mode.AUTO
    return automatic and machine.speed <= machine.pump.min_speed + _AT_END


def _flat_out(g: GroupState, now: float) -> bool:
    """By what the field reports, so that it also holds for a PLC that is being watched."""
    running = [machine for machine in g.machines if machine.on]
    if any(m.speed < m.top_speed - _AT_END and not m.blocked for m in running):
        return False
    idle = (machine for machine in g.machines if not machine.on)
    return len(running) >= g.tuning.most or all(start_hindrance(m, g.group, now) for m in idle)


def _hindrances(g: GroupState, now: float) -> str:
    idle = [machine for machine in g.machines if not machine.on]
    causes = [f"{m.name} {why}" for m in idle if (why := start_hindrance(m, g.group, now))]
    cause = "; ".join(causes) or (f"only {g.tuning.most} may run" if idle else "all run")
    return f"No machine can be added: {cause}."


def shortage_rule(station: Station, group: Group) -> Rule:
    name, level = group.name, group.hold.endswith(".level")
    delay = 300.0 if level else 2 * recovery_time(station, group)
    settling = _Settling(delay)
    kinds = "trip", "halted", "unavailable"
    causes = [group_alarm(station, name, kind) for kind in kinds]

    def judge(scene: Scene, active: bool) -> Verdict:
        g = scene.groups[name]
        r = g.readings
        settling.watch(g, scene.now)
        if r.value is None:
            return None
        if r.error <= g.tuning.band or (g.course and g.course.haste <= 0):
            return False
        if not all(machine.seen for machine in g.machines):
            return None
        gaining = level and r.flow > r.load
        if r.error <= g.tuning.override_band or gaining or not _flat_out(g, scene.now):
            return True
        stands = words.beside_setpoint(g)
        return f"{name} cannot keep up: {stands}. {_hindrances(g, scene.now)}"

    def excuse(scene: Scene) -> str:
        g = scene.groups[name]
        kind = "low" if g.model.side > 0 else "high"
        worse = f"{g.model.held}.{kind}" if level else group_alarm(station, name, kind)
        told = f"Explained by {worse}." if worse in scene.announced else ""
        return settling.excuse(scene) or scene.explained(*causes) or _halt(g) or told

    advice = "Make more pumps available, or lessen the load. Look for a burst or a blockage."
    return Rule(name, Priority.MEDIUM, advice, judge, delay, 120.0, excuse)
