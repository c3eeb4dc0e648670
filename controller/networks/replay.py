"""A schedule run from the start in plain EPANET. What is reported of a plan comes from here."""

import ctypes
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from controller.networks.model import Model
from controller.networks.rewrite import opened_text, scheduled
from controller.networks.rules import Rules, days, end_level
from controller.networks.tariff import Tariff
from controller.station.inp.project import toolkit
from twin.planning.schedule.problem import Floats

_EVENTS = 2000
TOUCH = 2e-4  # m. EPANET takes a tank as full or empty within 0.0005 ft.


@dataclass(frozen=True, kw_only=True)
class Replay:
    speeds: Mapping[str, Sequence[float]]
    text: str  # the input file that was run
    energy_cost: float
    demand_cost: float
    energy: float  # kWh
    peak: float  # kW
    starts: Mapping[str, int]
    times: Sequence[int]  # of each hydraulic step, and the end
    levels: Mapping[str, Sequence[float]]  # m, at those times
    pressures: Mapping[str, float]  # m, the lowest at each node that has a limit
    breaches: Sequence[str]

    @property
    def cost(self) -> float:
        return self.energy_cost + self.demand_cost


class NodeValues:
    """Reads one value of every node at once, into the same array each time."""

    def __init__(self, project: Any, count: int) -> None:
        en = toolkit()
        self._project, self._get, self._buffer = project, en.getnodevalues, en.doubleArray(count)
        memory = (ctypes.c_double * count).from_address(int(self._buffer.cast()))
        self._array: Floats = np.ctypeslib.as_array(memory)

    def __call__(self, key: int) -> Floats:
        self._get(self._project, key, self._buffer)
        return self._array


def replay(
    text: str, model: Model, tariff: Tariff, rules: Rules, speeds: Mapping[str, Sequence[float]]
) -> Replay:
    text = scheduled(text, model, speeds)
    en, duration = toolkit(), model.times.duration
    times: list[int] = []
    levels: dict[str, list[float]] = {tank.name: [] for tank in model.tanks}
    cost = energy = peak = 0.0
    with opened_text(text) as project:
        en.setreport(project, "MESSAGES NO")
        watch = _Watch(project, model, rules)
        en.openH(project)
        en.initH(project, en.NOSAVE)
        time = 0
        while True:
            times.append(time)
            for tank in model.tanks:
                head = en.getnodevalue(project, tank.index, en.HEAD) * model.length
                levels[tank.name].append(head - tank.floor)
            if time >= duration or not watch.solve(time):
                break
            # A tank at a limit can make EPANET creep on a second at a time.
            if len(times) % _EVENTS == 0 and _tank_breaches(model, times, levels):
                break
            powers = [en.getlinkvalue(project, pump.index, en.ENERGY) for pump in model.pumps]
            if not (step := en.nextH(project)):
                break
            cost += float(np.dot(tariff.prices(time, time + step), powers)) * step / 3600
            energy, peak = energy + sum(powers) * step / 3600, max(peak, sum(powers))
            time += step
    starts = {name: _starts(row, days(model)) for name, row in speeds.items()}
    breaches = _tank_breaches(model, times, levels) + list(watch.breaches.values())
    if rules.max_starts is not None:
        breaches += [
            f"pump {name} starts {most} times in a day, and may start {rules.max_starts}"
            for name, daily in starts.items()
            if (most := max(daily.values(), default=0)) > rules.max_starts
        ]
    return Replay(
        speeds=speeds,
        text=text,
        energy_cost=cost,
        demand_cost=tariff.demand_charge * peak,
        energy=energy,
        peak=peak,
        starts={name: daily.total() for name, daily in starts.items()},
        times=times,
        levels=levels,
        pressures=watch.lowest,
        breaches=breaches,
    )


def elapsed(time: int) -> str:
    """
    >>> elapsed(26 * 3600 + 330)
    '26:05'
    """
    return f"{time // 3600}:{time // 60 % 60:02}"


class _Watch:
    """Solves the network, and notes the first time at which each limit is broken."""

    def __init__(self, project: Any, model: Model, rules: Rules) -> None:
        self._project, self._model, self._rules = project, model, rules
        self._values = NodeValues(project, len(model.nodes))
        self._ground = self._values(toolkit().ELEVATION).copy()
        self._places = {name: model.nodes.index(name) for name in rules.pressures}
        self.lowest = dict.fromkeys(rules.pressures, np.inf)
        self.breaches: dict[object, str] = {}

    def solve(self, time: int) -> bool:
        en, project, model = toolkit(), self._project, self._model

        def note(key: object, what: str) -> None:
            self.breaches.setdefault(key, f"{what} at {elapsed(time)}")

        try:
            en.runH(project)
        except Exception:  # the toolkit raises nothing narrower
            note("solved", "EPANET cannot solve the network")
            return False
        if en.getstatistic(project, en.RELATIVEERROR) > en.getoption(project, en.ACCURACY):
            note("balanced", "EPANET does not balance the network")
        pressures = (self._values(en.HEAD) - self._ground) * model.length
        for name, least in self._rules.pressures.items():
            pressure = float(pressures[self._places[name]])
            self.lowest[name] = min(self.lowest[name], pressure)
            if pressure < least:
                note(("node", name), f"the pressure at node {name} is below {least:.4g} m")
        junctions = len(model.nodes) - en.getcount(project, en.TANKCOUNT)
        served = np.where(self._values(en.FULLDEMAND) > 0, pressures, 0)[:junctions]
        if served.min() < 0:
            name = model.nodes[served.argmin()]
            note("negative", f"the pressure is negative at node {name}, which has a demand,")
        for pump in model.pumps:
            if en.getlinkvalue(project, pump.index, en.PUMP_STATE) == en.PUMP_XHEAD:
                note(("pump", pump.name), f"pump {pump.name} cannot deliver the head")
        return True


def _starts(speeds: Sequence[float], day_of: Sequence[int]) -> Counter[int]:
    """By day. The step before the first is the last."""
    return Counter(day for i, day in enumerate(day_of) if speeds[i] and not speeds[i - 1])


def _tank_breaches(
    model: Model, times: Sequence[int], levels: Mapping[str, Sequence[float]]
) -> list[str]:
    touches, ends = [], []
    for tank in model.tanks:
        row = levels[tank.name]
        for word, side, limit in (("runs empty", -1, tank.low), ("fills up", 1, tank.high)):
            later = zip(times[1:], row[1:], strict=True)
            if time := next((t for t, level in later if side * (limit - level) < TOUCH), 0):
                touches.append((time, f"tank {tank.name} {word} at {elapsed(time)}"))
        lack = end_level(tank) - row[-1]
        if lack > 1e-9 and times[-1] >= model.times.duration:
            ends.append(f"tank {tank.name} ends {lack:.3g} m below its start")
    return [text for _, text in sorted(touches)] + ends
