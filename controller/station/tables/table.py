"""A table of named columns, and the numbers in them."""

import math
import re
import sys
from array import array
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, islice
from pathlib import Path
from unicodedata import normalize

from controller.errors import InputError
from controller.station.numerals import DecimalMark, read_number
from controller.station.suggest import printable, quoted, suggestion
from controller.station.tables.delimited import delimited_rows
from controller.station.tables.layout import (
    BLANKS,
    HEAD_ROWS,
    NATIVE,
    Layout,
    Row,
    find_layout,
    headings,
    is_value,
)
from controller.station.tables.workbook import workbook_rows
from controller.station.text import decode, read_bytes
from controller.station.units import UnitError, conversion, parse_quantity
from twin.fluid import WATER, Fluid

MAX_BYTES = 250_000_000
MAX_ROWS = 2_000_000
MAX_COLUMNS = 1000
MAX_CELLS = 50_000_000

_CHUNK = 2048  # rows
_JOIN = "\x00"
_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_ONLY_PLAIN = re.compile(rf"[-+0-9.eE {_JOIN}]*")


class TableError(InputError):
    """A problem in a table. `reason` is the message without the file and the row."""

    def __init__(self, name: str, row: int | None, reason: str) -> None:
        super().__init__(f"{name}: {reason}" if row is None else f"{name}:{row}: {reason}")
        self.row, self.reason = row, reason


@dataclass(eq=False)
class Column:
    """Cells are kept as runs of joined text, which take no more memory than the file."""

    table: "Table" = field(repr=False)
    heading: str
    name: str  # the heading without its unit
    unit: str
    _chunks: list[str] = field(default_factory=list, repr=False)

    def texts(self) -> Iterator[str]:
        """Each cell as written, trimmed."""
        return (cell.removeprefix(NATIVE) for cell in self._cells())

    def _cells(self) -> Iterator[str]:
        return (cell.strip() for chunk in self._chunks for cell in chunk.split(_JOIN))

    def error(self, index: int | None, reason: str) -> TableError:
        """A problem with the cell at an index, or with the heading for None."""
        row = self.table.header_row if index is None else self.table.rows[index]
        return TableError(self.table.name, row, f"column {quoted(self.heading)}: {reason}")

    def numbers(
        self, si: str, unit: str | None = None, fluid: Fluid = WATER, *, head: bool = False
    ) -> "array[float]":
        """The cells in the SI unit `si`, with NaN for blank ones. `unit` replaces the heading's."""
        unit = self.unit if unit is None else unit
        if si and not unit:
            raise self.error(None, f'the unit is missing. Add it, as in "{self.name} ({si})".')
        try:
            factor, offset = conversion(unit, si, fluid, head=head)
        except UnitError as error:
            raise self.error(None, str(error)) from None
        mark = self.table.decimal or self._mark or self.table.usual_mark
        values = array("d")
        for chunk in self._chunks:
            if plain := _plain_numbers(chunk, mark):
                values.extend([value * factor + offset for value in plain])
                continue
            for cell in chunk.split(_JOIN):
                try:
                    number = _number(cell.strip(), mark)
                    if number is None:
                        values.append(_with_unit(cell.removeprefix(NATIVE), si, fluid, head))
                    else:
                        values.append(number * factor + offset)
                except ValueError as error:
                    raise self.error(len(values), str(error)) from None
        if math.inf in values or -math.inf in values:
            index = next(i for i, value in enumerate(values) if math.isinf(value))
            raise self.error(index, "the number is too large.")
        return values

    def readings(self) -> tuple["array[float]", dict[int, str]]:
        """The cells as plain numbers, and by index those that are words, such as "Bad" or "On".

        Words and empty cells give NaN.
        """
        mark = self.table.decimal or self._mark or self.table.usual_mark
        values, words = array("d"), {}
        for chunk in self._chunks:
            if plain := _plain_numbers(chunk, mark):
                values.extend(plain)
                continue
            quick = mark == "." or ("." not in chunk and "," not in chunk)
            commas = mark == "," and "." not in chunk
            for cell in chunk.split(_JOIN):
                if not cell:
                    values.append(math.nan)
                    continue
                try:
                    number = float(cell.replace(",", ".") if commas else cell if quick else "")
                except ValueError:
                    number = math.nan
                if not math.isfinite(number):
                    try:
                        found = _number(cell := normalize("NFKC", cell).strip(), mark)
                    except ValueError as error:
                        raise self.error(len(values), str(error)) from None
                    number = math.nan if found is None else found
                    if math.isnan(number) and cell:
                        words[len(values)] = sys.intern(cell.removeprefix(NATIVE))
                values.append(number)
        return values, words

    @cached_property
    def _mark(self) -> DecimalMark | None:
        """The decimal mark of the first cell that can be read with only one."""
        for chunk in self._chunks:
            if "." not in chunk and "," not in chunk:
                continue
            for cell in chunk.split(_JOIN):
                point, comma = read_number(cell.strip(), "."), read_number(cell.strip(), ",")
                if (point is None) != (comma is None):
                    return "," if point is None else "."
            if not any(map(is_value, chunk.split(_JOIN))) or ":" in chunk:
                break  # words or times
        return None


def _plain_numbers(chunk: str, mark: DecimalMark | None) -> list[float] | None:
    """The quick way through a run of cells with no blanks, groups or doubts."""
    if mark == "," and "." not in chunk:
        chunk = chunk.replace(",", ".")
    elif mark != "." and "." in chunk:
        return None
    with suppress(ValueError):
        if _ONLY_PLAIN.fullmatch(chunk := chunk.replace(NATIVE, "")):
            return list(map(float, chunk.split(_JOIN)))
    return None


def _number(cell: str, mark: DecimalMark | None) -> float | None:
    if cell.startswith(NATIVE):
        return read_number(cell[1:], ".")
    if cell.lower() in BLANKS:
        return math.nan
    if mark and (number := read_number(cell, mark)) is not None:
        return number
    point, comma = read_number(cell, "."), read_number(cell, ",")
    if point == comma:
        return point
    if mark is None and point is not None and comma is not None:
        raise ValueError(
            f"{quoted(cell)} could be {point:g} or {comma:g}. Say which mark is decimal, "
            'with `decimal: "."` or `decimal: ","`.'
        )
    if mark is None:
        return comma if point is None else point
    raise ValueError(f'{quoted(cell)} lacks the decimal mark "{mark}" of the other rows. Use one.')


def _with_unit(cell: str, si: str, fluid: Fluid, head: bool) -> float:
    if cell.rstrip().endswith("-"):  # or the sign would pass for the unit of a pure number
        raise ValueError(f"{quoted(cell)} is not a number. Put the minus sign in front.")
    try:
        return parse_quantity(cell, si, fluid, head=head)
    except UnitError:
        raise ValueError(f"{quoted(cell)} is not a number. Correct it or leave it blank.") from None


@dataclass(eq=False)
class Table:
    name: str  # for messages
    header_row: int
    decimal: DecimalMark | None = None  # if stated
    likely_mark: DecimalMark | None = None  # if no cell tells
    columns: list[Column] = field(default_factory=list)
    rows: "array[int]" = field(default_factory=lambda: array("L"))  # each one's number in the file

    def find(self, *names: str) -> Column | None:
        """The column with the first of these names that there is, in any case and spacing."""
        for name in names:
            found = [c for c in self.columns if c.heading == name] or [
                c for c in self.columns if _key(name) in (_key(c.name), _key(c.heading))
            ]
            if len(found) > 1:
                raise found[1].error(None, f"two columns are named {quoted(name)}. Rename one.")
            if found:
                return found[0]
        return None

    def column(self, *names: str) -> Column:
        """As `find`, for a column that must be there."""
        if column := self.find(*names):
            return column
        advice = suggestion(names[0], (column.name for column in self.columns))
        raise TableError(self.name, self.header_row, f"no column {quoted(names[0])}. {advice}")

    @cached_property
    def usual_mark(self) -> DecimalMark | None:
        marks = {column._mark for column in self.columns} - {None}
        return marks.pop() if len(marks) == 1 else None if marks else self.likely_mark


def _key(name: str) -> str:
    return re.sub(r"[\s_-]+", "", name).casefold()


def read_table(
    path: Path,
    *,
    sheet: str | None = None,
    decimal: DecimalMark | None = None,
    encoding: str | None = None,
) -> Table:
    """Read a CSV or xlsx file. The options settle what the file itself leaves in doubt."""
    name = printable(str(path))
    return parse_table(read_bytes(path, MAX_BYTES), name, sheet, decimal, encoding)


def parse_table(
    data: bytes,
    name: str,
    sheet: str | None = None,
    decimal: DecimalMark | None = None,
    encoding: str | None = None,
) -> Table:
    """As `read_table`, from a file's content."""
    if data.startswith(_OLD_WORKBOOK):
        raise TableError(name, None, "this is an xls or a locked workbook. Save it as plain xlsx.")
    if data.startswith(b"PK\x03\x04"):
        if encoding:
            raise TableError(name, None, "a workbook needs no `encoding`. Remove it.")
        rows, separator = workbook_rows(data, name, sheet), ""
    elif sheet is not None:
        raise TableError(name, None, "only a workbook has sheets. Remove `sheet`.")
    else:
        rows, separator = delimited_rows(decode(data, name, encoding, guess=True), name)
    del data
    rows = (row for row in rows if not _is_remark(row[1]))
    head = list(islice(rows, HEAD_ROWS))
    if any(len(cells) > MAX_COLUMNS for _, cells in head):
        raise TableError(name, None, f"there are over {MAX_COLUMNS} columns. Remove some.")
    if (layout := find_layout(head)) is None:
        raise TableError(name, None, "there is no header. Put a row of names above the values.")
    widest = max((len(cells) for _, cells in head[layout.body :]), default=0)
    least = min(widest, max((i + 1 for i, h in enumerate(layout.headings) if h.text), default=0))
    table = Table(name, head[layout.header][0], decimal, "." if separator == "," else None)
    _fill(table, layout, head, rows, least if separator else 0)
    if table.likely_mark and not decimal and not any(c._mark for c in table.columns):
        # Quoted in a comma-separated file, "1,234" may still be either.
        commas = any("," in chunk for c in table.columns for chunk in c._chunks)
        table.likely_mark = None if commas else "."
    return table


def _is_remark(cells: list[str]) -> bool:
    first = cells[0]
    return first.startswith("#") and first.lower() != "#n/a" and not any(cells[1:])


def table_from_rows(name: str, rows: Sequence[Sequence[str]]) -> Table:
    """A table of typed rows, numbered from 1: the header, and then rows of the same length."""
    numbered = [(number, list(cells)) for number, cells in enumerate(rows, 1)]
    if not rows or any(map(is_value, rows[0])):
        raise TableError(name, 1, "there is no header. Put a row of names above the values.")
    for number, cells in numbered:
        if len(cells) != len(rows[0]):
            raise _ragged(name, number, len(cells), len(rows[0]))
    table = Table(name, 1, likely_mark=".")
    _fill(table, Layout(headings(rows[0]), 0, 1), numbered, [], 0)
    return table


def _ragged(name: str, row: int, cells: int, width: int) -> TableError:
    return TableError(
        name,
        row,
        f"the row has {cells} cell{'s' * (cells != 1)} where the header has {width}. "
        "Give one for each column, even if it is blank.",
    )


def _fill(table: Table, layout: Layout, head: list[Row], rest: Iterable[Row], least: int) -> None:
    """Store the rows under the header. Those of fewer than `least` cells are ragged."""
    width, header = len(layout.headings), [cells for _, cells in head[layout.header : layout.body]]
    columns = [Column(table, *heading) for heading in layout.headings]
    rows = chain(head[layout.body :], rest)
    while batch := list(islice(rows, _CHUNK)):
        kept = []
        for number, cells in batch:
            if cells in header:  # repeated, as where two exports were joined
                continue
            if len(cells) != width:
                if len(cells) == 1 < width and not any(map(is_value, cells[0].split())):
                    continue  # a note under the table
                if len(cells) < least or (least and "".join(cells[width:]).strip()):
                    raise _ragged(table.name, number, len(cells), width)
                cells = (cells + [""] * width)[:width]
            kept.append(cells)
            table.rows.append(number)
        if len(table.rows) > MAX_ROWS or len(table.rows) * width > MAX_CELLS:
            reason = f"there are over {MAX_ROWS} rows or {MAX_CELLS} cells. Split the file."
            raise TableError(table.name, None, reason)
        for column, run in zip(columns, zip(*kept, strict=True), strict=False):
            column._chunks.append(_JOIN.join(run))
            if column._chunks[-1].count(_JOIN) >= len(run):
                raise column.error(None, "a cell holds a null character. Remove it.")
    if not table.rows:
        raise TableError(table.name, table.header_row, "there are no rows under the header.")
    table.columns = [column for column in columns if column.heading or any(column._cells())]
