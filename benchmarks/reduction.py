"""`reduce` on large problems, beside direct solves and pyMOR's greedy reduced basis."""

import sys
from collections.abc import Callable

import numpy as np
from repro.cases.validation.report import markdown_table
from scipy import sparse
from scipy.sparse.linalg import splu

import repro

from .large_problems import PROBLEMS, Problem
from .recording import quickest, timed

TOL = 1e-6
HELD_OUT = 4  # values at which a direct solve is timed and compared
SWEPT = 1000

Sweeper = Callable[[np.ndarray], np.ndarray]


def by_pymor(matrix: repro.Surrogate, problem: Problem) -> tuple[int, Sweeper]:
    """The weak greedy algorithm on the same separated form, down to a relative residual of `TOL`."""
    from pymor.algorithms.greedy import rb_greedy
    from pymor.core.logger import set_log_levels
    from pymor.models.basic import StationaryModel
    from pymor.operators.numpy import NumpyMatrixOperator
    from pymor.reductors.coercive import CoerciveRBReductor

    set_log_levels({"pymor": "ERROR"})
    operator = matrix.to_pymor()
    load = problem.rhs
    full = StationaryModel(operator, operator.range.from_numpy(load[:, None]), NumpyMatrixOperator(problem.output))
    training = [full.parameters.parse(mu) for mu in problem.trial[::4]]
    model = rb_greedy(full, CoerciveRBReductor(full), training, atol=TOL * np.linalg.norm(load))["rom"]
    return model.order, lambda mus: np.array([model.output(model.parameters.parse(mu)).ravel() for mu in mus])


def rows_for(name: str) -> list[list[str]]:
    problem = PROBLEMS[name]()
    rng = np.random.default_rng(0)
    matrix = repro.plan(problem.terms, problem.trial, tol=1e-10).build(problem.assemble)
    low, high = problem.trial.min(axis=0), problem.trial.max(axis=0)
    mus = rng.uniform(low, high, (SWEPT, *np.shape(low)))
    exact = []
    seconds = []
    for mu in mus[:HELD_OUT]:
        took, factors = timed(splu, sparse.csc_array(problem.assemble(mu)))
        exact.append(problem.output @ factors.solve(problem.rhs))
        seconds.append(took)
    direct = float(np.median(seconds))

    def row(who: str, took: float, size: int, sweep: Sweeper, gradients: str = "") -> list[str]:
        scales = np.maximum(np.abs(exact), np.median(np.abs(outputs := sweep(mus)), axis=0))
        error = (np.abs(outputs[:HELD_OUT] - exact) / scales).max()
        online = 1e6 * quickest(sweep, mus) / SWEPT
        figures = f"{took:.1f}", f"{took / direct:.1f}", str(size), f"{error:.0e}", f"{online:.0f}", gradients
        return [name, f"{len(problem.rhs):,}", who, *figures]

    def ours(who: str) -> list[str]:
        took, model = timed(repro.reduce, matrix, problem.rhs, problem.output, TOL)
        gradients = quickest(model.sweep, mus, True) / quickest(model.sweep, mus)
        return row(who, took, model.size, lambda mus: model.sweep(mus).outputs, f"{gradients:.1f}")

    sys.modules["pymetis"] = None  # type: ignore[assignment]  # as if it were not installed
    rows = [ours("`reduce`")]
    del sys.modules["pymetis"]
    if name == "heat":  # pyMOR's estimate is for coercive problems
        took, (size, sweep) = timed(by_pymor, matrix, problem)
        rows += [ours("`reduce` with the `metis` extra"), row("pyMOR's `rb_greedy`", took, size, sweep)]
    return rows


def run() -> list[str]:
    heads = ["Seconds", "In factorisations", "Vectors", "Error", "Online, µs", "With gradients, times that"]
    return [
        "# Reducing large problems",
        "",
        "Three scikit-fem problems, from `benchmarks/large_problems.py`:",
        "",
        "- **cavity**: Maxwell's equations with two ports and some twenty modes in the band. It has the form and the "
        "size of NLEVP's gun cavity, and stands in for it.",
        "- **convection**: heat in a channel flow, with a frequency and two more parameters.",
        "- **heat**: a cube with the conductivity exp(μx).",
        "",
        f"Each contender has the same surrogate and a tolerance of {TOL:g}, which for pyMOR is on the residual. A "
        "factorisation is one call of SciPy's `splu` with its defaults. The error is the outputs' worst at "
        f"{HELD_OUT} random values, in the promise's measure. The online cost is for one of {SWEPT} random values. "
        "Ours includes the error estimate, and pyMOR's does not.",
        "",
        *markdown_table(["", "Unknowns", "", *heads], [row for name in PROBLEMS for row in rows_for(name)]),
    ]
