"""The estimate of each output's error (docs/reduction.md). A last row after the k outputs stands for the solution.

The basis's share is the change that its last round made (Hain, Ohlberger, Radic and Urban, 2019). The surrogates'
errors and round-off perturb the system, and their shares are its responses to samples of them.
"""

from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from ..linalg.arrays import EPSILON, lengths, reciprocal, transform
from .operands import Weights
from .systems import System, summed

CAUSES = ("truncation", "surrogate", "round_off")
NOISE = 3  # times its typical size: what round-off may reach


@dataclass(frozen=True, eq=False)
class Evaluation:
    coefficients: np.ndarray  # (r, K, m)
    outputs: np.ndarray  # (k, K, m)
    residuals: np.ndarray  # (K, m), relative to ‖b‖
    load_norms: np.ndarray
    errors: np.ndarray  # (causes, k + 1, K, m), absolute
    scales: np.ndarray  # (k + 1, K, m): the sizes that `tol` refers to
    lag: Any = 1.0  # (K, m): the residual over the last round's change of it


class Evaluator(Protocol):
    """What a model needs of a system. Those of earlier formats have it too."""

    @property
    def system(self) -> System: ...
    @property
    def cases(self) -> np.ndarray: ...
    @property
    def scales(self) -> np.ndarray: ...
    def batches(self, count: int) -> list[slice]: ...
    def evaluate(self, weights: Weights) -> Evaluation: ...


@dataclass(frozen=True, eq=False)
class EstimatedSystem:
    system: System
    typical: np.ndarray  # (k, m): the least size that `tol` refers to
    sensitivities: np.ndarray  # (k, terms, samples): the outputs of random solutions of length 1
    matrix_sizes: np.ndarray  # (Q,)
    load_sizes: np.ndarray  # (P, m)
    # What the basis cannot show of the two responses, for each unit of sensitivity and of the solution's length
    round_off_floor: np.ndarray  # (k + 1,)
    surrogate_floor: Any = 0.0
    # The check assemblies less the surrogates, projected, for each unit of the terms' weighted sizes
    matrix_defects: list[Any] = field(default_factory=list)
    load_defects: list[np.ndarray] = field(default_factory=list)
    offset_defects: Any = 0.0  # (k, 1, m)

    @property
    def cases(self) -> np.ndarray:
        return self.system.cases

    @property
    def scales(self) -> np.ndarray:
        return self.system.scales

    def batches(self, count: int) -> list[slice]:
        return self.system.batches(count)

    def pushes(self, values: np.ndarray, weights: Weights) -> np.ndarray:
        matrix, load = np.abs(weights.matrix) @ self.matrix_sizes, np.abs(weights.rhs) @ self.load_sizes
        pushes = [transform(defect, values) * matrix[:, None] for defect in self.matrix_defects]
        return np.concatenate(
            [values[:, :, :0], *pushes, *(each[:, None] * load for each in self.load_defects)], axis=2
        )

    def sensitivity(self, weights: Weights) -> np.ndarray:
        """How far an error of length 1 in no particular direction moves each output, with shape (k + 1, K)."""
        outputs = lengths(summed(self.sensitivities, weights.output).T).T * np.abs(weights.output_rows).T
        return np.vstack([outputs, np.ones(len(weights))])

    def evaluate(self, weights: Weights) -> Evaluation:
        system, solved = self.system, self.system.solve(weights, self.pushes)
        parts = solved.values, solved.change, solved.moved, solved.round_off
        ends = np.cumsum([part.shape[2] for part in parts[:-1]])
        observed = np.split(system.observe(weights, np.concatenate(parts, axis=2)), ends, axis=2)
        offset_rows = system.offset_rows(weights)
        outputs = observed[0] + summed(system.offset, weights.offset) * offset_rows
        scales, change, moved, round_off = (
            np.concatenate([np.abs(seen), lengths(part)[None]])
            for seen, part in zip([outputs, *observed[1:]], parts, strict=True)
        )
        size = scales[-1]
        reach = self.sensitivity(weights)[:, :, None] * size
        surrogate = moved.reshape(*moved.shape[:2], moved.shape[2] // len(self.cases), len(self.cases)).max(
            axis=2, initial=0
        )
        surrogate += (self.surrogate_floor * reach.T).T
        surrogate[:-1] += self.offset_defects * np.abs(offset_rows)
        if solved.per_length:
            round_off = lengths(round_off.T).T[:, :, None] * size
        round_off += self.round_off_floor[:, None, None] * reach + EPSILON * scales
        scales[:-1] = np.maximum(scales[:-1], self.typical[:, None])
        # Where the last round removed only a part of the residual, it changed the outputs by that part of their error.
        rounded = NOISE * EPSILON * (np.abs(weights.matrix) @ self.matrix_sizes)[:, None] * size
        lag = solved.left * reciprocal(np.maximum(solved.removed, rounded))
        # Where it changed nothing, the error is noise like round-off, and no shorter than the residual.
        unexplained = np.maximum(solved.left - rounded, 0) * (solved.removed == 0) * reciprocal(round_off[-1])
        errors = np.array([change * np.maximum(lag, 1) + round_off * unexplained, surrogate, round_off])
        return Evaluation(solved.values, outputs, solved.residuals, solved.load_norms, errors, scales, lag)
