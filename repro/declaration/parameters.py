"""The parameter set. Inside the library a parameter value is a row of a (count, p) array."""

import itertools
import keyword
import unicodedata
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral, Real
from typing import Any

import numpy as np

from ..errors import InputError, RangeWarning
from .ranges import (
    MOST_CORNER_DIMENSIONS,
    Breaks,
    Names,
    is_pair,
    labels,
    read_breaks,
    real_array,
    rows_by_name,
    trial_rows,
)

Parameter = float | np.ndarray
Numbers = float | Sequence[Any] | np.ndarray  # NumPy's ArrayLike would fill many lines of each signature in `help`
Values = Numbers | Mapping[str, Any]  # by position, or by name as in a dict or a DataFrame
SHOWN_DIGITS = 6


def as_parameter(row: np.ndarray) -> Parameter:
    """What a user's function gets: a float, or a 1-D array where there are several parameters."""
    return float(row[0]) if len(row) == 1 else row.copy()


def describe(row: np.ndarray, names: Names = None) -> str:
    values = [repr(float(value)) for value in row]
    if names:
        return ", ".join(f"{name} = {value}" for name, value in zip(names, values, strict=True))
    return f"mu = {values[0]}" if len(row) == 1 else f"mu = ({', '.join(values)})"


def require_count(name: str, value: object, least: int = 1) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} is {value!r}. Give a whole number of at least {least}.")


def require_tolerance(tol: object, name: str = "tol") -> None:
    if not isinstance(tol, Real) or not 0 < float(tol) < 1:
        raise InputError(f"{name} is {tol!r}. Give a relative error between 0 and 1, such as 1e-8.")


def _is_record(value: object) -> bool:
    return labels(value) is not None or hasattr(value, "_asdict")


def contains(rows: np.ndarray, among: np.ndarray) -> np.ndarray:
    """For each of `rows`, whether `among` has it."""
    known = set(map(tuple, among.tolist()))
    return np.array([row in known for row in map(tuple, rows.tolist())], dtype=bool)


def places(rows: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Coordinates from 0 to 1 in which the values of `among` are evenly spread."""
    columns = zip(rows.T, map(np.unique, among.T), strict=True)
    return np.column_stack([np.interp(x, values, np.linspace(0, 1, len(values))) for x, values in columns])


@dataclass(frozen=True, eq=False)
class Domain:
    """The distinct trial values, sorted, and the box that they span. The matrix is smooth between the `breaks`."""

    trial: np.ndarray
    names: Names = None
    breaks: Breaks = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "breaks", self.breaks or ((),) * self.dimension)

    @classmethod
    def from_trial(cls, trial: "Values | Domain", names: Names = None, breaks: Any = None) -> "Domain":
        domain = (
            trial if isinstance(trial, Domain) else cls(np.unique(trial_rows(trial), axis=0), names or labels(trial))
        )
        if breaks is None:
            return domain
        return replace(domain, breaks=read_breaks(breaks, domain.names, domain.low, domain.high))

    @classmethod
    def spanning(cls, trial: Any, breaks: Any) -> "Domain":
        """Where only the box matters, two numbers are its ends, in a list or an array as in a tuple."""
        return cls.from_trial(tuple(trial) if is_pair(trial) else trial, breaks=breaks)

    @cached_property
    def symbols(self) -> Names:
        """The names, if expressions can hold them all. Otherwise expressions say mu."""
        usable = (
            name.isidentifier() and unicodedata.is_normalized("NFKC", name) and not keyword.iskeyword(name)
            for name in self.names or ()
        )
        return self.names if all(usable) and "x" not in (self.names or ()) else None

    def symbol(self, axis: int) -> str:
        if self.symbols:
            return self.symbols[axis]
        return "mu" if self.dimension == 1 else f"mu[{axis}]"

    def describe(self, row: np.ndarray) -> str:
        """With the digits that tell a value from its neighbours in the range. One outside the range keeps them all."""
        shown = []
        for value, low, high in zip(row, self.low, self.high, strict=True):
            if low < value < high:
                narrowness = max(1.0, abs(value) / (high - low))
                value = float(f"{value:.{SHOWN_DIGITS + int(np.log10(narrowness))}g}")
            shown.append(value)
        return describe(np.array(shown), self.names)

    @property
    def dimension(self) -> int:
        return self.trial.shape[1]

    @cached_property
    def low(self) -> np.ndarray:
        return self.trial.min(axis=0)

    @cached_property
    def high(self) -> np.ndarray:
        return self.trial.max(axis=0)

    @cached_property
    def axes(self) -> list[np.ndarray]:
        """Each parameter's distinct trial values."""
        return [np.unique(column) for column in self.trial.T]

    def rows(self, mus: Values) -> np.ndarray:
        if self.names and hasattr(mus, "_asdict"):
            mus = mus._asdict()
        if self.names and isinstance(mus, list | tuple) and mus and all(map(_is_record, mus)):
            return np.vstack([self.rows(each) for each in mus])
        if labels(mus) is not None and self.names:
            return rows_by_name(mus, self.names)
        if isinstance(mus, Mapping):
            if list(mus) != ["mu"]:
                raise InputError("These parameters have no names. Give an array, or build from a dict of ranges.")
            mus = mus["mu"]
        values = real_array(mus, "mu")
        if values.size == 0 or (values.ndim < 2 and self.dimension in (1, values.size)):
            return values.reshape(-1, self.dimension)
        if values.ndim != 2 or values.shape[1] != self.dimension:
            raise InputError(f"mu has shape {values.shape}. Give {self.dimension} number(s) for each value.")
        return values

    def checked_rows(self, mus: Values) -> np.ndarray:
        """As `rows`, with a warning for values out of range."""
        rows = self.rows(mus)
        outside = ~self.covers(rows)
        if outside.any():
            first = rows[outside.argmax()]
            others = f", as is that of {outside.sum() - 1} more" if outside.sum() > 1 else ""
            remedy = f"Build again with a wider {'range' if self.names else 'trial set'}"
            warnings.warn(
                f"{self.describe(first)} is outside the planned range, {self._range_missed_by(first)}, so its error is "
                f"unknown{others}. {remedy}.",
                RangeWarning,
                stacklevel=3,
            )
        return rows

    def _range_missed_by(self, row: np.ndarray) -> str:
        """Among named parameters, only those that are out of range."""
        axes = np.flatnonzero((row < self.low) | (row > self.high)) if self.names else np.arange(self.dimension)
        names = tuple(self.names[axis] for axis in axes) if self.names else None
        return f"from {describe(self.low[axes], names)} to {describe(self.high[axes], names)}"

    def single(self, mu: Values) -> Values:
        if (count := len(self.rows(mu))) != 1:
            raise InputError(f"Give one parameter value, not {count}.")
        return mu

    def covers(self, rows: np.ndarray) -> np.ndarray:
        slack = 1e-12 * np.maximum(np.abs(self.low), np.abs(self.high))
        return ((rows >= self.low - slack) & (rows <= self.high + slack)).all(axis=1)

    def public(self, rows: np.ndarray) -> np.ndarray:
        return rows[:, 0].copy() if self.dimension == 1 else rows.copy()

    def between(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Values off the trial set. They follow its spacing, and crowd towards the ends, where errors peak."""
        return self.at_fractions(edge_heavy_fractions(count, self.dimension, rng))

    def towards_ends(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Random values that crowd towards the ends. With several parameters, up to half of them are corners."""
        fractions = rng.random((count, self.dimension))
        fractions[::2] = np.sin(np.pi / 2 * fractions[::2]) ** 2
        corners = min(count // 2, 4 * 2**self.dimension)
        fractions[:corners] = fractions[:corners].round()
        return np.unique(self.at_fractions(fractions), axis=0)

    def at_fractions(self, fractions: np.ndarray) -> np.ndarray:
        """The values at coordinates from 0 to 1, in which the trial values are evenly spread."""
        pairs = zip(fractions.T, self.axes, strict=True)
        return np.column_stack([np.interp(u, np.linspace(0, 1, len(axis)), axis) for u, axis in pairs])

    def fractions(self, rows: np.ndarray) -> np.ndarray:
        """The inverse of `at_fractions`."""
        pairs = zip(rows.T, self.axes, strict=True)
        return np.column_stack([np.interp(x, axis, np.linspace(0, 1, len(axis))) for x, axis in pairs])


def edge_heavy_fractions(count: int, dimension: int, rng: np.random.Generator) -> np.ndarray:
    """Points of the unit cube: its corners, then uniform and Chebyshev-distributed ones in turn."""
    fractions = rng.random((count, dimension))
    fractions[::2] = (1 - np.cos(np.pi * fractions[::2])) / 2
    if dimension <= MOST_CORNER_DIMENSIONS:
        corners = np.array(list(itertools.product((0.0, 1.0), repeat=dimension)))[:count]
        fractions[: len(corners)] = corners
    return fractions
