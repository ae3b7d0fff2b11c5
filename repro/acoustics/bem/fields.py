"""Quadrature on a surface: P1 load vectors and mass matrices, the monopole, and the double layer as a matrix.

bempp-cl evaluates a potential for one density at a time. A reduced model needs the operator itself.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from skfem.quadrature import get_quadrature_tri

from ...runtime.threads import for_row_chunks
from ..geometry.surface import Surface

ORDER = 4


def monopole(wavenumber: float, source: np.ndarray, points: np.ndarray) -> np.ndarray:
    """exp(ikr) / (4πr)."""
    r = np.linalg.norm(points - source, axis=-1)
    return np.exp(1j * wavenumber * r) / (4 * np.pi * r)


@dataclass(frozen=True, eq=False)
class SurfaceQuadrature:
    surface: Surface
    order: int = ORDER

    @cached_property
    def rule(self) -> tuple[np.ndarray, np.ndarray]:
        (u, v), weights = get_quadrature_tri(self.order)
        return np.column_stack([1 - u - v, u, v]), 2 * weights

    @cached_property
    def points(self) -> np.ndarray:
        return (self.rule[0] @ self.surface.corners).reshape(-1, 3)

    @cached_property
    def normals(self) -> np.ndarray:
        return self.surface.normals.repeat(len(self.rule[1]), axis=0)

    @cached_property
    def _weights(self) -> sparse.dia_array:
        return sparse.diags_array(np.outer(self.surface.areas, self.rule[1]).ravel())

    @cached_property
    def _p1_values(self) -> sparse.csr_array:
        shapes = self.rule[0]
        triangles = self.surface.triangles
        values = np.tile(shapes.ravel(), len(triangles))
        columns = triangles.repeat(len(shapes), axis=0).ravel()
        return sparse.csr_array((values, columns, np.arange(0, len(values) + 1, 3)))

    @cached_property
    def p1(self) -> sparse.csr_array:
        """Turns values at the points into integrals against the P1 functions."""
        return sparse.csr_array(self._p1_values.T @ self._weights)

    @cached_property
    def p0(self) -> sparse.csr_array:
        """Turns values at the points into integrals over the triangles."""
        sums = sparse.kron(sparse.eye_array(len(self.surface.triangles)), np.ones((1, len(self.rule[1]))))
        return sparse.csr_array(sums @ self._weights)

    def mass(self, test: sparse.csr_array) -> sparse.csr_array:
        """The identity on P1, tested with `p1` or `p0`."""
        return test @ self._p1_values

    def stiffness(self) -> sparse.csr_array:
        """(∇_Γ p, ∇_Γ q) on P1. The gradient of a hat function is the opposite side, turned, over twice the area."""
        corners = self.surface.corners
        triangles = self.surface.triangles
        opposite = np.roll(corners, 1, axis=1) - np.roll(corners, -1, axis=1)
        local = opposite @ opposite.transpose(0, 2, 1) / (4 * self.surface.areas[:, None, None])
        return sparse.csr_array((local.ravel(), (triangles.repeat(3, axis=1).ravel(), np.tile(triangles, 3).ravel())))

    def green(self, wavenumber: float, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """G(x, y) and its normal derivative in y, with a row for each point y and a column for each target x."""
        offsets = [self.points[:, [axis]] - targets[:, axis] for axis in range(3)]
        r = np.sqrt(sum(offset**2 for offset in offsets))
        green = np.exp(1j * wavenumber * r) / (4 * np.pi * r)
        along_normal = sum(offset * self.normals[:, [axis]] for axis, offset in enumerate(offsets))
        return green, green * ((1j * wavenumber - 1 / r) * (along_normal / r))

    def monopole_traces(self, wavenumber: float, source: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The monopole and its normal derivative at the points."""
        value, derivative = self.green(wavenumber, source[None])
        return value[:, 0], derivative[:, 0]

    def double_layer(self, wavenumber: float, targets: np.ndarray) -> np.ndarray:
        """From P1 densities to the potential at `targets`."""
        matrix = np.empty((len(targets), len(self.surface.vertices)), complex)
        p1 = self.p1

        def fill(rows: slice) -> None:
            matrix[rows] = (p1 @ self.green(wavenumber, targets[rows])[1]).T

        for_row_chunks(fill, len(targets), len(self.points))
        return matrix
