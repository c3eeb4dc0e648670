"""The speed of each drive: the model's proposal, times a PI trim.

Where the flow to be given is known (a meter on a closed zone, a flow setpoint, a tank's load),
the proposal follows it at once and the trim removes only what is left. Elsewhere the proposal
fixes no more than the ratio between the speeds, and the PI controller does the rest.
"""

import math

from controller.logic import economy, lineup, series
from controller.logic.changeover import LONGEST_PACE, slack, unloaded_speed
from controller.logic.fill import fill_speed
from controller.logic.plan.caps import capped_speeds
from controller.logic.plan.following import planned_speeds
from controller.logic.state import GroupState, Machine, Tick
from twin.machines.duty import Duty, flow_at, speed_at

_PROPORTIONAL = 0.2
_PACE = 0.01  # of speed per s, at which a machine takes or sheds load while all is well
_SHIFT = 0.025  # of its best flow per s, likewise
_DEADBAND = 0.001  # of speed: a smaller change is not worth a write
_LEAST_TRIM, _MOST_TRIM = 0.5, 2.0
_SKIP_HYSTERESIS = 0.004


def regulate(g: GroupState, tick: Tick) -> None:
    """Set `setpoint` on every driven machine, and `saturated` and `at_floor` on the group."""
    drives = [m for m in g.machines if m.driven and m.pump.drive]
    if not drives:
        g.saturated = g.at_floor = True
        g.trim, g.delivering = None, []
        return
    if g.filling_since is not None:
        for m in drives:
            m.integral = fill_speed(g, m, tick.now - g.filling_since, tick.now)
            command_speed(g, m, _outside_skip(m, m.integral), tick)
        g.saturated = g.at_floor = False
        return
    if all(m.joining or m.leaving for m in drives):
        for machine in drives:
            machine.joining = False
    free = [m for m in drives if not (m.joining or m.leaving)]
    if g.model.in_series:
        series.keep_flow(g)
    elif len(drives) < len(g.machines):
        _anticipate(g, free, tick)
    if not (g.cascade or g.course):
        _refresh_shares(g)
    if free:
        speeds = _speeds(g, free, tick)
        g.saturated = all(s >= m.top_speed - _DEADBAND for m, s in zip(free, speeds, strict=True))
        g.at_floor = all(
            s <= lineup.floor(g, m) + _DEADBAND for m, s in zip(free, speeds, strict=True)
        )
        for machine, speed in zip(free, speeds, strict=True):
            command_speed(g, machine, speed, tick)
    else:
        g.saturated = g.at_floor = True
    for machine in drives:
        if machine.joining or machine.leaving:
            _pace(g, machine, free, tick)


def _speeds(g: GroupState, free: list[Machine], tick: Tick) -> list[float]:
    if g.course:
        speeds = planned_speeds(g, g.course, free)
    else:
        speeds = _forward(g, free, tick) if feeds_forward(g) else _feedback(g, free, tick)
    return capped_speeds(g, free, speeds) if g.caps else speeds


def feeds_forward(g: GroupState) -> bool:
    if g.cascade:
        return False
    return g.model.quantity != "pressure" or (g.readings.metered and g.model.pipework.closed)


def _duty(g: GroupState, machine: Machine, flow: float) -> Duty:
    return g.readings.curve.duty(machine.name, flow, g.readings.extra_needed)


def _anticipate(g: GroupState, free: list[Machine], tick: Tick) -> None:
    """A fixed-speed pump comes and goes at a stroke, so the drives begin to answer before it."""
    fixed = [m for m in g.machines if m.pump.drive is None and m.driven and not m.leaving]
    if fixed == g.delivering:
        return
    warning, before = lineup.warning_time(g), g.delivering
    g.delivering = [m for m in fixed if m.on or tick.now - m.switched_at >= m.start_lag - warning]
    come = [m for m in g.delivering if m not in before and not m.up_to_speed]
    gone = [m for m in before if m not in g.delivering and (m.leaving or not m.on)]
    if (come or gone) and warning and g.active:
        g.settling_until = tick.now + 2 * warning + 2 * tick.elapsed
        if not feeds_forward(g):
            for machine in free:
                machine.integral = max(machine.integral, lineup.brink(g, machine))
            _make_up(g, free, lineup.capacity(g, gone) - lineup.capacity(g, come))


def _refresh_shares(g: GroupState) -> None:
    """Each machine's flow in the best split of the need. It is found again only on change."""
    r = g.readings
    machines = tuple(m for m in g.machines if m.driven and not m.leaving)
    if not machines:
        return
    lift = _duty(g, machines[0], r.need).head * r.weakness**2
    key, flow, former_lift = g.shared
    if key == machines and abs(r.need - flow) <= 0.01 * flow and abs(lift / former_lift - 1) < 0.01:
        return
    g.shared = machines, r.need, lift
    alike = len({(g.model.kinds[m.name], r.curve.duties[m.name]) for m in machines}) == 1
    drive = machines[0].pump.drive
    if alike and not (drive and drive.skip and len(machines) > 1):
        g.shares = {machine.name: 1 / len(machines) for machine in machines}
        return
    choice = economy.exactly(g, economy.own_need(g), machines)
    flows = choice.flows if choice else {m.name: lineup.capacity(g, [m]) for m in machines}
    total = sum(flows.values()) + 1e-6 * g.model.size * len(flows)
    g.shares = {name: (flow + 1e-6 * g.model.size) / total for name, flow in flows.items()}


def _split(
    g: GroupState, free: list[Machine], need: float, trim: float, limited: bool = True
) -> tuple[list[float], list[float]]:
    """The speeds that give the need: as asked, and as the drives allow.

    What a machine cannot give within its limits goes to the others.
    """
    r, rest = g.readings, need
    for m in g.machines:
        if m.pump.drive is None and m.driven:
            rest -= flow_at(m.pump, _duty(g, m, need), (m in g.delivering) / r.weakness)
        elif m.speed and m not in free and (m.pump.drive or m.blocked):
            paced = (m.joining or m.leaving) and m.up_to_speed
            speed = m.paced / (g.trim or r.weakness) if paced else m.speed / r.weakness
            rest -= flow_at(m.pump, _duty(g, m, need), speed)
    asked, allowed, left = {}, {}, list(free)
    while left:
        total = sum(g.shares[m.name] for m in left)
        for m in left:
            flow = max(rest, 0.0) * g.shares[m.name] / total
            asked[m] = speed_at(m.pump, _duty(g, m, need), flow) * trim
            allowed[m] = _allowed(g, m, asked[m], last=len(left) == 1) if limited else asked[m]
        pinned = next((m for m in left if allowed[m] != asked[m]), None)
        if pinned is None:
            break
        left.remove(pinned)
        rest -= flow_at(pinned.pump, _duty(g, pinned, need), allowed[pinned] / trim)
    return [asked[m] for m in free], [allowed[m] for m in free]


def _forward(g: GroupState, free: list[Machine], tick: Tick) -> list[float]:
    r = g.readings
    if g.model.quantity == "level" or not g.active:
        g.trim = None
        if r.value is None and g.model.quantity == "level":
            return [machine.setpoint for machine in free]
        return _split(g, free, r.need, r.weakness)[1]
    if g.trim is None:
        g.trim = r.weakness
        if all(machine.up_to_speed for machine in free):
            proposed = sum(_split(g, free, r.need, 1.0, limited=False)[0])
            g.trim = max(0.8, min(1.25, sum(machine.setpoint for machine in free) / proposed))
    asked, allowed = _split(g, free, r.need, g.trim * (1 + _PROPORTIONAL * r.error * r.speed_gain))
    error = r.raw_error * r.speed_gain
    if (
        g.model.quantity == "pressure"
        and r.value is not None
        and r.raw_error < g.tuning.override_band
    ):
        # The part of the error that the proposal will remove by itself, once its filter catches up.
        smooth, prompt = (sum(_split(g, free, q, 1.0, False)[0]) for q in (r.need, r.raw_flow))
        error += smooth / prompt - 1
    elif g.model.quantity == "pressure" and r.raw_flow > 1.03 * r.flow:
        error = 0.0
    g.trim *= 1 + _integral_step(g, free, error, asked, allowed, tick)
    g.trim = max(_LEAST_TRIM, min(_MOST_TRIM, g.trim))
    for machine, speed in zip(free, allowed, strict=True):
        machine.integral = speed
    return allowed


def _feedback(g: GroupState, free: list[Machine], tick: Tick) -> list[float]:
    r, level = g.readings, g.model.quantity == "level"
    g.trim = None
    if r.value is None:
        return [_allowed(g, machine, machine.integral or machine.top_speed) for machine in free]
    if g.cascade:
        ratios = [machine.pump.max_speed for machine in free]
    else:
        flow = max(economy.own_need(g), 0.0)
        ratios = [speed_at(m.pump, _duty(g, m, r.need), flow * g.shares[m.name]) for m in free]
    settled = [pair for pair in zip(free, ratios, strict=True) if pair[0].up_to_speed]
    if settled:
        g.last_speed = 0.0
        scale = sum(m.integral for m, _ in settled) / sum(ratio for _, ratio in settled)
    else:
        scale = max(_first_speed(g, m) / ratio for m, ratio in zip(free, ratios, strict=True))
    gain, proportional = r.speed_gain, _PROPORTIONAL
    if level:  # the band spans the drives' range, and the integral time is four response times
        span = sum(m.top_speed - lineup.floor(g, m) for m in free) / len(free)
        gain, proportional = max(span, 0.02) / (2 * g.tuning.band) / 4, 4.0
    asked = [scale * ratio * (1 + proportional * r.error * gain) for ratio in ratios]
    allowed = [_allowed(g, machine, speed) for machine, speed in zip(free, asked, strict=True)]
    scale *= 1 + _integral_step(g, free, r.raw_error * gain, asked, allowed, tick)
    pairs = list(zip(free, ratios, strict=True))
    scale = min(scale, max(m.top_speed / ratio for m, ratio in pairs))
    scale = max(scale, min(lineup.floor(g, m) / ratio for m, ratio in pairs))
    for machine, ratio in pairs:
        machine.integral = scale * ratio
    return allowed


def _first_speed(g: GroupState, machine: Machine) -> float:
    """Where feedback begins when no drive is up to speed: where it last was, if that is known."""
    if g.model.in_series or g.model.quantity == "level":
        return (machine.pump.min_speed + machine.top_speed) / 2
    return g.last_speed or min(lineup.brink(g, machine) * 1.04, machine.top_speed)


def _integral_step(
    g: GroupState,
    free: list[Machine],
    error: float,
    asked: list[float],
    allowed: list[float],
    tick: Tick,
) -> float:
    """The share by which the integrator moves. It stands still where the drives cannot follow."""
    if g.readings.value is None or not any(machine.up_to_speed for machine in free):
        return 0.0
    if tick.now < g.settling_until:
        return 0.0
    if error > 0:
        if all(speed >= m.top_speed for m, speed in zip(free, asked, strict=True)):
            return 0.0
        if any(m.acceleration > 0.005 and m.speed < 0.98 * m.setpoint for m in free):
            return 0.0
    elif all(speed <= lineup.floor(g, m) for m, speed in zip(free, asked, strict=True)) or any(
        m.acceleration < -0.005 and m.speed > 1.02 * m.setpoint for m in free
    ):
        return 0.0
    if all(a != b and a < m.top_speed for m, a, b in zip(free, asked, allowed, strict=True)):
        # All sit on the edge of a skip band, which accounts for this much of the error.
        error += sum(allowed) / sum(asked) - 1 if min(asked) > free[0].pump.min_speed else 0.0
    return max(-0.3, min(0.3, error)) * tick.elapsed / g.tuning.response_time


def _allowed(g: GroupState, machine: Machine, speed: float, last: bool = True) -> float:
    """Within the drive's range and outside its skip bands."""
    speed = max(lineup.floor(g, machine), min(machine.top_speed, speed))
    drive = machine.pump.drive
    if drive is None or not drive.skip:
        return speed
    return _outside_skip(machine, speed) if last else drive.nearest(speed)


def _outside_skip(machine: Machine, speed: float) -> float:
    """Above a band that the speed falls in, since too much is safer than too little."""
    for low, high in machine.pump.drive.skip if machine.pump.drive else ():
        if low - _SKIP_HYSTERESIS * (machine.setpoint >= high) < speed < high:
            return high
    return speed


def _pace(g: GroupState, machine: Machine, free: list[Machine], tick: Tick) -> None:
    """Shift load to a joining machine, or off a leaving one, while the held signal stays put.

    A pump that gives little has a flat curve and so sets the pressure. Feedback therefore moves
    it with the others, and the shift goes on top of that.
    """
    r, pump = g.readings, machine.pump
    duty, trim = _duty(g, machine, r.need), (g.trim or r.weakness) if feeds_forward(g) else 1.0
    if machine.joining:
        if feeds_forward(g):
            flow = economy.own_need(g) * g.shares[machine.name]
            target = speed_at(pump, duty, flow) * trim
        else:
            target = sum(m.integral / m.pump.max_speed for m in free) / len(free) * pump.max_speed
        end = max(pump.min_speed, min(target, machine.top_speed))
        if not machine.up_to_speed or (feeds_forward(g) and r.error > g.tuning.override_band):
            coming = [m for m in g.wanted if m is machine or not (m.driven and m.up_to_speed)]
            there = [m for m in g.machines if m.driven and m not in coming]
            lack = max(economy.own_need(g) - lineup.capacity(g, there), 0.0) / len(coming)
            wear = r.weakness if r.metered else math.sqrt(lineup.UNKNOWN_WEAR) if lack else 1.0
            first = min(speed_at(pump, duty, lack) * wear, end)
            machine.paced = max(first, machine.paced if machine.up_to_speed else pump.min_speed)
    else:
        end = unloaded_speed(g, machine)
    if machine.up_to_speed and machine.paced != end:
        if free:
            machine.paced *= 1 + r.raw_error * r.speed_gain * tick.elapsed / g.tuning.response_time
        way, flow = 1 if machine.joining else -1, flow_at(pump, duty, machine.paced / trim)
        ease = _ease(g, machine, free) * min(tick.elapsed, LONGEST_PACE)
        step = _PACE * ease
        if (
            free
            and ease > 0
            and (shifted := flow + way * _SHIFT * pump.curves.best_flow * ease) > 0
        ):
            step = min(step, abs(speed_at(pump, duty, shifted) * trim - machine.paced))
        machine.paced = min(machine.paced + way * step, machine.top_speed)
        machine.paced = min(machine.paced, end) if machine.joining else max(machine.paced, end)
        if not feeds_forward(g):
            _make_up(g, free, flow - flow_at(pump, duty, machine.paced))
    if machine.joining:
        machine.integral = machine.paced
        machine.joining = not (machine.up_to_speed and machine.paced >= end - _DEADBAND)
    command_speed(g, machine, pump.drive.nearest(machine.paced) if pump.drive else 1.0, tick)


def _ease(g: GroupState, machine: Machine, free: list[Machine]) -> float:
    """The share of the full pace at which load may shift: less, the further off the setpoint."""
    off = (g.readings.error + g.readings.raw_error) / 2 / slack(g)
    if machine.joining:
        return max(1 - abs(off), 0.1)
    if free:
        return max(1 - abs(off), 1.0 if off < 0 and g.at_floor else 0.0)
    return max(1 - off, 0.0) * min(0.1 + (machine.integral - machine.paced) / 0.03, 1.0)


def _make_up(g: GroupState, free: list[Machine], flow: float) -> None:
    """Move the integrators by what the curves say will give this much more flow."""
    for machine in free:
        duty = _duty(g, machine, g.readings.need)
        given = flow_at(machine.pump, duty, machine.integral)
        more = max(given + flow / len(free), 0.0)
        machine.integral += speed_at(machine.pump, duty, more) - speed_at(machine.pump, duty, given)


def command_speed(g: GroupState, machine: Machine, speed: float, tick: Tick) -> None:
    """Move the setpoint no faster than the ramp. It crosses a skip band in one step."""
    drive, former = machine.pump.drive, machine.setpoint
    if drive is None or not g.active:
        machine.setpoint = speed
        return
    at_limit = speed >= machine.top_speed or speed <= drive.min_speed
    if abs(speed - former) < _DEADBAND and not at_limit:
        return
    most = drive.ramp * tick.elapsed
    stepped = former + max(-most, min(most, speed - former))
    for low, high in drive.skip:
        if low < stepped < high:
            stepped = high if speed > former else low
    machine.setpoint = max(drive.min_speed, min(drive.max_speed, stepped))
