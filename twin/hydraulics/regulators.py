"""Pressure-reducing and pressure-sustaining valves, and Newton's method with them.

While such a valve throttles, its flow answers to the head at one of its ends alone. The linear
system is then no longer symmetric, but each column still sums to what leaves for a fixed head.
So nodes can still be removed without a subtraction, as in the method of Grassmann, Taksar and
Heyman. Where those steps fail, each valve keeps its loss for a while. That problem is convex, and
its solution is the next place to start from.
"""

import math
from collections.abc import Sequence
from itertools import permutations

from twin.fluid import Fluid
from twin.hydraulics.branches import ConduitBranch, DemandBranch
from twin.hydraulics.graph import OUTSIDE, Branch, Graph
from twin.hydraulics.network import Pipe, Regulator, Valve

_DROOP = 1e-3  # m by which the held head yields for each m3/s
_OTHER_END = 1e-10  # m3/s per m of head at the end that is not held
_ROUNDS, _EXACT_STEPS, _PLAIN_STEPS = 6, 30, 10

_Line = tuple[Branch, int, float, float]


class RegulatorBranch(ConduitBranch):
    """Loses what it takes to keep a head at one end, and at least as much as when wide open."""

    __slots__ = ("_needed", "held", "side", "throttling")

    def __init__(
        self, start: int, end: int, bias: float, conduit: Pipe | Valve, fluid: Fluid
    ) -> None:
        super().__init__(start, end, bias, conduit, fluid)
        self._needed, self.throttling = -math.inf, False

    def fit(self, conduit: Pipe | Valve, fluid: Fluid) -> None:
        super().fit(conduit, fluid)
        self.side, self.held = 0, 0.0  # 1 if it holds its end, and -1 if its start
        if isinstance(conduit, Regulator) and conduit.holds != "flow":
            self.side, self.held = 1 if conduit.holds == "outlet" else -1, conduit.setting

    def sense(self, heads: list[float], bias: float) -> None:
        start, end = heads[self.start], heads[self.end]
        beyond = end - self.held if self.side > 0 else self.held - start
        self._needed = start - end + bias + beyond if self.side else -math.inf

    def loss(self, flow: float) -> tuple[float, float]:
        wide_open, needed = super().loss(flow), self._needed + _DROOP * flow
        self.throttling = needed > wide_open[0]
        return (needed, _DROOP) if self.throttling else wide_open


class RegulatedGraph(Graph):
    def __init__(self, size: int, branches: Sequence[Branch]) -> None:
        super().__init__(size, branches)
        self._regulators = [
            (i, b) for i, b in enumerate(branches) if isinstance(b, RegulatorBranch)
        ]
        self._frozen = False  # each valve keeps its loss, which makes the problem convex
        self._arcs = [
            (
                node,
                [(other, self._arc(node, other), self._arc(other, node)) for other, _ in star],
                [
                    (self._arc(a, node), self._arc(node, b), self._arc(a, b))
                    for (a, _), (b, _) in permutations(star, 2)
                ],
            )
            for node, star, _ in self._order
        ]

    def _arc(self, source: int, target: int) -> int:
        """Where to find the flow that `target` gains for each metre more at `source`."""
        return 2 * self._edge(source, target) + (source > target)

    def _newton(self, storage: list[float]) -> bool:
        active, before = self._active(), self.heads[:]
        state = self._state()
        for _ in range(min(_ROUNDS, self.retries + 1)):
            if self._exactly(active, storage, before):
                return True
            self._restore(state)
            self._sense()
            self._frozen = True
            self._iterate(active, storage, before, self.steps, _PLAIN_STEPS)
            state = self._state()
        return False

    def _exactly(
        self, active: list[tuple[Branch, int]], storage: list[float], before: list[float]
    ) -> bool:
        """Demands that are met stay so at first, or each wild step would shut hundreds."""
        self._frozen, injections = False, self.injections[:]
        met = {b for b, _ in active if isinstance(b, DemandBranch) and b.flow >= b.high - 1e-9}
        for demand in met:
            self.injections[demand.start] -= demand.high
            demand.flow = demand.high
        others = [pair for pair in active if pair[0] not in met]
        settled = self._iterate(others, storage, before, _EXACT_STEPS, _EXACT_STEPS)
        self.injections[:] = injections
        if settled and all(self.heads[d.start] + d.bias >= d.loss(d.high)[0] for d in met):
            return True
        return bool(met) and self._iterate(active, storage, before, _EXACT_STEPS, _EXACT_STEPS)

    def _state(self) -> tuple[list[float], list[float]]:
        return self.heads[:], [branch.flow for branch in self.branches]

    def _restore(self, state: tuple[list[float], list[float]]) -> None:
        self.heads[:] = state[0]
        for branch, flow in zip(self.branches, state[1], strict=True):
            branch.flow = flow

    def _sense(self) -> None:
        for place, regulator in self._regulators:
            regulator.sense(self.heads, self.branches[place].bias)

    def _linearise(
        self, active: list[tuple[Branch, int]], reopen: bool
    ) -> tuple[bool, list[_Line]]:
        if not self._frozen:
            self._sense()
        return super()._linearise(active, reopen)

    def _rises(self, lines: list[_Line], storage: list[float], before: list[float]) -> list[float]:
        """Also takes out of each throttling valve's line what its other end would add to it."""
        sides = {self.branches[place]: r.side for place, r in self._regulators if r.throttling}
        if self._frozen or not sides:
            return super()._rises(lines, storage, before)
        ground, surplus = storage[:], self._surplus(storage, before)
        arcs = [0.0] * (2 * len(self._edges))
        for branch, edge, flow, conductance in lines:
            start, end = branch.start, branch.end
            at_start = at_end = conductance
            if branch in sides and conductance > _OTHER_END:
                at_start, at_end = (_OTHER_END, conductance)[:: sides[branch]]
            surplus[start] -= flow
            surplus[end] += flow
            if edge == OUTSIDE:
                ground[start] += at_start
                ground[end] += at_end
            else:
                arcs[2 * edge + (start > end)] += at_start
                arcs[2 * edge + (start < end)] += at_end
        rises = self._eliminate(arcs, ground, surplus)
        for index, (branch, edge, flow, conductance) in enumerate(lines):
            if branch in sides and conductance > _OTHER_END:
                rise = rises[branch.start] if sides[branch] > 0 else -rises[branch.end]
                lines[index] = branch, edge, flow - (conductance - _OTHER_END) * rise, conductance
        return rises

    def _eliminate(
        self, arcs: list[float], ground: list[float], surplus: list[float]
    ) -> list[float]:
        for node, star, mesh in self._arcs:
            total = own = ground[node]
            for _, outward, _ in star:
                total += arcs[outward]
            for other, outward, inward in star:
                ground[other] += arcs[inward] * own / total
                surplus[other] += arcs[outward] * surplus[node] / total
            for inward, outward, joined in mesh:
                arcs[joined] += arcs[inward] * arcs[outward] / total
            ground[node] = total
        for node, star, _ in reversed(self._arcs):
            pull = surplus[node]
            for other, _, inward in star:
                pull += arcs[inward] * surplus[other]
            surplus[node] = pull / ground[node]
        surplus[OUTSIDE] = 0.0
        return surplus
