"""The lagged effect on a load of an outside series, such as rain or temperature."""

import numpy as np

from twin.planning.forecast_profile import Calendar
from twin.planning.forecast_series import (
    HOUR,
    Floats,
    median,
    quantile,
    running_sum,
    trailing_mean,
    zeroed,
)

_LAGS = HOUR * np.array([0, 0.5, 1.5, 2.5, 3.5, 5, 8, 14, 24, 48, 96])  # edges of the windows
_BLOCK = 12  # hours held out together
_RIDGE = 0.02


def effect(load: Floats, outside: Floats, clock: Calendar, step: float) -> Floats:
    """What `outside` adds to the load at each step; nothing unless it has proved useful."""
    nothing = np.zeros(len(load))
    both = np.isfinite(load) & np.isfinite(outside)
    if both.sum() * step < 2 * _BLOCK * HOUR:
        return nothing
    windows = _windows(_unusual(outside, clock, step), step)
    usual = zeroed(quantile(clock.table(load).T))[clock.slot]
    hour = max(round(HOUR / step), 1)
    hours = np.arange(np.flatnonzero(both)[-1], hour - 2, -hour)[::-1]
    outcome = trailing_mean(np.where(both, load - usual, np.nan), hours, hour)
    causes = sum(windows[hours - back] for back in range(hour)) / np.float64(hour)

    # Cochrane and Orcutt: take out the errors' own persistence, or any two slow series would agree.
    rows = np.column_stack([causes, outcome])
    paired = np.isfinite(outcome[1:] + outcome[:-1])
    if paired.sum() < 2 * _BLOCK - 1:
        return nothing
    now, before = rows[1:][paired], rows[:-1][paired]
    persistence = 0.8
    for _ in range(2):
        response, trust = _regress(now - persistence * before)
        late, early = (x[:, -1] - x[:, :-1] @ response for x in (now, before))
        late, early = late - late.mean(), early - early.mean()
        persistence = float(np.clip(late @ early / (early @ early + 1e-30), 0, 0.95))
    return windows @ response * trust


def _unusual(outside: Floats, clock: Calendar, step: float) -> Floats:
    """The series less its usual value at that time of day, which the profile already holds."""
    usual = quantile(clock.table(outside).T)
    unusual = outside - np.where(np.isfinite(usual), usual, median(outside))[clock.slot]
    steps = np.arange(len(outside))
    last = np.maximum.accumulate(np.where(np.isfinite(outside), steps, 0))
    unusual = zeroed(unusual)
    hour = max(round(HOUR / step), 1)
    early, late = unusual[:-hour], unusual[hour:]
    kept = np.clip(early @ late / (early @ early + 1e-30), 0.01, 0.99)  # from hour to hour
    result: Floats = unusual[last] * kept ** ((steps - last) / hour)
    return result


def _windows(values: Floats, step: float) -> Floats:
    """Steps by windows: the mean of the values between each two lags."""
    lags = np.unique(np.ceil(_LAGS / step).astype(int))
    sums = running_sum(values)[np.maximum(np.arange(1, len(values) + 1)[:, None] - lags, 0)]
    result: Floats = -np.diff(sums) / np.diff(lags)
    return result


def _regress(rows: Floats) -> tuple[Floats, float]:
    """The last column on the others, and how far that held on blocks left out of the fit."""
    rows = rows - rows.mean(axis=0)
    terms = rows.shape[1] - 1
    blocks = np.vstack([np.zeros((-len(rows) % _BLOCK, terms + 1)), rows])
    blocks = blocks.reshape(-1, _BLOCK, terms + 1)
    each = blocks.transpose(0, 2, 1) @ blocks
    whole = each.sum(axis=0)
    sets = np.concatenate([whole - each, [whole]])
    power = np.diagonal(sets, axis1=1, axis2=2)[:, :-1]
    ridge = _RIDGE * (power + 0.1 * power.max(axis=1, keepdims=True)) + 1e-9 * power.max() + 1e-200
    fits = _of_one_sign(sets[:, :-1, :-1] + ridge[:, None] * np.eye(terms), sets[:, :-1, -1:])
    guess, outcome = (blocks[:, :, :-1] @ fits[:-1]).ravel(), blocks[:, :, -1].ravel()
    agreement = float(guess @ outcome)
    if agreement <= 0:
        return fits[-1, :, 0], 0.0
    explained = agreement**2 / float((guess @ guess) * (outcome @ outcome))
    t_squared = len(rows) * explained / max(1 - explained, 1e-9)
    slope = min(agreement / float(guess @ guess), 1.0)
    return fits[-1, :, 0], slope * max(1 - 6 / t_squared, 0.0)


def _of_one_sign(normal: Floats, moments: Floats) -> Floats:
    """Solve normal equations, dropping the terms that pull against the strongest.

    Rain does not lower an inflow some hours later, though one storm's record may look so.
    """
    identity = np.eye(normal.shape[1])
    strength = moments / np.sqrt(np.diagonal(normal, axis1=1, axis2=2))[:, :, None]
    sign = np.sign(strength.max(axis=1, keepdims=True) + strength.min(axis=1, keepdims=True))
    kept = np.ones(moments.shape, bool)
    while True:
        both = kept & kept.transpose(0, 2, 1)
        fits = np.linalg.solve(np.where(both, normal, identity), moments * kept)
        against = kept & (fits * sign < 0)
        if not against.any():
            return np.asarray(fits, float)
        kept &= ~against
