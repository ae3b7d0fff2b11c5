"""bempp-cl's two back ends, and its regular quadrature order against the error on a sphere and on Mesh 1."""

import numpy as np
from repro.cases.aircraft.problem import PROBES, SOURCE, Scattering, aircraft
from repro.cases.runs import relative_error
from repro.cases.validation.report import markdown_table
from repro.cases.validation.spheres import hard_sphere_field, unit_sphere

from repro.acoustics.bem.backend import backend_name
from repro.acoustics.bem.boundary import REGULAR_ORDER, BoundaryOperators
from repro.acoustics.bem.close_pairs import ClosePairs

from .recording import timed

WAVENUMBER = 5.0
MESH_1_MUS = (1.0, 2.47)


def mesh_1_pressures(order: int) -> np.ndarray:
    """The paper's equation at the 400 points, for each μ: as bempp-cl integrates it, and with accurate close pairs."""
    operators = BoundaryOperators(aircraft("aircraft_1"), regular_order=order)
    pressures = []
    static, _, quadratic, _ = ClosePairs(operators).burton_miller()  # the even powers of ik are W's
    problem = Scattering(operators, SOURCE, PROBES)
    for mu in MESH_1_MUS:
        matrix = operators.hypersingular(mu)
        pressures.append([problem.solve(mu, each)[0][1] for each in (matrix, matrix + (static - mu**2 * quadratic))])
    return np.swapaxes(pressures, 0, 1)


def mesh_1_table() -> list[str]:
    (cheap, corrected), (default, finer), (_, converged) = map(mesh_1_pressures, (REGULAR_ORDER, 4, 6))
    cases = {
        f"Order {REGULAR_ORDER}, as in the paper's figures": cheap,
        f"Order {REGULAR_ORDER} with accurate close pairs": corrected,
        "Order 4, bempp-cl's default": default,
        "Order 4 with accurate close pairs": finer,
    }
    rows = [[label, *(f"{e:.1e}" for e in map(relative_error, each, converged))] for label, each in cases.items()]
    return [
        "## Mesh 1",
        "",
        "The relative difference of the pressure at the 400 points, for the paper's equation, from that of order 6 "
        "with accurate close pairs.",
        "",
        *markdown_table(["Quadrature", *(f"μ = {mu:g}" for mu in MESH_1_MUS)], rows),
    ]


def run() -> list[str]:
    sphere = unit_sphere(1000)
    source = np.array([0.3, 0.2, -2])
    probes = 1.6 * unit_sphere(50).vertices
    exact = hard_sphere_field(WAVENUMBER, 1, source, probes)
    backends = list(dict.fromkeys([backend_name(), "numba"]))
    rows = []
    for order in (1, 2, 3, 4):
        seconds = []
        for backend in backends:
            operators = BoundaryOperators(sphere, regular_order=order, backend=backend)
            matrix = operators.hypersingular(WAVENUMBER)  # either back end may compile anew for an order
            seconds.append(timed(operators.hypersingular, WAVENUMBER)[0])
        error = relative_error(Scattering(operators, source, probes).solve(WAVENUMBER, matrix)[0][1], exact)
        label = f"{order} (used)" if order == REGULAR_ORDER else order
        rows.append([label, f"{error:.2e}", *(f"{each:.2f}" for each in seconds), f"{seconds[-1] / seconds[0]:.1f}"])
    return [
        "# Back ends and quadrature",
        "",
        f"One warm assembly of the hypersingular operator on a unit sphere of {len(sphere.triangles):,} triangles, at "
        f"k = {WAVENUMBER:g}. The error is that of the pressure at {len(probes)} points, against the exact series.",
        "",
        *markdown_table(["Regular order", "Error", *(f"{name}, seconds" for name in backends), "Ratio"], rows),
        *mesh_1_table(),
    ]
