"""Uncertainty in the "cookies" problem of the UM-Bridge benchmarks: the mean of an output, and its Sobol indices."""

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats
from skfem import Basis, BilinearForm, ElementQuad1, LinearForm, MeshQuad
from skfem.helpers import dot, grad

import repro

PUBLISHED_MEAN = 0.0642024
LOW = -0.99
HIGH = -0.2

axis = np.linspace(0, 1, 101)
basis = Basis(MeshQuad.init_tensor(axis, axis), ElementQuad1(), intorder=6)
free = basis.complement_dofs(basis.get_dofs())
x, y = basis.global_coordinates()
centres = [(a, b) for b in (0.2, 0.5, 0.8) for a in (0.2, 0.5, 0.8) if (a, b) != (0.5, 0.5)]


def conduction(conductivity):
    return BilinearForm(lambda u, v, w: conductivity * dot(grad(u), grad(v))).assemble(basis)[free][:, free]


plate = conduction(1)
discs = [conduction(np.hypot(x - a, y - b) < 0.13) for a, b in centres]
middle = LinearForm(lambda v, w: v * (np.abs(w.x - 0.5).max(axis=0) < 0.1)).assemble(basis)[free]


def assemble(changes):
    return plate + sum(change * disc for change, disc in zip(changes, discs, strict=True))


ranges = {f"y{number}": (LOW, HIGH) for number in range(1, 9)}
model = repro.build_model(assemble, ranges, rhs=100 * middle, output=middle, output_tol=1e-4)

samples = stats.qmc.scale(stats.qmc.Sobol(8, seed=0).random(2**12), [LOW] * 8, [HIGH] * 8)
mean = model.sweep(samples).outputs.mean()
print(f"The mean is {mean:.6f}, and the published one {PUBLISHED_MEAN}.")

inputs = [stats.uniform(LOW, HIGH - LOW)] * 8
indices = stats.sobol_indices(func=lambda values: model.sweep(values.T).outputs, n=2**11, dists=inputs)

figure, axes = plt.subplots(figsize=(7, 3.6), layout="constrained")
places = np.arange(8)
axes.bar(places - 0.2, indices.first_order, 0.4, label="Alone")
axes.bar(places + 0.2, indices.total_order, 0.4, label="With its interactions")
axes.set_xticks(places, [f"{a}, {b}" for a, b in centres])
axes.set(xlabel="The centre of the disc", ylabel="Share of the variance")
figure.legend(loc="outside upper center", ncols=2, frameon=False)
figure.savefig("cookies.png", dpi=150)
