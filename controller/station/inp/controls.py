"""EPANET's controls and rules, as rules of the twin."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from controller.station.inp.conduits import open_valve, read_pipe, set_valve, shut
from controller.station.inp.source import Source
from twin.hydraulics.automation import Condition, Reopening, Rule, State
from twin.hydraulics.profile import DAY

_RELATIONS: Any = "=", "!=", "<=", ">=", "<", ">", "=", "!=", "<", ">"  # by the toolkit's codes
_OR = 3


class Unread(NamedTuple):
    """A control or a rule that the twin cannot follow."""

    links: tuple[str, ...]  # that it acts on
    what: str  # with its place


class Controls(NamedTuple):
    rules: list[Rule]
    unread: list[Unread]
    period: float


class _UnreadableError(Exception):
    pass


def read_controls(source: Source, initial: Mapping[str, State]) -> Controls:
    """`initial` has the state in which each link begins."""
    en, project = source.en, source.project
    ranked: list[tuple[float, Rule]] = []
    unread = []
    for index in _enabled(source, en.RULECOUNT, en.getruleenabled)[::-1]:
        premises, thens, elses, priority = en.getrule(project, index)
        then = [en.getthenaction(project, index, k + 1) for k in range(thens)]
        otherwise = [en.getelseaction(project, index, k + 1) for k in range(elses)]
        try:
            groups = _groups(
                source, [en.getpremise(project, index, k + 1) for k in range(premises)]
            )
            ranked.append(
                (priority, Rule(groups, _actions(source, then), _actions(source, otherwise)))
            )
        except _UnreadableError as error:
            place = source.place_of(_nth(source.lines("[RULES]", "RULE"), index))
            links = dict.fromkeys(source.links[action[0]] for action in [*then, *otherwise])
            unread.append(Unread(tuple(links), f"{place}: this rule {error}"))
    rules = [rule for _, rule in sorted(ranked, key=lambda pair: pair[0])]
    for index in _enabled(source, en.CONTROLCOUNT, en.getcontrolenabled):
        kind, link, setting, node, value = en.getcontrol(project, index)
        if kind in (en.TIMER, en.TIMEOFDAY):
            when = Condition("time" if kind == en.TIMER else "clock", "", "=", value)
        else:
            junction = en.getnodetype(project, node) == en.JUNCTION
            head = _head(source, node, value * (source.pressure if junction else source.length))
            when = Condition(
                "head", source.nodes[node], "<=" if kind == en.LOWLEVEL else ">=", head
            )
        try:
            rules.append(Rule(((when,),), {source.links[link]: _state(source, link, setting)}))
        except _UnreadableError as error:
            place = source.place_of(_nth(source.lines("[CONTROLS]", "LINK"), index))
            unread.append(Unread((source.links[link],), f"{place}: this control {error}"))
    duration = en.gettimeparam(project, en.DURATION)
    timers = [c.value for r in rules for group in r.groups for c in group if c.quantity == "time"]
    period = DAY * math.ceil(max([duration, 1, *(t + 1 for t in timers if t > duration)]) / DAY)
    rules = [rule for rule in rules if _timer(rule) != period]  # the next period has begun by then
    return Controls([*_resets(rules, initial), *rules], unread, period)


def _nth(lines: list[int], index: int) -> int | None:
    return lines[index - 1] if index <= len(lines) else None


def _enabled(source: Source, count: int, getter: Any) -> list[int]:
    flag, found = source.en.intArray(1), []
    for index in range(1, source.en.getcount(source.project, count) + 1):
        getter(source.project, index, flag)
        found += [index] * flag[0]
    return found


def _timer(rule: Rule) -> float | None:
    first = rule.groups[0][0]
    alone = rule.groups == ((first,),)
    return first.value if alone and (first.quantity, first.relation) == ("time", "=") else None


def _resets(rules: list[Rule], initial: Mapping[str, State]) -> Iterator[Rule]:
    """Links that only timers switch begin each period as they began the first."""
    timed = {name for rule in rules if _timer(rule) is not None for name in rule.then}
    timed -= {n for rule in rules if _timer(rule) is None for n in (*rule.then, *rule.otherwise)}
    if timed:
        yield Rule(((Condition("time", "", "=", 0.0),),), {n: initial[n] for n in sorted(timed)})


def _head(source: Source, node: int, above: float) -> float:
    return source.node(node, source.en.ELEVATION) * source.length + above


def _groups(source: Source, premises: list[Any]) -> tuple[tuple[Condition, ...], ...]:
    """In EPANET, OR binds more tightly than AND."""
    groups: list[tuple[Condition, ...]] = []
    for joint, *premise in premises:
        former = groups.pop() if joint == _OR and groups else ()
        groups.append((*former, _condition(source, *premise)))
    return tuple(groups)


def _condition(source: Source, *premise: Any) -> Condition:
    en = source.en
    subject, index, variable, code, status, value = premise
    relation = _RELATIONS[code]
    if variable in (en.R_TIME, en.R_CLOCKTIME):
        return Condition("time" if variable == en.R_TIME else "clock", "", relation, value)
    if subject == en.R_NODE and variable in (en.R_HEAD, en.R_GRADE):
        return Condition("head", source.nodes[index], relation, value * source.length)
    if subject == en.R_NODE and variable in (en.R_LEVEL, en.R_PRESSURE):
        above = value * (source.length if variable == en.R_LEVEL else source.pressure)
        return Condition("head", source.nodes[index], relation, _head(source, index, above))
    if subject == en.R_LINK and variable == en.R_FLOW:
        return Condition("flow", source.links[index], relation, value * source.flow)
    if subject == en.R_LINK and variable == en.R_STATUS:
        if status != en.R_IS_CLOSED and source.link_kind(index) == "valve":
            raise _UnreadableError("tells an open valve from an active one")
        return Condition("open", source.links[index], relation, float(status == en.R_IS_OPEN))
    raise _UnreadableError("depends on a demand, a setting, a power, or a time to fill or drain")


def _actions(source: Source, actions: list[Any]) -> dict[str, State | Reopening]:
    en, found = source.en, dict[str, State | Reopening]()
    for link, status, setting in actions:
        if status == en.R_IS_ACTIVE:
            raise _UnreadableError("makes a valve active without a setting")
        if status == en.R_IS_OPEN:
            found.setdefault(source.links[link], Reopening(_state(source, link, en.SET_OPEN)))
        else:
            state = _state(source, link, en.SET_CLOSED if status == en.R_IS_CLOSED else setting)
            found.setdefault(source.links[link], state)
    return found


def _state(source: Source, link: int, setting: float) -> State:
    en, kind = source.en, source.link_kind(link)
    if kind == "pump":
        return 1.0 if setting == en.SET_OPEN else max(setting, 0.0)
    if kind == "pipe":
        return read_pipe(source, link) if setting > 0 else shut(read_pipe(source, link))
    if setting == en.SET_CLOSED:
        return shut(open_valve(source, link))
    if setting == en.SET_OPEN and en.getlinktype(source.project, link) != en.GPV:
        return open_valve(source, link)
    if (valve := set_valve(source, link, setting)) is None:
        raise _UnreadableError("sets a valve of a kind that is not modelled")
    return valve
