"""Run kernels on every core.

Plain threads rather than numba's: they are safe beside fork and beside other threads, and the work is cut by
its size and never by the number of cores, so sums are added in one order and results repeat to the bit.
"""

import contextlib
import functools
import itertools
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import threadpoolctl

from rankmend.common import host

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


def core_count() -> int:
    """The threads that one fit uses: RANKMEND_THREADS, or every core that this process may use."""
    if chosen := os.environ.get("RANKMEND_THREADS"):
        return max(1, int(chosen))
    return host.cores()


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool for each process id, because threads do not survive a fork."""
    return ThreadPoolExecutor(thread_name_prefix="rankmend", max_workers=max(1, core_count() - 1))


def run_all(function: Callable[[Item], Outcome], items: Sequence[Item]) -> list[Outcome]:
    """`function` of every item, in order. The calling thread takes its share."""
    helpers = min(core_count(), len(items)) - 1 if len(items) > 1 else 0
    if not helpers:
        return [function(item) for item in items]
    outcomes: list[Any] = [None] * len(items)
    tickets = itertools.count()

    def work() -> None:
        while (index := next(tickets)) < len(items):
            outcomes[index] = function(items[index])

    futures = [_pool(os.getpid()).submit(work) for _ in range(helpers)]
    try:
        work()
    finally:
        for future in futures:
            if not future.cancel():
                future.result()
    return outcomes


def ranges(count: int, size: int) -> list[tuple[int, int]]:
    """Cut 0..count into pieces of at most `size`."""
    return [(start, min(start + size, count)) for start in range(0, count, size)]


_controller = functools.cache(threadpoolctl.ThreadpoolController)
_lock = threading.Lock()
_limits: list[Any] = []


@contextlib.contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Keep BLAS's own threads from fighting ours. The limit is process-wide, so the last fit out lifts it."""
    with _lock:
        _limits.append(None if _limits else _controller().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _lock:
            if limit := _limits.pop():
                limit.restore_original_limits()


def limit_native_threads() -> None:
    """For a process of our own. BLAS and OpenMP count the machine's cores, whatever a container's quota."""
    for library in threadpoolctl.ThreadpoolController().lib_controllers:
        if library.num_threads > core_count():
            library.set_num_threads(core_count())
