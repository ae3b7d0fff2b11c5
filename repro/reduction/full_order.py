"""A sparse system that cannot be reduced. The model keeps its terms, and solves it directly."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..linalg.arrays import reciprocal, times, transform, vector_norms
from ..operators.affine_terms import dense
from ..runtime.threads import row_chunks
from ..solvers.direct import DirectSolver, Solution
from .basis import Basis
from .full_solves import FullSolver
from .operands import Weights
from .systems import PerturbingLoads, Solved, System, summed

BATCH_ENTRIES = 60_000  # of the matrices and their solutions together, so that these stay in the processor's cache


@dataclass(frozen=True, eq=False)
class FullOrderSystem(System):
    """Each unknown is in units of its scale."""

    matrix: list[sparse.csr_array]
    constraints: sparse.csr_array  # springs that hold a floating body
    equilibration: np.ndarray  # (2, n): the scales of the rows and columns at μ₀
    negligible: float = 0.0  # a relative error that is not worth a step of refinement

    @classmethod
    def of(cls, basis: Basis, full: FullSolver) -> "FullOrderSystem":
        """From an empty basis."""
        assert full.direct.scales
        operands = basis.operands
        unknowns = basis.scaling.unknowns
        units = sparse.diags_array(unknowns)
        rows, columns = full.direct.scales
        output = np.stack([dense(term) for term in operands.outputs or [np.empty((0, len(unknowns)))]], axis=1)
        return cls(
            basis.cases,
            basis.system.scales,
            rhs=basis.loads,
            output=output * unknowns,
            offset=basis.system.offset,
            matrix=[sparse.csr_array(sparse.csr_array(term) @ units) for term in operands.matrix.affine_terms],
            constraints=sparse.csr_array(full.constraints.springs @ units if full.constraints else units.shape),
            equilibration=np.array([rows, columns / unknowns]),
            quadratics=[sparse.csr_array(units @ each @ units) for each in operands.quadratics],
            quadratic_rows=basis.system.quadratic_rows,
        )

    @cached_property
    def _entries(self) -> tuple[sparse.csr_array, np.ndarray]:
        """The pattern of all the terms together, and each one's entries in it."""
        terms = [*self.matrix, self.constraints]
        pattern = sum(map(abs, terms), sparse.eye_array(self.size, format="csr"))
        pattern.sort_indices()
        return pattern, np.array([term[pattern.tocoo().coords] for term in terms])

    @cached_property
    def _solver(self) -> DirectSolver:
        """For one value at a time. It keeps its ordering."""
        return DirectSolver(scales=tuple(self.equilibration))

    def batches(self, count: int) -> list[slice]:
        per_value = self._entries[0].nnz + max(self.size, len(self.output)) * len(self.cases)
        return row_chunks(count, per_value, BATCH_ENTRIES)

    def applied(self, weights: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        pairs = zip(self.matrix, weights.T, strict=True)
        return np.sum([transform(term, vectors) * own[:, None] for term, own in pairs], axis=0)

    def inverse(self, weights: Weights, loads: np.ndarray) -> np.ndarray:
        return self._solve_together(weights, loads, lambda values, _: values[:, :, :0])[0]

    def nested(self) -> tuple[np.ndarray, int]:
        return np.array([term.toarray() for term in self.matrix]), self.size

    def solve(self, weights: Weights, perturbing_loads: PerturbingLoads) -> Solved:
        loads = summed(self.rhs, weights.rhs)
        values, residuals, round_off, moved = self._solve_together(weights, loads, perturbing_loads)
        change = np.zeros_like(values)
        if self.constraints.nnz:  # what the springs carry is a load that does not fit the floating body
            carried = transform(self.constraints, values)
            rows, columns = self.equilibration[:, :, None, None]
            residuals = residuals + carried
            change = values * (vector_norms(carried * rows) * reciprocal(vector_norms(values / columns)))
        norms = vector_norms(loads)
        return Solved(values, change, moved, round_off, False, vector_norms(residuals) * reciprocal(norms), norms)

    def _solve_together(self, weights: Weights, loads: np.ndarray, perturbing: PerturbingLoads) -> list[np.ndarray]:
        """The solutions, their residuals, their round-off, and their responses to the `perturbing` loads.

        The values of μ are the blocks of one matrix, which spares the overhead of many small solves.
        """
        count = len(weights)
        pattern, entries = self._entries
        blocks = np.arange(count)[:, None]
        indices = (pattern.indices + self.size * blocks).ravel()
        starts = np.r_[0, (pattern.indptr[1:] + pattern.nnz * blocks).ravel()]
        table = np.c_[weights.matrix, np.ones(count)]
        matrix = sparse.csr_array((times(table, entries).ravel(), indices, starts))
        sizes = sparse.csr_array(((np.abs(table) @ np.abs(entries)).ravel(), indices, starts))

        def stacked(vectors: np.ndarray) -> np.ndarray:
            return vectors.swapaxes(0, 1).reshape(count * self.size, vectors.shape[2])

        def apart(columns: np.ndarray) -> np.ndarray:
            return columns.reshape(count, self.size, columns.shape[1]).swapaxes(0, 1)

        def suffices(solution: Solution) -> bool:
            values = apart(solution.values)
            errors = apart(solution.round_off)
            is_field_right = (vector_norms(errors) <= self.negligible * vector_norms(values)).all()
            outputs, output_errors = (np.abs(self.observe(weights, each)) for each in (values, errors))
            return bool(is_field_right and (output_errors <= self.negligible * outputs).all())

        solver = self._solver
        if count > 1:
            solver = DirectSolver(scales=tuple(np.tile(self.equilibration, count)), reorder=False)
        if solution := solver.solve(matrix, stacked(loads), sizes, suffices if self.negligible else None):
            values = apart(solution.values)
            moved = stacked(perturbing(values, weights))
            moved = solution.factorisation.solve(moved) if moved.size else moved
            return [values, apart(solution.residuals), apart(solution.round_off) / 2, apart(moved)]
        if count == 1:  # singular, so the round-off is as large as the solution
            return [np.ones(loads.shape), loads, np.ones(loads.shape), perturbing(0 * loads, weights)]
        halves = np.s_[: count // 2, count // 2 :]
        solved = [self._solve_together(weights[half], loads[:, half], perturbing) for half in halves]
        return [np.concatenate(pair, axis=1) for pair in zip(*solved, strict=True)]
