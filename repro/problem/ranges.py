"""The ranges of a problem file: those of its parameters, and of its kernels' points."""

import keyword
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from .sections import Section

MOST_SAMPLES = 100_000
# Names that expressions and paths use, and the columns of nodes.csv and of a sweep.
RESERVED = ("x", "dir", "kind", "output", "real", "imag", "residual")


def rounded_to(values: np.ndarray, digits: int) -> np.ndarray:
    return np.array([float(f"{value:.{digits - 1}e}") for value in values]) + 0.0


def read_axis(section: Section, samples: int) -> np.ndarray:
    spacing = section.get("spacing", str, '"linear" or "log"', "linear")
    if spacing not in ("linear", "log"):
        raise section.wrong("spacing", '"linear" or "log"')
    low = section.number("min", above=0 if spacing == "log" else -math.inf)
    spaced = np.geomspace if spacing == "log" else np.linspace
    return spaced(low, section.number("max", above=low), section.count("samples", 2, MOST_SAMPLES, samples))


def grid(axes: Sequence[np.ndarray]) -> np.ndarray:
    """The tensor grid, or a seeded draw from it where it is too large."""
    if math.prod(map(len, axes)) <= MOST_SAMPLES:
        return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))
    rng = np.random.default_rng(0)
    corners = grid([axis[[0, -1]] for axis in axes])
    return np.vstack([corners, np.column_stack([rng.choice(axis, MOST_SAMPLES) for axis in axes])])


def require_name(parameters: Section, name: str, reserved: Sequence[str] = RESERVED) -> None:
    if not re.fullmatch(r"[A-Za-z]\w{0,39}", name, re.ASCII) or keyword.iskeyword(name) or name in reserved:
        raise InputError(
            f"{parameters.name(name)} cannot be a name. Use ASCII letters, digits and _, and none of lambda, "
            f"{', '.join(reserved)}"
        )


@dataclass(frozen=True)
class Parameter:
    values: np.ndarray
    digits: int
    breaks: list[float]


def read_parameter(parameters: Section, name: str) -> Parameter:
    require_name(parameters, name, (*RESERVED, "error"))
    section = parameters.section(name, ["min", "max", "samples", "spacing", "digits", "breaks"])
    axis = read_axis(section, 401)
    digits = section.count("digits", 1, 17, 17)
    # Fifteen digits turn 1.1099999999999999 into the 1.11 that was meant.
    rounded = rounded_to(axis, min(digits, 15))
    for key, end in (("min", 0), ("max", -1)):
        if rounded_to(axis[[end]], digits)[0] != axis[end]:
            raise section.wrong(key, f"a number of at most {digits} digits, as `digits` says")
        rounded[end] = axis[end]
    wanted = "a list of the values at which a table's pieces meet, such as [100, 200]"
    breaks = section.get("breaks", list, wanted, [])
    if not all(type(value) in (int, float) and abs(value) < 1e300 for value in breaks):
        raise section.wrong("breaks", wanted)
    return Parameter(np.unique(rounded), digits, [float(value) for value in breaks])
