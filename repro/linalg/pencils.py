"""Many small dense systems Σ_q weights[k, q] terms[q] x_k = b_k. Vectors have the shape (r, K, columns)."""

import contextlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import schur

from ..threads import row_chunks
from .arrays import EPSILON, lengths, times, transform

EXACT = 1e-12  # the relative misfit of weights that are a polynomial but for round-off
STABLE = 10 * EPSILON  # the backward error that LU would leave


def combined(terms: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return times(weights, terms.reshape(len(terms), -1)).reshape(len(weights), *terms.shape[1:])


def solve_each(matrices: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """As `np.linalg.solve`, but a singular matrix gets a huge solution and does not spoil the others."""
    with contextlib.suppress(np.linalg.LinAlgError):
        return np.linalg.solve(matrices, columns)
    singular, matrices = np.linalg.slogdet(matrices)[0] == 0, matrices.copy()
    sizes = np.abs(matrices[singular]).max(axis=(1, 2), keepdims=True)
    noise = np.random.default_rng(0).uniform(4, 8, matrices.shape[1:]) * np.eye(matrices.shape[1])
    matrices[singular] += EPSILON * matrices.shape[1] * np.where(sizes > 0, sizes, 1) * noise
    return np.linalg.solve(matrices, columns)


def solve_by_lu(terms: np.ndarray, weights: np.ndarray, loads: np.ndarray) -> np.ndarray:
    values = np.empty(loads.shape, np.result_type(terms, weights, loads))
    for part in row_chunks(len(weights), terms[0].size, 200_000) if len(loads) else []:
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
                coefficients, powers = np.array([weights[0], *rest]), x[:, None] ** np.arange(degree + 1)
                misfits = np.abs(powers @ coefficients - weights) @ norms
                if (misfits <= EXACT * np.abs(powers) @ np.abs(coefficients) @ norms).all():
                    return cls(power, values[0] ** power, coefficients)
        return None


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

    def solve(self, values: np.ndarray, weights: np.ndarray, loads: np.ndarray) -> np.ndarray:
        """The Schur form loses digits far from its centre. So each value is refined, and goes to LU if that fails."""
        left, triangle, right = self._form
        x, sizes = values**self.polynomial.power - self.polynomial.centre, np.abs(weights) @ self._norms
        solutions, todo, residuals = np.zeros(loads.shape, complex), np.arange(len(x)), loads
        with np.errstate(all="ignore"):
            for _ in range(3):
                turned = transform(left, residuals)
                _substitute(triangle, x[todo].repeat(loads.shape[2]), turned.reshape(len(turned), -1))
                own = slice(None) if len(todo) == len(x) else todo
                solutions[:, own] += transform(right, turned)
                residuals = loads[:, own].astype(complex)
                for term, weight in zip(self.terms, weights[own].T, strict=True):
                    residuals -= transform(term, solutions[:, own] * weight[:, None])
                failed = ~(lengths(residuals) <= STABLE * sizes[own, None] * lengths(solutions[:, own])).all(axis=1)
                todo, residuals = todo[failed], residuals[:, failed]
                if not len(todo):
                    break
        solutions[:, todo] = solve_by_lu(self.terms, weights[todo], loads[:, todo])
        return solutions if np.result_type(self.terms, weights, loads).kind == "c" else solutions.real

    @cached_property
    def _norms(self) -> np.ndarray:
        return np.linalg.norm(self.terms, axis=(1, 2)) / np.sqrt(self.terms.shape[1])


def _substitute(triangle: np.ndarray, x: np.ndarray, columns: np.ndarray) -> None:
    """Overwrites each column b with inv(I + x triangle) b. Halving turns nearly all the work into products."""
    if len(triangle) == 1:
        columns /= 1 + x * triangle[0, 0]
        return
    half = len(triangle) // 2
    _substitute(triangle[half:, half:], x, columns[half:])
    columns[:half] -= x * (triangle[:half, half:] @ columns[half:])
    _substitute(triangle[:half, :half], x, columns[:half])
