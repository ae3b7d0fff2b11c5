"""Tasks on an executor. After a failure or an interrupt none starts, and those that are running are waited for."""

import contextlib
import pickle
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Executor, Future, ProcessPoolExecutor, wait
from itertools import islice
from typing import Any, cast

from ..errors import AssemblyError, InputError
from ..runtime.threads import available_cores


def capacity(executor: Any) -> int:
    """How many tasks the executor runs at once. No standard attribute says, so the usual ones are tried."""
    if executor is None:
        return 1
    client = getattr(executor, "_client", executor)
    if hasattr(client, "nthreads"):  # Dask, whose workers may still be queueing for their nodes
        return max(1, sum(client.nthreads().values()))
    return getattr(executor, "_max_workers", None) or getattr(executor, "num_workers", None) or available_cores()


def run_tasks(
    task: Callable[..., Any], arguments: Sequence[tuple[Any, ...]], executor: Executor | None
) -> Iterator[tuple[int, Any]]:
    """(index, result) as tasks finish.

    No more are submitted than can run: a process pool cannot cancel a task that it has queued, and Dask cancels a
    running one without stopping it.
    """
    if executor is None:
        yield from enumerate(task(*each) for each in arguments)
        return
    if hasattr(executor, "get_executor"):  # a Dask client
        executor = cast(Executor, executor.get_executor(pure=False))
    if isinstance(executor, ProcessPoolExecutor):
        _require_picklable(task)
    waiting = iter(enumerate(arguments))
    running: dict[Future[Any], int] = {}
    try:
        while True:
            # One that ended while the caller was busy may have failed, so it is looked at first.
            room = 0 if any(future.done() for future in running) else capacity(executor) - len(running)
            for index, each in islice(waiting, max(0, room)):
                running[executor.submit(task, *each)] = index
            if not running:
                return
            # The time limit lets a growing cluster be filled.
            for future in wait(running, timeout=5, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), _result(future)
    finally:
        with contextlib.suppress(KeyboardInterrupt):  # a second interrupt does not wait
            if wait(running, timeout=1).not_done:
                print("Waiting for the running assemblies, which will be kept. Ctrl-C stops waiting.", file=sys.stderr)
                wait(running)


def _result(future: Future[Any]) -> Any:
    try:
        return future.result()
    except Exception as error:
        if not isinstance(error, CancelledError) and not type(error).__module__.startswith("distributed"):
            raise
        raise AssemblyError(
            f"The cluster gave up an assembly ({type(error).__name__}: {error}). Finished ones are kept: check its "
            "workers' logs, and run again."
        ) from error


def _require_picklable(task: Callable[..., Any]) -> None:
    try:
        pickle.dumps(task)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise InputError(
            f"The assembler or the functional cannot be sent to another process ({error}). Define it at the top "
            "level of a module, not as a lambda or inside a function."
        ) from error
