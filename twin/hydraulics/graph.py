"""Newton's method on a graph of branches whose head loss rises with flow.

This is the global gradient method (Todini and Pilati), with bounds on each branch's flow for
check valves, met demands and empty tanks. Because every loss rises with flow, the solution is
the minimum of a convex function, and a line search can always reach it when plain steps do not.
"""

import heapq
import math
from collections.abc import Sequence
from itertools import combinations

OUTSIDE = -1
"""The end of a branch that lies at a fixed head. That head is part of the branch's `bias`."""

_TOLERANCE = 1e-6  # m
_LEAK = 1e-12  # m3/s per m of head across a branch that is at a bound
_ANCHOR = 1e-16  # ties each node to its former head, so that cut-off nodes have one
_DAMPING = 1e-7
_LEAST_SLOPE = 1e-7
_PLAIN_STEPS = 25
_ALL_STEPS = 120


class NoSolutionError(ArithmeticError):
    """The flows did not settle."""


class Branch:
    """Obeys loss(flow) = head at start - head at end + bias, while low < flow < high."""

    __slots__ = ("bias", "end", "flow", "high", "low", "start", "typical")

    def __init__(self, start: int, end: int, typical: float, bias: float = 0.0) -> None:
        self.start, self.end, self.bias = start, end, bias
        self.typical = typical  # a flow of the right size, for first guesses
        self.low, self.high = -math.inf, math.inf
        self.flow = 0.0

    def loss(self, flow: float) -> tuple[float, float]:
        """The head lost at a flow, and its slope. A plain branch loses none."""
        return 0.0, 0.0

    def guess(self, drop: float) -> float:
        """A flow from which to start, when this much head opens the branch."""
        return min(self.typical, self.high)

    def bounded_loss(self, flow: float) -> float:
        inside = min(max(flow, self.low), self.high)
        return self.loss(inside)[0] + (flow - inside) / _LEAK


class Graph:
    """Heads at `size` nodes. Each solution starts from the one before."""

    def __init__(self, size: int, branches: Sequence[Branch]) -> None:
        self.branches = list(branches)
        # The lists have one spare entry at the end, which OUTSIDE indexes.
        self.heads = [0.0] * (size + 1)
        self.injections = [0.0] * (size + 1)
        self._edges: dict[frozenset[int], int] = {}
        self._edge_of = [self._edge(b.start, b.end) for b in self.branches]
        self._order = self._elimination_order(size)
        self.steps, self.retries = _ALL_STEPS, 50  # fewer, for a caller that would rather give up
        self._no_storage = [_ANCHOR] * (size + 1)

    def _edge(self, a: int, b: int) -> int:
        if OUTSIDE in (a, b):
            return OUTSIDE
        return self._edges.setdefault(frozenset((a, b)), len(self._edges))

    def _elimination_order(
        self, size: int
    ) -> list[tuple[int, list[tuple[int, int]], list[tuple[int, int, int]]]]:
        """Nodes by fewest neighbours, each with its edges and the edges that replace them."""
        left: dict[int, set[int]] = {node: set() for node in range(size)}
        for a, b in self._edges:
            left[a].add(b)
            left[b].add(a)
        order = []
        queue = sorted((len(around), node) for node, around in left.items())
        while left:
            count, node = heapq.heappop(queue)
            if node not in left or count != len(left[node]):
                continue
            around = left.pop(node)
            for other in around:
                left[other] = (left[other] | around) - {node, other}
                heapq.heappush(queue, (len(left[other]), other))
            star = [(other, self._edge(node, other)) for other in sorted(around)]
            mesh = [(e, f, self._edge(a, b)) for (a, e), (b, f) in combinations(star, 2)]
            order.append((node, star, mesh))
        return order

    def solve(self, storage: list[float] | None = None) -> None:
        """Find every flow and head. A node takes in `storage` m3/s for each metre that it rises."""
        if self._newton(storage or self._no_storage):
            return
        # Heads behind shut valves can be so loosely fixed that rounding decides them. A little
        # storage at every node holds them, and is repeated until no water goes into it.
        damped = [store + _DAMPING for store in storage or self._no_storage]
        for _ in range(self.retries):
            before = self.heads[:]
            settled = self._newton(damped)
            moved = max(abs(a - b) for a, b in zip(before, self.heads, strict=True))
            if settled and (storage or moved * _DAMPING < 1e-10):
                return
        raise NoSolutionError("the flows in the network do not settle")

    def _newton(self, storage: list[float]) -> bool:
        return self._iterate(self._active(), storage, self.heads[:], self.steps)

    def _active(self) -> list[tuple[Branch, int]]:
        return [
            (branch, edge)
            for branch, edge in zip(self.branches, self._edge_of, strict=True)
            if branch.low < branch.high
        ]

    def _iterate(
        self,
        active: list[tuple[Branch, int]],
        storage: list[float],
        before: list[float],
        steps: int,
        plain_steps: int = _PLAIN_STEPS,
    ) -> bool:
        balanced = False
        for count in range(steps):
            plain = count < plain_steps
            settled, lines = self._linearise(active, reopen=plain)
            if settled and balanced:
                return True
            rises = self._rises(lines, storage, before)
            share = 1.0 if plain or not balanced else self._line_search(lines, rises)
            for branch, _, flow, conductance in lines:
                flow += conductance * (rises[branch.start] - rises[branch.end])
                branch.flow = flow if share == 1 else branch.flow + share * (flow - branch.flow)
            self.heads[:] = [h + share * rise for h, rise in zip(self.heads, rises, strict=True)]
            balanced = True
        return False

    def _linearise(
        self, active: list[tuple[Branch, int]], reopen: bool
    ) -> tuple[bool, list[tuple[Branch, int, float, float]]]:
        """Each branch's flow at the present heads, and its gain in flow per metre more."""
        heads, settled, lines = self.heads, True, []
        for branch, edge in active:
            drop = heads[branch.start] - heads[branch.end] + branch.bias
            flow = branch.flow
            if not branch.low < flow < branch.high:
                shut = flow <= branch.low
                bound = branch.low if shut else branch.high
                excess = drop - branch.loss(bound)[0]
                held = excess <= _TOLERANCE if shut else excess >= -_TOLERANCE
                if held or not reopen:
                    settled = settled and held and abs(flow - bound) < 1e-8
                    lines.append((branch, edge, bound + _LEAK * excess, _LEAK))
                    continue
                settled = False
                flow = branch.guess(drop) if shut else bound
            loss, slope = branch.loss(flow)
            conductance = 1 / slope if slope > _LEAST_SLOPE else 1 / _LEAST_SLOPE
            excess = drop - loss
            if not -_TOLERANCE < excess < _TOLERANCE or abs(excess * conductance) > 1e-6:
                settled = False
            lines.append((branch, edge, flow + conductance * excess, conductance))
        return settled, lines

    def _surplus(self, storage: list[float], before: list[float]) -> list[float]:
        """What is put in at each node, less what it stores."""
        return [
            injection - store * (head - former)
            for injection, store, head, former in zip(
                self.injections, storage, self.heads, before, strict=True
            )
        ]

    def _rises(
        self,
        lines: list[tuple[Branch, int, float, float]],
        storage: list[float],
        before: list[float],
    ) -> list[float]:
        """The changes of head that balance every node.

        Nodes are removed by star-mesh transforms, which only add conductances. That keeps full
        precision where an open pipe meets a shut valve.
        """
        ground, surplus = storage[:], self._surplus(storage, before)
        edges = [0.0] * len(self._edges)
        for branch, edge, flow, conductance in lines:
            surplus[branch.start] -= flow
            surplus[branch.end] += flow
            if edge == OUTSIDE:
                ground[branch.start] += conductance
                ground[branch.end] += conductance
            else:
                edges[edge] += conductance
        for node, star, mesh in self._order:
            total = own = ground[node]
            for _, edge in star:
                total += edges[edge]
            for other, edge in star:
                share = edges[edge] / total
                ground[other] += share * own
                surplus[other] += share * surplus[node]
            for first, second, joined in mesh:
                edges[joined] += edges[first] * edges[second] / total
            ground[node] = total
        for node, star, _ in reversed(self._order):
            pull = surplus[node]
            for other, edge in star:
                pull += edges[edge] * surplus[other]
            surplus[node] = pull / ground[node]
        surplus[OUTSIDE] = 0.0
        return surplus

    def _line_search(
        self, lines: list[tuple[Branch, int, float, float]], rises: list[float]
    ) -> float:
        """The share of a Newton step after which the convex function stops falling."""
        moves = []
        for branch, _, flow, conductance in lines:
            rise = rises[branch.start] - rises[branch.end]
            drop = self.heads[branch.start] - self.heads[branch.end] + branch.bias
            moves.append((branch, flow + conductance * rise - branch.flow, drop, rise))

        def slope(share: float) -> float:
            return sum(
                (branch.bounded_loss(branch.flow + share * step) - drop - share * rise) * step
                for branch, step, drop, rise in moves
            )

        at_start = slope(0.0)
        # A step that does not lead downhill only mends rounding errors in the balance of flows.
        if at_start >= 0 or slope(1.0) <= max(-0.25 * at_start, 1e-13):
            return 1.0
        low, high = 0.0, 1.0
        for _ in range(55):
            middle = (low + high) / 2
            low, high = (middle, high) if slope(middle) < 0 else (low, middle)
        return high
