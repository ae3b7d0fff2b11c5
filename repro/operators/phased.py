"""The phased kind: terms that are formed from a few snapshots and their phase in each pass, and are never held."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from ..linalg.arrays import in_precision, times
from ..storage.values import Layout
from .affine_terms import ExplicitTerms, sums_that_fit
from .waves import Waves

MOST_SUMS = 4  # they share one reading of the snapshots, and more would only take memory


@dataclass(frozen=True, eq=False)
class PhasedTerms:
    """Each term is a sum of waves, each times its prolongation. With `split`, it counts as two: its two parts.

    A prolongation adds each column of its waves, under a factor, to one of the term's. It has one entry in each row.
    """

    summands: Sequence[tuple[Waves, sparse.csr_array]]
    split: bool

    @property
    def layout(self) -> Layout:
        waves, prolongation = self.summands[0]
        shape = waves.shape[0], prolongation.shape[1]
        return Layout(waves.snapshots[0].layout.kind, shape, shape[0] * shape[1], "", float(self.norms[0]))

    @property
    def norms(self) -> np.ndarray:
        """An upper bound on each term's Frobenius norm."""
        stretches = [np.sqrt(abs(prolongation).power(2).sum(axis=0).max()) for _, prolongation in self.summands]
        return np.array(stretches) @ [ExplicitTerms(waves.values(), self.split).norms for waves, _ in self.summands]

    @property
    def dtype(self) -> np.dtype:
        factors = (prolongation.dtype for _, prolongation in self.summands)
        return np.result_type(float if self.split else complex, *factors)

    @property
    def sums_at_a_time(self) -> int:
        return min(sums_that_fit(self.layout), MOST_SUMS)

    def __len__(self) -> int:
        return len(self.summands[0][0]) * (2 if self.split else 1)

    def __iter__(self) -> Iterator[Any]:
        prolongations = [prolongation for _, prolongation in self.summands]
        for terms in zip(*(ExplicitTerms(waves.values(), self.split) for waves, _ in self.summands), strict=True):
            yield sum(term @ prolongation for term, prolongation in zip(terms, prolongations, strict=True))

    def combine(self, weights: np.ndarray) -> list[Any]:
        sums = [np.zeros(self.layout.shape, complex) for _ in weights]
        self.add_sums(weights, sums)
        return sums

    def add_sums(self, weights: np.ndarray, sums: list[np.ndarray]) -> None:
        """Adds Σ_q weights[k, q] A_q to each sums[k]."""
        from .wave_loops import add_prolonged  # which loads Numba

        on_parts = weights if self.split else np.kron(weights, [1, 1j])
        mixing = np.stack([on_parts.real, on_parts.imag], axis=1).reshape(-1, on_parts.shape[1])

        def add(targets: np.ndarray, scales: np.ndarray, block: slice, parts: np.ndarray) -> None:
            mixed = mixing.astype(parts.dtype) @ parts.reshape(mixing.shape[1], -1)
            for total, (real, imag) in zip(sums, mixed.reshape(-1, *parts.shape[1:]), strict=True):
                add_prolonged(real, imag, targets, scales, total[block])

        for waves, prolongation in self.summands:
            waves.for_blocks(partial(add, prolongation.indices.astype(np.uint64), prolongation.data.astype(complex)))

    def apply(self, vectors: np.ndarray) -> np.ndarray:
        height = self.summands[0][0].shape[0]
        products = np.zeros((len(self), height, vectors[0].size), np.result_type(self.dtype, vectors))

        def multiply(columns: np.ndarray, block: slice, parts: np.ndarray) -> None:
            both = times(parts.reshape(-1, len(columns)), columns).reshape(*parts.shape[:3], -1)
            if self.split:
                products[:, block] += both.reshape(len(self), *both.shape[2:])
            else:
                products[:, block] += both[:, 0] + 1j * both[:, 1]

        if vectors.size:
            for waves, prolongation in self.summands:
                columns = prolongation @ vectors.reshape(len(vectors), -1)
                waves.for_blocks(partial(multiply, in_precision(columns, waves.precision)))
        return products.reshape(len(self), height, *vectors.shape[1:])
