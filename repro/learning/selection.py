"""Model selection by forward validation, which is Dawid's (1984) prequential principle.

Each candidate is fitted to the samples so far, and judged by what the next one changes.
"""

import contextlib
from dataclasses import dataclass
from functools import cached_property
from statistics import median_low

import numpy as np

from ..affine.sketches import Samples
from ..interpolation.weights import LeastSquaresFit
from ..linalg.arrays import vector_norms
from ..linalg.convergence import EXACT
from .candidates.forms import Candidate, Form, interpolant
from .places import between_nodes

RIVALS = 3
BEHIND = 100  # times the leader's error. A candidate that is further behind is no rival.


@dataclass(frozen=True, eq=False)
class Fit:
    """The interpolant of the first few samples in one candidate's form."""

    candidate: str
    form: Form
    nodes: np.ndarray

    @cached_property
    def _interpolant(self) -> LeastSquaresFit:
        return interpolant(self.form, self.nodes)

    def weights(self, mus: np.ndarray) -> np.ndarray:
        return self._interpolant.fit(self.form.table(mus))

    def miss(self, samples: Samples, index: int) -> float:
        """The true error on a sample that it has not seen."""
        weights = self.weights(samples.rows[index])[0]
        return samples.error(index, weights @ samples.table(self.form.split)[: len(weights)])


def fitted(name: str, candidate: Candidate, samples: Samples, start: Fit | None) -> Fit | None:
    with np.errstate(all="ignore"), contextlib.suppress(np.linalg.LinAlgError):
        if form := candidate(samples, start.form if start else None):
            return Fit(name, form, samples.rows[:, 0])
    return None


def distance(samples: Samples, first: Fit, second: Fit, mus: np.ndarray) -> np.ndarray:
    """Relative to the matrix's size, at each value."""

    def values(fit: Fit) -> np.ndarray:
        weights = fit.weights(mus)
        split = first.form.split or second.form.split
        weights = np.kron(weights, [1, 1j]) if split and not fit.form.split else weights
        places = (fit.nodes[:, None] == samples.rows[:, 0]).argmax(axis=1)
        return weights @ samples.balanced(split).reshape(len(samples), 1 + split, -1)[places].reshape(
            len(weights.T), -1
        )

    at_first = values(first)
    at_second = values(second)
    # Near a pole that both have, the matrix is larger than the samples show.
    sizes = np.maximum(samples.levels_at(mus), np.minimum(vector_norms(at_first.T), vector_norms(at_second.T)))
    return np.nan_to_num(vector_norms((at_first - at_second).T) / sizes, nan=1.0)


def change(samples: Samples, fit: Fit, better: Fit) -> float:
    """The largest distance, anywhere in the range."""
    mus = between_nodes(better.nodes, np.r_[fit.form.singularities, better.form.singularities])
    return float(distance(samples, fit, better, mus).max(initial=0))


class Selection:
    def __init__(self, candidates: dict[str, Candidate]) -> None:
        self.candidates = candidates
        self._stages: list[Samples] = []  # the samples as they were after each arrived
        self._fits: dict[tuple[str, int], Fit | None] = {}
        self._misses: dict[tuple[str, int], float] = {}
        self._errors: dict[tuple[str, int], float] = {}
        self.ranking = list(candidates)[:1]
        self.history: list[float] = []  # the leader's error at each sample but the first
        self.surprises = [np.inf]  # the least true error of any candidate at each sample

    @property
    def samples(self) -> Samples:
        return self._stages[-1]

    @property
    def nodes(self) -> np.ndarray:
        return self.samples.rows[:, 0] if self._stages else np.empty(0)

    def add(self, samples: Samples) -> None:
        """`samples` has one more than before."""
        self._stages.append(samples)
        if not (size := len(samples) - 1):
            return
        self.ranking = sorted(self.candidates, key=self._score)  # a tie keeps the simplest first
        self.history.append(self.error(self.ranking[0], size))
        self.surprises.append(min(self.miss(name, size) for name in self.candidates))

    def refute(self, error: float) -> None:
        """The last samples were within this error only by luck. That must not make later progress look like a stall."""
        self.history[-2:] = np.maximum(self.history[-2:], error).tolist()

    def fit(self, name: str, size: int) -> Fit | None:
        if size > 0 and (name, size) not in self._fits:
            earlier = self._fits.get((name, size - 1))
            self._fits[name, size] = fitted(name, self.candidates[name], self._stages[size - 1], earlier)
        return self._fits.get((name, size))

    def miss(self, name: str, size: int) -> float:
        """The true error, on the next sample, of the fit to `size` samples."""
        if (name, size) not in self._misses:
            fit = self.fit(name, size)
            self._misses[name, size] = fit.miss(self._stages[size], size) if fit else np.inf
        return self._misses[name, size]

    def error(self, name: str, size: int) -> float:
        """The estimated worst error of the fit to `size` samples: the most that the next sample changed it."""
        if (name, size) not in self._errors:
            fit = self.fit(name, size)
            error = np.inf
            if fit:
                better = self.fit(name, size + 1) or Fit(name, fit.form, self.nodes[: size + 1])
                error = max(self.miss(name, size), change(self._stages[size], fit, better))
            self._errors[name, size] = error
        return self._errors[name, size]

    def _score(self, name: str) -> float:
        """The geometric mean of the last two errors, since one may be luck. An exact prediction is none."""
        last, before = (max(self.error(name, len(self.samples) - back), EXACT) for back in (1, 2))
        return EXACT if last == EXACT else float(np.sqrt(last * before))

    def leaders(self, size: int, behind: float = BEHIND) -> list[Fit]:
        """The fits to `size` samples of the best candidate, and then of those that are not far behind."""
        names = [name for name in self.ranking if self.fit(name, size)] or list(self.candidates)[:1]
        close = [name for name in names[1:] if self._score(name) < behind * self._score(names[0])]
        return list(filter(None, (self.fit(name, size) for name in [names[0], *close[:RIVALS]])))

    def singularities(self) -> np.ndarray:
        """The poles that the leaders have found. A candidate that is well behind still shows where they are."""
        poles = [[fit.form.singularities for fit in self.leaders(len(self.nodes), far)] for far in (BEHIND, BEHIND**2)]
        return next(filter(len, map(np.concatenate, poles)), np.empty(0))

    def worst_miss(self, fit: Fit) -> float:
        """On all the samples that it has not seen."""
        return max(fit.miss(self.samples, index) for index in range(len(fit.nodes), len(self.samples)))

    def dissent(self, fit: Fit) -> float:
        """How far the leaders' fits to all the samples are from it. The lower median, since one may be wild."""
        return median_low(change(self.samples, fit, leader) for leader in self.leaders(len(self.nodes)) or [fit])

    def judged(self) -> list[tuple[Fit, float]]:
        """Each fit that has been tried on a sample with its error there, the smallest and simplest first."""
        order = list(self.candidates)
        keys = sorted(self._misses, key=lambda key: (key[1], order.index(key[0])))
        return [(fit, self._misses[key]) for key in keys if (fit := self.fit(*key))]
