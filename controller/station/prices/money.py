"""Units of price, such as EUR/MWh or c/kWh."""

import re
from typing import NamedTuple

from controller.station.suggest import quoted
from controller.station.units import UnitError, unit_scale

_KRONER = "SEK NOK DKK ISK"
_DOLLARS = "USD CAD AUD NZD SGD HKD MXN"
# The currencies that a word may stand for, and its worth in them. With none, it may be any.
_WORDS = {
    "\u20ac euro euros": ("EUR", 1.0),
    "\u00a3": ("GBP", 1.0),
    "$": (_DOLLARS, 1.0),
    "\u00a5": ("JPY CNY", 1.0),
    "kr": (_KRONER, 1.0),
    "z\u0142": ("PLN", 1.0),
    "c ct cts cent cents \u00a2": ("", 0.01),
    "snt eurocent eurocents \u20acct \u20acc c\u20ac eurct eurc": ("EUR", 0.01),
    "p pence": ("GBP", 0.01),
    "\u00f6re \u00f8re ore": (_KRONER, 0.01),
    "rp": ("CHF", 0.01),
}
_MEANINGS = {word: meaning for words, meaning in _WORDS.items() for word in words.split()}
_IN_TEXT = re.compile(r"([^\s\d/()\[\],;:_]{0,9}) ?(?:/|[ _]per[ _]) ?([kM]?Wh)\b", re.I)
_WITH_UNDERSCORES = re.compile(r"(?:^|_)(eur|usd|gbp|sek|nok|dkk|chf|ct|c|cents?)_([km]wh)$", re.I)


class PriceUnit(NamedTuple):
    money: str  # as written. Empty if it is not said
    joules: float


def find_unit(text: str) -> PriceUnit | None:
    """The unit of price in a heading or a key.

    >>> find_unit("Day-ahead Price [EUR/MWh]"), find_unit("price_ct_kwh").money
    (PriceUnit(money='EUR', joules=3600000000.0), 'ct')
    """
    match = _IN_TEXT.search(text[:400]) or _WITH_UNDERSCORES.search(text[:400])
    if match is None:
        return None
    money = match[1] if len(match[1]) == 3 or match[1].lower() in _MEANINGS else ""
    return PriceUnit(money, unit_scale(match[2].lower(), "J"))


def whole_currency(money: str) -> str:
    """The currency to count in, for prices in this money.

    >>> whole_currency("eur"), whole_currency("p"), whole_currency("cents")
    ('EUR', 'GBP', '')
    """
    codes, worth = _meaning(money)
    if len(codes) == 1:
        return codes.pop()
    return money if worth == 1 else ""


def worth_in(money: str, currency: str, exchange_rate: float | None = None) -> float:
    """How much of `currency` one of `money` is.

    >>> worth_in("ct", "EUR"), worth_in("EUR", "SEK", 11.0)
    (0.01, 11.0)
    """
    (these, worth), (those, unit) = _meaning(money), _meaning(currency)
    if exchange_rate is None and these and those and not these & those:
        raise UnitError(f"the price is in {quoted(money)}, and the tariff in {quoted(currency)}.")
    return worth / unit * (exchange_rate or 1.0)


def _meaning(money: str) -> tuple[set[str], float]:
    codes, worth = _MEANINGS.get(money.lower().rstrip("."), (money.upper(), 1.0))
    return set(codes.split()), worth
