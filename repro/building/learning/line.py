"""A line through the anchor along which one parameter varies, with the contest that is held on it."""

from collections.abc import Callable

import numpy as np

from ..sketches import Samples
from .candidates import catalogue
from .candidates.forms import Candidate
from .candidates.rational import Rational
from .candidates.variables import Variable
from .contest import Contest, Fit, change
from .observations import Observations
from .places import between_nodes, first_values
from .powers import ROUND_OFF
from .sampling import most_doubtful
from .stopping import untested_place

MOST_TRIAL_VALUES = 200  # that are considered for the next sample
SAME_FORM = 30  # times a fit's error: a smaller fit that is this good has the matrix's true form
POLES_BESIDE_OTHERS = 30  # a handicap, since a pole may move with the other parameters and a polynomial holds anywhere


class Line:
    def __init__(
        self, observations: Observations, axis: int, catalogue: Callable[..., dict[str, Candidate]] = catalogue
    ) -> None:
        """Beside other parameters only factors are tried, since kernels do not multiply."""
        self.observations, self.axis, is_alone = observations, axis, len(observations.varying) == 1
        trial = np.unique(observations.domain.trial[:, axis])
        self._trial = trial[:: 1 + len(trial) // (MOST_TRIAL_VALUES + 2)]
        self.first = first_values(observations, axis)
        if not is_alone:
            self.first = np.array(list(dict.fromkeys([observations.anchor[axis], *self.first[1:3]])))
        self.variable = Variable("{}", observations.name(axis), *trial[[0, -1]].tolist())
        candidates = catalogue(self.variable, with_kernels=is_alone)
        handicaps = {
            name: 1 + place / 10 + POLES_BESIDE_OTHERS * ("poles" in name and not is_alone)
            for place, name in enumerate(candidates)
        }
        self.contest, self._wanted = Contest(candidates, handicaps), list[float]()

    @property
    def nodes(self) -> np.ndarray:
        return self.contest.nodes

    def rows(self, mus: np.ndarray) -> np.ndarray:
        return self.observations.line(self.axis, mus)

    def observe(self, row: np.ndarray) -> None:
        mus = np.r_[self.nodes, row[self.axis]]
        self.contest.add(Samples(mus[:, None], self.observations.at(self.rows(mus)).parts))

    def new_values(self, nodes: np.ndarray, singularities: np.ndarray) -> np.ndarray:
        """Those that are no nodes, and that the assembler can tell from them."""
        mus = np.r_[self._trial, between_nodes(nodes, singularities)]
        return np.setdiff1d(self.observations.representable(self.axis, mus), nodes)

    def next_rows(self, count: int) -> np.ndarray:
        """Up to `count`, or all the first ones. There are none if the assembler cannot tell any more apart."""
        if len(self.nodes) < len(self.first):
            return self.rows(self.first[len(self.nodes) :])
        mus = self.new_values(self.nodes, self.contest.singularities())
        stored, in_use = (
            rows[(rows == self.rows(rows[:, self.axis])).all(axis=1), self.axis]
            for rows in (self.observations.stored, self.observations.in_use)
        )
        wanted, self._wanted = self._wanted[:count], []
        return self.rows(
            np.array(most_doubtful(self.contest, count, mus, self._trial, stored, in_use, wanted) if len(mus) else [])
        )

    def challenge(self, fit: Fit, tol: float) -> bool:
        """Whether an error of `fit` could still hide somewhere. The next assembly then goes there."""
        place = untested_place(self.contest, fit, tol)
        mus = self.observations.representable(self.axis, np.array([] if place is None else [place]))
        self._wanted = np.setdiff1d(mus, self.nodes).tolist()
        return bool(self._wanted)

    def simplified(self, fit: Fit, tol: float) -> Fit:
        """The smallest fit that is as good, if `fit` is near round-off.

        The later samples may lie where every form is good, so it must also agree with `fit` all over the range.
        """
        contest = self.contest
        error = min(tol, max(SAME_FORM * contest.worst_miss(fit), ROUND_OFF))
        leeway = min(tol, SAME_FORM * max(error, contest.error(fit.candidate, len(fit.nodes))))
        for other, miss in contest.judged() if error < 1e-10 else []:
            if miss <= SAME_FORM * error and isinstance(form := other.form, Rational):
                # It may have taken more samples to find its poles than it has functions.
                for size in range(len(form.poles) + len(form.roots) + 1, min(len(other.nodes), len(fit.nodes) - 1) + 1):
                    smaller = Fit(other.candidate, form.resized(size), self.nodes[:size])
                    if contest.worst_miss(smaller) <= error and change(contest.samples, smaller, fit) <= leeway:
                        return smaller
        return fit

    def best_so_far(self) -> tuple[Fit, float]:
        """Where `tol` is out of reach: the fit that predicts the later samples best, and its error."""
        contest, results = self.contest, []
        for fit, _ in sorted(contest.judged(), key=lambda pair: pair[1])[:30]:
            size = len(fit.nodes)
            # One good prediction may be luck.
            before = contest.error(fit.candidate, size - 1) if size == len(self.nodes) - 1 else 0
            results.append((fit, max(contest.worst_miss(fit), contest.error(fit.candidate, size), before)))
        return min(results, key=lambda pair: pair[1], default=(contest.leaders(1)[0], np.inf))
