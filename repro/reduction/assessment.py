"""The values of μ on which the bases are judged, and how far the estimate there exceeds what is allowed."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ..declaration.parameters import contains
from ..interpolation.skeletons import spread
from ..linalg.arrays import EPSILON, reciprocal, vector_norms
from .basis import Basis
from .estimate import NOISE, EstimatedSystem, Evaluation
from .lines import Line
from .operands import Dependence, Weights
from .resonances import near_poles
from .settings import Tolerances
from .space import Space
from .systems import System
from .verdicts import typical_sizes
from .work import Work

SAMPLE = 64  # values, from which medians are taken
TESTS = 400  # trial values, and half as many between them; twice that with several parameters
JOINING = 30  # of the worst tests, by each measure
LINES = 2  # along each of several parameters, in the search for poles
SKETCHED = 0.7  # of the true residual: the least that its sketch shows


@dataclass(frozen=True, eq=False)
class Assessment:
    """The arrays have a row for each value and a column for each load case."""

    rows: np.ndarray
    excess: np.ndarray  # the estimate over what is allowed
    output_excess: np.ndarray  # the same for the outputs alone
    needs: np.ndarray  # the factor by which the solution's error must still fall
    residuals: np.ndarray
    round_off: np.ndarray  # relative, of the solution

    def __getitem__(self, which: Any) -> "Assessment":
        return Assessment(*(getattr(self, each.name)[which] for each in fields(self)))

    def joined(self, other: "Assessment") -> "Assessment":
        return Assessment(*(np.vstack([getattr(self, each.name), getattr(other, each.name)]) for each in fields(self)))

    @property
    def failing(self) -> np.ndarray:
        return self.excess.max(axis=0) > 1

    def worst(self) -> np.ndarray:
        measures = self.excess, self.residuals, self.round_off
        return self.rows[np.unique([np.argsort(-each.max(axis=1))[:JOINING] for each in measures])]


class Assessor:
    """`rows` are judged in every round. The worst of the wider tests join them."""

    def __init__(self, dependence: Dependence, tolerances: Tolerances, work: Work) -> None:
        self._dependence = dependence
        self._tolerances = tolerances
        self._work = work
        self._rng = np.random.default_rng(0)
        domain = self._domain = dependence.domain
        self._axes = np.flatnonzero(domain.high > domain.low)
        self._breadth = min(domain.dimension, 2)  # further parameters are searched by `_climbed`
        # The promise's median is over the range, whether that is spaced evenly or as the trial values are.
        if domain.dimension == 1:
            ranks = np.unique(np.linspace(0, len(domain.trial) - 1, SAMPLE).astype(int))
            self._samples = [domain.trial[ranks], np.linspace(domain.low, domain.high, SAMPLE // 2)]
        else:
            self._samples = [self._rng.permutation(domain.trial)[: 2 * SAMPLE]]
        self.rows = np.vstack([*self._samples, *self._in_each_piece()])
        self.poles = self.undamped = self.rows[:0]
        self._typical = np.zeros((dependence.outputs, dependence.cases))

    def _in_each_piece(self) -> Iterator[np.ndarray]:
        """Each break, and the middle of each piece between them, however narrow. The other parameters are random."""
        domain = self._domain
        for axis, breaks in enumerate(domain.breaks):
            if breaks:
                edges = np.array([domain.low[axis], *breaks, domain.high[axis]])
                rows = self._rng.choice(domain.trial, 2 * len(edges) - 3)
                rows[:, axis] = np.r_[breaks, (edges[1:] + edges[:-1]) / 2]
                yield rows

    def thin_out(self, step: int) -> None:
        self._samples = [sample[::step] for sample in self._samples]
        self.rows = np.vstack(self._samples)

    def estimated(self, basis: Basis, system: System) -> EstimatedSystem:
        """Without the surrogates' share."""
        scaling = basis.scaling
        matrix_sizes = vector_norms(scaling.terms / scaling.equations[:, None])
        load_sizes = vector_norms(basis.loads / scaling.equations[:, None, None])
        typical = self._typical[:, basis.cases]
        return EstimatedSystem(system, typical, scaling.sensitivities, matrix_sizes, load_sizes, scaling.round_off)

    def measure(self, cases: np.ndarray, outputs: np.ndarray) -> None:
        """The typical sizes, from the outputs at the leading `rows`."""
        samples = np.split(np.abs(outputs), np.cumsum([len(each) for each in self._samples]), axis=1)[:-1]
        self._typical[:, cases] = typical_sizes(samples, self._tolerances.outputs)

    def training(self, space: Space, solved: int, latest: np.ndarray) -> Assessment:
        """With new random values in each round, several for each gap between the `solved` ones.

        At the `latest` values that were solved, the estimate is the true error of the round before.
        """
        fresh = self._random(max(SAMPLE * self._breadth, 3 * solved))
        leading = sum(map(len, self._samples))
        return self._climbed(space, self._at(space, space.bases, np.vstack([self.rows, latest, fresh]), leading), 1)

    def testing(self, space: Space) -> Assessment:
        """On many more values, and at the poles of each system and of its coarse one."""
        domain = self._domain
        rng = self._rng
        count = TESTS * self._breadth
        rule = self._dependence.plans["matrix"].rule
        bases = domain.trial[:1] if domain.dimension == 1 else rng.choice(domain.trial, LINES)
        lines = [Line(rule, domain, base, int(axis)) for axis in self._axes for base in bases]
        tests = [self.rows, domain.trial[spread(domain.trial, TESTS, rng)], self._random(count + count // 2 - TESTS)]
        for basis in space.bases:
            sizes = {basis.system.coarse, basis.size} - {0}
            found = [near_poles(basis.system, size, line) for line in lines for size in sizes]
            poles = np.vstack([self.rows[:0], *(rows for rows, _ in found)])
            self.poles = np.vstack([self.poles, poles])
            self.undamped = np.vstack([self.undamped, *(rows[undamped] for rows, undamped in found)])
            tests.append(self._at(space, [basis], poles).worst() if len(space.bases) > 1 and len(poles) else poles)
        result = self._climbed(space, self._at(space, space.bases, np.unique(np.vstack(tests), axis=0)), 3)
        self.rows = np.vstack([self.rows, result.worst()[~contains(result.worst(), self.rows)]])
        return result

    def _random(self, count: int) -> np.ndarray:
        return self._domain.towards_ends(count, self._rng)

    def _climbed(self, space: Space, assessed: Assessment, steps: int) -> Assessment:
        """No sample covers many parameters. So the worst values are tried again, each with one parameter drawn anew."""
        for _ in range(steps if len(self._axes) > 2 else 0):
            rows = assessed.rows[np.argsort(-assessed.excess.max(axis=1))[: SAMPLE // 4]].repeat(4, axis=0)
            moved = np.arange(len(rows)), self._rng.choice(self._axes, len(rows))
            rows[moved] = self._rng.choice(self._random(len(rows)), len(rows))[moved]
            rows = np.unique(rows[~contains(rows, assessed.rows)], axis=0)
            if len(rows):
                assessed = assessed.joined(self._at(space, space.bases, rows))
        return assessed

    def _at(self, space: Space, bases: list[Basis], rows: np.ndarray, leading: int = 0) -> Assessment:
        """The outputs at so many `leading` rows renew the typical sizes."""
        weights = self._dependence(rows)
        tables = []
        for basis in bases:
            estimated = self.estimated(basis, basis.system)
            self._work.evaluated(basis.system, weights)
            parts = []
            outputs = []
            for batch in basis.system.batches(len(rows)):
                result = estimated.evaluate(weights[batch])
                parts.append(self._judge(space, basis, weights[batch], result))
                if batch.start < leading:
                    outputs.append(result.outputs)
            if leading:
                self.measure(basis.cases, np.hstack(outputs))
            tables.append(np.hstack(parts))
        return Assessment(rows, *np.nan_to_num(np.dstack(tables), nan=1e300))

    def _judge(self, space: Space, basis: Basis, weights: Weights, result: Evaluation) -> list[np.ndarray]:
        """The arrays of an `Assessment`. An error that round-off could explain is allowed."""
        tolerances = self._tolerances
        truncation, _, round_off = result.errors
        size = result.scales[-1]
        allowed = np.concatenate([tolerances.outputs * result.scales[:-1], tolerances.field * size[None]])
        excess = truncation * reciprocal(np.maximum(allowed, NOISE * round_off))
        outputs = excess[:-1].max(axis=0, initial=0)
        field = excess[-1]

        rounded = EPSILON * (np.abs(weights.matrix) @ vector_norms(basis.scaling.terms))[:, None] * size
        allowed_residual = np.maximum(SKETCHED * tolerances.residual, NOISE * rounded * reciprocal(result.load_norms))
        residuals = result.residuals / allowed_residual

        # The estimate is of the coarse system, and the last round has already removed a part of that error.
        left = np.minimum(result.saturation, 1)
        for_outputs = np.sqrt(outputs) if space.structure.has_all_adjoints else outputs
        needs = np.maximum(np.maximum(for_outputs, field) * left, residuals)
        worst = np.maximum.reduce([outputs, field, residuals])
        return [worst, outputs, needs, result.residuals, round_off[-1] * reciprocal(size)]
