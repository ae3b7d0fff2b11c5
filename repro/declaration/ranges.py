"""The ways to write the parameters' ranges, their values and their breaks. Each becomes plain arrays here."""

import itertools
import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from ..errors import InputError

Names = tuple[str, ...] | None  # what the user calls the parameters, if not mu
Breaks = tuple[tuple[float, ...], ...]  # for each parameter, the sorted values between which the matrix is smooth

VALUES_ALONE = 401  # trial values in the range of a single parameter
VALUES_BESIDE_OTHERS = 101
MOST_GRID_VALUES = 20_000
MOST_CORNER_DIMENSIONS = 8
MOST_PARAMETERS = 20  # that a list of pairs is suspected to have
SPACINGS = {"linear": np.linspace, "log": np.geomspace}
RANGE = '(low, high), (low, high, "log") or an array of trial values'


def real_array(values: Any, what: str) -> np.ndarray:
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise InputError(f"{what} is ragged. Give an array of shape (N,) or (N, p), or a dict by name.") from error
    if array.dtype.kind not in "iuf":
        remedy = "Give a complex parameter as two" if array.dtype.kind == "c" else "Give an array, or a dict by name"
        raise InputError(f"{what} must hold real numbers, not {array.dtype}. {remedy}.")
    if not np.isfinite(array).all():
        raise InputError(f"{what} holds NaN or infinity. Remove those values.")
    return array.astype(float) + 0.0  # turns -0.0 into 0.0, so that equal values have equal bytes


def labels(values: Any) -> Names:
    """The names that come with a dict, a DataFrame, a row of one or a structured array. Numbers are no names."""
    if isinstance(values, Mapping):
        return tuple(map(str, values))
    fields = values.dtype.names if isinstance(values, np.ndarray | np.void) else None
    keys = tuple(values.keys()) if hasattr(values, "keys") else fields
    return keys if keys and all(isinstance(key, str) for key in keys) else None


def rows_by_name(values: Any, names: Sequence[str]) -> np.ndarray:
    """The named columns, broadcast against each other. A table may have other columns too, and a dict may not."""
    given = labels(values) or ()
    strays = set(given) - set(names) if isinstance(values, Mapping) else ()
    if strays or any(given.count(name) != 1 for name in names):
        raise InputError(
            f"The values are named {', '.join(given) or 'nothing'}, and the parameters are {', '.join(names)}. "
            "Give each of those once."
        )
    columns = [real_array(values[name], name) for name in names]
    try:
        return np.column_stack([column.ravel() for column in np.broadcast_arrays(*columns)])
    except ValueError:
        shapes = " and ".join(f"{name} has shape {column.shape}" for name, column in zip(names, columns, strict=True))
        raise InputError(f"{shapes}. Give equally many, or for a grid a column and a row: values[:, None].") from None


def is_pair(values: Any) -> bool:
    sized = isinstance(values, list | tuple) or (isinstance(values, np.ndarray) and values.ndim == 1)
    return sized and len(values) == 2 and all(isinstance(value, Real) for value in values)


def _is_spaced(values: Any) -> bool:
    return isinstance(values, list | tuple) and len(values) == 3 and isinstance(values[2], str)


def _axis(given: Any, what: str, count: int) -> np.ndarray:
    if not (is_pair(given) or _is_spaced(given)):
        values = real_array(given, what)
        # Three numbers in a tuple may be linspace's arguments.
        if values.ndim > 1 or not values.size or (isinstance(given, tuple) and values.size == 3):
            raise InputError(f"{what} is {given!r:.60}. Give {RANGE}, such as np.linspace(low, high, count).")
        return np.unique(values)
    low, high = np.sort(real_array(given[:2], what))
    spacing = given[2] if len(given) > 2 else "linear"
    if spacing not in SPACINGS or (spacing == "log" and low <= 0):
        raise InputError(f'{what} is {given!r}. Give {RANGE}. A "log" range lies above 0.')
    return np.unique(SPACINGS[spacing](low, high, count).clip(low, high))  # type: ignore[operator]


def grid(axes: Sequence[np.ndarray]) -> np.ndarray:
    """The tensor grid, or where that is too large its corners and a seeded draw from it."""
    if len(axes) == 1 or math.prod(map(len, axes)) <= MOST_GRID_VALUES:
        return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))
    ends = np.array([axis[[0, -1]] for axis in axes])
    rng = np.random.default_rng(0)
    corners = list(itertools.product(*ends)) if len(axes) <= MOST_CORNER_DIMENSIONS else ends.T
    return np.vstack([corners, np.column_stack([rng.choice(axis, MOST_GRID_VALUES) for axis in axes])])


def trial_rows(trial: Any) -> np.ndarray:
    """The trial values that ranges by name, one range or a table of points stand for."""
    if isinstance(trial, Mapping):
        if not trial or not all(isinstance(name, str) for name in trial):
            raise InputError('A dict of ranges has the parameters\' names as its keys, as in {"f": (10, 2000)}.')
        count = VALUES_ALONE if len(trial) == 1 else VALUES_BESIDE_OTHERS
        return grid([_axis(given, f"The range of {name}", count) for name, given in trial.items()])
    if (isinstance(trial, tuple) and is_pair(trial)) or _is_spaced(trial):
        return _axis(trial, "The range", VALUES_ALONE)[:, None]
    names = labels(trial)
    values = rows_by_name(trial, names) if names else real_array(trial, "The trial set")
    if values.size == 0:
        raise InputError("The trial set is empty. Give the values of mu to plan over, such as a linspace.")
    if values.ndim not in (1, 2):
        raise InputError(f"The trial set has shape {values.shape}. Give shape (N,) or (N, p).")
    if isinstance(trial, list | tuple) and _could_be_ranges(values):
        ranges = ", ".join(f'"p{i + 1}": ({row[0]:g}, {row[-1]:g})' for i, row in enumerate(values))
        raise InputError(
            f"The trial set could be {len(values)} range(s) or {len(values)} point(s). Give ranges by name, as "
            f"{{{ranges}}}, or points as the rows of an array, as np.array(trial)."
        )
    return values.reshape(len(values), -1)


def _could_be_ranges(values: np.ndarray) -> bool:
    """Whether each of a few rows rises, like a pair of ends or a linspace, and together they are no grid."""
    if values.ndim != 2 or len(values) > MOST_PARAMETERS or not (np.diff(values) > 0).all():
        return False
    counts = [len(np.unique(column)) for column in values.T]
    is_grid = min(counts) > 1 and math.prod(counts) == len(np.unique(values, axis=0))
    return not is_grid and (len(counts) == 2 or len(counts) > MOST_PARAMETERS)


def read_breaks(breaks: Any, names: Names, low: np.ndarray, high: np.ndarray) -> Breaks:
    """From a dict by name, a sequence for each parameter, or one sequence if there is one parameter."""
    if breaks is None:
        return ((),) * len(low)
    if isinstance(breaks, Mapping):
        known = names or (("mu",) if len(low) == 1 else ())
        if strays := [str(name) for name in breaks if name not in known]:
            remedy = f"The parameters are {', '.join(known)}" if known else "Give the ranges by name too"
            raise InputError(f"`breaks` names {', '.join(strays)}, which is no parameter. {remedy}.")
        each = [breaks.get(name, ()) for name in known] or [()] * len(low)
    else:
        each = list(breaks) if np.iterable(breaks) and not isinstance(breaks, str) else [breaks]
        if not each:
            each = [()] * len(low)
        elif not any(map(np.iterable, each)):
            each = [each]
    columns = [real_array(values, "`breaks`") for values in each]
    if len(columns) != len(low) or any(column.ndim > 1 for column in columns):
        raise InputError(
            f"`breaks` does not give one list of values for each of the {len(low)} parameter(s). Give a dict by "
            "name, or a list for each in their order."
        )
    # A table often reaches beyond the range.
    return tuple(tuple(np.unique(c[(c >= a) & (c <= b)]).tolist()) for c, a, b in zip(columns, low, high, strict=True))
