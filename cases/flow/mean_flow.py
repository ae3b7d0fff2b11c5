"""The steady compressible potential flow inside the ball of section 5.3."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from skfem import Basis, BilinearForm, ElementTetP1, MeshTet, condense, solve
from skfem.helpers import dot, grad

from repro import InputError

HEAT_RATIO = 1.4
MOST_ITERATIONS = 100


@dataclass(frozen=True, eq=False)
class MeanFlow:
    """In units of the density and the sound speed at infinity. All but the potential is constant on each cell."""

    mach: float  # at infinity, along z
    potential: np.ndarray
    velocity: np.ndarray  # (3, cells)
    density: np.ndarray
    sound_speed: np.ndarray


@BilinearForm
def _mass_flux(u: Any, v: Any, w: Any) -> Any:
    return w.density * dot(grad(u), grad(v))


def outer_facets(mesh: MeshTet) -> np.ndarray:
    """The facets on the sphere Γ∞, which is centred at the origin, as opposed to those on the obstacle."""
    facets = mesh.boundary_facets()
    radii = np.linalg.norm(mesh.p, axis=0)
    return facets[radii[mesh.facets[:, facets]].min(axis=0) > 0.99 * radii.max()]


def potential_flow(mesh: MeshTet, mach: float) -> MeanFlow:
    """∇·(ρ∇ψ) = 0, with no flux through the obstacle and ψ = Mz on Γ∞, by fixed-point iteration on ρ."""
    basis = Basis(mesh, ElementTetP1(), intorder=1)
    outer = np.unique(mesh.facets[:, outer_facets(mesh)])
    density = np.ones(mesh.nelements)
    for _ in range(MOST_ITERATIONS):
        matrix = _mass_flux.assemble(basis, density=density[:, None])
        potential = solve(*condense(matrix, x=mach * mesh.p[2], D=outer))
        velocity = basis.interpolate(potential).grad[:, :, 0]
        # Bernoulli's equation and the isentropic relation.
        squared_speed = 1 + (HEAT_RATIO - 1) / 2 * (mach**2 - (velocity**2).sum(axis=0))
        if ((velocity**2).sum(axis=0) >= squared_speed).any():
            break
        previous = density
        density = squared_speed ** (1 / (HEAT_RATIO - 1))
        if np.abs(density - previous).max() < 1e-12:
            return MeanFlow(mach, potential, velocity, density, np.sqrt(squared_speed))
    raise InputError(f"The flow at Mach {mach} is not subsonic everywhere. Lower the Mach number.")
