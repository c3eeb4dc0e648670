"""Whether a plan is in charge. Protection and the operator come before it, and regulation after."""

import math
from collections.abc import Mapping

from controller.logic import words
from controller.logic.plan import asking
from controller.logic.plan.answer import Answer, Failure, Plan
from controller.logic.plan.state import Course, Planning
from controller.logic.state import GroupState, State, Tick
from controller.station.display import duration

PATIENCE = 60.0  # s for which a plan is waited for
_OLD_NEWS = 12 * 3600.0  # s for which a missed aim is not told again
_OFF_COURSE = 0.005  # of a tank's range
_BEYOND = 5.0  # s for which a level must be out of range, so that one wild reading does nothing


def review(state: State, tick: Tick, stalled: bool) -> None:
    """Set each planned group's `course` and `planned_level`."""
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
            _receive(p, answer, groups, tick)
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


def _receive(p: Planning, answer: Answer, groups: list[GroupState], tick: Tick) -> None:
    p.asked_at = None
    if isinstance(answer, Failure):
        _drop(p, f"the planner has failed: {answer.why}", broken=True)
        p.latest = None
        return
    p.latest = answer
    if answer.obstacle:
        # A pump in Hand is planned as if it stayed so. That is an operator's doing, and no fault.
        in_hand = any(m.on and m.foreign for g in groups for m in g.machines)
        _drop(p, f"no plan can keep to {answer.obstacle}", broken=not in_hand)
        return
    p.coming = answer
    p.missed = {gist: at for gist, at in p.missed.items() if tick.now - at < _OLD_NEWS}
    for text in answer.misses:
        if _gist(text) not in p.missed:
            tick.say(groups[0].group.name, "plan", f"The plan falls short. {text}")
        p.missed[_gist(text)] = tick.now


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
    adrift = p.coming is not None and p.coming.edges[0] - tick.utc > 2 * slack
    if plan := p.plan:
        ends = plan.edges[-1] if p.finish else plan.edges[1] + 2 * step
        adrift = adrift or not plan.edges[0] - slack <= tick.utc <= ends + 1e-3
    if adrift:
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
    for name, ends in ((tank, zone.ends) for zone in p.zones for tank in zone.tanks):
        why, (lowest, low, high, highest) = f"{name}.level is near the tank's limit", p.ranges[name]
        if p.why_not == why and p.waiting_since is None:  # or the two would take turns
            lowest, highest = (lowest + low) / 2, (highest + high) / 2
        level = levels.get(name, low)
        if (-1 in ends and level < lowest) or (1 in ends and level > highest):
            return why
    for g in groups:
        name = g.group.name
        at = state.station.groups[name].at
        if g.target != at and words.held(g, g.target) != (filed := words.held(g, at)):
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
    """The drives answer at once for a level that is out of range and worse than planned."""
    name = g.model.held
    (low, high), level = plan.ranges[name], levels.get(name)
    planned, slack = plan.level_at(name, tick.utc), _OFF_COURSE * (high - low)
    if level is None or min(low, planned - slack) <= level <= max(high, planned + slack):
        p.beyond.pop(name, None)
        return 0
    if tick.now - p.beyond.setdefault(name, tick.now) < _BEYOND:
        return 0
    return g.model.side * (1 if level < low else -1)
