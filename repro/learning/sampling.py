"""Where to assemble next along one parameter."""

import numpy as np

from ..linalg.convergence import ROUND_OFF
from .candidates.exponentials import Exponentials
from .candidates.forms import uncertainty
from .selection import Fit, Selection, distance

TELLING = 0.3  # of the largest doubt: a stored value or a trial value with this much is taken in its place
PREDICTING = 0.1  # the relative error below which a fit is no longer a guess


def most_doubtful(
    selection: Selection,
    count: int,
    mus: np.ndarray,
    trial: np.ndarray,
    stored: np.ndarray,
    in_use: np.ndarray,
    chosen: list[float],
) -> list[float]:
    """`chosen`, filled up to `count` from the new values `mus`, or from the `stored` ones, which cost nothing.

    The values go in turn where the leader's form says that it is least certain, and where its rivals differ from it.
    A second build must retrace the first. So a value that this build has `in_use` comes first, then the one that
    would be assembled if it is stored already, and only then other stored ones.
    """
    nodes = selection.nodes
    own = len(mus)
    chosen = list(chosen)
    mus = np.r_[mus, np.setdiff1d(stored, np.r_[mus, nodes])]
    is_free = np.isin(mus, stored)
    leader, *rivals = selection.leaders(len(nodes))
    # The tilt breaks the symmetry of the nodes, under which an even or odd function would seem to be predicted.
    tilt = (1 + 0.2 * (mus - nodes.min()) / np.ptp(nodes)) / selection.samples.levels_at(mus)
    disputes = _disputes(selection, leader, rivals, mus, own)
    # On evenly spaced values a wave equals its aliases, so one that begins to predict is tried between them.
    # That is done at every other sample, so that one of the two which end the learning is among them.
    may_be_alias = isinstance(leader.form, Exponentials) and nodes[-1] in trial
    is_preferred = np.isin(mus, trial)
    if may_be_alias and selection.history[-1] < PREDICTING:
        is_preferred = ~is_preferred
    while len(chosen) < min(count, own):
        taken = np.r_[nodes, chosen]
        doubt = uncertainty(leader.form, taken, mus) * tilt
        if len(taken) % 2 and disputes:
            doubt = np.max([apart * _unsettled(other, taken, mus) for other, apart in disputes], axis=0)
        doubt = (doubt + 1e-300) * ~np.isin(mus, chosen)
        enough = doubt >= TELLING * doubt[:own].max()
        is_new = enough & (np.arange(len(mus)) < own)
        pick = _best(doubt, enough & np.isin(mus, in_use), is_new & is_preferred, is_new)
        if not is_free[pick] and (enough & is_free).any():
            pick = _best(doubt, is_free)
        if chosen and is_free[pick] != (chosen[0] in stored):
            break
        chosen.append(float(mus[pick]))
    return chosen


def _disputes(
    selection: Selection, leader: Fit, rivals: list[Fit], mus: np.ndarray, own: int
) -> list[tuple[Fit, np.ndarray]]:
    """The fits that differ from the leader at the first `own` values, each with that difference at all `mus`.

    It is measured in the other fit's own estimated error, since a poor fit's dissent says little about the leader.
    """
    size = len(selection.nodes)
    disputes = []
    for other in filter(None, [*rivals, selection.fit(leader.candidate, size - 1)]):
        apart = distance(selection.samples, leader, other, mus)
        error = max(selection.error(other.candidate, size - 1), ROUND_OFF)
        if apart[:own].max() > 100 * ROUND_OFF and np.isfinite(error):
            disputes.append((other, apart / error))
    return disputes


def _best(doubt: np.ndarray, *choices: np.ndarray) -> int:
    """Among the first of the choices that is not empty."""
    return int((doubt * next(each for each in choices if each.any())).argmax())


def _unsettled(fit: Fit, taken: np.ndarray, mus: np.ndarray) -> np.ndarray:
    """0 at the values that were taken since the fit was made, and near 1 once one of its own nodes is closer."""
    gaps = np.abs(mus[:, None] - taken[len(fit.nodes) :])
    nearest = np.abs(mus[:, None] - fit.nodes).min(axis=1, keepdims=True)
    return (gaps / (gaps + nearest)).prod(axis=1)
