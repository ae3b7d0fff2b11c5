"""A matrix as the product of two thin ones."""

from functools import cache

import numpy as np

STEP = 16  # directions that are found at a time


def low_rank_factors(matrix: np.ndarray, error: float) -> tuple[np.ndarray, np.ndarray]:
    """`left` and `right`, whose product is within `error` of the matrix in the Frobenius norm.

    This is the blocked randomised QB factorisation of Martinsson and Voronin (2016). It keeps the remainder, so the
    error is known and not estimated. The rows of `right` are orthonormal. It is the identity where thin factors would
    take more room than the matrix.
    """
    height, width = matrix.shape
    lefts = [matrix[:, :0]]
    rights = [matrix[:0]]
    remainder = matrix.copy()
    while (slack := error**2 - np.vdot(remainder, remainder).real) < 0:
        rank = sum(map(len, rights))
        room = height * width // (height + width) - rank
        if room <= 0:
            return matrix.copy(), np.eye(width, dtype=matrix.dtype)
        mixed_rows = _mixtures(rank, height, matrix.dtype)[:room] @ remainder
        right = np.linalg.qr(mixed_rows.T)[0].T
        left = remainder @ right.conj().T
        remainder -= left @ right
        lefts.append(left)
        rights.append(right)
    lefts[-1], rights[-1] = _trimmed(lefts[-1], rights[-1], slack)
    return np.hstack(lefts), np.vstack(rights)


def _trimmed(left: np.ndarray, right: np.ndarray, slack: float) -> tuple[np.ndarray, np.ndarray]:
    """Without the weakest directions, as long as their squared norms sum to less than `slack`."""
    rotation = np.linalg.eigh(left.conj().T @ left)[1]  # the weakest comes first
    left = left @ rotation
    is_kept = np.cumsum(np.linalg.norm(left, axis=0) ** 2) > slack
    return left[:, is_kept], rotation[:, is_kept].conj().T @ right


@cache
def _mixtures(seed: int, rows: int, dtype: np.dtype) -> np.ndarray:
    return np.random.default_rng(seed).standard_normal((STEP, rows)).astype(dtype)
