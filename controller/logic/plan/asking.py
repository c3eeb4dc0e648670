"""Keeping the books that a plan is made from, and asking for one."""

from collections.abc import Mapping

from controller.logic import lineup
from controller.logic.plan.caps import drawn_by
from controller.logic.plan.clock import day_of, early_in_day, first_edge
from controller.logic.plan.request import GroupNow, MachineNow, Request
from controller.logic.plan.state import Planning, Today
from controller.logic.state import GroupState, Machine, Phase, State, Tick
from controller.signals import good_value
from controller.station.storage import Zone

_LEAD = 30.0  # s by which a plan is asked for before its time
_RETRY = 60.0  # s between requests that a failure or a straying level causes
_ASTRAY = 0.04  # of a tank's volume


def planned_groups(state: State, p: Planning) -> list[GroupState]:
    return [g for g in state.groups if g.group.name in p.groups]


def tank_levels(state: State, p: Planning, tick: Tick) -> dict[str, float]:
    """Those that are known. A tank with no gauge is taken to be as full as its zone's first."""
    tanks, levels = state.station.network.tanks, {}
    for zone in p.zones:
        for name in zone.tanks:
            if (level := good_value(tick.image, f"{name}.level")) is not None:
                levels[name] = level
            elif f"{name}.level" not in tick.image and zone.name in levels:
                first, tank = tanks[zone.name], tanks[name]
                share = (levels[zone.name] - first.min_level) / (first.max_level - first.min_level)
                levels[name] = tank.min_level + share * (tank.max_level - tank.min_level)
    return levels


def _pumped(state: State, p: Planning, zone: Zone) -> float:
    links = state.station.network.pumps
    return sum(
        g.readings.raw_flow * ((link.end in zone.nodes) - (link.start in zone.nodes))
        for g in planned_groups(state, p)
        for link in [links[g.machines[0].name]]
    )


def keep_books(state: State, p: Planning, levels: Mapping[str, float], tick: Tick) -> None:
    groups, tanks = planned_groups(state, p), state.station.network.tanks
    seen = all(machine.seen for g in groups for machine in g.machines if not machine.out_of_service)
    for zone in p.zones:
        known = seen and all(name in levels for name in zone.tanks)
        volume = sum(tanks[name].volume(levels[name]) for name in zone.tanks) if known else None
        p.books[zone.name].add(tick.utc, tick.elapsed, volume, _pumped(state, p, zone))
    if not p.today.midnights[0] <= tick.utc < p.today.midnights[1]:
        starts = {name: machine.starts for name, machine in state.machines.items()}
        clock = state.station.timezone
        p.today = Today(day_of(tick.utc, clock), {}, {}, starts, early_in_day(tick.utc, clock))
    for name, level in levels.items():
        p.today.lowest[name] = min(level, p.today.lowest.get(name, level))
        p.today.highest[name] = max(level, p.today.highest.get(name, level))
    others = [m for m in state.machines.values() if not any(m in g.machines for g in groups)]
    if others:
        hour, power = int(tick.utc // 3600), sum(drawn_by(machine, tick) for machine in others)
        if hour not in p.other_powers:
            p.other_powers = {h: w for h, w in p.other_powers.items() if 0 < hour - h <= 24}
        p.other_powers[hour] = max(power, p.other_powers.get(hour, 0.0))


def lead(state: State, p: Planning) -> float:
    return min(max(_LEAD, 2 * state.station.cycle), p.settings.step / 4)


def ask(state: State, p: Planning, levels: Mapping[str, float], tick: Tick) -> None:
    """Shortly before each step; and at once if there is no plan, or things have changed."""
    groups, step = planned_groups(state, p), p.settings.step
    if p.asked_at is not None or (p.finish and tick.utc >= p.finish.utc - step / 3):
        return
    given = tuple((bool(m.blocked), m.on and m.foreign) for g in groups for m in g.machines)
    since, early = tick.now - p.last_asked, p.due - tick.utc
    if 0 <= early <= lead(state, p):
        start = p.due
    elif (
        not 0 <= early <= 2 * step
        or (given != p.given and since >= lead(state, p))
        or (p.plan is None and p.coming is None and p.latest is None and since >= _RETRY)
        or (since >= max(_RETRY, step / 15) and early > lead(state, p) and _astray(state, p, tick))
    ):
        start = tick.utc
    else:
        return
    p.asked_at = p.last_asked = tick.now
    p.due, p.given = first_edge(start, step, state.station.timezone), given
    p.request = _request(state, p, levels, start, tick)


def _astray(state: State, p: Planning, tick: Tick) -> bool:
    if p.plan is None or not all(g.active for g in planned_groups(state, p)):
        return False
    tanks = state.station.network.tanks
    for zone in p.zones:
        volume = p.books[zone.name].volume
        planned = sum(tanks[n].volume(p.plan.level_at(n, tick.utc)) for n in zone.tanks)
        whole = sum(tanks[n].volume(p.ranges[n].highest) for n in zone.tanks)
        if volume is not None and abs(volume - planned) > _ASTRAY * whole:
            return True
    return bool(p.beyond)


def _request(
    state: State, p: Planning, levels: Mapping[str, float], start: float, tick: Tick
) -> Request:
    network, ahead, then = state.station.network, start - tick.utc, dict(levels)
    for zone in p.zones:
        book, volumes = p.books[zone.name], [network.tanks[n].volume(levels[n]) for n in zone.tanks]
        change = (_pumped(state, p, zone) - book.draw) * ahead
        if book.volume is not None and book.values:
            # The smoothed volume is trusted as far as the noise of a reading can explain.
            noise = 0.01 * sum(volumes)
            change += max(-noise, min(noise, book.volume - sum(volumes)))
        for name, volume in zip(zone.tanks, volumes, strict=True):
            then[name] = network.tanks[name].level(volume + change / len(volumes))
    heads = ((name, good_value(tick.image, f"{name}.head")) for name in network.reservoirs)
    today = start < p.today.midnights[1]
    return Request(
        start=start,
        groups={
            g.group.name: _group(g, p.today if today else None, tick.now + ahead)
            for g in planned_groups(state, p)
        },
        levels=then,
        heads={name: head for name, head in heads if head is not None},
        loads={name: book.now() for name, book in p.books.items()},
        tariff=state.tariff,
        billed_peak=state.billed_peak,
        other_power=max(p.other_powers.values(), default=0.0),
        whole_day=p.today.whole or not today,
        finish=p.finish,
    )


def _group(g: GroupState, today: Today | None, now: float) -> GroupNow:
    def machine(m: Machine) -> MachineNow:
        on = m in g.wanted or m.driven or (m.on and m.foreign)
        since = now - m.switched_at if m.phase in (Phase.RUNNING, Phase.STOPPED) else 0.0
        held = (g.group.min_run if on else g.group.min_rest) - (since if on == m.driven else 0.0)
        limit = g.group.max_starts_per_hour
        if not on and limit and len(m.recent_starts) >= limit:
            held = max(held, m.recent_starts[-limit] + 3600 + g.group.start_timeout - now)
        return MachineNow(
            pump=m.pump,
            on=on,
            usable=not m.blocked,
            speed=m.speed,
            top_speed=min(round(m.ceiling, 2), m.pump.max_speed) if m.ceiling < 9 else m.top_speed,
            held=max(held, 0.0),
            starts_today=m.starts - today.starts_before.get(m.name, m.starts) if today else 0,
        )

    return GroupNow(
        machines={m.name: machine(m) for m in lineup.by_wear(g.machines)},
        weakness=g.readings.weakness,
        flow=g.readings.flow,
        lowest_today=today.lowest.get(g.model.held) if today else None,
        highest_today=today.highest.get(g.model.held) if today else None,
    )
