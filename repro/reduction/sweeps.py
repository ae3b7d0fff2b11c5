"""A model's results at many values of μ, evaluated in batches of bounded memory."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from ..declaration.outputs import OutputLayout
from ..declaration.terms import Function
from ..errors import InputError
from ..linalg.arrays import reciprocal, transform, vector_norms
from ..runtime.progress import progress_bar
from ..runtime.threads import map_in_threads
from . import gradients as differentiation
from .estimate import CAUSES, Evaluation, Evaluator
from .operands import Dependence, Weights
from .settings import Tolerances
from .verdicts import relative_errors


class _OnFirstUse:
    """A field that may be given as a function, which is called when the field is first read."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, instance: Any, owner: type | None = None) -> np.ndarray:
        if instance is None:
            raise AttributeError(self._name)  # which tells `dataclass` that there is no default
        if callable(vars(instance)[self._name]):
            vars(instance)[self._name] = vars(instance)[self._name]()
        return vars(instance)[self._name]

    def __set__(self, instance: Any, value: Any) -> None:
        vars(instance)[self._name] = value


@dataclass(frozen=True, eq=False)
class Sweep:
    """The result of `ReducedModel.sweep`.

    Each array has a row for each of the K values of μ. With several load cases, it also has a last axis for them.

    Attributes
    ----------
    outputs : ndarray
        (K, k) for an output matrix, (K,) for a vector, and (K, 0) for none.
    errors : ndarray
        The estimated absolute error of each output.
    residuals : ndarray
        ‖b - A u‖ / ‖b‖, with the surrogates' A and b.
    surrogate_errors : ndarray
        The most that the surrogates' own errors can add to that residual.
    error_bounds : ndarray or None
        Bounds on ‖u - u_exact‖, if the model was given a `stability` constant.
    coefficients : ndarray
        The solutions in the model's `basis`. A system that is kept whole solves again when they are first read.
    gradients : ndarray or None
        If asked for, the outputs' derivatives, with a last axis for the parameters.

    If the outputs have names, ``sweep["name"]`` gives one of them, and ``sweep.errors_of("name")`` its errors.

    Examples
    --------
    >>> import numpy as np, repro
    >>> model = repro.build_model(lambda k: np.diag([k, 2.0]), {"k": (1, 3)}, rhs=[1, 1], output=[1, 1])
    >>> sweep = model.sweep({"k": np.linspace(1, 3, 100)})
    >>> sweep.outputs.shape, bool(sweep.errors.max() < 1e-6)
    ((100,), True)
    """

    outputs: np.ndarray
    residuals: np.ndarray
    surrogate_errors: np.ndarray
    error_bounds: np.ndarray | None
    coefficients: _OnFirstUse = _OnFirstUse()
    errors: np.ndarray = None  # type: ignore[assignment]
    gradients: np.ndarray | None = None
    layout: OutputLayout = field(default_factory=OutputLayout, repr=False)

    def __getitem__(self, name: str) -> np.ndarray:
        """The output of that name."""
        rows = self._rows_of(name)
        return self.outputs[:, rows].real if rows in self.layout.real else self.outputs[:, rows]

    def errors_of(self, name: str) -> np.ndarray:
        """The estimated absolute errors of the output of that name.

        Parameters
        ----------
        name : str

        Examples
        --------
        >>> import numpy as np, repro
        >>> model = repro.build_model(lambda k: np.diag([k, 2.0]), {"k": (1, 3)}, rhs=[1, 1], output={"sum": [1, 1]})
        >>> model.sweep({"k": [1, 2]}).errors_of("sum").shape
        (2,)
        """
        return self.errors[:, self._rows_of(name)]

    def _rows_of(self, name: str) -> int | list[int]:
        if name not in self.layout.rows:
            known = ", ".join(self.layout.rows) or "none: give `output` as a dict to name them"
            raise InputError(f"No output is named {name!r}. The names are {known}.")
        return self.layout.rows[name]


@dataclass(frozen=True, eq=False, repr=False)
class Online:
    """What a sweep needs of a model."""

    dependence: Dependence
    systems: Sequence[Evaluator]  # each for some of the load cases, in order
    to_basis: list[Any]  # from each system's coefficients to those in `basis`; sparse for a full-order model
    basis: np.ndarray  # (n, r), orthonormal
    matrix_norms: np.ndarray
    stability: Function | None
    tolerances: Tolerances

    def evaluate(
        self, rows: np.ndarray, *, whole: bool = False, gradients: bool = False, progress: str | None = None
    ) -> tuple[Sweep, np.ndarray]:
        """Without warnings, but with the relative errors by cause. With `whole`, the outputs are all the unknowns."""
        dependence = self.dependence
        weights = dependence(rows)
        slopes = differentiation.slopes(dependence, weights) if gradients else []
        tol = self.tolerances.field if whole else self.tolerances.outputs
        relative = np.zeros((len(rows), len(CAUSES)))

        def evaluated(system: Evaluator, to_basis: Any, batch: slice) -> dict[str, np.ndarray]:
            result = system.evaluate(weights[batch])
            arrays = self._arrays(system, to_basis, weights[batch], result, whole)
            if gradients:
                own = [slope[batch] for slope in slopes]
                arrays["gradients"] = self._gradients(system, to_basis, weights[batch], own, result, whole)
            if system.has_estimate:
                relative[batch] = np.maximum(relative[batch], relative_errors(result, tol, of_solution=whole))
            bar.update(len(result.residuals))
            return arrays

        by_system = []
        with progress_bar(progress, len(rows) * len(self.systems)) as bar:
            for system, to_basis in zip(self.systems, self.to_basis, strict=True):
                # SuperLU works on one core, whereas BLAS shares out the products of a reduced system by itself.
                apply: Any = map_in_threads if sparse.issparse(to_basis) else map
                by_batch = list(apply(partial(evaluated, system, to_basis), system.batches(len(rows))))
                by_system.append(_joined(by_batch, axis=0))
        return self._sweep(rows, _joined(by_system, axis=-1), whole), relative

    def _arrays(
        self, system: Evaluator, to_basis: Any, weights: Weights, result: Evaluation, whole: bool
    ) -> dict[str, np.ndarray]:
        """With μ along the first axis, and the load cases along the last."""
        coefficients = transform(to_basis, result.coefficients)
        total = result.errors.sum(axis=0)
        outputs = result.outputs
        errors = total[:-1]
        if whole:
            outputs = self._expanded(to_basis, coefficients)
            errors = np.broadcast_to(system.scales[:, None, None] * total[-1], outputs.shape)
        sizes = (np.abs(weights.matrix) @ self.matrix_norms)[:, None] * vector_norms(coefficients)
        from_matrix = self.dependence.errors["matrix"] * sizes * reciprocal(result.load_norms)
        arrays = {
            "outputs": outputs.swapaxes(0, 1),
            "errors": errors.swapaxes(0, 1),
            "residuals": result.residuals,
            "surrogate_errors": from_matrix + self.dependence.errors.get("rhs", 0.0),
            "load_norms": result.load_norms,
        }
        if not sparse.issparse(to_basis):  # all the unknowns at every value could fill the memory
            arrays["coefficients"] = coefficients.swapaxes(0, 1)
        return arrays

    def _gradients(
        self, system: Evaluator, to_basis: Any, weights: Weights, slopes: list[Weights], result: Evaluation, whole: bool
    ) -> np.ndarray:
        """With shape (K, p, outputs, load cases). They are NaN for a parameter that has no range."""
        moves = differentiation.solution_gradients(system.system, weights, slopes, result.coefficients)
        arrays = []
        for slope, move in zip(slopes, moves, strict=True):
            if whole:
                arrays.append(self._expanded(to_basis, transform(to_basis, move)))
            else:
                arrays.append(differentiation.output_gradient(system.system, weights, slope, result.coefficients, move))
        domain = self.dependence.domain
        known = np.where(domain.high > domain.low, 1, np.nan)
        return np.transpose(arrays, (2, 0, 1, 3)) * known[:, None, None]

    def _expanded(self, to_basis: Any, coefficients: np.ndarray) -> np.ndarray:
        return coefficients if sparse.issparse(to_basis) else transform(self.basis, coefficients)

    def _sweep(self, rows: np.ndarray, arrays: dict[str, Any], whole: bool) -> Sweep:
        """Drops the axes of a single load case and of a single output."""
        arrays = {name: each.reshape(*each.shape[:-1], *self.dependence.load_shape) for name, each in arrays.items()}
        if not whole and not self.dependence.output_shape:
            arrays["outputs"] = arrays["outputs"][:, 0]
            arrays["errors"] = arrays["errors"][:, 0]
        if "gradients" in arrays:
            arrays["gradients"] = np.moveaxis(arrays["gradients"], 1, -1).reshape(
                *arrays["outputs"].shape, rows.shape[1]
            )
        arrays.setdefault("coefficients", partial(self._solutions, rows))
        absolute = (arrays["residuals"] + arrays["surrogate_errors"]) * arrays.pop("load_norms")
        bounds = (absolute.T / abs(self.stability.table(rows)[:, 0])).T if self.stability else None
        return Sweep(**arrays, error_bounds=bounds, layout=self.dependence.layout)

    def _solutions(self, rows: np.ndarray) -> np.ndarray:
        return self.evaluate(rows, whole=True)[0].outputs


def _joined(parts: list[dict[str, np.ndarray]], axis: int) -> dict[str, np.ndarray]:
    if len(parts) == 1:
        return parts[0]
    return {name: np.concatenate([part[name] for part in parts], axis=axis) for name in parts[0]}
