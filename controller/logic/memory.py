"""What of the state outlasts a restart: hours, starts, trips, what is learnt, and what is set."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, NonNegativeFloat, NonNegativeInt

from controller.logic import manual, words
from controller.logic.alarms.panel import AlarmMemory
from controller.logic.diagnosis.memory import DiagnosisMemory
from controller.logic.estimation.kept import EstimateMemory, recall_estimate, remember_estimate
from controller.logic.ledger import LedgerMemory
from controller.logic.plan.kept import PlanMemory, recall_plan, remember_plan
from controller.logic.state import NEVER, GroupState, Machine, Phase, State
from controller.logic.tuning import setpoint_range
from controller.signals import Event, Mode, Moment

_WORDS: dict[Mode, Literal["hand", "off", "auto"]] = {
    Mode.HAND: "hand",
    Mode.OFF: "off",
    Mode.AUTO: "auto",
}


class MachineMemory(BaseModel):
    """Times are seconds since 1970, UTC, since the monotonic clock starts anew with the host."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    run_time: NonNegativeFloat = 0.0
    starts: NonNegativeInt = 0
    recent_starts: tuple[float, ...] = ()
    stopped_at: float | None = None
    trip: str = ""
    mode: Literal["hand", "off", "auto"] = "auto"
    out_of_service: str = ""


class SetpointMemory(BaseModel):
    """A commanded setpoint. It lapses if the station file's `hold` or `at` is changed."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    value: float
    hold: str
    at: float


class Memory(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    machines: dict[str, MachineMemory] = {}
    setpoints: dict[str, SetpointMemory] = {}
    estimates: dict[str, EstimateMemory] = {}  # by group
    watching: bool = False  # an engineer has switched it so
    alarms: dict[str, AlarmMemory] = {}
    diagnosis: DiagnosisMemory = DiagnosisMemory()
    ledger: LedgerMemory = LedgerMemory()
    plan: PlanMemory = PlanMemory()
    commands: dict[str, float] = {}  # ids that have been used, with their expiry


def remember(state: State, former: Memory, now: Moment) -> Memory:
    """A machine that is out of the station file for a while keeps its hours."""
    filed = state.station.groups
    return Memory(
        machines=former.machines | _machines(state, now),
        setpoints={
            g.group.name: SetpointMemory(value=g.target, hold=g.group.hold, at=at)
            for g in state.groups
            if g.target != (at := filed[g.group.name].at)
        },
        estimates=former.estimates
        | {g.group.name: remember_estimate(g, now) for g in state.groups if not g.learning.off},
        plan=remember_plan(state.planning) if state.planning else former.plan,
        watching=not state.controlling if state.may_control else former.watching,
    )


def _machines(state: State, now: Moment) -> dict[str, MachineMemory]:
    shift = now.utc - now.monotonic
    return {
        name: MachineMemory(
            run_time=machine.run_time,
            starts=machine.starts,
            recent_starts=tuple(start + shift for start in machine.recent_starts),
            stopped_at=machine.switched_at + shift
            if machine.phase in (Phase.STOPPED, Phase.STOPPING) and machine.switched_at > NEVER
            else None,
            trip=machine.trip,
            mode=_WORDS[machine.selected],
            out_of_service=machine.out_of_service,
        )
        for name, machine in state.machines.items()
    }


def recall(state: State, memory: Memory, now: Moment) -> list[Event]:
    """Load a memory into a new state. A time in the future, from a wrong clock, counts as now."""
    shift, said = now.monotonic - now.utc, []
    for name in (name for name in state.machines if name in memory.machines):
        machine, kept = state.machines[name], memory.machines[name]
        machine.run_time, machine.starts, machine.trip = kept.run_time, kept.starts, kept.trip
        machine.recent_starts.extend(min(start, now.utc) + shift for start in kept.recent_starts)
        if kept.stopped_at is not None:
            machine.switched_at = min(kept.stopped_at, now.utc) + shift
        if text := _recall_selection(state, machine, kept):
            said.append(Event(now.utc, name, "mode", text))
    for g in state.groups:
        if setpoint := memory.setpoints.get(g.group.name):
            said.append(Event(now.utc, g.group.name, "command", _recall_setpoint(g, setpoint)))
        learnt = None if g.learning.off else memory.estimates.get(g.group.name)
        if learnt and (text := recall_estimate(g, learnt, now)):
            said.append(Event(now.utc, g.group.name, "twin", text))
    if state.planning:
        recall_plan(state.planning, memory.plan)
    if memory.watching and state.controlling:
        state.controlling = False
        text = "Pumphouse only watches, as it was last told to. An engineer can switch it back."
        said.append(Event(now.utc, "station", "command", text))
    return said


def _recall_selection(state: State, machine: Machine, kept: MachineMemory) -> str:
    """Hand is not taken up again, since the plant may have moved on meanwhile."""
    machine.out_of_service = kept.out_of_service
    if kept.mode == "hand":
        return f"{machine.name} is back in Auto: Pumphouse has restarted."
    if kept.mode == "off" and machine not in state.ungrouped:
        machine.selected = Mode.OFF
    if machine.out_of_service:
        return f"{machine.name} is still out of service."
    return f"{machine.name} is still in Off." if machine.selected is Mode.OFF else ""


def _recall_setpoint(g: GroupState, kept: SetpointMemory) -> str:
    name, filed = g.group.name, words.held(g, g.group.at)
    low, high = setpoint_range(g.station, g.group)
    if (kept.hold, kept.at) != (g.group.hold, g.group.at) or not low <= kept.value <= high:
        return f"The station file has changed, so the setpoint of {name} is its {filed} again."
    g.target = kept.value
    manual.hold_at(g, kept.value)
    commanded = words.held(g, kept.value)
    return f"The setpoint of {name} is still {commanded}, as commanded; the file has {filed}."
