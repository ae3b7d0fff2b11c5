"""Rational functions with a common denominator, by set-valued AAA (Lietaert, Meerbergen, Pérez and Vandereycken, 2022).

SciPy's AAA takes one function and one absolute tolerance.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigvals, qr, svd

from .arrays import lengths, reciprocal
from .pencils import solve_each

FIRST_FUNCTIONS = 18  # from which the denominator is fitted. In each round the worst of the others joins them.
GROWTH = 1 / 8  # of the support points: as many are added in a round


@dataclass(frozen=True, eq=False)
class Barycentric:
    """Σ_j weights[j] f_j / (t - support[j]), over the same sum without f_j."""

    support: np.ndarray
    weights: np.ndarray
    chosen: np.ndarray  # the support's places among the samples
    error: float = np.inf

    def cardinal(self, points: np.ndarray) -> np.ndarray:
        """The factor on each f_j, with a row for each point."""
        distances = points[:, None] - self.support
        terms = np.where(
            (distances == 0).any(axis=1)[:, None], distances == 0, self.weights / (distances + (distances == 0))
        )
        with np.errstate(all="ignore"):
            return terms / terms.sum(axis=1, keepdims=True)

    def zeros(self, matrices: np.ndarray) -> np.ndarray:
        """Where the interpolant of `matrices` is singular.

        With θ = 1 / (t - support[0]) and v_j = x / (θ - θ_j), a null vector x makes the v_j an eigenvector for θ.
        """
        middle = np.argsort(self.support)[len(self.support) // 2]  # so that neither end loses more digits than it must
        others, size = np.arange(len(self.support)) != middle, matrices.shape[1]
        if not others.any():
            return np.empty(0, complex)
        thetas = 1 / (self.support[others] - self.support[middle])
        blocks = (self.weights[others] * thetas)[:, None, None] * matrices[others]
        row = solve_each(self.weights[middle] * matrices[middle][None], np.hstack(blocks)[None])[0]
        values = eigvals(np.tile(row, (len(thetas), 1)) + np.diag(thetas.repeat(size)), overwrite_a=True)
        return self.support[middle] + 1 / values[values != 0]


def aaa(points: np.ndarray, values: np.ndarray, scales: np.ndarray) -> Iterator[Barycentric]:
    """Ever better fits of the columns of `values` at sorted real `points`. Errors are in units of `scales`."""
    inverse = np.broadcast_to(reciprocal(scales), values.shape)
    errors, chosen = np.abs(values - np.median(values.real, axis=0)) * inverse, np.empty(0, int)
    active = set(np.linspace(0, values.shape[1] - 1, FIRST_FUNCTIONS).astype(int))
    # The sum over the samples stands for an integral, so that every decade of a wide range counts.
    shares = np.sqrt(np.gradient(points))
    while len(chosen) < len(points) // 3:
        worst = errors.max(axis=1)
        worst[chosen] = -1
        peaks = np.flatnonzero((worst >= np.r_[worst[1:], 0]) & (worst >= np.r_[0, worst[:-1]]))
        chosen = np.r_[chosen, peaks[np.argsort(-worst[peaks])[: max(1, int(GROWTH * len(chosen)))]]]
        active.add(errors.max(axis=0).argmax())
        rest = np.delete(np.arange(len(points)), chosen)
        cauchy = shares[rest, None] / (points[rest, None] - points[chosen])
        loewner = np.vstack(
            [(values[rest, f, None] - values[chosen, f]) * inverse[rest, f, None] * cauchy for f in active]
        )
        triangle = qr(loewner, mode="r", overwrite_a=True, check_finite=False)[0][: len(chosen)]
        units = 1 / np.where(lengths(triangle) > 0, lengths(triangle), 1)
        fit = Barycentric(points[chosen], svd(triangle * units, lapack_driver="gesvd")[2][-1].conj() * units, chosen)
        errors = np.nan_to_num(np.abs(fit.cardinal(points) @ values[chosen] - values) * inverse, nan=1e300)
        yield Barycentric(fit.support, fit.weights, chosen, float(errors.max()))
