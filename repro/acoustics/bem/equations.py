"""The boundary integral equations, for the pressure u and its normal derivative g (docs/formulation.md).

On a closed surface:  [W + ik(K - ½I)] u + (½I + K′ - ikV) g = ∂ₙu_inc - ik u_inc    (Burton and Miller, 1971)
On a sheet:           [(I - K) u + V g] / h = u_inc / h

A sheet lies in a rigid plane, where the double layers of a triangle and its image cancel. The mean edge h gives its
equations the size of the others. Each is tested with the hat functions, and a vertex of both kinds has their sum.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ..geometry.surface import Surface
from .boundary import BoundaryOperators
from .close_pairs import ClosePairs
from .fields import SurfaceQuadrature
from .fluxes import Layers
from .galerkin import burton_miller_rows
from .potentials import corner_mass, hat_functions


def sheet_scale(surface: Surface) -> float:
    """1 / h."""
    return 1 / float(surface.edge_lengths.mean())


@dataclass(frozen=True, eq=False)
class Equations:
    """Those at the rows of `operators`, by its quadrature. The vertices `left_out` have rows of zeros.

    Corrections are sparse matrices. Under the factors 1, ik, (ik)² and (ik)³ they make the close pairs accurate.
    """

    operators: BoundaryOperators
    left_out: np.ndarray

    def on_pressure(self, k: float) -> np.ndarray:
        """With a column for each vertex."""
        shape = len(self._rows), len(self._surface.vertices)
        if self._closed is None:
            matrix = np.zeros(shape, complex)
        else:
            operators, rows, columns = self._closed
            matrix = burton_miller_rows(operators, k)
            _add(matrix, -1j * k / 2 * self._mass(self._closed_tests, self._closed_hats)[rows][:, columns])
            if matrix.shape != shape:
                of_closed = matrix
                matrix = np.zeros(shape, complex)
                matrix[np.ix_(rows, columns)] = of_closed
        if self._sheet_tests.nnz:
            matrix -= self._onto_sheets(k, 0, 1).T
            _add(matrix, self._mass(self._sheet_tests, hat_functions(self._surface)))
        matrix[~self._is_kept] = 0
        return matrix

    def pressure_corrections(self, pairs: ClosePairs) -> list[sparse.csr_array]:
        shape = len(self._rows), len(self._surface.vertices)
        corrections = [sparse.csr_array(shape)] * 4
        if self._closed is not None:
            operators, rows, columns = self._closed
            left = sparse.diags_array(1.0 * self._is_kept) @ sparse.eye_array(shape[0], format="csc")[:, rows]
            right = sparse.eye_array(shape[1], format="csr")[columns]
            corrections = [left @ each @ right for each in replace(pairs, operators=operators).burton_miller()]
        for power, each in enumerate(self._onto_sheets.corrections(pairs)[1]):
            corrections[power] = corrections[power] - each.T
        return [sparse.csr_array(each) for each in corrections]

    def on_flux(self, k: float, densities: sparse.csr_array) -> np.ndarray:
        """With a column for each of `densities`. The term ½I is among the corrections."""
        matrix = Layers(self._quadrature, self._closed_tests, densities)(k, -1j * k, 1)
        if self._sheet_tests.nnz:
            matrix += Layers(self._quadrature, self._sheet_tests, densities)(k, 1, 0)
        return matrix

    def flux_corrections(self, pairs: ClosePairs, densities: sparse.csr_array) -> list[sparse.csr_array]:
        single, double = Layers(self._quadrature, self._closed_tests, densities).corrections(pairs)
        on_sheets = Layers(self._quadrature, self._sheet_tests, densities).corrections(pairs)[0]
        corrections = [
            double[0] + on_sheets[0] + self._mass(self._closed_tests, densities) / 2,
            double[1] + on_sheets[1] - single[0],
            double[2] + on_sheets[2] - single[1],
            -single[2],
        ]
        return [sparse.csr_array(each) for each in corrections]

    @property
    def _surface(self) -> Surface:
        return self.operators.surface

    @cached_property
    def _rows(self) -> np.ndarray:
        return np.arange(len(self._surface.vertices)) if self.operators.rows is None else self.operators.rows

    @cached_property
    def _is_kept(self) -> np.ndarray:
        return ~np.isin(self._rows, self.left_out)

    @cached_property
    def _quadrature(self) -> SurfaceQuadrature:
        return SurfaceQuadrature(self._surface, self.operators.regular_order)

    @cached_property
    def _closed_hats(self) -> sparse.csr_array:
        return hat_functions(self._surface, ~self._surface.is_sheet)

    @cached_property
    def _closed_tests(self) -> sparse.csr_array:
        return self._at_rows(self._closed_hats)

    @cached_property
    def _sheet_tests(self) -> sparse.csr_array:
        return sheet_scale(self._surface) * self._at_rows(hat_functions(self._surface, self._surface.is_sheet))

    def _at_rows(self, hats: sparse.csr_array) -> sparse.csr_array:
        return sparse.csr_array(hats[:, self._rows] @ sparse.diags_array(1.0 * self._is_kept))

    def _mass(self, tests: sparse.csr_array, densities: sparse.csr_array) -> sparse.csr_array:
        return sparse.csr_array(tests.T @ corner_mass(self._surface.areas) @ densities)

    @cached_property
    def _onto_sheets(self) -> Layers:
        """K from the closed surface to the sheets is the transpose of K′ the other way."""
        return Layers(self._quadrature, self._closed_hats, self._sheet_tests)

    @cached_property
    def _closed(self) -> tuple[BoundaryOperators, np.ndarray, np.ndarray] | None:
        """The operators without the sheets, and the places of their rows and columns among ours."""
        surface = self._surface
        if not surface.is_sheet.any():
            return self.operators, np.arange(len(self._rows)), np.arange(len(surface.vertices))
        columns, triangles = np.unique(surface.closed.triangles, return_inverse=True)
        rows = np.flatnonzero(np.isin(self._rows, columns))
        if not len(rows):
            return None
        closed = Surface(surface.vertices[columns], triangles.reshape(-1, 3))
        return replace(self.operators, surface=closed, rows=np.searchsorted(columns, self._rows[rows])), rows, columns


def _add(matrix: np.ndarray, addition: sparse.csr_array) -> None:
    entries = addition.tocoo()
    matrix[entries.coords] += entries.data
