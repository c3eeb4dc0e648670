"""Signals of the service itself and of the whole station, for those who see only its history."""

import math

from controller.logic.ledger import Ledger, as_sample, summed
from controller.logic.prediction import USABLE
from controller.logic.state import State
from controller.signals import Image, Quality, Sample
from controller.web.snapshot import Timing


def vitals(state: State, ledger: Ledger, timing: Timing, image: Image, utc: float) -> Image:
    """The image with them added. `timing` is as of the cycle before."""
    readings = (image[signal] for signal in state.station.tags if signal in image)
    counts = {f"{g.group.name}.controlling": float(g.active) for g in state.groups}
    counts["service.bad_tags"] = sum(sample.quality not in USABLE for sample in readings)
    counts["service.skipped_cycles"] = timing.skipped
    found = {signal: Sample(float(n), Quality.GOOD, utc) for signal, n in counts.items()}
    found["service.cycle_time"] = _sample(timing.last, Quality.GOOD, timing.cycles > 0, utc)
    found["service.station_power"] = as_sample(summed(ledger.powers.values()), utc)
    if ledger.today:
        today = ledger.today.totals(state.machines, ())
        quality = Quality.ESTIMATED if today.energy_estimated else Quality.GOOD
        found["service.energy_today"] = Sample(today.energy, quality, utc)
        if state.tariff:
            cost, guessed = ledger.today.cost(state.machines)
            quality = Quality.ESTIMATED if guessed else quality
            found["service.cost_today"] = Sample(cost, quality, utc)
    for name, machine in state.machines.items():
        if (signal := f"{name}.running") not in image:
            found[signal] = _sample(float(machine.on), Quality.ESTIMATED, machine.seen, utc)
    return {**image, **found}


def _sample(value: float, quality: Quality, known: bool, utc: float) -> Sample:
    if known:
        return Sample(value, quality, utc)
    return Sample(math.nan, Quality.BAD, utc, "it is not known now")
