"""A station as its latest cycle left it."""

from datetime import date, datetime
from typing import Literal

from pydantic import BaseModel, Field

from controller.logic.plan.summary import PlanStatus
from controller.logic.state import Phase
from controller.signals import Quality
from controller.station.groups import Strategy
from controller.supervision.alarms import Priority
from controller.web.models.lists import Alarm, Decision, DisplayUnit
from controller.web.snapshot import Status

Switch = Literal["hand", "off", "auto"]
_PLANNED_LEVEL = "Where the level should be now, in place of the setpoint. Null unless on the plan."


class Span(BaseModel):
    low: float
    high: float


class Band(BaseModel):
    """Where a value is in normal running. A side that is null has no bound."""

    low: float | None
    high: float | None


class Signal(BaseModel):
    value: float | None = Field(description="In SI. States are 0 or 1.")
    unit: str = Field(description="The SI unit; empty for a pure number or a state.")
    quality: Quality
    why: str | None = Field(description="What is wrong, if it is stale, bad or a stand-in.")
    measured: bool = Field(False, description="The station has an instrument for it.")
    stand_in: bool = Field(False, description="Its sensor is dead, and the value is the twin's.")
    uncertainty: float | None = Field(None, description="Half of an estimate's 95 % interval.")
    time: datetime
    display: DisplayUnit = Field(description="The station's own unit for it.")
    band: Band | None = Field(None, description="Its normal band, if the station file implies one.")
    span: Span | None = Field(None, description="The ends of a gauge for it, if any are known.")


class Drive(BaseModel):
    min_frequency: float
    max_frequency: float
    skip: list[Span] = Field(description="Frequencies at which it does not dwell.")


class Machine(BaseModel):
    group: str | None
    state: Phase | None = Field(description="Null while the machine cannot be seen.")
    mode: Switch = Field(description="The selector in the field.")
    selected: Switch = Field(description="An operator's choice. It counts while `mode` is auto.")
    hand_speed: float | None = Field(description="The frequency chosen for Hand, in Hz.")
    out_of_service: str | None = Field(description="By whom, and why.")
    blocked: str | None = Field(description="Why control cannot use it, to follow its name.")
    trip: str | None = Field(description="The cause of a trip that is latched.")
    fault: bool = Field(description="The PLC reports a fault.")
    hindrance: str | None = Field(description="The same as `start_hindrance`.")
    start_hindrance: str | None = Field(
        description="If it stands: why it could not start now, to follow its name."
    )
    stop_hindrance: str | None = Field(
        description="If it runs: why control could not stop it now, to follow its name."
    )
    frequency: float | None = Field(description="Its speed in Hz. Null while it cannot be seen.")
    speed: float | None = Field(description="Its speed as a share of its curve's.")
    power: float | None
    power_estimated: bool = Field(description="The power is the twin's, not a meter's.")
    rated_power: float = Field(description="Of its motor, at the shaft.")
    run_time: float = Field(description="In seconds, as Pumphouse or the PLC has counted.")
    starts: int
    drive: Drive | None = Field(description="Null for a machine with one speed.")


class Totals(BaseModel):
    """Sums since local midnight. Time that was not seen adds nothing, unless a counter ran on."""

    energy: float = Field(description="In J.")
    energy_estimated: bool = Field(description="More than 1 % of it is the twin's.")
    volume: float = Field(description="Pumped, in m3.")
    volume_estimated: bool = Field(description="More than 1 % of it is the twin's.")
    specific_energy: float | None = Field(description="In J/m3. Null until water has moved.")
    cost: float | None = Field(
        description="Of the energy, at the prices then. Null with no tariff."
    )
    cost_guessed: bool = Field(description="A fallback has stood in for a price in it.")
    missed: float = Field(description="Seconds of the day that the least complete sum lacks.")


class Today(Totals):
    day: date = Field(description="In the station's zone.")
    currency: str | None
    saving: float | None = Field(
        description="The energy that Pumphouse would have saved while it watched; may be negative."
    )
    cost_saving: float | None
    price: float | None = Field(description="Of energy now, per J. Null without a tariff.")
    price_guessed: bool = Field(description="The day-ahead price is missing; this is the fallback.")
    billed_peak: float | None = Field(
        description="In W: the billing month's highest so far. Null without a demand charge."
    )
    demand_cost: float | None = Field(description="The whole month's charge on that peak.")


class Outlook(BaseModel):
    """What Pumphouse would do with a group that it watches. Both powers are the twin's."""

    text: str = Field(description="A sentence in the station's units: the advice, or why none.")
    machines: dict[str, float] | None = Field(
        description="Those that it would run, each with its frequency. Null if it cannot say."
    )
    flow: float | None = Field(description="What they would give; a mean, if they would cycle.")
    power: float | None = Field(description="What they would draw, likewise.")
    present_flow: float | None = Field(description="What the machines that run now give.")
    present_power: float | None = Field(description="What they draw.")
    saving: float | None = Field(description="In W, for the same water; may be negative.")
    saving_today: float = Field(description="In J.")
    cost_saving_today: float | None
    compared: float = Field(description="Seconds of today that `saving_today` covers.")


class Group(BaseModel):
    machines: list[str]
    max_running: int = Field(description="How many of them may run at once.")
    hold: str = Field(description="The signal that the group holds.")
    setpoint: float | None = Field(description="As it is now, with any rise with the flow.")
    base_setpoint: float = Field(description="The one in force, which a command replaces.")
    asked_setpoint: float = Field(description="The last asked for, to which that one is moving.")
    file_setpoint: float = Field(description="The one in the station file.")
    setpoint_range: Span = Field(description="What a command may set.")
    band: Band | None = Field(description="The normal band of the held signal.")
    controlling: bool = Field(description="False when watching, or handed back to the PLC.")
    strategy: Strategy = Field(description="The strategy in force.")
    notices: dict[str, str] = Field(description="Standing conditions, by topic.")
    planned: bool = Field(False, description="It is one of the plan's groups.")
    planned_level: float | None = Field(None, description=_PLANNED_LEVEL)
    today: Totals | None = None
    outlook: Outlook | None = Field(None, description="Null while Pumphouse controls the group.")


class Held(BaseModel):
    """A group at a glance."""

    hold: str = Field(description="The signal that the group holds.")
    signal: Signal = Field(description="Its value, with its normal band.")
    setpoint: float | None
    planned_level: float | None = Field(None, description=_PLANNED_LEVEL)
    running: int
    machines: int


class Planning(BaseModel):
    """The plan at a glance."""

    status: PlanStatus = Field(description="`advice` while watching; `failed` if late, too.")
    why_not: str | None = Field(description="Why no plan is in charge, to follow a colon.")
    start: datetime | None = Field(description="Of the plan that is shown, so it marks a new one.")


class AlarmCounts(BaseModel):
    standing: int = Field(description="Unacknowledged, acknowledged, returned or latched.")
    unacknowledged: int = Field(description="Of those: unacknowledged or returned.")
    by_priority: dict[Priority, int] = Field(description="Those that stand.")
    worst: Priority | None = Field(description="Of those that stand.")
    shelved: int
    suppressed: int
    out_of_service: int


class Device(BaseModel):
    linked: bool


class Units(BaseModel):
    """By quantity, which is the last part of a signal's name, and for `specific_energy`."""

    station: dict[str, DisplayUnit] = Field(description="As the station file has them.")
    metric: dict[str, DisplayUnit]
    us: dict[str, DisplayUnit]


class StationSummary(BaseModel):
    id: str = Field(description="Stands for the station in paths.")
    name: str
    timezone: str
    status: Status = Field(description="Values are current only while this is `running`.")
    failure: str | None = Field(description="Why the cycle has failed.")
    controlling: bool = Field(description="Whether Pumphouse now writes to this station.")
    may_control: bool = Field(description="Whether it was started with `--control`.")
    simulated: bool
    time: datetime | None = Field(description="Of the latest cycle.")
    age: float | None = Field(description="Real seconds since the latest cycle.")
    cycles: int = Field(description="Completed since the start.")
    alarm_counts: AlarmCounts
    held: dict[str, Held] = Field(description="By group.")
    running: list[str] = Field(description="The machines that are seen to run.")
    machine_count: int
    unlinked: list[str] = Field(description="The devices that do not answer.")
    stand_ins: dict[str, float] = Field(
        description="For each dead sensor that the twin stands in for, the most seconds left."
    )
    power: Signal | None = Field(description="Of all machines. Null before the first cycle.")
    today: Today | None = Field(description="Null before the first cycle.")
    plan: Planning | None = Field(None, description="Null also if the station does not plan.")


class StationDetail(StationSummary):
    signals: dict[str, Signal] = {}
    machines: dict[str, Machine] = {}
    groups: dict[str, Group] = {}
    devices: dict[str, Device] = {}
    alarms: list[Alarm] = Field(description="All that are not normal, the most urgent first.")
    units: Units


class Stations(BaseModel):
    stations: list[StationSummary]
    units: dict[str, dict[str, DisplayUnit]] = Field(
        description="The `metric` and the `us` units, by quantity."
    )


class Live(BaseModel):
    """The data of each server-sent event. Each is whole, so a client may miss any."""

    time: datetime = Field(description="The service's real time, in UTC.")
    stations: list[StationSummary] = Field(description="All; with `?station=`, none.")
    station: StationDetail | None = Field(description="Only with `?station=`.")
    decisions: list[Decision] = Field(description="That station's newest 20, newest first.")
