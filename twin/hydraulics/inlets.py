"""Tanks that do not spill, because their inlets close as they fill."""

from collections.abc import Callable, Mapping

from twin.hydraulics.graph import Branch

_TRIES = 8

_Feed = tuple[str, int]  # a link, and the sign of its flow into the tank


class Inlets:
    """Throttles the links that feed a full tank, all in proportion, as float valves would."""

    def __init__(self, links: Mapping[str, Branch], surfaces: Mapping[str, Branch]) -> None:
        self._links, self._surfaces = links, surfaces
        self.feeds: dict[str, list[_Feed]] = {}
        """By tank: every link that meets it."""
        self._throttled: dict[str, list[_Feed]] = {}  # in the last solution
        self._bounds: dict[Branch, tuple[float, float]] = {}  # as they were

    def solve(
        self, room: Mapping[str, float], slack: Mapping[str, float], solve: Callable[[], None]
    ) -> None:
        """Solve so that each tank gains at most its `room`, give or take its `slack` (m3/s)."""
        throttled = {tank: feeds for tank, feeds in self._throttled.items() if tank in room}
        try:
            for tank, feeds in throttled.items():
                self._throttle(feeds, self._surfaces[tank].flow - room[tank])
            for _ in range(_TRIES):
                solve()
                over = {
                    tank: feeds
                    for tank, most in room.items()
                    if self._surfaces[tank].flow > most + slack[tank]
                    and (feeds := [feed for feed in self.feeds[tank] if self._inflow(feed) > 1e-9])
                }
                if not over:
                    break
                for tank, feeds in over.items():
                    self._throttle(feeds, self._surfaces[tank].flow - room[tank])
                    throttled[tank] = sorted({*feeds, *throttled.get(tank, ())})
            else:
                solve()
            held = {tank: [*filter(self._at_limit, feeds)] for tank, feeds in throttled.items()}
            self._throttled = {tank: feeds for tank, feeds in held.items() if feeds}
        finally:
            for branch, (low, high) in self._bounds.items():
                branch.low, branch.high = low, high
            self._bounds.clear()

    def _inflow(self, feed: _Feed) -> float:
        return max(self._links[feed[0]].flow * feed[1], 0.0)

    def _at_limit(self, feed: _Feed) -> bool:
        branch = self._links[feed[0]]
        return abs(branch.flow - (branch.high if feed[1] > 0 else branch.low)) < 1e-8

    def _throttle(self, feeds: list[_Feed], excess: float) -> None:
        total = sum(self._inflow(feed) + 1e-12 for feed in feeds)
        for name, way in feeds:
            branch, share = self._links[name], (self._inflow((name, way)) + 1e-12) / total
            low, high = self._bounds.setdefault(branch, (branch.low, branch.high))
            limit = min(max(way * share * max(total - excess, 0.0), low), high)
            branch.low, branch.high = (low, limit) if way > 0 else (limit, high)
            if excess > 0 or abs(limit - branch.flow) < 0.1 * abs(limit):
                branch.flow = limit
