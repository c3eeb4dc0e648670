"""`pumphouse simulate` on the booster at its 1 s cycle: speed, start-up included, and memory."""

import json
import os
import subprocess
import sys
import tempfile
import time
from typing import Any, NamedTuple

from controller.station.examples import example_path

TARGET = 2000  # times real time
_DAY = 86_400


class Measured(NamedTuple):
    result: dict[str, Any]
    wall: float  # s
    processor: float  # s
    memory: float  # MB, at the peak


def measure(*options: str) -> Measured:
    command = [sys.executable, "-m", "controller.cli", "simulate", str(example_path("booster"))]
    command += ["--start", "2025-06-16", "--json", *options]
    began = time.monotonic()
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        assert process.stdout
        result = json.load(process.stdout)
        usage = os.wait4(process.pid, 0)[2]
    memory = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return Measured(result, time.monotonic() - began, usage.ru_utime + usage.ru_stime, memory)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        outputs = "--out", f"{folder}/day.csv", "--report", f"{folder}/day.html"
        days = {
            "model": measure("--duration", "24h"),
            "conventional": measure("--duration", "24h", "--strategy", "conventional"),
            "model, with table and report": measure("--duration", "24h", "--no-compare", *outputs),
        }
        compared = measure("--duration", "24h", *outputs)
        hours = measure("--duration", "2h", *outputs)
    for name, day in days.items():
        print(
            f"{name}: {_DAY / day.processor:.0f} times real time by the processor's clock, "
            f"{_DAY / day.wall:.0f} by the wall's; {day.memory:.0f} MB; "
            f"{day.result['energy_kwh']:.1f} kWh, {day.result['starts']} starts, "
            f"{day.result['violations']} violations"
        )
    print(
        f"with the comparison: {compared.processor / days['model'].processor:.1f} times the "
        f"model's time; {compared.memory:.0f} MB for a day, {hours.memory:.0f} MB for two hours"
    )
    sys.exit(any(_DAY / day.processor < TARGET for day in days.values()))


if __name__ == "__main__":
    main()
