"""Spreading work over threads. Kernels release the GIL, so plain threads run them in parallel."""

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

import numba

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_local = threading.local()


def thread_count() -> int:
    """NUMBA_NUM_THREADS (by default every core), unless `limit_threads` says otherwise."""
    return int(getattr(_local, "limit", None) or numba.config.NUMBA_NUM_THREADS)


@contextmanager
def limit_threads(count: int) -> Iterator[None]:
    """Set how many threads the work started from this thread may use."""
    before = getattr(_local, "limit", None)
    _local.limit = count
    try:
        yield
    finally:
        _local.limit = before


def in_threads(work: Callable[[Item], Outcome], items: Iterable[Item]) -> list[Outcome]:
    """Map `work` over `items`, in order. After Ctrl-C or an error no further item starts, not even
    in calls that `work` makes itself. Those share the threads that are left over."""
    pending = list(items)
    workers = min(thread_count(), len(pending))
    if workers <= 1:
        return [work(item) for item in pending if _still_wanted()]
    abandoned, share = threading.Event(), thread_count() // workers
    callers = (*getattr(_local, "abandoned", ()), abandoned)

    def with_its_share(item: Item) -> Outcome:
        _local.abandoned = callers
        _still_wanted()
        with limit_threads(share):
            return work(item)

    pool = ThreadPoolExecutor(workers)
    try:
        return list(pool.map(with_its_share, pending))
    finally:
        abandoned.set()
        pool.shutdown(cancel_futures=True)


def _still_wanted() -> bool:
    if any(each.is_set() for each in getattr(_local, "abandoned", ())):
        raise CancelledError
    return True
