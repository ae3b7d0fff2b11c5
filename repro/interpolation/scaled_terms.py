"""The declared functions on a few points, scaled so that their errors predict the matrix's relative error.

A block is one term: a kernel under one factor, or a lone factor. The matrices that multiply the blocks are unknown,
so any block may be the one that dominates. Each block's error is therefore taken relative to its own size at that μ.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..declaration.terms import Factor, Kernel, term_blocks
from ..linalg.arrays import reciprocal


def real_and_imaginary_rows(table: np.ndarray) -> np.ndarray:
    """Each row as two: its real part, then its imaginary part."""
    return np.stack([table.real, table.imag], axis=1).reshape(-1, *table.shape[1:])


@dataclass(frozen=True, eq=False)
class ScaledTerms:
    kernels: list[Kernel]
    factors: list[Factor]
    scales: np.ndarray  # of the table's columns

    @classmethod
    def fit(
        cls, kernels: list[Kernel], point_scales: list[np.ndarray], factors: list[Factor], mus: np.ndarray
    ) -> "ScaledTerms":
        """Give each block a median size of 1 over `mus`, so that rescaling a function changes nothing."""
        scales = [scale for kernel, scale in zip(kernels, point_scales, strict=True) for _ in kernel.factors]
        terms = cls(kernels, factors, np.concatenate([*scales, np.ones(len(factors))]))
        typical = [np.median(size[size > 0]) if size.any() else 1.0 for size in terms.sizes(terms.table(mus)).T]
        return replace(terms, scales=terms.scales / np.repeat(typical, terms.widths))

    @cached_property
    def widths(self) -> np.ndarray:
        return np.array([len(k.points) for k in self.kernels for _ in k.factors] + [1] * len(self.factors))

    def table(self, mus: np.ndarray) -> np.ndarray:
        tables = [kernel.table(mus) for kernel in self.kernels]
        return np.hstack(term_blocks(self.kernels, tables, self.factors, mus)) * self.scales

    def sizes(self, table: np.ndarray) -> np.ndarray:
        """The largest magnitude in each row and block."""
        return np.maximum.reduceat(np.abs(table), np.cumsum(self.widths) - self.widths, axis=1)

    def floored_sizes(self, table: np.ndarray, dynamic_range: float) -> np.ndarray:
        """Each block's size, but at least the largest one's over `dynamic_range`: a block may pass through zero."""
        sizes = self.sizes(table)
        return np.maximum(sizes, sizes.max(axis=1, keepdims=True) / dynamic_range)

    def errors(self, table: np.ndarray, approximation: np.ndarray, dynamic_range: float) -> np.ndarray:
        """The worst block's relative error in each row."""
        return (self.sizes(table - approximation) * reciprocal(self.floored_sizes(table, dynamic_range))).max(axis=1)
