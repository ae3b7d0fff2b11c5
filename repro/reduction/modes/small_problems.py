"""The projected eigenproblem at one value, and the estimate of its eigenvalues' errors."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh

from ...errors import InputError
from ...linalg.arrays import EPSILON


def lowest(stiffness: np.ndarray, mass: np.ndarray, shift: float, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues, rising, and their vectors with unit mass. `shift` lies below them all.

    They are the largest of M x = θ (K - shift M) x, a form that holds the lowest modes most accurately, and that allows
    unknowns without mass.
    """
    size = len(mass)
    try:
        thetas, vectors = eigh(
            mass, stiffness - shift * mass, subset_by_index=[size - count, size - 1], check_finite=False
        )
    except np.linalg.LinAlgError:
        raise InputError(
            "The stiffness has a negative eigenvalue, or some motion has neither stiffness nor mass. Check the "
            "supports, and that no value in the range buckles the structure."
        ) from None
    thetas = np.maximum(thetas[::-1], EPSILON * thetas[-1])
    return shift + 1 / thetas, vectors[:, ::-1] / np.sqrt(thetas)


@dataclass(frozen=True, eq=False)
class SmallProblem:
    """Vᵀ K V a = λ Vᵀ M V a. The leading `coarse` rows and columns are the problem before the last round."""

    stiffness: np.ndarray  # (terms, r, r)
    mass: np.ndarray
    coarse: int
    shift: float

    def solve(
        self, of_stiffness: np.ndarray, of_mass: np.ndarray, count: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The eigenvalues under these weights, their vectors, and how far the last round has lowered each.

        The vectors without their last round's part span a space within the coarse one. By the minimax principle, its
        Ritz values lie above the coarse problem's, in the same order. So crossings and repeated values need no care.
        """
        stiffness = np.tensordot(of_stiffness, self.stiffness, 1)
        mass = np.tensordot(of_mass, self.mass, 1)
        values, vectors = lowest(stiffness, mass, self.shift, count)
        if self.coarse < count:
            return values, vectors, np.full(count, np.inf)
        held = slice(self.coarse)
        leading = np.linalg.qr(vectors[held])[0]
        rough = lowest(
            leading.T @ stiffness[held, held] @ leading, leading.T @ mass[held, held] @ leading, self.shift, count
        )
        return values, vectors, np.abs(rough[0] - values)
