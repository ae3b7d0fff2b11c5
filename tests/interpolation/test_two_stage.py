import numpy as np
import pytest
from helpers import TERMS, TRIAL, X, assemble, worst_error
from repro.cases.diffusion import problem as case

import repro


def test_the_1d_errors_match_an_independent_implementation():
    # From a separate prototype of the paper's procedure, written with scikit-fem 12.
    expected = {3: (6.9e-3, 44), 6: (7.8e-5, 7.9e-3), 9: (3.9e-8, 3.6e-6), 12: (1.4e-12, 1.0e-10)}
    columns, nodes = case.errors()
    for d_g, errors in expected.items():
        worst = [columns[name][columns["d_g"] == d_g].max() for name in ("matrix_error", "solution_error")]
        assert worst == pytest.approx(errors, rel=0.3, abs=0)
    assert columns["matrix_error"][columns["d_g"] >= 14].max() < 1e-13
    assert nodes["3"] == pytest.approx([3, 2.645, 1.985, 1.11])


@pytest.mark.parametrize("d_g", [4, 9])
def test_the_three_degrees_of_intrusiveness_agree(diffusion, d_g):
    surrogate = repro.plan_two_stage(diffusion.terms, case.TRIAL, d_g=d_g, d_z=d_g + 1).build(diffusion.assemble)
    mus = np.linspace(1.001, 2.999, 9)
    assert worst_error(surrogate, diffusion.assemble, mus) > 1e-9
    intrusive, weakly = diffusion.intrusive(d_g), diffusion.weakly_intrusive(d_g)
    assert max(case.relative_error(intrusive(mu), weakly(mu)) for mu in mus) < 1e-13
    # The nonintrusive form differs from them only by EIM's error in each snapshot.
    assert worst_error(surrogate.plan.build(intrusive, check=0), intrusive, mus) < 1e-12
    assert worst_error(surrogate, intrusive, mus) < 50 * max(
        case.relative_error(intrusive(mu), diffusion.assemble(mu)) for mu in case.TRIAL[::10]
    )


def test_the_1d_solver_converges_at_second_order():
    errors = []
    for cells in (50, 100):
        problem = case.Diffusion(cells)
        x = problem.basis.doflocs[0, 1:-1]
        u = problem.solve(problem.stiffness(np.ones(3 * cells)) + problem.mass)
        errors.append(problem.l2_norm(u - (1 - np.cosh(x) / np.cosh(3))))
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.05)


def test_several_kernels_shared_factors_and_two_parameters():
    rng = np.random.default_rng(0)
    weights = rng.standard_normal((4, 30, len(X)))
    terms = [
        repro.Kernel(lambda mu, x: np.exp(1j * mu[0] * x), X, factors=[1, "mu[1]"]),
        repro.Kernel("1 / (mu[1] + x)", X),
        repro.Factor(lambda mu: mu[0] * mu[1]),
    ]

    def exact(mu):
        wave = np.exp(1j * mu[0] * X)
        return (
            weights[0] @ wave
            + mu[1] * weights[1] @ wave
            + weights[2] @ (1 / (mu[1] + X))
            + mu.prod() * weights[3, :, 0]
        )

    plan = repro.plan_two_stage(terms, rng.uniform(1, 2, (1500, 2)), tol=1e-12)
    assert plan.nodes.shape[1] == 2
    assert worst_error(plan.build(exact), exact, rng.uniform(1.05, 1.95, (20, 2))) < 1e-9


def test_online_the_kernel_is_evaluated_at_the_magic_points_only():
    widths = []
    kernel = repro.Kernel(lambda mu, x: widths.append(len(x)) or np.exp(mu * x), X)
    surrogate = repro.plan_two_stage([kernel, repro.Factor("mu")], TRIAL, d_g=8, d_z=9).build(assemble)
    widths.clear()
    surrogate(1.2345)
    assert widths == [8]


@pytest.mark.parametrize(
    ("terms", "trial", "options", "message"),
    [
        (TERMS, [], {"d_g": 3}, "trial set is empty"),
        (TERMS, [1, np.nan], {"d_g": 3}, "NaN"),
        (TERMS, [1j], {"d_g": 3}, "real numbers"),
        (TERMS, TRIAL, {"d_g": 3, "d_z": 5}, "d_z = 5 is above d_max = 4"),
        (TERMS, TRIAL, {}, "give d_g"),
        (TERMS, TRIAL, {"d_g": 0}, "d_g is 0"),
        (TERMS, TRIAL, {"d_g": [2, 3]}, "2 entries for 1"),
        (TERMS, TRIAL, {"tol": -1}, "tol is -1"),
        ([], TRIAL, {"d_g": 3}, "No terms"),
        ([np.exp], TRIAL, {"d_g": 3}, "Wrap it"),
        ([repro.Kernel("0*x", X)], TRIAL, {"d_g": 3}, "is zero"),
        ([repro.Kernel("1/(mu - 2 + 0*x)", X)], TRIAL, {"d_g": 3}, "infinite at mu = 2.0"),
        ([repro.Factor(lambda mu: 1 / (mu - 2))], TRIAL, {}, "fails at mu = 2.0"),
        ([repro.Kernel(lambda mu, x: np.ones(7), X)], TRIAL, {"d_g": 3}, "one number for each"),
    ],
)
def test_bad_input_is_named(terms, trial, options, message):
    with pytest.raises(repro.InputError, match=message):
        repro.plan_two_stage(terms, trial, **options)


def test_a_table_that_cannot_fit_is_refused():
    with pytest.raises(repro.InputError, match=r"repro\.plan"):
        repro.plan_two_stage([repro.Kernel("exp(mu*x)", np.linspace(0, 1, 10**6))], np.linspace(0, 1, 10**6), d_g=3)


def test_z_holds_the_coefficients_of_the_kernels_interpolant():
    """Section 3: g(μ, x) ≈ Σ λ_m(μ) q_m(x), and q_1 is g at the first chosen μ over its largest value."""
    x, trial = np.linspace(0, 1, 50), np.linspace(1, 3, 21)
    z = repro.plan_two_stage([repro.Kernel("exp(mu*x)", x)], trial, d_g=4).rule.z
    assert z(np.array([[3.0]]))[0] == pytest.approx([np.exp(3), 0, 0, 0], abs=1e-12)
