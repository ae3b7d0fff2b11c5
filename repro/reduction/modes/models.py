"""The model that `build_modes` gives, and its file."""

from dataclasses import dataclass
from os import PathLike
from warnings import warn

import numpy as np

from ...affine.records import Reader, saving
from ...declaration.parameters import Domain, Values
from ...errors import AccuracyWarning, InputError
from ...interpolation.approximations import Approximation
from ...runtime.progress import with_progress
from ...runtime.threads import map_in_threads, row_chunks
from ..gradients import derivatives
from ..verdicts import PROMISE, named
from .small_problems import SmallProblem

BATCH = 50  # values for a thread at a time


@dataclass(frozen=True, eq=False)
class Eigenvalues:
    """The result of `Modes.sweep`, with a row for each value of μ and a column for each mode.

    Attributes
    ----------
    values : ndarray
        The eigenvalues λ = ω², rising.
    errors : ndarray
        Their estimated absolute errors.
    gradients : ndarray or None
        If asked for, their derivatives, with a last axis for the parameters.

    Examples
    --------
    >>> import numpy as np, repro
    >>> modes = repro.build_modes(lambda k: (np.diag([k, 2, 3, 9]), np.eye(4)), {"k": (1, 5)}, count=2)
    >>> modes.sweep({"k": 1}).hertz.round(3).tolist()
    [[0.159, 0.225]]
    """

    values: np.ndarray
    errors: np.ndarray
    gradients: np.ndarray | None = None

    @property
    def hertz(self) -> np.ndarray:
        """The natural frequencies √λ / 2π."""
        return np.sqrt(np.maximum(self.values, 0)) / (2 * np.pi)


@dataclass(frozen=True, eq=False, repr=False)
class Modes:
    """The lowest eigenvalues of K(μ) x = λ M(μ) x over a range of μ. `repro.build_modes` makes it.

    Attributes
    ----------
    count, size : int
        The number of eigenvalues, and of basis vectors.
    tol, error : float
        The relative error that was asked for, and the worst estimate that the build found.
    warnings : tuple of str
        Those that the build gave. Each sweep repeats them.

    Examples
    --------
    >>> import numpy as np, repro
    >>> modes = repro.build_modes(lambda k: (np.diag([k, 2, 3, 9]), np.eye(4)), {"k": (1, 5)}, count=2)
    >>> modes.count, modes.parameter_names
    (2, ('k',))
    """

    plans: tuple[Approximation, Approximation]  # of K and M
    problem: SmallProblem
    basis: np.ndarray  # (n, r)
    count: int
    tol: float
    least_sizes: np.ndarray  # (count,): for each mode, the least size that `tol` refers to
    floors: np.ndarray  # (count,): the relative errors that the surrogates and round-off cause
    error: float = 0.0  # the worst estimate that was found, relative
    warnings: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return (
            f"<Modes: the lowest {self.count}, from {self.size} vectors for {len(self.basis)} unknowns, "
            f"estimated error {self.error:.1e}>"
        )

    @property
    def cautions(self) -> tuple[str, ...]:
        """Another name for `warnings`."""
        return self.warnings

    @property
    def size(self) -> int:
        return self.basis.shape[1]

    @property
    def domain(self) -> Domain:
        return self.plans[0].domain

    @property
    def parameter_names(self) -> tuple[str, ...] | None:
        return self.domain.names

    def sweep(self, mus: Values, gradients: bool = False) -> Eigenvalues:
        """The eigenvalues and their estimated errors at many values, as `Eigenvalues`.

        Parameters
        ----------
        mus : dict, array or DataFrame
            A dict's values are matched by name, and broadcast against each other. An array has a row for each value,
            with the parameters in the order of their names.
        gradients : bool
            Add their derivatives by each parameter.

        Examples
        --------
        >>> import numpy as np, repro
        >>> modes = repro.build_modes(lambda k: (np.diag([k, 2, 3, 9]), np.eye(4)), {"k": (1, 5)}, count=2)
        >>> modes.sweep({"k": [1.5, 4]}).values.round(6).tolist()
        [[1.5, 2.0], [2.0, 3.0]]
        """
        rows = self.domain.checked_rows(mus)
        if not len(rows):
            raise InputError("There is no value of mu to sweep over. Give at least one.")
        found = self.evaluate(rows, gradients, "Sweep")
        self._warn(rows, found)
        return found

    def shapes(self, mu: Values) -> np.ndarray:
        """The mode shapes at one value, as columns with unit mass. Each one's largest entry is positive.

        Parameters
        ----------
        mu : dict, number or sequence
            One value of the parameters.

        Examples
        --------
        >>> import numpy as np, repro
        >>> modes = repro.build_modes(lambda k: (np.diag([k, 2, 3, 9]), np.eye(4)), {"k": (1, 5)}, count=2)
        >>> modes.shapes({"k": 4}).argmax(axis=0).tolist()
        [1, 2]
        """
        rows = self.domain.checked_rows(self.domain.single(mu))
        self._warn(rows, self.evaluate(rows))
        of_stiffness, of_mass = self.weights(rows)
        shapes = self.basis @ self.problem.solve(of_stiffness[0], of_mass[0], self.count)[1]
        return shapes * np.sign(shapes[np.abs(shapes).argmax(axis=0), np.arange(self.count)])

    def save(self, path: str | PathLike[str]) -> None:
        """Write one file that `repro.load` reads. It needs neither the assembler nor the snapshots.

        Parameters
        ----------
        path : path

        Examples
        --------
        >>> import numpy as np, repro
        >>> modes = repro.build_modes(lambda k: (np.diag([k, 2, 3, 9]), np.eye(4)), {"k": (1, 5)}, count=2)
        >>> modes.save("modes.npz")
        >>> repro.load("modes.npz").count
        2
        """
        with saving(path, "modes") as writer:
            writer.header |= {
                "operands": {"stiffness": writer.plan(self.plans[0]), "mass": writer.plan(self.plans[1])},
                "stiffness": writer.add(self.problem.stiffness),
                "mass": writer.add(self.problem.mass),
                "coarse_size": self.problem.coarse,
                "shift": self.problem.shift,
                "basis": writer.add(self.basis),
                "count": self.count,
                "tol": self.tol,
                "least_sizes": writer.add(self.least_sizes),
                "floors": writer.add(self.floors),
                "error": self.error,
                "cautions": self.warnings,
            }

    @classmethod
    def read(cls, reader: Reader) -> "Modes":
        header = reader.header
        array = reader.array
        return cls(
            (reader.plans[header["operands"]["stiffness"]], reader.plans[header["operands"]["mass"]]),
            SmallProblem(array(header["stiffness"]), array(header["mass"]), header["coarse_size"], header["shift"]),
            array(header["basis"]),
            header["count"],
            header["tol"],
            array(header["least_sizes"]),
            array(header["floors"]),
            header["error"],
            tuple(header["cautions"]),
        )

    def weights(self, rows: np.ndarray) -> list[np.ndarray]:
        """Of K's terms and of M's."""
        tables = {plan: plan.rule(rows).real for plan in set(self.plans)}
        return [tables[plan] for plan in self.plans]

    def sizes(self, values: np.ndarray) -> np.ndarray:
        """What `tol` refers to."""
        return np.maximum(np.abs(values), self.least_sizes)

    def evaluate(self, rows: np.ndarray, gradients: bool = False, progress: str | None = None) -> Eigenvalues:
        """Without warnings."""
        problem = self.problem
        of_stiffness, of_mass = self.weights(rows)
        slopes = derivatives(self.weights, self.domain, rows) if gradients else []
        values, changes = np.empty((2, len(rows), self.count))
        rates = np.empty((len(rows), self.count, len(slopes)))

        def solve(index: int) -> None:
            values[index], vectors, changes[index] = problem.solve(of_stiffness[index], of_mass[index], self.count)
            if gradients:  # λ′ = xᵀ (K′ - λ M′) x
                energies, masses = (
                    ((terms @ vectors) * vectors).sum(axis=1) for terms in (problem.stiffness, problem.mass)
                )
                for axis, (on_stiffness, on_mass) in enumerate(slopes):
                    rates[index, :, axis] = on_stiffness[index] @ energies - values[index] * (on_mass[index] @ masses)

        batches = row_chunks(len(rows), 1, BATCH)
        for batch in with_progress(batches, progress, len(batches)):
            map_in_threads(solve, list(range(batch.start, batch.stop)))
        rates[:, :, (self.domain.high == self.domain.low)[: len(slopes)]] = np.nan
        return Eigenvalues(values, changes + self.floors * self.sizes(values), rates if gradients else None)

    def _warn(self, rows: np.ndarray, found: Eigenvalues) -> None:
        sentences = [f"When this model was built: {' '.join(self.warnings)}"] if self.warnings else []
        relative = (found.errors / self.sizes(found.values)).max(axis=1)
        broken = (relative > PROMISE * self.tol) & self.domain.covers(rows)
        if broken.any():
            sentences.append(
                f"The estimated error reaches {relative[broken].max():.1e}, well above tol = {self.tol:g}, at "
                f"{named(rows[broken], relative[broken], self.domain)}."
            )
        if sentences:
            warn(" ".join(sentences), AccuracyWarning, stacklevel=3)
