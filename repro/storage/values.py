"""One matrix or vector, dense or sparse, in memory or in a container."""

import hashlib
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import norm
from scipy.sparse.linalg import LinearOperator

from .container import Container, ContainerWriter

SPARSE_KINDS = {
    f"{layout}_{style}": getattr(sparse, f"{layout}_{style}")
    for layout in ("csr", "csc", "coo", "bsr", "dia", "dok", "lil")
    for style in ("array", "matrix")
}


def frobenius(matrix: Any) -> float:
    entries = matrix.data if sparse.issparse(matrix) else np.ravel(matrix)
    return float(norm(entries, check_finite=False)) if entries.size else 0.0


@dataclass(frozen=True)
class Layout:
    kind: str  # "dense", "compressed", "matrix-free", or the name of SciPy's sparse class
    shape: tuple[int, ...]
    entries: int
    pattern: str  # equal for values whose entries line up
    norm: float

    def restore(self, matrix: Any) -> Any:
        """An array or a CSR matrix as the kind that the assembler gave."""
        return SPARSE_KINDS[self.kind](matrix) if self.kind in SPARSE_KINDS else matrix


@dataclass(frozen=True, eq=False)
class MemoryValue:
    matrix: Any  # a C-contiguous array or a canonical CSR array, in double precision
    kind: str

    @classmethod
    def of(cls, matrix: Any, *, copy: bool = True) -> "MemoryValue":
        dtype = complex if np.iscomplexobj(matrix) else float
        if not sparse.issparse(matrix):
            return cls(np.array(matrix, dtype, order="C", copy=copy or None), "dense")
        canonical = sparse.csr_array(matrix, dtype=dtype, copy=copy)
        if not canonical.has_canonical_format:
            canonical = canonical.copy()
            canonical.sum_duplicates()
        return cls(canonical, f"{matrix.format}_{'array' if isinstance(matrix, sparse.sparray) else 'matrix'}")

    @cached_property
    def layout(self) -> Layout:
        digest = hashlib.sha1(usedforsecurity=False)
        for indices in self.pattern():
            digest.update(np.ascontiguousarray(indices).data)
        entries = self.block(slice(None)).size
        return Layout(self.kind, self.matrix.shape, entries, digest.hexdigest(), frobenius(self.matrix))

    def load(self) -> Any:
        return self.matrix

    def block(self, part: slice, scratch: np.ndarray | None = None) -> np.ndarray:
        return (self.matrix.reshape(-1) if self.kind == "dense" else self.matrix.data)[part]

    def pattern(self) -> list[np.ndarray]:
        return [] if self.kind == "dense" else [self.matrix.indices, self.matrix.indptr]


class StoredValue:
    def __init__(self, container: Container, record: dict[str, Any]) -> None:
        self._container = container
        with container.reading():
            self._names = record["arrays"]
            self.layout = Layout(**{**record["layout"], "shape": tuple(record["layout"]["shape"])})

    def load(self) -> Any:
        return assembled(self.layout, self.block(slice(None)), self.pattern())

    def block(self, part: slice, scratch: np.ndarray | None = None) -> np.ndarray:
        return self._container.block(self._names[0], part, scratch)

    def pattern(self) -> list[np.ndarray]:
        return [self._container.array(name) for name in self._names[1:]]


@dataclass(frozen=True, eq=False)
class DeferredValue:
    """Computed at each use, so that it takes no memory in between. It is for reading whole."""

    compute: Callable[[], Any]

    @cached_property
    def layout(self) -> Layout:
        return self._computed().layout

    def load(self) -> Any:
        matrix = self.compute()
        return matrix if isinstance(matrix, LinearOperator) else MemoryValue.of(matrix, copy=False).load()

    def block(self, part: slice, scratch: np.ndarray | None = None) -> np.ndarray:
        return self._computed().block(part)

    def pattern(self) -> list[np.ndarray]:
        return [] if self.layout.kind == "dense" else self._computed().pattern()

    def _computed(self) -> MemoryValue:
        return MemoryValue.of(self.compute(), copy=False)


Value = MemoryValue | StoredValue | DeferredValue


def assembled(layout: Layout, entries: np.ndarray, pattern: list[np.ndarray]) -> Any:
    return sparse.csr_array((entries, *pattern), shape=layout.shape) if pattern else entries.reshape(layout.shape)


def write_value(writer: ContainerWriter, value: Value) -> dict[str, Any]:
    arrays = [value.block(slice(None)), *value.pattern()]
    return {"layout": asdict(value.layout), "arrays": [writer.add(array) for array in arrays]}
