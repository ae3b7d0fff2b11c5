"""Direct solves that are accurate in every unknown, whatever its units."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from ..errors import InputError
from . import dense
from .arrays import EPSILON, reciprocal, times
from .equilibration import Scales, equilibrate
from .refinement import refine

DENSE_COST = 80  # unknowns for each solve that a dense factorisation costs, as measured
ORDERED_FROM = 3000  # unknowns
SHIFT = 1e-10  # of the equilibrated diagonal: enough to factor a singular matrix, and little enough to refine away
SLACK = 1.0  # pivoting needs the rows balanced only to a small factor
SINGULAR = 1e-2  # relative round-off, from which a solution has no digits to speak of

Solver = Callable[[Any, np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class Factorisation:
    """An approximate inverse. `cost` is that of making it, in solves, or 0 where reusing it does not pay."""

    inverse: Callable[[np.ndarray, bool], np.ndarray]  # of the matrix, or of its transpose, on columns
    is_complex: bool
    cost: float = 0.0
    entries: int = 0  # of the factors, if they are sparse

    def solve(self, rhs: np.ndarray, *, adjoint: bool = False) -> np.ndarray:
        columns = rhs.reshape(len(rhs), -1)
        if self.is_complex:
            columns = columns.astype(complex)
            result = self.inverse(columns.conj(), True).conj() if adjoint else self.inverse(columns, False)
        elif np.iscomplexobj(rhs):
            parts = np.ascontiguousarray(columns).view(float)
            result = np.ascontiguousarray(self.inverse(parts, adjoint)).view(complex)
        else:
            result = self.inverse(columns, adjoint)
        return result.reshape(rhs.shape)


@dataclass(frozen=True, eq=False)
class Solution:
    """The arrays have a column for each load."""

    values: np.ndarray
    round_off: np.ndarray  # a sample of the error that round-off causes
    correction: np.ndarray  # the last one of the refinement
    factorisation: Factorisation


class DirectSolver:
    """Solves matrices of one family. It keeps their ordering, and starts each scaling from `scales`, or the first's."""

    def __init__(self, solver: Solver | None = None, scales: Scales | None = None, *, reorder: bool = True) -> None:
        self._solver, self.scales, self._reorder = solver, scales, reorder
        self._ordering: tuple[np.ndarray, str] | None = None

    def solve(self, matrix: Any, loads: np.ndarray, sizes: Any = None) -> Solution | None:
        """None if the matrix is singular and the loads do not fit it. Quick ways are tried before careful ones.

        Where the matrix is a sum whose terms may cancel, `sizes` is the sum of their magnitudes.
        """
        given, matrix = matrix, sparse.csr_array(matrix) if sparse.issparse(matrix) else matrix
        sizes = abs(matrix) if sizes is None else sizes
        rows, columns = scales = equilibrate(sizes, self.scales, SLACK)
        self.scales = self.scales or scales
        for way in ("user",) if self._solver else ("quick", "careful", "shifted"):
            with contextlib.suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
                factorisation = self._users(given) if self._solver else self._factor(matrix, scales, way)
                solution = _refined(matrix, sizes, loads, factorisation)
                residuals, loaded = (_largest(v, rows) for v in (loads - times(matrix, solution.values), loads))
                size, noise = (_largest(v, 1 / columns) for v in (solution.values, solution.round_off))
                # Our own factors must be backward stable. The other two must show that the loads fit the matrix.
                allowed = {"user": SINGULAR * loaded, "shifted": 10 * SHIFT * loaded}.get(way)
                stable = residuals <= (50 * EPSILON * (size + loaded) if allowed is None else allowed)
                if stable.all() and (noise <= SINGULAR * size).all():
                    return solution
        return None

    def _factor(self, matrix: Any, scales: Scales, way: str) -> Factorisation:
        (rows, columns), is_complex, size = scales, np.iscomplexobj(matrix), matrix.shape[0]
        if way == "shifted":
            matrix = matrix + sparse.diags_array(SHIFT / (rows * columns))
        entries, order = 0, np.arange(size)
        if not sparse.issparse(matrix):
            single = way == "quick" and size >= dense.MIXED_PRECISION_FROM  # twice as fast
            scaled = dense.dense_lu(matrix, ("fF" if single else "dD")[is_complex], scales)
            cost = size / DENSE_COST
        else:
            data = matrix.data * rows.repeat(np.diff(matrix.indptr)) * columns[matrix.indices]
            matrix = sparse.csr_array((data, matrix.indices, matrix.indptr), matrix.shape)
            options: dict[str, Any] = {}
            if way == "quick" and _suits_symmetric_ordering(matrix):
                # In this mode, relaxed supernodes join unrelated columns, which can double the factors.
                options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 1e-3, "relax": 1}
                options["options"] = {"SymmetricMode": True}
                if self._reorder and size >= ORDERED_FROM:
                    order, options["permc_spec"] = self._ordering = self._ordering or _ordering(matrix)
                    matrix = matrix[order][:, order]
            try:
                factors = splu(matrix.tocsc(), **options)
            except RuntimeError as error:
                raise np.linalg.LinAlgError("the matrix is singular") from error
            # As measured: the arithmetic prevails on 3D meshes, and SuperLU's bookkeeping on large 2D ones.
            entries, fill = factors.nnz, factors.nnz / size
            cost = max(fill / 8, 2.5 * np.sqrt(fill) * (size >= ORDERED_FROM))

            def scaled(rhs: np.ndarray, transposed: bool = False) -> np.ndarray:
                solution = np.empty_like(rhs)
                solution[order] = factors.solve(rhs[order], "T" if transposed else "N")
                return solution

        def inverse(rhs: np.ndarray, transposed: bool) -> np.ndarray:
            first, last = (columns, rows) if transposed else (rows, columns)
            return last[:, None] * scaled(first[:, None] * rhs, transposed)

        return Factorisation(inverse, is_complex, cost, entries)

    def _users(self, matrix: Any) -> Factorisation:
        def inverse(rhs: np.ndarray, transposed: bool) -> np.ndarray:
            subject = matrix.T if transposed else matrix
            subject = subject.asformat(matrix.format) if sparse.issparse(matrix) else subject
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


def _largest(columns: np.ndarray, scales: np.ndarray) -> np.ndarray:
    return (np.abs(columns.T, order="C") * scales).max(axis=1)


def _refined(matrix: Any, sizes: Any, loads: np.ndarray, factorisation: Factorisation) -> Solution:
    """Refines until each equation holds to its own round-off, and then solves for such round-off at random."""

    def misfit(residuals: np.ndarray, values: np.ndarray) -> float:
        errors = np.abs(residuals) * reciprocal(sizes @ np.abs(values) + np.abs(loads))
        # A few rows may hold only noise and never improve, so the others' progress counts too.
        return float(errors.max() * np.exp(np.log(errors + EPSILON).mean())) * (errors.max() > 4 * EPSILON)

    values, correction = refine(matrix, loads, factorisation.solve, misfit)
    signs = np.random.default_rng(0).standard_normal((len(values), 1))
    round_off = factorisation.solve(EPSILON * signs * (sizes @ np.abs(values) + np.abs(loads)))
    return Solution(values, round_off, correction, factorisation)


def _suits_symmetric_ordering(matrix: sparse.csr_array) -> bool:
    """Pivots must stay on the diagonal, or the ordering is undone. A saddle point's zeros there would move them."""
    return bool((np.abs(matrix.diagonal()) > 1e-3).mean() > 0.99)


def _ordering(matrix: sparse.csr_array) -> tuple[np.ndarray, str]:
    """An order, and SuperLU's next step. METIS's halves the time on a 3D mesh, and a banded one breaks ties well."""
    lower = sparse.tril(abs(matrix) + abs(matrix.T), -1)
    graph = sparse.csr_array(lower + lower.T)
    if graph.nnz:
        with contextlib.suppress(ImportError):
            from pymetis import CSRAdjacency, nested_dissection

            return np.array(nested_dissection(CSRAdjacency(graph.indptr, graph.indices))[0]), "NATURAL"
    return reverse_cuthill_mckee(graph, symmetric_mode=True), "MMD_AT_PLUS_A"
