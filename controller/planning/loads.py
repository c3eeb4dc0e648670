"""Each zone's load over a plan: by the forecast, or by the station file."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from controller.logic.plan.request import LoadNow, Request
from controller.station.model import Station
from controller.station.storage import Zone, held_tank
from twin.hydraulics.profile import Profile, Series
from twin.planning.forecast import Forecast, Record, forecast
from twin.planning.schedule.problem import Floats


class Loads(NamedTuple):
    forecasts: Mapping[str, Forecast]  # by zone, each in its own usual direction
    draws: Floats  # by step and zone: what leaves it
    own_flows: Floats  # by step and tank: its inflow less its demand, by the station file
    factors: Floats  # on the junctions' base demands


class _Filed:
    """A zone's flows as the station file has them.

    A recorded series is the future of a simulated plant, so it is seen only with `foresight`.
    """

    def __init__(self, station: Station, zone: Zone, foresight: bool) -> None:
        network, self._side, self._foresight = station.network, zone.side, foresight
        self.tanks = [network.tanks[name] for name in zone.tanks]
        self.demands = [j.demand for n, j in network.junctions.items() if n in zone.nodes]
        terms = [(1, demand) for demand in (*self.demands, *(t.demand for t in self.tanks))]
        terms += [(-1, tank.inflow) for tank in self.tanks]
        self.terms = [(sign, profile) for sign, profile in terms if self._seen(profile)]

    def _seen(self, profile: Profile) -> bool:
        return bool(profile.base) and (self._foresight or not isinstance(profile.variation, Series))

    def load(self, utc: float) -> float:
        return self._side * sum(sign * profile.at(utc) for sign, profile in self.terms)

    def own_flows(self, utc: float) -> list[float]:
        return [
            sum(sign * p.at(utc) for sign, p in ((1, t.inflow), (-1, t.demand)) if self._seen(p))
            for t in self.tanks
        ]


def loads_of(
    station: Station,
    request: Request,
    zones: Sequence[Zone],
    edges: Floats,
    outside: Record | None,
    foresight: bool,
) -> Loads:
    """With `foresight`, the station file's flows are taken for the truth."""
    middles = ((edges[1:] + edges[:-1]) / 2).tolist()
    forecasts, draws, own, served, base = {}, [], [], np.zeros(len(middles)), 0.0
    for zone in zones:
        filed = _Filed(station, zone, foresight)
        if foresight:
            parts = np.linspace(edges[:-1], edges[1:], 7)[1::2].tolist()
            known = np.mean([[filed.load(utc) for utc in part] for part in parts], axis=0)
            forecasts[zone.name] = Forecast(known, known, known)
        else:
            history, latest = request.loads.get(zone.name) or LoadNow(Record(edges[0], 900.0, ()))
            if latest is None and not filed.terms and not np.isfinite(history.values).any():
                latest = _first_guess(station, request, zone)
            prior = filed.load if filed.terms else None
            forecasts[zone.name] = forecast(
                history, edges.tolist(), station.timezone, prior, latest, outside
            )
        draws.append(zone.side * forecasts[zone.name].mean)
        own.append(np.array([filed.own_flows(utc) for utc in middles], np.float64))
        if its_base := sum(demand.base for demand in filed.demands):
            served, base = served + draws[-1] + own[-1].sum(axis=1), base + its_base
    factors = served / base if base else np.ones(len(middles))
    return Loads(forecasts, np.column_stack(draws), np.hstack(own), factors)


def _first_guess(station: Station, request: Request, zone: Zone) -> float:
    """With nothing to go by, the load is what is pumped, or what the fewest machines would pump."""
    return sum(
        now.flow
        or station.groups[name].min_running
        * min(machine.pump.curves.best_flow for machine in now.machines.values())
        for name, now in request.groups.items()
        if held_tank(station, name)[0] in zone.tanks
    )
