"""Measures of a matrix that do not depend on the units of its equations and unknowns."""

from typing import Any

import numpy as np
from scipy import sparse

from ..linalg.arrays import reciprocal
from ..linalg.equilibration import Scales, equilibrate
from ..runtime.threads import row_chunks

PENALTY_GAP = 1e18
NOISE = 1e-14  # of a vector's largest entry: what cancellation leaves of entries that should be zero


def entries(matrix: Any) -> np.ndarray:
    return matrix.data if sparse.issparse(matrix) else matrix


def as_table(array: Any) -> Any:
    return array if array.ndim == 2 else np.reshape(array, (-1, 1))


def noise_floor(sizes: Any) -> float:
    """The magnitude below which entries may be round-off. A square matrix has none, as each row has its own units."""
    if sizes.shape[0] == sizes.shape[1]:
        return 0.0
    flat = entries(sizes).ravel()
    chunks = (flat[part] for part in row_chunks(len(flat), 1, 20_000))
    exponents = np.array(sorted({e for chunk in chunks for e in np.unique(np.frexp(chunk[chunk > 0])[1])})[::-1])
    gaps = np.flatnonzero(-np.diff(exponents) > np.log2(PENALTY_GAP))
    return NOISE * 2.0 ** exponents[gaps[0] + 1 if len(gaps) else 0] if len(exponents) else 0.0


def unit_free_error(errors: Any, sizes: Any, *, excuse_noise: bool = True, units: Scales | None = None) -> float:
    """The worst relative error of a row or column, once `sizes` is equilibrated. Overwrites both.

    `units` are the scales of another square matrix of the family, which spare most of that work.
    """
    errors = as_table(errors)
    sizes = as_table(sizes)
    if excuse_noise and sizes.shape[0] != sizes.shape[1]:
        # Each load case or output has units of its own, and so has its noise.
        errors, sizes = (errors.T, sizes.T) if sizes.shape[0] < sizes.shape[1] else (errors, sizes)
        largest = sizes.max(axis=0)
        scales = reciprocal(np.ravel(largest.toarray() if sparse.issparse(largest) else largest))
        errors = _with_scaled_columns(errors, scales)
        sizes = _with_scaled_columns(sizes, scales)
        entries(errors)[entries(errors) <= noise_floor(sizes)] = 0
    rows, columns = equilibrate(sizes, units)
    errors = _squared(errors)
    sizes = _squared(sizes)
    by_row = (errors @ columns**2) * reciprocal(sizes @ columns**2)
    return float(np.sqrt(max(by_row.max(), ((rows**2 @ errors) * reciprocal(rows**2 @ sizes)).max())))


def _with_scaled_columns(table: Any, scales: np.ndarray) -> Any:
    if sparse.issparse(table):
        return sparse.csr_array(table @ sparse.diags_array(scales))
    table *= scales
    return table


def _squared(magnitudes: Any) -> Any:
    np.square(entries(magnitudes), out=entries(magnitudes))
    return magnitudes


def significant_digits(matrix: Any) -> int | None:
    """How many digits the entries were written with, if fewer than double precision has."""
    sample = np.ravel(entries(matrix))
    sample = sample[:: max(1, len(sample) // 5000)]
    sample = np.unique(np.abs(np.concatenate([sample.real, sample.imag])))
    if len(sample) < 4 or sample[-1] > 1e38:
        return None
    decimal = (d for d in range(2, 15) if all(float(f"{value:.{d - 1}e}") == value for value in sample))
    return next(decimal, 7 if (sample.astype(np.float32) == sample).all() else None)
