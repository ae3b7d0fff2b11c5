"""What a normal derivative of the pressure adds to the Burton-Miller equations: (½I + K′ - ikV) g.

Each Gauss point of g acts as a monopole, so both layers come from one pass over the pairs of points.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ...runtime.threads import row_chunks
from .boundary import BoundaryOperators
from .close_pairs import ClosePairs
from .fields import SurfaceQuadrature
from .potentials import Potentials, Targets, hat_functions


@dataclass(frozen=True, eq=False)
class FluxOperator:
    """It has the rows and the quadrature of `operators`, and a column for each of `densities` (see `Potentials`)."""

    operators: BoundaryOperators
    densities: sparse.csr_array

    def __call__(self, wavenumber: float) -> np.ndarray:
        """K′ - ikV by the plain rule, without `corrections`."""
        potentials, strengths = self._monopoles
        strengths = sparse.csr_array(strengths.multiply(potentials.targets.phases(wavenumber)[:, None]))
        transposed = np.zeros((strengths.shape[1], potentials.densities.shape[1]), complex)
        for points in row_chunks(strengths.shape[0], transposed.shape[1], 2_000_000):
            used = np.unique(strengths[points].indices)
            transposed[used] += strengths[points][:, used].T @ potentials(wavenumber, -1j * wavenumber, 1, points)
        return transposed.T

    def corrections(self, close_pairs: ClosePairs) -> list[sparse.csr_array]:
        """The coefficients of 1, ik, (ik)² and (ik)³ that add ½I, and make the close pairs accurate."""
        weights, tests = self._weights, self._at_points(self._tests).T
        single, smooth, double, double_smooth = close_pairs.layers(self._quadrature, self.densities)
        half = tests @ weights @ self._at_points(self.densities) / 2
        # Without its singular part, G is ik/4π where a point meets itself.
        own = tests @ weights @ weights @ self._at_points(self.densities) / (4 * np.pi)
        return [sparse.csr_array(each) for each in (half + double, -single, double_smooth - own, -smooth)]

    @cached_property
    def _quadrature(self) -> SurfaceQuadrature:
        return SurfaceQuadrature(self.operators.surface, self.operators.regular_order)

    @cached_property
    def _weights(self) -> sparse.dia_array:
        return sparse.diags_array(np.outer(self.operators.surface.areas, self._quadrature.rule[1]).ravel())

    @cached_property
    def _tests(self) -> sparse.csr_array:
        hats, rows = hat_functions(self.operators.surface), self.operators.rows
        return hats if rows is None else hats[:, rows]

    def _at_points(self, densities: sparse.csr_array) -> sparse.csr_array:
        shapes = sparse.kron(sparse.eye_array(len(self.operators.surface.areas)), self._quadrature.rule[0], "csr")
        return sparse.csr_array(shapes @ densities)

    @cached_property
    def _monopoles(self) -> tuple[Potentials, sparse.csr_array]:
        """Their potentials on the test functions, and the strength of each in each density."""
        count = len(self._quadrature.rule[1])
        triangles = np.flatnonzero(np.diff(self.densities.indptr).reshape(-1, 3).any(axis=1))
        points = (count * triangles[:, None] + np.arange(count)).ravel()
        potentials = Potentials(self._quadrature, self._tests, Targets.on(self._quadrature, triangles), refine=False)
        return potentials, sparse.csr_array(self._weights @ self._at_points(self.densities))[points]
