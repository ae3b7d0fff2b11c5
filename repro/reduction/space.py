"""The bases of all the load cases, and the full solutions from which they can be made again."""

from dataclasses import replace

import numpy as np

from ..linalg.arrays import orthogonal_to, reciprocal, vector_norms
from ..linalg.sketches import sparse_sketch
from .basis import Basis, extend_all
from .full_solves import FullSolver
from .lines import Line
from .operands import Operands
from .projections import Projection
from .scaling import Scaling, UnknownSizes
from .settings import Settings
from .structure import Structure

MOST_VECTORS = 2000  # in a basis, unless `max_size` says otherwise
OUTGROWN = 1e3  # times its scale: an unknown that large would hide the others
MOST_SHARED = 400  # vectors, where each value of μ costs an LU factorisation


class Space:
    """Arrays of solutions have the shape (n, values of μ, columns): the load cases, and then any adjoint solutions."""

    def __init__(
        self,
        operands: Operands,
        full: FullSolver,
        structure: Structure,
        settings: Settings,
        rows: np.ndarray,
        solutions: np.ndarray,
    ) -> None:
        """It has no bases until `project` is called."""
        self.operands = operands
        self.structure = structure
        self._full = full
        self._settings = settings
        self._cases = operands.dependence.cases
        self.rows = rows
        self.solutions = solutions
        self._sizes = UnknownSizes(full)
        self._sizes.add(solutions[:, :, : self._cases])
        self.scaling = Scaling.of(operands, full, self._sizes.unknowns())
        self.bases: list[Basis] = []

    @property
    def size(self) -> int:
        return sum(basis.size for basis in self.bases)

    def room(self, basis: Basis) -> int:
        max_size = self._settings.max_size
        most = max_size * len(basis.cases) if max_size else MOST_VECTORS
        return min(most, len(self.scaling.unknowns)) - basis.size

    def project(self, projection: Projection) -> None:
        """Makes the bases anew. Several small systems are quicker than a large one, so each load case has its own.

        But every load case needs every adjoint solution, so with those they all share one.
        """
        self.projection = projection
        cases = np.arange(self._cases)
        self._make([cases] if self.structure.has_all_adjoints else list(cases[:, None]))

    def misses(self, solutions: np.ndarray) -> np.ndarray:
        """For each value and load case, the share of the solution that lies outside its basis."""
        return np.hstack([basis.misses(solutions[:, :, basis.cases]) for basis in self.bases])

    def add(
        self, rows: np.ndarray, solutions: np.ndarray, needs: np.ndarray, failing: np.ndarray, at_pole: np.ndarray
    ) -> None:
        """Only the `failing` load cases grow. A solution `at_pole` says nothing of the unknowns' ordinary sizes."""
        self.rows = np.vstack([self.rows, rows])
        self.solutions = np.hstack([self.solutions, solutions])
        self._sizes.add(solutions[:, ~at_pole, : self._cases])
        sizes = self._sizes.unknowns()
        if (sizes > OUTGROWN * self.scaling.unknowns).any():
            self.scaling = Scaling.of(self.operands, self._full, sizes)
            self._make([basis.cases for basis in self.bases])
        elif len(self.bases) > 1 and self._sharing_pays(solutions):
            self._make([np.arange(self._cases)])
        else:
            self._extend([basis for basis in self.bases if failing[basis.cases].any()], solutions, needs)

    def _make(self, groups: list[np.ndarray]) -> None:
        self.bases = [Basis(self.operands, self.scaling, self.projection, cases) for cases in groups]
        self._extend(self.bases, self.solutions, np.zeros((self.solutions.shape[1], self._cases)))

    def _extend(self, bases: list[Basis], solutions: np.ndarray, needs: np.ndarray) -> None:
        unknowns = len(solutions)
        adjoints = solutions[:, :, self._cases :]
        adjoint_needs = needs.max(axis=1).repeat(adjoints.shape[2])
        adjoint_trials = self.projection.trials_for(adjoints.reshape(unknowns, -1), self.scaling)
        vectors = []
        for basis in bases:
            trials = np.hstack([solutions[:, :, basis.cases].reshape(unknowns, -1), adjoint_trials])
            own_needs = np.r_[needs[:, basis.cases].ravel(), adjoint_needs]
            vectors.append(basis.lacking(trials, own_needs, self.aim)[:, : self.room(basis)])
        if any(each.size for each in vectors):
            extend_all(bases, vectors)
        else:  # the round changed nothing: the solutions span no more
            for basis in bases:
                basis.system = replace(basis.system, coarse=basis.size)

    @property
    def aim(self) -> float:
        """The relative error to which the basis should hold a solution."""
        tolerances = self._settings.tolerances
        return tolerances.field if self.structure.has_all_adjoints else tolerances.tightest

    def _sharing_pays(self, solutions: np.ndarray) -> bool:
        """All the vectors together give new solutions twice the digits of a load case's own, and two more."""
        dependence = self.operands.dependence
        line = Line.through(dependence.domain.trial, dependence.plans["matrix"].rule, dependence.domain)
        if self.size > MOST_SHARED and not (line and line.pencil(self.bases[0].system.matrix)):
            return False
        sketch = sparse_sketch(4 * (self.size + 8), len(solutions), np.random.default_rng(0))
        together = np.linalg.qr(np.hstack([sketch @ basis.vectors for basis in self.bases]))[0]
        new = sketch @ (solutions.reshape(len(solutions), -1) / self.scaling.unknowns[:, None])
        shared = vector_norms(orthogonal_to(together, new)) * reciprocal(vector_norms(new))
        return bool(shared.max() < (self.misses(solutions).max() / 10) ** 2)
