"""Time contenders side by side, and measure memory."""

import statistics
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any


def race(
    contenders: dict[str, Callable[[], Any]],
    rounds: int = 9,
    clock: Callable[[], float] = time.perf_counter,
) -> dict[str, float]:
    """Return each contender's median seconds, after one round to warm up."""
    seconds: dict[str, list[float]] = {name: [] for name in contenders}
    for _ in range(rounds + 1):
        for name, work in contenders.items():
            time.sleep(0.2)  # lets the last contender's BLAS and OpenMP threads stop spinning
            start = clock()
            work()
            seconds[name].append(clock() - start)
    return {name: statistics.median(values[1:]) for name, values in seconds.items()}


def added_memory(work: Callable[[], Any]) -> float:
    """Return the MB that work adds to the resident set at its peak; NaN except on Linux."""
    if sys.platform != "linux":
        return float("nan")

    def status(field: str) -> int:
        return int(Path("/proc/self/status").read_text().split(f"{field}:")[1].split()[0])

    Path("/proc/self/clear_refs").write_text("5")  # resets the high-water mark
    before = status("VmRSS")
    work()
    return (status("VmHWM") - before) / 1024
