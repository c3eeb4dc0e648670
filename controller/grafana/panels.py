"""The kinds of panel, each styled once. A dashboard's module says only what goes into them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import cycle
from typing import Any, Literal, TypeVar

from grafana_foundation_sdk.builders import (
    bargauge,
    common,
    dashboard,
    stat,
    statetimeline,
    table,
    text,
    timeseries,
)
from grafana_foundation_sdk.models import common as kinds
from grafana_foundation_sdk.models import dashboard as model
from grafana_foundation_sdk.models.text import TextMode

from controller.grafana.colours import ACTIVE, IDLE, NORMAL, States
from controller.grafana.limits import Steps
from controller.grafana.names import inert
from controller.grafana.queries import NUMBER, Query, Unit

SOURCE = kinds.DataSourceRef(type_val="influxdb", uid="${datasource}")

Queried = timeseries.Panel | stat.Panel | statetimeline.Panel | table.Panel | bargauge.Panel
P = TypeVar("P", timeseries.Panel, stat.Panel, statetimeline.Panel, table.Panel, bargauge.Panel)

_COLOURED_CELL = {"custom.cellOptions": {"type": "color-text"}}
_BANDS = ACTIVE, "green"
_LINES: dict[str, dict[str, Any]] = {
    "dashed": {"custom.lineStyle": {"fill": "dash", "dash": [10, 10]}},
    "faint": {"color": {"mode": "fixed", "fixedColor": IDLE}, "custom.lineWidth": 1},
}


def trend(
    title: str,
    unit: Unit,
    *queries: Query,
    limits: Steps | None = None,
    lines: Mapping[Query, Literal["dashed", "faint"]] | None = None,
    stacked: bool = False,
) -> timeseries.Panel:
    panel = _filled(timeseries.Panel(), title, unit, queries).height(8)
    panel.legend(_legend()).tooltip(_tooltip()).line_width(2).span_nulls(False)
    panel.show_points(kinds.VisibilityMode.AUTO).color_scheme(_colouring("palette-classic"))
    if limits and len(limits) > 1:
        style = common.GraphThresholdsStyleConfig().mode(kinds.GraphThresholdsStyleMode.DASHED)
        clear = [(value, "transparent" if c == NORMAL else c) for value, c in limits]
        panel.thresholds(_thresholds(clear, unit)).thresholds_style(style)
    if stacked:
        panel.stacking(common.StackingConfig().mode(kinds.StackingMode.NORMAL)).fill_opacity(30)
    for query, look in (lines or {}).items():
        panel.override_by_query(_ref(queries.index(query)), _properties(_LINES[look]))
    return panel


def banded(title: str, unit: Unit, *pairs: tuple[Query, Query]) -> timeseries.Panel:
    """Lines, each with its margin as a band on both sides. Their aliases must be plain words."""
    panel = trend(title, unit, *(query for pair in pairs for query in pair))
    for (line, margin), colour in zip(pairs, cycle(_BANDS)):
        high, low = f"{line.alias}, highest", f"{line.alias}, lowest"
        pen: dict[str, object] = {"color": {"mode": "fixed", "fixedColor": colour}}
        hidden = {"legend": True, "tooltip": False, "viz": False}
        edge = pen | {
            "custom.lineWidth": 0,
            "custom.showPoints": "never",
            "custom.hideFrom": hidden,
        }
        for name, operator in (high, "+"), (low, "-"):
            sum_ = {"left": line.alias, "operator": operator, "right": margin.alias}
            _transform(panel, "calculateField", mode="binary", binary=sum_, alias=name)
        fill = {"custom.fillBelowTo": low, "custom.fillOpacity": 20}
        for name, looks in (line.alias, pen), (high, edge | fill), (low, edge):
            panel.override_by_name(name, _properties(looks))
    _transform(panel, "organize", excludeByName={margin.alias: True for _, margin in pairs})
    return panel


def columns(title: str, unit: Unit, *queries: Query, signed: bool = False) -> timeseries.Panel:
    """Sums over periods, each drawn from its period's start."""
    panel = trend(title, unit, *queries, stacked=True).draw_style(kinds.GraphDrawStyle.BARS)
    panel.show_points(kinds.VisibilityMode.NEVER).bar_alignment(kinds.BarAlignment.AFTER)
    panel.fill_opacity(80).line_width(1)
    return panel.axis_soft_min(0) if signed else panel.min(0)


def figure(title: str, unit: Unit, *queries: Query, limits: Steps | None = None) -> stat.Panel:
    panel = _filled(stat.Panel(), title, unit, queries).height(4).no_value("No reading")
    panel.reduce_options(_last()).graph_mode(kinds.BigValueGraphMode.NONE)
    panel.color_scheme(_colouring("thresholds"))
    return panel.thresholds(_thresholds(limits or [(None, NORMAL)], unit))


def lamps(title: str, states: States, *queries: Query) -> stat.Panel:
    panel = figure(title, NUMBER, *queries).mappings(_words(states))
    return panel.text_mode(kinds.BigValueTextMode.VALUE_AND_NAME)


def word(title: str, states: States, query: Query) -> stat.Panel:
    """The latest value of a text. Unless it is named, Grafana looks only at numbers."""
    panel = figure(title, NUMBER, query).mappings(_words(states))
    return panel.reduce_options(_last().fields(f"/^{query.alias}$/"))


def now(panel: P, seconds: int) -> P:
    """Look back only so far, so that a station that has fallen silent shows nothing."""
    return panel.time_from(f"{seconds}s").hide_time_override(True)


def timeline(
    title: str, states: States, *queries: Query, lanes: int, other: str = IDLE
) -> statetimeline.Panel:
    """`other` is the colour of a value that is none of the states."""
    panel = _filled(statetimeline.Panel(), title, NUMBER, queries).height(min(3 + lanes, 24))
    panel.mappings(_words(states)).color_scheme(_colouring("fixed").fixed_color(other))
    panel.merge_values(True).show_value(kinds.VisibilityMode.AUTO)
    return panel.legend(_legend().show_legend(False)).tooltip(_tooltip())


def shares(title: str, unit: Unit, *queries: Query) -> bargauge.Panel:
    panel = _filled(bargauge.Panel(), title, unit, queries).height(8).min(0)
    panel.reduce_options(_last()).orientation(kinds.VizOrientation.HORIZONTAL)
    panel.display_mode(kinds.BarGaugeDisplayMode.BASIC).legend(_legend().show_legend(False))
    return panel.color_scheme(_colouring("fixed").fixed_color(ACTIVE))


def listing(
    title: str,
    headings: Mapping[str, str],
    *queries: Query,
    empty: str,
    words: Mapping[str, States] | None = None,
    units: Mapping[str, str] | None = None,
    order: str = "",
) -> table.Panel:
    """A table of the columns in `headings`. `order` is the heading to sort by; "-" reverses it."""
    panel = _filled(table.Panel(), title, NUMBER, queries).height(9).no_value(empty)
    panel.filterable(True).inspect(True).show_header(True)
    _transform(panel, "filterFieldsByName", include={"names": list(headings)})
    if len(queries) > 1:
        _transform(panel, "merge")
    places = {column: place for place, column in enumerate(headings)}
    _transform(panel, "organize", indexByName=places, renameByName=dict(headings))
    for column, states in (words or {}).items():
        looks = {"mappings": _words(states), **_COLOURED_CELL}
        panel.override_by_name(headings[column], _properties(looks))
    for column, unit in (units or {}).items():
        panel.override_by_name(headings[column], _properties({"unit": unit}))
    for column in sorted(headings.keys() & {"text", "advice", "runner_up"}):
        wide = {"custom.minWidth": 400, "custom.wrapText": True}
        panel.override_by_name(headings[column], _properties(wide))
    if order:
        by = common.TableSortByFieldState().display_name(order.lstrip("-")).desc(order[0] == "-")
        panel.sort_by([by])
    panel.color_scheme(_colouring("thresholds"))
    return panel.thresholds(_thresholds([(None, NORMAL)], NUMBER))


def note(title: str, words: str) -> text.Panel:
    """`words` is Markdown, so no user's name belongs in it."""
    return text.Panel().title(inert(title)).mode(TextMode.MARKDOWN).content(words).height(3)


def flagged(panel: P, field: str, colour: str) -> P:
    """Colour a count unless it is zero."""
    looks: dict[str, object] = {
        "thresholds": _thresholds([(None, NORMAL), (1, colour)], NUMBER).build()
    }
    if isinstance(panel, table.Panel):
        looks |= _COLOURED_CELL
    return panel.override_by_name(field, _properties(looks))


def quotient(panel: P, top: Query, bottom: Query, name: str) -> P:
    """Show one series over another. Only InfluxDB 1 and 2 could divide them in the query."""
    division = {"left": top.alias, "operator": "/", "right": bottom.alias}
    _transform(
        panel, "calculateField", mode="binary", binary=division, alias=name, replaceFields=True
    )
    return panel


def difference(panel: P, whole: Query, part: Query, name: str) -> P:
    """Show one series less another."""
    less = {"left": whole.alias, "operator": "-", "right": part.alias}
    _transform(panel, "calculateField", mode="binary", binary=less, alias=name, replaceFields=True)
    return panel


def _filled(panel: P, title: str, unit: Unit, queries: Sequence[Query]) -> P:
    panel.title(inert(title)).datasource(SOURCE).unit(unit.format)
    if unit.decimals is not None:
        panel.decimals(unit.decimals)
    return panel.targets([replace(query, ref=_ref(n)) for n, query in enumerate(queries)])


def _ref(number: int) -> str:
    return chr(ord("A") + number)


def _transform(panel: Queried, kind: str, **options: object) -> None:
    panel.with_transformation(model.DataTransformerConfig(id_val=kind, options=options))


def _thresholds(limits: Steps, unit: Unit) -> dashboard.ThresholdsConfig:
    steps = [
        model.Threshold(None if value is None else float(f"{value * unit.factor:.5g}"), colour)
        for value, colour in limits
    ]
    return dashboard.ThresholdsConfig().mode(model.ThresholdsMode.ABSOLUTE).steps(steps)


def _words(states: States) -> list[model.ValueMapping]:
    results = {
        value: model.ValueMappingResult(word, colour, index=place)
        for place, (value, (word, colour)) in enumerate(states.items())
    }
    return [model.ValueMap(results)]


def _properties(settings: Mapping[str, object]) -> list[model.DynamicConfigValue]:
    return [model.DynamicConfigValue(key, value) for key, value in settings.items()]


def _colouring(mode: str) -> dashboard.FieldColor:
    return dashboard.FieldColor().mode(model.FieldColorModeId(mode))


def _legend() -> common.VizLegendOptions:
    legend = common.VizLegendOptions().show_legend(True).display_mode(kinds.LegendDisplayMode.LIST)
    return legend.placement(kinds.LegendPlacement.BOTTOM)


def _tooltip() -> common.VizTooltipOptions:
    tooltip = common.VizTooltipOptions().mode(kinds.TooltipDisplayMode.MULTI)
    return tooltip.sort(kinds.SortOrder.NONE)


def _last() -> common.ReduceDataOptions:
    return common.ReduceDataOptions().calcs(["lastNotNull"]).values(False)
