"""Numba as our loops use it, and a sine and cosine that compilers vectorise. Import it only where a loop is needed."""

from collections.abc import Callable
from math import factorial
from typing import Any

import numba
import numpy as np

# With x = qπ + t and |t| ≤ π/2, sin x = (-1)^q t SINE(t²) and cos x = (-1)^q COSINE(t²). The highest power comes first.
SINE = tuple((-1) ** n / factorial(2 * n + 1) for n in range(10, -1, -1))
COSINE = tuple((-1) ** n / factorial(2 * n) for n in range(10, -1, -1))
# π in two parts, the first so short that its product with q is exact.
PI_HIGH, PI_LOW = 3.141592651605606, 1.984187159361081e-09

_SINE, _COSINE = np.array(SINE), np.array(COSINE)  # Numba unrolls a loop over a global array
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
    t, odd = (x - turns * PI_HIGH) - turns * PI_LOW, turns - 2 * np.rint(turns / 2)
    sine, cosine, sign = 0.0, 0.0, 1 - 2 * odd * odd
    for term in range(len(_SINE)):
        sine, cosine = sine * (t * t) + _SINE[term], cosine * (t * t) + _COSINE[term]
    return sign * cosine, sign * t * sine
