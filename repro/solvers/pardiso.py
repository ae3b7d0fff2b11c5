"""`solver="pardiso"`: Intel MKL's direct solver, through pypardiso."""

import weakref
from typing import Any

import numpy as np
from scipy import sparse

from ..errors import InputError
from .factorisation import Backend, Factorisation

ENTRIES_OF_FACTORS = 18  # the place in Pardiso's `iparm`


def pardiso() -> Backend:
    try:
        import pypardiso  # noqa: F401
    except ImportError as error:
        raise InputError(
            'solver = "pardiso" needs pypardiso, on an x86 processor. Install the `pardiso` extra, or '
            "`pip install pypardiso`."
        ) from error
    return Backend(_factor)


def _factor(matrix: Any) -> Factorisation:
    if not sparse.issparse(matrix):
        raise InputError('solver = "pardiso" needs the entries of a sparse matrix. Leave `solver` out.')
    if not np.iscomplexobj(matrix):
        return _factor_real(sparse.csr_array(matrix, dtype=float, copy=True))
    # pypardiso is for real numbers, so each entry a + ib becomes the block [[a, -b], [b, a]].
    blocks = sparse.kron(matrix.real, np.eye(2)) + sparse.kron(matrix.imag, [[0.0, -1], [1, 0]])
    real = _factor_real(sparse.csr_array(blocks))

    def inverse(rhs: np.ndarray, transposed: bool) -> np.ndarray:
        sign = -1 if transposed else 1  # the transposed blocks are those of the conjugate transpose
        parts = np.stack([rhs.real, sign * rhs.imag], axis=1).reshape(2 * len(rhs), -1)
        solved = real.inverse(parts, transposed)
        return solved[::2] + sign * 1j * solved[1::2]

    return Factorisation(inverse, True, entries=real.entries // 4)


def _factor_real(matrix: sparse.csr_array) -> Factorisation:
    from pypardiso import PyPardisoSolver

    if not np.diff(matrix.indptr).all():
        raise np.linalg.LinAlgError("the matrix has an empty row")
    solver = PyPardisoSolver(size_limit_storage=np.inf)
    solver.factorize(matrix)

    def inverse(rhs: np.ndarray, transposed: bool) -> np.ndarray:
        # The transpose has the same arrays as a CSC matrix, by which pypardiso knows to use the same factors.
        return solver.solve(matrix.T if transposed else matrix, rhs)

    weakref.finalize(inverse, solver.free_memory, everything=True)  # MKL's memory is not Python's to collect
    return Factorisation(inverse, False, entries=int(solver.get_iparm(ENTRIES_OF_FACTORS)))
