"""A random sample of a scene's equations, which is quick to assemble and stands for all of them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ...operators.affine_terms import plus
from ...operators.single import is_matrix_free
from ..bem.boundary import BoundaryOperators
from ..scene import Scene

ROWS = 64


@dataclass(frozen=True, eq=False)
class RowSample:
    """A row that is divided by its chance stands for those left out, in any sum over the rows."""

    scene: Scene
    rows: np.ndarray
    chances: np.ndarray  # a column

    @classmethod
    def of(cls, scene: Scene) -> "RowSample":
        """Half of it goes where the cheap quadrature was worst. In a small mesh, every row is taken."""
        corrected = abs(scene.corrections[0]).sum(axis=1)
        chances = np.minimum(1, ROWS / 2 * (1 / len(corrected) + corrected / (corrected.sum() or 1)))
        chances = chances if len(chances) > 4 * ROWS else np.ones(len(chances))
        rows = np.flatnonzero(np.random.default_rng(0).random(len(chances)) < chances)
        return cls(scene, rows, chances[rows, None])

    @cached_property
    def operators(self) -> BoundaryOperators:
        return BoundaryOperators(self.scene.whole, self.rows)

    def rows_of(self, matrix: Any) -> np.ndarray:
        return (matrix.T @ self._selection.toarray()).T if is_matrix_free(matrix) else matrix[self.rows]

    def mended(self, matrix: Any, exact: np.ndarray) -> Any:
        """An estimate of the matrix that has the `exact` rows, from one that is close to it. It may be overwritten."""
        return plus(matrix, self._selection @ sparse.csr_array((exact - self.rows_of(matrix)) / self.chances))

    @property
    def _selection(self) -> sparse.csc_array:
        return sparse.eye_array(len(self.scene.surface.vertices), format="csc")[:, self.rows]

    def norm(self, rows: np.ndarray) -> float:
        """An estimate of the Frobenius norm of the matrix that has these rows."""
        return float(np.linalg.norm(rows / np.sqrt(self.chances)))
