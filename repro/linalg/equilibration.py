"""Scales for a matrix's rows and columns that undo their units."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from ..runtime.threads import row_chunks

FIT_STEPS = 60  # they balance each row against all within 30 links, which is as far as a row's error can matter
BALANCE_STEPS = 40

Scales = tuple[np.ndarray, np.ndarray]


def equilibrate(sizes: Any, start: Scales | None = None, slack: float = 0.1) -> Scales:
    """Row and column scales under which the rows and columns of `sizes`, a matrix of magnitudes, sum to about 1.

    Curtis and Reid's (1972) fit of the logarithms undoes any units. Ruiz's (2001) steps then level the outliers, such
    as penalties. `start` takes the place of the fit. `slack` is how far a sum's logarithm may be from 0.
    """
    rows, columns = start or _curtis_reid(sizes)
    transposed = sizes.T
    for _ in range(BALANCE_STEPS):
        row_sums = rows * (sizes @ columns)
        column_sums = columns * (transposed @ rows) * len(columns) / len(rows)
        row_sums[row_sums == 0] = column_sums[column_sums == 0] = 1
        rows = rows / np.sqrt(row_sums)
        columns = columns / np.sqrt(column_sums)
        if max(np.abs(np.log(row_sums)).max(), np.abs(np.log(column_sums)).max()) < slack:
            break
    return rows, columns


def _curtis_reid(sizes: Any) -> Scales:
    height, width = sizes.shape
    if not sparse.issparse(sizes):
        return _fit_dense(sizes)
    sizes = sparse.csr_array(sizes)
    present = sizes.data > 0
    logs = np.log(sizes.data, out=np.zeros(len(present)), where=present)
    pattern = sparse.csr_array((logs, sizes.indices, sizes.indptr), sizes.shape)
    sums = np.r_[pattern @ np.ones(width), np.ones(height) @ pattern]
    pattern.data[:] = present
    counts = np.maximum(np.r_[pattern @ np.ones(width), np.ones(height) @ pattern], 1)
    shape = (height + width,) * 2
    transposed = pattern.T
    normal = LinearOperator(
        shape, lambda x: counts * x + np.r_[pattern @ x[height:], transposed @ x[:height]], dtype=float
    )
    fit = cg(normal, -sums, rtol=1e-8, atol=1e-8, maxiter=FIT_STEPS, M=sparse.diags_array(1 / counts))[0]
    scales = np.exp(np.clip(fit, -150, 150))
    return scales[:height], scales[height:]


def _fit_dense(sizes: np.ndarray) -> Scales:
    """Without many zeros, alternating means reach the fit at once, and need no second matrix."""
    filled = np.count_nonzero(sizes)
    if filled < 0.2 * sizes.size or (filled < sizes.size < 10_000):
        return _curtis_reid(sparse.csr_array(sizes))
    rows = np.zeros(sizes.shape[0])
    columns = np.zeros(sizes.shape[1])
    for _ in range(1 if filled == sizes.size else 8):
        sums, counts = np.zeros((2, len(columns)))
        for chunk in row_chunks(len(rows), len(columns), 20_000):
            present = sizes[chunk] > 0
            logs = np.log(sizes[chunk], out=np.zeros(present.shape), where=present)
            rows[chunk] = -(logs.sum(axis=1) + present @ columns) / np.maximum(present.sum(axis=1), 1)
            sums += logs.sum(axis=0) + rows[chunk] @ present
            counts += present.sum(axis=0)
        columns = -sums / np.maximum(counts, 1)
    return np.exp(rows), np.exp(columns)
