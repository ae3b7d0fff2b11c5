"""The single layer V and the adjoint double layer K′ between any densities, as Galerkin matrices.

Each Gauss point of a density acts as a monopole, so both layers come from one pass over the pairs of points.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ...runtime.threads import row_chunks
from .close_pairs import ClosePairs
from .fields import SurfaceQuadrature
from .potentials import Potentials, Targets, supporting_triangles

Polynomial = list[sparse.csr_array]  # the coefficients of 1, ik and (ik)²


@dataclass(frozen=True, eq=False)
class Layers:
    """They have a row for each of `tests`, and a column for each of `densities`. `Potentials` describes both."""

    quadrature: SurfaceQuadrature
    tests: sparse.csr_array
    densities: sparse.csr_array

    def __call__(self, wavenumber: float, single: complex, double: complex) -> np.ndarray:
        """single V + double K′ by the plain rule, without `corrections`."""
        transposed = np.zeros((self.densities.shape[1], self.tests.shape[1]), complex)
        if not self.tests.nnz or not self.densities.nnz:
            return transposed.T
        potentials, strengths = self._monopoles
        strengths = sparse.csr_array(strengths.multiply(potentials.targets.phases(wavenumber)[:, None]))
        for points in row_chunks(strengths.shape[0], transposed.shape[1], 2_000_000):
            used = np.unique(strengths[points].indices)
            transposed[used] += strengths[points][:, used].T @ potentials(wavenumber, single, double, points)
        return transposed.T

    def corrections(self, close_pairs: ClosePairs) -> tuple[Polynomial, Polynomial]:
        """What makes V and K′ accurate on the close pairs."""
        single, smooth, double, double_smooth = close_pairs.layers(self.quadrature, self.densities, self.tests)
        # Without its singular part, G is ik/4π where a point meets itself.
        own = self._weighted(self.tests).T @ self._weighted(self.densities) / (4 * np.pi)
        return [single, sparse.csr_array(own), smooth], [double, sparse.csr_array(double.shape), double_smooth]

    def _weighted(self, densities: sparse.csr_array) -> sparse.csr_array:
        """Their values at the Gauss points, times the weights."""
        shapes, weights = self.quadrature.rule
        rule = sparse.kron(sparse.diags_array(self.quadrature.surface.areas), weights[:, None] * shapes, "csr")
        return sparse.csr_array(rule @ densities)

    @cached_property
    def _monopoles(self) -> tuple[Potentials, sparse.csr_array]:
        """Their potentials on the test functions, and the strength of each in each density."""
        count = len(self.quadrature.rule[1])
        triangles = supporting_triangles(self.densities)
        points = (count * triangles[:, None] + np.arange(count)).ravel()
        potentials = Potentials(self.quadrature, self.tests, Targets.on(self.quadrature, triangles), refine=False)
        return potentials, self._weighted(self.densities)[points]
