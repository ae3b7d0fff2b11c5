"""Planning on the paper's table of 1000 by 10⁵ complex values, against pyMOR's EIM."""

import multiprocessing
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from repro.cases.validation.report import markdown_table

import repro

from .recording import peak_memory, timed

DIAMETER = 34.1


def g(mu: float, r: np.ndarray) -> np.ndarray:
    """A Python function, the same for every contender."""
    return np.exp(1j * mu * r)


def pymor(trial: np.ndarray, r: np.ndarray, **options: bool) -> None:
    from pymor.algorithms.ei import ei_greedy
    from pymor.core.logger import set_log_levels
    from pymor.vectorarrays.numpy import NumpyVectorSpace

    set_log_levels({"pymor": "ERROR"})
    table = np.empty((len(r), len(trial)), complex, order="F")
    for column, mu in enumerate(trial):
        table[:, column] = g(mu, r)
    ei_greedy(NumpyVectorSpace.from_numpy(table), error_norm="sup", max_interpolation_dofs=30, **options)


def two_stage(trial: np.ndarray, r: np.ndarray) -> None:
    repro.plan_two_stage([repro.Kernel(g, r, [1, "mu**2"])], trial, d_g=30, d_z=32)


def ours(trial: np.ndarray, r: np.ndarray) -> None:
    repro.plan([repro.Kernel(g, r, [1, "mu**2"])], trial, tol=1e-10, real=True)


def _in_this_process(contender: Callable[..., None], values: int, points: int) -> tuple[float, float]:
    def problem(values: int, points: int) -> tuple[np.ndarray, np.ndarray]:
        return np.linspace(0.005, 2.5, values), DIAMETER * np.random.default_rng(0).random(points)

    contender(*problem(200, 300))  # imports and compilation
    seconds = timed(contender, *problem(values, points))[0]
    return seconds, peak_memory() / 1e6


def measure(contender: Callable[..., None], values: int = 1000, points: int = 100_000) -> tuple[float, float]:
    """Seconds, and the peak memory in MB of a process of its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_in_this_process, contender, values, points).result()


def run() -> list[str]:
    results = {
        'pyMOR, `ei_greedy(error_norm="sup")`, 30 points': measure(pymor),
        "The same with `copy=False`": measure(partial(pymor, copy=False)),
        "`plan_two_stage(d_g=30, d_z=32)`": measure(two_stage),
        "`plan(tol=1e-10, real=True)`": measure(ours),
        "`plan`, ten times the points": measure(ours, points=1_000_000),
        "`plan`, ten times the trial values": measure(ours, values=10_000),
    }
    rival, frugal, paper, plan, *_ = results.values()
    return [
        "# Planning on the paper's table",
        "",
        "exp(iμr) at 1000 values of μ and 10⁵ of r. Times include the evaluation of g, and follow a small warm-up.",
        "Memory is the peak of the whole process.",
        "",
        *markdown_table(["", "Seconds", "MB"], ([name, f"{s:.2f}", f"{mb:.0f}"] for name, (s, mb) in results.items())),
        f"Against pyMOR's default call, `plan_two_stage` is {rival[0] / paper[0]:.0f} times as fast and `plan` "
        f"{rival[0] / plan[0]:.0f} times. `plan_two_stage` holds the whole table of 1600 MB, so it takes "
        f"{paper[1] / frugal[1]:.2f} of the memory of pyMOR's with `copy=False`.",
        "",
    ]
