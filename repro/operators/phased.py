"""Terms that are formed from a few snapshots and their phase in each pass, and are never held whole."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from ..linalg.arrays import times
from ..storage.values import Layout
from .stacks import Stack
from .waves import Waves


class PhasedStack(Stack):
    """Each term is a sum of waves, each times its prolongation.

    A prolongation adds each column of its waves, under a factor, to one of the term's. It has one entry in each row.
    """

    most_sums = 4  # a pass over the few snapshots costs less than one sum, so more would only take memory

    def __init__(self, summands: Sequence[tuple[Waves, sparse.csr_array]], split: bool) -> None:
        self._summands = summands
        super().__init__(self._summands[0][0].values(), split)

    @property
    def layout(self) -> Layout:
        size = self._summands[0][0].shape[0]
        return replace(self.values[0].layout, shape=(size, size), entries=size**2)

    @property
    def norms(self) -> np.ndarray:
        stretches = [np.sqrt(abs(prolongation).power(2).sum(axis=0).max()) for _, prolongation in self._summands]
        return np.array(stretches) @ [Stack(waves.values(), self.split).norms for waves, _ in self._summands]

    @property
    def dtype(self) -> np.dtype:
        return np.result_type(
            float if self.split else complex, *(prolongation.dtype for _, prolongation in self._summands)
        )

    def __iter__(self) -> Iterator[np.ndarray]:
        for terms in zip(*(Stack(waves.values(), self.split) for waves, _ in self._summands), strict=True):
            yield np.sum(
                [term @ prolongation for term, (_, prolongation) in zip(terms, self._summands, strict=True)], axis=0
            )

    def combine(self, weights: np.ndarray) -> list[np.ndarray]:
        sums = [np.zeros(self.layout.shape, complex) for _ in weights]
        for waves, prolongation in self._summands:
            waves.add_sums(weights if self.split else np.kron(weights, [1, 1j]), prolongation, sums)
        return sums

    def apply(self, vectors: np.ndarray) -> np.ndarray:
        size = self.layout.shape[0]
        products = np.zeros((len(self), size, vectors[0].size), np.result_type(self.dtype, vectors))

        def multiply(columns: np.ndarray, block: slice, parts: np.ndarray) -> None:
            both = times(parts.reshape(-1, len(columns)), columns).reshape(*parts.shape[:3], -1)
            products[:, block] += (
                both.reshape(len(self), *both.shape[2:]) if self.split else both[:, 0] + 1j * both[:, 1]
            )

        for waves, prolongation in self._summands if vectors.size else []:
            waves.for_blocks(partial(multiply, prolongation @ vectors.reshape(size, -1)))
        return products.reshape(len(self), size, *vectors.shape[1:])
