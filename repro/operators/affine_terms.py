"""The fixed terms of a separated form, and their linear combinations."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from ..linalg.arrays import times
from ..runtime.threads import available_cores, row_chunks, share_out
from ..storage.values import SPARSE_KINDS, Layout, MemoryValue, Value, assembled

BLOCK_ENTRIES = 65_536  # read at a time from each value, so that the block stays in the processor's cache
BATCH_ENTRIES = 50_000_000  # of the sums that are held at a time: 0.8 GB of complex numbers
LEAST_ENTRIES = 10_000  # that a small sum counts for, since its weights and its wrapping take room too


class AffineTerms(Protocol):
    """The fixed terms A_q of Σ β_q(μ) A_q, of any kind."""

    @property
    def layout(self) -> Layout: ...
    @property
    def dtype(self) -> np.dtype: ...
    @property
    def norms(self) -> np.ndarray:
        """Of each term."""

    @property
    def sums_at_a_time(self) -> int:
        """How many sums to `combine` in one pass."""

    def __len__(self) -> int: ...
    def __iter__(self) -> Iterator[Any]: ...
    def combine(self, weights: np.ndarray) -> list[Any]:
        """Σ_q weights[k, q] A_q for each k."""

    def apply(self, vectors: np.ndarray) -> np.ndarray:
        """Every term times the columns of `vectors`, with shape (terms, rows, columns)."""


def sums_that_fit(layout: Layout) -> int:
    return max(1, BATCH_ENTRIES // max(layout.entries, LEAST_ENTRIES))


def real_and_imaginary(matrix: Any) -> list[Any]:
    return [matrix.real.copy(), matrix.imag.copy()]


def dense(term: Any) -> np.ndarray:
    return term.toarray() if sparse.issparse(term) else term


@dataclass(frozen=True, eq=False)
class ExplicitTerms:
    """With `split`, each value is two terms: its real and its imaginary part."""

    values: Sequence[Value]
    split: bool = False

    @classmethod
    def of(cls, matrices: Any) -> "ExplicitTerms":
        return cls([MemoryValue.of(matrix) for matrix in matrices])

    @property
    def layout(self) -> Layout:
        return self.values[0].layout

    @property
    def norms(self) -> np.ndarray:
        """An upper bound on each term's Frobenius norm."""
        return np.repeat([value.layout.norm for value in self.values], 2 if self.split else 1)

    @property
    def dtype(self) -> np.dtype:
        return np.result_type(float, *{value.block(slice(0)).dtype for value in self.values if not self.split})

    @property
    def sums_at_a_time(self) -> int:
        return sums_that_fit(self.layout)

    def __len__(self) -> int:
        return len(self.values) * (2 if self.split else 1)

    def __iter__(self) -> Iterator[Any]:
        for value in self.values:
            yield from real_and_imaginary(value.load()) if self.split else [value.load()]

    def combine(self, weights: np.ndarray) -> list[Any]:
        """Σ_m weights[k, m] term_m for each k, in one pass over the terms. Sparse sums are CSR arrays."""
        if len({value.layout.pattern for value in self.values}) > 1:
            return self._combine_differing_patterns(weights)
        entries = self.layout.entries
        dtype = complex if self.split else self.dtype
        sums = [np.empty(entries, np.result_type(dtype, weights)) for _ in weights]
        if self.split:
            # a Re A + b Im A = p A + conj(q A), which needs no copy of the parts.
            a, b = weights[:, ::2], weights[:, 1::2]
            weights = np.vstack([a - 1j * b, np.conj(a + 1j * b)]) / 2
        # The blocks of all the values together stay well below one whole matrix.
        block = min(BLOCK_ENTRIES, max(2048, entries // (4 * max(weights.shape) * available_cores())))

        def fill(parts: list[slice]) -> None:
            table = np.empty((len(self.values), min(block, entries)), dtype)
            results = np.empty((len(weights), table.shape[1]), np.result_type(dtype, weights))
            for part in parts:
                blocks = table[:, : part.stop - part.start]
                for row, value in zip(blocks, self.values, strict=True):
                    row[:] = value.block(part, row)
                products = np.matmul(weights, blocks, out=results[:, : blocks.shape[1]])
                products, mirrored = products[: len(sums)], products[len(sums) :]
                if self.split:
                    products += np.conj(mirrored, out=mirrored)
                for total, product in zip(sums, products, strict=True):
                    total[part] = product

        share_out(fill, row_chunks(entries, 1, block), entries * len(self.values))
        pattern = self.values[0].pattern()
        return [assembled(self.layout, total, [indices.copy() for indices in pattern]) for total in sums]

    def add_magnitudes(self, weights: np.ndarray, total: Any) -> Any:
        """`total` + Σ_m |weights[m]| |term_m|, entry by entry: what the errors of that combination scale with."""
        weights = np.abs(weights).reshape(len(self.values), -1).sum(axis=1)
        used = [(weight, value) for weight, value in zip(weights, self.values, strict=True) if weight]
        is_dense = self.layout.kind == "dense"
        if not is_dense and {value.layout.pattern for _, value in used} != {MemoryValue(total, "").layout.pattern}:
            return sum((weight * abs(value.load()) for weight, value in used), total)
        flat = np.reshape(total, -1) if is_dense else total.data

        def add(parts: list[slice]) -> None:
            for part, (weight, value) in itertools.product(parts, used):
                flat[part] += weight * np.abs(value.block(part))

        share_out(add, row_chunks(len(flat), 2, BLOCK_ENTRIES), len(flat) * len(used))
        return flat.reshape(np.shape(total)) if is_dense else total

    def apply(self, vectors: np.ndarray) -> np.ndarray:
        """Every term times the columns of `vectors`, with shape (terms, rows, columns)."""
        if self.layout.kind != "dense" or (len(self.layout.shape), vectors.ndim) != (2, 2) or not vectors.size:
            return np.array([times(term, vectors) for term in self])
        height, width = self.layout.shape
        dtype = self.dtype
        products = np.empty(
            (len(self.values), 1 + self.split, height, vectors.shape[1]), np.result_type(dtype, vectors)
        )
        chunks = row_chunks(height, width, 2 * BLOCK_ENTRIES)
        vectors = np.ascontiguousarray(vectors)

        def fill(pieces: list[tuple[int, slice]]) -> None:
            scratch = np.empty(chunks[0].stop * width, complex if self.split else dtype)
            table = np.empty(2 * len(scratch))
            for index, rows in pieces:
                block = self.values[index].block(slice(rows.start * width, rows.stop * width), scratch)
                terms = np.concatenate([block.real, block.imag], out=table[: 2 * len(block)]) if self.split else block
                product = times(terms.reshape(-1, width), vectors)
                products[index, :, rows] = product.reshape(1 + self.split, rows.stop - rows.start, -1)

        share_out(fill, list(itertools.product(range(len(self.values)), chunks)), len(self.values) * height * width)
        return products.reshape(len(self), height, -1)

    def _combine_differing_patterns(self, weights: np.ndarray) -> list[Any]:
        sums: list[Any] = [0] * len(weights)
        for term, column in zip(self, weights.T, strict=True):
            sums = [total + weight * term for total, weight in zip(sums, column, strict=True)]
        return sums


@dataclass(frozen=True, eq=False)
class JoinedTerms:
    """The terms of several groups, one after another. Each group keeps its own storage and pattern."""

    groups: Sequence[AffineTerms]

    @property
    def sums_at_a_time(self) -> int:
        return min(group.sums_at_a_time for group in self.groups)

    @property
    def layout(self) -> Layout:
        layouts = [group.layout for group in self.groups]
        largest = max(layouts, key=lambda each: (each.kind not in SPARSE_KINDS, each.entries))
        return replace(largest, kind="csr_array") if largest.kind in SPARSE_KINDS else largest

    @property
    def norms(self) -> np.ndarray:
        return np.concatenate([group.norms for group in self.groups])

    @property
    def dtype(self) -> np.dtype:
        return np.result_type(*(group.dtype for group in self.groups))

    def __len__(self) -> int:
        return sum(map(len, self.groups))

    def __iter__(self) -> Iterator[Any]:
        is_dense = self.layout.kind == "dense"
        for group in self.groups:
            for term in group:
                yield term.toarray() if is_dense and sparse.issparse(term) else term

    def combine(self, weights: np.ndarray) -> list[Any]:
        columns = np.split(weights, np.cumsum([len(group) for group in self.groups])[:-1], axis=1)
        first = self.groups[0].combine(columns[0])
        for group, own in zip(self.groups[1:], columns[1:], strict=True):
            for index, part in enumerate(group.combine(own)):
                first[index] = plus(first[index], part)
        return first

    def apply(self, vectors: np.ndarray) -> np.ndarray:
        return np.concatenate([group.apply(vectors) for group in self.groups])


def plus(total: Any, part: Any) -> Any:
    """`total + part`. A dense `total` takes a sparse part in place, which spares a copy of it."""
    if not isinstance(total, np.ndarray) or not sparse.issparse(part):
        return total + part
    entries = part.tocoo()
    total = total.astype(np.result_type(total, part.dtype), order="C", copy=False)
    places = np.ravel_multi_index(entries.coords, total.shape)
    np.add.at(total.reshape(-1), places, entries.data.astype(total.dtype))  # only flat and uncast is it quick
    return total
