"""The runs that learning has asked for: their sketches, and the test of a plan against one of them."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..affine.checks import explicit_terms_of, measure, terms_of
from ..affine.sketches import LEAST_SHARE, Samples, Sketcher
from ..affine.snapshots import PartOfValue, Snapshot
from ..affine.sources import Source
from ..affine.surrogates import Plan, Surrogate
from ..affine.tasks import capacity
from ..declaration.parameters import Domain, contains
from ..declaration.terms import Function, Term, sort_terms
from ..interpolation.approximations import Approximation
from ..interpolation.scaled_terms import ScaledTerms
from ..interpolation.weights import LeastSquaresWeights
from ..operators.affine_terms import ExplicitTerms
from ..runtime.progress import progress_bar

ANCHOR = 0.463  # of the trial values: off any round value, where terms may vanish
LAST_CHECKS = 4  # assemblies that may follow the deadline, to measure the error


@dataclass(frozen=True, eq=False)
class Learned:
    plan: Plan
    findings: str
    checks: np.ndarray
    errors: list[np.ndarray]  # at the checks
    estimate: float
    obstacle: str | None = None


class Observations:
    """`parts` are the positions, in each of the source's runs, of the snapshots to learn from."""

    def __init__(self, source: Source, parts: Sequence[int], most: int) -> None:
        self.source = source
        self.domain = source.domain
        self._parts = parts
        self.most = most
        self.stored = source.stored_rows()
        self.in_use = source.rows_in_use()
        self.function = partial(Function, names=self.domain.symbols)
        self._sketchers: list[Sketcher] = []
        self._sketches: dict[bytes, np.ndarray] = {}
        self.bar = progress_bar(source.progress, None)

    def __len__(self) -> int:
        return len(self._sketches)

    def within(self, trial: np.ndarray) -> "Observations":
        """The same runs, for learning a part of the range."""
        part = copy.copy(self)
        vars(part).pop("anchor", None)
        part.domain = Domain(np.unique(trial, axis=0), self.domain.names)
        part.stored = self.source.stored_rows()
        part.in_use = self.source.rows_in_use()
        part.stored = part.stored[((part.stored >= part.domain.low) & (part.stored <= part.domain.high)).all(axis=1)]
        return part

    @property
    def span(self) -> np.ndarray:
        return self.domain.high - self.domain.low

    @property
    def varying(self) -> list[int]:
        return np.flatnonzero(self.span).tolist()

    @cached_property
    def anchor(self) -> np.ndarray:
        """A different fraction on each axis keeps it off the diagonal, where differences vanish."""
        columns = enumerate(self.domain.trial.T)
        anchor = [np.quantile(np.unique(column), ANCHOR + 0.017 * (-1) ** j * (j % 20)) for j, column in columns]
        return self.source.representable(np.array([anchor]))[0]

    def line(self, axis: int, mus: np.ndarray) -> np.ndarray:
        """The rows through the anchor at which one parameter has these values."""
        return np.where(np.arange(self.domain.dimension) == axis, np.reshape(mus, (-1, 1)), self.anchor)

    def representable(self, axis: int, mus: np.ndarray) -> np.ndarray:
        """The nearest values in range that the assembler reads as they are."""
        low, high = self.domain.low[axis], self.domain.high[axis]
        return self.source.representable(self.line(axis, np.clip(mus, low, high)))[:, axis].clip(low, high)

    @property
    def batch(self) -> int:
        return max(capacity(self.source.executor), self.source.least_batch)

    def name(self, axis: int) -> str:
        return self.domain.symbol(axis)

    def snapshots(self, rows: np.ndarray) -> list[list[Snapshot]]:
        """For each part."""
        runs = self.source.take(rows, quiet=True)
        return [[run[part] for run in runs] for part in self._parts]

    def has_room_for(self, rows: np.ndarray) -> bool:
        return len(self) + sum(row.tobytes() not in self._sketches for row in rows) <= self.most

    def at(self, rows: np.ndarray) -> Samples:
        new = rows[[row.tobytes() not in self._sketches for row in rows]]
        if len(new):
            self.source.announce(np.vstack([self.rows, new]), new[:0])
            parts = self.snapshots(new)
            self._sketchers[:] = self._sketchers or [Sketcher(snapshots[:3]) for snapshots in parts]
            for index, row in enumerate(new):
                sketches = [sketcher(part[index]) for sketcher, part in zip(self._sketchers, parts, strict=True)]
                self._sketches[row.tobytes()] = np.concatenate(sketches, axis=1)
            self.bar.update(len(new))
            if self.source.deadline.passed:
                self.most = min(self.most, len(self) + LAST_CHECKS)
        return Samples(rows, np.array([self._sketches[row.tobytes()] for row in rows]))

    @property
    def rows(self) -> np.ndarray:
        return np.frombuffer(b"".join(self._sketches)).reshape(-1, self.domain.dimension)

    def plan(self, terms: list[Term], nodes: np.ndarray, split: bool = False) -> Plan:
        """The planner's least-squares weights for these terms and nodes."""
        kernels, factors = sort_terms(terms)
        width = len(factors) + sum(len(kernel.points) for kernel in kernels)
        scaled = ScaledTerms(kernels, factors, np.ones(width))
        return Plan(self.domain, nodes, LeastSquaresWeights(np.eye(width), scaled.table(nodes), split, scaled), scaled)

    def errors(self, plan: Approximation, row: np.ndarray) -> np.ndarray:
        """On whole matrices: for each part, the error in the Frobenius norm and that free of units."""
        samples = self.at(np.vstack([plan.node_rows, row]))
        beside = samples.beside[-1, :-1].repeat(1 + plan.split) / (1 + plan.split)
        weights = plan.rule(row[None])[0]
        beside = beside + LEAST_SHARE * np.minimum(np.abs(weights), 1)
        errors = []
        for (*nodes, check), sketcher in zip(self.snapshots(samples.rows), self._sketchers, strict=True):
            errors.append(measure(_terms(plan, nodes), weights, check, beside, sketcher.units))
        return np.array(errors)

    def surrogates(self, plan: Plan, checks: np.ndarray, errors: list[np.ndarray]) -> list[Surrogate]:
        """`errors` are those at the `checks`."""
        spare = plan.spare_rows()[::5]
        lebesgue = plan.assess(spare if len(spare) else plan.node_rows, 1)[1].max()
        plan, size, surrogates = replace(plan, lebesgue_constant=float(lebesgue)), len(plan.node_rows), []
        for index, snapshots in enumerate(self.snapshots(np.vstack([plan.node_rows, checks]))):
            measured = max((float(each[index, 0]) for each in errors), default=None)
            nodes = snapshots[:size]
            surrogates.append(
                Surrogate(plan, terms_of(plan, nodes, _terms(plan, nodes)), measured, tuple(snapshots[size:]))
            )
        self.source.announce(plan.node_rows, self.rows[~contains(self.rows, plan.node_rows)])
        return surrogates


def _terms(plan: Approximation, snapshots: Sequence[Snapshot]) -> ExplicitTerms:
    """Split terms mix a matrix's two parts at round-off. Powers weigh those decades apart, so each gets a value."""
    affine_terms = explicit_terms_of(plan, snapshots)
    if plan.terms.kernels or not affine_terms.split:
        return affine_terms
    return ExplicitTerms([PartOfValue(value, part) for value in affine_terms.values for part in (np.real, np.imag)])
