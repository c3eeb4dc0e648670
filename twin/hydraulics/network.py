"""A station's pipework: nodes, and the links between them. Names are unique across all kinds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from twin.fluid import WATER, Fluid
from twin.hydraulics.automation import Automation
from twin.hydraulics.links import Pipe, Regulator, Valve
from twin.hydraulics.profile import NO_FLOW, Profile
from twin.hydraulics.tank import Tank
from twin.machines.pump import Pump

__all__ = ["Junction", "Network", "Pipe", "PumpLink", "Regulator", "Reservoir", "Valve"]


@dataclass(frozen=True)
class Reservoir:
    head: float


@dataclass(frozen=True)
class Junction:
    """Below `service_head` (m over the junction), demand falls as the root of pressure.

    None is met below `least_head`. An emitter lets out `emitter` m3/s at a pressure of 1 m, and
    more with pressure to the power of `emitter_exponent`.
    """

    elevation: float
    demand: Profile = NO_FLOW
    service_head: float = 10.0
    least_head: float = 0.0
    emitter: float = 0.0
    emitter_exponent: float = 0.5


@dataclass(frozen=True)
class PumpLink:
    """A pump and its check valve. Nothing passes it while it stands still."""

    start: str
    end: str
    pump: Pump
    elevation: float | None = None  # of its inlet; see `Network.pump_elevation`


@dataclass(frozen=True)
class Network:
    reservoirs: Mapping[str, Reservoir] = field(default_factory=dict)
    tanks: Mapping[str, Tank] = field(default_factory=dict)
    junctions: Mapping[str, Junction] = field(default_factory=dict)
    pipes: Mapping[str, Pipe] = field(default_factory=dict)
    valves: Mapping[str, Valve] = field(default_factory=dict)
    pumps: Mapping[str, PumpLink] = field(default_factory=dict)
    fluid: Fluid = WATER
    automation: Automation | None = None

    @cached_property
    def conduits(self) -> Mapping[str, Pipe | Valve]:
        return {**self.pipes, **self.valves}

    @cached_property
    def _neighbours(self) -> dict[int, dict[str, list[str]]]:
        found: dict[int, dict[str, list[str]]] = {-1: {}, 0: {}, 1: {}}
        for way, neighbours in found.items():
            for link in self.conduits.values():
                if isinstance(link, Pipe) or link.opening > 0:
                    if way >= 0 or not link.check_valve:
                        neighbours.setdefault(link.start, []).append(link.end)
                    if way <= 0 or not link.check_valve:
                        neighbours.setdefault(link.end, []).append(link.start)
        return found

    def elevation(self, node: str) -> float:
        """Of a junction, a tank's floor, or a reservoir's surface."""
        found = self.junctions.get(node) or self.tanks.get(node)
        return found.elevation if found else self.reservoirs[node].head

    def pump_elevation(self, name: str) -> float:
        """As stated; else that of the junction or tank floor it draws from.

        A pump on a reservoir is taken to be flooded: level with the junction it feeds, but no
        higher than the water.
        """
        link = self.pumps[name]
        if link.elevation is not None:
            return link.elevation
        if source := self.junctions.get(link.start) or self.tanks.get(link.start):
            return source.elevation
        surface = self.reservoirs[link.start].head
        outlet = self.junctions.get(link.end)
        return min(surface, outlet.elevation) if outlet else surface

    def zone(self, node: str, way: int = 0) -> set[str]:
        """The nodes that pipes and open valves join to a node. Tanks and reservoirs end a zone.

        Check valves are passed only downstream if `way` is 1, and only upstream if it is -1.
        """
        neighbours = self._neighbours[way]
        found, frontier = {node}, [node]
        while frontier:
            if (here := frontier.pop()) in self.junctions:
                new = set(neighbours.get(here, ())) - found
                found |= new
                frontier += new
        return found

    def stages(self, pumps: Sequence[str]) -> list[list[str]]:
        """These pumps from upstream to downstream. Pumps in parallel share a stage."""
        links = {name: self.pumps[name] for name in pumps}
        fed = {name: self.zone(links[name].end, 1) & self.junctions.keys() for name in pumps}
        stages, left = [], list(pumps)
        while left:
            first = [n for n in left if not any(links[n].start in fed[o] for o in left)] or left
            stages.append(first)
            left = [name for name in left if name not in first]
        return stages
