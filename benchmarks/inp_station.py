"""A station's simulated plant against EPANET, on the same input files, for a day.

    python -m benchmarks.inp_station DATA_FOLDER [MORE.inp ...]

Both follow each file's own patterns and controls. Anytown, whose file leaves its pumps off, and
van Zyl also get a fixed schedule that keeps their tanks from running full or empty.
"""

import re
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from controller.station.inp.project import read_text
from tests.support.inp import epanet_run, plant_run, station_on, worst

STEP = 60  # s
SCHEDULES = {
    "anytown": {"PMP111": "1" * 24, "PMP222": "000000011111111000000000"},
    "van_zyl": {
        "pump1": "111100000011001100111100",
        "pump2": "000000110011000011000000",
        "pump3": "110000110011110011111111",
    },
}


def scheduled(path: Path, folder: Path) -> Path:
    text = read_text(path)
    for pattern, hours in SCHEDULES[path.stem].items():
        text = re.sub(rf"(?m)^\s*{pattern}\s.*\n", "", text)
        text = text.replace("[PATTERNS]", f"[PATTERNS]\n{pattern} {' '.join(hours)}")
    copy = folder / f"{path.stem}, scheduled.inp"
    copy.write_text(text, encoding="utf-8")
    return copy


def compare(path: Path, folder: Path) -> str:
    station, hours = station_on(path.resolve(), folder), range(0, 86_401, 3600)
    network = station.network
    began = time.process_time()
    theirs = epanet_run(path, hours, STEP)
    between = time.process_time()
    tanks = [f"{name}.head" for name in network.tanks]
    ours, _ = plant_run(station, tanks, hours, STEP)
    taken = time.process_time() - between
    first = epanet_run(path, [0], STEP)
    steady, _ = plant_run(station, [*first.values], [0], STEP)
    head, flow, power = (
        worst(steady, first, [s for s in first.values if s.endswith(quantity)])[0]
        for quantity in (".head", ".flow", ".power")
    )
    most = max(first.values[f"{name}.power"][0] for name in network.pumps)
    cells = [
        path.stem,
        str(len(network.junctions) + len(network.tanks) + len(network.reservoirs)),
        *(f"{head * 1e3:.2g} mm", f"{flow * 1e3:.2g} L/s", f"{100 * power / most:.2g} %"),
        f"{worst(ours, theirs, tanks)[0] * 1e3:.0f} mm",
        f"{100 * (ours.energy / theirs.energy - 1):+.2f} %",
        f"{taken / 1441 * 1e3:.2g} ms",
        f"{taken / (between - began):.0f}",
    ]
    return f"| {' | '.join(cells)} |"


def main() -> None:
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    networks = Path(sys.argv[1]) / "networks"
    print("| Model | Nodes | Head | Flow | Power | Level | Energy | A step | Times EPANET's |")
    print("|---" * 9 + "|")
    with TemporaryDirectory() as name:
        folder = Path(name)
        paths = [scheduled(networks / f"{stem}.inp", folder) for stem in SCHEDULES]
        for path in [*paths, networks / "van_zyl.inp", *map(Path, sys.argv[2:])]:
            print(compare(path, folder), flush=True)


if __name__ == "__main__":
    main()
