"""Nodes and weights, and what they make of the declared functions."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..declaration.parameters import Domain, Parameter, Values, as_parameter, contains
from ..linalg.arrays import reciprocal
from .scaled_terms import ScaledTerms, real_and_imaginary_rows
from .skeletons import spread
from .weights import LeastSquaresWeights, PiecewiseWeights, Weights

FULL_RANGE = 1e16  # holds every term to its own size
ASSEMBLY_ERROR = 4 * np.finfo(float).eps  # of one matrix, which the weights then magnify
LEAST_PROMISE = 1e-13  # assemblers' own round-off reaches this


class MissedTolerance(str):
    """A warning that says no more than that the matrices miss their tolerance. A model may be good enough even so."""

    @classmethod
    def of(cls, tol: float | None, reason: str) -> "MissedTolerance":
        return cls(f"tol = {tol:g} is out of reach: {reason}")


@dataclass(frozen=True, eq=False, repr=False)
class Approximation:
    domain: Domain
    node_rows: np.ndarray
    rule: Weights
    terms: ScaledTerms
    predicted_error: float = 0.0
    lebesgue_constant: float = 1.0
    tol: float | None = None  # the promised error, if any
    history: dict[str, list[float]] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()  # the warnings given while it was made, which a model repeats
    findings: str = ""  # of a plan that was learned: in words, and then as terms to paste
    least_certain: Sequence[float] = ()  # of a plan that was fitted to given matrices: the best value to add
    # Plans again around the given nodes, with at most so many in all. Only a plan made for a tolerance has it.
    replan: Callable[[np.ndarray, int | None], "Approximation"] | None = None
    # What `calibrated` may weigh anew. Only a plan without a promise has it: the promise rests on the worst case.
    directions: np.ndarray | None = None
    proxy_checks: np.ndarray | None = None  # of a plan from a proxy: the values to check, the most telling first

    @classmethod
    def of(cls, other: "Approximation") -> Self:
        return cls(**{each.name: getattr(other, each.name) for each in fields(other)})

    @property
    def promise(self) -> float:
        return max(self.tol or 0.0, self.predicted_error, LEAST_PROMISE)

    @property
    def split(self) -> bool:
        return isinstance(self.rule, LeastSquaresWeights | PiecewiseWeights) and self.rule.split

    @property
    def nodes(self) -> np.ndarray:
        """The μ_m, with shape (d,) or (d, p)."""
        return self.domain.public(self.node_rows)

    def weights(self, mus: Values) -> np.ndarray:
        """β(μ), one row for each μ. Under `real=True`, columns 2m and 2m + 1 weigh Re A(μ_m) and Im A(μ_m).

        Parameters
        ----------
        mus : dict, array or DataFrame
            A dict's values are matched by name, and broadcast against each other. An array has a row for each value,
            with the parameters in the order of their names.

        Examples
        --------
        >>> import numpy as np, repro
        >>> plan = repro.plan([repro.Factor(1), repro.Factor("mu**2")], np.linspace(1, 3, 101))
        >>> plan.weights([2]).round(3).tolist()
        [[0.625, 0.375]]
        """
        return self.rule(self.domain.checked_rows(mus))

    @property
    def next_node(self) -> Parameter | None:
        """The value to assemble next: the one at which the present nodes do worst."""
        if self.least_certain:
            return as_parameter(np.array(self.least_certain))
        candidates = self.spare_rows()
        return as_parameter(candidates[self.assess(candidates, 1)[0].argmax()]) if len(candidates) else None

    def per_weight(self, per_node: np.ndarray) -> np.ndarray:
        """A table with one row for each node, as the weights take it: real and imaginary parts apart if split."""
        return real_and_imaginary_rows(per_node) if self.split else per_node

    @cached_property
    def at_nodes(self) -> np.ndarray:
        return self.terms.table(self.node_rows)

    def assess(
        self, mus: np.ndarray, dynamic_range: float, table: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """At each μ, the predicted relative error and the Lebesgue function Σ |β_m| ‖A(μ_m)‖ / ‖A(μ)‖."""
        table = self.terms.table(mus) if table is None else table
        weights = self.rule.fit(table) if isinstance(self.rule, LeastSquaresWeights) else self.rule(mus)
        node_sizes = np.abs(self.at_nodes).max(axis=1).repeat(1 + self.split)
        lebesgue = np.abs(weights) @ node_sizes * reciprocal(np.abs(table).max(axis=1))
        errors = self.terms.errors(table, weights @ self.per_weight(self.at_nodes), dynamic_range)
        return errors + ASSEMBLY_ERROR * lebesgue, lebesgue

    def exposure(self, mus: np.ndarray) -> np.ndarray:
        """For each μ, which declared functions are large enough there for a change in their matrices to show."""
        return np.abs(self.terms.table(mus)) >= 1e-3 * np.abs(self.at_nodes).max(axis=0)

    def calibrated(self, samples: np.ndarray) -> Self:
        """The same nodes, with weights fitted to `samples` of the terms, one row for each."""
        if self.directions is None or not isinstance(self.rule, LeastSquaresWeights):
            return self
        fitted = replace(self, rule=self.rule.calibrated(self.directions, samples), directions=None)
        lebesgue = fitted.assess(np.vstack([self.spare_rows(), self.node_rows]), 1)[1]
        return replace(fitted, lebesgue_constant=float(lebesgue.max()))

    def spare_rows(self, least: int = 1) -> np.ndarray:
        """A spread of the trial values that are no nodes, and values between them where those are too few."""
        rng = np.random.default_rng(1)
        rows = self.domain.trial[np.sort(spread(self.domain.trial, 2000, rng))]
        if (~contains(rows, self.node_rows)).sum() < least:
            rows = np.unique(np.vstack([rows, self.domain.between(200 + least, rng)]), axis=0)
        return rows[~contains(rows, self.node_rows)]
