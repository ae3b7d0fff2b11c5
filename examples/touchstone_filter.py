"""The S-parameters of a stepped-impedance filter, written to filter.s2p. It needs scikit-rf.

Touchstone files and scikit-rf assume the time factor exp(+jωt), as this model does. For a solver that uses exp(-iωt),
conjugate the outputs.
"""

import numpy as np
import skrf
from skfem import Basis, BilinearForm, ElementLineP2, MeshLine

import repro

OHMS = np.array([20, 120, 20, 120, 20])  # of each section
LENGTH = 0.008  # m
SPEED = 1.8e8  # m/s
PORT = 50  # Ω
basis = Basis(MeshLine(np.linspace(0, len(OHMS) * LENGTH, 40 * len(OHMS) + 1)), ElementLineP2())
impedance = OHMS[(basis.global_coordinates()[0] // LENGTH).astype(int)]
inductive = BilinearForm(lambda u, v, w: SPEED / w.z * u.grad[0] * v.grad[0]).assemble(basis, z=impedance)
capacitive = BilinearForm(lambda u, v, w: u * v / (SPEED * w.z)).assemble(basis, z=impedance)
ports = np.eye(basis.N)[:, basis.nodal_dofs[0, [0, -1]]]


def assemble(f):
    """The admittance between the nodes' voltages."""
    s = 2j * np.pi * f
    return inductive / s + s * capacitive


hertz = np.linspace(0.1e9, 12e9, 600)
model = repro.build_model(assemble, {"f": (0.1e9, 12e9)}, rhs=ports, output=ports.T)
network = skrf.Network(f=hertz, f_unit="Hz", z=model.sweep({"f": hertz}).outputs, z0=PORT)
network.write_touchstone("filter")
print(f"filter.s2p is written. The filter passes up to {hertz[network.s_db[:, 1, 0] < -3][0] / 1e9:.2f} GHz.")
