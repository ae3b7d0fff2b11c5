"""Threads over the rows of a large table, and the limits on those of BLAS."""

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")

THREADED_FROM = 4_000_000  # table entries
CHUNK = 500_000

_SHARING = threading.Lock()  # the cores and the limit on BLAS are the whole process's, so one caller has them
_LIMITING = threading.Lock()


def available_cores() -> int:
    """The cores that this process may use. OMP_NUM_THREADS lowers the count, as it does for BLAS."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return min(cores, int(limit)) if limit.isdigit() and int(limit) > 0 else cores


def row_chunks(rows: int, width: int, entries: int = CHUNK) -> list[slice]:
    step = max(1, entries // max(width, 1))
    return [slice(start, min(start + step, rows)) for start in range(0, rows, step)]


def for_row_chunks(work: Callable[[slice], None], rows: int, width: int) -> None:
    def each(chunks: list[slice]) -> None:
        for chunk in chunks:
            work(chunk)

    share_out(each, row_chunks(rows, width), rows * width)


def share_out(work: Callable[[list[Item]], None], items: list[Item], entries: int) -> None:
    """Each core takes a share of `items`, unless they have too few `entries` in all to pay for threads."""
    cores = min(available_cores(), len(items))
    if entries < THREADED_FROM or cores < 2 or not _SHARING.acquire(blocking=False):
        work(items)
        return
    try:
        # BLAS's own threads would only fight these.
        with _blas().limit(limits=1), ThreadPoolExecutor(cores) as pool:
            list(pool.map(work, [items[core::cores] for core in range(cores)]))
    finally:
        _SHARING.release()


@contextmanager
def one_blas_pool() -> Iterator[None]:
    """Only NumPy's BLAS keeps its threads.

    SciPy's wheel ships a second BLAS. The threads of each spin on after a call, so work that alternates between the two
    is slower on several cores than on one.
    """
    if not _LIMITING.acquire(blocking=False):
        yield
        return
    try:
        paths = [each["filepath"] for each in _blas().info() if "scipy.libs" in each["filepath"]]
        with _blas().select(filepath=paths).limit(limits=1):
            yield
    finally:
        _LIMITING.release()


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
