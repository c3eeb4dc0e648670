"""The read routes. Values are SI, and times are ISO 8601 with the offset of the station's zone."""

import time
from collections.abc import Sequence
from typing import Annotated

from fastapi import APIRouter, HTTPException, Path

from controller.web.duty_point import curves
from controller.web.lists import UNKNOWN, StationId, alarm_routes, decision_routes
from controller.web.live import live_routes
from controller.web.models.curves import Curves
from controller.web.models.plan import Plan
from controller.web.models.station import StationDetail, Stations
from controller.web.models.twin import Twin
from controller.web.paging import Workers
from controller.web.plan_view import plan
from controller.web.refusals import board_of, described
from controller.web.snapshot import Board
from controller.web.station_view import StationView, unit_systems
from controller.web.trends import trend_routes
from controller.web.twin_view import twin

_CURVES_AGE = 0.5  # s for which curves are given to all who ask, if the cycles are quicker


def router(boards: Sequence[Board]) -> APIRouter:
    routes = APIRouter(prefix="/api")

    @routes.get("", include_in_schema=False)
    @routes.get("/stations", operation_id="list_stations")
    async def stations() -> Stations:
        """Every station of this service."""
        summaries = [StationView(board).summary() for board in boards]
        return Stations(stations=summaries, units=unit_systems())

    @routes.get("/stations/{id}", operation_id="get_station", responses=UNKNOWN)
    async def station(name: StationId) -> StationDetail:
        """One station, as its latest cycle left it."""
        return StationView(board_of(boards, name)).detail()

    @routes.get("/stations/{id}/twin", operation_id="get_twin", responses=UNKNOWN)
    async def station_twin(name: StationId) -> Twin:
        """What has been learnt, how well the twin agrees with the plant, and the diagnoses."""
        return twin(board_of(boards, name))

    @routes.get("/stations/{id}/plan", operation_id="get_plan", responses=UNKNOWN)
    async def station_plan(name: StationId) -> Plan:
        """Whether a plan is in charge, and its steps with their prices, levels and forecasts."""
        return plan(board_of(boards, name))

    readers = Workers("history query", 2)
    for part in (decision_routes, alarm_routes, trend_routes):
        routes.include_router(part(boards, readers))
    routes.include_router(_curve_routes(boards))
    routes.include_router(live_routes(boards))
    return routes


def _curve_routes(boards: Sequence[Board]) -> APIRouter:
    routes, worker = APIRouter(), Workers("curves", 1)
    drawn: dict[tuple[str, str], tuple[float, str, Curves]] = {}  # only the worker touches it

    def latest_curves(board: Board, group: str) -> Curves:
        latest, status = board.latest, board.status(time.monotonic())
        taken_at = latest.taken_at if latest else 0.0
        kept = drawn.get((board.id, group))
        if kept is None or kept[1] != status or abs(taken_at - kept[0]) >= _CURVES_AGE:
            why = f"the cycle has {status}" if status in ("stalled", "failed") else ""
            kept = drawn[board.id, group] = taken_at, status, curves(board, group, latest, why)
        return kept[2]

    @routes.get(
        "/stations/{id}/groups/{name:path}/curves",
        operation_id="get_curves",
        responses=described({404: "There is no such station or group.", 429: "Too many wait."}),
    )
    async def group_curves(station: StationId, name: Annotated[str, Path()]) -> Curves:
        """A group's duty point on its pump and system curves."""
        board = board_of(boards, station)
        if name not in board.station.groups:
            raise HTTPException(404, "There is no such group. The station's detail lists them.")
        return await worker.run(lambda: latest_curves(board, name))

    return routes
