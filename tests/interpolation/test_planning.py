import math
import tracemalloc

import numpy as np
import pytest
from helpers import TERMS, TRIAL, X, assemble, worst_error
from repro.cases.aircraft import problem as aircraft

import repro

OFF_GRID = np.linspace(1.0007, 2.9993, 41)
R = np.linspace(0, 15, 300)
WAVE = [repro.Kernel("exp(1j*mu*x)", R, factors=[1, "mu**2"])]


def waves(mu):
    return (np.exp(1j * mu * R) * (1 + mu**2 * np.cos(R)) / (1 + R)).reshape(20, 15)


@pytest.mark.parametrize("tol", [1e-2, 1e-12])
@pytest.mark.parametrize("count", [1, 2, 5])
def test_an_affine_family_takes_one_assembly_for_each_factor(count, tol):
    terms = [repro.Factor(f"mu**{k}") for k in range(count)]
    assert len(repro.plan(terms, TRIAL, tol=tol).nodes) == count
    assert (
        len(repro.plan([*terms, *terms, repro.Factor(f"3 - 2*mu**{count - 1}"), repro.Factor(0)], TRIAL, tol=tol).nodes)
        == count
    )


def test_repeating_a_kernel_costs_nothing():
    assert len(repro.plan(TERMS * 3, TRIAL).nodes) == len(repro.plan(TERMS, TRIAL).nodes)


@pytest.mark.parametrize("options", [{"tol": 1e-6}, {"tol": 1e-10}, {"size": 8}])
@pytest.mark.parametrize("scale", [1e-15, 7.3, 1e15])
def test_rescaling_a_function_changes_nothing(scale, options):
    rescaled = [repro.Kernel(f"{scale}*exp(mu*x)", X), repro.Factor(f"mu/{scale}")]
    assert np.array_equal(repro.plan(rescaled, TRIAL, **options).nodes, repro.plan(TERMS, TRIAL, **options).nodes)


def test_real_weights_save_assemblies_and_keep_complex_functionals_right():
    plan = repro.plan(WAVE, TRIAL, tol=1e-10, real=True)
    assert len(plan.nodes) < len(repro.plan(WAVE, TRIAL, tol=1e-10).nodes)
    rng = np.random.default_rng(0)
    u, v = (rng.standard_normal((n, 3)) + 1j * rng.standard_normal((n, 3)) for n in (20, 15))

    def functional(a):
        return u.conj().T @ a @ v

    for surrogate in (plan.build(waves).map(functional), plan.build(waves, functional=functional)):
        assert worst_error(surrogate, lambda mu: functional(waves(mu)), OFF_GRID) < 1e-9
        assert (
            worst_error(surrogate.map(lambda a: 1j * a[0]), lambda mu: 1j * functional(waves(mu))[0], OFF_GRID) < 1e-9
        )


def test_the_lebesgue_constant_is_small_and_is_that_of_the_weights():
    plan = repro.plan([repro.Kernel("exp(1j*mu*x)", R)], TRIAL, size=14)
    assert plan.lebesgue_constant == pytest.approx(np.abs(plan.weights(TRIAL)).sum(axis=1).max(), rel=0.05)
    assert plan.lebesgue_constant < 5


def test_on_the_aircrafts_distances_24_assemblies_beat_the_papers_32():
    surface = aircraft.aircraft("aircraft_1")
    r = 0.1 + np.linalg.norm(surface.vertices[::400, None] - surface.vertices[None, ::5], axis=2)

    def green(mu):
        return np.exp(1j * mu * r) * (1 / r**3 + 0.3 * mu**2 / r)

    plan = repro.plan(aircraft.terms(surface), aircraft.TRIAL_1, size=24, real=True)
    surrogate = plan.build(green)
    assert worst_error(surrogate, green, aircraft.TRIAL_1[::10]) < 1.3e-11
    assert np.array_equal(surrogate.nodes, plan.nodes)


@pytest.mark.parametrize("real", [False, True])
def test_calibration_on_the_snapshots_lowers_the_error(real):
    def near_field(mu):
        return waves(mu) * np.exp(-R).reshape(20, 15)

    plan = repro.plan(WAVE, TRIAL, size=12, real=real)
    surrogate = plan.build(near_field)
    uncalibrated = repro.Surrogate(plan, surrogate.affine_terms)
    assert worst_error(surrogate, near_field, OFF_GRID) < worst_error(uncalibrated, near_field, OFF_GRID) / 10


def test_a_few_unusual_points_among_many_are_found():
    points = np.random.default_rng(0).random((30_000, 2))

    def kernel(mu, x):
        return np.exp(mu * x[:, 0]) + np.sin(20 * mu) * (np.abs(x[:, 1] - points[777, 1]) < 1e-9)

    surrogate = repro.plan([repro.Kernel(kernel, points)], TRIAL, tol=1e-8).build(lambda mu: kernel(mu, points[:1000]))
    assert worst_error(surrogate, lambda mu: kernel(mu, points[:1000]), OFF_GRID) < 1e-7


def test_five_parameters_and_1e5_trial_values_in_bounded_memory():
    rng = np.random.default_rng(0)
    text = "exp(" + " + ".join(f"mu[{i}]*cos({i + 1}*x)" for i in range(5)) + ")"
    tracemalloc.start()
    plan = repro.plan([repro.Kernel(text, np.linspace(0, 3, 5000))], rng.uniform(0, 0.5, (100_000, 5)), tol=1e-7)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()

    def exact(mu):
        return np.exp(mu @ np.cos(np.outer(np.arange(1, 6), np.linspace(0, 3, 77))))

    assert peak < 200e6
    assert worst_error(plan.build(exact), exact, rng.uniform(0.001, 0.499, (100, 5))) < 1e-6


def test_a_trial_set_that_is_no_box():
    trial = np.random.default_rng(0).random((3000, 2))
    trial = trial[trial.sum(axis=1) < 1]
    plan = repro.plan([repro.Factor(lambda mu: math.sqrt(1 - mu[0] - mu[1])), repro.Factor(1)], trial)
    assert plan.build(lambda mu: np.array([np.sqrt(1 - mu.sum()), 1]))([0.25, 0.5]) == pytest.approx([0.5, 1])


def test_own_nodes_give_a_predicted_error_and_the_next_value():
    own = {mu: assemble(mu) for mu in (1.0, 1.31, 1.5, 2.222, 3.0)}
    plan = repro.plan(TERMS, TRIAL, nodes=list(own))
    error = worst_error(plan.build(own.__getitem__, check=0), assemble, TRIAL)
    assert plan.nodes.tolist() == list(own)
    assert error / 10 < plan.predicted_error < 10 * error
    assert repro.plan(TERMS, TRIAL, nodes=[*own, plan.next_node]).predicted_error < plan.predicted_error / 5
    extended = repro.plan(TERMS, TRIAL, nodes=list(own), tol=1e-9)
    assert extended.nodes[:5].tolist() == list(own)
    assert worst_error(extended.build(assemble), assemble, OFF_GRID) < 1e-8


@pytest.mark.parametrize(
    ("terms", "trial", "options", "message"),
    [
        (WAVE, np.linspace(1, 3, 8), {}, "trial set is too coarse"),
        ([repro.Factor(f"mu**{k}") for k in range(4)], [1, 2], {}, "trial set is too coarse"),
        ([repro.Kernel("exp(1j*mu*x)", np.linspace(0, 15, 12))], TRIAL, {}, "12 points .* too coarse"),
        (TERMS, TRIAL, {"tol": 1e-18}, "round-off"),
        (TERMS, TRIAL, {"tol": 1e-10, "size": 4}, "size = 4 limits"),
    ],
)
def test_what_cannot_be_trusted_gives_a_warning(terms, trial, options, message):
    with pytest.warns(repro.AccuracyWarning, match=message):
        repro.plan(terms, trial, **options)


def test_a_value_out_of_range_gives_a_warning():
    with pytest.warns(repro.RangeWarning, match="mu = 3.5 is outside"):
        repro.plan(TERMS, TRIAL).build(assemble)(3.5)


def test_a_single_trial_value():
    assert repro.plan(TERMS, [2.0]).build(assemble)(2.0) == pytest.approx(assemble(2.0))


def dirichlet(mu):
    matrix = np.exp(mu * (1 + X)).reshape(10, 12)
    matrix[0] = np.eye(12)[0]
    return matrix


@pytest.mark.parametrize(
    ("terms", "real", "exact", "cause"),
    [
        ([repro.Kernel("exp(mu*(1 + x))", X)], False, dirichlet, "cause: a constant term is missing"),
        ([repro.Kernel("exp(1j*mu*x)", R / 2, [1, "mu**2"])], False, waves, "cause: a kernel's range is too short"),
        (WAVE, True, lambda mu: (1 + 1j) * waves(mu), "cause: real=True"),
        (TERMS, False, lambda mu: np.char.mod("%.5e", assemble(mu)).astype(float), "cause: .* only about 6 digits"),
        (TERMS, False, lambda mu: assemble(mu).astype(np.float32), "cause: .* only about 7 digits"),
    ],
)
def test_a_wrong_declaration_is_explained_and_the_snapshots_are_kept(terms, real, exact, cause):
    plan = repro.plan(terms, TRIAL, tol=1e-10, real=real)
    with pytest.raises(repro.DeclarationError, match=cause) as caught:
        plan.build(exact)
    assert caught.value.surrogate.check_error > 1e-9
    assert len(caught.value.surrogate.affine_terms.values) == len(plan.nodes)


def test_a_functional_neither_hides_a_fault_nor_invents_one():
    plan = repro.plan(TERMS, TRIAL, tol=1e-6)
    with pytest.raises(repro.DeclarationError):
        plan.build(lambda mu: assemble(mu) + np.sin(30 * mu), functional=np.trace)
    with pytest.warns(repro.AccuracyWarning, match="functional's error"):
        cancelling = plan.build(assemble, functional=lambda a: np.diff(a.ravel()[1:13], 8))
    assert cancelling.check_error > 1e-3


@pytest.mark.parametrize("functional", [np.conj, np.real, np.square])
def test_a_functional_that_is_not_linear_gives_a_warning(functional):
    plan = repro.plan(WAVE, TRIAL)
    for use in (lambda: plan.build(waves, functional=functional), lambda: plan.build(waves).map(functional)):
        with pytest.warns(repro.AccuracyWarning, match="linear"):
            use()


@pytest.mark.parametrize("tol", [1e-4, 1e-7, 1e-10])
@pytest.mark.filterwarnings("ignore:The declared terms do not describe")
def test_terms_whose_ratio_spans_18_decades_are_right_or_refused(tol):
    x, trial = np.geomspace(1e-2, 1e5, 600), np.geomspace(1e-3, 1e6, 300)
    plan = repro.plan([repro.Kernel("1/(1 + 1j*mu/x)", x), repro.Factor("mu**2")], trial, tol=tol)

    def exact(mu):
        return 1 / (1 + 1j * mu / x[::6]) + 1e-15 * mu**2

    if worst_error(plan.build(exact, check=0), exact, trial) > 10 * tol:
        assert tol < 1e-4
        with pytest.raises(repro.DeclarationError, match="split the range"):
            plan.build(exact)


def test_penalty_rows_do_not_hide_a_missing_term():
    plan, penalty = repro.plan([repro.Factor(1), repro.Factor("mu")], TRIAL), np.diag([1e30] + [1] * 9)
    with pytest.raises(repro.DeclarationError):
        plan.build(lambda mu: penalty + mu**2 * np.eye(10))
    with pytest.raises(repro.DeclarationError):
        plan.build(lambda mu: np.diag(penalty) + mu**2)


def test_a_useless_plan_is_not_silent():
    with pytest.warns(repro.AccuracyWarning, match="Use more nodes"):
        repro.plan(WAVE, TRIAL, nodes=[1, 2, 3]).build(waves)
    with pytest.warns(repro.AccuracyWarning, match="neglects small terms"):
        repro.plan_two_stage([repro.Factor(1), repro.Factor("mu**2")], np.linspace(1e3, 1e5, 200), tol=1e-8)


@pytest.mark.parametrize(("unit", "real"), [(1, False), (1j, False), (1j, True)])
def test_spare_matrices_of_ones_own_expose_wrong_terms_without_a_check(unit, real):
    own = {mu: np.diag(1 + unit * mu**2 * X) for mu in np.linspace(1, 3, 9)}

    def surrogate(factor):
        terms = [repro.Factor(1), repro.Factor(f"{unit} * {factor}")]
        return repro.plan(terms, TRIAL, nodes=list(own), real=real).build(own.__getitem__, check=0)

    assert surrogate("mu**2").check_error is None
    with pytest.warns(repro.AccuracyWarning, match="do not describe"):
        wrong = surrogate("mu")
    assert wrong.error == pytest.approx(worst_error(wrong, own.get, list(own)), rel=0.5)
