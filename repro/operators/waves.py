"""Matrices that are formed from the snapshots as they are read, a few rows at a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np
from numpy.typing import DTypeLike

from ..runtime.threads import row_chunks, share_out
from ..storage.values import Layout, Value

BLOCK_BYTES = 2**23  # that a thread holds at a time, which the processor's last cache has room for


@dataclass(frozen=True, eq=False)
class Waves:
    """The matrices exp(i wanted[t] r) Σ_m (weights[t, 2m] Re B_m + weights[t, 2m + 1] Im B_m), one for each t.

    B_m = exp(-i known[m] r) snapshots[m] is an envelope, and r_ij is the distance from places[i] to points[j].
    """

    places: np.ndarray
    points: np.ndarray
    snapshots: Sequence[Value]
    known: np.ndarray
    wanted: np.ndarray
    weights: np.ndarray
    columns: np.ndarray | None = None  # of the snapshots, in rising order, if `points` stand for only some
    precision: DTypeLike = complex  # in which the matrices are formed

    def __len__(self) -> int:
        return len(self.wanted)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.places), len(self.points)

    def values(self) -> list[Value]:
        """Each matrix as a value that takes no memory."""
        singles = (replace(self, wanted=self.wanted[[t]], weights=self.weights[[t]]) for t in range(len(self)))
        return [cast(Value, _WaveValue(single)) for single in singles]

    def matrices(self, rows: slice = slice(None)) -> list[np.ndarray]:
        first, last, _ = rows.indices(len(self.places))
        matrices = [np.empty((last - first, len(self.points)), complex) for _ in self.wanted]

        def keep(block: slice, parts: np.ndarray) -> None:
            for matrix, (real, imag) in zip(matrices, parts, strict=True):
                own = matrix[block.start - first : block.stop - first]
                own.real, own.imag = real, imag

        self.for_blocks(keep, rows)
        return matrices

    def for_blocks(self, use: Callable[[slice, np.ndarray], None], rows: slice = slice(None)) -> None:
        """Calls `use(block, parts)` on all cores. The axes of `parts` are the matrix, its part, the row, the column."""
        from .wave_loops import modulate  # which loads Numba

        points = np.ascontiguousarray(self.points.T)
        weights = np.ascontiguousarray(self.weights, self.precision)
        real = weights.real.dtype
        first, last, _ = rows.indices(len(self.places))
        width = len(self.points)

        def work(chunks: list[slice]) -> None:
            blocks = parts = np.empty((0, 0, 0))
            for chunk in chunks:
                block = slice(first + chunk.start, first + chunk.stop)
                height = chunk.stop - chunk.start
                if height != blocks.shape[1]:
                    blocks = np.empty((len(self.snapshots), height, width), self.precision)
                    parts = np.empty((len(self), 2, height, width), real)
                self._read(block, blocks)
                modulate(blocks.view(real), self.known, self.places[block], points, self.wanted, weights, parts)
                use(block, parts)

        each_row = width * (len(self.snapshots) + len(self))
        share_out(work, row_chunks(last - first, each_row, BLOCK_BYTES // weights.itemsize), (last - first) * each_row)

    def _read(self, rows: slice, blocks: np.ndarray) -> None:
        """Those rows of each snapshot."""
        stored = self._stored_width
        part = slice(rows.start * stored, rows.stop * stored)
        for block, snapshot in zip(blocks, self.snapshots, strict=True):
            if stored == len(self.points):
                block[:] = snapshot.block(part, block.reshape(-1)).reshape(-1, stored)
            else:
                block[:] = snapshot.block(part).reshape(-1, stored)[:, self.columns]

    @cached_property
    def _stored_width(self) -> int:
        return self.snapshots[0].layout.shape[1]


def without_phase(snapshot: Value, wavenumber: float, places: np.ndarray, points: np.ndarray) -> Value:
    return Waves(places, points, [snapshot], np.array([wavenumber]), np.zeros(1), np.array([[1, 1j]])).values()[0]


@dataclass(frozen=True, eq=False)
class _WaveValue:
    waves: Waves  # of one matrix

    @cached_property
    def layout(self) -> Layout:
        """Its norm is an upper bound: each envelope's, times the most that its two weights can stretch an entry."""
        pairs = self.waves.weights.reshape(-1, 2)
        layouts = [snapshot.layout for snapshot in self.waves.snapshots]
        stretches = np.linalg.norm(np.stack([pairs.real, pairs.imag], axis=1), 2, axis=(1, 2))
        norm = float(stretches @ [layout.norm for layout in layouts])
        shape = self.waves.shape
        return replace(layouts[0], shape=shape, entries=shape[0] * shape[1], norm=norm)

    def load(self) -> np.ndarray:
        return self.waves.matrices()[0]

    def block(self, part: slice, scratch: np.ndarray | None = None) -> np.ndarray:
        start, stop, _ = part.indices(self.layout.entries)
        width = len(self.waves.points)
        rows = self.waves.matrices(slice(start // width, -(-stop // width)))[0]
        return rows.reshape(-1)[start % width :][: stop - start]

    def pattern(self) -> list[np.ndarray]:
        return []
