"""The stiffest cantilever of a given area, over three shape parameters. A coarse mesh gives the weights."""

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import minimize
from skfem import Basis, ElementTriP1, ElementVector, MeshTri
from skfem.models.elasticity import linear_elasticity, plane_stress

import repro

LENGTH = 3


def half_height(x, taper, bulge, wave):
    """Each of the three modes has a mean of zero, so the area stays the same."""
    t = 2 * x / LENGTH - 1
    return (1 - taper * t + bulge * (1 - 3 * t**2) / 2 + wave * (3 * t - 5 * t**3) / 2) / 2


class Cantilever:
    def __init__(self, cells):
        self.mesh = MeshTri.init_tensor(np.linspace(0, LENGTH, 3 * cells + 1), np.linspace(-1, 1, cells + 1))
        basis = Basis(self.mesh, ElementVector(ElementTriP1()))
        self.free = basis.complement_dofs(basis.get_dofs(lambda x: x[0] == 0))
        tip = np.isin(self.free, basis.get_dofs(lambda x: x[0] == LENGTH).nodal["u^2"])
        self.load = tip / tip.sum()

    def assemble(self, taper, bulge, wave):
        x, y = self.mesh.p
        moved = MeshTri(np.array([x, y * half_height(x, taper, bulge, wave)]), self.mesh.t)
        basis = Basis(moved, ElementVector(ElementTriP1()), intorder=1)
        return linear_elasticity(*plane_stress(1, 0.3)).assemble(basis)[self.free][:, self.free]


fine = Cantilever(30)
coarse = Cantilever(6)
ranges = {"taper": (0, 0.5), "bulge": (0, 0.15), "wave": (0, 0.05)}
terms = [repro.Proxy(coarse.assemble)]
model = repro.build_model(fine.assemble, ranges, terms, rhs=fine.load, output=fine.load, output_tol=1e-4)


def compliance(shape):
    sweep = model.sweep([shape], gradients=True)
    return sweep.outputs[0], sweep.gradients[0]


best = minimize(compliance, np.zeros(3), jac=True, bounds=list(ranges.values()))
gain = 1 - best.fun / compliance(np.zeros(3))[0]
print(f"The tip sags {gain:.0%} less at", dict(zip(ranges, best.x.round(3).tolist(), strict=True)))

x = np.linspace(0, LENGTH, 200)
figure, axes = plt.subplots(figsize=(7, 3.7), layout="constrained")
axes.fill_between(x, -half_height(x, *best.x), half_height(x, *best.x), color="0.8", label="Stiffest shape")
axes.plot([0, LENGTH, LENGTH, 0], [0.5, 0.5, -0.5, -0.5], "k--", label="Rectangle of the same area")
axes.set(aspect="equal", xlabel="Distance from the clamped end", ylabel="Height")
figure.legend(loc="outside lower center", ncols=2, frameon=False)
figure.savefig("shape.png", dpi=150)
