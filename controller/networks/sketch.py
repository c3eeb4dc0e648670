"""A quick likeness of a block, from a few EPANET solutions in each step.

Tanks that fill together need no axis each. In every step the axes are the principal components of
the states that the block can reach, and the grid spans just those.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from controller.networks.hydraulics import Response
from controller.networks.plant import Block, outcome_of
from twin.planning.schedule.grid import corners, points
from twin.planning.schedule.problem import Floats, Outcome, Whole

_CLOUD = 1600  # states times options, which stand for all that can be reached
_LEAST_SHARE = 0.1  # of them go on, even if they break limits
_PADDING = 0.02  # of a tank's range, round the states


class _Frame(NamedTuple):
    """A place is 0 to 1 along each axis."""

    origin: Floats  # a state
    axes: Floats  # by axis and part of the state
    inverse: Floats

    def places(self, states: Floats) -> Floats:
        return (states - self.origin) @ self.inverse

    def states(self, places: Floats) -> Floats:
        return self.origin + places @ self.axes


class Sketch:
    """`samples` and `knots` say how many EPANET solves, and the guide has, along each axis."""

    def __init__(self, block: Block, samples: Sequence[int], knots: Sequence[int]) -> None:
        self.limits, self._block = block.limits, block
        self.knots = [np.linspace(0, 1, count) for count in knots]
        self._samples = [np.linspace(0, 1, n) if n > 1 else np.array([0.5]) for n in samples]
        self._tanks, self._count = len(block.hydraulics.model.tanks), len(block.counts)
        self._tables: list[Floats] = []  # by step; then by point and option, and by figure
        cloud, chance = block.hydraulics.start[None], np.random.default_rng(0)
        self._frames = [self._frame(cloud)]
        grid = points(self._samples)
        for step in range(block.hydraulics.model.times.steps):
            states, options = self._each_option(self._frames[step].states(grid))
            response = block.respond(step, states, options)
            self._tables.append(np.column_stack([response.states - states, *response[1:]]))
            cloud = self._reached(step, cloud)
            self._frames.append(self._frame(cloud))
            cloud = self._thinned(cloud[chance.permutation(len(cloud))])

    def places(self, step: int, volumes: Floats) -> Floats:
        return self._frames[step].places(volumes)

    def advance(self, step: int, volumes: Floats, options: Whole) -> Outcome:
        response = self._respond(step, self._frames[step].states(volumes), volumes, options)
        return outcome_of(response._replace(states=self.places(step + 1, response.states)))

    def _respond(self, step: int, states: Floats, places: Floats, options: Whole) -> Response:
        table = self._tables[step]
        rows = np.zeros((len(states), table.shape[1]))
        for point, weight in corners(self._samples, places):
            rows += weight[:, None] * table[point * self._count + options]
        size = states.shape[1]
        return Response(
            states + rows[:, :size], rows[:, size], rows[:, size + 1], rows[:, size + 2 :]
        )

    def _each_option(self, states: Floats) -> tuple[Floats, Whole]:
        options = np.tile(np.arange(self._count), len(states))
        return np.repeat(states, self._count, axis=0), options

    def _reached(self, step: int, cloud: Floats) -> Floats:
        states, options = self._each_option(cloud)
        response = self._respond(step, states, self.places(step, states), options)
        excesses = np.maximum(response.excesses, 0.0)
        excesses[:, 2 * self._tanks : 3 * self._tanks] = 0.0  # the guide must see bad ends too
        broken = excesses @ [limit.price for limit in self.limits]
        return np.asarray(response.states[broken <= np.quantile(broken, _LEAST_SHARE)])

    def _frame(self, cloud: Floats) -> _Frame:
        count, size = len(self.knots), cloud.shape[1]
        levels = cloud[:, : self._tanks]
        middle, axes = levels.mean(axis=0), np.zeros((count, size))
        spread = levels - middle
        # Where the states do not spread, the first axis raises every tank.
        directions = np.linalg.eigh(spread.T @ spread + 1e-9)[1].T[::-1][:count]
        axes[: len(directions), : self._tanks] = directions
        along = spread @ axes[:, : self._tanks].T
        low, high = along.min(axis=0) - _PADDING, along.max(axis=0) + _PADDING
        usual = cloud[np.abs(spread).sum(axis=1).argmin(), self._tanks :]
        memory = np.where(np.arange(len(usual)) % 2, usual, usual.round().clip(0, 2))
        origin = np.concatenate([middle, memory]) + low @ axes
        return _Frame(origin, axes * (high - low)[:, None], axes.T / (high - low))

    def _thinned(self, cloud: Floats) -> Floats:
        """Evenly spread, or a random walk would seldom reach the edges."""
        cells = np.floor(self._frames[-1].places(cloud) * [30, 6, 3][: len(self.knots)])
        firsts = np.unique(cells @ 100.0 ** np.arange(len(self.knots)), return_index=True)[1]
        return cloud[np.sort(firsts)[: max(_CLOUD // self._count, 50)]]
