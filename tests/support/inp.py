"""A station on an EPANET file, beside EPANET's own run of that file."""

from collections import defaultdict
from dataclasses import dataclass, field

from epanet import toolkit as en

from controller.simulator.plant import Plant
from controller.station.inp.project import opened
from controller.station.load import load_station

MONDAY = 4 * 86_400.0  # the first of 1970, from which patterns of every length count
IDEAL = "simulation: {wear: 0 %, noise: 0 %, start_delay: 0 s}\n"


def station_on(inp, folder, plant="", more=IDEAL):
    """`plant` has further keys of that section, each after a comma."""
    path = folder / "station.yaml"
    path.write_text(f"plant: {{epanet: '{inp}'{plant}}}\n{more}", encoding="utf-8")
    return load_station(path)


@dataclass
class Run:
    """Values in SI by signal, at each mark; and the pumps' energy (J)."""

    values: dict = field(default_factory=lambda: defaultdict(list))
    energy: float = 0.0


def epanet_run(inp, marks, step):
    """EPANET converts the units itself. A link that shares a node's id has its kind before it."""
    run = Run()
    with opened(inp) as p:
        litres = [28.316847, 0.0630902, 43.812636, 52.616782, 14.27641]
        litres += [1, 1 / 60, 1 / 0.0864, 1 / 3.6, 1 / 86.4, 1000]
        flow, metre = litres[en.getflowunits(p)] / 1e3, 0.3048 if en.getflowunits(p) < 5 else 1
        nodes = {i: en.getnodeid(p, i) for i in range(1, en.getcount(p, en.NODECOUNT) + 1)}
        links, ids = {}, set(nodes.values())
        for i in range(1, en.getcount(p, en.LINKCOUNT) + 1):
            kind = ["pipe", "pipe", "pump", "valve"][min(en.getlinktype(p, i), 3)]
            links[i] = f"{kind}-" * (en.getlinkid(p, i) in ids) + en.getlinkid(p, i)
        pumps = [i for i in links if en.getlinktype(p, i) == en.PUMP]
        en.settimeparam(p, en.DURATION, int(marks[-1]))
        for parameter in en.REPORTSTEP, en.HYDSTEP, en.RULESTEP:
            en.settimeparam(p, parameter, step)
        en.setoption(p, en.ACCURACY, 1e-6)
        en.setoption(p, en.TRIALS, 200)
        en.openH(p)
        en.initH(p, en.NOSAVE)
        while True:
            if en.runH(p) in marks:
                for i, name in nodes.items():
                    run.values[f"{name}.head"].append(en.getnodevalue(p, i, en.HEAD) * metre)
                for i, name in links.items():
                    run.values[f"{name}.flow"].append(en.getlinkvalue(p, i, en.FLOW) * flow)
                for i in pumps:
                    run.values[f"{links[i]}.power"].append(en.getlinkvalue(p, i, en.ENERGY) * 1e3)
            power = sum(en.getlinkvalue(p, i, en.ENERGY) for i in pumps) * 1e3
            if not (lasted := en.nextH(p)):
                return run
            run.energy += power * lasted


def plant_run(station, signals, marks, step):
    """From the model's time zero. A flow at a mark is that of the step which begins there."""
    plant, run = Plant(station, MONDAY + station.network.automation.start), Run()
    tanks = {f"{name}.head" for name in station.network.tanks}
    for time in range(0, int(marks[-1]) + 1, step):
        seen = {s: plant.truth[s]() for s in signals if time == 0 or s in tanks}
        run.energy = sum(starter.energy for starter in plant.starters.values())
        plant.advance(step)
        if time in marks:
            for signal in signals:
                run.values[signal].append(seen[signal] if signal in seen else plant.truth[signal]())
    return run, plant


def worst(ours, theirs, signals):
    """The greatest difference among these signals, and where it is."""
    pairs = (
        (s, a, b) for s in signals for a, b in zip(ours.values[s], theirs.values[s], strict=True)
    )
    return max(((abs(a - b), s) for s, a, b in pairs), default=(0.0, ""))
