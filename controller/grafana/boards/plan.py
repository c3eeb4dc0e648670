"""The plan ahead, against prices and against what has really happened."""

from collections.abc import Iterator

from grafana_foundation_sdk.builders import timeseries
from grafana_foundation_sdk.models import common as kinds

from controller.grafana.boards.alarms import decisions
from controller.grafana.colours import ACTIVE, ON_PLAN, PLAN_STATUS, PRICE_SOURCE, RUNNING, WARNING
from controller.grafana.frame import Row
from controller.grafana.limits import steps
from controller.grafana.names import among
from controller.grafana.panels import figure, listing, now, timeline, trend, word
from controller.grafana.queries import Query, Series, log
from controller.grafana.subject import Subject, suffixed
from controller.logic.plan.summary import groups_at
from controller.station.storage import Zone, zones

_NOTES = {"Time": "Time", "why_not": "Why no plan is in charge", "misses": "Aims that it misses"}
_WHOLE = "Of the whole plan, from its start to its horizon."
_AHEAD = "What lies ahead is followed only while *The plan is* says *In charge*."


def rows(s: Subject) -> Iterator[Row]:
    yield from _status(s)
    if tariff := s.station.tariff:
        yield [_price(s)]
    if tariff and tariff.market:
        guessed = s.series("price_guessed")
        lanes = guessed.trend("So far", "max"), guessed.ahead("Ahead")
        yield [timeline("Source of the price", PRICE_SOURCE, *lanes, lanes=2, other=WARNING)]
    found = zones(s.station, s.planned)
    for tank in (tank for zone in found for tank in zone.tanks):
        yield [_level(s, tank)]
    for zone in found:
        yield [_flows(s, zone)]
    yield [_power(s)]
    machines = [name for group in s.planned for name in s.station.groups[group].machines]
    ran, planned = s.series("running", machines), s.series("frequency", machines)
    lanes = ran.trend(function="last"), planned.ahead("$tag_equipment, plan")
    both = timeline("Machines", RUNNING, *lanes, lanes=2 * len(machines), other=ACTIVE)
    yield [both.decimals(1).description(f"A planned run has its frequency in Hz. {_AHEAD}")]
    followed = s.series("on_plan", s.planned).trend(function="min")
    yield [timeline("On the plan", ON_PLAN, followed, lanes=len(s.planned))]
    yield [decisions(s, 50, among("kind", ["plan"]), "What has happened to the plan")]


def _status(s: Subject) -> Iterator[Row]:
    def latest(field: str, alias: str, scaled: str = "") -> Query:
        """Nothing if the latest status lacks it, since that has no plan."""
        inner = (
            f'SELECT last("why_not") AS "latest", "{field}" FROM "plan_status" '
            f"WHERE {s.where} AND $timeFilter"
        )
        return Query(f'SELECT last("{field}"){scaled} FROM ({inner})', alias)

    energy = s.series("energy")
    sums = [figure("Its energy", energy.unit, latest("energy", "Energy", energy.scaled))]
    if tariff := s.station.tariff:
        money = suffixed(tariff.currency, 1.0, decimals=2)
        sums.append(figure("Its cost", money, latest("cost", "Cost")))
    present = [
        word("The plan is", PLAN_STATUS, latest("status", "Status")),
        *(panel.no_value("No plan").description(_WHOLE) for panel in sums),
    ]
    yield [now(panel, s.recent) for panel in present]
    notes = log("plan_status", list(_NOTES)[1:], s.where, most=1)
    yield [now(listing("The plan now", _NOTES, notes, empty="No reading").height(4), s.recent)]


def _price(s: Subject) -> timeseries.Panel:
    price = s.series("price")
    ahead = price.ahead("Ahead")
    panel = trend("Price", price.unit, price.trend("Price"), ahead, lines={ahead: "dashed"})
    return _stairs(panel).height(6).description("Where a price is missing, it has the fallback.")


def _level(s: Subject, tank: str) -> timeseries.Panel:
    signal, level = f"{tank}.level", s.series("level", [tank])
    was, ahead = s.series("planned_level", [tank]).trend("Planned"), level.ahead("Plan")
    low, high = _bounds(s, "level", tank, "Plan's range")
    real = [level.trend("Level")] * len(s.having("level", [tank]))
    return trend(
        signal,
        level.unit,
        *(*real, was, ahead, low, high),
        limits=steps(s.station, signal),
        lines={was: "dashed", ahead: "dashed", low: "faint", high: "faint"},
    ).description(_AHEAD)


def _flows(s: Subject, zone: Zone) -> timeseries.Panel:
    kind = "demand" if zone.side > 0 else "inflow"
    flow = s.series("flow", groups_at(s.station, zone, s.planned))
    load = s.series(kind, [zone.name])
    ahead = flow.ahead("$tag_equipment, plan")
    low, high = _bounds(s, kind, zone.name, "Forecast")
    panel = trend(
        f"Flow, and the {kind} at {zone.name}",
        *(flow.unit, flow.trend(), ahead, load.ahead(f"Forecast {kind}"), low, high),
        lines={ahead: "dashed", low: "faint", high: "faint"},
    )
    about = f"The truth lies between the faint lines four times in five. {_AHEAD}"
    return _stairs(panel).axis_soft_min(0).description(about)


def _power(s: Subject) -> timeseries.Panel:
    drawn, ahead = s.series("station_power"), s.series("power", ["service"]).ahead("Plan")
    panel = trend("Power", drawn.unit, drawn.trend("Station"), ahead, lines={ahead: "dashed"})
    return _stairs(panel).height(6).min(0).description("The plan's is that of its own machines.")


def _bounds(s: Subject, quantity: str, tank: str, name: str) -> Iterator[Query]:
    for end in "low", "high":
        series = Series.of(s.where, f"{quantity}_{end}", [tank], s.unit(quantity))
        yield series.ahead(f"{name}, {end}")


def _stairs(panel: timeseries.Panel) -> timeseries.Panel:
    return panel.line_interpolation(kinds.LineInterpolation.STEP_AFTER)
