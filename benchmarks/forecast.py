"""The forecast against "same as yesterday" and persistence, by rolling origin.

Usage: python -m benchmarks.forecast DATA, where DATA holds inflow/ and tunnel-station/.
"""

import argparse
import csv
import statistics
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl

from twin.planning.forecast import Record, forecast
from twin.planning.forecast_series import DAY, HOUR, Floats

HELD_OUT = 19  # the first day of the Danish data that no constant was chosen on
LEADS = (0, 0.25), (0.25, 1), (1, 3), (3, 6), (6, 12), (12, 24), (0, 24)  # h
TOWN_ZONE = ZoneInfo("Europe/Berlin")
TOWN_START = datetime(2025, 3, 10, tzinfo=TOWN_ZONE).timestamp()  # the clock changes on day 20


@dataclass(frozen=True)
class Case:
    name: str
    start: float
    step: float
    load: Floats
    zone: ZoneInfo
    days: tuple[float, float] = (1, 1000)  # of the origins
    every: int = 1  # steps between origins
    outside: Floats | None = None
    foresight: bool = False  # the outside series is known ahead
    prior: Callable[[float], float] | None = None


def danish(data: Path) -> Iterator[Case]:
    with (data / "inflow" / "hourly-inflow.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    start = datetime.fromisoformat(rows[0]["time"]).timestamp()
    load, rain = (
        np.array([float(row[key] or "nan") for row in rows])
        for key in ("inflow", "precip_past1min")
    )
    whole = Case("", start, HOUR, load, ZoneInfo("Europe/Copenhagen"))
    for part, case in {
        f"days 2-{HELD_OUT}": replace(whole, load=load[: 24 * HELD_OUT]),
        "held out": replace(whole, days=(HELD_OUT, 1000)),
        "all": whole,
    }.items():
        name, seen = f"Danish inflow, {part}", rain[: len(case.load)]
        yield replace(case, name=f"{name}, no rain")
        yield replace(case, name=f"{name}, past rain", outside=seen)
        yield replace(case, name=f"{name}, perfect rain forecast", outside=seen, foresight=True)


def tunnel(data: Path) -> Case:
    names, _, *rows = (
        openpyxl.load_workbook(data / "tunnel-station" / "log.xlsx").worksheets[0].values
    )
    zone, column = ZoneInfo("Europe/Helsinki"), names.index("Inflow to tunnel F1")
    start = datetime.fromisoformat(str(rows[0][0])).replace(tzinfo=zone).timestamp()
    load = 4 * np.array([row[column] for row in rows], float)  # from m3 a quarter-hour
    return Case("Tunnel inflow", start, 900.0, load, zone)


def town_pattern(utc: float, weekends: bool = True) -> float:
    local = datetime.fromtimestamp(utc, TOWN_ZONE)
    hour, rest = local.hour + local.minute / 60, weekends and local.weekday() >= 5
    peaks = (9.5 if rest else 7, 1.3, 70), (13, 4, 35 if rest else 55), (19, 2, 70)
    return 35 + sum(size * float(np.exp(-(((hour - at) / wide) ** 2))) for at, wide, size in peaks)


def town(seed: int) -> Case:
    """Five weeks with weekends, warm spells, noise, outliers, gaps, a burst and a level shift."""
    rng, count = np.random.default_rng(seed), 35 * 96

    def drift(steps: int) -> Floats:
        kernel = np.exp(-np.arange(5 * steps) / steps)
        noise = rng.normal(size=count + len(kernel) - 1)
        return np.convolve(noise, kernel / np.linalg.norm(kernel), "valid")

    warmth = 4 * drift(200)
    load = np.array([town_pattern(TOWN_START + 900 * (n + 0.5)) for n in range(count)])
    load *= 1 + 0.02 * warmth + 0.04 * drift(8)
    load[rng.integers(1000, 2500) :] *= 1.25
    load[rng.integers(500, count) :][:32] += 60
    load += rng.normal(0, 4, count) + (rng.random(count) < 0.02) * rng.normal(0, 40, count)
    for gap in rng.integers(200, count, 4):
        load[gap : gap + rng.integers(1, 40)] = np.nan
    air = 12 + warmth - 4 * np.cos(2 * np.pi * (np.arange(count) / 96 - 0.15))
    return Case("Town", TOWN_START, 900.0, load, TOWN_ZONE, every=13, outside=air, foresight=True)


def towns(seed: int) -> Iterator[Case]:
    warm = town(seed)
    plain = replace(warm, outside=None)
    yield plain
    yield replace(warm, name="Town, perfect temperature forecast")
    first = replace(plain, days=(1 / 24, 1), every=1)
    yield replace(first, name="Town, first day")
    yield replace(
        first,
        name="Town, first day, prior 3 times too large and an hour late",
        prior=lambda utc: 3 * town_pattern(utc - HOUR, weekends=False),
    )


def replay(case: Case) -> dict[str, Floats]:
    """Origins by leads. Persistence stands in where yesterday has no reading."""
    day = round(DAY / case.step)
    padded = np.concatenate([np.full(day, np.nan), case.load, np.full(day, np.nan)])
    rows = []
    last = min(round(case.days[1] * day), len(case.load))
    for origin in range(round(case.days[0] * day), last, case.every):
        past, outside = case.load[:origin], None
        if case.outside is not None:
            known = case.outside[: origin + day * case.foresight]
            outside = Record(case.start, case.step, known.tolist())
        edges = case.start + case.step * np.arange(origin, origin + day + 1)
        history = Record(case.start, case.step, past.tolist())
        found = forecast(history, edges.tolist(), case.zone, case.prior, outside=outside)
        held = np.full(day, past[np.isfinite(past)][-1])
        yesterday, actual = padded[origin : origin + 2 * day].reshape(2, day)
        rows.append([*found, actual, np.where(np.isfinite(yesterday), yesterday, held), held])
    names = "forecast", "low", "high", "actual", "yesterday", "persistence"
    return dict(zip(names, np.array(rows).transpose(1, 0, 2), strict=True))


def report(case: Case) -> bool:
    """Print errors by lead time. True if over 24 h both MAE and RMSE beat yesterday's."""
    runs = replay(case)
    actual = runs["actual"]
    ends = case.step / HOUR * np.arange(1, actual.shape[1] + 1)
    print(f"\n{case.name}: {len(actual)} origins, mean load {np.nanmean(actual):.0f}")
    print("lead, h    MAE / RMSE: forecast   yesterday   persistence   under / in / over the band")
    for first, last in LEADS:
        chosen = np.isfinite(actual) & (ends > first) & (ends <= last)
        if not chosen.any():
            continue
        errors = [(runs[key] - actual)[chosen] for key in ("forecast", "yesterday", "persistence")]
        scores = np.array([(np.abs(e).mean(), np.sqrt((e**2).mean())) for e in errors])
        under, over = (actual < runs["low"])[chosen].mean(), (actual > runs["high"])[chosen].mean()
        cells = "".join(f"{mae:9.1f} /{rmse:7.1f}" for mae, rmse in scores)
        print(f"{first:>4}-{last:<5}{cells}   {under:4.0%} /{1 - under - over:4.0%} /{over:4.0%}")
    return bool((scores[0] < scores[1]).all())


def milliseconds(with_outside: bool) -> float:
    case = town(0)
    assert case.outside is not None
    history = Record(case.start, case.step, case.load.tolist())
    outside = Record(case.start, case.step, case.outside.tolist()) if with_outside else None
    edges = case.start + 35 * DAY + HOUR * np.concatenate([np.arange(0, 6, 0.25), np.arange(6, 49)])
    times = []
    for _ in range(100):
        began = time.process_time()
        forecast(history, edges.tolist(), case.zone, town_pattern, 80.0, outside)
        times.append(time.process_time() - began)
    return 1e3 * statistics.median(times)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder with inflow/ and tunnel-station/")
    data = parser.parse_args().data
    try:
        cases = [*danish(data), tunnel(data), *towns(seed=100)]
    except OSError as error:
        parser.error(f"cannot read {error.filename}: {error.strerror}")
    # The first day has no yesterday to lose to, so it is only shown.
    lost = [case.name for case in cases if not report(case) and case.days[0] >= 1]
    print(f"\nfive weeks of quarter-hours: {milliseconds(False):.1f} ms a call", end=", ")
    print(f"{milliseconds(True):.1f} ms with an outside series")
    for name in lost:
        print(f'lost to "same as yesterday": {name}')
    return 1 if lost else 0


if __name__ == "__main__":
    sys.exit(main())
