"""The two ways to choose the test vectors W for a basis V (docs/reduction.md).

An output's error is the product of two others if W also holds the adjoint solution. So each projection says which
vector must join V for that.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..linalg.arrays import times
from ..solvers.factorisation import Factorisation
from .scaling import Scaling


@dataclass(frozen=True, eq=False)
class Galerkin:
    """W spans V, and V is real. Symmetry and definiteness carry over to the small matrices."""

    free: np.ndarray  # the unknowns that are not held at zero
    is_galerkin: ClassVar[bool] = True

    def tests(self, vectors: np.ndarray, scaling: Scaling) -> np.ndarray:
        """For new `vectors` of the basis, which are in the scaling's units."""
        return scaling.unknowns[:, None] * vectors

    def trials_for(self, adjoints: np.ndarray, scaling: Scaling) -> np.ndarray:
        """A Dirichlet row has no residual, so its adjoint entry is of no use, and it would spoil the symmetry."""
        return self.free[:, None] * adjoints


@dataclass(frozen=True, eq=False)
class Preconditioned:
    """W spans A(μ₀)⁻ᴴ D⁻² V, which is Galerkin's projection of A(μ₀)⁻¹ A(μ).

    That is the same in any units, and is stable for saddle points and penalties.
    """

    matrix: Any  # A(μ₀)
    inverse: Factorisation
    is_galerkin: ClassVar[bool] = False

    def tests(self, vectors: np.ndarray, scaling: Scaling) -> np.ndarray:
        return self.inverse.solve(vectors / scaling.unknowns[:, None], adjoint=True)

    def trials_for(self, adjoints: np.ndarray, scaling: Scaling) -> np.ndarray:
        return scaling.unknowns[:, None] ** 2 * times(self.matrix.T, adjoints.conj()).conj()


Projection = Galerkin | Preconditioned
