"""Fit a strip's modulus and loss factor to a measured response, with the model's gradients as the Jacobian."""

import numpy as np
from scipy.optimize import least_squares
from scipy.sparse.linalg import spsolve
from skfem import Basis, BilinearForm, ElementLineHermite, MeshLine
from skfem.models.poisson import mass

import repro

WIDTH = 0.02
THICKNESS = 0.003
DENSITY = 2700
basis = Basis(MeshLine(np.linspace(0, 0.3, 41)), ElementLineHermite())
free = basis.complement_dofs(basis.get_dofs(lambda x: x[0] == 0))
bending = BilinearForm(lambda u, v, w: u.hess[0, 0] * v.hess[0, 0]).assemble(basis)[free][:, free]
bending *= 1e9 * WIDTH * THICKNESS**3 / 12  # for each GPa
inertia = DENSITY * WIDTH * THICKNESS * mass.assemble(basis)[free][:, free]
tip = 1.0 * (free == basis.nodal_dofs[0, -1])


def assemble(f, modulus, loss):
    return modulus * (1 + 1j * loss) * bending - (2 * np.pi * f) ** 2 * inertia


# A stand-in for a measurement: the response of aluminium, with 2 % of noise.
hertz = np.linspace(10, 600, 400)
noise = 1 + 0.02 * np.random.default_rng(0).standard_normal(len(hertz))
measured = noise * np.abs([tip @ spsolve(assemble(f, 68.9, 0.012), tip) for f in hertz])

ranges = {"f": (10, 600), "modulus": (50, 90), "loss": (0.002, 0.05)}
terms = [repro.Factor("modulus * (1 + 1j*loss)"), repro.Factor("f**2")]
model = repro.build_model(assemble, ranges, terms, rhs=tip, output=tip, tol=1e-5)


def misfit(x):
    return np.log(np.abs(model.sweep({"f": hertz, "modulus": x[0], "loss": x[1]}).outputs) / measured)


def jacobian(x):
    sweep = model.sweep({"f": hertz, "modulus": x[0], "loss": x[1]}, gradients=True)
    return (sweep.gradients[:, 1:] / sweep.outputs[:, None]).real  # d log|y| = Re(dy / y)


fit = least_squares(misfit, [60, 0.03], jacobian, ([50, 0.002], [90, 0.05]), x_scale="jac")
print(f"The modulus is {fit.x[0]:.2f} GPa and the loss factor {fit.x[1]:.4f}, after {fit.nfev} sweeps.")
