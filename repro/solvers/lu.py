"""Our own factorisation: LAPACK's or SuperLU's LU of the equilibrated matrix."""

import contextlib
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from ..linalg.equilibration import Scales
from . import dense
from .factorisation import Factorisation

DENSE_COST = 80  # unknowns for each solve that a dense factorisation costs, as measured
ORDERED_FROM = 3000  # unknowns


class LU:
    """Factorises matrices of one family, and keeps the ordering of the first."""

    def __init__(self, *, reorder: bool = True) -> None:
        self._reorder = reorder
        self._ordering: tuple[np.ndarray, str] | None = None

    def factor(self, matrix: Any, scales: Scales, *, quick: bool) -> Factorisation:
        """`quick` risks single precision or pivots on the diagonal. Raises LinAlgError for a singular matrix."""
        rows, columns = scales
        scaled = self._sparse(matrix, scales, quick) if sparse.issparse(matrix) else _dense(matrix, scales, quick)

        def inverse(rhs: np.ndarray, transposed: bool) -> np.ndarray:
            first, last = (columns, rows) if transposed else (rows, columns)
            return last[:, None] * scaled.inverse(first[:, None] * rhs, transposed)

        return Factorisation(inverse, scaled.is_complex, scaled.cost, scaled.entries)

    def _sparse(self, matrix: sparse.csr_array, scales: Scales, quick: bool) -> Factorisation:
        rows, columns = scales
        size = len(rows)
        data = matrix.data * rows.repeat(np.diff(matrix.indptr)) * columns[matrix.indices]
        matrix = sparse.csr_array((data, matrix.indices, matrix.indptr), matrix.shape)
        order = None
        options: dict[str, Any] = {}
        if quick and _suits_symmetric_ordering(matrix):
            # In this mode, relaxed supernodes join unrelated columns, which can double the factors.
            options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 1e-3, "relax": 1}
            options["options"] = {"SymmetricMode": True}
            if self._reorder and size >= ORDERED_FROM:
                self._ordering = self._ordering or _ordering(matrix)
                order, options["permc_spec"] = self._ordering
                matrix = matrix[order][:, order]
        try:
            factors = splu(matrix.tocsc(), **options)
        except RuntimeError as error:
            raise np.linalg.LinAlgError("the matrix is singular") from error

        def inverse(rhs: np.ndarray, transposed: bool) -> np.ndarray:
            if order is None:
                return factors.solve(rhs, "T" if transposed else "N")
            solution = np.empty_like(rhs)
            solution[order] = factors.solve(rhs[order], "T" if transposed else "N")
            return solution

        # As measured: the arithmetic prevails on 3D meshes, and SuperLU's bookkeeping on large 2D ones.
        fill = factors.nnz / size
        cost = max(fill / 8, 2.5 * np.sqrt(fill)) if size >= ORDERED_FROM else fill / 8
        return Factorisation(inverse, np.iscomplexobj(matrix), cost, factors.nnz)


def _dense(matrix: np.ndarray, scales: Scales, quick: bool) -> Factorisation:
    is_complex = np.iscomplexobj(matrix)
    dtype: Any = complex if is_complex else float
    if quick and len(matrix) >= dense.MIXED_PRECISION_FROM:  # twice as fast
        dtype = np.complex64 if is_complex else np.float32
    return Factorisation(dense.dense_lu(matrix, dtype, scales), is_complex, len(matrix) / DENSE_COST)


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
