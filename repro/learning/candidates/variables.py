"""The functions of a parameter in which a matrix may be simple."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

Transform = Callable[[np.ndarray], np.ndarray]

# Each with its inverse.
TRANSFORMS: dict[str, tuple[Transform, Transform]] = {
    "{}": (np.asarray, np.asarray),
    "log({})": (np.log, np.exp),
    "({}**2)": (np.square, np.sqrt),
}


@dataclass(frozen=True)
class Variable:
    """A function v of one parameter, and its range."""

    form: str
    name: str
    low: float
    high: float

    def __call__(self, mus: np.ndarray) -> np.ndarray:
        return TRANSFORMS[self.form][0](mus)

    def inverse(self, values: np.ndarray) -> np.ndarray:
        return TRANSFORMS[self.form][1](values)

    @property
    def text(self) -> str:
        return self.form.format(self.name)

    @property
    def words(self) -> str:
        return self.text[1:-1] if self.text.startswith("(") else self.text

    @cached_property
    def centre_and_radius(self) -> tuple[float, float]:
        ends = self(np.array([self.low, self.high]))
        return float(ends.mean()), float(abs(ends[1] - ends[0]) / 2)

    def unit(self, mus: np.ndarray) -> np.ndarray:
        centre, radius = self.centre_and_radius
        return (self(mus) - centre) / radius

    def less(self, value: complex, digits: int = 17) -> str:
        """v - value, as text."""
        if not value:
            return self.text
        if value.imag:
            return f"({self.text} - {complex(rounded(value.real, digits), rounded(value.imag, digits))!r})"
        return f"({self.text} {'-' if value.real > 0 else '+'} {rounded(abs(value.real), digits)!r})"


def rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits - 1}e}")
