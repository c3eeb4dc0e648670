"""Which groups have storage to plan with, and which tanks belong together."""

import math
from collections import Counter
from collections.abc import Collection
from typing import NamedTuple

from controller.station.default_alarms import is_measured
from controller.station.model import Station
from twin.hydraulics.network import Network

MAX_TANKS = 4
MAX_VISITS = 4  # levels that are to be passed in a day
MAX_SETS = 1024  # of unlike pumps that could run together


class Zone(NamedTuple):
    """Pipework that pumps and reservoirs bound. Its tanks share one load."""

    name: str  # that of its first tank
    tanks: tuple[str, ...]
    nodes: frozenset[str]
    side: int  # 1 if its load is a demand, and -1 if it is an inflow
    held: bool  # by a planned group
    ends: frozenset[int]  # that the plan keeps its tanks from: -1 for empty, and 1 for full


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


def zones(station: Station, groups: Collection[str], gauged: bool = False) -> list[Zone]:
    """Those with a tank that the groups hold, fill or draw on; if `gauged`, with a level signal.

    That a source is full, or that a tank which only receives is empty, is none of their business.
    """
    network, found = station.network, list[Zone]()
    held = [held_tank(station, name) for name in groups]
    links = [network.pumps[m] for name in groups for m in station.groups[name].machines]
    moved = [seed for link in links for seed in ((link.end, 1), (link.start, -1))]

    def unseen(tank: str) -> bool:
        return not is_measured(station, f"{tank}.level")

    for node, side in (*held, *moved):
        if node in network.reservoirs or any(node in zone.nodes for zone in found):
            continue
        nodes, is_held = _joined(network, node), (node, side) in held
        tanks = [name for name in network.tanks if name in nodes]
        tanks.sort(key=lambda name: (not (is_held and name == node), unseen(name)))
        # What a reservoir gives or takes by gravity follows the level, and no forecast.
        piped = ({link.start, link.end} for link in network.conduits.values())
        floating = any(pair & nodes and pair & network.reservoirs.keys() for pair in piped)
        if tanks and (is_held or not (floating or (gauged and unseen(tanks[0])))):
            ends = {-1, 1} if is_held else {way for end, way in moved if end in nodes}
            found.append(Zone(tanks[0], tuple(tanks), nodes, side, is_held, frozenset(ends)))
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
