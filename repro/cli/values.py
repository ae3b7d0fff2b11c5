"""Values typed on the command line."""

import math
import os
import re
from argparse import ArgumentTypeError
from pathlib import Path

import numpy as np

MOST_VALUES = 1_000_000


def _number(text: str) -> float:
    try:
        value = float(text.replace("\u2212", "-"))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise ArgumentTypeError(f"{text!r} is not a number. Write it with a decimal point")
    return value


def positive(text: str) -> float:
    if _number(text) <= 0:
        raise ArgumentTypeError(f"{text!r} is not above zero")
    return _number(text)


def tolerance(text: str) -> float:
    if not 1e-13 <= _number(text) < 1:
        raise ArgumentTypeError(f"{text!r} is not between 1e-13 and 1")
    return _number(text)


def count(text: str) -> int:
    if not 1 <= _number(text) <= MOST_VALUES or _number(text) % 1:
        raise ArgumentTypeError(f"{text!r} is not a whole number from 1 to {MOST_VALUES}")
    return int(_number(text))


def point(text: str) -> np.ndarray:
    coordinates = text.strip("()[] ").split(",")
    if len(coordinates) != 3:
        raise ArgumentTypeError(f"{text!r} is not X,Y,Z. Give three numbers with decimal points, such as 1.5,0,-2")
    return np.array([_number(coordinate) for coordinate in coordinates])


def _complex(text: str) -> complex:
    return complex(re.sub(r"i(?=\)?$)", "j", text.replace("\u2212", "-").replace(" ", "")))


def group_velocity(text: str) -> tuple[str, complex | np.ndarray | str]:
    """A number, a vector, or the name of a file or of a field."""
    group, _, velocity = (piece.strip() for piece in text.rpartition("="))
    if not group or not velocity:
        raise ArgumentTypeError(f"{text!r} is not GROUP=V, such as cone=0.01, all=0,0,1 or plate=velocity.csv")
    try:
        numbers = np.array([_complex(each) for each in velocity.strip("[]()").split(",")])
    except ValueError:
        return group, velocity
    if len(numbers) not in (1, 3) or not np.isfinite(numbers).all():
        raise ArgumentTypeError(f"{velocity!r} is not a number or VX,VY,VZ. Write each with a decimal point")
    if not numbers.any():
        raise ArgumentTypeError(f"{text!r} makes no sound. A group that is not named is rigid already")
    numbers = numbers if numbers.imag.any() else numbers.real
    return group, numbers if len(numbers) == 3 else numbers.item()


def group_impedance(text: str) -> tuple[str, complex | Path]:
    group, _, impedance = (piece.strip() for piece in text.partition("="))
    if not group or not impedance:
        raise ArgumentTypeError(f"{text!r} is not GROUP=Z or GROUP=CSV, such as all=800+300j or floor=carpet.csv")
    try:
        return group, _complex(impedance)
    except ValueError:
        if not os.path.exists(impedance):
            raise ArgumentTypeError(f"{impedance!r} is neither a number such as 800+300j nor a file") from None
        return group, Path(impedance)


def named_number(text: str) -> tuple[str, float]:
    name, _, value = text.rpartition("=")
    if not name.strip():
        raise ArgumentTypeError(f"{text!r} is not NAME=VALUE, such as nu=0.3")
    return name.strip(), _number(value)


def evenly_spaced(text: str) -> np.ndarray:
    """FROM:TO:COUNT, or FROM:TO:COUNT:log for equal ratios."""
    pieces = text.removesuffix(":log").split(":")
    if len(pieces) != 3:
        raise ArgumentTypeError(f"{text!r} is not FROM:TO:COUNT or FROM:TO:COUNT:log, such as 20:200:1000")
    start = _number(pieces[0])
    stop = _number(pieces[1])
    number = count(pieces[2])
    if number == 1 and start != stop:
        raise ArgumentTypeError(
            f"{text!r} asks for one value, but has two ends. The last number is a count, not a step"
        )
    if not text.endswith(":log"):
        return np.linspace(start, stop, number)
    if min(start, stop) <= 0:
        raise ArgumentTypeError(f"{text!r} is logarithmic, so both of its ends must be above 0")
    return np.geomspace(start, stop, number)


def names_a_file(text: str) -> bool:
    """Rather than a range, which may be mistyped."""
    return os.path.exists(text) or not (":" in text or re.fullmatch(r"[-+.\d][-+.,;\deE ]*", text))


def range_or_file(text: str) -> np.ndarray | Path:
    return Path(text) if names_a_file(text) else evenly_spaced(text)
