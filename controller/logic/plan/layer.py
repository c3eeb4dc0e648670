"""Whether a plan is in charge. Protection and the operator come before it, and regulation after."""

import math
from collections.abc import Mapping

from controller.logic import words
from controller.logic.plan import asking
from controller.logic.plan.answer import Answer, Failure, Plan
from controller.logic.plan.state import Caps, Course, Planning
from controller.logic.state import GroupState, State, Tick
from controller.station.display import duration, show

PATIENCE = 60.0  # s for which a plan is waited for
_BEYOND = 5.0  # s for which a level must be out of range, so that one wild reading does nothing


def review(state: State, tick: Tick, stalled: bool) -> None:
    """Set each planned group's `course`, `planned_level` and `caps`."""
    _set_caps(state, tick)
    if (p := state.planning) is None:
        return
    for book in p.books.values() if stalled else ():
        book.break_off()
    groups, levels = asking.planned_groups(state, p), asking.tank_levels(state, p, tick)
    asking.keep_books(state, p, levels, tick)
    was = p.plan is not None, p.why_not
    if (answer := p.answer) is not None:
        p.answer = None
        if p.asked_at is not None:
            _receive(p, answer, groups[0], tick)
    _keep_time(state, p, tick)
    blind = _blindness(p, groups, levels)
    p.blind_since = min(p.blind_since, tick.now) if blind else math.inf
    lasting = tick.now - p.blind_since >= min(g.group.sensor_grace for g in groups)
    if why := _hindrance(state, p, groups, levels) or (blind if lasting else ""):
        _drop(p, why)
        p.due, p.asked_at, p.latest = -math.inf, None, None
    elif not blind:
        if p.plan is None and p.due == -math.inf:  # regulation would only start what must then run
            p.waiting_since = tick.now
        asking.ask(state, p, levels, tick)
    if was != (p.plan is not None, p.why_not):
        _announce(p, groups[0], was, tick)
    for g in groups:
        g.course, g.planned_level = None, None
        if p.plan:
            haste = _haste(p, p.plan, g, levels, tick)
            g.course = Course(p.plan, _step(p, p.plan, g, haste, tick.utc), haste)
            g.planned_level = p.plan.level_at(g.model.held, tick.utc)
        elif p.waiting_since is not None:
            g.course = Course()


def _drop(p: Planning, why: str, broken: bool = False) -> None:
    p.plan = p.coming = p.waiting_since = None
    p.why_not, p.broken = why, broken
    p.beyond.clear()


def _receive(p: Planning, answer: Answer, g: GroupState, tick: Tick) -> None:
    p.asked_at = None
    if isinstance(answer, Failure):
        _drop(p, f"the planner has failed: {answer.why}", broken=True)
        p.latest = None
        return
    p.latest = answer
    if answer.obstacle:
        _drop(p, f"no plan can keep to {answer.obstacle}", broken=True)
        return
    p.coming = answer
    missed = frozenset(map(_gist, answer.misses))
    for text in answer.misses:
        if _gist(text) not in p.missed:
            tick.say(g.group.name, "plan", f"The plan falls short. {text}")
    p.missed = missed


def _gist(text: str) -> str:
    """Without the time, which moves from one plan to the next."""
    return text.rpartition(", at ")[0] or text


def _keep_time(state: State, p: Planning, tick: Tick) -> None:
    step, slack = p.settings.step, asking.lead(state, p)
    if p.coming and p.coming.edges[0] <= tick.utc + 1e-3:
        p.plan, p.coming, p.hastened = p.coming, None, {}
        p.why_not, p.broken, p.waiting_since = "", False, None
    patience = max(PATIENCE, 3 * state.station.cycle)
    if p.asked_at is not None and tick.now - p.asked_at > patience + slack:
        _drop(p, f"the planner has not answered in {duration(patience + slack)}", broken=True)
        p.asked_at = p.latest = None
    for plan in p.plan, p.coming:
        ends = plan and (plan.edges[-1] if p.finish else plan.edges[1] + 2 * step)
        if plan and ends and not plan.edges[0] - step <= tick.utc <= ends + 1e-3:
            _drop(p, "the clock has moved away from the plan")
            p.due, p.latest = -math.inf, None


def _blindness(p: Planning, groups: list[GroupState], levels: Mapping[str, float]) -> str:
    """What cannot be seen; or nothing. A plan rides this out for the sensor grace."""
    for g in groups:
        if g.stand_in or g.readings.value is None:
            return f"{g.group.hold} is bad"
        if not any(machine.seen for machine in g.machines):
            return f"the machines of {g.group.name} cannot be seen"
    return next((f"{name}.level is bad" for name in p.ranges if name not in levels), "")


def _hindrance(
    state: State, p: Planning, groups: list[GroupState], levels: Mapping[str, float]
) -> str:
    """Why no plan may be in charge, however good; or nothing."""
    for name, (lowest, low, high, highest) in p.ranges.items():
        why = f"{name}.level is near the tank's limit"
        if p.why_not == why and p.waiting_since is None:  # or the two would take turns
            lowest, highest = (lowest + low) / 2, (highest + high) / 2
        if not lowest <= levels.get(name, low) <= highest:
            return why
    for g in groups:
        name = g.group.name
        if g.target != state.station.groups[name].at:
            filed = words.held(g, state.station.groups[name].at)
            return f"an operator has moved the setpoint of {name} from {filed}"
        if g.call:
            return f"an operator has started the sequence of {name}"
        if g.cascade:
            return f"the model of {name} does not fit the plant"
        if all(machine.seen and machine.blocked for machine in g.machines):
            return f"no machine of {name} can be used"
        if g.halted:
            return f"{name} is halted"
    return ""


def _announce(p: Planning, g: GroupState, was: tuple[bool, str], tick: Tick) -> None:
    if p.plan:
        text = "The plan is in charge." if g.active else "Pumphouse would follow its plan."
    elif _gist(p.why_not) != _gist(was[1]):
        text = f"Ordinary regulation is in charge, and not the plan: {p.why_not}."
    else:
        return
    tick.say(g.group.name, "plan", text)


def _step(p: Planning, plan: Plan, g: GroupState, haste: int, utc: float) -> int:
    """A tank that is out of range gets the next step early, if that turns it back."""
    step, flows = plan.step_at(utc), plan.flows[g.group.name]
    if step + 1 < len(flows) and haste * (flows[step + 1] - flows[step]) > 0:
        p.hastened[g.group.name] = plan.edges[step + 1]
    return max(step, plan.step_at(p.hastened.get(g.group.name, utc)))


def _haste(p: Planning, plan: Plan, g: GroupState, levels: Mapping[str, float], tick: Tick) -> int:
    """The drives answer at once for a level that leaves the plan's range. A new plan follows."""
    name = g.model.held
    (low, high), level = plan.ranges[name], levels.get(name)
    if level is None or low <= level <= high:
        p.beyond.pop(name, None)
        return 0
    if tick.now - p.beyond.setdefault(name, tick.now) < _BEYOND:
        return 0
    return g.model.side * (1 if level < low else -1)


def _set_caps(state: State, tick: Tick) -> None:
    """They hold under regulation too, until a tank is about to spill or run dry."""
    if (settings := state.station.plan) is None:
        return
    for g in state.groups:
        asked = settings.groups.get(g.group.name)
        if asked is None or not (asked.max_flow or settings.max_power):
            continue
        power = math.inf
        if settings.max_power:
            others = (m for m in state.machines.values() if m not in g.machines)
            power = settings.max_power - sum(asking.drawn_by(m, tick) for m in others)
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
    room = level - tank.min_level if g.model.side > 0 else tank.max_level - level
    return room < (0.08 if "cap" in g.notices else 0.025) * (tank.max_level - tank.min_level)
