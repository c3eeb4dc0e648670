"""A log as an unbroken series of steps: how long each pump ran in each, and the mean readings.

A row holds until the next, and the last one for the log's usual step.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from controller.errors import InputError
from controller.station.display import duration
from twin.calibration.log import Flags, Floats, Log
from twin.calibration.steady import logged_speed
from twin.calibration.storage import tank_levels
from twin.hydraulics.network import Network
from twin.machines.pump import Pump

MOST_MISSING = 0.05  # of the period, for the rows and for each signal
FLOWING = 0.05  # of a pump's best flow: more than a meter reads at rest
_GAP = 1800.0  # s between rows, if that is also over three usual steps
_WIDTHS = 60.0, 300.0, 900.0  # s. Rows that are closer are joined,
_USUAL_STEPS = 12_000  # to about so many steps
_LONGEST = 3 * 366 * 86_400.0  # s


@dataclass(frozen=True, eq=False)
class Steps:
    edges: Floats  # s since 1970, UTC; one more than there are steps
    shares: Mapping[str, Floats]  # by pump: the part of the step in which it ran
    speeds: Mapping[str, Floats]  # while it ran; only for pumps whose speed is known
    means: Mapping[str, Floats]  # by signal, of those that are logged nearly throughout
    levels: Mapping[str, Floats]  # at the edges, for the tanks that are logged
    starts: Mapping[str, int]
    notes: tuple[str, ...]

    @property
    def seconds(self) -> Floats:
        return np.diff(self.edges)

    @property
    def middles(self) -> list[float]:
        return list(map(float, self.edges[:-1] + self.seconds / 2))


def averaged(edges: Floats, values: Floats, wider: Floats) -> Floats:
    """The means between other edges, of values that each hold from one edge to the next."""
    sums = np.append(0.0, np.cumsum(values * np.diff(edges)))
    return np.asarray(np.diff(np.interp(wider, edges, sums)) / np.diff(wider))


def clock_edges(start: float, end: float, width: float) -> Floats:
    """The start, the end, and each whole multiple of `width` that lies well between them."""
    inner = width * np.arange(math.floor(start / width + 1.5), math.ceil(end / width - 0.5))
    return np.concatenate([[start], inner, [end]])


def steps_of(network: Network, log: Log) -> Steps:
    """Raises InputError if the log is too short, too long, or too full of holes."""
    rows, notes = _row_edges(log)
    span = rows[-1] - rows[0]
    width = next((w for w in _WIDTHS if span / w <= _USUAL_STEPS), _WIDTHS[-1])
    edges = rows if log.step >= width else clock_edges(rows[0], rows[-1], width)
    signals = dict(log.signals)
    shares, speeds, starts = {}, {}, {}
    for name, link in network.pumps.items():
        share, speed = _running(name, link.pump, log)
        if not any(f"{name}.{q}" in signals for q in ("flow", "frequency", "running", "power")):
            notes.append(f"The log says nothing of {name}, so it is taken to stand still.")
        for signal in f"{name}.flow", f"{name}.power":
            if signal in signals:  # many loggers leave a stopped pump's cells empty
                values = signals[signal]
                unread = np.isnan(values) | signal.endswith(".flow")
                signals[signal] = np.where((share == 0) & unread, 0.0, np.maximum(values, 0.0))
        ran = averaged(rows, share, edges)
        shares[name] = np.where(ran > 1e-6, np.minimum(ran, 1.0), 0.0)
        starts[name] = int(np.sum((share[1:] > 0) & (share[:-1] == 0)))
        if speed is not None:
            speeds[name] = averaged(rows, share * speed, edges) / np.maximum(ran, 1e-6)
    whole = {}
    for signal, values in signals.items():
        if np.diff(rows) @ np.isnan(values) <= MOST_MISSING * span:
            whole[signal] = _filled(log.times, values)
        elif not signal.endswith((".frequency", ".running")):
            notes.append(f"{signal} is missing from too much of the log to be used.")
    levels = {
        name: np.interp(edges, log.times, level)
        for name in network.tanks
        if (level := tank_levels(network, name, whole)) is not None
    }
    means = {signal: averaged(rows, values, edges) for signal, values in whole.items()}
    return Steps(edges, shares, speeds, means, levels, starts, tuple(notes))


def _row_edges(log: Log) -> tuple[Floats, list[str]]:
    if len(log.times) < 2:
        raise InputError("the log has under two rows in this period. Give a longer one.")
    edges = np.append(log.times, log.times[-1] + log.step)
    seconds, span = np.diff(edges), edges[-1] - edges[0]
    if span > _LONGEST:
        raise InputError(
            "the log spans over three years. Take a part, with --start and --duration."
        )
    lost = float(np.sum(seconds[seconds > max(_GAP, 3 * log.step)] - log.step))
    if lost > MOST_MISSING * span:
        raise InputError(
            f"the log has no rows for {duration(lost)} of its {duration(span)}. Take a part "
            "without gaps, with --start and --duration."
        )
    note = f"The log has no rows for {duration(lost)}, over which the last values are held."
    return edges, [note] if lost else []


def _filled(times: Floats, values: Floats) -> Floats:
    known = np.isfinite(values)
    return np.asarray(np.interp(times, times[known], values[known]))


def _running(name: str, pump: Pump, log: Log) -> tuple[Floats, Floats | None]:
    """The part of each row in which a pump ran, and its speed then if that is known.

    A row's mean is low if the pump started or stopped in it. The pump then ran as in the nearest
    steady row, for as much of the row as makes up that mean.
    """
    flow, power, frequency, running = (
        log.signals.get(f"{name}.{q}") for q in ("flow", "power", "frequency", "running")
    )
    speed, count = logged_speed(name, pump, log), len(log.times)
    speed = np.full(count, np.nan) if speed is None else speed
    state = np.sign(speed)
    for values, least in (running, 0.0), (power, 0.0), (flow, FLOWING * pump.curves.best_flow):
        if values is not None:
            state = np.where(np.isnan(state) & np.isfinite(values), values > least, state)
    if flow is not None:  # water that moves outweighs a state that is read at one moment
        state[flow > FLOWING * pump.curves.best_flow] = 1.0
    if not np.any(state > 0):
        return np.zeros(count), np.zeros(count)
    on, fixed = _filled(log.times, state) > 0.5, pump.min_speed == pump.max_speed
    share, by_speed = on.astype(float), frequency is not None and bool(np.any(speed > 0))
    if by_speed:
        speed = _filled(log.times, np.where(speed > 0, speed, np.nan))
        share = _parts(on, speed, 0.98 * pump.min_speed, pump.min_speed)
    elif flow is not None and np.any(flow > 0):
        best = pump.curves.best_flow * fixed
        share = _parts(on, _filled(log.times, flow), 0.6 * best, best)
    elif power is not None and np.any(power > 0):
        least = pump.curves.least_power * pump.min_speed**3
        share = _parts(on, _filled(log.times, power), least, least)
    if running is not None:
        share = np.where((running > 0) & (running < 1), running, share)
    if fixed or not by_speed:
        return share, np.full(count, pump.max_speed) if fixed else None
    return share, np.minimum(speed / np.maximum(share, 1e-6), np.maximum(speed, pump.max_speed))


def _parts(on: Flags, pace: Floats, least: float, usual: float) -> Floats:
    """`pace` is under `least` only in part-time rows. `usual` serves if no row is steady."""
    full = on & (pace >= least)
    steady = np.flatnonzero(full & np.append(True, full[:-1]) & np.append(full[1:], True))
    if len(steady):
        nearest = np.searchsorted((steady[1:] + steady[:-1]) / 2, np.arange(len(on)))
        reference = pace[steady[nearest]]
    else:
        reference = np.full(len(on), max(usual, float(np.quantile(pace[on], 0.9))))
    parts = np.divide(pace, reference, out=np.ones(len(on)), where=reference > 0)
    return np.asarray(on * np.clip(parts, 1e-3, 1.0))
