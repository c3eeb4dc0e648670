"""A run as one HTML file that needs no network."""

from collections.abc import Iterable
from datetime import tzinfo
from functools import partial
from html import escape
from typing import Any

from controller.documents.page import COLOURS, page, table, tiles
from controller.signals import Event
from controller.simulator import outcome
from controller.simulator.axis import ALARM, INK, axis_time, axis_zone
from controller.simulator.comparison.section import Section
from controller.simulator.run import Run, Tally, stamp
from controller.simulator.trends import MOST_LINES, Chart, Trends
from controller.station.display import display_unit

_MOST_MARKS = 100


def report(run: Run, trends: Trends, opening: Section) -> str:
    """`opening` stands above the run's own charts, and its figures come after theirs."""
    station, summary = run.station, run.summary()
    zone = axis_zone(run)
    figures = [_figure(run, trends, chart, zone) for chart in trends.charts]
    return page(
        __package__,
        figures + opening.figures,
        name=escape(station.name),
        heading=escape(outcome.heading(summary)),
        totals=tiles(outcome.totals(station, summary)),
        notes="".join(f"<p>{escape(note)}</p>" for note in run.notes),
        opening=opening.html,
        violations=_events(run.violations, station.timezone, "No rule was broken."),
        zone=escape(str(zone)),
        charts="".join(_frame(chart) for chart in trends.charts),
        machines=table(outcome.machines(station, summary)),
        signals=table(outcome.signals(station, summary)),
        decisions=_events(run.decisions, station.timezone, "None was made."),
    )


def _frame(chart: Chart) -> str:
    count = len(chart.signals)
    more = f" (the first {MOST_LINES} of {count} signals)" if count > MOST_LINES else ""
    return f'<h3>{escape(chart.title)}{more}</h3><div class="chart"></div>'


def _figure(run: Run, trends: Trends, chart: Chart, zone: tzinfo) -> dict[str, Any]:
    """Plotly reads its own subset of HTML in labels, so these are escaped as well."""
    unit, scale = display_unit(run.station, chart.quantity)
    pumps, local = list(run.station.network.pumps), partial(axis_time, zone)

    def line(name: str, points: Iterable[tuple[int, float]], **style: Any) -> dict[str, Any]:
        cycles, values = zip(*points, strict=True)
        return {
            "name": escape(name, quote=False),
            "x": [local(run.start + cycle * run.station.cycle) for cycle in cycles],
            "y": [round(value / scale, 4) for value in values],
            "mode": "lines",
            "line": {"width": 1.5, **style},
        }

    lines = []
    for index, signal in enumerate(chart.signals[:MOST_LINES]):
        equipment, _, quantity = signal.rpartition(".")
        number = pumps.index(equipment) if equipment in pumps else index
        style = {"color": COLOURS[number % len(COLOURS)]}
        if quantity.endswith("_setpoint"):
            style = {"color": INK, "dash": "dash"}
        elif quantity in ("inflow", "demand"):
            style = {"color": INK}
        lines.append(line(signal, trends.of[signal].points, **style))
    for label, value in chart.limits:
        lines.append(line(label, [(0, value), (run.steps, value)], color=ALARM, dash="dot"))
    mark = {"type": "line", "yref": "paper", "y0": 0, "y1": 1, "opacity": 0.4}
    marks = [
        mark | {"x0": local(event.time), "x1": local(event.time), "line": {"color": ALARM}}
        for event in run.violations.kept[:_MOST_MARKS]
    ]
    return {"lines": lines, "unit": escape(unit, quote=False), "marks": marks}


def _events(tally: Tally, zone: tzinfo, otherwise: str) -> str:
    if not tally.count:
        return f"<p>{otherwise}</p>"

    def cells(event: Event) -> list[str]:
        return [stamp(event.time, zone).replace("T", " "), event.equipment, event.kind, event.text]

    events = sorted(tally.kept, key=lambda event: event.time)
    rows = [["Time", "Equipment", "Kind", "Reason"], *map(cells, events)]
    more = f"<p>The first {len(events)} of {tally.count}.</p>" if tally.count > len(events) else ""
    return f'{more}<div class="events" tabindex="0">{table(rows)}</div>'
