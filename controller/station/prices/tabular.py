"""Prices in a table: ENTSO-E's two layouts, or any columns of time and price."""

import math
import re
from collections.abc import Sequence
from datetime import tzinfo

from controller.station.market import PriceFormat
from controller.station.prices.money import find_unit
from controller.station.prices.quotes import MAX_PRICES, Quote, Quotes
from controller.station.suggest import quoted, suggestion
from controller.station.tables import Column, Table, TableError
from controller.station.tables.layout import is_value
from controller.station.tables.timeline import read_value_times

_PRICE = re.compile(r"price|preis|pri[sx]|prijs|prezzo|precio|hinta|cena|tariff|spot", re.I)
_CLOCK = re.compile(r"\b(\d\d):(\d\d)(?::\d\d)?")


def table_quotes(table: Table, form: PriceFormat, zone: tzinfo) -> Quotes:
    if len(table.rows) > MAX_PRICES:
        raise TableError(table.name, None, f"there are over {MAX_PRICES} rows. Remove old ones.")
    mtu = next((c for c in table.columns if c.name.upper().startswith("MTU")), None)
    column = _price_column(table, form, entsoe=mtu is not None)
    unit = find_unit(form.unit or _label(column))
    if unit is None:
        raise column.error(
            None, 'the unit is missing. Write it as "price (EUR/MWh)", or state it with `unit`.'
        )
    if not unit.money and (currency := table.find("currency")):
        unit = unit._replace(money=next(filter(str.isalpha, currency.texts()), "")[:8])
    values = column.numbers("", "")
    wanted = _wanted_rows(table, form, values) if mtu else [True] * len(values)
    times = read_value_times(
        table,
        values,
        zone,
        column=form.time or (mtu.heading if mtu else None),
        date_order=form.date_order or ("dmy" if mtu else None),
        tags=wanted,
    )
    lengths = map(_length, mtu.texts()) if mtu else [None] * len(values)
    rows = [
        Quote(time, length and time + length, value, f"{table.name}:{row}")
        for time, length, value, row, keep in zip(
            times, lengths, values, table.rows, wanted, strict=True
        )
        if keep and not math.isnan(time)
    ]
    return Quotes(rows, unit)


def _label(column: Column) -> str:
    return f"{column.unit} {column.heading}"


def _price_column(table: Table, form: PriceFormat, *, entsoe: bool) -> Column:
    if form.column and not (entsoe and table.find("area") and not table.find(form.column)):
        return table.column(form.column)
    if entsoe and (column := table.find("day-ahead price", "day-ahead")):
        return column
    filled = [c for c in table.columns if any(map(is_value, c.texts()))]
    with_unit = [c for c in filled if find_unit(_label(c))]
    named = [c for c in with_unit or filled if _PRICE.search(c.name)]
    found = named or with_unit or (table.columns[1:] if len(table.columns) == 2 else [])
    if len(found) == 1:
        return found[0]
    if found:
        names = " and ".join(quoted(column.name) for column in found[:2])
        reason = f"both {names} hold prices. Name one with `column` under `tariff.day_ahead`."
    else:
        reason = 'no column holds prices. Give one the heading "price (EUR/MWh)".'
    raise TableError(table.name, table.header_row, reason)


def _wanted_rows(table: Table, form: PriceFormat, values: Sequence[float]) -> list[bool]:
    """Those of one area, and of its first auction: some areas have a second."""
    wanted = [True] * len(values)
    if column := table.find("area"):
        areas = [text.rpartition("|")[2].upper() for text in column.texts()]
        known = sorted(set(areas) - {""})
        if form.column and not table.find(form.column):
            if (area := form.column.rpartition("|")[2].upper()) not in known:
                raise column.error(None, f"no area {quoted(area)}. {suggestion(area, known)}")
            wanted = [each == area for each in areas]
        elif len(known) > 1:
            raise column.error(
                None, f"there are several areas. Name one with `column`, as {quoted(known[0])}."
            )
    if column := table.find("sequence"):
        later = [bool(re.search("[2-9]$", text)) for text in column.texts()]
        first = [keep and not late for keep, late in zip(wanted, later, strict=True)]
        if any(keep and not math.isnan(value) for keep, value in zip(first, values, strict=True)):
            return first
    return wanted


def _length(span: str) -> float | None:
    """Of a market time unit. None is longer than an hour, so a change of clocks does not count.

    >>> _length("31/03/2024 01:45:00 (CET) - 31/03/2024 03:00:00 (CEST)")
    900.0
    """
    if len(clocks := _CLOCK.findall(span[:100])) != 2:
        return None
    return 60.0 * ((int(clocks[1][1]) - int(clocks[0][1])) % 60 or 60)
