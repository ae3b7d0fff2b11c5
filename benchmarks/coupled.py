"""`Proxy` on families whose parameters all interact, and a wave problem from products alone."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from repro.cases.validation.report import markdown_table
from scipy.sparse.linalg import gmres, norm

import repro

from .coupled_families import FIELD_RANGES, SHAPE_RANGES, Lens, random_field, shape
from .recording import timed

TOL = 1e-4
TESTED = 40
SWEPT = 1000


def _proxy_row(name: str, family: Callable[[int], Any], ranges: dict[str, Any], coarse_cells: int) -> list[str]:
    counts = {"fine": 0, "coarse": 0}

    def counted(which: str, assemble: Callable[..., Any]) -> Callable[[np.ndarray], Any]:
        def at(mu: np.ndarray) -> Any:
            counts[which] += 1
            return assemble(*mu) if family is shape else assemble(mu)

        return at

    fine = counted("fine", family(5 * coarse_cells))
    coarse = counted("coarse", family(coarse_cells))
    surrogate = repro.plan([repro.Proxy(coarse)], ranges, tol=TOL).build(fine)
    made = dict(counts)
    mus = surrogate.domain.towards_ends(TESTED, np.random.default_rng(1))
    error = max(norm(surrogate(mu) - (exact := fine(mu))) / norm(exact) for mu in mus)
    counts["coarse"] = 0
    with warnings.catch_warnings(action="ignore", category=repro.AccuracyWarning):
        gave_up = repro.learn(coarse, ranges, TOL, progress=None).warnings
    alone = f"gives up after {counts['coarse']}" if gave_up else str(counts["coarse"])
    afterwards = "yes" if "each new value" in surrogate.findings else "no"
    return [name, f"{surrogate.shape[0]:,}", str(made["fine"]), str(made["coarse"]), f"{error:.0e}", afterwards, alone]


def _matrix_free_row() -> list[str]:
    lens = Lens(142)
    wavenumbers = np.linspace(5, 40, SWEPT)
    arguments: dict[str, Any] = {"rhs": lens.source, "output": lens.probe, "output_tol": TOL, "progress": None}
    seconds, model = timed(lambda: repro.build_model(lens.assemble, {"k": (5, 40)}, **arguments))
    sweep_seconds, sweep = timed(model.sweep, wavenumbers)

    def solved(k: float) -> complex:
        return lens.probe @ gmres(lens.assemble(k), lens.source, rtol=1e-8, restart=200)[0]

    times, exact = map(np.array, zip(*(timed(solved, k) for k in wavenumbers[37::80]), strict=True))
    error = np.abs(sweep.outputs[37::80] - exact) / np.maximum(np.abs(exact), np.median(np.abs(exact)))
    cost = (seconds + sweep_seconds) / times.mean()
    return [f"{len(lens.source):,}", str(model.size), f"{seconds:.0f}", f"{cost:.0f}", f"{error.max() / TOL:.2g}"]


def run() -> list[str]:
    rows = [
        _proxy_row("Elasticity, 3 shape parameters", shape, SHAPE_RANGES, 6),
        _proxy_row("A random field, 8 parameters", random_field, FIELD_RANGES, 12),
    ]
    heads = ["Fine assemblies", "Coarse assemblies", "Error", "Needs the proxy afterwards", "Assemblies by `learn`"]
    return [
        "# Proxies and matrix-free operators",
        "",
        f"`plan([Proxy(coarse)], tol={TOL:g})` on the families of `benchmarks/coupled_families.py`, with a mesh five "
        "times coarser in each direction. The fine assemblies include the two checks. The error is the worst relative "
        f"one in the Frobenius norm, at up to {TESTED} random values and corners. "
        "`learn` is counted on the coarse mesh.",
        "",
        *markdown_table(["", "Unknowns", *heads], rows),
        "## From products alone",
        "",
        "Scattering by a lens, for wavenumbers from 5 to 40 in the unit square. The assembler returns a "
        f"`LinearOperator` that works by FFT, nothing is declared, and `output_tol={TOL:g}`. The cost is the time to "
        f"build and to sweep {SWEPT} values, over that of one assembly and GMRES solve of the operator itself. "
        "Thirteen of those give the time and the error.",
        "",
        *markdown_table(
            ["Unknowns", "Vectors", "Seconds", "Cost, in GMRES solves", "Error over tol"], [_matrix_free_row()]
        ),
    ]
