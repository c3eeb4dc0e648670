"""Day-ahead prices, from files and messages as their sources write them."""

from controller.station.prices.override import with_prices
from controller.station.prices.reading import Reading, parse_prices, read_prices

__all__ = ["Reading", "parse_prices", "read_prices", "with_prices"]
