"""Threads over the rows of a large table, and the limits on those of BLAS."""

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

THREADED_FROM = 4_000_000  # table entries
CHUNK = 500_000

_OWNER = threading.RLock()  # the cores and the limits on BLAS are the whole process's, so one thread has them


def available_cores() -> int:
    """The cores that this process may use. OMP_NUM_THREADS lowers the count, as it does for BLAS."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return min(cores, int(limit)) if limit.isdigit() and int(limit) > 0 else cores


def free_cores() -> int:
    """Those that `map_in_threads` would use now. Within one of its threads that is 1."""
    if not _OWNER.acquire(blocking=False):
        return 1
    _OWNER.release()
    return available_cores()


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
    if entries < THREADED_FROM:
        work(items)
    else:
        cores = max(1, min(available_cores(), len(items)))
        map_in_threads(work, [items[core::cores] for core in range(cores)])


def map_in_threads(work: Callable[[Item], Result], items: list[Item]) -> list[Result]:
    """On all the cores, unless another thread has them."""
    cores = min(available_cores(), len(items))
    # BLAS's own threads would only fight these.
    with _on_one_thread() if cores > 1 else nullcontext(False) as has_cores:
        if not has_cores:
            return list(map(work, items))
        with ThreadPoolExecutor(cores) as pool:
            return list(pool.map(work, items))


def one_blas_pool() -> AbstractContextManager[bool]:
    """Only NumPy's BLAS keeps its threads.

    SciPy's wheel ships a second BLAS. The threads of each spin on after a call, so work that alternates between the two
    is slower on several cores than on one.
    """
    return _on_one_thread("scipy.libs")


def one_blas_thread() -> AbstractContextManager[bool]:
    """For small matrices, on which threads gain nothing and then spin against the caller's next step."""
    return _on_one_thread()


@contextmanager
def _on_one_thread(folder: str = "") -> Iterator[bool]:
    """Limits each BLAS with `folder` in its path, and tells whether it could: another thread may own the limits."""
    if not _OWNER.acquire(blocking=False):
        yield False
        return
    try:
        with _blas(folder).limit(limits=1):
            yield True
    finally:
        _OWNER.release()


@cache
def _blas(folder: str) -> ThreadpoolController:
    every = ThreadpoolController().select(user_api="blas")
    return every.select(filepath=[each["filepath"] for each in every.info() if folder in each["filepath"]])
