"""A forecast of a station's load, demand or inflow, from its own history.

load = the station file's pattern, scaled + an outside series' effect + a learnt profile
       + a departure that fades
"""

import math
from collections.abc import Callable, Sequence
from datetime import tzinfo
from typing import NamedTuple

import numpy as np

from twin.planning.forecast_outside import effect
from twin.planning.forecast_persistence import LEADS, Outlook, outlook
from twin.planning.forecast_profile import calendar, profile
from twin.planning.forecast_series import (
    DAY,
    HOUR,
    Floats,
    Record,
    median,
    quantile,
    resample,
    running_sum,
    spread,
    zeroed,
)

__all__ = ["Forecast", "Record", "forecast"]

_HISTORY = 35 * DAY  # older readings are not used
_HORIZON = 14 * DAY
_STEP = 900.0  # s; a finer history is averaged to about this
_LATEST_AGE = 150.0  # s, of the middle of "the last few minutes"
_PRIOR_DAYS = 7.0, 10.0  # of readings, between which the prior is phased out
_GLITCH = 10.0  # times its neighbours and the usual load, at which a lone reading is cut
_BAND_EVIDENCE = 2.0  # errors that the starting band counts for


class Forecast(NamedTuple):
    """One value for each interval. The load should be under `low` and over `high` 10 % each."""

    mean: Floats
    low: Floats
    high: Floats


def forecast(
    history: Record,
    edges: Sequence[float],
    zone: tzinfo,
    prior: Callable[[float], float] | None = None,
    latest: float | None = None,
    outside: Record | None = None,
) -> Forecast:
    """The mean load between each two `edges` (UTC s), in the unit of `history`.

    Only steps of `history` that have ended by `edges[0]` are used. `prior` gives an expected load
    at a UTC time, perhaps wrong in scale. `latest` is the load of the last few minutes. `outside`
    may reach into the future. With no reading and no prior the forecast is zero.

    >>> from datetime import UTC
    >>> week = Record(0, 3600, ([10] * 12 + [30] * 12) * 7)
    >>> forecast(week, [7 * DAY, 7.5 * DAY, 8 * DAY], UTC).mean.round().tolist()
    [10.0, 30.0]
    """
    bounds = _checked(edges, history, outside)
    if len(bounds) < 2:
        return Forecast(np.zeros(0), np.zeros(0), np.zeros(0))
    now, middles = float(bounds[0]), (bounds[1:] + bounds[:-1]) / 2
    grid, step, load = _on_grid(history, now, float(bounds[-1]))
    times = grid[:-1] + step / 2
    readings = np.flatnonzero(np.isfinite(load))
    if latest is not None and not math.isfinite(latest):
        latest = None
    if not len(readings):
        return _without_history(bounds, prior, latest)

    last = int(readings[-1])
    read_at = float(times[last])
    if latest is not None and math.isclose(latest, load[last]) and now - read_at < step:
        latest = None  # the same reading twice would confirm an outlier
    unit = _usual_size(load[readings]) or abs(latest or 0.0)
    if not unit:  # a night without load does not refute the prior, but a day does
        return _without_history(bounds, prior if len(readings) * step < DAY else None, 0.0)
    load[readings] = _without_glitches(load[readings] / unit)
    clock = calendar(times, step, zone)
    expected = _scaled_prior(prior, times, load, unit, now, step)
    caused, foreseen = np.zeros(len(times)), -math.inf
    if outside is not None:
        series = resample(outside.start, outside.step, np.asarray(outside.values, float), grid)
        caused = effect(load - expected, series, clock, step)
        foreseen = times[np.isfinite(series)].max(initial=-math.inf)
    shape, tested = profile(load - expected - caused, clock)
    expected = expected + caused + shape

    if latest is not None:
        read_at = now - _LATEST_AGE
        latest = _without_glitches(np.array([load[last], latest / unit]))[-1]
        latest = float(latest - np.interp(read_at, times, expected))
    # A reading long ago does not run on into `latest`.
    past = last + 1 if latest is None else max(last + 1, int((now - grid[0]) / step))
    widths = np.interp(read_at + LEADS, middles, np.diff(bounds))
    ahead = outlook((load - expected)[:past], tested[:past], step, latest, widths)
    leads = middles - read_at
    mean = _interval_means(grid, expected, bounds)
    mean += np.interp(_within(bounds) - read_at, ahead.leads, ahead.departure).mean(axis=1)

    below, above = _band(ahead, ahead.errors, leads)
    if caused.any():
        # Where the series has ended, its effect is part of the error.
        later = caused[np.minimum(ahead.targets, len(caused) - 1)] - median(caused)
        blind = _band(ahead, ahead.errors + later, leads)
        lost = np.clip((middles - foreseen) / (3 * HOUR), 0, 1)
        unsure = 0.4 * _interval_means(grid, caused, bounds)
        below, above = (
            np.hypot(side + lost * np.maximum(wider - side, 0), unsure)
            for side, wider in zip((below, above), blind, strict=True)
        )
    # A load that has not been negative, beyond noise, is not forecast to be.
    floor = 0.0 if np.mean(load[readings] < -0.1) < 0.02 and mean[0] > -0.1 else -math.inf
    return Forecast(*(unit * np.maximum(x, floor) for x in (mean, mean - below, mean + above)))


def _checked(edges: Sequence[float], *records: Record | None) -> Floats:
    bounds = np.asarray(edges, float)
    if not np.isfinite(bounds).all() or (np.diff(bounds) <= 0).any():
        raise ValueError("the edges of a forecast must be finite and rise")
    if len(bounds) and bounds[-1] - bounds[0] > _HORIZON:
        raise ValueError(f"a forecast covers at most {_HORIZON / DAY:.0f} days")
    for record in records:
        if record is not None and not (math.isfinite(record.start) and 0 < record.step <= DAY):
            raise ValueError("a record needs a finite start, and a step above 0 and up to a day")
    return bounds


def _on_grid(history: Record, now: float, end: float) -> tuple[Floats, float, Floats]:
    """Edges of equal steps from the first reading to past `end`, the step, and the load on them."""
    ended = math.floor((now - history.start) / history.step + 1e-6)
    first = max(ended - round(_HISTORY / history.step), 0)
    values = np.asarray(history.values, float)[first : max(ended, 0)]
    known = np.flatnonzero(np.isfinite(values))
    if not len(known):
        return np.array([now, end]), end - now, np.array([np.nan])
    start = history.start + first * history.step
    step = min(history.step * max(round(_STEP / history.step), 1), HOUR)
    began, until = start + known[0] * history.step, start + (known[-1] + 1) * history.step
    steps = np.arange(math.floor((began - until) / step + 1e-6), (end - until) / step + 2)
    grid = until + step * steps
    return grid, step, resample(start, history.step, values, grid)


def _usual_size(readings: Floats) -> float:
    sizes = np.sort(np.abs(readings[readings != 0]))
    if not len(sizes):
        return 0.0
    return float(np.minimum(sizes, sizes[int(0.98 * (len(sizes) - 1))]).mean())


def _without_glitches(readings: Floats) -> Floats:
    """Cut a lone reading that dwarfs its neighbours and the usual load, which is 1."""
    sizes = np.pad(np.abs(readings), 1)
    limit = _GLITCH * np.maximum(np.maximum(sizes[:-2], sizes[2:]), 1)
    return np.clip(readings, -limit, limit)


def _within(bounds: Floats) -> Floats:
    """Four times spread over each interval."""
    return bounds[:-1, None] + np.diff(bounds)[:, None] * (np.arange(4) + 0.5) / 4


def _without_history(
    bounds: Floats, prior: Callable[[float], float] | None, latest: float | None
) -> Forecast:
    leads = (bounds[1:] + bounds[:-1]) / 2 - bounds[0]
    mean = np.full(len(leads), latest or 0.0)
    if prior is not None:
        mean = _sampled(prior, _within(bounds).ravel()).reshape(len(leads), -1).mean(axis=1)
        if latest is not None:
            day = _sampled(prior, bounds[0] - _LATEST_AGE + HOUR * np.arange(24))
            # One reading may be a pump's start, so the prior keeps a say, up to a factor of 1.5.
            scale = _ratio(latest, day[0], day) or 1.0
            scale /= float(np.clip(math.sqrt(scale), 1 / 1.5, 1.5))
            fade = np.exp(-leads / (3 * HOUR)) if day.any() else 1.0
            mean = scale * mean + (latest - scale * day[0]) * fade
    size = (np.abs(mean) + np.abs(mean).mean()) / 2
    half = size * _starting_band(leads + (HOUR if latest is not None else 6 * HOUR))
    return Forecast(
        mean, np.maximum(mean - half, 0) if mean.min() >= 0 else mean - half, mean + half
    )


def _sampled(prior: Callable[[float], float], times: Floats) -> Floats:
    return zeroed(np.array([prior(time) for time in times.tolist()], float))


def _ratio(load: float, expected: float, day: Floats) -> float:
    """The scale of a prior. Hours in which it expects almost nothing say little of that."""
    if abs(expected) <= 0.1 * np.abs(day).mean():
        return 1.0
    return max(load / expected, 0.0)


def _scaled_prior(
    prior: Callable[[float], float] | None,
    times: Floats,
    load: Floats,
    unit: float,
    now: float,
    step: float,
) -> Floats:
    """The prior's swing about its mean, scaled at first as its level, then as it has fitted."""
    result = np.zeros(len(times))
    known = np.isfinite(load)
    days = known.sum() * step / DAY
    say = float(np.interp(days, _PRIOR_DAYS, (1, 0)))
    if prior is None or not say:
        return result
    needed = known | (times > now - 2 * step)
    result[needed] = _sampled(prior, times[needed]) / unit
    day = _sampled(prior, now + HOUR * np.arange(24)) / unit
    seen, expected = load[known], result[known]
    scale = _ratio(float(np.clip(seen, -5, 5).mean()), float(expected.mean()), day)
    swing = expected - expected.mean()
    errors = seen - scale * expected
    errors = errors - median(errors)
    errors = np.clip(errors, -3 * spread(errors), 3 * spread(errors))
    doubt = float(np.var(day)) * 2 * HOUR / step + 1e-300
    scale = max(scale + float(swing @ errors) / (float(swing @ swing) + doubt), 0.0)
    return np.where(needed, say * scale * (result - day.mean()), 0.0)


def _interval_means(grid: Floats, values: Floats, bounds: Floats) -> Floats:
    """Each step slopes as its neighbours do, and keeps its mean."""
    rise = np.diff(values, prepend=values[0], append=values[-1])
    slope = np.clip(rise[1:], np.minimum(rise[:-1], 0), np.maximum(rise[:-1], 0))
    places = (bounds - grid[0]) / (grid[1] - grid[0])
    index = np.clip(places.astype(int), 0, len(values) - 1)
    part = places - index
    area = running_sum(values)[index] + part * (values[index] + slope[index] * (part - 1) / 2)
    result: Floats = np.diff(area) / np.diff(places)
    return result


def _starting_band(leads: Floats) -> Floats:
    """Half the band before there are errors to go by, as a share of the usual load."""
    share: Floats = 0.03 + 0.45 * np.sqrt(1 - np.exp(-leads / (3 * HOUR)))
    return share


def _band(ahead: Outlook, errors: Floats, leads: Floats) -> tuple[Floats, Floats]:
    """How far the band reaches below and above the mean."""
    evidence = ahead.evidence
    learnt = evidence**2 / (evidence**2 + _BAND_EVIDENCE**2)
    small_sample = 1 + 2 / (evidence + 2)
    start = _starting_band(ahead.leads)
    low, high = (zeroed(quantile(errors, share)) for share in (0.1, 0.9))
    least = 0.25 * (high - low)
    below, above = (
        np.maximum.accumulate(
            learnt * small_sample * np.maximum(side, least) + (1 - learnt) * start
        )
        for side in (-low, high)
    )
    return (
        np.interp(leads, ahead.leads, np.hypot(below, ahead.unsure)),
        np.interp(leads, ahead.leads, np.hypot(above, ahead.unsure)),
    )
