"""Candidates with poles: none, or as many as the samples can determine."""

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy.linalg import qr

from ...affine.sketches import Samples
from ...linalg.arrays import orthogonal_to
from ...linalg.convergence import EXACT, ROUND_OFF
from ...linalg.rational import aaa, first_within, in_pairs, relocated
from .forms import Form
from .rational import Rational
from .variables import Variable

RELOCATIONS = 4
SPARE = 3  # samples beyond its functions, which a form must fit to round-off to be kept as it is
FARTHEST = 40  # radii of the range; polynomials do the work of a pole beyond that
HIGHEST_ORDER = 6  # of a multiple pole
MERGING_ERROR = 1e-7  # the relative change of the denominator that a cluster's merging may cause


def polynomial(variable: Variable, samples: Samples, before: Form | None) -> Form:
    return Rational(variable, len(samples))


def with_poles(variable: Variable, most_functions: int | None, samples: Samples, before: Form | None) -> Form | None:
    """The poles of an AAA fit, and polynomials for the samples that they leave."""
    degree = 2 if variable.form == "{}" else 1  # K + iωD - ω²M has both terms whatever else there is
    count = _determined_poles(variable, samples, degree, most_functions)
    if count < 1:
        return None
    centre, radius = variable.centre_and_radius
    # Measured from the end that is nearest to 0, small poles keep their digits on a range of many decades.
    origin = float(np.clip(0, centre - radius, centre + radius))
    t = (variable(samples.rows[:, 0]) - origin) / radius
    levels = samples.levels[:, None]
    left, sigma, _ = np.linalg.svd(samples.balanced() / levels, full_matrices=False)
    data = (left * sigma)[:, : max(1, int((sigma > 1e-15 * sigma[0]).sum()))]
    # A form that fits with samples to spare is the true one. A new fit could only add spurious poles to it.
    if isinstance(before, Rational) and _functions_needed(before, samples, data) <= before.size <= len(samples) - SPARE:
        return before
    values = data * levels
    order = np.argsort(t)
    fit = first_within(aaa(t[order], values[order], levels[order], count, degree), ROUND_OFF)
    poles = fit.poles()
    poles = poles[np.argsort(np.abs(poles))][:count]
    poles = poles[np.abs(poles) < FARTHEST]
    # Each pole that is left out stands for one degree of the polynomial.
    polynomials = chebvander(variable.unit(samples.rows[:, 0]), len(fit.support) - 1 - len(poles))
    for _ in range(RELOCATIONS):
        poles = poles[~np.isin(poles, t)]
        if not len(poles):
            return None
        poles = relocated(poles, t, values, 1 / levels, polynomials)
    if not len(poles):
        return None
    real = not np.iscomplexobj(data)
    kept = tuple(complex(origin + radius * pole) for pole in _tidied(in_pairs(poles) if real else poles, t, real))
    return _trimmed(Rational(variable, len(samples), kept, real), samples, data) if kept else None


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


def _functions_needed(form: Rational, samples: Samples, data: np.ndarray) -> int:
    """How many fit the data to round-off: the form's own first, and then any others."""
    basis = qr(form.table(samples.rows[:, 0]) / samples.levels[:, None], check_finite=False)[0]
    return int(np.flatnonzero(np.linalg.norm(basis.conj().T @ data, axis=1) > EXACT).max(initial=0)) + 1


def _trimmed(form: Rational, samples: Samples, data: np.ndarray) -> Rational:
    """Without the polynomials that fit only round-off. They would magnify it hugely where the samples crowd."""
    return form.resized(max(_functions_needed(form, samples, data), len(form.poles) + 1))


def _tidied(poles: np.ndarray, t: np.ndarray, real: bool) -> list[complex]:
    """Nearest first, in exact conjugate pairs if `real`, with clusters as multiple poles, and none in the range."""
    distances = np.abs(poles - np.clip(poles.real, t.min(), t.max()))
    poles = _merged(poles, distances)
    poles = np.where(np.abs(poles.imag) < (1e-5 if real else 1e-12) * np.maximum(distances, 1e-3), poles.real, poles)
    distances = np.abs(poles - np.clip(poles.real, t.min(), t.max()))
    kept = [complex(poles[i]) for i in np.argsort(distances) if 1e-11 < distances[i] < FARTHEST]
    if real:
        kept = [
            each for pole in kept if pole.imag >= 0 for each in ((pole, pole.conjugate()) if pole.imag else (pole,))
        ]
    return kept[: len(poles)]


def _merged(poles: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """With each cluster that is a multiple pole replaced by its mean. `distances` are those from the range.

    An error ε splits a pole of order m by as much as ε^(1/m), so a cluster's width does not tell. But the sums of the
    powers 2 to m of its offsets stay as small as ε, and they are what Π (t - p_j) has beyond (t - mean)^m.
    """
    merged = poles.copy()
    neighbours = np.abs(poles[:, None] - poles).argsort(axis=1)
    for order in range(2, min(len(poles), HIGHEST_ORDER) + 1):
        clusters = poles[np.sort(neighbours[:, :order], axis=1)]  # sorted, so that all members get the very same mean
        means = clusters.mean(axis=1)
        offsets = (clusters - means[:, None]) / distances[:, None]
        power_sums = [np.abs((offsets**power).sum(axis=1)) for power in range(2, order + 1)]
        is_multiple = np.max(power_sums, axis=0) < MERGING_ERROR
        merged[is_multiple] = means[is_multiple]
    return merged
