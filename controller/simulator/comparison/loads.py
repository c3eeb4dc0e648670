"""The inflows, demands and first levels that a log had, put into a station's network."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from controller.simulator.comparison.steps import Steps, averaged, clock_edges
from twin.calibration.log import Floats
from twin.calibration.storage import zones
from twin.hydraulics.network import Network, Reservoir
from twin.hydraulics.profile import NO_FLOW, Profile, Series

_SMOOTH = 900.0  # s. Over less, a level's noise hides its change


class _Load(NamedTuple):
    signal: str
    sign: int  # 1 if it brings water
    profile: Profile


@dataclass(frozen=True)
class Conditions:
    """What a run must be given, to meet what the log met."""

    loads: Mapping[str, Profile]  # by signal
    levels: Mapping[str, float]  # by tank, at the start
    heads: Mapping[str, float]  # by reservoir: the mean
    notes: tuple[str, ...]
    lacks: tuple[str, ...]  # why a load or a level cannot be had

    def on(self, network: Network) -> Network:
        loads = self.loads
        tanks = {
            name: replace(
                tank,
                initial_level=self.levels.get(name, tank.initial_level),
                inflow=loads.get(f"{name}.inflow", tank.inflow),
                demand=loads.get(f"{name}.demand", tank.demand),
            )
            for name, tank in network.tanks.items()
        }
        junctions = {
            name: replace(junction, demand=loads.get(f"{name}.demand", junction.demand))
            for name, junction in network.junctions.items()
        }
        reservoirs = {**network.reservoirs, **{n: Reservoir(h) for n, h in self.heads.items()}}
        return replace(network, tanks=tanks, junctions=junctions, reservoirs=reservoirs)


def conditions(network: Network, steps: Steps, flows: Mapping[str, Floats]) -> Conditions:
    """A load is the station's own series if that covers the log, or else as logged, or else what
    the pumps' `flows` and the levels imply.
    """
    loads, notes = {}, []
    lacks = [
        f"the log has no level of {name}. Map {name}.level under `log.columns`."
        for name in network.tanks
        if name not in steps.levels
    ]
    for zone in zones(network, through_tanks=True):
        known, unknown = np.zeros(len(steps.seconds)), []
        for load in _loads(network, zone):
            if _covers(load.profile, steps):
                known += load.sign * np.array([load.profile.at(t) for t in steps.middles])
            elif (logged := steps.means.get(load.signal)) is not None:
                loads[load.signal] = _profile(steps.edges, logged)
                known += load.sign * logged
            else:
                unknown.append(load)
        if not unknown or not zone & network.tanks.keys() <= steps.levels.keys():
            continue
        names = ", ".join(load.signal for load in unknown)
        if obstacle := _obstacle(network, zone, steps, unknown):
            lacks.append(
                f"{names} cannot be worked out from the log, since {obstacle}. Map it under "
                "`log.columns`, or give the station a `series` of it for this period."
            )
            continue
        edges, total = _implied(network, zone, steps, flows, known, unknown[0])
        whole = sum(load.profile.base for load in unknown)
        loads |= {u.signal: _profile(edges, total * u.profile.base / whole) for u in unknown}
        notes.append(f"The run's {names} is what the log's flows and levels imply.")
    levels = {
        name: float(np.clip(logged[0], *np.take(network.tanks[name].levels, [0, -1])))
        for name, logged in steps.levels.items()
    }
    heads = {
        name: float(np.average(steps.means[signal], weights=steps.seconds))
        for name in network.reservoirs
        if (signal := f"{name}.head") in steps.means
    }
    return Conditions(loads, levels, heads, tuple(notes), tuple(lacks))


def _loads(network: Network, zone: set[str]) -> Iterator[_Load]:
    for name in sorted(zone):
        if (tank := network.tanks.get(name)) and tank.inflow.base:
            yield _Load(f"{name}.inflow", 1, tank.inflow)
        if (demand := (tank or network.junctions[name]).demand).base:
            yield _Load(f"{name}.demand", -1, demand)


def _covers(profile: Profile, steps: Steps) -> bool:
    if not isinstance(series := profile.variation, Series):
        return False
    slack = series.times[-1] - series.times[-2]
    return bool(
        series.times[0] <= steps.edges[0] + 1 and steps.edges[-2] <= series.times[-1] + slack
    )


def _outlets(network: Network, zone: set[str]) -> dict[str, int]:
    """The pipes and valves between a zone and a reservoir: 1 for one that leads in."""
    signs = {n: (link.end in zone) - (link.start in zone) for n, link in network.conduits.items()}
    return {name: sign for name, sign in signs.items() if sign}


def _obstacle(network: Network, zone: set[str], steps: Steps, unknown: list[_Load]) -> str:
    if len({load.sign * load.profile.base > 0 for load in unknown}) > 1:
        return "only the difference of inflow and demand shows in it"
    if leaky := sorted(n for n, node in network.junctions.items() if node.emitter and n in zone):
        return f"the emitter at {leaky[0]} takes an unknown part"
    unmetered = [name for name in _outlets(network, zone) if f"{name}.flow" not in steps.means]
    return f"it has no flow of {', '.join(unmetered)}" if unmetered else ""


def _implied(
    network: Network,
    zone: set[str],
    steps: Steps,
    flows: Mapping[str, Floats],
    known: Floats,
    like: _Load,
) -> tuple[Floats, Floats]:
    """The edges and the values of the load that closes a zone's balance of water."""
    gained = known.copy()
    for name, link in network.pumps.items():
        gained += ((link.end in zone) - (link.start in zone)) * flows[name]
    for name, sign in _outlets(network, zone).items():
        gained += sign * steps.means[f"{name}.flow"]
    edges = steps.edges
    for name in zone & network.tanks.keys():
        tank = network.tanks[name]
        gained -= np.diff(np.interp(steps.levels[name], tank.levels, tank.volumes)) / steps.seconds
        if np.median(steps.seconds) < _SMOOTH:
            edges = clock_edges(steps.edges[0], steps.edges[-1], _SMOOTH)
    way = np.sign(like.profile.base)
    values = averaged(steps.edges, -like.sign * way * gained, edges)
    # Noise makes some values negative. They are taken off the next ones, which keeps the total.
    sums = np.append(0.0, np.cumsum(values * np.diff(edges)))
    sums = np.minimum(np.maximum.accumulate(sums), max(sums[-1], 0.0))
    return edges, way * np.diff(sums) / np.diff(edges)


def _profile(edges: Floats, values: Floats) -> Profile:
    """Beyond its end a series repeats, so the last value is given once more to mark that end."""
    if not (mean := float(np.average(values, weights=np.diff(edges)))):
        return NO_FLOW
    shares = (np.append(values, values[-1]) / mean).tolist()
    return Profile(mean, Series(tuple(edges.tolist()), tuple(shares)))
