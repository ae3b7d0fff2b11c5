"""Solves that are accurate in every unknown, whatever its units."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from ..linalg.arrays import EPSILON, reciprocal, times
from ..linalg.equilibration import Scales
from ..operators.compressed import CompressedMatrix
from ..operators.single import is_matrix_free, scales_and_sizes
from .block_jacobi import by_iteration
from .factorisation import Backend, Factorisation
from .gmres import by_gmres
from .lu import LU

SHIFT = 1e-10  # of the equilibrated diagonal: enough to factor a singular matrix, and little enough to refine away
SLACK = 1.0  # pivoting needs the rows balanced only to a small factor
ROUNDED = 4 * EPSILON  # the backward error of an equation that holds to its own round-off
MOST_STEPS = 12  # of refinement
SINGULAR = 1e-2  # relative round-off, from which a solution has no digits to speak of


@dataclass(frozen=True, eq=False)
class Solution:
    """It has a column for each load."""

    values: np.ndarray
    residuals: np.ndarray
    term_sizes: np.ndarray  # |A| |u| + |b|, with which each equation's round-off goes
    factorisation: Factorisation

    @classmethod
    def unrefined(cls, matrix: Any, sizes: Any, loads: np.ndarray, factorisation: Factorisation) -> "Solution":
        """`sizes` has the magnitudes of the matrix's entries."""
        values = factorisation.solve(loads)
        return cls(values, loads - times(matrix, values), sizes @ np.abs(values) + np.abs(loads), factorisation)

    def refined(self, matrix: Any, sizes: Any, loads: np.ndarray) -> "Solution":
        """Until each equation holds to its own round-off, or that comes no closer (Skeel, 1980)."""
        solution = self
        previous = np.inf
        for _ in range(MOST_STEPS):
            errors = np.abs(solution.residuals) * reciprocal(solution.term_sizes)
            # A few rows may hold only noise and never improve, so the others' progress counts too.
            misfit = errors.max() * np.exp(np.log(errors + EPSILON).mean())
            if errors.max() <= ROUNDED or not misfit < previous / 2:
                break
            values = solution.values + solution.correction
            term_sizes = sizes @ np.abs(values) + np.abs(loads)
            solution = Solution(values, loads - times(matrix, values), term_sizes, self.factorisation)
            previous = misfit
        return solution

    @cached_property
    def correction(self) -> np.ndarray:
        """What one more step of refinement would add."""
        return self.factorisation.solve(self.residuals)

    @cached_property
    def round_off(self) -> np.ndarray:
        """A sample of the error that round-off causes, with any that refinement has left."""
        signs = np.random.default_rng(0).standard_normal((len(self.values), 1))
        unrefined = np.where(np.abs(self.residuals) > ROUNDED * self.term_sizes, self.residuals, 0)
        return self.factorisation.solve(EPSILON * signs * self.term_sizes + unrefined)


class DirectSolver:
    """Solves matrices of one family. Each equilibration starts from `scales`, or from the first matrix's."""

    def __init__(self, backend: Backend | None = None, scales: Scales | None = None, *, reorder: bool = True) -> None:
        self.backend = backend
        self.scales = scales
        self._lu = LU(reorder=reorder)

    def solve(
        self, matrix: Any, loads: np.ndarray, sizes: Any = None, suffices: Callable[[Solution], bool] | None = None
    ) -> Solution | None:
        """None if the matrix is singular and the loads do not fit it.

        Where the matrix is a sum whose terms may cancel, `sizes` is the sum of their magnitudes. A first solution that
        `suffices` is not refined.
        """
        given = matrix
        if sparse.issparse(matrix):
            matrix = sparse.csr_array(matrix)
        scales, sizes = scales_and_sizes(matrix, self.scales, SLACK, sizes)
        rows, columns = scales
        self.scales = self.scales or scales
        for factor, allowed_residual in self._attempts(given, matrix, scales):
            with contextlib.suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
                solution = Solution.unrefined(matrix, sizes, loads, factor())
                if suffices and suffices(solution):
                    return solution
                solution = solution.refined(matrix, sizes, loads)
                size = _largest(solution.values, 1 / columns)
                loaded = _largest(loads, rows)
                allowed = allowed_residual * loaded if allowed_residual else 50 * EPSILON * (size + loaded)
                if not (_largest(solution.residuals, rows) <= allowed).all():
                    continue
                # Another solver's solves may be dear, and the residual that it is allowed already shows a singularity.
                if allowed_residual == SINGULAR or (_largest(solution.round_off, 1 / columns) <= SINGULAR * size).all():
                    return solution
        return None

    def _attempts(self, given: Any, matrix: Any, scales: Scales) -> Iterator[tuple[Any, float | None]]:
        """Ways to factorise, the quickest first, each with the relative residual that shows that the loads fit.

        None stands for a backward stable solve, which our LU of a regular matrix must give.
        """
        if self.backend:
            yield partial(self.backend.factor, given), SINGULAR
            return
        if is_matrix_free(matrix):
            yield partial(by_iteration if isinstance(matrix, CompressedMatrix) else by_gmres, matrix, scales), SINGULAR
            return
        yield partial(self._lu.factor, matrix, scales, quick=True), None
        yield partial(self._lu.factor, matrix, scales, quick=False), None
        shifted = matrix + sparse.diags_array(SHIFT / (scales[0] * scales[1]))
        yield partial(self._lu.factor, shifted, scales, quick=False), 10 * SHIFT


def solve_directly(matrix: Any, rhs: np.ndarray) -> np.ndarray:
    """Raises LinAlgError for a singular matrix."""
    solution = DirectSolver().solve(matrix, np.asarray(rhs, np.result_type(rhs, float)).reshape(len(rhs), -1))
    if solution is None:
        raise np.linalg.LinAlgError("the matrix is singular")
    return solution.values.reshape(rhs.shape)


def _largest(columns: np.ndarray, scales: np.ndarray) -> np.ndarray:
    return (np.abs(columns.T, order="C") * scales).max(axis=1)
