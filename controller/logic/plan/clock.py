"""Steps and days on the station's clock. Times are UTC s."""

import math
from datetime import datetime, timedelta, tzinfo

_SHORTEST = 1 / 3  # of a step, that a first one may last
_EARLY = 3 * 3600.0  # s after midnight


def step_after(utc: float, step: float, zone: tzinfo) -> float:
    """The next time at which the local clock shows a whole step."""
    offset = (datetime.fromtimestamp(utc, zone).utcoffset() or timedelta()).total_seconds()
    return (math.floor((utc + offset + 1e-3) / step) + 1) * step - offset


def first_edge(start: float, step: float, zone: tzinfo) -> float:
    """The end of a plan's first step.

    >>> from datetime import UTC
    >>> first_edge(0, 900, UTC), first_edge(500, 900, UTC), first_edge(800, 900, UTC)
    (900.0, 900.0, 1800.0)
    """
    return step_after(start + _SHORTEST * step, step, zone)


def day_of(utc: float, zone: tzinfo) -> tuple[float, float]:
    """The local midnights before and after a moment."""
    day = datetime.fromtimestamp(utc + 1e-3, zone)
    midnight = datetime(day.year, day.month, day.day, tzinfo=zone)
    return midnight.timestamp(), (midnight + timedelta(days=1)).timestamp()


def early_in_day(utc: float, zone: tzinfo) -> bool:
    """Whether a day that is first seen at this moment can be held to its daily aims."""
    return utc - day_of(utc, zone)[0] <= _EARLY


def clock_time(utc: float, now: float, zone: tzinfo) -> str:
    """Such as "14:15" for today, and "Tue 06:00" for another day."""
    moment, today = datetime.fromtimestamp(utc, zone), datetime.fromtimestamp(now, zone).date()
    day = "" if moment.date() == today else "MonTueWedThuFriSatSun"[3 * moment.weekday() :][:3]
    return f"{day} {moment:%H:%M}".lstrip()
