"""What the planner tells the cycle."""

from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

Values = tuple[float, ...]


class Band(NamedTuple):
    """A forecast, and the range that holds it four times in five."""

    mean: Values
    low: Values
    high: Values


@dataclass(frozen=True, kw_only=True)
class Plan:
    """Each series has a value for each step, and each level one for each edge."""

    edges: Values  # UTC s
    speeds: Mapping[str, Values]  # by machine; 0 while it stands
    kinds: Mapping[str, int]  # machines of one kind can take each other's place
    flows: Mapping[str, Values]  # by group
    levels: Mapping[str, Values]  # by tank
    ranges: Mapping[str, tuple[float, float]]  # the levels that it aims to stay between
    loads: Mapping[str, Band]  # by zone
    powers: Values
    prices: Values  # per J
    guessed: tuple[bool, ...]  # whether a fallback stands in for the price
    demand_cost: float = 0.0  # its share of the charge on a higher peak
    misses: tuple[str, ...] = ()  # aims that it cannot quite meet
    obstacle: str = ""  # the limit that it breaks, and for which it must not be followed

    def step_at(self, utc: float) -> int:
        return min(max(bisect_right(self.edges, utc), 1), len(self.edges) - 1) - 1

    def level_at(self, tank: str, utc: float) -> float:
        step, levels = self.step_at(utc), self.levels[tank]
        share = (utc - self.edges[step]) / (self.edges[step + 1] - self.edges[step])
        return levels[step] + min(max(share, 0.0), 1.0) * (levels[step + 1] - levels[step])

    @property
    def energies(self) -> Values:
        return tuple(
            power * (self.edges[step + 1] - self.edges[step])
            for step, power in enumerate(self.powers)
        )

    @property
    def cost(self) -> float:
        pairs = zip(self.energies, self.prices, strict=True)
        return sum(energy * price for energy, price in pairs) + self.demand_cost


class Failure(NamedTuple):
    why: str  # as words to follow a colon


Answer = Plan | Failure
