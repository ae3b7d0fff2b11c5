"""What sets the air in motion. Each load is a case of its own, with the time factor exp(-iωt)."""

import contextlib
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from ..errors import InputError
from .bem.potentials import Targets
from .geometry.surface import Surface, describe_point


@dataclass(frozen=True, eq=False)
class Monopole:
    """exp(ikr) / 4πr."""

    position: np.ndarray
    reference = 1 / (4 * np.pi)  # the pressure of 0 dB
    level_unit = "dB re the source at 1 m"

    def __str__(self) -> str:
        return f"monopole at {describe_point(self.position)} m"

    def seen_from(self, surface: Surface) -> Targets:
        return Targets.at(surface, self.position)

    def incident(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The field at `points` is amplitude exp(ik delay). Gives both."""
        r = np.linalg.norm(points - self.position, axis=1)
        return 1 / (4 * np.pi * r), r


@dataclass(frozen=True, eq=False)
class PlaneWave:
    """exp(ik d·x), for the unit vector d."""

    direction: np.ndarray
    reference = 1.0
    level_unit = "dB re the incident wave"

    def __str__(self) -> str:
        return f"plane wave along {describe_point(self.direction.round(3))}"

    def seen_from(self, surface: Surface) -> Targets:
        return Targets.towards(surface, -self.direction[None], gain=4 * np.pi)

    def incident(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.ones(len(points)), points @ self.direction


@dataclass(frozen=True, eq=False)
class Vibration:
    """`triangles` move into the air with the amplitude `velocity`, in m/s."""

    group: str
    triangles: np.ndarray
    velocity: float
    reference = np.sqrt(2) * 20e-6  # the amplitude whose root mean square is 20 µPa
    level_unit = "dB SPL"

    def __str__(self) -> str:
        return f"group {self.group} at {self.velocity:g} m/s"

    @classmethod
    def of(cls, surface: Surface, group: str, velocity: float) -> "Vibration":
        return cls(group, surface.group(group, "--velocity"), velocity)


Load = Monopole | PlaneWave | Vibration


def decibels(pressure: np.ndarray, reference: float | np.ndarray = Monopole.reference) -> np.ndarray:
    return 20 * np.log10(np.maximum(np.abs(pressure), 1e-300) / reference)


def loads_from(surface: Surface, given: Any, scale: float) -> list[Load]:
    """From a point, a `Monopole`, a `PlaneWave` or {group: velocity}, or from a list of those."""
    given = [] if given is None else given
    is_one = isinstance(given, Mapping | str) or not np.iterable(given) or any(isinstance(x, Real) for x in given)
    loads: list[Load] = []
    for each in [given] if is_one else given:
        each = dict([each]) if isinstance(each, tuple) and len(each) == 2 and isinstance(each[0], str) else each
        if isinstance(each, Mapping):
            loads += [Vibration.of(surface, str(group), _velocity(group, speed)) for group, speed in each.items()]
        elif isinstance(each, PlaneWave):
            loads.append(PlaneWave(unit_vectors(_point(each.direction), "--plane-wave")))
        else:
            loads.append(Monopole(scale * _point(each.position if isinstance(each, Monopole) else each)))
    if not loads:
        raise InputError("Nothing makes a sound. Give --source, --plane-wave or --velocity.")
    return loads


def _point(given: Any) -> np.ndarray:
    with contextlib.suppress(TypeError, ValueError):
        if (point := np.array(given)).shape == (3,) and point.dtype.kind in "iuf" and np.isfinite(point).all():
            return point.astype(float)
    raise InputError(f"{given!r} is no source. Give a point (x, y, z), a PlaneWave or a dict of velocities by group.")


def _velocity(group: Any, given: Any) -> float:
    if not isinstance(given, Real) or not 0 < abs(float(given)) < np.inf:
        raise InputError(
            f"The velocity of {group!r} is {given!r}. Give a real number of m/s other than 0, and multiply the results "
            "by any phase."
        )
    return float(given)


def unit_vectors(vectors: np.ndarray, what: str) -> np.ndarray:
    largest = np.abs(vectors).max(axis=-1, keepdims=True)
    if not largest.all():
        raise InputError(f"{what} is (0, 0, 0), which is no direction. Give a vector of any other length.")
    return vectors / largest / np.linalg.norm(vectors / largest, axis=-1, keepdims=True)
