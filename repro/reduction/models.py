"""The online stage of the reduced basis method. Only whole solutions cost time that grows with the unknowns."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
from scipy import sparse

from ..declaration.parameters import Domain, Values
from ..declaration.terms import Declared, Function
from ..errors import AccuracyWarning, InputError
from ..linalg.arrays import lengths, reciprocal, transform
from ..threads import one_blas_pool
from .analysis import gradients as differentiation
from .analysis.choice import chosen_line
from .analysis.poles import Poles, find_poles
from .analysis.state_space import state_space
from .estimate import CAUSES, Evaluation, Evaluator
from .model_records import write_model
from .operands import Dependence, Weights
from .verdicts import ADVICE, breach, named, relative_errors


@dataclass(frozen=True, eq=False)
class Sweep:
    """One row for each value of μ. With several right-hand sides, each array has a last axis for them."""

    outputs: np.ndarray  # (K, k) for an output matrix, (K,) for a vector, (K, 0) for none
    residuals: np.ndarray  # ‖b - A u‖ / ‖b‖ with the surrogates' A and b
    surrogate_errors: np.ndarray  # the most that the surrogates' own errors can add to that residual
    error_bounds: np.ndarray | None  # on ‖u - u_exact‖, where a stability constant was given
    coefficients: np.ndarray  # of the solution, in the model's basis
    errors: np.ndarray = None  # type: ignore[assignment]  # the estimated absolute error of each output
    gradients: np.ndarray | None = None  # if asked for: of the outputs, with a last axis for the parameters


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

    def solve(self, mu: Values) -> np.ndarray:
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

    def sweep(self, mus: Values, gradients: bool = False) -> Sweep:
        """Outputs, their estimated errors and the residuals at many values, in batches of bounded memory."""
        rows = self.domain.checked_rows(mus)
        if not len(rows):
            raise InputError("There is no value of mu to sweep over. Give at least one.")
        with one_blas_pool():
            result, relative = self.evaluate(rows, gradients=gradients)
        self.warn(rows, relative)
        return result

    def poles(self, along: str | int | None = None, at: Any = None) -> Poles:
        """The complex values at which the matrix is singular, if their real part is in range and the loads excite them.

        With several parameters, `along` names the one that is complex, and `at` has the values of the others.
        """
        line = chosen_line(self.dependence, along, at)
        self.warn(line.base[None], np.zeros((1, len(CAUSES))))
        with one_blas_pool():
            return find_poles(self.dependence, self.systems, self.to_basis, self.basis, line, self.tol)

    def state_space(self, s: Declared, along: str | int | None = None, at: Any = None) -> Any:
        """A real, stable `scipy.signal.StateSpace` from the load cases to the outputs, or the best and a warning.

        `s` is the Laplace variable in terms of the parameter, such as "2j*pi*f". `along` and `at` are as in `poles`.
        """
        from scipy.signal import StateSpace  # which is slow to import

        if not (shape := (self.dependence.outputs, self.dependence.cases))[0]:
            raise InputError("The model has no outputs, and a state-space system needs some. Build it with `output`.")
        laplace = Function(s).named(self.parameter_names)
        named = laplace.used & set(self.parameter_names or ())
        line = chosen_line(self.dependence, named.pop() if along is None and len(named) == 1 else along, at)

        def response(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            result = self.evaluate(line.rows(values))[0]
            return result.outputs.reshape(-1, *shape), result.errors.reshape(-1, *shape)

        poles = find_poles(self.dependence, self.systems, self.to_basis, self.basis, line, self.tol)
        matrices, caution = state_space(response, poles, line, laplace, self.tol)
        self.warn(line.base[None], np.zeros((1, len(CAUSES))), caution)
        return StateSpace(*matrices)

    def save(self, path: str | PathLike[str]) -> None:
        """Write one file that `repro.load` reads. It needs neither the assembler nor the snapshots."""
        write_model(path, vars(self))

    def warn(self, rows: np.ndarray, relative: np.ndarray, caution: str | None = None) -> None:
        """One warning: those of the build, and the values in range at which the estimate breaks the promise."""
        words = [f"When this model was built: {' '.join(self.cautions)}"] * bool(self.cautions)
        if broken := breach(np.where(self.domain.covers(rows)[:, None], relative, 0), rows, self.domain, self.tol):
            words.append(f"Now: {broken[0]}" if words else f"{broken[0]} {ADVICE[broken[1]]}.")
        if words or caution:
            _warn(" ".join(filter(None, [*words, caution])))

    def evaluate(self, rows: np.ndarray, *, whole: bool = False, gradients: bool = False) -> tuple[Sweep, np.ndarray]:
        """Without warnings, but with the relative errors by cause. With `whole`, the outputs are all the unknowns."""
        weights, relative, systems = self.dependence(rows), np.zeros((len(rows), len(CAUSES))), []
        slopes = differentiation.slopes(self.dependence, weights) if gradients else []
        for system, to_basis in zip(self.systems, self.to_basis, strict=True):
            batches = []
            for batch in system.batches(len(rows)):
                result = system.evaluate(weights[batch])
                batches.append(self._columns(system, to_basis, weights[batch], result, whole))
                if gradients:
                    own = [slope[batch] for slope in slopes]
                    batches[-1].append(self._gradients(system, to_basis, weights[batch], own, result, whole))
                if not np.isnan(self.error):
                    relative[batch] = np.maximum(relative[batch], relative_errors(result, self.tol, of_solution=whole))
            systems.append([np.concatenate(column) for column in zip(*batches, strict=True)])
        arrays = [np.concatenate(each, axis=-1) if len(each) > 1 else each[0] for each in zip(*systems, strict=True)]
        outputs, errors, residuals, added, norms, coefficients, *derivatives = (
            each.reshape(*each.shape[:-1], *self.dependence.load_shape) for each in arrays
        )
        if not whole and not self.dependence.output_shape:
            outputs, errors = outputs[:, 0], errors[:, 0]
        derivative = np.moveaxis(derivatives[0], 1, -1).reshape(*outputs.shape, len(slopes)) if gradients else None
        bounds = (((residuals + added) * norms).T / abs(self.stability.table(rows)[:, 0])).T if self.stability else None
        return Sweep(outputs, residuals, added, bounds, coefficients, errors, derivative), relative

    def _columns(
        self, system: Evaluator, to_basis: Any, weights: Weights, result: Evaluation, whole: bool
    ) -> list[np.ndarray]:
        """With μ along the first axis, and the load cases along the last."""
        coefficients, total = transform(to_basis, result.coefficients), result.errors.sum(axis=0)
        outputs, errors = result.outputs, total[:-1]
        if whole:
            outputs = self._expanded(to_basis, coefficients)
            errors = np.broadcast_to(system.scales[:, None, None] * total[-1], outputs.shape)
        sizes = (np.abs(weights.matrix) @ self.matrix_norms)[:, None] * lengths(coefficients)
        added = self.dependence.errors["matrix"] * sizes * reciprocal(result.load_norms)
        added += self.dependence.errors.get("rhs", 0.0)
        outputs, errors, coefficients = (each.swapaxes(0, 1) for each in (outputs, errors, coefficients))
        return [outputs, errors, result.residuals, added, result.load_norms, coefficients]

    def _gradients(
        self, system: Evaluator, to_basis: Any, weights: Weights, slopes: list[Weights], result: Evaluation, whole: bool
    ) -> np.ndarray:
        """With shape (K, p, outputs, load cases). They are NaN for a parameter that has no range."""
        arrays = [
            self._expanded(to_basis, transform(to_basis, moves))
            if whole
            else differentiation.output_gradient(system.system, weights, slope, result.coefficients, moves)
            for slope, moves in zip(
                slopes,
                differentiation.solution_gradients(system.system, weights, slopes, result.coefficients),
                strict=True,
            )
        ]
        known = np.where(self.domain.high > self.domain.low, 1, np.nan)
        return np.transpose(arrays, (2, 0, 1, 3)) * known[:, None, None]

    def _expanded(self, to_basis: Any, coefficients: np.ndarray) -> np.ndarray:
        return coefficients if sparse.issparse(to_basis) else transform(self.basis, coefficients)


def _warn(message: str) -> None:
    warnings.warn(message, AccuracyWarning, stacklevel=4)
