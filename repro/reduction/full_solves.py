"""Solves with the full matrix: direct ones, or iterations on the factors of a nearby matrix where that is cheaper."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import SingularMatrixError
from ..linalg.arrays import EPSILON, times, vector_norms
from ..operators.compressed import CompressedMatrix
from ..solvers.block_jacobi import MOST_ITERATIONS, block_jacobi
from ..solvers.direct import SINGULAR, DirectSolver, Solution
from ..solvers.factorisation import Backend, Factorisation
from ..solvers.krylov import iterate
from ..solvers.null_spaces import NEGLIGIBLE, Constraints, find_constraints
from .lines import CENTRE
from .operands import Operands

LEAST_BUDGET = 8  # iterations; a factorisation that costs less is simply made again
MOST_KEPT = 3
INEXACT = 0.03  # of what is allowed: the error that an iterative solve may leave

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Start:
    """What an iteration needs: the unknowns' sizes, the factor by which the error must fall, and a reduced solve."""

    scales: np.ndarray
    reduction: float
    coarse_solve: Callable[[np.ndarray], np.ndarray] = np.zeros_like
    adjoint: "Start | None" = None
    # The separated form times the reduced solution, where the basis's own products give that cheaply
    coarse_image: Callable[[np.ndarray], np.ndarray] | None = None


class FullSolver:
    """It begins with a direct solve at `reference`, which is μ₀."""

    def __init__(self, operands: Operands, backend: Backend | None, tol: float) -> None:
        self._operands = operands
        self._domain = domain = operands.dependence.domain
        self._tol = tol
        self.is_iterative = backend.is_iterative if backend else operands.matrix.is_matrix_free
        self.direct = DirectSolver(backend)
        self.constraints: Constraints | None = None
        self.singular = domain.trial[:0]
        self.solves = 1  # the matrices that were solved
        rows = np.quantile(domain.trial, [CENTRE, 0.58, 0.36, 0.69, 0.17, 0.93], axis=0)
        rows += np.diff(np.quantile(domain.trial, [0.25, 0.75], axis=0), axis=0) * 1e-4  # off the trial values
        for row in np.clip(rows, domain.low, domain.high):
            matrix = self._matrix_at(row)
            loads = self._nonzero_loads(row)
            if solution := self.direct.solve(matrix, loads):
                break
        else:
            raise SingularMatrixError(
                f"The matrix is singular at every value tried, such as {domain.describe(rows[0])}. Check the "
                "boundary conditions, or pass a `solver`. The surrogate is unharmed."
            )
        is_own_lu = backend is None and not self.is_iterative
        if is_own_lu and (constraints := self._null_space(matrix, solution, rows[-2])):
            held = self.direct.solve(matrix + constraints.springs, loads)
            if held and constraints.hold(held.values).all():
                self.constraints = constraints
                matrix = matrix + constraints.springs
                solution = held
        log.info("Solved at %s, which is the reference value.", domain.describe(row))
        self.reference = row
        self.matrix = matrix
        self.solution = solution
        self._kept = [(row, solution.factorisation)]

    def _matrix_at(self, row: np.ndarray) -> Any:
        return next(self._operands.matrix.to_solve(row[None]))

    def _constrained(self, matrix: Any) -> Any:
        return matrix + self.constraints.springs if self.constraints else matrix

    def _fits(self, values: np.ndarray) -> bool:
        """Whether solutions of the constrained system solve the free one."""
        return not self.constraints or bool(self.constraints.hold(values).all())

    def _nonzero_loads(self, row: np.ndarray) -> np.ndarray:
        """Any mixture of its terms serves for a load that vanishes here."""
        loads = self._operands.loads_at(row)
        terms = self._operands.loads
        mixture = np.tensordot(np.random.default_rng(0).standard_normal(len(terms)), terms, 1)
        return np.where(loads.any(axis=0), loads, mixture)

    def _null_space(self, matrix: Any, solution: Solution, other: np.ndarray) -> Constraints | None:
        """Only for null vectors that the matrix at an `other` value shares, and that no output sees."""
        assert self.direct.scales
        units = self.direct.scales[1][:, None]
        noise = np.abs(solution.round_off / units).max(axis=0)
        if not (
            noise > 1e6 * EPSILON * np.median(np.abs(solution.values / units), axis=0)
        ).any():  # a null vector would have magnified it far more
            return None
        constraints = find_constraints(matrix, solution.factorisation, self.direct.scales)
        if not constraints or not constraints.suit(self._matrix_at(other)):
            return None
        null = constraints.null
        as_large = units * np.abs(null / units).max(axis=0) * np.random.default_rng(0).standard_normal(null.shape)
        seen, could_see = (np.abs(self._operands.observe(each)).sum(axis=(1, 2)) for each in (null, as_large))
        return constraints if (seen <= NEGLIGIBLE * could_see).all() else None

    @property
    def iterates(self) -> bool:
        """Only a direct solve is exact enough to show whether constraints hold."""
        return not self.constraints and (self._is_compressed or _budget(self.solution.factorisation) > 0)

    @property
    def _is_compressed(self) -> bool:
        return isinstance(self.matrix, CompressedMatrix)

    def matrices(self, rows: np.ndarray) -> Iterator[tuple[np.ndarray, Any]]:
        matrices = self._operands.matrix.to_solve(rows)
        return ((row, next(matrices)) for row in rows)

    def reference_snapshot(self, outputs: np.ndarray) -> np.ndarray:
        adjoint_loads = self._operands.adjoint_loads(self.reference, outputs)
        return np.hstack([self.solution.values, _adjoints(self.solution.factorisation, adjoint_loads)])

    def snapshot(self, row: np.ndarray, matrix: Any, outputs: np.ndarray, start: Start | None) -> np.ndarray | None:
        """The solutions for the system's own loads, and then the adjoint solutions of some `outputs`.

        It is None for a singular matrix, which `singular` then records.
        """
        loads = self._operands.loads_at(row)
        adjoint_loads = self._operands.adjoint_loads(row, outputs)
        if start and start.coarse_image:
            # Defect correction: the matrix is a substitute, and the basis needs the solution of the separated form.
            loads = loads + times(matrix, start.coarse_solve(loads)) - start.coarse_image(loads)
        values = self.solve(row, matrix, loads, start, adjoint_loads)
        if values is None or not self._fits(values[:, : loads.shape[1]]):
            self.singular = np.vstack([self.singular, row])
            return None
        return values

    def solve(
        self, row: np.ndarray, matrix: Any, loads: np.ndarray, start: Start | None, adjoint_loads: Any = None
    ) -> np.ndarray | None:
        """None if the matrix is singular there."""
        self.solves += 1
        adjoint_loads = loads[:, :0] if adjoint_loads is None else adjoint_loads
        if start and self.iterates:
            values = self._iterated(row, matrix, loads, adjoint_loads, start)
            if values is not None:
                log.info("Solved at %s, by iterating from the reduced solution.", self._domain.describe(row))
                return values
        del self._kept[1 : max(1, len(self._kept) - MOST_KEPT + 2)]

        def suffices(solution: Solution) -> bool:
            """An iteration's step of refinement costs as much as its solve, and a basis needs few of its digits."""
            assert self.direct.scales
            rows = self.direct.scales[0][:, None]
            return bool(
                (vector_norms(rows * solution.residuals) <= INEXACT**2 * self._tol * vector_norms(rows * loads)).all()
            )

        solution = self.direct.solve(self._constrained(matrix), loads, suffices=suffices if self.is_iterative else None)
        if not solution:
            log.info("The matrix is singular at %s.", self._domain.describe(row))
            return None
        log.info("Solved at %s.", self._domain.describe(row))
        if _budget(solution.factorisation):
            self._kept.append((row, solution.factorisation))
        return np.hstack([solution.values, _adjoints(solution.factorisation, adjoint_loads)])

    def is_singular(self, row: np.ndarray, scales: np.ndarray) -> bool:
        """Whether rounding the matrix's terms, which may cancel, leaves a direct solve with no digits to speak of."""
        solution = self.direct.solve(self._constrained(self._matrix_at(row)), self._operands.loads_at(row))
        if not solution or not self._fits(solution.values):
            return True
        signs = np.random.default_rng(0).standard_normal((2, len(scales), 1))
        terms = np.abs(self._operands.matrix.affine_terms.apply(solution.values * signs[0]))
        sizes = np.tensordot(np.abs(self._operands.dependence(row[None]).matrix[0]), terms, 1)
        noise = solution.factorisation.solve(EPSILON * np.sign(signs[1]) * sizes)
        return bool(
            (vector_norms(noise / scales[:, None]) > SINGULAR * vector_norms(solution.values / scales[:, None])).any()
        )

    def _iterated(
        self, row: np.ndarray, matrix: Any, loads: np.ndarray, adjoint_loads: np.ndarray, start: Start
    ) -> np.ndarray | None:
        """None if that would cost more than a factorisation."""
        if self._is_compressed:
            nearest = block_jacobi(matrix)
            budget = MOST_ITERATIONS
        else:
            here, *others = self._domain.fractions(np.array([row, *(kept[0] for kept in self._kept)]))
            nearest = self._kept[int(np.linalg.norm(others - here, axis=1).argmin())][1]
            budget = _budget(nearest)
        if not adjoint_loads.size:
            return _two_level(matrix, loads, start, nearest, budget)
        assert start.adjoint
        values = _two_level(matrix, loads, start, nearest, budget // 2)
        if values is None:
            return None
        adjoints = _two_level(matrix.T.conj(), adjoint_loads, start.adjoint, nearest.adjoint(), budget // 2)
        return None if adjoints is None else np.hstack([values, adjoints])


def _adjoints(factorisation: Factorisation, loads: np.ndarray) -> np.ndarray:
    """They are not refined: they only speed the convergence, and no result rests on their accuracy."""
    return factorisation.solve(loads, adjoint=True) if loads.size else loads


def _two_level(matrix: Any, loads: np.ndarray, start: Start, nearby: Factorisation, budget: int) -> np.ndarray | None:
    """The reduced system deals with the modes that it holds, and the factors of a nearby matrix with the rest."""

    def precondition(residuals: np.ndarray) -> np.ndarray:
        coarse = start.coarse_solve(residuals)
        image = start.coarse_image(residuals) if start.coarse_image else times(matrix, coarse)
        return coarse + nearby.solve(residuals - image)

    if not budget:
        return None
    return iterate(matrix, loads, start.coarse_solve(loads), precondition, start.scales, start.reduction, budget)


def _budget(factorisation: Factorisation) -> int:
    """An iteration costs about one solve and a half."""
    iterations = int(factorisation.cost / 1.5)
    return iterations if iterations >= LEAST_BUDGET else 0
