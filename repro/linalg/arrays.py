"""Small operations that NumPy lacks, or does slowly."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike

EPSILON = float(np.finfo(float).eps)


def identity(size: int) -> np.ndarray:
    """A read-only identity matrix that takes the memory of two rows, which it shares between all its rows."""
    line = np.zeros(2 * size - 1)
    line[size - 1] = 1
    return np.lib.stride_tricks.sliding_window_view(line, size)[::-1]


def reciprocal(sizes: np.ndarray) -> np.ndarray:
    """1 / sizes, with 0 where there is nothing to scale."""
    return np.divide(1, sizes, out=np.zeros_like(sizes), where=sizes > 1e-290)


def in_precision(array: np.ndarray, precision: DTypeLike) -> np.ndarray:
    """With as many digits as the complex type `precision` has. A real array stays real."""
    return array.astype(precision if np.iscomplexobj(array) else np.empty(0, precision).real.dtype, copy=False)


def times(left: Any, right: np.ndarray) -> np.ndarray:
    """`left @ right`. A real `left` is not turned complex, which would copy it and double the work."""
    if np.iscomplexobj(left) or not np.iscomplexobj(right):
        return left @ right
    columns = np.ascontiguousarray(right if right.ndim == 2 else right.reshape(len(right), -1))
    parts = np.ascontiguousarray(left @ columns.view(columns.real.dtype))
    product = parts.view(np.result_type(parts, np.complex64))
    return product.reshape(*left.shape[:-1], *right.shape[1:])


def transform(matrix: Any, vectors: np.ndarray) -> np.ndarray:
    """`matrix` times vectors that run along the first of any number of axes, as one product."""
    columns = vectors.reshape(len(vectors), int(np.prod(vectors.shape[1:])))
    return (times(matrix, columns) if columns.size else matrix @ columns).reshape(matrix.shape[0], *vectors.shape[1:])


def vector_norms(vectors: np.ndarray) -> np.ndarray:
    """Along the first axis. It is several times as fast as `np.linalg.norm`."""
    if np.iscomplexobj(vectors) and vectors.ndim > 1 and vectors.flags.c_contiguous:
        parts = vectors.view(vectors.real.dtype)
        squares = np.einsum("i...,i...->...", parts, parts)
        return np.sqrt(squares[..., ::2] + squares[..., 1::2])
    if np.iscomplexobj(vectors):
        return np.hypot(vector_norms(vectors.real), vector_norms(vectors.imag))
    return np.sqrt(np.einsum("i...,i...->...", vectors, vectors))


def orthogonal_to(basis: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """What orthonormal columns leave of `vectors`, by one step of Gram and Schmidt."""
    return vectors - times(basis, times(basis.T, vectors.conj()).conj())


def continuation(basis: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Orthonormal columns that extend `basis` to hold `vectors`. Twice is enough (Giraud and others, 2005)."""
    for _ in range(2):
        vectors = orthonormal(orthogonal_to(basis, vectors))
    return vectors


def orthonormal(vectors: np.ndarray) -> np.ndarray:
    """Q of their QR. For columns that are nearly orthonormal, Cholesky's way is as accurate, and far quicker."""
    gram = vectors.conj().T @ vectors
    if np.linalg.norm(gram - np.eye(len(gram))) < 0.5:
        return vectors @ np.linalg.inv(np.linalg.cholesky(gram).conj().T)
    return np.linalg.qr(vectors)[0]
