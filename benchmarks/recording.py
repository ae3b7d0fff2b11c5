"""Timing, and the pages of results."""

import multiprocessing
import platform
import re
import resource
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeVar

import psutil
from threadpoolctl import threadpool_info

from repro.cli.workers import executor_for
from repro.runtime.threads import available_cores
from repro.storage.atomic import write_text

RESULTS = Path(__file__).parent / "results"
WORK = Path(__file__).parent / "work"
VECTORS = {"avx512f": "AVX-512", "avx2": "AVX2"}

Result = TypeVar("Result")


def timed(function: Callable[..., Result], *arguments: Any) -> tuple[float, Result]:
    started = time.perf_counter()
    result = function(*arguments)
    return time.perf_counter() - started, result


def quickest(function: Callable[..., Any], *arguments: Any, repeats: int = 3) -> float:
    return min(timed(function, *arguments)[0] for _ in range(repeats))


def peak_memory() -> int:
    """This process's own, in bytes. On Linux, `ru_maxrss` would start from the peak of its parent."""
    if (status := Path("/proc/self/status")).exists():
        return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", status.read_text())[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def in_parallel(function: Callable[[int], Result], seeds: range) -> list[Result]:
    with executor_for(max(2, available_cores()), None) as executor:
        assert executor is not None
        return list(executor.map(function, seeds, chunksize=5))


def in_new_process(function: Callable[[], Result]) -> Result:
    """So that its peak of memory is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function).result()


def processor() -> str:
    """Its name, and its widest vectors, on which the speed of dense linear algebra hangs."""
    if not (info := Path("/proc/cpuinfo")).exists() or not (
        names := re.findall(r"model name\s*: (.*)", info.read_text())
    ):
        return platform.processor() or platform.machine()
    vectors = next((name for flag, name in VECTORS.items() if flag in info.read_text().split()), None)
    return f"{names[0]} ({vectors})" if vectors else names[0]


def write_result(name: str, lines: list[str]) -> None:
    packages = ", ".join(f"{package} {version(package)}" for package in ("numpy", "scipy", "bempp-cl", "pymor"))
    cores = "1 core" if available_cores() == 1 else f"{available_cores()} cores"
    machine = f"{cores} of {processor()}, {psutil.virtual_memory().total / 2**30:.0f} GiB"
    kernels = {library.get("architecture") for library in threadpool_info()} - {None}
    machine += "".join(f", BLAS for {name}" for name in sorted(kernels))
    footer = f"Written by `make bench BENCH={name}` on {machine}, with Python {platform.python_version()}, {packages}."
    text = "\n".join([*lines, footer, ""])
    write_text(RESULTS / f"{name}.md", text)
    print(text, flush=True)
