import math
from dataclasses import replace
from datetime import UTC, datetime
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from benchmarks import forecast as benchmark
from twin.planning.forecast import Record, forecast

HOUR, DAY, STEP = 3600.0, 86400.0, 900.0
ZONE = ZoneInfo("Europe/Helsinki")
MONDAY = datetime(2025, 1, 6, tzinfo=ZONE).timestamp()


def daily(utc):
    local = datetime.fromtimestamp(utc, ZONE)
    hour = local.hour + local.minute / 60
    return 70 + 80 * math.exp(-(((hour - 8) / 2) ** 2)) + 60 * math.exp(-(((hour - 18) / 3) ** 2))


def weekly(utc):
    return (
        0.6 * daily(utc - 2 * HOUR)
        if datetime.fromtimestamp(utc, ZONE).weekday() > 4
        else daily(utc)
    )


def readings(days, load=daily, noise=2.0, start=MONDAY, step=STEP):
    count = round(days * DAY / step)
    clean = np.array([load(start + step * (n + 0.5)) for n in range(count)])
    return clean + np.random.default_rng(1).normal(0, noise, count)


def day_after(values, start=MONDAY, step=STEP, **more):
    """The next 96 quarter-hours."""
    edges = start + step * len(values) + STEP * np.arange(97)
    return forecast(Record(start, step, values), edges, ZONE, **more)


def truth(day, load=daily, start=MONDAY):
    return readings(1, load, 0, start + day * DAY)


def error(found, expected):
    return np.abs(found.mean - expected).mean()


def hourly(values):
    return values.reshape(-1, 4).mean(axis=1)


def wander(count, steps, seed=2):
    """An autoregressive series of variance 1, which fades to 1/e in `steps`."""
    kept, values = math.exp(-1 / steps), np.random.default_rng(seed).normal(size=count)
    for n in range(1, count):
        values[n] = kept * values[n - 1] + math.sqrt(1 - kept**2) * values[n]
    return values


@pytest.mark.parametrize("step", [300.0, 420.0, 600.0, STEP, 1800.0, HOUR])
def test_a_daily_pattern_is_learnt_at_any_step(step):
    values = readings(7, step=step)
    assert error(day_after(values, step=step), truth(7)) < 2


def test_one_day_is_enough_to_start_from():
    assert error(day_after(readings(1)), truth(1)) < 2.5


def test_uneven_intervals_hold_the_same_volume():
    history, now = Record(MONDAY, STEP, readings(7)), MONDAY + 7 * DAY + 400
    edges = np.array(
        [now, *(now + 500 + STEP * np.arange(8)), *(now + 500 + HOUR * np.arange(2, 48))]
    )
    exact = [np.mean([daily(t) for t in np.linspace(a, b)]) for a, b in pairwise(edges)]
    assert forecast(history, edges, ZONE).mean == pytest.approx(exact, abs=4)


@pytest.mark.parametrize("first", [(2025, 3, 17), (2025, 10, 13)])
@pytest.mark.parametrize("days", [12.5, 15])
def test_the_pattern_follows_the_local_clock_through_a_change(first, days):
    start = datetime(*first, tzinfo=ZONE).timestamp()
    found = day_after(readings(days, start=start), start)
    assert np.abs(found.mean - truth(days, start=start)).max() < 5


@pytest.mark.parametrize(("day", "within"), [(12, 6), (14, 3), (25, 2), (26, 2), (27, 2), (28, 2)])
def test_weekends_are_told_from_weekdays(day, within):
    assert error(day_after(readings(day, weekly)), truth(day, weekly)) < within


def test_noise_is_not_taken_for_a_pattern():
    assert error(day_after(readings(14, lambda _: 100, noise=20)), 100) < 20 / 4


def test_nothing_from_the_first_edge_on_is_used():
    values, edges = readings(6), MONDAY + 4 * DAY + 300 + STEP * np.arange(50)
    changed = np.concatenate([values[: 4 * 96], 10 * values[4 * 96 :]])
    rain = Record(MONDAY, HOUR, np.abs(wander(144, 3)))
    first, *others = (
        forecast(Record(MONDAY, STEP, v), edges, ZONE, daily, 80.0, rain)
        for v in (values[: 4 * 96], values, changed)
    )
    assert all(np.array_equal(first, other) for other in others)


def test_the_unit_does_not_matter():
    values = readings(5)
    small = day_after(values * 1e-6, latest=90e-6, prior=lambda utc: 1e-6 * daily(utc))
    assert np.array(small) * 1e6 == pytest.approx(
        np.array(day_after(values, latest=90, prior=daily))
    )


def test_without_history_the_prior_is_the_forecast():
    found = day_after([], prior=daily)
    assert error(found, truth(0)) < 0.5
    assert (found.low < 0.8 * found.mean).all()
    assert (found.high > 1.2 * found.mean).all()


def test_without_history_or_prior_the_latest_reading_is_held():
    found = day_after([math.nan] * 8, latest=40.0)
    assert found.mean == pytest.approx(40)
    assert found.high[-1] > found.high[0] > 40
    assert not np.any(day_after([]))


@pytest.mark.parametrize("scale", [0.001, 0.5, 1, 3, 1000])
def test_an_hour_of_readings_corrects_the_scale_of_the_prior(scale):
    found = day_after(readings(1 / 24), prior=lambda utc: scale * daily(utc))
    assert error(found, truth(1 / 24)) < 3


@pytest.mark.parametrize("prior", [lambda _: 0.0, lambda _: 500.0, lambda t: daily(t + 5 * HOUR)])
def test_history_overrules_a_wrong_prior(prior):
    assert error(day_after(readings(3), prior=prior), truth(3)) < 2


def test_a_night_without_load_does_not_refute_the_prior():
    def shift(utc):
        return 100.0 * (8 <= datetime.fromtimestamp(utc, ZONE).hour < 16)

    for noise in (0, 0.5):
        found = day_after(readings(0.25, shift, noise), prior=shift)
        assert error(found, truth(0.25, shift)) < 2


def test_gaps_outliers_and_glitches_are_passed_over():
    values = readings(10)
    values[5::37] += 300
    values[200:400] = values[-20:-4] = math.nan
    values[[500, 600, 700]] = 1e12, math.inf, -1e9
    found = day_after(values)
    assert error(found, truth(10)) < 2
    assert (found.high - found.low).max() < 15


def test_a_history_that_ended_days_ago_still_gives_its_pattern():
    values = np.concatenate([readings(7), np.full(3 * 96, math.nan)])
    assert error(day_after(values), truth(10)) < 2
    assert day_after(values, latest=140.0).mean[0] > 110


@pytest.mark.parametrize(("days", "storm"), [(2, 0), (3, 1), (14, 12)])
def test_a_past_storm_stays_out_of_the_profile(days, storm):
    values = readings(days)
    values[96 * storm + 40 :][:24] += 400
    assert np.abs(day_after(values).mean - truth(days)).max() < 15


@pytest.mark.parametrize("days", [2.5, 14])
def test_a_burst_under_way_is_carried_forward_and_fades(days):
    values = readings(days)
    calm = day_after(values)
    values[-4:] += 100
    found = day_after(values)
    extra = found.mean - truth(days)
    assert extra[0] > 80
    assert extra[8] > 40
    assert abs(extra[-1]) < 20
    assert (found.high - found.low)[8] > 3 * (calm.high - calm.low)[8]


def test_a_lone_spike_is_not_carried_where_spikes_have_always_passed():
    values = readings(14)
    values[-1::-41] += 100
    assert day_after(values).mean[0] - truth(14)[0] < 15


def test_the_latest_reading_corrects_the_first_hours():
    extra = day_after(readings(7), latest=170.0).mean - truth(7)
    assert extra[0] > 50
    assert extra[0] > extra[8] > abs(extra[-1])


def test_the_latest_reading_counts_for_less_where_readings_are_noisy():
    def carried(noise):
        values = readings(14, noise=noise) + 10 * wander(14 * 96, 24)
        low, high = (day_after(values, latest=values[-1] + x).mean[0] for x in (-2, 2))
        return (high - low) / 4

    assert carried(0) > 0.6
    assert carried(8) < 0.2


@pytest.mark.parametrize("steps", [2, 12])
def test_a_departure_fades_as_the_autoregression_that_made_it(steps):
    values = readings(28, noise=0) + 10 * wander(28 * 96, steps)
    raised = values.copy()
    values[-1], raised[-1] = daily(MONDAY - 450) - 8, daily(MONDAY - 450) + 8
    carried = (day_after(raised).mean - day_after(values).mean) / 16
    assert carried[[0, 3, 7]] == pytest.approx(np.exp(-np.array([1, 4, 8]) / steps), abs=0.2)


def test_a_level_shift_is_followed():
    values = readings(21)
    values[-3 * 96 :] *= 1.5
    assert error(day_after(values), 1.5 * truth(21)) < 8


def test_only_a_load_that_has_been_negative_is_forecast_so():
    assert error(day_after(readings(7) - 100), truth(7) - 100) < 2
    assert day_after(readings(7) - 69).low.min() == 0


def test_the_band_is_that_of_the_noise():
    found = day_after(readings(28, noise=10))
    assert (found.high - found.low).mean() == pytest.approx(2 * 1.2816 * 10, rel=0.15)


def test_the_band_widens_as_an_autoregression_does():
    found = day_after(readings(35, noise=0) + 10 * wander(35 * 96, 12))
    exact = 2 * 1.2816 * 10 * np.sqrt(1 - np.exp(-2 * np.array([1, 8, 96]) / 12))
    assert (found.high - found.low)[[0, 7, 95]] == pytest.approx(exact, rel=0.25)


@pytest.fixture
def showers():
    """Hourly rain for 15 days, the last with a shower, and what it adds two to four hours on."""
    rain = np.maximum(wander(15 * 24, 2) - 1.3, 0)
    rain[-30:] = 0
    rain[-16:-13] = 1
    return rain, np.repeat(np.convolve(rain, [0, 0, 100, 50, 50])[: len(rain)], 4)


def test_the_lagged_effect_of_forecast_rain_is_learnt(showers):
    rain, runoff = showers
    found = day_after(readings(14) + runoff[:-96], outside=Record(MONDAY, HOUR, rain))
    assert hourly(found.mean - truth(14)) == pytest.approx(hourly(runoff[-96:]), abs=25)


def test_rain_that_has_fallen_counts_when_the_series_ends_early(showers):
    rain, runoff = showers
    now = 14 * 96 + 40  # two hours into the shower, before any of it arrives
    values = (readings(15) + runoff)[:now]
    blind = day_after(values, outside=Record(MONDAY, HOUR, rain[: now // 4]))
    assert hourly(blind.mean - truth(now / 96))[:2] == pytest.approx([100, 150], abs=25)


def test_the_band_widens_where_a_useful_series_ends():
    cold = wander(15 * 96, 40)
    values = readings(14) - 15 * cold[:-96]
    seeing, blind = (day_after(values, outside=Record(MONDAY, STEP, c)) for c in (cold, cold[:-90]))
    assert error(seeing, truth(14) - 15 * cold[-96:]) < 4
    assert (blind.high - blind.low)[-1] > 1.5 * (seeing.high - seeing.low)[-1]


@pytest.mark.parametrize("seed", range(3, 9))
def test_an_unrelated_series_changes_little(seed):
    values, series = readings(14) + 8 * wander(14 * 96, 50), wander(15 * 24, 12, seed)
    series[-24:] += 5
    found = day_after(values, outside=Record(MONDAY, HOUR, series))
    assert error(found, day_after(values).mean) < 1


@pytest.mark.parametrize("series", [[], [0.0] * 400, [math.nan] * 400, [7.0] * 10])
def test_an_empty_or_constant_series_changes_nothing(series):
    values = readings(7)
    found = day_after(values, outside=Record(MONDAY, HOUR, series))
    assert np.array(found) == pytest.approx(np.array(day_after(values)))


@pytest.mark.filterwarnings("error")
def test_any_record_gives_a_finite_ordered_band():
    rng = np.random.default_rng(0)
    for _ in range(300):
        step, count = rng.choice([60, 300, 700, 900, 3600, 7200]), int(2000 ** rng.random())
        values = rng.choice([0, 1, -1]) + rng.choice([0, 0.1, 5]) * rng.standard_cauchy(count)
        values[rng.random(count) < rng.choice([0, 0.5, 0.95])] = rng.choice([0, math.nan])
        now = MONDAY + step * count + rng.choice([-2 * HOUR, 0, 100, 3 * DAY, 50 * DAY])
        edges = now + np.cumsum([0, *rng.uniform(1, HOUR, rng.integers(1, 48))])
        prior = rng.choice([None, daily, lambda _: 0.0, lambda _: math.nan])
        latest = rng.choice([None, 0.0, -3.0, 1e6, math.nan])
        rain = Record(MONDAY, step, np.maximum(np.append(values, rng.normal(size=9)), 0))
        outside = rain if rng.random() < 0.5 else None
        found = forecast(Record(MONDAY, step, values), edges, ZONE, prior, latest, outside)
        assert np.shape(found) == (3, len(edges) - 1)
        assert np.isfinite(found).all()
        assert (found.low <= found.mean).all()
        assert (found.mean <= found.high).all()


@pytest.mark.parametrize(
    ("step", "edges", "cause"),
    [
        (STEP, [0, 0], "rise"),
        (STEP, [0, math.nan], "finite"),
        (STEP, [0, 1e9], "14 days"),
        (0, [0, 1], "step"),
    ],
)
def test_bad_arguments_are_refused(step, edges, cause):
    with pytest.raises(ValueError, match=cause):
        forecast(Record(0, step, []), edges, UTC)


def test_a_made_up_town_is_forecast_better_than_by_yesterday():
    runs = benchmark.replay(replace(benchmark.town(7), outside=None, every=41))
    actual = runs["actual"]
    assert np.nanmean(np.abs(runs["forecast"] - actual)) < 0.75 * np.nanmean(
        np.abs(runs["yesterday"] - actual)
    )
    inside = (runs["low"] <= actual) & (actual <= runs["high"])
    assert 0.72 < inside[np.isfinite(actual)].mean() < 0.88


def test_the_benchmark_fails_a_forecast_that_is_worse_than_yesterday():
    exact = benchmark.Case("Repeats exactly", MONDAY, STEP, np.tile(readings(1), 3), ZONE, every=24)
    assert not benchmark.report(exact)
