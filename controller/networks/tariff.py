"""What energy costs at each pump of a model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, time, tzinfo
from functools import cache
from zoneinfo import ZoneInfo

from controller.errors import InputError
from controller.networks.model import DAY, Model
from controller.station.market import PriceSeries
from controller.station.prices import Reading

_KWH = 3.6e6


@dataclass(frozen=True)
class Tariff:
    prices: Callable[[int, int], Sequence[float]]
    """Per kWh at each pump, for a hydraulic step from one time (s into the run) to another."""
    demand_charge: float  # per kW
    unit: str  # of cost; empty for the model's own


def own_tariff(model: Model) -> Tariff:
    """As EPANET counts: the price when a hydraulic step begins. With none, the cost is the kWh."""
    if not (model.demand_charge or any(any(pump.prices) for pump in model.pumps)):
        ones = [1.0] * len(model.pumps)
        return Tariff(lambda start, end: ones, 0.0, "kWh")

    @cache
    def in_period(period: int) -> list[float]:
        return [pump.prices[period % len(pump.prices)] for pump in model.pumps]

    times = model.times
    return Tariff(lambda start, end: in_period(times.period(start)), model.demand_charge, "")


def clock_of(series: PriceSeries) -> tzinfo:
    """A model has no time zone. European markets' files begin at midnight in central Europe."""
    zone = ZoneInfo("Europe/Brussels")
    return zone if datetime.fromtimestamp(series.starts[0], zone).time() == time() else UTC


def first_start(model: Model, series: PriceSeries, zone: tzinfo) -> float:
    """The first time within the prices at which the clock shows the model's own start."""
    first = datetime.fromtimestamp(series.starts[0], zone)
    ahead = model.times.clock - (first.hour * 3600 + first.minute * 60 + first.second)
    return series.starts[0] + ahead % DAY


def day_ahead(model: Model, reading: Reading, began: datetime) -> Tariff:
    """The mean price over each hydraulic step of a run that begins at a moment."""

    def moment(utc: float) -> str:
        return datetime.fromtimestamp(utc, began.tzinfo).isoformat(timespec="minutes")

    series, name = reading.prices, reading.name
    at = start = began.timestamp()
    while at < start + model.times.duration:
        price, until = series.find(at)
        if price is None:
            first, last = series.starts[0], series.ends[-1]
            raise InputError(
                f"{name}: there is no price for {moment(at)}. The file runs from "
                f"{moment(first)} to {moment(last)}, and the plan needs "
                f"{model.times.duration / 3600:g} h without a gap. Give another --start."
            )
        at = until

    @cache
    def prices(begin: int, end: int) -> list[float]:
        low, high = start + begin, start + min(end, model.times.duration)
        parts = (p * (min(b, high) - max(a, low)) for a, b, p in series.between(low, high))
        return [_KWH * sum(parts) / (high - low)] * len(model.pumps)

    return Tariff(prices, 0.0, reading.money)
