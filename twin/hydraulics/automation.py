"""What a network does by itself: rules that switch its links, and timetables.

A simulated plant obeys these. The solver alone does not, and leaves every link as it is built.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from datetime import UTC, tzinfo
from typing import Literal, NamedTuple, Protocol

from twin.hydraulics.links import Pipe, Valve
from twin.hydraulics.profile import DAY, MONDAY, Pattern, local_time

State = float | Pipe | Valve
"""A pump's relative speed, or what a pipe or a valve becomes."""

_TOLERANCE = {"head": 1e-4, "flow": 1e-7, "open": 0.1, "time": 0.0, "clock": 0.0}


class Reopening(NamedTuple):
    """A state that a link takes only if it is shut."""

    state: State


class Condition(NamedTuple):
    """A node's head, the size of a link's flow, whether a link is open (1 or 0), or a time.

    `time` counts from the start of the period and `clock` from local midnight. Each is equal to
    a value in the step that passes it.
    """

    quantity: Literal["head", "flow", "open", "time", "clock"]
    name: str
    relation: Literal["<", "<=", "=", "!=", ">=", ">"]
    value: float


@dataclass(frozen=True)
class Rule:
    """It holds when one condition in each of the groups does."""

    groups: tuple[tuple[Condition, ...], ...]
    then: Mapping[str, State | Reopening]
    otherwise: Mapping[str, State | Reopening] = field(default_factory=dict)


@dataclass(frozen=True)
class Automation:
    rules: tuple[Rule, ...] = ()  # a later one overrides an earlier one, and any timetable
    speeds: Mapping[str, float] = field(default_factory=dict)  # of pumps, at the start
    timetables: Mapping[str, Pattern] = field(default_factory=dict)  # pump speeds
    heads: Mapping[str, Pattern] = field(default_factory=dict)  # of reservoirs
    zone: tzinfo = UTC
    start: float = 0.0  # s after a Monday's local midnight at which a period begins
    period: float = DAY


class Observed(Protocol):
    def head(self, node: str) -> float: ...
    def flow(self, link: str) -> float: ...
    def is_open(self, link: str) -> bool: ...


class Automaton:
    """Runs an automation on all links but those that something else commands."""

    def __init__(self, automation: Automation, commanded: Collection[str], utc: float) -> None:
        self._automation, self._commanded = automation, commanded
        self._rules = [r for r in automation.rules if {*r.then, *r.otherwise} - {*commanded}]
        self._local, self._lapse = local_time(utc, automation.zone), 0.0
        self.states: dict[str, State] = {}
        """Of each link that has been switched."""
        self._due: dict[str, State | Reopening] = dict(automation.speeds)
        self._begun, passed = False, []
        for rule in self._rules:  # timers that have run out since the period began
            first = rule.groups[0][0]
            if rule.groups == ((first,),) and first.quantity in ("time", "clock"):
                age = self._since(first)
                if first.relation == "=" and age <= self._time("time"):
                    passed.append((age, rule))
        for _, rule in sorted(passed, key=lambda pair: -pair[0]):
            self._due |= rule.then

    def switch(self, utc: float, plant: Observed) -> dict[str, State]:
        """The links that change at this time. The first call only sets them as they begin."""
        local = local_time(utc, self._automation.zone)
        self._local, self._lapse = local, local - self._local
        wanted, self._due = self._due, {}
        rules, self._begun = self._rules if self._begun else [], True
        wanted |= {name: table.at(utc) for name, table in self._automation.timetables.items()}
        for rule in rules:
            holds = all(any(self._holds(c, plant) for c in group) for group in rule.groups)
            wanted |= rule.then if holds else rule.otherwise
        changed = {}
        for name, order in wanted.items():
            if name in self._commanded or (isinstance(order, Reopening) and plant.is_open(name)):
                continue
            state = order.state if isinstance(order, Reopening) else order
            if state != self.states.get(name):
                changed[name] = state
        self.states |= changed
        return changed

    def _time(self, quantity: str) -> float:
        if quantity == "clock":
            return self._local % DAY
        return (self._local - MONDAY - self._automation.start) % self._automation.period

    def _since(self, moment: Condition) -> float:
        span = DAY if moment.quantity == "clock" else self._automation.period
        return (self._time(moment.quantity) - moment.value) % span

    def _holds(self, condition: Condition, plant: Observed) -> bool:
        quantity, name, relation, value = condition
        if quantity == "head":
            excess = plant.head(name) - value
        elif quantity == "flow":
            excess = abs(plant.flow(name)) - value
        elif quantity == "open":
            excess = plant.is_open(name) - value
        elif relation in ("=", "!="):
            return (self._since(condition) < self._lapse) == (relation == "=")
        else:
            excess = self._time(quantity) - value
        if abs(excess) <= _TOLERANCE[quantity]:
            return relation in ("<=", "=", ">=")
        return relation == "!=" or (relation != "=" and (excess > 0) == (">" in relation))
