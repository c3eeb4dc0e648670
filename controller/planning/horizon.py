"""The steps of a plan, with the price and the loads of each."""

from dataclasses import dataclass

import numpy as np

from controller.logic.plan.clock import first_edge, step_after
from controller.logic.plan.request import Request
from controller.planning.loads import Loads
from controller.station.model import Station
from controller.station.planning import PlanSettings
from controller.station.tariff import ASSUMED_TARIFF
from twin.planning.schedule.problem import Floats

_HOUR = 3600.0
_FINE, _HOURLY = 4 * _HOUR, 24 * _HOUR  # of a plan are in its own steps, and in hours; then in two
_WEEK = 168  # h


@dataclass(frozen=True, eq=False)
class Horizon:
    edges: Floats
    durations: Floats
    loads: Loads
    prices: Floats
    guessed: tuple[bool, ...]
    weights: Floats  # the prices, as the search weighs energy
    mean_price: float  # of their sizes, and above zero, as is the next
    dear_price: float


def edges_of(station: Station, settings: PlanSettings, request: Request, even: bool) -> Floats:
    start, zone, step = request.start, station.timezone, settings.step
    end = start + settings.horizon
    if request.finish and request.finish.utc <= end + 2 * _HOUR:
        end = max(request.finish.utc, start + 1.0)
    else:
        end = step_after(end - 1.0, step if even else _HOUR, zone)
    edges, edge = [start], first_edge(start, step, zone)
    while edge < end - 1.0:
        edges.append(edge)
        coarse = _HOUR if edge - start < _HOURLY else 2 * _HOUR
        edge = step_after(edge, step if even or edge - start < _FINE else coarse, zone)
    return np.array([*edges, end])


def horizon_of(settings: PlanSettings, request: Request, edges: Floats, loads: Loads) -> Horizon:
    tariff = request.tariff or ASSUMED_TARIFF
    priced = tariff.over(edges.tolist())
    prices, durations = np.array([price.value for price in priced]), np.diff(edges)
    # Wear and smoothness are worth as much on a cheap day, so the past week's prices count too.
    week = tariff.over((request.start - _HOUR * np.arange(_WEEK, -1, -1)).tolist())
    past = [abs(price.value) for price in week if not price.guessed]
    total = float(np.abs(prices) @ durations + sum(past) * _HOUR)
    mean = total / float(durations.sum() + len(past) * _HOUR) or ASSUMED_TARIFF.price
    return Horizon(
        edges=edges,
        durations=durations,
        loads=loads,
        prices=prices,
        guessed=tuple(price.guessed for price in priced),
        weights=prices + settings.thrift * mean,
        mean_price=mean,
        dear_price=max(float(np.abs(prices).max()), mean) + settings.thrift * mean,
    )
