"""The online stage: the weights β(μ) of A(μ) ≈ Σ β_m(μ) A(μ_m)."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import qr, solve_triangular, svd

from ..declaration.terms import Factor, Function, Kernel, term_blocks
from ..linalg.arrays import reciprocal
from .scaled_terms import ScaledTerms, real_and_imaginary_rows

CALIBRATION_STEPS = 6
LEAST_VARIANCE = 1e-10  # of the largest: no direction is ever ignored


def square_metric(directions: np.ndarray) -> np.ndarray:
    """A square matrix that gives rows the same lengths as `directions` does."""
    return qr(directions.T, mode="r")[0][: len(directions)].T


@dataclass(frozen=True, eq=False)
class FirstStage:
    """The function z(μ) of the paper's equations (16) and (27)."""

    kernels: list[Kernel]  # on their magic points
    matrices: list[np.ndarray]  # B^g for each
    factors: list[Factor]

    def __call__(self, mus: np.ndarray) -> np.ndarray:
        # Equation (12): B^g λ(μ) = g(μ, x_l).
        lambdas = [
            solve_triangular(matrix, kernel.table(mus).T, lower=True, unit_diagonal=True).T
            for kernel, matrix in zip(self.kernels, self.matrices, strict=True)
        ]
        return np.hstack(term_blocks(self.kernels, lambdas, self.factors, mus))


@dataclass(frozen=True, eq=False)
class TwoStageWeights:
    """The paper's weights, from its equation (20): (B^z)ᵀ β(μ) = q^z(μ)."""

    z: FirstStage
    indices: np.ndarray  # the p_k
    coefficients: np.ndarray  # z_{p_k} = Σ_l coefficients[k, l] q_l, which gives q at any μ
    matrix: np.ndarray  # B^z

    def __call__(self, mus: np.ndarray) -> np.ndarray:
        q = solve_triangular(self.coefficients, self.z(mus)[:, self.indices].T, lower=True)
        return solve_triangular(self.matrix, q, lower=True, trans="T", unit_diagonal=True).T


@dataclass(frozen=True, eq=False)
class LeastSquaresFit:
    """The combination of the nodes that best fits a row of a table of functions.

    With `split`, each node offers its real and its imaginary part, so there are two weights for each.
    """

    metric: np.ndarray  # the fit is Euclidean in the table times this matrix
    at_nodes: np.ndarray
    split: bool

    def fit(self, table: np.ndarray) -> np.ndarray:
        rows, node_scales, right, left = self._factors
        target = table @ self.metric
        # The two factors are ill-conditioned together, so their product must never be formed.
        weights = (target @ right) @ left
        weights += ((target - weights @ rows) @ right) @ left
        return weights * node_scales

    def calibrated(self, directions: np.ndarray, samples: np.ndarray) -> Self:
        """Fit most closely where the snapshots show the hidden weights to be.

        Each column of `samples` is one linear functional of the terms. It is modelled as a sum over the `directions`
        (points under factors) with independent Gaussian coefficients, whose variances come from MacKay's fixed point
        for the likelihood.
        """
        variances = np.ones(directions.shape[1])
        for _ in range(CALIBRATION_STEPS):
            rows, node_scales, right, left = replace(self, metric=directions * np.sqrt(variances))._factors
            coefficients = right @ (left @ (samples * node_scales[:, None]))
            leverages = np.abs(np.einsum("jq,qj->j", right, left @ rows))
            variances = variances * (np.abs(coefficients) ** 2).sum(axis=1) * reciprocal(leverages)
            if not variances.any():
                return self
            variances = variances / variances.max() + LEAST_VARIANCE
        return replace(self, metric=square_metric(directions * np.sqrt(variances)))

    @cached_property
    def _factors(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        rows = self.at_nodes @ self.metric
        node_scales = reciprocal(np.abs(rows).max(axis=1))
        rows = rows * node_scales[:, None]
        if self.split:
            rows = real_and_imaginary_rows(rows)
            node_scales = node_scales.repeat(2)
        u, sigma, vh = svd(rows, full_matrices=False, lapack_driver="gesvd")
        # Damping at round-off keeps the weights small where nodes say the same thing twice.
        damped = sigma * reciprocal(sigma**2 + (np.finfo(float).eps * sigma[0]) ** 2)
        return rows, node_scales, vh.conj().T * damped, u.conj().T


@dataclass(frozen=True, eq=False)
class LeastSquaresWeights(LeastSquaresFit):
    terms: ScaledTerms

    def __call__(self, mus: np.ndarray) -> np.ndarray:
        return self.fit(self.terms.table(mus))


@dataclass(frozen=True, eq=False)
class SumWeights:
    """The weights of a sum of parts, each under a factor of its own. A part without a rule is one fixed matrix."""

    parts: "list[tuple[Function, Weights | None, list[int]]]"  # with the parameters that each rule takes

    def __call__(self, mus: np.ndarray) -> np.ndarray:
        return np.hstack([factor.table(mus) * (rule(mus[:, own]) if rule else 1) for factor, rule, own in self.parts])


@dataclass(frozen=True, eq=False)
class PiecewiseWeights:
    """A rule for each box of a grid, with the matrix that turns its weights into those of the shared nodes."""

    starts: list[np.ndarray]  # for each parameter, the least value in each box but the first
    pieces: "list[tuple[Weights, np.ndarray]]"  # with the last parameter's boxes running fastest
    split: bool

    def __call__(self, mus: np.ndarray) -> np.ndarray:
        places = [np.searchsorted(own, values, side="right") for own, values in zip(self.starts, mus.T, strict=True)]
        boxes = np.ravel_multi_index(places, [len(own) + 1 for own in self.starts])
        weights = np.zeros((len(mus), self.pieces[0][1].shape[1]), self._dtype)
        for box in np.unique(boxes):
            rule, mixing = self.pieces[box]
            weights[boxes == box] = rule(mus[boxes == box]) @ mixing
        return weights

    @cached_property
    def _dtype(self) -> np.dtype:
        nowhere = np.empty((0, len(self.starts)))
        return np.result_type(*{(rule(nowhere) @ mixing).dtype for rule, mixing in self.pieces})


Weights = TwoStageWeights | LeastSquaresWeights | SumWeights | PiecewiseWeights


def mixed(rule: Weights, mixing: np.ndarray, dimension: int, split: bool) -> PiecewiseWeights:
    """The weights `rule(mu) @ mixing`, which are those of other nodes. It is a grid of one box."""
    return PiecewiseWeights([np.empty(0)] * dimension, [(rule, mixing)], split)
