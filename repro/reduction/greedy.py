"""The greedy loop: solve where the estimate is worst, until a round of solves changes no output by more than `tol`."""

import sys
from collections.abc import Callable

import numpy as np

from ..declaration.parameters import contains, places
from ..linalg.arrays import lengths
from .assessment import Assessment, Assessor
from .basis import start_from
from .frame import Sizes
from .full_solves import FullSolver, Start
from .operands import Operands
from .space import Space
from .systems import SATURATION

GROWTH = 1 / 3  # of the values solved so far: the most that a round adds
MOST_IDLE = 3  # rounds in a row that added nothing above round-off to a failing basis
INEXACT = 0.03  # of what is allowed: the error that an iterative solve may leave


def first_space(operands: Operands, full: FullSolver, tol: float, max_size: int | None) -> Space:
    """From the solutions at μ₀ and at both ends of the range."""
    ends = np.array([operands.dependence.domain.low, operands.dependence.domain.high])
    start = Start(full.solution.values, Sizes(full).unknowns(), INEXACT * tol) if full.iterates else None
    solutions = [full.snapshot(row, matrix, start) for row, matrix in full.matrices(ends)]
    return Space(operands, full, [each for each in solutions if each is not None], tol, max_size)


def grow(
    space: Space, assessor: Assessor, full: FullSolver, give_up: Callable[[], bool], progress: str | None
) -> list[tuple[int, float]]:
    """Returns the size and the worst residual at each step."""
    domain, history, idle = space.operands.dependence.domain, list[tuple[int, float]](), 0
    solved = np.array([full.reference, domain.low, domain.high])
    while not give_up():
        may_grow = np.concatenate(
            [[space.room(basis) > 0 and idle < MOST_IDLE] * len(basis.cases) for basis in space.bases]
        )
        worth = min(len(solved), max(basis.size // len(basis.cases) for basis in space.bases))  # in values solved
        assessed = assessor.training(space, worth)
        if not (assessed.failing & may_grow).any():
            assessed = assessor.testing(space)
        history = [each for each in history if each[0] < space.size] + [(space.size, float(assessed.residuals.max()))]
        if progress:
            print(f"{progress}: {space.size} vectors, residual {history[-1][1]:.1e}", file=sys.stderr)
        if not (failing := assessed.failing & may_grow).any():
            break
        needs = assessed.needs[:, failing].max(axis=1) * ~contains(assessed.rows, solved)
        picks = assessed[_peaks(places(assessed.rows, domain.trial), needs, places(solved, domain.trial), worth)]
        solved = np.vstack([solved, picks.rows])
        solutions, picks = _solved_at(picks, space, full)
        is_new, size = (space.misses(solutions) > picks.round_off)[:, failing].any(), space.size
        if len(picks.rows):
            space.add(solutions, picks.needs, failing, contains(picks.rows, assessor.poles))
        idle = 0 if is_new and space.size != size else idle + 1  # the size is bounded, so the loop ends
    return history


def _solved_at(picks: Assessment, space: Space, full: FullSolver) -> tuple[np.ndarray, Assessment]:
    """The solutions, with shape (n, values, load cases), and the picks at which the matrix is regular."""
    operands, solutions, regular = space.operands, [], []
    for index, (row, matrix) in enumerate(full.matrices(picks.rows)):
        loads, reduction = operands.loads_at(row), INEXACT / max(picks.needs[index].max(), 1)
        start = start_from(space.bases, row, loads, reduction) if full.iterates else None
        if (values := full.snapshot(row, matrix, start)) is not None:
            solutions.append(values)
            regular.append(index)
        del matrix  # before the next pass fills its share of memory
    return np.reshape(solutions, (-1, *operands.loads.shape[1:])).swapaxes(0, 1), picks[regular]


def _peaks(points: np.ndarray, needs: np.ndarray, solved: np.ndarray, worth: int) -> list[int]:
    """The worst values. A solve puts a zero into the error, so each pick lowers the need around it, as Leja's do."""
    nearest = np.min([lengths((points - each).T) for each in solved], axis=0) + 1e-150
    picks: list[int] = []
    while len(picks) < max(2, SATURATION * worth) or (len(picks) < GROWTH * worth and needs.max() > 1):
        picks.append(int(needs.argmax()))
        distances = lengths((points - points[picks[-1]]).T)
        needs, nearest = needs * np.minimum(1, distances / nearest) ** 2, np.minimum(nearest, distances + 1e-150)
    return list(dict.fromkeys(picks))
