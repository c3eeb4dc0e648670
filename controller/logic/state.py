"""What the cycle remembers. Times are monotonic seconds, and speeds are relative to the curve."""

import math
from collections import deque
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

from controller.logic.estimation.learning import Learning
from controller.logic.estimation.view import GroupEstimate
from controller.logic.model import GroupModel
from controller.logic.plan.state import Caps, Course, Planning
from controller.logic.tuning import Tuning
from controller.signals import Event, Image, Mode
from controller.station.groups import Group
from controller.station.model import Station, Tariff
from twin.calibration.corrections import Estimate
from twin.hydraulics.system import SystemCurve
from twin.machines.pump import Pump

NEVER = -math.inf


@dataclass(slots=True)
class Timer:
    since: float | None = None

    def lasted(self, holds: bool, now: float) -> float:
        """For how long a condition has held without a break; negative if it does not hold."""
        if not holds:
            self.since = None
            return -1.0
        if self.since is None:
            self.since = now
        return now - self.since


@dataclass(slots=True)
class Tick:
    """One cycle's inputs, and the events that it has raised so far."""

    image: Image
    now: float
    utc: float
    elapsed: float
    events: list[Event]

    def say(self, equipment: str, kind: str, text: str, runner_up: str = "") -> None:
        self.events.append(Event(self.utc, equipment, kind, text, runner_up))


class Phase(StrEnum):
    STOPPED = "stopped"
    STARTING = "starting"
    RUNNING = "running"
    STOPPING = "stopping"


@dataclass(slots=True, eq=False)
class Machine:
    name: str
    pump: Pump
    signals: dict[str, str]  # quantity -> signal, for those that are measured

    # As the field reports it
    seen: bool = False
    on: bool = False
    speed: float = 0.0
    acceleration: float = 0.0  # per s
    mode: Mode = Mode.AUTO
    faulted: bool = False
    reset_pressed: bool = True  # so that a button stuck on at start-up resets nothing

    # Sequencer
    phase: Phase = Phase.STOPPED
    known: bool = False  # it has been seen at least once
    ours: bool = False  # it answers to our commands
    blocked: str = ""  # why control cannot use it, as words to follow its name
    switched_at: float = NEVER
    recent_starts: deque[float] = field(default_factory=deque)
    starts: int = 0
    run_time: float = 0.0
    start_lag: float = 3.0  # s from its latest run command to its report that it runs
    failures: int = 0
    failure: str = ""
    retry_at: float = NEVER
    overrun: Timer = field(default_factory=Timer)  # since it was barred, while it still runs

    # As an operator has it
    selected: Mode = Mode.AUTO  # it counts while the field's selector is in Auto
    hand_speed: float = 0.0
    hand_setpoint: float = 0.0  # on its way to that speed
    hand_due: bool = False  # its start in Hand waits for its turn
    hand_at: float = NEVER  # when that start was commanded, until it runs
    stopping_by_hand: bool = False  # it must come to rest before it is used again
    out_of_service: str = ""  # by whom, and why

    # Protection
    trip: str = ""  # latched until it is reset
    ceiling: float = math.inf  # the speed above which its motor is overloaded
    overloaded: Timer = field(default_factory=Timer)
    dry: Timer = field(default_factory=Timer)

    # As the twin has found it
    apart: bool = False  # it differs from the pumps that it would otherwise share duty with
    drawback: float = 0.0  # the logarithm of the efficiency that it lacks, against the group's best
    owed: float = 0.0  # s of exercise

    # Regulation
    reason: str = ""  # for the start or stop that it is about to make
    runner_up: str = ""
    setpoint: float = 0.0
    integral: float = 0.0  # its speed by the integrator alone
    up_to_speed: bool = True
    joining: bool = False  # it takes load gradually
    leaving: bool = False  # it sheds load gradually
    paced: float = 0.0  # its speed while it does either

    @property
    def driven(self) -> bool:
        """It runs, or is about to, and control may use it."""
        return not self.blocked and self.phase in (Phase.STARTING, Phase.RUNNING)

    @property
    def by_hand(self) -> bool:
        """An operator has it in Hand, and Pumphouse tells it to run."""
        return self.selected is Mode.HAND and not self.hand_due

    @property
    def foreign(self) -> bool:
        """Control cannot use it, but if it runs it will go on doing so."""
        return self.blocked in ("is in Hand", "cannot be seen") or self.retry_at == math.inf

    @property
    def top_speed(self) -> float:
        return min(self.pump.max_speed, self.ceiling)


class Decision(NamedTuple):
    """The machines that should run, and why."""

    machines: list[Machine]
    reason: str
    elective: bool = False  # made to save power, and not because it must be


Change = tuple[tuple[int, ...], tuple[int, ...]]
"""The signatures of the sets before and after."""


class StepDown(NamedTuple):
    change: Change
    load: float
    flow: float
    at: float


class Review(NamedTuple):
    """What the latest search for a better set of machines went by."""

    machines: object = None
    flow: float = 0.0
    lift: float = 0.0
    at: float = NEVER


class Bar(NamedTuple):
    """Forbids a step down until the load is lower, or the time is up."""

    load: float
    until: float
    length: float


@dataclass(slots=True)
class Stillness:
    """What the machines have done since the held signal last changed."""

    value: float
    lasted: float = 0.0  # s
    pumped: float = 0.0  # m3
    slowest: float = math.inf  # of the sum of their speeds
    fastest: float = 0.0


@dataclass(slots=True)
class Readings:
    """What the observer makes of a group's signals. A positive error asks for more pumping."""

    curve: SystemCurve
    curve_at: float = NEVER
    heads: dict[str, float] = field(default_factory=dict)
    speeds: dict[str, float] = field(default_factory=dict)  # of every pump, as the curve had them
    value: float | None = None  # of the held signal; None while it is bad
    setpoint: float = 0.0
    raw_error: float = 0.0
    error: float = 0.0  # smoothed
    speed_gain: float = 0.0  # the share of speed that removes one unit of error
    metered: bool = False
    meter_lies: bool = False  # it reads as good, and is not believed
    raw_flow: float = 0.0
    flow: float = 0.0  # smoothed
    need: float = 0.0  # the flow that would hold the setpoint
    extra: float = 0.0  # lift beyond the curve's reference, as it is
    extra_needed: float = 0.0  # and as the setpoint asks
    weakness: float = 1.0  # the speed that the pumps need, over the speed that their sheets need
    weakness_samples: int = 0
    weakness_at: float = NEVER
    stock: float | None = None  # m3 by which the tank is off its setpoint, smoothed
    load: float = 0.0  # the inflow to a tank that is emptied, or the draw on one that is filled
    fresh: bool = True  # the filters hold nothing yet


@dataclass(slots=True, eq=False)
class GroupState:
    station: Station
    group: Group
    tuning: Tuning
    model: GroupModel
    machines: list[Machine]
    devices: frozenset[str]
    readings: Readings
    learning: Learning
    estimate: GroupEstimate  # what it has found, for anyone to read
    cascade: bool
    target: float  # the setpoint last asked for. `group.at` is on its way there
    stand_in: Estimate | None = None  # for the held signal, while its sensor is dead
    call: tuple[int, str] | None = None  # how many machines an operator has called for, and who
    active: bool = False  # it commands its machines, as opposed to watching them
    released: bool = False  # it has handed them back to the PLC
    halted: str = ""  # why no machine may run
    wanted: list[Machine] = field(default_factory=list)
    notices: dict[str, str] = field(default_factory=dict)  # standing conditions, by topic

    course: Course | None = None  # None while regulation is in charge
    planned_level: float | None = None
    caps: Caps | None = None
    over_cap: Timer = field(default_factory=Timer)

    blind: Timer = field(default_factory=Timer)
    meter_off: Timer = field(default_factory=Timer)
    meter_judged_at: float = NEVER
    model_off: Timer = field(default_factory=Timer)
    stillness: Stillness | None = None
    unguarded: Timer = field(default_factory=Timer)
    too_low: Timer = field(default_factory=Timer)
    too_high: Timer = field(default_factory=Timer)
    drained: Timer = field(default_factory=lambda: Timer(NEVER))
    filling_since: float | None = None
    longest_fill: float = 0.0
    resisting: Timer = field(default_factory=Timer)

    short: Timer = field(default_factory=Timer)
    very_short: Timer = field(default_factory=Timer)
    proposal: Decision | None = None
    proposed_change: Change | None = None
    proposed: Timer = field(default_factory=Timer)
    reviewed: Review = Review()
    step_down: StepDown | None = None
    bars: dict[Change, Bar] = field(default_factory=dict)
    thresholds: dict[object, float] = field(default_factory=dict)
    advice: object = None
    began_at: float = math.inf  # the first cycle
    exercise: Decision | None = None
    exercise_at: float = NEVER

    trial: Timer = field(default_factory=Timer)
    sagging: Timer = field(default_factory=Timer)
    unloaded: Timer = field(default_factory=Timer)

    shares: dict[str, float] = field(default_factory=dict)
    shared: tuple[object, float, float] = (None, 0.0, 0.0)
    trim: float | None = None  # on the model's speeds; None to take it from the present ones
    last_speed: float = 0.0  # of a machine that was lost, until another is up to speed
    delivering: list[Machine] = field(default_factory=list)  # those that the speeds allow for
    settling_until: float = NEVER  # feedback waits while the drives answer a fixed-speed switch
    saturated: bool = False
    at_floor: bool = False

    def notice(
        self, topic: str, text: str, tick: Tick, over: str = "", runner_up: str = ""
    ) -> None:
        """Say once that a condition has begun. An empty text ends it, and says `over`."""
        if text and topic not in self.notices:
            self.notices[topic] = text
            tick.say(self.group.name, topic, text, runner_up)
        elif not text and self.notices.pop(topic, "") and over:
            tick.say(self.group.name, topic, over)


@dataclass(slots=True, eq=False)
class State:
    station: Station
    machines: dict[str, Machine]
    groups: list[GroupState]
    ungrouped: list[Machine]
    controlling: bool
    may_control: bool  # it was started with --control
    possible: dict[str, tuple[float, float]]  # what each reading can be
    impossible_at: dict[str, float] = field(default_factory=dict)
    last_cycle: float | None = None
    last_start: float = NEVER
    heartbeat: int = 0
    planning: Planning | None = None
    tariff: Tariff | None = None  # the station's, with the latest day-ahead prices
    billed_peak: float = 0.0  # W, the highest that the demand charge's period has seen
