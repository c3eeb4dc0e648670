"""What energy costs at each moment. Prices are per J, and moments are s since 1970."""

import math
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from datetime import UTC, date, datetime, timedelta, tzinfo
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

from controller.station.market import Market, PriceSeries

DAY = 86_400.0
LOOK_BACK = 7  # days in which a stand-in for a missing price is sought

_QUARTER = 900.0  # clocks change on a quarter of an hour
_SUNDAY = 6

MonthDay = tuple[int, int]


class Price(NamedTuple):
    value: float
    guessed: bool = False  # a day-ahead price was missing, so the fallback was used


@dataclass(frozen=True, kw_only=True)
class Period:
    """Hours on the local clock. Those past midnight belong to the day on which they began."""

    start: float = 0.0  # s after midnight
    end: float = DAY
    days: frozenset[int] = frozenset(range(7))  # Monday is 0
    season: tuple[MonthDay, MonthDay] = ((1, 1), (12, 31))  # both days count
    price: float | None = None  # in place of the tariff's
    adder: float | None = None  # in place of the market's


@dataclass(frozen=True)
class DemandCharge:
    price: float  # per W of the peak, in each billing month
    window: float = 900.0  # s over which power is averaged, in blocks from the full hour
    billing_day: int = 1  # of the month


@dataclass(frozen=True)
class Tariff:
    """A flat price, other prices in some periods, or a market's with those to fall back on.

    >>> night = Period(start=22 * 3600, end=6 * 3600, price=1.0)
    >>> Tariff(3.0, periods=(night,)).over([5 * 3600, 7 * 3600])
    [Price(value=2.0, guessed=False)]
    """

    price: float
    currency: str = ""
    _: KW_ONLY
    zone: tzinfo = UTC
    periods: tuple[Period, ...] = ()  # the first that fits holds
    holidays: frozenset[date | MonthDay] = frozenset()  # they count as Sundays
    market: Market | None = None
    demand_charge: DemandCharge | None = None
    horizon: float = math.inf  # day-ahead prices are unknown from here on

    @property
    def varies(self) -> bool:
        """Whether it is anything but flat."""
        return bool(self.periods or self.market or self.demand_charge)

    @property
    def problem(self) -> str:
        """Why the latest day-ahead prices could not be had, if they could not."""
        return self.market.problem if self.market else ""

    @property
    def market_span(self) -> tuple[float, float] | None:
        """The first and the last moment of the day-ahead prices."""
        prices = self.market.prices if self.market else None
        if not prices or prices.starts[0] >= self.horizon:
            return None
        last = min(bisect_right(prices.ends, self.horizon), len(prices) - 1)
        if prices.starts[last] >= self.horizon:
            last -= 1
        return prices.starts[0], min(prices.ends[last], self.horizon)

    def known_until(self, utc: float) -> "Tariff":
        """The same, with the day-ahead prices after a moment forgotten."""
        return replace(self, horizon=min(utc, self.horizon)) if self.market else self

    def with_market_prices(self, prices: PriceSeries, problem: str = "") -> "Tariff":
        return replace(
            self, market=replace(self.market or Market(), prices=prices, problem=problem)
        )

    def at(self, utc: float) -> Price:
        return self.step(utc)[0]

    def over(self, edges: Sequence[float]) -> list[Price]:
        """The mean price between each two edges. It is guessed if any part of it is."""
        return [self._mean(start, end) for start, end in pairwise(edges)]

    def steps(self, start: float, end: float) -> Iterator[tuple[float, float, Price]]:
        """A span in parts of one price each: from, until, and the price."""
        while start < end:
            price, until = self.step(start)
            yield start, min(until, end), price
            start = until

    def step(self, utc: float) -> tuple[Price, float]:
        """The price at a moment, and a later moment until which it surely holds."""
        price, adder, until = self._by_clock(utc) if self.periods else (None, None, math.inf)
        price = self.price if price is None else price
        if (market := self.market) is None:
            return Price(price), until
        value, end = self._quoted(market.prices, utc)
        if guessed := value is None:
            value, same_until = self._stand_in(market.prices, utc)
            end = min(end, same_until)
        if value is not None:
            price = value * market.factor + (market.adder if adder is None else adder)
        return Price(price, guessed), min(until, end)

    def has_stand_in(self, utc: float) -> bool:
        """Whether an earlier day has a day-ahead price to give for a moment that lacks one."""
        return bool(self.market and self._stand_in(self.market.prices, utc)[0] is not None)

    def billing_period(self, utc: float) -> tuple[float, float]:
        """The billing month that a moment is in, from local midnight to local midnight."""
        day = self.demand_charge.billing_day if self.demand_charge else 1
        local = datetime.fromtimestamp(utc, self.zone)
        month = 12 * local.year + local.month - 1 - (local.day < day)
        start, end = (
            datetime(m // 12, m % 12 + 1, day, tzinfo=self.zone).timestamp()
            for m in (month, month + 1)
        )
        return start, end

    def demand_window(self, utc: float) -> tuple[float, float]:
        """The block of time around a moment over which a meter averages power."""
        window = self.demand_charge.window if self.demand_charge else _QUARTER
        offset = datetime.fromtimestamp(math.floor(utc), self.zone).utcoffset() or timedelta()
        shift = offset.total_seconds()
        start = (utc + shift) // window * window - shift
        return start, start + window

    def _mean(self, start: float, end: float) -> Price:
        first, until = self.step(start)
        if until >= end:
            return first
        more, guessed = 0.0, first.guessed  # summed as differences, so that a level price is exact
        for since, to, price in self.steps(until, end):
            more += (price.value - first.value) * (to - since)
            guessed |= price.guessed
        return Price(first.value + more / (end - start), guessed)

    def _quoted(self, prices: PriceSeries, utc: float) -> tuple[float | None, float]:
        if utc >= self.horizon:
            return None, math.inf
        value, until = prices.find(utc)
        return value, min(until, self.horizon)

    def _stand_in(self, prices: PriceSeries, utc: float) -> tuple[float | None, float]:
        """The day-ahead price at the same local time, on the latest day that has one."""
        quarter = utc // _QUARTER * _QUARTER
        local, until = datetime.fromtimestamp(quarter, self.zone), quarter + _QUARTER
        for days in range(1, LOOK_BACK + 1):
            back = quarter - (local - timedelta(days=days)).timestamp()
            value, end = self._quoted(prices, utc - back)
            until = min(until, end + back)
            if value is not None:
                return value, until
        return None, until

    @cached_property
    def _switchings(self) -> list[float]:
        return sorted({DAY, *(edge for p in self.periods for edge in (p.start, p.end))})

    def _by_clock(self, utc: float) -> tuple[float | None, float | None, float]:
        """The price and the adder that the periods give, and until when."""
        whole = math.floor(utc)
        local = datetime.fromtimestamp(whole, self.zone)
        clock = local.hour * 3600 + local.minute * 60 + local.second
        wait = self._switchings[bisect_right(self._switchings, clock)] - clock
        price = adder = None
        for period in self.periods:
            if self._holds(period, local.date(), clock):
                price = period.price if price is None else price
                adder = period.adder if adder is None else adder
        return price, adder, min(whole + wait, (whole // _QUARTER + 1) * _QUARTER)

    def _holds(self, period: Period, day: date, clock: float) -> bool:
        if period.start < period.end:
            if not period.start <= clock < period.end:
                return False
        elif clock < period.end:
            day -= timedelta(days=1)
        elif clock < period.start:
            return False
        today, (first, last) = (day.month, day.day), period.season
        holiday = day in self.holidays or today in self.holidays
        return (_SUNDAY if holiday else day.weekday()) in period.days and (
            first <= today <= last if first <= last else not last < today < first
        )


ASSUMED_TARIFF = Tariff(0.15 / 3.6e6)
"""For a station that has none."""
