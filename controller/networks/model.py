"""What the planner needs to know of an EPANET model. Indices are EPANET's, and count from 1."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from controller.errors import InputError
from controller.station.inp.project import toolkit

DAY = 86_400
MOST_DAYS = 14
MOST_STEPS = 336
MOST_PUMPS = 100
MOST_LINKS = 20_000

_MOST_SPEEDS = 3
_FOOT, _GALLON = 0.3048, 3.785411784e-3
_US_FLOWS = {
    "CFS": _FOOT**3,
    "GPM": _GALLON / 60,
    "MGD": 1e6 * _GALLON / DAY,
    "IMGD": 4546.09 / DAY,
    "AFD": 43_560 * _FOOT**3 / DAY,
}
_SI_FLOWS = {
    "LPS": 1e-3,
    "LPM": 1e-3 / 60,
    "MLD": 1e3 / DAY,
    "CMH": 1 / 3600,
    "CMD": 1 / DAY,
    "CMS": 1.0,
}


@dataclass(frozen=True)
class Pump:
    name: str
    index: int
    speeds: tuple[float, ...]  # at which the file runs it, rising
    prices: tuple[float, ...]  # per kWh, in each period of a pattern that repeats
    likeness: object  # equal for pumps that can take each other's place


@dataclass(frozen=True)
class Tank:
    """Levels are in m above its floor."""

    name: str
    index: int
    floor: float
    low: float
    high: float
    start: float
    area: float  # m2, the mean between its limits


@dataclass(frozen=True)
class Times:
    """In s."""

    duration: int
    step: int  # between decisions: a whole number of pattern steps
    pattern_step: int
    pattern_start: int
    clock: int  # the time of day at the start
    stated: bool  # the file has a duration

    @property
    def edges(self) -> list[int]:
        return [*range(0, self.duration, self.step), self.duration]

    @property
    def steps(self) -> int:
        return -(-self.duration // self.step)

    def period(self, time: int) -> int:
        return (time + self.pattern_start) // self.pattern_step


@dataclass(frozen=True)
class Model:
    name: str
    pumps: tuple[Pump, ...]
    tanks: tuple[Tank, ...]
    nodes: tuple[str, ...]
    links: int
    times: Times
    length: float  # m in the file's unit of head
    flow: float  # m3/s in its unit of flow
    gravity: float  # the specific gravity
    demand_charge: float  # per kW
    lowest: float  # m, the lowest head of a source


def read_model(project: Any, name: str) -> Model:
    en = toolkit()
    units = {getattr(en, unit): size for unit, size in (_US_FLOWS | _SI_FLOWS).items()}
    us = en.getflowunits(project) in {getattr(en, unit) for unit in _US_FLOWS}
    length = _FOOT if us else 1.0
    links = range(1, en.getcount(project, en.LINKCOUNT) + 1)
    nodes = range(1, en.getcount(project, en.NODECOUNT) + 1)
    pumps = [link for link in links if en.getlinktype(project, link) == en.PUMP]
    if not pumps:
        raise InputError(f"{name}: there is no pump to schedule.")
    if len(pumps) > MOST_PUMPS or len(links) > MOST_LINKS:
        raise InputError(
            f"{name}: a plan can have {MOST_PUMPS} pumps and {MOST_LINKS:,} links, and this has "
            f"{len(pumps)} and {len(links):,}. Plan a skeleton of the model, or one zone."
        )
    sources = [node for node in nodes if en.getnodetype(project, node) != en.JUNCTION]
    # EPANET takes a tank with no diameter for a reservoir.
    tanks = [_tank(project, n, length) for n in sources if en.getnodetype(project, n) == en.TANK]
    for tank in tanks:
        if tank.high - tank.low < 0.01:
            raise InputError(
                f"{name}: tank {tank.name} has no room between its levels. Make it a reservoir."
            )
    settings = list(_settings(project))
    return Model(
        name=name,
        pumps=tuple(_pump(project, link, [s for k, s in settings if k == link]) for link in pumps),
        tanks=tuple(tanks),
        nodes=tuple(en.getnodeid(project, node) for node in nodes),
        links=len(links),
        times=_times(project, name),
        length=length,
        flow=units[en.getflowunits(project)],
        gravity=en.getoption(project, en.SP_GRAVITY),
        demand_charge=en.getoption(project, en.DEMANDCHARGE),
        lowest=length * min(en.getnodevalue(project, node, en.ELEVATION) for node in sources),
    )


def _times(project: Any, name: str) -> Times:
    en = toolkit()
    stated, step, start, clock = (
        en.gettimeparam(project, key)
        for key in (en.DURATION, en.PATTERNSTEP, en.PATTERNSTART, en.STARTTIME)
    )
    duration = stated or DAY
    if duration > MOST_DAYS * DAY:
        raise InputError(
            f"{name}: a plan can last {MOST_DAYS} days, and this model runs for "
            f"{duration / DAY:.1f}. Shorten the Duration under [TIMES]."
        )
    if start % step:
        raise InputError(
            f"{name}: the Pattern Start is not a whole number of pattern steps, so a pattern "
            "cannot switch pumps at even steps. Change one of them under [TIMES]."
        )
    fewest = math.ceil(duration / step / MOST_STEPS)
    even = (count * step for count in range(fewest, 4 * fewest) if DAY % (count * step) == 0)
    decision = next(even, fewest * step) if fewest > 1 else step
    return Times(duration, decision, step, start, clock, stated > 0)


def _tank(project: Any, node: int, length: float) -> Tank:
    en = toolkit()
    keys = en.ELEVATION, en.MINLEVEL, en.MAXLEVEL, en.TANKLEVEL, en.MINVOLUME, en.MAXVOLUME
    floor, low, high, start, least, most = (
        length * en.getnodevalue(project, node, k) for k in keys
    )
    area = (most - least) * length**2 / max(high - low, 1e-9)
    return Tank(en.getnodeid(project, node), node, floor, low, high, start, area)


def _pump(project: Any, link: int, settings: list[float]) -> Pump:
    """Its price is EPANET's: its own or else the global one, times a pattern chosen likewise."""
    en = toolkit()

    def value(key: int) -> float:
        return float(en.getlinkvalue(project, link, key))

    def curve(key: int) -> object:
        index = int(value(key))
        points = range(1, en.getcurvelen(project, index) + 1) if index else ()
        return tuple(tuple(en.getcurvevalue(project, index, point)) for point in points)

    price = value(en.PUMP_ECOST) or en.getoption(project, en.GLOBALPRICE)
    pattern = value(en.PUMP_EPAT) or en.getoption(project, en.GLOBALPATTERN)
    prices = tuple(price * factor for factor in _pattern(project, int(pattern)) or [1.0])
    used = _pattern(project, int(value(en.LINKPATTERN))) or [value(en.INITSETTING)]
    speeds = sorted({round(speed, 6) for speed in (*used, *settings) if speed > 0}) or [1.0]
    if len(speeds) > _MOST_SPEEDS:
        speeds = [speeds[0], speeds[len(speeds) // 2], speeds[-1]]
    ends = tuple(en.getlinknodes(project, link))
    curves = curve(en.PUMP_HCURVE), curve(en.PUMP_ECURVE), value(en.PUMP_POWER)
    watched = link if link in _watched(project) else 0
    likeness = ends, curves, tuple(speeds), prices, watched
    return Pump(en.getlinkid(project, link), link, tuple(speeds), prices, likeness)


def _pattern(project: Any, index: int) -> list[float]:
    en = toolkit()
    periods = range(1, en.getpatternlen(project, index) + 1) if index else ()
    return [en.getpatternvalue(project, index, period) for period in periods]


def _watched(project: Any) -> Iterator[int]:
    """The links that rules ask about."""
    en = toolkit()
    for rule in range(1, en.getcount(project, en.RULECOUNT) + 1):
        for number in range(1, en.getrule(project, rule)[0] + 1):
            _, kind, index, *_ = en.getpremise(project, rule, number)
            if kind == en.R_LINK:
                yield index


def _settings(project: Any) -> Iterator[tuple[int, float]]:
    """Each link that a control or a rule sets, and the setting. To open a pump sets it to 1."""
    en = toolkit()
    for control in range(1, en.getcount(project, en.CONTROLCOUNT) + 1):
        _, link, setting, *_ = en.getcontrol(project, control)
        yield link, 1.0 if setting >= en.SET_OPEN else setting
    for rule in range(1, en.getcount(project, en.RULECOUNT) + 1):
        _, thens, elses, _ = en.getrule(project, rule)
        for count, get in ((thens, en.getthenaction), (elses, en.getelseaction)):
            for number in range(1, count + 1):
                link, status, setting = get(project, rule, number)
                yield link, 1.0 if status == en.R_IS_OPEN else setting
