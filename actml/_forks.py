"""Share work that holds the GIL, such as drawing, among copies of this process.

A fork could deadlock on a lock of the caller's threads, so only the command line allows it, and
only on Linux, where the system's libraries bear it.
"""

import io
import os
import pickle
import sys
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import BinaryIO

_MOST_PROCESSES = 4
_LEAST_JOBS = 3  # for each process

is_allowed = False


def run_all(jobs: Sequence[Callable[[], str]]) -> list[str]:
    """Return each job's text. What a copy fails to do is done again here, where it can raise."""
    n_processes = 1
    if is_allowed and sys.platform == "linux":
        cores = len(os.sched_getaffinity(0))
        n_processes = max(min(cores, _MOST_PROCESSES, len(jobs) // _LEAST_JOBS), 1)
    texts: dict[int, str] = {}
    with ExitStack() as copies:
        shares = [range(first, len(jobs), n_processes) for first in range(n_processes)]
        pipes = [_fork(jobs, share, copies) for share in shares[1:]]
        texts |= {j: jobs[j]() for j in shares[0]}
        for pipe in pipes:
            try:
                texts |= pickle.load(pipe)
            except (EOFError, pickle.UnpicklingError):
                continue
    return [texts[j] if j in texts else job() for j, job in enumerate(jobs)]


def _fork(jobs: Sequence[Callable[[], str]], share: range, copies: ExitStack) -> BinaryIO:
    """Start a copy on its share of the jobs, and return the pipe that its texts come by."""
    reading, writing = os.pipe()
    with open(writing, "wb") as out:
        pipe = open(reading, "rb")  # noqa: SIM115
        try:
            if process := os.fork():
                copies.callback(os.waitpid, process, 0)
        except OSError:  # no memory for one, so the pipe stays empty
            process = -1
        if process == 0:
            try:
                pipe.close()
                sys.stderr = io.StringIO()  # the progress display's thread may have held its lock
                pickle.dump({j: jobs[j]() for j in share}, out)
                out.flush()
            finally:
                os._exit(0)
    return copies.enter_context(pipe)
