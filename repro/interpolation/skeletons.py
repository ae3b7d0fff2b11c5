"""A few points that stand for all of a kernel's, found without evaluating its whole table."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr, solve_triangular
from scipy.spatial import KDTree

from ..declaration.parameters import edge_heavy_fractions
from ..declaration.terms import Kernel
from ..errors import InputError
from ..linalg.arrays import reciprocal
from ..runtime.threads import row_chunks
from .scaled_terms import real_and_imaginary_rows

LARGEST_RANK = 1000
FIRST_SAMPLE = 256
ROUNDS = 8


def spread(points: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Indices of up to `count` points. Half cover their bounding box to its edges, and half follow their density."""
    if len(points) <= count:
        return rng.permutation(len(points))
    flat = points.reshape(len(points), -1)
    flat = np.hstack([flat.real, flat.imag]) if np.iscomplexobj(flat) else flat.astype(float)
    unit = (flat - flat.min(axis=0)) * reciprocal(np.ptp(flat, axis=0))
    tree = KDTree(unit, leafsize=256, balanced_tree=False, compact_nodes=False)
    covering = tree.query(edge_heavy_fractions(count // 2, unit.shape[1], rng))[1]
    indices = np.concatenate([covering, rng.choice(len(points), count, replace=False)])
    return indices[np.sort(np.unique(indices, return_index=True)[1])][:count]


@dataclass(frozen=True, eq=False)
class Skeleton:
    kernel: Kernel  # on the chosen points
    point_scales: np.ndarray
    interpolation: np.ndarray  # from the chosen points to the whole sample
    decay: np.ndarray  # what the first 0, 1, ... of the points leave unexplained, relative to the whole


def find_skeleton(kernel: Kernel, mus: np.ndarray, *, accuracy: float, boost: float, split: bool) -> Skeleton:
    """Points at which g, as a function of μ, spans g at every other point: an interpolative decomposition.

    It comes from a sample of the table that grows with the rank, led by the first of `mus`. Every other point is then
    tested on a few values of μ, and those that fail join the sample. With `split`, the span has real coefficients.
    Points where g stays small are scaled up, by `boost` at most, since the weights there may be large.
    """
    rng = np.random.default_rng(0)
    size = FIRST_SAMPLE
    failed = np.empty(0, dtype=int)
    for attempt in range(ROUNDS):
        columns = np.union1d(spread(kernel.points, 2 * size, rng), failed)
        values = kernel.on(columns).table(mus[:size])
        row_scales = reciprocal(np.abs(values).max(axis=1, keepdims=True))
        table, point_scales = _equilibrate(values * row_scales, boost, split)
        triangle, order = qr(table, mode="r", pivoting=True, check_finite=False)
        decay = np.abs(np.diag(triangle)) * reciprocal(np.abs(triangle[:1, 0]))
        level = max(accuracy, _noise_floor(decay))
        rank = max(1, int((decay > level).sum()))
        if rank > LARGEST_RANK:
            raise InputError(
                f"The kernel {kernel.function} needs more than {LARGEST_RANK} terms, which is the limit. It is not "
                "smooth in mu, or the range is too wide: split the range, or ask for less accuracy."
            )
        chosen = order[:rank]
        if 2 * rank > size and size < len(mus):
            size *= 2
        elif len(columns) == len(kernel.points) or attempt == ROUNDS - 1:
            break
        else:
            rows = _telling_rows(table[:, chosen], len(values), rng)
            basis = qr(_equilibrate(values[np.ix_(rows, chosen)] * row_scales[rows], boost, split)[0], mode="economic")
            misfit = _misfit(kernel, mus[rows], row_scales[rows], basis[0], boost)
            worst = np.argsort(-misfit)[: max(1, len(misfit) // 100)]
            worst = worst[misfit[worst] > 10 * level]
            if not len(worst):
                break
            failed = np.union1d(failed, worst[:: max(1, len(worst) // size)])
    interpolation = solve_triangular(triangle[:rank, :rank], triangle[:rank]) if decay[0] else np.ones((1, 1))
    return Skeleton(kernel.on(columns[chosen]), point_scales[chosen], interpolation, decay[:rank])


def _equilibrate(values: np.ndarray, boost: float, split: bool) -> tuple[np.ndarray, np.ndarray]:
    point_scales = 1 / np.maximum(np.abs(values).max(axis=0), 1 / boost)
    table = values * point_scales
    return real_and_imaginary_rows(table) if split else table, point_scales


def _noise_floor(decay: np.ndarray) -> float:
    """The level at which round-off in g stops the decay. It can be well above ε, as for exp(iμr) at large μr."""
    index = np.arange(len(decay))
    later = np.append(decay, 0)[np.minimum(index + 8 + index // 4, len(decay))]
    plateau = decay[(decay < 1e-12) & (later > decay / 2)]
    return max(1e-15, 2 * plateau[0] if len(plateau) else 0)


def _telling_rows(table: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Enough of the `count` values of μ to fix the coefficients, and some more to test them."""
    basis = qr(table, mode="economic")[0]
    pivots = qr(basis.T, mode="r", pivoting=True)[1][: table.shape[1]] // (len(table) // count)
    spare = rng.permutation(np.setdiff1d(np.arange(count), pivots))[: 8 + len(pivots) // 8]
    return np.union1d(pivots, spare)


def _misfit(kernel: Kernel, mus: np.ndarray, row_scales: np.ndarray, basis: np.ndarray, boost: float) -> np.ndarray:
    """For every point, the root mean square of what the span of `basis` leaves of its column."""
    misfit = np.empty(len(kernel.points))
    for chunk in row_chunks(len(kernel.points), len(mus), 100_000):
        values = kernel.on(chunk).table(mus) * row_scales
        table = _equilibrate(values, boost, split=len(basis) > len(mus))[0]
        misfit[chunk] = np.linalg.norm(table - basis @ (basis.conj().T @ table), axis=0)
    return misfit / np.sqrt(len(mus))
