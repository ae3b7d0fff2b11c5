"""A Campbell diagram: the resonances of a shaft with two discs, against its speed. It writes campbell.png."""

import numpy as np
from matplotlib.figure import Figure
from scipy import sparse
from skfem import Basis, BilinearForm, ElementLineHermite, MeshLine
from skfem.models.poisson import mass

import repro

RADIUS = 0.02  # m
BEARING = 2e7  # N/m
basis = Basis(MeshLine(np.linspace(0, 1, 41)), ElementLineHermite())
deflections, slopes = basis.nodal_dofs


def lumped(dofs, values):
    return sparse.coo_array((np.broadcast_to(values, len(dofs)), (dofs, dofs)), (basis.N, basis.N))


# A steel shaft on bearings at 0 and 0.8 m, with discs at 0.3 m and on its overhang. It bends in two planes.
shaft = 2.1e11 * np.pi * RADIUS**4 / 4 * BilinearForm(lambda u, v, w: u.hess[0, 0] * v.hess[0, 0]).assemble(basis)
bearings = lumped(deflections[[0, 32]], 1.0)
discs = [12, 40]
polar = lumped(slopes[discs], [0.2, 0.08])
weight = 7850 * np.pi * RADIUS**2 * mass.assemble(basis) + lumped(deflections[discs], [15.0, 8.0]) + polar / 2
stiffness = sparse.block_diag([shaft + BEARING * bearings, shaft + 0.6 * BEARING * bearings])
damping = sparse.block_diag([500 * bearings] * 2)
inertia = sparse.block_diag([weight] * 2)
gyroscopic = sparse.block_array([[None, polar], [-polar, None]])


def assemble(f, speed):
    s = 2j * np.pi * f
    return sparse.csr_array(stiffness + s * (damping + 2 * np.pi * speed * gyroscopic) + s**2 * inertia)


push = np.r_[lumped(deflections[[12, 40]], [1.0, 0.7]).diagonal(), lumped(slopes[[12]], 0.1).diagonal()]
terms = [repro.Factor(text) for text in ("1", "f", "f*speed", "f**2")]
model = repro.build_model(assemble, {"f": (5, 600), "speed": (0, 300)}, terms, rhs=push, output=push)

speeds = np.linspace(0, 300, 61)
poles = [model.poles(along="f", at={"speed": speed}) for speed in speeds]

figure = Figure((7, 4.5), layout="constrained")
axes = figure.subplots()
rpm = 60 * np.repeat(speeds, [len(each) for each in poles])
hertz = np.hstack([each.values.real for each in poles])
quality = np.hstack([each.quality for each in poles])
figure.colorbar(axes.scatter(rpm, hertz, 9, quality, norm="log", clip_on=False), label="Quality factor")
axes.plot(60 * speeds, speeds, "--", color="0.3", linewidth=1)
axes.annotate("once per revolution", (12_300, 205), (0, -14), textcoords="offset points", color="0.3")
axes.set(xlabel="Shaft speed, rpm", ylabel="Resonance, Hz", xlim=(0, 18_000), ylim=(0, 600))
axes.set_title("Spin splits each mode into a forward and a backward whirl", fontsize=11)
axes.grid(alpha=0.3)
figure.savefig("campbell.png", dpi=200)
