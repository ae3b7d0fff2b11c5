"""Where to assemble next along one parameter."""

import numpy as np

from .candidates.forms import uncertainty
from .contest import Contest, Fit, distance
from .powers import ROUND_OFF

TELLING = 0.3  # of the largest doubt: a stored value or a trial value with this much is taken in its place


def most_doubtful(
    contest: Contest, count: int, mus: np.ndarray, trial: np.ndarray, stored: np.ndarray, chosen: list[float]
) -> list[float]:
    """`chosen`, filled up to `count` from the new values `mus`, or from the `stored` ones, which cost nothing.

    The values go in turn where the leader's form says that it is least certain, and where its rivals differ from it.
    """
    nodes, own, chosen = contest.nodes, len(mus), list(chosen)
    mus = np.r_[mus, np.setdiff1d(stored, np.r_[mus, nodes])]
    is_free = np.isin(mus, stored)
    leader, *rivals = contest.leaders(len(nodes))
    # The tilt breaks the symmetry of the nodes, under which an even or odd function would seem to be predicted.
    tilt = (1 + 0.2 * (mus - nodes.min()) / np.ptp(nodes)) / contest.samples.levels_at(mus)
    emphasis = _emphasis(contest, leader, rivals, mus)
    while len(chosen) < min(count, own):
        doubt = uncertainty(leader.form, np.r_[nodes, chosen], mus) * tilt
        doubt = (doubt * emphasis ** ((len(nodes) + len(chosen)) % 2) + 1e-300) * ~np.isin(mus, chosen)
        enough = doubt >= TELLING * doubt[:own].max()
        among = next(each for each in (enough & is_free, enough & np.isin(mus, trial), enough) if each.any())
        pick = int((doubt * among).argmax())
        if chosen and is_free[pick] != (chosen[0] in stored):
            break
        chosen.append(float(mus[pick]))
    return chosen


def _emphasis(contest: Contest, leader: Fit, rivals: list[Fit], mus: np.ndarray) -> np.ndarray:
    """How much more than its form expects the leader differs from its rivals, and from itself one sample earlier."""
    emphasis = np.zeros(len(mus))
    for other in filter(None, [*rivals, contest.fit(leader.candidate, len(leader.nodes) - 1)]):
        apart = distance(contest.samples, leader, other, mus)
        expected = uncertainty(leader.form, other.nodes, mus) / contest.samples.levels_at(mus)
        if apart.max() > 100 * ROUND_OFF:
            emphasis = np.maximum(emphasis, apart / apart.max() / (expected / expected.max() + 1e-6))
    return emphasis if emphasis.any() else emphasis + 1
