"""The solver for a matrix without entries, unless the user gives one."""

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from ..errors import InputError
from ..linalg.equilibration import Scales
from .factorisation import LEAST_REDUCTION, REDUCTION, Factorisation

RESTART = 200
MOST_RESTARTS = 10


def by_gmres(matrix: LinearOperator, scales: Scales) -> Factorisation:
    """On the equilibrated matrix, with no other preconditioner."""

    def inverse(rhs: np.ndarray, transposed: bool) -> np.ndarray:
        rows, columns = scales[::-1] if transposed else scales
        subject = matrix.T if transposed else matrix
        scaled = LinearOperator(matrix.shape, lambda x: rows * (subject @ (columns * x)), dtype=matrix.dtype)
        return np.column_stack([columns * _solved(scaled, rows * load) for load in rhs.T])

    return Factorisation(inverse, np.iscomplexobj(matrix))


def _solved(matrix: LinearOperator, load: np.ndarray) -> np.ndarray:
    solution, unfinished = gmres(matrix, load, rtol=REDUCTION, restart=RESTART, maxiter=MOST_RESTARTS)
    if unfinished and not np.linalg.norm(load - matrix @ solution) < LEAST_REDUCTION * np.linalg.norm(load):
        raise InputError(
            f"GMRES does not converge on the LinearOperator in {RESTART * MOST_RESTARTS} iterations. It may be "
            "singular, or need a preconditioner: give a solver of your own as `factor`."
        )
    return solution
