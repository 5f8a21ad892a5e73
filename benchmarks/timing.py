"""Time contenders side by side."""

import statistics
import time
from collections.abc import Callable
from typing import Any


def race(contenders: dict[str, Callable[[], Any]], rounds: int = 9) -> dict[str, float]:
    """Return each contender's median seconds, after one round to warm up."""
    seconds: dict[str, list[float]] = {name: [] for name in contenders}
    for _ in range(rounds + 1):
        for name, work in contenders.items():
            time.sleep(0.2)  # lets the last contender's BLAS and OpenMP threads stop spinning
            start = time.perf_counter()
            work()
            seconds[name].append(time.perf_counter() - start)
    return {name: statistics.median(values[1:]) for name, values in seconds.items()}
