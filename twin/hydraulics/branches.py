"""How head depends on flow in pipes, valves, pumps, demands and tanks."""

import math

from twin.fluid import GRAVITY, Fluid
from twin.hydraulics.graph import OUTSIDE, Branch
from twin.hydraulics.network import Junction, Pipe, Regulator, Valve
from twin.machines.pump import PumpCurves

_LAMINAR, _TURBULENT = 2000.0, 4000.0


def friction_factor(reynolds: float, relative_roughness: float) -> tuple[float, float]:
    """Darcy's friction factor f, and d ln f / d ln Re.

    It is 64 / Re in laminar flow, by Swamee and Jain in turbulent flow, and a cubic between.

    >>> round(friction_factor(1e5, 1e-4)[0], 4)
    0.0185
    """
    if reynolds >= _TURBULENT:
        smooth = 5.74 * math.pow(reynolds, -0.9)
        inner = relative_roughness / 3.7 + smooth
        log = math.log(inner)
        return 1.3254745 / (log * log), 1.8 * smooth / (inner * log)
    if reynolds <= _LAMINAR:
        return 64 / reynolds, -1.0
    span = _TURBULENT - _LAMINAR
    f0, (f1, trend) = 64 / _LAMINAR, friction_factor(_TURBULENT, relative_roughness)
    m0, m1 = -f0 * span / _LAMINAR, f1 * trend * span / _TURBULENT
    square, cube = 3 * (f1 - f0) - 2 * m0 - m1, 2 * (f0 - f1) + m0 + m1
    t = (reynolds - _LAMINAR) / span
    factor = f0 + t * (m0 + t * (square + t * cube))
    return factor, (m0 + t * (2 * square + 3 * t * cube)) * reynolds / (span * factor)


def bore(conduit: Pipe | Valve) -> float:
    """Cross-section (m2)."""
    return math.pi * conduit.diameter**2 / 4


class ConduitBranch(Branch):
    """A pipe or a valve."""

    __slots__ = ("_darcy", "_hazen", "_minor", "_reynolds", "_roughness")

    def __init__(
        self, start: int, end: int, bias: float, conduit: Pipe | Valve, fluid: Fluid
    ) -> None:
        super().__init__(start, end, bore(conduit) * 0.5, bias)
        self.fit(conduit, fluid)

    def fit(self, conduit: Pipe | Valve, fluid: Fluid) -> None:
        """Take on the losses and the bounds of a conduit."""
        area, diameter = bore(conduit), conduit.diameter
        velocity_head = 1 / (2 * GRAVITY * area * area)
        self._darcy = self._hazen = self._minor = self._roughness = 0.0
        self._reynolds = diameter / (area * fluid.kinematic_viscosity)
        self.low, self.high = 0.0 if conduit.check_valve else -math.inf, math.inf
        if isinstance(conduit, Regulator) and conduit.holds == "flow":
            self.high = conduit.setting
        if isinstance(conduit, Pipe):
            self._minor = conduit.minor_loss * velocity_head
            if conduit.hazen_williams:
                self._hazen = (
                    10.667 * conduit.length / (conduit.hazen_williams**1.852 * diameter**4.871)
                )
            else:
                self._darcy = conduit.length / diameter * velocity_head
                self._roughness = conduit.roughness / diameter
        elif conduit.opening > 0:
            self._minor = conduit.loss_coefficient / conduit.opening**2 * velocity_head
        else:
            self.low = self.high = 0.0
        self.flow = min(self.typical, self.high)

    def loss(self, flow: float) -> tuple[float, float]:
        size = abs(flow) + 1e-14
        minor = self._minor * size
        if self._darcy:
            factor, trend = friction_factor(self._reynolds * size, self._roughness)
            friction, exponent = self._darcy * factor * size, 2 + trend
        else:
            friction, exponent = self._hazen * math.pow(size, 0.852), 1.852
        return (friction + minor) * flow, exponent * friction + 2 * minor


class PumpBranch(Branch):
    """A pump on the stable branch of its curve, behind a check valve."""

    __slots__ = ("_tilt", "curves", "sag", "speed")

    def __init__(self, start: int, end: int, bias: float, curves: PumpCurves) -> None:
        super().__init__(start, end, curves.best_flow, bias)
        self.curves = curves
        self.sag = 0.0  # head that it lacks, left of a hump
        # Lets equal pumps on a level stretch of their curves share the flow equally.
        self._tilt = 1e-6 * curves.top_head / curves.best_flow
        self.speed = self.low = self.high = 0.0

    def set_speed(self, speed: float) -> None:
        self.speed = speed
        self.high = math.inf if speed > 0 else 0.0
        if speed <= 0:
            self.flow = 0.0

    def loss(self, flow: float) -> tuple[float, float]:
        speed = self.speed
        head, slope = self.curves.stable_head(flow / speed)
        return self._tilt * flow + self.sag - speed * speed * head, self._tilt - speed * slope

    def guess(self, drop: float) -> float:
        flow = self.curves.flow_at((self.sag - drop) / self.speed**2)
        return self.speed * max(flow, 0.01 * self.typical)


class DemandBranch(Branch):
    """Draws its demand, or less as the root of pressure when that is short (Wagner's law)."""

    __slots__ = ("_service_head",)

    def __init__(self, node: int, elevation: float, service_head: float) -> None:
        super().__init__(node, OUTSIDE, 0.0, -elevation)
        self._service_head = service_head
        self.low = self.high = 0.0

    def set_demand(self, demand: float) -> None:
        if self.flow >= self.high or demand == 0:
            self.flow = demand
        self.high = demand

    def loss(self, flow: float) -> tuple[float, float]:
        share = flow / self.high
        return self._service_head * share * share, 2 * self._service_head * share / self.high

    def guess(self, drop: float) -> float:
        return self.high * math.sqrt(min(max(drop / self._service_head, 0.01), 1.0))


class EmitterBranch(Branch):
    """A nozzle or a leak at a junction. It draws nothing in."""

    __slots__ = ("_coefficient", "_power")

    def __init__(self, node: int, junction: Junction) -> None:
        super().__init__(node, OUTSIDE, junction.emitter, -junction.elevation)
        self._coefficient, self._power = junction.emitter, 1 / junction.emitter_exponent
        self.low = 0.0

    def loss(self, flow: float) -> tuple[float, float]:
        flow = max(flow, 1e-14)
        head = math.pow(flow / self._coefficient, self._power)
        return head, self._power * head / flow

    def guess(self, drop: float) -> float:
        return self._coefficient * math.pow(min(max(drop, 0.01), 100.0), 1 / self._power)


class SurfaceBranch(Branch):
    """Takes water to a free surface at the head `-bias`, which rises with what it takes."""

    __slots__ = ("rise",)

    def __init__(self, node: int, head: float = 0.0) -> None:
        super().__init__(node, OUTSIDE, 0.0, -head)
        self.rise = 0.0  # m per m3/s

    def loss(self, flow: float) -> tuple[float, float]:
        return self.rise * flow, self.rise

    def guess(self, drop: float) -> float:
        return self.low
