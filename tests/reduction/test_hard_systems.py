"""Systems that are awkward for a reduced basis. Any warning that is not expected fails its test."""

import numpy as np
import pytest
from promises import assert_promise, chain, covered, factors, refined
from scipy import sparse
from scipy.sparse.linalg import cg, gmres

import repro
from benchmarks.random_systems import constrained, stokes, thermoelastic

TRIAL, MUS = np.linspace(1, 3, 101), np.random.default_rng(0).uniform(1, 3, 30)
N = 60
LEFT = sparse.diags_array(1.0 * (np.arange(N) < N // 3))


def affine(fixed, varying, trial=TRIAL):
    def assemble(mu):
        return fixed + mu * varying

    return assemble, repro.plan(factors(1, "mu"), trial).build(assemble)


def solutions(assemble, rhs, mus=MUS):
    return np.array([refined(assemble(mu), rhs) for mu in mus])


def residual(matrix, solution, rhs):
    return np.linalg.norm(matrix @ solution - rhs) / np.linalg.norm(rhs)


def test_load_cases_with_a_zero_column_and_offsets(tmp_path):
    assemble, matrix = affine(chain(N), LEFT / 50)
    loads = np.column_stack([np.eye(N)[3], np.zeros(N), 1e-9j * np.ones(N)])
    output, offset = np.eye(N)[[5, 40]], np.array([[1, 2, 3e-9], [4, 5, 6e-9]])
    model, exact = repro.reduce(matrix, loads, output, offset=offset), solutions(assemble, loads)
    sweep = model.sweep(MUS)
    assert sweep.errors.shape == (30, 2, 3) and sweep.residuals.shape == (30, 3) and sweep.residuals.max() < 1e-6
    assert_promise(sweep.outputs, output @ exact + offset)
    assert model.solve(MUS[0]) == pytest.approx(exact[0], rel=1e-5, abs=0)
    model.save(tmp_path / "model")
    loaded = repro.load(tmp_path / "model").sweep(MUS)
    assert loaded.outputs == pytest.approx(sweep.outputs, rel=1e-12, abs=0)
    assert sweep.errors.any() and loaded.errors == pytest.approx(sweep.errors, rel=1e-6, abs=0)


@pytest.mark.parametrize(
    ("columns", "output", "shape"),
    [(2, np.ones(N), (30, 2)), (2, None, (30, 0, 2)), (1, np.eye(3, N), (30, 3))],
)
def test_the_shapes_of_several_load_cases(columns, output, shape):
    sweep = repro.reduce(affine(chain(N), LEFT)[1], np.eye(N, columns), output, 1e-2).sweep(MUS)
    assert sweep.outputs.shape == sweep.errors.shape == shape


def test_the_s_parameters_of_a_lossless_line_are_unitary():
    ports = np.eye(N)[:, [0, -1]]
    ends, mass = sparse.csr_array(ports @ ports.T), sparse.diags_array(np.where(np.arange(N) % 20 < 10, 1, 4) / N)

    def assemble(w):
        return N * (chain(N) - ends) - w**2 * mass - 1j * w * ends

    model = repro.build_model(assemble, 4 * TRIAL, factors(1, "mu", "mu**2"), ports, ports.T)
    outputs = model.sweep(4 * MUS).outputs
    assert_promise(outputs, ports.T @ solutions(assemble, ports, 4 * MUS))
    s = -8j * MUS[:, None, None] * outputs - np.eye(2)
    assert np.abs(s.conj().transpose(0, 2, 1) @ s - np.eye(2)).max() < 1e-5


@pytest.mark.parametrize("kind", [stokes, thermoelastic])
@pytest.mark.parametrize("penalty", [None, 1e30])
def test_without_outputs_each_field_is_accurate_and_the_residual_small(kind, penalty):
    system = constrained(kind(np.random.default_rng(1)), penalty)
    model = repro.build_model(system.assemble, system.trial, system.terms, system.rhs)
    for mu in system.trial[3::20] * 1.01:
        exact, solution = refined(system.assemble(mu), system.rhs), model.solve(mu)
        for field in system.fields:
            assert np.linalg.norm((solution - exact)[field]) <= 1e-5 * np.linalg.norm(exact[field])
        least = residual(system.assemble(mu), exact, system.rhs)
        assert model.sweep([mu]).residuals[0] <= max(1e-6, 10 * least)


@pytest.mark.parametrize(("cells", "power"), [(20_000, 1), (150, 2)], ids=["fine mesh", "beam"])
def test_the_residual_stays_below_tol_where_a_direct_solves_does(cells, power):
    stiffness = cells ** (2 * power) * sparse.linalg.matrix_power(chain(cells), power)
    assemble, matrix = affine(stiffness, sparse.diags_array(100 * np.linspace(0, 1, cells) ** 2))
    load = np.ones(cells)
    model = repro.reduce(matrix, load, load)
    sweep, exact = model.sweep(MUS[:4]), solutions(assemble, load, MUS[:4])
    assert max(residual(assemble(mu), u, load) for mu, u in zip(MUS, exact, strict=False)) < 1e-6
    assert sweep.residuals.max() < 1e-6
    assert_promise(sweep.outputs, exact @ load)


def test_undamped_resonances_in_range():
    assemble, matrix = affine(N**2 * chain(N), -100 * sparse.eye_array(N), np.linspace(0.01, 3, 101))
    (load, output), poles = np.eye(N)[[7, 43]], np.linalg.eigvalsh(N**2 * chain(N).toarray())[:5] / 100
    model, mus = repro.reduce(matrix, load, output), np.r_[MUS, poles * (1 + 1e-6)]
    assert_promise(model.sweep(mus).outputs, solutions(assemble, load, mus) @ output)
    with pytest.warns(repro.AccuracyWarning, match="singular|Round-off"):
        model.sweep(poles[2:3])


@pytest.mark.parametrize("upwind", [0, 1])
def test_strong_convection(upwind):
    n, trial = 400, np.geomspace(1e-5, 1, 101)
    flow = n * (sparse.diags_array([-0.5, 0.5], offsets=[-1, 1], shape=(n, n)) + upwind * chain(n) / 2)
    (assemble, matrix), output = affine(flow, n**2 * chain(n), trial), np.eye(n)[[0, n // 2, -3, -1]]
    mus = np.geomspace(1.1e-5, 0.9, 40)
    sweep, exact = repro.reduce(matrix, np.ones(n), output).sweep(mus), solutions(assemble, np.ones(n), mus) @ output.T
    assert_promise(sweep.outputs, exact)
    assert covered(sweep, exact) >= 0.95


@pytest.mark.parametrize("declared", [True, False])
def test_an_output_that_is_zero_by_symmetry(declared):
    x = np.linspace(-1, 1, 61)

    def assemble(mu):
        return 900 * chain(61) + sparse.diags_array(np.exp(mu * x**2))

    terms = [repro.Kernel("exp(mu*x**2)", x), repro.Factor(1)] if declared else None
    model = repro.build_model(assemble, TRIAL, terms, x, np.array([np.eye(61)[30], np.ones(61), np.eye(61)[10]]))
    sweep = model.sweep(MUS)
    assert_promise(sweep.outputs[:, 2], solutions(assemble, x)[:, 10])
    assert np.abs(sweep.outputs[:, :2]).max() < 1e-12 and model.size < 15


@pytest.mark.parametrize("layout", [sparse.csr_array, sparse.csr_array.toarray])
def test_a_pure_neumann_problem_gives_differences(layout):
    slope, half = sparse.eye_array(N - 1, N, k=1) - sparse.eye_array(N - 1, N), np.arange(N - 1) < N // 2
    parts = [layout(sparse.csr_array(slope.T @ sparse.diags_array(1.0 * each) @ slope)) for each in (half, ~half)]
    ends = np.eye(N)[0] - np.eye(N)[-1]
    assert_promise(repro.reduce(affine(*parts)[1], ends, ends).sweep(MUS).outputs, 30 + 29 / MUS)


def test_enclosed_stokes_flow_gives_velocities_and_pressure_differences():
    rng = np.random.default_rng(0)
    divergence = sparse.random_array((15, N), density=0.2, random_state=rng).toarray()
    divergence = sparse.csr_array(divergence - divergence.mean(axis=0))
    fixed = sparse.block_array([[chain(N), divergence.T], [divergence, None]], format="csr")
    assemble, matrix = affine(fixed, sparse.block_diag([LEFT, sparse.csr_array((15, 15))], format="csr"))
    load, output = np.r_[rng.random(N), np.zeros(15)], np.eye(N + 15)[[9, N]]
    output[1, -1] = -1
    pinned = solutions(lambda mu: assemble(mu)[:-1, :-1], load[:-1])
    assert_promise(repro.reduce(matrix, load, output).sweep(MUS).outputs, pinned @ output[:, :-1].T)


@pytest.mark.parametrize("size", [lambda mu: mu - 2, lambda mu: max(mu - 2.4, 0)], ids=["at one value", "mostly"])
def test_a_load_that_vanishes(size):
    (assemble, matrix), mus = affine(chain(N), LEFT / 50), np.r_[2, MUS]
    rhs = repro.plan([repro.Factor(size)], TRIAL).build(lambda mu: size(mu) * np.ones(N))
    sweep = repro.reduce(matrix, rhs, np.ones(N)).sweep(mus)
    exact = np.array([size(mu) for mu in mus]) * solutions(assemble, np.ones(N), mus).sum(axis=1)
    assert sweep.outputs == pytest.approx(exact, rel=1e-5, abs=1e-10)


@pytest.mark.parametrize("terms", [factors(1, "mu[0]", "mu[1]"), None], ids=["declared", "learned"])
@pytest.mark.parametrize("trial", [[[2.0, 0.5]], np.c_[TRIAL, np.full(101, 0.5)]], ids=["one value", "one fixed"])
def test_parameters_that_do_not_vary(trial, terms):
    def assemble(mu):
        return mu[1] * chain(N) + mu[0] * LEFT

    sweep = repro.build_model(assemble, trial, terms, np.ones(N), np.ones(N)).sweep(trial)
    assert_promise(sweep.outputs, solutions(assemble, np.ones(N), trial).sum(axis=1))


@pytest.mark.parametrize("terms", [factors(1, "mu"), None], ids=["declared", "learned"])
@pytest.mark.parametrize("layout", [np.array, sparse.csr_array])
def test_one_unknown(layout, terms):
    model = repro.build_model(lambda mu: layout([[1 + 1j * mu]]), TRIAL, terms, np.array([2.0]), np.array([3.0]))
    assert_promise(model.sweep(MUS).outputs, 6 / (1 + 1j * MUS))


@pytest.mark.parametrize("method", [cg, gmres])
def test_a_users_iterative_solver_with_its_loose_default_tolerance(method):
    assemble, matrix = affine(chain(N) + 0.05 * sparse.eye_array(N), LEFT / 50)
    model = repro.reduce(matrix, np.ones(N), np.eye(2, N), 1e-8, solver=lambda a, b: method(a, b)[0])
    assert_promise(model.sweep(MUS).outputs, solutions(assemble, np.ones(N))[:, :2], 1e-8)


def graded(mu):
    return N**2 * chain(N) - sparse.diags_array((150 + 5j) * np.exp(mu * np.linspace(0, 1, N)))


GRADED = [repro.Kernel("exp(mu*x)", np.linspace(0, 1, N)), repro.Factor(1)]


@pytest.mark.parametrize("max_size", [1, 2, 4, 7])
def test_a_full_basis_knows_its_errors_and_repeats_its_warning_once_loaded(max_size, tmp_path):
    load, output = np.eye(N)[7], np.eye(N)[[3, 30, 55]]
    with pytest.warns(repro.AccuracyWarning, match="raise max_size"):
        repro.build_model(graded, TRIAL, GRADED, load, output, max_size=max_size).save(tmp_path / "model")
    with pytest.warns(repro.AccuracyWarning) as caught:
        sweep = repro.load(tmp_path / "model").sweep(MUS)
    assert "When this model was built" in str(caught[0].message) and "mu = " in str(caught[-1].message)
    assert covered(sweep, solutions(graded, load) @ output.T) >= 0.95


@pytest.mark.parametrize("check", [0, 2])
def test_the_errors_count_a_loose_surrogate_that_was_saved(check, tmp_path):
    load, output = np.eye(N)[7], np.eye(N)[[3, 30, 55]]
    repro.plan(GRADED, TRIAL, tol=1e-4).build(graded, check).save(tmp_path / "matrix")
    with pytest.warns(repro.AccuracyWarning, match="separated forms"):
        sweep = repro.reduce(repro.load(tmp_path / "matrix"), load, output, 1e-8).sweep(MUS)
    assert covered(sweep, solutions(graded, load) @ output.T) >= 0.95


def test_the_estimate_holds_at_both_ends_of_ten_decades():
    (assemble, matrix), mus = affine(chain(N), LEFT, np.geomspace(1e-4, 1e6, 201)), np.geomspace(1.1e-4, 9e5, 40)
    sweep = repro.reduce(matrix, np.ones(N), np.eye(N)[[3, 40]]).sweep(mus)
    exact = solutions(assemble, np.ones(N), mus)[:, [3, 40]]
    assert_promise(sweep.outputs, exact)
    assert covered(sweep, exact) >= 0.95


def test_a_large_resonant_field_does_not_hide_a_small_quiet_one():
    tap, inertia = sparse.csr_array(([1e-3], ([5], [0])), (10, 100)), sparse.eye_array(100) * 3.7 / 100

    def assemble(w):
        line = 10 * chain(10) - (w**2 + 1j * w) * sparse.eye_array(10) / 10
        return sparse.block_array([[line, tap], [tap.T, 100 * chain(100) - (w**2 + 1e-8j * w) * inertia]], format="csc")

    load, output = np.eye(110)[0], np.eye(110)[[3, 50]]
    model = repro.build_model(assemble, np.linspace(1, 6, 201), factors(1, "mu", "mu**2"), load, output)
    mus = np.r_[2 * MUS, np.sqrt(np.linalg.eigvalsh(chain(100).toarray())[:3] * 1e4 / 3.7) + 1e-6]
    assert_promise(model.sweep(mus).outputs, solutions(assemble, load, mus) @ output.T)


@pytest.mark.parametrize("contrast", [1e4, 1e6])
def test_a_layer_of_high_contrast_gives_no_false_warning(contrast):
    slope, layer = sparse.eye_array(N) - sparse.eye_array(N, k=-1), np.abs(np.linspace(-1, 1, N)) < 0.4
    parts = [sparse.csr_array(slope.T @ sparse.diags_array(1.0 * each) @ slope) for each in (~layer, layer)]
    matrix, mus = affine(*parts, np.geomspace(1 / contrast, contrast, 201))[1], np.geomspace(2 / contrast, contrast, 30)
    exact = np.cumsum(np.arange(N, 0, -1) / np.where(layer, mus[:, None], 1), axis=1)[:, [3, 30, -1]]
    assert_promise(repro.reduce(matrix, np.ones(N), np.eye(N)[[3, 30, -1]]).sweep(mus).outputs, exact)


@pytest.mark.parametrize("bodies", [1, 2])
def test_floating_bodies_need_few_vectors_and_warn_only_of_an_output_that_floats(bodies):
    x, slope = np.linspace(0, 1, N - 1), sparse.eye_array(N - 1, N, k=1) - sparse.eye_array(N - 1, N)
    rows, columns = (sparse.diags_array(10**each) for each in np.random.default_rng(0).uniform(-6, 6, (2, bodies * N)))

    def assemble(mu):
        return rows @ sparse.block_diag([slope.T @ sparse.diags_array(np.exp(mu * x)) @ slope] * bodies) @ columns

    matrix = repro.plan([repro.Kernel("exp(mu*x)", x)], TRIAL).build(assemble)
    ends = np.tile(np.eye(N)[0] - np.eye(N)[-1], bodies)
    model = repro.reduce(matrix, rows @ ends, columns @ ends)
    assert_promise(model.sweep(MUS).outputs, bodies * np.exp(-np.outer(MUS, x)).sum(axis=1))
    assert model.size < 10
    with pytest.warns(repro.AccuracyWarning):
        repro.reduce(matrix, rows @ ends, columns @ np.eye(bodies * N)[0], max_size=20)


def test_a_floating_body_whose_load_is_not_always_balanced_is_called_singular():
    free, ends = chain(N) - sparse.diags_array(np.r_[1.0, np.zeros(N - 2), 1]), np.eye(N)[0] - np.eye(N)[-1]
    rhs = repro.plan(factors(1, "max(mu - 2.5, 0)"), TRIAL).build(lambda mu: ends + max(mu - 2.5, 0))
    with pytest.warns(repro.AccuracyWarning) as caught:
        repro.reduce(affine(free, free)[1], rhs, ends)
    assert "singular" in str(caught[0].message)
