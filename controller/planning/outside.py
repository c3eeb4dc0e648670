"""The outside series that helps the forecast, from a file that something else keeps fresh."""

from collections.abc import Mapping
from datetime import tzinfo
from typing import Any

import numpy as np

from controller.errors import InputError
from controller.station.planning import OutsideSeries
from controller.station.tables import read_series, read_table
from twin.planning.forecast import Record
from twin.planning.schedule.problem import Floats

_PAST, _AHEAD = 36 * 86_400.0, 3 * 86_400.0  # s
_FINEST, _COARSEST = 300.0, 86_400.0  # s


def read_outside(source: OutsideSeries, zone: tzinfo) -> tuple[Floats, Floats]:
    """Rising times, and the values that hold from them. Raises InputError."""
    options: Mapping[str, Any] = source.options
    table = read_table(source.file, **options)
    if source.column:
        column = table.column(source.column)
    else:
        numeric = [c for c in table.columns if np.isfinite(c.readings()[0]).any()]
        if len(numeric) != 1:
            several = "several columns of numbers. Name one with `column`"
            raise InputError(f"{table.name} has {several if numeric else 'no plain numbers'}.")
        (column,) = numeric
    times, values = read_series(
        column, column.readings()[0], zone, time=source.time, date_order=source.date_order
    )
    if len(times) < 2:
        raise column.error(None, "a series needs values at two or more times. Add rows.")
    return np.array(times), np.array(values)


class Outside:
    """A file that cannot be read leaves what was read before, and a `problem`."""

    def __init__(self, source: OutsideSeries, zone: tzinfo) -> None:
        self._source, self._zone = source, zone
        self._stamp: object = None
        self._series: tuple[Floats, Floats] | None = None
        self.problem = ""

    def record(self, utc: float) -> Record | None:
        """The weeks before a moment and the days after, as means over the file's usual step."""
        self._refresh()
        if self._series is None:
            return None
        times, values = self._series
        step = min(max(float(np.median(np.diff(times))), _FINEST), _COARSEST)
        near = (utc - _PAST <= times) & (times < utc + _AHEAD)
        if not near.any():
            return None
        start = float(times[near][0])
        rows = ((times[near] - start) / step + 1e-6).astype(np.int64)
        counts = np.bincount(rows)
        means = np.where(counts, np.bincount(rows, values[near]) / np.maximum(counts, 1), np.nan)
        return Record(start, step, means.tolist())

    def _refresh(self) -> None:
        try:
            status = self._source.file.stat()
            stamp: object = status.st_mtime_ns, status.st_size
        except OSError as error:
            stamp = error.errno
        if stamp != self._stamp:
            self._stamp = stamp
            try:
                self._series, self.problem = read_outside(self._source, self._zone), ""
            except InputError as error:
                self.problem = f"Its forecast lacks the outside series: {error.problems[0]}"
