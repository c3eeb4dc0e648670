"""`plant`: the nodes and links, joined into a network."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import Discriminator, Tag

from controller.signals import BINDABLE, QUANTITIES
from controller.station.document import Place
from controller.station.entries import Context, Entry, Name, is_known, named
from controller.station.sections import links, nodes
from controller.station.sections.models import Model
from controller.station.sections.plant_epanet import EpanetPlantEntry, build_epanet_network
from controller.station.sections.profiles import Variations
from controller.station.suggest import closest, quoted, suggestion
from twin.hydraulics.network import Network, Reservoir


class PipeworkEntry(Entry):
    """The pipework. Names are unique across all its kinds."""

    reservoirs: dict[Name, nodes.ReservoirEntry] = named("Fixed water surfaces.", 100)
    tanks: dict[Name, nodes.TankEntry] = named("Tanks, wet wells and tunnels.", 100)
    junctions: dict[Name, nodes.JunctionEntry] = named("Points where links meet.", 500)
    pipes: dict[Name, links.PipeEntry] = named("Pipes.", 1000)
    valves: dict[Name, links.ValveEntry] = named("Throttles.", 200)
    pumps: dict[Name, links.PumpEntry] = named("Pumps.", 100)


def _form(keys: Any) -> str:
    named = isinstance(keys, dict) and any(closest(key, ["epanet"]) for key in keys)
    return "<epanet>" if named else "<pipework>"


PlantEntry = Annotated[
    Annotated[PipeworkEntry, Tag("<pipework>")] | Annotated[EpanetPlantEntry, Tag("<epanet>")],
    Discriminator(_form),
]
_LINKS = "pipes", "valves", "pumps"


@dataclass(frozen=True)
class Plant:
    """What other sections may refer to. Equipment that was refused has only its kind."""

    network: Network
    kinds: Mapping[str, str]  # by name: junction, pump and so on

    def names(self, kind: str) -> list[str]:
        return [name for name, its_kind in self.kinds.items() if its_kind == kind]

    def has_signal(
        self, signal: str, place: Place, allowed: Mapping[str, Collection[str]] = BINDABLE
    ) -> bool:
        """Whether a signal's equipment exists and has the quantity. If not, refuse the place."""
        name, _, quantity = signal.rpartition(".")
        if not name or (signal in self.kinds and name not in self.kinds):
            place.refuse(f'{quoted(signal)} is not a signal. Write one as "header.pressure".')
            return False
        if not is_known(name, self.kinds, "equipment", place, "plant"):
            return False
        kind = self.kinds[name]
        if quantity in (choices := allowed.get(kind, ())):
            return True
        advice = suggestion(quantity, choices, "Name other equipment.")
        if quantity in QUANTITIES and choices:
            advice = f"Use one of: {', '.join(choices)}."
        place.refuse(
            f"{quoted(quantity)} of the {kind} {quoted(name)} cannot be used here. {advice}"
        )
        return False


def build_plant(
    entry: PlantEntry,
    models: Mapping[str, Model],
    variations: Variations,
    place: Place,
    context: Context,
) -> Plant:
    if isinstance(entry, EpanetPlantEntry):
        network = build_epanet_network(entry, models, variations, place, context)
        _check_joints(network, place)
        context.document.stop_if_refused()
        return Plant(network, _kinds(network, place))
    kinds = _kinds(entry, place)
    _check_joints(entry, place)
    tanks = {
        name: nodes.build_tank(tank, variations, place / "tanks" / name, context)
        for name, tank in entry.tanks.items()
    }
    pumps = {
        name: links.build_modelled_pump(pump, models, place / "pumps" / name, context)
        for name, pump in entry.pumps.items()
    }
    network = Network(
        reservoirs={name: Reservoir(source.head) for name, source in entry.reservoirs.items()},
        tanks={name: tank for name, tank in tanks.items() if tank},
        junctions={
            name: nodes.build_junction(junction, variations, place / "junctions" / name, context)
            for name, junction in entry.junctions.items()
        },
        pipes={n: links.build_pipe(p, place / "pipes" / n) for n, p in entry.pipes.items()},
        valves={n: links.build_valve(v, place / "valves" / n) for n, v in entry.valves.items()},
        pumps={name: pump for name, pump in pumps.items() if pump},
        fluid=context.fluid,
    )
    return Plant(network, kinds)


def _kinds(entry: PipeworkEntry | Network, place: Place) -> dict[str, str]:
    kinds: dict[str, str] = {}
    for section in PipeworkEntry.model_fields:
        for name in getattr(entry, section):
            if name in kinds:
                line = (place / f"{kinds[name]}s" / name).line
                (place / section / name).refuse(
                    f"the {kinds[name]} on line {line} has this name too. Rename one."
                )
            kinds.setdefault(name, section.removesuffix("s"))
    return kinds


def _check_joints(entry: PipeworkEntry | Network, place: Place) -> None:
    """Every link joins two nodes, and every junction has a way to a water surface."""
    surfaces = [*entry.reservoirs, *entry.tanks]
    neighbours: dict[str, list[str]] = {name: [] for name in [*surfaces, *entry.junctions]}
    sound = True
    joints = [(s, name, link) for s in _LINKS for name, link in getattr(entry, s).items()]
    for section, name, link in joints:
        ends = [
            is_known(node, neighbours, "node", place / section / name / side, "junctions")
            for side, node in (("from", link.start), ("to", link.end))
        ]
        if all(ends) and link.start != link.end:
            neighbours[link.start].append(link.end)
            neighbours[link.end].append(link.start)
            continue
        sound = False
        if all(ends):
            (place / section / name / "to").refuse("both ends are one node. Name another.")
    if not surfaces:
        place.refuse("no water surface sets the pressures. Add a reservoir or a tank.")
    if not surfaces or not sound:
        return
    reached, frontier = set(surfaces), surfaces
    while frontier:
        new = set(neighbours[frontier.pop()]) - reached
        reached |= new
        frontier += new
    for name in entry.junctions:
        if name not in reached:
            what = "no reservoir or tank" if neighbours[name] else "nothing"
            (place / "junctions" / name).refuse(
                f"this junction is connected to {what}. Add a pipe to it, or remove it."
            )
