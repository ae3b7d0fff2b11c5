"""What the solvers and the reduction need of one matrix, besides its products."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from ..linalg.arrays import reciprocal, times, vector_norms
from ..linalg.equilibration import Scales, equilibrate
from .compressed import CompressedMatrix

SCALING_STEPS = 4
PROBES = 6


def is_matrix_free(matrix: Any) -> bool:
    return isinstance(matrix, LinearOperator)


def precision_of(matrix: Any) -> np.dtype:
    """The complex type in which its entries are held."""
    return matrix.precision if isinstance(matrix, CompressedMatrix) else np.dtype(complex)


def scales_and_sizes(matrix: Any, start: Scales | None, slack: float, sizes: Any = None) -> tuple[Scales, Any]:
    """Row and column scales that equilibrate the matrix, and its entries' magnitudes, unless `sizes` gives those.

    Without entries, a diagonal matrix with the same scales stands for the magnitudes, and the scales of `start` are
    kept as they are, since new ones would cost as much as a solve.
    """
    if not is_matrix_free(matrix):
        sizes = abs(matrix) if sizes is None else sizes
        return equilibrate(sizes, start, slack), sizes
    rows, columns = start or _scales_from_products(matrix)
    return (rows, columns), sparse.diags_array(1 / (rows * columns)).tocsr()


def _scales_from_products(matrix: LinearOperator) -> Scales:
    """Ruiz's steps, on the norms of the rows and columns as random vectors show them (Bradley and Murray, 2011)."""
    rng = np.random.default_rng(0)
    rows = np.ones(matrix.shape[0])
    columns = np.ones(matrix.shape[1])
    for _ in range(SCALING_STEPS):
        signs = rng.choice([-1, 1], (len(rows), PROBES)) / np.sqrt(PROBES)
        row_norms = rows * vector_norms((matrix @ (columns[:, None] * signs)).T)
        column_norms = columns * vector_norms((matrix.T @ (rows[:, None] * signs)).T)
        rows = rows / np.sqrt(np.where(row_norms > 0, row_norms, 1))
        columns = columns / np.sqrt(np.where(column_norms > 0, column_norms, 1))
    return rows, columns


def asymmetry(matrix: Any, units: np.ndarray) -> float:
    """The largest relative difference of a row from its column, among the unknowns whose `units` are not zero."""
    probes = units[:, None] * np.random.default_rng(0).standard_normal((len(units), PROBES))
    products = times(matrix, probes)
    differences = vector_norms((products - times(matrix.T, probes)).T) * reciprocal(vector_norms(products.T))
    return float(differences[units > 0].max(initial=0))


def diagonal_pattern(matrix: Any) -> tuple[np.ndarray, np.ndarray]:
    """For each row, whether it has a diagonal entry, and whether that is its only one. An operator shows no zeros."""
    if is_matrix_free(matrix):
        return np.ones(matrix.shape[0], bool), np.zeros(matrix.shape[0], bool)
    has_diagonal = matrix.diagonal() != 0
    return has_diagonal, has_diagonal & (np.ravel((matrix != 0).sum(axis=1)) == 1)
