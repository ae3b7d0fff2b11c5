"""A growing basis V for some load cases, and the projection of the system on it (docs/reduction.md).

The test vectors W span A(μ₀)⁻ᴴ D⁻² V. That is Galerkin's projection of A(μ₀)⁻¹ A(μ), which is the same in any units and
is stable for saddle points and penalties.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import qr

from ..linalg.arrays import EPSILON, continuation, lengths, orthogonal_to, reciprocal, transform
from ..linalg.pencils import combined, solve_each
from ..linalg.sketches import sparse_sketch
from .frame import Frame
from .full_solves import Start
from .operands import Operands
from .systems import ReducedSystem

RESIDUAL_SKETCH = 96
SCALED_SKETCH = 16
HELD = 10 * EPSILON  # what a basis leaves of a vector that it holds


class Basis:
    """`system` is the projection so far."""

    def __init__(self, operands: Operands, frame: Frame, cases: np.ndarray) -> None:
        self.operands, self.frame, self.cases = operands, frame, cases
        size, terms = frame.terms.shape
        self.vectors = self._tests = np.empty((size, 0))  # orthonormal, in the frame's units
        self.products: list[np.ndarray] = []  # of the terms with each round's vectors, with shape (Q, n, columns)
        self.loads = operands.loads[:, :, cases].swapaxes(0, 1)
        rng = np.random.default_rng(0)
        self._sketch = sparse_sketch(RESIDUAL_SKETCH, size, rng)
        self._scaled_sketch = sparse_sketch(SCALED_SKETCH, size, rng).multiply(1 / frame.equations).tocsr()
        self._rounding = np.empty((0, terms, frame.signs.shape[1]))
        self.system = ReducedSystem(
            cases,
            frame.unknowns / np.sqrt(size),
            rhs=self.loads[:0],
            output=frame.sensitivities[:, :, :0],
            offset=operands.offsets[:, :, cases].swapaxes(0, 1),
            matrix=np.empty((terms, 0, 0)),
            coarse=0,
            images=np.empty((self._sketch.shape[0], terms, 0)),
            loads=transform(self._sketch, self.loads),
            scaled_images=np.empty((self._scaled_sketch.shape[0], terms, 0)),
            scaled_loads=transform(self._scaled_sketch, self.loads),
            rounding=self._rounding,
        )

    @property
    def size(self) -> int:
        return self.vectors.shape[1]

    def expand(self, coefficients: np.ndarray) -> np.ndarray:
        return self.frame.unknowns[:, None] * (self.vectors @ coefficients)

    def test(self, residuals: np.ndarray) -> np.ndarray:
        return ((residuals.conj().T / self.frame.equations) @ self._tests).conj().T

    def misses(self, solutions: np.ndarray) -> np.ndarray:
        """The share of each solution that lies outside the basis."""
        return lengths(self._rest(solutions.reshape(len(solutions), -1))).reshape(solutions.shape[1:])

    def _rest(self, solutions: np.ndarray) -> np.ndarray:
        scaled = solutions / self.frame.unknowns[:, None]
        return orthogonal_to(self.vectors, orthogonal_to(self.vectors, scaled * reciprocal(lengths(scaled))))

    def lacking(self, solutions: np.ndarray, needs: np.ndarray, tol: float, least: float) -> np.ndarray:
        """New vectors from some solutions, by pivoted QR of what the basis leaves of them.

        `needs` are the estimated errors there over the allowed ones. What explains a tenth of an error is taken.
        """
        rest = self._rest(solutions)
        weights = np.maximum(needs * reciprocal(lengths(rest)), 1 / tol) * (lengths(rest) > HELD)
        vectors, triangle, order = qr(rest * weights, mode="economic", pivoting=True, check_finite=False)
        gains = np.abs(np.diag(triangle))
        wanted = ((gains > 0.1) | (np.arange(len(gains)) < least)) & (gains > HELD * weights[order[: len(gains)]])
        return continuation(self.vectors, vectors[:, wanted])

    def extend(self, vectors: np.ndarray, products: np.ndarray, observed: np.ndarray) -> None:
        """By orthonormal `vectors`, with the matrix's terms and the output's applied to them."""
        frame, old, equations = self.frame, self.system, self.frame.equations
        # Only the span matters, and nearly parallel test vectors would cancel most digits of what they test.
        tests = frame.inverse.solve(vectors / frame.unknowns[:, None], adjoint=True) * equations[:, None]
        tests = continuation(self._tests, tests)
        self.vectors, self._tests = np.hstack([self.vectors, vectors]), np.hstack([self._tests, tests])
        rows = (tests.conj() / equations[:, None]).T
        below = np.concatenate([rows[None, :, :0].repeat(len(products), 0), *(rows @ p for p in self.products)], axis=2)
        matrix = np.concatenate([np.hstack([old.matrix, below]), np.array(list(map(self.test, products)))], axis=2)
        self.products.append(products)
        images, scaled = (
            np.stack([sketch @ p for p in products], axis=1) for sketch in (self._sketch, self._scaled_sketch)
        )
        self._rounding = np.vstack([self._rounding, transform(rows, frame.terms[:, :, None] * frame.signs[:, None])])
        own = EPSILON * np.linalg.norm(matrix, axis=(1, 2)) / self.size  # the small system is rounded too
        self.system = replace(
            old,
            rhs=np.vstack([old.rhs, transform(rows, self.loads)]),
            output=np.dstack([old.output, observed]),
            matrix=matrix,
            coarse=self.size if self.size == len(equations) else old.size,  # a complete basis is exact
            images=np.dstack([old.images, images]),
            scaled_images=np.dstack([old.scaled_images, scaled]),
            rounding=self._rounding + own[:, None] * np.random.default_rng(0).standard_normal((self.size, 1, 3)),
        )


def extend_all(bases: list[Basis], vectors: list[np.ndarray]) -> None:
    """One pass over the snapshots serves all the bases."""
    operands, ends = bases[0].operands, np.cumsum([each.shape[1] for each in vectors])
    together = bases[0].frame.unknowns[:, None] * np.hstack(vectors)
    products, observed = (
        np.split(apply(together), ends[:-1], axis=2) for apply in (operands.matrix.stack.apply, operands.observe)
    )
    for basis, *new in zip(bases, vectors, products, observed, strict=True):
        if new[0].shape[1]:
            basis.extend(*new)


def start_from(bases: list[Basis], row: np.ndarray, loads: np.ndarray, reduction: float) -> Start:
    """The reduced solutions for `loads`, as the start of an iteration. The bases have all the load cases, in order."""
    weights = bases[0].operands.dependence(row[None]).matrix
    inverses = [solve_each(combined(basis.system.matrix, weights), np.eye(basis.size)[None])[0] for basis in bases]

    def coarse_solve(residuals: np.ndarray) -> np.ndarray:
        pairs = zip(bases, inverses, strict=True)
        return np.hstack([basis.expand(inverse @ basis.test(residuals[:, basis.cases])) for basis, inverse in pairs])

    return Start(coarse_solve(loads), bases[0].frame.unknowns, reduction, coarse_solve)
