"""What there is to say of a station's day-ahead prices."""

from collections.abc import Iterator
from datetime import datetime

from controller.review.devices import broker_findings
from controller.review.findings import Finding
from controller.station.model import Station

_KWH = 3.6e6  # J
_UNLIKE = 20  # times the fixed price, from which a mean price suggests a wrong unit


def price_findings(station: Station) -> Iterator[Finding]:
    if (tariff := station.tariff) is None or (market := tariff.market) is None:
        return
    if market.broker:
        yield from broker_findings(market.broker, "tariff", commands=False)
    if tariff.problem:
        text = f"{tariff.problem} Until it can be read, the fixed price stands in, with an alarm."
        yield Finding("warning", "tariff", "prices", text)
    if (span := tariff.market_span) is None:
        return
    prices, unit = market.prices, f"{tariff.currency}/kWh"
    first, last = (f"{datetime.fromtimestamp(t, station.timezone):%Y-%m-%d %H:%M}" for t in span)
    low, high = min(prices.values) * _KWH, max(prices.values) * _KWH
    text = f"Day-ahead prices run from {first} to {last}, between {low:.4g} and {high:.4g} {unit}."
    if (lacking := span[1] - span[0] - sum(end - start for start, end, _ in prices)) >= 1:
        text += f" {lacking / 3600:.4g} h of that have none."
    yield Finding("note", "tariff", "prices", text, {"start": span[0], "end": span[1]})
    if (mean := sum(prices.values) / len(prices)) > _UNLIKE * tariff.price > 0:
        text = (
            f"The mean day-ahead price is {mean * _KWH:.4g} {unit}, which is far above `price`. "
            "If the file's heading is wrong, as with cents, state the `unit`."
        )
        yield Finding("warning", "tariff", "prices", text)
