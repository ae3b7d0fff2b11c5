"""The greedy loop: solve where the estimate is worst, until a round of solves changes no output by more than `tol`."""

from enum import Enum, auto

import numpy as np

from ..declaration.parameters import contains
from ..linalg.arrays import vector_norms
from .assessment import Assessment, Assessor
from .basis import start_from
from .full_solves import INEXACT, FullSolver, Start
from .operands import Operands
from .projections import Projection
from .scaling import UnknownSizes
from .settings import Settings
from .space import Space
from .structure import Structure
from .systems import SATURATION
from .work import Work

GROWTH = 1 / 3  # of the values solved so far: the most that a round adds
STOPPED_SHARE = 1 / 2  # of a basis that ran out of time: so much counts as its last round, for a cautious estimate
MOST_IDLE = 3  # rounds in a row that added nothing above round-off to a failing basis
BUDGET = 1000  # direct solves, which a typical sweep of the full-order model would take


class Ending(Enum):
    CONVERGED = auto()
    STALLED = auto()  # at round-off
    FULL = auto()
    STOPPED = auto()  # by the deadline
    OUTGROWN = auto()  # the system is better kept whole


class Greedy:
    """It starts from the solutions at μ₀ and at both ends of the range."""

    def __init__(self, operands: Operands, full: FullSolver, settings: Settings) -> None:
        self.full = full
        self.settings = settings
        self.work = Work(full)
        self.assessor = Assessor(operands.dependence, settings.tolerances, self.work)
        self.history: list[tuple[int, float]] = []  # the size and the worst residual at each step
        self._domain = operands.dependence.domain
        self._solved = np.array([full.reference, self._domain.low, self._domain.high])
        self._structure = Structure.of(operands, full, settings.tolerances)

        outputs = self._structure.adjoint_outputs
        start = None
        if full.iterates and not len(outputs):
            start = Start(UnknownSizes(full).unknowns(), INEXACT * settings.tolerances.tightest)
        ends = self._solved[1:][~contains(self._solved[1:], self._solved[:1])]
        rows = [full.reference]
        solutions = [full.reference_snapshot(outputs)]
        for row, matrix in full.matrices(ends):
            if not settings.deadline.passed and (values := full.snapshot(row, matrix, outputs, start)) is not None:
                rows.append(row)
                solutions.append(values)
            settings.status.show_if_due(f"{full.solves} solves")
        self.space = Space(operands, full, self._structure, settings, np.array(rows), np.stack(solutions, axis=1))

    def run(self, projection: Projection, whole_from: float) -> Ending:
        """Grows bases from the solutions so far. It gives up if they pass `whole_from` vectors, or cost too much."""
        space = self.space
        assessor = self.assessor
        space.project(projection)
        latest = self._solved[:0]
        idle = 0
        missing_digits: list[tuple[int, float]] = []
        while space.size <= whole_from:
            has_room = np.concatenate([np.full(len(basis.cases), space.room(basis) > 0) for basis in space.bases])
            may_grow = has_room & (idle < MOST_IDLE) & (not self.settings.deadline.passed)
            # The number of values that the basis is worth, which is fewer than were solved if they repeat each other
            worth = min(len(self._solved), max(basis.size // len(basis.cases) for basis in space.bases))
            assessed = assessor.training(space, worth, latest)
            missing_digits.append((space.size, float(np.log10(assessed.excess.clip(1, 1e16)).mean())))
            if not (assessed.failing & may_grow).any():
                assessed = assessor.testing(space)
            self._report(assessed)
            failing = assessed.failing & may_grow
            if not failing.any():
                return self._ending(assessed.failing, has_room, idle)
            if whole_from < np.inf and not _is_worth_going_on(self.work, missing_digits):
                break

            needs = assessed.needs[:, failing].max(axis=1) * ~contains(assessed.rows, self._solved)
            points, solved = map(self._domain.fractions, (assessed.rows, self._solved))
            solutions, picks = self._solved_at(assessed[peaks(points, needs, solved, worth)])
            latest = picks.rows
            idle = 0 if self._added(solutions, picks, failing) else idle + 1  # the size is bounded, so the loop ends
        return Ending.OUTGROWN

    def _solved_at(self, picks: Assessment) -> tuple[np.ndarray, Assessment]:
        """The solutions, and the picks at which the matrix is regular."""
        full = self.full
        outputs = self._structure.adjoint_outputs
        self._solved = np.vstack([self._solved, picks.rows])
        solutions = []
        regular = []
        for index, (row, matrix) in enumerate(full.matrices(picks.rows)):
            reduction = INEXACT / max(picks.needs[index].max(), 1)
            start = start_from(self.space.bases, row, reduction) if full.iterates else None
            if (values := full.snapshot(row, matrix, outputs, start)) is not None:
                solutions.append(values)
                regular.append(index)
            del matrix  # before the next pass fills its share of memory
            self.settings.status.show_if_due(f"{self.space.size} vectors, {full.solves} solves")
            if self.settings.deadline.passed:
                break
        return np.stack(solutions, axis=1) if solutions else np.empty(0), picks[regular]

    def _added(self, solutions: np.ndarray, picks: Assessment, failing: np.ndarray) -> bool:
        """Extends the bases, and tells whether that brought anything above round-off."""
        if not len(picks.rows):
            return False
        space = self.space
        size = self.space.size
        is_new = (space.misses(solutions) > picks.round_off)[:, failing].any()
        space.add(picks.rows, solutions, picks.needs, failing, contains(picks.rows, self.assessor.poles))
        for basis in space.bases:
            self.work.extended(basis.system, basis.size - basis.system.coarse)
        return bool(is_new) and space.size != size

    def _ending(self, failing: np.ndarray, has_room: np.ndarray, idle: int) -> Ending:
        if not failing.any():
            return Ending.CONVERGED
        if idle >= MOST_IDLE and has_room[failing].all():
            return Ending.STALLED
        is_stopped = bool(has_room[failing].any()) and self.settings.deadline.passed
        for basis in self.space.bases:
            if failing[basis.cases].any():  # a full basis is calibrated on the solutions that it had no room for
                basis.cut_short(STOPPED_SHARE if is_stopped else SATURATION)
        return Ending.STOPPED if is_stopped else Ending.FULL

    def _report(self, assessed: Assessment) -> None:
        size = self.space.size
        residual = float(assessed.residuals.max())
        self.history = [step for step in self.history if step[0] < size] + [(size, residual)]
        tolerances = self.settings.tolerances
        has_outputs = self.space.operands.dependence.outputs > 0
        excess = (assessed.output_excess if has_outputs else assessed.excess).max()
        text = f"{size} vectors, {self.full.solves} solves, error {excess * tolerances.outputs:.1e}"
        if tolerances.tol is not None:
            text += f", residual {residual:.1e}"
        if has_outputs and excess <= 1 and assessed.failing.any() and tolerances.output_tol is None:
            text += ". The outputs are good enough: output_tol in place of tol would stop here"
        self.settings.status.show(text)


def _is_worth_going_on(work: Work, missing_digits: list[tuple[int, float]]) -> bool:
    """Whether the next round stays within the budget, or the end is in sight within twice the budget.

    `missing_digits` has, for each step, the size and the digits that were missing on average over the range. They are
    taken to fall on as they did since the basis was half as large.
    """
    if work.in_solves(1 + GROWTH) <= BUDGET:
        return True
    size, digits = missing_digits[-1]
    earlier_size, earlier_digits = min(missing_digits, key=lambda step: abs(step[0] - size / 2))
    if digits and digits >= earlier_digits:
        return False
    still_needed = digits and abs(size - earlier_size) * digits / (earlier_digits - digits)
    return work.in_solves(1 + still_needed / size) <= 2 * BUDGET


def peaks(points: np.ndarray, needs: np.ndarray, solved: np.ndarray, worth: int) -> list[int]:
    """The worst values. A solve puts a zero into the error, so each pick lowers the need around it, as Leja's do."""
    nearest = np.min([vector_norms((points - each).T) for each in solved], axis=0) + 1e-150
    picks: list[int] = []
    while len(picks) < max(2, SATURATION * worth) or (len(picks) < GROWTH * worth and needs.max() > 1):
        picks.append(int(needs.argmax()))
        distances = vector_norms((points - points[picks[-1]]).T)
        needs = needs * np.minimum(1, distances / nearest) ** 2
        nearest = np.minimum(nearest, distances + 1e-150)
    return list(dict.fromkeys(picks))
