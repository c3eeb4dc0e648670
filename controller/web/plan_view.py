"""A board as its plan."""

from controller.logic.plan import answer
from controller.logic.plan.summary import groups_at
from controller.station.model import Station
from controller.station.storage import Zone, held_tank, zones
from controller.web.entries import local_time
from controller.web.models.plan import Load, Plan, PlannedGroup, PlannedTank, Schedule
from controller.web.models.station import Span
from controller.web.snapshot import Board
from controller.web.station_view import StationView


def plan(board: Board) -> Plan:
    view = StationView(board)
    latest, brief = view.latest, view.plan()
    shown = latest.planning.plan if latest and latest.planning else None
    return Plan(
        time=local_time(board, latest.utc) if latest else None,
        status=brief.status if brief else None,
        why_not=brief.why_not if brief else None,
        schedule=_schedule(board, shown) if shown else None,
    )


def _schedule(board: Board, shown: answer.Plan) -> Schedule:
    station, tariff = board.station, board.station.tariff
    return Schedule(
        edges=[local_time(board, edge) for edge in shown.edges],
        groups={name: _group(station, shown, name) for name in shown.flows},
        tanks={name: _tank(station, shown, name) for name in shown.levels},
        loads={zone.name: _load(station, shown, zone) for zone in zones(station, shown.flows)},
        power=list(shown.powers),
        price=list(shown.prices) if tariff else None,
        price_guessed=list(shown.guessed),
        energy=sum(shown.energies),
        cost=shown.cost if tariff else None,
        demand_cost=shown.demand_cost if tariff else None,
        currency=tariff.currency if tariff else None,
        misses=list(shown.misses),
        obstacle=shown.obstacle or None,
    )


def _group(station: Station, shown: answer.Plan, name: str) -> PlannedGroup:
    pumps = station.network.pumps
    return PlannedGroup(
        tank=held_tank(station, name)[0],
        flow=list(shown.flows[name]),
        machines={
            machine: [speed * pumps[machine].pump.frequency for speed in shown.speeds[machine]]
            for machine in station.groups[name].machines
        },
    )


def _tank(station: Station, shown: answer.Plan, name: str) -> PlannedTank:
    tank, (low, high) = station.network.tanks[name], shown.ranges[name]
    return PlannedTank(
        level=list(shown.levels[name]),
        range=Span(low=low, high=high),
        limits=Span(low=tank.min_level, high=tank.max_level),
    )


def _load(station: Station, shown: answer.Plan, zone: Zone) -> Load:
    band = shown.loads[zone.name]
    return Load(
        kind="demand" if zone.side > 0 else "inflow",
        tanks=list(zone.tanks),
        groups=groups_at(station, zone, shown.flows),
        mean=list(band.mean),
        low=list(band.low),
        high=list(band.high),
    )
