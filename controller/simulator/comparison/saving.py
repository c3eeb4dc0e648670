"""What a run saves against a baseline, once both have moved the same water."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from controller.simulator.operation import KWH, Operation
from controller.simulator.recorded import Recorded
from controller.station.display import show
from controller.station.model import Station
from twin.hydraulics.network import Network

MOST_CORRECTED = 0.1  # of the baseline's water, and of its energy
MOST_LOST = 0.005  # of the baseline's water: spilled, or demand not met
_SAME_PRESSURE = 0.02


class Amounts(NamedTuple):
    energy: float  # J
    cost: float


@dataclass(frozen=True)
class Comparison:
    station: Station
    run: Operation
    baseline: Operation

    @property
    def recorded(self) -> Recorded | None:
        return self.baseline if isinstance(self.baseline, Recorded) else None

    @property
    def baseline_name(self) -> str:
        return "the recorded operation" if self.recorded else "conventional control"

    @cached_property
    def _corrections(self) -> list[Amounts]:
        return [self._correction(pumps) for pumps in _lifts(self.station.network)]

    def _correction(self, pumps: list[str]) -> Amounts:
        """For the water that these pumps still owe, at the rate that is worse for the run.

        With the same load, that water is what the tanks differ by at the end.
        """
        sides = self.run, self.baseline
        volumes = [math.fsum(side.volumes[name] for name in pumps) for side in sides]
        owed, options = volumes[1] - volumes[0], []
        for side, volume in zip(sides, volumes, strict=True):
            if volume > max(0.5 * max(volumes), 1e-9) and side.energy:
                energy = owed * math.fsum(side.energies[name] for name in pumps) / volume
                options.append(Amounts(energy, energy * side.energy_cost / side.energy))
        return Amounts(*map(max, zip(*options, strict=True))) if options else Amounts(0.0, 0.0)

    @property
    def correction(self) -> Amounts:
        """What is added to the run, so that it has pumped as much as the baseline."""
        parts = self._corrections
        return Amounts(math.fsum(p.energy for p in parts), math.fsum(p.cost for p in parts))

    @property
    def stored(self) -> dict[str, float]:
        """By tank: how much more (m3) it holds at the end of the run than of the baseline."""
        return {n: self.run.end_volumes[n] - v for n, v in self.baseline.end_volumes.items()}

    @property
    def saving(self) -> Amounts | None:
        """None if there is a reason not to state one."""
        if self.refusals:
            return None
        run, baseline, more = self.run, self.baseline, self.correction
        return Amounts(
            baseline.energy - run.energy - more.energy, baseline.cost - run.cost - more.cost
        )

    @property
    def shares(self) -> tuple[float | None, float | None]:
        """The saving as parts of the baseline's energy, and of its cost if that is above zero."""
        if (saving := self.saving) is None:
            return None, None
        cost = self.baseline.cost
        return saving.energy / self.baseline.energy, saving.cost / cost if cost > 0 else None

    @cached_property
    def refusals(self) -> list[str]:
        """Why the two cannot be compared."""
        if self.baseline.volume < 1e-6 or not self.baseline.energy:
            return [f"No water is pumped in {self.baseline_name}."]
        return [*self._losses(), *self._rules(), *self._differences()]

    def _volume(self, volume: float) -> str:
        return show(self.station, "volume", abs(volume))

    def _losses(self) -> Iterator[str]:
        most = MOST_LOST * self.baseline.volume
        for name, side in ("the run", self.run), (self.baseline_name, self.baseline):
            if side.shortfall > most:
                yield f"In {name}, {self._volume(side.shortfall)} of demand is not met."
            if side.spill > most:
                yield f"In {name}, {self._volume(side.spill)} is spilled."

    def _rules(self) -> Iterator[str]:
        """A rule for machines is the same rule whichever of them breaks it."""
        pumps = self.station.network.pumps
        ours, theirs = (
            {kind if where in pumps else f"{kind} of {where}" for kind, where in side.broken}
            for side in (self.run, self.baseline)
        )
        if broken := sorted(ours - theirs):
            kept = "is not known to break" if self.recorded else "keeps"
            yield f"The run breaks rules that {self.baseline_name} {kept}: {', '.join(broken)}."

    def _differences(self) -> Iterator[str]:
        baseline, limit = self.baseline, f"Up to {MOST_CORRECTED * 100:g} % is corrected for."
        stored = math.fsum(map(abs, self.stored.values()))
        owed = math.fsum(abs(part.energy) for part in self._corrections)
        if stored > MOST_CORRECTED * baseline.volume:
            yield (
                f"The water stored at the end differs by {self._volume(stored)}, which is "
                f"{100 * stored / baseline.volume:.1f} % of what is pumped. {limit} A longer run "
                "makes the share smaller."
            )
        elif owed > MOST_CORRECTED * baseline.energy:
            yield (
                f"The run pumps {self._volume(self.run.volume)} and {self.baseline_name} "
                f"{self._volume(baseline.volume)}, and the difference is worth "
                f"{100 * owed / baseline.energy:.1f} % of the energy. {limit}"
            )

    @property
    def notes(self) -> list[str]:
        """What else a reader should know of the saving."""
        notes = []
        for signal, theirs in self.baseline.held.items():
            ours = self.run.held[signal]
            if signal.endswith(".pressure") and abs(ours - theirs) > _SAME_PRESSURE * abs(theirs):
                notes.append(
                    f"The run holds {signal} at {show(self.station, signal, ours)} on average, "
                    f"and {self.baseline_name} at {show(self.station, signal, theirs)}. Part of "
                    "the difference in energy comes from that."
                )
        return notes

    def end_levels(self, side: Operation) -> dict[str, float]:
        if isinstance(side, Recorded):
            return dict(side.end_levels)
        tanks = self.station.network.tanks
        return {name: tanks[name].level(volume) for name, volume in side.end_volumes.items()}

    def summary(self) -> dict[str, Any]:
        """As `simulate --json` prints it, under `comparison`."""
        baseline, recorded, saving = self.baseline, self.recorded, self.saving
        metered = None
        if recorded and recorded.metered_energy is not None:
            metered = {"energy_kwh": recorded.metered_energy / KWH, "cost": recorded.metered_cost}
        return {
            "against": "log" if recorded else "conventional",
            "baseline": {
                "energy_kwh": baseline.energy / KWH,
                "cost": baseline.cost,
                "energy_cost": baseline.energy_cost,
                "demand_cost": baseline.demand_cost,
                "peak_power": baseline.peak,
                "volume": baseline.volume,
                "starts": baseline.starts,
                "spill": None if recorded else baseline.spill,
                "shortfall": None if recorded else baseline.shortfall,
                "end_levels": self.end_levels(baseline),
            },
            "metered": metered,
            "correction": {
                "volume": baseline.volume - self.run.volume,
                "stored": self.stored,
                "energy_kwh": self.correction.energy / KWH,
                "cost": self.correction.cost,
            },
            "estimated_saving": saving
            and {
                "energy_kwh": saving.energy / KWH,
                "energy_share": self.shares[0],
                "cost": saving.cost,
                "cost_share": self.shares[1],
            },
            "refusals": self.refusals,
            "notes": self.notes,
        }


def _lifts(network: Network) -> list[list[str]]:
    """The sets of pumps that deliver to one place, so that any of them can do another's work."""
    lifts: dict[frozenset[str], list[str]] = {}
    for name, link in network.pumps.items():
        zone = network.zone(link.end)
        lifts.setdefault(frozenset(zone - network.junctions.keys() or zone), []).append(name)
    return list(lifts.values())
