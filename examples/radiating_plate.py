"""A steel plate in a baffle is shaken at one point: its reduced model, and its sound. Draws radiating_plate.png."""

import numpy as np
from matplotlib.figure import Figure
from skfem import Basis, BilinearForm, ElementTriMorley, MeshTri
from skfem.helpers import dd, ddot, trace

import repro
from repro.acoustics import Vibration, scatter

THICKNESS = 0.003
MODULUS = 210e9
POISSON = 0.3
DENSITY = 7850
LOSS = 0.02
HERTZ = np.geomspace(30, 900, 200)

# The structure is a simply supported Kirchhoff plate, under a force of 1 N.
mesh = MeshTri.init_tensor(np.linspace(0, 0.5, 26), np.linspace(0, 0.4, 21))
basis = Basis(mesh, ElementTriMorley())
rigidity = MODULUS * THICKNESS**3 / 12 / (1 - POISSON**2)


@BilinearForm
def bending(u, v, w):
    return rigidity * ((1 - POISSON) * ddot(dd(u), dd(v)) + POISSON * trace(dd(u)) * trace(dd(v)))


free = basis.complement_dofs(basis.get_dofs().all("u"))
stiffness = bending.assemble(basis)[free][:, free]
mass = BilinearForm(lambda u, v, w: DENSITY * THICKNESS * u * v).assemble(basis)[free][:, free]
force = basis.point_source(np.array([0.14, 0.1]))[free]


def assemble(f):
    """The time factor is exp(-iωt), as in `scatter`, so the loss has a minus sign."""
    return (1 - 1j * LOSS) * stiffness - (2 * np.pi * f) ** 2 * mass


plate = repro.build_model(assemble, {"f": (HERTZ[0], HERTZ[-1])}, rhs=force, tol=1e-5)
displacements = np.zeros((len(HERTZ), basis.N), complex)
displacements[:, free] = plate.sweep(HERTZ).coefficients @ plate.basis.T
velocities = -2j * np.pi * HERTZ[:, None] * displacements[:, basis.nodal_dofs[0]]

# The air is too light to act back on the plate. Its mesh is the plate's own, which lies in the baffle z = 0.
surface = np.column_stack([*mesh.p, np.zeros(mesh.nvertices)]), mesh.t.T
sound = scatter(surface, HERTZ, Vibration(normal=velocities, hz=HERTZ), probes=(0.25, 0.2, 1), planes="z=0", tol=1e-3)
bands = sound.bands(3)

figure = Figure((8, 6), layout="constrained")
above, below = figure.subplots(2, sharex=True)
above.plot(HERTZ, 10 * np.log10(sound.power / 1e-12), label="at each frequency")
above.stairs(bands.power_level_db, [*bands.lower, bands.upper[-1]], baseline=None, color="C1", label="third octaves")
above.set(ylabel="Power level (dB re 1 pW)", title="The sound of a steel plate in a baffle, under a force of 1 N")
above.legend(frameon=False, loc="lower right")
below.loglog(HERTZ, sound.efficiency)
below.set(xlabel="Frequency (Hz)", ylabel="Radiation efficiency", xlim=HERTZ[[0, -1]])
below.set_xticks([50, 100, 200, 500], ["50", "100", "200", "500"])
below.tick_params(axis="x", which="minor", labelbottom=False)
for axes in (above, below):
    axes.grid(alpha=0.3)
figure.savefig("radiating_plate.png", dpi=150)
