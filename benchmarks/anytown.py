"""`pumphouse plan` on Anytown and van Zyl, judged by a replay that shares no code with it.

    python -m benchmarks.anytown DATA [--variants]

DATA/networks holds anytown.inp and van_zyl.inp. With --variants, Anytown is also planned on other
tariffs and demands, and set against a search with four times the work.
"""

import argparse
import json
import math
import random
import re
import resource
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.support.plain_epanet import judge

PRESSURES = {"55": 42.0, "90": 51.0, "170": 30.0}
PUBLISHED = {1: 3916.98, 2: 3618.60, 3: 3575.54}  # $ a day
VARIANTS = 10


def planned(path: Path, starts: int | None, pressures: dict[str, float]) -> tuple[float, float]:
    """The cost of the command's schedule in the original file, and its processor time."""
    command = [sys.executable, "-m", "controller.cli", "plan", str(path), "--json"]
    command += [f"--min-pressure={node}={least}m" for node, least in pressures.items()]
    command += [] if starts is None else [f"--max-starts={starts}"]
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    if done.returncode == 1:
        return math.inf, seconds
    result = json.loads(done.stdout)
    verdict = judge(path, result["schedule"], starts, pressures)
    if verdict.faults or not math.isclose(verdict.cost, result["cost"], rel_tol=1e-4):
        sys.exit(f"{path.name}: {verdict}, against a reported cost of {result['cost']}")
    return verdict.cost, seconds


def variant(text: str, seed: int) -> str:
    """Two rates, a wave, noise, a solar dip below zero or its own tariff; 80-112 % of demand."""
    draw = random.Random(seed)
    hours, dawn, phase = range(24), draw.randint(5, 9), draw.uniform(0, 6)
    prices = [
        [40.0 if dawn <= h < dawn + 15 else 15.0 for h in hours],
        [30 + 15 * math.sin(h * math.pi / 6 + phase) + draw.gauss(0, 4) for h in hours],
        [draw.uniform(10, 80) for _ in hours],
        [20 - 30 * math.exp(-((h - 13) ** 2) / 6) + 40 * (17 <= h < 21) for h in hours],
        [],
    ][seed % 5]
    if prices:
        line = " PRICES " + " ".join(f"{price:.2f}" for price in prices)
        text = re.sub(r"(?m)^ *PRICES\s.*\n", "", text).replace("[PATTERNS]", f"[PATTERNS]\n{line}")
    return re.sub(r"(Demand Multiplier\s+)1", rf"\g<1>{draw.uniform(0.8, 1.12):.3f}", text)


def wider(path: Path, starts: int) -> float:
    from controller.networks.model import read_model
    from controller.networks.planner import plan_network
    from controller.networks.rules import Rules
    from controller.networks.tariff import own_tariff
    from controller.station.inp.project import opened, read_text

    with opened(path) as project:
        model = read_model(project, path.name)
    rules = Rules(starts, PRESSURES)
    run = plan_network(read_text(path), model, own_tariff(model), rules, effort=4).replay
    return math.inf if run.breaches else run.cost


def variants(path: Path) -> None:
    gaps = []
    with TemporaryDirectory() as folder:
        for seed in range(VARIANTS):
            other = Path(folder, "variant.inp")
            other.write_text(variant(path.read_text(), seed))
            for starts in PUBLISHED:
                (cost, seconds), best = planned(other, starts, PRESSURES), wider(other, starts)
                gaps.append(0.0 if cost == best else 100 * (cost - best) / abs(best))
                print(
                    f"variant {seed}, {starts} starts: {cost / 100:.2f} against {best / 100:.2f}, "
                    f"{gaps[-1]:+.3f} %, {seconds:.1f} s",
                    flush=True,
                )
    print(f"mean {sum(gaps) / len(gaps):+.3f} %, worst {max(gaps):+.3f} %")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--variants", action="store_true")
    asked = parser.parse_args()
    anytown, van_zyl = (asked.data / "networks" / f"{n}.inp" for n in ("anytown", "van_zyl"))
    missed = False
    for starts, best in PUBLISHED.items():
        cents, seconds = planned(anytown, starts, PRESSURES)
        gap = cents / best - 100
        missed |= gap > 0.25 or seconds > 30
        print(
            f"Anytown, {starts} starts: ${cents / 100:.2f} against ${best:.2f} published, "
            f"{gap:+.3f} %, {seconds:.1f} s"
        )
    for most in (1, 2, 3, None):
        cost, seconds = planned(van_zyl, most, {})
        missed |= cost == math.inf
        print(f"van Zyl, {most or 'any'} starts: {cost:.2f}, {seconds:.1f} s", flush=True)
    if asked.variants:
        variants(anytown)
    sys.exit(missed)


if __name__ == "__main__":
    main()
