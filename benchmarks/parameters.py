"""`build_model` with several parameters and `output_tol`, beside direct solves, pyMOR's greedy and PyAMG."""

import contextlib
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from repro.cases.validation.report import markdown_table
from scipy import sparse
from scipy.sparse.linalg import splu

import repro

from .parametric_problems import PROBLEMS, Problem, cube
from .recording import in_new_process, peak_memory, timed

TOL = 1e-4
TESTED = 100  # random values, and as many corners
PATIENCE = 40  # seconds, for pyMOR on one model
TRAINING = 100  # for pyMOR: random values, and as many corners


def _error(outputs: np.ndarray, exact: np.ndarray, median: float) -> float:
    return float((np.abs(outputs - exact) / np.maximum(np.abs(exact), median)).max() / TOL)


def _built(problem: Problem, **options: Any) -> tuple[float, repro.ReducedModel]:
    arguments: dict[str, Any] = {
        "rhs": problem.rhs,
        "output": problem.output,
        "output_tol": TOL,
        "progress": None,
    } | options
    with warnings.catch_warnings(action="error", category=repro.ReproWarning):
        return timed(lambda: repro.build_model(problem.assemble, problem.ranges, **arguments))


def by_pymor(problem: Problem, size: int) -> tuple[int, Callable[[np.ndarray], np.ndarray]]:
    """The weak greedy algorithm on the residual, with the affine terms given."""
    from pymor.algorithms.greedy import RBSurrogate
    from pymor.core.exceptions import ExtensionError
    from pymor.core.logger import set_log_levels
    from pymor.models.basic import StationaryModel
    from pymor.operators.constructions import IdentityOperator, LincombOperator
    from pymor.operators.numpy import NumpyMatrixOperator
    from pymor.parallel.dummy import dummy_pool
    from pymor.parameters.functionals import GenericParameterFunctional
    from pymor.reductors.coercive import SimpleCoerciveRBReductor

    set_log_levels({"pymor": "ERROR"})
    weights = [
        GenericParameterFunctional(
            lambda mu, index=index: problem.weights(mu["mu"])[index], {"mu": len(problem.ranges)}
        )
        for index in range(len(problem.terms))
    ]
    operator = LincombOperator([NumpyMatrixOperator(sparse.csc_matrix(term)) for term in problem.terms], weights)
    full = StationaryModel(
        operator, operator.range.from_numpy(problem.rhs[:, None]), NumpyMatrixOperator(problem.output[None])
    )
    rng = np.random.default_rng(1)
    training = np.vstack([problem.random_values(TRAINING, rng), problem.random_corners(TRAINING, rng)])
    reductor = SimpleCoerciveRBReductor(full, product=IdentityOperator(operator.source))
    greedy = RBSurrogate(full, reductor, True, None, None, dummy_pool)
    candidates = dummy_pool.scatter_list(list(map(full.parameters.parse, training)))
    deadline = time.perf_counter() + PATIENCE
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(ExtensionError):  # if a vector is nothing new
        while len(reductor.bases["RB"]) < size and time.perf_counter() < deadline:
            greedy.extend(greedy.evaluate(candidates)[1])
    model = greedy.rom
    return model.order, lambda mus: np.array([model.output(model.parameters.parse(mu)).item() for mu in mus])


def row_for(name: str) -> list[str]:
    problem = PROBLEMS[name]()
    rng = np.random.default_rng(0)
    mus = np.vstack([problem.random_values(TESTED, rng), problem.random_corners(TESTED, rng)])

    def solved(matrix: Any) -> complex:
        return problem.output @ splu(matrix).solve(problem.rhs.astype(matrix.dtype))

    # The direct solves are timed on both sides of the build, since a shared machine's speed drifts.
    before = [timed(solved, problem.assemble(mu)) for mu in mus[:TESTED]]
    seconds, model = _built(problem)
    times, exact = map(
        np.array, zip(*before, *(timed(solved, problem.assemble(mu)) for mu in mus[TESTED:]), strict=True)
    )
    direct = times.mean()
    median = np.median(np.abs(exact[:TESTED]))
    sweep_seconds, sweep = timed(model.sweep, mus)
    rival_seconds, (rival_size, rival) = timed(by_pymor, problem, model.size)
    return [
        name,
        f"{len(problem.rhs):,}",
        str(model.size),
        f"{seconds / direct:.0f}",
        f"{_error(sweep.outputs, exact, median):.2g}",
        f"{direct * len(mus) / sweep_seconds:.0f}",
        str(rival_size),
        f"{rival_seconds / direct:,.0f}",
        f"{_error(rival(mus), exact, median):.2g}",
    ]


def multigrid_row() -> list[str]:
    from pyamg import smoothed_aggregation_solver

    problem = cube()
    rng = np.random.default_rng(0)
    seconds, model = _built(problem, solver="amg")
    memory = peak_memory()

    def solved(matrix: Any) -> float:
        return problem.output @ smoothed_aggregation_solver(matrix).solve(problem.rhs, tol=1e-8, accel="cg")

    mus = np.vstack([problem.random_values(3, rng), problem.random_corners(3, rng)])
    times, exact = map(np.array, zip(*(timed(solved, problem.assemble(mu).tocsr()) for mu in mus), strict=True))
    error = _error(model.sweep(mus).outputs, exact, 0)
    figures = str(model.size), f"{seconds:.0f}", f"{seconds / times.mean():.0f}", f"{memory / 1e9:.1f}", f"{error:.2g}"
    return [f"{len(problem.rhs):,}", *figures]


def run() -> list[str]:
    ours = ["Vectors", "Cost", "Error over tol", "A value, times as fast as a solve"]
    return [
        "# Several parameters",
        "",
        f"`build_model` with `output_tol={TOL:g}` and nothing declared, on the problems of "
        "`benchmarks/parametric_problems.py`. The cost is the whole time, with the learning, over that of one sparse "
        f"direct solve by SciPy's `splu`. The error is the worst at {TESTED} random values and {TESTED} random corners "
        "in [the promise's measure](../../docs/api.md#what-the-tolerances-promise), which allows 10. No build "
        "warned.",
        "",
        "pyMOR's weak greedy algorithm is given the affine terms. It runs until it has as many vectors as we do, or "
        f"for {PATIENCE} seconds. It chooses them by the Euclidean residual, among {2 * TRAINING} values of the same "
        "two kinds. Its estimate is for real matrices, so on the strip it sees only the real part.",
        "",
        *markdown_table(
            ["", "Unknowns", *ours, "pyMOR's vectors", "pyMOR's cost", "pyMOR's error over tol"], map(row_for, PROBLEMS)
        ),
        "## Too large to factorise",
        "",
        'Heat in a cube of four materials, with `solver="amg"`. One of PyAMG\'s own solves is the set-up of '
        "`smoothed_aggregation_solver` and conjugate gradients down to 10⁻⁸. "
        "Six of them give the time and error.",
        "",
        *markdown_table(
            ["Unknowns", "Vectors", "Seconds", "Cost, in PyAMG's solves", "Memory, GB", "Error over tol"],
            [in_new_process(multigrid_row)],
        ),
    ]
