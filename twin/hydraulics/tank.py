"""Open tanks of any shape."""

from bisect import bisect_right
from dataclasses import dataclass

from twin.hydraulics.profile import NO_FLOW, Profile


@dataclass(frozen=True)
class Tank:
    """A tank, wet well or tunnel. Levels count from `elevation`.

    Its shape is a table of volume against level, straight between rows. Levels rise, and volumes
    never fall. It is empty at the first row and spills at the last, unless its inlets
    close there.
    """

    elevation: float
    levels: tuple[float, ...]
    volumes: tuple[float, ...]
    initial_level: float
    min_level: float  # the range that control must keep to
    max_level: float
    inflow: Profile = NO_FLOW
    demand: Profile = NO_FLOW
    spills: bool = True

    def volume(self, level: float) -> float:
        return _between(self.levels, self.volumes, level)

    def level(self, volume: float) -> float:
        """The level of a volume; the highest one, where the table is flat."""
        return _between(self.volumes, self.levels, volume)

    def area(self, level: float) -> float:
        """Surface area (m2) at a level. Where the table is flat, a hundredth of the mean."""
        levels, volumes = self.levels, self.volumes
        row = min(max(bisect_right(levels, level), 1), len(levels) - 1)
        mean = (volumes[-1] - volumes[0]) / (levels[-1] - levels[0])
        return (volumes[row] - volumes[row - 1]) / (levels[row] - levels[row - 1]) or mean / 100


def _between(xs: tuple[float, ...], ys: tuple[float, ...], x: float) -> float:
    index = bisect_right(xs, max(x, xs[0]))
    if index == len(xs):
        return ys[-1]
    share = max(x - xs[index - 1], 0.0) / (xs[index] - xs[index - 1])
    return ys[index - 1] + share * (ys[index] - ys[index - 1])
