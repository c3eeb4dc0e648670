"""A recorded operation, priced through the same twin as a simulated one."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from controller.errors import InputError
from controller.simulator.comparison.course import MOST_STRETCHES, Course, Points
from controller.simulator.comparison.loads import Conditions, conditions
from controller.simulator.comparison.replay import Replay
from controller.simulator.comparison.steps import Steps, averaged, steps_of
from controller.simulator.operation import Operation, pumped, tariff_of
from controller.simulator.plant import worn_network
from controller.station.model import Bill, Station, Tariff
from twin.calibration.log import Floats, Log
from twin.hydraulics.graph import NoSolutionError

_GAUGE_ERROR = 0.02  # of a level's range


@dataclass(frozen=True, kw_only=True, eq=False)
class Recorded(Operation):
    """Energies and costs are the twin's. Only tanks with a logged level have an end."""

    start: float  # UTC
    duration: float
    step: float  # the log's, but a minute or more
    end_levels: Mapping[str, float]
    mean_flow_change: float  # of the total flow, from step to step
    metered_energy: float | None  # None unless each pump that ran has its power logged
    metered_cost: float | None
    course: Course
    metered_course: Course | None
    conditions: Conditions
    notes: tuple[str, ...]


def recorded_operation(station: Station, log: Log) -> Recorded:
    """What the simulated plant would draw for the logged flows, at the logged levels.

    Raises InputError if the log does not tell what was pumped.
    """
    network, groups, tariff = worn_network(station), station.groups.values(), tariff_of(station)
    steps = steps_of(network, log)
    try:
        flows, unmetered = Replay(network, groups, steps).flows()
        given = conditions(network, steps, flows)
        powers = Replay(given.on(network), groups, steps).powers(flows)
    except NoSolutionError:
        raise InputError(
            "the twin cannot carry the logged flows. Check their units, and the pipework."
        ) from None
    seconds, notes = steps.seconds, [*steps.notes]
    if unmetered:
        notes.append(
            f"The log has no flow of {', '.join(unmetered)}, so it is the twin's at the logged "
            "speed. Calibrate the twin first."
        )
    if network.automation and network.automation.rules:
        notes.append("The log is priced with pipes and valves as they stand before any rule acts.")
    first_stage = [name for stage in network.stages(list(flows))[:1] for name in stage]
    total = sum((flows[name] for name in first_stage), np.zeros(len(seconds)))
    bill, course = _billed(tariff, steps, total, sum(powers.values(), np.zeros(len(seconds))))
    metered = _metered_power(steps)
    meter, metered_course = (None, None)
    if metered is not None:
        meter, metered_course = _billed(tariff, steps, total, metered)
    volumes = {name: float(flow @ seconds) for name, flow in flows.items()}
    end_levels = {name: float(levels[-1]) for name, levels in steps.levels.items()}
    return Recorded(
        energies={name: float(power @ seconds) for name, power in powers.items()},
        volumes=volumes,
        volume=pumped(network, volumes, volumes),
        energy_cost=bill.energy_cost,
        demand_cost=bill.demand_cost,
        peak=bill.peak,
        starts=sum(steps.starts.values()),
        end_volumes={name: network.tanks[name].volume(level) for name, level in end_levels.items()},
        broken=_levels_broken(station, steps),
        start=float(steps.edges[0]),
        duration=float(steps.edges[-1] - steps.edges[0]),
        step=float(np.median(seconds)),
        end_levels=end_levels,
        mean_flow_change=float(np.abs(np.diff(total)).sum() / max(len(total) - 1, 1)),
        held={
            group.hold: float(np.average(steps.means[group.hold], weights=seconds))
            for group in groups
            if group.hold in steps.means
        },
        metered_energy=None if metered is None else float(metered @ seconds),
        metered_cost=meter.energy_cost + meter.demand_cost if meter else None,
        course=course,
        metered_course=metered_course,
        conditions=given,
        notes=tuple(notes),
    )


def as_recorded(station: Station, recorded: Recorded) -> Station:
    """The station with the log's first levels and its load. Raises InputError if it lacks them."""
    given = recorded.conditions
    if given.lacks:
        raise InputError(given.lacks[0])
    sheet = station.uncorrected and given.on(station.uncorrected)
    return replace(station, network=given.on(station.network), uncorrected=sheet)


def _metered_power(steps: Steps) -> Floats | None:
    ran = [f"{name}.power" for name, shares in steps.shares.items() if shares.any()]
    if not ran or not all(signal in steps.means for signal in ran):
        return None
    logged = [steps.means[s] for name in steps.shares if (s := f"{name}.power") in steps.means]
    return np.asarray(np.sum(logged, axis=0))


def _levels_broken(station: Station, steps: Steps) -> frozenset[tuple[str, str]]:
    broken = set()
    for name, levels in steps.levels.items():
        tank = station.network.tanks[name]
        slack = _GAUGE_ERROR * (tank.max_level - tank.min_level)
        if levels.min() < tank.min_level - slack or levels.max() > tank.max_level + slack:
            broken.add(("level", name))
    return frozenset(broken)


def _billed(tariff: Tariff, steps: Steps, flow: Floats, power: Floats) -> tuple[Bill, Course]:
    bill, costs, edges = Bill(tariff), [0.0], steps.edges
    for (start, end), watts in zip(pairwise(edges.tolist()), power.tolist(), strict=True):
        bill.add(start, end - start, watts * (end - start))
        costs.append(bill.energy_cost + bill.demand_cost)
    kept = [*range(0, len(power), math.ceil(len(power) / MOST_STRETCHES)), len(power)]
    return bill, Course(
        edges[kept].tolist(),
        [costs[place] for place in kept],
        averaged(edges, flow, edges[kept]).tolist(),
        averaged(edges, power, edges[kept]).tolist(),
        {name: _extremes(edges, levels, kept) for name, levels in steps.levels.items()},
    )


def _extremes(times: Floats, values: Floats, kept: list[int]) -> Points:
    places = {0, kept[-1]}
    for first, end in pairwise(kept):
        places |= {first + int(find(values[first:end])) for find in (np.argmin, np.argmax)}
    return [(float(times[place]), float(values[place])) for place in sorted(places)]
