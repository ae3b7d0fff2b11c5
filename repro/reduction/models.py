"""The online stage of the reduced basis method. Only whole solutions cost time that grows with the unknowns."""

import importlib
from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, Any
from warnings import warn

import numpy as np
from scipy import sparse

from ..declaration.parameters import Domain, Values
from ..declaration.terms import Declared
from ..errors import AccuracyWarning, InputError
from ..runtime.resources import free_memory, gigabytes
from ..runtime.threads import one_blas_pool
from .model_records import write_model
from .sweeps import Online, Sweep
from .verdicts import advice, breach, named

if TYPE_CHECKING:
    from ..analysis.poles import Poles


@dataclass(frozen=True, eq=False, repr=False)
class ReducedModel(Online):
    """A small system that stands for A(μ) u = b(μ) over a range of μ. `build_model`, `reduce` and `load` make it.

    Attributes
    ----------
    size : int
        The number of basis vectors.
    basis : ndarray
        (n, size), with orthonormal columns.
    error, residual : float
        The worst estimated relative error and the worst residual that the build found in the range. The error counts
        the surrogates' share too, which the progress lines of the build leave out.
    history : list
        The basis size and the worst residual at each round of the build.
    warnings : tuple of str
        Those that the build gave. Each sweep repeats them.

    Examples
    --------
    >>> import numpy as np, repro
    >>> model = repro.build_model(lambda k: np.diag([k, 2.0]), {"k": (1, 3)}, rhs=[1, 1], output=[1, 1])
    >>> model.sweep({"k": [1, 2]}).outputs.round(6).tolist()
    [1.5, 1.0]
    """

    residual: float  # the worst that was found in the range
    history: list[tuple[int, float]]
    error: float = np.nan  # the worst estimate that was found, in the measure of `tol`
    warnings: tuple[str, ...] = ()  # the warnings given while it was built

    def __repr__(self) -> str:
        if self.stability is not None:
            meaning = "with error bounds"
        elif self.tolerances.tol is None:
            meaning = "of the field, which output_tol leaves free"
        else:
            meaning = "an error indicator"
        estimate = "" if np.isnan(self.error) else f"estimated error {self.error:.1e}, "
        return (
            f"<ReducedModel: {self.size} vectors for {len(self.basis)} unknowns, {estimate}worst residual "
            f"{self.residual:.1e} ({meaning}), surrogate error {self.surrogate_error:.1e}>"
        )

    @property
    def cautions(self) -> tuple[str, ...]:
        """Another name for `warnings`."""
        return self.warnings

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
        """In the order in which arrays of values are read, or None if the parameters have no names."""
        return self.domain.names

    @property
    def output_names(self) -> tuple[str, ...] | None:
        """The keys of `output`, if that was a dict."""
        return tuple(self.dependence.layout.rows) or None

    @property
    def surrogate_error(self) -> float:
        """The largest relative error among the surrogates of the matrix, the right-hand side and the outputs."""
        return max(self.dependence.errors.values())

    def solve(self, mu: Values) -> np.ndarray:
        """The solution u at one value, with all its n entries, and a column for each of several load cases.

        It is within `tol`. A model that was built for `output_tol` alone promises nothing of it.

        Parameters
        ----------
        mu : dict, number or sequence
            One value of the parameters.

        Examples
        --------
        >>> import numpy as np, repro
        >>> model = repro.build_model(lambda k: np.diag([k, 2.0]), {"k": (1, 3)}, rhs=[1, 1], output=[1, 1])
        >>> model.solve({"k": 2.5}).round(6).tolist()
        [0.4, 0.5]
        """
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
        """The outputs and their estimated errors at many values, as a `Sweep`. Only the small system is solved.

        It warns of the values at which the estimate exceeds 10 times the tolerance.

        Parameters
        ----------
        mus : dict, array or DataFrame
            A dict's values are matched by name, and broadcast against each other. A grid is then flattened, with its
            last axis running fastest. An array has a row for each value, with the parameters in the order of their
            names.
        gradients : bool
            Add the outputs' derivatives by each parameter.

        Examples
        --------
        >>> import numpy as np, repro
        >>> model = repro.build_model(lambda k: np.diag([k, 2.0]), {"k": (1, 3)}, rhs=[1, 1], output=[1, 1])
        >>> sweep = model.sweep({"k": [2]}, gradients=True)
        >>> sweep.outputs.round(6).tolist(), sweep.gradients.round(4).tolist()
        ([1.0], [[-0.25]])
        """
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
        per_output = 24 + (16 * self.domain.dimension if gradients else 0)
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

        Parameters
        ----------
        mu : dict, number or sequence
            One value of the parameters.

        Examples
        --------
        >>> import numpy as np, repro
        >>> model = repro.build_model(lambda k: np.diag([k, 2.0]), {"k": (1, 3)}, rhs=[1, 1], output=[1, 1])
        >>> A, B, C, D = model.matrices({"k": 2})
        >>> (C @ np.linalg.solve(A, B) + D).round(6).tolist()
        [[1.0]]
        """
        return _analysis().matrices_of(self, mu)

    def poles(self, along: str | int | None = None, at: Any = None) -> "Poles":
        """The resonances, as `Poles`: the complex values at which the matrix is singular.

        It lists those whose real part is in range, and which the loads excite. They are eigenvalues of the small
        system, which is continued off the real axis (docs/analysis.md).

        Parameters
        ----------
        along : str or int, optional
            With several parameters, the one that is the frequency.
        at : dict, optional
            The values of the other parameters.

        Examples
        --------
        >>> import numpy as np, repro
        >>> def assemble(w):  # a mass of 1 on a spring of 4, with some damping
        ...     return np.array([[4 + 0.2j * w - w**2]])
        >>> model = repro.build_model(assemble, {"w": (0, 5)}, rhs=[1], output=[1])
        >>> poles = model.poles()
        >>> poles.values.round(4).tolist(), poles.quality.round(1).tolist()
        ([(1.9975+0.1j)], [10.0])
        """
        return _analysis().poles_of(self, along, at)

    def state_space(self, s: Declared, along: str | int | None = None, at: Any = None) -> Any:
        """A real, stable `scipy.signal.StateSpace` from the load cases to the outputs, for responses in time.

        Where A is linear or quadratic in s, it is read from the small matrices. Otherwise it comes from vector fitting
        (Gustavsen and Semlyen, 1999), with a warning if that misses the tolerance. If the inputs and outputs are the
        same ports, its attribute `passive` is True or False. Otherwise that is None.

        Parameters
        ----------
        s : str or function
            The Laplace variable in terms of the parameter, such as "2j*pi*f".
        along : str or int, optional
            With several parameters, the one that is the frequency.
        at : dict, optional
            The values of the other parameters.

        Examples
        --------
        >>> import numpy as np, repro
        >>> def assemble(w):  # a mass of 1 on a spring of 4, with some damping
        ...     return np.array([[4 + 0.2j * w - w**2]])
        >>> model = repro.build_model(assemble, {"w": (0, 5)}, rhs=[1], output=[1])
        >>> times, response = model.state_space("1j*w").step(T=np.linspace(0, 200, 500))
        >>> round(float(response[-1]), 4)
        0.25
        """
        return _analysis().state_space_of(self, s, along, at)

    def save(self, path: str | PathLike[str]) -> None:
        """Write one file that `repro.load` reads. It needs neither the assembler nor the snapshots.

        Parameters
        ----------
        path : path

        Examples
        --------
        >>> import numpy as np, repro
        >>> model = repro.build_model(lambda k: np.diag([k, 2.0]), {"k": (1, 3)}, rhs=[1, 1], output=[1, 1])
        >>> model.save("model.npz")
        >>> repro.load("model.npz").parameter_names
        ('k',)
        """
        write_model(path, vars(self))

    def warn(
        self,
        rows: np.ndarray | None = None,
        relative: np.ndarray | None = None,
        warning: str | None = None,
        *,
        of_solution: bool = False,
        depth: int = 0,
    ) -> None:
        """One warning: those of the build, and the values in range at which the estimate breaks the promise.

        `depth` counts the calls between the user's call of a method and this one.
        """
        tol, name = (self.tol, "tol") if of_solution else (self.output_tol, self.tolerances.name)
        sentences = []
        if self.warnings:
            sentences.append(f"When this model was built: {' '.join(self.warnings)}")
        if rows is not None and relative is not None:
            in_range = np.where(self.domain.covers(rows)[:, None], relative, 0)
            if broken := breach(in_range, rows, self.domain, tol, name):
                words, cause = broken
                sentences.append(f"Now: {words}" if sentences else f"{words} {advice(cause, name)}.")
        if warning:
            sentences.append(warning)
        if sentences:
            _warn(" ".join(sentences), depth)


__all__ = ["ReducedModel", "Sweep"]


def _analysis() -> Any:
    """It reads a finished model, and so lies above this layer. The model's methods are only doors to it."""
    return importlib.import_module("repro.analysis.questions")


def _warn(message: str, depth: int = 0) -> None:
    warn(message, AccuracyWarning, stacklevel=4 + depth)
