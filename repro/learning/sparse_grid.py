"""Products of functions along the axes, on a sparse grid that adapts to each dimension.

After Gerstner and Griebel (2003) and Chkifa, Cohen and Schwab (2014). An index k stands for the product of each axis's
function number k_j, and for the point of its nodes number k_j.
"""

import itertools
import math

import numpy as np
from scipy.linalg import lu
from scipy.spatial.distance import cdist

from ..affine.sketches import Samples
from ..declaration.parameters import contains
from ..declaration.terms import Factor
from ..interpolation.weights import LeastSquaresFit
from ..linalg.convergence import EXACT, ROUND_OFF
from .candidates.forms import uncertainty
from .candidates.rational import Rational
from .findings import findings
from .line import Line
from .observations import Learned, Observations

CHECKS = 4
LARGE_WEIGHTS = 30

Index = tuple[int, ...]


class SparseGrid:
    def __init__(
        self, observations: Observations, axes: list[Line], families: list[Rational], tol: float, floor: float
    ) -> None:
        self._observations = observations
        self._axes = axes
        self._families = families
        self._nodes = [_leja_order(form, axis.nodes) for form, axis in zip(families, axes, strict=True)]
        self._anchor = observations.anchor
        self._floor = max(tol / 1000, ROUND_OFF, floor)
        # What the model before each index missed of its sample.
        self.surpluses: dict[Index, float] = {(0,) * len(axes): 1.0}
        for k in range(1, max(map(len, self._nodes))):
            self.add([self._along(j, k) for j, nodes in enumerate(self._nodes) if k < len(nodes)])
        self._checks = self._anchor[None][:0]
        self._axes_mislead = False

    def _along(self, axis: int, k: int) -> Index:
        return tuple(k if j == axis else 0 for j in range(len(self._axes)))

    def _rows(self, indices: list[Index]) -> np.ndarray:
        rows = np.tile(self._anchor, (len(indices), 1))
        for j, axis in enumerate(self._axes):
            rows[:, axis.axis] = [self._nodes[j][index[j]] for index in indices]
        return rows

    def _table(self, indices: list[Index], rows: np.ndarray) -> np.ndarray:
        levels = np.array(indices).T
        pairs = zip(self._families, self._axes, levels, strict=True)
        return math.prod(family.resized(k.max() + 1).table(rows[:, axis.axis])[:, k] for family, axis, k in pairs)  # type: ignore[return-value]

    @property
    def sizes(self) -> list[int]:
        """How many functions each axis has."""
        return [form.size for form in self._families]

    def misses(self, new: list[Index]) -> list[float]:
        """The errors of the present products at these indices' points."""
        known = list(self.surpluses)
        samples: Samples = self._observations.at(self._rows(known + new))
        table = self._table(known, samples.rows)
        weights = LeastSquaresFit(np.eye(len(known)), table[: len(known)], False).fit(table[len(known) :])
        return [
            samples.error(place, row) for place, row in enumerate(weights @ samples.table()[: len(known)], len(known))
        ]

    def add(self, new: list[Index]) -> None:
        self.surpluses |= zip(new, self.misses(new), strict=True)

    def _has_node(self, axis: int, k: int) -> bool:
        nodes = self._nodes[axis]
        line = self._axes[axis]
        form = self._families[axis]
        if k == len(nodes) and len(mus := line.new_values(np.array(nodes), form.singularities)):
            nodes.append(float(mus[uncertainty(form, np.array(nodes), mus).argmax()]))  # a Leja point
        return k < len(nodes)

    def _expected(self, index: Index) -> float:
        """A product is no larger than those before it. Once the axes have misled, only those of the same axes count."""
        earlier = predecessors(index)
        alike = [each for each in earlier if each.count(0) == index.count(0)] if self._axes_mislead else []
        return self.surpluses.get(index) or min(self.surpluses.get(each, 0.0) for each in alike or earlier)

    def refine(self, threshold: float, eager: bool) -> bool:
        """Add the indices that may matter, and with `eager` first all beside one that does. Says if there were any."""
        before = len(self.surpluses)
        self._axes_mislead = self._axes_mislead or eager
        while (room := self._observations.most - len(self._observations) - CHECKS * (not len(self._checks))) > 0:
            priorities: dict[Index, float] = {}
            for index in beyond(list(self.surpluses)):
                priority = (
                    max(self.surpluses.get(each, 0.0) for each in predecessors(index))
                    if eager
                    else self._expected(index)
                )
                if priority > max(threshold, self._floor):
                    priorities |= dict.fromkeys(self._first_missing(index), priority)
            new = sorted(priorities, key=lambda index: (-priorities[index], index))
            new = [index for index in new if all(itertools.starmap(self._has_node, enumerate(index)))][:room]
            if not new:
                break
            self.add(new)
            eager = False
        return len(self.surpluses) > before

    def _first_missing(self, index: Index) -> set[Index]:
        missing = [each for each in predecessors(index) if each not in self.surpluses]
        return set().union(*map(self._first_missing, missing)) if missing else {index}

    def _needed(self) -> list[Index]:
        """Without the outer indices that only showed that nothing was left."""
        kept = set(self.surpluses)
        for index in sorted(kept, key=sum, reverse=True):
            if self.surpluses[index] <= self._floor and not any(_moved(index, j, 1) in kept for j in range(len(index))):
                kept.remove(index)
        return [index for index in self.surpluses if index in kept]

    def tested(self) -> Learned:
        observations = self._observations
        indices = self._needed()
        plan = observations.plan(
            [Factor(observations.function(text)) for text in self._products(indices)], self._rows(indices)
        )
        self._choose_checks(indices)
        if len(self._checks):
            observations.at(self._checks)
        errors = [observations.errors(plan, row) for row in self._checks]
        estimate = max((float(each[:, 1].max()) for each in errors), default=np.inf)
        # Low powers span the same products as the polynomials only because the indices are downward closed.
        text = findings(self._words(indices), self._products(indices, plain=True), observations)
        return Learned(plan, text, self._checks, errors, estimate)

    def _choose_checks(self, indices: list[Index]) -> None:
        """Where the products just beyond the grid would be fitted worst. Earlier checks may serve again."""
        observations = self._observations
        rng = np.random.default_rng(0)
        if min(map(len, self._nodes)) < 2:
            return
        candidates = observations.domain.between(600, rng)
        crowded = np.arange(600) >= 500
        for axis, nodes in zip(self._axes, map(np.sort, self._nodes), strict=True):
            # Nodes crowd where an axis is hard, and errors hide between them there.
            gaps = rng.choice(np.argsort(np.diff(nodes))[:3], crowded.sum())
            candidates[crowded, axis.axis] = nodes[gaps] + rng.uniform(0.3, 0.7, len(gaps)) * np.diff(nodes)[gaps]
            candidates[crowded & (rng.random(600) < 0.25), axis.axis] = rng.choice(nodes[[0, -1]])
        candidates = observations.source.representable(candidates)
        unused = ~contains(candidates, self._rows(list(self.surpluses)))
        candidates = np.vstack([self._checks, candidates[unused]])
        crowded = np.r_[np.arange(len(self._checks)) == 1, crowded[unused]]
        outside = beyond(indices)
        nodes = self._rows(indices)
        weights = LeastSquaresFit(np.eye(len(indices)), self._table(indices, nodes), False).fit(
            self._table(indices, candidates)
        )
        misfits = self._table(outside, candidates) - weights @ self._table(outside, nodes)
        sizes = np.sqrt([max(self._expected(index), self._floor) for index in outside])  # the root, as they are guesses
        misfits *= sizes / sizes.max() / np.maximum(np.abs(misfits).max(axis=0), EXACT)
        # At a corner, periodic terms can all agree with the axes. So the last check is inside.
        inside = ((candidates > observations.domain.low) | (observations.span == 0)).all(axis=1)
        fractions = observations.domain.fractions(candidates)
        room = observations.most - len(observations)
        chosen = list[int]()
        # Large weights magnify what the samples have not shown, so more checks go where they are largest.
        extra = CHECKS if np.abs(weights).sum(axis=1).max() > LARGE_WEIGHTS else 0
        for turn in range(CHECKS + extra):
            misfits = weights if turn == CHECKS else misfits
            scores = np.linalg.norm(misfits, axis=1)
            if turn == 1:
                scores *= crowded
            if turn == CHECKS - 1 and chosen:
                # The omitted products' sizes are guesses, so this check keeps away from where those put the others.
                scores *= inside * cdist(fractions, fractions[chosen], "sqeuclidean").min(axis=1)
            scores += 1e-30
            scores[: len(self._checks)] *= 2
            scores[chosen] = 0
            scores[len(self._checks) :] *= room > sum(index >= len(self._checks) for index in chosen)
            if scores.any():
                chosen.append(int(scores.argmax()))
                direction = misfits[chosen[-1]] / max(np.linalg.norm(misfits[chosen[-1]]), 1e-30)
                misfits = misfits - 0.99 * np.outer(misfits @ direction.conj(), direction)
        self._checks = candidates[chosen]

    def _products(self, indices: list[Index], *, plain: bool = False) -> list[str]:
        sizes = np.max(indices, axis=0) + 1
        texts = [
            family.resized(int(size)).expressions(plain=plain)
            for family, size in zip(self._families, sizes, strict=True)
        ]
        return [" * ".join(texts[j][k] for j, k in enumerate(index) if k) or "1" for index in indices]

    def _words(self, indices: list[Index]) -> str:
        names = [self._observations.name(axis.axis) for axis in self._axes]
        levels = np.array(indices)
        sizes = [
            max(int(k) + 1, len(family.poles) + 1) for family, k in zip(self._families, levels.max(axis=0), strict=True)
        ]
        along = [
            f"constant in {name}" if size == 1 else family.resized(size).words()
            for name, family, size in zip(names, self._families, sizes, strict=True)
        ]
        pairs = [
            f"{names[i]} with {names[j]}"
            for i, j in itertools.combinations(range(len(names)), 2)
            if (levels[:, i] * levels[:, j]).any()
        ]
        return ", and ".join(along) + (
            f"; these interact: {', '.join(pairs)}" if pairs else "; the parameters do not interact"
        )


def _leja_order(form: Rational, nodes: np.ndarray) -> list[float]:
    """The anchor, and then the pivots of Gaussian elimination. So the first few nodes suit the first few functions."""
    table = form.resized(len(nodes)).table(nodes)
    places = lu(table[1:, 1:] - table[0, 1:], p_indices=True)[0] if len(nodes) > 2 else np.arange(len(nodes) - 1)
    return [float(nodes[0]), *nodes[1:][np.argsort(places)].tolist()]


def _moved(index: Index, axis: int, by: int) -> Index:
    return (*index[:axis], index[axis] + by, *index[axis + 1 :])


def beyond(indices: list[Index]) -> list[Index]:
    return sorted({_moved(index, j, 1) for index in indices for j in range(len(index))} - set(indices))


def predecessors(index: Index) -> list[Index]:
    return [_moved(index, j, -1) for j, k in enumerate(index) if k]
