"""The simulated plant: worn pumps, drives that ramp and start late, and noisy instruments."""

import math
import random
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

from controller.signals import Mode
from controller.simulator.damage import Damage, check_fault
from controller.simulator.faults import FallingSuction, Fault, FrozenSensor
from controller.station.model import Station
from twin.hydraulics.automation import Automaton, State
from twin.hydraulics.gauges import Gauge, gauges
from twin.hydraulics.network import Network, Pipe, Valve
from twin.hydraulics.stepper import Stepper
from twin.machines.pump import Pump

_NOISY = {"pressure", "level", "volume", "flow", "demand", "inflow", "power", "shaft_power"}
_POWER_PER_WEAR = 0.2  # leakage past worn rings also costs a little power


@dataclass(slots=True)
class Starter:
    """One pump's drive or contactor, and the switches on its panel."""

    pump: Pump
    run: bool = False
    setpoint: float = 0.0  # relative speed
    speed: float = 0.0
    fault: bool = False
    seized: bool = False  # it takes the run command and does not turn
    mode: Mode = Mode.AUTO
    reset: bool = False
    asked_for: float = 0.0  # s since the run command
    run_time: float = 0.0
    energy: float = 0.0

    def advance(self, step: float, delay: float) -> None:
        powered = not (self.fault or self.seized or self.mode is Mode.OFF)
        self.asked_for = (
            self.asked_for + step if powered and (self.run or self.mode is Mode.HAND) else 0.0
        )
        moving = min(step, self.asked_for - delay) if self.asked_for and not self.speed else step
        drive = self.pump.drive
        if not powered or moving <= 0:
            self.speed = 0.0
        elif drive is None:
            self.speed = float(bool(self.asked_for))
        else:
            target = drive.nearest(self.setpoint) if self.asked_for else 0.0
            self.speed += max(-drive.ramp * moving, min(drive.ramp * moving, target - self.speed))
            if self.speed < 1e-9:
                self.speed = 0.0
        self.run_time += step * bool(self.speed)


def worn_network(station: Station) -> Network:
    """Wear counts from the data sheet. A calibration takes the place of wear that is not stated."""
    simulation, pumps = station.simulation, dict(station.network.pumps)
    for name, link in station.sheet.pumps.items():
        if station.calibration and not (simulation.wear_stated or name in simulation.wear_by_pump):
            continue
        wear = simulation.wear_by_pump.get(name, simulation.wear)
        power = 1 + _POWER_PER_WEAR * wear.head
        curves = link.pump.curves.scaled(1 - wear.flow, 1 - wear.head, power)
        pumps[name] = replace(link, pump=replace(link.pump, curves=curves))
    return replace(station.network, pumps=pumps)


def _commanded(station: Station) -> set[str]:
    """The pumps of groups, and those with a `run` tag."""
    grouped = {name for group in station.groups.values() for name in group.machines}
    return grouped | {name for name in station.network.pumps if f"{name}.run" in station.tags}


@dataclass(frozen=True)
class _Observed:
    """The plant as the network's own rules see it."""

    stepper: Stepper

    def head(self, node: str) -> float:
        if tank := self.stepper.network.tanks.get(node):
            return tank.elevation + tank.level(self.stepper.volumes[node])
        return self.stepper.solver.head(node)

    def flow(self, link: str) -> float:
        return self.stepper.solver.flow(link)

    def is_open(self, link: str) -> bool:
        branch = self.stepper.solver.links[link]
        return branch.low < branch.high and (branch.low < 0 or self.flow(link) > 0)


class Plant:
    """`truth` reads every signal as it is, and `read` as an instrument shows it."""

    def __init__(self, station: Station, utc: float) -> None:
        self.station, self.utc = station, utc
        network = worn_network(station)
        self.stepper = Stepper(network, station.simulation.empty_mains)
        self.starters = {name: Starter(link.pump) for name, link in network.pumps.items()}
        self.demand_factor = 1.0
        self.faults: dict[Fault, float] = {}  # with the time (s) for which each has grown
        self.damage: Damage | None = None  # while it has faults
        self._sound = network
        self.stuck: dict[str, float] = {}  # readings of failed instruments; NaN for no value
        self.truth = gauges(self.stepper.solver, self.stepper.volumes)
        self._powers = [(s, self.truth[f"{n}.power"]) for n, s in self.starters.items()]
        self._totals = {s: 0.0 for s in station.tags if s.endswith(".total")}
        for signal in self._totals:
            self.truth[signal] = partial(self._totals.__getitem__, signal)
        for name, starter in self.starters.items():
            self.truth |= {f"{name}.{q}": gauge for q, gauge in _panel(starter).items()}
        self._noise = {
            s: station.simulation.noise for s in self.truth if s.rpartition(".")[2] in _NOISY
        }
        # A model's levels may count from far below the tank, which its transmitter does not span.
        tanks = network.tanks if network.automation else {}
        self._zeros = {f"{name}.level": tank.levels[0] for name, tank in tanks.items()}
        self._gauss = random.Random(station.simulation.seed).gauss
        self._profiles_at = (-math.inf, 1.0)
        self._set_demands()
        self._automaton: Automaton | None = None
        if network.automation:
            self._automaton = Automaton(network.automation, _commanded(station), utc)
            for _ in range(2):  # its rules look at the steady state of its first settings
                self._automate()
                self.stepper.settle(self._set_going())
        else:
            self.stepper.settle({})

    def _automate(self) -> None:
        """Let the network's own rules and timetables act."""
        assert self._automaton is not None
        assert self._sound.automation is not None
        self._switch(self._automaton.switch(self.utc, _Observed(self.stepper)))
        sinking = {f.reservoir for f in self.faults if isinstance(f, FallingSuction)}
        for name, heads in self._sound.automation.heads.items():
            if name not in sinking:
                self.stepper.solver.set_head(name, heads.at(self.utc))

    def _switch(self, states: Mapping[str, State]) -> None:
        for name, state in states.items():
            if isinstance(state, Pipe):  # a burst may have cut it in two
                self.stepper.solver.refit(name, self.stepper.network.pipes.get(name, state))
            elif isinstance(state, Valve):
                self.stepper.solver.refit(name, state)
            else:
                self.starters[name].run, self.starters[name].setpoint = state > 0, state

    def _set_going(self) -> dict[str, float]:
        """Bring the pumps that the network runs by itself up to speed at once."""
        delay = self.station.simulation.start_delay
        for starter in self.starters.values():
            starter.speed = starter.asked_for = 0.0
            if starter.run and not self.station.simulation.empty_mains:
                drive = starter.pump.drive
                starter.speed = drive.nearest(starter.setpoint) if drive else 1.0
                starter.asked_for = delay
        return {name: starter.speed for name, starter in self.starters.items()}

    def inject(self, fault: Fault) -> None:
        """Raises InputError. Gauges that were copied out of `truth` before go dead."""
        check_fault(fault, self._sound, self.truth)
        if isinstance(fault, FrozenSensor):
            self.stuck[fault.signal] = self.read(fault.signal)
        self.faults.setdefault(fault, 0.0)
        self._rebuild()

    def repair(self, fault: Fault) -> None:
        """One that the plant does not have is ignored."""
        if self.faults.pop(fault, None) is not None:
            if isinstance(fault, FrozenSensor):
                self.stuck.pop(fault.signal, None)
            self._rebuild()

    def _rebuild(self) -> None:
        damage = Damage(self._sound, self.faults, self.stepper)
        self.stepper, self.damage = damage.stepper, damage if self.faults else None
        self.truth |= {s: gauge for s, gauge in damage.gauges().items() if s in self.truth}
        self._powers = [(s, self.truth[f"{n}.power"]) for n, s in self.starters.items()]
        speeds = {name: starter.speed for name, starter in self.starters.items()}
        damage.grow(speeds, 0.0)
        self.stepper.solver.set_time(self.utc, self.demand_factor)
        if self._automaton:
            self._switch(self._automaton.states)

    def command(self, signal: str, value: float) -> None:
        name, _, quantity = signal.rpartition(".")
        if quantity == "run":
            self.starters[name].run = bool(value)
        elif quantity == "frequency_setpoint":
            starter = self.starters[name]
            starter.setpoint = value / starter.pump.frequency

    def read(self, signal: str) -> float:
        if self.stuck and signal in self.stuck:
            return self.stuck[signal]
        value = self.truth[signal]()
        if value and (noise := self._noise.get(signal)):
            zero = self._zeros.get(signal, 0.0)
            value = zero + (value - zero) * (1 + self._gauss(0.0, noise))
        if value < 0 and signal.endswith(".pressure") and self._drained(signal):
            value = 0.0
        return self.damage.misread(signal, value) if self.damage else value

    def _drained(self, signal: str) -> bool:
        """A main that stands above its water level holds air, unless a pump draws on it."""
        network = self.station.network
        zone = network.zone(signal.rpartition(".")[0], 1)
        return not any(self.starters[n].speed and p.start in zone for n, p in network.pumps.items())

    def advance(self, step: float) -> None:
        delay, speeds = self.station.simulation.start_delay, {}
        if self._automaton:
            self._automate()
        for name, starter in self.starters.items():
            if starter.run or starter.speed or starter.asked_for or starter.mode is Mode.HAND:
                starter.advance(step, delay)
                speeds[name] = starter.speed
        if self.damage:
            for cleared in self.damage.grow(speeds, step):
                self.repair(cleared)
        self._set_demands()
        self.stepper.advance(speeds, step)
        self.utc += step
        for starter, power in self._powers:
            if starter.speed:
                starter.energy += power() * step
        for signal in self._totals:
            self._totals[signal] += max(self.truth[f"{signal.rpartition('.')[0]}.flow"](), 0) * step

    def _set_demands(self) -> None:
        if (due := (self.utc // 1.0, self.demand_factor)) != self._profiles_at:
            self._profiles_at = due
            self.stepper.solver.set_time(self.utc, self.demand_factor)


def _panel(starter: Starter) -> dict[str, Gauge]:
    return {
        "running": lambda: float(starter.speed > 0),
        "fault": lambda: float(starter.fault),
        "auto": lambda: float(starter.mode is Mode.AUTO),
        "mode": lambda: float(starter.mode.value),
        "reset": lambda: float(starter.reset),
        "run": lambda: float(starter.run),
        "frequency_setpoint": lambda: starter.setpoint * starter.pump.frequency,
        "run_time": lambda: starter.run_time,
        "energy": lambda: starter.energy,
    }
