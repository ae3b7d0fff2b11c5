"""Many small dense systems Σ_q weights[k, q] terms[q] x_k = b_k. Vectors have the shape (r, K, columns)."""

import contextlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import schur

from ..runtime.threads import row_chunks
from .arrays import EPSILON, times, transform, vector_norms

POLYNOMIAL_MISFIT = 1e-12  # the relative misfit of weights that are a polynomial but for round-off
STABLE = 3 * EPSILON  # the backward error that LU would leave, and that the estimate of round-off assumes


def combined(terms: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return times(weights, terms.reshape(len(terms), -1)).reshape(len(weights), *terms.shape[1:])


def solve_each(matrices: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """As `np.linalg.solve`, but a singular matrix gets a huge solution and does not spoil the others."""
    with contextlib.suppress(np.linalg.LinAlgError):
        return np.linalg.solve(matrices, columns)
    singular = np.linalg.slogdet(matrices)[0] == 0
    matrices = matrices.copy()
    sizes = np.abs(matrices[singular]).max(axis=(1, 2), keepdims=True)
    noise = np.random.default_rng(0).uniform(4, 8, matrices.shape[1:]) * np.eye(matrices.shape[1])
    matrices[singular] += EPSILON * matrices.shape[1] * np.where(sizes > 0, sizes, 1) * noise
    return np.linalg.solve(matrices, columns)


def solve_by_lu(terms: np.ndarray, weights: np.ndarray, loads: np.ndarray) -> np.ndarray:
    values = np.empty(loads.shape, np.result_type(terms, weights, loads))
    if len(loads):
        for part in row_chunks(len(weights), terms[0].size, 200_000):
            values[:, part] = solve_each(combined(terms, weights[part]), loads[:, part].swapaxes(0, 1)).swapaxes(0, 1)
    return values


@dataclass(frozen=True, eq=False)
class Polynomial:
    """Weights of degree 1 or 2 in x = t**power - centre."""

    power: int
    centre: float
    coefficients: np.ndarray  # (degree + 1, Q), from the constant on

    @classmethod
    def through(cls, values: np.ndarray, weights: np.ndarray, norms: np.ndarray) -> "Polynomial | None":
        """The simplest that gives `weights` at `values`, which are the centre, the two ends and then any others."""
        for power, degree in ((1, 1), (2, 1), (1, 2)):
            x = values**power - values[0] ** power
            with np.errstate(all="ignore"):
                slopes = (weights[1:3] - weights[0]) / x[1:3, None]
                bend = (slopes[1] - slopes[0]) / (x[2] - x[1])
                rest = [slopes[np.abs(x[1:3]).argmax()]] if degree == 1 else [slopes[0] - x[1] * bend, bend]
                coefficients = np.array([weights[0], *rest])
                powers = x[:, None] ** np.arange(degree + 1)
                misfits = np.abs(powers @ coefficients - weights) @ norms
                if (misfits <= POLYNOMIAL_MISFIT * np.abs(powers) @ np.abs(coefficients) @ norms).all():
                    return cls(power, values[0] ** power, coefficients)
        return None

    def at(self, values: np.ndarray) -> np.ndarray:
        return np.vander(values**self.power - self.centre, len(self.coefficients), True) @ self.coefficients


@dataclass(frozen=True, eq=False)
class Pencil:
    """Under polynomial weights, one Schur form makes each value a triangular solve (Laub, 1981)."""

    terms: np.ndarray
    polynomial: Polynomial

    @cached_property
    def _form(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The inverse at x is right @ inv(I + x triangle) @ left."""
        constant, *others = combined(self.terms, self.polynomial.coefficients)
        size = len(constant)
        inverse = solve_each(constant[None], np.eye(size)[None])[0]
        matrix = inverse @ others[0]
        if len(others) == 2:  # the companion form, with both halves of one size (Fan, Lin and Van Dooren, 2004)
            second = inverse @ others[1]
            scale = np.sqrt(np.linalg.norm(second) / np.sqrt(size)) or 1
            matrix = np.block([[matrix, second / scale], [-scale * np.eye(size), np.zeros((size, size))]])
        triangle, vectors = schur(matrix, output="complex", check_finite=False)
        return vectors[:size].conj().T @ inverse, triangle, vectors[:size]

    def poles(self) -> np.ndarray:
        """The values of t at which the matrix is singular."""
        diagonal = np.diag(self._form[1])
        powers = self.polynomial.centre - 1 / diagonal[np.abs(diagonal) > 1e-290]
        return powers if self.polynomial.power == 1 else np.r_[np.sqrt(powers), -np.sqrt(powers)]

    def solve(self, values: np.ndarray, weights: np.ndarray, loads: np.ndarray, half: bool = False) -> np.ndarray:
        """The Schur form loses digits far from its centre. So each value is refined, and goes to LU if that fails.

        If `half` the digits will do, the first column, which must be random, vouches for the others.
        """
        x = values**self.polynomial.power - self.polynomial.centre
        sizes = np.abs(weights) @ self._norms
        with np.errstate(all="ignore"):
            solutions = self._unrefined(x, loads)
            todo = np.arange(len(x))
            for columns in [slice(1)] * half + [slice(None)] * 3:
                own = solutions[:, todo, columns]
                residuals = loads[:, todo, columns].astype(complex, copy=False)
                for term, weight in zip(self.terms, weights[todo].T, strict=True):
                    residuals -= transform(term, own * weight[:, None])
                unstable = ~(vector_norms(residuals) <= STABLE * sizes[todo, None] * (norms := vector_norms(own))).all(
                    axis=1
                )
                corrections = self._unrefined(x[todo[unstable]], residuals[:, unstable])
                todo = todo[unstable]
                solutions[:, todo, columns] += corrections
                # A step of refinement squares the relative error.
                todo = todo[~(vector_norms(corrections) <= np.sqrt(EPSILON) * norms[unstable]).all(axis=1)]
                if not len(todo):
                    break
        solutions[:, todo] = solve_by_lu(self.terms, weights[todo], loads[:, todo])
        return solutions if np.result_type(self.terms, weights, loads).kind == "c" else solutions.real

    def _unrefined(self, x: np.ndarray, loads: np.ndarray) -> np.ndarray:
        left, triangle, right = self._form
        shifts = 1 / np.where(x == 0, EPSILON / (np.abs(triangle).max() + 1e-100), x)
        turned = transform(left, loads * shifts[:, None])
        _substitute(triangle, 1 / (np.diag(triangle)[:, None] + shifts), turned)
        return transform(right, turned)

    @cached_property
    def _norms(self) -> np.ndarray:
        return np.linalg.norm(self.terms, axis=(1, 2)) / np.sqrt(self.terms.shape[1])


def _substitute(triangle: np.ndarray, pivots: np.ndarray, vectors: np.ndarray) -> None:
    """Solves in place, with 1 / `pivots` as the diagonal. Halving turns nearly all the work into products."""
    if not (half := len(triangle) // 2):
        vectors *= pivots[:, :, None]
        return
    _substitute(triangle[half:, half:], pivots[half:], vectors[half:])
    columns = vectors.reshape(len(vectors), vectors[0].size)
    columns[:half] -= triangle[:half, half:] @ columns[half:]
    _substitute(triangle[:half, :half], pivots[:half], vectors[:half])
