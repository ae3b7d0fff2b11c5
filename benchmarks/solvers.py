"""Sparse direct solvers on one matrix of each kind. Those that are not installed are left out."""

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np
from repro.cases.validation.report import markdown_table
from scipy import sparse
from scipy.sparse.linalg import splu

from repro.solvers.direct import DirectSolver
from repro.solvers.pardiso import pardiso

from .large_problems import cavity
from .parametric_problems import cube, transport
from .recording import quickest


def _cholmod(matrix: Any, load: np.ndarray) -> None:
    from sksparse.cholmod import cholesky

    cholesky(sparse.csc_matrix(matrix))(load)


def _mumps(matrix: Any, load: np.ndarray) -> None:
    from mumps import Context

    context = Context()
    context.factor(sparse.coo_array(matrix))
    context.solve(load)


def _seconds(solve: Callable[..., Any], matrix: Any) -> str:
    with contextlib.suppress(ImportError):
        return f"{quickest(solve, matrix, np.ones(matrix.shape[0], matrix.dtype), repeats=2):.2f}"
    return "not installed"


def run() -> list[str]:
    matrices = {
        "3D heat": cube(36).assemble(np.array([0.1, 1, 0.5, 0.3])),
        "2D transport": transport(300).assemble(np.array([0.02, 0.1, 0.2, 1, 0.3, 1])),
        "3D Maxwell, complex": sparse.csc_array(cavity().assemble(40.0)),
    }
    rows = []
    for name, matrix in matrices.items():
        own = DirectSolver()
        offered = DirectSolver(pardiso())
        times = [
            _seconds(lambda matrix, load: splu(matrix).solve(load), matrix),
            _seconds(lambda matrix, load, solver=own: solver.solve(matrix, load[:, None]), matrix),
            _seconds(lambda matrix, load, solver=offered: solver.solve(matrix, load[:, None]), matrix),
            _seconds(_cholmod, matrix) if name == "3D heat" else "does not apply",
            _seconds(_mumps, matrix),
        ]
        rows.append([name, f"{matrix.shape[0]:,}", *times])
    heads = ["SciPy's `splu`", "Our default", '`solver="pardiso"`', "CHOLMOD", "MUMPS"]
    return [
        "# Sparse direct solvers",
        "",
        "The seconds for one factorisation and solve, the better of two. Our default is SuperLU with the ordering of "
        "the `metis` extra, which it keeps from one matrix to the next. It and Pardiso include our equilibration and "
        "refinement.",
        "",
        *markdown_table(["", "Unknowns", *heads], rows),
        "Pardiso installs with pip alone, through pypardiso, on x86 processors. CHOLMOD (scikit-sparse) and MUMPS "
        "(python-mumps) come from PyPI as source, and need a compiler and the system's libraries. Either can be "
        "passed as [`factor`](../../docs/api.md#solvers).",
        "",
    ]
