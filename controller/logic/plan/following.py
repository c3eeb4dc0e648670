"""The machines and speeds that a plan calls for now. The sequencer's timers still hold."""

from collections import Counter

from controller.logic import lineup, words
from controller.logic.plan.answer import Plan
from controller.logic.plan.caps import slowest
from controller.logic.plan.clock import clock_time
from controller.logic.plan.state import Course
from controller.logic.sequencer import may_stop
from controller.logic.state import Decision, GroupState, Machine, Tick
from controller.station.display import number, show


def stage_plan(g: GroupState, course: Course, tick: Tick) -> Decision | None:
    """The plan's count of each kind. An equal machine stands in for one that it names."""
    plan, step = course.plan, course.step
    if plan is None:
        return None
    named = [m for m in g.machines if m.name in plan.kinds and plan.speeds[m.name][step]]
    lack = Counter(plan.kinds[m.name] for m in named)
    foreign = [m for m in g.machines if m.on and m.foreign and m not in g.wanted]
    lack.subtract(plan.kinds[m.name] for m in (*g.wanted, *foreign) if m.name in plan.kinds)
    if not any(lack.values()):
        return None
    machines = list(g.wanted)
    for m in sorted(lineup.standby(g, tick.now), key=lambda m: m not in named):
        if m.name in plan.kinds and lack[plan.kinds[m.name]] > 0:
            lack[plan.kinds[m.name]] -= 1
            machines.append(m)
    # Nothing stops for a machine that cannot yet start in its place.
    short = any(count > 0 for count in lack.values())
    for m in sorted(g.wanted, key=lambda m: m in named) if not short else ():
        free = may_stop(m, g.group, tick.now) or not m.driven
        if free and m.name in plan.kinds and lack[plan.kinds[m.name]] < 0:
            lack[plan.kinds[m.name]] += 1
            machines.remove(m)
    if set(machines) == set(g.wanted) or len(machines) > max(g.tuning.most, len(g.wanted)):
        return None
    return Decision(machines, _reason(g, plan, step, tick.utc))


def _reason(g: GroupState, plan: Plan, step: int, utc: float) -> str:
    station, name = g.station, g.group.name
    sets = [
        tuple(bool(speeds[k]) for speeds in plan.speeds.values()) for k in range(len(plan.powers))
    ]
    end = next((k for k in range(step, len(sets)) if sets[k] != sets[step]), len(sets))
    until = clock_time(plan.edges[end], utc, station.timezone)
    flow = plan.flows[name][step]
    text = f"the plan pumps {show(station, 'flow', flow) if flow else 'nothing'} until {until}"
    text += f", and takes {g.group.hold} to {words.held(g, plan.levels[g.model.held][end])}"
    if max(plan.prices) > min(plan.prices):
        unit = f"{station.tariff.currency if station.tariff else ''}/kWh"
        now, low, high = (
            number(price * 3.6e6)
            for price in (plan.prices[step], min(plan.prices), max(plan.prices))
        )
        text += f"; power costs {now} {unit} now, and {low} to {high} ahead"
    return text


def planned_speeds(g: GroupState, course: Course, machines: list[Machine]) -> list[float]:
    """A machine that the plan has no speed for keeps its own.

    Where a pressure is limited, only a new plan can say how far haste may go.
    """
    plan, step = course.plan, course.step
    settings = g.station.plan
    if course.haste > 0 and not (settings and settings.max_pressures):
        return [m.top_speed for m in machines]
    if course.haste < 0 and not (settings and settings.min_pressures):
        return [_outside_skip(m, slowest(g, m)) for m in machines]
    by_kind = (
        {kind: plan.speeds[n][step] for n, kind in plan.kinds.items() if plan.speeds[n][step]}
        if plan
        else {}
    )
    speeds = []
    for m in machines:
        speed = by_kind.get(plan.kinds.get(m.name, -1)) if plan else None
        speed = min(max(speed or m.setpoint, slowest(g, m)), m.top_speed)
        speeds.append(_outside_skip(m, speed))
    return speeds


def _outside_skip(machine: Machine, speed: float) -> float:
    return machine.pump.drive.nearest(speed) if machine.pump.drive else speed
