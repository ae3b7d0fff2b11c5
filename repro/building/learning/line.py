"""Learning along one parameter.

Each method is fitted to the samples so far, and must then predict the next one. The method that predicts best says
where to assemble next: where it is least certain, and where its nearest rivals disagree with it.
"""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...interpolation.scaled_terms import reciprocal
from ..sketches import WIDTH, Samples
from .families import Family, Rational, Variable, fit, uncertainty
from .fitting import methods
from .observations import ANCHOR, Observations

FIRST = (ANCHOR, 1.0, 0.0, 0.81, 0.17)  # fractions of the trial values
TELLING = 0.3  # of the largest uncertainty: a trial value or a stored one with this much is taken in its place
RIVALS = 3
EXACT = 1e-13
LARGE_WEIGHTS = 30
FEW_POLES = 8
NEAR = 0.05  # of the range
LAGGING = 300  # times the best error: such a method is tried only now and then


@dataclass(frozen=True, eq=False)
class Prediction:
    """A family that was fitted to the first `size` samples, and its estimated worst error."""

    method: str
    family: Family
    size: int
    error: float
    before: float  # that of the same method, one sample earlier


def first_values(observations: Observations, axis: int) -> np.ndarray:
    trial = np.unique(observations.domain.trial[:, axis])
    values = observations.representable(
        axis, np.quantile(trial, FIRST, method="nearest" if len(trial) > 20 else "linear")
    )
    return values[np.sort(np.unique(values, return_index=True)[1])]


class Line:
    def __init__(
        self,
        name: str,
        trial: np.ndarray,
        representable: Callable[[np.ndarray], np.ndarray],
        first: np.ndarray,
        *,
        alone: bool,
    ) -> None:
        """`trial` is sorted. Beside other parameters only factors are tried, since kernels do not multiply."""
        self.low, self.high, self._representable = float(trial[0]), float(trial[-1]), representable
        self.plain = Variable("{}", name, self.low, self.high)
        self._methods, self._alone = dict(methods(name, self.low, self.high, with_kernels=alone)), alone
        self._span, self._trial = np.array([self.high - self.low]), trial[:: max(1, len(trial) // 500)]
        near_ends = np.geomspace(1e-8, 1e-2, 25)
        fractions = np.r_[(1 - np.cos(np.linspace(0, np.pi, 150))) / 2, near_ends, 1 - near_ends]
        even = np.geomspace(self.low, self.high, 60) if self.low > 0 else trial[:0]
        self._grid = self._readable(np.r_[self._trial, self.low + self._span * fractions, even])
        self._first = first
        self.samples = Samples(np.empty((0, 1)), np.empty((0, 2, 0, 0)))
        self._fits: dict[tuple[str, int], Family | None] = {}
        self._errors: dict[tuple[str, int], float] = {}
        self._chosen: dict[float, tuple[str, int, float]] = {}
        self._ranking = ["{}"]
        self._challenge: float | None = None
        self._challenged: set[float] = set()
        self._misses: dict[int, float] = {}  # of each sample, by the method that then did best
        self.history: list[float] = []

    def _readable(self, values: np.ndarray, *, sort: bool = True) -> np.ndarray:
        values = np.clip(self._representable(np.clip(values, self.low, self.high)), self.low, self.high)
        return np.unique(values) if sort else values[np.sort(np.unique(values, return_index=True)[1])]

    def start_at(self, value: float) -> None:
        self._first = self._readable(np.r_[value, self._first[1:]], sort=False)

    def leja_point(self, family: Family, nodes: np.ndarray) -> list[float]:
        """The value at which `family` on these nodes is least certain, unless none is left."""
        mus = np.setdiff1d(self._grid, nodes)
        return [float(mus[uncertainty(family, nodes, mus).argmax()])] if len(mus) else []

    @property
    def nodes(self) -> np.ndarray:
        return self.samples.rows[:, 0]

    def update(self, samples: Samples) -> None:
        """`samples` continues the earlier ones."""
        self.samples, size = samples, len(samples)
        best = self.history[-1] if self.history else np.inf
        tried = [
            name
            for index, name in enumerate(self._methods)
            if size < 13
            or name in self._ranking[:6]
            or (size + index) % 3 == 0
            or self._errors.get((name, size - 2), np.inf) < LAGGING * best
        ]
        contenders = sorted(tried, key=lambda name: self._error(name, size - 1))[:8]
        if size > 1:
            self._ranking = sorted(contenders, key=self._score)
            self._misses[size - 1] = self._missed(self._ranking[0], size - 1)
            self.history.append(self._error(self._ranking[0], size - 1))

    def _score(self, name: str) -> float:
        last, before = (max(self._error(name, len(self.samples) - back), 1e-14) for back in (1, 2))
        # Ties at round-off go to the simplest. Products of polynomials hold wherever the other parameters lie.
        handicap = 1 + list(self._methods).index(name) / 10 + 30 * (not self._alone and "poles" in name)
        return float(last**0.7 * min(before, 1e4 * last) ** 0.3 * handicap)

    def family(self, name: str, size: int) -> Family | None:
        if (name, size) not in self._fits:
            earlier = next(filter(None, (self._fits.get((name, size - back)) for back in (1, 2, 3))), None)
            self._fits[name, size] = self._fitted(name, self.samples[:size], earlier) if size > 0 else None
        return self._fits[name, size]

    def _fitted(self, name: str, samples: Samples, earlier: Family | None) -> Family | None:
        with np.errstate(all="ignore"), contextlib.suppress(np.linalg.LinAlgError):
            return self._methods[name](samples, earlier)
        return None

    def _predict(self, family: Family, size: int, mus: np.ndarray) -> np.ndarray:
        return fit(family, self.nodes[:size]).fit(family.table(mus)) @ self.samples[:size].table(family.split)

    def _profile(self, family: Family, nodes: np.ndarray, mus: np.ndarray) -> np.ndarray:
        """The family's uncertainty, relative to the matrix's size."""
        order = np.argsort(self.nodes)
        levels = np.exp(np.interp(mus, self.nodes[order], np.log(self.samples.levels[order])))
        profile = uncertainty(family, nodes, mus) / levels
        return profile / max(profile.max(), 1e-300)

    def _error(self, name: str, size: int) -> float:
        """The error on sample `size` of a fit to those before it, scaled up to where that fit is least certain."""
        if (name, size) not in self._errors:
            family, error = self.family(name, size), np.inf
            if family is not None:
                mu = self.nodes[size : size + 1]
                error = self._missed(name, size)
                chooser, known, share = self._chosen.get(float(mu[0]), ("", 0, 0.0))
                if (chooser, known) != (name, size):
                    share = self._profile(family, self.nodes[:size], np.r_[mu, self._candidates([family], size)[::4]])[
                        0
                    ]
                error = max(error, 1e-16) / max(share, 1e-6)
            self._errors[name, size] = error
        return self._errors[name, size]

    def _candidates(self, families: list[Family], size: int) -> np.ndarray:
        nodes = np.sort(self.nodes[:size])
        peaks = [p.real for f in families if isinstance(f, Rational) and f.variable.form == "{}" for p in f.poles]
        return np.r_[
            np.repeat(np.clip(peaks, self.low, self.high), 4), np.repeat((nodes[1:] + nodes[:-1]) / 2, 4), self._grid
        ]

    def predictions(self) -> list[Prediction]:
        """Of the last sample, best first."""
        size = len(self.samples) - 1
        families = [(name, self.family(name, size)) for name in self._ranking]
        return [
            Prediction(name, f, size, self._error(name, size), self._error(name, size - 1)) for name, f in families if f
        ]

    def simplest(self, error: float) -> Prediction | None:
        """A method that, fitted to few of the samples, predicts all the others to `error`."""
        for size in range(1, min(len(self.samples) - 1 + (not self._alone), 13)):
            for name in self._methods:
                if self._error(name, size) <= 30 * error and (family := self.family(name, size)):
                    # It may have taken more samples to find its poles than it has functions.
                    least = len(family.poles) + len(family.roots) + 1 if isinstance(family, Rational) else size
                    for nodes in range(least, size + 1):
                        smaller = family.resized(nodes) if isinstance(family, Rational) else family
                        if (worst := self._worst_later(smaller, nodes)) <= error:
                            return Prediction(name, smaller, nodes, worst, worst)
        return None

    def _worst_later(self, family: Family, size: int) -> float:
        predicted = self._predict(family, size, self.nodes[size:])
        return max(self.samples.error(size + i, row) for i, row in enumerate(predicted))

    def best_so_far(self) -> Prediction:
        """Where `tol` is out of reach: the fit that predicts the later samples best."""
        count, results = len(self.samples), []
        for name, size in sorted(self._errors, key=self._errors.__getitem__)[:30]:
            if family := self.family(name, size):
                worst = max(
                    self._worst_later(family, size),
                    self._errors[name, size],
                    self._error(name, size - 1) if size == count - 1 else 0,
                )
                results.append(Prediction(name, family, size, worst, worst))
        return min(
            results, key=lambda each: each.error, default=Prediction("{}", Rational(self.plain, 1), 1, np.inf, np.inf)
        )

    def _rivals(self, name: str, size: int) -> list[Family]:
        names = [other for other in self._ranking if other != name and self._score(other) < 100 * self._score(name)]
        return list(filter(None, (self.family(other, size) for other in names[:RIVALS])))

    def _disagreement(self, name: str, family: Family, size: int, mus: np.ndarray) -> np.ndarray:
        """The shape of the differences from the nearest rivals."""
        scales = reciprocal(self.samples.sizes.max(axis=0)).repeat(WIDTH)
        predicted, gaps = self._predict(family, size, mus), np.full(len(mus), 1e-300)
        for rival in self._rivals(name, size):
            gap = np.nan_to_num(np.linalg.norm((self._predict(rival, size, mus) - predicted) * scales, axis=1))
            gaps = np.maximum(gaps, gap * (gap.max() > 1e-12))
        return gaps / gaps.max()

    def _missed(self, name: str, size: int) -> float:
        """The plain error on sample `size` of the fit to those before it."""
        family = self.family(name, size)
        if family is None:
            return np.inf
        return self.samples[: size + 1].error(size, self._predict(family, size, self.nodes[[size]])[0])

    def _beside_singularity(self, name: str, family: Family, limit: float) -> float | None:
        """A value to assemble at, if a pole lies near an end and no sample there has shown an error below `limit`.

        Poles that crowd there stand for a branch point. Samples elsewhere then neither show its error nor lower it.
        Its shape is the Blaschke product of the nodes, in the distance from the branch point.
        """
        size, families = len(self.samples), [family, *self._rivals(name, len(self.samples) - 1)]
        if max(self._missed(name, size - back) for back in (1, 2)) < EXACT:
            return None
        for end, inward in ((self.low, 1), (self.high, -1)):
            zone = NEAR * self._span[0]
            beyond = min(
                (each.nearest_pole(end, inward * zone) for each in families if isinstance(each, Rational)), default=1.0
            )
            if beyond >= 1:
                continue
            mus = np.r_[self.nodes, self._readable(end + inward * zone * np.geomspace(beyond / 30, 6, 100))]
            distances = np.abs(mus - end)[:, None] + 0.7 * beyond * zone
            shapes = np.cumprod(np.abs(distances - distances[:size].T) / (distances + distances[:size].T), axis=1)
            shares = {k: shapes[k, k - 1] / max(shapes[size:, k - 1].max(), 1e-300) for k in range(3, size)}
            bounds = [
                min(self._missed(name, k), self._misses[k]) / min(share, 1)
                for k, share in shares.items()
                if share > 0.01
            ]
            if min(bounds, default=np.inf) > limit and shapes[size:, -1].max() > 0:
                return float(mus[size + shapes[size:, -1].argmax()])
        return None

    def _beneath_pole(self, name: str, family: Family, limit: float) -> float | None:
        """The middle of a gap between nodes over which poles hover, if what lies in it is still in doubt.

        One pole is a resonance, and a predicted sample settles it. A row of them may mimic a jump or a kink anywhere in
        the gap. Only nodes that are closer together than the poles are to them can rule that out.
        """
        families = [each for each in [family, *self._rivals(name, len(self.samples) - 1)] if isinstance(each, Rational)]
        is_exact = max(self._missed(name, len(self.samples) - back) for back in (1, 2)) < EXACT
        if not families or (is_exact and len(families[0].poles) <= FEW_POLES):
            return None
        order = np.argsort(self.nodes)
        hovering = sum((each.hovering(self.nodes[order]) for each in families), np.zeros(len(order) - 1))
        unresolved = families[0].unresolved(self.nodes[order])
        for gap in np.lexsort([-hovering, ~unresolved])[: np.count_nonzero(hovering + unresolved)]:
            later, middle = (
                int(order[gap : gap + 2].max()),
                self._readable(self.nodes[order[gap : gap + 2]].mean()[None])[0],
            )
            missed = min(self._missed(name, later), self._misses.get(later, np.inf))
            if (unresolved[gap] or missed > limit) and middle not in self.nodes:
                return float(middle)
        return None

    def challenge(self, prediction: Prediction, limit: float) -> bool:
        """Whether there is room for an error above `limit` somewhere untested. The next assembly then goes there."""
        name, family, size = prediction.method, prediction.family, prediction.size
        self._challenge = self._beside_singularity(name, family, limit)
        if self._challenge is None:
            self._challenge = self._beneath_pole(name, family, limit)
        if self._challenge is None and self._missed(name, size) > EXACT / 10:
            mus = np.r_[self.nodes[size], np.setdiff1d(self._readable(self._candidates([family], size)), self.nodes)]
            shape = self._disagreement(name, family, size, mus)
            # The sample before may have been there.
            visited = self.nodes[size - 1] in self._challenged and self._missed(name, size - 1) < limit
            if self._missed(name, size) > limit * shape[0] and not visited:
                self._challenge = float(mus[shape.argmax()])
        if self._challenge is None and self._missed(name, size) > EXACT / 100:
            # Close nodes make weights that are large elsewhere, and magnify there what no sample has shown.
            mus = np.r_[self.nodes[size], np.setdiff1d(self._grid, self.nodes)]
            lebesgue = np.abs(fit(family, self.nodes[:size]).fit(family.table(mus))).sum(axis=1)
            if self._missed(name, size) * lebesgue.max() > limit * lebesgue[0] and lebesgue.max() > LARGE_WEIGHTS:
                self._challenge = float(mus[lebesgue.argmax()])
        # A challenge tests one place. The rest of the range needs a recent sample of its own.
        is_local = self.nodes[size] in self._challenged
        is_local = is_local and (self.nodes[size - 1] in self._challenged or prediction.before > limit)
        return self._challenge is not None or is_local

    def next_values(self, count: int, stored: np.ndarray) -> list[float]:
        """Up to `count` values to assemble, and fewer if the assembler cannot tell any more apart."""
        size, challenge, self._challenge = len(self.samples), self._challenge, None
        if size < len(self._first):
            return self._first[size:].tolist()
        name = next((each for each in self._ranking if self.family(each, size)), "{}")
        family = self.family(name, size) or Rational(self.plain, size)
        mus = np.setdiff1d(self._readable(self._candidates([family], size)), self.nodes)
        own, mus = len(mus), np.r_[mus, np.setdiff1d(stored, np.r_[mus, self.nodes])]
        if not own:
            return []
        if challenge is None and size > 6 and self.history[-1] < 1e-2:
            challenge = self._beside_singularity(name, family, 300 * max(self.history[-2:]))
        chosen = [] if challenge is None or challenge in self.nodes else [challenge]
        for value in chosen:
            self._chosen[value] = (name, size, 1.0)
            self._challenged.add(value)
        gaps = self._disagreement(name, family, size, mus)
        ratio = gaps / (uncertainty(family, self.nodes, mus) + 1e-6)
        emphasis = np.clip(ratio / np.median(ratio[:own]), 1, 1e3) ** 0.7 if np.ptp(gaps) else 1
        # The tilt breaks the symmetry of the nodes, under which an even or odd function would seem to be predicted.
        emphasis = emphasis * (1 + 0.1 * self.plain.unit(mus))
        while len(chosen) < min(count, own):
            profile = (self._profile(family, np.r_[self.nodes, chosen], mus) * emphasis + 1e-300) * ~np.isin(
                mus, chosen
            )
            profile /= profile[:own].max()
            pick = _preferred(profile, int(profile[:own].argmax()), np.isin(mus, self._trial))
            if mus[pick] not in stored:
                pick = _preferred(profile, pick, np.isin(mus, stored))
            if chosen and (mus[pick] in stored) != (chosen[0] in stored):
                break
            chosen.append(float(mus[pick]))
            self._chosen[chosen[-1]] = (name, size + len(chosen) - 1, min(1.0, float(profile[pick])))
        return chosen


def _preferred(profile: np.ndarray, pick: int, among: np.ndarray) -> int:
    best = int((profile * among).argmax())
    return best if among[best] and profile[best] >= TELLING * profile[pick] else pick
