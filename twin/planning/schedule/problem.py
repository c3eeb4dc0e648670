"""A scheduling problem, and its answer. Costs are in whatever unit the plant prices energy."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Whole = NDArray[np.int64]
Flags = NDArray[np.bool_]


class Limit(NamedTuple):
    """A schedule that breaks a hard limit is no schedule. A soft one is kept as well as it can be.

    `price` is the cost of one unit of breach in one step. It steers the search, and should be
    some tens of times what keeping the limit could cost.
    """

    name: str
    hard: bool
    price: float


class Outcome(NamedTuple):
    """One step, for many states at once. The first axis of each array is the state."""

    volumes: Floats  # of each tank, at the end
    cost: Floats
    power: Floats  # W
    flows: Floats  # of each group of machines
    breaches: Floats  # of each of the plant's limits; 0 where it is kept


class Plant(Protocol):
    @property
    def limits(self) -> Sequence[Limit]: ...

    def advance(self, step: int, volumes: Floats, options: Whole) -> Outcome:
        """Run one step from each row of `volumes`, with that row's option."""


class Sketch(Plant, Protocol):
    """A quick likeness of a slow plant, on a few axes that stand for all of its tanks.

    Its `advance` takes and gives places on those axes, and its limits include any bounds.
    """

    @property
    def knots(self) -> Sequence[Floats]: ...

    def places(self, step: int, volumes: Floats) -> Floats:
        """Of the plant's volumes before a step."""


@dataclass(frozen=True, kw_only=True)
class Unit:
    """A machine. Those of one kind can take each other's place, and earlier ones are preferred."""

    kind: int
    on: bool = False
    held: float = 0.0  # s before it may switch
    min_run: float = 0.0
    min_rest: float = 0.0
    max_starts: int | None = None  # in a day
    starts: int = 0  # so far today
    start_cost: float = 0.0


class Bound(NamedTuple):
    """A volume that a tank stays under (side 1) or over (side -1), at the end of each step."""

    limit: Limit
    tank: int
    side: int
    volumes: Floats  # infinite, with the side's sign, where there is none


class Visit(NamedTuple):
    """A volume that a tank must pass, upwards (side 1) or downwards (-1), at the end of some step.

    Steps from `first` to `last` count. It costs `lateness` for each one from `due` that ends
    without it, and the limit's price if none does.
    """

    limit: Limit
    tank: int
    side: int
    volume: float
    first: int
    due: int
    last: int
    lateness: float


class Commitment(NamedTuple):
    """Machines that may not yet stop should not take a tank up (side 1) or down (-1) past a volume.

    That is with each at its least flow, and the load at its least.
    """

    price: float  # of each m3 by which they would, in each step
    tank: int
    side: int
    volume: float
    flows: Floats  # of one machine of each kind
    loads: Floats  # after each step


class Smoothing(NamedTuple):
    """For one group's flow, from each step to the next."""

    group: int
    flow: float  # before the first step
    price: float  # of each m3/s of change
    limit: Limit  # of each m3/s beyond `most`
    most: Floats


class Peak(NamedTuple):
    """A charge on the highest power of the schedule."""

    price: float  # per W
    free: float  # W that are already paid for


@dataclass(frozen=True, kw_only=True, eq=False)
class Problem:
    plant: Plant
    durations: Floats  # s, of each step
    units: Sequence[Unit]
    counts: Whole  # for each of the plant's options, how many of each kind run
    volumes: Floats  # at the start
    knots: Sequence[Floats]  # for each tank, rising volumes that span its range
    bounds: Sequence[Bound] = ()
    visits: Sequence[Visit] = ()
    commitments: Sequence[Commitment] = ()
    smoothing: Sequence[Smoothing] = ()
    peak: Peak | None = None
    new_days: frozenset[int] = field(default_factory=frozenset)  # steps that begin one
    ring: bool = False
    """The schedule repeats: its last step comes before its first, whatever runs now."""
    sketch: Sketch | None = None
    """If given, it steers the search, and the plant tries only what it finds promising."""


class Breach(NamedTuple):
    limit: Limit
    step: int  # the first in which it is broken
    amount: float  # the largest


@dataclass(frozen=True, kw_only=True, eq=False)
class Schedule:
    """The first axis of each array is the step."""

    options: Whole
    on: Flags  # of each unit
    volumes: Floats  # at the end of each step
    costs: Floats  # of energy alone
    powers: Floats
    flows: Floats
    breaches: Sequence[Breach]  # hard ones first, and then by step

    @property
    def feasible(self) -> bool:
        return not any(breach.limit.hard for breach in self.breaches)


class NoScheduleError(Exception):
    """The machines' timers and starts leave no option for some step."""
