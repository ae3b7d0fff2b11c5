"""The field's public benchmarks: `build_model` beside direct solves and pyMOR's methods for state-space systems."""

import contextlib
import signal
import sys
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from pymor.core.logger import set_log_levels
from pymor.models.iosys import LTIModel
from pymor.reductors.aaa import PAAAReductor
from pymor.reductors.bt import BTReductor
from pymor.reductors.h2 import IRKAReductor
from repro.cases.validation.report import markdown_table
from scipy import sparse
from scipy.sparse.linalg import splu

from repro.reduction.verdicts import PROMISE

from .recording import quickest, timed
from .state_space_models import CLASSICS, PUBLIC, Descriptor, public

SWEPT = 1000
# Seconds, for the search of one method on one model. Truncation tries many orders, but its last try alone is quick.
PATIENCE = {"balanced truncation": 60, "AAA": 10, "IRKA": 10}
GROWTH = 1.1  # from one order to the next

# Each try is a transfer function, and a way to make it and its size from scratch.
Tries = Iterator[tuple[Any, Callable[[], tuple[Any, int]]]]


@dataclass(frozen=True)
class Result:
    method: str
    build: float
    sweep: float
    size: int
    error: float

    @property
    def seconds(self) -> float:
        return self.build + self.sweep

    def cells(self) -> list[str]:
        return [f"{self.seconds:.2f}", f"{self.size}", f"{self.error:.2g}", f"{1e6 * self.sweep / SWEPT:.0f}"]


def directly(system: Descriptor, omegas: np.ndarray) -> np.ndarray:
    return np.array([system.c @ splu(system.matrix(omega)).solve(system.b + 0j) for omega in omegas])


def _lti(system: Descriptor) -> LTIModel:
    is_identity = not (system.e - sparse.eye_array(len(system.b))).count_nonzero()
    e = None if is_identity else sparse.csc_matrix(system.e)
    return LTIModel.from_matrices(sparse.csc_matrix(system.a), system.b, system.c, E=e)


def _orders(system: Descriptor) -> list[int]:
    orders = np.minimum(8 * GROWTH ** np.arange(50), len(system.b) - 1)
    return list(map(int, np.unique(orders.astype(int))))


def balanced_truncation(system: Descriptor) -> Tries:
    def made(order: int) -> tuple[Any, int]:
        return BTReductor(_lti(system)).reduce(order).transfer_function, order

    reductor = BTReductor(_lti(system))  # which keeps its Gramians
    for order in _orders(system):
        yield reductor.reduce(order).transfer_function, partial(made, order)


def irka(system: Descriptor) -> Tries:
    def made(order: int) -> tuple[Any, int]:
        return IRKAReductor(_lti(system)).reduce(system.band(order), maxit=10).transfer_function, order

    for order in _orders(system)[::5]:
        yield made(order)[0], partial(made, order)


def aaa(system: Descriptor) -> Tries:
    def made(count: int, tol: float) -> tuple[Any, int]:
        # Off the swept values, since at a sample the result has another shape.
        samples = np.geomspace(0.999 * system.low, 1.001 * system.high, count)
        reductor = PAAAReductor(1j * samples, directly(system, samples), conjugate=False)
        return reductor.reduce(tol=tol), len(reductor.itpl_part[0])

    for count, tol in ((101, 1e-7), (101, 1e-10), (301, 1e-7), (301, 1e-10), (301, 1e-13), (901, 1e-10)):
        yield made(count, tol)[0], partial(made, count, tol)


METHODS = {"balanced truncation": balanced_truncation, "AAA": aaa, "IRKA": irka}


@contextlib.contextmanager
def _patience(seconds: float) -> Iterator[None]:
    """A method may also refuse a model, as balanced truncation does if E is singular."""

    def stop(*_: Any) -> None:
        raise TimeoutError

    signal.signal(signal.SIGALRM, stop)
    signal.setitimer(signal.ITIMER_REAL, seconds, 1)
    try:
        yield
    except Exception as error:
        print(f"pyMOR stopped with {error!r}", file=sys.stderr)
    signal.setitimer(signal.ITIMER_REAL, 0)


def rival(method: str, system: Descriptor, omegas: np.ndarray, exact: np.ndarray) -> Result | float:
    """The first try that keeps the promise, or else the least error."""
    least = np.inf
    found = None
    with warnings.catch_warnings(action="ignore"):
        with _patience(PATIENCE[method]):
            for function, made in METHODS[method](system):
                for some in (slice(None, None, 27), slice(None)):  # most tries fail on a few values already
                    if (error := system.error(function.freq_resp(omegas[some]), exact[some])) > PROMISE:
                        break
                if (least := min(least, error)) <= PROMISE:
                    found = made
                    break
        if not found:
            return least
        build, (function, size) = timed(found)
        sweep, outputs = timed(function.freq_resp, omegas)
    return Result(method, build, sweep, size, system.error(outputs, exact))


def ours(system: Descriptor, omegas: np.ndarray, exact: np.ndarray, tolerance: str = "output_tol") -> Result:
    with warnings.catch_warnings(action="error"):
        build, model = timed(system.build, tolerance)
        sweep, result = timed(model.sweep, omegas)
    return Result("ours", build, sweep, model.size, system.error(result.outputs, exact))


def run() -> list[str]:
    set_log_levels({"pymor": "CRITICAL"})
    own = []
    theirs = []
    slower = []
    smaller = []
    for name, make in ({name: partial(public, name) for name in PUBLIC} | CLASSICS).items():
        system = make()
        omegas = system.band(SWEPT)
        seconds, exact = timed(system.direct, omegas)
        repeats = 2 if seconds < 10 else 1
        direct = quickest(directly, system, omegas, repeats=repeats)
        best = min((ours(system, omegas, exact) for _ in range(repeats)), key=lambda each: each.seconds)
        shape = f"{len(system.b):,}", f"{system.b.shape[1]}, {len(system.c)}", f"{system.tol:g}"
        own.append([name, *shape, f"{direct:.2f}", *best.cells(), f"{best.seconds / direct:.2f}"])
        own[-1].append(f"{ours(system, omegas, exact, 'tol').seconds / direct:.2f}")
        results = [rival(method, system, omegas, exact) for method in METHODS]
        if passed := [each for each in results if isinstance(each, Result)]:
            winner = min(passed, key=lambda each: each.seconds)
            theirs.append([name, winner.method, *winner.cells(), f"{best.seconds / winner.seconds:.2f}"])
            if best.seconds > winner.seconds:
                slower.append(name)
            if best.size > winner.size:
                smaller.append(name)
        else:
            least = min(each for each in results if isinstance(each, float))
            theirs.append([name, "none", "", "", f"{least:.2g}" if least < np.inf else "", "", ""])
    heads = ["Seconds", "Size", "Error over tol", "Online, µs"]
    losses = [row[0] for row in own if float(row[-2]) > 1]
    return [
        "# Public state-space models",
        "",
        f"The job is y = C (iωE − A)⁻¹ B at {SWEPT} frequencies. The first eight models are from the SLICOT and "
        "Oberwolfach collections, and the last two are made from their formulas. The error is the worst over all "
        f"outputs, in [the promise's measure](../../docs/api.md#what-the-tolerances-promise), "
        f"which allows {PROMISE}. "
        "`tol` is wider where direct solves are themselves 3e-6 off.",
        "",
        "## `build_model` and direct solves",
        "",
        "Nothing is declared, and the tolerance is `output_tol`. "
        "The seconds are for building and sweeping, with the error estimates, and on the quick "
        "models they are the better of two runs. A direct solve is one call of SciPy's `splu`.",
        "",
        *markdown_table(
            ["", "Unknowns", "Inputs, outputs", "tol", "Direct, s", *heads, "Time over direct", "The same under `tol`"],
            own,
        ),
        "## pyMOR's best method",
        "",
        "Balanced truncation and IRKA are tried at growing orders, and AAA on more and more direct solves, until the "
        f"error is within the same {PROMISE} tol. Only that last try is timed, so pyMOR is told an order that its user "
        f"would have to search for. The search stops after {PATIENCE['balanced truncation']} seconds for balanced "
        f"truncation, which cannot take a singular E, and after {PATIENCE['AAA']} for the others. Where none succeeds, "
        "the table has the least error that was reached. The sweep is pyMOR's `freq_resp`, and has no error estimate.",
        "",
        *markdown_table(["", "Quickest method", *heads, "Our time over pyMOR's"], theirs),
        "## Where we lose",
        "",
        f"- Direct solves are quicker on: {', '.join(losses) or 'none'}.",
        f"- pyMOR is quicker on: {', '.join(slower) or 'none'}.",
        f"- pyMOR's model is smaller on: {', '.join(smaller) or 'none'}. Our basis holds a further round of "
        "vectors, which gives the error estimate.",
        "- Balanced truncation has a proved error bound, and our estimate is no proof.",
        "",
    ]
