"""A log's steps on the twin: the flows that logged speeds give, and the power that flows take."""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from itertools import pairwise

import numpy as np

from controller.errors import InputError
from controller.simulator.comparison.steps import FLOWING, MOST_MISSING, Steps
from controller.station.groups import Group
from twin.calibration.log import Floats
from twin.hydraulics.network import Network
from twin.hydraulics.solver import Solver


class Replay:
    """Tanks stand at their logged levels. A main that has no tank stands at its logged pressure."""

    def __init__(self, network: Network, groups: Collection[Group], steps: Steps) -> None:
        self._network, self._steps = network, steps
        self._times = steps.middles
        anchors, self._loose = _anchors(network, groups, steps)
        self._heads = anchors | _surfaces(network, steps)
        self._by_speed = Solver(network, anchors)
        self._by_flow = Solver(network, [*anchors, *self._loose])
        for solver in self._by_speed, self._by_flow:
            for surface in solver.surfaces.values():
                surface.low = -math.inf  # the log says that there was water

    def flows(self) -> tuple[dict[str, Floats], list[str]]:
        """Each pump's mean flow in each step, and the pumps for which only the twin gives it."""
        steps, pumps = self._steps, self._network.pumps
        flows = {n: steps.means[f"{n}.flow"] for n in pumps if f"{n}.flow" in steps.means}
        flows |= {n: np.zeros(len(self._times)) for n in pumps if not steps.shares[n].any()}
        guesses = self._flows_by_speed() if len(flows) < len(pumps) else {}
        meters = _meters(self._network, steps)
        for meter, signs, total in meters * len(meters):  # each stage may tell of the next
            sharing = [name for name in signs if name not in flows]
            if len({signs[name] for name in sharing}) == 1:
                rest = total - sum(sign * flows.get(name, 0.0) for name, sign in signs.items())
                left = np.maximum(signs[sharing[0]] * rest, 0.0)
                flows |= self._shared(meter, left, {name: guesses[name] for name in sharing})
        unmetered = [name for name in pumps if name not in flows]
        if unknown := [name for name in unmetered if name not in steps.speeds]:
            raise InputError(
                f"the log has neither a flow nor a frequency for {', '.join(unknown)}, so what "
                "was pumped is not known. Map one under `log.columns`."
            )
        return {n: flows[n] if n in flows else guesses[n] for n in pumps}, unmetered

    def _shared(self, meter: str, total: Floats, guesses: dict[str, Floats]) -> dict[str, Floats]:
        best = {name: self._network.pumps[name].pump.curves.best_flow for name in guesses}
        weights = {n: q + 1e-3 * best[n] * self._steps.shares[n] for n, q in guesses.items()}
        whole, seconds = np.sum(list(weights.values()), axis=0), self._steps.seconds
        stray = (whole == 0) & (total > FLOWING * min(best.values()))
        if (total * stray) @ seconds > MOST_MISSING * (total @ seconds):
            raise InputError(
                f"{meter} shows flow while the log has no pump running. Map each pump's "
                "frequency or state under `log.columns`."
            )
        return {name: total * weight / np.maximum(whole, 1e-30) for name, weight in weights.items()}

    def _flows_by_speed(self) -> dict[str, Floats]:
        flows = {name: np.zeros(len(self._times)) for name in self._network.pumps}
        for step in range(len(self._times)):
            for part, running in self._slices(step):
                self._run_at_logged_speeds(step, running)
                for name in running:
                    flows[name][step] += part * self._by_speed.flow(name)
        return flows

    def powers(self, flows: Mapping[str, Floats]) -> dict[str, Floats]:
        """The mean power (W) that each of the twin's pumps needs for these mean flows."""
        powers, shares = {name: np.zeros(len(self._times)) for name in flows}, self._steps.shares
        for step in range(len(self._times)):
            for part, running in self._slices(step):
                if self._loose:
                    self._run_at_logged_speeds(step, running)
                given = {n: q for n in running if (q := float(flows[n][step] / shares[n][step]))}
                for name, power in self._powers_at(step, given).items():
                    powers[name][step] += part * power
        return powers

    def _powers_at(self, step: int, flows: dict[str, float]) -> dict[str, float]:
        """A pump that cannot turn at the speed needed moves the same water at the nearest one.

        One with a drive is charged the less of the two, so that a baseline is never too dear.
        """
        solver, pumps, powers, nearest = self._by_flow, self._network.pumps, {}, {}
        self._solve(solver, step, flows, {})
        for name, flow in flows.items():
            link, pump = pumps[name], pumps[name].pump
            head = max(solver.head(link.end) - solver.head(link.start), 0.0)
            speed = pump.speed_for(flow, head)
            powers[name] = self._power(name, flow, speed)
            if speed != (allowed := pump.drive.nearest(speed) if pump.drive else 1.0):
                nearest[name] = allowed
        if nearest:
            self._solve(solver, step, {n: q for n, q in flows.items() if n not in nearest}, nearest)
        for name, speed in nearest.items():
            flow, pump = solver.flow(name), pumps[name].pump
            if flow > flows[name] / 2:
                power = self._power(name, flow, speed) * flows[name] / flow
                powers[name] = min(power, powers[name]) if pump.drive else power
        return powers

    def _power(self, name: str, flow: float, speed: float) -> float:
        pump = self._network.pumps[name].pump
        return pump.input_power(pump.shaft_power(flow, speed, self._network.fluid), speed)

    def _slices(self, step: int) -> Iterator[tuple[float, list[str]]]:
        """The parts of a step, each with the pumps that run in it.

        Part-time pumps follow one another, so that they share a main as little as they can.
        """
        spans, at = {}, 0.0
        for name, shares in self._steps.shares.items():
            if share := float(shares[step]):
                spans[name], at = (at, share), (at + share) % 1
        cuts = {round(edge % 1, 6) for at, share in spans.values() for edge in (at, at + share)}
        for begin, end in pairwise(sorted(cuts | {0.0, 1.0})):
            middle = (begin + end) / 2
            if running := [n for n, (at, share) in spans.items() if (middle - at) % 1 < share]:
                yield end - begin, running

    def _run_at_logged_speeds(self, step: int, running: list[str]) -> None:
        known, pumps = self._steps.speeds, self._network.pumps
        speeds = {
            n: float(known[n][step]) if n in known else pumps[n].pump.max_speed for n in running
        }
        self._solve(self._by_speed, step, {}, speeds)
        for junction in self._loose:
            self._by_flow.set_head(junction, self._by_speed.head(junction))

    def _solve(
        self, solver: Solver, step: int, flows: Mapping[str, float], speeds: Mapping[str, float]
    ) -> None:
        injections = solver.graph.injections
        injections[:] = [0.0] * len(injections)
        solver.set_time(self._times[step])
        for node, heads in self._heads.items():
            solver.set_head(node, float(heads[step]))
        for name, flow in flows.items():
            injections[solver.pumps[name].start] -= flow
            injections[solver.pumps[name].end] += flow
        solver.solve(speeds)


def _surfaces(network: Network, steps: Steps) -> dict[str, Floats]:
    timetables = network.automation.heads if network.automation else {}
    heads = {n: np.array([table.at(t) for t in steps.middles]) for n, table in timetables.items()}
    heads |= {n: steps.means[s] for n in network.reservoirs if (s := f"{n}.head") in steps.means}
    for name, levels in steps.levels.items():
        heads[name] = network.tanks[name].elevation + (levels[1:] + levels[:-1]) / 2
    return heads


def _anchors(
    network: Network, groups: Collection[Group], steps: Steps
) -> tuple[dict[str, Floats], list[str]]:
    """A junction for each main that no surface gives a head to.

    The first have a logged head, or else a setpoint. The others take it from the logged speeds.
    """
    anchors: dict[str, Floats] = {}
    loose: list[str] = []
    known = {g.hold: np.full(len(steps.seconds), g.at) for g in groups if ".pressure" in g.hold}
    ends = [(link.end, 1) for link in network.pumps.values()]
    for node, way in ends + [(link.start, -1) for link in network.pumps.values()]:
        zone = network.zone(node, way)
        if not zone <= network.junctions.keys() or zone & {*anchors, *loose}:
            continue
        order = sorted(zone, key=lambda name: (f"{name}.pressure" not in known, name))
        heads = (
            (name, head)
            for signals in (steps.means, known)
            for name in order
            if (head := _head(network, name, signals)) is not None
        )
        if found := next(heads, None):
            anchors[found[0]] = found[1]
        else:
            loose.append(node)
    return anchors, loose


def _head(network: Network, junction: str, signals: Mapping[str, Floats]) -> Floats | None:
    if (pressure := signals.get(f"{junction}.pressure")) is not None:
        return network.junctions[junction].elevation + pressure / network.fluid.weight
    return signals.get(f"{junction}.head")


def _meters(network: Network, steps: Steps) -> list[tuple[str, dict[str, int], Floats]]:
    """Known sums of pumps' flows, each with its name and their signs. The shortest come first."""
    found = []

    def add(meter: str, zone: set[str], outflow: Floats) -> None:
        if not zone <= network.junctions.keys() or any(network.junctions[n].emitter for n in zone):
            return
        takers = [f"{name}.demand" for name in zone if network.junctions[name].demand.base]
        ends = {n: (link.end in zone) - (link.start in zone) for n, link in network.pumps.items()}
        signs = {name: sign for name, sign in ends.items() if sign}
        if signs and all(signal in steps.means for signal in takers):
            found.append((meter, signs, outflow + sum(steps.means[signal] for signal in takers)))

    for name, link in network.conduits.items():
        if (flow := steps.means.get(f"{name}.flow")) is not None:
            pipes = {other: pipe for other, pipe in network.pipes.items() if other != name}
            valves = {other: valve for other, valve in network.valves.items() if other != name}
            cut = replace(network, pipes=pipes, valves=valves)
            if link.end not in (upstream := cut.zone(link.start)):
                add(f"{name}.flow", upstream, flow)
                add(f"{name}.flow", cut.zone(link.end), -flow)
    for node in sorted({link.end for link in network.pumps.values()}):
        zone = network.zone(node)
        if any(link.start in zone for link in network.pumps.values()) or any(
            f"{name}.demand" in steps.means for name in zone
        ):
            add(f"the main at {node}", zone, np.zeros(len(steps.seconds)))
    return sorted(found, key=lambda meter: len(meter[1]))
