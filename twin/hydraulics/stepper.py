"""A network through time: tanks fill and empty, and every cubic metre is accounted for."""

from collections.abc import Mapping
from dataclasses import dataclass

from twin.fluid import GRAVITY
from twin.hydraulics.branches import bore
from twin.hydraulics.graph import Branch
from twin.hydraulics.network import Network
from twin.hydraulics.solver import Solver

# Pipes swell and water compresses under pressure, by g / a^2 of their volume per metre of head.
_WAVE_SPEED = 1000.0  # m/s, as in iron and steel mains
_LEAST_VOLUME = 0.1  # m3 of pipework at a junction
_BRIM = 0.002  # m by which a tank that does not spill may overfill before its inlets catch up


@dataclass
class Ledger:
    """Volumes (m3) since the start. What came in has been delivered, spilled or stored."""

    supplied: float = 0.0  # net, by reservoirs
    inflow: float = 0.0
    delivered: float = 0.0
    spilled: float = 0.0
    shortfall: float = 0.0  # demand that was not met


class Stepper:
    """Advances by implicit steps. Water has no inertia here, so there are no surges."""

    def __init__(self, network: Network, empty_mains: bool = False) -> None:
        self.network, self.empty_mains = network, empty_mains
        self._voids = _drained_volumes(network) if empty_mains else {}
        self.solver = Solver(network, surfaces=self._voids)
        self.volumes = {name: t.volume(t.initial_level) for name, t in network.tanks.items()}
        self.spills = dict.fromkeys(network.tanks, 0.0)  # m3/s
        self.ledger = Ledger()
        self._brims = {
            name: _BRIM * tank.area(tank.levels[-1])
            for name, tank in network.tanks.items()
            if not tank.spills
        }
        self._swell = [0.0] * len(self.solver.graph.heads)  # m3 per m of head
        for name in network.junctions:
            self._swell[self.solver.index[name]] = _LEAST_VOLUME * GRAVITY / _WAVE_SPEED**2
        for pipe in network.pipes.values():
            for end in (pipe.start, pipe.end):
                if end in network.junctions:
                    half = bore(pipe) * pipe.length / 2
                    self._swell[self.solver.index[end]] += half * GRAVITY / _WAVE_SPEED**2
        self._step, self._storage = 0.0, self._swell
        self._sources = [
            (self.solver.links[name], sign)
            for name, link in {**network.conduits, **network.pumps}.items()
            if (sign := (link.start in network.reservoirs) - (link.end in network.reservoirs))
        ]
        for name in self._voids:
            surface = self.solver.surfaces[name]
            surface.bias = -network.junctions[name].elevation
            surface.low = surface.high = 0.0
        self._stored_at_start = self._stored()

    def substitute(self, branches: Mapping[str, Branch]) -> None:
        """Give links, by name, other laws of head loss."""
        swaps = {self.solver.links[name]: branch for name, branch in branches.items()}
        self._sources = [(swaps.get(branch, branch), sign) for branch, sign in self._sources]
        for name, branch in branches.items():
            self.solver.substitute(name, branch)

    def resume(self, former: "Stepper") -> None:
        """Go on from the state of a network that has the same tanks, and take over its ledger."""
        new, old = self.solver, former.solver
        self.volumes, self.spills, self.ledger = former.volumes, former.spills, former.ledger
        self._voids = {name: former._voids.get(name, 0.0) for name in self._voids}
        for link in self.network.pipes.values():  # a new junction begins at its neighbour's head
            if link.end in new.index and link.end not in old.index:
                known = link.start in old.index or link.start in old.network.reservoirs
                new.graph.heads[new.index[link.end]] = (old if known else new).head(link.start)
        for name in new.index.keys() & old.index.keys():
            new.graph.heads[new.index[name]] = old.head(name)
        for name, pump in new.pumps.items():
            pump.set_speed(old.pumps[name].speed)
        for ours, theirs in (new.links, old.links), (new.demands, old.demands):
            for name in ours.keys() & theirs.keys():
                ours[name].flow = theirs[name].flow
        self._stored_at_start = self._stored() - (former._stored() - former._stored_at_start)

    def settle(self, speeds: Mapping[str, float]) -> None:
        """Jump to the steady state at these speeds, and open the ledger there."""
        for name, volume in self.volumes.items():
            self.solver.set_volume(name, volume)
        full = {name: 0.0 for name, room in self._room(1.0).items() if room < 1e-6}
        self.solver.solve_filling(speeds, full)
        self.ledger = Ledger()
        self._stored_at_start = self._stored()

    def advance(self, speeds: Mapping[str, float], step: float) -> None:
        """Run for `step` seconds with the demands that the solver was last given."""
        solver, ledger = self.solver, self.ledger
        if step != self._step:
            self._step, self._storage = step, [swell / step for swell in self._swell]
        for name, volume in self.volumes.items():
            solver.set_volume(name, volume, step)
        for name, void in self._voids.items():
            solver.surfaces[name].high = void / step if void > 1e-9 else 0.0
        slack = {name: brim / step for name, brim in self._brims.items()}
        solver.solve_filling(speeds, self._room(step), self._storage, slack)
        for name, tank in self.network.tanks.items():
            volume = self.volumes[name] + solver.surfaces[name].flow * step
            spill = max(volume - tank.volumes[-1], 0.0)
            if not tank.spills and spill < 2 * self._brims[name]:
                spill = 0.0
            self.volumes[name], self.spills[name] = volume - spill, spill / step
            ledger.spilled += spill
        for name in self._voids:
            if solver.surfaces[name].high:
                self._voids[name] -= solver.surfaces[name].flow * step
        for branch, sign in self._sources:
            ledger.supplied += sign * branch.flow * step
        for demand in solver.demands.values():
            ledger.delivered += demand.flow * step
            ledger.shortfall += max(demand.high - demand.flow, 0.0) * step
        for emitter in solver.emitters.values():
            ledger.delivered += emitter.flow * step
        ledger.inflow += sum(solver.graph.injections) * step

    def _room(self, step: float) -> dict[str, float]:
        """The flow that would fill each tank that does not spill."""
        tanks = self.network.tanks
        return {name: (tanks[name].volumes[-1] - self.volumes[name]) / step for name in self._brims}

    def _stored(self) -> float:
        heads = self.solver.graph.heads
        in_pipes = sum(swell * head for swell, head in zip(self._swell, heads, strict=True))
        return sum(self.volumes.values()) + in_pipes - sum(self._voids.values())

    def imbalance(self) -> float:
        """Water (m3) that the ledger cannot account for."""
        ledger = self.ledger
        gone = ledger.delivered + ledger.spilled + self._stored() - self._stored_at_start
        return ledger.supplied + ledger.inflow - gone


def _drained_volumes(network: Network) -> dict[str, float]:
    """The volume of each main that pumps feed, put at its higher junction."""
    fed = {node for link in network.pumps.values() for node in network.zone(link.end)}
    voids: dict[str, float] = {}
    for pipe in network.pipes.values():
        if ends := [n for n in (pipe.start, pipe.end) if n in fed and n in network.junctions]:
            top = max(ends, key=lambda name: network.junctions[name].elevation)
            voids[top] = voids.get(top, 0.0) + bore(pipe) * pipe.length
    return voids
