"""The steps of a plan, with the price and the loads of each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from controller.logic.plan.clock import first_edge, step_after
from controller.logic.plan.request import LoadNow, Request
from controller.station.model import Station, Tariff
from controller.station.planning import PlanSettings
from controller.station.storage import Zone
from twin.hydraulics.profile import Profile, Series
from twin.planning.forecast import Forecast, Record, forecast
from twin.planning.schedule.problem import Floats

ASSUMED_TARIFF = Tariff(0.15 / 3.6e6)
_FINE = 6 * 3600.0  # s of the plan that are in its own steps. The rest is in hours
_THRIFT = 0.01  # of the mean price, so that of two free ways the more frugal one wins


@dataclass(frozen=True, eq=False)
class Horizon:
    edges: Floats
    durations: Floats
    prices: Floats
    guessed: tuple[bool, ...]
    loads: Mapping[str, Forecast]  # by zone, each in its own usual direction
    draws: Floats  # by step and zone: what leaves it
    own_flows: Floats  # by step and tank: its inflow less its demand, by the station file
    factors: Floats  # on the junctions' base demands
    mean_price: float  # of their sizes, and above zero, as is the next
    dear_price: float
    weights: Floats  # the prices, as the search weighs energy


def edges_of(station: Station, settings: PlanSettings, request: Request, even: bool) -> Floats:
    start, zone, step = request.start, station.timezone, settings.step
    end = start + settings.horizon
    if request.finish and request.finish.utc <= end + 2 * 3600:
        end = max(request.finish.utc, start + 1.0)
    else:
        end = step_after(end - 1.0, step if even else 3600.0, zone)
    edges, edge = [start], first_edge(start, step, zone)
    while edge < end - 1.0:
        edges.append(edge)
        edge = step_after(edge, step if even or edge - start < _FINE else 3600.0, zone)
    return np.array([*edges, end])


def horizon_of(
    station: Station,
    request: Request,
    zones: Sequence[Zone],
    edges: Floats,
    outside: Record | None,
    foresight: bool,
) -> Horizon:
    """With `foresight`, the station file's flows are taken for the truth, recorded series too."""
    network, middles = station.network, ((edges[1:] + edges[:-1]) / 2).tolist()
    priced = (request.tariff or ASSUMED_TARIFF).over(edges.tolist())
    prices, durations = np.array([price.value for price in priced]), np.diff(edges)
    mean = float(np.abs(prices) @ durations / durations.sum()) or ASSUMED_TARIFF.price

    def flow(profile: Profile, utc: float) -> float:
        """A recorded series is the future of a simulated plant, so a forecast may not see it."""
        hidden = isinstance(profile.variation, Series) and not foresight
        return 0.0 if hidden else profile.at(utc)

    loads, draws, own, served, base = {}, [], [], np.zeros(len(middles)), 0.0
    for zone in zones:
        tanks = [network.tanks[name] for name in zone.tanks]
        demands = [j.demand for n, j in network.junctions.items() if n in zone.nodes]
        demands = [demand for demand in demands if demand.base]
        terms = [(1, p) for p in (*demands, *(tank.demand for tank in tanks))]
        terms = [(sign, p) for sign, p in (*terms, *((-1, t.inflow) for t in tanks)) if p.base]

        def prior(
            utc: float, terms: list[tuple[int, Profile]] = terms, side: int = zone.side
        ) -> float:
            return side * sum(sign * flow(profile, utc) for sign, profile in terms)

        if foresight:
            parts = np.linspace(edges[:-1], edges[1:], 7)[1::2].tolist()
            known = np.mean([[prior(utc) for utc in part] for part in parts], axis=0)
            loads[zone.name] = Forecast(known, known, known)
        else:
            now = request.loads.get(zone.name) or LoadNow(Record(request.start, 900.0, ()))
            seen = any(not isinstance(profile.variation, Series) for _, profile in terms)
            loads[zone.name] = forecast(
                now.history,
                edges.tolist(),
                station.timezone,
                prior if seen else None,
                now.latest,
                outside,
            )
        draws.append(zone.side * loads[zone.name].mean)
        its_own = [[flow(t.inflow, u) - flow(t.demand, u) for u in middles] for t in tanks]
        own += its_own
        if demands:
            served += draws[-1] + np.sum(its_own, axis=0)
            base += sum(demand.base for demand in demands)
    return Horizon(
        edges,
        durations,
        prices,
        tuple(price.guessed for price in priced),
        loads,
        np.array(draws).T,
        np.array(own).T,
        served / base if base else served + 1.0,
        mean,
        max(float(np.abs(prices).max()), mean),
        prices + _THRIFT * mean,
    )
