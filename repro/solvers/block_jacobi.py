"""The solver for a compressed matrix: iterations, with the inverses of its diagonal tiles as the preconditioner."""

import numpy as np

from ..errors import InputError
from ..linalg.equilibration import Scales
from ..operators.compressed import CompressedMatrix
from ..runtime.threads import map_in_threads
from .factorisation import REDUCTION, Factorisation
from .krylov import iterate

MOST_ITERATIONS = 1500


def block_jacobi(matrix: CompressedMatrix) -> Factorisation:
    inverses = map_in_threads(lambda i: np.linalg.inv(matrix.diagonal_block(i)), list(range(len(matrix.clusters))))

    def inverse(rhs: np.ndarray, transposed: bool) -> np.ndarray:
        solution = np.empty_like(rhs)
        for cluster, block in zip(matrix.clusters, inverses, strict=True):
            solution[cluster] = (block.T if transposed else block) @ rhs[cluster]
        return solution

    return Factorisation(inverse, is_complex=True)


def by_iteration(matrix: CompressedMatrix, scales: Scales) -> Factorisation:
    preconditioner = block_jacobi(matrix)
    reduction = max(REDUCTION, 10 * float(np.finfo(matrix.precision).eps))

    def inverse(rhs: np.ndarray, transposed: bool) -> np.ndarray:
        solution = iterate(
            matrix.T if transposed else matrix,
            rhs,
            np.zeros_like(rhs),
            lambda residuals: preconditioner.inverse(residuals, transposed),
            scales[0] if transposed else scales[1],
            reduction,
            MOST_ITERATIONS,
        )
        if solution is None:
            raise InputError(
                f"The solver for compressed matrices would need more than {MOST_ITERATIONS} iterations. That happens "
                "in a large room with no lining, or a narrow gap. Add a lining, lower the band, or use --compress no."
            )
        return solution

    return Factorisation(inverse, is_complex=True)
