"""What a period of pumping adds up to, whether it was simulated or recorded."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from controller.station.model import Station, Tariff
from controller.station.tariff import ASSUMED_TARIFF
from twin.hydraulics.network import Network

KWH = 3.6e6  # J


def tariff_of(station: Station) -> Tariff:
    return station.tariff or ASSUMED_TARIFF


def pumped(network: Network, volumes: Mapping[str, float], pumps: Iterable[str]) -> float:
    """What these pumps moved. Water that passed several in series counts once."""
    return math.fsum(volumes[name] for stage in network.stages(list(pumps))[:1] for name in stage)


@dataclass(frozen=True, kw_only=True, eq=False)
class Operation:
    energies: Mapping[str, float]  # J, by pump
    volumes: Mapping[str, float]  # m3, by pump
    volume: float  # as `pumped`
    energy_cost: float
    demand_cost: float
    peak: float  # W, as a demand meter averages it
    starts: int
    end_volumes: Mapping[str, float]  # by tank
    held: Mapping[str, float]  # the means of held signals, as far as they are known
    spill: float = 0.0
    shortfall: float = 0.0
    broken: frozenset[tuple[str, str]] = frozenset()  # violations: each kind, with its equipment

    @property
    def energy(self) -> float:
        return math.fsum(self.energies.values())

    @property
    def cost(self) -> float:
        return self.energy_cost + self.demand_cost
