"""Energy, volume and cost, summed from cycle to cycle."""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import asdict
from datetime import date, datetime, timedelta
from typing import NamedTuple

from pydantic import BaseModel, ConfigDict, NonNegativeFloat

from controller.logic.costs import CostMemory, Costs
from controller.logic.estimation.present import TURNING
from controller.logic.meters import find_meters
from controller.logic.outlook import Adviser, Outlook
from controller.logic.prediction import USABLE, WholeTwin, drawn, predicted, why_unknown
from controller.logic.state import GroupState, Machine, State
from controller.logic.tally import Counter, Rate, Stride, Sum, Tally
from controller.signals import Image, Moment, Quality, Sample, good_value
from controller.station.model import Station
from controller.station.tariff import Tariff

_KEPT_DAYS = 3  # so that a clock that leaves a day and comes back finds its sums
_MOSTLY_METERED = 0.01  # the share of a sum that may be the twin's without a word
_HIGHEST_LOAD = 3.0  # of a motor's rating or a pump's runout, that a counter may show


class TallyMemory(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    total: NonNegativeFloat = 0.0
    count: float | None = None
    still: NonNegativeFloat = 0.0
    lost: NonNegativeFloat = 0.0
    bridged: tuple[float, float, float] = (0.0, 0.0, 0.0)


class LedgerMemory(BaseModel):
    """What of the sums outlasts a restart."""

    model_config = ConfigDict(allow_inf_nan=False)

    utc: float | None = None  # of the last cycle
    tallies: dict[str, TallyMemory] = {}
    days: dict[date, dict[str, tuple[float, float, float]]] = {}  # the latest in use comes last
    costs: CostMemory = CostMemory()


class Totals(NamedTuple):
    energy: float
    energy_estimated: bool
    volume: float
    volume_estimated: bool
    missed: float  # s, of the machine or the flow that was seen least

    @property
    def specific_energy(self) -> float | None:
        return self.energy / self.volume if self.volume > 1e-3 else None


class Day(NamedTuple):
    """The sums of the station's local day so far."""

    day: date
    seconds: float
    sums: Mapping[str, Sum]

    def totals(
        self, machines: Iterable[str], groups: Iterable[str], ungrouped: Iterable[str] = ()
    ) -> Totals:
        """The energy of these machines, and the volume of these groups and lone machines."""
        energies = [self._sum(f"{name}.energy") for name in machines]
        volumes = [self._sum(f"{name}.total") for name in groups]
        volumes += [self._sum(f"{name}.volume") for name in ungrouped]
        seen = min((part.seconds for part in energies + volumes), default=self.seconds)
        return Totals(*_added(energies), *_added(volumes), max(round(self.seconds - seen), 0))

    def saving(self, group: str) -> Sum:
        """The energy that Pumphouse would have saved, and the time that it watched for it."""
        return self._sum(f"{group}.saving")

    def cost(self, machines: Iterable[str]) -> tuple[float, bool]:
        """Of these machines' energy, and whether a missing price has had a part in it."""
        parts = [self._sum(f"{name}.energy_cost") for name in machines]
        return sum(part.amount for part in parts), any(part.estimated for part in parts)

    def cost_saving(self, groups: Iterable[str]) -> float:
        return sum(self._sum(f"{name}.saving_cost").amount for name in groups)

    def _sum(self, key: str) -> Sum:
        return self.sums.get(key, Sum())


def _added(parts: Collection[Sum]) -> tuple[float, bool]:
    amount = sum(part.amount for part in parts)
    return amount, sum(part.estimated for part in parts) > _MOSTLY_METERED * amount


class Ledger:
    """`today`, `powers` and `outlooks` are replaced whole by each update."""

    def __init__(self, station: Station) -> None:
        self.today: Day | None = None
        self.powers: Mapping[str, Rate | None] = {}
        self.outlooks: Mapping[str, Outlook] = {}
        self.costs = Costs()
        self._station = station
        self._tariff: Tariff | None = None
        self._twin = WholeTwin(station.network)
        self._advisers = {name: Adviser() for name in station.groups}
        self._tallies: dict[str, Tally] = {}
        self._counters: dict[str, tuple[list[str], Counter]] = {}  # by tally: its signals
        self._days: dict[date, dict[str, Sum]] = {}
        self._day, self._midnights = date.min, (math.inf, -math.inf)
        self._last: Moment | None = None
        self._stopped_at: float | None = None

    def update(self, state: State, image: Image, now: Moment) -> dict[str, Sample]:
        """Add a cycle, whose image includes the derived signals. Gives further signals."""
        if self._last is None:
            self._find_counters(state)
        stride, self._tariff = self._stride(now), state.tariff
        found: dict[str, Sample] = {}
        powers: dict[str, Rate | None] = {}
        outlooks = {}

        def sum_up(key: str, rate: Rate | None) -> Sample:
            return self._sum_up(key, rate, image, stride, now.utc)

        def account(machine: Machine, flow: float | None, g: GroupState | None = None) -> None:
            powers[machine.name] = power = self._power(machine, image, flow, g)
            found[f"{machine.name}.power"] = as_sample(power, now.utc)
            found[f"{machine.name}.energy"] = sum_up(f"{machine.name}.energy", power)

        for g in state.groups:
            name = g.group.name
            for machine in g.machines:
                account(machine, _value(image, f"{machine.name}.flow"), g)
            found[f"{name}.power"] = as_sample(summed(powers[m.name] for m in g.machines), now.utc)
            found[f"{name}.energy"] = _joined([found[f"{m.name}.energy"] for m in g.machines])
            found[f"{name}.total"] = sum_up(f"{name}.total", _group_flow(g, image))
            found |= self._predictions(g, now.utc)
            if not g.active:
                outlooks[name] = outlook = self._advisers[name].outlook(g, now.monotonic)
                found[f"{name}.advised_power"] = _estimate(outlook.power, now.utc, outlook.text)
                if outlook.saving is not None:
                    saved = Sum(outlook.saving * stride.seen, 0, stride.seen)
                    self._book(f"{name}.saving", saved)
                    self._book_cost(f"{name}.saving", saved, now.utc)
        flows = self._twin.flows(state, image, now)
        for machine in state.ungrouped:
            flow = _lone_flow(machine, image, flows)
            account(machine, flow.value if flow else None)
            found[f"{machine.name}.total"] = sum_up(f"{machine.name}.volume", flow)
        self.today = Day(self._day, stride.of_day, dict(self._days[self._day]))
        self.powers, self.outlooks = powers, outlooks
        if tariff := state.tariff:
            # By power, since a counter may be coarse, or late with all that a gap has held.
            power = sum(max(rate.value, 0.0) for rate in powers.values() if rate)
            self.costs.draw(tariff, now.utc, stride.seen, power)
            state.billed_peak = self.costs.peak(tariff, now.utc)
            found |= self.costs.signals(tariff, now.utc)
        return {signal: sample for signal, sample in found.items() if signal not in image}

    def remember(self) -> LedgerMemory:
        return LedgerMemory(
            utc=self._last.utc if self._last else self._stopped_at,
            tallies={key: TallyMemory(**asdict(tally)) for key, tally in self._tallies.items()},
            days={day: dict(sums) for day, sums in self._days.items()},
            costs=self.costs.remember(),
        )

    def recall(self, memory: LedgerMemory) -> None:
        self._stopped_at = memory.utc
        self._tallies = {
            key: Tally(kept.total, kept.count, kept.still, kept.lost, Sum(*kept.bridged))
            for key, kept in memory.tallies.items()
        }
        self._days = {
            day: {key: Sum(*parts) for key, parts in sums.items()}
            for day, sums in memory.days.items()
        }
        self.costs = Costs(memory.costs)
        if tariff := self._station.tariff:  # it may be newer than the day's sums
            for sums in self._days.values():
                for key in [key for key in sums if key.endswith((".energy", ".saving"))]:
                    sums.setdefault(f"{key}_cost", Sum(sums[key].amount * tariff.price))

    def _stride(self, now: Moment) -> Stride:
        """The monotonic clock says how long, so a step of the wall clock only chooses the day."""
        if not self._midnights[0] <= now.utc < self._midnights[1]:
            self._turn_to(datetime.fromtimestamp(now.utc, self._station.timezone).date())
        last, self._last, of_day = self._last, now, now.utc - self._midnights[0]
        if last is None:
            stopped_at = now.utc if self._stopped_at is None else self._stopped_at
            return Stride(0.0, max(now.utc - stopped_at, 0.0), of_day)
        length = max(now.monotonic - last.monotonic, 0.0)
        if length > max(3 * self._station.cycle, 5.0):
            return Stride(0.0, length, of_day)
        return Stride(length, 0.0, of_day)

    def _turn_to(self, day: date) -> None:
        midnight = datetime(day.year, day.month, day.day, tzinfo=self._station.timezone)
        self._day = day
        self._midnights = midnight.timestamp(), (midnight + timedelta(days=1)).timestamp()
        self._days[day] = self._days.pop(day, {})
        self._days = dict(list(self._days.items())[-_KEPT_DAYS:])

    def _book(self, key: str, added: Sum) -> None:
        sums = self._days[self._day]
        sums[key] = sums[key].plus(added) if key in sums else added

    def _book_cost(self, key: str, energy: Sum, utc: float) -> float:
        """At the mean price of the time that the energy accounts for."""
        if self._tariff is None:
            return 0.0
        price, guessed = self.costs.price(self._tariff, utc, energy.seconds)
        cost = energy.amount * price
        self._book(f"{key}_cost", Sum(cost, abs(cost) * guessed, energy.seconds))
        return cost

    def _sum_up(
        self, key: str, rate: Rate | None, image: Image, stride: Stride, utc: float
    ) -> Sample:
        tally = self._tallies.get(key) or self._tallies.setdefault(key, Tally())
        count = counter = None
        if key in self._counters:
            signals, counter = self._counters[key]
            counts = [value for s in signals if (value := good_value(image, s)) is not None]
            count = sum(counts) if len(counts) == len(signals) else None
        self._book(key, added := tally.add(stride, rate, count, counter))
        if key.endswith(".energy"):
            self.costs.pay(self._book_cost(key, added, utc))
        if count is None and rate is None:
            return Sample(tally.total, Quality.STALE, utc, "nothing can be counted now")
        estimated = count is None and rate is not None and rate.estimated
        return Sample(tally.total, Quality.ESTIMATED if estimated else Quality.GOOD, utc)

    def _find_counters(self, state: State) -> None:
        tags, network = self._station.tags, self._station.network

        def use(key: str, signals: list[str], rating: float) -> None:
            if signals and all(signal in tags for signal in signals):
                step = sum(abs(tags[s].scale * tags[s].unit_factor) for s in signals)
                self._counters[key] = signals, Counter(_HIGHEST_LOAD * rating, step)

        for name, machine in state.machines.items():
            use(f"{name}.energy", [f"{name}.energy"], machine.pump.motor.power)
        for machine in state.ungrouped:
            use(f"{machine.name}.volume", [f"{machine.name}.total"], machine.pump.curves.runout)
        counted = {s.removesuffix("total") + "flow": s for s in tags if s.endswith(".total")}
        for g in state.groups:
            ways = find_meters(network, g.model.pipework, counted)
            # A counter only rises, so it cannot stand for a meter that is drawn against the flow.
            way = next((way for way in ways if all(sign == 1 for _, sign in way)), ())
            runout = sum(machine.pump.curves.runout for machine in g.machines)
            use(f"{g.group.name}.total", [counted[signal] for signal, _ in way], runout)

    def _power(
        self, machine: Machine, image: Image, flow: float | None, g: GroupState | None
    ) -> Rate | None:
        pump = machine.pump
        if (power := good_value(image, f"{machine.name}.power")) is not None:
            return Rate(power, False)
        if not machine.seen:
            return None
        if not machine.speed:
            return Rate(0.0, True)
        shaft = good_value(image, f"{machine.name}.shaft_power")
        if shaft is not None and 0 <= shaft <= _HIGHEST_LOAD * pump.motor.power:
            return Rate(pump.input_power(shaft, max(machine.speed, 0.05)), True)
        if flow is None:
            return None
        if g and not g.learning.off and machine.speed > TURNING:
            return Rate(g.learning.estimator.power(machine.name, flow, machine.speed), True)
        return Rate(drawn(pump, flow, machine.speed, self._station.network.fluid), True)

    def _predictions(self, g: GroupState, utc: float) -> dict[str, Sample]:
        why = why_unknown(g)
        flows, powers = ({}, {}) if why else predicted(g)
        found = {}
        for m in g.machines:
            power = None if why else powers.get(m.name, 0.0)
            found[f"{m.name}.predicted_power"] = _estimate(power, utc, why)
        if g.model.meters:
            flow = None if why else sum(flows.get(name, 0.0) for name in g.model.stages[-1])
            found[f"{g.group.name}.predicted_flow"] = _estimate(flow, utc, why)
        return found


def summed(rates: Iterable[Rate | None]) -> Rate | None:
    """Unknown if any is. A machine that stands does not make the sum an estimate."""
    value, estimated = 0.0, False
    for rate in rates:
        if rate is None:
            return None
        value, estimated = value + rate.value, estimated or (rate.estimated and rate.value > 0)
    return Rate(value, estimated)


def _group_flow(g: GroupState, image: Image) -> Rate | None:
    if g.readings.metered:
        return Rate(g.readings.raw_flow, False)
    if all(machine.seen and not machine.speed for machine in g.machines):
        return Rate(0.0, True)
    flow = g.readings.raw_flow if g.learning.off else _value(image, f"{g.group.name}.flow")
    return None if why_unknown(g) or flow is None else Rate(flow, True)


def _lone_flow(machine: Machine, image: Image, flows: Mapping[str, float]) -> Rate | None:
    if (flow := good_value(image, f"{machine.name}.flow")) is not None:
        return Rate(flow, False)
    flow = flows.get(machine.name) if machine.speed else 0.0
    return Rate(flow, True) if machine.seen and flow is not None else None


def _value(image: Image, signal: str) -> float | None:
    sample = image.get(signal)
    return sample.value if sample and sample.quality in USABLE else None


def _estimate(value: float | None, utc: float, why: str) -> Sample:
    if value is None:
        return Sample(math.nan, Quality.BAD, utc, why)
    return Sample(value, Quality.ESTIMATED, utc)


def as_sample(rate: Rate | None, utc: float) -> Sample:
    if rate is None:
        return Sample(math.nan, Quality.BAD, utc, "it can be neither measured nor estimated now")
    return Sample(rate.value, Quality.ESTIMATED if rate.estimated else Quality.GOOD, utc)


def _joined(samples: list[Sample]) -> Sample:
    """Their sum, with the quality of the worst."""
    worst = max(samples, key=lambda sample: _RANKS[sample.quality])
    return worst._replace(value=sum(sample.value for sample in samples))


_RANKS = {quality: rank for rank, quality in enumerate(Quality)}
