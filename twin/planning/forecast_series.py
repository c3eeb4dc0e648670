"""Arithmetic on series of equal steps, with NaN where a value is unknown."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]

HOUR = 3600.0
DAY = 86400.0
TINY = 1e-6  # of the usual load: the least spread that anything is divided by


@dataclass(frozen=True)
class Record:
    """Means over equal steps, with NaN where unknown."""

    start: float  # UTC s, of the first step's beginning
    step: float  # s
    values: Sequence[float]


def resample(start: float, step: float, values: Floats, edges: Floats) -> Floats:
    """The mean of what is known between each two edges.

    >>> resample(0, 10, np.array([1, 3, np.nan]), np.array([0, 20, 30])).tolist()
    [2.0, nan]
    """
    known = np.isfinite(values)
    places, own = (edges - start) / step, np.arange(len(values) + 1)
    total, cover = (
        np.diff(np.interp(places, own, running_sum(part)))
        for part in (np.where(known, values, 0.0), known.astype(float))
    )
    return np.where(cover > 1e-6, total / np.maximum(cover, 1e-6), np.nan)


def running_sum(values: Floats) -> Floats:
    return np.concatenate([[0.0], np.cumsum(values)])


def trailing_mean(values: Floats, ends: Ints, count: int | Ints) -> Floats:
    """The mean of the known among `count` values, up to and including each of `ends`."""
    known = np.isfinite(values)
    total, cover = running_sum(np.where(known, values, 0.0)), running_sum(known.astype(float))
    last = np.clip(ends + 1, 0, len(values))
    first = np.clip(ends + 1 - count, 0, len(values))
    seen = cover[last] - cover[first]
    return np.where(seen > 0, (total[last] - total[first]) / np.maximum(seen, 1), np.nan)


def quantile(rows: Floats, share: float = 0.5) -> Floats:
    """Of the known values in each row. Many times faster than numpy's nanquantile."""
    ordered = np.sort(rows, axis=1)
    place = share * np.maximum(np.isfinite(rows).sum(axis=1) - 1, 0)
    row, below = np.arange(len(rows)), place.astype(int)
    low, high = ordered[row, below], ordered[row, np.ceil(place).astype(int)]
    result: Floats = low + (place - below) * (high - low)
    return result


def median(values: Floats, otherwise: float = 0.0) -> float:
    known = np.sort(values[np.isfinite(values)])
    if not len(known):
        return otherwise
    return float(known[len(known) // 2] + known[(len(known) - 1) // 2]) / 2


def spread(errors: Floats) -> float:
    """A standard deviation about zero that outliers do not move."""
    return max(1.48 * median(np.abs(errors)), TINY)


def zeroed(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, 0.0)
