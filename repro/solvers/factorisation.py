"""What every solver gives for a matrix, and the choice of a solver other than our own LU."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

REDUCTION = 1e-8  # of the residual in one iterative solve, so that one step of refinement reaches round-off
LEAST_REDUCTION = 1e-2  # for which refinement can still make up


@dataclass(frozen=True, eq=False)
class Factorisation:
    """An approximate inverse, which iterative refinement makes exact."""

    inverse: Callable[[np.ndarray, bool], np.ndarray]  # of the matrix, or if True of its transpose, on columns
    is_complex: bool
    cost: float = 0.0  # of making it, in solves with it; 0 where that is unknown
    entries: int = 0  # of sparse factors; 0 where they are dense or unknown

    def solve(self, rhs: np.ndarray, *, adjoint: bool = False) -> np.ndarray:
        columns = rhs.reshape(len(rhs), -1)
        if self.is_complex:
            columns = columns.astype(complex, copy=False)
            result = self.inverse(columns.conj(), True).conj() if adjoint else self.inverse(columns, False)
        elif np.iscomplexobj(rhs):
            parts = np.ascontiguousarray(columns).view(float)
            result = np.ascontiguousarray(self.inverse(parts, adjoint)).view(complex)
        else:
            result = self.inverse(columns, adjoint)
        return result.reshape(rhs.shape)

    def adjoint(self) -> "Factorisation":
        """That of the conjugate transpose."""

        def inverse(rhs: np.ndarray, transposed: bool) -> np.ndarray:
            return self.inverse(rhs.conj(), not transposed).conj()

        return Factorisation(inverse, self.is_complex, self.cost, self.entries)


@dataclass(frozen=True)
class Backend:
    """A solver in place of our own LU. `factor` raises LinAlgError for a singular matrix."""

    factor: Callable[[Any], Factorisation]
    is_iterative: bool = False  # then the matrix is taken to be too large to factorise
