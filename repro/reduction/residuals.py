"""The few coordinates in which a finished model measures its residual."""

from dataclasses import replace

import numpy as np
from scipy.linalg import eigh, qr

from ..linalg.arrays import reciprocal, transform, vector_norms
from ..linalg.sketches import sparse_sketch
from .basis import Basis
from .operands import Weights
from .systems import ReducedSystem, summed

EXACT_UP_TO = 200  # coordinates
SAMPLE = 300  # residuals
RANDOM_COORDINATES = 48
NEGLECTED = 0.03  # of a residual's length, in each direction that is left to the random coordinates


def with_true_residual(basis: Basis, weights: Weights) -> ReducedSystem:
    """Orthonormal coordinates in place of the sketch, whose number depends on neither n nor Q·r.

    They span the loads and the main directions of the residuals at `weights`. A random projection measures the rest.
    """
    system = basis.system
    blocks = basis.products
    unknowns = len(basis.loads)
    loads = basis.loads.reshape(unknowns, -1)
    if not blocks or min(unknowns, loads.shape[1] + len(system.matrix) * system.size) <= EXACT_UP_TO:
        spanning = np.hstack([loads, *(term for block in blocks for term in block)])
        change = qr(spanning, mode="economic", check_finite=False)[0].conj().T
    else:
        weights = weights[: max(1, SAMPLE // len(basis.cases))]
        values = system.inverse(weights, summed(system.rhs, weights.rhs))
        vectors = summed(basis.loads, weights.rhs).astype(np.result_type(values, *blocks), order="C")
        for block, own in zip(blocks, np.split(values, np.cumsum([b.shape[2] for b in blocks])[:-1]), strict=True):
            vectors -= transform(np.concatenate(block, axis=1), np.vstack(weights.matrix.T[:, None, :, None] * own))
        vectors = (vectors * reciprocal(vector_norms(vectors))).reshape(unknowns, -1)
        squares, mixtures = eigh(vectors.conj().T @ vectors, check_finite=False)
        spanning = np.hstack([loads, vectors @ mixtures[:, squares > NEGLECTED**2]])
        main = qr(spanning, mode="economic", overwrite_a=True, check_finite=False)[0]
        random = sparse_sketch(RANDOM_COORDINATES, unknowns, np.random.default_rng(0))
        change = np.vstack([main.conj().T, random.toarray() - (random @ main) @ main.conj().T])
    images = np.dstack([np.empty((len(system.matrix), len(change), 0)), *(change @ block for block in blocks)])
    return replace(system, images=np.ascontiguousarray(images.swapaxes(0, 1)), loads=transform(change, basis.loads))
