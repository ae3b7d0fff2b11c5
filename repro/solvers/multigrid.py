"""`solver="amg"`: Krylov iterations with PyAMG's smoothed aggregation (Vaněk, Mandel and Brezina, 1996)."""

from functools import cache
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import bicgstab, cg

from ..errors import InputError
from .factorisation import LEAST_REDUCTION, REDUCTION, Backend, Factorisation

MOST_ITERATIONS = 300


def multigrid() -> Backend:
    try:
        import pyamg  # noqa: F401
    except ImportError as error:
        raise InputError('solver = "amg" needs PyAMG. Install the `amg` extra, or `pip install pyamg`.') from error
    return Backend(_hierarchy, is_iterative=True)


def _hierarchy(matrix: Any) -> Factorisation:
    from pyamg import smoothed_aggregation_solver

    if not sparse.issparse(matrix):
        raise InputError('solver = "amg" needs the entries of a sparse matrix. Leave `solver` out.')
    diagonal = matrix.diagonal()
    if not diagonal.all():
        raise InputError(
            'solver = "amg" cannot take zeros on the diagonal, as a saddle point has. Leave `solver` out, or give a '
            "solver of your own as `factor`."
        )
    # With a unit diagonal, the residual weighs all equations alike, whatever their units or penalties.
    roots = np.sqrt(np.abs(diagonal))
    scaled = sparse.csr_array(sparse.diags_array(1 / roots) @ matrix @ sparse.diags_array(1 / roots))
    scaled.indices = scaled.indices.astype(np.int32)
    scaled.indptr = scaled.indptr.astype(np.int32)
    is_hermitian = abs(scaled - scaled.conj().T).max() < 1e-13

    @cache
    def levels(transposed: bool) -> Any:
        return smoothed_aggregation_solver(
            sparse.csr_array(scaled.T) if transposed else scaled,
            B=roots[:, None].astype(scaled.dtype),  # a constant field
            symmetry="hermitian" if is_hermitian else "nonsymmetric",
            smooth=("jacobi", {"weighting": "local"}),  # the default weight is estimated from random numbers
            max_coarse=500,
        )

    def inverse(rhs: np.ndarray, transposed: bool) -> np.ndarray:
        solver = levels(transposed and not (is_hermitian and np.isrealobj(scaled)))
        columns = [_iterated(solver, load / roots, cg if is_hermitian else bicgstab) for load in rhs.T]
        return np.column_stack(columns) / roots[:, None]

    return Factorisation(inverse, np.iscomplexobj(matrix))


def _iterated(solver: Any, load: np.ndarray, krylov: Any) -> np.ndarray:
    if not (size := np.linalg.norm(load)):
        return load
    matrix = solver.levels[0].A
    cycle = solver.aspreconditioner()
    solution = krylov(matrix, load / size, rtol=REDUCTION, maxiter=MOST_ITERATIONS, M=cycle)[0]
    if not np.linalg.norm(load / size - matrix @ solution) < LEAST_REDUCTION:
        raise InputError(
            f'solver = "amg" does not converge on this matrix in {MOST_ITERATIONS} iterations. It suits diffusion, '
            "and not waves or singular matrices. Leave `solver` out, or give a solver of your own as `factor`."
        )
    return size * solution
