"""`tariff`: what energy costs."""

import re
from dataclasses import fields, replace
from datetime import date
from typing import Annotated, NamedTuple

from pydantic import Field, Tag

from controller.errors import InputError
from controller.station.document import Place
from controller.station.entries import (
    Context,
    Entry,
    Measure,
    Scalar,
    Text,
    by_shape,
    choice,
    key,
    real,
    whole,
)
from controller.station.market import Market, PriceFormat
from controller.station.prices import read_prices
from controller.station.prices.calendar import read_days, read_holiday, read_hours, read_season
from controller.station.prices.money import find_unit, worth_in
from controller.station.sections.brokers import BrokerKeys, Topic, build_broker
from controller.station.sections.sources import FileOptions, locate
from controller.station.suggest import quoted
from controller.station.tables import DateOrder
from controller.station.tariff import DemandCharge, MonthDay, Period, Tariff
from controller.station.units import split_quantity, unit_scale

_PRICE = re.compile(r"(-?)([$\u20ac\u00a3\u00a5]?) ?([^/]{1,40})/ ?(\w{1,10})")
_MONTHLY = re.compile(r" ?(/|per) ?(month|mo)$", re.I)
_TEXT = {"type": "string"}
_PRICE_TEXT = {"type": "string", "pattern": "[0-9].*/"}


class Amount(NamedTuple):
    value: float  # per J or per W
    money: str


def _read_amount(text: str, si: str, low: float) -> Amount | None:
    if match := _PRICE.fullmatch(text):
        amount, money = split_quantity(match[1] + match[3], "")
        if bool(match[2]) != bool(money) and re.fullmatch(r"\D{0,8}", money):
            if not low <= amount <= 1e9:
                span = f"{'-1e9' if low else 0} to 1e9"
                raise ValueError(f"{quoted(text)} is out of range. Give a price from {span}.")
            if money.isprintable():
                return Amount(amount / unit_scale(match[4], si), match[2] or money)
    return None


def _read_price(text: str) -> Amount:
    if amount := _read_amount(text, "J", -1e9):
        return amount
    raise ValueError(f"{quoted(text)} is not a price of energy. Write one as 0.15 EUR/kWh.")


def _read_charge(text: str) -> Amount:
    if amount := _read_amount(_MONTHLY.sub("", text[:100]), "W", 0):
        return amount
    raise ValueError(f"{quoted(text)} is not a price of power. Write one as 12 EUR/kW/month.")


def _read_unit(text: str) -> str:
    if len(text) > 20 or find_unit(text) is None:
        raise ValueError(f"{quoted(text)} is not a unit of price. Write one as EUR/MWh or c/kWh.")
    return text


EnergyPrice = Annotated[Amount, Scalar(_read_price, _PRICE_TEXT)]
PowerPrice = Annotated[Amount, Scalar(_read_charge, _PRICE_TEXT)]
Days = Annotated[frozenset[int], Scalar(read_days, _TEXT)]
DayList = Annotated[
    Annotated[Days, Tag("<value>")]
    | Annotated[list[Days], Field(min_length=1, max_length=7), Tag("<list>")],
    by_shape("give days as Mon-Fri, or as [Sat, Sun]."),
]


class PeriodEntry(Entry):
    """Local hours with a price of their own."""

    hours: Annotated[tuple[float, float], Scalar(read_hours, _TEXT)] | None = key(
        "Such as 22:00-06:00. By default, the whole day."
    )
    days: DayList | None = key("The days on which the hours begin, such as Mon-Fri.")
    season: Annotated[tuple[MonthDay, MonthDay], Scalar(read_season, _TEXT)] | None = key(
        "Such as Nov-Mar, or 15 Jun-14 Sep."
    )
    price: EnergyPrice | None = key("In place of the tariff's `price`.")
    adder: EnergyPrice | None = key("In place of the `adder` on day-ahead prices.")


class PriceTopicEntry(BrokerKeys):
    """A topic that day-ahead prices come on."""

    topic: Topic = key("The topic. Each message holds what a file of prices would.", ...)


class DayAheadEntry(FileOptions):
    """Prices from a market."""

    file: Text | None = key("A file of prices, which is read again whenever it changes.")
    mqtt: PriceTopicEntry | None = key("A broker and a topic, in place of `file`.")
    column: Text | None = key("The column of prices, or the area, if there are several.")
    unit: Annotated[str, Scalar(_read_unit, _TEXT)] | None = key(
        "The unit of the prices, such as c/kWh, in place of the heading's."
    )
    time: Text | None = key("The column of times, if it cannot be told.")
    date_order: Annotated[DateOrder, choice("dmy", "mdy", "ymd")] | None = key(
        "The order of day, month and year, if the dates leave it in doubt."
    )
    exchange_rate: Annotated[float, real(1e-6, 1e6)] | None = key(
        "What one of the market's currency is in the tariff's."
    )
    factor: Annotated[float, real(0.01, 100)] = key("Multiplies the prices, as a tax does.", 1.0)
    adder: EnergyPrice | None = key("Is added after that, for grid fees and margins.")


class DemandChargeEntry(Entry):
    """A charge on each billing month's highest power."""

    price: PowerPrice = key("Such as 12 EUR/kW/month.", ...)
    window: Annotated[float, Measure("s", 60, 3600)] | None = key(
        "The time over which the meter averages power. By default, 15 min."
    )
    billing_day: Annotated[int, whole(1, 28)] | None = key("The day on which the month begins.")


class TariffEntry(Entry):
    """What energy costs."""

    price: EnergyPrice = key(
        "Such as 0.15 EUR/kWh. It holds wherever no period and no day-ahead price does.", ...
    )
    periods: list[PeriodEntry] | None = key(
        "Time-of-use prices. The first period that fits holds.", max_length=100
    )
    holidays: list[Annotated[date | MonthDay, Scalar(read_holiday, _TEXT)]] | None = key(
        "Days that count as Sundays, such as 25 Dec or 2026-04-03.", max_length=1000
    )
    day_ahead: (
        Annotated[
            Annotated[Text, Tag("<value>")] | Annotated[DayAheadEntry, Tag("<keys>")],
            by_shape("give the name of a file, or keys."),
        ]
        | None
    ) = key("Prices from a market: a file, or keys.")
    demand_charge: (
        Annotated[
            Annotated[PowerPrice, Tag("<value>")] | Annotated[DemandChargeEntry, Tag("<keys>")],
            by_shape("give a price such as 12 EUR/kW/month, or keys."),
        ]
        | None
    ) = key("A charge on each month's peak power: a price, or keys.")


def build_tariff(entry: TariffEntry | None, place: Place, context: Context) -> Tariff | None:
    """A file of prices that cannot be read is no reason not to pump: see `Tariff.problem`."""
    if entry is None:
        return None
    periods = entry.periods or []
    if not any(period.days for period in periods):
        entry.refuse_given(place, ["holidays"], "without a period that has `days`")
    return Tariff(
        *entry.price,
        zone=context.zone,
        periods=tuple(_period(p, entry, place / "periods" / i) for i, p in enumerate(periods)),
        holidays=frozenset(entry.holidays or ()),
        market=_market(entry, place / "day_ahead", context),
        demand_charge=_demand_charge(entry, place / "demand_charge"),
    )


def _converted(amount: Amount | None, tariff: TariffEntry, place: Place) -> float | None:
    if amount is None:
        return None
    try:
        return amount.value * worth_in(amount.money, tariff.price.money)
    except InputError as error:
        place.refuse(f"{error} Use one currency.")
        return None


def _period(entry: PeriodEntry, tariff: TariffEntry, place: Place) -> Period:
    if tariff.day_ahead is None:
        entry.refuse_given(place, ["adder"], "without `day_ahead`")
    if not entry.given("price", "adder"):
        place.refuse("give a `price`" + ", or an `adder`" * bool(tariff.day_ahead) + ".")
    if not entry.given("hours", "days", "season"):
        place.refuse("say when it holds, with `hours`, `days` or `season`.")
    when = entry.given("days", "season")
    if isinstance(entry.days, list):
        when["days"] = frozenset().union(*entry.days)
    if entry.hours:
        when["start"], when["end"] = entry.hours
    return Period(
        price=_converted(entry.price, tariff, place / "price"),
        adder=_converted(entry.adder, tariff, place / "adder"),
        **when,
    )


def _market(tariff: TariffEntry, place: Place, context: Context) -> Market | None:
    if (entry := tariff.day_ahead) is None:
        return None
    if isinstance(entry, str):
        entry = DayAheadEntry.model_construct({"file"}, file=entry)
    if (entry.file is None) == (entry.mqtt is None):
        place.refuse("give either `file` or `mqtt`.")
    market = Market(
        file=locate(entry.file, context) if entry.file else None,
        broker=build_broker(entry.mqtt, place / "mqtt", context) if entry.mqtt else None,
        topic=entry.mqtt.topic if entry.mqtt else None,
        format=PriceFormat(**entry.given(*(field.name for field in fields(PriceFormat)))),
        factor=entry.factor,
        adder=_converted(entry.adder, tariff, place / "adder") or 0.0,
    )
    if market.file is None:
        return market
    try:
        reading = read_prices(market.file, market.format, context.zone)
        return replace(market, prices=reading.in_currency(tariff.price.money, entry.exchange_rate))
    except InputError as error:
        return replace(market, problem=str(error))


def _demand_charge(tariff: TariffEntry, place: Place) -> DemandCharge | None:
    if (entry := tariff.demand_charge) is None:
        return None
    if not isinstance(entry, DemandChargeEntry):
        return DemandCharge(_converted(entry, tariff, place) or 0.0)
    if entry.window and 3600 % entry.window:
        (place / "window").refuse("give a time that an hour divides into, such as 15 min or 1 h.")
    price = _converted(entry.price, tariff, place / "price") or 0.0
    return DemandCharge(price, **entry.given("window", "billing_day"))
