"""The one rational fitter, for many functions with a common denominator.

Set-valued AAA finds the poles (Lietaert, Meerbergen, Pérez and Vandereycken, 2022), and least squares refines them.
SciPy's AAA takes one function and one absolute tolerance.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import eigvals, lstsq, qr, svd

from .arrays import EPSILON, reciprocal, vector_norms
from .pencils import solve_each

FIRST_FUNCTIONS = 18  # from which the denominator is fitted. In each round the worst of the others joins them.
GROWTH = 1 / 8  # of the support points: as many are added in a round


@dataclass(frozen=True, eq=False)
class Barycentric:
    """Σ_j weights[j] f_j / (t - support[j]), over the same sum without f_j."""

    support: np.ndarray
    weights: np.ndarray
    error: float = np.inf

    def cardinal(self, points: np.ndarray) -> np.ndarray:
        """The factor on each f_j, with a row for each point."""
        distances = points[:, None] - self.support
        is_support = distances == 0
        with np.errstate(all="ignore"):
            terms = np.where(is_support.any(axis=1, keepdims=True), is_support, self.weights / distances)
            return terms / terms.sum(axis=1, keepdims=True)

    def poles(self) -> np.ndarray:
        """The zeros of the denominator."""
        return self.zeros(np.ones((len(self.support), 1, 1)))

    def zeros(self, matrices: np.ndarray) -> np.ndarray:
        """Where the interpolant of `matrices` is singular.

        With θ = 1 / (t - support[0]) and v_j = x / (θ - θ_j), a null vector x makes the v_j an eigenvector for θ.
        """
        middle = np.argsort(self.support)[len(self.support) // 2]  # so that neither end loses more digits than it must
        others = np.arange(len(self.support)) != middle
        if not others.any():
            return np.empty(0, complex)
        thetas = 1 / (self.support[others] - self.support[middle])
        blocks = (self.weights[others] * thetas)[:, None, None] * matrices[others]
        row = solve_each(self.weights[middle] * matrices[middle][None], np.hstack(blocks)[None])[0]
        companion = np.tile(row, (len(thetas), 1)) + np.diag(thetas.repeat(matrices.shape[1]))
        values = eigvals(companion, overwrite_a=True)
        return self.support[middle] + 1 / values[values != 0]


def aaa(
    points: np.ndarray, values: np.ndarray, scales: np.ndarray, most: int, degree: int = 0
) -> Iterator[Barycentric]:
    """Ever better fits of the columns of `values` at sorted real `points`, with up to `most` poles.

    Errors are in units of `scales`. Each fit is a sum of partial fractions and a polynomial of the given `degree`.
    """
    inverse = np.broadcast_to(reciprocal(scales), values.shape)
    errors = np.abs(values - np.median(values.real, axis=0)) * inverse
    chosen = np.linspace(0, len(points) - 1, degree).astype(int)
    active = set(np.linspace(0, values.shape[1] - 1, FIRST_FUNCTIONS).astype(int))
    # The sum over the samples stands for an integral, so that every decade of a wide range counts.
    shares = np.sqrt(np.gradient(points))
    while (room := most + degree + 1 - len(chosen)) > 0:
        count = min(room, max(1, int(GROWTH * len(chosen))))
        worst = errors.max(axis=1)
        worst[chosen] = -1
        chosen = np.r_[chosen, highest_peaks(worst)[:count]]
        active.add(errors.max(axis=0).argmax())
        rest = np.delete(np.arange(len(points)), chosen)
        cauchy = shares[rest, None] / (points[rest, None] - points[chosen])
        loewner = np.vstack(
            [(values[rest, f, None] - values[chosen, f]) * inverse[rest, f, None] * cauchy for f in active]
        )
        fit = Barycentric(points[chosen], _least_weights(loewner, points[chosen], degree))
        errors = np.nan_to_num(np.abs(fit.cardinal(points) @ values[chosen] - values) * inverse, nan=1e300)
        yield replace(fit, error=float(errors.max()))


def first_within(fits: Iterator[Barycentric], tol: float) -> Barycentric:
    """Or the best, if none is."""
    tried = []
    for fit in fits:
        if fit.error <= tol:
            return fit
        tried.append(fit)
    return min(tried, key=lambda fit: fit.error)


def relocated(
    poles: np.ndarray, points: np.ndarray, values: np.ndarray, weights: np.ndarray, polynomials: np.ndarray
) -> np.ndarray:
    """Better poles for a least-squares fit of the columns of `values`, with the columns of `polynomials` beside them.

    AAA interpolates some points, and its small poles lose digits beside its large ones. This step mends both. It is
    that of Sanathanan and Koerner (1963), known as vector fitting: the poles move to the zeros of the function
    σ = r₀ + Σ r_j φ_j, with the old poles, for which each σ f has them too. σ has a mean of 1 (Gustavsen, 2006).
    """
    poles = poles[np.argsort(np.abs(poles))]
    fractions, recurrence = _chained_fractions(poles, points)
    companion = recurrence - denominator(fractions, polynomials, values, weights)
    # As plain eigenvalues, small zeros would carry the round-off of large ones. With columns of one size they do not.
    units = 1 / (np.abs(poles) + np.abs(points[:, None] - poles).min(axis=0))
    zeros = eigvals(companion * units, np.diag(units))
    return zeros[np.isfinite(zeros)]


def _chained_fractions(poles: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A basis φ of the partial fractions that stays independent where poles cluster, and the R in t φ = R φ + 1.

    φ_j is 1 / (t - p_j), times (t - q_i) / (t - p_i) for each i < j, where q_i is the place in the range nearest p_i.
    """
    nearest = np.clip(poles.real, points.min(), points.max())
    fractions = 1 / (points[:, None] - poles)
    factors = (points[:, None] - nearest) * fractions
    fractions[:, 1:] *= np.cumprod(factors[:, :-1], axis=1)
    return fractions, np.diag(poles) + np.tri(len(poles), k=-1) * (poles - nearest)


def denominator(
    fractions: np.ndarray, polynomials: np.ndarray, values: np.ndarray, weights: np.ndarray, *, real: bool = False
) -> np.ndarray:
    """The r_j / r₀ of `relocated`, for the columns of `fractions`. With `real`, all coefficients are real."""
    basis = np.c_[fractions, polynomials]
    of_sigma = np.c_[fractions, np.ones(len(fractions))]
    misfits = []
    for value, weight in zip(values.T, np.broadcast_to(weights, values.shape).T, strict=True):
        both = np.c_[basis, value[:, None] * of_sigma] * weight[:, None]
        triangle = qr(as_real_rows(both) if real else both, mode="r", overwrite_a=True, check_finite=False)[0]
        # Its last block is what the basis leaves of σ f.
        misfits.append(triangle[basis.shape[1] : both.shape[1], basis.shape[1] :])
    size = np.linalg.norm(values * weights)
    means = of_sigma.mean(axis=0)
    matrix = np.vstack([*misfits, size * (means.real if real else means)])
    sigma = least_squares(matrix, np.r_[np.zeros(len(matrix) - 1), size])
    return sigma[:-1] / (sigma[-1] or EPSILON)


def as_real_rows(rows: np.ndarray) -> np.ndarray:
    """Complex equations for real unknowns, as twice as many real ones."""
    return np.vstack([rows.real, rows.imag])


def least_squares(matrix: np.ndarray, target: np.ndarray) -> np.ndarray:
    """With columns of equal length, since partial fractions differ in size by many decades."""
    units = reciprocal(vector_norms(matrix))
    return units * lstsq(matrix * units, target, 10 * EPSILON, lapack_driver="gelsy", check_finite=False)[0]


def in_pairs(poles: np.ndarray) -> np.ndarray:
    """Those of a real function. Round-off must not part a pair, nor lift a real pole off the axis."""
    partners = np.abs(poles.conj()[:, None] - poles).argmin(axis=1)
    return (poles + poles[partners].conj()) / 2


def highest_peaks(errors: np.ndarray) -> np.ndarray:
    """The places of the local maxima, highest first."""
    peaks = np.flatnonzero((errors >= np.r_[errors[1:], 0]) & (errors >= np.r_[0, errors[:-1]]))
    return peaks[np.argsort(-errors[peaks])]


def _least_weights(loewner: np.ndarray, support: np.ndarray, degree: int) -> np.ndarray:
    """Those of which the Loewner matrix leaves least, which is the fit's error times its denominator.

    Each vanishing moment Σ w_j t_j^k takes one from the denominator's degree (Berrut and Mittelmann, 1997).
    """
    triangle = qr(loewner, mode="r", overwrite_a=True, check_finite=False)[0][: len(support)]
    sizes = vector_norms(triangle)
    units = 1 / np.where(sizes > 0, sizes, 1)
    moments = np.vander(support, degree, increasing=True) * units[:, None]
    allowed = np.linalg.qr(moments, mode="complete")[0][:, degree:]
    least = svd(triangle * units @ allowed, lapack_driver="gesvd", check_finite=False)[2][-1].conj()
    return units * (allowed @ least)
