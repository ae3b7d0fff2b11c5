"""The estimate of each output's error (docs/reduction.md). A last row after the k outputs stands for the solution.

The basis's share is the change that its last round made (Hain, Ohlberger, Radic and Urban, 2019). The surrogates'
errors and round-off perturb the system, and their shares are its responses to samples of them.
"""

from dataclasses import dataclass, field
from typing import Any, ClassVar, Protocol

import numpy as np

from ..linalg.arrays import EPSILON, reciprocal, transform, vector_norms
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
    saturation: Any = 1.0  # (K, m): the residual over the last round's change of it


class Evaluator(Protocol):
    """What a model needs of a system. Those of earlier formats have it too."""

    @property
    def has_estimate(self) -> bool: ...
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
    matrix_perturbations: list[Any] = field(default_factory=list)
    load_perturbations: list[np.ndarray] = field(default_factory=list)
    offset_errors: Any = 0.0  # (k, 1, m)
    calibration: float = 1.0  # by which true errors have exceeded the basis's share, where that was cut short
    has_estimate: ClassVar[bool] = True

    @property
    def cases(self) -> np.ndarray:
        return self.system.cases

    @property
    def scales(self) -> np.ndarray:
        return self.system.scales

    def batches(self, count: int) -> list[slice]:
        return self.system.batches(count)

    def perturbing_loads(self, values: np.ndarray, weights: Weights) -> np.ndarray:
        """The loads that the surrogates' errors amount to, for these solutions. Each sample has a column for each."""
        matrix_size = np.abs(weights.matrix) @ self.matrix_sizes
        load_size = np.abs(weights.rhs) @ self.load_sizes
        from_matrix = [transform(each, values) * matrix_size[:, None] for each in self.matrix_perturbations]
        from_loads = [each[:, None] * load_size for each in self.load_perturbations]
        return np.concatenate([values[:, :, :0], *from_matrix, *from_loads], axis=2)

    def sensitivity(self, weights: Weights) -> np.ndarray:
        """How far an error of length 1 in no particular direction moves each output, with shape (k + 1, K)."""
        outputs = vector_norms(summed(self.sensitivities, weights.output).T).T * np.abs(weights.output_rows).T
        return np.vstack([outputs, np.ones(len(weights))])

    def evaluate(self, weights: Weights) -> Evaluation:
        system = self.system
        solved = system.solve(weights, self.perturbing_loads)
        offset_rows = system.offset_rows(weights)
        outputs = system.observe(weights, solved.values) + summed(system.offset, weights.offset) * offset_rows
        squares = system.quadratic_outputs(solved.values, solved.values) if system.quadratics else None
        if squares is not None:
            outputs = outputs + squares

        def sizes_of(changes: np.ndarray) -> np.ndarray:
            """How far the outputs and the solution move. The columns run through the load cases, once or more."""
            moves = np.abs(system.observe(weights, changes))
            if system.quadratics and changes.size:
                values = np.tile(solved.values, changes.shape[2] // len(self.cases))
                moves += np.abs(system.quadratic_changes(values, changes))
                moves += np.abs(system.quadratic_outputs(changes, changes))
            return np.concatenate([moves, vector_norms(changes)[None]])

        size = vector_norms(solved.values)
        scales = np.concatenate([np.abs(outputs), size[None]])
        reach = self.sensitivity(weights)[:, :, None] * size
        if squares is not None:  # a relative error of the solution counts twice
            reach[:-1] += 2 * np.abs(squares)

        moved = sizes_of(solved.moved)
        samples = moved.shape[2] // len(self.cases)
        surrogate = moved.reshape(*moved.shape[:2], samples, len(self.cases)).max(axis=2, initial=0)
        surrogate += (self.surrogate_floor * reach.T).T
        surrogate[:-1] += self.offset_errors * np.abs(offset_rows)

        if solved.per_length:
            samples_seen = np.concatenate(
                [system.observe(weights, solved.round_off), vector_norms(solved.round_off)[None]]
            )
            round_off = vector_norms(samples_seen.T).T[:, :, None] * size
            if squares is not None:
                round_off[:-1] += 2 * np.abs(squares) * round_off[-1] * reciprocal(size)
        else:
            round_off = sizes_of(solved.round_off)
        round_off += self.round_off_floor[:, None, None] * reach + EPSILON * scales

        # Where the last round removed only a part of the residual, it changed the outputs by that part of their error.
        rounded = NOISE * EPSILON * (np.abs(weights.matrix) @ self.matrix_sizes)[:, None] * size
        saturation = solved.left * reciprocal(np.maximum(solved.removed, rounded))
        # Where it changed nothing, the error is noise like round-off, and no shorter than the residual.
        unexplained = np.maximum(solved.left - rounded, 0) * (solved.removed == 0) * reciprocal(round_off[-1])
        truncation = sizes_of(solved.change) * np.maximum(saturation, 1) * self.calibration + round_off * unexplained

        scales[:-1] = np.maximum(scales[:-1], self.typical[:, None])
        errors = np.array([truncation, surrogate, round_off])
        return Evaluation(solved.values, outputs, solved.residuals, solved.load_norms, errors, scales, saturation)
