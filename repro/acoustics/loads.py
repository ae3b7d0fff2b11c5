"""What sets the air in motion. Each load is a case of its own, with the time factor exp(-iωt)."""

from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from .bem.potentials import Targets
from .geometry.surface import Surface, describe_point

MOST_LISTED_GROUPS = 20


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
    """`triangles` move outwards with the amplitude `velocity`, in m/s. The other triangles are rigid."""

    group: str
    triangles: np.ndarray
    velocity: float
    reference = np.sqrt(2) * 20e-6  # the amplitude whose root mean square is 20 µPa
    level_unit = "dB SPL"

    def __str__(self) -> str:
        return f"group {self.group} at {self.velocity:g} m/s"

    @classmethod
    def of(cls, surface: Surface, group: str, velocity: float) -> "Vibration":
        groups = {"all": np.arange(len(surface.triangles))} | surface.groups
        if group not in groups:
            listed = ", ".join(list(groups)[:MOST_LISTED_GROUPS]) + ", ..." * (len(groups) > MOST_LISTED_GROUPS)
            raise InputError(f"The mesh has no group {group!r}. Give --velocity one of: {listed}.")
        if not len(groups[group]):
            raise InputError(f"The group {group!r} has no triangle on the surface. Give --velocity another.")
        return cls(group, np.unique(groups[group]), velocity)


Load = Monopole | PlaneWave | Vibration


def unit_vectors(vectors: np.ndarray, what: str) -> np.ndarray:
    largest = np.abs(vectors).max(axis=-1, keepdims=True)
    if not largest.all():
        raise InputError(f"{what} is (0, 0, 0), which is no direction. Give a vector of any other length.")
    return vectors / largest / np.linalg.norm(vectors / largest, axis=-1, keepdims=True)
