"""Matrices that are formed from the snapshots as they are read, a few rows at a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import factorial
from typing import cast

import numpy as np
from scipy import sparse

from ..runtime.threads import row_chunks, share_out
from ..storage.values import Layout, Value

BLOCK_ENTRIES = 2**19  # complex numbers that a thread holds at a time, which the processor's last cache has room for
TABLE_ERROR = 1e-15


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
    columns: np.ndarray | None = None  # of the snapshots, if `points` stand for only some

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

    def add_sums(self, factors: np.ndarray, fold: sparse.csr_array, sums: list[np.ndarray]) -> None:
        """Adds Σ_t (factors[s, 2t] Re matrix_t + factors[s, 2t + 1] Im matrix_t) @ fold to each sums[s], to round-off.

        In such a sum, each part of each snapshot is multiplied by a function of r alone. A table of those functions
        makes its cost independent of the number of matrices. `fold` has one entry in each row.
        """
        from .wave_loops import weigh

        tables, scale = [self._table(each) for each in factors], self._pieces[0]
        targets, scales = fold.indices.astype(np.uint64), fold.data.astype(complex)
        places, points = scale * self.places, np.ascontiguousarray(scale * self.points.T)

        def add(block: slice, blocks: np.ndarray) -> None:
            for table, total in zip(tables, sums, strict=True):
                weigh(blocks, places[block], points, table, targets, scales, total[block])

        self._read(add, slice(None), 1)

    def for_blocks(self, use: Callable[[slice, np.ndarray], None], rows: slice = slice(None)) -> None:
        """Calls `use(block, parts)` on all cores. The axes of `parts` are the matrix, its part, the row, the column."""
        from .wave_loops import modulate  # which loads Numba

        points, weights = np.ascontiguousarray(self.points.T), np.ascontiguousarray(self.weights, complex)

        def form(block: slice, blocks: np.ndarray) -> None:
            parts = np.empty((len(self), 2, blocks.shape[1], len(self.points)))
            modulate(blocks, self.known, self.places[block], points, self.wanted, weights, parts)
            use(block, parts)

        self._read(form, rows, len(self))

    def _read(self, use: Callable[[slice, np.ndarray], None], rows: slice, formed: int) -> None:
        """Calls `use` with each block of rows of all snapshots, as real numbers. It forms so many blocks from them."""
        (first, last, _), width, count = rows.indices(len(self.places)), len(self.points), len(self.snapshots)
        stored = self.snapshots[0].layout.shape[1]
        whole = stored == width

        def work(chunks: list[slice]) -> None:
            blocks = np.empty((0, 0, 0))
            for chunk in chunks:
                block, height = slice(first + chunk.start, first + chunk.stop), chunk.stop - chunk.start
                blocks = blocks if height == blocks.shape[1] else np.empty((count, height, 2 * width))
                for entries, snapshot in zip(blocks.reshape(count, -1).view(complex), self.snapshots, strict=True):
                    read = snapshot.block(slice(block.start * stored, block.stop * stored), entries if whole else None)
                    entries[:] = read if whole else read.reshape(height, stored)[:, self.columns].ravel()
                use(block, blocks)

        each_row = width * (count + formed)
        share_out(work, row_chunks(last - first, each_row, BLOCK_ENTRIES), (last - first) * each_row)

    @cached_property
    def _pieces(self) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
        """Pieces in a unit of length; both kinds of waves at their Chebyshev points; and Vandermonde's matrix."""
        from .wave_loops import ORDER

        # Chebyshev interpolation of exp(iωr) on a piece of length h is within 2 (ωh/4)ⁿ / n!.
        radians = 4 * (TABLE_ERROR * factorial(ORDER) / 2) ** (1 / ORDER)
        farthest = float(np.linalg.norm(np.ptp(np.vstack([self.places, self.points]), axis=0))) or 1.0
        count = 1 + int(farthest * (np.abs(self.wanted).max() + np.abs(self.known).max()) / radians)
        offsets = np.polynomial.chebyshev.chebpts1(ORDER) / 2
        r = (np.arange(count)[:, None] + 0.5 + offsets).reshape(-1, 1) * (farthest / count)
        return count / farthest, np.exp(1j * r * self.wanted), np.exp(1j * r * self.known), np.vander(offsets)

    def _table(self, factors: np.ndarray) -> np.ndarray:
        _, wanted, known, vandermonde = self._pieces
        # a Re z + b Im z = p z + q conj(z). The envelopes' parts are real, so these are the functions on them:
        a, b = factors[::2, None], factors[1::2, None]
        on_envelopes = wanted @ ((a - 1j * b) / 2 * self.weights) + np.conj(
            wanted @ (np.conj(a + 1j * b) / 2 * self.weights)
        )
        even, odd = on_envelopes[:, ::2], on_envelopes[:, 1::2]
        on_snapshots = np.stack([even * known.real - odd * known.imag, even * known.imag + odd * known.real], axis=-1)
        values = on_snapshots.view(float).reshape(-1, len(vandermonde), 4 * len(self.known)).transpose(1, 0, 2)
        coefficients = np.linalg.solve(vandermonde, values.reshape(len(values), -1))
        return np.ascontiguousarray(coefficients.reshape(len(values), -1, len(self.known), 4).transpose(1, 2, 0, 3))


def without_phase(snapshot: Value, wavenumber: float, places: np.ndarray, points: np.ndarray) -> Value:
    return Waves(places, points, [snapshot], np.array([wavenumber]), np.zeros(1), np.array([[1, 1j]])).values()[0]


@dataclass(frozen=True, eq=False)
class _WaveValue:
    waves: Waves  # of one matrix

    @cached_property
    def layout(self) -> Layout:
        """Its norm is an upper bound: each envelope's, times the most that its two weights can stretch an entry."""
        pairs, layouts = self.waves.weights.reshape(-1, 2), [snapshot.layout for snapshot in self.waves.snapshots]
        stretches = np.linalg.norm(np.stack([pairs.real, pairs.imag], axis=1), 2, axis=(1, 2))
        norm, shape = float(stretches @ [layout.norm for layout in layouts]), self.waves.shape
        return replace(layouts[0], shape=shape, entries=shape[0] * shape[1], norm=norm)

    def load(self) -> np.ndarray:
        return self.waves.matrices()[0]

    def block(self, part: slice, scratch: np.ndarray | None = None) -> np.ndarray:
        (start, stop, _), width = part.indices(self.layout.entries), len(self.waves.points)
        rows = self.waves.matrices(slice(start // width, -(-stop // width)))[0]
        return rows.reshape(-1)[start % width :][: stop - start]

    def pattern(self) -> list[np.ndarray]:
        return []
