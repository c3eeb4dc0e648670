"""The system curve: what the pipework asks of a group of pumps in parallel."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from twin.hydraulics.branches import ConduitBranch
from twin.hydraulics.graph import OUTSIDE
from twin.hydraulics.network import Junction, Network, Regulator, Valve
from twin.hydraulics.solver import Solver
from twin.machines.duty import Duty, flow_at
from twin.machines.pump import Pump


@dataclass(frozen=True)
class SystemCurve:
    """Each pump's duty at one total flow, and a parabola through it for other flows.

    Where a junction is held, the duties are those that give it its reference head. `extra` is
    any further lift.
    """

    pumps: Mapping[str, Pump]
    flow: float
    duties: Mapping[str, Duty]
    resistance: float  # m per (m3/s)^2 of total flow
    give: float = 0.0  # m3/s more for each metre more at a held junction that a tank stands on
    bypass: float = 0.0  # the part of the flow that does not pass a held link
    consumers: tuple[tuple[float, float, float], ...] = ()  # demand, pressure head, service head

    def duty(self, name: str, flow: float, extra: float = 0.0) -> Duty:
        head, own, npsh, suction = self.duties[name]
        head += extra + self.resistance * (flow * flow - self.flow * self.flow)
        return Duty(head if head > 0.01 else 0.01, own, npsh, suction)

    def flows(self, speeds: Mapping[str, float], extra: float = 0.0) -> dict[str, float]:
        """Each pump's flow where pumps at these speeds meet the system."""

        def given(total: float) -> dict[str, float]:
            return {
                name: flow_at(self.pumps[name], self.duty(name, total, extra), speed)
                for name, speed in speeds.items()
            }

        total, flows = self.flow, given(self.flow)
        if not self.resistance:
            return flows
        # The pumps give less as the total rises, so each answer bounds the total on its far side.
        excess = sum(flows.values()) - total
        low, high = sorted((total, total + excess))
        step = excess / 2
        for _ in range(40):
            if min(abs(excess), high - low) <= 1e-4 * high:
                break
            former = total, excess
            total = total + step if low < total + step < high else (low + high) / 2
            flows = given(total)
            excess = sum(flows.values()) - total
            low, high = (total, high) if excess > 0 else (low, total)
            step = excess * (total - former[0]) / (former[1] - excess or math.inf)
        return flows

    def served(self, extra: float) -> float:
        """The share of the demand that is met when the heads are `extra` above the reference."""
        asked = sum(demand for demand, _, _ in self.consumers)
        met = sum(
            demand * math.sqrt(min(max((head + extra) / service, 0.0), 1.0))
            for demand, head, service in self.consumers
        )
        return met / asked if asked else 1.0


class Leg(NamedTuple):
    """The pipes and valves on one side of a pump that carry its flow alone."""

    end: str
    resistance: float
    links: tuple[str, ...]


class Pipework:
    """A network with a group's pumps taken out, and their flow put in at the ends of their legs.

    `held` names a junction whose head control keeps, or a link whose flow it keeps.
    """

    def __init__(self, network: Network, pumps: Sequence[str], held: str = "") -> None:
        self._network, self._held = network, held
        self.pumps = {name: network.pumps[name].pump for name in pumps}
        self.inlets = {name: _leg(network, name, -1, held) for name in pumps}
        self.outlets = {name: _leg(network, name, 1, held) for name in pumps}
        self.upstream = {n for name in pumps for n in network.zone(network.pumps[name].start, -1)}
        self.downstream = {n for name in pumps for n in network.zone(network.pumps[name].end, 1)}
        self.side = -1 if held in self.upstream - self.downstream else 1
        """1 if pumping raises what is held, and -1 if it lowers it."""

        zone = self.downstream if held in self.downstream else network.zone(held, self.side)
        self.closed = held in network.junctions and zone <= network.junctions.keys()
        """No tank or reservoir stands on the held junction, so its consumers alone set the flow."""

        self._zone = zone if self.closed else set()
        self._size = sum(pump.curves.best_flow for pump in self.pumps.values())
        blind = {
            leg.end
            for way, legs in ((-1, self.inlets), (1, self.outlets))
            for leg in legs.values()
            if leg.end not in self._zone and network.zone(leg.end, way) <= network.junctions.keys()
        }
        others = {name: link for name, link in network.pumps.items() if name not in pumps}
        rest = replace(network, pumps=others, valves=self._valves())
        surfaces = sorted(blind | {held} if self.closed else blind)
        # A whole model is slow to solve from afar, so each of the two flows has its own solver.
        self._solvers = [Solver(rest, surfaces) for _ in range(2 if network.automation else 1)]
        top = max(pump.curves.top_head for pump in self.pumps.values())
        for solver in self._solvers:
            # A small leak gives a head to nodes that nothing but other pumps and consumers touch.
            for node in blind:
                solver.set_head(node, network.junctions[node].elevation)
                solver.surfaces[node].rise = top / (0.02 * self._size)
            for tank in network.tanks:
                solver.surfaces[tank].low = -math.inf

    def _valves(self) -> Mapping[str, Valve]:
        """Regulators stand wide open if the pumps' flow, which is forced, has no way round them."""
        network = self._network
        plain = {name: v for name, v in network.valves.items() if not isinstance(v, Regulator)}
        if len(plain) == len(network.valves):
            return network.valves
        unregulated, forced = replace(network, valves=plain), set[str]()
        for way, legs in (-1, self.inlets), (1, self.outlets):
            for leg in legs.values():
                zone = unregulated.zone(leg.end, way)
                if zone <= network.junctions.keys() and not (self.closed and self._held in zone):
                    forced |= zone
        return {
            name: v.wide_open if isinstance(v, Regulator) and {v.start, v.end} & forced else v
            for name, v in network.valves.items()
        }

    def curve(
        self,
        flow: float,
        heads: Mapping[str, float],
        speeds: Mapping[str, float],
        utc: float | None = None,
    ) -> SystemCurve:
        """The curve around a total flow, with the other pumps at `speeds`.

        `heads` has the reference head of a held junction, and what is known of tanks,
        reservoirs and a junction on the suction side.
        """
        network, held = self._network, self._held
        solver, far_solver = self._solvers[0], self._solvers[-1]
        for node, head in heads.items():
            if node not in network.junctions or node in self._zone:
                for each in self._solvers:
                    each.set_head(node, head)
        more = flow + max(flow / 4, self._size / len(self.pumps) / 2)
        far = self._duties(far_solver, more, heads, speeds, utc)
        far_head = far_solver.head(held) if held in network.junctions else 0.0
        near = self._duties(solver, flow, heads, speeds, utc)
        rise = sum(far[name].head - near[name].head for name in near) / len(near)
        curve = SystemCurve(self.pumps, flow, near, rise / (more**2 - flow**2) * (rise > 1e-4))
        if self.closed:
            junctions = ((node, network.junctions[node]) for node in sorted(self._zone))
            consumers = tuple(
                (j.demand.base, solver.head(node) - j.elevation, j.service_head)
                for node, j in junctions
                if j.demand.base > 0
            )
            return replace(curve, consumers=consumers)
        if held in network.junctions:
            return replace(curve, give=(more - flow) / max(abs(far_head - solver.head(held)), 1e-3))
        legs = [*self.inlets.values(), *self.outlets.values()]
        if held in solver.links and not any(held in leg.links for leg in legs):
            return replace(curve, bypass=flow - solver.flow(held))
        return curve

    def _duties(
        self,
        solver: Solver,
        flow: float,
        heads: Mapping[str, float],
        speeds: Mapping[str, float],
        utc: float | None,
    ) -> dict[str, Duty]:
        network = self._network
        injections = solver.graph.injections
        injections[:] = [0.0] * len(injections)
        solver.set_time(utc)
        for name, pump in self.pumps.items():
            share = flow * pump.curves.best_flow / self._size
            injections[solver.index.get(self.inlets[name].end, OUTSIDE)] -= share
            injections[solver.index.get(self.outlets[name].end, OUTSIDE)] += share
        solver.solve(speeds)
        consumers = [solver.demands[node] for node in sorted(self._zone & solver.demands.keys())]
        if asked := sum(consumer.high for consumer in consumers):
            # The flow is known and the demands are a guess, so they are scaled to take it all.
            factor = max(1 + solver.surfaces[self._held].flow / asked, 0.0)
            for consumer in consumers:
                consumer.set_demand(consumer.high * factor)
            solver.solve(speeds)
        suction = delivery = 0.0  # what the model's heads lack
        for node, head in heads.items():
            if node in network.junctions and node in self.upstream - self.downstream:
                suction = head - solver.head(node)
            elif node in network.junctions:
                delivery = head - solver.head(node)
        duties = {}
        for name in self.pumps:
            inlet, outlet = self.inlets[name], self.outlets[name]
            below = solver.head(inlet.end) + suction
            duties[name] = Duty(
                solver.head(outlet.end) + delivery - below,
                inlet.resistance + outlet.resistance,
                network.fluid.suction_head + below - network.pump_elevation(name),
                inlet.resistance,
            )
        return duties


def _draws(junction: Junction) -> bool:
    return bool(junction.demand.base or junction.emitter)


def _leg(network: Network, pump: str, way: int, held: str) -> Leg:
    """Walk from a pump to the first node where its flow meets another, a consumer or a surface."""
    link, conduits = network.pumps[pump], network.conduits
    everything = {**conduits, **network.pumps}
    node, passed, loss = link.end if way > 0 else link.start, [pump], 0.0
    flow = link.pump.curves.best_flow
    while node != held and node in network.junctions and not _draws(network.junctions[node]):
        onward = [n for n, c in everything.items() if node in (c.start, c.end) and n not in passed]
        conduit = conduits.get(onward[0]) if len(onward) == 1 else None
        if conduit is None or (isinstance(conduit, Valve) and not conduit.opening):
            break
        loss += ConduitBranch(0, 0, 0.0, conduit, network.fluid).loss(flow)[0]
        passed += onward
        node = conduit.end if conduit.start == node else conduit.start
    return Leg(node, loss / flow**2, tuple(passed))
