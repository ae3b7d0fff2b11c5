"""How quickly a plate warms after its heating is switched on, for any conductivity of its left half."""

import matplotlib.pyplot as plt
import numpy as np
from scipy import signal
from skfem import Basis, BilinearForm, ElementTriP1, MeshTri
from skfem.helpers import dot, grad
from skfem.models.poisson import mass, unit_load

import repro

basis = Basis(MeshTri().refined(5), ElementTriP1())
free = basis.complement_dofs(basis.get_dofs())
capacity = mass.assemble(basis)[free][:, free]
load = unit_load.assemble(basis)[free]


def assemble(k, w):
    conduction = BilinearForm(lambda u, v, at: np.where(at.x[0] < 0.5, k, 1) * dot(grad(u), grad(v))).assemble(basis)
    return conduction[free][:, free] + 1j * w * capacity


ranges = {"k": (0.1, 10, "log"), "w": (0.1, 1e4, "log")}
model = repro.build_model(assemble, ranges, rhs=load, output=load, output_tol=1e-4)

times = np.linspace(0, 0.6, 301)
figure, axes = plt.subplots(figsize=(7, 3.6), layout="constrained")
for k in (0.1, 0.3, 1, 3, 10):
    _, temperature = signal.step(model.state_space("1j*w", at={"k": k}), T=times)
    axes.plot(times, temperature, label=f"k = {k}")
axes.set(xlabel="Time", ylabel="Mean temperature")
figure.legend(loc="outside right center", frameon=False)
figure.savefig("step_response.png", dpi=150)
