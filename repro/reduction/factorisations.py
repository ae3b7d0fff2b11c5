"""Direct solves that are accurate in every unknown, whatever its units."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..building.stacks import times
from ..building.units import equilibrate
from ..errors import InputError
from ..interpolation.scaled_terms import reciprocal
from . import solvers

EPSILON = float(np.finfo(float).eps)
REFINEMENTS = 10
DENSE_COST = 80  # unknowns for each solve that a dense factorisation costs, as measured
DISSECTED_FROM = 3000  # unknowns
SHIFT = 1e-10  # of the equilibrated diagonal: enough to factor a singular matrix, and little enough to refine away

Solver = Callable[[Any, np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class Factorisation:
    """An approximate inverse. `cost` is that of making it, in solves, or 0 where reusing it does not pay."""

    inverse: Callable[[np.ndarray, bool], np.ndarray]  # of the matrix, or of its transpose, on columns
    is_complex: bool
    cost: float = 0.0

    def solve(self, rhs: np.ndarray, *, adjoint: bool = False) -> np.ndarray:
        columns = rhs.reshape(len(rhs), -1)
        if self.is_complex:
            columns = columns.astype(complex)
            result = self.inverse(columns.conj(), True).conj() if adjoint else self.inverse(columns, False)
        elif np.iscomplexobj(rhs):
            result = np.ascontiguousarray(self.inverse(np.ascontiguousarray(columns).view(float), adjoint)).view(
                complex
            )
        else:
            result = self.inverse(columns, adjoint)
        return result.reshape(rhs.shape)


@dataclass(frozen=True, eq=False)
class RoundOff:
    responses: np.ndarray  # the size of each unknown's error, over ε
    thresholds: np.ndarray  # the size from which an unknown counts in some equation
    is_noise: np.ndarray  # unknowns that are zero but for it


@dataclass(frozen=True, eq=False)
class Solution:
    values: np.ndarray  # one column for each load
    round_off: RoundOff
    factorisation: Factorisation


class DirectSolver:
    """Solves matrices of one family. It keeps their ordering, and starts each scaling from the first one's."""

    def __init__(self, solver: Solver | None = None) -> None:
        self._solver = solver
        self._scales: tuple[np.ndarray, np.ndarray] | None = None
        self._order: np.ndarray | None = None

    def solve(self, matrix: Any, loads: np.ndarray) -> Solution | None:
        """None if the matrix is singular and the loads do not fit it. Quick ways are tried before careful ones."""
        given, matrix = matrix, sparse.csr_array(matrix) if sparse.issparse(matrix) else matrix
        sizes = abs(matrix)
        scales = equilibrate(sizes, self._scales)
        self._scales = self._scales or scales
        for way in ("user",) if self._solver else ("quick", "careful", "shifted"):
            with contextlib.suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
                factorisation = self._users(given) if self._solver else self._factor(matrix, scales, way)
                solution = _refined(matrix, sizes, loads, factorisation)
                residuals, loaded = (
                    np.abs(scales[0][:, None] * v).max(axis=0) for v in (loads - times(matrix, solution.values), loads)
                )
                size, noise = (
                    np.abs(v / scales[1][:, None]).max(axis=0) for v in (solution.values, solution.round_off.responses)
                )
                allowed = {"user": 1e-2 * loaded, "shifted": 1e-9 * loaded}.get(way, 50 * EPSILON * (size + loaded))
                if (residuals <= allowed).all() and (EPSILON * noise <= 1e-2 * size).all():
                    return solution
        return None

    def _factor(self, matrix: Any, scales: tuple[np.ndarray, np.ndarray], way: str) -> Factorisation:
        (rows, columns), is_complex, size = scales, np.iscomplexobj(matrix), matrix.shape[0]
        if way == "shifted":
            matrix = matrix + sparse.diags_array(SHIFT / (rows * columns))
        cost, order = 0.0, np.arange(size)
        if not sparse.issparse(matrix):
            single = way == "quick" and size >= solvers.MIXED_PRECISION_FROM  # twice as fast
            scaled = solvers.dense_lu(matrix, ("fF" if single else "dD")[is_complex], scales)
            cost = size / DENSE_COST
        else:
            matrix = sparse.diags_array(rows) @ matrix @ sparse.diags_array(columns)
            options: dict[str, Any] = {}
            if way == "quick" and _suits_symmetric_ordering(matrix):
                self._order = _nested_dissection(matrix) if self._order is None else self._order
                order = self._order if len(self._order) else order
                options = {"diag_pivot_thresh": 1e-3, "options": {"SymmetricMode": True}}
                options["permc_spec"] = "NATURAL" if len(self._order) else "MMD_AT_PLUS_A"
            try:
                factors = splu(sparse.csc_array(matrix[order][:, order]), **options)
            except RuntimeError as error:
                raise np.linalg.LinAlgError("the matrix is singular") from error
            cost = factors.nnz / size / 8  # measured on 3D meshes

            def scaled(rhs: np.ndarray, transposed: bool = False) -> np.ndarray:
                solution = np.empty_like(rhs)
                solution[order] = factors.solve(rhs[order], "T" if transposed else "N")
                return solution

        def inverse(rhs: np.ndarray, transposed: bool) -> np.ndarray:
            first, last = (columns, rows) if transposed else (rows, columns)
            return last[:, None] * scaled(first[:, None] * rhs, transposed)

        return Factorisation(inverse, is_complex, cost)

    def _users(self, matrix: Any) -> Factorisation:
        def inverse(rhs: np.ndarray, transposed: bool) -> np.ndarray:
            subject = (
                matrix.T.asformat(matrix.format)
                if transposed and sparse.issparse(matrix)
                else matrix.T
                if transposed
                else matrix
            )
            # An iterative solver's tolerance may be absolute, and it may overwrite what it is given.
            sizes = np.linalg.norm(rhs, axis=0)
            return np.column_stack(
                [s * self._call(subject.copy(), b / s) if s else b for b, s in zip(rhs.T, sizes, strict=True)]
            )

        return Factorisation(inverse, np.iscomplexobj(matrix))

    def _call(self, matrix: Any, load: np.ndarray) -> np.ndarray:
        assert self._solver is not None
        try:
            answer = self._solver(matrix, load)
        except RuntimeError as error:
            if "singular" not in str(error):
                raise
            raise np.linalg.LinAlgError("the matrix is singular") from error
        if isinstance(answer, tuple):
            raise InputError("The solver returned a tuple. Return the solution alone, as in cg(matrix, rhs)[0].")
        solution = np.asarray(answer)
        if solution.size != len(load) or solution.dtype.kind not in "fc":
            raise InputError(f"The solver returned {solution.dtype} of shape {solution.shape}. Return the solution.")
        return solution.ravel().astype(np.result_type(solution, float))


def solve_directly(matrix: Any, rhs: np.ndarray) -> np.ndarray:
    """Raises LinAlgError for a singular matrix."""
    solution = DirectSolver().solve(matrix, np.asarray(rhs, np.result_type(rhs, float)).reshape(len(rhs), -1))
    if solution is None:
        raise np.linalg.LinAlgError("the matrix is singular")
    return solution.values.reshape(rhs.shape)


def _refined(matrix: Any, sizes: Any, loads: np.ndarray, factorisation: Factorisation) -> Solution:
    """Iterative refinement until each equation holds to its own round-off (Skeel, 1980), or stops improving."""
    values, previous = factorisation.solve(loads), np.inf
    for step in range(REFINEMENTS):
        residuals, terms = loads - times(matrix, values), sizes @ np.abs(values) + np.abs(loads)
        errors = np.abs(residuals) * reciprocal(terms)
        # The median shows progress where a few rows hold only noise.
        progress = errors.max() * max(float(np.median(errors)), EPSILON / 100)
        if step and (errors.max() <= 4 * EPSILON or not progress < previous / 4):
            break
        correction, previous = factorisation.solve(residuals), progress
        values = values + correction
    signs = np.random.default_rng(0).standard_normal((len(terms), 1, 2))
    samples = factorisation.solve((terms[:, :, None] * signs).reshape(len(terms), -1))
    responses = np.abs(samples).reshape(*terms.shape, 2).max(axis=2)
    is_noise = np.abs(values) <= np.maximum(30 * EPSILON * responses, 10 * np.abs(correction))
    # An equation that holds only noise sets no threshold.
    thresholds = reciprocal(sizes.T @ reciprocal(sizes @ (np.abs(values) * ~is_noise) + np.abs(loads)))
    return Solution(values, RoundOff(responses, thresholds, is_noise), factorisation)


def _suits_symmetric_ordering(matrix: sparse.csr_array) -> bool:
    """Pivots must stay on the diagonal, or the ordering is undone. A saddle point's zeros there would move them."""
    return bool((np.abs(matrix.diagonal()) > 1e-3).mean() > 0.99)


def _nested_dissection(matrix: sparse.csr_array) -> np.ndarray:
    """METIS's order, which about halves the time on a 3D mesh. It is empty for a small matrix, or without pymetis."""
    try:
        import pymetis
    except ImportError:
        return np.empty(0, int)
    if matrix.shape[0] < DISSECTED_FROM:
        return np.empty(0, int)
    lower = sparse.tril(abs(matrix) + abs(matrix.T), -1)
    graph = sparse.csr_array(lower + lower.T)
    if not graph.nnz:
        return np.empty(0, int)
    return np.array(pymetis.nested_dissection(pymetis.CSRAdjacency(graph.indptr, graph.indices))[0])
