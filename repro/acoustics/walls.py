"""Locally reacting walls: p = Z v, with v into the wall and the time factor exp(-iωt).

There the normal derivative of the pressure is -ikβp, with the admittance β = ρc/Z. It jumps between groups, so it is
expanded in hat functions that are cut along every border of a group. They depend on the mesh alone.

On a soft wall, Z = 0, the pressure vanishes and βp does not. There βp is the unknown, in the place of p.
"""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from ..declaration.measured import MeasuredTable
from ..declaration.terms import Function
from ..errors import InputError
from ..formats.tables import read_columns
from .geometry.planes import Mirrored
from .geometry.surface import Surface

TABLE_COLUMNS = ["frequency_hz", "real", "imag"]


@dataclass(frozen=True, eq=False)
class Lining:
    """`impedance` is in Pa·s/m: a number, or rows of an increasing frequency, a real part and an imaginary part."""

    group: str
    triangles: np.ndarray
    impedance: complex | np.ndarray

    def __str__(self) -> str:
        is_table = isinstance(self.impedance, np.ndarray)
        return f"group {self.group} at " + ("tabulated values" if is_table else f"{self.impedance:g} Pa·s/m")

    @property
    def is_soft(self) -> bool:
        return not isinstance(self.impedance, np.ndarray) and self.impedance == 0

    def at(self, hertz: np.ndarray) -> np.ndarray:
        if isinstance(self.impedance, np.ndarray):
            return MeasuredTable("Z", self.impedance)(hertz)
        return np.full(len(hertz), self.impedance)

    def over(self, low: float, high: float) -> np.ndarray:
        """The impedance at the ends of a band and at the table's rows within it. It is linear in between."""
        if not isinstance(self.impedance, np.ndarray):
            return np.array([self.impedance])
        hertz = self.impedance[:, 0]
        if hertz[0] > low * (1 + 1e-12) or hertz[-1] < high * (1 - 1e-12):
            raise InputError(
                f"The impedance of {self.group!r} is given from {hertz[0]:g} to {hertz[-1]:g} Hz, and the band runs "
                f"from {low:g} to {high:g} Hz. Extend the table, or narrow the band."
            )
        return MeasuredTable("Z", self.impedance)(np.clip(hertz, low, high))


def _by_group(given: Any) -> list[tuple[Any, Any]]:
    if given is None:
        return []
    return list(given.items()) if isinstance(given, Mapping) else [("all", given)]


def lined_groups(given: Any) -> list[str]:
    return [str(name) for name, impedance in _by_group(given) if not (np.isscalar(impedance) and impedance == np.inf)]


def linings_from(surface: Surface, given: Any) -> list[Lining]:
    """From impedances by group, or one for all. `all` is what the other groups leave, and an infinite one is rigid."""
    pairs = _by_group(given)
    linings = [Lining(str(name), surface.group(str(name), "--impedance"), _impedance(name, z)) for name, z in pairs]
    named = [lining for lining in linings if lining.group != "all"]
    for first, second in combinations(named, 2):
        if np.isin(first.triangles, second.triangles).any():
            raise InputError(
                f"The groups {first.group!r} and {second.group!r} share triangles, and both have an impedance. Give "
                "each triangle one."
            )
    taken = np.concatenate([[], *(lining.triangles for lining in named)])
    rest = [Lining("all", np.setdiff1d(each.triangles, taken), each.impedance) for each in linings if each not in named]
    return [each for each in named + rest if len(each.triangles) and np.isfinite(each.impedance).all()]


def _impedance(group: Any, given: Any) -> complex | np.ndarray:
    if isinstance(given, str | os.PathLike):
        count = min(max(read_columns(Path(given), None).numbers.shape[1], 2), 3)
        rows = read_columns(Path(given), TABLE_COLUMNS[:count], ["hz", None, None][:count]).numbers
        given = rows[:, 0], rows[:, 1:] @ np.array([1, 1j])[: count - 1]
    try:
        values = np.array(given, complex)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    is_table = values.ndim == 2 and len(values) == 2 and np.isfinite(values).all() and not values[0].imag.any()
    if not is_table and (values.ndim or np.isnan(values)):
        raise InputError(
            f"The impedance of {group!r} is neither a number, a file, nor a pair of finite frequencies and values. "
            "For a function or an array of values, give (frequencies, values)."
        )
    if is_table and not values[1].all():
        raise InputError(f"The table of {group!r} holds an impedance of 0. For a soft wall give the number 0 instead.")
    if not is_table:
        return complex(values)
    rows = np.unique(np.column_stack([values[0].real, values[1].real, values[1].imag]), axis=0)
    if len(rows) < 2 or not np.diff(rows[:, 0]).all():
        raise InputError(f"The impedance of {group!r} needs one value at each of several frequencies. Check its table.")
    return rows


@dataclass(frozen=True, eq=False)
class Admittance:
    """One summand of β: `factor`, an expression in the frequency mu, times a fixed value on each triangle."""

    factor: str
    tables: list[MeasuredTable]
    values: np.ndarray  # on the body's own triangles
    columns: np.ndarray  # the cut hat functions on which it is not zero
    prolongation: sparse.csr_array  # from the unknowns to the coefficients of those

    @property
    def is_dominant(self) -> bool:
        """Whether it may outweigh the rigid body's matrix. Its small values at low frequencies then count too."""
        return bool(self.tables) or np.abs(self.values).max() >= 1

    def times(self, expression: str = "1") -> Function:
        return Function(f"{expression}*{self.factor}", tables=self.tables)

    def at(self, hertz: Any) -> np.ndarray:
        return self.times().table(np.reshape(hertz, (-1, 1)))[:, 0]


@dataclass(frozen=True, eq=False)
class Walls:
    """`images` is `surface` with its images."""

    surface: Surface
    images: Mirrored
    linings: Sequence[Lining]
    air: float  # ρc

    @cached_property
    def _patches(self) -> np.ndarray:
        """Triangles that no group tells apart have one number: that of the first of them."""
        labels = np.zeros(len(self.surface.triangles), int)
        for members in [*self.surface.groups.values(), *(lining.triangles for lining in self.linings)]:
            labels = 2 * labels
            labels[members] += 1
            _, first, inverse = np.unique(labels, return_index=True, return_inverse=True)
            labels = first[inverse]
        return labels

    @cached_property
    def _cut(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The patch and the vertex of each cut hat function, and that function at each corner of each triangle."""
        patches = self._patches[self.images.corners // 3]
        size = len(self.images.vertices)
        keys, at_corners = np.unique((size * patches + self.images.triangles).ravel(), return_inverse=True)
        return keys // size, keys % size, at_corners

    @property
    def points(self) -> np.ndarray:
        return self.images.vertices[self._cut[1]]

    @cached_property
    def densities(self) -> sparse.csr_array:
        """The cut hat functions, as `Potentials` takes them."""
        corners = self._cut[2]
        return sparse.csr_array((np.abs(self.images.strengths).repeat(3), corners, np.arange(len(corners) + 1)))

    @cached_property
    def has_pressure(self) -> np.ndarray:
        """For each unknown, whether it is the pressure, as it is everywhere but on soft walls."""
        has_pressure = np.ones(len(self.surface.vertices), bool)
        for lining in self.linings:
            if lining.is_soft:
                has_pressure[self.surface.triangles[lining.triangles]] = False
        return has_pressure

    @cached_property
    def admittances(self) -> list[Admittance]:
        """All the constant linings make one, which comes first. The soft walls make another, and so does each table."""
        constant = np.zeros(len(self.surface.triangles), complex)
        soft = np.zeros(len(constant))
        tabulated = []
        for lining in self.linings:
            if isinstance(lining.impedance, np.ndarray):
                values = np.isin(np.arange(len(constant)), lining.triangles).astype(float)
                table = MeasuredTable("Z", lining.impedance)
                tabulated.append(self._admittance(f"{self.air!r}/Z(mu)", [table], values, self.has_pressure))
            elif lining.is_soft:
                soft[lining.triangles] = 1
            else:
                constant[lining.triangles] = self.air / lining.impedance
        fixed = [(constant, self.has_pressure), (soft, ~self.has_pressure)]
        return [self._admittance("1", [], values, acting) for values, acting in fixed if values.any()] + tabulated

    def _admittance(
        self, factor: str, tables: list[MeasuredTable], values: np.ndarray, acting: np.ndarray
    ) -> Admittance:
        """`acting` tells the unknowns that it multiplies."""
        patches, vertices, _ = self._cut
        columns = np.flatnonzero(values[patches])
        owners = self.images.owners[vertices[columns]]
        entries = values[patches[columns]] * self.images.signs[vertices[columns]] * acting[owners]
        shape = len(columns), len(self.surface.vertices)
        prolongation = sparse.csr_array((entries, owners, np.arange(len(columns) + 1)), shape)
        return Admittance(factor, tables, values, columns, prolongation)
