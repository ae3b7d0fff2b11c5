"""The stabilised FEM-BEM formulation of section 5.3, in the unknowns (Φ, λ, p) of P1 × P0 × P1.

The Prandtl-Glauert transformation is x' = 𝒩x and φ = f exp(-iμγ M∞·x'). Everything is integrated over the stretched
geometry, outside which f solves the Helmholtz equation at the wavenumber γμ (docs/deviations.md).
"""

from typing import Any

import numpy as np
from scipy import sparse
from skfem import Basis, BilinearForm, ElementTetP1, MeshTet
from skfem.helpers import dot, grad, mul

from repro.acoustics.bem.boundary import BoundaryOperators
from repro.acoustics.bem.fields import SurfaceQuadrature
from repro.acoustics.geometry.surface import Surface

from .mean_flow import MeanFlow, outer_facets


@BilinearForm
def _stiffness(u: Any, v: Any, w: Any) -> Any:
    return dot(mul(w.xi, grad(u)), grad(v))


@BilinearForm
def _mass(u: Any, v: Any, w: Any) -> Any:
    return w.beta * u * v


@BilinearForm
def _convection(u: Any, v: Any, w: Any) -> Any:
    return dot(w.V, u * grad(v) - v * grad(u))


class CoupledProblem:
    """Scattering in `flow`, on the physical `mesh`. Sources and probes lie outside the ball."""

    def __init__(self, mesh: MeshTet, flow: MeanFlow) -> None:
        self.mach = flow.mach
        self.gamma = 1 / np.sqrt(1 - flow.mach**2)
        self._stretch = np.array([1, 1, self.gamma])  # the diagonal of 𝒩
        stretched = MeshTet(mesh.p * self._stretch[:, None], mesh.t)
        self.stiffness, self.mass, self.convection = self._volume_matrices(stretched, flow)

        self.boundary, triangles = np.unique(mesh.facets[:, outer_facets(mesh)].T, return_inverse=True)
        surface = Surface(stretched.p.T[self.boundary], triangles.reshape(-1, 3))
        inward = (surface.normals * surface.corners[:, 0]).sum(axis=1) < 0
        self.surface = Surface(
            surface.vertices, np.where(inward[:, None], surface.triangles[:, ::-1], surface.triangles)
        )
        self.operators = BoundaryOperators(self.surface)
        self._quadrature = SurfaceQuadrature(self.surface)

        self.sizes = (mesh.nvertices, len(surface.triangles), len(self.boundary))
        self._trace = sparse.eye_array(mesh.nvertices, format="csr")[self.boundary]
        self._local = self._local_terms()
        self._lay_out_pattern()

    def assemble(self, mu: float) -> sparse.csr_array:
        """The whole matrix. Its pattern is the sparse terms' and one dense block, whatever μ is."""
        wavenumber = self.gamma * mu
        n = self.operators.hypersingular(wavenumber)
        s = self.operators.single_layer(wavenumber)
        d = self.operators.double_layer(wavenumber, test="P0")
        entries = np.zeros(len(self._pattern.indices), complex)
        # The Galerkin matrix of D̃ is the transpose of D's.
        entries[self._dense_places] = np.block([[n, d.T], [d, -s], [n, d.T]]).ravel()
        volume = self.stiffness - mu**2 * self.mass + 1j * mu * self.convection
        for part in (sparse.coo_array(volume), self._local):
            entries[self._places(part.row, part.col)] += part.data
        return sparse.csr_array((entries, self._pattern.indices, self._pattern.indptr), shape=self._pattern.shape)

    def rhs(self, mu: float, source: np.ndarray) -> np.ndarray:
        value, derivative = self._quadrature.monopole_traces(self.gamma * mu, source * self._stretch)
        neumann = self._quadrature.p1 @ derivative
        return np.concatenate([self._trace.T @ neumann, -(self._quadrature.p0 @ value), neumann])

    def fields(
        self, mu: float, source: np.ndarray, probes: np.ndarray, solutions: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        """The potential φ and the pressure over ρ∞c∞ at the probes, with a column for each column of `solutions`.

        f = f_inc + DL(Φ) - SL(λ), and the pressure is (iμ - M∞ ∂z) φ.
        """
        k = self.gamma * mu
        quadrature = self._quadrature
        targets = probes * self._stretch
        origin = source * self._stretch
        dipoles = quadrature.p1.T @ solutions[self.boundary]
        # The source is one more monopole, with no dipole.
        dipoles = np.vstack([dipoles, np.zeros(solutions.shape[1])])
        charges = np.vstack(
            [-(quadrature.p0.T @ solutions[self.sizes[0] : -self.sizes[2]]), np.ones(solutions.shape[1])]
        )
        normals = np.vstack([quadrature.normals, np.zeros(3)])
        offsets = np.vstack([quadrature.points, origin]) - targets[:, None]
        r = np.linalg.norm(offsets, axis=2)
        along_normal = np.einsum("tqi,qi->tq", offsets, normals)
        green = np.exp(1j * k * r) / (4 * np.pi * r)
        first = green * (1j * k - 1 / r) / r  # G'/r
        second = green * (3 / r**2 - 3j * k / r - k**2) / r**2  # (G'/r)'/r
        f = green @ charges + (first * along_normal) @ dipoles
        rise = offsets[:, :, 2]
        f_z = -(first * rise) @ charges - (first * normals[:, 2] + second * rise * along_normal) @ dipoles
        phase = np.exp(-1j * k * self.mach * (targets[:, [2]] - origin[2]))
        return phase * f, phase * self.gamma * (1j * k * f - self.mach * f_z)

    def _volume_matrices(self, stretched: MeshTet, flow: MeanFlow) -> tuple[sparse.csr_matrix, ...]:
        """The three parts of 𝒱_μ, with the paper's Ξ, β and V."""
        gamma = self.gamma
        stretch = self._stretch[:, None]
        at_infinity = np.array([[0], [0], [flow.mach]])
        local_mach = flow.velocity / flow.sound_speed
        doppler = 1 / flow.sound_speed + gamma**2 * flow.mach * local_mach[2]  # ς + γ²P
        n_m = stretch * local_mach
        xi = flow.density * (np.diag(self._stretch**2)[:, :, None] - n_m[:, None] * n_m[None])
        beta = flow.density * (doppler**2 - gamma**4 * flow.mach**2)
        velocity = flow.density * (doppler * n_m - gamma**3 * at_infinity)
        basis = Basis(stretched, ElementTetP1(), intorder=2)
        return (
            _stiffness.assemble(basis, xi=xi[..., None]),
            _mass.assemble(basis, beta=beta[:, None]),
            _convection.assemble(basis, V=velocity[..., None]),
        )

    def _local_terms(self) -> sparse.coo_array:
        """The identities, the stabilising term and δ_Γ of the three equations."""
        quadrature = self._quadrature
        mixed = quadrature.mass(quadrature.p0)
        delta = quadrature.stiffness() + quadrature.mass(quadrature.p1)
        half = mixed @ self._trace / 2
        local = sparse.block_array([[None, -half.T, None], [-half, None, -1j * mixed], [None, mixed.T / 2, -delta]])
        return sparse.coo_array(sparse.csr_array(local))

    def _lay_out_pattern(self) -> None:
        total = sum(self.sizes)
        volume, _, auxiliary = self.sizes
        rows = np.r_[self.boundary, volume:total]
        columns = np.r_[self.boundary, volume : total - auxiliary]
        occupied = np.zeros((total, total), bool)
        occupied[np.ix_(rows, columns)] = True
        for part in (self.stiffness, self.mass, self.convection, self._local):
            occupied[part.tocoo().coords] = True
        self._pattern = sparse.csr_array(occupied)
        self._keys = np.flatnonzero(occupied)
        self._dense_places = self._places(rows[:, None], columns).ravel()

    def _places(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return np.searchsorted(self._keys, rows.astype(np.int64) * sum(self.sizes) + columns)
