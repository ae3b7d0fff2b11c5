"""When learning along one parameter may stop (docs/learning.md)."""

import numpy as np

from ..linalg.convergence import EXACT, ROUND_OFF
from .places import between_nodes
from .powers import exactness
from .selection import Fit, Selection, distance, fitted

PROMISE = 10  # times tol: the error that must not pass in silence
WITH_POLES = 5  # times lower the change is held where poles slow the convergence: 1 / (1 - rate), at a rate of 0.8
FADING = 4  # the power of 1 - distance² by which a sample's word counts less far away, as measured on random families
DEEPER = 5  # times nearer to an end than the sample before it


def is_confirmed(selection: Selection, fit: Fit, tol: float) -> bool:
    """Whether the last sample changed this candidate by less than `tol`, and the one before by less than the promise.

    The first may be luck, which is why there are two. An exact one is no luck, unless there are poles: the error is
    then local, and a sample far from them can be predicted exactly by a fit that is wrong beside them.
    """
    last, before = (selection.error(fit.candidate, len(fit.nodes) - back) for back in (0, 1))
    if len(fit.form.singularities) or len(selection.singularities()):
        return last <= _lowered(tol) and before <= PROMISE * _lowered(tol)
    return last <= exactness(tol) or (last <= tol and before <= PROMISE * tol)


def untested_place(selection: Selection, fit: Fit, tol: float) -> float | None:
    """A value at which an error of `fit` could still hide, since poles are near and no sample has vouched for it.

    Poles may stand for a branch point or a kink. The error there is local: samples far away neither show nor lower it.
    """
    size = len(fit.nodes)
    nodes = selection.nodes
    poles = np.r_[fit.form.singularities, selection.singularities()]
    if not len(poles) or _is_overdetermined(selection, fit, tol):
        return None
    if (place := _untested_end(selection, fit, poles, tol)) is not None:
        return place
    mus = between_nodes(nodes, poles)
    for rival in selection.leaders(size):
        # If two fits differ by far more than either's error seems to be, one of those estimates is wrong.
        gaps = distance(selection.samples, fit, rival, mus)
        if gaps.max() > PROMISE * max(_lowered(tol), selection.error(rival.candidate, size)):
            return float(mus[gaps.argmax()])
    place, doubt = greatest_doubt(selection, fit)
    return place if doubt > _lowered(tol) else None


def greatest_doubt(selection: Selection, fit: Fit) -> tuple[float, float]:
    """Where the error of a fit with poles could be largest, and how large.

    It has the shape of the nodes' Blaschke product. Each sample measured its size, for the nodes before it.
    """
    nodes = selection.nodes
    poles = np.r_[fit.form.singularities, selection.singularities()]
    mus = between_nodes(nodes, poles)
    apart = _hyperbolic(mus, nodes, poles)
    among = _hyperbolic(nodes, nodes, poles)
    with np.errstate(divide="ignore"):
        shapes = np.log(np.where(np.tri(len(nodes), k=-1), among, 1)).sum(axis=1)
        sizes = np.log(np.maximum(selection.surprises, ROUND_OFF)) - shapes
        vouched = sizes - FADING * np.log1p(-(apart**2))
        doubts = np.log(apart[:, : len(fit.nodes)]).sum(axis=1) + vouched.min(axis=1)
    return float(mus[doubts.argmax()]), float(np.exp(doubts.max()))


def confirming_place(selection: Selection, tol: float) -> float | None:
    """Where the next sample must go if it could end the learning of a fit with poles: to the greatest doubt.

    That doubt's place is known far better than its size.
    """
    size = len(selection.nodes)
    for fit in selection.leaders(size)[:1]:
        if len(fit.form.singularities) and selection.error(fit.candidate, size - 1) <= PROMISE * _lowered(tol):
            return greatest_doubt(selection, fit)[0]
    return None


def telling_check(selection: Selection, fit: Fit, error: float, tol: float) -> float | None:
    """One more value to check, if the last samples lay where the fit is far better than elsewhere.

    A reduced model takes the checks' errors for typical, and an output may magnify the worst one.
    """
    if not len(fit.form.singularities) or _is_overdetermined(selection, fit, tol):
        return None
    place, doubt = greatest_doubt(selection, fit)
    return place if doubt > PROMISE**2 * max(error, EXACT) else None


def _is_overdetermined(selection: Selection, fit: Fit, tol: float) -> bool:
    """Whether the candidate has found the matrix's true form: it predicts exactly, and needs no single inner sample.

    Exact predictions alone do not show that, since they may all lie far from where its poles are merely fitted.
    """
    size = len(fit.nodes)
    samples = selection.samples
    if max(selection.error(fit.candidate, size - back) for back in (0, 1)) > PROMISE * EXACT:
        return False
    for index in np.argsort(selection.nodes)[1:-1]:
        others = samples[np.arange(len(samples)) != index]
        # Afresh, since the poles of `fit` already know the sample that is left out.
        without = fitted(fit.candidate, selection.candidates[fit.candidate], others, start=None)
        if without is None or without.miss(samples[np.r_[np.delete(np.arange(len(samples)), index), index]], -1) > tol:
            return False
    return True


def _untested_end(selection: Selection, fit: Fit, poles: np.ndarray, tol: float) -> float | None:
    """A value in the last gap before an end, if poles crowd there and the gap's own sample was not predicted.

    They may stand for a branch point at the end itself, which the samples resolve no deeper than they reach.
    """
    nodes = selection.nodes
    order = np.argsort(selection.nodes)
    for end, inner in (order[:2], order[:-3:-1]):
        gap = nodes[inner] - nodes[end]
        is_predicted = selection.miss(fit.candidate, int(inner)) <= _lowered(tol)
        if np.abs(poles - nodes[end]).min() < DEEPER * abs(gap) and not is_predicted:
            return float(nodes[end] + gap / DEEPER)
    return None


def _lowered(tol: float) -> float:
    return min(tol, max(tol / WITH_POLES, EXACT))


def _hyperbolic(mus: np.ndarray, nodes: np.ndarray, poles: np.ndarray) -> np.ndarray:
    """Pseudo-hyperbolic distances, from 0 to 1, in a half-plane whose edge is as far away as the nearest pole."""
    first, second = (np.abs(values[:, None] - poles).min(axis=1) for values in (mus, nodes))
    gaps = np.abs(mus[:, None] - nodes)
    return gaps / np.hypot(gaps, 2 * np.sqrt(np.outer(first, second)) + 1e-300)
