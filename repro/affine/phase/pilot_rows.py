"""The fewest nodes for a matrix, found on a few of its rows before any whole one is assembled."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...declaration.parameters import contains
from ...declaration.terms import Kernel
from ...interpolation.approximations import Approximation
from ...interpolation.nodes import select_nodes
from ...interpolation.scaled_terms import ScaledTerms, real_and_imaginary_rows
from ...interpolation.weights import LeastSquaresFit, LeastSquaresWeights, square_metric
from ...linalg.arrays import reciprocal


@dataclass(frozen=True, eq=False)
class PilotRows:
    """`reference` is a plan with nodes to spare, and `samples` holds the rows at each of them. It stands for the truth.

    An error is the root mean square of the rows' relative errors.
    """

    reference: Approximation
    samples: np.ndarray  # (nodes, rows, columns)

    def plan(self, tol: float, stored: np.ndarray) -> Approximation:
        """The one that meets `tol` with the fewest nodes beyond the `stored` ones, and then with the fewest in all."""
        trial = self.reference.domain.trial
        most = len(self.reference.node_rows)
        counts = range(1, most + 1)
        free = trial[~contains(trial, stored)]
        ways = [
            self._first_within(tol, trial, 0, counts),
            self._first_within(tol, stored, 0, range(1, min(len(stored), most) + 1)),
            self._first_within(tol, np.vstack([stored, free]), len(stored), range(len(stored), len(stored) + most)),
            self.reference.node_rows,
        ]
        nodes = min(
            (way for way in ways if way is not None), key=lambda way: ((~contains(way, stored)).sum(), len(way))
        )
        # The functions to fit are the reference's weights, under the metric of the samples.
        weights = Kernel(lambda mu, _: self.reference.rule(np.reshape(mu, (1, -1)))[0], np.arange(len(self._metric)))
        terms = ScaledTerms([weights], [], np.ones(len(self._metric)))
        rule = LeastSquaresWeights(self._metric, terms.table(nodes), self.reference.split, terms)
        plan = Approximation(self.reference.domain, nodes, rule, terms, tol=tol)
        return replace(plan, predicted_error=float(self.errors(nodes).max()))

    def errors(self, nodes: np.ndarray) -> np.ndarray:
        """At each trial value."""
        at_nodes = self.reference.rule(nodes)
        weights = LeastSquaresFit(self._metric, at_nodes, self.reference.split).fit(self._at_trial)
        exact = self._at_trial @ self._metric
        left = self._at_trial - weights @ self.reference.per_weight(at_nodes)
        return np.linalg.norm(left @ self._metric, axis=1) * reciprocal(np.linalg.norm(exact, axis=1))

    def _first_within(self, tol: float, candidates: np.ndarray, fixed: int, counts: range) -> np.ndarray | None:
        if not counts or not counts[0]:
            return None
        table = np.vstack([self.reference.rule(candidates), self._at_trial]) @ self._metric
        table *= reciprocal(np.linalg.norm(table, axis=1))[:, None]
        modes, sigma, _ = np.linalg.svd(real_and_imaginary_rows(table) if self.reference.split else table, False)
        kept = sigma > np.finfo(float).eps * sigma[0]
        modes = modes[:, kept].reshape(len(table), -1, kept.sum()) * np.sqrt(len(modes))
        for count in counts[: len(candidates) - counts[0] + 1]:
            nodes = candidates[sorted(select_nodes(modes[: len(candidates)], sigma[kept], fixed, count))]
            if self.errors(nodes).max() <= tol:
                return nodes
        return None

    @cached_property
    def _at_trial(self) -> np.ndarray:
        return self.reference.rule(self.reference.domain.trial)

    @cached_property
    def _metric(self) -> np.ndarray:
        balanced = self.samples * reciprocal(np.linalg.norm(self.samples, axis=(0, 2)))[:, None]
        return square_metric(self.reference.per_weight(balanced.reshape(len(balanced), -1)))
