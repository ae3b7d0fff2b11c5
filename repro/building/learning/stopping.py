"""When learning along one parameter may stop (docs/learning.md)."""

import numpy as np

from .contest import Contest, Fit, distance
from .places import between_nodes
from .powers import EXACT, ROUND_OFF, exactness

PROMISE = 10  # times tol: the error that must not pass in silence
WITH_POLES = 5  # times lower the change is held where poles slow the convergence: 1 / (1 - rate), at a rate of 0.8


def is_confirmed(contest: Contest, fit: Fit, tol: float) -> bool:
    """Whether the last sample changed this candidate by less than `tol`, and the one before by less than the promise.

    The first may be luck, which is why there are two, unless it is exact.
    """
    last, before = (contest.error(fit.candidate, len(fit.nodes) - back) for back in (0, 1))
    target = _lowered(tol) if len(fit.form.singularities) or len(contest.singularities()) else tol
    return last <= target and (before <= PROMISE * target or last <= exactness(target))


def untested_place(contest: Contest, fit: Fit, tol: float) -> float | None:
    """A value at which an error of `fit` could still hide, since poles are near and no sample has vouched for it.

    Poles may stand for a branch point or a kink. The error there is local: samples far away neither show nor lower it.
    """
    size, nodes, poles = len(fit.nodes), contest.nodes, np.r_[fit.form.singularities, contest.singularities()]
    if not len(poles) or max(contest.error(fit.candidate, size - back) for back in (0, 1)) <= PROMISE * EXACT:
        return None
    mus = between_nodes(nodes, poles)
    for rival in contest.leaders(size):
        # If two fits differ by far more than either's error seems to be, one of those estimates is wrong.
        gaps = distance(contest.samples, fit, rival, mus)
        if gaps.max() > PROMISE * max(_lowered(tol), contest.error(rival.candidate, size)):
            return float(mus[gaps.argmax()])
    apart, among = _hyperbolic(mus, nodes, poles), _hyperbolic(nodes, nodes, poles)
    # The error has the shape of the nodes' Blaschke product. Each sample measured its size, for the nodes before it.
    with np.errstate(divide="ignore"):
        shapes = np.log(np.where(np.tri(len(nodes), k=-1), among, 1)).sum(axis=1)
        sizes = np.log(np.maximum(contest.surprises, ROUND_OFF)) - shapes
        doubts = np.log(apart[:, :size]).sum(axis=1) + (sizes - 2 * np.log1p(-(apart**2))).min(axis=1)
    return float(mus[doubts.argmax()]) if doubts.max() > np.log(_lowered(tol)) else None


def _lowered(tol: float) -> float:
    return min(tol, max(tol / WITH_POLES, EXACT))


def _hyperbolic(mus: np.ndarray, nodes: np.ndarray, poles: np.ndarray) -> np.ndarray:
    """Pseudo-hyperbolic distances, from 0 to 1, in a half-plane whose edge is as far away as the nearest pole."""
    first, second = (np.abs(values[:, None] - poles).min(axis=1) for values in (mus, nodes))
    gaps = np.abs(mus[:, None] - nodes)
    return gaps / np.hypot(gaps, 2 * np.sqrt(np.outer(first, second)) + 1e-300)
