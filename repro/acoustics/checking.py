"""Check a model against a direct solve, and that solve against a finer quadrature."""

from dataclasses import dataclass

import numpy as np

from ..reduction.factorisations import DirectSolver
from .boundary import BoundaryOperators
from .close_pairs import REACH, TOL, ClosePairs
from .scene import Scene

FINE_ROWS = 64
FINE_REGULAR_ORDER = 4
FINE_SINGULAR_ORDER = 6
CANCELLED = 1e-3  # an output below this share of its terms is zero, for example by symmetry


@dataclass(frozen=True)
class Check:
    """Errors are the worst over the outputs, each relative to the larger of its size and its median over the band."""

    hertz: float
    model_error: float
    quadrature_error: float
    place: np.ndarray  # the vertex whose equation the finer quadrature changes most


class Checker:
    """Assembles some rows again, with higher orders, more close pairs and a lower tolerance on them."""

    def __init__(self, scene: Scene) -> None:
        self._scene = scene
        # Half of the sample goes where the cheap rule was worst. In a small mesh, every row is taken.
        corrected = abs(scene.corrections[0]).sum(axis=1)
        chances = np.minimum(1, FINE_ROWS / 2 * (1 / len(corrected) + corrected / corrected.sum()))
        chances = chances if len(chances) > 4 * FINE_ROWS else np.ones(len(chances))
        self._rows = np.flatnonzero(np.random.default_rng(0).random(len(chances)) < chances)
        self._chances = chances[self._rows, None]
        self._fine = BoundaryOperators(scene.surface, self._rows, FINE_REGULAR_ORDER, None, FINE_SINGULAR_ORDER)
        self._corrections = ClosePairs(self._fine, 1.5 * REACH, TOL / 10).burton_miller()

    def __call__(self, hertz: float, matrix: np.ndarray, outputs: np.ndarray, medians: np.ndarray) -> Check:
        """`matrix` is the corrected one. `outputs` are the model's."""
        scene, rows = self._scene, self._rows
        change = scene.corrected(hertz, scene.matrix(hertz, self._fine), self._corrections) - matrix[rows]
        solution = DirectSolver().solve(matrix, scene.rhs(hertz))
        if solution is None:
            return Check(hertz, np.inf, 0.0, scene.surface.vertices[0])
        fields = solution.values
        # Each sampled row stands for those left out, and the solve shows how far the equations magnify them.
        residuals = np.zeros_like(fields)
        residuals[rows] = change @ fields / self._chances
        radiation, direct = scene.radiation(hertz), scene.outputs(hertz, fields)
        shifts = radiation @ solution.factorisation.solve(residuals)
        scales = np.maximum.reduce([abs(direct), medians, CANCELLED * abs(radiation) @ abs(fields)])
        errors = [
            np.divide(abs(each), scales, np.zeros(scales.shape), where=scales > 0)
            for each in (outputs - direct, shifts)
        ]
        worst = abs(change @ fields[:, errors[1].max(axis=0).argmax()]).argmax()
        return Check(hertz, float(errors[0].max()), float(errors[1].max()), scene.surface.vertices[rows[worst]])


def sharpest_peak(outputs: np.ndarray, medians: np.ndarray) -> int:
    """The frequency at which an output stands highest above its median. A resonance magnifies errors most there."""
    return int((abs(outputs) / np.maximum(medians, 1e-300)).reshape(len(outputs), -1).max(axis=1).argmax())
