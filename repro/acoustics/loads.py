"""What sets the air in motion, with the time factor exp(-iωt). Each load is a case of its own."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..errors import InputError
from .bem.potentials import Targets
from .geometry.surface import Surface, describe_point


@dataclass(frozen=True, eq=False)
class Monopole:
    """A point source, whose field is exp(ikr) / 4πr.

    Parameters
    ----------
    position : (3,) array
        In the units of the mesh.

    Examples
    --------
    >>> print(Monopole((0, 0, 2)))
    monopole at (0, 0, 2) m
    """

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
    """The wave exp(ik d·x), which travels along the unit vector d.

    Parameters
    ----------
    direction : (3,) array
        Of any length.

    Examples
    --------
    >>> print(PlaneWave((1, 0, 0)))
    plane wave along (1, 0, 0)
    """

    direction: np.ndarray
    reference = 1.0
    level_unit = "dB re the incident wave"

    def __str__(self) -> str:
        return f"plane wave along {describe_point(np.round(self.direction, 3))}"

    def seen_from(self, surface: Surface) -> Targets:
        return Targets.towards(surface, -self.direction[None], gain=4 * np.pi)

    def incident(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.ones(len(points)), points @ self.direction


@dataclass(frozen=True, eq=False)
class Motion:
    """A vibration on the repaired mesh. Its velocity into the air is Σ_s amplitudes[s] shapes[s], in m/s.

    `velocity` is a number, or real shapes with a value at each corner of each of `triangles`. `amplitudes` has a
    column for each shape, and a row for each of the frequencies `hz`, or one row if there are none.
    """

    group: str
    triangles: np.ndarray
    velocity: complex | np.ndarray
    amplitudes: np.ndarray = field(default_factory=lambda: np.ones((1, 1)))
    hz: np.ndarray | None = None
    reference = np.sqrt(2) * 20e-6  # the amplitude whose root mean square is 20 µPa
    level_unit = "dB SPL"

    def __str__(self) -> str:
        if isinstance(self.velocity, np.ndarray):
            return f"group {self.group} with {'given' if self.hz is None else 'tabulated'} velocities"
        return f"group {self.group} at {self.velocity:g} m/s"

    @classmethod
    def of(cls, surface: Surface, group: str, velocity: complex) -> "Motion":
        return cls(group, surface.group(group, "--velocity"), velocity)

    def separated(self) -> tuple[np.ndarray, np.ndarray]:
        """The shapes and their amplitudes."""
        if isinstance(self.velocity, np.ndarray):
            return self.velocity, self.amplitudes
        return np.ones((1, len(self.triangles), 3)), self.velocity * self.amplitudes


Vibration = Motion  # its name in earlier releases. The public class of that name is in `sources.py`.
Wave = Monopole | PlaneWave


class Together:
    """Sources that sound together. They are one case, with one field and one power.

    Parameters
    ----------
    *sources
        Each is whatever `scatter` takes as its `sources`.

    Examples
    --------
    >>> print(Together(Monopole((0, 0, 1)), Monopole((0, 0, -1))))
    2 sources together
    """

    def __init__(self, *sources: Any) -> None:
        self.sources = sources

    def __str__(self) -> str:
        return f"{len(self.sources)} sources together"

    @property
    def reference(self) -> float:
        return float(self._leading.reference)

    @property
    def level_unit(self) -> str:
        return str(self._leading.level_unit)

    @property
    def _leading(self) -> Any:
        """Only a vibration gives pressures in pascals, so with one the levels are SPL."""
        return next((each for each in self.sources if isinstance(each, Motion)), self.sources[0])


Load = Wave | Motion | Together


def members(load: Load) -> tuple[Wave | Motion, ...]:
    return load.sources if isinstance(load, Together) else (load,)


def decibels(pressure: np.ndarray, reference: float | np.ndarray = Monopole.reference) -> np.ndarray:
    return 20 * np.log10(np.maximum(np.abs(pressure), 1e-300) / reference)


def unit_vectors(vectors: np.ndarray, what: str) -> np.ndarray:
    largest = np.abs(vectors).max(axis=-1, keepdims=True)
    if not largest.all():
        raise InputError(f"{what} is (0, 0, 0), which is no direction. Give a vector of any other length.")
    return vectors / largest / np.linalg.norm(vectors / largest, axis=-1, keepdims=True)
