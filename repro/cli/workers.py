"""The executors behind `--jobs` and `--scheduler`."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager

from threadpoolctl import threadpool_limits

from ..errors import InputError, ReproError
from ..runtime.threads import available_cores

CONNECT_SECONDS = 10
MOST_JOBS = 1024
THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "NUMBA_NUM_THREADS",
    "POCL_MAX_PTHREAD_COUNT",
    "POCL_CPU_MAX_CU_COUNT",
)


@contextmanager
def executor_for(jobs: int, scheduler: str | None) -> Iterator[Executor | None]:
    if jobs > MOST_JOBS:
        raise InputError(f"--jobs is {jobs}, and the limit is {MOST_JOBS}. Give at most the number of cores.")
    if scheduler is not None:
        with _dask(scheduler) as executor:
            yield executor
    elif jobs > 1:
        threads = max(1, available_cores() // jobs)
        # Forking would copy OpenCL's and Numba's threads in an unusable state.
        with ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _start_worker, (threads,)) as pool:
            yield pool
    else:
        yield None


def _start_worker(threads: int) -> None:
    """Share the cores out, also to the solver's processes, and end with the parent even if that is killed."""
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, str(threads)))
    threadpool_limits(threads)
    # Ctrl-C reaches an idle worker too, which need not report it.
    signal.signal(signal.SIGINT, lambda *_: sys.exit(130))

    def follow_parent() -> None:
        parent = multiprocessing.parent_process()
        if parent is not None:
            parent.join()
            os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()


@contextmanager
def _dask(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError as error:
        raise ReproError("--scheduler needs Dask. Install it with `pip install distributed`.") from error
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Start one, or check the address."
        ) from None
    with client:
        yield client.get_executor(pure=False)
