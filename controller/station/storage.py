"""Which groups have storage to plan with, and which tanks belong together."""

import math
from collections import Counter
from collections.abc import Collection
from typing import NamedTuple

from controller.station.model import Station
from twin.hydraulics.network import Network

MAX_TANKS = 4
MAX_SETS = 1024  # of unlike pumps that could run together


class Zone(NamedTuple):
    """Pipework that pumps and reservoirs bound. Its tanks share one load."""

    name: str  # that of its first tank
    tanks: tuple[str, ...]
    nodes: frozenset[str]
    side: int  # 1 if its load is a demand, and -1 if it is an inflow


def held_tank(station: Station, group: str) -> tuple[str, int]:
    """The tank that a group holds; and 1 if the group fills it, or -1 if it empties it."""
    network, name = station.network, station.groups[group].hold.rpartition(".")[0]
    links = [network.pumps[machine] for machine in station.groups[group].machines]
    drawn = any(name in network.zone(link.start, -1) for link in links)
    fed = any(name in network.zone(link.end, 1) for link in links)
    return name, -1 if drawn and not fed else 1


def why_no_plan(station: Station, name: str) -> str:
    group = station.groups[name]
    if not group.hold.endswith(".level"):
        return f"it holds {group.hold}, and not a level"
    return "its pumps are in series" * (len(station.network.stages(group.machines)) > 1)


def why_too_large(station: Station, groups: Collection[str]) -> str:
    if (count := sum(len(zone.tanks) for zone in zones(station, groups))) > MAX_TANKS:
        return f"these groups reach {count} tanks, and a plan takes at most {MAX_TANKS}"
    alike = Counter(
        (name, station.sheet.pumps[machine].pump)
        for name in groups
        for machine in station.groups[name].machines
    )
    if (sets := math.prod(count + 1 for count in alike.values())) > MAX_SETS:
        return f"their unlike pumps make {sets} sets, and a plan takes at most {MAX_SETS}"
    return ""


def zones(station: Station, groups: Collection[str]) -> list[Zone]:
    """Those with a tank that the groups hold, fill or draw on."""
    network, found = station.network, list[Zone]()
    seeds = [held_tank(station, name) for name in groups]
    for name in groups:
        for link in (network.pumps[machine] for machine in station.groups[name].machines):
            seeds += [(link.end, 1), (link.start, -1)]
    for node, side in seeds:
        if node not in network.reservoirs and not any(node in zone.nodes for zone in found):
            nodes = _joined(network, node)
            tanks = sorted((n for n in network.tanks if n in nodes), key=lambda n: n != node)
            if tanks:
                found.append(Zone(tanks[0], tuple(tanks), nodes, side))
    return found


def _joined(network: Network, node: str) -> frozenset[str]:
    neighbours: dict[str, set[str]] = {}
    for link in network.conduits.values():
        if link.start not in network.reservoirs and link.end not in network.reservoirs:
            neighbours.setdefault(link.start, set()).add(link.end)
            neighbours.setdefault(link.end, set()).add(link.start)
    found, frontier = {node}, [node]
    while frontier:
        new = neighbours.get(frontier.pop(), set()) - found
        found |= new
        frontier += new
    return frozenset(found)
