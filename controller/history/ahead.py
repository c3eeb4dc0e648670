"""The plan ahead, on a grid of quarter-hours, so that each plan overwrites the one before.

It is state and not history. Only the newest is ever sent, and by one thread, so no older plan can
come after it, as one from a backlog would. A writer cannot delete a point, so those that a plan
does not reach are marked as void. That also clears what an earlier run has left.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from controller.history.lines import plan_line, plan_status_line
from controller.history.records import QUARTER, stamp
from controller.supervision.outlet import Prospect

POINTS = 200  # of each signal: the longest horizon, and its way to a whole hour
_REPEAT = 60.0  # s between notes of an unchanged status, so that a silent station shows


class Ahead:
    """`offer` is for the cycle's thread, and `send` for the forwarder's."""

    def __init__(self, station: str) -> None:
        self._station = station
        self._offered: tuple[float, Prospect] | None = None  # replaced whole
        self._sent: tuple[float, Prospect] | None = None

    @property
    def waiting(self) -> bool:
        return self._offered is not self._sent

    def offer(self, utc: float, prospect: Prospect) -> None:
        last = self._offered
        if not (last and last[1] is prospect and 0 <= utc - last[0] < _REPEAT):
            self._offered = utc, prospect

    def send(self, deliver: Callable[[Iterable[str], int], None]) -> None:
        """`deliver` takes lines and a stamp. If it raises, whatever is newest goes next time."""
        if (offered := self._offered) is None or offered is self._sent:
            return
        at, prospect = stamp(offered[0]), offered[1]
        known = self._sent is not None and self._sent[1] is prospect
        steps = () if known else self._steps(prospect, at)
        deliver([*steps, plan_status_line(self._station, prospect, at)], at)
        self._sent = offered

    def _steps(self, prospect: Prospect, at: int) -> Iterator[str]:
        begin, end = (stamp(prospect.edges[n]) if prospect.edges else at for n in (0, -1))
        first = max(at, begin) // QUARTER * QUARTER
        grid = range(first, first + POINTS * QUARTER, QUARTER)
        starts = [start / 1000 for start in grid if start < end]
        for signal, values in prospect.signals.items():
            found = _on_grid(prospect.edges, values, starts) if values else []
            for start, value in zip(grid, found + [math.nan] * POINTS, strict=False):
                yield plan_line(self._station, signal, value, prospect.status, start)


def _on_grid(edges: Sequence[float], values: Sequence[float], starts: list[float]) -> list[float]:
    """Values of edges as they are at each start, and those of steps as means over each quarter.

    >>> edges, starts = [500, 600, 1350], [0, 900]
    >>> _on_grid(edges, [3, 0, 5], starts), _on_grid(edges, [4, 0], starts)
    ([3.0, 2.0], [1.0, 0.0])
    """
    if len(values) == len(edges):
        return list(np.interp(starts, edges, values).tolist())
    quarters = np.array(starts)[:, None]
    shared = np.minimum(edges[1:], quarters + QUARTER / 1000) - np.maximum(edges[:-1], quarters)
    shares = shared.clip(0) / shared.clip(0).sum(axis=1, keepdims=True)
    return list((shares * np.array(values, dtype=float)).sum(axis=1).tolist())
