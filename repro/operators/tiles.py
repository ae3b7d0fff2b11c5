"""A dense matrix in block low-rank form (Amestoy and others, 2015), which is made a strip of rows at a time.

The rows and the columns are cut into clusters of nearby points. Between two clusters that lie apart, the matrix of an
integral operator has a low rank, so each such tile is kept as two thin factors. docs/large-meshes.md has the method.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..linalg.arrays import reciprocal
from ..linalg.clusters import clusters
from ..linalg.low_rank import low_rank_factors
from ..runtime.threads import map_in_threads
from ..storage.values import Layout, MemoryValue, Value

CLUSTER_FACTOR = 2.5  # times √n points in a cluster, at which the near and the far tiles take about the same room


class Strip(NamedTuple):
    """The factors of the tiles in one cluster of rows."""

    lefts: np.ndarray  # side by side
    rights: list[np.ndarray]


def cluster_size(points: int) -> int:
    return int(CLUSTER_FACTOR * np.sqrt(points))


def clusters_of(points: np.ndarray) -> list[np.ndarray]:
    return clusters(points, cluster_size(len(points)))


def precision_for(accuracy: float) -> np.dtype:
    """Single precision halves the room and the time, and serves where its round-off is well below the `accuracy`."""
    return np.dtype(np.complex64 if accuracy > 4 * np.finfo(np.float32).eps else complex)


def compressed_strip(entries: np.ndarray, columns: Sequence[np.ndarray], accuracy: float) -> Strip:
    """The root mean square of the rows' relative errors is at most `accuracy`. Each tile has its share of that."""
    dtype = precision_for(accuracy)
    norms = np.sqrt(np.vecdot(entries, entries).real.astype(float))[:, None]
    scales = reciprocal(norms).astype(np.finfo(dtype).dtype)

    def factors(cluster: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        tile = entries.take(cluster, axis=1).astype(dtype, copy=False)
        tile *= scales
        left, right = low_rank_factors(tile, accuracy * np.sqrt(tile.size / entries.shape[1]))
        left *= norms
        return left, right

    lefts, rights = zip(*map_in_threads(factors, list(columns)), strict=True)
    # What lasts is allocated here, since the memory that a worker thread has freed is not reused by this one.
    return Strip(np.hstack(lefts), [right.copy() for right in rights])


@dataclass(frozen=True, eq=False)
class Tiles:
    """The factors of each cluster lie side by side, so that a product with the matrix is a few large products."""

    rows: Sequence[np.ndarray]  # the indices in each cluster
    columns: Sequence[np.ndarray]
    ranks: np.ndarray  # of each tile
    lefts: Sequence[Value]  # for each cluster of rows
    rights: Sequence[Value]  # for each cluster of columns
    accuracy: float

    @classmethod
    def of(
        cls, rows: Sequence[np.ndarray], columns: Sequence[np.ndarray], strips: Sequence[Strip], accuracy: float
    ) -> "Tiles":
        """It empties the `strips` as it goes, so that no factor is held twice."""
        ranks = np.array([[len(right) for right in strip.rights] for strip in strips])
        lefts = [_value(strip.lefts) for strip in strips]
        rights = [_value(np.vstack([strip.rights.pop(0) for strip in strips])) for _ in columns]
        return cls(rows, columns, ranks, lefts, rights, accuracy)

    def as_values(self) -> list[Value]:
        """What a snapshot keeps (docs/formats.md)."""
        tables = [self.ranks, _labels(self.rows), _labels(self.columns), np.array([self.accuracy])]
        return [*map(_value, tables), *self.lefts, *self.rights]

    @classmethod
    def from_values(cls, values: Sequence[Value]) -> "Tiles":
        ranks, row_labels, column_labels, accuracy = (value.load() for value in values[:4])
        rows = [np.flatnonzero(row_labels == label) for label in range(ranks.shape[0])]
        columns = [np.flatnonzero(column_labels == label) for label in range(ranks.shape[1])]
        factors = values[4:]
        return cls(rows, columns, ranks, factors[: len(rows)], factors[len(rows) :], accuracy.item())

    @cached_property
    def layout(self) -> Layout:
        shape = sum(map(len, self.rows)), sum(map(len, self.columns))
        entries = sum(factor.layout.entries for factor in (*self.lefts, *self.rights))
        norm = np.linalg.norm([left.layout.norm for left in self.lefts])  # since the right factors are orthonormal
        return Layout("compressed", shape, entries, "", float(norm))

    def tile(self, row: int, column: int) -> np.ndarray:
        return self._expanded(self.lefts[row].load(), row, column)

    def write_strip(self, row: int, out: np.ndarray) -> None:
        """The entries of one cluster of rows, in the first rows of `out`. The columns come cluster by cluster."""
        left = self.lefts[row].load()
        parts = np.split(out[: len(left)], np.cumsum([len(cluster) for cluster in self.columns])[:-1], axis=1)
        for column, part in enumerate(parts):
            self._expanded(left, row, column, part)

    def times(self, vectors: np.ndarray, *, transposed: bool = False) -> np.ndarray:
        """The product with columns, in the factors' precision."""
        lefts = [left.load() for left in self.lefts]
        rights = [right.load() for right in self.rights]
        order = self._by_rows
        sources = self.columns
        firsts = rights
        seconds = lefts
        targets = self.rows
        if transposed:
            order = np.argsort(order)
            sources, targets = targets, sources
            firsts = [left.T for left in lefts]
            seconds = [right.T for right in rights]

        scales = np.maximum(np.abs(vectors).max(axis=0), np.finfo(float).tiny)  # single precision has a short range
        vectors = (vectors / scales).astype(lefts[0].dtype)
        inner = np.vstack([factor @ vectors[cluster] for factor, cluster in zip(firsts, sources, strict=True)])
        parts = np.split(inner[order], np.cumsum([factor.shape[1] for factor in seconds])[:-1])
        products = np.empty((sum(map(len, targets)), vectors.shape[1]), complex)
        for factor, part, cluster in zip(seconds, parts, targets, strict=True):
            products[cluster] = factor @ part
        return products * scales

    @cached_property
    def _by_rows(self) -> np.ndarray:
        """The order that takes the rows of all the right factors to the columns of all the left ones."""
        row_clusters = np.tile(np.arange(len(self.rows)), len(self.columns)).repeat(self.ranks.T.ravel())
        return np.argsort(row_clusters, kind="stable")

    def _expanded(self, lefts: np.ndarray, row: int, column: int, out: np.ndarray | None = None) -> np.ndarray:
        rank = self.ranks[row, column]
        width = len(self.columns[column])
        beside = self.ranks[row, :column].sum()
        above = self.ranks[:row, column].sum()
        right = self.rights[column].block(slice(above * width, (above + rank) * width))
        return np.matmul(lefts[:, beside : beside + rank], right.reshape(rank, width), out=out)


def _value(array: np.ndarray) -> MemoryValue:
    """In its own precision."""
    return MemoryValue(np.ascontiguousarray(array), "dense")


def _labels(groups: Sequence[np.ndarray]) -> np.ndarray:
    labels = np.empty(sum(map(len, groups)), int)
    for label, members in enumerate(groups):
        labels[members] = label
    return labels
