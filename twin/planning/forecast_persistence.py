"""How a load's departure from its profile carries on, and how wrong that has been.

For each of a few lead times, the departure is regressed on what was known at earlier origins.
The regression starts from stated rates of fading, and leaves them as evidence grows.
"""

from typing import NamedTuple

import numpy as np

from twin.planning.forecast_series import (
    DAY,
    HOUR,
    Flags,
    Floats,
    Ints,
    median,
    quantile,
    spread,
    trailing_mean,
    zeroed,
)

LEADS = HOUR * np.array([0.25, 0.5, 1, 2, 3, 5, 8, 12, 18, 24, 36, 48])

_ORIGINS = 600  # at most; the time taken follows this
_EVENT = 3.0  # spreads, beyond which a departure is no longer ordinary
_LATEST_NOISE = 6.0  # variance of a few minutes' reading over a step's
_DOUBT = 0.25  # standard deviation of a coefficient about its starting value
# Starting value of each coefficient: its size at no lead, and the time in which it fades to 1/e.
_START = np.array(
    [
        (0.6, 3 * HOUR),  # the last reading, within the ordinary
        (0.2, 4 * HOUR),  # the last hour, likewise
        (0.2, 24 * HOUR),  # the last six hours, likewise
        (1.0, 6 * HOUR),  # an event: beyond the ordinary in two readings running
        (0.8, 2 * HOUR),  # a jump: beyond it in the last reading alone
        (1.0, 24 * HOUR),  # as much of the event as has lasted six hours
        (1.0, 96 * HOUR),  # the last day's level against the last week's
    ]
)


class Outlook(NamedTuple):
    """By lead time."""

    leads: Floats  # s, from the middle of the last reading
    departure: Floats
    unsure: Floats  # the part of the error that comes with an event under way
    errors: Floats  # leads by origins; NaN where there is no honest one
    targets: Ints  # the step of each error
    evidence: Floats  # independent errors, roughly


def outlook(
    departures: Floats, tested: Flags, step: float, latest: float | None, widths: Floats
) -> Outlook:
    """`departures` hold at least one reading. `widths` are the spans to be forecast at LEADS."""
    ahead, chosen = np.unique(np.maximum(np.round(LEADS / step), 1).astype(int), return_index=True)
    leads = ahead * step
    counts = np.maximum(np.round(widths[chosen] / step), 1).astype(int)[:, None]
    if latest is not None:
        latest = _filtered(latest, departures)
        departures, tested = np.append(departures, latest), np.append(tested, False)
    readings = np.flatnonzero(np.isfinite(departures))
    stride = -(-len(readings) // _ORIGINS)
    stride += stride % 2 == 0  # odd, so that origins fall at all times of the hour
    origins = readings[::-stride][::-1]
    base, features = _features(departures, tested, origins, step)

    targets = origins + ahead[:, None]
    honest = np.where(tested, departures, np.nan)
    outcomes = trailing_mean(honest, np.maximum(targets + counts // 2, origins + counts), counts)
    outcomes -= base
    outcomes[(targets >= len(departures)) | ~tested[origins]] = np.nan
    # Origins close together see much the same error, and do not count in full.
    share = np.minimum(stride * step / np.minimum(leads + step, DAY / 2), 1.0)
    start = _START[:, 0] * np.exp(-leads[:, None] / _START[:, 1])
    event = np.abs(features[:, 3:]) @ [1, 1, 0.7, 0.5]
    coefficients = _fit(features, outcomes, start, share, event)
    return Outlook(
        leads,
        base[-1] + coefficients @ features[-1],
        0.5 * event[-1] * np.sqrt(np.minimum(leads / (2 * HOUR), 1)),
        outcomes - coefficients @ features.T,
        targets,
        np.isfinite(outcomes).sum(axis=1) * share,
    )


def _filtered(latest: float, departures: Floats) -> float:
    """Draw `latest` towards the last step's reading, as far as noise explains their difference.

    One step of a Kalman filter for a random walk in white noise. Noise shows in the record as
    changes that are taken back in the next step.
    """
    changes = np.diff(departures)
    if np.isfinite(changes).sum() < 8 or not np.isfinite(departures[-1]):
        return latest
    size = spread(changes)
    changes = zeroed(np.clip(changes, -3 * size, 3 * size))
    noise = float(np.clip(-(changes[1:] @ changes[:-1]) / (changes @ changes + 1e-30), 0, 0.5))
    variance = 1 - noise + _LATEST_NOISE * noise  # of the difference, in units of size squared
    limit = _EVENT * size * variance**0.5
    ordinary = float(np.clip(latest - departures[-1], -limit, limit))
    return float(latest - ordinary * _LATEST_NOISE * noise / variance)


def _features(
    departures: Floats, tested: Flags, origins: Ints, step: float
) -> tuple[Floats, Floats]:
    """At each origin, the last week's level, and the terms of _START."""
    hour = max(round(HOUR / step), 1)
    hours = np.arange(len(departures) - 1, -1, -hour)[::-1]
    hourly = trailing_mean(departures, hours, hour)
    day = _trailing_median(hourly, 24, 1)
    week = _trailing_median(day, 28, 6)
    # Each step takes the levels of the last whole hour, so that it sees nothing later.
    place = np.maximum(np.searchsorted(hours, np.arange(len(departures)), "right") - 1, 0)
    day, week = (np.where(np.isfinite(x), x, median(hourly))[place] for x in (day, week))

    apart = departures - day
    limit = _EVENT * spread(apart[tested] if np.isfinite(apart[tested]).sum() > 6 else apart)
    ordinary = np.clip(apart, -limit, limit)
    beyond = (apart - ordinary)[origins]
    before = apart[np.maximum(origins - 1, 0)]
    before = zeroed(before - np.clip(before, -limit / 2, limit / 2)) * (origins > 0)
    event = _within(beyond, 2 * before)
    earlier = zeroed(trailing_mean(apart, origins - 4 * hour, 3 * hour))
    lasting = _within(event, earlier)
    terms = [
        ordinary[origins],
        trailing_mean(ordinary, origins, max(hour, 2)),
        trailing_mean(ordinary, origins, 6 * hour),
        event - lasting,
        beyond - event,
        lasting,
        (day - week)[origins],
    ]
    return week[origins], np.stack(terms, axis=1)


def _within(values: Floats, limits: Floats) -> Floats:
    """As much of each value as lies between zero and its limit."""
    return np.clip(values, np.minimum(limits, 0), np.maximum(limits, 0))


def _trailing_median(values: Floats, count: int, stride: int) -> Floats:
    span = (count - 1) * stride
    padded = np.concatenate([np.full(span, np.nan), values])
    return quantile(np.lib.stride_tricks.sliding_window_view(padded, span + 1)[:, ::stride])


def _fit(features: Floats, outcomes: Floats, start: Floats, share: Floats, event: Floats) -> Floats:
    """Ridge regression towards `start` for each lead, reweighted against outliers."""
    known = np.isfinite(outcomes)
    surprise = zeroed(outcomes - start @ features.T)
    change = np.zeros_like(start)
    for _ in range(2):
        errors = np.where(known, np.abs(surprise - change @ features.T), np.nan)
        size = np.maximum(1.48 * zeroed(quantile(errors)), 1e-4)[:, None]
        variance = size**2 + (0.3 * event) ** 2
        weights = known * share[:, None] / (variance + zeroed(errors) ** 2 / 4)
        weighted = weights[:, None, :] * features.T
        normal = weighted @ features + np.eye(features.shape[1]) / _DOUBT**2
        change = np.linalg.solve(normal, weighted @ surprise[:, :, None])[:, :, 0]
    result = start + change
    result[:, 3:] = np.clip(result[:, 3:], 0, [1.1, 1.3, 1.0, 1.0])  # rare, so easily overfitted
    return result
