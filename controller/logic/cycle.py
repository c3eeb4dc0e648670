"""The control cycle: one synchronous function, with no I/O and no clock."""

from collections.abc import Collection
from dataclasses import replace

from controller.logic import changeover, manual, sequencer, words
from controller.logic.estimation import fleet
from controller.logic.estimation.instruments import Instruments
from controller.logic.estimation.learner import learn
from controller.logic.estimation.learning import Learning, first_view
from controller.logic.estimation.stand_in import stand_in
from controller.logic.frozen import watch_stillness
from controller.logic.model import GroupModel
from controller.logic.observer import judge_model, observe
from controller.logic.plan import caps, layer
from controller.logic.plan.state import planning_of
from controller.logic.protection import protect
from controller.logic.screen import possible_ranges, screen
from controller.logic.speeds import regulate
from controller.logic.staging import stage
from controller.logic.state import GroupState, Machine, Phase, Readings, State, Tick
from controller.logic.tuning import command_devices, tuning
from controller.signals import BINDABLE, Event, Image, Moment
from controller.station.groups import Group, Strategy
from controller.station.model import Station

_HEARTBEAT_SPAN = 32768  # so that it fits a signed 16-bit register


def initial_state(
    station: Station,
    measured: Collection[str],
    controlling: bool,
    strategy: Strategy | None = None,
) -> State:
    """The state before the first cycle. `measured` are the signals that images will carry."""
    machines = {
        name: Machine(
            name,
            link.pump,
            {q: f"{name}.{q}" for q in BINDABLE["pump"] if f"{name}.{q}" in measured},
        )
        for name, link in station.network.pumps.items()
    }
    groups = [
        _group_state(
            station, replace(group, strategy=strategy or group.strategy), machines, measured
        )
        for group in station.groups.values()
    ]
    for g in groups if station.calibration else ():
        fleet.refit(g)
    ungrouped = [m for m in machines.values() if not any(m in g.machines for g in groups)]
    return State(
        station,
        machines,
        groups,
        ungrouped,
        controlling,
        controlling,
        possible_ranges(station, measured),
        planning=planning_of(station, [g.group.name for g in groups if not g.cascade]),
        tariff=station.tariff,
    )


def _group_state(
    station: Station, group: Group, machines: dict[str, Machine], measured: Collection[str]
) -> GroupState:
    model = GroupModel(station.network, group, measured)
    instruments = Instruments(station, group, measured)
    off = "its pumps are in series" if model.in_series else "" if group.learn else "`learn` is off"
    learning = Learning(instruments, instruments.estimator(), off)
    return GroupState(
        station,
        group,
        tuning(station, group),
        model,
        [machines[name] for stage in model.stages for name in stage],
        frozenset(command_devices(station, group)),
        Readings(model.design_curve(model.size)),
        learning,
        first_view(learning),
        cascade=group.strategy == "conventional" or model.in_series,
        target=group.at,
    )


def step(state: State, image: Image, now: Moment) -> tuple[State, dict[str, float], list[Event]]:
    """Run one cycle. The state is updated in place and returned.

    The commands are every value that the field should now hold, and none when watching.
    """
    cycle = state.station.cycle
    gap = cycle if state.last_cycle is None else now.monotonic - state.last_cycle
    state.last_cycle = now.monotonic
    tick = Tick(image, now.monotonic, now.utc, min(max(gap, cycle / 100), 2 * cycle), [])
    screen(state, tick)
    stalled = gap > max(3 * cycle, 5.0)  # the PLC may have taken over meanwhile
    for machine in state.machines.values():
        sequencer.read(machine, tick)
        if stalled:
            machine.ours = False
            manual.end_hand(machine, "Pumphouse was held up", tick)
    for g in state.groups:
        manual.move_setpoint(g, tick)
        watch_stillness(g, tick)
        stand_in(g, state.machines, tick)
        observe(g, state.machines, tick)
        if learn(g, state.machines, tick):
            fleet.review(g, tick)
        judge_model(g, tick)
        protect(g, tick)
    # A heartbeat speaks for a whole device, so one released group releases its neighbours.
    silent = {
        device
        for g in state.groups
        for device in g.devices
        if g.released and f"{device}.heartbeat" in state.station.tags
    }
    losses = [
        _follow(g, state, state.controlling and not g.released and not g.devices & silent, tick)
        for g in state.groups
    ]
    layer.review(state, tick, stalled)
    commands: dict[str, float] = {}
    for g, lost in zip(state.groups, losses, strict=True):
        _control(g, state, lost, tick)
        for machine in g.machines:
            if g.active or (state.controlling and machine.trip):
                commands |= sequencer.commands(machine)
    for machine in state.ungrouped:
        sequencer.sequence(machine, None, False, tick)
    if state.controlling:
        state.heartbeat = (state.heartbeat + 1) % _HEARTBEAT_SPAN
        for name, device in state.station.devices.items():
            if device.heartbeat_timeout and name not in silent:
                commands[f"{name}.heartbeat"] = state.heartbeat
    return state, commands, tick.events


def _follow(g: GroupState, state: State, active: bool, tick: Tick) -> list[Machine]:
    """Catch up with the field and the operator. Returns the machines to be replaced."""
    g.active = active
    manual.review_hands(g, tick)
    lost = _follow_machines(g, state, tick)
    manual.drive_hands(g, state, tick)
    return lost


def _control(g: GroupState, state: State, lost: list[Machine], tick: Tick) -> None:
    active = g.active
    caps.set_caps(g, state, tick)
    if g.call and not (active and not g.halted and any(machine.seen for machine in g.machines)):
        manual.end_call(g, manual.no_say(g) or "its machines cannot be seen", tick)
    if g.halted and active:
        changeover.halt(g, tick)
    if g.halted or "halt" in g.notices:
        text = g.halted and f"No machine of {g.group.name} may run: {g.halted}."
        g.notice("halt", text, tick, over=f"The machines of {g.group.name} may run again.")
    if g.halted or not any(machine.seen for machine in g.machines):
        return
    decision = stage(g, lost, tick)
    if g.caps:
        decision = caps.admitted(g, decision, tick)
    if not active:
        changeover.advise(g, decision, tick)
    else:
        if decision:
            changeover.adopt(g, decision, tick)
        changeover.switch(g, state, tick)
    regulate(g, tick)


def _follow_machines(g: GroupState, state: State, tick: Tick) -> list[Machine]:
    """Run the sequencers, and bring `wanted` into line. Returns the machines to be replaced."""
    lost, adopted = [], []
    for machine in g.machines:
        was_ours, was_idle, speed = machine.ours, machine.phase is Phase.STOPPED, machine.setpoint
        sequencer.sequence(machine, g.group, g.active, tick)
        if machine.blocked and machine in g.wanted:
            g.wanted.remove(machine)
            if (
                was_ours
                and machine.seen
                and not (machine.by_hand or (machine.on and machine.blocked == "is in Hand"))
            ):
                lost.append(machine)
                g.last_speed = speed if machine.pump.drive and not was_idle else g.last_speed
        elif machine.ours and not was_ours:
            # After a power cut every run command may still stand; only one start is waited for.
            starting = any(other.phase is Phase.STARTING for other in state.machines.values())
            if machine.driven or (not starting and sequencer.resume_start(machine, tick)):
                adopted.append(machine)
                state.last_start = state.last_start if machine.on else tick.now
            elif machine in g.wanted:
                g.wanted.remove(machine)
        elif machine.ours and was_idle and machine.driven and machine not in g.wanted:
            g.wanted.append(machine)
    if not g.active:
        g.wanted = [machine for machine in g.machines if machine.driven]
    elif adopted:
        g.wanted += [machine for machine in adopted if machine not in g.wanted]
        g.trim = None
        speeds = (f"{m.name} at {words.hertz(m, m.setpoint)}" for m in adopted)
        tick.say(g.group.name, "adopt", f"Took over {words.listed(speeds)}.")
    return lost
