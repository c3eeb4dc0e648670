"""Day-ahead prices, and where a station gets them."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from controller.station.broker import Broker
from controller.station.numerals import DecimalMark
from controller.station.tables import DateOrder

Interval = tuple[float, float, float]
"""From a moment (s since 1970), until another, a price per J."""


@dataclass(frozen=True, repr=False)
class PriceSeries:
    """Intervals in order. There may be gaps between them, but no overlaps."""

    starts: tuple[float, ...] = ()
    ends: tuple[float, ...] = ()
    values: tuple[float, ...] = ()

    @classmethod
    def of(cls, intervals: Iterable[Interval]) -> Self:
        return cls(*zip(*intervals, strict=True))

    def __iter__(self) -> Iterator[Interval]:
        return zip(self.starts, self.ends, self.values, strict=True)

    def __len__(self) -> int:
        return len(self.starts)

    def __repr__(self) -> str:
        return f"<{len(self)} prices>"

    def find(self, utc: float) -> tuple[float | None, float]:
        """The price at a moment, if there is one, and until when that is so."""
        index = bisect_right(self.ends, utc)
        if index == len(self.ends):
            return None, float("inf")
        if self.starts[index] > utc:
            return None, self.starts[index]
        return self.values[index], self.ends[index]

    def between(self, start: float, end: float) -> Self:
        """The intervals that reach into a span, whole."""
        part = slice(bisect_right(self.ends, start), bisect_left(self.starts, end))
        return type(self)(self.starts[part], self.ends[part], self.values[part])

    def updated(self, newer: "PriceSeries") -> "PriceSeries":
        """The newer prices, and these wherever it has none.

        >>> list(PriceSeries.of([(0, 60, 1.0)]).updated(PriceSeries.of([(15, 30, 2.0)])))
        [(0, 15, 1.0), (15, 30, 2.0), (30, 60, 1.0)]
        """
        kept = []
        for start, end, value in self:
            while start < end:
                found, until = newer.find(start)
                if found is None:
                    kept.append((start, min(until, end), value))
                start = until
        return PriceSeries.of(sorted([*kept, *newer]))


@dataclass(frozen=True, kw_only=True)
class PriceFormat:
    """What a file or a message of prices may leave in doubt."""

    column: str | None = None  # or the area
    unit: str | None = None
    time: str | None = None
    date_order: DateOrder | None = None
    sheet: str | None = None
    decimal: DecimalMark | None = None
    encoding: str | None = None
    exchange_rate: float | None = None  # one of the prices' currency, in the tariff's


@dataclass(frozen=True, kw_only=True)
class Market:
    """Energy costs `factor` times the day-ahead price, plus `adder`."""

    file: Path | None = None
    broker: Broker | None = None
    topic: str | None = None
    format: PriceFormat = PriceFormat()
    factor: float = 1.0
    adder: float = 0.0  # per J
    prices: PriceSeries = field(default=PriceSeries(), hash=False)  # in the tariff's currency
    problem: str = ""  # why the latest prices could not be had
