"""Which machines of a group should run. The reasons are tried in order of urgency."""

from controller.logic import cascade, economy, lineup, words
from controller.logic.estimation.fleet import same_sheet
from controller.logic.exercise import exercise
from controller.logic.fill import filler, watch_fill
from controller.logic.levels import stage_level
from controller.logic.manual import called_stage, running
from controller.logic.observer import modelled_flows
from controller.logic.plan.following import stage_plan
from controller.logic.sequencer import may_stop
from controller.logic.series import stage_series
from controller.logic.state import Decision, GroupState, Machine, Phase, Tick
from controller.station.display import duration, show

_OVERRIDE_DELAY = 2.0  # s, so that one wild reading starts nothing
_SWAP_DELAYS = 10  # stage delays that a change of one machine for another must stand, to save power
_STILL_RISING = 0.015  # of speed per s


def stage(g: GroupState, lost: list[Machine], tick: Tick) -> Decision | None:
    """`lost` are the machines that have dropped out of the wanted ones in this cycle."""
    if g.model.in_series:
        return called_stage(g, tick) or stage_series(g, tick)
    watch_fill(g, tick)
    if g.course and (decision := stage_plan(g, g.course, tick)):
        return decision
    if lost and (decision := _replacement(g, lost, tick)):
        return decision
    if g.call:
        return called_stage(g, tick)
    if g.readings.value is None or (g.course and not g.course.plan):
        return None
    if len(g.wanted) < g.tuning.fewest and (decision := _minimum(g, tick)):
        return decision
    if g.course:
        g.short.since = g.proposed.since = None
        return None
    if g.model.quantity == "level":
        inside = abs(g.readings.error) <= g.tuning.band
        return stage_level(g, tick) or (_at_leisure(g, tick) if inside else _rotation(g, tick))
    return _shortage(g, tick) or _at_leisure(g, tick)


def _added(g: GroupState, flow: float, reason: str, tick: Tick) -> Decision | None:
    found: tuple[list[Machine], str] | None
    if g.filling_since is not None and not g.wanted and g.tuning.most:
        found = ([machine], "") if (machine := filler(g, tick.now)) else None
    elif g.cascade:
        machines = cascade.more(g, tick.now) or cascade.larger(g, tick.now)
        found = (machines, "") if machines else None
    elif len(g.wanted) < g.tuning.most:
        found = economy.more(g, flow if g.filling_since is None else 0.0, tick.now)
    else:
        found = economy.larger(g, flow, tick.now)
    return Decision(found[0], f"{reason}; {found[1]}" if found[1] else reason) if found else None


def _more(g: GroupState, flow: float, reason: str, tick: Tick) -> Decision | None:
    """Add what a flow needs, or say why nothing can be added."""
    if decision := _added(g, flow, reason, tick):
        return decision
    text = f"No machine can be added, though {reason}: {lineup.why_no_more(g, tick.now)}."
    g.notice("shortage", text, tick)
    g.notices["shortage"] = text  # said once, but shown as it stands now
    return None


def _replacement(g: GroupState, lost: list[Machine], tick: Tick) -> Decision | None:
    reason = words.listed(f"{machine.name} {machine.blocked}" for machine in lost)
    if g.cascade and len(g.wanted) < g.tuning.most:
        equals = (m for m in lineup.standby(g, tick.now) if _alike(g, m, lost[0]))
        if equal := next(equals, None):
            return Decision([*g.wanted, equal], reason)
    return _added(g, economy.own_need(g), reason, tick)


def _minimum(g: GroupState, tick: Tick) -> Decision | None:
    if running(g) >= g.tuning.fewest:
        return None
    reason = (
        f"at least {g.group.min_running} must run" if g.group.min_running else words.standing(g)
    )
    return _more(g, economy.own_need(g), reason, tick)


def _shortage(g: GroupState, tick: Tick) -> Decision | None:
    """Add machines when the held signal is short and those that run can give no more."""
    r, tuning, now = g.readings, g.tuning, tick.now
    if g.notices and r.error < tuning.band / 2 and running(g) >= tuning.fewest:
        g.notice("shortage", "", tick, over=f"The shortage is over: {words.standing(g)}.")
    if not g.wanted:
        foreign = any(machine.on and machine.foreign for machine in g.machines)
        drop = tuning.override_band if foreign or g.model.quantity == "flow" else tuning.wake_drop
        if g.very_short.lasted(r.raw_error > drop, now) < (g.group.stage_delay if foreign else 0):
            return None
        filling = ", so the main is filled gently" if g.filling_since is not None else ""
        return _more(g, economy.own_need(g), words.standing(g) + filling, tick)
    if r.error <= tuning.band or g.filling_since is not None:
        g.short.since = g.very_short.since = None
        return None
    flat_out = g.saturated and all(
        m.driven and m.up_to_speed and m.acceleration < _STILL_RISING for m in g.wanted
    )
    foreseen = (
        r.metered
        and not g.cascade
        and r.raw_error > tuning.override_band
        and economy.own_need(g) > 1.05 * lineup.capacity(g, g.wanted)
    )
    far = min(r.error, r.raw_error) > tuning.override_band
    waited = g.short.lasted(flat_out, now)
    if (
        waited < g.group.stage_delay
        and g.very_short.lasted(far and (flat_out or foreseen), now) < _OVERRIDE_DELAY
    ):
        return None
    these = words.named(g.wanted, alone=True)
    if g.cascade or not r.metered:
        reason = f"{words.standing(g)}, with {these} at full speed"
    else:
        reason = f"{words.standing(g)}; {these} cannot give {words.flow(g, economy.own_need(g))}"
    flow = max(economy.own_need(g), 1.03 * lineup.capacity(g, g.wanted))
    return _more(g, flow, reason, tick)


def _at_leisure(g: GroupState, tick: Tick) -> Decision | None:
    """Changes that can wait: each must stand for the stage delay, with the group at rest."""
    level = g.model.quantity == "level"
    settled = (
        g.wanted
        and g.filling_since is None
        and (level or g.readings.error <= g.tuning.override_band)
        and all(m.driven == (m in g.wanted) and not m.joining for m in g.machines)
        and all(m.phase is Phase.RUNNING and m.up_to_speed for m in g.wanted)
    )
    if not settled:
        g.proposed.since = None
        return None
    if g.cascade:
        decision = None if level else cascade.fewer(g, tick.now)
    else:
        decision = economy.improvement(g, tick.now)
    if not g.stand_in:  # which knows nothing of a main that no pump feeds
        decision = _sleep(g, tick) or decision or _rotation(g, tick) or exercise(g, tick)
    if decision is None:
        g.proposed.since = None
        return None
    if (change := lineup.change_to(g, decision.machines)) != g.proposed_change:
        g.proposed_change, g.proposed.since = change, None
    ours, theirs = set(g.wanted), set(decision.machines)
    swap = decision.elective and ours - theirs and theirs - ours
    delay = g.group.stage_delay * (_SWAP_DELAYS if swap else 1)
    delay = max(delay, g.tuning.response_time / 4 if level else 0.0)
    return decision if g.proposed.lasted(True, tick.now) >= delay else None


def _sleep(g: GroupState, tick: Tick) -> Decision | None:
    r, sleep = g.readings, g.group.sleep
    if len(g.wanted) != 1 or r.error > g.tuning.band:
        return None
    (last,) = g.wanted
    foreign = any(machine.on and machine.foreign for machine in g.machines)
    if g.tuning.fewest > foreign or g.model.quantity == "level":
        return None
    if sleep and sleep.above_pressure and r.value and g.model.quantity == "pressure":
        if r.value < sleep.above_pressure:
            return None
        reason = f"{g.group.hold} reached {words.held(g, sleep.above_pressure)}"
    else:
        if r.metered:
            flow = economy.own_need(g)
        else:
            wear = lineup.UNKNOWN_WEAR if lineup.can_unload(g, last) else 1.0
            flow = modelled_flows(g, wear).get(last.name, 0.0)
            flow = flow if g.model.pipework.closed else min(flow, r.need)
        if flow >= g.tuning.sleep_flow:
            return None
        least = show(g.station, "flow", g.tuning.sleep_flow)
        reason = f"under {least} is needed, and {words.standing(g)}"
    if last in lineup.bound(g, tick.now) or lineup.barred(g, [], tick.now):
        return None
    return Decision([], reason)


def _rotation(g: GroupState, tick: Tick) -> Decision | None:
    """Change a machine for an equal one that has run much less."""
    lead = g.group.rotate_after
    if (
        lead is None
        or g.stand_in
        or not g.wanted
        or not all(machine.driven for machine in g.wanted)
    ):
        return None
    least = min(machine.run_time for machine in g.machines)
    for tired in sorted(g.wanted, key=lambda machine: -machine.run_time):
        if tired.run_time - least < lead or tired.owed or not may_stop(tired, g.group, tick.now):
            continue
        for fresh in lineup.standby(g, tick.now):
            equal = _alike(g, fresh, tired) and not fresh.driven
            machines = [fresh if machine is tired else machine for machine in g.wanted]
            if equal and tired.run_time - fresh.run_time >= lead:
                longer = duration(tired.run_time - fresh.run_time)
                reason = f"rotation; {tired.name} has run {longer} longer than {fresh.name}"
                barred = lineup.barred(g, machines, tick.now)
                return None if barred else Decision(machines, reason)
    return None


def _alike(g: GroupState, one: Machine, other: Machine) -> bool:
    """The cascade knows pumps by their sheets alone."""
    if g.cascade:
        return same_sheet(g, one.name, other.name)
    return one.pump.curves == other.pump.curves and bool(one.pump.drive) == bool(other.pump.drive)
