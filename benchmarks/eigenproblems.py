"""A beam whose length, height and material vary, assembled with scikit-fem."""

from collections.abc import Callable
from typing import Any

import numpy as np
from skfem import Basis, BilinearForm, ElementQuad2, ElementVector, MeshQuad
from skfem.helpers import dot
from skfem.models.elasticity import linear_elasticity, plane_stress

BEAM_RANGES = {"length": (0.8, 1.5), "height": (0.08, 0.2), "ratio": (0.5, 2.0)}


def beam(cells: int, *, clamped: bool = True) -> Callable[..., tuple[Any, Any]]:
    """K and M, with so many `cells` through the height. The outer half's modulus is `ratio` times the inner's."""
    unit = MeshQuad.init_tensor(np.linspace(0, 1, 10 * cells + 1), np.linspace(0, 1, cells + 1))
    elasticity = linear_elasticity(*plane_stress(70e9, 0.3))
    inertia = BilinearForm(lambda u, v, w: 2700 * dot(u, v))

    def assemble(length: float, height: float, ratio: float) -> tuple[Any, Any]:
        basis = Basis(unit.scaled((length, height)), ElementVector(ElementQuad2()), intorder=4)
        free = basis.complement_dofs(basis.get_dofs(lambda x: x[0] == 0)) if clamped else np.arange(basis.N)
        scaled = BilinearForm(lambda u, v, w: np.where(w.x[0] > length / 2, ratio, 1) * elasticity.form(u, v, w))
        return scaled.assemble(basis)[free][:, free], inertia.assemble(basis)[free][:, free]

    return assemble
