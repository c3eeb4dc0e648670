"""An EPANET model as a network of the twin."""

from dataclasses import dataclass, replace
from datetime import tzinfo
from pathlib import Path

import numpy as np

from controller.errors import InputError
from controller.station.inp.conduits import open_valve, read_pipe, set_valve, shut
from controller.station.inp.controls import Unread, read_controls
from controller.station.inp.project import opened
from controller.station.inp.pumps import read_pump
from controller.station.inp.source import FOOT, Source
from controller.station.suggest import quoted
from twin.fluid import Fluid
from twin.hydraulics.automation import Automation, State
from twin.hydraulics.network import Junction, Network, Pipe, PumpLink, Reservoir, Valve
from twin.hydraulics.profile import NO_FLOW, Pattern, Profile
from twin.hydraulics.tank import Tank

MAX_NODES = 1500
MAX_LINKS = 2000
_VISCOSITY = 1.1e-5 * FOOT**2  # m2/s, which EPANET's is a multiple of
_ANY_PRESSURE = 0.1  # m, at which a demand-driven model's demands are met in full
_WATERY = 0.97, 1.05  # specific gravity


@dataclass(frozen=True)
class Imported:
    network: Network  # in which every pipe is open
    automation: Automation
    closed: frozenset[str]  # the pipes that begin so
    unmodelled: dict[str, str]  # by link: its place and what it is. The network has a stand-in.
    unread: list[Unread]
    renamed: dict[str, str]  # the names of links by their ids, where the two differ
    us_units: bool
    flow_unit: float  # m3/s


def read_network(path: Path, fluid: Fluid, zone: tzinfo) -> Imported:
    """Raises InputError for what no station file could mend."""
    with opened(path) as project:
        source = Source(project, path, zone)
        _check_options(source)
        viscosity = source.option(source.en.SP_VISCOS) * _VISCOSITY
        return _Reader(source, replace(fluid, kinematic_viscosity=viscosity)).read()


def _check_options(source: Source) -> None:
    en, place = source.en, source.place_of(None)
    if len(source.nodes) > MAX_NODES or len(source.links) > MAX_LINKS:
        raise InputError(
            f"{place}: a station takes at most {MAX_NODES} nodes and {MAX_LINKS} links, and this "
            f"model has {len(source.nodes)} and {len(source.links)}. Skeletonise it, or cut out "
            "the station's own zone."
        )
    if not _WATERY[0] <= source.gravity <= _WATERY[1]:
        raise InputError(
            f"{place}: the specific gravity is {source.gravity:g}, and a station pumps water. "
            f"Give from {_WATERY[0]} to {_WATERY[1]}."
        )
    model, _, _, exponent = en.getdemandmodel(source.project)
    if model == en.PDA and exponent != 0.5:
        raise InputError(
            f"{place}: the pressure exponent is {exponent:g}, and the twin's demands fall as the "
            "root of pressure. Set it to 0.5."
        )


class _Reader:
    def __init__(self, source: Source, fluid: Fluid) -> None:
        self._source, self._fluid = source, fluid
        self._unmodelled: dict[str, str] = {}

    def read(self) -> Imported:
        source, en = self._source, self._source.en
        kinds = {i: en.getnodetype(source.project, i) for i in source.nodes}
        nodes = {
            kind: {name: i for i, name in source.nodes.items() if kinds[i] == kind}
            for kind in (en.JUNCTION, en.RESERVOIR, en.TANK)
        }
        links = {
            kind: {name: i for i, name in source.links.items() if source.link_kind(i) == kind}
            for kind in ("pipe", "valve", "pump")
        }
        heads = {name: self._heads(i) for name, i in nodes[en.RESERVOIR].items()}
        network = Network(
            reservoirs={n: Reservoir(float(np.mean(head.values))) for n, head in heads.items()},
            tanks={name: self._tank(i) for name, i in nodes[en.TANK].items()},
            junctions={name: self._junction(i) for name, i in nodes[en.JUNCTION].items()},
            pipes={name: self._pipe(i) for name, i in links["pipe"].items()},
            valves={name: self._valve(i) for name, i in links["valve"].items()},
            pumps={name: self._pump(i) for name, i in links["pump"].items()},
            fluid=self._fluid,
        )
        closed = {n for n, i in links["pipe"].items() if not source.link(i, en.INITSTATUS)}
        speeds = {
            name: source.link(i, en.INITSETTING) * bool(source.link(i, en.INITSTATUS))
            for name, i in links["pump"].items()
        }
        initial: dict[str, State] = {**network.conduits, **speeds}
        controls = read_controls(source, initial | {n: shut(network.pipes[n]) for n in closed})
        patterns = {name: int(source.link(i, en.LINKPATTERN)) for name, i in links["pump"].items()}
        automation = Automation(
            tuple(controls.rules),
            speeds,
            {name: source.pattern([(index, 1.0)]) for name, index in patterns.items() if index},
            {name: head for name, head in heads.items() if len({*head.values}) > 1},
            source.zone,
            source.clock,
            controls.period,
        )
        ids = {en.getlinkid(source.project, i): name for i, name in source.links.items()}
        return Imported(
            network,
            automation,
            frozenset(closed),
            self._unmodelled,
            controls.unread,
            {id_: name for id_, name in ids.items() if id_ != name},
            source.us,
            source.flow,
        )

    def _heads(self, index: int) -> Pattern:
        source, en = self._source, self._source.en
        head = source.node(index, en.ELEVATION) * source.length
        return source.pattern([(int(source.node(index, en.PATTERN)), head)])

    def _junction(self, index: int) -> Junction:
        source, en = self._source, self._source.en
        model, least, required, _ = en.getdemandmodel(source.project)
        pressure_driven, exponent = model == en.PDA, source.option(en.EMITEXPON)
        return Junction(
            source.node(index, en.ELEVATION) * source.length,
            self._demand(index),
            required * source.pressure if pressure_driven else _ANY_PRESSURE,
            least * source.pressure if pressure_driven else 0.0,
            source.node(index, en.EMITTER) * source.flow / source.emitter_pressure**exponent,
            exponent,
        )

    def _demand(self, index: int) -> Profile:
        """Its categories added up."""
        source, en, project = self._source, self._source.en, self._source.project
        usual, bases = int(source.option(en.DEMANDPATTERN)), dict[int, float]()
        for category in range(1, en.getnumdemands(project, index) + 1):
            pattern = en.getdemandpattern(project, index, category) or usual
            bases[pattern] = bases.get(pattern, 0.0) + en.getbasedemand(project, index, category)
        if not (bases := {pattern: base for pattern, base in bases.items() if base}):
            return NO_FLOW
        total = sum(bases.values()) or 1e-9 * max(bases.values())  # they may cancel out
        terms = [(pattern, base / total) for pattern, base in sorted(bases.items())]
        flow = total * source.flow * source.option(en.DEMANDMULT)
        return Profile(flow, source.pattern(terms) if any(bases) else None)

    def _tank(self, index: int) -> Tank:
        """It is empty at EPANET's minimum level."""
        source, en = self._source, self._source.en
        floor, level, low, high = (
            source.node(index, code) * source.length
            for code in (en.ELEVATION, en.TANKLEVEL, en.MINLEVEL, en.MAXLEVEL)
        )
        levels, cubic = [low, high], source.length**3
        volumes = [source.node(index, code) * cubic for code in (en.MINVOLUME, en.MAXVOLUME)]
        if curve := source.node(index, en.VOLCURVE):
            depths, contents = source.curve(curve, source.length, cubic)
            levels[1:1] = [depth for depth in depths if low + 1e-6 < depth < high - 1e-6]
            volumes = np.interp(levels, depths, contents).tolist()
        if high - low < 1e-6 or volumes[-1] <= volumes[0] or volumes != sorted(volumes):
            name = source.nodes[index]
            raise InputError(
                f"{source.place('[TANKS]', name)}: the volume of the tank {quoted(name)} does not "
                "rise from its minimum level to its maximum. Mend it, or make it a reservoir."
            )
        level, spills = min(max(level, low), high), bool(source.node(index, en.CANOVERFLOW))
        return Tank(floor, tuple(levels), tuple(volumes), level, low, high, spills=spills)

    def _pipe(self, index: int) -> Pipe:
        source, en = self._source, self._source.en
        if source.link(index, en.LEAK_AREA) or source.link(index, en.LEAK_EXPAN):
            id_ = en.getlinkid(source.project, index)
            raise InputError(
                f"{source.place('[LEAKAGE]', id_)}: leakage along a pipe, as of {quoted(id_)}, is "
                "not modelled. Remove [LEAKAGE], and put emitters at the junctions instead."
            )
        return read_pipe(source, index)

    def _valve(self, index: int) -> Valve:
        source, en = self._source, self._source.en
        status, wide_open = source.link(index, en.INITSTATUS), open_valve(source, index)
        kind = en.getlinktype(source.project, index)
        if status == en.CLOSED:
            return replace(wide_open, opening=0.0)
        if status == en.OPEN and kind != en.GPV:
            return wide_open
        if valve := set_valve(source, index, source.link(index, en.INITSETTING)):
            return valve
        what = {en.GPV: "a general-purpose valve", en.PBV: "a pressure-breaker valve"}
        self._unmodelled[source.links[index]] = (
            f"{source.place('[VALVES]', en.getlinkid(source.project, index))}: "
            f"{what.get(kind, 'a valve that holds the pressure of a tank or a reservoir')}"
        )
        return wide_open

    def _pump(self, index: int) -> PumpLink:
        source = self._source
        try:
            return PumpLink(*source.ends(index), read_pump(source, index, self._fluid))
        except (ArithmeticError, ValueError):
            id_ = source.en.getlinkid(source.project, index)
            raise InputError(
                f"{source.place('[PUMPS]', id_)}: no pump has the curve of {quoted(id_)}. Give "
                "heads above zero that fall as the flow rises."
            ) from None
