"""Check a model against a direct solve, and that solve against a finer quadrature."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...affine.surrogates import Surrogate
from ...reduction.models import Sweep
from ...reduction.verdicts import PROMISE
from ...solvers.direct import DirectSolver
from ..bem.boundary import BoundaryOperators
from ..bem.close_pairs import REACH, TOL, ClosePairs
from ..geometry.surface import describe_point
from ..scene import Scene
from .row_samples import RowSample

FINE_REGULAR_ORDER = 4
FINE_SINGULAR_ORDER = 6
MOST_QUADRATURE_ERROR = 0.02  # about 0.2 dB
NEAR_TOP = 0.97  # of the highest frequency
CANCELLED = 1e-3  # an output below this share of its terms is zero, for example by symmetry


@dataclass(frozen=True)
class Check:
    """Errors are the worst over the outputs, each relative to the larger of its size and its median over the band."""

    hertz: float
    model_error: float
    quadrature_error: float
    place: np.ndarray  # the vertex whose equation the finer quadrature changes most

    def __str__(self) -> str:
        return (
            f"At {self.hertz:.6g} Hz the pressure differs from a direct solve's by {self.model_error:.1e}, and a finer "
            f"quadrature would move it by about {self.quadrature_error:.1e}."
        )

    def warnings(self, tol: float, scale: float) -> Iterator[str]:
        if not self.model_error <= PROMISE * tol:
            yield f"At {self.hertz:.6g} Hz the model is well above --tol. Lower it for a closer match."
        if not self.quadrature_error <= MOST_QUADRATURE_ERROR:
            yield (
                f"At {self.hertz:.6g} Hz the quadrature may be off by {self.quadrature_error:.0%}, most of all near "
                f"{describe_point(self.place / scale)}. The triangles there are too long for the wavelength, or for a "
                "gap between them. Refine the mesh there."
            )


class Checker:
    """Assembles some rows again: as usual, and with higher orders, more close pairs and a lower tolerance on them."""

    def __init__(self, scene: Scene) -> None:
        self._scene = scene
        self._sample = RowSample.of(scene)
        self._fine = BoundaryOperators(scene.whole, self._sample.rows, FINE_REGULAR_ORDER, None, FINE_SINGULAR_ORDER)
        self._corrections = scene.corrections_on(ClosePairs(self._fine, 1.5 * REACH, TOL / 10))

    def __call__(self, hertz: float, matrix: Any, outputs: np.ndarray, medians: np.ndarray) -> Check:
        """`matrix` is the surrogate of the corrected one, and is overwritten. `outputs` are the model's."""
        scene = self._scene
        rows = self._sample.rows
        usual = scene.corrected(
            hertz, scene.assembled(hertz, self._sample.operators), [each[rows] for each in scene.corrections]
        )
        change = scene.corrected(hertz, scene.assembled(hertz, self._fine), self._corrections) - usual
        solution = DirectSolver().solve(self._sample.mended(matrix, usual), scene.rhs(hertz))
        if solution is None:
            return Check(hertz, np.inf, 0.0, scene.surface.vertices[0])
        fields = solution.values
        # Each sampled row stands for those left out, and the solve shows how far the equations magnify them.
        residuals = np.zeros_like(fields)
        residuals[rows] = change @ fields / self._sample.chances
        radiation = scene.observation(hertz)
        direct = scene.outputs(hertz, fields)
        shifts = radiation @ solution.factorisation.solve(residuals)
        scales = np.maximum.reduce([abs(direct), medians, CANCELLED * abs(radiation) @ abs(fields)])
        errors = [
            np.divide(abs(each), scales, np.zeros(scales.shape), where=scales > 0)
            for each in (outputs - direct, shifts)
        ]
        worst = abs(change @ fields[:, errors[1].max(axis=0).argmax()]).argmax()
        return Check(hertz, float(errors[0].max()), float(errors[1].max()), scene.surface.vertices[rows[worst]])


def checks_of(scene: Scene, matrix: Surrogate, hertz: np.ndarray, sweep: Sweep) -> Iterator[Check]:
    """At the sharpest peak and near the band's top. Each array of `sweep` has a last axis for the loads."""
    checker = Checker(scene)
    medians = np.median(abs(sweep.outputs), axis=0)
    chosen = {sharpest_peak(sweep.outputs, medians), least_certain_near_top(hertz, sweep.errors, medians)}
    indices = sorted(chosen, key=lambda index: hertz[index])
    matrices = matrix.to_solve(hertz[indices, None])
    for index in indices:
        yield checker(float(hertz[index]), next(matrices), sweep.outputs[index], medians)


def least_certain_near_top(hertz: np.ndarray, errors: np.ndarray, medians: np.ndarray) -> int:
    """Among the highest frequencies, where the quadrature is worst, the one with the largest estimated error."""
    worst = (errors / np.maximum(medians, 1e-300)).reshape(len(errors), -1).max(axis=1)
    return int(np.where(hertz >= NEAR_TOP * hertz.max(), worst, -1).argmax())


def sharpest_peak(outputs: np.ndarray, medians: np.ndarray) -> int:
    """The frequency at which an output stands highest above its median. A resonance magnifies errors most there."""
    return int((abs(outputs) / np.maximum(medians, 1e-300)).reshape(len(outputs), -1).max(axis=1).argmax())
