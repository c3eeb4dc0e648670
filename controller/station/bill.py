"""Adds up what energy has cost under a tariff."""

import math

from controller.station.tariff import Price, Tariff


class Bill:
    """Takes energy in order of time.

    >>> bill = Bill(Tariff(0.5))
    >>> bill.add(0.0, 1800.0, 3600.0)
    >>> bill.energy_cost, bill.peak
    (1800.0, 2.0)
    """

    def __init__(self, tariff: Tariff) -> None:
        self.tariff = tariff
        self.energy_cost = 0.0
        self.guessed = 0.0  # s that were priced by the fallback
        start, end = tariff.demand_window(0.0)
        self._window = end - start
        self._price = Price(0.0)
        self._from = self._until = -math.inf  # the price, the window and the month all hold
        self._window_end, self._joules = -math.inf, 0.0
        self._month = (-math.inf, -math.inf)
        self._month_peak = self._covered = 0.0
        self._earlier_peak = self._earlier_charged = 0.0  # W, and W times months

    def add(self, utc: float, seconds: float, joules: float) -> None:
        """Energy that was drawn evenly for some seconds from `utc` on."""
        if seconds <= 0:
            return
        end, power = utc + seconds, joules / seconds
        while True:
            if not self._from <= utc < self._until:
                self._move_to(utc)
            last = end <= self._until
            span = seconds if last else self._until - utc
            self.energy_cost += power * span * self._price.value
            self.guessed += span * self._price.guessed
            self._joules += power * span
            self._covered += span
            if last:
                return
            utc, seconds = self._until, seconds - span

    @property
    def peak(self) -> float:
        """The highest mean power (W) in a window. What a window lacks counts as no power."""
        return max(self._earlier_peak, self._present_peak)

    @property
    def demand_cost(self) -> float:
        """The charge on each billing month's peak, for the share of that month that was added."""
        charge = self.tariff.demand_charge
        return charge.price * self._charged if charge else 0.0

    @property
    def _present_peak(self) -> float:
        return max(self._month_peak, self._joules / self._window)

    @property
    def _charged(self) -> float:
        start, end = self._month
        share = self._covered / (end - start) if self._covered else 0.0
        return self._earlier_charged + self._present_peak * share

    def _move_to(self, utc: float) -> None:
        if not self._window_end - self._window <= utc < self._window_end:
            self._month_peak, self._joules = self._present_peak, 0.0
            self._window_end = self.tariff.demand_window(utc)[1]
        if not self._month[0] <= utc < self._month[1]:
            self._earlier_peak, self._earlier_charged = self.peak, self._charged
            self._month, self._month_peak, self._covered = self.tariff.billing_period(utc), 0.0, 0.0
        self._price, until = self.tariff.step(utc)
        self._from, self._until = utc, min(until, self._window_end, self._month[1])
