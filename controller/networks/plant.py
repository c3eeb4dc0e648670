"""A network as the search sees it: some of its pumps are free, and the rest keep their schedule."""

import itertools
import math
from collections.abc import Iterable, Sequence

import numpy as np

from controller.networks.hydraulics import Hydraulics, Response
from controller.networks.model import Model
from twin.planning.schedule.problem import Flags, Floats, Limit, Outcome, Whole

Kind = tuple[int, ...]
"""The places, among the model's pumps, of some that are alike."""

_KWH_PER_M4 = 9.81 / 3600 / 0.7  # to lift a cubic metre by a metre
_LEAST_LIFT = 20.0  # m


def kinds_of(model: Model) -> list[Kind]:
    found: dict[object, list[int]] = {}
    for place, pump in enumerate(model.pumps):
        found.setdefault(pump.likeness, []).append(place)
    return [tuple(places) for places in found.values()]


def choices(model: Model, kind: Kind) -> list[tuple[int, float]]:
    """How many run, and at what speed."""
    counts, speeds = range(1, len(kind) + 1), model.pumps[kind[0]].speeds
    return [(0, 0.0), *itertools.product(counts, speeds)]


def option_count(model: Model, kinds: Sequence[Kind]) -> int:
    return math.prod(len(choices(model, kind)) for kind in kinds)


def limits_of(hydraulics: Hydraulics, severity: float, ignored: Iterable[int] = ()) -> list[Limit]:
    """In the order of the excesses. A metre short costs `severity` times a metre of dear water.

    The limits of the `ignored` tanks cost nothing.
    """
    model, tariff = hydraulics.model, hydraulics.tariff
    spans = itertools.pairwise(model.times.edges)
    price = max(abs(price) for span in spans for price in tariff.prices(*span))
    price = (price + tariff.demand_charge * 3600 / model.times.duration) or 1.0
    metres = [
        severity * price * _KWH_PER_M4 * t.area * max(t.floor + t.high - model.lowest, _LEAST_LIFT)
        for t in model.tanks
    ]
    every = sum(metres) or 1e4 * price
    for tank_place in ignored:
        metres[tank_place] = 0.0
    return [
        *(
            Limit(f"the {end} level of tank {tank.name}", True, metre)
            for end in ("lowest", "highest", "end")
            for tank, metre in zip(model.tanks, metres, strict=True)
        ),
        *(Limit(f"the pressure at {node}", True, every) for node in hydraulics.rules.pressures),
        Limit("no negative pressure", True, every / 4),
        Limit("a sound solution", True, every),
    ]


def outcome_of(response: Response) -> Outcome:
    states, cost, power, excesses = response
    return Outcome(states, cost, 1e3 * power, np.zeros((len(cost), 1)), np.maximum(excesses, 0.0))


class Block:
    """A plant whose options are those of some kinds of pump."""

    def __init__(
        self, hydraulics: Hydraulics, kinds: Sequence[Kind], speeds: Floats, limits: Sequence[Limit]
    ) -> None:
        self.hydraulics, self.kinds, self.limits = hydraulics, kinds, limits
        self._others = speeds  # by step and pump
        self._free = [pump for kind in kinds for pump in kind]
        options = np.array(list(itertools.product(*(choices(hydraulics.model, k) for k in kinds))))
        self.counts = options[..., 0].astype(np.int64)
        self._speeds = np.repeat(options[..., 1], [len(kind) for kind in kinds], axis=1)
        self._firsts = np.column_stack(
            [self.counts[:, k] > rank for k, kind in enumerate(kinds) for rank in range(len(kind))]
        )

    def respond(self, step: int, states: Floats, options: Whole) -> Response:
        speeds = np.tile(self._others[step], (len(options), 1))
        speeds[:, self._free] = (self._speeds * self._firsts)[options]
        return self.hydraulics.respond(step, states, speeds)

    def advance(self, step: int, volumes: Floats, options: Whole) -> Outcome:
        return outcome_of(self.respond(step, volumes, options))

    def speeds(self, options: Whole, on: Flags) -> Floats:
        """Of every pump in every step."""
        speeds = self._others.copy()
        speeds[:, self._free] = self._speeds[options] * on
        return speeds
