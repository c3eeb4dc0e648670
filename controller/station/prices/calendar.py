"""Hours, weekdays and seasons, as a tariff sheet writes them."""

import re
from datetime import date

from controller.station.suggest import quoted
from controller.station.tariff import DAY, MonthDay

_DAYS = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]
_MONTHS = "january february march april may june july august september october november december"
_SETS = {"weekday": "mon-fri", "workday": "mon-fri", "weekend": "sat-sun"}
_TO = re.compile(r" ?(?:[-\u2013\u2014]|\.\.) ?| to ")
_LEAP_YEAR = 2000


def read_hours(text: str) -> tuple[float, float]:
    """In s after midnight.

    >>> read_hours("22:00-06:30"), read_hours("4pm to 12am")
    ((79200.0, 23400.0), (57600.0, 86400.0))
    """
    clocks = [_clock(part) for part in _parts(text)]
    if len(clocks) != 2 or clocks[0] is None or clocks[1] is None:
        raise ValueError(f"{quoted(text)} is not a span of hours. Write one as 22:00-06:00.")
    start, end = clocks[0] % DAY, clocks[1] or DAY
    if start == end:
        raise ValueError(f"{quoted(text)} ends as it begins. For whole days, leave `hours` out.")
    return start, end


def read_days(text: str) -> frozenset[int]:
    """Monday is 0.

    >>> sorted(read_days("Fri-Mon")), sorted(read_days("weekends, Wed"))
    ([0, 4, 5, 6], [2, 5, 6])
    """
    days: set[int] = set()
    for item in text[:200].lower().split(","):
        ends = [_named(p, _DAYS) for p in _parts(_SETS.get(item.strip().removesuffix("s"), item))]
        first, last = ends[0], ends[-1]
        if len(ends) > 2 or first is None or last is None:
            raise ValueError(f"{quoted(text)} names no days. Write them as Mon-Fri, or Sat.")
        days.update((first + step) % 7 for step in range((last - first) % 7 + 1))
    return frozenset(days)


def read_season(text: str) -> tuple[MonthDay, MonthDay]:
    """The first and the last day.

    >>> read_season("Nov-Mar"), read_season("15 Jun - Sep 14")
    (((11, 1), (3, 31)), ((6, 15), (9, 14)))
    """
    parts = _parts(text)
    first, last = _month_day(parts[0], 1), _month_day(parts[-1], 31)
    if len(parts) > 2 or first is None or last is None:
        raise ValueError(f"{quoted(text)} is not a season. Write one as Nov-Mar or 15 Jun-14 Sep.")
    return first, last


def read_holiday(text: str) -> date | MonthDay:
    """One date, or a day of every year."""
    if (day := _month_day(text.lower(), 0)) and day[1]:
        return day
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise ValueError(f"{quoted(text)} is not a day. Write 25 Dec, or 2026-04-03.") from None


def _parts(text: str) -> list[str]:
    return _TO.split(" ".join(text[:200].lower().split()))


def _clock(text: str) -> float | None:
    if not (match := re.fullmatch(r"(\d\d?)(?:[:.]([0-5]\d))? ?(?:([ap])m)?", text, re.ASCII)):
        return None
    hour = int(match[1])
    if match[3]:
        if not 1 <= hour <= 12:
            return None
        hour = hour % 12 + 12 * (match[3] == "p")
    seconds = hour * 3600.0 + int(match[2] or 0) * 60
    return seconds if seconds <= DAY else None


def _named(text: str, names: list[str]) -> int | None:
    found = (index for index, name in enumerate(names) if len(text) > 2 and name.startswith(text))
    return next(found, None)


def _month_day(text: str, otherwise: int) -> MonthDay | None:
    match = re.fullmatch(r"(?:(\d\d?)\.? ?)?([a-z]+)\.?(?: ?(\d\d?))?", text, re.ASCII)
    if not match or (match[1] and match[3]) or (month := _named(match[2], _MONTHS.split())) is None:
        return None
    if not (day := match[1] or match[3]):
        return month + 1, otherwise
    try:
        return month + 1, date(_LEAP_YEAR, month + 1, int(day)).day
    except ValueError:
        return None
