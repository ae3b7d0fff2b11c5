"""The poles of a model (docs/analysis.md).

A linearisation gives candidates. Cauchy's integrals of the solution on a small circle round each give the pole and its
residue (Beyn, 2012). A pole is kept if its share of the solution stands out from the model's estimated error.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from ...linalg.arrays import EPSILON, lengths, reciprocal, times, transform
from ...runtime.threads import row_chunks
from ..estimate import Evaluator
from ..lines import Line
from ..operands import Dependence
from ..systems import summed
from ..verdicts import PROMISE
from ..whole import WholeSystem
from .continuation import Continuation, continuations
from .slices import slices

MOST_SIZE = 2000  # unknowns of a whole system, up to which all its eigenvalues are found at once
RESOLUTION = 1e-6  # relative: closer poles count as one multiple pole
NODES = np.exp(2j * np.pi * (np.arange(10) + 0.5) / 10)
RADIUS = 1 / 30  # of the distance to the next pole, which then spoils the integrals by RADIUS**10
FLANK = 1e-3  # of the range: the least distance from a pole at which it is compared with the error, besides its peak

Found = tuple[np.ndarray, np.ndarray, np.ndarray]  # the values, their errors and their shapes
SolutionErrors = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True, eq=False)
class Poles:
    """In the order of their real parts."""

    values: np.ndarray  # complex
    errors: np.ndarray  # estimated, absolute
    shapes: np.ndarray  # (n, count), of length 1 and with the largest entry real and positive

    @property
    def quality(self) -> np.ndarray:
        """|Re| / 2|Im|, which is infinite without damping."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.abs(self.values.real) / (2 * np.abs(self.values.imag))

    def __len__(self) -> int:
        return len(self.values)


def find_poles(
    dependence: Dependence, systems: Sequence[Evaluator], to_basis: list[Any], basis: np.ndarray, line: Line, tol: float
) -> Poles:
    found = [(np.empty(0, complex), np.empty(0), np.empty((basis.shape[1], 0)))]
    for each, change in zip(systems, to_basis, strict=True):
        for values, errors, shapes in _poles_by_piece(each, dependence, line, tol):
            found.append((values, errors, transform(change, shapes)))
    values, errors, shapes = (np.hstack(each) for each in zip(*found, strict=True))
    kept = _distinct(values, errors, np.repeat(np.arange(len(found)), [len(each[0]) for each in found]))
    shapes = shapes[:, kept] if sparse.issparse(to_basis[0]) else transform(basis, shapes[:, kept])
    largest = shapes[np.abs(shapes).argmax(axis=0), np.arange(len(kept))]
    return Poles(values[kept], errors[kept], shapes * (np.abs(largest) / largest / lengths(shapes)))


def _poles_by_piece(system: Evaluator, dependence: Dependence, line: Line, tol: float) -> Iterator[Found]:
    """The shapes are in the system's coordinates."""
    error = dependence.errors["matrix"]
    solution_errors = partial(_solution_errors, system, dependence, tol)
    if system.system.size <= MOST_SIZE or not isinstance(system.system, WholeSystem):
        for piece in continuations(*system.system.nested(), line, error):
            yield _poles_of(piece, system.system.rhs, solution_errors, dependence, line)
        return
    # A random mixture of the load cases excites every mode that any of them does.
    sizes = np.median(solution_errors(line.rows(line.grid(np.linspace(0.1, 0.9, 5))))[1], axis=0)
    mixture = np.random.default_rng(0).uniform(1, 2, len(sizes)) * reciprocal(sizes)
    for part in slices(system.system, dependence, line, mixture):
        # Each of the system's own estimates costs a direct solve, so a few stand for the whole slice.
        own_errors, sizes = solution_errors(line.rows(np.linspace(part.low, part.high, 7)))
        noise = np.median((own_errors + part.error * sizes) @ mixture[:, None], axis=0)

        def slice_errors(rows: np.ndarray, noise: np.ndarray = noise) -> tuple[np.ndarray, np.ndarray]:
            return np.tile(noise, (len(rows), 1)), noise

        for piece in continuations(part.terms, part.coarse, line, error, (part.low, part.high)):
            values, errors, shapes = _poles_of(piece, part.rhs, slice_errors, dependence, line)
            yield values, errors, times(part.basis, shapes)


def _poles_of(
    piece: Continuation, rhs: np.ndarray, solution_errors: SolutionErrors, dependence: Dependence, line: Line
) -> Found:
    values, radii, spreads = _isolated(piece.singular_values(), line, piece.low, piece.high)
    if not len(values):
        return values, radii, np.empty((len(rhs), 0))
    loads = summed(rhs, dependence(line.rows(np.clip(values.real, piece.low, piece.high))).rhs)
    polished = _integrals(piece, values, radii, loads, False)[0]
    polished = np.where(np.abs(polished - values) < radii / RADIUS / 2, polished, values)
    values, residues = _integrals(piece, polished, radii, loads, False)
    drift = np.abs(values - polished) + np.abs(_integrals(piece, polished, radii, loads, True)[0] - values)

    # At a distance d, a pole's share of the solution is |R| / d, and moving it by e changes that by |R| e / d².
    width = np.maximum(np.abs(polished.imag), FLANK * line.spans(polished.real))
    near = np.clip(polished.real + np.outer([-1, 0, 1], width), piece.low, piece.high)
    distances = np.abs(near - values)
    noise = solution_errors(line.rows(near.ravel()))[0]
    with np.errstate(all="ignore"):
        doubt = distances * (noise.reshape(*near.shape, -1) / lengths(residues)).min(axis=2, initial=np.inf)
        doubt = np.where(distances > 0, np.nan_to_num(doubt, nan=np.inf), np.inf)
        usable = doubt < 1 / PROMISE
        errors = drift + np.where(usable, doubt * distances, np.inf).min(axis=0) + spreads
    # A pole may belong to this piece, but it must surely be in the range.
    kept = (errors < width / PROMISE) & (np.abs(np.clip(values.real, piece.low, piece.high) - values.real) <= errors)
    margins = np.minimum(values.real - line.domain.low[line.axis], line.domain.high[line.axis] - values.real)
    kept &= margins >= PROMISE * errors - RESOLUTION * line.spans(polished.real)
    shapes = np.linalg.svd(residues[:, kept].swapaxes(0, 1), full_matrices=False)[0][:, :, 0].T
    return values[kept], errors[kept], shapes


def _isolated(values: np.ndarray, line: Line, low: float, high: float) -> tuple[np.ndarray, ...]:
    """One candidate for each cluster in range, the radius of its circle, and how far the cluster spreads."""
    sizes = np.maximum(np.abs(values), FLANK * line.spans(values.real))
    distances = np.abs(values[:, None] - values)
    links = distances < RESOLUTION * sizes
    spreads = (distances * links).max(axis=1, initial=0) + EPSILON * sizes
    labels = connected_components(sparse.csr_array(links), directed=False)[1]
    values, sizes, spreads = (each[np.unique(labels, return_index=True)[1]] for each in (values, sizes, spreads))
    points = np.c_[values.real, values.imag]
    gaps = np.minimum(KDTree(points).query(points, [2])[0][:, 0], sizes)
    # Where the linearisation has lost digits, a pole may seem to be out of range by as much as its circle.
    inside = (values.real >= low - RADIUS * gaps) & (values.real <= high + RADIUS * gaps)
    return values[inside], RADIUS * gaps[inside], spreads[inside]


def _integrals(
    piece: Continuation, centres: np.ndarray, radii: np.ndarray, loads: np.ndarray, rough: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The pole in or near each circle, and its residue.

    A lone pole makes each moment a multiple of the one before, by its offset. Otherwise it may be as far as the next.
    """
    offsets, residues = [], []
    for part in row_chunks(len(centres), len(NODES) * loads[:, 0].size, 1_000_000):
        steps = radii[part, None] * NODES
        solutions = piece.solve((centres[part, None] + steps).ravel(), loads[:, part].repeat(len(NODES), 1), rough)
        solutions = solutions.reshape(len(solutions), *steps.shape, -1)
        moments = np.einsum("rknm,pn->prkm", solutions, NODES ** np.arange(1, 4)[:, None]) / len(NODES)
        products = (moments[0].conj() * moments[1]).sum(axis=(0, 2))
        squares = (np.abs(moments) ** 2).sum(axis=(1, 3))
        ratios = products * reciprocal(squares[0])
        is_lone = PROMISE**2 * (squares[1] - np.abs(ratios * products)) < squares[0] + squares[1]
        offsets.append(radii[part] * np.where(is_lone, ratios, 1 / RADIUS))
        # A pole at the centre leaves the higher moments at zero. Noise and other poles do not.
        residues.append(moments[0] * (radii[part] * (squares[0] > PROMISE**2 * squares[1:].sum(axis=0)))[:, None])
    return centres + np.concatenate(offsets), np.hstack(residues)


def _solution_errors(
    system: Evaluator, dependence: Dependence, tol: float, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """And the solutions' norms. A model of format version 1 has no estimate, so its `tol` stands in."""
    weights = dependence(rows)
    errors, sizes = [], []
    for batch in system.batches(len(rows)):
        result = system.evaluate(weights[batch])
        sizes.append(result.scales[-1])
        errors.append(result.errors[:, -1].sum(axis=0) if system.has_estimate else tol * sizes[-1])
    return np.vstack(errors), np.vstack(sizes)


def _distinct(values: np.ndarray, errors: np.ndarray, sources: np.ndarray) -> np.ndarray:
    """Of a pole that was found for several load cases or pieces, the best; in the order of the real parts."""
    kept: list[int] = []
    for index in np.argsort(errors):
        reach = np.where(sources[kept] != sources[index], PROMISE * errors[index], 0)
        if not (np.abs(values[kept] - values[index]) <= np.maximum(reach, RESOLUTION * abs(values[index]) / 2)).any():
            kept.append(index)
    return np.array(kept, int)[np.argsort(values[kept].real)]
