"""Keeping a group under its caps on flow and power, whoever chooses its machines."""

from collections.abc import Mapping, Sequence

from controller.logic import lineup, words
from controller.logic.prediction import drawn
from controller.logic.state import Decision, GroupState, Machine, Tick
from controller.station.display import show

_UNDER = 0.99  # of a cap, that the drives aim for
_DOUBT = 0.12  # of a rise in flow, that the model may be wrong by until the meter has seen it
_PATIENCE = 10.0  # s over a cap at the least speeds, after which a machine is stopped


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
    if caps.power < float("inf"):
        fluid = g.station.network.fluid
        power = sum(drawn(m.pump, flows[m.name], s, fluid) for m, s in turning.items())
    return max(flow / caps.flow, power / max(caps.power, 1.0))


def too_many(g: GroupState, machines: Sequence[Machine], share: float = 1.0) -> bool:
    """Whether these machines would pass a cap even at their least speeds."""
    return g.caps is not None and _share(g, {m: m.pump.min_speed for m in machines}) > share


def capped_speeds(g: GroupState, drives: list[Machine], speeds: list[float]) -> list[float]:
    """Each is taken the same share of the way down to its least."""
    others = {m: m.setpoint or 1.0 for m in g.machines if m.driven and m not in drives}

    def eased(ease: float) -> list[float]:
        return [s + ease * (m.pump.min_speed - s) for m, s in zip(drives, speeds, strict=True)]

    def excess(ease: float) -> float:
        return _share(g, others | dict(zip(drives, eased(ease), strict=True))) - _UNDER

    if (over := excess(0.0)) <= 0:
        return speeds
    if (under := excess(ease := 1.0)) < 0:
        for _ in range(2):
            ease = min(ease * over / max(over - under, 1e-9), 1.0)
            under = excess(ease)
    return eased(ease)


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
    shown = " or ".join(show(g.station, what, cap) for what, cap in caps if cap < float("inf"))
    reason = f"{words.named(g.wanted, alone=True)} cannot stay under {shown}"
    return Decision([machine for machine in g.wanted if machine is not leaver], reason)
