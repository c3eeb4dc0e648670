"""Prices as a source quotes them, and the intervals for which they hold."""

import math
from collections.abc import Sequence
from itertools import pairwise
from statistics import median_low
from typing import NamedTuple

from controller.errors import InputError
from controller.station.market import Interval
from controller.station.prices.money import PriceUnit

MAX_PRICES = 150_000  # four years of quarter-hours
MAX_PRICE = 1e9

_HOUR = 3600.0


class Quote(NamedTuple):
    start: float
    end: float | None  # if it is stated
    value: float  # NaN where the price is blank
    place: str  # for messages


class Quotes(NamedTuple):
    rows: list[Quote]
    unit: PriceUnit


def intervals(quotes: Sequence[Quote], name: str) -> list[Interval]:
    """In order, without the blank ones."""
    rows = _in_order(quotes)
    found = []
    for row, length, after in zip(rows, _lengths(rows), [*rows[1:], None], strict=False):
        if abs(row.value) > MAX_PRICE:
            raise InputError(f"{row.place}: the price is over {MAX_PRICE:g}. Correct it.")
        end = row.start + length if row.end is None else row.end
        if end <= row.start:
            raise InputError(f"{row.place}: the interval ends before it begins. Correct it.")
        if not math.isnan(row.value):
            found.append((row.start, min(end, after.start) if after else end, row.value))
    if not found:
        raise InputError(f"{name}: there are no prices in it.")
    return found


def _in_order(quotes: Sequence[Quote]) -> list[Quote]:
    rows: list[Quote] = []
    for row in sorted(quotes, key=lambda row: (row.start, math.isnan(row.value))):
        if not rows or row.start > rows[-1].start:
            rows.append(row)
        elif row.value != rows[-1].value and not math.isnan(row.value):
            raise InputError(
                f"{row.place}: {rows[-1].place} has another price for this time. Remove one."
            )
    return rows


def _lengths(rows: list[Quote]) -> list[float]:
    """A price holds until the next. But among rows at most an hour apart, a hole is a hole."""
    gaps = [later.start - earlier.start for earlier, later in pairwise(rows)]
    usual = median_low(gaps) if gaps else _HOUR
    if usual > _HOUR:
        return [*gaps, usual]
    lengths = []
    step = next((gap for gap, after in pairwise(gaps) if gap == after <= _HOUR), usual)
    for index, gap in enumerate(gaps):
        # The step may change within a file, as from hours to quarter-hours.
        if gap < step or (gap <= _HOUR and gaps[index + 1 : index + 3] == [gap, gap]):
            step = gap
        lengths.append(step)
    return [*lengths, step]
