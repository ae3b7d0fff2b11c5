"""Learning with several parameters: each axis alone, then the products that matter."""

import math
from dataclasses import replace
from typing import cast

import numpy as np

from ..linalg.convergence import EXACT, has_stalled
from .candidates.rational import Rational
from .forecast import forecast
from .line import Line
from .observations import Learned, Observations
from .obstacles import describe_rough_place, noise_level, obstacle
from .powers import exactness
from .selection import Fit
from .sparse_grid import CHECKS, SparseGrid
from .stopping import is_confirmed

AXIS_MARGINS = (3, 300)
EARLY = 100
EARLY_ON_AXES = 60  # assemblies within which a hopeless job is told so; the rest are for the forecast
HOPELESS = 2  # times max_size. The forecast is rough, and a job that could finish must not be stopped.
MOST_FAILURES = 2  # rounds of checks in a row that gain nothing


def learn_across(observations: Observations, tol: float) -> Learned:
    axes = [Line(observations, axis) for axis in observations.varying]
    targets = [max(tol / margin, min(tol, EXACT)) for margin in AXIS_MARGINS]
    if observations.most > EARLY and (hopeless := _given_up(observations, axes, targets[0], tol)):
        return hopeless
    # The products' errors add up, so the axes are held tighter. If that was not enough, they go on from where they are.
    for target in targets:
        families, cause = _along_axes(
            observations, axes, target, observations.most - min(CHECKS, observations.most // 4)
        )
        # No product can mend what an axis has failed to learn.
        floor = max(axis.best_so_far()[1] for axis in axes) if cause else 0.0
        grid = SparseGrid(observations, axes, families, tol, floor)
        if len(axes) < 3 or cause:
            grid.refine(tol / 2, eager=False)
        learned = _refined(observations, grid, tol, stop=bool(cause))
        # An axis that missed only its margin is no obstacle, unless it is not smooth.
        if learned.estimate <= tol and not describe_rough_place(axes if cause else []):
            return learned
        if cause := cause or _limit(observations, learned.estimate):
            break
    if not cause:
        where = observations.domain.describe(learned.checks[np.argmax([each[:, 1].max() for each in learned.errors])])
        cause = f"The matrix is noisy or not smooth near {where}. Split the range, or declare the terms"
    return replace(learned, obstacle=cause)


def _given_up(observations: Observations, axes: list[Line], target: float, tol: float) -> Learned | None:
    """A rough result, if the first assemblies show that `tol` would take far more than are allowed."""
    families, cause = _along_axes(observations, axes, target, len(observations) + max(EARLY_ON_AXES, 2 * len(axes) + 1))
    limit = HOPELESS * observations.most
    if (
        cause
        or math.prod(form.size for form in families) <= limit
        or observations.most - len(observations) < EARLY - EARLY_ON_AXES
    ):
        return None
    grid = SparseGrid(observations, axes, families, tol, 0.0)
    if (needed := forecast(grid, tol)) <= limit:
        return None
    cause = (
        f"These {len(axes)} parameters interact so much that it would take about {float(f'{needed:.1g}'):,.0f} "
        f"assemblies or more, and max_size is {observations.most}. Fix some of them, narrow the ranges, raise tol, "
        "declare the terms, or give `learn` a larger max_size"
    )
    return replace(grid.tested(), obstacle=cause)


def _limit(observations: Observations, error: float) -> str | None:
    if len(observations) >= observations.most - CHECKS:
        return f"max_size = {observations.most} is reached. Allow more, narrow the ranges, or raise tol"
    floor, advice = noise_level(observations)
    return advice if error < floor else None


def _refined(observations: Observations, grid: SparseGrid, tol: float, *, stop: bool) -> Learned:
    """Check, and add products, until the checks pass or gain nothing."""
    threshold = tol / 2
    history = list[float]()
    eager = False
    while True:
        learned = grid.tested()
        history.append(learned.estimate)
        if stop or learned.estimate <= tol or has_stalled(history, MOST_FAILURES):
            return learned
        if len(history) > 1 and history[-1] > history[-2] / 2 and _limit(observations, learned.estimate):
            return learned
        while not grid.refine(threshold, eager) and threshold > tol / 1000:
            # A pole that moves with the other parameters is exact on its axis, and needs polynomials off it.
            eager = eager or learned.estimate > 100 * threshold
            threshold = threshold / 5


def _along_axes(
    observations: Observations, axes: list[Line], tol: float, most: int
) -> tuple[list[Rational], str | None]:
    """Until each axis is learned or there are `most` assemblies. All advance together, so that an executor has work."""
    found: dict[Line, Fit] = {}
    cause = None
    for axis in axes:
        if not len(axis.nodes):
            axis.observe(observations.anchor)
    while True:
        for axis in [axis for axis in axes if axis not in found]:
            if fit := _settled(axis, tol):
                found[axis] = axis.simplified(fit, tol)
            elif stuck := obstacle(axis):
                found[axis] = axis.best_so_far()[0]
                cause = cause or stuck
            else:
                axis.prepare_to_stop(tol)
        unfinished = [axis for axis in axes if axis not in found]
        wanted = [
            (axis, row) for axis in unfinished for row in axis.next_rows(max(1, observations.batch // len(unfinished)))
        ]
        if not wanted or len(observations) + len(wanted) > min(most, observations.most):
            fits = [found.get(axis) or axis.best_so_far()[0] for axis in axes]
            return [cast(Rational, fit.form) for fit in fits], cause
        observations.at(np.array([row for _, row in wanted]))
        for axis, row in wanted:
            axis.observe(row)


def _settled(axis: Line, tol: float) -> Fit | None:
    """One exact prediction is enough, as the checks of the whole follow."""
    selection = axis.selection
    size = len(axis.nodes) - 1
    if len(axis.nodes) >= len(axis.first):
        for fit in selection.leaders(size)[:1]:
            is_exact = selection.error(fit.candidate, size) < min(exactness(tol), 10 * EXACT)
            if (is_exact or is_confirmed(selection, fit, tol)) and not axis.challenge(fit, tol):
                return fit
    return None
