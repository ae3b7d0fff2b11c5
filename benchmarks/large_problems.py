"""Problems of 10⁴ unknowns and more, assembled with scikit-fem."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from skfem import Basis, BilinearForm, ElementTetN0, ElementTetP1, ElementTriP1, FacetBasis, MeshTet, MeshTri
from skfem.helpers import cross, curl, dot, grad
from skfem.models.poisson import laplace, mass, unit_load

import repro
from repro.declaration.terms import Term


@dataclass(frozen=True)
class Problem:
    assemble: Callable[[Any], Any]
    terms: list[Term]
    trial: np.ndarray
    rhs: np.ndarray
    output: np.ndarray


def _inner(free: np.ndarray, *matrices: Any) -> list[sparse.csr_array]:
    return [sparse.csr_array(matrix)[free][:, free] for matrix in matrices]


def cavity() -> Problem:
    """Maxwell's equations in a box with two ports, K - λM + i√λ W₁ + i√(λ - κ²) W₂, with some twenty modes in the band.

    It has the form, the size and about the modes of NLEVP's gun cavity.
    """
    mesh = MeshTet.init_tensor(np.linspace(0, 1.3, 14), np.linspace(0, 1.1, 13), np.linspace(0, 0.9, 11))
    basis = Basis(mesh, ElementTetN0())
    windows = [
        mesh.facets_satisfying(
            lambda p, x=x, y=y: (p[0] == x) & (abs(p[1] - y) < 0.19) & (abs(p[2] - 0.36) < 0.19), True
        )
        for x, y in ((0, 0.367), (1.3, 0.733))
    ]
    free = basis.complement_dofs(basis.get_dofs(np.setdiff1d(mesh.boundary_facets(), np.concatenate(windows))))
    port = BilinearForm(lambda u, v, w: dot(cross(u, w.n), cross(v, w.n)))
    stiffness, inertia, first, second = _inner(
        free,
        BilinearForm(lambda u, v, w: dot(curl(u), curl(v))).assemble(basis),
        BilinearForm(lambda u, v, w: dot(u, v)).assemble(basis),
        *(port.assemble(FacetBasis(mesh, basis.elem, facets=window)) for window in windows),
    )
    feeds = np.array([each @ np.ones(len(free)) for each in (first, second)])
    return Problem(
        lambda mu: stiffness - mu * inertia + 1j * np.sqrt(mu) * first + 1j * np.sqrt(mu - 9) * second,
        [repro.Factor(text) for text in ("1", "mu", "sqrt(mu)", "sqrt(mu - 9)")],
        np.linspace(10, 70, 401),
        feeds[0],
        feeds,
    )


def convection() -> Problem:
    """Heat in a channel flow. The parameters are the frequency, the diffusivity and the flow's speed."""
    basis = Basis(MeshTri.init_tensor(np.linspace(0, 2, 246), np.linspace(0, 1, 125)), ElementTriP1())
    free = basis.complement_dofs(basis.get_dofs(lambda p: p[0] == 0))
    flow = BilinearForm(lambda u, v, w: 4 * w.x[1] * (1 - w.x[1]) * grad(u)[0] * v).assemble(basis)
    stiffness, capacity, flow = _inner(free, laplace.assemble(basis), mass.assemble(basis), flow)
    heater, *sensors = (
        capacity @ np.exp(-200 * ((basis.doflocs[:, free].T - centre) ** 2).sum(axis=1))
        for centre in ((0.5, 0.4), (0.8, 0.5), (1.5, 0.3))
    )
    axes = np.geomspace(0.01, 10, 21), np.geomspace(0.05, 0.5, 9), np.linspace(0, 2, 9)
    return Problem(
        lambda mu: 1j * mu[0] * capacity + mu[1] * stiffness + mu[2] * flow,
        [repro.Factor(f"mu[{index}]") for index in range(3)],
        np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 3),
        heater,
        np.array(sensors),
    )


def heat() -> Problem:
    """A cube with the conductivity exp(μx)."""
    basis = Basis(MeshTet.init_tensor(*[np.linspace(0, 1, 28)] * 3), ElementTetP1())
    free = basis.complement_dofs(basis.get_dofs())
    form = BilinearForm(lambda u, v, w: w.k * dot(grad(u), grad(v)))
    load = unit_load.assemble(basis)[free]
    x = basis.global_coordinates()[0]
    return Problem(
        lambda mu: _inner(free, form.assemble(basis, k=np.exp(mu * x)))[0],
        [repro.Kernel("exp(mu*x)", np.linspace(0, 1, 200))],
        np.linspace(0, 3, 201),
        load,
        np.array([load, np.eye(1, len(free), len(free) // 3)[0]]),
    )


PROBLEMS = {"cavity": cavity, "convection": convection, "heat": heat}
