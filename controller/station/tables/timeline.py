"""A table's time column in UTC, through clock changes."""

import math
import re
from array import array
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from itertools import islice, pairwise
from zoneinfo import ZoneInfo

from controller.station.suggest import quoted
from controller.station.tables.dates import DateOrder, read_moment
from controller.station.tables.layout import BLANKS
from controller.station.tables.table import Column, Table, TableError

__all__ = ["DateOrder", "read_log_times", "read_series", "read_times", "read_value_times"]

_NAMES = ("timestamp", "datetime", "date", "time")
_CLOCK = re.compile(r"\d{1,2}:\d\d(:\d\d([.,]\d+)?)? ?([ap]m)?", re.I)
_DAY_OR_MONTH = re.compile(r"(?:[A-Za-z]+[.,]* )?\d{1,2}[-./ ]+\d{1,2}[-./ ]")
_CLOCK_NAME = re.compile(r" \(?([A-Z]{2,4}T)\)?$")
_ZONES = {"CET": "Europe/Brussels", "EET": "Europe/Athens", "WET": "Europe/Lisbon"}
_EPOCH = datetime.fromisoformat("1970-01-01")


def read_times(
    table: Table, zone: tzinfo, *, column: str | None = None, date_order: DateOrder | None = None
) -> "array[float]":
    """The time of each row in s since 1970, UTC.

    A time with no offset is local to the zone in its heading, or else to `zone`. In the hour
    that autumn repeats, the order of the rows tells the first pass from the second.
    """
    return _times(_time_column(table, column), zone, date_order, None)


def read_log_times(
    table: Table,
    zone: tzinfo,
    *,
    column: str | None = None,
    date_order: DateOrder | None = None,
    tags: Sequence[int] | None = None,
) -> "array[float]":
    """As `read_times`, but a row with no digit for a time, such as a total, gets NaN.

    In a long log, `tags` has a number for each row's tag, since each passes a clock change itself.
    """
    return _times(_time_column(table, column), zone, date_order, None, tags, lenient=True)


def read_value_times(
    table: Table,
    values: Sequence[float],
    zone: tzinfo,
    *,
    column: str | None = None,
    date_order: DateOrder | None = None,
    tags: Sequence[int] | None = None,
) -> "array[float]":
    """As `read_log_times`, but it is the rows with NaN among the `values` that need no time."""
    return _times(_time_column(table, column), zone, date_order, values, tags)


def read_series(
    column: Column,
    values: Sequence[float],
    zone: tzinfo,
    *,
    time: str | None = None,
    date_order: DateOrder | None = None,
) -> tuple["array[float]", "array[float]"]:
    """Rising times and the column's `values` at them. Rows with no value are left out."""
    stamps = _time_column(column.table, time)
    times = _times(stamps, zone, date_order, values)
    rows = [index for index, value in enumerate(values) if not math.isnan(value)]
    rows.sort(key=times.__getitem__)
    kept = rows[:1]
    for before, index in pairwise(rows):
        if times[index] > times[before]:
            kept.append(index)
        elif values[index] != values[before]:
            raise stamps.error(
                index, f"row {column.table.rows[before]} has this time too. Remove one of them."
            )
    return array("d", (times[i] for i in kept)), array("d", (values[i] for i in kept))


def _time_column(table: Table, name: str | None) -> Column:
    if name is not None:
        return table.column(name)
    for word in _NAMES:
        numbered = re.compile(rf"{word}[\s._]*\d*", re.I)
        if len(clocks := [c for c in table.columns if numbered.fullmatch(c.name)]) < 2:
            continue
        first_times = list(clocks[0].texts())
        if other := next((c for c in clocks[1:] if list(c.texts()) != first_times), None):
            raise other.error(
                None,
                "this is a second column of times, as when each tag has its own. Export one row "
                "for each time or for each value, or name the column to go by with `time`.",
            )
        return clocks[0]
    if column := table.find(*_NAMES):
        return column
    for column in table.columns:
        first = next(filter(None, column.texts()), "")
        if not first.replace(".", "", 1).isdigit() and _any_moment(first):
            return column
    raise TableError(
        table.name, table.header_row, 'no column holds dates. Add one with the heading "time".'
    )


def _any_moment(text: str) -> datetime | None:
    return read_moment(text, "dmy") or read_moment(text, "mdy")


def _on_named_clock(text: str, order: DateOrder, zone: tzinfo) -> datetime | None:
    """A time such as "01:30 CST". Many zones share such a name, so it must be this zone's own."""
    if (named := _CLOCK_NAME.search(text)) and (local := read_moment(text[: named.start()], order)):
        passes = (local.replace(tzinfo=zone, fold=fold) for fold in (0, 1))
        return next((one for one in passes if one.tzname() == named[1] and not local.tzinfo), None)
    return None


def _stamps(column: Column) -> Iterator[str]:
    """The cells of a column, joined to their neighbours if date and time of day stand apart."""
    columns = column.table.columns
    index = columns.index(column)
    for left, right in pairwise(columns[max(index - 1, 0) : index + 2]):
        day, clock = next(left.texts()), next(right.texts())
        if _CLOCK.fullmatch(clock) and _any_moment(f"{_date_part(day)} {clock}"):
            pairs = zip(left.texts(), right.texts(), strict=True)
            return (f"{_date_part(day)} {clock}".strip() for day, clock in pairs)
    return column.texts()


def _date_part(text: str) -> str:
    return text.removesuffix(" 00:00:00.00")  # as a workbook holds a date


def _date_order(column: Column) -> DateOrder:
    """The order that the dates allow. If they allow both and differ by it, the user must say."""
    doubt = None
    for index, text in enumerate(_stamps(column)):
        if not _DAY_OR_MONTH.match(text):
            continue
        bare = _CLOCK_NAME.sub("", text)
        day_first, month_first = read_moment(bare, "dmy"), read_moment(bare, "mdy")
        if (day_first is None) != (month_first is None):
            return "dmy" if day_first else "mdy"
        if doubt is None and day_first and month_first and day_first != month_first:
            doubt = column.error(
                index,
                f"{quoted(text)} could be in {day_first:%B} or in {month_first:%B}. "
                "Say which, with `date_order: dmy` or `date_order: mdy`.",
            )
    if doubt:
        raise doubt
    return "dmy"


def _zone(column: Column, otherwise: tzinfo) -> tzinfo:
    heading = f"{column.name} {column.unit}".upper()
    if match := re.search(r"(?<![A-Z])(?:UTC|GMT)(?: ?([-+])([01]?\d)(?::?([0-5]\d))?)?", heading):
        offset = timedelta(hours=int(match[2] or 0), minutes=int(match[3] or 0))
        return timezone(-offset if match[1] == "-" else offset) if offset else UTC
    if match := re.search(r"\b(CET|EET|WET)\b", heading):
        return ZoneInfo(_ZONES[match[1]])
    return otherwise


def _times(
    column: Column,
    zone: tzinfo,
    order: DateOrder | None,
    values: Sequence[float] | None,
    tags: Sequence[int] | None = None,
    lenient: bool = False,
) -> "array[float]":
    """As `read_times`. Rows with a NaN among the `values` need no valid time, and get NaN."""
    order, zone = order or _date_order(column), _zone(column, zone)
    times = array("d")
    repeated: dict[int, float] = {}  # by row: how much later the second pass is
    hour, offsets = None, (0.0, 0.0)
    for index, text in enumerate(_stamps(column)):
        needed = values is None or not math.isnan(values[index])
        moment = read_moment(text, order) or _on_named_clock(text, order, zone)
        if moment is None or not 1900 <= moment.year < 2200:
            if needed and (not lenient or any(map(str.isdigit, text))):
                what = (
                    "the time is missing"
                    if text.lower() in BLANKS
                    else f"{quoted(text)} is not a date"
                )
                raise column.error(
                    index, f"{what}. Write it as 2024-11-15 13:45, or remove the row."
                )
            times.append(math.nan)
        elif moment.tzinfo:
            times.append(moment.timestamp())
        else:
            local = (moment - _EPOCH).total_seconds()
            if hour != local // 900:  # clocks change on a quarter of an hour
                hour, offsets = local // 900, _offsets(moment, zone)
            first, second = offsets
            if first < second and needed:
                raise column.error(
                    index,
                    f"the clocks of {zone} skip {quoted(text)}. If the log ignores summer time, "
                    'put its offset in the heading, as in "time (UTC+2)".',
                )
            if first > second:
                repeated[index] = first - second
            times.append(math.nan if first < second else local - first)
    if repeated:
        by_tag: dict[int, list[int]] = {}
        for index in repeated:
            by_tag.setdefault(tags[index] if tags else 0, []).append(index)
        newest_first = _is_newest_first(times)
        for rows in by_tag.values():
            _place_second_pass(times, rows[::-1] if newest_first else rows, repeated)
    return times


def _offsets(moment: datetime, zone: tzinfo) -> tuple[float, float]:
    first, second = (zone.utcoffset(moment.replace(fold=fold)) or timedelta() for fold in (0, 1))
    return first.total_seconds(), second.total_seconds()


def _is_newest_first(times: "array[float]") -> bool:
    known = (time for time in times if not math.isnan(time))
    steps = [later - earlier for earlier, later in pairwise(islice(known, 10_000))]
    return sum(step < 0 for step in steps) > sum(step > 0 for step in steps)


def _place_second_pass(times: "array[float]", rows: list[int], shifts: dict[int, float]) -> None:
    """Move on the rows of a repeated hour that come after the clock has gone back."""
    # Where the clock is seen to go back, a stamp that is merely repeated is a duplicate.
    seen = any(times[later] < times[earlier] for earlier, later in pairwise(rows))
    latest = -math.inf
    for index in rows:
        if latest - 2 * shifts[index] < times[index] < latest or (
            times[index] == latest and not seen
        ):
            times[index] += shifts[index]
        latest = times[index]
