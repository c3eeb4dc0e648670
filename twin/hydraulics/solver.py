"""Flows and heads in a network, for given speeds, demands and tank levels."""

import math
from collections.abc import Iterable, Mapping

from twin.hydraulics.branches import (
    ConduitBranch,
    DemandBranch,
    EmitterBranch,
    PumpBranch,
    SurfaceBranch,
)
from twin.hydraulics.graph import OUTSIDE, Branch, Graph
from twin.hydraulics.inlets import Inlets
from twin.hydraulics.network import Network, Pipe, Regulator, Valve
from twin.hydraulics.regulators import RegulatedGraph, RegulatorBranch

_TANK_OUTLET = 0.1  # m of head over which an empty tank's own demand fades


class Solver:
    """Set what has changed, call `solve`, and read the results. It starts from its last solution.

    Junctions named in `surfaces` get a branch to a free surface, which the caller sets.
    """

    def __init__(self, network: Network, surfaces: Iterable[str] = ()) -> None:
        self.network = network
        self.index = {name: i for i, name in enumerate([*network.junctions, *network.tanks])}
        self._fixed = {name: reservoir.head for name, reservoir in network.reservoirs.items()}
        self.pumps = {
            name: PumpBranch(*self._ends(link.start, link.end), link.pump.curves)
            for name, link in network.pumps.items()
        }
        regulators = _pressure_regulators(network)
        self._conduits = {
            name: (RegulatorBranch if name in regulators else ConduitBranch)(
                *self._ends(link.start, link.end), link, network.fluid
            )
            for name, link in network.conduits.items()
        }
        self.links: dict[str, Branch] = {**self._conduits, **self.pumps}
        self.demands = {
            name: DemandBranch(
                self.index[name], j.elevation + j.least_head, j.service_head - j.least_head
            )
            for name, j in network.junctions.items()
            if j.demand.base
        } | {
            name: DemandBranch(self.index[name], tank.elevation - 2 * _TANK_OUTLET, _TANK_OUTLET)
            for name, tank in network.tanks.items()
            if tank.demand.base
        }
        self.surfaces = {n: SurfaceBranch(self.index[n]) for n in [*network.tanks, *surfaces]}
        branches = [*self.links.values(), *self.demands.values(), *self.surfaces.values()]
        self.emitters = {
            name: EmitterBranch(self.index[name], junction)
            for name, junction in network.junctions.items()
            if junction.emitter
        }
        branches += self.emitters.values()
        self.graph = (RegulatedGraph if regulators or network.automation else Graph)(
            len(self.index), branches
        )
        self.inlets = Inlets(self.links, self.surfaces)
        feeds = self.inlets.feeds = {n: [] for n, tank in network.tanks.items() if not tank.spills}
        for name, link in {**network.conduits, **network.pumps}.items() if feeds else ():
            for node, way in (link.start, -1), (link.end, 1):
                if node in feeds:
                    feeds[node].append((name, way))
        for name, junction in network.junctions.items():
            self.graph.heads[self.index[name]] = junction.elevation
        for name, tank in network.tanks.items():
            self.set_volume(name, tank.volume(tank.initial_level))
            self.set_head(name, tank.elevation + tank.initial_level)

    def _ends(self, start: str, end: str) -> tuple[int, int, float]:
        bias = self._fixed.get(start, 0.0) - self._fixed.get(end, 0.0)
        return self.index.get(start, OUTSIDE), self.index.get(end, OUTSIDE), bias

    def substitute(self, name: str, branch: Branch) -> None:
        """Give a link another law of head loss. The new branch must have the same ends."""
        self.graph.branches[self.graph.branches.index(self.links[name])] = branch
        self.links[name] = branch
        if isinstance(branch, PumpBranch):
            self.pumps[name] = branch

    def refit(self, name: str, conduit: Pipe | Valve) -> None:
        """Open or shut a pipe or a valve, or give it another setting."""
        own, standing_in = self._conduits[name], self.links[name]
        own.fit(conduit, self.network.fluid)
        standing_in.low, standing_in.high, standing_in.flow = own.low, own.high, own.flow

    def set_time(self, utc: float | None, demand_factor: float = 1.0) -> None:
        """Take demands and inflows from their profiles; for None, with every pattern at 1."""
        network, injections = self.network, self.graph.injections
        multipliers: dict[int, float] = {}  # since many nodes share a pattern
        for name, branch in self.demands.items():
            profile = (network.junctions.get(name) or network.tanks[name]).demand
            multiplier = 1.0
            if utc is not None and (variation := profile.variation):
                if id(variation) not in multipliers:
                    multipliers[id(variation)] = variation.at(utc)
                multiplier = multipliers[id(variation)]
            demand = profile.base * multiplier * demand_factor
            branch.set_demand(max(demand, 0.0))
            injections[branch.start] = max(-demand, 0.0)
        for name, tank in network.tanks.items():
            inflow = max(tank.inflow.at(utc), 0.0) * demand_factor
            injections[self.index[name]] = inflow

    def set_volume(self, name: str, volume: float, step: float = 0.0) -> None:
        """Fill a tank. Over a step (s) its level moves, and it gives no more than it holds."""
        tank, surface = self.network.tanks[name], self.surfaces[name]
        level, water = tank.level(volume), max(volume - tank.volumes[0], 0.0)
        surface.bias = -(tank.elevation + level)
        if step:
            surface.low, surface.rise = -water / step, step / tank.area(level)
        else:
            surface.low = -math.inf if water else 0.0

    def set_head(self, name: str, head: float) -> None:
        """Fix the head of a reservoir, a tank or a junction with a surface."""
        if name in self.surfaces:
            self.surfaces[name].bias = -head
            self.graph.heads[self.index[name]] = head
        elif head != self._fixed[name]:
            self._fixed[name] = head
            for key, link in {**self.network.conduits, **self.network.pumps}.items():
                self.links[key].bias = self._ends(link.start, link.end)[2]

    def solve(self, speeds: Mapping[str, float], storage: list[float] | None = None) -> None:
        """Solve with these relative speeds. Pumps that are not named stand still."""
        self._set_speeds(speeds)
        self.graph.solve(storage)

    def _set_speeds(self, speeds: Mapping[str, float]) -> None:
        for name, branch in self.pumps.items():
            if (speed := speeds.get(name, 0.0)) != branch.speed:
                branch.set_speed(speed)

    def solve_filling(
        self,
        speeds: Mapping[str, float],
        room: Mapping[str, float],
        storage: list[float] | None = None,
        slack: Mapping[str, float] | None = None,
    ) -> None:
        """As `solve`, where tanks that do not spill gain no more than their `room` (m3/s)."""
        if not room:
            return self.solve(speeds, storage)
        before = self.graph.heads[:]
        self._set_speeds(speeds)

        def solve() -> None:
            if storage:  # which counts from the heads at the start
                self.graph.heads[:] = before
            self.graph.solve(storage)

        return self.inlets.solve(room, slack or dict.fromkeys(room, 1e-7), solve)

    def head(self, node: str) -> float:
        index = self.index.get(node)
        return self._fixed[node] if index is None else self.graph.heads[index]

    def flow(self, link: str) -> float:
        branch = self.links[link]
        return branch.flow if branch.flow > branch.low + 1e-9 else branch.low

    def served(self, node: str) -> float:
        """What a node's demand and emitter get; negative for an inflow at a junction."""
        emitted = max(self.emitters[node].flow, 0.0) if node in self.emitters else 0.0
        branch = self.demands.get(node)
        if branch is None:
            return emitted
        inflow = self.graph.injections[branch.start] if node in self.network.junctions else 0.0
        return min(max(branch.flow, 0.0), branch.high) - inflow + emitted

    def shortfall(self, node: str) -> float:
        branch = self.demands.get(node)
        return branch.high - min(max(branch.flow, 0.0), branch.high) if branch else 0.0


def _pressure_regulators(network: Network) -> set[str]:
    """The valves that hold a head, or that a rule may set to."""
    states: list[tuple[str, object]] = [*network.valves.items()]
    for rule in network.automation.rules if network.automation else ():
        states += [*rule.then.items(), *rule.otherwise.items()]
    return {
        name for name, state in states if isinstance(state, Regulator) and state.holds != "flow"
    }


def steady_state(network: Network, speeds: Mapping[str, float], utc: float | None = None) -> Solver:
    """The network at these speeds, with tanks at their initial levels.

    A humped pump takes the falling branch of its curve. Where the system meets only the rising
    branch, that point is taken if it is stable, and otherwise the head of the hump.
    """
    solver = Solver(network)
    solver.set_time(utc)
    tanks = network.tanks
    full = {
        name: 0.0
        for name in solver.inlets.feeds
        if tanks[name].initial_level >= tanks[name].levels[-1]
    }
    solver.solve_filling(speeds, full)
    humped = [pump for pump in solver.pumps.values() if pump.speed and pump.curves.stable_flow]
    delivering = [pump for pump in humped if pump.flow > 1e-9]
    for _ in range(200):
        change = 0.0
        for pump in delivering:
            similar = max(pump.flow, 0.0) / pump.speed
            lack = pump.curves.stable_head(similar)[0] - pump.curves.head(similar)
            change = max(change, abs(lack * pump.speed**2 - pump.sag))
            pump.sag = lack * pump.speed**2
        if change < 1e-6:
            return solver
        solver.solve_filling(speeds, full)
        if any(pump.flow <= 1e-9 for pump in delivering):
            break
    for pump in delivering:
        pump.sag = 0.0
    solver.solve_filling(speeds, full)
    return solver
