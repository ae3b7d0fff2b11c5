"""Learning with several parameters: each axis alone, then the products that matter."""

from dataclasses import replace

import numpy as np

from ...declaration.parameters import contains
from ..sketches import Samples
from .families import Rational
from .observations import Learned, Observations
from .obstacles import describe_rough_place, noise_level, obstacle
from .one_parameter import ACCEPTED, Axis, is_confirmed
from .sparse_grid import CHECKS, SparseGrid

AXIS_MARGINS = (3, 300)
MOST_FAILURES = 3  # rounds of checks in a row that gain nothing


def learn_across(observations: Observations, tol: float) -> Learned:
    anchor = observations.anchor
    axes = [Axis(observations, index, anchor, alone=False) for index in observations.varying]
    for axis in axes:
        axis.line.start_at(float(anchor[axis.axis]))
    # The products' errors add up, so the axes are held tighter. If that was not enough, they go on from where they are.
    for margin in AXIS_MARGINS:
        families, cause = _along_axes(observations, axes, max(tol / margin, min(tol, 1e-13)))
        grid = SparseGrid(observations, axes, families, tol, noise_level(observations)[0] * bool(cause))
        if len(axes) < 3 or cause:
            grid.refine(tol / 2, eager=False)
        learned = _refined(observations, grid, tol, stop=bool(cause))
        # An axis that missed only its margin is no obstacle, unless it is not smooth.
        if learned.estimate <= ACCEPTED * tol and not describe_rough_place(observations, _lines(axes) if cause else {}):
            return learned
        if cause := cause or _limit(observations, learned.estimate):
            break
    if not cause:
        where = observations.domain.describe(learned.checks[np.argmax([each[:, 1].max() for each in learned.errors])])
        cause = f"The matrix is noisy or not smooth near {where}. Split the range, or declare the terms"
    return replace(learned, obstacle=cause)


def _lines(axes: list[Axis]) -> dict[int, Samples]:
    return {axis.axis: axis.line.samples for axis in axes}


def _limit(observations: Observations, error: float) -> str | None:
    if len(observations) >= observations.most - CHECKS:
        return f"max_size = {observations.most} is reached. Allow more, narrow the ranges, or raise tol"
    floor, advice = noise_level(observations)
    return advice if error < floor else None


def _refined(observations: Observations, grid: SparseGrid, tol: float, *, stop: bool) -> Learned:
    """Check, and add products, until the checks pass or gain nothing."""
    threshold, history, eager = tol / 2, list[float](), False
    while True:
        learned = grid.tested()
        history.append(learned.estimate)
        stalled = len(history) > MOST_FAILURES and min(history[-MOST_FAILURES:]) >= min(history[:-MOST_FAILURES]) / 2
        idle = len(history) > 1 and history[-1] > history[-2] / 2 and _limit(observations, learned.estimate)
        if stop or learned.estimate <= ACCEPTED * tol or stalled or idle:
            return learned
        while not grid.refine(threshold, eager) and threshold > tol / 1000:
            # A pole that moves with the other parameters is exact on its axis, and needs polynomials off it.
            eager, threshold = eager or learned.estimate > 100 * threshold, threshold / 5


def _along_axes(observations: Observations, axes: list[Axis], tol: float) -> tuple[list[Rational], str | None]:
    """All axes advance together, so that an executor has work. One assembly confirms each, as the checks follow."""
    found: dict[Axis, Rational] = {}
    cause = None
    while unfinished := [axis for axis in axes if axis not in found]:
        wanted = {axis: axis.next_rows(max(1, observations.batch // len(unfinished))) for axis in unfinished}
        rows = np.unique(np.vstack(list(wanted.values())), axis=0)
        has_room = len(observations) + len(rows) + min(CHECKS, observations.most // 4) <= observations.most
        if has_room and len(rows):
            observations.at(np.vstack([wanted[unfinished[0]], rows[~contains(rows, wanted[unfinished[0]])]]))
        for axis, own in wanted.items():
            for row in own[: None if has_room else int(not len(axis.line.nodes))]:  # the anchor is always needed
                axis.observe(row)
            best = next(iter(axis.line.predictions()), None) or axis.line.best_so_far()
            stuck = obstacle(observations, axis.line.history, {axis.axis: axis.line.samples})
            if (best.error < min(tol, 1e-12) or is_confirmed(best, tol)) and not axis.line.challenge(best, 3 * tol):
                best = axis.simplified(best, tol)
            elif stuck or not has_room or not len(own):
                best, cause = axis.line.best_so_far(), cause or stuck
            else:
                continue
            assert isinstance(best.family, Rational)
            found[axis] = best.family
    return [found[axis] for axis in axes], cause
