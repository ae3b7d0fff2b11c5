"""The greedy choice of the bases: solve where the estimated error is worst, until solves confirm the outputs."""

import sys
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..building.stacks import times
from ..declaration.parameters import contains
from ..errors import SingularMatrixError
from ..interpolation.scaled_terms import reciprocal
from ..interpolation.skeletons import spread
from .factorisations import DirectSolver, RoundOff, Solver
from .iterative import KeptFactorisations, Start
from .null_spaces import Pins, find_pins
from .operands import Operands, Weights
from .poles import near_poles
from .projection import PRECONDITIONED_SKETCH, REMEMBERED, Projection
from .systems import Evaluation, ReducedSystem, lengths

TRAINING = 300
MOST_TESTED = 5000
TESTED_BETWEEN = 1000
CONFIRMATIONS = 2
MOST_FRUITLESS = 5  # solves in a row that add no vector
MOST_AGREEING = 10  # solves in a row that only chase the residual's round-off
COSTLY_PASS = 4_000_000  # matrix entries from which a pass over the snapshots serves several solves
SOLVES_IN_A_PASS = 8
MARGIN = 0.7  # of tol
SOLUTION_SLACK = 10  # beside outputs, the worst entry of the solution may be this much less accurate


@dataclass(frozen=True, eq=False)
class Assessment:
    """Of one load case at some values: the estimate over what is allowed, and the residual."""

    excess: np.ndarray
    residuals: np.ndarray
    directions: np.ndarray  # of the preconditioned residuals


@dataclass(eq=False)
class Outcome:
    """A full solve at the value `index` of a batch, and what came of it."""

    index: int
    values: np.ndarray  # one column for each load case
    round_off: RoundOff | None
    residuals: np.ndarray
    agreed: bool = True  # with every load case's model
    grew: bool = False  # some basis
    at_round_off: bool = True  # no model's residual was far above the solve's own


@dataclass
class Streaks:
    """Counts of the latest solves."""

    confirmed: int = 0
    fruitless: int = 0
    agreeing: int = 0

    def count(self, outcome: Outcome | None) -> None:
        """None stands for a singular matrix."""
        agreed, grew = (outcome.agreed, outcome.grew) if outcome else (False, False)
        self.confirmed = self.confirmed + 1 if agreed and not grew else 0
        self.fruitless = 0 if grew else self.fruitless + 1
        if outcome and grew and outcome.at_round_off:
            self.agreeing = self.agreeing + 1 if agreed else 0

    @property
    def hopeless(self) -> bool:
        return self.fruitless >= MOST_FRUITLESS or self.agreeing >= MOST_AGREEING


class Greedy:
    def __init__(
        self, operands: Operands, solver: Solver | None, tol: float, max_size: int, progress: str | None
    ) -> None:
        self.operands, self.tol, self._progress = operands, tol, progress
        self.max_size = min(max_size, operands.matrix.shape[0])
        self.history: list[tuple[int, float]] = []
        self._dependence, self._domain = operands.dependence, operands.dependence.domain
        self._direct, self._kept, self._rng = DirectSolver(solver), KeptFactorisations(), np.random.default_rng(0)
        trial = self._domain.trial
        chosen = trial[spread(trial, TRAINING, self._rng)]
        self._between = self._domain.between(TRAINING // 3, self._rng)
        self.rows = np.vstack([chosen, self._between])
        self._typical_from = [trial[self._rng.permutation(len(trial))[:200]]]
        if self._domain.dimension == 1:
            self._typical_from.append(np.linspace(self._domain.low, self._domain.high, 101))
        self._typical_weights = list(map(self._dependence, self._typical_from))
        self._solved, self._residual_noise = self.rows[:0], np.zeros(operands.loads.shape[2])
        self.worst_residual, self.singular = 0.0, list[np.ndarray]()
        self.poles = self._undamped = self._latest_poles = self._tests = self.rows[:0]
        self._tested_current, self._may_pin = False, solver is None
        self._pins: Pins | None = None

    def run(self) -> None:
        """Leaves `projections` and `systems`, one for each load case."""
        self._begin()
        tried, weights, streaks = self._solved, self._dependence(self.rows), Streaks()
        while True:
            assessed = [self._assess(system, weights) for system in self.systems]
            self._note(max(float(each.residuals.max()) for each in assessed))
            is_open = ~contains(self.rows, tried)
            growing = [each for each, system in zip(assessed, self.systems, strict=True) if system.size < self._limit]
            excess = np.max([np.zeros(len(self.rows)), *(each.excess for each in growing)], axis=0) * is_open
            converged, exhausted = excess.max() <= 1, streaks.hopeless or not growing or not is_open.any()
            if (exhausted or converged) and not self._tested_current:
                if not self._forget_spikes():
                    self._widen()
                    weights = self._dependence(self.rows)
            elif exhausted or (converged and streaks.confirmed >= CONFIRMATIONS):
                break
            else:
                worst = max(growing, key=lambda each: (each.excess * is_open).max())
                picks = _distinct(worst.directions, np.where(is_open, excess, -1), self._batch())
                if streaks.confirmed % 2:
                    picks = [self._worst_elsewhere(tried[1 - REMEMBERED :], excess, is_open)]
                tried = np.vstack([tried, self.rows[picks]])
                for outcome in self._enrich(self.rows[picks], excess[picks]):
                    streaks.count(outcome)
        if len(growing) < len(self.systems):
            # No solve has confirmed a full basis, so its estimate still has the gains of smaller ones.
            rows = self._domain.between(REMEMBERED - 1, self._rng)
            self._enrich(rows, np.ones(len(rows)))

    def _worst_elsewhere(self, latest: np.ndarray, excess: np.ndarray, is_open: np.ndarray) -> int:
        """The worst value far from the `latest` solves. Their gains may hold for only their part of the range."""
        distances = lengths(self._place(self.rows)[:, None] - self._place(latest)).min(axis=1) * is_open
        return int(np.where(is_open & (distances >= distances.max() / 2), excess, -1).argmax())

    def _forget_spikes(self) -> bool:
        ordinary = self._dependence(self._between)
        changed = [p.forget_spikes(s, ordinary) for p, s in zip(self.projections, self.systems, strict=True)]
        if any(changed):
            self._project()
        return any(changed)

    @property
    def _limit(self) -> int:
        """A basis of all the unknowns is exact, and must still be confirmed."""
        return self.max_size + (self.max_size == self.operands.matrix.shape[0])

    def _begin(self) -> None:
        """μ₀ lies near the middle of the range, but off any round value at which a term might vanish."""
        quantiles = (0.47, 0.58, 0.36, 0.69, 0.17, 0.93)
        targets = [np.quantile(self._domain.trial, q, axis=0) for q in quantiles]
        places = self._place(self._between)
        rows = self._between[[lengths(places - self._place(target)).argmin() for target in targets]]
        for row in rows:
            weights, matrix = self._dependence(row[None]), next(self.operands.matrix.at(row[None]))
            solution = self._direct.solve(matrix, self._loads(weights))
            if solution is not None:
                break
        else:
            raise SingularMatrixError(
                f"The matrix is singular at every value tried, such as {self._domain.describe(rows[0])}. Check the "
                "boundary conditions, or pass a `solver`. The surrogate is unharmed."
            )
        if self._may_pin and (pins := find_pins(self.operands, matrix, solution, rows[-2])):
            pinned = self._direct.solve(matrix + pins.springs, self._loads(weights))
            if pinned is not None and pins.hold(pinned.values):
                self._pins, matrix, solution = pins, matrix + pins.springs, pinned
        everywhere = self._dependence(self.rows)
        dtype = np.result_type(self.operands.matrix.stack.dtype, everywhere.matrix, everywhere.rhs, self.operands.loads)
        self._kept.keep(self._place(row), solution.factorisation)
        self.projections = [
            Projection(self.operands, case, solution.factorisation, weights, dtype)
            for case in range(solution.values.shape[1])
        ]
        for projection, values in zip(self.projections, solution.values.T, strict=True):
            if not projection.add(values, solution.round_off):  # a load that vanishes here
                stand_in = self._direct.solve(matrix, self._any_loads())
                assert stand_in is not None
                projection.add(stand_in.values[:, projection.case], stand_in.round_off)
        self._solved = row[None]
        self._project()

    def _any_loads(self) -> np.ndarray:
        loads = np.tensordot(self._rng.standard_normal(len(self.operands.loads)), self.operands.loads, 1)
        return np.where(loads.any(axis=0), loads, loads.sum(axis=1, keepdims=True))

    def _place(self, rows: np.ndarray) -> np.ndarray:
        """Coordinates in which the trial values are evenly spread."""
        columns = zip(np.atleast_2d(rows).T, map(np.unique, self._domain.trial.T), strict=True)
        return np.column_stack([np.interp(x, values, np.linspace(0, 1, len(values))) for x, values in columns])

    def _loads(self, weights: Weights) -> np.ndarray:
        return np.tensordot(weights.rhs[0], self.operands.loads, 1)

    def _project(self) -> None:
        """One pass over the snapshots serves all the load cases."""
        vectors = [projection.pending() for projection in self.projections]
        ends = np.cumsum([each.shape[1] for each in vectors])
        if ends[-1]:
            products = np.split(self.operands.matrix.stack.apply(np.hstack(vectors)), ends[:-1], axis=2)
            for projection, own, product in zip(self.projections, vectors, products, strict=True):
                projection.project(own, product)
            self._tested_current = False
        self.systems = [
            self._with_typical(projection.system(self._typical_weights[0][:40])) for projection in self.projections
        ]
        at_solved = self._dependence(self._solved)
        for case, system in enumerate(self.systems):
            # What the solved values leave of the residual is round-off, and not worth another vector.
            result = system.evaluate(at_solved)
            ratios = result.residuals * reciprocal(_magnification(system, at_solved, result))
            self._residual_noise[case] = 3 * np.median(ratios)

    def _with_typical(self, system: ReducedSystem) -> ReducedSystem:
        """The median over the trial values or over the range, whichever is lower."""
        if not system.output.shape[2] or system.estimator is None:
            return system
        medians = [
            np.median(np.abs(system.outputs(weights, system.solve(weights)[0])[0]), axis=0)
            for weights in self._typical_weights
        ]
        return replace(system, estimator=replace(system.estimator, typical=np.min(medians, axis=0)))

    def _allowed(self, result: Evaluation) -> np.ndarray:
        assert result.errors is not None
        tols = np.r_[np.ones(result.outputs.shape[1]), SOLUTION_SLACK if result.outputs.shape[1] else 1]
        return np.maximum(MARGIN * self.tol * tols * result.errors.scales, 3 * result.errors.round_off)

    def _assess(self, system: ReducedSystem, weights: Weights) -> Assessment:
        parts = []
        for batch in system.batches(len(weights)):
            result = system.evaluate(weights[batch])
            assert result.errors is not None
            noise = self._residual_noise[system.case] * _magnification(system, weights[batch], result)
            excess = (result.errors.truncation * reciprocal(self._allowed(result))).max(axis=1)
            excess = np.maximum(excess, result.residuals / np.maximum(MARGIN * self.tol, noise))
            parts.append((np.nan_to_num(excess), result.residuals, result.residual_vectors[:, -PRECONDITIONED_SKETCH:]))
        return Assessment(*map(np.concatenate, zip(*parts, strict=True)))

    def _widen(self) -> None:
        """Test on many more values, and at the poles. The worst join the training values."""
        trial = self._domain.trial
        tests = np.vstack(
            [trial[spread(trial, MOST_TESTED, self._rng)], self._domain.between(TESTED_BETWEEN, self._rng)]
        )
        self._tests, self._latest_poles, self.worst_residual, joining = tests, tests[:0], 0.0, []
        for system in self.systems:
            poles, undamped = near_poles(system, self._dependence.plans["matrix"].rule, self._domain, self._rng)
            rows = np.vstack([tests[system.case :: len(self.systems)], poles])
            assessed = self._assess(system, self._dependence(rows))
            joining.append(rows[np.argsort(-assessed.excess)[: np.clip((assessed.excess > 1).sum(), 10, 100)]])
            judged = np.r_[np.ones(len(rows) - len(poles), bool), ~undamped]
            self._latest_poles, self.poles = np.vstack([self._latest_poles, poles]), np.vstack([self.poles, poles])
            self._undamped = np.vstack([self._undamped, poles[undamped]])
            self.worst_residual = max(self.worst_residual, float(assessed.residuals[judged].max()))
        new = np.unique(np.vstack(joining), axis=0)
        self.rows, self._tested_current = np.vstack([self.rows, new[~contains(new, self.rows)]]), True

    def judged(self, count: int) -> np.ndarray:
        """Values on which to judge the result. At an undamped pole the solution is infinite, so those are left out."""
        rows = np.vstack(
            [self.rows, self._latest_poles, self._rng.permutation(self._tests)[: count // len(self.systems)]]
        )
        return rows[~contains(rows, self._undamped)]

    def _batch(self) -> int:
        size = max(system.size for system in self.systems)
        least = SOLVES_IN_A_PASS if self.operands.matrix.stack.layout.entries >= COSTLY_PASS else 1
        return max(1, min(max(least, size // 10), SOLVES_IN_A_PASS, self.max_size - size))

    def solve(
        self, row: np.ndarray, matrix: Any, loads: np.ndarray, starts: list[Start]
    ) -> tuple[np.ndarray | None, RoundOff | None]:
        """The full solutions, by iterating on a kept factorisation where that is cheaper than a new one."""
        if self._pins:  # only a direct solve is exact enough to show whether they hold
            matrix = matrix + self._pins.springs
        elif (values := self._kept.solve(self._place(row), matrix, loads, starts)) is not None:
            return values, None
        self._kept.make_room()
        solution = self._direct.solve(matrix, loads)
        if solution is None:
            return None, None
        self._kept.keep(self._place(row), solution.factorisation)
        return solution.values, solution.round_off

    def _enrich(self, rows: np.ndarray, excess: np.ndarray) -> list[Outcome | None]:
        """Solve at `rows`, and add to each basis the solutions that it lacks. None stands for a singular matrix."""
        weights, solved = self._dependence(rows), []
        results = [system.evaluate(weights) for system in self.systems]
        guesses = [p.trial @ result.coefficients.T for p, result in zip(self.projections, results, strict=True)]
        matrices = self.operands.matrix.at(rows)
        for index in range(len(rows)):
            own, reduction, matrix = weights[[index]], 0.03 / max(excess[index], 1), next(matrices)
            cases = zip(self.projections, self.systems, guesses, strict=True)
            starts = [projection.start(system, own, guess[:, index], reduction) for projection, system, guess in cases]
            loads = self._loads(own)
            values, round_off = self.solve(rows[index], matrix, loads, starts)
            if values is None or (self._pins and not self._pins.hold(values)):
                self.singular.append(rows[index])
            else:
                residuals = lengths((loads - times(matrix, values)).T) * reciprocal(lengths(loads.T))
                solved.append(Outcome(index, values, round_off, residuals))
            del matrix  # before the next pass fills its share of memory
        if solved:
            for projection, result, guess in zip(self.projections, results, guesses, strict=True):
                for outcome in self._compare(projection, result, guess, weights, solved):
                    if projection.size < self.max_size:
                        outcome.grew |= projection.add(outcome.values[:, projection.case], outcome.round_off)
            self._solved = np.vstack([self._solved, rows[[outcome.index for outcome in solved if outcome.grew]]])
            self._project()
        return [*[None] * (len(rows) - len(solved)), *solved]

    def _compare(
        self, projection: Projection, result: Evaluation, guess: np.ndarray, weights: Weights, solved: list[Outcome]
    ) -> list[Outcome]:
        """Calibrate one load case's estimate on its true errors, and return the solves that its basis lacks."""
        estimate, allowed, case, lacking = result.errors, self._allowed(result), projection.case, []
        estimator = self.systems[case].estimator
        assert estimate is not None and estimator is not None
        regimes = estimator.regimes(weights)
        differences = np.array([outcome.values[:, case] - guess[:, outcome.index] for outcome in solved]).T
        observed = self.operands.observe(differences)
        for column, outcome in enumerate(solved):
            index, least_residual = outcome.index, outcome.residuals[case]
            errors = projection.measure(differences[:, [column]], weights[[index]], observed[:, [column]])[0]
            # Round-off in the difference says nothing of the truncation.
            floor = 0.3 * estimate.round_off[index]
            gains = np.maximum(errors - floor, 0.1 * errors) * reciprocal(estimate.unit[index])
            projection.remember(int(regimes[index]), gains)
            agreed = bool((errors <= allowed[index]).all())
            doubted = (estimate.truncation[index] > allowed[index]).any() and errors[-1] > 10 * floor[-1]
            if not agreed or doubted or result.residuals[index] > max(MARGIN * self.tol, 2 * least_residual):
                lacking.append(outcome)
            outcome.agreed &= agreed
            outcome.at_round_off &= bool(result.residuals[index] <= 1e3 * least_residual)
        return lacking

    def _note(self, residual: float) -> None:
        size = sum(system.size for system in self.systems)
        if self.history and self.history[-1][0] == size:
            self.history.pop()
        elif self._progress and self.history and size // 8 > self.history[-1][0] // 8:
            print(f"{self._progress}: {size} vectors, residual {residual:.1e} (goal {self.tol:g})", file=sys.stderr)
        self.history.append((size, residual))


def _magnification(system: ReducedSystem, weights: Weights, result: Evaluation) -> np.ndarray:
    """|A| |u| / ‖b‖ up to a constant. The residual's round-off is proportional to it."""
    assert system.estimator is not None
    sizes = np.abs(weights.matrix) @ system.estimator.matrix_sizes
    return sizes * lengths(result.coefficients) * reciprocal(result.load_norms)


def _distinct(directions: np.ndarray, excess: np.ndarray, count: int) -> list[int]:
    """Up to `count` values with large errors that point in different directions, by pivoted Gram-Schmidt."""
    picks = [int(np.argmax(excess >= excess.max() - 1e-9 * abs(excess.max())))]
    vectors = directions * (np.maximum(excess, 0) * reciprocal(lengths(directions)))[:, None]
    while len(picks) < count and (length := lengths(vectors[picks[-1]])) > 0:
        direction = vectors[picks[-1]] / length
        vectors = vectors - np.outer(vectors @ direction.conj(), direction)
        if lengths(vectors).max() <= 1:
            break
        picks.append(int(lengths(vectors).argmax()))
    return picks
