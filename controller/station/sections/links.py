"""`plant.pipes`, `plant.valves` and `plant.pumps`."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, NamedTuple

from pydantic import Field

from controller.errors import InputError
from controller.station.document import Place
from controller.station.entries import (
    Context,
    Efficiency,
    Elevation,
    Entry,
    Flag,
    Frequency,
    Measure,
    Name,
    is_known,
    key,
    real,
)
from controller.station.sections.models import Model
from controller.station.units import parse_quantity, split_quantity
from twin.hydraulics.network import Pipe, PumpLink, Valve
from twin.machines.electric import Drive, typical_drive_efficiency
from twin.machines.pump import Pump

_Diameter = Annotated[float, Measure("m", 0.003, 20)]
_TRIM = Measure("", 0.7, 1)
_KV_PER_CV = parse_quantity("1 gpm", "m3/s") * 3600 / math.sqrt(parse_quantity("1 psi", "Pa") / 1e5)
_USUAL_MIN_SPEED, _USUAL_RAMP, _TOP_SPEED = 0.6, 0.1, 2.0


class LinkEntry(Entry):
    start: Name = key("The node at which positive flow enters.", ..., alias="from")
    end: Name = key("The node at which it leaves.", ..., alias="to")


class PipeEntry(LinkEntry):
    """A pipe, with its fittings."""

    length: Annotated[float, Measure("m", 0.001, 1e7)] = key("Length.", ...)
    diameter: _Diameter = key("Inside diameter.", ...)
    roughness: Annotated[float, Measure("m", 0, 1)] | None = key("For Darcy-Weisbach friction.")
    hazen_williams: Annotated[float, real(20, 200)] | None = key("C, in place of `roughness`.")
    minor_loss: Annotated[float, real(0, 1e6)] | None = key("Sum of the fittings' coefficients.")
    check_valve: Flag | None = key("Whether flow can only go forwards.")


class ValveEntry(LinkEntry):
    """A throttle."""

    diameter: _Diameter = key("Nominal diameter.", ...)
    loss_coefficient: Annotated[float, real(1e-3, 1e9)] | None = key("K when fully open.")
    kv: Annotated[float, real(1e-3, 1e7)] | None = key("Fully open, m3/h at a loss of 1 bar.")
    cv: Annotated[float, real(1e-3, 1e7)] | None = key("Fully open, US gpm at a loss of 1 psi.")
    opening: Annotated[float, Measure("", 0, 1)] | None = key("Share of the full flow area.")
    check_valve: Flag | None = key("Whether flow can only go forwards.")


class DriveEntry(Entry):
    """A variable-speed drive."""

    min: Annotated[float, Measure("Hz", 0, 1000)] | None = key("Lowest running frequency.")
    max: Frequency | None = key("Highest frequency. By default, that of the curve.")
    ramp: Annotated[float, Measure("Hz/s", 0.001, 10_000)] | None = key("Fastest change.")
    efficiency: Efficiency | None = key("Efficiency at the motor's rated load.")
    skip: list[Annotated[list[Frequency], Field(min_length=2, max_length=2)]] = key(
        "Bands not to run in, such as [[38 Hz, 40 Hz]].", [], max_length=8
    )


class PumpEntry(LinkEntry):
    """A pump with its check valve."""

    model: Name = key("The name of its data sheet, under `models`.", ...)
    drive: DriveEntry | None = key("Its drive. Without one it runs at the curve's frequency.")
    elevation: Elevation | None = key("Height of its inlet, for the suction margin.")
    trim: Name | None = key("The cut impeller's diameter, or its share of the sheet's.")


def build_pipe(entry: PipeEntry, place: Place) -> Pipe:
    if entry.hazen_williams is not None:
        entry.refuse_given(place, ["roughness"], "beside `hazen_williams`")
    elif entry.roughness and entry.roughness > entry.diameter / 4:
        (place / "roughness").refuse("this is over a quarter of the diameter. Check both units.")
    options = entry.given("roughness", "hazen_williams", "minor_loss", "check_valve")
    return Pipe(entry.start, entry.end, entry.length, entry.diameter, **options)


def build_valve(entry: ValveEntry, place: Place) -> Valve:
    if len(entry.given("loss_coefficient", "kv", "cv")) > 1:
        place.refuse("give only one of `loss_coefficient`, `kv` and `cv`.")
    options = entry.given("loss_coefficient", "opening", "check_valve")
    if kv := entry.kv or (entry.cv or 0.0) * _KV_PER_CV:
        velocity = kv / 3600 / (math.pi / 4 * entry.diameter**2)
        options["loss_coefficient"] = 2 * 1e5 / (1000 * velocity**2)  # 1 bar, on 1000 kg/m3
    return Valve(entry.start, entry.end, entry.diameter, **options)


class Sheet(NamedTuple):
    """What a pump's entry builds on."""

    pump: Pump
    frequency_stated: bool
    impeller: float | None = None


def build_modelled_pump(
    entry: PumpEntry, models: Mapping[str, Model], place: Place, context: Context
) -> PumpLink | None:
    if not is_known(entry.model, models, "model", place / "model", "models"):
        return None
    if (pump := (model := models[entry.model]).pump) is None:
        return None
    stated = "frequency" in model.entry.model_fields_set
    return build_pump(entry, Sheet(pump, stated, model.entry.impeller), place, context)


def build_pump(entry: PumpEntry, sheet: Sheet, place: Place, context: Context) -> PumpLink | None:
    pump = sheet.pump
    if entry.trim is not None:
        with (place / "trim").catching():
            pump = replace(pump, curves=pump.curves.trimmed(_trim(entry.trim, sheet, context)))
    if entry.drive is not None:
        if (drive := _drive(entry.drive, pump, sheet.frequency_stated, place / "drive")) is None:
            return None
        pump = replace(pump, drive=drive)
    return PumpLink(entry.start, entry.end, pump, entry.elevation)


def _trim(text: str, sheet: Sheet, context: Context) -> float:
    if split_quantity(text, "")[1] in ("", "%"):
        return _TRIM.read(text, context)
    if (full := sheet.impeller) is None:
        raise InputError("a diameter needs the model's `impeller`. Add that, or give a share in %.")
    return Measure("m", _TRIM.low * full, full).read(text, context) / full


def _drive(entry: DriveEntry, pump: Pump, frequency_stated: bool, place: Place) -> Drive | None:
    rated = pump.frequency
    high = entry.max or rated
    low = _USUAL_MIN_SPEED * min(high, rated) if entry.min is None else entry.min
    if high > rated and not frequency_stated:
        (place / "max").refuse("the model does not say what its curve is for. Add its `frequency`.")
    elif high > _TOP_SPEED * rated:
        (place / "max").refuse(f"this is over twice the curve's {rated:g} Hz. Lower it.")
    elif low > high:
        (place / "min").refuse(f"this is above `max`, {high:g} Hz. Lower it.")
    else:
        low = min(max(low, 1.0), high)  # the affinity laws divide by the speed
        edge, bands = low, []
        for index, (start, end) in sorted(enumerate(entry.skip), key=lambda band: band[1]):
            if not edge <= start < end <= high:
                (place / "skip" / index).refuse(
                    f"give a rising band from {low:g} Hz to {high:g} Hz that overlaps no other."
                )
            edge = end
            bands.append((start / rated, end / rated))
        ramp = entry.ramp / rated if entry.ramp else _USUAL_RAMP
        efficiency = entry.efficiency or typical_drive_efficiency(pump.motor.power)
        return Drive(low / rated, high / rated, ramp, efficiency, tuple(bands))
    return None
