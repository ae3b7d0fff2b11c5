"""A few hundred numbers that stand for each run while its dependence on μ is learned. They are free of units."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..linalg.arrays import reciprocal, times
from ..linalg.sketches import summing_matrix
from ..operators.affine_terms import ExplicitTerms
from ..operators.units import as_table, equilibrate, noise_floor
from .snapshots import Snapshot

BUCKETS = 32  # of neighbouring rows, each of which is held to its own size
WIDTH = 8
LEAST_SHARE = 1e-3  # of an entry's size at other values: a tail that dies away is held to that, not to its own


class Sketcher:
    """For one part. The scales come from the magnitudes of its first few snapshots."""

    def __init__(self, snapshots: Sequence[Snapshot]) -> None:
        affine_terms = ExplicitTerms([value for snapshot in snapshots for value in snapshot.values])
        sizes = as_table(
            affine_terms.add_magnitudes(np.ones(len(affine_terms)), 0 * abs(affine_terms.values[0].load()))
        )
        self._transposed = sizes.shape[0] < sizes.shape[1]
        scales = equilibrate(sizes)
        self.units = scales if sizes.shape[0] == sizes.shape[1] else None
        rows, columns = scales[::-1] if self._transposed else scales
        rng = np.random.default_rng(0)
        if floor := noise_floor(sizes):
            # Entries near the noise must not be magnified into signal.
            typical = (sizes.T if self._transposed else sizes) @ np.ones(len(columns)) / len(columns)
            rows = rows * typical / (typical + 1e9 * floor)
        count = min(BUCKETS, len(rows))
        copies = WIDTH if len(columns) < WIDTH else 1
        # A vector has too few columns, so each bucket takes several combinations of its rows.
        places = (np.arange(len(rows)) * count // len(rows) * copies)[:, None] + np.arange(copies)
        self._left = summing_matrix(places, rows[:, None] * rng.standard_normal(places.shape), count * copies)
        self._right = columns[:, None] * rng.standard_normal((len(columns), WIDTH // copies))

    def __call__(self, snapshot: Snapshot) -> np.ndarray:
        """Shape (2, buckets, WIDTH): for the matrix's real and imaginary parts."""
        sketches = [self._sketch(value.load()) for value in snapshot.values]
        return np.array(sketches if len(sketches) == 2 else [sketches[0].real, sketches[0].imag])

    def _sketch(self, matrix: Any) -> np.ndarray:
        table = as_table(matrix)
        table = table.T if self._transposed else table
        product = times(table, self._right) if np.iscomplexobj(table) or sparse.issparse(table) else table @ self._right
        return (self._left @ product).reshape(-1, WIDTH)


@dataclass(frozen=True, eq=False)
class Samples:
    """The sketches of some runs."""

    rows: np.ndarray
    parts: np.ndarray  # (runs, 2, buckets, WIDTH)
    _balanced: dict[bool, np.ndarray] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, which: Any) -> "Samples":
        return Samples(self.rows[which], self.parts[which])

    @property
    def is_complex(self) -> bool:
        return bool(self.parts[:, 1].any())

    def table(self, split: bool = False) -> np.ndarray:
        """A row for each run, or with `split` for each of its two parts."""
        return self.parts.reshape(2 * len(self), -1) if split else self._whole

    @cached_property
    def _whole(self) -> np.ndarray:
        return (self.parts[:, 0] + 1j * self.parts[:, 1] if self.is_complex else self.parts[:, 0]).reshape(
            len(self), -1
        )

    @cached_property
    def sizes(self) -> np.ndarray:
        """Of each run's buckets."""
        return np.sqrt(np.einsum("rpbw,rpbw->rb", self.parts, self.parts.conj()).real)

    @cached_property
    def levels(self) -> np.ndarray:
        """How large each run is beside the others, in a typical bucket."""
        levels = np.sqrt(np.mean((self.sizes * reciprocal(self.sizes.max(axis=0))) ** 2, axis=1))
        return np.maximum(levels, 1e-3 * np.sort(levels)[min(1, len(levels) - 1)] or 1)

    def levels_at(self, mus: np.ndarray) -> np.ndarray:
        """Between the runs, along one parameter."""
        order = np.argsort(self.rows[:, 0])
        return np.exp(np.interp(mus, self.rows[order, 0], np.log(self.levels[order])))

    def balanced(self, split: bool = False) -> np.ndarray:
        """The table in few columns, with every bucket of one size. A row's norm is about its run's level."""
        if split not in self._balanced:
            largest = (self.sizes / self.levels[:, None]).max(axis=0) * np.sqrt(self.sizes.any(axis=0).sum())
            table = self.table(split) * reciprocal(largest).repeat(WIDTH)
            self._balanced[split] = np.asarray(np.linalg.qr(table.T, mode="r")).T
        return self._balanced[split]

    @cached_property
    def beside(self) -> np.ndarray:
        """For each run, weights on the two nearest, which lend their size to an entry that passes through zero."""
        unit = self.rows * reciprocal(np.ptp(self.rows, axis=0))
        distances = sum(np.subtract.outer(column, column) ** 2 for column in unit.T)
        nearest = np.argsort(distances - np.eye(len(self)), axis=1, kind="stable")[:, 1:3]
        weights = np.zeros((len(self), len(self)))
        shares = 3 * self.levels[:, None] / self.levels[nearest]
        np.put_along_axis(weights, nearest, 0.3 * np.clip(shares, 1e-4, 1), axis=1)
        return weights

    @cached_property
    def scales(self) -> np.ndarray:
        """For each run and bucket. Errors times these have, as their norm, the root mean square relative error."""
        least = LEAST_SHARE * np.minimum(1.0, self.levels)[:, None] * self.sizes.max(axis=0)
        return reciprocal(self.sizes + self.beside @ self.sizes + least) / np.sqrt(max(1, self.sizes.any(axis=0).sum()))

    def error(self, index: int, predicted: np.ndarray) -> float:
        """The relative error of a prediction of one run."""
        errors = (predicted - self.table()[index]) * self.scales[index].repeat(WIDTH)
        return float(np.nan_to_num(np.linalg.norm(errors), nan=np.inf))
