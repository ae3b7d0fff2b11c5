"""Families whose parameters all interact, on meshes of any fineness, and a wave problem without entries."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import fft, special
from scipy.sparse.linalg import LinearOperator
from skfem import Basis, BilinearForm, ElementTriP1, ElementVector, MeshTri
from skfem.helpers import dot, grad
from skfem.models.elasticity import lame_parameters, linear_elasticity

SHAPE_RANGES = {"taper": (-0.3, 0.3), "bulge": (-0.2, 0.2), "camber": (-0.2, 0.2)}
FIELD_RANGES = {f"x{index}": (-1.0, 1.0) for index in range(8)}


def shape(cells: int) -> Callable[..., Any]:
    """Elasticity on a mesh that follows three shape parameters."""
    mesh = MeshTri.init_tensor(np.linspace(0, 2, 2 * cells + 1), np.linspace(-0.5, 0.5, cells + 1))
    elasticity = linear_elasticity(*lame_parameters(1, 0.3))
    x, y = mesh.p

    def assemble(taper: float, bulge: float, camber: float) -> Any:
        arch = np.sin(np.pi * x / 2)
        moved = MeshTri(np.array([x, y * (1 + taper * (x - 1) + bulge * arch) + camber * arch]), mesh.t)
        return elasticity.assemble(Basis(moved, ElementVector(ElementTriP1()), intorder=1))

    return assemble


def random_field(cells: int) -> Callable[..., Any]:
    """Diffusion with the exponential of eight terms of a Karhunen-Loève expansion."""
    basis = Basis(MeshTri.init_tensor(*[np.linspace(0, 1, cells + 1)] * 2), ElementTriP1(), intorder=1)
    x, y = basis.global_coordinates()
    orders = [(0, 0), (0, 1), (1, 0), (1, 1), (0, 2), (2, 0), (1, 2), (2, 1)]
    modes = [0.5 * np.exp(-0.4 * (i**2 + j**2)) * np.cos(i * np.pi * x) * np.cos(j * np.pi * y) for i, j in orders]
    form = BilinearForm(lambda u, v, w: w.k * dot(grad(u), grad(v)))
    return lambda mu: form.assemble(basis, k=np.exp(np.tensordot(mu, modes, 1)))


class Lens:
    """Scattering by a lens in the unit square: the equation of Lippmann and Schwinger, with products by FFT."""

    def __init__(self, points: int) -> None:
        self.points = points
        x, y = (np.indices((points, points)) + 0.5) / points
        self.contrast = 0.5 * np.exp(-30 * ((x - 0.5) ** 2 + (y - 0.5) ** 2))
        self.source = np.exp(-200 * ((x - 0.2) ** 2 + (y - 0.5) ** 2)).ravel()
        self.probe = np.exp(-200 * ((x - 0.8) ** 2 + (y - 0.45) ** 2)).ravel() / points**2
        offsets = fft.fftfreq(2 * points, 1 / 2)
        self._distances = np.hypot(offsets[:, None], offsets)
        self._distances[0, 0] = 0.346 / points  # the geometric mean of the distance from a cell's centre

    def assemble(self, k: float) -> LinearOperator:
        size = self.points
        spectrum = fft.fft2(k**2 * 0.25j * special.hankel1(0, k * self._distances) / size**2)

        def convolved(values: np.ndarray, kernel: np.ndarray) -> np.ndarray:
            return fft.ifft2(kernel * fft.fft2(values.reshape(size, size), kernel.shape))[:size, :size]

        def matvec(u: np.ndarray) -> np.ndarray:
            return u - convolved(self.contrast.ravel() * u, spectrum).ravel()

        def rmatvec(u: np.ndarray) -> np.ndarray:
            return u - (self.contrast * convolved(u, spectrum.conj())).ravel()

        return LinearOperator((size**2, size**2), matvec, rmatvec, dtype=complex)
