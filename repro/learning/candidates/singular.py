"""The candidate with square roots and real poles, whose places it finds, inside the range or near it.

If a singular function φ multiplies a matrix of its own, its values at the samples lie in the span of the entries'
values. So its place c is a zero of what that span leaves of φ(μ - c), as in Schmidt's (1986) MUSIC.
"""

from dataclasses import replace

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from ...affine.sketches import Samples
from ...linalg.arrays import reciprocal, vector_norms
from ...linalg.convergence import EXACT
from .forms import Form
from .rational import SHAPES, Rational, Singularity
from .variables import Variable, rounded

CONFIRMING = 2  # samples beyond those that a place and a size can always be fitted to
IN_THE_SPAN = 1e-8  # the root of round-off, since a weak term's direction is known to fewer digits
OUTSIDE = np.geomspace(1e-9, 40, 50)  # distances from an end, in radii of the range
IN_A_GAP = np.linspace(0, 1, 8, endpoint=False)
ZOOM = np.linspace(-1, 1, 9)


def with_singularities(variable: Variable, samples: Samples, before: Form | None) -> Form | None:
    """Polynomials take the samples that the singular functions leave."""
    mus = samples.rows[:, 0]
    levels = samples.levels[:, None]
    if len(mus) < 4 + CONFIRMING:
        return None
    # All is taken less a quadratic, which K + iωD - ω²M would add anyway.
    beyond = np.linalg.qr(chebvander(variable.unit(mus), 2) / levels, mode="complete")[0][:, 3:].T
    data = beyond @ (samples.balanced() / levels)
    directions, sizes, _ = np.linalg.svd(np.hstack([data.real, data.imag]))
    rank = int((sizes > 10 * EXACT).sum())
    if not 0 < rank <= len(beyond) - CONFIRMING:
        return None
    inner = [variable, replace(variable, form="({}**2)")] if variable.low >= 0 else [variable]
    shapes = [Singularity(each, shape, 0.0) for each in inner for shape in SHAPES]
    found = [each for shape in shapes for each in _zeros(shape, mus, beyond / levels.T, directions[:, rank:].T)]
    kept: list[Singularity] = []
    for _, each in sorted(found, key=lambda pair: pair[0]):
        table = beyond @ (np.column_stack([other(mus) for other in [*kept, each]]) / levels)
        if np.linalg.matrix_rank(table * reciprocal(vector_norms(table)), np.sqrt(IN_THE_SPAN)) > len(kept):
            kept.append(each)
    return Rational(variable, len(mus), singular=tuple(kept[:rank])) if kept else None


def _zeros(
    shape: Singularity, mus: np.ndarray, beyond: np.ndarray, null: np.ndarray
) -> list[tuple[float, Singularity]]:
    """Each place that fits, with its misfit. The minima on a grid are narrowed down all at once."""
    values = np.sort(shape.variable(mus))
    radius = shape.variable.centre_and_radius[1]
    inside = values[:-1, None] + np.outer(np.diff(values), IN_A_GAP)
    grid = np.r_[values[0] - radius * OUTSIDE[::-1], inside.ravel(), values[-1], values[-1] + radius * OUTSIDE]
    if shape.shape == "pole":  # those outside are the rational candidate's
        grid = np.setdiff1d(inside, values)

    def misfits(places: np.ndarray) -> np.ndarray:
        table = replace(shape, place=places.ravel())(mus[:, None])
        functions = beyond @ table
        shares = vector_norms(null @ functions) / vector_norms(functions)
        is_confirmed = (table != 0).sum(axis=0) >= 2 + CONFIRMING
        return np.where(is_confirmed & np.isfinite(shares), shares, np.inf).reshape(places.shape)

    on_grid = misfits(grid)
    minima = 1 + np.flatnonzero((on_grid[1:-1] <= on_grid[:-2]) & (on_grid[1:-1] < on_grid[2:]))
    places = grid[minima]
    least = on_grid[minima]
    reach = np.maximum(grid[minima + 1] - places, places - grid[minima - 1])
    first = least
    for step in range(27):  # each narrows by 4, down to round-off
        tried = places[:, None] + np.outer(reach, ZOOM)
        table = misfits(tried)
        places = tried[np.arange(len(tried)), table.argmin(axis=1)]
        least = table.min(axis=1)
        reach = reach / 4
        # At a true zero the misfit falls in step with the reach.
        alive = (least <= 2.0 ** (2 - step) * first) | (least < IN_THE_SPAN)
        places = places[alive]
        least = least[alive]
        reach = reach[alive]
        first = first[alive]
        if not len(places):
            break
    fitting = [(misfit, float(place)) for misfit, place in zip(least, places, strict=True) if misfit < IN_THE_SPAN]
    return [(misfit, replace(shape, place=_off_round_values(place, shape))) for misfit, place in fitting]


def _off_round_values(place: float, shape: Singularity) -> float:
    """A pole at a round number would make the weights infinite at a trial value."""
    return float(np.nextafter(place, np.inf)) if shape.shape == "pole" and place == rounded(place, 12) else place
