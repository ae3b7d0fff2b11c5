"""A sparse system that cannot be reduced. The model keeps its terms, and solves it directly."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..building.stacks import dense
from ..linalg.arrays import lengths, reciprocal, times, transform
from ..linalg.direct import DirectSolver
from .basis import Basis
from .full_solves import FullSolver
from .operands import Weights
from .systems import Pushes, Solved, System, summed


@dataclass(frozen=True, eq=False)
class WholeSystem(System):
    """Each unknown is in units of its scale."""

    matrix: list[sparse.csr_array]
    springs: sparse.csr_array  # that pin a floating body
    equilibration: np.ndarray  # (2, n): the scales of the rows and columns at μ₀

    @classmethod
    def of(cls, basis: Basis, full: FullSolver) -> "WholeSystem":
        """From an empty basis."""
        assert full.direct.scales
        operands, unknowns, empty = basis.operands, basis.frame.unknowns, basis.system
        units, (rows, columns) = sparse.diags_array(unknowns), full.direct.scales
        output = np.stack([dense(term) for term in operands.outputs or [np.empty((0, len(unknowns)))]], axis=1)
        matrix = [sparse.csr_array(sparse.csr_array(term) @ units) for term in operands.matrix.stack]
        springs = sparse.csr_array(full.pins.springs @ units if full.pins else units.shape)
        observed = empty.cases, empty.scales, basis.loads, output * unknowns, empty.offset
        return cls(*observed, matrix, springs, np.array([rows, columns / unknowns]))

    @cached_property
    def _entries(self) -> tuple[sparse.csr_array, np.ndarray]:
        """The pattern of all the terms together, and each one's entries in it."""
        terms = [*self.matrix, self.springs]
        pattern = sum(map(abs, terms), sparse.eye_array(self.size, format="csr"))
        pattern.sort_indices()
        return pattern, np.array([term[pattern.tocoo().coords] for term in terms])

    def applied(self, weights: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        return np.sum([transform(a, vectors) * w[:, None] for a, w in zip(self.matrix, weights.T, strict=True)], axis=0)

    def inverse(self, weights: Weights, loads: np.ndarray) -> np.ndarray:
        return self._solve_together(weights, loads, lambda values, _: values[:, :, :0])[0]

    def nested(self) -> tuple[np.ndarray, int]:
        return np.array([term.toarray() for term in self.matrix]), self.size

    def solve(self, weights: Weights, pushes: Pushes) -> Solved:
        loads = summed(self.rhs, weights.rhs)
        values, round_off, moved = self._solve_together(weights, loads, pushes)
        images = self.applied(weights.matrix, values)
        norms = lengths(loads)
        # What the springs carry is a load that does not fit the floating body.
        misfit = lengths(transform(self.springs, values) * self.equilibration[0, :, None, None])
        change = values * (misfit * reciprocal(lengths(values / self.equilibration[1, :, None, None])))
        return Solved(values, change, moved, round_off, False, lengths(loads - images) * reciprocal(norms), norms)

    def _solve_together(self, weights: Weights, loads: np.ndarray, pushes: Pushes) -> list[np.ndarray]:
        """The values of μ are the blocks of one matrix, which spares the overhead of many small solves."""
        (pattern, entries), count = self._entries, len(weights)
        blocks, table = np.arange(count)[:, None], np.c_[weights.matrix, np.ones(count)]
        starts = np.r_[0, (pattern.indptr[1:] + pattern.nnz * blocks).ravel()]
        matrix, sizes = (
            sparse.csr_array((data.ravel(), (pattern.indices + self.size * blocks).ravel(), starts))
            for data in (times(table, entries), np.abs(table) @ np.abs(entries))
        )

        def stacked(vectors: np.ndarray) -> np.ndarray:
            return vectors.swapaxes(0, 1).reshape(count * self.size, vectors.shape[2])

        def apart(columns: np.ndarray) -> np.ndarray:
            return columns.reshape(count, self.size, columns.shape[1]).swapaxes(0, 1)

        solver = DirectSolver(None, tuple(np.tile(self.equilibration, count)), reorder=False)
        if solution := solver.solve(matrix, stacked(loads), sizes):
            values = apart(solution.values)
            moved = stacked(pushes(values, weights))
            moved = solution.factorisation.solve(moved) if moved.size else moved
            return [values, apart(solution.round_off) / 2, apart(moved)]
        if count == 1:  # singular, so the round-off is as large as the solution
            return [np.ones(loads.shape), np.ones(loads.shape), pushes(0 * loads, weights)]
        halves = [self._solve_together(weights[h], loads[:, h], pushes) for h in np.s_[: count // 2, count // 2 :]]
        return [np.concatenate(pair, axis=1) for pair in zip(*halves, strict=True)]
