"""A board as a station's summary and its detail."""

import math
import time
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from controller.logic import ledger
from controller.logic.plan.summary import PlanStatus
from controller.logic.tuning import setpoint_range
from controller.signals import Mode, Quality, Sample, quantity_of
from controller.station.display import display_unit, unit_table
from controller.station.instruments import instruments
from controller.station.sections.display_units import display_units
from controller.web.bands import gauge_spans, normal_bands
from controller.web.entries import alarm, alarm_counts, local_time
from controller.web.models.lists import DisplayUnit
from controller.web.models.station import (
    Device,
    Drive,
    Group,
    Held,
    Machine,
    Outlook,
    Planning,
    Signal,
    Span,
    StationDetail,
    StationSummary,
    Switch,
    Today,
    Totals,
    Units,
)
from controller.web.snapshot import Board, GroupSnapshot, MachineSnapshot, Snapshot

_SWITCH: dict[Mode, Switch] = {Mode.HAND: "hand", Mode.OFF: "off", Mode.AUTO: "auto"}


def units_by_quantity(units: Mapping[str, str]) -> dict[str, DisplayUnit]:
    return {q: DisplayUnit(unit=unit, scale=size) for q, (unit, size) in unit_table(units).items()}


def unit_systems(currency: str = "") -> dict[str, dict[str, DisplayUnit]]:
    return {
        system: units_by_quantity(display_units(system, {}) | {"currency": currency})
        for system in ("metric", "us")
    }


class StationView:
    """A board at one moment. All that it gives is of one cycle."""

    def __init__(self, board: Board) -> None:
        self._board, self.station = board, board.station
        self.latest, self._alarms = board.latest, board.alarms
        self._now = time.monotonic()
        self.status = board.status(self._now)
        self._bands = normal_bands(self.station, self.latest) if self.latest else {}
        self._spans = gauge_spans(self.station)
        self.measured = frozenset(instruments(self.station))
        groups = self.latest.groups if self.latest else []
        self._stand_ins = {s: left for g in groups for s, left in g.learnt.stand_ins.items()}
        self._unmetered = {  # a group's flow is its meters' under another name
            f"{g.group.name}.flow"
            for g in groups
            if any(meter in self._stand_ins for way in g.learnt.meters for meter, _ in way)
        }

    def summary(self) -> StationSummary:
        board, station, latest = self._board, self.station, self.latest
        machines = latest.machines if latest else []
        return StationSummary(
            id=board.id,
            name=station.name,
            timezone=str(station.timezone),
            status=self.status,
            failure=board.failure or None,
            controlling=board.controlling,
            may_control=board.may_control,
            simulated=board.simulated,
            time=local_time(board, latest.utc) if latest else None,
            age=round(self._now - latest.taken_at, 3) if latest else None,
            cycles=latest.cycles if latest else 0,
            alarm_counts=alarm_counts(self._alarms),
            held={g.group.name: self._held(latest, g) for g in latest.groups} if latest else {},
            running=[m.name for m in machines if m.phase and m.speed],
            machine_count=len(station.network.pumps),
            unlinked=[name for name in station.devices if latest and not _linked(latest, name)],
            stand_ins=self._stand_ins,
            power=self._power(latest) if latest else None,
            today=self._today(latest) if latest else None,
            plan=self.plan(),
        )

    def plan(self) -> Planning | None:
        if self.latest is None or self.latest.planning is None:
            return None
        status, why_not, plan = self.latest.planning
        if self.status != "running":
            status, why_not = PlanStatus.SUSPENDED, f"the cycle has {self.status}"
        start = local_time(self._board, plan.edges[0]) if plan else None
        return Planning(status=status, why_not=why_not or None, start=start)

    def detail(self) -> StationDetail:
        station, latest = self.station, self.latest
        systems = unit_systems(station.units.get("currency", ""))
        detail = StationDetail(
            **dict(self.summary()),
            alarms=[alarm(self._board, one) for one in self._alarms],
            units=Units(station=units_by_quantity(station.units), **systems),
        )
        if latest:
            detail.signals = {s: self._signal(latest, s, x) for s, x in latest.signals.items()}
            detail.machines = {m.name: self._machine(latest, m) for m in latest.machines}
            detail.groups = {g.group.name: self._group(latest, g) for g in latest.groups}
            detail.devices = {n: Device(linked=_linked(latest, n)) for n in station.devices}
        return detail

    def signal(self, name: str) -> Signal | None:
        sample = self.latest.signals.get(name) if self.latest else None
        return self._signal(self.latest, name, sample) if self.latest and sample else None

    def _signal(self, latest: Snapshot, signal: str, sample: Sample) -> Signal:
        estimated = sample.quality is Quality.ESTIMATED
        margin = latest.signals.get(f"{signal}_uncertainty") if estimated else None
        if self.status != "running" and sample.quality is not Quality.BAD:
            sample = sample._replace(quality=Quality.STALE, why=f"the cycle has {self.status}")
        unit, scale = display_unit(self.station, signal)
        return Signal(
            value=finite(sample.value),
            unit=quantity_of(signal).unit,
            quality=sample.quality,
            why=sample.why or None,
            measured=signal in self.measured,
            stand_in=estimated and (signal in self._stand_ins or signal in self._unmetered),
            uncertainty=finite(margin.value) if margin else None,
            time=local_time(self._board, latest.utc if self._board.simulated else sample.time),
            display=DisplayUnit(unit=unit, scale=scale),
            band=self._bands.get(signal),
            span=self._spans.get(signal),
        )

    def _held(self, latest: Snapshot, g: GroupSnapshot) -> Held:
        hold, name = g.group.hold, g.group.name
        absent = Sample(math.nan, Quality.BAD, latest.utc, "no tag is bound to it")
        return Held(
            hold=hold,
            signal=self._signal(latest, hold, latest.signals.get(hold, absent)),
            setpoint=finite(g.setpoint),
            planned_level=g.planned_level,
            running=sum(bool(m.phase and m.speed) for m in latest.machines if m.group == name),
            machines=len(g.group.machines),
        )

    def _power(self, latest: Snapshot) -> Signal:
        power = ledger.summed(machine.power for machine in latest.machines)
        return self._signal(latest, "power", ledger.as_sample(power, latest.utc))

    def _machine(self, latest: Snapshot, m: MachineSnapshot) -> Machine:
        pump = self.station.network.pumps[m.name].pump
        hertz, drive = pump.frequency, None
        if pump.drive:
            drive = Drive(
                min_frequency=round(pump.min_speed * hertz, 6),
                max_frequency=round(pump.max_speed * hertz, 6),
                skip=[
                    Span(low=round(a * hertz, 6), high=round(b * hertz, 6))
                    for a, b in pump.drive.skip
                ],
            )
        hours = latest.signals.get(f"{m.name}.run_time")
        return Machine(
            group=m.group,
            state=m.phase,
            mode=_SWITCH[m.mode],
            selected=_SWITCH[m.selected],
            hand_speed=round(m.hand_speed * hertz, 6) if drive and m.hand_speed else None,
            out_of_service=m.out_of_service or None,
            blocked=m.blocked or None,
            trip=m.trip or None,
            fault=m.faulted,
            hindrance=m.start_hindrance or None,
            start_hindrance=m.start_hindrance or None,
            stop_hindrance=m.stop_hindrance or None,
            frequency=m.speed * hertz if m.phase else None,
            speed=m.speed if m.phase else None,
            power=m.power.value if m.power else None,
            power_estimated=bool(m.power and m.power.estimated),
            rated_power=pump.motor.power,
            run_time=hours.value if hours and math.isfinite(hours.value) else m.run_time,
            starts=m.starts,
            drive=drive,
        )

    def _group(self, latest: Snapshot, g: GroupSnapshot) -> Group:
        name, today = g.group.name, latest.today
        in_file = self.station.groups[name]
        low, high = setpoint_range(self.station, in_file)
        return Group(
            machines=list(g.group.machines),
            hold=g.group.hold,
            setpoint=finite(g.setpoint),
            base_setpoint=g.group.at,
            asked_setpoint=g.target,
            file_setpoint=in_file.at,
            max_running=in_file.max_running or len(in_file.machines),
            setpoint_range=Span(low=low, high=high),
            band=self._bands.get(g.group.hold),
            controlling=g.controlling and self.status == "running",
            strategy=g.strategy,
            notices=g.notices,
            planned=g.planned,
            planned_level=g.planned_level,
            today=Totals(**self._totals(today, g.group.machines, [name])) if today else None,
            outlook=self._outlook(latest, g),
        )

    def _outlook(self, latest: Snapshot, g: GroupSnapshot) -> Outlook | None:
        if g.outlook is None or latest.today is None:
            return None
        pumps, saved = self.station.network.pumps, latest.today.saving(g.group.name)
        speeds = g.outlook.speeds
        return Outlook(
            text=g.outlook.text,
            machines=None
            if speeds is None
            else {n: s * pumps[n].pump.frequency for n, s in speeds.items()},
            flow=g.outlook.flow,
            power=g.outlook.power,
            present_flow=g.outlook.present_flow,
            present_power=g.outlook.present_power,
            saving=g.outlook.saving,
            saving_today=saved.amount,
            cost_saving_today=self._cost_saving(latest.today, [g.group.name]),
            compared=saved.seconds,
        )

    def _today(self, latest: Snapshot) -> Today | None:
        if (today := latest.today) is None:
            return None
        station = self.station
        ungrouped = [machine.name for machine in latest.machines if machine.group is None]
        savings = [saved for name in station.groups if (saved := today.saving(name)).seconds]
        saving = sum(saved.amount for saved in savings) if savings else None
        price, peak = (latest.signals.get(f"service.{name}") for name in ("price", "billed_peak"))
        charge = station.tariff.demand_charge if station.tariff else None
        return Today(
            **self._totals(today, station.network.pumps, station.groups, ungrouped),
            day=today.day,
            currency=station.tariff.currency if station.tariff else None,
            saving=saving,
            cost_saving=None if saving is None else self._cost_saving(today, station.groups),
            price=price.value if price else None,
            price_guessed=price is not None and price.quality is not Quality.GOOD,
            billed_peak=peak.value if peak else None,
            demand_cost=peak.value * charge.price if peak and charge else None,
        )

    def _totals(
        self,
        today: ledger.Day,
        machines: Collection[str],
        groups: Iterable[str],
        ungrouped: Iterable[str] = (),
    ) -> dict[str, Any]:
        totals = today.totals(machines, groups, ungrouped)
        cost, guessed = today.cost(machines) if self.station.tariff else (None, False)
        worked = {"specific_energy": totals.specific_energy, "cost": cost, "cost_guessed": guessed}
        return totals._asdict() | worked

    def _cost_saving(self, today: ledger.Day, groups: Iterable[str]) -> float | None:
        return today.cost_saving(groups) if self.station.tariff else None


def _linked(latest: Snapshot, device: str) -> bool:
    link = latest.signals.get(f"{device}.link")
    return link is not None and link.value == 1


def finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
