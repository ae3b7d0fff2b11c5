"""The system that a model solves at each μ. Arrays of vectors have the shape (entries, values of μ, columns)."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..linalg.arrays import reciprocal, times, transform, vector_norms
from ..linalg.pencils import Pencil, solve_by_lu
from ..runtime.threads import row_chunks
from .lines import Line
from .operands import Weights

BATCH_ENTRIES = 400_000
SATURATION = 1 / 8  # of a basis: the least that a round adds, so that the change it makes shows the error
SCHUR_COST = 100  # LU factorisations
ROWS_FOR_A_COLUMN = 6  # from which LU costs more than the products with a Schur form

# The loads that the surrogates' errors amount to, for given solutions
PerturbingLoads = Callable[[np.ndarray, Weights], np.ndarray]


@dataclass(frozen=True, eq=False)
class Solved:
    """The coefficients, and samples of their error from each cause."""

    values: np.ndarray
    change: np.ndarray  # from the coarse system's
    moved: np.ndarray  # by the perturbing_loads
    round_off: np.ndarray  # a column for each sample and load case, or for each sample with `per_length`
    per_length: bool  # the round-off is that of a solution of length 1
    residuals: np.ndarray  # (K, m), relative to ‖b‖
    load_norms: np.ndarray
    left: Any = 0.0  # (K, m): the residual's length, with each equation in its own units
    removed: Any = 0.0  # the length of its change from the coarse system's


@dataclass(frozen=True, eq=False)
class System:
    """Some load cases in the coordinates of a basis. Separated arrays have their terms along the second axis."""

    cases: np.ndarray
    scales: np.ndarray  # (n,): an unknown's size, in a solution of length 1
    rhs: np.ndarray  # (r, P, m)
    output: np.ndarray  # (k, terms, r)
    offset: np.ndarray  # (k, terms, m)
    quadratics: list[Any] = field(default_factory=list, kw_only=True)  # (r, r) for each quadratic output
    quadratic_rows: list[int] = field(default_factory=list, kw_only=True)  # their places among the outputs

    @property
    def size(self) -> int:
        return len(self.rhs)

    def batches(self, count: int) -> list[slice]:
        return row_chunks(count, max(self.size, len(self.output)) * (len(self.cases) + 3), BATCH_ENTRIES)

    def solve(self, weights: Weights, perturbing_loads: PerturbingLoads) -> Solved:
        raise NotImplementedError

    def inverse(self, weights: Weights, loads: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def applied(self, weights: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """The matrix under each row of `weights`, times the vectors."""
        raise NotImplementedError

    def nested(self) -> tuple[np.ndarray, int]:
        """The matrix's terms as one array, and how many of their leading rows make the coarse system."""
        raise NotImplementedError

    def observe(self, weights: Weights, vectors: np.ndarray) -> np.ndarray:
        return acting(self.output, weights.output, vectors) * weights.output_rows.T[:, :, None]

    def quadratic_outputs(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """leftᴴ Q right for each quadratic output, with zeros for the others. The columns are broadcast."""
        forms = [(left.conj() * transform(matrix, right)).sum(axis=0) for matrix in self.quadratics]
        result = np.zeros((len(self.output), *forms[0].shape), np.result_type(*forms))
        result[self.quadratic_rows] = forms
        return result

    def quadratic_changes(self, values: np.ndarray, changes: np.ndarray) -> np.ndarray:
        """Of the quadratic outputs, to first order, when the coefficients `values` change so."""
        return self.quadratic_outputs(values, changes) + self.quadratic_outputs(changes, values)

    def offset_rows(self, weights: Weights) -> np.ndarray:
        return weights.offset_rows.take(self.cases, axis=2, mode="clip").swapaxes(0, 1)


@dataclass(frozen=True, eq=False)
class ReducedSystem(System):
    """Wᴴ A(μ) V a = Wᴴ b(μ). Its leading `coarse` rows and columns are the system before the last round.

    The residual is formed as a vector, in a few coordinates that keep its length. Its square would stall near √ε.
    """

    matrix: np.ndarray  # (Q, r, r)
    coarse: int
    images: np.ndarray  # (s, Q, r): the coordinates of each A_q V
    loads: np.ndarray  # (s, P, m): those of each b_p
    scaled_images: np.ndarray  # as these two, with each equation in its own units
    scaled_loads: np.ndarray
    rounding: np.ndarray  # (r, Q, samples): the loads that rounding each term amounts to
    # (r, r), lower triangular. Under Galerkin's projection, this times the system is Vᵀ A V a = Vᵀ b.
    symmetriser: np.ndarray | None = None
    pencils: dict[Any, Pencil | None] = field(default_factory=dict, compare=False)  # the latest two

    @cached_property
    def symmetric_terms(self) -> np.ndarray:
        """Each Vᵀ A_q V, under Galerkin's projection."""
        return np.array([times(self.symmetriser, term) for term in self.matrix])

    def applied(self, weights: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        return acting(self.matrix.swapaxes(0, 1), weights, vectors)

    def nested(self) -> tuple[np.ndarray, int]:
        is_exact = self.coarse in (0, self.size)
        return self.matrix, self.size if is_exact else min(self.coarse, self.size - int(SATURATION * self.size))

    def pencil(self, size: int, line: Line) -> Pencil | None:
        key = size, line.key
        if key not in self.pencils:
            self.pencils[key] = line.pencil(np.ascontiguousarray(self.matrix[:, :size, :size]))
        pencil = self.pencils[key] = self.pencils.pop(key)
        for stale in list(self.pencils)[:-2]:
            self.pencils.pop(stale, None)
        return pencil

    def inverse(self, weights: Weights, loads: np.ndarray, half: bool = False) -> np.ndarray:
        """Solves with as many leading rows and columns as `loads` has entries."""
        size = len(loads)
        line = weights.line
        pays = line and (line.count >= SCHUR_COST or (size, line.key) in self.pencils)
        if line and pays and size > ROWS_FOR_A_COLUMN * loads.shape[2] and (pencil := self.pencil(size, line)):
            return pencil.solve(weights.rows[:, line.axis], weights.matrix, loads, half)
        return solve_by_lu(np.ascontiguousarray(self.matrix[:, :size, :size]), weights.matrix, loads)

    def solve(self, weights: Weights, perturbing_loads: PerturbingLoads) -> Solved:
        """The coarse solution, and then its change, which is small and so needs only half the digits."""
        loads = summed(self.rhs, weights.rhs)
        held = self.coarse
        samples = self.rounding.shape[2]
        coarse = self.inverse(weights, loads[:held])
        left = loads[held:] - acting(self.matrix[:, held:, :held].swapaxes(0, 1), weights.matrix, coarse)
        coarse = np.pad(coarse, [(0, len(left)), (0, 0), (0, 0)])
        left = np.pad(left, [(held, 0), (0, 0), (0, 0)])
        columns = np.dstack([summed(self.rounding, np.abs(weights.matrix)), left, perturbing_loads(coarse, weights)])
        ends = [samples, samples + len(self.cases)]
        round_off, change, moved = np.split(self.inverse(weights, columns, half=True), ends, axis=2)
        values = coarse + change
        loads = summed(self.loads, weights.rhs)
        residuals = vector_norms(loads - acting(self.images, weights.matrix, values)) * reciprocal(vector_norms(loads))
        left = vector_norms(summed(self.scaled_loads, weights.rhs) - acting(self.scaled_images, weights.matrix, values))
        removed = vector_norms(acting(self.scaled_images, weights.matrix, change))
        return Solved(values, change, moved, round_off, True, residuals, vector_norms(loads), left, removed)


def summed(terms: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Σ_q weights[k, q] terms[:, q] for each k."""
    return transform(weights, terms.swapaxes(0, 1)).swapaxes(0, 1)


def acting(terms: np.ndarray, weights: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Σ_q weights[k, q] terms[:, q] @ vectors[:, k] for each k."""
    height, count, width = terms.shape
    columns = vectors.shape[2]
    result = np.zeros((height, len(weights), columns), np.result_type(terms, weights, vectors))
    if not height * width * columns:
        return result
    if count == 1:
        return transform(terms[:, 0], vectors) * weights
    if count * columns > 3 * (count + columns):  # summing the terms first spares more than its small products lose
        flat = terms.swapaxes(0, 1).reshape(count, -1)
        for part in row_chunks(len(weights), height * width, 4 * BATCH_ENTRIES):
            matrices = times(weights[part], flat).reshape(part.stop - part.start, height, width)
            result[:, part] = (matrices @ vectors[:, part].swapaxes(0, 1)).swapaxes(0, 1)
        return result
    for part in row_chunks(len(weights), count * width * columns, 4 * BATCH_ENTRIES):
        weighted = weights[part].T[:, None, :, None] * vectors[:, part]
        result[:, part] = transform(terms.reshape(height, count * width), weighted.reshape(count * width, -1, columns))
    return result
