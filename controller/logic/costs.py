"""What the station has paid for energy, and the peak that its demand charge goes by."""

import math

from pydantic import BaseModel, ConfigDict, NonNegativeFloat

from controller.signals import Quality, Sample
from controller.station.tariff import DAY, Price, Tariff

_KEPT_MONTHS = 3  # so that a clock that leaves a month and comes back finds its peak


class CostMemory(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    spent: NonNegativeFloat = 0.0
    earned: NonNegativeFloat = 0.0
    peaks: dict[int, NonNegativeFloat] = {}  # by the start of the billing month
    window: tuple[float, float] = (0.0, 0.0)
    joules: NonNegativeFloat = 0.0  # in that window


class Costs:
    """What is spent and what negative prices earn are counted apart, so that neither falls."""

    def __init__(self, memory: CostMemory | None = None) -> None:
        kept = memory or CostMemory()
        self._spent, self._earned = kept.spent, kept.earned
        self._peaks, self._window, self._joules = dict(kept.peaks), kept.window, kept.joules
        self._month = (math.inf, -math.inf)
        self._step: tuple[Tariff | None, float, float, Price] = None, 0.0, 0.0, Price(0.0)

    def remember(self) -> CostMemory:
        return CostMemory(
            spent=self._spent,
            earned=self._earned,
            peaks=dict(self._peaks),
            window=self._window,
            joules=self._joules,
        )

    def price(self, tariff: Tariff, utc: float, seconds: float = 0.0) -> Price:
        """The mean over the seconds up to a moment, or over the last day of them."""
        known, since, until, price = self._step
        if known is not tariff or not since <= utc < until:
            price, until = tariff.step(since := utc)
            self._step = tariff, since, until, price
        if utc - seconds >= since:
            return price
        return tariff.over([utc - min(seconds, DAY), utc])[0]

    def pay(self, cost: float) -> None:
        self._spent += max(cost, 0.0)
        self._earned += max(-cost, 0.0)

    def peak(self, tariff: Tariff | None, utc: float) -> float:
        """The highest mean power (W) in a window of the billing month. 0 with no demand charge."""
        if tariff is None or tariff.demand_charge is None:
            return 0.0
        if not self._month[0] <= utc < self._month[1]:
            self._month = tariff.billing_period(utc)
        return self._peaks.get(round(self._month[0]), 0.0)

    def draw(self, tariff: Tariff, utc: float, seconds: float, power: float) -> None:
        """Count a power that was drawn for the seconds up to a moment."""
        if tariff.demand_charge is None:
            return
        at = utc - seconds
        while at < utc:
            if not self._window[0] <= at < self._window[1]:
                self._window, self._joules = tariff.demand_window(at), 0.0
            until = min(utc, self._window[1])
            self._joules += power * (until - at)
            if (mean := self._joules / tariff.demand_charge.window) > self.peak(tariff, at):
                self._peaks[round(self._month[0])] = mean
                self._peaks = dict(list(self._peaks.items())[-_KEPT_MONTHS:])
            at = until

    def signals(self, tariff: Tariff, utc: float) -> dict[str, Sample]:
        price = self.price(tariff, utc)
        found = {
            "service.price": Sample(price.value, Quality.GOOD, utc),
            "service.spent": Sample(self._spent, Quality.GOOD, utc),
            "service.earned": Sample(self._earned, Quality.GOOD, utc),
        }
        if price.guessed:
            why = "the day-ahead price is missing"
            found["service.price"] = Sample(price.value, Quality.ESTIMATED, utc, why)
        if tariff.market:  # since a roll-up keeps no quality
            found["service.price_guessed"] = Sample(float(price.guessed), Quality.GOOD, utc)
        if tariff.demand_charge:
            found["service.billed_peak"] = Sample(self.peak(tariff, utc), Quality.GOOD, utc)
        return found
