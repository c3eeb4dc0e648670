"""What one cycle leaves for others to look at. It is never changed, so any thread may read it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from controller.logic.ledger import Day, Ledger
from controller.logic.outlook import Outlook
from controller.logic.plan.summary import Summary, on_plan, summary
from controller.logic.prediction import why_unknown
from controller.logic.sequencer import start_hindrance, stop_hindrance
from controller.logic.state import GroupState, Machine, Phase, State
from controller.logic.tally import Rate
from controller.logic.tuning import Tuning
from controller.signals import Event, Image, Mode, Moment
from controller.station.groups import Group, Strategy
from controller.station.model import Station
from controller.supervision.alarms import Alarm
from controller.supervision.archive import Archive
from controller.supervision.desk import Desk
from controller.web.twin_snapshot import Learnt, learnt

Status = Literal["starting", "running", "stalled", "failed"]

MOST_EVENTS = 200


class MachineSnapshot(NamedTuple):
    name: str
    group: str | None
    phase: Phase | None  # None while it cannot be seen
    speed: float
    up_to_speed: bool
    power: Rate | None
    run_time: float
    starts: int
    mode: Mode
    selected: Mode
    hand_speed: float
    out_of_service: str
    faulted: bool
    blocked: str
    trip: str
    start_hindrance: str
    stop_hindrance: str


class Working(NamedTuple):
    """Where a group works, as the observer has it."""

    flow: float
    metered: bool
    heads: Mapping[str, float]
    extra: float
    weakness: float
    unknown: str  # why none of this can be trusted


class GroupSnapshot(NamedTuple):
    group: Group
    tuning: Tuning
    setpoint: float
    target: float
    controlling: bool
    strategy: Strategy  # the one in force
    notices: dict[str, str]
    working: Working
    outlook: Outlook | None
    learnt: Learnt
    planned: bool = False  # it is one of the plan's groups
    planned_level: float | None = None  # only while it follows a plan


class Snapshot(NamedTuple):
    utc: float
    taken_at: float  # on the real monotonic clock
    cycles: int
    signals: Image
    machines: list[MachineSnapshot]
    groups: list[GroupSnapshot]
    today: Day | None
    planning: Summary | None = None


class Timing(NamedTuple):
    """How long cycles take to compute, in seconds."""

    cycles: int = 0
    total: float = 0.0
    last: float = 0.0
    longest: float = 0.0
    skipped: int = 0  # cycles that were never run, since the service was held up

    def after(self, took: float) -> "Timing":
        longest = max(self.longest, took)
        return Timing(self.cycles + 1, self.total + took, took, longest, self.skipped)


@dataclass
class Board:
    """Where a station's runner posts what it knows. Each field is replaced whole."""

    id: str
    station: Station
    may_control: bool  # it was started with --control
    period: float  # real s between cycles
    simulated: bool = False
    latest: Snapshot | None = None
    events: tuple[Event, ...] = ()  # newest first
    failure: str = ""
    controlling: bool = False  # it may, and no engineer has switched it to watching
    alarms: tuple[Alarm, ...] = ()  # those that are not normal, the most urgent first
    all_alarms: tuple[Alarm, ...] = ()
    timing: Timing = Timing()
    desk: Desk = field(default_factory=Desk)
    archive: Archive | None = None

    def __post_init__(self) -> None:
        self.controlling = self.may_control

    def status(self, now: float) -> Status:
        if self.failure:
            return "failed"
        if self.latest is None:
            return "starting"
        return "stalled" if now - self.latest.taken_at > 2 * self.period + 3.0 else "running"

    def post(self, events: list[Event]) -> None:
        self.events = (*reversed(events), *self.events)[:MOST_EVENTS]


def snapshot(
    state: State, ledger: Ledger, signals: Image, now: Moment, taken_at: float, cycles: int
) -> Snapshot:
    machines = [_machine(m, g.group, ledger, now) for g in state.groups for m in g.machines]
    machines += [_machine(machine, None, ledger, now) for machine in state.ungrouped]
    planned = state.planning.groups if state.planning else ()
    groups = [_group(g, ledger, g.group.name in planned) for g in state.groups]
    today = ledger.today
    return Snapshot(now.utc, taken_at, cycles, signals, machines, groups, today, summary(state))


def _machine(m: Machine, group: Group | None, ledger: Ledger, now: Moment) -> MachineSnapshot:
    stands = m.phase is Phase.STOPPED
    runs = m.phase in (Phase.STARTING, Phase.RUNNING)
    return MachineSnapshot(
        name=m.name,
        group=group.name if group else None,
        phase=m.phase if m.seen else None,
        speed=m.speed,
        up_to_speed=m.up_to_speed,
        power=ledger.powers.get(m.name),
        run_time=m.run_time,
        starts=m.starts,
        mode=m.mode,
        selected=m.selected,
        hand_speed=m.hand_speed,
        out_of_service=m.out_of_service,
        faulted=m.faulted,
        blocked=m.blocked,
        trip=m.trip,
        start_hindrance=start_hindrance(m, group, now.monotonic) if group and stands else "",
        stop_hindrance=stop_hindrance(m, group, now.monotonic) if group and runs else "",
    )


def _group(g: GroupState, ledger: Ledger, planned: bool) -> GroupSnapshot:
    r = g.readings
    return GroupSnapshot(
        group=g.group,
        tuning=g.tuning,
        setpoint=r.setpoint,
        target=g.target,
        controlling=g.active,
        strategy="conventional" if g.cascade else "model",
        notices=dict(g.notices),
        working=Working(r.raw_flow, r.metered, r.heads, r.extra, r.weakness, why_unknown(g)),
        outlook=ledger.outlooks.get(g.group.name),
        learnt=learnt(g),
        planned=planned,
        planned_level=g.planned_level if on_plan(g) else None,
    )
