"""Small systems that hold the poles of a large one, by shift and invert on slices of the range (docs/analysis.md).

A solve at a real shift magnifies the modes near it. Once further shifts in a slice bring no new direction, the
solutions span all its modes that the loads excite (Xiao, Meng, Zhang and Zheng, 2016).
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr

from ..linalg.arrays import reciprocal, times, vector_norms
from ..reduction.lines import CENTRE, Line
from ..reduction.operands import Dependence
from ..reduction.systems import System, summed
from ..runtime.progress import progress_bar

SHIFTS = 160  # in a slice. The work for each pole grows with this, and the share that lies outside falls.
SPARE = 0.1  # of the shifts: so many must bring nothing new
HELD = 1e-11  # of a solution: what a slice's basis may leave out
NARROWEST = 1e-6  # of the range: a slice that is taken as it is, as at a point where poles accumulate


@dataclass(frozen=True, eq=False)
class Slice:
    low: float
    high: float
    basis: np.ndarray  # (n, r), orthonormal, with the weightiest columns first
    terms: np.ndarray  # (Q, r, r)
    rhs: np.ndarray  # (r, P, 1)
    coarse: int  # so many leading columns make a rougher system
    error: float  # the share of a solution that the basis may lack


def slices(system: System, dependence: Dependence, line: Line, mixture: np.ndarray) -> Iterator[Slice]:
    """For a `mixture` of the load cases, from the bottom of the range up. Each slice's rank sets the next's width."""
    rhs = system.rhs @ mixture[:, None]
    start = 0.0
    width = 1 / 8
    with progress_bar("Poles, per cent of the range", 100) as bar:
        while start < 1:
            end = min(start + width, 1.0)
            basis, gains = _spanning(system, rhs, dependence, line, start, end)
            rank = basis.shape[1]
            if rank > (1 - SPARE) * SHIFTS and width > NARROWEST:
                width /= 2
                continue
            low, high = line.grid(np.array([start, end]))
            middle = line.grid(np.array([start + CENTRE * (end - start)]))
            if rank:  # otherwise the loads vanish here
                terms, loads = _projected(system, rhs, dependence, line.rows(middle), basis)
                coarse = int((gains > 100 * HELD).sum())
                yield Slice(low, high, basis, terms, loads, coarse, float(gains[min(rank, len(gains) - 1)]) + HELD)
            bar.update(round(100 * end) - round(100 * start))
            start = end
            width *= min(2, (1 - 2 * SPARE) * SHIFTS / max(rank, 1))


def _spanning(
    system: System, rhs: np.ndarray, dependence: Dependence, line: Line, start: float, end: float
) -> tuple[np.ndarray, np.ndarray]:
    """A basis of the solutions at Chebyshev points, and the size of each of their directions."""
    fractions = start + (end - start) * np.sin(np.pi / 2 * (np.arange(SHIFTS) + 0.5) / SHIFTS) ** 2
    weights = dependence(line.rows(line.grid(fractions)))
    parts = [system.inverse(weights[batch], summed(rhs, weights[batch].rhs)) for batch in system.batches(SHIFTS)]
    solutions = np.hstack(parts)[:, :, 0]
    vectors, triangle, _ = qr(solutions * reciprocal(vector_norms(solutions)), mode="economic", pivoting=True)
    gains = np.abs(np.diag(triangle))
    return vectors[:, gains > HELD], gains


def _projected(
    system: System, rhs: np.ndarray, dependence: Dependence, shift: np.ndarray, basis: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Galerkin's projection of A(shift)⁻¹ A(μ), and of A(shift)⁻¹ b."""
    weights = dependence(shift)
    size = basis.shape[1]
    count = weights.matrix.shape[1]
    images = [system.applied(unit[None], basis[:, None])[:, 0] for unit in np.eye(count)]
    columns = np.hstack([*images, rhs[:, :, 0]])
    projected = times(basis.conj().T, system.inverse(weights, columns[:, None])[:, 0])
    return np.array(np.hsplit(projected[:, : count * size], count)), projected[:, count * size :, None]
