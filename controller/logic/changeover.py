"""From a decision to starts and stops: make before break, and a trial before each step down."""

from controller.logic import lineup, sequencer, words
from controller.logic.plan.caps import too_many
from controller.logic.runner_up import runner_up
from controller.logic.state import (
    Bar,
    Decision,
    GroupState,
    Machine,
    Phase,
    Review,
    State,
    StepDown,
    Tick,
)
from controller.station.display import duration

_FIRST_BAR, _LONGEST_BAR = 900.0, 7200.0  # s
_LOWER_FLOW, _LOWER_SPEED = 0.92, 0.99  # of the load at a failed step down, to try it again
_SPEED_IN_HAND = 0.015  # that the machines which stay must have after a trial
LONGEST_PACE = 2.0  # s of shifting load in one cycle, since feedback must answer each step
_NEAR_CAP = 0.95
_PROOF, _SAG, _LONGEST_TRIAL = 5.0, 4.0, 240.0  # s


def adopt(g: GroupState, decision: Decision, tick: Tick) -> None:
    step, r = g.step_down, g.readings
    change = lineup.change_to(g, decision.machines)
    g.step_down = None
    if any(machine not in decision.machines for machine in g.wanted):
        g.step_down = StepDown(change, lineup.load(g), r.need, tick.now)
    starts = any(machine not in g.wanted for machine in decision.machines)
    if decision.elective and starts and not r.metered and g.model.quantity == "pressure":
        # The estimate of flow jumps with the set, and must not talk the group into going back.
        back = change[1], change[0]
        g.bars[back] = Bar(r.need * _LOWER_FLOW, tick.now + _LONGEST_BAR, _LONGEST_BAR)
    if step and change == step.change[::-1]:
        # Undone with no rise in demand to explain it, so the step down was a mistake.
        if r.metered:
            mistaken = (
                tick.now - step.at < _FIRST_BAR and r.need < 1.15 * step.flow + g.tuning.sleep_flow
            )
        else:
            mistaken = tick.now - step.at < 3 * g.group.stage_delay + g.group.min_rest + 60
        if mistaken:
            _bar(g, step, tick)
    second = "" if g.course else runner_up(g, decision.machines, tick.now)
    for machine in g.machines:
        if (machine in decision.machines) != (machine in g.wanted):
            machine.reason, machine.runner_up = decision.reason, second
    _want(g, decision.machines)
    g.notices.pop("shortage", None)


def _want(g: GroupState, machines: list[Machine]) -> None:
    g.wanted, g.proposal, g.reviewed = list(machines), None, Review()
    g.exercise = None
    for timer in g.short, g.very_short, g.proposed, g.trial, g.sagging, g.unloaded:
        timer.since = None
    for machine in machines:
        if machine.leaving:
            machine.leaving, machine.joining = False, machine.pump.drive is not None


def _bar(g: GroupState, step: StepDown, tick: Tick) -> None:
    former = g.bars.get(step.change)
    again = former is not None and tick.now < former.until + former.length
    length = min(2 * former.length, _LONGEST_BAR) if former and again else _FIRST_BAR
    lower = _LOWER_SPEED if g.cascade else _LOWER_FLOW
    g.bars[step.change] = Bar(step.load * lower, tick.now + length, length)


def halt(g: GroupState, tick: Tick) -> None:
    """Stop every machine at once, whatever its timers say."""
    g.wanted = []
    for machine in g.machines:
        if machine.driven:
            machine.reason, machine.runner_up = g.halted, ""
            sequencer.stop(machine, tick)


def switch(g: GroupState, state: State, tick: Tick) -> None:
    """Start the next wanted machine, and let go of those that are no longer wanted."""
    driven = [machine for machine in g.machines if machine.driven]
    if len(driven) == len(g.wanted) and all(machine.driven for machine in g.wanted):
        return
    waiting = [machine for machine in g.wanted if not machine.driven]
    full = len(driven) >= g.tuning.most
    coasting = sum(m.phase is Phase.STOPPING or m.stopping_by_hand for m in g.machines)
    stopping = g.group.max_running and len(driven) + coasting >= g.tuning.most
    if g.caps and waiting and len(driven) > g.tuning.fewest:  # then it is break before make
        leaving = any(machine not in g.wanted for machine in driven)
        full = full or (leaving and too_many(g, [*driven, waiting[0]], _NEAR_CAP))
    if g.caps and waiting and coasting:
        turning = [machine for machine in g.machines if machine.driven or machine.on]
        stopping = stopping or too_many(g, [*turning, waiting[0]], _NEAR_CAP)
    if (
        waiting
        and not full
        and not stopping
        and tick.now - state.last_start >= g.group.start_interval
    ):
        machine, state.last_start = waiting[0], tick.now
        sequencer.start(machine, tick)
        machine.joining = _paced(g, machine) and any(m.pump.drive for m in driven)
        machine.paced = 0.0
        return
    leavers = [m for m in driven if m not in g.wanted and sequencer.may_stop(m, g.group, tick.now)]
    joined = all(m.driven and m.up_to_speed and not m.joining for m in g.wanted)
    if leavers and waiting and full:
        sequencer.stop(leavers[0], tick)
    elif leavers and joined:
        _release(g, leavers, tick)


def _paced(g: GroupState, machine: Machine) -> bool:
    return machine.pump.drive is not None and g.model.quantity != "level" and not g.model.in_series


def unloaded_speed(g: GroupState, machine: Machine) -> float:
    """A speed at which the machine surely gives nothing, or else its least."""
    trusted = not g.cascade and g.readings.metered
    return max(machine.pump.min_speed, lineup.brink(g, machine) * (0.96 if trusted else 0.9))


def slack(g: GroupState) -> float:
    """How far the held signal may sag in a trial. Sleep lives on what the main stores."""
    return g.tuning.wake_drop / 2 if not g.wanted and g.readings.metered else g.tuning.band


def _release(g: GroupState, leavers: list[Machine], tick: Tick) -> None:
    for machine in leavers:
        if machine.pump.drive is None:
            _release_fixed(g, machine, tick)
            return
        if not _paced(g, machine) or g.readings.value is None:
            sequencer.stop(machine, tick)
            return
        if not machine.leaving:
            machine.leaving, machine.joining, machine.paced = True, False, machine.setpoint
    r, now = g.readings, tick.now
    done = all(m.paced <= unloaded_speed(g, m) * 1.005 for m in leavers)
    sagging = (g.saturated or not g.wanted) and r.error > 0.7 * slack(g)
    longest = _LONGEST_TRIAL * max(g.station.cycle / LONGEST_PACE, 1.0)
    if g.sagging.lasted(sagging, now) >= _SAG:
        _keep(g, leavers, words.standing(g), tick)
    elif g.trial.lasted(True, now) > longest:
        _keep(g, leavers, f"the others had not taken its load after {duration(longest)}", tick)
    elif g.unloaded.lasted(done and r.error < slack(g), now) >= _PROOF:
        drives = [m for m in g.wanted if m.pump.drive]
        spare = max((1 - m.setpoint / m.top_speed for m in drives), default=0.0)
        if g.wanted and spare - r.error * r.speed_gain < _SPEED_IN_HAND:
            rest = words.named(g.wanted, alone=True)
            _keep(g, leavers, f"{rest} would have too little in hand", tick)
            return
        for machine in leavers:
            sequencer.stop(machine, tick)
        g.step_down = g.step_down and g.step_down._replace(at=now)


def _release_fixed(g: GroupState, machine: Machine, tick: Tick) -> None:
    """Stop it once the drives are on their way to taking its load."""
    machine.leaving, warning = True, lineup.warning_time(g)
    idling = any(m.pump.drive and m.speed < lineup.brink(g, m) for m in g.wanted)
    if g.trial.lasted(True, tick.now) >= warning * (6 if idling else 1) - tick.elapsed / 2:
        g.trial.since = None
        sequencer.stop(machine, tick)


def _keep(g: GroupState, leavers: list[Machine], why: str, tick: Tick) -> None:
    if g.step_down:
        _bar(g, g.step_down, tick)
    g.step_down = None
    _want(g, g.wanted + leavers)
    for machine in leavers:
        tick.say(machine.name, "trial", f"Kept {machine.name} running: as it slowed, {why}.")


def advise(g: GroupState, decision: Decision | None, tick: Tick) -> None:
    """When watching: say what would be done, once for each state of the plant."""
    if decision is None:
        if g.proposed.since is None and g.short.since is None and g.very_short.since is None:
            g.notices.pop("advice", None)
        return
    change = lineup.change_to(g, decision.machines)
    if change == g.advice and "advice" in g.notices:
        return
    starts = [machine for machine in decision.machines if machine not in g.wanted]
    stops = [machine for machine in g.wanted if machine not in decision.machines]
    steps = [f"{verb} {words.named(ms)}" for verb, ms in (("start", starts), ("stop", stops)) if ms]
    text = f"Would {' and '.join(steps)}: {decision.reason}."
    if change == g.advice:
        g.notices["advice"] = text
    else:
        g.notices.pop("advice", None)
        g.notice("advice", text, tick, runner_up=runner_up(g, decision.machines, tick.now))
    g.advice = change
