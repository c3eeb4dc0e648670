"""Keeping a group under its caps on flow and power, whoever chooses its machines."""

import math
from collections.abc import Mapping, Sequence

from controller.logic import lineup, words
from controller.logic.plan.state import Caps
from controller.logic.prediction import drawn
from controller.logic.sequencer import reading
from controller.logic.state import Decision, GroupState, Machine, State, Tick
from controller.station.display import show
from twin.machines.duty import speed_at

_UNDER = 0.99  # of a cap, that the drives aim for
_DOUBT = 0.12  # of a rise in flow, that the model may be wrong by until the meter has seen it
_PATIENCE = 10.0  # s over a cap at the least speeds, after which a machine is stopped
_LEAST_FLOW = 0.5  # of the low end of the efficient range
_DANGER, _PAST_DANGER = 0.025, 0.08  # of a tank's range


def drawn_by(machine: Machine, tick: Tick, coming: bool = False) -> float:
    """As measured, or else the most that it can be. `coming` says that it is to run."""
    pump, starting = machine.pump, coming and not (machine.on and machine.up_to_speed)
    if not (machine.on or coming):
        return 0.0
    if not starting and (power := reading(machine, "power", tick)) is not None:
        return power
    speed = max(machine.setpoint if starting else machine.speed, pump.min_speed)
    return pump.input_power(pump.motor.power * speed**3, speed)


def set_caps(g: GroupState, state: State, tick: Tick) -> None:
    """They hold under regulation too, until the tank is about to spill or run dry."""
    settings = state.station.plan
    asked = settings.groups.get(g.group.name) if settings else None
    if settings is None or asked is None or not (asked.max_flow or settings.max_power):
        return
    power = math.inf
    if settings.max_power:
        coming = {m for other in state.groups for m in other.wanted}
        others = (m for m in state.machines.values() if m not in g.machines)
        power = settings.max_power - sum(drawn_by(m, tick, m in coming) for m in others)
    lifted = _in_danger(g)
    g.caps = None if lifted else Caps(asked.max_flow or math.inf, power)
    if lifted or "cap" in g.notices:
        level = show(state.station, "level", g.readings.value or 0.0)
        text = f"{g.group.name} may pass its caps, since {g.group.hold} is {level}."
        g.notice("cap", text * lifted, tick, over=f"{g.group.name} keeps to its caps again.")


def _in_danger(g: GroupState) -> bool:
    tank, level = g.model.network.tanks[g.model.held], g.readings.value
    if level is None:
        return "cap" in g.notices
    empty = tank.level(tank.volume(tank.min_level))  # higher, where the table starts flat
    room = level - empty if g.model.side > 0 else tank.max_level - level
    return room < (_PAST_DANGER if "cap" in g.notices else _DANGER) * (tank.max_level - empty)


def slowest(g: GroupState, machine: Machine) -> float:
    """The least speed at which it still moves enough water to come to no harm."""
    r, pump = g.readings, machine.pump
    flow = _LEAST_FLOW * pump.efficient_flows[0]
    speed = speed_at(pump, r.curve.duty(machine.name, r.flow), flow) * r.weakness
    return max(pump.min_speed, min(speed, machine.top_speed))


def _share(g: GroupState, speeds: Mapping[Machine, float]) -> float:
    """Of the nearer cap, that machines at these speeds would take, beside those in other hands."""
    r, caps = g.readings, g.caps
    if caps is None:
        return 0.0
    turning = {m: m.speed for m in g.machines if m.foreign and m.speed} | dict(speeds)
    flows = r.curve.flows({m.name: speed / r.weakness for m, speed in turning.items()})
    flow, power = sum(flows.values()), 0.0
    if r.metered and flow > 0.8 * caps.flow:
        now = r.curve.flows({m.name: m.speed / r.weakness for m in g.machines if m.speed})
        modelled = sum(now.values())
        flow += r.raw_flow - modelled + _DOUBT * max(flow - modelled, 0.0)
    if caps.power < math.inf:
        fluid = g.station.network.fluid
        power = sum(drawn(m.pump, flows[m.name], s, fluid) for m, s in turning.items())
    return max(flow / caps.flow, power / max(caps.power, 1.0))


def too_many(g: GroupState, machines: Sequence[Machine], share: float = 1.0) -> bool:
    """Whether these machines would pass a cap even at their least speeds."""
    return g.caps is not None and _share(g, {m: slowest(g, m) for m in machines}) > share


def capped_speeds(g: GroupState, drives: list[Machine], speeds: list[float]) -> list[float]:
    """Each is taken the same share of the way down to its least."""
    others = {m: m.setpoint or 1.0 for m in g.machines if m.driven and m not in drives}

    def excess(trial: list[float]) -> float:
        return _share(g, others | dict(zip(drives, trial, strict=True))) - _UNDER

    if (over := excess(speeds)) <= 0:
        return speeds
    spans = [(s, min(slowest(g, m), s)) for m, s in zip(drives, speeds, strict=True)]

    def eased(ease: float) -> list[float]:
        return [speed + ease * (least - speed) for speed, least in spans]

    if (under := excess(eased(ease := 1.0))) < 0:
        for _ in range(2):
            ease = min(ease * over / max(over - under, 1e-9), 1.0)
            under = excess(eased(ease))
    return [_under_skip(m, speed) for m, speed in zip(drives, eased(ease), strict=True)]


def _under_skip(machine: Machine, speed: float) -> float:
    bands = machine.pump.drive.skip if machine.pump.drive else ()
    return next((low for low, high in bands if low < speed < high), speed)


def admitted(g: GroupState, decision: Decision | None, tick: Tick) -> Decision | None:
    """The decision, less the starts that a cap forbids; or a stop, if the group is over one."""
    if decision:
        machines = list(decision.machines)
        added = [machine for machine in machines if machine not in g.wanted]
        while added and len(machines) > g.tuning.fewest and too_many(g, machines):
            machines.remove(added.pop())
        if len(machines) == len(decision.machines):
            return decision
        if added and set(g.wanted) <= set(machines):
            return decision._replace(machines=machines)
    over = len(g.wanted) > g.tuning.fewest and g.at_floor and too_many(g, g.wanted)
    if g.over_cap.lasted(over, tick.now) < _PATIENCE or g.caps is None:
        return None
    free = [machine for machine in g.wanted if machine not in lineup.bound(g, tick.now)]
    if not free:
        return None
    leaver = min(free, key=lambda machine: lineup.capacity(g, [machine]))
    caps = zip(("flow", "power"), g.caps, strict=True)
    shown = " or ".join(show(g.station, what, cap) for what, cap in caps if cap < math.inf)
    reason = f"{words.named(g.wanted, alone=True)} cannot stay under {shown}"
    return Decision([machine for machine in g.wanted if machine is not leaver], reason)
