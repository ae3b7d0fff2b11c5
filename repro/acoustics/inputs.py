"""Frequencies and listeners, from tables or from arrays."""

import os
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..formats.tables import read_table
from .loads import unit_vectors

MOST_ROWS = 20_000_000  # of pressure.csv and far_field.csv
NOTHING_LISTENS = "Nothing listens. Give --probes, --far-field or both."
UNIT_OF_SCALE = {1.0: "m", 1e-2: "cm", 1e-3: "mm", 1e-6: "um", 0.0254: "in", 0.3048: "ft"}


def frequencies_from(given: Any) -> np.ndarray:
    is_file = isinstance(given, str | os.PathLike)
    if isinstance(given, str) and given.count(":") > 1 and not Path(given).exists():
        raise InputError(f"`hz` is {given!r}, which only the command reads. Give an array, as from np.linspace.")
    hertz = read_table(Path(given), ["frequency_hz"], unit="hz")[:, 0] if is_file else _numbers(given, "hz")
    if hertz.ndim > 1 or not hertz.size:
        raise InputError(f"`hz` has shape {hertz.shape}. Give one frequency, or a list of them.")
    if hertz.min() <= 0:
        raise InputError("--hz must stay above 0, where the equation is singular. Start the band a little higher.")
    return hertz.ravel()


def listeners_from(probes: Any, far_field: Any, scale: float) -> tuple[np.ndarray, np.ndarray]:
    """The probes in metres, and the directions as unit vectors."""
    points = _rows(probes, "probes", UNIT_OF_SCALE.get(scale))
    directions = directions_from(far_field, "far_field")
    return scale * points, directions


def directions_from(given: Any, name: str) -> np.ndarray:
    where = given if isinstance(given, str | os.PathLike) else f"`{name}`"
    return unit_vectors(_rows(given, name, None), f"A row of {where}")


def require_few_results(frequencies: int, listeners: int, loads: int) -> None:
    if frequencies * listeners * loads > MOST_ROWS:
        raise InputError(
            f"Frequencies times probes and directions times sources is limited to {MOST_ROWS:,}. Ask for fewer, then "
            "use `repro sweep`."
        )


def positive(value: Any, name: str) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < np.inf:
        raise InputError(f"`{name}` is {value!r}. Give one number above 0.")
    return float(value)


def _rows(given: Any, name: str, unit: str | None) -> np.ndarray:
    if isinstance(given, str | os.PathLike):
        return read_table(Path(given), "xyz", unit=unit)
    rows = _numbers([] if given is None else given, name)
    if rows.size and (rows.ndim > 2 or rows.shape[-1:] != (3,)):
        raise InputError(f"`{name}` has shape {rows.shape}. Give x, y and z in each row.")
    return rows.reshape(-1, 3)


def _numbers(given: Any, name: str) -> np.ndarray:
    try:
        values = np.array(given)
    except ValueError:
        raise InputError(f"`{name}` is ragged. Give each row the same length.") from None
    if values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        raise InputError(f"`{name}` holds something other than finite real numbers. Check it.")
    return values.astype(float)
