"""A growing basis V for some load cases, and the projection of the system on it (docs/reduction.md)."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import qr

from ..linalg.arrays import (
    EPSILON,
    continuation,
    in_precision,
    orthogonal_to,
    reciprocal,
    times,
    transform,
    vector_norms,
)
from ..linalg.pencils import combined, solve_each
from ..linalg.sketches import sparse_sketch
from .full_solves import Start
from .operands import Operands
from .projections import Projection
from .scaling import Scaling
from .systems import SATURATION, ReducedSystem

RESIDUAL_SKETCH = 96
SCALED_SKETCH = 16
HELD = 10 * EPSILON  # what a basis leaves of a vector that it holds


class Basis:
    """`system` is the projection so far."""

    def __init__(self, operands: Operands, scaling: Scaling, projection: Projection, cases: np.ndarray) -> None:
        self.operands = operands
        self.scaling = scaling
        self.projection = projection
        self.cases = cases
        size, terms = scaling.terms.shape
        self.vectors = np.empty((size, 0))  # orthonormal, in the scaling's units
        self._tests = np.empty((size, 0))  # orthonormal, once each equation is divided by its size
        self.products: list[np.ndarray] = []  # of the terms with each round's vectors, with shape (Q, n, columns)
        self.loads = operands.loads[:, :, cases].swapaxes(0, 1)
        rng = np.random.default_rng(0)
        self._sketch = sparse_sketch(RESIDUAL_SKETCH, size, rng)
        self._scaled_sketch = sparse_sketch(SCALED_SKETCH, size, rng).multiply(1 / scaling.equations).tocsr()
        self._rounding = np.empty((0, terms, scaling.signs.shape[1]))
        self.system = ReducedSystem(
            cases,
            scaling.unknowns / np.sqrt(size),
            rhs=self.loads[:0],
            output=scaling.sensitivities[:, :, :0],
            offset=operands.offsets[:, :, cases].swapaxes(0, 1),
            matrix=np.empty((terms, 0, 0)),
            coarse=0,
            images=np.empty((self._sketch.shape[0], terms, 0)),
            loads=transform(self._sketch, self.loads),
            scaled_images=np.empty((self._scaled_sketch.shape[0], terms, 0)),
            scaled_loads=transform(self._scaled_sketch, self.loads),
            rounding=self._rounding,
            symmetriser=np.empty((0, 0)) if projection.is_galerkin else None,
            quadratic_rows=list(operands.dependence.layout.quadratic),
        )

    @property
    def size(self) -> int:
        return self.vectors.shape[1]

    def expand(self, coefficients: np.ndarray) -> np.ndarray:
        return self.scaling.unknowns[:, None] * times(self.vectors, coefficients)

    def test(self, residuals: np.ndarray) -> np.ndarray:
        return times(self._tests.T, residuals.conj() / self.scaling.equations[:, None]).conj()

    def expand_tests(self, coefficients: np.ndarray) -> np.ndarray:
        return times(self._tests, coefficients) / self.scaling.equations[:, None]

    def image(self, weights: np.ndarray) -> np.ndarray:
        """The terms under these weights, times the basis."""
        weights = in_precision(weights, self.scaling.precision)  # or the products would be copied to a higher one
        flat = [times(block.reshape(len(block), -1).T, weights) for block in self.products]
        return np.hstack([each.reshape(len(self.vectors), -1) for each in flat])

    def misses(self, solutions: np.ndarray) -> np.ndarray:
        """The share of each solution that lies outside the basis."""
        return vector_norms(self._rest(solutions.reshape(len(solutions), -1))).reshape(solutions.shape[1:])

    def _rest(self, solutions: np.ndarray) -> np.ndarray:
        scaled = solutions / self.scaling.unknowns[:, None]
        return orthogonal_to(self.vectors, scaled * reciprocal(vector_norms(scaled)))

    def lacking(self, solutions: np.ndarray, needs: np.ndarray, tol: float) -> np.ndarray:
        """New vectors from some solutions, by pivoted QR of what the basis leaves of them.

        `needs` are the factors by which their errors must fall. A direction is taken if it explains a tenth of that
        or of `tol`, or if the round would be too small without it.
        """
        rest = orthogonal_to(self.vectors, self._rest(solutions))  # twice, to tell what is held from round-off
        weights = np.maximum(needs * reciprocal(vector_norms(rest)), 1 / tol)
        if self.projection.is_galerkin and np.iscomplexobj(rest):
            rest = np.hstack([rest.real, rest.imag])
            weights = np.tile(weights, 2)
        weights[vector_norms(rest) <= HELD] = 0
        vectors, triangle, order = qr(rest * weights, mode="economic", pivoting=True, check_finite=False)
        gains = np.abs(np.diag(triangle))
        is_wanted = (gains > 0.1) | (np.arange(len(gains)) < max(2, SATURATION * self.size))
        is_signal = gains > HELD * weights[order[: len(gains)]]
        return continuation(self.vectors, vectors[:, is_wanted & is_signal])

    def extend(self, vectors: np.ndarray, products: np.ndarray, observed: np.ndarray) -> None:
        """By orthonormal `vectors`, with the matrix's terms and the output's applied to them.

        Each term's reduced matrix, the paper's Uᵗ A U in its equation (22), gains a border of new rows and columns.
        """
        scaling = self.scaling
        old = self.system
        # Only the span matters, and nearly parallel test vectors would cancel most digits of what they test.
        spanning = scaling.equations[:, None] * self.projection.tests(vectors, scaling)
        tests = continuation(self._tests, spanning)
        self.vectors = np.hstack([self.vectors, vectors])
        self._tests = np.hstack([self._tests, tests])
        symmetriser = None
        if old.symmetriser is not None:
            symmetriser = np.vstack([np.pad(old.symmetriser, [(0, 0), (0, tests.shape[1])]), spanning.T @ self._tests])

        rows = self._tests.conj().T / scaling.equations
        new_rows = rows[old.size :]
        below = [np.empty((len(products), len(new_rows), 0))]
        below += [np.array([times(new_rows, term) for term in block]) for block in self.products]
        new_columns = np.array([times(rows, term) for term in products])
        matrix = np.dstack([np.hstack([old.matrix, np.dstack(below)]), new_columns])
        self.products.append(in_precision(products, scaling.precision))

        rounded_terms = transform(new_rows, scaling.terms[:, :, None] * scaling.signs[:, None])
        self._rounding = np.vstack([self._rounding, rounded_terms])
        own_rounding = EPSILON * np.linalg.norm(matrix, axis=(1, 2)) / self.size  # the small system is rounded too
        signs = np.random.default_rng(0).standard_normal((self.size, 1, scaling.signs.shape[1]))
        images = np.stack([times(self._sketch, term) for term in products], axis=1)
        scaled_images = np.stack([times(self._scaled_sketch, term) for term in products], axis=1)
        self.system = replace(
            old,
            rhs=np.vstack([old.rhs, transform(new_rows, self.loads)]),
            output=np.dstack([old.output, observed]),
            matrix=matrix,
            coarse=self.size if self.size == len(vectors) else old.size,  # a complete basis is exact
            images=np.dstack([old.images, images]),
            scaled_images=np.dstack([old.scaled_images, scaled_images]),
            rounding=self._rounding + own_rounding[:, None] * signs,
            symmetriser=symmetriser,
            quadratics=[self._projected_form(each) for each in self.operands.quadratics],
        )

    def _projected_form(self, matrix: Any) -> np.ndarray:
        """That of a quadratic output."""
        trials = self.scaling.unknowns[:, None] * self.vectors
        return trials.conj().T @ (matrix @ trials)

    def cut_short(self, share: float) -> None:
        """A last round that was not finished may be too small to show the error, so this `share` counts as its own."""
        if self.size < len(self.vectors):
            most = self.size - math.ceil(share * self.size)
            self.system = replace(self.system, coarse=min(self.system.coarse or most, most))


def extend_all(bases: list[Basis], vectors: list[np.ndarray]) -> None:
    """One pass over the snapshots serves all the bases."""
    operands = bases[0].operands
    ends = np.cumsum([each.shape[1] for each in vectors])[:-1]
    together = bases[0].scaling.unknowns[:, None] * np.hstack(vectors)
    products = np.split(operands.matrix.affine_terms.apply(together), ends, axis=2)
    observed = np.split(operands.observe(together), ends, axis=2)
    for basis, *new in zip(bases, vectors, products, observed, strict=True):
        if new[0].shape[1]:
            basis.extend(*new)


def start_from(bases: list[Basis], row: np.ndarray, reduction: float) -> Start:
    """The reduced systems at one value, to speed an iteration. The bases have all the load cases, in order."""
    weights = bases[0].operands.dependence(row[None]).matrix
    inverses = [solve_each(combined(basis.system.matrix, weights), np.eye(basis.size)[None])[0] for basis in bases]

    def coefficients(residuals: np.ndarray) -> list[np.ndarray]:
        return [inverse @ basis.test(residuals[:, basis.cases]) for basis, inverse in zip(bases, inverses, strict=True)]

    def coarse_solve(residuals: np.ndarray) -> np.ndarray:
        return np.hstack([basis.expand(own) for basis, own in zip(bases, coefficients(residuals), strict=True)])

    def coarse_image(residuals: np.ndarray) -> np.ndarray:
        return np.hstack([times(image, own) for image, own in zip(images, coefficients(residuals), strict=True)])

    def adjoint_solve(residuals: np.ndarray) -> np.ndarray:
        basis = bases[0]  # with adjoint solutions there is only one
        tested = times(basis.vectors.T, basis.scaling.unknowns[:, None] * residuals.conj())
        return basis.expand_tests((inverses[0].T @ tested).conj())

    scaling = bases[0].scaling
    adjoint = Start(1 / scaling.equations, reduction, adjoint_solve)
    if not bases[0].operands.matrix.substitute or not all(basis.products for basis in bases):
        return Start(scaling.unknowns, reduction, coarse_solve, adjoint)
    images = [basis.image(weights[0]) for basis in bases]
    return Start(scaling.unknowns, reduction, coarse_solve, adjoint, coarse_image)
