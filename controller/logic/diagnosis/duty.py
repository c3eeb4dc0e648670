"""How much each machine has worked of late, and what a share of that costs in a year."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from controller.logic.prediction import USABLE, drawn
from controller.logic.state import State
from controller.signals import Image
from controller.station.display import display_unit, duration, number
from controller.station.model import Station
from controller.station.tariff import Tariff

YEAR = 365.25 * 86_400.0
NOT_PRICED = "Cost: not priced."
_MEMORY = 7 * 86_400.0  # s
_LEAST = 1800.0  # s of watching, under which no year is made of it


@dataclass(slots=True)
class Work:
    """Means over time, standing included."""

    seen: float = 0.0  # s, up to the memory
    running: float = 0.0  # a share
    power: float = 0.0
    flow: float = 0.0


class Duty:
    def __init__(self, station: Station) -> None:
        self._station = station
        self.work = {name: Work() for name in station.network.pumps}
        self._tariff, self._utc = station.tariff, math.nan
        self._priced: tuple[Tariff | None, float, float] = None, 0.0, 0.0  # by what, when, and how

    def add(self, state: State, image: Image, elapsed: float) -> None:
        if price := image.get("service.price"):
            self._tariff, self._utc = state.tariff, price.time
        for name, work in self.work.items():
            machine = state.machines[name]
            flow = power = 0.0
            if not machine.seen:
                continue
            if machine.speed:
                usual = machine.pump.curves.best_flow * machine.speed
                flow = usable(image, f"{name}.flow", usual)
                if (power := usable(image, f"{name}.power", -1.0)) < 0:
                    power = drawn(machine.pump, flow, machine.speed, self._station.network.fluid)
            work.seen = min(work.seen + elapsed, _MEMORY)
            weight = elapsed / work.seen
            work.running += (machine.on - work.running) * weight
            work.power += (power - work.power) * weight
            work.flow += (flow - work.flow) * weight

    def power(self, pumps: Iterable[str]) -> float:
        return sum(self.work[name].power for name in pumps)

    def lifting(self, pumps: Iterable[str], flow: float) -> float:
        """The mean power that it takes these pumps to give a mean flow."""
        works = [self.work[name] for name in pumps]
        given = sum(work.flow for work in works)
        return sum(work.power for work in works) * min(flow / given, 1.0) if given > 0 else 0.0

    def cost(self, power: float, water: float = 0.0, besides: str = "") -> str:
        """A sentence on a mean power (W) that is wasted, and a mean flow that is lost."""
        station, seen = self._station, max(work.seen for work in self.work.values())
        if seen < _LEAST:
            return "Cost: not priced, since too little of the duty has been seen."
        energy = max(power, 0.0) * YEAR
        amount = _shown(station, "energy", energy)
        if tariff := self._tariff:
            money = (
                f"{number(_rough(energy * self._mean_price(tariff)))} {tariff.currency}".rstrip()
            )
            amount = f"{money} ({amount})"
        if water > 0:
            amount += f" and {_shown(station, 'volume', water * YEAR)} of water"
        return f"Cost: about {amount} a year, at the duty of the last {duration(seen)}{besides}."

    def _mean_price(self, tariff: Tariff) -> float:
        """Of the last week."""
        if not tariff.varies or math.isnan(self._utc):
            return tariff.price
        hour = self._utc // 3600 * 3600
        if self._priced[0] is not tariff or self._priced[1] != hour:
            self._priced = tariff, hour, tariff.over([hour - _MEMORY, hour])[0].value
        return self._priced[2]


def usable(image: Image, signal: str, otherwise: float) -> float:
    sample = image.get(signal)
    known = sample and sample.quality in USABLE and math.isfinite(sample.value)
    return sample.value if sample and known else otherwise


def _shown(station: Station, quantity: str, value: float) -> str:
    unit, scale = display_unit(station, quantity)
    return f"{number(_rough(value / scale))} {unit}"


def _rough(value: float) -> float:
    """To two digits, which is all that a year made from a few days is good for."""
    return float(f"{value:.2g}")
