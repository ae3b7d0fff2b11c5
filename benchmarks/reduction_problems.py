"""One contender on one 3D problem, in a process of its own: python reduction_problems.py CONTENDER PROBLEM CELLS TOL.

It uses public names only, so that an earlier release can run it too. It prints its figures as JSON.
"""

import json
import resource
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg, splu

import repro

HELD_OUT = np.array([0.037, 0.291, 0.553, 0.814, 0.978])  # fractions of the range


def _operators(cells: int) -> tuple[Callable[[np.ndarray], Any], np.ndarray]:
    """Finite volumes on the unit cube: the stiffness for a conductivity on the cells' faces, and those faces' x."""
    step = sparse.diags_array([1.0, -1.0], offsets=[0, -1], shape=(cells + 1, cells))
    eye, centres = sparse.eye_array(cells), (np.arange(cells) + 0.5) / cells
    factors = [(step, eye, eye), (eye, 1.1 * step, eye), (eye, eye, 1.3 * step)]
    gradient = sparse.vstack([sparse.kron(a, sparse.kron(b, c)) for a, b, c in factors]).tocsr() * cells
    x = np.r_[np.linspace(0, 1, cells + 1).repeat(cells**2), np.tile(centres.repeat(cells * (cells + 1)), 2)]
    return lambda conductivity: sparse.csr_array(gradient.T @ sparse.diags_array(conductivity) @ gradient), x


def problem(name: str, cells: int) -> tuple[Callable[[float], Any], list[Any], np.ndarray, np.ndarray, np.ndarray]:
    """The assembler, its terms, the trial values, the load and two outputs."""
    (stiffness, x), size = _operators(cells), cells**3
    places = [
        np.ravel_multi_index((cells * np.array(p)).astype(int), [cells] * 3) for p in [(0.2, 0.3, 0.4), (0.8, 0.6, 0.7)]
    ]
    source, probe = (np.eye(1, size, place)[0] for place in places)
    output = np.array([np.full(size, 1 / size), probe])
    if name == "heat":
        terms = [repro.Kernel("exp(mu*x)", np.linspace(0, 1, 200))]
        return lambda mu: stiffness(np.exp(mu * x)), terms, np.linspace(0, 3, 201), np.ones(size), output
    fixed, factors = stiffness(np.ones(len(x))), [repro.Factor(1), repro.Factor("mu**2")]
    return (
        lambda mu: (1 - 0.01j) * fixed - mu**2 * sparse.eye_array(size),
        factors,
        np.linspace(3, 12, 401),
        source,
        output,
    )


def _pymor(matrix: Any, trial: np.ndarray, load: np.ndarray, output: np.ndarray, tol: float) -> tuple[int, Any]:
    """The weak greedy algorithm on the same separated form, down to a relative residual of `tol`."""
    from pymor.algorithms.greedy import rb_greedy
    from pymor.core.logger import set_log_levels
    from pymor.models.basic import StationaryModel
    from pymor.operators.numpy import NumpyMatrixOperator
    from pymor.reductors.coercive import CoerciveRBReductor

    set_log_levels({"pymor": "ERROR"})
    operator = matrix.to_pymor()
    full = StationaryModel(operator, operator.range.from_numpy(load[:, None]), NumpyMatrixOperator(output))
    training = [full.parameters.parse(mu) for mu in trial[::4]]
    model = rb_greedy(full, CoerciveRBReductor(full), training, atol=tol * np.linalg.norm(load))["rom"]
    return model.order, lambda mus: np.array([model.output(model.parameters.parse(mu)).ravel() for mu in mus])


def _exact(name: str, matrix: Any, load: np.ndarray) -> np.ndarray:
    if name == "heat":
        return cg(matrix, load, rtol=1e-13, M=sparse.diags_array(1 / matrix.diagonal()))[0]
    return splu(matrix.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.1).solve(load.astype(complex))


def _peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1e-6 if sys.platform == "darwin" else 1.024e-3)


def main(contender: str, name: str, cells: int, tol: float) -> dict[str, float]:
    assemble, terms, trial, load, output = problem(name, cells)
    matrix = repro.plan(terms, trial, tol=1e-10).build(assemble)
    before, started = _peak_megabytes(), time.perf_counter()
    if contender == "factorisation":
        from repro.linalg.direct import solve_directly

        solve_directly(matrix(trial.mean()), load)
        return {"seconds": time.perf_counter() - started, "megabytes": _peak_megabytes() - before}
    if contender == "pymor":
        size, sweep = _pymor(matrix, trial, load, output, tol)
    else:
        model = repro.reduce(matrix, load, output, tol)
        size, sweep = model.size, lambda mus: model.sweep(mus).outputs
    figures = {"seconds": time.perf_counter() - started, "megabytes": _peak_megabytes() - before, "size": size}
    many, online = np.linspace(trial[0], trial[-1], 100 if contender == "pymor" else 5000), []
    for _ in range(7):
        started = time.perf_counter()
        outputs = sweep(many)
        online.append((time.perf_counter() - started) / len(many))
    mus = trial[0] + np.ptp(trial) * HELD_OUT
    exact = np.array([output @ _exact(name, assemble(mu), load) for mu in mus])
    scales = np.maximum(np.abs(exact), np.median(np.abs(outputs), axis=0))
    return figures | {"online": min(online), "error": float((np.abs(sweep(mus) - exact) / scales).max())}


if __name__ == "__main__":
    print(json.dumps(main(sys.argv[1], sys.argv[2], int(sys.argv[3]), float(sys.argv[4]))))
