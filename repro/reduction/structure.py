"""What the system's structure says about how to reduce it (docs/reduction.md)."""

from dataclasses import dataclass
from itertools import chain

import numpy as np

from ..linalg.arrays import orthogonal_to, reciprocal, vector_norms
from ..operators.single import asymmetry, diagonal_pattern
from ..solvers.null_spaces import NEGLIGIBLE
from .full_solves import FullSolver
from .operands import Operands
from .settings import Tolerances


@dataclass(frozen=True, eq=False)
class Structure:
    free: np.ndarray  # (n,): False for an unknown that its own equation holds at zero, as in a Dirichlet row
    is_symmetric: bool  # on the free unknowns, and with no zero on the diagonal, which would mark a saddle point
    adjoint_outputs: np.ndarray  # the outputs whose adjoint solutions join the basis
    has_all_adjoints: bool  # those of the other outputs are mixtures of the solutions themselves

    @classmethod
    def of(cls, operands: Operands, full: FullSolver, tolerances: Tolerances) -> "Structure":
        assert full.direct.scales
        units = np.sqrt(full.direct.scales[0] * full.direct.scales[1])
        has_diagonal, stands_alone = diagonal_pattern(full.matrix)
        free = ~stands_alone | operands.loads.any(axis=(0, 2))
        # Only the choice of a projection hangs on this, and no result.
        matrices = chain([full.matrix], operands.matrix.affine_terms)  # the first is at hand, and a term may be dear
        is_symmetric = bool(has_diagonal.all()) and all(asymmetry(each, free * units) < NEGLIGIBLE for each in matrices)
        none = np.empty(0, int)
        # Adjoint solutions help neither the field nor a quadratic output, and those need all the solution's digits.
        if tolerances.tol is not None or operands.quadratics:
            return cls(free, is_symmetric, none, False)

        dependence = operands.dependence
        parameters = int((dependence.domain.high > dependence.domain.low).sum())
        most = parameters * dependence.cases  # beyond that, the adjoint solutions cost more vectors than they save
        if most == 1:  # there they would only tie
            most = 0
        if dependence.outputs > most + dependence.cases:
            return cls(free, is_symmetric, none, False)
        loads = operands.loads_at(full.reference) * (free * units)[:, None]
        outputs = operands.outputs_at(full.reference).T * (free * units)[:, None]
        needed = np.flatnonzero(_is_outside(outputs, loads if is_symmetric else loads[:, :0]))
        pays = len(needed) <= most
        return cls(free, is_symmetric, needed if pays else none, pays)


def _is_outside(vectors: np.ndarray, others: np.ndarray) -> np.ndarray:
    """For each column, whether it reaches out of the real span of the `others`' real and imaginary parts."""
    parts = np.hstack([others.real, others.imag])
    directions, sizes, _ = np.linalg.svd(parts * reciprocal(vector_norms(parts)), full_matrices=False)
    return vector_norms(orthogonal_to(directions[:, sizes > NEGLIGIBLE], vectors)) > NEGLIGIBLE * vector_norms(vectors)
