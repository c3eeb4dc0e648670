"""From a file or a message to day-ahead prices, whichever layout it has."""

from datetime import tzinfo
from pathlib import Path
from typing import NamedTuple

from controller.errors import InputError
from controller.station.market import PriceFormat, PriceSeries
from controller.station.prices.money import worth_in
from controller.station.prices.quotes import intervals
from controller.station.prices.structured import json_quotes
from controller.station.prices.tabular import table_quotes
from controller.station.suggest import printable
from controller.station.tables.table import parse_table
from controller.station.text import decode, read_bytes
from controller.station.units import UnitError

MAX_BYTES = 50_000_000

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


class Reading(NamedTuple):
    name: str  # of the source, for messages
    money: str  # as the source writes it
    prices: PriceSeries  # in that money, per J
    doubtful: float | None  # when the price begins that is in a last row with no line end

    def in_currency(self, currency: str, exchange_rate: float | None = None) -> PriceSeries:
        try:
            worth = worth_in(self.money, currency, exchange_rate)
        except UnitError as error:
            advice = "Give an `exchange_rate` under `tariff.day_ahead`."
            raise InputError(f"{self.name}: {error} {advice}") from None
        prices = self.prices
        return PriceSeries(prices.starts, prices.ends, tuple(v * worth for v in prices.values))


def read_prices(path: Path, form: PriceFormat, zone: tzinfo) -> Reading:
    """Times with no zone of their own are local to `zone`."""
    return parse_prices(read_bytes(path, MAX_BYTES), printable(str(path)), form, zone)


def parse_prices(data: bytes, name: str, form: PriceFormat, zone: tzinfo) -> Reading:
    text = None if data.startswith(_WORKBOOKS) else decode(data, name, form.encoding, guess=True)
    doubtful = None
    if text is not None and not text.strip():
        raise InputError(f"{name}: there are no prices in it.")
    if text and text.lstrip().startswith(("{", "[")):
        rows, unit = json_quotes(text, name, form, zone)
    elif text and text.lstrip().startswith("<"):
        raise InputError(f"{name}: this is XML or a web page. Download the prices as CSV.")
    else:
        table = parse_table(data, name, form.sheet, form.decimal, form.encoding)
        rows, unit = table_quotes(table, form, zone)
        if text and rows and not text.endswith("\n"):
            doubtful = rows[-1].start
    prices = PriceSeries.of((a, b, value / unit.joules) for a, b, value in intervals(rows, name))
    return Reading(name, unit.money, prices, doubtful)
