"""Polynomials, with partial fractions or square roots beside them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from ...declaration.terms import Factor, Function, Term
from .variables import Variable, rounded

PLAIN_UP_TO = 4  # functions, that are written as plain powers


# Each as a function and as text. A mode that cuts on has one root on either side, under factors i apart.
SHAPES: dict[str, tuple[Callable[[np.ndarray], np.ndarray], str]] = {
    "root above": (lambda x: np.sqrt(np.maximum(x, 0)), "sqrt(max({}, 0))"),
    "root below": (lambda x: np.sqrt(np.maximum(-x, 0)), "sqrt(max(-{}, 0))"),
    "root": (lambda x: np.sqrt(np.abs(x)), "sqrt(abs({}))"),
    "pole": (np.reciprocal, "1/({})"),
}


@dataclass(frozen=True)
class Singularity:
    """One of the `SHAPES`, as a function of the variable's distance from a place, in radii of the range."""

    variable: Variable
    shape: str
    place: Any

    def __call__(self, mus: np.ndarray) -> np.ndarray:
        return SHAPES[self.shape][0]((self.variable(mus) - self.place) / self.variable.centre_and_radius[1])

    def expression(self, *, plain: bool) -> str:
        distance = self.variable.less(complex(self.place), 13 if plain else 17)
        return SHAPES[self.shape][1].format(distance if plain else f"{distance}/{self.variable.centre_and_radius[1]!r}")

    def words(self) -> str:
        return f"a {'pole' if self.shape == 'pole' else 'square root'} at {self.variable.words} = {self.place:.6g}"


@dataclass(frozen=True, eq=False)
class Rational:
    """The constant, a partial fraction for each of the `poles`, and then polynomials, up to `size` functions.

    With `real`, the poles come in conjugate pairs, whose fractions are replaced by their real and imaginary parts.
    """

    variable: Variable
    size: int
    poles: tuple[complex, ...] = ()  # values of v; one that is repeated is a multiple pole
    real: bool = True
    singular: tuple[Singularity, ...] = ()  # they come after the fractions
    split = False

    @property
    def _polynomials(self) -> int:
        return self.size - len(self.poles) - len(self.singular)

    @cached_property
    def _fractions(self) -> list[tuple[complex, int, float, str]]:
        """The pole, power, distance from the range and part of each."""
        centre, radius = self.variable.centre_and_radius
        fractions = []
        for index, pole in enumerate(self.poles):
            distance = abs(pole - min(max(pole.real, centre - radius), centre + radius))
            part = ""
            if self.real and pole.imag:
                part = "real" if pole.imag > 0 else "imag"
            fractions.append((pole, self.poles[: index + 1].count(pole), float(distance), part))
        return fractions

    def table(self, mus: np.ndarray) -> np.ndarray:
        values = self.variable(mus)
        polynomials = chebvander(self.variable.unit(mus), max(self._polynomials, 1) - 1)
        columns = [polynomials[:, :1]]
        for pole, power, distance, part in self._fractions:
            column = (distance / (values - (pole if pole.imag else pole.real)))[:, None] ** power
            columns.append(getattr(column, part) if part else column)
        columns += [each(mus)[:, None] for each in self.singular]
        return np.hstack([*columns, polynomials[:, 1:]])[:, : self.size]

    def expressions(self, *, plain: bool = False) -> list[str]:
        """Of the table's columns. With `plain`, they only span the same functions, and are easier to read."""
        variable = self.variable
        texts = ["1"]
        degrees = range(1, self._polynomials)
        for pole, power, distance, part in self._fractions:
            text = f"1/{variable.less(pole, 13)}" if plain else f"({distance!r}/{variable.less(pole)})"
            if power > 1:
                text += f"**{power}"
            texts.append(f"{part}({text})" if part else text)
        texts += [each.expression(plain=plain) for each in self.singular]
        centre, radius = variable.centre_and_radius
        if plain and len(degrees) < PLAIN_UP_TO:
            return texts + [variable.words if k == 1 else f"{variable.text}**{k}" for k in degrees]
        unit = f"{variable.less(complex(centre), 6 if plain else 17)}/{rounded(radius, 6 if plain else 17)!r}"
        return (texts + [f"chebyshev({k}, {unit})" for k in degrees])[: self.size]

    def terms(self, function: Callable[..., Function]) -> list[Term]:
        return [Factor(function(text)) for text in self.expressions()]

    def words(self) -> str:
        degree = self._polynomials - 1
        name = self.variable.words
        if self.singular:
            listed = " and ".join(dict.fromkeys(each.words() for each in self.singular))
            return f"a polynomial of degree {degree} in {name} plus {listed}"
        if not self.poles:
            return f"a polynomial of degree {degree} in {name}" if degree else "constant"
        poles = [_number(pole, 6, self.variable.centre_and_radius[1]) for pole in self.poles]
        listed = (
            f"{len(poles)} poles"
            if len(poles) > 4
            else f"{'poles' if len(poles) > 1 else 'a pole'} at {', '.join(poles)}"
        )
        return f"a rational function of {name} with {listed}"

    @property
    def singularities(self) -> np.ndarray:
        return self.variable.inverse(np.array(self.poles, complex))

    def resized(self, size: int) -> "Rational":
        return replace(self, size=size)

    def log_uncertainty(self, nodes: np.ndarray, mus: np.ndarray) -> np.ndarray:
        """The shape of an interpolant's error: the nodes' polynomial over the poles'."""
        values = self.variable(mus)[:, None]
        radius = self.variable.centre_and_radius[1]
        logs = np.log(np.abs(values - self.variable(nodes)) / radius + 1e-300).sum(axis=1)
        return logs - np.log(np.abs(values - np.array(self.poles)) / radius).sum(axis=1)


def _number(value: complex, digits: int, scale: float) -> str:
    """Without a part that is only round-off."""
    noise = 1e-9 * max(abs(value), scale)
    real, imag = (part if abs(part) > noise else 0.0 for part in (value.real, value.imag))
    if real and imag:
        return f"{complex(real, imag):.{digits}g}"
    return f"{imag:.{digits}g}j" if imag else f"{real:.{digits}g}"
