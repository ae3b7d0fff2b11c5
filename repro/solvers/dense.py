"""Dense LU, and solves with nearly equal matrices."""

import contextlib
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import LinAlgWarning, get_blas_funcs, get_lapack_funcs, lu_factor, lu_solve
from scipy.sparse.linalg import splu

from ..linalg.arrays import times
from ..linalg.equilibration import Scales
from ..runtime.threads import row_chunks

MIXED_PRECISION_FROM = 1000  # unknowns
SETTLED = 1e-11  # the last correction, relative to the solution
SPARSE_BELOW = 100  # entries in a row

Solve = Callable[..., np.ndarray]


def dense_lu(matrix: Any, dtype: Any, scales: Scales | None = None) -> Solve:
    """Factor a copy of `matrix` in the given precision, with its rows and columns scaled.

    Raises LinAlgError if it is singular.
    """
    with warnings.catch_warnings(action="ignore", category=LinAlgWarning), np.errstate(over="ignore"):
        # LAPACK wants columns, so factor the transpose in place and spare a second copy.
        if sparse.issparse(matrix):
            copy = matrix.astype(dtype).toarray(order="C")
        else:
            copy = np.empty(matrix.shape, dtype)
            for rows in row_chunks(len(copy), len(copy), 50_000):
                copy[rows] = matrix[rows] * np.outer(scales[0][rows], scales[1]) if scales else matrix[rows]
        lu, pivots = lu_factor(copy.T, overwrite_a=True, check_finite=False)
    if not np.diag(lu).all():
        raise np.linalg.LinAlgError("the matrix is singular")
    trsv = get_blas_funcs("trsv", (lu,))
    laswp = get_lapack_funcs("laswp", (lu,))

    def solve(rhs: np.ndarray, transposed: bool = False) -> np.ndarray:
        scale = np.maximum(np.abs(rhs).max(axis=0), 1e-290)  # single precision has a short range
        loads = (rhs / scale).astype(dtype)
        if transposed or rhs.size != len(rhs):  # for one load, getrs takes three times as long as trsv
            return scale * lu_solve((lu, pivots), loads, int(not transposed), check_finite=False).astype(rhs.dtype)
        swapped = trsv(lu, trsv(lu, loads.ravel(), trans=1), trans=1, lower=1, diag=1)
        return scale * laswp(swapped[:, None], pivots, inc=-1).reshape(rhs.shape).astype(rhs.dtype)

    return solve


def _condensed_lu(matrix: sparse.csr_array, dtype: Any) -> Solve:
    """Eliminate the unknowns whose rows and columns are sparse, and factor what is left as a dense matrix."""
    counts = np.maximum(np.diff(matrix.indptr), np.bincount(matrix.indices, minlength=matrix.shape[0]))
    thin = np.flatnonzero(counts < SPARSE_BELOW)
    thick = np.flatnonzero(counts >= SPARSE_BELOW)
    if not len(thin) or not len(thick):
        return dense_lu(matrix, dtype)
    upper, lower = matrix[thin], matrix[thick]
    inner = splu(upper[:, thin].tocsc())
    inward = upper[:, thick].tocsc()
    outward = lower[:, thin]
    coupled = np.flatnonzero(np.diff(inward.indptr))
    schur = lower[:, thick].toarray()
    schur[:, coupled] -= outward @ inner.solve(inward[:, coupled].toarray())
    outer = dense_lu(schur, dtype)

    def solve(rhs: np.ndarray) -> np.ndarray:
        solution = np.empty_like(rhs)
        solution[thick] = outer(rhs[thick] - outward @ inner.solve(rhs[thin]))
        solution[thin] = inner.solve(rhs[thin] - inward @ solution[thick])
        return solution

    return solve


def solve_nearby(matrices: Sequence[Any], rhs: np.ndarray) -> list[np.ndarray]:
    """Solve with each of some nearly equal matrices, dense or CSR with a dense block.

    A large first one is factored in single precision, which is twice as fast, and all are refined to double on that.
    """
    dtype = np.result_type(*(matrix.dtype for matrix in matrices), rhs, float)
    rhs = rhs.astype(dtype)
    rough_solve = None
    if len(rhs) >= MIXED_PRECISION_FROM:
        factor = _condensed_lu if sparse.issparse(matrices[0]) else dense_lu
        with contextlib.suppress(np.linalg.LinAlgError, RuntimeError):  # either means singular
            rough_solve = factor(matrices[0], np.complex64 if dtype.kind == "c" else np.float32)
    refined = [_refined(matrix, rhs, rough_solve) if rough_solve else None for matrix in matrices]
    del rough_solve
    return [dense_lu(m, dtype)(rhs) if u is None else u for m, u in zip(matrices, refined, strict=True)]


def _refined(matrix: Any, rhs: np.ndarray, rough_solve: Solve) -> np.ndarray | None:
    """None if the factors are too rough for this matrix."""
    values = rough_solve(rhs)
    previous = np.inf
    while True:
        correction = rough_solve(rhs - times(matrix, values))
        values = values + correction
        size = float(np.linalg.norm(correction))
        if not 0 < size < previous / 2:
            return values if size <= SETTLED * np.linalg.norm(values) else None
        previous = size
