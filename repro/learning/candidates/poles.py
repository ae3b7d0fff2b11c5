"""Candidates with poles: none, or as many as the samples can determine."""

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy.linalg import lstsq, qr

from ...affine.sketches import Samples
from ...linalg.arrays import orthogonal_to
from ..powers import EXACT
from .forms import Form
from .rational import Rational
from .variables import Variable

RELOCATIONS = 4
FARTHEST = 40  # radii of the range; polynomials do the work of a pole beyond that


def polynomial(variable: Variable, samples: Samples, before: Form | None) -> Form:
    return Rational(variable, len(samples))


def vector_fit(variable: Variable, most_functions: int | None, samples: Samples, before: Form | None) -> Form | None:
    """Vector fitting (Gustavsen and Semlyen, 1999): the poles move to the zeros of a σ for which σ A has them."""
    size, degree = len(samples), 2 if variable.form == "{}" else 1
    count = _determined_poles(variable, samples, degree, most_functions)
    if count < 1:
        return None
    (centre, radius), mus = variable.centre_and_radius, samples.rows[:, 0]
    # Measured from the end that is nearest to 0, small poles keep their digits on a range of many decades.
    origin = float(np.clip(0, centre - radius, centre + radius))
    t, data, levels = (variable(mus) - origin) / radius, samples.balanced(), samples.levels[:, None]
    left, sigma, _ = np.linalg.svd(data / levels, full_matrices=False)
    data, real = (left * sigma)[:, : max(1, int((sigma > 1e-15 * sigma[0]).sum()))], not np.iscomplexobj(data)
    poles = _first_poles(t, count)
    for _ in range(RELOCATIONS):
        fractions = 1 / (t[:, None] - poles)
        scales = 1 / np.linalg.norm(fractions, axis=0)
        basis = np.hstack([fractions * scales, chebvander(variable.unit(mus), degree)]) / levels
        rest = qr(basis, check_finite=False)[0][:, basis.shape[1] :].conj().T
        system = (rest[:, None, :] * data.T).reshape(-1, size)
        residues = (
            scales
            * lstsq(
                system @ (fractions * scales), -system.sum(axis=1), 1e-15, check_finite=False, lapack_driver="gelsy"
            )[0]
        )
        poles = np.linalg.eigvals(np.diag(poles) - residues)
        if real:  # round-off must not part a pair, nor lift a real pole off the axis
            poles = (poles + poles[np.abs(poles.conj()[:, None] - poles).argmin(axis=1)].conj()) / 2
        if not np.isfinite(poles).all() or np.isin(poles, t).any():
            return None
    kept = [complex(origin + radius * pole) for pole in _tidied(poles, t, real)]
    return _trimmed(Rational(variable, size, tuple(kept), real), samples, data) if kept else None


def _determined_poles(variable: Variable, samples: Samples, degree: int, most_functions: int | None) -> int:
    """r independent functions at N samples fix p shared poles and r p residues if p ≤ N r / (r + 1).

    N leaves out the polynomial's coefficients, and one sample to spare. r is measured, and at most `most_functions`.
    """
    free = len(samples) - degree - 2
    if free < 1:
        return 0
    levels = samples.levels[:, None]
    polynomials = qr(chebvander(variable.unit(samples.rows[:, 0]), degree) / levels, mode="economic")[0]
    rank = np.linalg.matrix_rank(orthogonal_to(polynomials, samples.balanced() / levels), 10 * EXACT)
    rank = min(rank, most_functions or rank)
    return free if rank > free else int(free * rank / (rank + 1))


def _trimmed(form: Rational, samples: Samples, data: np.ndarray) -> Rational:
    """Without the polynomials that fit only round-off. They would magnify it hugely where the samples crowd."""
    basis = qr(form.table(samples.rows[:, 0]) / samples.levels[:, None], check_finite=False)[0]
    needed = np.flatnonzero(np.linalg.norm(basis.conj().T @ data, axis=1) > EXACT).max(initial=0) + 1
    return form.resized(max(int(needed), len(form.poles) + 1))


def _first_poles(t: np.ndarray, count: int) -> np.ndarray:
    """Conjugate pairs that crowd where the samples do, so that their fractions are far from dependent there."""
    edges = np.quantile(t, np.linspace(0, 1, count // 2 + 1))
    pairs = (edges[1:] + edges[:-1]) / 2 + 1j * np.diff(edges)
    return np.r_[pairs, pairs.conj(), [t.min() - 1] * (count % 2)]


def _tidied(poles: np.ndarray, t: np.ndarray, real: bool) -> list[complex]:
    """Nearest first, in exact conjugate pairs if `real`, with clusters as multiple poles, and none in the range."""
    distances = np.abs(poles - np.clip(poles.real, t.min(), t.max()))
    close = np.abs(poles[:, None] - poles) < 3e-4 * distances[:, None]
    poles = np.array([poles[row].mean() if row.any() else pole for pole, row in zip(poles, close, strict=True)])
    poles = np.where(np.abs(poles.imag) < (1e-5 if real else 1e-12) * np.maximum(distances, 1e-3), poles.real, poles)
    distances = np.abs(poles - np.clip(poles.real, t.min(), t.max()))
    kept = [complex(poles[i]) for i in np.argsort(distances) if 1e-11 < distances[i] < FARTHEST]
    if real:
        kept = [
            each for pole in kept if pole.imag >= 0 for each in ((pole, pole.conjugate()) if pole.imag else (pole,))
        ]
    return kept[: len(poles)]
