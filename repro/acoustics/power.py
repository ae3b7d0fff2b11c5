"""The power that is supplied, radiated and absorbed on the body's side of any planes, in watts.

The fields are `basis` times each frequency's `coefficients`, which have the shape (frequencies, vectors, loads).
"""

import numpy as np
from scipy.interpolate import BarycentricInterpolator

from ..runtime.threads import row_chunks
from .bem.boundary import REGULAR_ORDER
from .bem.fields import SurfaceQuadrature
from .bem.potentials import Potentials, Targets, bounding_sphere, corner_mass, hat_functions
from .scene import Scene


def radiated_power(scene: Scene, hertz: np.ndarray, basis: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """∫ |F|² dΩ / 2ρc, with shape (frequencies, vibrations).

    The product of pressure and velocity on the surface would also count what the discretisation loses in a cavity.
    """
    surface = scene.whole
    k = scene.wavenumber(1.0) * hertz
    if scene.interior or not scene.vibrating.any():
        return np.zeros((len(hertz), scene.vibrating.sum()))
    radius = bounding_sphere(surface)[1]
    quadrature = SurfaceQuadrature(surface, REGULAR_ORDER)
    directions, weights = _sphere_rule(_terms(k.max() * radius))
    linings = scene.walls.admittances
    cut = scene.walls.densities
    nodes, lagrange = _interpolation(k, _terms(np.ptp(k) * radius / 2) + 3)
    columns = np.flatnonzero(scene.vibrating)
    coefficients = coefficients[:, :, columns]
    amplitudes = scene.excitation.amplitudes(hertz)[:, :, columns]
    # Each admittance adds its own vectors to the basis, with its factor on their coefficients.
    coefficients = np.hstack([coefficients, *(each.at(hertz)[:, None, None] * coefficients for each in linings)])
    power = np.zeros((len(hertz), len(columns)))
    width = max(len(surface.vertices), power.size, len(nodes) * (coefficients.shape[1] + amplitudes.shape[1]))
    for rows in row_chunks(len(directions), width, 4_000_000):
        targets = Targets.towards(surface, directions[rows])
        double, single = (Potentials(quadrature, each, targets) for each in (scene.hats, scene.fluxes))
        walls = [(Potentials(quadrature, cut[:, each.columns], targets), each.prolongation @ basis) for each in linings]
        # Both layers are smooth in k, even where the field is not. DL holds a factor k, which is kept out.
        doubles = np.array(
            [
                np.hstack([double(node, 0, 1 / node) @ basis, *(wall(node, 1j, 0) @ own for wall, own in walls)])
                for node in nodes
            ]
        )
        singles = np.array([single(node, -1j, 0) for node in nodes])
        for chunk in row_chunks(len(k), doubles[0].size + singles[0].size, 2_000_000):
            far = np.tensordot(lagrange[chunk], doubles, 1) @ coefficients[chunk]
            far += np.tensordot(lagrange[chunk], singles, 1) @ amplitudes[chunk]
            power[chunk] += weights[rows] @ abs(far) ** 2
    return k[:, None] ** 2 * power / (2 * scene.density * scene.sound_speed) / 2 ** len(scene.planes)


def absorbed_powers(
    scene: Scene, hertz: np.ndarray, basis: np.ndarray, coefficients: np.ndarray
) -> dict[str, np.ndarray]:
    """∫ Re(1/Z) |p|² / 2 over each lined group, with shape (frequencies, loads)."""
    surface = scene.surface
    powers = {}
    at_corners = _pressure_at_corners(scene, basis)
    for lining in scene.linings:
        areas = surface.areas * np.isin(np.arange(len(surface.areas)), lining.triangles)
        mass = at_corners.conj().T @ (corner_mass(areas) @ at_corners)
        squares = (coefficients.conj() * (mass @ coefficients)).sum(axis=1).real
        conductance = np.zeros(len(hertz)) if lining.is_soft else (1 / lining.at(hertz)).real
        powers[lining.group] = conductance[:, None] * squares / 2
    return powers


def supplied_power(scene: Scene, hertz: np.ndarray, basis: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """∫ Re(p v̄) / 2, with shape (frequencies, vibrations)."""
    forces = scene.excitation.shapes.T @ (corner_mass(scene.surface.areas) @ _pressure_at_corners(scene, basis))
    powers = (scene.excitation.amplitudes(hertz).conj() * (forces @ coefficients)).sum(axis=1).real / 2
    return powers[:, scene.vibrating]


def plane_wave_power(scene: Scene, hertz: np.ndarray) -> np.ndarray:
    """ρc ∫ |v|² / 2, which the velocities would radiate at an efficiency of 1, with shape (frequencies, loads)."""
    shapes = scene.excitation.shapes
    amplitudes = scene.excitation.amplitudes(hertz)
    mass = (shapes.T @ corner_mass(scene.surface.areas) @ shapes).toarray()
    return scene.density * scene.sound_speed * (amplitudes.conj() * (mass @ amplitudes)).sum(axis=1).real / 2


def _pressure_at_corners(scene: Scene, basis: np.ndarray) -> np.ndarray:
    return hat_functions(scene.surface) @ (scene.walls.has_pressure[:, None] * basis)


def _terms(phase: float) -> int:
    """The degree at which the Legendre or Chebyshev series of exp(i phase x) has died away."""
    return int(phase + 3 * np.cbrt(phase)) + 3


def _sphere_rule(degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Exact for the squares of spherical harmonics up to `degree`."""
    z, weights = np.polynomial.legendre.leggauss(degree + 1)
    count = 2 * degree + 1
    flat = np.outer(np.sqrt(1 - z**2), np.exp(2j * np.pi * np.arange(count) / count)).ravel()
    return np.column_stack([flat.real, flat.imag, z.repeat(count)]), 2 * np.pi / count * weights.repeat(count)


def _interpolation(values: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Chebyshev nodes, and the weight of each at each value. A few values are their own nodes."""
    distinct = np.unique(values)
    if len(distinct) <= count:
        return distinct, np.equal.outer(values, distinct).astype(float)
    unit = (1 + np.polynomial.chebyshev.chebpts2(count)) / 2
    lagrange = BarycentricInterpolator(unit, np.eye(count))((values - distinct[0]) / np.ptp(distinct))
    return distinct[0] + np.ptp(distinct) * unit, lagrange
