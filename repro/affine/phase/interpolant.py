"""The frequency-extracted interpolant: a cheap substitute for the assembler, from a few matrices and their phase."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ...declaration.terms import Function
from ...interpolation.approximations import Approximation
from ...operators.compressed import CompressedTerms
from ...operators.phased import PhasedTerms
from ...operators.waves import Waves
from ...storage.values import Value
from .phases import Phase


@dataclass(frozen=True, eq=False)
class PhasedInterpolant:
    """A(μ) ≈ exp(ik(μ)r) ∘ Σ β_m(μ) exp(-ik(μ_m)r) ∘ A(μ_m), with the nodes and weights of `envelope`."""

    phase: Phase
    envelope: Approximation
    snapshots: Sequence[Value]  # the A(μ_m)
    across: np.ndarray | None = None  # the columns' points, if they are not the rows'
    columns: np.ndarray | None = None  # those that are wanted
    node_factors: np.ndarray | None = None  # by which each snapshot is multiplied first
    factor: Function | None = None  # by which the interpolant is multiplied last

    def at(self, rows: np.ndarray) -> Waves:
        weights = self.envelope.rule(rows)
        points = self.phase.points
        known = self.phase.wavenumbers(self.envelope.node_rows)
        wanted = self.phase.wavenumbers(rows)
        pairs = weights if self.envelope.split else np.kron(weights, [1, 1j])
        if self.node_factors is not None:
            # p Re(cB) + q Im(cB), as weights on Re B and Im B
            p = pairs[:, ::2]
            q = pairs[:, 1::2]
            c = self.node_factors
            pairs = np.dstack([p * c.real + q * c.imag, q * c.real - p * c.imag]).reshape(pairs.shape)
        if self.factor is not None:
            pairs = self.factor.table(rows) * pairs
        across = points if self.across is None else self.across
        across = across if self.columns is None else across[self.columns]
        return Waves(points, across, self.snapshots, known, wanted, pairs, self.columns)


Summands = Sequence[tuple[PhasedInterpolant, sparse.csr_array | None]]  # each with its prolongation, if it has one


def phased_terms(summands: Summands, rows: np.ndarray, split: bool) -> PhasedTerms:
    """Σ interpolant @ prolongation, at each of `rows`."""
    first = summands[0][0]
    identity = sparse.eye_array(len(first.phase.points), format="csr")
    kind = CompressedTerms if first.snapshots[0].layout.kind == "compressed" else PhasedTerms
    return kind([(each.at(rows), identity if to_own is None else to_own) for each, to_own in summands], split)


def interpolated(summands: Summands, rows: np.ndarray) -> Iterator[Any]:
    """The same sums as matrices, one after another. Each costs as much as one term of a separated form."""
    count = phased_terms(summands, rows[:1], split=False).sums_at_a_time
    for start in range(0, len(rows), count):
        terms = phased_terms(summands, rows[start : start + count], split=False)
        matrices = terms.combine(np.eye(len(terms)))
        while matrices:
            yield matrices.pop(0)
