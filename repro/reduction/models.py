"""The online stage of the reduced basis method. Only whole solutions cost time that grows with the unknowns."""

import warnings
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
from scipy import sparse

from ..declaration.parameters import Domain, Values
from ..declaration.terms import Declared, Function
from ..errors import AccuracyWarning, InputError
from ..runtime.resources import free_memory, gigabytes
from ..runtime.threads import one_blas_pool, one_blas_thread
from .analysis.choice import chosen_line
from .analysis.poles import Poles, find_poles
from .analysis.small_system import matrices_under, outputs_are_loads, ports, read_state_space
from .analysis.state_space import hysteresis_caution, imaginary, is_passive, state_space
from .model_records import write_model
from .sweeps import Online, Sweep
from .verdicts import advice, breach, named


@dataclass(frozen=True, eq=False, repr=False)
class ReducedModel(Online):
    """The result of `reduce`. `history` has the basis size and the worst residual at each greedy step."""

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
    def tol(self) -> float:
        """The `tol` that it was built for, or its `output_tol` if it was given only that."""
        return self.tolerances.tol or self.tolerances.outputs

    @property
    def output_tol(self) -> float:
        """The tolerance on the outputs: `output_tol` if that was given, and otherwise `tol`."""
        return self.tolerances.outputs

    @property
    def domain(self) -> Domain:
        return self.dependence.domain

    @property
    def parameter_names(self) -> tuple[str, ...] | None:
        return self.domain.names

    @property
    def output_names(self) -> tuple[str, ...] | None:
        return tuple(self.dependence.layout.rows) or None

    @property
    def surrogate_error(self) -> float:
        """The largest relative error among the surrogates of the matrix, the right-hand side and the outputs."""
        return max(self.dependence.errors.values())

    def solve(self, mu: Values) -> np.ndarray:
        """The full-length solution, with a column for each of several right-hand sides."""
        rows = self.domain.checked_rows(self.domain.single(mu))
        result, relative = self.evaluate(rows, whole=True)
        if self.tolerances.tol is None:  # nothing is promised of the field
            relative[:] = 0
        self.warn(rows, relative / (10 if self.dependence.outputs else 1), of_solution=True)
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
        if gradients and not self.dependence.outputs:
            raise InputError("The gradients are those of the outputs, and the model has none. Build it with `output`.")
        self._require_memory(len(rows), gradients)
        with one_blas_pool():
            result, relative = self.evaluate(rows, gradients=gradients, progress="Sweep")
        self.warn(rows, relative)
        return result

    def _require_memory(self, count: int, gradients: bool) -> None:
        """The outputs and the coefficients may be complex, and joining the batches copies each array once."""
        dependence = self.dependence
        coefficients = 0 if sparse.issparse(self.to_basis[0]) else self.size
        per_output = 24 + 16 * self.domain.dimension * gradients
        size = 2 * count * dependence.cases * (per_output * dependence.outputs + 16 * coefficients)
        if size > free_memory():
            raise InputError(
                f"A sweep of {count:,} values needs about {gigabytes(size)} of memory, and {gigabytes(free_memory())} "
                "are free. Sweep fewer values at a time, or use `repro sweep`, which writes them as it goes."
            )

    def matrices(self, mu: Values) -> tuple[Any, np.ndarray, np.ndarray, np.ndarray]:
        """The small system A, B, C and D at one value, whose outputs are C @ solve(A, B) + D.

        B and D have a column for each load case, and C and D a row for each linear output. If the full matrices are
        symmetric, so is A. A system that is kept whole gives its own A, which is sparse beyond 2000 unknowns.
        """
        rows = self.domain.checked_rows(self.domain.single(mu))
        self.warn()
        weights = self.dependence(rows)
        return matrices_under(self, weights.matrix[0]), *ports(self, weights)

    def poles(self, along: str | int | None = None, at: Any = None) -> Poles:
        """The complex values at which the matrix is singular, if their real part is in range and the loads excite them.

        With several parameters, `along` names the one that is complex, and `at` has the values of the others.
        """
        line = chosen_line(self.dependence, along, at)
        self.warn()
        with one_blas_pool():
            return find_poles(self.dependence, self.systems, self.to_basis, self.basis, line, self.tol)

    def state_space(self, s: Declared, along: str | int | None = None, at: Any = None) -> Any:
        """A real, stable `scipy.signal.StateSpace` from the load cases to the outputs, or the best and a warning.

        `s` is the Laplace variable in terms of the parameter, such as "2j*pi*f". `along` and `at` are as in `poles`.
        If the inputs and outputs are the same ports, its attribute `passive` is True or False. Otherwise it is None.
        """
        from scipy.signal import StateSpace  # which is slow to import

        linear = self.dependence.linear_outputs
        if not len(linear):
            raise InputError(
                "The model has no outputs that are linear, as a state-space system's are. Give it an `output`."
            )
        laplace = Function(s).named(self.parameter_names)
        named = laplace.used & set(self.parameter_names or ())
        line = chosen_line(self.dependence, named.pop() if along is None and len(named) == 1 else along, at)

        def response(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            result = self.evaluate(line.rows(values))[0]
            shape = len(values), -1, self.dependence.cases
            return result.outputs.reshape(shape)[:, linear], result.errors.reshape(shape)[:, linear]

        values = line.grid(np.r_[0, 1, np.random.default_rng(0).random(20)])
        with one_blas_thread():
            read = read_state_space(self, line, values, imaginary(laplace, line, values))
        if read:
            matrices, is_hysteretic = read
            caution = hysteresis_caution(matrices, response, line, laplace, self.output_tol) if is_hysteretic else None
        else:
            with one_blas_pool():
                poles = find_poles(self.dependence, self.systems, self.to_basis, self.basis, line, self.tol)
                matrices, caution = state_space(response, poles, line, laplace, self.output_tol)
        self.warn(caution=caution)
        system = StateSpace(*matrices)
        is_surely_passive = bool(read) and len(self.systems) == 1  # separate bases break the symmetry between ports
        system.passive = (is_surely_passive or is_passive(*matrices)) if outputs_are_loads(self, line) else None
        return system

    def save(self, path: str | PathLike[str]) -> None:
        """Write one file that `repro.load` reads. It needs neither the assembler nor the snapshots."""
        write_model(path, vars(self))

    def warn(
        self,
        rows: np.ndarray | None = None,
        relative: np.ndarray | None = None,
        caution: str | None = None,
        *,
        of_solution: bool = False,
    ) -> None:
        """One warning: those of the build, and the values in range at which the estimate breaks the promise."""
        tol, name = (self.tol, "tol") if of_solution else (self.output_tol, self.tolerances.name)
        sentences = []
        if self.cautions:
            sentences.append(f"When this model was built: {' '.join(self.cautions)}")
        if rows is not None and relative is not None:
            in_range = np.where(self.domain.covers(rows)[:, None], relative, 0)
            if broken := breach(in_range, rows, self.domain, tol, name):
                words, cause = broken
                sentences.append(f"Now: {words}" if sentences else f"{words} {advice(cause, name)}.")
        if caution:
            sentences.append(caution)
        if sentences:
            _warn(" ".join(sentences))


__all__ = ["ReducedModel", "Sweep"]


def _warn(message: str) -> None:
    warnings.warn(message, AccuracyWarning, stacklevel=4)
