"""The values of μ on which the bases are judged, and how far the estimate there exceeds what is allowed."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..declaration.parameters import contains
from ..interpolation.skeletons import spread
from ..linalg.arrays import EPSILON, lengths, reciprocal
from .basis import Basis
from .estimate import NOISE, EstimatedSystem
from .lines import Line
from .operands import Dependence, Weights
from .resonances import near_poles
from .space import Space
from .systems import System
from .verdicts import typical_sizes

SAMPLE = 64  # values, from which medians are taken
TESTS = 400  # trial values for each parameter, and half as many between them
JOINING = 30  # of the worst tests, by each measure
LINES = 2  # along each of several parameters, in the search for poles
SKETCHED = 0.7  # of the true residual: the least that its sketch shows


@dataclass(frozen=True, eq=False)
class Assessment:
    """The arrays have a row for each value and a column for each load case."""

    rows: np.ndarray
    excess: np.ndarray  # the estimate over what is allowed
    needs: np.ndarray  # what the last round is likely to have left of that
    residuals: np.ndarray
    round_off: np.ndarray  # relative, of the solution

    def __getitem__(self, which: Any) -> "Assessment":
        return Assessment(*(each[which] for each in vars(self).values()))

    @property
    def failing(self) -> np.ndarray:
        return self.excess.max(axis=0) > 1

    def worst(self) -> np.ndarray:
        measures = self.excess, self.residuals, self.round_off
        return self.rows[np.unique([np.argsort(-each.max(axis=1))[:JOINING] for each in measures])]


class Assessor:
    """`rows` are judged in every round. The worst of the wider tests join them."""

    def __init__(self, dependence: Dependence, tol: float) -> None:
        self._dependence, self._tol, self._rng = dependence, tol, np.random.default_rng(0)
        domain = self._domain = dependence.domain
        # The promise's median is over the range, whether that is spaced evenly or as the trial values are.
        if domain.dimension == 1:
            ranks = np.unique(np.linspace(0, len(domain.trial) - 1, SAMPLE).astype(int))
            self._samples = [domain.trial[ranks], np.linspace(domain.low, domain.high, SAMPLE // 2)]
        else:
            self._samples = [self._rng.permutation(domain.trial)[: 2 * SAMPLE]]
        self.rows = np.vstack(self._samples)
        self.poles = self.undamped = self.rows[:0]
        self._typical = np.zeros((dependence.outputs, dependence.cases))

    def estimated(self, basis: Basis, system: System) -> EstimatedSystem:
        """Without the surrogates' share."""
        frame, typical = basis.frame, self._typical[:, basis.cases]
        matrix_sizes, load_sizes = (lengths((each.T / frame.equations).T) for each in (frame.terms, basis.loads))
        return EstimatedSystem(system, typical, frame.sensitivities, matrix_sizes, load_sizes, frame.round_off)

    def measure(self, cases: np.ndarray, outputs: np.ndarray) -> None:
        """The typical sizes, from the outputs at the leading `rows`."""
        samples = np.split(np.abs(outputs), np.cumsum([len(each) for each in self._samples]), axis=1)[:-1]
        self._typical[:, cases] = typical_sizes(samples, self._tol)

    def training(self, space: Space, solved: int) -> Assessment:
        """With new random values in each round, several for each gap between the `solved` ones."""
        fresh = self._domain.between(max(SAMPLE, 3 * solved) * self._domain.dimension, self._rng)
        return self._at(space.bases, np.vstack([self.rows, fresh]), sum(map(len, self._samples)))

    def testing(self, space: Space) -> Assessment:
        """On many more values, and at the poles of each system and of its coarse one."""
        domain, rng, count = self._domain, self._rng, TESTS * self._domain.dimension
        rule = self._dependence.plans["matrix"].rule
        bases = domain.trial[:1] if domain.dimension == 1 else rng.choice(domain.trial, LINES)
        lines = [
            Line(rule, domain, base, int(axis)) for axis in np.flatnonzero(domain.high > domain.low) for base in bases
        ]
        tests = [self.rows, domain.trial[spread(domain.trial, count, rng)], domain.between(count // 2, rng)]
        for basis in space.bases:
            sizes = {basis.system.coarse, basis.size} - {0}
            found = [near_poles(basis.system, size, line) for line in lines for size in sizes]
            poles = np.vstack([self.rows[:0], *(rows for rows, _ in found)])
            self.poles = np.vstack([self.poles, poles])
            self.undamped = np.vstack([self.undamped, *(rows[undamped] for rows, undamped in found)])
            tests.append(self._at([basis], poles).worst() if len(space.bases) > 1 and len(poles) else poles)
        result = self._at(space.bases, np.unique(np.vstack(tests), axis=0))
        self.rows = np.vstack([self.rows, result.worst()[~contains(result.worst(), self.rows)]])
        return result

    def _at(self, bases: list[Basis], rows: np.ndarray, leading: int = 0) -> Assessment:
        weights, tables = self._dependence(rows), []
        for basis in bases:
            estimated, batches = self.estimated(basis, basis.system), basis.system.batches(len(rows))
            parts, outputs = [], list[np.ndarray]()
            for batch in batches:
                *part, seen = self._judge(basis, estimated, weights[batch])
                parts.append(part)
                outputs += [seen] * (batch.start < leading)
            if leading:
                self.measure(basis.cases, np.hstack(outputs))
            tables.append(np.hstack(parts))
        return Assessment(rows, *np.nan_to_num(np.dstack(tables), nan=1e300))

    def _judge(self, basis: Basis, estimated: EstimatedSystem, weights: Weights) -> list[np.ndarray]:
        result = estimated.evaluate(weights)
        (change, _, round_off), size = result.errors, result.scales[-1]
        excess = (change * reciprocal(np.maximum(self._tol * result.scales, NOISE * round_off))).max(axis=0)
        least = EPSILON * (np.abs(weights.matrix) @ lengths(basis.frame.terms))[:, None] * size
        residuals = result.residuals / np.maximum(SKETCHED * self._tol, NOISE * least * reciprocal(result.load_norms))
        needs = np.maximum(excess * np.minimum(result.lag, 1), residuals)
        return [
            np.maximum(excess, residuals),
            needs,
            result.residuals,
            round_off[-1] * reciprocal(size),
            result.outputs,
        ]
