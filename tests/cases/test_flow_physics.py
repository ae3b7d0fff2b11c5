"""The FEM-BEM coupling against exact solutions. Each error must fall under refinement."""

import numpy as np
import pytest
from repro.cases.flow.coupling import CoupledProblem
from repro.cases.flow.mean_flow import potential_flow
from repro.cases.runs import relative_error
from repro.cases.validation.spheres import ball, hard_sphere_field, shell, unit_sphere
from scipy.linalg import svdvals
from scipy.optimize import minimize_scalar

from repro.solvers.dense import solve_nearby

SOURCE = np.array([0.0, 0.0, -2.0])
PROBES = 1.6 * unit_sphere(30).vertices


def solved(mesh, mach, mu, convection=1):
    flow = potential_flow(mesh, mach)
    problem = CoupledProblem(mesh, flow)
    problem.convection = convection * problem.convection
    (solution,) = solve_nearby([problem.assemble(mu)], problem.rhs(mu, SOURCE))
    return problem, flow, solution


def at_probes(mesh, mach, mu):
    problem, _, solution = solved(mesh, mach, mu)
    return [field[:, 0] for field in problem.fields(mu, SOURCE, PROBES, solution[:, None])]


@pytest.mark.slow
def test_without_flow_a_sphere_gives_the_exact_series():
    exact = hard_sphere_field(2.0, 0.5, SOURCE, PROBES)
    coarse, fine = (relative_error(at_probes(shell(n, 0.5, k), 0, 2.0)[0], exact) for n, k in [(60, 2), (240, 4)])
    assert fine < 0.01
    assert coarse / fine > 3


def convected_monopole(mu, mach, points):
    offset = points - SOURCE
    distance = np.sqrt(offset[:, 2] ** 2 + (1 - mach**2) * (offset[:, :2] ** 2).sum(axis=1))
    phase = mu * (distance - mach * offset[:, 2]) / (1 - mach**2)
    return np.sqrt(1 - mach**2) * np.exp(1j * phase) / (4 * np.pi * distance)


def test_uniform_flow_gives_the_convected_monopole_and_its_pressure():
    mu, mach, step = 2.0, 0.3, np.array([0, 0, 1e-5])
    potential = convected_monopole(mu, mach, PROBES)
    slope = (convected_monopole(mu, mach, PROBES + step) - convected_monopole(mu, mach, PROBES - step)) / 2e-5
    exact = [potential, 1j * mu * potential - mach * slope]
    coarse, fine = (
        np.array([relative_error(*pair) for pair in zip(at_probes(ball(n), mach, mu), exact, strict=True)])
        for n in (3, 6)
    )
    assert (fine < 0.01).all()
    assert (coarse / fine > 2.5).all()


def taylor_error(mesh, mach, convection=1, mu=2.0):
    """In the ball, φ is the field without flow times exp(-iμ(ψ - ψ_source)), up to O(M²)."""
    still = solved(mesh, 0, mu)[2][: mesh.nvertices]
    problem, flow, solution = solved(mesh, mach, mu, convection)
    phi = solution[: mesh.nvertices] * np.exp(-1j * mu * problem.gamma**2 * mach * (mesh.p[2] - SOURCE[2]))
    return relative_error(phi, still * np.exp(-1j * mu * (flow.potential - mach * SOURCE[2])))


@pytest.mark.slow
def test_low_mach_flow_obeys_taylors_transformation_only_with_the_right_sign():
    coarse, fine = shell(60, 0.5, 2), shell(240, 0.5, 4)
    assert taylor_error(fine, 0.1) / taylor_error(fine, 0.05) == pytest.approx(4, rel=0.15)
    # At a tiny Mach number the term of first order is left, and only the mesh keeps it from zero.
    mach = 1e-4
    right = [taylor_error(mesh, mach) / mach for mesh in (coarse, fine)]
    flipped = [taylor_error(mesh, mach, convection=-1) / mach for mesh in (coarse, fine)]
    assert right[0] / right[1] > 2.5
    assert flipped[0] / flipped[1] < 1.2
    assert flipped[1] > 20 * right[1]


@pytest.mark.parametrize(("vertices", "layers"), [(40, 2), (120, 2)])
def test_the_condition_number_stays_bounded_at_a_resonance_of_the_ball(vertices, layers):
    mesh = shell(vertices, 0.5, layers)
    problem = CoupledProblem(mesh, potential_flow(mesh, 0))
    # The first Dirichlet eigenvalue is π on the unit ball. On the mesh it is where S is nearest to singular.
    resonance = minimize_scalar(
        lambda k: svdvals(problem.operators.single_layer(k))[-1] ** 2, bounds=(3.1, 3.4), options={"xatol": 1e-4}
    ).x
    unstabilised = slice(sum(problem.sizes[:2]))
    on, off = (problem.assemble(mu).toarray() for mu in (resonance, resonance - 0.5))
    assert np.linalg.cond(on) < 2 * np.linalg.cond(off)
    assert np.linalg.cond(on[unstabilised, unstabilised]) > 10 * np.linalg.cond(off[unstabilised, unstabilised])


def test_the_mean_flow_matches_the_flow_round_a_sphere():
    inner, errors = 0.5, []
    for vertices, layers in [(100, 3), (400, 6)]:
        mesh = shell(vertices, inner, layers)
        r = np.linalg.norm(mesh.p, axis=0)
        exact = 1e-3 * mesh.p[2] * (1 + inner**3 / (2 * r**3)) / (1 + inner**3 / 2)
        errors.append(relative_error(potential_flow(mesh, 1e-3).potential, exact))
    assert errors[1] < min(0.005, errors[0] / 3)


def test_faster_air_is_thinner_and_carries_sound_more_slowly():
    flow = potential_flow(shell(100, 0.5, 3), 0.3)
    faster = np.linalg.norm(flow.velocity, axis=0) > 0.3
    assert faster.any()
    assert np.array_equal(faster, flow.density < 1)
    assert flow.sound_speed == pytest.approx(flow.density**0.2)
