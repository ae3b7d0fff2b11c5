"""A line through the anchor along which one parameter varies, with the choice among the candidates on it."""

from collections.abc import Callable

import numpy as np

from ..affine.sketches import Samples
from ..linalg.convergence import ROUND_OFF
from .candidates import catalogue
from .candidates.forms import Candidate
from .candidates.rational import Rational
from .candidates.variables import Variable
from .observations import Observations
from .places import between_nodes, first_values
from .sampling import most_doubtful
from .selection import Fit, Selection, change
from .stopping import confirming_place, untested_place

MOST_TRIAL_VALUES = 200  # that are considered for the next sample
SAME_FORM = 30  # times a fit's error: a smaller fit that is this good has the matrix's true form


class Line:
    def __init__(
        self, observations: Observations, axis: int, catalogue: Callable[..., dict[str, Candidate]] = catalogue
    ) -> None:
        """Beside other parameters only factors are tried, since kernels do not multiply."""
        self.observations = observations
        self.axis = axis
        is_alone = len(observations.varying) == 1
        trial = np.unique(observations.domain.trial[:, axis])
        self._trial = trial[:: 1 + len(trial) // (MOST_TRIAL_VALUES + 2)]
        self.first = first_values(observations, axis)
        if not is_alone:
            self.first = np.array(list(dict.fromkeys([observations.anchor[axis], *self.first[1:3]])))
        self.variable = Variable("{}", observations.name(axis), *trial[[0, -1]].tolist())
        self.selection = Selection(catalogue(self.variable, with_kernels=is_alone))
        self._wanted: list[float] = []

    @property
    def nodes(self) -> np.ndarray:
        return self.selection.nodes

    def rows(self, mus: np.ndarray) -> np.ndarray:
        return self.observations.line(self.axis, mus)

    def observe(self, row: np.ndarray) -> None:
        mus = np.r_[self.nodes, row[self.axis]]
        self.selection.add(Samples(mus[:, None], self.observations.at(self.rows(mus)).parts))

    def new_values(self, nodes: np.ndarray, singularities: np.ndarray) -> np.ndarray:
        """Those that are no nodes, and that the assembler can tell from them."""
        mus = np.r_[self._trial, between_nodes(nodes, singularities)]
        return np.setdiff1d(self.observations.representable(self.axis, mus), nodes)

    def next_rows(self, count: int) -> np.ndarray:
        """Up to `count`, or all the first ones. There are none if the assembler cannot tell any more apart."""
        if len(self.nodes) < len(self.first):
            return self.rows(self.first[len(self.nodes) :])
        mus = self.new_values(self.nodes, self.selection.singularities())
        stored, in_use = (
            rows[(rows == self.rows(rows[:, self.axis])).all(axis=1), self.axis]
            for rows in (self.observations.stored, self.observations.in_use)
        )
        wanted = self._wanted[:count]
        self._wanted = []
        return self.rows(
            np.array(most_doubtful(self.selection, count, mus, self._trial, stored, in_use, wanted) if len(mus) else [])
        )

    def challenge(self, fit: Fit, tol: float) -> bool:
        """Whether an error of `fit` could still hide somewhere. The next assembly then goes there."""
        self._want_place(untested_place(self.selection, fit, tol))
        return bool(self._wanted)

    def prepare_to_stop(self, tol: float) -> None:
        """A sample that could end the learning goes where it tells most, unless one is wanted elsewhere."""
        if not self._wanted:
            self._want_place(confirming_place(self.selection, tol))

    def _want_place(self, place: float | None) -> None:
        self.want(self.observations.representable(self.axis, np.array([] if place is None else [place])))

    def want(self, mus: np.ndarray) -> None:
        """The next samples go to those of these values that are new."""
        self._wanted = np.setdiff1d(mus, self.nodes).tolist()

    def simplified(self, fit: Fit, tol: float) -> Fit:
        """The smallest fit that is as good, if `fit` is near round-off.

        The later samples may lie where every form is good, so it must also agree with `fit` all over the range.
        """
        selection = self.selection
        error = min(tol, max(SAME_FORM * selection.worst_miss(fit), ROUND_OFF))
        leeway = min(tol, SAME_FORM * max(error, selection.error(fit.candidate, len(fit.nodes))))
        if error < 1e-10:
            for other, miss in selection.judged():
                if miss <= SAME_FORM * error and isinstance(form := other.form, Rational):
                    # It may have taken more samples to find its poles than it has functions.
                    for size in range(
                        len(form.poles) + len(form.singular) + 1, min(len(other.nodes), len(fit.nodes) - 1) + 1
                    ):
                        smaller = Fit(other.candidate, form.resized(size), self.nodes[:size])
                        if selection.worst_miss(smaller) <= error and change(selection.samples, smaller, fit) <= leeway:
                            return smaller
        return fit

    def best_so_far(self) -> tuple[Fit, float]:
        """Where `tol` is out of reach: the fit that predicts the later samples best, and its error."""
        selection = self.selection
        results = []
        for fit, _ in sorted(selection.judged(), key=lambda pair: pair[1])[:30]:
            size = len(fit.nodes)
            # One good prediction may be luck.
            before = selection.error(fit.candidate, size - 1) if size == len(self.nodes) - 1 else 0
            results.append((fit, max(selection.worst_miss(fit), selection.error(fit.candidate, size), before)))
        return min(results, key=lambda pair: pair[1], default=(selection.leaders(1)[0], np.inf))
