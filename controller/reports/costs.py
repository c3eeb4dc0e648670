"""The prices that held in a period, and its share of the demand charge."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.history.records import QUARTER
from controller.reports.periods import Period
from controller.reports.source import Source
from controller.station.bill import Bill
from controller.station.tariff import Tariff

_SECONDS = QUARTER / 1000


class Prices(NamedTuple):
    """Each array has a number for each quarter of an hour."""

    values: NDArray[np.float64]  # per J
    guessed: NDArray[np.bool_]
    recorded: NDArray[np.bool_]


class Demand(NamedTuple):
    peak: float  # W
    cost: float


def prices_then(source: Source, tariff: Tariff, period: Period) -> Prices:
    """As recorded. The tariff gives the rest, and day-ahead prices that came too late."""
    now = tariff.over((np.arange(period.start, period.end + 1, QUARTER) / 1000).tolist())
    values, guessed = np.array([p.value for p in now]), np.array([p.guessed for p in now])
    then = _means(source, "service.price", period)
    was_guessed = _means(source, "service.price_guessed", period) > 0
    recorded = ~np.isnan(then)
    use = recorded & ~(was_guessed & ~guessed & (tariff.market is not None))
    return Prices(np.where(use, then, values), np.where(use, was_guessed, guessed), recorded)


def demand_share(
    source: Source, tariff: Tariff, period: Period, until: int, energy: NDArray[np.float64]
) -> Demand | None:
    """The charge on each billing month's peak, for the part of that month that the period is.

    The peak is the one that the service recorded. Where it recorded none, `energy` gives it.
    """
    if (charge := tariff.demand_charge) is None:
        return None
    unrecorded = np.isnan(_means(source, "service.billed_peak", period))
    peak = cost = 0.0
    at = period.start
    while at < until:
        month = Period(*(round(1000 * edge) for edge in tariff.billing_period(at / 1000)))
        end, bill = min(month.end, until), Bill(tariff)
        for start in range(at, end, QUARTER):
            if unrecorded[index := (start - period.start) // QUARTER]:
                bill.add(start / 1000, _SECONDS, float(energy[index]))
        highs = (summary.high or 0.0 for summary in source.summaries("service.billed_peak", month))
        highest = max([bill.peak, *highs])
        cost += charge.price * highest * (end - at) / (month.end - month.start)
        peak, at = max(peak, highest), end
    return Demand(peak, cost)


def _means(source: Source, signal: str, period: Period) -> NDArray[np.float64]:
    """NaN for a quarter of an hour in which the signal has no usable sample."""
    means, weights = np.zeros((2, (period.end - period.start) // QUARTER))
    for summary in source.summaries(signal, period):
        if summary.usable and summary.mean is not None:
            at = (summary.block.earliest - period.start) // QUARTER
            weights[at] += (weight := summary.usable * summary.block.period)
            means[at] += (summary.mean - means[at]) * (weight / weights[at])
    return np.where(weights > 0, means, np.nan)
