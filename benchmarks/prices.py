"""How long files of prices take to read, and how long that keeps another thread waiting.

python -m benchmarks.prices DATA
"""

import sys
import threading
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from zoneinfo import ZoneInfo

from controller.service.lifetime import favour_cycles
from controller.station.market import PriceFormat
from controller.station.prices import read_prices


def longest_hold(work: Callable[[], object]) -> float:
    """The most processor time (s) that the work gets between two turns of a thread beside it."""
    thread, longest = threading.Thread(target=work), 0.0
    last = time.process_time()
    thread.start()
    while thread.is_alive():
        time.sleep(0.001)
        longest, last = max(longest, time.process_time() - last), time.process_time()
    return longest


def main(data: Path) -> None:
    favour_cycles()
    for path in sorted((data / "prices").iterdir()):
        read = partial(read_prices, path, PriceFormat(), ZoneInfo("UTC"))
        began = time.process_time()
        count, took = len(read().prices), time.process_time() - began
        hold = max(longest_hold(read) for _ in range(3))
        print(f"{path.name}: {count} prices in {took:.2f} s, held {1000 * hold:.0f} ms at most")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
