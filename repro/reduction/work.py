"""What reducing has cost so far, in direct solves. It is counted and not timed, so that each run decides alike.

The unit is an operation in a product of large dense matrices. The constants are ratios of measured times, good to a
factor of about two.
"""

import numpy as np
from scipy import sparse

from .full_solves import FullSolver
from .operands import Weights
from .systems import SCHUR_COST, ReducedSystem

FACTORING = 2000  # for each entry of sparse factors, and four times that for each unknown
SUBSTITUTING = 100  # for each entry of sparse factors, and each load
SMALL = 3  # times as slow as large products are LU and the products of small matrices
CALL = 5e6  # the least that a direct solve costs from Python


class Work:
    def __init__(self, full: FullSolver) -> None:
        self._full = full
        unknowns, cases = full.solution.values.shape
        if sparse.issparse(full.matrix):
            entries = full.solution.factorisation.entries or 10 * full.matrix.nnz
            self._direct = FACTORING * (entries + 4 * unknowns) + SUBSTITUTING * entries * cases
        else:
            self._direct = SMALL * unknowns**3
        self._direct = CALL + self._direct * (2 if np.iscomplexobj(full.matrix) else 1)
        self._operations = 0.0

    def in_solves(self, growth: float = 1.0) -> float:
        """With a `growth` above 1, what it will have cost once the basis is so many times as large."""
        return self._full.solves * growth + self._operations / self._direct * growth**3

    def evaluated(self, system: ReducedSystem, weights: Weights) -> None:
        """Both the coarse system and the fine one, at each value."""
        size = system.size
        terms = len(system.matrix)
        columns = len(system.cases) + 2
        by_lu = SMALL * len(weights) * (4 / 3 * size**3 + 4 * size**2 * (terms + columns))
        by_schur = SCHUR_COST * size**3 + len(weights) * 4 * size**2 * (terms + 3) * columns
        self._operations += _weight(system.matrix, weights.matrix) * min(by_lu, by_schur if weights.line else np.inf)

    def extended(self, system: ReducedSystem, added: int) -> None:
        """Orthogonalising the new vectors, and testing their products with each term."""
        unknowns = len(system.scales)
        terms = len(system.matrix)
        self._operations += _weight(system.matrix) * unknowns * system.size * added * (4 * terms + 30)


def _weight(*arrays: np.ndarray) -> int:
    return 4 if any(map(np.iscomplexobj, arrays)) else 1
