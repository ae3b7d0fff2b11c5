"""Singular but consistent systems, such as pure Neumann problems and enclosed flows.

Each solve would add its own multiple of the null vectors. So as many unknowns as there are null vectors are pinned.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import qr

from ..linalg.arrays import EPSILON
from ..linalg.equilibration import Scales
from .factorisation import Factorisation

MOST_NULL = 8  # vectors; a free solid has 6
NULL = 20 * EPSILON  # singular value of the equilibrated matrix
NEGLIGIBLE = 1e-7  # about √ε, midway between what is zero but for round-off and what is not


@dataclass(frozen=True, eq=False)
class Constraints:
    null: np.ndarray  # a column for each null vector
    springs: sparse.csr_array  # added to the matrix. A consistent load leaves them slack.
    scales: np.ndarray  # of the unknowns, as a column

    def hold(self, values: np.ndarray) -> np.ndarray:
        """Whether each solution of the pinned system solves the free one. The unknowns run along the first axis."""
        sizes = np.abs(values.T / self.scales.T).T
        return (sizes[self.springs.indices] <= NEGLIGIBLE * sizes.max(axis=0)).all(axis=0)

    def suit(self, matrix: Any) -> bool:
        """Whether another matrix has the same null vectors."""
        reach = (abs(matrix) @ self.scales) * np.abs(self.null / self.scales).max()
        return bool((np.abs(matrix @ self.null) <= NEGLIGIBLE * reach).all())


def find_constraints(matrix: Any, factorisation: Factorisation, scales: Scales) -> Constraints | None:
    """By inverse iteration on both sides. The constraints go where the null vectors are most independent."""
    rows, columns = (each[:, None] for each in scales)
    right = left = np.random.default_rng(0).standard_normal((len(rows), min(MOST_NULL, len(rows))))
    for _ in range(3):
        right = np.linalg.qr(factorisation.solve(right / rows) / columns)[0]
        left = np.linalg.qr(factorisation.solve(left / columns, adjoint=True) / rows)[0]
    right = _null_part(right, rows * (matrix @ (columns * right)))
    left = _null_part(left, columns * (matrix.T @ (rows * left).conj()).conj())
    count = right.shape[1]
    if not 0 < count < MOST_NULL or left.shape[1] != count:
        return None
    i, j = (qr(vectors.T, mode="r", pivoting=True)[1][:count] for vectors in (left, right))
    return Constraints(
        columns * right, sparse.csr_array((1 / (rows[i, 0] * columns[j, 0]), (i, j)), matrix.shape), columns
    )


def _null_part(vectors: np.ndarray, images: np.ndarray) -> np.ndarray:
    _, values, mixtures = np.linalg.svd(images, full_matrices=False)
    return vectors @ mixtures[values < NULL].conj().T
