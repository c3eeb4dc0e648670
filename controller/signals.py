"""Signals: values named `equipment.quantity`, in SI units, each with a quality and a time."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum, StrEnum
from typing import NamedTuple


class Quality(StrEnum):
    GOOD = "good"
    ESTIMATED = "estimated"  # worked out by the twin from good readings
    STALE = "stale"  # the last reading from a device that has stopped answering
    BAD = "bad"


class Sample(NamedTuple):
    """One reading. States are 0.0 or 1.0, and a sample without a value holds NaN."""

    value: float
    quality: Quality
    time: float  # s since 1970, UTC
    why: str = ""  # what is wrong, when the quality is not good


Image = Mapping[str, Sample]
"""Every signal as one cycle sees it. A signal that is absent counts as bad."""


class Moment(NamedTuple):
    """The time of a cycle. Timers use `monotonic`; only stamps and patterns use `utc`."""

    monotonic: float
    utc: float


class Event(NamedTuple):
    """A decision or an occurrence, with its reason in words and numbers."""

    time: float  # s since 1970, UTC
    equipment: str
    kind: str  # one word from a short list, such as start, stop, trip or link
    text: str
    runner_up: str = ""  # for a start or stop: the next best choice, and what told against it


class Role(Enum):
    READING = "reading"  # a tag may supply it
    COUNTER = "counter"  # a reading that only grows, though its register may wrap or reset
    COMMAND = "command"  # Pumphouse writes it, and reads it back
    DERIVED = "derived"  # Pumphouse works it out; no tag may be bound to it


@dataclass(frozen=True)
class Quantity:
    unit: str  # the SI unit; empty for a pure number or a state
    role: Role = Role.READING
    boolean: bool = False


class Mode(Enum):
    """Positions of a Hand/Off/Auto switch, as the signal `mode` carries them."""

    OFF = 0
    HAND = 1
    AUTO = 2


QUANTITIES: Mapping[str, Quantity] = {
    "pressure": Quantity("Pa"),
    "head": Quantity("m"),
    "level": Quantity("m"),
    "volume": Quantity("m3"),
    "flow": Quantity("m3/s"),
    "demand": Quantity("m3/s"),
    "inflow": Quantity("m3/s"),
    "shortfall": Quantity("m3/s", Role.DERIVED),
    "spill": Quantity("m3/s", Role.DERIVED),
    "total": Quantity("m3", Role.COUNTER),
    "frequency": Quantity("Hz"),
    "power": Quantity("W"),
    "shaft_power": Quantity("W"),
    "efficiency": Quantity("", Role.DERIVED),
    "suction_margin": Quantity("m", Role.DERIVED),
    "energy": Quantity("J", Role.COUNTER),
    "run_time": Quantity("s", Role.COUNTER),
    "starts": Quantity("", Role.DERIVED),
    "running": Quantity("", boolean=True),
    "fault": Quantity("", boolean=True),
    "auto": Quantity("", boolean=True),
    "mode": Quantity(""),
    "reset": Quantity("", boolean=True),
    "tripped": Quantity("", Role.DERIVED, boolean=True),
    "run": Quantity("", Role.COMMAND, boolean=True),
    "frequency_setpoint": Quantity("Hz", Role.COMMAND),
    "advised_frequency": Quantity("Hz", Role.DERIVED),
    "advised_power": Quantity("W", Role.DERIVED),
    "predicted_power": Quantity("W", Role.DERIVED),
    "predicted_flow": Quantity("m3/s", Role.DERIVED),
    "heartbeat": Quantity("", Role.COMMAND),
    "link": Quantity("", Role.DERIVED, boolean=True),
    "pressure_setpoint": Quantity("Pa", Role.DERIVED),
    "level_setpoint": Quantity("m", Role.DERIVED),
    "flow_setpoint": Quantity("m3/s", Role.DERIVED),
    "controlling": Quantity("", Role.DERIVED, boolean=True),
    "on_plan": Quantity("", Role.DERIVED, boolean=True),
    "planned_level": Quantity("m", Role.DERIVED),
    "planned_flow": Quantity("m3/s", Role.DERIVED),
    "station_power": Quantity("W", Role.DERIVED),
    "energy_today": Quantity("J", Role.DERIVED),
    "billed_peak": Quantity("W", Role.DERIVED),
    "price_guessed": Quantity("", Role.DERIVED, boolean=True),
    # In the tariff's currency
    "price": Quantity("1/J", Role.DERIVED),
    "spent": Quantity("", Role.DERIVED),
    "earned": Quantity("", Role.DERIVED),
    "cost_today": Quantity("", Role.DERIVED),
    "cycle_time": Quantity("s", Role.DERIVED),
    "skipped_cycles": Quantity("", Role.DERIVED),
    "bad_tags": Quantity("", Role.DERIVED),
    "head_factor": Quantity("", Role.DERIVED),
    "shaft_power_factor": Quantity("", Role.DERIVED),
    "resistance_factor": Quantity("", Role.DERIVED),
    # Half the width of an estimate's 95 % interval
    "pressure_uncertainty": Quantity("Pa", Role.DERIVED),
    "level_uncertainty": Quantity("m", Role.DERIVED),
    "flow_uncertainty": Quantity("m3/s", Role.DERIVED),
    "demand_uncertainty": Quantity("m3/s", Role.DERIVED),
    "inflow_uncertainty": Quantity("m3/s", Role.DERIVED),
    "power_uncertainty": Quantity("W", Role.DERIVED),
    "efficiency_uncertainty": Quantity("", Role.DERIVED),
    "suction_margin_uncertainty": Quantity("m", Role.DERIVED),
    "head_factor_uncertainty": Quantity("", Role.DERIVED),
    "shaft_power_factor_uncertainty": Quantity("", Role.DERIVED),
    "resistance_factor_uncertainty": Quantity("", Role.DERIVED),
}

BINDABLE: Mapping[str, tuple[str, ...]] = {
    "reservoir": ("head",),
    "junction": ("pressure", "head", "demand"),
    "tank": ("level", "volume", "head", "inflow", "demand"),
    "pipe": ("flow", "total"),
    "valve": ("flow", "total"),
    "pump": (
        *("flow", "head", "frequency", "power", "shaft_power", "total", "energy", "run_time"),
        *("running", "fault", "auto", "mode", "reset", "run", "frequency_setpoint"),
    ),
}
"""The quantities that a tag may name, for each kind of equipment."""


def quantity_of(signal: str) -> Quantity:
    """Describe a signal by the last part of its name.

    >>> quantity_of("header.pressure").unit
    'Pa'
    """
    return QUANTITIES[signal.rpartition(".")[2]]


def good_value(image: Image, signal: str) -> float | None:
    """The signal's value, or None unless it is a good reading."""
    sample = image.get(signal)
    return sample.value if sample is not None and sample.quality is Quality.GOOD else None
