"""Prices in JSON: Nord Pool's, or a list of times and prices."""

import json
import math
from datetime import tzinfo
from typing import Any

from controller.errors import InputError
from controller.station.market import PriceFormat
from controller.station.prices.money import PriceUnit, find_unit
from controller.station.prices.quotes import MAX_PRICES, Quote, Quotes
from controller.station.suggest import quoted, suggestion
from controller.station.tables import Table, TableError, table_from_rows
from controller.station.tables.timeline import read_value_times

MAX_JSON = 5_000_000  # characters. No other thread runs while they are parsed

_NORD_POOL = ("multiindexentries", "multiareaentries")
_LISTS = (*_NORD_POOL, "prices", "data")
_STARTS = ("deliverystart", "start", "time", "timestamp", "from", "startsat", "start_timestamp")
_ENDS = ("deliveryend", "end", "to", "till", "end_timestamp")
_VALUES = ("price", "value", "marketprice")
_MWH = 3.6e9
_EXAMPLE = '{"unit": "EUR/MWh", "prices": [{"start": "2025-05-07T00:00Z", "price": 22.3}]}'


def json_quotes(text: str, name: str, form: PriceFormat, zone: tzinfo) -> Quotes:
    if len(text) > MAX_JSON:
        raise InputError(f"{name}: the JSON is over {MAX_JSON / 1e6:g} MB. Remove old prices.")
    try:
        document = json.loads(text, parse_int=str, parse_float=str, parse_constant=str)
    except (ValueError, RecursionError) as error:
        line = getattr(error, "lineno", 1)
        raise InputError(
            f"{name}:{line}: the JSON is broken or cut short. Fetch it again."
        ) from None
    top = _folded(document)
    entries = document if isinstance(document, list) else _first(top, _LISTS)
    if entries is None and _first(top, _STARTS) is not None:
        entries = [top]
    if not isinstance(entries, list):
        raise InputError(f"{name}: there is no list of prices. Write one as {_EXAMPLE}.")
    if not entries:
        raise InputError(f"{name}: there are no prices in it.")
    if len(entries) > MAX_PRICES:
        raise InputError(f"{name}: there are over {MAX_PRICES} prices. Remove old ones.")
    entries = [_folded(entry) for entry in entries]
    stated = form.unit or top.get("unit") or entries[0].get("unit")
    unit = find_unit(stated) if isinstance(stated, str) else None
    if any(key in top for key in _NORD_POOL):
        prices = _of_area([_folded(e.get("entryperarea")) for e in entries], name, form.column)
        unit = unit or PriceUnit(_cell(top.get("currency"))[:8], _MWH)
    else:
        keys = (form.column.lower(),) if form.column else _VALUES
        prices = [_first(entry, keys) for entry in entries]
    if unit is None:
        raise InputError(f"{name}: the unit is missing. State it with `unit`, such as EUR/MWh.")
    starts = (form.time.lower(),) if form.time else _STARTS
    rows = [
        [_cell(_first(entry, starts)), _cell(_first(entry, _ENDS)), _cell(price)]
        for entry, price in zip(entries, prices, strict=True)
    ]
    try:
        table = table_from_rows(name, [["start", "end", "price"], *rows])
        return Quotes(_quotes(table, form, zone), unit)
    except TableError as error:
        reason = error.reason.removeprefix("column ")
        raise InputError(f"{name}: entry {max((error.row or 0) - 1, 1)}: {reason}") from None


def _quotes(table: Table, form: PriceFormat, zone: tzinfo) -> list[Quote]:
    table.decimal = form.decimal
    values = table.column("price").numbers("")
    starts = read_value_times(table, values, zone, column="start", date_order=form.date_order)
    optional = [math.nan] * len(values)
    ends = read_value_times(table, optional, zone, column="end", date_order=form.date_order)
    return [
        Quote(start, None if math.isnan(end) else end, value, f"{table.name}: entry {number}")
        for number, (start, end, value) in enumerate(zip(starts, ends, values, strict=True), 1)
        if not math.isnan(start)
    ]


def _of_area(entries: list[dict[str, Any]], name: str, area: str | None) -> list[Any]:
    known = sorted({key.upper() for entry in entries for key in entry})
    if area is None and len(known) > 1:
        raise InputError(
            f"{name}: there are several areas. Name one with `column`, as {quoted(known[0])}."
        )
    if area is not None and area.upper() not in known:
        raise InputError(f"{name}: no area {quoted(area)}. {suggestion(area, known)}")
    return [entry.get((area or "".join(known)).lower()) for entry in entries]


def _folded(value: Any) -> dict[str, Any]:
    return {key.lower(): each for key, each in value.items()} if isinstance(value, dict) else {}


def _first(entry: dict[str, Any], keys: tuple[str, ...]) -> Any:
    return next((entry[key] for key in keys if key in entry), None)


def _cell(value: Any) -> str:
    return value[:100] if isinstance(value, str) else "" if value is None else type(value).__name__
