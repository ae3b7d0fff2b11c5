"""The sizes of the unknowns and the equations, against which all is measured so that units cannot matter."""

from dataclasses import dataclass

import numpy as np

from ..linalg.arrays import EPSILON, reciprocal, vector_norms
from ..operators.single import precision_of, scales_and_sizes
from .full_solves import FullSolver
from .operands import Operands

SAMPLES = 4
DEEPEST = 1e-26  # of the largest unknown: a tail that decays further is not worth more vectors
SHARE = 0.02  # of the size at which an unknown counts in an equation


@dataclass(frozen=True, eq=False)
class Scaling:
    unknowns: np.ndarray  # (n,): d in docs/reduction.md
    equations: np.ndarray  # (n,): the size of each one's terms at μ₀
    probes: np.ndarray  # (n, samples): random solutions, whose lengths' squares sum to 1
    terms: np.ndarray  # (n, Q): each term's share in each equation, for a solution of length 1
    signs: np.ndarray  # (n, 3): samples of the equations' relative round-off
    sensitivities: np.ndarray  # (k, terms, samples): the outputs of the probes
    round_off: np.ndarray  # (k + 1,): a direct solve's at μ₀, for each unit of sensitivity and length
    precision: np.dtype  # of the matrix's entries, and so of its products

    @classmethod
    def of(cls, operands: Operands, full: FullSolver, unknowns: np.ndarray) -> "Scaling":
        rng = np.random.default_rng(0)
        size = len(unknowns)
        first = full.solution
        weights = operands.dependence(full.reference[None])

        probes = unknowns[:, None] * rng.standard_normal((size, SAMPLES)) / np.sqrt(size * SAMPLES)
        # Random vectors leave an equation's terms uncancelled, which is the size that its round-off goes with.
        terms = np.linalg.norm(operands.matrix.affine_terms.apply(probes), axis=2).T
        equations = terms @ np.abs(weights.matrix[0])
        equations[equations == 0] = 1
        # On a regular mesh every row is rounded alike, so one sample is not random.
        signs = EPSILON * np.c_[rng.standard_normal((size, 2)) / 3, np.sign(first.values.sum(axis=1)) / 10]

        noise = first.round_off * reciprocal(vector_norms(first.values / unknowns[:, None]))
        observed = operands.observe(np.c_[probes, noise])
        seen = np.abs(np.tensordot(observed, weights.output[0], (1, 0)))
        noise_in_outputs = seen[:, SAMPLES:].max(axis=1) * reciprocal(vector_norms(seen[:, :SAMPLES].T))
        round_off = np.r_[noise_in_outputs, 0] / 3 + EPSILON
        sensitivities = observed[:, :, :SAMPLES]
        return cls(unknowns, equations, probes, terms, signs, sensitivities, round_off, precision_of(full.matrix))


class UnknownSizes:
    """Each unknown's largest size in the solutions, once these have length 1 in the equilibrated matrix's units."""

    def __init__(self, full: FullSolver) -> None:
        assert full.direct.scales
        self._units = full.direct.scales[1]
        first = full.solution
        noise = np.maximum(np.abs(first.round_off), np.abs(first.correction))
        magnitudes = np.where(np.abs(first.values) > 30 * noise, np.abs(first.values), 0)
        # An unknown that a symmetry cancels is held to its neighbours' size, not to its own.
        matrix = scales_and_sizes(full.matrix, full.direct.scales, np.inf)[1]
        magnitudes = np.maximum(magnitudes, SHARE * reciprocal(matrix.T @ reciprocal(matrix @ magnitudes)))
        has_underflowed = (np.abs(first.values).max(axis=1) < 1e-250) & ~first.round_off.any(axis=1)
        self._known = magnitudes.any(axis=1) | has_underflowed
        self._largest = np.zeros(len(magnitudes))
        self.add(magnitudes)

    def add(self, solutions: np.ndarray) -> None:
        sizes = np.abs(solutions.reshape(len(solutions), solutions[0].size)) * (self._known / self._units)[:, None]
        self._largest = np.maximum(self._largest, (sizes * reciprocal(vector_norms(sizes))).max(axis=1, initial=0))

    def unknowns(self) -> np.ndarray:
        """One that is only noise takes the size that the matrix suggests."""
        typical = np.median(self._largest[self._known]) if self._known.any() else 1
        return self._units * np.maximum(np.where(self._known, self._largest, typical), DEEPEST)
