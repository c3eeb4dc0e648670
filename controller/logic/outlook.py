"""What Pumphouse would run in a group that it only watches, and what that would save.

Both sides of the comparison are the twin's, for the same water against the same head. Where the
twin is wrong it is wrong on both, and machines that already run as advised save nothing.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from controller.logic import economy, lineup, words
from controller.logic.bank import Bank
from controller.logic.observer import modelled_flows
from controller.logic.prediction import drawn, why_unknown
from controller.logic.state import NEVER, GroupState, Machine
from controller.station.display import show
from twin.machines.duty import speed_at
from twin.planning.dispatch import Choice

_AGE = 20.0  # s for which an outlook stands, while the machines keep their speeds
_MOVED = 0.02  # of speed
_WORTH_A_CHANGE = 0.02  # of the power, as in staging
_NO_DIFFERENCE = 0.002  # of the power


class Outlook(NamedTuple):
    text: str
    speeds: Mapping[str, float] | None = None  # of the machines that Pumphouse would run
    flow: float | None = None  # as means, where they would run on and off
    power: float | None = None
    present_flow: float | None = None
    present_power: float | None = None
    saving: float | None = None


class _Plan(NamedTuple):
    speeds: Mapping[str, float]
    flow: float = 0.0
    power: float = 0.0
    share: float = 1.0  # of the time for which all of them run
    short: bool = False  # of the flow that was asked for


class Adviser:
    """It keeps to a set of machines as staging does, until another is clearly better."""

    def __init__(self) -> None:
        self._outlook = Outlook("")
        self._at = NEVER
        self._setting: object = None
        self._speeds: list[float] = []
        self._advised: Sequence[str] = ()

    def outlook(self, g: GroupState, now: float) -> Outlook:
        if why := _why_none(g):
            self._at = NEVER
            return Outlook(why)
        far_off = abs(g.readings.error) > g.tuning.override_band
        setting = g.group.at, far_off, [(m.blocked, m.on) for m in g.machines]
        if (
            now - self._at >= _AGE
            or setting != self._setting
            or any(abs(m.speed - s) > _MOVED for m, s in zip(g.machines, self._speeds, strict=True))
        ):
            self._at, self._setting = now, setting
            self._speeds = [machine.speed for machine in g.machines]
            self._outlook = self._for_tank(g) if g.model.quantity == "level" else self._for_flow(g)
            self._advised = list(self._outlook.speeds or ())
        return self._outlook

    def _for_flow(self, g: GroupState) -> Outlook:
        """A pressure or a flow is held, so the water must come when it is asked for."""
        r = g.readings
        weakness, flows = _fitted(g)
        present, foreign = _evaluated(g, flows, own=True), _evaluated(g, flows, own=False)
        as_it_is = _supposing(g, weakness=weakness, extra_needed=r.extra)
        on_setpoint = abs(r.error) <= g.tuning.band
        need = present.flow if on_setpoint else max(r.need - foreign.flow, 0.0)
        satisfied = r.error <= (g.tuning.band if present.speeds else g.tuning.wake_drop)
        if need < g.tuning.sleep_flow and satisfied and g.tuning.fewest <= len(foreign.speeds):
            # How long a sleep would last depends on leaks and vessels that the twin does not know.
            return _outlook(g, _Plan({}), present, foreign, None if present.speeds else 0.0)
        same = self._plan(as_it_is, present.flow) if present.speeds else present
        advised = same
        if not on_setpoint or not present.speeds:
            advised = self._plan(_supposing(g, weakness=weakness), need)
        saving = None if same.short else present.power - same.power
        return _outlook(g, advised, present, foreign, saving)

    def _for_tank(self, g: GroupState) -> Outlook:
        """A tank lets the water be pumped at another time, so the energy per m3 is compared."""
        flows = modelled_flows(g)
        present, foreign = _evaluated(g, flows, own=True), _evaluated(g, flows, own=False)
        load = max(g.readings.load - foreign.flow, 1e-3 * g.model.size)
        g = _supposing(g, flow=load + foreign.flow)
        kinds = {g.model.kinds[machine.name]: machine for machine in reversed(_usable(g))}
        gentlest = [_gentlest(g, machine, foreign) for machine in kinds.values()]
        gentlest = [plan for plan in gentlest if plan.flow > 0]
        if not gentlest:
            return Outlook("Pumphouse could use no machine: none makes the head that is needed.")
        if load < min(plan.flow for plan in gentlest):
            full = min(gentlest, key=lambda plan: plan.power / plan.flow)
        else:
            full = _settled(g, self._plan(g, load).speeds, foreign)
        advised = _matched(g, full, load, foreign)
        if advised.flow <= 0:
            return _outlook(g, advised, present, foreign, None)
        saving = present.power - present.flow * advised.power / advised.flow
        return _outlook(g, advised, present, foreign, saving)

    def _plan(self, g: GroupState, flow: float) -> _Plan:
        """The machines for a flow; the most that may run, at full speed, if none can give it."""
        r, usable = g.readings, _usable(g)
        flow = max(flow, 1e-3 * g.model.size)
        choice = self._choice(g, flow, usable)
        if choice is None:
            largest = sorted(usable, key=lambda m: -lineup.capacity(g, [m]))[: g.tuning.most]
            speeds = {machine.name: machine.top_speed for machine in largest}
            flows = r.curve.flows({n: s / r.weakness for n, s in speeds.items()}, r.extra_needed)
            return _summed(g, speeds, flows)._replace(short=sum(flows.values()) < 0.98 * flow)
        speeds = {}
        for machine in economy.members(g, choice):
            duty = r.curve.duty(machine.name, flow, r.extra_needed)
            speed = speed_at(machine.pump, duty, choice.flows[machine.name]) * r.weakness
            speeds[machine.name] = max(lineup.floor(g, machine), min(machine.top_speed, speed))
        if choice.flow > 1.001 * flow and not g.model.pipework.closed:  # and it must go somewhere
            return _settled(g, speeds, _Plan({}))
        return _summed(g, speeds, {n: q * flow / choice.flow for n, q in choice.flows.items()})

    def _choice(self, g: GroupState, flow: float, usable: list[Machine]) -> Choice | None:
        kept = self._like_advised(g, usable)
        keeping = economy.exactly(g, flow, kept) if kept else None
        reserve = 0.0 if g.model.quantity == "level" else economy.RESERVE  # a tank is its own
        best = economy.choose(g, flow, usable, economy.rules_for(g, [], reserve=reserve))
        if best is None or keeping is None:
            return best or keeping or economy.choose(g, flow, usable, economy.rules_for(g, []))

        def rank(choice: Choice, power: float) -> tuple[int, bool, float]:
            return choice.envelope, choice.flow > 1.001 * flow, power

        better = rank(best, best.power) < rank(keeping, keeping.power * (1 - _WORTH_A_CHANGE))
        return best if better else keeping

    def _like_advised(self, g: GroupState, usable: list[Machine]) -> list[Machine]:
        """The set last advised, with equal machines swapped for those that run."""
        names = self._advised or [machine.name for machine in usable if machine.on]
        wanted, kept = Counter(g.model.kinds[name] for name in names), []
        for machine in usable:
            if wanted[kind := g.model.kinds[machine.name]] > 0:
                wanted[kind] -= 1
                kept.append(machine)
        return kept if g.tuning.fewest <= len(kept) <= g.tuning.most else []


def _why_none(g: GroupState) -> str:
    why = why_unknown(g) or (f"{g.group.hold} is bad" if g.readings.value is None else "")
    if why:
        return f"Pumphouse cannot say what it would run: {why}."
    if g.halted:
        return f"Pumphouse would run no machine: {g.halted}."
    if all(machine.blocked for machine in g.machines):
        causes = words.listed(f"{machine.name} {machine.blocked}" for machine in g.machines)
        return f"Pumphouse could use no machine: {causes}."
    if g.cascade:
        return "Pumphouse would run the plain cascade here, and expects no saving from it."
    if g.course:
        return "Pumphouse would follow its plan, whose saving shows only over whole days."
    if g.filling_since is not None:
        return "Pumphouse would fill the main gently with one machine."
    return ""


def _usable(g: GroupState) -> list[Machine]:
    """In order of preference."""
    free = lineup.by_wear([machine for machine in g.machines if not machine.blocked])
    return sorted(free, key=lambda machine: not machine.on)


def _supposing(g: GroupState, **readings: float) -> GroupState:
    """A copy with other readings, for asking the dispatcher without touching control."""
    copy = replace(g.readings)
    for name, value in readings.items():
        setattr(copy, name, value)
    return replace(g, readings=copy)


def _fitted(g: GroupState) -> tuple[float, dict[str, float]]:
    """The weakness at which the twin's pumps give the metered flow just now, and their flows."""
    r = g.readings
    speeds = {machine.name: machine.speed for machine in g.machines if machine.speed}
    if not speeds or not r.metered:
        return r.weakness, modelled_flows(g)
    duties = {name: r.curve.duty(name, r.raw_flow, r.extra) for name in speeds}
    bank = Bank(g.model.pumps, speeds, duties)
    weakness = bank.weakness(r.raw_flow)
    flows = bank.flows(0.0, weakness)
    scale = min(r.raw_flow / (sum(flows.values()) or 1.0), 1.0)
    return weakness, {name: flow * scale for name, flow in flows.items()}


def _summed(g: GroupState, speeds: Mapping[str, float], flows: Mapping[str, float]) -> _Plan:
    fluid, pumps = g.station.network.fluid, g.model.pumps
    power = sum(drawn(pumps[name], flows[name], speed, fluid) for name, speed in speeds.items())
    return _Plan(speeds, sum(flows[name] for name in speeds), power)


def _evaluated(g: GroupState, flows: Mapping[str, float], own: bool) -> _Plan:
    """The machines that turn: those that Pumphouse could command, or those that it could not."""
    speeds = {m.name: m.speed for m in g.machines if m.speed and bool(m.blocked) != own}
    return _summed(g, speeds, flows)


def _settled(g: GroupState, speeds: Mapping[str, float], foreign: _Plan) -> _Plan:
    """Where machines at these speeds meet the system, beside those that are out of our hands."""
    r, turning = g.readings, {**foreign.speeds, **speeds}
    flows = r.curve.flows({n: s / r.weakness for n, s in turning.items()}, r.extra_needed)
    return _summed(g, speeds, flows)


def _gentlest(g: GroupState, machine: Machine, foreign: _Plan) -> _Plan:
    """One machine at the least speed in use, which depends on the flow that it gives."""
    for _ in range(2):
        plan = _settled(g, {machine.name: lineup.floor(g, machine)}, foreign)
        g = _supposing(g, flow=plan.flow + foreign.flow)
    return plan


def _matched(g: GroupState, plan: _Plan, load: float, foreign: _Plan) -> _Plan:
    """If machines give more than a tank's load, the smallest of them comes and goes."""
    while plan.flow > 1.01 * load:
        smallest = min(plan.speeds, key=lambda name: g.model.pumps[name].curves.best_flow)
        speeds = {name: speed for name, speed in plan.speeds.items() if name != smallest}
        rest = _settled(g, {m.name: m.top_speed for m in g.machines if m.name in speeds}, foreign)
        if rest.flow >= load:
            rest = _settled(g, speeds, foreign)
        if rest.flow < load:
            share = (load - rest.flow) / (plan.flow - rest.flow)
            return _Plan(plan.speeds, load, rest.power + share * (plan.power - rest.power), share)
        plan = rest
    return plan


def _outlook(
    g: GroupState, advised: _Plan, present: _Plan, foreign: _Plan, saving: float | None
) -> Outlook:
    if saving is not None and abs(saving) < _NO_DIFFERENCE * present.power:
        saving = 0.0
    return Outlook(
        _advice(g, advised, bool(foreign.speeds)) + _verdict(g, saving if present.speeds else None),
        advised.speeds,
        advised.flow + foreign.flow,
        advised.power + foreign.power,
        present.flow + foreign.flow,
        present.power + foreign.power,
        saving,
    )


def _advice(g: GroupState, plan: _Plan, beside_others: bool) -> str:
    machines = sorted((m for m in g.machines if m.name in plan.speeds), key=lambda m: m.name)
    if not machines:
        return f"Pumphouse would run no {'other ' * beside_others}machine."
    speeds = [words.hertz(machine, plan.speeds[machine.name]) for machine in machines]
    text = (
        f"{words.named(machines)} at {speeds[0] if len(set(speeds)) == 1 else words.listed(speeds)}"
    )
    if plan.share < 1:
        text += f"{', one of them' * (len(machines) > 1)} for {plan.share * 100:.0f} % of the time"
    return f"Pumphouse would run {text}, and draw {show(g.station, 'power', plan.power)}."


def _verdict(g: GroupState, saving: float | None) -> str:
    if saving is None:
        return ""
    if not saving:
        return " For the water that is pumped now, it would draw the same."
    amount = show(g.station, "power", abs(saving))
    way = "less" if saving > 0 else "more"
    return f" For the water that is pumped now, it would draw {amount} {way}."
