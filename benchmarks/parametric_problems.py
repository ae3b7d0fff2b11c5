"""Problems with several parameters, assembled with scikit-fem. The default meshes have some 9,000 unknowns."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from skfem import (
    Basis,
    BilinearForm,
    ElementQuad1,
    ElementQuad2,
    ElementTriP1,
    ElementVector,
    LinearForm,
    MeshQuad,
    MeshTri,
)
from skfem.helpers import dot, grad
from skfem.models.elasticity import linear_elasticity, plane_stress
from skfem.models.poisson import laplace, mass, unit_load


@dataclass(frozen=True)
class Problem:
    """A(μ) = Σ weights(μ)[q] terms[q]. The library is given only `assemble`, and pyMOR the terms."""

    terms: list[Any]
    weights: Callable[[np.ndarray], np.ndarray]
    ranges: dict[str, tuple[float, float]]
    rhs: np.ndarray
    output: np.ndarray

    def assemble(self, mu: np.ndarray) -> sparse.csc_array:
        return sparse.csc_array(sum(weight * term for weight, term in zip(self.weights(mu), self.terms, strict=True)))

    def random_values(self, count: int, rng: np.random.Generator) -> np.ndarray:
        low, high = np.transpose(list(self.ranges.values()))
        return rng.uniform(low, high, (count, len(low)))

    def random_corners(self, count: int, rng: np.random.Generator) -> np.ndarray:
        low, high = np.transpose(list(self.ranges.values()))
        return low + (high - low) * rng.integers(2, size=(count, len(low)))


def _restricted(matrices: list[Any], free: np.ndarray) -> list[Any]:
    return [sparse.csc_array(matrix)[free][:, free] for matrix in matrices]


def _conduction(basis: Basis, conductivity: Any) -> Any:
    return BilinearForm(lambda u, v, w: conductivity * dot(grad(u), grad(v))).assemble(basis)


def inclusions(cells: int = 96) -> Problem:
    """Heat in a square with eight discs of other materials: the form of the "cookies" benchmark of UM-Bridge."""
    axis = np.linspace(0, 1, cells + 1)
    basis = Basis(MeshQuad.init_tensor(axis, axis), ElementQuad1(), intorder=6)
    free = basis.complement_dofs(basis.get_dofs())
    x, y = basis.global_coordinates()
    centres = [(a, b) for b in (0.2, 0.5, 0.8) for a in (0.2, 0.5, 0.8) if (a, b) != (0.5, 0.5)]
    discs = [_conduction(basis, np.hypot(x - a, y - b) < 0.13) for a, b in centres]
    middle = LinearForm(lambda v, w: v * (np.abs(w.x - 0.5).max(axis=0) < 0.1)).assemble(basis)[free]
    ranges = {f"y{index}": (-0.99, -0.2) for index in range(8)}
    terms = _restricted([laplace.assemble(basis), *discs], free)
    return Problem(terms, lambda mu: np.r_[1, mu], ranges, 100 * middle, middle)


def blocks(cells: int = 96, across: int = 4) -> Problem:
    """The thermal block: a heated square of 4 × 4 materials, whose output is the mean temperature."""
    axis = np.linspace(0, 1, cells + 1)
    basis = Basis(MeshTri.init_tensor(axis, axis), ElementTriP1())
    free = basis.complement_dofs(basis.get_dofs())
    column, row = np.floor(across * basis.global_coordinates())
    parts = [_conduction(basis, column + across * row == index) for index in range(across**2)]
    terms = _restricted(parts, free)
    for term in terms:
        term.eliminate_zeros()
    load = unit_load.assemble(basis)[free]
    return Problem(terms, np.asarray, {f"k{index}": (0.1, 1) for index in range(across**2)}, load, load)


def transport(cells: int = 96) -> Problem:
    """A pollutant in a wind. The parameters are three strips' diffusivities, the wind's components and the decay."""
    axis = np.linspace(0, 1, cells + 1)
    basis = Basis(MeshTri.init_tensor(axis, axis), ElementTriP1())
    free = basis.complement_dofs(basis.get_dofs())
    strip = np.floor(3 * basis.global_coordinates()[1])
    strips = [_conduction(basis, strip == index) for index in range(3)]
    winds = [BilinearForm(lambda u, v, w, axis=axis: grad(u)[axis] * v).assemble(basis) for axis in range(2)]
    terms = _restricted([*strips, *winds, mass.assemble(basis)], free)
    places = basis.doflocs[:, free].T
    source, sensor = (terms[-1] @ np.exp(-100 * ((places - at) ** 2).sum(axis=1)) for at in ((0.25, 0.4), (0.75, 0.6)))
    ranges = {f"k{index}": (0.02, 0.2) for index in range(3)} | {"vx": (0.2, 1), "vy": (-0.5, 0.5), "decay": (0, 2)}
    return Problem(terms, np.asarray, ranges, source, sensor)


def strip(cells: int = 96) -> Problem:
    """A clamped strip of three damped materials, shaken at its tip. The parameters are the frequency and the moduli."""
    mesh = MeshQuad.init_tensor(np.linspace(0, 1.2, 3 * cells // 2 + 1), np.linspace(0, 0.06, cells // 12 + 1))
    basis = Basis(mesh, ElementVector(ElementQuad2()))
    free = basis.complement_dofs(basis.get_dofs(lambda x: x[0] == 0))
    third = np.floor(mesh.p[0, mesh.t].mean(axis=0) / 0.4)
    elasticity = linear_elasticity(*plane_stress(1e9, 0.3))
    parts = [elasticity.assemble(basis.with_elements(np.flatnonzero(third == index))) for index in range(3)]
    inertia = BilinearForm(lambda u, v, w: 2700 * dot(u, v)).assemble(basis)
    tip = 1.0 * (free == basis.nodal_dofs[1, -1])

    def weights(mu: np.ndarray) -> np.ndarray:
        return np.r_[(1 + 0.02j) * mu[1:], -((2 * np.pi * mu[0]) ** 2)]

    ranges = {"f": (10.0, 1000.0)} | {f"e{index}": (35.0, 140.0) for index in range(3)}
    return Problem(_restricted([*parts, inertia], free), weights, ranges, tip, tip)


def cube(points: int = 80) -> Problem:
    """Heat in a cube of four columns of materials, by finite differences. The output is a corner's temperature."""
    slope = sparse.eye_array(points + 1, points) - sparse.eye_array(points + 1, points, k=-1)
    eye = sparse.eye_array(points)
    x, y, z = np.indices((points,) * 3).reshape(3, -1) >= points // 2
    terms = [sparse.csr_array((points**3,) * 2) for _ in range(4)]
    for axis in range(3):
        first, second, third = (slope if each == axis else eye for each in range(3))
        gradient = sparse.csr_array(sparse.kron(sparse.kron(first, second), third))
        # An edge between two materials has the mean of their conductivities.
        shares = sparse.diags_array(1 / abs(gradient).sum(axis=1)) @ abs(gradient)
        for index in range(4):
            terms[index] += gradient.T @ sparse.diags_array(shares @ (x + 2.0 * y == index)) @ gradient
    corner = x & y & z
    ranges = {f"k{index}": (0.1, 1.0) for index in range(4)}
    return Problem(terms, np.asarray, ranges, np.full(points**3, 1 / points**2), corner / corner.sum())


PROBLEMS = {
    "Heat, 8 inclusions": inclusions,
    "Heat, 16 blocks": blocks,
    "Transport, 6 parameters": transport,
    "Strip, frequency and 3 moduli": strip,
}
