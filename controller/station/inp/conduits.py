"""EPANET's pipes and valves, in each state that they can be put in."""

import math
from dataclasses import replace

import numpy as np

from controller.station.inp.source import FOOT, Source
from twin.fluid import GRAVITY
from twin.hydraulics.network import Pipe, Regulator, Valve

_LEAST_LOSS = 1e-3  # the loss coefficient of a valve that EPANET gives none
_NO_FRICTION = 1e5  # a Hazen-Williams coefficient


def read_pipe(source: Source, index: int) -> Pipe:
    """As it is when open."""
    en = source.en
    pipe = Pipe(
        *source.ends(index),
        source.link(index, en.LENGTH) * source.length,
        source.link(index, en.DIAMETER) * source.diameter,
        minor_loss=source.link(index, en.MINORLOSS),
        check_valve=en.getlinktype(source.project, index) == en.CVPIPE,
    )
    roughness, formula = source.link(index, en.ROUGHNESS), source.option(en.HEADLOSSFORM)
    if formula == en.HW:
        return replace(pipe, hazen_williams=roughness)
    if formula == en.DW:
        return replace(pipe, roughness=roughness * source.length / 1000)
    # Manning's loss goes with the square of flow, as that of a fitting does.
    radius = pipe.diameter / 4 / FOOT
    friction = 2 * GRAVITY * pipe.length * (roughness / 1.49 / FOOT) ** 2 * math.pow(radius, -1.333)
    return replace(pipe, hazen_williams=_NO_FRICTION, minor_loss=pipe.minor_loss + friction)


def shut(conduit: Pipe | Valve) -> Valve:
    return Valve(conduit.start, conduit.end, conduit.diameter, opening=0.0)


def open_valve(source: Source, index: int) -> Valve:
    """Wide open, whatever its kind."""
    loss = max(source.link(index, source.en.MINORLOSS), _LEAST_LOSS)
    return Valve(
        *source.ends(index), source.link(index, source.en.DIAMETER) * source.diameter, loss
    )


def set_valve(source: Source, index: int, setting: float) -> Valve | None:
    """At a setting in the file's units. None for a valve that the twin cannot have."""
    en, valve = source.en, open_valve(source, index)
    kind = en.getlinktype(source.project, index)
    body = valve.start, valve.end, valve.diameter, valve.loss_coefficient
    if kind == en.TCV:
        return replace(valve, loss_coefficient=max(setting, _LEAST_LOSS))
    if kind == en.PCV:
        curve = source.link(index, en.PCV_CURVE)
        travel, flow = source.curve(curve, 1.0, 0.01) if curve else ([], [])
        return replace(valve, opening=float(np.interp(setting, [0, *travel, 100], [0, *flow, 1])))
    if kind == en.FCV:
        return Regulator(*body, holds="flow", setting=setting * source.flow)
    if kind not in (en.PRV, en.PSV):
        return None
    node = en.getlinknodes(source.project, index)[kind == en.PRV]
    if en.getnodetype(source.project, node) != en.JUNCTION:
        return None
    head = source.node(node, en.ELEVATION) * source.length + setting * source.pressure
    holds_outlet = kind == en.PRV
    return Regulator(
        *body, check_valve=True, holds="outlet" if holds_outlet else "inlet", setting=head
    )
