"""The power that a vibrating body radiates, ∫ |F|² dΩ / 2ρc.

The product of pressure and velocity on the surface would also count what the discretisation loses in a cavity.
"""

import numpy as np
from scipy.interpolate import BarycentricInterpolator

from ..threads import row_chunks
from .bem.boundary import REGULAR_ORDER
from .bem.fields import SurfaceQuadrature
from .bem.potentials import Potentials, Targets, bounding_sphere, hat_functions
from .scene import Scene


def radiated_power(scene: Scene, hertz: np.ndarray, basis: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """In watts, with shape (frequencies, vibrations). The fields are `basis` times each frequency's `coefficients`."""
    surface, k = scene.surface, np.array([scene.wavenumber(each) for each in hertz])
    radius, quadrature = bounding_sphere(surface)[1], SurfaceQuadrature(surface, REGULAR_ORDER)
    directions, weights = _sphere_rule(_terms(k.max() * radius))
    nodes, lagrange = _interpolation(k, _terms(np.ptp(k) * radius / 2) + 3)
    columns = np.flatnonzero(scene.vibrating)
    coefficients, fluxes = coefficients[:, :, columns].transpose(0, 2, 1), scene.fluxes[:, columns]
    power = np.zeros(coefficients.shape[:2])
    for rows in row_chunks(len(directions), max(len(basis), power.size, len(nodes) * basis.shape[1]), 4_000_000):
        targets = Targets.towards(surface, directions[rows])
        double, single = (Potentials(quadrature, each, targets) for each in (hat_functions(surface), fluxes))
        # Both layers are smooth in k, even where the field is not. DL holds a factor k, which is kept out.
        doubles = np.array([double(node, 0, 1 / node) @ basis for node in nodes])
        singles = np.array([single(node, -1j, 0) for node in nodes])
        for chunk in row_chunks(len(k), doubles[0].size, 2_000_000):
            far = np.tensordot(lagrange[chunk], doubles, 1) @ coefficients[chunk].transpose(0, 2, 1)
            far += np.tensordot(lagrange[chunk], singles, 1)
            power[chunk] += weights[rows] @ abs(far) ** 2
    return k[:, None] ** 2 * power / (2 * scene.density * scene.sound_speed)


def _terms(phase: float) -> int:
    """The degree at which the Legendre or Chebyshev series of exp(i phase x) has died away."""
    return int(phase + 3 * np.cbrt(phase)) + 3


def _sphere_rule(degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Exact for the squares of spherical harmonics up to `degree`."""
    (z, weights), count = np.polynomial.legendre.leggauss(degree + 1), 2 * degree + 1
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
