"""Straight-line interpolation on a grid of any number of axes."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from twin.planning.schedule.problem import Floats, Whole


def points(axes: Sequence[Floats]) -> Floats:
    """Every point of the grid, a row each, with the last axis changing fastest."""
    return np.array(list(itertools.product(*axes)), np.float64).reshape(-1, len(axes))


def corners(axes: Sequence[Floats], places: Floats) -> Iterator[tuple[Whole, Floats]]:
    """For each corner of the places' cells, its point and its weight. Edges hold beyond the grid.

    >>> [(int(i[0]), float(w[0])) for i, w in corners([np.array([0.0, 4.0])], np.array([[1.0]]))]
    [(0, 0.75), (1, 0.25)]
    """
    found = [(np.zeros(len(places), np.int64), np.ones(len(places)))]
    for index, axis in enumerate(axes):
        if len(axis) > 1:
            exact = np.interp(places[:, index], axis, np.arange(len(axis), dtype=np.float64))
            cell = np.minimum(exact.astype(np.int64), len(axis) - 2)
            share = exact - cell
            found = [
                (point * len(axis) + cell + upper, weight * (share if upper else 1 - share))
                for point, weight in found
                for upper in (0, 1)
            ]
    return iter(found)
