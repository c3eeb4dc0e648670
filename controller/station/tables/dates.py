"""Dates and times of day, as people and programs spell them."""

import re
from datetime import UTC, datetime, timedelta, timezone
from functools import lru_cache
from typing import Literal

DateOrder = Literal["dmy", "mdy", "ymd"]

_MONTHS = "january february march april may june july august september october november december"
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]* ")
_STAMP = re.compile(
    r"(?P<date>.+?)(?:(?:,? |t|_| at | klo )"
    r"(?P<h>\d{1,2})(?:[:.](?P<m>\d\d)(?:[:.](?P<s>\d\d(?:[.,]\d{1,9})?))?|(?= ?[ap]))"
    r" ?(?:(?P<half>[ap])\.?m\.?)?"
    r" ?(?P<utc>z|utc|gmt)?(?:(?P<sign>[-+])(?P<oh>\d{1,2}):?(?P<om>\d\d)?)?)?"
)
_DATE = re.compile(
    r"(\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?[-./, ]+(\d{1,2}|[a-z]{3,9})(?:st|nd|rd|th)?"
    r"[-./, ]+(\d{1,4})\.?|(\d{4})(\d\d)(\d\d)"
)
_ZONE_HOURS = {"utc": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3}
_ZONE_NAME = re.compile(rf" \(?({'|'.join(_ZONE_HOURS)})\)?$")
_SPREADSHEET_EPOCH = datetime.fromisoformat("1899-12-30")


def read_moment(text: str, order: DateOrder) -> datetime | None:
    """The moment that a cell spells, with a zone only if it states one. Of a span, the start.

    `order` settles dates of three numbers that do not begin with a whole year.

    >>> print(read_moment("2/1/2024 1:30 PM", "mdy"), read_moment("15.11.2024 24:00", "dmy"))
    2024-02-01 13:30:00 2024-11-16 00:00:00
    """
    if text[4:5] == "-" and len(text) < 36 and " - " not in text:
        try:
            return datetime.fromisoformat(text)
        except ValueError:
            pass
    text = " ".join(text[:100].lower().split()).replace(" \u2013 ", " - ").partition(" - ")[0]
    if re.fullmatch(r"\d{5}([.,]\d+)?|\d{9,10}(\.\d+)?|\d{12,13}", text, re.ASCII):
        return _counted(float(text.replace(",", ".")))
    if re.fullmatch(r"1\d{15}(\d{3})?", text, re.ASCII):  # in µs or ns, as InfluxDB counts
        return _counted(float(text[:13]))
    if named := _ZONE_NAME.search(text):
        text = text[: named.start()] + f" +{_ZONE_HOURS[named[1]]}"
    match = _STAMP.fullmatch(_WEEKDAY.sub("", text))
    day = _day(match["date"], order) if match else None
    if match is None or day is None:
        return None
    hour, minute = int(match["h"] or 0), int(match["m"] or 0)
    second = float((match["s"] or "0").replace(",", "."))
    if match["half"]:
        if not 1 <= hour <= 12:
            return None
        hour = hour % 12 + 12 * (match["half"] == "p")
    offset = timedelta(hours=int(match["oh"] or 0), minutes=int(match["om"] or 0))
    if minute > 59 or second >= 60 or (hour, minute, second) > (24, 0, 0) or offset.days:
        return None
    moment = day + timedelta(hours=hour, minutes=minute, seconds=second)
    if match["utc"] or match["sign"]:
        return moment.replace(tzinfo=timezone(-offset if match["sign"] == "-" else offset))
    return moment


def _counted(number: float) -> datetime | None:
    """A spreadsheet's days since 1900, or seconds or milliseconds since 1970."""
    if number < 1e5:
        local = _SPREADSHEET_EPOCH + timedelta(seconds=round(number * 86_400))
        return local if 1980 <= local.year < 2100 else None
    # Twelve digits may also be a date and time run together, as in 202411150015.
    if 1e11 <= number < 9e11:
        return None
    return datetime.fromtimestamp(number / 1000 if number >= 1e11 else number, UTC)


@lru_cache(maxsize=64)
def _day(text: str, order: DateOrder) -> datetime | None:
    if not (match := _DATE.fullmatch(text)):
        return None
    first, second, third = (part for part in match.groups() if part)
    if first.isdigit() and (len(first) == 4 or order == "ymd"):
        year, month, day = first, second, third
    elif first.isalpha() or (order == "mdy" and second.isdigit()):
        month, day, year = first, second, third
    else:
        day, month, year = first, second, third
    if month.isalpha():
        numbers = [n for n, name in enumerate(_MONTHS.split(), 1) if name.startswith(month)]
        month = str(numbers[0]) if numbers else "0"
    if len(year) == 2:
        year = ("20" if year < "70" else "19") + year
    try:
        found = datetime(int(year), int(month), int(day))  # noqa: DTZ001
    except ValueError:
        return None
    return found if 1900 <= found.year < 2200 else None
