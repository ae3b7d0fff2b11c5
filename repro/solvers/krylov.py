"""Generalised conjugate residuals (Eisenstat, Elman and Schultz, 1983), on all the loads at once.

SciPy's solvers take one load, cannot weigh the unknowns, and cannot give up as soon as they fall behind.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..linalg.arrays import reciprocal, times, vector_norms


def iterate(
    matrix: Any,
    loads: np.ndarray,
    guess: np.ndarray,
    precondition: Callable[[np.ndarray], np.ndarray],
    scales: np.ndarray,
    reduction: float,
    budget: int,
) -> np.ndarray | None:
    """Lowers the error, in units of `scales`, by `reduction`. None if its pace would not do that within `budget`."""
    scales = scales[:, None]
    values = guess
    errors = precondition(loads - times(matrix, guess)) / scales
    first = vector_norms(errors)
    steps = list[tuple[np.ndarray, np.ndarray]]()
    for count in range(1, budget + 1):
        direction = errors
        image = precondition(times(matrix, scales * errors)) / scales
        for old_direction, old_image in steps:
            overlaps = np.vecdot(old_image.T, image.T)
            direction = direction - overlaps * old_direction
            image = image - overlaps * old_image
        unit = reciprocal(vector_norms(image))
        steps.append((direction * unit, image * unit))
        moves = np.vecdot(steps[-1][1].T, errors.T)
        values = values + scales * moves * steps[-1][0]
        errors = errors - moves * steps[-1][1]
        if (gained := (vector_norms(errors) * reciprocal(first)).max()) <= reduction:
            return values
        # Krylov methods start slowly, so the first steps are not held to the pace.
        if not gained <= reduction ** ((count - budget / 4) / budget):
            return None
    return None
