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

from ..linalg.arrays import EPSILON, reciprocal, times, transform, vector_norms
from ..reduction.estimate import Evaluator
from ..reduction.full_order import FullOrderSystem
from ..reduction.lines import Line
from ..reduction.operands import Dependence
from ..reduction.systems import summed
from ..reduction.verdicts import PROMISE
from ..runtime.threads import row_chunks
from .continuation import Continuation, continuations
from .slices import slices

MOST_SIZE = 2000  # unknowns of a full-order model, up to which all its eigenvalues are found at once
RESOLUTION = 1e-6  # relative: closer poles count as one multiple pole
NODES = np.exp(2j * np.pi * (np.arange(10) + 0.5) / 10)
RADIUS = 1 / 30  # of the distance to the next pole, which then spoils the integrals by RADIUS**10
FLANK = 1e-3  # of the range: the least distance from a pole at which it is compared with the error, besides its peak

Found = tuple[np.ndarray, np.ndarray, np.ndarray]  # the values, their errors and their shapes
# From the moments on some circles: each pole's offset, its residue and half its split, all in units of the radius.
Locate = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray, np.ndarray]]
SolutionErrors = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True, eq=False)
class Poles:
    """The result of `ReducedModel.poles`, in the order of their real parts.

    Attributes
    ----------
    values, errors : ndarray
        The complex poles, and their estimated absolute errors.
    shapes : ndarray
        (n, count). Each column has the norm 1, and its largest entry is real and positive.

    Examples
    --------
    >>> import numpy as np, repro
    >>> def assemble(w):  # a mass of 1 on a spring of 4, with some damping
    ...     return np.array([[4 + 0.2j * w - w**2]])
    >>> model = repro.build_model(assemble, {"w": (0, 5)}, rhs=[1], output=[1])
    >>> len(model.poles())
    1
    """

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
    return Poles(values[kept], errors[kept], shapes * (np.abs(largest) / largest / vector_norms(shapes)))


def _poles_by_piece(system: Evaluator, dependence: Dependence, line: Line, tol: float) -> Iterator[Found]:
    """The shapes are in the system's coordinates."""
    error = dependence.errors["matrix"]
    solution_errors = partial(_solution_errors, system, dependence, tol)
    if system.system.size <= MOST_SIZE or not isinstance(system.system, FullOrderSystem):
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
    """An error of ε splits a double pole by √ε. Neither half can then be placed by itself, but the pair can."""
    candidates = piece.singular_values()
    confirmed = partial(_confirmed, piece, rhs, solution_errors, dependence, line)
    singles = confirmed(_lone_poles, *_clusters(candidates, RESOLUTION * _sizes(candidates, line), line, piece)[:3])
    centres, radii, _, counts = _clusters(candidates, _widths(candidates, line) / PROMISE, line, piece)
    pairs = confirmed(_double_poles, centres[counts > 1], radii[counts > 1], np.zeros((counts > 1).sum()))
    # A pair that the single poles explain is none. Otherwise a double pole has passed for a single one beside it.
    distances = np.abs(pairs[0][:, None] - singles[0])
    is_double = (distances > PROMISE * pairs[1][:, None]).all(axis=1)
    is_single = (distances[is_double] > _widths(singles[0], line) / PROMISE).all(axis=0)
    values, errors, shapes = (
        np.hstack([single[..., is_single], pair[..., is_double]]) for single, pair in zip(singles, pairs, strict=True)
    )
    return values, errors, shapes


def _sizes(values: np.ndarray, line: Line) -> np.ndarray:
    return np.maximum(np.abs(values), FLANK * line.spans(values.real))


def _widths(values: np.ndarray, line: Line) -> np.ndarray:
    """Of the poles' peaks on the real axis."""
    return np.maximum(np.abs(values.imag), FLANK * line.spans(values.real))


def _confirmed(
    piece: Continuation,
    rhs: np.ndarray,
    solution_errors: SolutionErrors,
    dependence: Dependence,
    line: Line,
    locate: Locate,
    values: np.ndarray,
    radii: np.ndarray,
    spreads: np.ndarray,
) -> Found:
    """Those of the candidates that stand out from the model's error."""
    if not len(values):
        return values, radii, np.empty((len(rhs), 0))
    loads = summed(rhs, dependence(line.rows(np.clip(values.real, piece.low, piece.high))).rhs)

    def located(centres: np.ndarray, rough: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        offsets, residues, splits = locate(
            _moments(piece, centres, radii, loads, rough), radii / _widths(centres, line)
        )
        return centres + radii * offsets, residues * radii[:, None], radii * splits

    polished = located(values, False)[0]
    polished = np.where(np.abs(polished - values) < radii / RADIUS / 2, polished, values)
    values, residues, splits = located(polished, False)
    drift = np.abs(values - polished) + np.abs(located(polished, True)[0] - values) + splits

    # At a distance d, a pole's share of the solution is |R| / d, and moving it by e changes that by |R| e / d².
    width = _widths(polished, line)
    near = np.clip(polished.real + np.outer([-1, 0, 1], width), piece.low, piece.high)
    distances = np.abs(near - values)
    noise = solution_errors(line.rows(near.ravel()))[0]
    with np.errstate(all="ignore"):
        doubt = distances * (noise.reshape(*near.shape, -1) / vector_norms(residues)).min(axis=2, initial=np.inf)
        doubt = np.where(distances > 0, np.nan_to_num(doubt, nan=np.inf), np.inf)
        usable = doubt < 1 / PROMISE
        errors = drift + np.where(usable, doubt * distances, np.inf).min(axis=0) + spreads
    # A pole may belong to this piece, but it must surely be in the range.
    kept = (errors < width / PROMISE) & (np.abs(np.clip(values.real, piece.low, piece.high) - values.real) <= errors)
    margins = np.minimum(values.real - line.domain.low[line.axis], line.domain.high[line.axis] - values.real)
    kept &= margins >= PROMISE * errors - RESOLUTION * line.spans(polished.real)
    shapes = np.linalg.svd(residues[:, kept].swapaxes(0, 1), full_matrices=False)[0][:, :, 0].T
    return values[kept], errors[kept], shapes


def _clusters(values: np.ndarray, reach: np.ndarray, line: Line, piece: Continuation) -> tuple[np.ndarray, ...]:
    """For each cluster in range: a candidate, the radius of its circle, how far it spreads, and how many it holds."""
    sizes = _sizes(values, line)
    distances = np.abs(values[:, None] - values)
    links = distances < reach
    spreads = (distances * links).max(axis=1, initial=0) + EPSILON * sizes
    labels = connected_components(sparse.csr_array(links), directed=False)[1]
    _, firsts, counts = np.unique(labels, return_index=True, return_counts=True)
    values = values[firsts]
    sizes = sizes[firsts]
    spreads = spreads[firsts]
    points = np.c_[values.real, values.imag]
    radii = RADIUS * np.minimum(KDTree(points).query(points, [2])[0][:, 0], sizes)
    # Where the linearisation has lost digits, a pole may seem to be out of range by as much as its circle.
    inside = (values.real >= piece.low - radii) & (values.real <= piece.high + radii)
    return values[inside], radii[inside], spreads[inside], counts[inside]


def _moments(piece: Continuation, centres: np.ndarray, radii: np.ndarray, loads: np.ndarray, rough: bool) -> np.ndarray:
    """The first four of the solution on each circle, in units of its radius, as (4, unknowns, circles, load cases)."""
    moments = []
    for part in row_chunks(len(centres), len(NODES) * loads[:, 0].size, 1_000_000):
        steps = radii[part, None] * NODES
        solutions = piece.solve((centres[part, None] + steps).ravel(), loads[:, part].repeat(len(NODES), 1), rough)
        solutions = solutions.reshape(len(solutions), *steps.shape, -1)
        moments.append(np.einsum("rknm,pn->prkm", solutions, NODES ** np.arange(1, 5)[:, None]) / len(NODES))
    return np.concatenate(moments, axis=2)


def _lone_poles(moments: np.ndarray, _: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A lone pole makes each moment a multiple of the one before, by its offset. Else it may be as far as the next."""
    products = (moments[0].conj() * moments[1]).sum(axis=(0, 2))
    squares = (np.abs(moments[:3]) ** 2).sum(axis=(1, 3))
    ratios = products * reciprocal(squares[0])
    is_lone = PROMISE**2 * (squares[1] - np.abs(ratios * products)) < squares[0] + squares[1]
    # A pole at the centre leaves the higher moments at zero. Noise and other poles do not.
    is_pole = squares[0] > PROMISE**2 * squares[1:].sum(axis=0)
    return np.where(is_lone, ratios, 1 / RADIUS), moments[0] * is_pole[:, None], np.zeros(len(ratios))


def _double_poles(moments: np.ndarray, radii_in_widths: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Two poles with the sum s and the product q make m₂ = s m₁ - q m₀, and so on (Prony).

    A double pole's term R₂ / (z - p)² shows on the real axis as a lone pole with the residue R₂ / width would.
    """
    flat = moments.transpose(2, 0, 1, 3).reshape(moments.shape[2], 4, -1)
    sums, products = np.array(
        [np.linalg.lstsq(np.c_[each[1:3].ravel(), -each[:2].ravel()], each[2:].ravel())[0] for each in flat]
    ).T
    squares = (np.abs(flat) ** 2).sum(axis=2)
    is_pole = squares[:, 1] > PROMISE**2 * squares[:, 2:].sum(axis=1)
    return sums / 2, moments[1] * (is_pole * radii_in_widths)[:, None], np.sqrt(np.abs(sums**2 / 4 - products))


def _solution_errors(
    system: Evaluator, dependence: Dependence, tol: float, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """And the solutions' norms. A model of format version 1 has no estimate, so its `tol` serves."""
    weights = dependence(rows)
    errors = []
    sizes = []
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
