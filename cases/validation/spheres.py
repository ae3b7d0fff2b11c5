"""Meshes of spheres and the exact fields round one, against which the physics is proved."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import ConvexHull, Delaunay
from scipy.special import eval_legendre, spherical_jn, spherical_yn
from skfem import MeshTet

from repro.acoustics.bem.fields import monopole
from repro.acoustics.geometry.surface import Surface, clean_surface


def unit_sphere(vertices: int) -> Surface:
    """The hull of a Fibonacci lattice. Four times the vertices halve the mesh size."""
    index = np.arange(vertices)
    z = 1 - (2 * index + 1) / vertices
    angle = np.pi * (3 - np.sqrt(5)) * index
    points = np.column_stack([np.sqrt(1 - z**2) * np.cos(angle), np.sqrt(1 - z**2) * np.sin(angle), z])
    return clean_surface(points, ConvexHull(points).simplices)[0]


def ball(layers: int) -> MeshTet:
    """The unit ball in tetrahedra of one size, from concentric lattices."""
    points = np.vstack([np.zeros(3), *(k / layers * unit_sphere(15 * k**2).vertices for k in range(1, layers + 1))])
    return MeshTet(points.T.copy(), Delaunay(points).simplices.T.copy())


def shell(vertices: int, inner: float, layers: int) -> MeshTet:
    """Tetrahedra between the radii `inner` and 1. Cutting each prism by vertex order makes them conform."""
    sphere = unit_sphere(vertices)
    a, b, c = np.sort(sphere.triangles, axis=1).T
    up = vertices
    layer = np.hstack([[a, b, c, c + up], [a, b, b + up, c + up], [a, a + up, b + up, c + up]])
    points = np.vstack([radius * sphere.vertices for radius in np.linspace(inner, 1, layers + 1)])
    return MeshTet(np.ascontiguousarray(points.T), np.hstack([layer + k * up for k in range(layers)]))


def banded_sphere(rings: int) -> Surface:
    """The unit sphere in rings of latitude, so that a cap of a whole number of rings has a smooth rim."""
    points = []
    for ring, polar in enumerate(np.linspace(0, np.pi, rings + 1)):
        count = max(1, round(2 * rings * np.sin(polar)))
        around = 2 * np.pi * (np.arange(count) + ring / 2) / count
        points += [(np.sin(polar) * np.cos(a), np.sin(polar) * np.sin(a), np.cos(polar)) for a in around]
    return clean_surface(np.array(points), ConvexHull(points).simplices)[0]


def hard_sphere_field(wavenumber: float, radius: float, source: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The total field of a monopole beside a sound-hard sphere at the origin, by the addition theorem."""
    n = _degrees(wavenumber * radius)
    distance = float(np.linalg.norm(source))
    incident = 1j * wavenumber / (4 * np.pi) * (2 * n + 1) * _hankel(n, wavenumber * distance)
    scattered = SphereSeries(wavenumber, source / distance, -incident * _reflection(n, wavenumber * radius))
    return monopole(wavenumber, source, points) + scattered.near(points)


@dataclass(frozen=True)
class SphereSeries:
    """The outgoing field Σ cₙ hₙ(kr) Pₙ(cos θ), with θ measured from `axis`."""

    wavenumber: float
    axis: np.ndarray
    coefficients: np.ndarray

    @classmethod
    def scattered_plane_wave(cls, wavenumber: float, direction: np.ndarray) -> "SphereSeries":
        """What the sound-hard unit sphere adds to exp(ik d·x)."""
        n = _degrees(wavenumber)
        return cls(wavenumber, direction, -(2 * n + 1) * 1j**n * _reflection(n, wavenumber))

    @classmethod
    def vibrating_cap(cls, wavenumber: float, half_angle: float, impedance: float) -> "SphereSeries":
        """A cap round +z moves outwards at 1 m/s on the unit sphere. `impedance` is ρc. With π the sphere pulsates."""
        n = _degrees(wavenumber)
        rim = np.cos(half_angle)
        velocities = (eval_legendre(n - 1, rim) - eval_legendre(n + 1, rim)) / 2
        return cls(wavenumber, np.array([0, 0, 1]), 1j * impedance * velocities / _hankel(n, wavenumber, True))

    def near(self, points: np.ndarray) -> np.ndarray:
        n = np.arange(len(self.coefficients))[:, None]
        r = np.linalg.norm(points, axis=1)
        return self.coefficients @ (_hankel(n, self.wavenumber * r) * self._legendre(points / r[:, None]))

    def far(self, directions: np.ndarray) -> np.ndarray:
        """F, where the field tends to F exp(ikr) / r."""
        n = np.arange(len(self.coefficients))
        return (self.coefficients * (-1j) ** (n + 1) / self.wavenumber) @ self._legendre(directions)

    def power(self, impedance: float) -> float:
        n = np.arange(len(self.coefficients))
        return float(2 * np.pi * np.sum(abs(self.coefficients / self.wavenumber) ** 2 / (2 * n + 1)) / impedance)

    def _legendre(self, directions: np.ndarray) -> np.ndarray:
        return eval_legendre(np.arange(len(self.coefficients))[:, None], np.clip(directions @ self.axis, -1, 1))


def _degrees(size: float) -> np.ndarray:
    return np.arange(int(size) + 40)


def _hankel(n: np.ndarray, z: np.ndarray | float, derivative: bool = False) -> np.ndarray:
    return spherical_jn(n, z, derivative) + 1j * spherical_yn(n, z, derivative)


def _reflection(n: np.ndarray, size: float) -> np.ndarray:
    return spherical_jn(n, size, True) / _hankel(n, size, True)
