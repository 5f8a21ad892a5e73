"""Compile kernels, and run work over blocks of rows on a pool of threads."""

import operator
import os
import stat
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import copy_context
from functools import cache, reduce
from pathlib import Path
from typing import Any, TypeVar, cast

import joblib
import numba
from threadpoolctl import ThreadpoolController

# Fixed, so that sums are added in one order and results do not depend on the thread count.
BLOCK_ROWS = 65_536
_POOL_NAME = "actml-blocks"

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


def kernel(function: _Function) -> _Function:
    """Compile a function on first use, to run without the GIL.

    numba refreshes a cached kernel only when its own file changes, so a kernel calls no kernel
    from another file. Its own ``parallel=True`` is unsafe under fork and nested threads.
    """
    return _compile(function)


def fused_kernel(function: _Function) -> _Function:
    """Compile like `kernel`, and let a product and a sum share one instruction."""
    return _compile(function, fastmath={"contract"})


def summing_kernel(function: _Function) -> _Function:
    """Compile like `kernel`, and let sums be regrouped so that they vectorise."""
    return _compile(function, fastmath={"reassoc", "contract"})


def _compile(function: _Function, **options: Any) -> _Function:
    options |= {"nogil": True, "error_model": "numpy"}
    with suppress(RuntimeError):  # neither the package's folder nor the user's cache is writable
        return cast(_Function, numba.njit(cache=True, **options)(function))
    with suppress(RuntimeError, OSError, AttributeError), _private_cache():
        return cast(_Function, numba.njit(cache=True, **options)(function))
    return cast(_Function, numba.njit(**options)(function))  # each process compiles for itself


@contextmanager
def _private_cache() -> Iterator[None]:
    """Point numba at a temporary folder. A cache is code, so nobody else may write to it."""
    folder = Path(tempfile.gettempdir()) / f"actml-kernels-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    found = folder.lstat()
    if found.st_uid != os.getuid() or found.st_mode != stat.S_IFDIR | 0o700:
        raise PermissionError(folder)
    config: Any = numba.config
    usual, config.CACHE_DIR = config.CACHE_DIR, str(folder)
    try:
        yield
    finally:
        config.CACHE_DIR = usual


def row_slices(n_rows: int, size: int = BLOCK_ROWS) -> list[slice]:
    """Cut rows into consecutive blocks."""
    return [slice(start, min(start + size, n_rows)) for start in range(0, n_rows, size)]


def map_blocks(work: Callable[[_Item], _Result], blocks: Sequence[_Item]) -> Iterator[_Result]:
    """Yield the work's result for each block, in order. Work within work gets no new threads."""
    threads = _thread_limit()
    if min(len(blocks), threads) <= 1 or threading.current_thread().name.startswith(_POOL_NAME):
        return map(work, blocks)
    context = copy_context()  # a report hears the warnings of its own context
    return _pool(threads, os.getpid()).map(lambda block: context.copy().run(work, block), blocks)


def sum_blocks(work: Callable[[_Item], _Result], blocks: Sequence[_Item]) -> _Result:
    """Add up the work's results over blocks."""
    return reduce(operator.add, map_blocks(work, blocks))


class _OneBlasThread:
    """While blocks call BLAS from our threads, keep it from starting its own on the same cores."""

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0

    def __enter__(self) -> None:
        with self._lock:  # the limit is the whole process's, so the last user to leave lifts it
            if self._users == 0:
                self._limit = _thread_pools().limit(limits=1, user_api="blas")
            self._users += 1

    def __exit__(self, *failure: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                self._limit.restore_original_limits()


one_blas_thread = _OneBlasThread()
_thread_pools = cache(ThreadpoolController)


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """Return threads that outlast a pass. A forked process has none of them, and makes its own."""
    return ThreadPoolExecutor(threads, _POOL_NAME)


def _thread_limit() -> int:
    # joblib sets this variable in its workers, which keeps a parallel search from oversubscribing.
    setting = os.environ.get("OMP_NUM_THREADS", "")
    return int(setting) if setting.isdigit() and int(setting) > 0 else _cpu_count()


@cache
def _cpu_count() -> int:
    return joblib.cpu_count()
