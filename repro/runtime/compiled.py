"""Numba as our loops use it, and a sine and cosine that compilers vectorise. Import it only where a loop is needed."""

from collections.abc import Callable
from math import factorial
from typing import Any, cast

import numba
import numpy as np
from numba.extending import overload

# With x = qπ + t and |t| ≤ π/2, sin x = (-1)^q t SINE(t²) and cos x = (-1)^q COSINE(t²). The highest power comes first.
SINE = tuple((-1) ** n / factorial(2 * n + 1) for n in range(10, -1, -1))
COSINE = tuple((-1) ** n / factorial(2 * n) for n in range(10, -1, -1))
# π in two parts, the first so short that its product with q is exact.
PI_HIGH = 3.141592651605606
PI_LOW = 1.984187159361081e-09

_SINE = np.array(SINE)
_COSINE = np.array(COSINE)  # Numba unrolls a loop over a global array
_SINGLE_SINE, _SINGLE_COSINE = np.array([SINE[-7:], COSINE[-7:]], np.float32)
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}


def compiled(function: Callable[..., Any]) -> Any:
    try:
        return numba.njit(function, cache=True, **_OPTIONS)
    except RuntimeError:  # no folder for the cache can be written
        return numba.njit(function, **_OPTIONS)


def inlined(function: Callable[..., Any]) -> Any:
    """For the body of a loop, which a call would keep from being vectorised."""
    return numba.njit(function, inline="always", **_OPTIONS)


@inlined
def cosine_and_sine(x: float) -> tuple[float, float]:
    """Each has an absolute error near 2e-16."""
    turns = np.rint(x * (1 / np.pi))
    t = (x - turns * PI_HIGH) - turns * PI_LOW
    is_odd = turns - 2 * np.rint(turns / 2)
    sign = 1 - 2 * is_odd * is_odd
    sine = cosine = 0.0
    for term in range(len(_SINE)):
        sine = sine * (t * t) + _SINE[term]
        cosine = cosine * (t * t) + _COSINE[term]
    return sign * cosine, sign * t * sine


@inlined
def _single_cosine_and_sine(x: float) -> tuple[np.float32, np.float32]:
    """From those of the half angle. Only the whole turns are taken off in double precision."""
    turns = x * (0.5 / np.pi)
    t = np.float32(turns - np.rint(turns)) * np.float32(np.pi)
    sine = _SINGLE_SINE[0]
    cosine = _SINGLE_COSINE[0]
    for term in range(1, len(_SINGLE_SINE)):
        sine = sine * (t * t) + _SINGLE_SINE[term]
        cosine = cosine * (t * t) + _SINGLE_COSINE[term]
    sine *= t
    return cosine * cosine - sine * sine, (sine + sine) * cosine


def cosine_and_sine_like(x: float, array: np.ndarray) -> tuple[Any, Any]:
    """In the precision of the array."""
    return array.dtype.type(np.cos(x)), array.dtype.type(np.sin(x))


@overload(cosine_and_sine_like, jit_options=cast(Any, _OPTIONS | {"forceinline": True}))
def _in_compiled_loops(x, array):  # type: ignore[no-untyped-def]  # Numba wants the very same signature below
    chosen = _single_cosine_and_sine if array.dtype == numba.float32 else cosine_and_sine
    return lambda x, array: chosen(x)
