"""The online stage of the reduced basis method. Only whole solutions cost time that grows with the unknowns."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..declaration.parameters import Domain
from ..declaration.terms import Function
from ..errors import AccuracyWarning, InputError
from ..linalg.arrays import lengths, reciprocal, transform
from .estimate import CAUSES, Evaluation
from .model_records import write_model
from .operands import Dependence, Weights
from .verdicts import ADVICE, breach, named, relative_errors


class Evaluator(Protocol):
    """What a model needs of a system. Those of earlier formats have it too."""

    @property
    def cases(self) -> np.ndarray: ...
    @property
    def scales(self) -> np.ndarray: ...
    def batches(self, count: int) -> list[slice]: ...
    def evaluate(self, weights: Weights) -> Evaluation: ...


@dataclass(frozen=True, eq=False)
class Sweep:
    """One row for each value of μ. With several right-hand sides, each array has a last axis for them."""

    outputs: np.ndarray  # (K, k) for an output matrix, (K,) for a vector, (K, 0) for none
    residuals: np.ndarray  # ‖b - A u‖ / ‖b‖ with the surrogates' A and b
    surrogate_errors: np.ndarray  # the most that the surrogates' own errors can add to that residual
    error_bounds: np.ndarray | None  # on ‖u - u_exact‖, where a stability constant was given
    coefficients: np.ndarray  # of the solution, in the model's basis
    errors: np.ndarray = None  # type: ignore[assignment]  # the estimated absolute error of each output


@dataclass(frozen=True, eq=False, repr=False)
class ReducedModel:
    """The result of `reduce`. `history` has the basis size and the worst residual at each greedy step."""

    dependence: Dependence
    systems: Sequence[Evaluator]  # each for some of the load cases, in order
    to_basis: list[Any]  # from each system's coefficients to those in `basis`
    basis: np.ndarray  # (n, r), orthonormal
    matrix_norms: np.ndarray
    stability: Function | None
    tol: float
    residual: float  # the worst that was found in the range
    history: list[tuple[int, float]]
    error: float = np.nan  # the worst estimate that was found, in the measure of `tol`
    cautions: tuple[str, ...] = ()  # the warnings given while it was built

    def __repr__(self) -> str:
        meaning = "an error indicator" if self.stability is None else "with error bounds"
        estimate = "" if np.isnan(self.error) else f"estimated error {self.error:.1e}, "
        return (
            f"<ReducedModel: {self.size} vectors for {len(self.basis)} unknowns, {estimate}worst residual "
            f"{self.residual:.1e} ({meaning}), surrogate error {self.surrogate_error:.1e}>"
        )

    @property
    def size(self) -> int:
        return self.basis.shape[1]

    @property
    def domain(self) -> Domain:
        return self.dependence.domain

    @property
    def parameter_names(self) -> tuple[str, ...] | None:
        return self.domain.names

    @property
    def surrogate_error(self) -> float:
        """The largest relative error among the surrogates of the matrix, the right-hand side and the outputs."""
        return max(self.dependence.errors.values())

    def solve(self, mu: ArrayLike) -> np.ndarray:
        """The full-length solution, with a column for each of several right-hand sides."""
        rows = self.domain.checked_rows(self.domain.single(mu))
        result, relative = self.evaluate(rows, whole=True)
        self.warn(rows, relative / (10 if self.dependence.output_shape != (0,) else 1))
        if np.isnan(self.error) and not result.residuals[0] <= 100 * self.tol:
            _warn(
                f"The residual at {named(rows, result.residuals, self.domain)} is {result.residuals[0]:.1e}, far above "
                f"tol = {self.tol:g}. The matrix may be singular there, or the basis too small: solve it directly."
            )
        return result.outputs[0]

    def sweep(self, mus: ArrayLike) -> Sweep:
        """Outputs, their estimated errors and the residuals at many values, in batches of bounded memory."""
        rows = self.domain.checked_rows(mus)
        if not len(rows):
            raise InputError("There is no value of mu to sweep over. Give at least one.")
        result, relative = self.evaluate(rows)
        self.warn(rows, relative)
        return result

    def save(self, path: str | PathLike[str]) -> None:
        """Write one file that `repro.load` reads. It needs neither the assembler nor the snapshots."""
        write_model(path, vars(self))

    def warn(self, rows: np.ndarray, relative: np.ndarray) -> None:
        """One warning: those of the build, and the values in range at which the estimate breaks the promise."""
        words = [f"When this model was built: {' '.join(self.cautions)}"] * bool(self.cautions)
        if broken := breach(np.where(self.domain.covers(rows)[:, None], relative, 0), rows, self.domain, self.tol):
            words.append(f"Now: {broken[0]}" if words else f"{broken[0]} {ADVICE[broken[1]]}.")
        if words:
            _warn(" ".join(words))

    def evaluate(self, rows: np.ndarray, *, whole: bool = False) -> tuple[Sweep, np.ndarray]:
        """Without warnings, but with the relative errors by cause. With `whole`, the outputs are all the unknowns."""
        weights, relative, systems = self.dependence(rows), np.zeros((len(rows), len(CAUSES))), []
        for system, to_basis in zip(self.systems, self.to_basis, strict=True):
            batches = []
            for batch in system.batches(len(rows)):
                result = system.evaluate(weights[batch])
                batches.append(self._columns(system, to_basis, weights[batch], result, whole))
                if not np.isnan(self.error):
                    relative[batch] = np.maximum(relative[batch], relative_errors(result, self.tol, of_solution=whole))
            systems.append([np.concatenate(column) for column in zip(*batches, strict=True)])
        arrays = [np.concatenate(each, axis=-1) if len(each) > 1 else each[0] for each in zip(*systems, strict=True)]
        outputs, errors, residuals, added, norms, coefficients = (
            each.reshape(*each.shape[:-1], *self.dependence.load_shape) for each in arrays
        )
        if not whole and not self.dependence.output_shape:
            outputs, errors = outputs[:, 0], errors[:, 0]
        bounds = (((residuals + added) * norms).T / abs(self.stability.table(rows)[:, 0])).T if self.stability else None
        return Sweep(outputs, residuals, added, bounds, coefficients, errors), relative

    def _columns(
        self, system: Evaluator, to_basis: Any, weights: Weights, result: Evaluation, whole: bool
    ) -> list[np.ndarray]:
        """With μ along the first axis, and the load cases along the last."""
        coefficients, total = transform(to_basis, result.coefficients), result.errors.sum(axis=0)
        outputs, errors = result.outputs, total[:-1]
        if whole:
            outputs = coefficients if sparse.issparse(to_basis) else transform(self.basis, coefficients)
            errors = np.broadcast_to(system.scales[:, None, None] * total[-1], outputs.shape)
        sizes = (np.abs(weights.matrix) @ self.matrix_norms)[:, None] * lengths(coefficients)
        added = self.dependence.errors["matrix"] * sizes * reciprocal(result.load_norms)
        added += self.dependence.errors.get("rhs", 0.0)
        outputs, errors, coefficients = (each.swapaxes(0, 1) for each in (outputs, errors, coefficients))
        return [outputs, errors, result.residuals, added, result.load_norms, coefficients]


def _warn(message: str) -> None:
    warnings.warn(message, AccuracyWarning, stacklevel=4)
