"""A cheap stand-in for the assembler, and the separated form that is made from it without storing its matrices."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse

from ...interpolation.approximations import Approximation
from ...linalg.arrays import times
from ...storage.values import Layout, Value
from ..stacks import Stack
from .phases import Phase
from .waves import Waves


@dataclass(frozen=True, eq=False)
class StandIn:
    """A(μ) ≈ exp(ik(μ)r) ∘ Σ β_m(μ) exp(-ik(μ_m)r) ∘ A(μ_m), with the nodes and weights of `envelope`."""

    phase: Phase
    envelope: Approximation
    snapshots: Sequence[Value]  # the A(μ_m)
    across: np.ndarray | None = None  # the columns' points, if they are not the rows'
    columns: np.ndarray | None = None  # those that are wanted

    def at(self, rows: np.ndarray) -> Waves:
        weights, points = self.envelope.rule(rows), self.phase.points
        known, wanted = self.phase.wavenumbers(self.envelope.node_rows), self.phase.wavenumbers(rows)
        pairs = weights if self.envelope.split else np.kron(weights, [1, 1j])
        across = points if self.across is None else self.across
        across = across if self.columns is None else across[self.columns]
        return Waves(points, across, self.snapshots, known, wanted, pairs, self.columns)


class PhasedStack(Stack):
    """Σ stand-in @ fold, at `rows`. Its terms are formed anew in each pass, and are never held whole.

    A fold adds each column of its stand-in, under a factor, to one of the result's. It is a sparse matrix with one
    entry in each row, and None stands for the identity.
    """

    most_sums = 4  # a pass over the few snapshots costs less than one sum, so more would only take memory

    def __init__(
        self, summands: Sequence[tuple[StandIn, sparse.csr_array | None]], rows: np.ndarray, split: bool
    ) -> None:
        identity = sparse.eye_array(len(summands[0][0].phase.points), format="csr")
        self._summands = [(stand_in.at(rows), identity if fold is None else fold) for stand_in, fold in summands]
        super().__init__(self._summands[0][0].values(), split)

    @property
    def layout(self) -> Layout:
        size = self._summands[0][0].shape[0]
        return replace(self.values[0].layout, shape=(size, size), entries=size**2)

    @property
    def norms(self) -> np.ndarray:
        stretches = [np.sqrt(abs(fold).power(2).sum(axis=0).max()) for _, fold in self._summands]
        return np.array(stretches) @ [Stack(waves.values(), self.split).norms for waves, _ in self._summands]

    @property
    def dtype(self) -> np.dtype:
        return np.result_type(float if self.split else complex, *(fold.dtype for _, fold in self._summands))

    def __iter__(self) -> Iterator[np.ndarray]:
        for terms in zip(*(Stack(waves.values(), self.split) for waves, _ in self._summands), strict=True):
            yield np.sum([term @ fold for term, (_, fold) in zip(terms, self._summands, strict=True)], axis=0)

    def combine(self, weights: np.ndarray) -> list[np.ndarray]:
        sums = [np.zeros(self.layout.shape, complex) for _ in weights]
        for waves, fold in self._summands:
            waves.add_sums(weights if self.split else np.kron(weights, [1, 1j]), fold, sums)
        return sums

    def apply(self, vectors: np.ndarray) -> np.ndarray:
        size = self.layout.shape[0]
        products = np.zeros((len(self), size, vectors[0].size), np.result_type(self.dtype, vectors))

        def multiply(columns: np.ndarray, block: slice, parts: np.ndarray) -> None:
            both = times(parts.reshape(-1, len(columns)), columns).reshape(*parts.shape[:3], -1)
            products[:, block] += (
                both.reshape(len(self), *both.shape[2:]) if self.split else both[:, 0] + 1j * both[:, 1]
            )

        for waves, fold in self._summands if vectors.size else []:
            waves.for_blocks(partial(multiply, fold @ vectors.reshape(size, -1)))
        return products.reshape(len(self), size, *vectors.shape[1:])
