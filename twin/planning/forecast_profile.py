"""The part of a load that repeats by the local clock and the day of the week.

The load is laid out as a table of days by time of day. Each day's profile is made from the other
days, so what is left over is an honest error, fit for learning persistence and the band.
"""

from datetime import datetime, tzinfo
from typing import NamedTuple

import numpy as np

from twin.planning.forecast_series import (
    DAY,
    HOUR,
    TINY,
    Flags,
    Floats,
    Ints,
    median,
    quantile,
    spread,
    zeroed,
)

_MEMORY = 14.0  # days in which a day's weight falls to 1/e
_OUTLIER = 3.0  # spreads from the usual value, at which a reading has half its weight
_REACH = 3 * HOUR  # of a reading into times of day that have none


class Calendar(NamedTuple):
    """Where each step falls on the local clock."""

    day: Ints  # from 0
    slot: Ints
    slots: int  # in a day
    weekdays: Ints  # of each day; Monday is 0

    def table(self, values: Floats) -> Floats:
        """Days by slots. An hour that the clock repeats is averaged."""
        known = np.isfinite(values)
        cells, size = (self.day * self.slots + self.slot)[known], len(self.weekdays) * self.slots
        count = np.bincount(cells, minlength=size)
        means = np.bincount(cells, values[known], size) / np.maximum(count, 1)
        return np.where(count > 0, means, np.nan).reshape(-1, self.slots)


class Profile(NamedTuple):
    """For each step."""

    shape: Floats  # about the level
    tested: Flags  # another day has a reading at this time


def calendar(times: Floats, step: float, zone: tzinfo) -> Calendar:
    def offset(index: int) -> float:
        shift = datetime.fromtimestamp(times[index], zone).utcoffset()
        return shift.total_seconds() if shift else 0.0

    local, first = times.copy(), 0
    while first < len(times):
        last, shift = min(first + round(2 * DAY / step), len(times) - 1), offset(first)
        while offset(last) != shift:
            last = (first + last) // 2
        local[first : last + 1] += shift
        first = last + 1
    slots = max(round(DAY / step), 1)
    day, slot = np.divmod(np.floor(local * slots / DAY + 1e-6).astype(np.int64), slots)
    weekdays = (np.arange(day.min(), day.max() + 1) + 3) % 7  # 1970 began on a Thursday
    return Calendar(day - day.min(), slot, slots, weekdays)


def profile(load: Floats, clock: Calendar) -> Profile:
    table, weekend = clock.table(load), clock.weekdays >= 5
    known = np.isfinite(table)
    levels, weights = _levels_and_weights(table, weekend)
    shapes = zeroed(table - levels[:, None])
    days = np.arange(len(table))
    others = 1.0 - np.eye(len(days))
    tested = others @ known > 0
    age = np.maximum(days[known.any(axis=1)].max(initial=0) - days, 0)
    weights = weights * np.exp(-age / _MEMORY)[:, None]

    shape = np.where(tested, _pooled(others, shapes, weights), shapes)
    shape = _smoothed(_bridged(shape, known.sum(axis=0) > 0), shapes, weights)
    kind, weekday = weekend[:, None] == weekend, clock.weekdays[:, None] == clock.weekdays
    lag = days[:, None] - days
    recent = np.where(lag > 0, np.exp(-np.abs(lag) / 2), 0.0)
    weights = weights * tested
    shape += _proven(others * kind, shapes - shape, weights)
    shape += _swelling(shape, shapes - shape, weights)
    shape += _proven(others * weekday, shapes - shape, weights)
    shape += _proven(recent, shapes - shape, weights)
    shape += _weekly_levels(levels, known.mean(axis=1) > 0.5, [kind, weekday])[:, None]
    return Profile(shape[clock.day, clock.slot], tested[clock.day, clock.slot])


def _levels_and_weights(table: Floats, weekend: Flags) -> tuple[Floats, Floats]:
    """Tukey's median polish: each day's level, and weights that discount storms and outliers."""
    known = np.isfinite(table)
    levels = np.full(len(table), median(table))
    # Of two days that disagree, the one nearer its level is believed.
    casting_vote = np.where(known.sum(axis=0) % 2 == 0, 0.0, np.nan)
    for _ in range(2):
        usual = quantile(np.vstack([table - levels[:, None], casting_vote]).T)
        levels = zeroed(quantile(table - usual))
    errors = table - levels[:, None] - usual
    # What weekends have in common is no outlier.
    count = known[weekend].sum(axis=0)
    shared = quantile(np.vstack([errors[weekend], np.where(count % 2 == 0, 0.0, np.nan)]).T)
    errors[weekend] -= np.where(count > 1, shared, 0.0)
    # The reading that is the median has no error, and says nothing of the spread.
    errors_seen = np.where(np.abs(errors) > TINY, np.abs(errors), np.nan)
    size = max(spread(errors_seen), 0.01 * float(np.std(usual)))
    rough = zeroed(quantile(errors_seen, 0.75)) / size
    weights = 1 / (1 + (errors / (_OUTLIER * size)) ** 2) / np.maximum(rough / 1.5, 1)[:, None] ** 2
    return levels, zeroed(weights)


def _pooled(peers: Floats, values: Floats, weights: Floats, doubt: float = 1e-30) -> Floats:
    """For each day, the weighted mean of its peers. `doubt` is a weight given to zero."""
    return peers @ (weights * values) / (peers @ weights + doubt)


def _bridged(shape: Floats, seen: Flags) -> Floats:
    """Fill the times of day that no day has from their neighbours, fading to the level."""
    if seen.all() or not seen.any():
        return shape
    slots = len(seen)
    apart = np.abs(np.flatnonzero(seen)[:, None] - np.flatnonzero(~seen))
    apart = np.minimum(apart, slots - apart)
    near = np.exp(-1.0 * (apart - apart.min(axis=0)))
    fade = np.exp(-apart.min(axis=0) * DAY / slots / _REACH)
    shape[:, ~seen] = shape[:, seen] @ (near / near.sum(axis=0)) * fade
    return shape


def _smoothed(shape: Floats, shapes: Floats, weights: Floats) -> Floats:
    """Wiener filter: keep of each harmonic the share on which the days agree."""
    slots = shape.shape[1]
    mean = _pooled(np.ones((1, len(shapes))), shapes, weights)[0]
    total = weights.sum(axis=0) + 1e-30
    count = float(np.mean(total**2 / ((weights**2).sum(axis=0) + 1e-30)))
    harmonics = np.arange(slots // 2 + 1)
    gain = 1 / (1 + (harmonics / 12) ** 4)  # one day cannot tell its noise from its pattern
    if count > 1.2:
        scatter = np.abs(np.fft.rfft(weights / total * (shapes - mean))) ** 2
        near = np.exp(-(((harmonics[:, None] - harmonics) / (0.5 + harmonics[:, None] / 5)) ** 2))
        noise = near @ scatter.sum(axis=0) * count / (count - 1)
        power = near @ np.abs(np.fft.rfft(mean)) ** 2
        gain += min(count - 1.2, 1) * (np.clip(1 - noise / (power + 1e-30), 0, 1) - gain)
    gain[0] = 1.0
    return np.fft.irfft(np.fft.rfft(shape) * gain, slots)


def _proven(peers: Floats, errors: Floats, weights: Floats) -> Floats:
    """What a day's peers say of its errors, as far as that has held, band by band of harmonics."""
    slots = errors.shape[1]
    spectrum = np.fft.rfft(_pooled(peers, errors, weights, doubt=0.1))
    result = np.zeros_like(errors)
    for first, last in ((0, 7), (7, 16), (16, slots)):
        part = np.zeros_like(spectrum)
        part[:, first:last] = spectrum[:, first:last]
        guess = np.fft.irfft(part, slots)
        result += guess * _gain(guess, errors, weights)
    return result


def _swelling(shape: Floats, errors: Floats, weights: Floats) -> Floats:
    """The growth of the swing over the last three days, as when a town's demand rises in summer."""
    whole = (weights > 0).mean(axis=1) > 0.75
    if whole.sum() < 4:
        return np.zeros_like(shape)
    # The outlier weights discount just the days that have grown, so here all days count alike.
    weights = weights / (weights.sum(axis=1, keepdims=True) + 1e-30)
    growth = (weights * shape * errors).sum(axis=1) / ((weights * shape**2).sum(axis=1) + TINY**2)
    earlier = np.cumsum(whole) - whole
    recent = np.concatenate([np.zeros(3), growth[whole]])[earlier[:, None] + np.arange(3)]
    guess: Floats = np.clip(quantile(recent), -1, 1)[:, None] * shape
    return guess * _gain(guess, errors, weights)


def _gain(guess: Floats, errors: Floats, weights: Floats) -> float:
    """The slope of errors on guesses, shrunk as far as the days disagree on it."""
    agreement, power = (weights * guess * errors).sum(axis=1), (weights * guess**2).sum(axis=1)
    if agreement.sum() <= TINY**2 * weights.sum():
        return 0.0
    slope = agreement.sum() / power.sum()
    doubt = ((agreement - slope * power) ** 2).sum() / power.sum() ** 2
    return float(np.clip(slope - doubt / slope, 0, 1))


def _weekly_levels(levels: Floats, whole: Flags, groupings: list[Flags]) -> Floats:
    """How far each day's level is from its week's, where days of its kind agree on that."""
    days = np.arange(len(levels))
    result = np.zeros(len(levels))
    if whole.sum() < 5:
        return result
    week = (np.abs(days[:, None] - days) <= 3) & whole
    for alike in groupings:
        plain = levels - result
        apart = np.where(whole, plain - quantile(np.where(week, plain, np.nan)), np.nan)
        peers = np.where(alike, apart, np.nan)
        usual, count = zeroed(quantile(peers)), np.isfinite(peers).sum(axis=1)
        scatter = np.where(count > 1, np.abs(apart - usual), np.nan)
        noise = spread(np.where(scatter > TINY, scatter, np.nan))
        own = zeroed(quantile(np.abs(peers - usual[:, None]))) * 1.48
        doubt = 6 * np.maximum(noise, own) ** 2 / np.maximum(count - 1, 1)
        result += (count > 1) * usual * np.clip(1 - doubt / (usual**2 + 1e-30), 0, 1)
    return result
