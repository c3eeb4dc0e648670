"""The twin as the planner questions it: one steady state at a time."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from controller.logic.plan.request import Request
from controller.logic.prediction import drawn
from controller.station.model import Station
from twin.hydraulics.profile import NO_FLOW
from twin.hydraulics.solver import Solver

_LEAST_FLOW = 0.7  # of the low end of the efficient range


class Point(NamedTuple):
    flows: Mapping[str, float]  # of the planned machines that turn
    power: float
    fills: tuple[float, ...]  # into each tank, from the pipework
    pressures: Mapping[str, float]
    unserved: float  # the share of the demand
    strain: float  # the largest share by which a pump lacks suction head, or a motor is overloaded
    astray: float  # the largest share by which a pump's flow is off its sheet
    starved: bool  # a pump on a drive is left of its efficient range


class Bench:
    """Tanks stand at given levels, and have no inflow or demand of their own."""

    def __init__(
        self, station: Station, request: Request, tanks: Sequence[str], nodes: Sequence[str]
    ) -> None:
        network, self._tanks, self._nodes = station.network, tanks, nodes
        self._weakness = {n: g.weakness for g in request.groups.values() for n in g.machines}
        self.machines = {n: m for g in request.groups.values() for n, m in g.machines.items()}
        found = {n: replace(network.pumps[n], pump=m.pump) for n, m in self.machines.items()}
        bare = {n: replace(t, inflow=NO_FLOW, demand=NO_FLOW) for n, t in network.tanks.items()}
        self._network = replace(network, pumps={**network.pumps, **found}, tanks=bare)
        self._solver = Solver(self._network)
        for name, head in request.heads.items():
            self._solver.set_head(name, head)
        for surface in self._solver.surfaces.values():
            surface.low = -float("inf")
        self._inlets = {name: network.pump_elevation(name) for name in found}
        self._beyond = {n: m.speed for n, m in self.machines.items() if m.on and not m.usable}

    def fill(self, levels: Sequence[float], demand_factor: float) -> None:
        self._solver.set_time(None, demand_factor)
        for name, level in zip(self._tanks, levels, strict=True):
            self._solver.set_head(name, self._network.tanks[name].elevation + level)

    def run(self, own: Mapping[str, float]) -> Point:
        """Machines that control cannot use turn as they do now. Raises NoSolutionError."""
        solver, network, speeds = self._solver, self._network, {**self._beyond, **own}
        solver.solve({name: speed / self._weakness[name] for name, speed in speeds.items()})
        flows = {name: solver.flow(name) for name in speeds}
        power = strain = astray = 0.0
        starved = False
        for name, speed in speeds.items():
            pump, flow, fluid = self.machines[name].pump, flows[name], network.fluid
            power += drawn(pump, flow, speed, fluid)
            if name not in own:
                continue
            curves, similar = pump.curves, flow / speed * self._weakness[name]
            strain = max(strain, pump.shaft_power(flow, speed, fluid) / pump.motor.power - 1.03)
            if required := pump.npsh_required(flow, speed):
                above = solver.head(network.pumps[name].start) - self._inlets[name]
                strain = max(strain, 1 - (fluid.suction_head + above) / required)
            least = max(curves.first_flow, _LEAST_FLOW * pump.efficient_flows[0], 1e-9)
            astray = max(astray, 1 - similar / least, similar / curves.last_flow - 1)
            starved |= pump.drive is not None and similar < pump.efficient_flows[0]
        asked = sum(branch.high for branch in solver.demands.values())
        return Point(
            flows,
            power,
            tuple(solver.surfaces[name].flow for name in self._tanks),
            {
                node: (solver.head(node) - network.junctions[node].elevation) * network.fluid.weight
                for node in self._nodes
            },
            sum(map(solver.shortfall, solver.demands)) / asked if asked else 0.0,
            strain,
            astray,
            starved,
        )
