"""Symmetric matrices of which a file holds one triangle without saying so."""

from typing import Any

import numpy as np
from scipy import sparse

from ...errors import InputError

LARGEST_BLOCK = 8  # PETSc's SBAIJ stores the blocks on the diagonal whole
_GLANCE = 20_000  # entries, which are nearly always enough to see both triangles


def completed(matrix: Any, symmetric: bool | None, source: object) -> tuple[Any, str]:
    """With `symmetric`, the whole matrix. Without an answer, also a doubt if it looks like half of one."""
    if symmetric is False:
        return matrix, ""
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        if symmetric:
            raise InputError(f"`symmetric` is given, but its shape is {matrix.shape}. Leave `symmetric` out")
        return matrix, ""
    half = _lone_triangle(matrix)
    if symmetric and half is not None:
        return matrix + (half.T.tocsr() if sparse.issparse(matrix) else half.T.toarray()), ""
    if symmetric and matrix.shape[0] and abs(matrix - matrix.T).max() > 1e-6 * abs(matrix).max():
        raise InputError("`symmetric` is given, but it holds both triangles, and they differ. Leave `symmetric` out")
    if half is not None and matrix.shape[0] > 2 and matrix.diagonal().any():
        side = "upper" if half.row[0] < half.col[0] else "lower"
        return matrix, (
            f"{source} holds only the {side} triangle, and is read as stored. Set `symmetric` to true if that is half "
            "of a symmetric matrix, or to false if it is the whole."
        )
    return matrix, ""


def _lone_triangle(matrix: Any) -> sparse.coo_array | None:
    """The entries outside the diagonal blocks, if there are some and they all lie on one side."""
    size = matrix.shape[0]
    rows = np.searchsorted(matrix.indptr, _GLANCE) if sparse.issparse(matrix) else 2 * LARGEST_BLOCK
    top = sparse.coo_array(matrix[: min(size, rows)])
    blocks = [block for block in range(1, LARGEST_BLOCK + 1) if size % block == 0 and not all(_sides(top, block))]
    if not blocks:
        return None
    entries = sparse.coo_array(matrix)
    for block in blocks:
        if sum(_sides(entries, block)) == 1:
            outside = (entries.row // block != entries.col // block) & (entries.data != 0)
            half, inside = (_selected(entries, chosen) for chosen in (outside, ~outside))
            is_half = block == 1 or (_couples_its_blocks(half, block) and (inside != inside.T).nnz == 0)
            return half if is_half else None
    return None


def _sides(entries: sparse.coo_array, block: int) -> tuple[bool, bool]:
    offsets = (entries.col // block - entries.row // block)[entries.data != 0]
    return bool((offsets > 0).any()), bool((offsets < 0).any())


def _couples_its_blocks(half: sparse.coo_array, block: int) -> bool:
    """As a mesh does. A small system with one-way coupling or with constrained rows does not."""
    count = half.shape[0] // block
    return count > 2 and len(np.union1d(half.row // block, half.col // block)) > 0.75 * count


def _selected(entries: sparse.coo_array, chosen: np.ndarray) -> sparse.coo_array:
    return sparse.coo_array((entries.data[chosen], (entries.row[chosen], entries.col[chosen])), shape=entries.shape)
