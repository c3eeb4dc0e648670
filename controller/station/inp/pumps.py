"""EPANET's pumps as data sheets: its own head and input power, sampled closely."""

import math
from collections.abc import Callable

import numpy as np

from controller.station.inp.source import FOOT, Source
from twin.fluid import WATER, Fluid
from twin.machines.curve import Curve
from twin.machines.electric import Motor
from twin.machines.pump import Pump, PumpCurves

_HORSEPOWER = 745.7  # W
_WEIGHT = _HORSEPOWER / 8.814 / FOOT**4  # Pa per m of water, as EPANET reckons power
_SAMPLES = 60
_LAST_HEAD = 0.02  # of the shut-off head, where the samples end
_MOTOR_MARGIN = 1.15
_CONSTANT_POWER_HEADS = 400.0, 50.0, 2.0  # m: the highest, the usual and the lowest
# Where efficiency is level, it is bent by this share so that it peaks at the design flow.
_BEND = 2e-4

_Head = Callable[[float], float]


def read_pump(source: Source, index: int, fluid: Fluid) -> Pump:
    """EPANET's efficiency is from wire to water, so the motor loses nothing."""
    en = source.en
    head, flows, design = _head(source, index)
    if curve := source.link(index, en.PUMP_ECURVE):
        knots, shares = source.curve(curve, source.flow, 0.01)
    else:
        knots, shares = [design], [source.option(en.GLOBALEFFIC) / 100]
    weight = _WEIGHT * source.gravity * WATER.density / fluid.density

    def power(flow: float) -> float:
        efficiency = min(max(float(np.interp(flow, knots, shares)), 0.01), 1.0)
        return weight * flow * head(flow) / efficiency * (1 + _BEND * abs(math.log(flow / design)))

    flows = _with_corners(flows, knots)
    working = [flow for flow in flows if flow]
    powers = [power(flow) for flow in working]
    curves = PumpCurves(
        Curve(flows, [head(flow) for flow in flows]),
        Curve(working, powers),
        None,
        flows[0],
        flows[-1],
    )
    return Pump(curves, Motor(_MOTOR_MARGIN * max(powers), 1.0), None, 60.0 if source.us else 50.0)


def _head(source: Source, index: int) -> tuple[_Head, list[float], float]:
    """Head against flow, the flows to sample it at, and the design flow."""
    en = source.en
    kind = en.getpumptype(source.project, index)
    if kind == en.CONST_HP:
        product = _stated_power(source, index) / _WEIGHT
        least, usual, most = (product / head for head in _CONSTANT_POWER_HEADS)
        return lambda q: product / q, np.geomspace(least, most, 2 * _SAMPLES).tolist(), usual
    qs, hs = source.curve(source.link(index, en.PUMP_HCURVE), source.flow, source.length)
    if kind == en.POWER_FUNC:
        if len(qs) == 1:
            qs, hs = [0.0, qs[0], 2 * qs[0]], [hs[0] * 4 / 3, hs[0], 0.0]
        exponent = math.log((hs[0] - hs[2]) / (hs[0] - hs[1])) / math.log(qs[2] / qs[1])
        top, fall = hs[0], hs[0] - hs[1]
        last = qs[1] * math.pow((1 - _LAST_HEAD) * top / fall, 1 / exponent)
        return lambda q: top - fall * (q / qs[1]) ** exponent, _spread(last, qs[1:]), qs[1]

    def straight(flow: float) -> float:
        k = min(max(int(np.searchsorted(qs, flow)), 1), len(qs) - 1)
        return hs[k] + (flow - qs[k]) * (hs[k] - hs[k - 1]) / (qs[k] - qs[k - 1])

    lowest = _LAST_HEAD * hs[0]
    k = next((k for k, head in enumerate(hs) if head <= lowest), len(hs) - 1)
    last = qs[k] + (lowest - hs[k]) * (qs[k] - qs[k - 1]) / (hs[k] - hs[k - 1])
    middle = (qs[0] + min(qs[-1], last)) / 2
    return straight, _with_corners(_spread(last, qs), qs), middle


def _stated_power(source: Source, index: int) -> float:
    """In W, from the text: the toolkit 2.3.5 converts a power in kW once too often."""
    row = source.row("[PUMPS]", source.en.getlinkid(source.project, index))
    words = row.words[3:] if row else []
    stated = [
        v for k, v in zip(words[::2], words[1::2], strict=False) if k.upper().startswith("POWE")
    ]
    (power,) = stated[-1:] or words[:1]  # the oldest files have no keyword
    return float(power) * (_HORSEPOWER if source.us else 1e3)


def _spread(last: float, stated: list[float]) -> list[float]:
    """Evenly up to the last flow, but closer where a curve that runs far beyond is stated."""
    edge = min(1.25 * stated[-1], last)
    beyond = np.geomspace(edge, last, _SAMPLES // 3)[1:].tolist() if last > 1.01 * edge else []
    return [*np.linspace(0, edge if beyond else last, _SAMPLES).tolist(), *beyond]


def _with_corners(flows: list[float], corners: list[float]) -> list[float]:
    """With samples at and close beside each corner, which a smooth curve would round off."""
    near = [corner * share for corner in corners for share in (0.999, 1.0, 1.001)]
    kept = flows[:1]
    for flow in sorted([*flows[1:-1], *near]):
        if kept[-1] * 1.0002 < flow < flows[-1] / 1.0002:
            kept.append(flow)
    return [*kept, flows[-1]]
