"""The bases of all the load cases, and the two reasons to make them again from the solutions so far."""

from dataclasses import replace

import numpy as np

from ..linalg.arrays import lengths, orthogonal_to, reciprocal
from ..linalg.sketches import sparse_sketch
from .basis import Basis, extend_all
from .frame import Frame, Sizes
from .full_solves import FullSolver
from .lines import Line
from .operands import Operands
from .systems import SATURATION

MOST_VECTORS = 2000  # in a basis, unless `max_size` says otherwise
OUTGROWN = 1e3  # times its scale: an unknown that large would hide the others
MOST_SHARED = 400  # vectors, where each value of μ costs an LU factorisation


class Space:
    """Each load case begins with a basis of its own, since several small systems are quicker than a large one."""

    def __init__(
        self, operands: Operands, full: FullSolver, others: list[np.ndarray], tol: float, max_size: int | None
    ) -> None:
        """From the solutions at μ₀, and at some `others`."""
        self.operands, self._full, self._tol, self._max_size = operands, full, tol, max_size
        self._solutions, self._sizes = np.stack([full.solution.values, *others], axis=1), Sizes(full)
        self._sizes.add(self._solutions)
        self.frame = Frame.of(operands, full, self._sizes.unknowns())
        self._make(list(np.arange(operands.dependence.cases)[:, None]))

    @property
    def size(self) -> int:
        return sum(basis.size for basis in self.bases)

    def room(self, basis: Basis) -> int:
        most = self._max_size * len(basis.cases) if self._max_size else MOST_VECTORS
        return min(most, len(self.frame.unknowns)) - basis.size

    def misses(self, solutions: np.ndarray) -> np.ndarray:
        """The share of each solution, of shape (n, values, load cases), that lies outside its basis."""
        return np.hstack([basis.misses(solutions[:, :, basis.cases]) for basis in self.bases])

    def add(self, solutions: np.ndarray, needs: np.ndarray, failing: np.ndarray, at_pole: np.ndarray) -> None:
        """Only the `failing` load cases grow. A solution `at_pole` says nothing of the unknowns' ordinary sizes."""
        self._solutions = np.hstack([self._solutions, solutions])
        self._sizes.add(solutions[:, ~at_pole])
        if ((sizes := self._sizes.unknowns()) > OUTGROWN * self.frame.unknowns).any():
            self.frame = Frame.of(self.operands, self._full, sizes)
            self._make([basis.cases for basis in self.bases])
        elif len(self.bases) > 1 and self._sharing_pays(solutions):
            self._make([np.arange(solutions.shape[2])])
        else:
            self._extend([basis for basis in self.bases if failing[basis.cases].any()], solutions, needs)

    def _make(self, groups: list[np.ndarray]) -> None:
        self.bases = [Basis(self.operands, self.frame, cases) for cases in groups]
        self._extend(self.bases, self._solutions, np.zeros(self._solutions.shape[1:]))

    def _extend(self, bases: list[Basis], solutions: np.ndarray, needs: np.ndarray) -> None:
        vectors = []
        for basis in bases:
            own, least = solutions[:, :, basis.cases].reshape(len(solutions), -1), max(2, SATURATION * basis.size)
            vectors.append(basis.lacking(own, needs[:, basis.cases].ravel(), self._tol, least)[:, : self.room(basis)])
        if any(each.size for each in vectors):
            extend_all(bases, vectors)
        else:  # the round changed nothing: the solutions span no more
            for basis in bases:
                basis.system = replace(basis.system, coarse=basis.size)

    def _sharing_pays(self, solutions: np.ndarray) -> bool:
        """All the vectors together give new solutions twice the digits of a load case's own, and two more."""
        dependence, system = self.operands.dependence, self.bases[0].system
        line = Line.through(dependence.domain.trial, dependence.plans["matrix"].rule, dependence.domain)
        if self.size > MOST_SHARED and not (line and line.pencil(system.matrix)):
            return False
        sketch = sparse_sketch(4 * (self.size + 8), len(solutions), np.random.default_rng(0))
        together = np.linalg.qr(np.hstack([sketch @ basis.vectors for basis in self.bases]))[0]
        new = sketch @ (solutions.reshape(len(solutions), -1) / self.frame.unknowns[:, None])
        shared = lengths(orthogonal_to(together, new)) * reciprocal(lengths(new))
        return bool(shared.max() < (self.misses(solutions).max() / 10) ** 2)
