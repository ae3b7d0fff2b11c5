"""A cheap stand-in for the assembler, and the separated form that is made from it without storing its matrices."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...interpolation.approximations import Approximation
from ...linalg.arrays import times
from ...storage.values import Value
from ..stacks import Stack
from .phases import Phase
from .waves import Waves


@dataclass(frozen=True, eq=False)
class StandIn:
    """A(μ) ≈ exp(ik(μ)r) ∘ Σ β_m(μ) exp(-ik(μ_m)r) ∘ A(μ_m), with the nodes and weights of `envelope`."""

    phase: Phase
    envelope: Approximation
    snapshots: Sequence[Value]  # the A(μ_m)

    def at(self, rows: np.ndarray) -> Waves:
        weights, points = self.envelope.rule(rows), self.phase.points
        known, wanted = self.phase.wavenumbers(self.envelope.node_rows), self.phase.wavenumbers(rows)
        pairs = weights if self.envelope.split else np.kron(weights, [1, 1j])
        return Waves(points, points, self.snapshots, known, wanted, pairs)


class PhasedStack(Stack):
    """The stand-in at the nodes of `plan`. Its terms are formed anew in each pass, and are never held whole."""

    def __init__(self, stand_in: StandIn, plan: Approximation) -> None:
        self._waves = stand_in.at(plan.node_rows)
        super().__init__(self._waves.values(), plan.split)

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(float if self.split else complex)

    def combine(self, weights: np.ndarray) -> list[np.ndarray]:
        return self._waves.sums(weights if self.split else np.kron(weights, [1, 1j]))

    def apply(self, vectors: np.ndarray) -> np.ndarray:
        height, width = self._waves.shape
        columns = np.ascontiguousarray(vectors.reshape(width, -1), np.result_type(vectors, float))
        products = np.empty((len(self), height, columns.shape[1]), np.result_type(self.dtype, vectors))

        def multiply(block: slice, parts: np.ndarray) -> None:
            both = times(parts.reshape(-1, width), columns).reshape(*parts.shape[:3], -1)
            products[:, block] = (
                both.reshape(len(self), *both.shape[2:]) if self.split else both[:, 0] + 1j * both[:, 1]
            )

        if vectors.size:
            self._waves.for_blocks(multiply)
        return products.reshape(len(self), height, *vectors.shape[1:])
