"""`plant` with the key `epanet`: a model's equipment, amended and added to by name."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeVar

from pydantic import create_model

from controller.station.document import Place
from controller.station.entries import Context, Entry, Flag, Frequency, Name, Text, key, named
from controller.station.inp.conduits import shut
from controller.station.inp.network import Imported, read_network
from controller.station.sections import links, nodes
from controller.station.sections.models import Model
from controller.station.sections.profiles import Variations
from controller.station.sections.sources import locate
from controller.station.suggest import quoted, suggestion
from twin.hydraulics.automation import Automation, Reopening, Rule, State
from twin.hydraulics.network import Network, Pipe, PumpLink, Reservoir
from twin.machines.electric import Drive

E = TypeVar("E", bound=Entry)

_RAMP = 0.1  # relative speed per second


def _loosened(entry: type[E], **more: Any) -> type[E]:
    """The same keys with none required, since the model has what is left out."""
    keys = {name: spec for name, spec in entry.model_fields.items() if spec.is_required()}
    loose: dict[str, Any] = {
        name: (spec.rebuild_annotation() | None, key(spec.description or "", alias=spec.alias))
        for name, spec in keys.items()
    }
    name = entry.__name__.replace("Entry", "Amendment")
    return create_model(name, __base__=entry, __doc__=entry.__doc__, **loose, **more)


if TYPE_CHECKING:
    _Junction = nodes.JunctionEntry
    _Tank = nodes.TankEntry
    _Valve = links.ValveEntry
    _Pipe = links.PipeEntry
    _Pump = links.PumpEntry
else:
    _Junction, _Tank = _loosened(nodes.JunctionEntry), _loosened(nodes.TankEntry)
    _Valve = _loosened(links.ValveEntry)
    _Pipe = _loosened(links.PipeEntry, closed=(Flag | None, key("Whether it begins closed.")))
    _Pump = _loosened(
        links.PumpEntry,
        frequency=(Frequency | None, key("The supply frequency that the model's curve is for.")),
    )

_WHOLE: Mapping[str, type[Entry]] = {
    "reservoirs": nodes.ReservoirEntry,
    "tanks": nodes.TankEntry,
    "junctions": nodes.JunctionEntry,
    "pipes": links.PipeEntry,
    "valves": links.ValveEntry,
    "pumps": links.PumpEntry,
}


class EpanetPlantEntry(Entry):
    """The pipework of an EPANET model. An entry amends what has its name there, or is added."""

    epanet: Text = key("An .inp file, by an absolute path or from the station file's folder.", ...)
    ignore_controls: list[Name] = key(
        "Links that the model's controls, rules and speed patterns are to leave alone.",
        [],
        max_length=1000,
    )
    reservoirs: dict[Name, nodes.ReservoirEntry] = named("Fixed water surfaces.", 100)
    tanks: dict[Name, _Tank] = named("Tanks, wet wells and tunnels.", 100)
    junctions: dict[Name, _Junction] = named("Points where links meet.", 500)
    pipes: dict[Name, _Pipe] = named("Pipes.", 1000)
    valves: dict[Name, _Valve] = named("Throttles.", 200)
    pumps: dict[Name, _Pump] = named("Pumps.", 100)


def build_epanet_network(
    entry: EpanetPlantEntry,
    models: Mapping[str, Model],
    variations: Variations,
    place: Place,
    context: Context,
) -> Network:
    """Stops the document at any problem, since what follows would only echo it."""
    model = None
    with (place / "epanet").catching():
        model = read_network(locate(entry.epanet, context), context.fluid, context.zone)
    if model is None:
        context.document.stop()
    _vote_for_units(model, context)
    _check_names(entry, model, place)
    _check_unmodelled(entry, model, place)
    context.document.stop_if_refused()

    former = model.network
    automation = _without(model.automation, {*entry.ignore_controls, *entry.valves})
    junctions = {
        name: nodes.build_junction(
            e, variations, place / "junctions" / name, context, former.junctions.get(name)
        )
        for name, e in entry.junctions.items()
    }
    tanks = {
        name: nodes.build_tank(
            e, variations, place / "tanks" / name, context, former.tanks.get(name)
        )
        for name, e in entry.tanks.items()
    }
    pipes = {**former.pipes} | {
        name: _pipe(e, former.pipes.get(name), place / "pipes" / name)
        for name, e in entry.pipes.items()
    }
    valves = {
        name: links.build_valve(_filled(e, former.valves.get(name)), place / "valves" / name)
        for name, e in entry.valves.items()
    }
    pumps = {name: _driven(link, name, automation) for name, link in former.pumps.items()}
    amended = {
        name: _pump(e, pumps.get(name), models, place / "pumps" / name, context)
        for name, e in entry.pumps.items()
    }
    context.document.stop_if_refused()
    stated = {name: e.given("closed") for name, e in entry.pipes.items()}
    closed = [n for n in pipes if stated.get(n, {}).get("closed", n in model.closed)]
    heads = {name: head for name, head in automation.heads.items() if name not in entry.reservoirs}
    rules = tuple(_with_pipes(rule, pipes) for rule in automation.rules)
    return replace(
        former,
        reservoirs={**former.reservoirs}
        | {n: Reservoir(e.head) for n, e in entry.reservoirs.items()},
        tanks={**former.tanks} | {name: tank for name, tank in tanks.items() if tank},
        junctions={**former.junctions} | junctions,
        pipes={name: pipes[name] for name in pipes if name not in closed},
        valves={**former.valves} | valves | {name: shut(pipes[name]) for name in closed},
        pumps=pumps | {name: pump for name, pump in amended.items() if pump},
        automation=replace(automation, rules=rules, heads=heads),
    )


def _vote_for_units(model: Imported, context: Context) -> None:
    """Screens show the model's units, unless the station file uses others."""
    flow = "gpm" if model.us_units else "L/s" if model.flow_unit == 1e-3 else "m3/h"
    head, pressure = ("ft", "psi") if model.us_units else ("m", "bar")
    for quantity, unit in ("flow", flow), ("head", head), ("pressure", pressure):
        context.units[quantity][unit] += 1


def _check_names(entry: EpanetPlantEntry, model: Imported, place: Place) -> None:
    """A name that the model lacks is new equipment, which needs all its keys."""
    network = model.network
    taken = {name: section for section in _WHOLE for name in getattr(network, section)}
    for section, whole in _WHOLE.items():
        known, kind = getattr(network, section), section.removesuffix("s")
        for name, given in getattr(entry, section).items():
            here = place / section / name
            missing = [
                f"`{spec.alias or field}`"
                for field, spec in whole.model_fields.items()
                if spec.is_required() and field not in given.model_fields_set
            ]
            if name in known:
                continue
            if model.renamed.get(name) in known:
                here.refuse(
                    f"a node has this id too, so the {kind} is {quoted(model.renamed[name])}."
                )
            elif name in taken:
                here.refuse(
                    f"this name is taken, under `{taken[name]}`. Put it there, or rename it."
                )
            elif missing:
                here.refuse(
                    f"the model has no {kind} of this name, and a new one needs "
                    f"{', '.join(missing)}. {suggestion(name, known, 'Add what is missing.')}"
                )
            taken.setdefault(name, section)
    switched = _switched(model)
    for index, name in enumerate(entry.ignore_controls):
        if name not in switched:
            advice = suggestion(model.renamed.get(name, name), switched, "Remove it.")
            (place / "ignore_controls" / index).refuse(
                f"nothing in the model controls a link named {quoted(name)}. {advice}"
            )


def _switched(model: Imported) -> list[str]:
    names = [name for rule in model.automation.rules for name in (*rule.then, *rule.otherwise)]
    names += [name for unread in model.unread for name in unread.links]
    return list(dict.fromkeys([*names, *model.automation.timetables]))


def _check_unmodelled(entry: EpanetPlantEntry, model: Imported, place: Place) -> None:
    for name, what in model.unmodelled.items():
        if name not in entry.valves:
            (place / "epanet").refuse(
                f"{what} is not modelled. Put a throttle in its place, with "
                f"`valves: {{{quoted(name)}: {{loss_coefficient: 5}}}}` and your own figure."
            )
    for unread in model.unread:
        if left := [n for n in unread.links if n not in (*entry.ignore_controls, *entry.valves)]:
            (place / "epanet").refuse(
                f"{unread.what}, which the simulated plant cannot follow. Rewrite it, or set it "
                f"aside with `ignore_controls: [{', '.join(map(quoted, left))}]`."
            )


def _filled(entry: E, former: Any) -> E:
    """With the required keys that the entry leaves to the model."""
    if former is None:
        return entry
    names = [n for n in ("start", "end", "length", "diameter") if n in type(entry).model_fields]
    return entry.model_copy(update={n: getattr(former, n) for n in names} | entry.given(*names))


def _pipe(entry: links.PipeEntry, former: Pipe | None, place: Place) -> Pipe:
    pipe = links.build_pipe(_filled(entry, former), place)
    if former is None:
        return pipe
    left = {"minor_loss", "check_valve"} - entry.model_fields_set
    if not entry.given("roughness", "hazen_williams"):
        left |= {"roughness", "hazen_williams"}
    return replace(pipe, **{name: getattr(former, name) for name in left})


def _pump(
    entry: links.PumpEntry,
    former: PumpLink | None,
    models: Mapping[str, Model],
    place: Place,
    context: Context,
) -> PumpLink | None:
    entry = _filled(entry, former)
    if former is None or entry.given("model"):
        entry.refuse_given(place, ["frequency"], "beside `model`, which has its own")
        link = links.build_modelled_pump(entry, models, place, context)
    else:
        stated = entry.given("frequency")
        sheet = links.Sheet(replace(former.pump, **stated), frequency_stated=bool(stated))
        link = links.build_pump(entry, sheet, place, context)
    if link and former and not link.pump.drive:
        return replace(link, pump=replace(link.pump, drive=former.pump.drive))
    return link


def _driven(link: PumpLink, name: str, automation: Automation) -> PumpLink:
    """A pump that the model runs at other speeds than 1 has a drive, which loses nothing."""
    speeds = {speed for speed in _speeds(name, automation) if speed > 0} | {1.0}
    if len(speeds) == 1:
        return link
    return replace(link, pump=replace(link.pump, drive=Drive(min(speeds), max(speeds), _RAMP, 1.0)))


def _speeds(pump: str, automation: Automation) -> Iterator[float]:
    yield automation.speeds[pump]
    if timetable := automation.timetables.get(pump):
        yield from timetable.values
    for rule in automation.rules:
        yield from (
            s for s in (rule.then.get(pump), rule.otherwise.get(pump)) if isinstance(s, float)
        )


def _without(automation: Automation, ignored: Collection[str]) -> Automation:
    def kept(by_link: Mapping[str, Any]) -> dict[str, Any]:
        return {name: value for name, value in by_link.items() if name not in ignored}

    rules = (Rule(r.groups, kept(r.then), kept(r.otherwise)) for r in automation.rules)
    return replace(
        automation,
        rules=tuple(rule for rule in rules if rule.then or rule.otherwise),
        timetables=kept(automation.timetables),
    )


def _with_pipes(rule: Rule, pipes: Mapping[str, Pipe]) -> Rule:
    """A rule that opens a pipe opens it as amended."""

    def amended(name: str, state: State | Reopening) -> State | Reopening:
        opens = name in pipes and isinstance(state, Pipe | Reopening)
        return pipes[name] if opens else state

    then, otherwise = (
        {name: amended(name, state) for name, state in states.items()}
        for states in (rule.then, rule.otherwise)
    )
    return Rule(rule.groups, then, otherwise)
