"""A real plant's eight days under a plan, in closed loop, against what its operators did.

python -m benchmarks.plan_tunnel DATA/tunnel-station [--prices high] [--plant exact] [--storms 5]

The controller sees the past inflow and 24 h of prices. The rules are judged here, on the simulated
plant's true values after every cycle, by code that shares nothing with the planner.
"""

import argparse
import itertools
import json
import math
import os
import statistics
import sys
import tempfile
import time
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path

from benchmarks.tunnel_rules import EMPTY, RAMP
from benchmarks.tunnel_station import (
    BETWEEN_SWITCHINGS,
    CYCLE,
    FREQUENCIES,
    LEVELS,
    PUMPS,
    write_station,
)
from controller.calibration.logs import read_log
from controller.logic.plan.request import Finish
from controller.simulator.loop import Loop
from controller.simulator.plant import Plant
from controller.simulator.recorded import recorded_operation
from controller.station.load import load_station
from controller.station.model import Station, Wear
from controller.station.tables import read_table

HOUR, STEP, DAY = 3600.0, 900.0, 86_400.0
CAP, DRY_DAY, DRAWN_DOWN, STORM = 10_500 / HOUR, 6000 / HOUR, 1.0, 30_000.0
CHEAPER, LESS_ENERGY, REPLAN = 0.24, 0.03, 5.0
PRICES = {"high": "Electricity price 1: high", "normal": "Electricity price 2: normal"}
PLANTS = {
    "exact": Wear(0.0, 0.0),
    "less-flow": Wear(0.0, 0.1),
    "more-flow": Wear(0.0, -0.1),
    "less-head": Wear(0.1, 0.0),
}
RULES: dict[str, object] = {
    "max_flow": "10500 m3/h",
    "design_storm": {"volume": "30000 m3"},
    "draw_down": {"below": "1 m", "unless_load_above": "6000 m3/h"},
}
TUNING = {"high": ("40 %", "28 min"), "normal": ("110 %", "90 min")}  # thrift and smoothing


def planned_station(data: Path, folder: Path, prices: str, plant: str) -> Station:
    path = write_station(data, folder)
    market = {"file": str(data / "log.xlsx"), "column": PRICES[prices], "unit": "cents/kWh"}
    tariff = {"price": "0.1 EUR/kWh", "day_ahead": market}
    thrift, smoothing = TUNING[prices]
    groups = {"lift": RULES | {"smoothing": smoothing}}
    plan = {"horizon": "48 h", "thrift": thrift, "groups": groups}
    path.write_text(json.dumps(json.loads(path.read_text()) | {"tariff": tariff, "plan": plan}))
    station = load_station(path)
    return replace(station, simulation=replace(station.simulation, wear=PLANTS[plant]))


@dataclass
class Judge:
    plant: Plant
    time: float = 0.0
    flows: list[float] = field(default_factory=list)  # after each cycle, as are the next two
    levels: list[float] = field(default_factory=list)
    powers: list[float] = field(default_factory=list)
    switched: dict[str, tuple[bool, float]] = field(default_factory=dict)
    starts: int = 0
    breaches: dict[str, float] = field(default_factory=dict)  # the hour of the first of each

    def look(self) -> None:
        truth = self.plant.truth
        self.time += CYCLE
        self.flows.append(sum(truth[f"{name}.flow"]() for name in PUMPS))
        self.powers.append(sum(truth[f"{name}.power"]() for name in PUMPS))
        self.levels.append(truth["tunnel.level"]())
        self.rule("flow cap", self.flows[-1] <= CAP)
        self.rule("level", EMPTY < self.levels[-1] < LEVELS[1])
        self.rule("one pump on", self.powers[-1] > 0 or not self.starts)
        for name in PUMPS:
            hertz = truth[f"{name}.frequency"]()
            was, since = self.switched.get(name, (False, -math.inf))
            if bool(hertz) != was:
                self.rule("2 h between switchings", self.time - since >= BETWEEN_SWITCHINGS)
                self.switched[name], self.starts = (not was, self.time), self.starts + (not was)
            elif hertz and self.plant.starters[name].run and self.time - since > RAMP:
                self.rule("frequency", FREQUENCIES[0] - 1e-6 <= hertz <= FREQUENCIES[1] + 1e-6)

    def rule(self, name: str, kept: bool) -> None:
        if not kept:
            self.breaches.setdefault(name, round(self.time / HOUR, 2))


def means(values: list[float], size: float) -> list[float]:
    count = round(size)
    return [statistics.fmean(values[i : i + count]) for i in range(0, len(values), count)]


def mean_change(flows: Iterable[float]) -> float:
    return statistics.fmean(abs(b - a) for a, b in itertools.pairwise(flows))


def storm(loop: Loop, judge: Judge, hours: float) -> tuple[float, dict[str, float]]:
    """The highest level and the breaches if it came now. A copy of this process takes it."""
    reading, writing = os.pipe()
    if child := os.fork():
        os.close(writing)
        with os.fdopen(reading) as pipe:
            level, breaches = json.load(pipe)
        os.waitpid(child, 0)
        return level, breaches
    try:
        plant, judge.breaches, before = loop.plant, {}, len(judge.levels)
        inflow = plant.station.network.tanks["tunnel"].inflow
        for cycle in range(round((hours + 1) * HOUR / CYCLE)):
            flow = CAP + STORM / (hours * HOUR)
            plant.demand_factor = flow / inflow.at(plant.utc) if cycle < hours * HOUR / CYCLE else 1
            loop.cycle()
            judge.look()
        os.write(writing, json.dumps([max(judge.levels[before:]), judge.breaches]).encode())
    finally:
        os._exit(0)


def trial(data: Path, station: Station, prices: str, storms: float, lengths: list[float]) -> bool:
    table, log = read_table(data / "log.xlsx"), read_log(station, data / "log.xlsx")
    per_kwh = [cents / 100 for cents in table.column(PRICES[prices]).readings()[0]]
    inflows = list(table.column("Inflow to tunnel F1").numbers("m3/s"))
    outflows = table.column("Sum of pumped flow to WWTP F2").numbers("m3/s")
    recorded, tank = recorded_operation(station, log), station.network.tanks["tunnel"]
    start, length = float(log.times[0]), len(log.times) * STEP
    recorded_end = table.column("Water volume in tunnel V").numbers("m3")[-1]
    loop = Loop(
        Plant(station, start), finish=Finish(start + length, {"tunnel": tank.level(recorded_end)})
    )
    judge, slowest = Judge(loop.plant), 0.0
    worst: dict[tuple[float, float], tuple[float, dict[str, float]]] = {}
    for cycle in range(round(length / CYCLE)):
        if storms and cycle and not cycle * CYCLE % (storms * HOUR):
            hours = lengths[len(worst) % len(lengths)]
            worst[cycle * CYCLE / HOUR, hours] = storm(loop, judge, hours)
        began = time.process_time()
        loop.cycle()
        slowest = max(slowest, time.process_time() - began)
        judge.look()

    kwh = [watts * STEP / 3.6e6 for watts in means(judge.powers, STEP / CYCLE)]
    cost = sum(energy * price for energy, price in zip(kwh, per_kwh, strict=True))
    change, recorded_change = mean_change(means(judge.flows, STEP / CYCLE)), mean_change(outflows)
    per_day = round(DAY / CYCLE)
    for day, inflow in enumerate(means(inflows, DAY / STEP)):
        lowest = min(judge.levels[day * per_day : (day + 1) * per_day])
        judge.rule(f"draw-down on day {day + 1}", inflow >= DRY_DAY or lowest < DRAWN_DOWN)
    end = tank.volume(judge.levels[-1])
    judge.rule("end volume", end <= recorded_end)
    judge.rule("starts", judge.starts <= recorded.starts)
    judge.rule("smooth outflow", change <= recorded_change)
    judge.rule("time to replan", slowest < REPLAN)
    judge.rule(
        "room for the storm", tank.volume(max(judge.levels)) + STORM < tank.volume(LEVELS[1])
    )
    metered_kwh = (recorded.metered_energy or 0.0) / 3.6e6
    off_plan = loop.planner.seconds_off_plan if loop.planner else length
    saving, thrift = 1 - cost / recorded.cost, 1 - sum(kwh) * 3.6e6 / recorded.energy
    print(
        f"  plan:     {cost:.0f} EUR, {sum(kwh):.0f} kWh, {sum(judge.flows) * CYCLE:.0f} m3, "
        f"{judge.starts} starts, steps of {change * HOUR:.0f} m3/h, {end:.0f} m3 at the end\n"
        f"  recorded: {recorded.cost:.0f} EUR, {recorded.energy / 3.6e6:.0f} kWh, "
        f"{recorded.volume:.0f} m3, {recorded.starts} starts, steps of "
        f"{recorded_change * HOUR:.0f} m3/h, {recorded_end:.0f} m3 at the end\n"
        f"  metered:  {recorded.metered_cost:.0f} EUR, {metered_kwh:.0f} kWh\n"
        f"  saving:   {saving:.1%} of the cost and {thrift:.1%} of the energy\n"
        f"  level {min(judge.levels):.2f} to {max(judge.levels):.2f} m, flow up to "
        f"{max(judge.flows) * HOUR:.0f} m3/h, slowest replan {slowest:.2f} s, "
        f"{off_plan / 60:.0f} min off the plan\n"
        f"  breaches, each with its hour: {judge.breaches or 'none'}"
    )
    broken = {when: found for when, (_, found) in worst.items() if found}
    if worst:
        highest = max(level for level, _ in worst.values())
        print(f"  {len(worst)} storms: highest level {highest:.2f} m, breaches {broken or 'none'}")
    exact = station.simulation.wear == PLANTS["exact"]
    met = not exact or (saving >= CHEAPER and thrift >= LESS_ENERGY)
    return met and not judge.breaches and not broken


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder with log.xlsx, curves and volume.csv")
    parser.add_argument("--prices", nargs="+", choices=PRICES, default=list(PRICES))
    parser.add_argument("--plant", nargs="+", choices=PLANTS, default=list(PLANTS))
    parser.add_argument("--storms", type=float, default=0, help="try one every so many hours")
    parser.add_argument("--lasting", type=float, nargs="+", default=[3], help="hours, in turn")
    arguments, results = parser.parse_args(), []
    for plant, prices in itertools.product(arguments.plant, arguments.prices):
        print(f"{prices} prices, {plant} plant", flush=True)
        with tempfile.TemporaryDirectory() as folder:
            data = arguments.data.resolve()
            station = planned_station(data, Path(folder), prices, plant)
            results.append(trial(data, station, prices, arguments.storms, arguments.lasting))
    sys.exit(not all(results))


if __name__ == "__main__":
    main()
