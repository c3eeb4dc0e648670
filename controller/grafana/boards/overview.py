"""Whether the station is well, and what it has been doing."""

from collections.abc import Iterator

from controller.grafana.boards.alarms import alarm_counts, decisions
from controller.grafana.colours import CONTROLLING, FAULT, LINK, RUNNING, SOURCE_OF_VALUE
from controller.grafana.frame import Row
from controller.grafana.limits import steps
from controller.grafana.panels import figure, lamps, now, timeline, trend, word
from controller.grafana.queries import SIGNAL
from controller.grafana.subject import Subject
from controller.station.groups import Group


def rows(s: Subject) -> Iterator[Row]:
    power, today = s.series("station_power"), s.series("energy_today")
    present = [
        lamps("Links", LINK, s.series("link").latest()),
        figure("Power", power.unit, power.latest("Power")),
        figure("Energy today", today.unit, today.latest("Energy")),
    ]
    yield [alarm_counts(s), *(now(panel, s.recent) for panel in present)]
    for group in s.groups:
        yield group.name
        yield from _group(s, group)
    yield "Plant"
    if s.pumps:
        running = s.series("running", s.pumps).trend(function="last")
        yield [timeline("Machines", RUNNING, running, lanes=len(s.pumps))]
    yield from _readings(s)
    yield [decisions(s, most=50)]


def _group(s: Subject, group: Group) -> Iterator[Row]:
    name, held, quantity = [group.name], s.held(group), group.hold.rpartition(".")[2]
    target, flow = s.series(f"{quantity}_setpoint", name), s.series("flow", name)
    flow_title = "Flow" if s.is_metered(group) else "Flow, estimated"
    limits = steps(s.station, group.hold)
    present = [
        figure("Setpoint", target.unit, target.latest()),
        figure(flow_title, flow.unit, flow.latest()),
        lamps("Machines", RUNNING, s.series("running", group.machines).latest()),
        lamps("Tripped", FAULT, s.series("tripped", group.machines).latest()),
        lamps("Pumphouse", CONTROLLING, s.series("controlling", name).latest()),
    ]
    trends = [trend(flow_title, flow.unit, flow.trend()).axis_soft_min(0)]
    if held:
        value, setpoint = s.signal(held), target.trend("Setpoint")
        low, high = value.trend("Lowest", "min"), value.trend("Highest", "max")
        present.insert(0, figure(held, value.unit, value.latest(), limits=limits))
        if held in s.measured:
            present.insert(1, word("Its value is", SOURCE_OF_VALUE, value.quality("Quality")))
        planned = []
        if group.name in s.planned:  # on the plan, the level leaves its setpoint
            planned = [s.signal(f"{held.rpartition('.')[0]}.planned_level").trend("Planned")]
        holding = trend(
            *(held, value.unit, value.trend("Mean"), setpoint, low, high),
            *planned,
            limits=limits,
            lines={setpoint: "dashed", low: "faint", high: "faint"},
        )
        trends.insert(0, holding)
    yield [now(panel, s.recent) for panel in present]
    yield trends


def _readings(s: Subject) -> Iterator[Row]:
    """What no group holds. A signal with limits has a panel of its own, to show them."""
    network, shown = s.station.network, {s.held(group) for group in s.groups}
    panels = []
    for title, quantity, equipment in (
        ("Pressures", "pressure", network.junctions),
        ("Levels", "level", network.tanks),
        ("Volumes", "volume", network.tanks),
        ("Heads", "head", [*network.reservoirs, *network.tanks, *network.junctions]),
        ("Flow meters", "flow", network.conduits),
        ("Inflows", "inflow", network.tanks),
        ("Demands", "demand", [*network.junctions, *network.tanks]),
    ):
        unit, plain = s.unit(quantity), []
        for name in s.having(quantity, equipment):
            if (signal := f"{name}.{quantity}") in shown:
                continue
            if len(limits := steps(s.station, signal)) > 1:
                panels.append(trend(signal, unit, s.signal(signal).trend(SIGNAL), limits=limits))
            else:
                plain.append(name)
        if plain:
            panels.append(trend(title, unit, s.series(quantity, plain).trend()))
    yield panels
