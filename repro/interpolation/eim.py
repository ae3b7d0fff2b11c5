"""The Empirical Interpolation Method: Algorithms 1 and 2 of the paper.

Both are the same loop over a table. Algorithm 1 has a row for each μ and a column for each x. Algorithm 2 has a row
for each p and a column for each μ. docs/deviations.md lists the two places where the printed algorithms are corrected.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from ..runtime.threads import for_row_chunks

TIE = 1e-12  # magnitudes this close to the largest are tied, and the lowest index among them wins
SPENT = 8 * np.finfo(float).eps  # a row is spent once its residual falls to this fraction of its size


@dataclass(frozen=True, eq=False)
class Interpolation:
    rows: np.ndarray
    columns: np.ndarray  # the interpolation points
    matrix: np.ndarray  # B[l, m] = q_m(x_l), lower triangular with a unit diagonal
    coefficients: np.ndarray  # lower triangular: row rows[k] of the table is Σ_m coefficients[k, m] q_m
    errors: np.ndarray  # the largest residual with 0, 1, ..., d points


def eim(table: np.ndarray, *, size: int | None = None, tol: float | None = None) -> Interpolation:
    """Stop at `size` points, at a residual of `tol` times the largest entry, or when only round-off is left.

    `table` is a C-contiguous float64 or complex128 array, and is overwritten by the residual.
    """
    peaks = np.empty(len(table))
    exponent = _normalise(table, peaks)
    spent = SPENT * peaks
    most = min(*table.shape, size or len(table))
    rows: list[int] = []
    columns: list[int] = []
    basis = []
    multipliers = []
    errors = [peaks.max()]
    while len(rows) < most and (peaks > spent).any() and errors[-1] > (tol or 0) * errors[0]:
        row = _first_largest(np.where(peaks > spent, peaks, 0))
        column = _first_largest(np.abs(table[row]))
        q = table[row] / table[row, column]
        q[column] = 1
        multipliers.append(table[:, column].copy())
        for_row_chunks(partial(_eliminate_rows, table, multipliers[-1], q, peaks), *table.shape)
        table[row] = 0
        peaks[row] = 0
        rows.append(row)
        columns.append(column)
        basis.append(q)
        errors.append(peaks.max())
    shape = (len(rows), len(rows))
    return Interpolation(
        rows=np.array(rows, dtype=int),
        columns=np.array(columns, dtype=int),
        matrix=np.array([q[columns] for q in basis]).reshape(shape).T,
        coefficients=np.array([m[rows] for m in multipliers]).reshape(shape).T * 2.0**exponent,
        errors=np.ldexp(errors, exponent),
    )


def _first_largest(magnitudes: np.ndarray) -> int:
    return int(np.argmax(magnitudes >= (1 - TIE) * magnitudes.max()))


def _normalise(table: np.ndarray, peaks: np.ndarray) -> int:
    """Fill in each row's largest magnitude. Scale by a power of two where squares would overflow or underflow."""

    def measure(chunk: slice) -> None:
        peaks[chunk] = np.abs(table[chunk]).max(axis=1)

    for_row_chunks(measure, *table.shape)
    exponent = int(np.frexp(peaks.max())[1])
    if abs(exponent) < 100:
        return 0
    table *= 2.0**-exponent
    peaks *= 2.0**-exponent
    return exponent


def _eliminate_rows(table: np.ndarray, multipliers: np.ndarray, q: np.ndarray, peaks: np.ndarray, rows: slice) -> None:
    _compiled()(table[rows], multipliers[rows], q, peaks[rows])


def _subtract_and_measure(table: np.ndarray, multipliers: np.ndarray, q: np.ndarray, peaks: np.ndarray) -> None:
    """The residual's update and its row maxima, fused so that the table crosses the memory bus once."""
    for i in range(table.shape[0]):
        row = table[i]
        multiplier = multipliers[i]
        peak = 0.0
        for j in range(len(q)):
            value = row[j] - multiplier * q[j]
            row[j] = value
            square = value.real * value.real + value.imag * value.imag
            if square > peak:
                peak = square
        peaks[i] = np.sqrt(peak)


@cache
def _compiled() -> Callable[..., None]:
    import numba

    try:
        return numba.njit(nogil=True, cache=True)(_subtract_and_measure)
    except RuntimeError:  # no folder for the cache can be written
        return numba.njit(nogil=True)(_subtract_and_measure)
