"""What a day or a month adds up to, as `report --json` prints it."""

from bisect import bisect_left
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controller.history.records import QUARTER
from controller.logic.words import listed
from controller.reports.alarm_figures import AlarmFigures
from controller.reports.amounts import Amount, estimated_shares
from controller.reports.costs import Demand, Prices, demand_share, prices_then
from controller.reports.equipment import Meters, group_meters, machine_meters
from controller.reports.periods import Period, Steps, iso, local_time
from controller.reports.source import Source
from controller.station.model import Station

KWH = 3.6e6  # J
_MOSTLY = 0.01  # the share of a figure that may be an estimate, or missing, without a word
_COMPARABLE = 0.05  # the share of a quarter-hour that may lack data, for energy per volume
_LEAST_VOLUME = 1e-3  # m3

Figures = dict[str, Any]
Parts = Mapping[str, Sequence[Amount]]
"""By figure, the amounts that add up to it."""


class Account:
    """`now` ends a period that is not over. `progress` takes what is done, and of how much."""

    def __init__(
        self,
        source: Source,
        station: Station,
        period: Period,
        now: int,
        progress: Callable[[int, int], None],
    ) -> None:
        self._station, self._period = station, period
        self._until = min(period.end, max(now, source.recorded(period, station.timezone).end))
        blocks, stored = list(source.blocks(period)), source.signals()
        self._recorded = np.zeros((period.end - period.start) // QUARTER)
        for block in blocks:
            at = (block.earliest - period.start) // QUARTER
            self._recorded[at] += block.cycles * block.period
        machines, groups = machine_meters(station, stored), group_meters(station, stored)
        meters = [m for owner in (*machines.values(), *groups.values()) for m in owner.values()]
        signals = [s for m in meters if m.counter.endswith(("energy", "total")) for s in m[:2]]
        shares = estimated_shares(source, signals, blocks, progress)

        def read(owners: Meters, present: Mapping[str, object]) -> dict[str, dict[str, Amount]]:
            found = {
                name: {what: Amount(source, m, period, shares) for what, m in owned.items()}
                for name, owned in owners.items()
            }
            return {
                name: amounts
                for name, amounts in found.items()
                if name in present or any(amount.known.any() for amount in amounts.values())
            }

        self._machines = read(machines, station.network.pumps)
        self._groups = read(groups, station.groups)
        grouped = {name for group in station.groups.values() for name in group.machines}
        self._lone = [name for name in station.network.pumps if name not in grouped]
        self._alarms = AlarmFigures(source, period)
        self._whole = self._parts(list(self._machines))
        self._whole["volume"] = [group["volume"] for group in self._groups.values()]
        self._whole["volume"] += [self._machines[name]["volume"] for name in self._lone]
        unmetered = [n for n in self._lone if not self._machines[n]["volume"].known.any()]
        self._lifting = [m["energy"] for n, m in self._machines.items() if n not in unmetered]
        self._prices: Prices | None = None
        self._demand: Demand | None = None
        if tariff := station.tariff:
            seen = sum((a.seen for a in self._whole["energy"]), np.zeros_like(self._recorded))
            self._prices = prices_then(source, tariff, period)
            self._demand = demand_share(source, tariff, period, self._until, seen)

    def summary(self, step: int) -> Figures:
        """With a row for each `step`, in ms."""
        station, period, zone = self._station, self._period, self._station.timezone
        tariff, raised = station.tariff, self._alarms.times
        totals = self._figures(self._whole, period, self._lifting)
        groups = {}
        for name, amounts in self._groups.items():
            members = station.groups[name].machines if name in station.groups else ()
            groups[name] = self._figures(self._parts(members) | {"volume": [amounts["volume"]]})
        return {
            "station": station.name,
            "start": iso(period.start, zone),
            "end": iso(period.end, zone),
            "until": iso(self._until, zone),
            "currency": (tariff.currency or None) if tariff else None,
            "price_per_kwh": self._mean_price(totals),
            "price_varied": self._price_varied(),
            **totals,
            **self._charges(totals),
            "machines": {name: self._figures(self._parts([name])) for name in self._machines},
            "groups": groups,
            "alarms": self._alarms.summary(),
            "rows": [
                {
                    "start": iso(row.start, zone),
                    "end": iso(row.end, zone),
                    **self._figures(self._whole, row, self._lifting),
                    "alarms": bisect_left(raised, row.end) - bisect_left(raised, row.start),
                }
                for row in Steps(step, zone, period.start).stretches(period)
            ],
            "notes": list(self._notes(totals)),
        }

    def _price_varied(self) -> bool:
        return self._prices is not None and bool(np.ptp(self._prices.values))

    def _mean_price(self, totals: Figures) -> float | None:
        """Per kWh: as paid or, with no energy to go by, over time."""
        if self._prices is None:
            return None
        if not self._price_varied():
            return float(self._prices.values[0] * KWH)
        if totals["energy_kwh"]:
            return float(totals["cost"] / totals["energy_kwh"])
        return float(self._prices.values.mean() * KWH)

    def _charges(self, totals: Figures) -> Figures:
        demand = self._demand if totals["cost"] is not None else None
        return {
            "billed_peak": demand.peak if demand else None,
            "demand_cost": demand.cost if demand else None,
            "total_cost": totals["cost"] + demand.cost if demand else totals["cost"],
        }

    def _cost(self, energies: Sequence[Amount], at: slice) -> tuple[float, bool]:
        """And whether a fallback has priced a part that counts."""
        assert self._prices
        energy = np.sum([(amount.seen + amount.bridged)[at] for amount in energies], axis=0)
        guessed = energy[self._prices.guessed[at]].sum() > _MOSTLY * energy.sum()
        return float(energy @ self._prices.values[at]), bool(guessed)

    def _parts(self, machines: Sequence[str]) -> dict[str, list[Amount]]:
        names = "energy", "volume", "run_time", "starts"
        return {what: [self._machines[name][what] for name in machines] for what in names}

    def _figures(
        self, parts: Parts, within: Period | None = None, lifting: Sequence[Amount] | None = None
    ) -> Figures:
        start, end = within or self._period
        at = slice((start - self._period.start) // QUARTER, (end - self._period.start) // QUARTER)
        sums: dict[str, float | None] = dict.fromkeys(parts)
        estimated = []
        for what, amounts in parts.items():
            if any(amount.known[at].any() for amount in amounts):
                sums[what] = total = sum(float((a.seen + a.bridged)[at].sum()) for a in amounts)
                unsure = sum((a.twin + a.bridged)[at].sum() for a in amounts)
                if unsure > _MOSTLY * total and what != "starts":
                    estimated.append(what)
        energies, tariff = parts["energy"] if lifting is None else lifting, self._station.tariff
        specific, guessed = self._specific(energies, parts["volume"], at)
        energy, starts = sums["energy"], sums["starts"]
        names = {"energy": ["energy_kwh", "cost"] if tariff else ["energy_kwh"]}
        priced = tariff and energy is not None
        cost, fallback = self._cost(parts["energy"], at) if priced else (None, False)
        return {
            "volume": sums["volume"],
            "energy_kwh": None if energy is None else energy / KWH,
            "cost": cost,
            "kwh_per_m3": specific,
            "starts": None if starts is None else round(starts),
            "run_time": sums["run_time"],
            "coverage": self._coverage([*parts["energy"], *parts["volume"]], at, start, end),
            "estimated": [key for what in estimated for key in names.get(what, [what])]
            + ["cost"] * (fallback and "energy" not in estimated)
            + ["kwh_per_m3"] * guessed,
        }

    def _lacking(self, amounts: Sequence[Amount]) -> NDArray[np.float64]:
        """Of the amount that was seen least. One that was never seen gets a note instead."""
        seen = [amount.lacking for amount in amounts if amount.known.any()]
        return np.max(seen, axis=0) if seen else self._recorded

    def _coverage(self, amounts: Sequence[Amount], at: slice, start: int, end: int) -> float | None:
        if (length := (min(end, self._until) - start) / 1000) <= 0:
            return None
        covered = np.clip(self._recorded - self._lacking(amounts), 0, QUARTER / 1000)
        return min(float(covered[at].sum()) / length, 1.0)

    def _specific(
        self, energies: Sequence[Amount], volumes: Sequence[Amount], at: slice
    ) -> tuple[float | None, bool]:
        """From the quarter-hours in which both were seen, and whether it is an estimate."""
        if not any(amount.known.any() for amount in energies):
            return None, False
        lacking = self._lacking(energies), self._lacking(volumes)
        both = (abs(lacking[0] - lacking[1]) <= _COMPARABLE * self._recorded)[at]
        seen = [sum(a.seen[at][both].sum() for a in some) for some in (energies, volumes)]
        twin = [sum(a.twin[at][both].sum() for a in some) for some in (energies, volumes)]
        if seen[1] < _LEAST_VOLUME:
            return None, False
        guessed = any(part > _MOSTLY * whole for part, whole in zip(twin, seen, strict=True))
        return float(seen[0] / KWH / seen[1]), guessed

    def _notes(self, totals: Figures) -> Iterator[str]:
        zone, length = self._station.timezone, (self._until - self._period.start) / 1000
        if self._until < self._period.end:
            until = local_time(self._until, zone)
            yield f"The period is not over. The figures run to {until:%Y-%m-%d %H:%M}."
        if (ran := float(np.minimum(self._recorded, QUARTER / 1000).sum())) < 0.999 * length:
            yield (
                f"The service recorded {percent(ran / length)} of the period. Nothing is added for "
                "the rest, except what the plant's own counters gained."
            )
        lifters = self._groups | {name: self._machines[name] for name in self._lone}
        for what, owners in ("energy", self._machines), ("volume", lifters):
            yield from self._remarks(what, {name: owned[what] for name, owned in owners.items()})
        for name, owned in (*self._machines.items(), *self._groups.items()):
            for what, amount in owned.items():
                if jumps := amount.jumps:
                    more = f", and {len(jumps) - 1} more times" * (len(jumps) > 1)
                    yield (
                        f"The {what.replace('_', ' ')} counter of {name} rose by more than is "
                        f"possible near {local_time(jumps[0], zone):%Y-%m-%d %H:%M}{more}. That is "
                        "left out."
                    )
        energy, volume, specific = totals["energy_kwh"], totals["volume"], totals["kwh_per_m3"]
        if specific and abs(specific * volume - energy) > _MOSTLY * energy:
            yield "Specific energy counts only the energy and volume that were recorded together."
        if self._station.tariff is None:
            yield "The station file has no tariff, so there is no cost."
        yield from self._price_notes()

    def _price_notes(self) -> Iterator[str]:
        if (prices := self._prices) is None or (tariff := self._station.tariff) is None:
            return
        if (share := self._recorded[prices.guessed].sum() / self._recorded.sum()) > 0:
            yield (
                f"The day-ahead price is missing for {percent(share)} of the recording, so the "
                "fallback stands in."
            )
        share = self._recorded[~prices.recorded].sum() / self._recorded.sum()
        if tariff.varies and share > _MOSTLY:
            yield (
                f"No price was recorded for {percent(share)} of the recording, so the station "
                "file's present tariff gives it."
            )
        if self._demand:
            yield "The demand charge is this period's share of that on the billing month's peak."

    def _remarks(self, what: str, amounts: Mapping[str, Amount]) -> Iterator[str]:
        """Those of whom the same is to be said share a sentence."""
        said: dict[tuple[str, str], list[str]] = {}
        for name, amount in amounts.items():
            total, remarks = amount.seen.sum() + amount.bridged.sum(), []
            if not amount.known.any():
                remarks.append(("The", "is not known, and is in no total."))
            elif (share := amount.lacking.sum() / self._recorded.sum()) > _MOSTLY:
                remarks.append(("The", f"could not be read for {percent(share)} of the recording."))
            if amount.twin.sum() > _MOSTLY * total:
                share = amount.twin.sum() / total
                part = "The" if share > 1 - _MOSTLY else f"{percent(share)} of the"
                remarks.append((part, "is the twin's estimate, for want of a meter's reading."))
            if amount.bridged.sum() > _MOSTLY * total:
                part = f"{percent(amount.bridged.sum() / total)} of the"
                remarks.append((part, "was counted during gaps, and is spread evenly over them."))
            for remark in remarks:
                said.setdefault(remark, []).append(name)
        for (opening, ending), names in said.items():
            yield f"{opening} {what} of {listed(names)} {ending}"


def percent(share: float) -> str:
    """Only all is 100 %, and only none is 0 %.

    >>> percent(1.0), percent(0.9997), percent(0.5), percent(0.4567)
    ('100 %', '99.9 %', '50 %', '45.7 %')
    >>> percent(0.0), percent(0.0003)
    ('0 %', '<0.1 %')
    """
    if 0 < share < 0.001:
        return "<0.1 %"
    return f"{min(round(100 * share, 1), 100 if share > 0.9999 else 99.9):g} %"
