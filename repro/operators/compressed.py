"""The compressed kind: matrices and terms whose snapshots are `Tiles`. No matrix is ever held whole."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from ..runtime.threads import map_in_threads
from ..storage.values import Layout, MemoryValue
from .phased import PhasedTerms
from .tiles import Strip, Tiles, compressed_strip, precision_for
from .waves import Waves

SUMS_AT_A_TIME = 3  # they share one expansion of the snapshots, and each takes as much room as one of those


class CompressedMatrix(LinearOperator):
    """A weighted sum of square `Tiles` with the same clusters, and of a sparse matrix."""

    def __init__(self, summands: Sequence[tuple[complex, Tiles]], addition: sparse.csr_array | None = None) -> None:
        self.summands = summands
        self.clusters = summands[0][1].rows
        self.precision = precision_for(max(tiles.accuracy for _, tiles in summands))
        super().__init__(complex, summands[0][1].layout.shape)
        self.addition = sparse.csr_array(self.shape) if addition is None else addition

    def __add__(self, other: Any) -> "CompressedMatrix":
        if sparse.issparse(other):
            return CompressedMatrix(self.summands, sparse.csr_array(self.addition + other))
        return CompressedMatrix([*self.summands, *other.summands], self.addition + other.addition)

    def __rmul__(self, factor: complex) -> "CompressedMatrix":
        return CompressedMatrix([(factor * weight, tiles) for weight, tiles in self.summands], factor * self.addition)

    def diagonal_block(self, index: int) -> np.ndarray:
        cluster = self.clusters[index]
        blocks = (weight * tiles.tile(index, index) for weight, tiles in self.summands)
        return sum(blocks, self.addition[cluster][:, cluster].toarray())

    def _matmat(self, vectors: np.ndarray) -> np.ndarray:
        return sum((weight * tiles.times(vectors) for weight, tiles in self.summands), self.addition @ vectors)

    def _rmatmat(self, vectors: np.ndarray) -> np.ndarray:
        vectors = vectors.conj()
        products = (weight * tiles.times(vectors, transposed=True) for weight, tiles in self.summands)
        return sum(products, self.addition.T @ vectors).conj()

    def _rmatvec(self, vector: np.ndarray) -> np.ndarray:
        return self._rmatmat(vector.reshape(-1, 1))


class CompressedTerms(PhasedTerms):
    """Each pass expands the snapshots one strip of rows at a time, and treats that strip as dense terms."""

    @property
    def layout(self) -> Layout:
        return replace(super().layout, entries=self._first.layout.entries)

    @property
    def sums_at_a_time(self) -> int:
        return SUMS_AT_A_TIME

    def __iter__(self) -> Iterator[Any]:
        return (self.combine(weights[None])[0] for weights in np.eye(len(self)))

    def combine(self, weights: np.ndarray) -> list[Any]:
        clusters = self._first.rows
        accuracy = self._first.accuracy
        strips: list[list[Strip]] = [[] for _ in weights]
        room = np.empty((len(weights), max(map(len, clusters)), self.layout.shape[1]), precision_for(accuracy))
        for rows, terms in self._strips():
            sums = room[:, : len(rows)]
            sums[:] = 0
            terms.add_sums(weights, list(sums))
            for own, entries in zip(strips, sums, strict=True):
                own.append(compressed_strip(entries, clusters, accuracy))
        return [CompressedMatrix([(1, Tiles.of(clusters, clusters, own, accuracy))]) for own in strips]

    def apply(self, vectors: np.ndarray) -> np.ndarray:
        products = np.empty((len(self), *vectors.shape), np.result_type(self.dtype, vectors))
        for rows, terms in self._strips():
            products[:, rows] = terms.apply(vectors)
        return products

    @property
    def _first(self) -> Tiles:
        return _tiles_of(self.summands[0][0])[0]

    def _strips(self) -> Iterator[tuple[np.ndarray, PhasedTerms]]:
        """Each cluster of rows, and the terms on it. They hold until the next one is asked for."""
        height = max(map(len, self._first.rows))
        summands = [_in_order_of_clusters(*summand) for summand in self.summands]
        snapshots = {tiles for waves, _ in summands for tiles in _tiles_of(waves)}  # which summands may share
        room = {tiles: np.empty((height, tiles.layout.shape[1]), precision_for(tiles.accuracy)) for tiles in snapshots}

        def expand(index: int, tiles: Tiles) -> None:
            tiles.write_strip(index, room[tiles])

        for index, rows in enumerate(self._first.rows):
            map_in_threads(partial(expand, index), list(snapshots))
            on_strip = []
            for waves, prolongation in summands:
                expanded = [MemoryValue(room[tiles][: len(rows)], "dense") for tiles in _tiles_of(waves)]
                on_strip.append((replace(waves, places=waves.places[rows], snapshots=expanded), prolongation))
            yield rows, PhasedTerms(on_strip, self.split)


def _tiles_of(waves: Waves) -> Sequence[Tiles]:
    return cast(Sequence[Tiles], waves.snapshots)


def _in_order_of_clusters(waves: Waves, prolongation: sparse.csr_array) -> tuple[Waves, sparse.csr_array]:
    """The same summand, for snapshots whose columns come cluster by cluster, and in their precision."""
    places = np.argsort(np.concatenate(_tiles_of(waves)[0].columns))
    places = places if waves.columns is None else places[waves.columns]
    order = np.argsort(places)
    precision = precision_for(_tiles_of(waves)[0].accuracy)
    return replace(waves, points=waves.points[order], columns=places[order], precision=precision), prolongation[order]
