"""Iterative refinement (Wilkinson, 1963; Skeel, 1980)."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .arrays import times

MOST_STEPS = 12


def refine(
    matrix: Any,
    loads: np.ndarray,
    solve: Callable[[np.ndarray], np.ndarray],
    misfit: Callable[[np.ndarray, np.ndarray], float],
) -> tuple[np.ndarray, np.ndarray]:
    """The solution and its last correction. It stops when `misfit(residuals, values)` is 0 or no longer halves."""
    values, previous = solve(loads), np.inf
    for step in range(MOST_STEPS):
        residuals = loads - times(matrix, values)
        now = misfit(residuals, values)
        if step and not 0 < now < previous / 2:
            break
        correction, previous = solve(residuals), now
        values = values + correction
    return values, correction
