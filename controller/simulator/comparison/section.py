"""The part of a report that shows prices, and a run beside its baseline."""

from collections.abc import Iterable, Sequence
from html import escape
from typing import Any, NamedTuple

from controller.documents.page import COLOURS, table
from controller.simulator.axis import ALARM, INK, axis_time, axis_zone
from controller.simulator.comparison import words
from controller.simulator.comparison.course import Course
from controller.simulator.comparison.saving import Comparison
from controller.simulator.operation import KWH
from controller.simulator.run import Run
from controller.simulator.trends import MOST_LINES
from controller.station.display import display_unit

Figure = dict[str, Any]


class Section(NamedTuple):
    html: str
    figures: list[Figure]


class _Side(NamedTuple):
    name: str
    course: Course
    style: dict[str, Any]


def price_section(run: Run, course: Course) -> Section:
    """For a run that stands alone. A flat price needs no chart."""
    if not run.bill.tariff.varies:
        return Section("", [])
    plots, sides = _Plots(run), [_Side(words.RUN, course, {"color": COLOURS[0]})]
    plots.price(course)
    plots.power(sides)
    plots.cost(sides)
    return Section(f"<h2>Prices and cost</h2>{plots.html}", plots.figures)


def comparison_section(run: Run, comparison: Comparison, ours: Course, theirs: Course) -> Section:
    sides = [
        _Side(words.baseline_label(comparison), theirs, {"color": COLOURS[1]}),
        _Side(words.RUN, ours, {"color": COLOURS[0]}),
    ]
    metered = []
    if comparison.recorded and (course := comparison.recorded.metered_course):
        metered = [_Side(words.METERED, course, {"color": "#8a949e", "width": 1})]
    plots = _Plots(run)
    plots.price(ours)
    as_logged = [sides[0]._replace(name="Recorded"), sides[1]] if comparison.recorded else sides
    for tank in list(theirs.levels)[:MOST_LINES]:
        plots.level(tank, as_logged)
    plots.flow(as_logged)
    plots.power([*metered, *sides])
    plots.cost([*metered, *sides])
    reasons = "".join(f"<p>{escape(text)}</p>" for text in words.explanation(comparison))
    html = (
        "<h2>Comparison</h2>"
        f'<p class="verdict">{escape(words.verdict(comparison))}</p>{reasons}'
        f'<p class="caveat">{escape(words.caveat(comparison))}</p>'
        f'<div class="tables">{table(words.rows(comparison))}</div>{plots.html}'
    )
    return Section(html, plots.figures)


class _Plots:
    """Plotly reads its own subset of HTML in labels, so these are escaped as well."""

    def __init__(self, run: Run) -> None:
        self._run, self._zone = run, axis_zone(run)
        self.html = ""
        self.figures: list[Figure] = []

    def price(self, course: Course) -> None:
        tariff = self._run.bill.tariff
        prices = tariff.over(course.edges)
        lines = [self._stairs("Price", course, [p.value * KWH for p in prices], color=INK)]
        if any(price.guessed for price in prices):
            guesses = [p.value * KWH if p.guessed else None for p in prices]
            lines.append(self._stairs("Guessed", course, guesses, color=ALARM, width=2))
        self._add("Price", f"{tariff.currency} per kWh".strip(), lines)

    def level(self, name: str, sides: list[_Side]) -> None:
        run, station = self._run, self._run.station
        (unit, scale), tank = display_unit(station, "level"), station.network.tanks[name]
        lines = [
            self._line(s.name, [(t, v / scale) for t, v in s.course.levels[name]], **s.style)
            for s in sides
        ]
        limits = [("min_level", tank.min_level, ALARM), ("max_level", tank.max_level, ALARM)]
        for group, plan in station.plan.groups.items() if station.plan else ():
            if station.groups[group].hold == f"{name}.level":
                stated = ("Plan's min_level", plan.min_level), ("Plan's max_level", plan.max_level)
                limits += [(label, level, INK) for label, level in stated if level is not None]
        for label, level, colour in limits:
            ends = [(run.start, level / scale), (run.utc, level / scale)]
            lines.append(self._line(label, ends, color=colour, dash="dot"))
        self._add(f"Level of {name}", unit, lines, "normal")

    def flow(self, sides: list[_Side]) -> None:
        self._means("Total flow", "flow", [(side, side.course.flows) for side in sides])

    def power(self, sides: list[_Side]) -> None:
        self._means("Total power", "power", [(side, side.course.powers) for side in sides])

    def cost(self, sides: list[_Side]) -> None:
        lines = [
            self._line(s.name, zip(s.course.edges, s.course.costs, strict=True), **s.style)
            for s in sides
        ]
        self._add("Cost so far", self._run.bill.tariff.currency, lines)

    def _means(self, title: str, quantity: str, series: list[tuple[_Side, list[float]]]) -> None:
        unit, scale = display_unit(self._run.station, quantity)
        lines = [
            self._stairs(side.name, side.course, [v / scale for v in values], **side.style)
            for side, values in series
        ]
        self._add(title, unit, lines)

    def _stairs(
        self, name: str, course: Course, values: Sequence[float | None], **style: Any
    ) -> Figure:
        points = zip(course.edges, [*values, values[-1]], strict=True)
        return self._line(name, points, shape="hv", **style)

    def _line(
        self, name: str, points: Iterable[tuple[float, float | None]], **style: Any
    ) -> Figure:
        times, values = zip(*points, strict=True)
        return {
            "name": escape(name, quote=False),
            "x": [axis_time(self._zone, utc) for utc in times],
            "y": [value and round(value, 5) for value in values],
            "mode": "lines",
            "line": {"width": 1.5, **style},
        }

    def _add(self, title: str, unit: str, lines: list[Figure], reach: str = "tozero") -> None:
        self.html += f'<h3>{escape(title)}</h3><div class="chart opening"></div>'
        unit = escape(unit, quote=False)
        self.figures.append({"lines": lines, "unit": unit, "marks": [], "rangemode": reach})
