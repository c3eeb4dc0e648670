"""The file in which day-ahead prices outlast a restart."""

import hashlib
import os
from itertools import pairwise
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ConfigDict, ValidationError

from controller.station.market import Interval, Market, PriceSeries

_LARGEST = 32 << 20  # bytes


class _Stored(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    format: Literal[1]
    source: str
    prices: list[Interval]


class PriceFile:
    """Prices from another source, or read in another unit or currency, are not taken up."""

    def __init__(self, path: Path, market: Market, currency: str) -> None:
        self.path = path
        form, place = market.format, market.file.name if market.file else market.topic
        source = place, currency, form.column, form.unit, form.exchange_rate
        self._source = hashlib.sha256(ascii(source).encode()).hexdigest()[:16]

    def load(self) -> PriceSeries | None:
        """None if the file is there but of no use."""
        try:
            with self.path.open("rb") as file:
                stored = _Stored.model_validate_json(file.read(_LARGEST))
        except FileNotFoundError:
            return PriceSeries()
        except (OSError, ValidationError):
            return None
        edges = (edge for start, end, _ in stored.prices for edge in (start, end))
        if any(later < earlier for earlier, later in pairwise(edges)):
            return None
        return PriceSeries.of(stored.prices if stored.source == self._source else ())

    def save(self, prices: PriceSeries) -> None:
        """Raises OSError."""
        stored = _Stored.model_construct(format=1, source=self._source, prices=list(prices))
        self.path.parent.mkdir(parents=True, exist_ok=True)
        with (draft := self.path.with_suffix(".new")).open("wb") as file:
            file.write(stored.model_dump_json().encode() + b"\n")
            file.flush()
            os.fsync(file.fileno())
        draft.replace(self.path)
