"""How a demand or an inflow varies with time."""

from bisect import bisect_right
from dataclasses import dataclass
from datetime import datetime, tzinfo

DAY = 86_400.0
MONDAY = 4 * DAY  # the first after 1 January 1970


def local_time(utc: float, zone: tzinfo) -> float:
    """Seconds since 1970 by a zone's own clock."""
    offset = datetime.fromtimestamp(utc, zone).utcoffset()
    return utc + (offset.total_seconds() if offset else 0.0)


@dataclass(frozen=True)
class Pattern:
    """Multipliers that each hold for one step of local clock time, and repeat.

    A pattern of up to a day starts afresh at each local midnight. A longer one counts from a
    Monday's midnight, so that seven days of values line up with the week.
    """

    step: float
    values: tuple[float, ...]
    zone: tzinfo

    def at(self, utc: float) -> float:
        local = local_time(utc, self.zone)
        since = local % DAY if self.step * len(self.values) <= DAY else local - MONDAY
        return self.values[int(since // self.step) % len(self.values)]


@dataclass(frozen=True)
class Series:
    """Recorded values, each holding until the next. Outside its span the record repeats."""

    times: tuple[float, ...]  # s since 1970, UTC; two or more, rising
    values: tuple[float, ...]

    def at(self, utc: float) -> float:
        first = self.times[0]
        span = 2 * self.times[-1] - self.times[-2] - first
        return self.values[bisect_right(self.times, first + (utc - first) % span) - 1]


@dataclass(frozen=True)
class Profile:
    """A flow (m3/s) that is `base` times its variation. With a series, `base` is its mean."""

    base: float
    variation: Pattern | Series | None = None

    def at(self, utc: float | None) -> float:
        """The flow at a time, or the base flow for None."""
        if utc is None or self.variation is None:
            return self.base
        return self.base * self.variation.at(utc)


NO_FLOW = Profile(0.0)
