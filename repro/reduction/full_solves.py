"""Solves with the full matrix: direct ones, or iterations on the factors of a nearby matrix where that is cheaper."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..declaration.parameters import places
from ..errors import SingularMatrixError
from ..linalg.arrays import EPSILON, lengths, times
from ..linalg.direct import SINGULAR, DirectSolver, Factorisation, Solution, Solver
from ..linalg.krylov import iterate
from ..linalg.null_spaces import NEGLIGIBLE, Pins, find_pins
from .lines import CENTRE
from .operands import Operands

LEAST_BUDGET = 8  # iterations; a factorisation that costs less is simply made again
MOST_KEPT = 3


@dataclass(frozen=True, eq=False)
class Start:
    """What is known of a solution, and the factor by which its error must fall."""

    guess: np.ndarray
    scales: np.ndarray  # of the unknowns
    reduction: float
    coarse_solve: Callable[[np.ndarray], np.ndarray] = np.zeros_like


class FullSolver:
    """It begins with a direct solve at `reference`, which is μ₀."""

    def __init__(self, operands: Operands, solver: Solver | None) -> None:
        self._operands, self._domain, self.direct = operands, operands.dependence.domain, DirectSolver(solver)
        self.pins: Pins | None = None
        self.singular = self._domain.trial[:0]
        rows = np.quantile(self._domain.trial, [CENTRE, 0.58, 0.36, 0.69, 0.17, 0.93], axis=0)
        rows += np.diff(np.quantile(self._domain.trial, [0.25, 0.75], axis=0), axis=0) * 1e-4  # off the trial values
        for row in np.clip(rows, self._domain.low, self._domain.high):
            matrix, loads = next(operands.matrix.at(row[None])), self._nonzero_loads(row)
            if solution := self.direct.solve(matrix, loads):
                break
        else:
            raise SingularMatrixError(
                f"The matrix is singular at every value tried, such as {self._domain.describe(rows[0])}. Check the "
                "boundary conditions, or pass a `solver`. The surrogate is unharmed."
            )
        if solver is None and (pins := self._pins(matrix, solution, rows[-2])):
            pinned = self.direct.solve(matrix + pins.springs, loads)
            if pinned and pins.hold(pinned.values).all():
                self.pins, matrix, solution = pins, matrix + pins.springs, pinned
        self.reference, self.matrix, self.solution = row, matrix, solution
        self._kept = [(row, solution.factorisation)]

    def _nonzero_loads(self, row: np.ndarray) -> np.ndarray:
        """Any mixture of its terms stands in for a load that vanishes here."""
        loads, terms = self._operands.loads_at(row), self._operands.loads
        mixture = np.tensordot(np.random.default_rng(0).standard_normal(len(terms)), terms, 1)
        return np.where(loads.any(axis=0), loads, mixture)

    def _pins(self, matrix: Any, solution: Solution, other: np.ndarray) -> Pins | None:
        """Only for null vectors that the matrix at an `other` value shares, and that no output sees."""
        assert self.direct.scales
        noise, size = (np.median(np.abs(each), axis=0) for each in (solution.round_off, solution.values))
        if not (noise > 1e6 * EPSILON * size).any():  # a null vector would have magnified it far more
            return None
        pins = find_pins(matrix, solution.factorisation, self.direct.scales)
        if not pins or not pins.suit(next(self._operands.matrix.at(other[None]))):
            return None
        shuffled = pins.null * np.random.default_rng(0).standard_normal(pins.null.shape)
        seen, could_see = (np.abs(self._operands.observe(each)).sum(axis=(1, 2)) for each in (pins.null, shuffled))
        return pins if (seen <= NEGLIGIBLE * could_see).all() else None

    def matrices(self, rows: np.ndarray) -> Iterator[tuple[np.ndarray, Any]]:
        matrices = self._operands.matrix.at(rows)
        return ((row, next(matrices)) for row in rows)

    def solve(self, row: np.ndarray, matrix: Any, loads: np.ndarray, start: Start | None = None) -> np.ndarray | None:
        """None if the matrix is singular there."""
        if self.pins:  # only a direct solve is exact enough to show whether they hold
            matrix = matrix + self.pins.springs
        elif start and (values := self._iterate(row, matrix, loads, start)) is not None:
            return values
        del self._kept[1 : max(1, len(self._kept) - MOST_KEPT + 2)]
        solution = self.direct.solve(matrix, loads)
        if solution and _budget(solution.factorisation):
            self._kept.append((row, solution.factorisation))
        return solution.values if solution else None

    def snapshot(self, row: np.ndarray, matrix: Any, start: Start | None) -> np.ndarray | None:
        """The solutions for the system's own loads, or None, which `singular` then records."""
        values = self.solve(row, matrix, self._operands.loads_at(row), start)
        if values is None or (self.pins and not self.pins.hold(values).all()):
            self.singular = np.vstack([self.singular, row])
            return None
        return values

    def is_singular(self, row: np.ndarray, scales: np.ndarray) -> bool:
        """Whether rounding the matrix's terms, which may cancel, leaves a direct solve with no digits to speak of."""
        matrix = next(self._operands.matrix.at(row[None]))
        solution = self.direct.solve(matrix + self.pins.springs if self.pins else matrix, self._operands.loads_at(row))
        if not solution or (self.pins and not self.pins.hold(solution.values).all()):
            return True
        signs = np.random.default_rng(0).standard_normal((2, len(scales), 1))
        terms = np.abs(self._operands.matrix.stack.apply(solution.values * signs[0]))
        sizes = np.tensordot(np.abs(self._operands.dependence(row[None]).matrix[0]), terms, 1)
        noise = solution.factorisation.solve(EPSILON * np.sign(signs[1]) * sizes)
        return bool((lengths(noise / scales[:, None]) > SINGULAR * lengths(solution.values / scales[:, None])).any())

    @property
    def iterates(self) -> bool:
        return bool(_budget(self.solution.factorisation))

    def _iterate(self, row: np.ndarray, matrix: Any, loads: np.ndarray, start: Start) -> np.ndarray | None:
        """The reduced system deals with the modes that it holds, and the nearest factors with the rest."""
        here, *others = places(np.array([row, *(kept[0] for kept in self._kept)]), self._domain.trial)
        nearest = self._kept[int(np.linalg.norm(others - here, axis=1).argmin())][1]

        def precondition(residuals: np.ndarray) -> np.ndarray:
            coarse = start.coarse_solve(residuals)
            return coarse + nearest.solve(residuals - times(matrix, coarse))

        if not (budget := _budget(nearest)):
            return None
        return iterate(matrix, loads, start.guess, precondition, start.scales, start.reduction, budget)


def _budget(factorisation: Factorisation) -> int:
    """An iteration costs about one solve and a half."""
    return iterations if (iterations := int(factorisation.cost / 1.5)) >= LEAST_BUDGET else 0
