"""Which dashboards a station has."""

import json
import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from grafana_foundation_sdk.cog.encoder import JSONEncoder

from controller.grafana.boards import alarms, energy, fleet, health, machines, overview, plan, twin
from controller.grafana.frame import Row, fleet_frame, laid_out, station_frame
from controller.grafana.subject import Subject
from controller.station.model import Station


class _Board(NamedTuple):
    kind: str  # ends its uid, and so never changes. It has 8 characters at most
    title: str
    rows: Callable[[Subject], Iterable[Row]]
    start: str = "now-6h"
    refresh: str = "30s"
    marked: bool = True
    end: str = "now"


_BOARDS = (
    _Board("overview", "Overview", overview.rows),
    _Board("machines", "Machines", machines.rows),
    _Board("energy", "Energy and cost", energy.rows, "now-6d/d", "15m", marked=False),
    _Board("twin", "Twin against plant", twin.rows, "now-24h", "5m", marked=False),
    _Board("alarms", "Alarms and decisions", alarms.rows, "now-24h"),
    _Board("health", "Controller health", health.rows, marked=False),
)


def build_dashboards(station: Station) -> list[dict[str, Any]]:
    """Grafana's JSON models. The same station always gives the same ones."""
    subject, built = Subject(station), []
    for board in *_BOARDS, *_of_plan(subject):
        frame = station_frame(subject, board.kind, board.title, board.marked)
        frame.time(board.start, board.end).refresh(board.refresh)
        built.append(laid_out(frame, board.rows(subject), subject.interval))
    frame = fleet_frame().time("now-6h", "now").refresh("1m")
    built.append(laid_out(frame, fleet.rows(), fleet.INTERVAL))
    return [_tidied(json.loads(JSONEncoder().encode(dashboard))) for dashboard in built]


def _of_plan(subject: Subject) -> list[_Board]:
    if not (subject.planned and (settings := subject.station.plan)):
        return []
    end = f"now+{math.ceil(settings.horizon / 3600)}h"
    return [_Board("plan", "Plan", plan.rows, "now-12h", "1m", marked=False, end=end)]


def _tidied(dashboard: dict[str, Any]) -> dict[str, Any]:
    """Without those of the SDK's defaults that Grafana's schema lacks, or that hide controls."""
    for control in *dashboard["links"], *dashboard["annotations"].get("list", ()):
        del control["placement"]
    for variable in dashboard["templating"]["list"]:
        for key in "auto", "auto_min", "auto_count":
            del variable[key]
    for panel in dashboard["panels"]:
        panel.get("options", {}).pop("footer", None)
    return dashboard
