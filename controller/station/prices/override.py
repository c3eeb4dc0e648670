"""Puts a file's prices in the place of a station's own."""

from dataclasses import replace
from pathlib import Path

from controller.errors import InputError
from controller.station.market import Market, PriceFormat
from controller.station.model import Station
from controller.station.prices.money import whole_currency, worth_in
from controller.station.prices.reading import Reading, read_prices
from controller.station.tariff import Tariff
from controller.station.units import UnitError


def with_prices(station: Station, path: Path) -> Station:
    """The station with a file's prices for its energy. Adders and a demand charge stay.

    The file is read by itself. Only the station's own file, or one that cannot be read so, is read
    with the keys of `tariff.day_ahead`: its `unit` must not turn another file's euros into cents.
    """
    own = station.tariff
    market = (own.market if own else None) or Market()
    reading, form = _read(path, market, station)
    if own and (own.market or own.demand_charge or _fits(reading.money, own.currency)):
        tariff = own
        prices = reading.in_currency(own.currency, _rate(reading, own, market))
    else:
        currency = whole_currency(reading.money)
        prices = reading.in_currency(currency)
        tariff = Tariff(sum(prices.values) / len(prices), currency)
    market = replace(
        market, file=path, broker=None, topic=None, format=form, prices=prices, problem=""
    )
    tariff = replace(tariff, zone=station.timezone, market=market)
    units = {**station.units, "currency": tariff.currency}
    return replace(station, tariff=tariff, units=units, files=station.files | {path})


def _read(path: Path, market: Market, station: Station) -> tuple[Reading, PriceFormat]:
    if market.file is None or market.file.resolve() != path.resolve():
        try:
            return read_prices(path, PriceFormat(), station.timezone), PriceFormat()
        except InputError:
            if market.format == PriceFormat():
                raise
    return read_prices(path, market.format, station.timezone), market.format


def _rate(reading: Reading, tariff: Tariff, market: Market) -> float | None:
    same = whole_currency(reading.money) and _fits(reading.money, tariff.currency)
    return None if same else market.format.exchange_rate


def _fits(money: str, currency: str) -> bool:
    try:
        worth_in(money, currency)
    except UnitError:
        return False
    return True
