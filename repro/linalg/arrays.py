"""Small operations that NumPy lacks, or does slowly."""

from typing import Any

import numpy as np

EPSILON = float(np.finfo(float).eps)


def reciprocal(sizes: np.ndarray) -> np.ndarray:
    """1 / sizes, with 0 where there is nothing to scale."""
    return np.divide(1, sizes, out=np.zeros_like(sizes), where=sizes > 1e-290)


def times(left: Any, right: np.ndarray) -> np.ndarray:
    """`left @ right`. A real `left` is not turned complex, which would copy it and double the work."""
    if np.iscomplexobj(left) or not np.iscomplexobj(right):
        return left @ right
    columns = np.ascontiguousarray(right.reshape(len(right), -1))
    product = np.ascontiguousarray(left @ columns.view(float)).view(complex)
    return product.reshape(*left.shape[:-1], *right.shape[1:])


def transform(matrix: Any, vectors: np.ndarray) -> np.ndarray:
    """`matrix` times vectors that run along the first of any number of axes, as one product."""
    columns = vectors.reshape(len(vectors), int(np.prod(vectors.shape[1:])))
    return (times(matrix, columns) if columns.size else matrix @ columns).reshape(matrix.shape[0], *vectors.shape[1:])


def lengths(vectors: np.ndarray) -> np.ndarray:
    """Along the first axis. It is several times as fast as `np.linalg.norm`."""
    parts = (vectors.real, vectors.imag) if np.iscomplexobj(vectors) else (vectors,)
    return np.sqrt(sum(np.einsum("i...,i...->...", part, part) for part in parts))


def orthogonal_to(basis: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """What orthonormal columns leave of `vectors`, by one step of Gram and Schmidt."""
    return vectors - basis @ (vectors.conj().T @ basis).conj().T


def continuation(basis: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Orthonormal columns that extend `basis` to hold `vectors`. Twice is enough (Giraud and others, 2005)."""
    for _ in range(2):
        vectors = np.linalg.qr(orthogonal_to(basis, vectors))[0]
    return vectors
