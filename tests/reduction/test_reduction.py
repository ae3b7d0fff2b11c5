import numpy as np
import pytest
from helpers import nlevp
from repro.cases.diffusion.problem import TRIAL, Diffusion
from repro.cases.runs import relative_error
from scipy import sparse
from scipy.sparse.linalg import spsolve

import repro
from repro.solvers.dense import solve_nearby
from repro.solvers.direct import solve_directly

MUS = np.random.default_rng(0).uniform(1, 3, 25)


@pytest.fixture(scope="module")
def matrix(diffusion):
    return repro.plan(diffusion.terms, TRIAL, tol=1e-13).build(diffusion.assemble)


def true_residuals(model, assemble, rhs, mus):
    return np.array([relative_error(assemble(mu) @ model.solve(mu), rhs) for mu in mus])


@pytest.mark.parametrize("tol", [1e-4, 1e-8])
def test_the_1d_case_reduces_to_its_tolerance(diffusion, matrix, tol):
    model = repro.reduce(matrix, diffusion.load, diffusion.load, tol)
    true = true_residuals(model, diffusion.assemble, diffusion.load, MUS)
    result = model.sweep(MUS)
    assert true.max() <= 1.1 * tol
    assert (true <= result.residuals + result.surrogate_errors).all()
    exact = [diffusion.load @ spsolve(diffusion.assemble(mu), diffusion.load) for mu in MUS]
    assert result.outputs == pytest.approx(exact, rel=tol)
    assert model.basis.dtype == float
    assert "indicator" in repr(model)


def test_the_online_residual_follows_the_true_one_down_to_1e_11(diffusion, matrix):
    model = repro.reduce(matrix, diffusion.load, tol=1e-10)
    online, true = model.sweep(MUS).residuals, true_residuals(model, matrix, diffusion.load, MUS)
    assert online.min() < 1e-11
    assert online == pytest.approx(true, rel=0.05, abs=1e-11)


@pytest.mark.slow
def test_the_photonic_crystal(samples):
    terms, assemble, trial = nlevp(samples, "photoniccrystal_288")
    rhs, mus = np.random.default_rng(0).standard_normal(288), np.random.default_rng(1).uniform(2, 20, 40)
    surrogate = repro.plan(terms, trial).build(assemble)
    for tol in (1e-5, 1e-8):
        model = repro.reduce(surrogate, rhs, tol=tol)
        true = true_residuals(model, assemble, rhs, mus)
        assert true.max() <= tol
        # The true residual is itself known only to ε ‖A‖ ‖u‖ / ‖b‖.
        sizes = np.array([sparse.linalg.norm(assemble(mu)) * np.linalg.norm(model.solve(mu)) for mu in mus])
        round_off = np.finfo(float).eps * sizes / np.linalg.norm(rhs)
        assert (np.abs(model.sweep(mus).residuals - true) <= 0.01 * true + round_off).all()
    assert true.min() < 1e-11 and np.median(round_off) < 1e-11


@pytest.mark.slow
@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_array])
def test_complex_systems_with_every_part_a_surrogate(kind, real):
    rng = np.random.default_rng(0)
    n = 450
    r, weights = rng.uniform(0, 4, (n, n)), rng.standard_normal((n, n)) / (3 * np.sqrt(n))
    plan = repro.plan([repro.Kernel("exp(1j*mu*x)", np.linspace(0, 4, 300))], TRIAL, tol=1e-11, real=real)

    def assemble(mu):
        return kind(np.eye(n) + weights * np.exp(1j * mu * r))

    def waves(rows):
        return lambda mu: np.exp(1j * mu * r[rows])

    rhs, output, offset = (plan.build(waves(rows)) for rows in (0, slice(1, 4), (4, slice(3))))
    model = repro.reduce(plan.build(assemble), rhs, output, 1e-8, offset=offset)
    result = model.sweep(MUS[:5])
    assert len(model.systems[0].system.loads) <= 400
    for mu, outputs, residual in zip(MUS, result.outputs, result.residuals, strict=False):
        u = np.linalg.solve(sparse.csr_array(assemble(mu)).toarray(), rhs(mu))
        assert relative_error(outputs, output(mu) @ u + offset(mu)) < 1e-7
        assert residual == pytest.approx(relative_error(assemble(mu) @ model.solve(mu), rhs(mu)), rel=0.02, abs=1e-11)


def test_two_parameters_and_error_bounds():
    n = 200
    laplace, left = sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n)), np.arange(n) < n // 2

    def assemble(mu):
        return sparse.csr_array(laplace + sparse.diags_array(np.where(left, *mu)))

    trial = np.random.default_rng(0).uniform(0.1, 1, (500, 2))
    surrogate = repro.plan([repro.Factor(text) for text in ("1", "mu[0]", "mu[1]")], trial).build(assemble)
    model = repro.reduce(surrogate, np.ones(n), tol=1e-5, stability="min(mu[0], mu[1])")
    mus = np.random.default_rng(1).uniform(0.11, 0.99, (20, 2))
    errors = np.array([np.linalg.norm(model.solve(mu) - spsolve(assemble(mu), np.ones(n))) for mu in mus])
    bounds = model.sweep(mus).error_bounds
    assert (errors <= bounds).all()
    assert (bounds <= 50 * errors).all()


def test_nothing_online_grows_with_the_mesh():
    sizes = []
    for cells in (500, 4000):
        problem = Diffusion(cells)
        surrogate = repro.plan(problem.terms, TRIAL, tol=1e-10).build(problem.assemble)
        model = repro.reduce(surrogate, problem.load, problem.load, 1e-4)
        system = model.systems[0].system
        sizes.append(system.images.size + system.matrix.size + system.output.size)
    assert sizes[1] <= 1.3 * sizes[0]


def test_a_users_solver_does_the_basis_solves(diffusion, matrix):
    calls = []
    model = repro.reduce(matrix, diffusion.load, solver=lambda a, b: calls.append(a.shape) or spsolve(a, b))
    assert set(calls) == {(399, 399)} and len(calls) >= model.size
    assert relative_error(model.solve(2.5), spsolve(diffusion.assemble(2.5), diffusion.load)) < 1e-6


@pytest.mark.parametrize(("options", "message"), [({"max_size": 3}, "basis is full"), ({"tol": 1e-16}, "Round-off")])
def test_a_missed_tolerance_warns_and_keeps_the_model(diffusion, matrix, options, message):
    with pytest.warns(repro.AccuracyWarning) as caught:
        model = repro.reduce(matrix, diffusion.load, **options)
    assert len(caught) == 1 and message in str(caught[0].message) and model.size < 60
    with pytest.warns(repro.AccuracyWarning) as caught:
        residuals = model.sweep(TRIAL).residuals
    assert str(caught[0].message).startswith("When this model was built") and len(caught) == 1
    assert str(caught[0].message).count(message) == 1 and "Now: The estimated error" in str(caught[0].message)
    assert model.tol < residuals.max() <= model.residual * 1.01


@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_array])
def test_singular_matrices(kind):
    plan = repro.plan([repro.Factor(1), repro.Factor("mu")], TRIAL, nodes=[1, 3])
    with pytest.warns(repro.AccuracyWarning, match="singular at mu = 2.0"):
        model = repro.reduce(plan.build(lambda mu: kind(np.diag([mu - 2, 1, mu]))), np.ones(3))
    with pytest.warns(repro.AccuracyWarning, match="When this model was built"):
        assert model.solve(2.5) == pytest.approx([2, 1, 0.4])
    with pytest.raises(repro.SingularMatrixError, match="every value tried"):
        repro.reduce(plan.build(lambda mu: kind(np.diag([0, 1, mu]))), np.ones(3))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.ones(5),), "length 399"),
        ((np.zeros(399),), "is zero"),
        ((np.full(399, np.nan),), "NaN"),
        ((np.ones(399), np.ones((399, 2))), "one row of length 399"),
        ((np.cos,), "array or a surrogate"),
    ],
)
def test_bad_input_is_named(matrix, arguments, message):
    with pytest.raises(repro.InputError, match=message):
        repro.reduce(matrix, *arguments)


@pytest.mark.parametrize("condition", [1e2, 1e11])
def test_mixed_precision_solves_reach_double_precision(condition, monkeypatch):
    monkeypatch.setattr("repro.solvers.dense.MIXED_PRECISION_FROM", 1)
    rng = np.random.default_rng(0)
    u, v = (np.linalg.qr(rng.standard_normal((80, 80)) + 1j * rng.standard_normal((80, 80)))[0] for _ in range(2))
    a, x = u * np.geomspace(1, 1 / condition, 80) @ v, rng.standard_normal(80)
    assert relative_error(solve_directly(a, a @ x), x) < 1e-15 * condition


def test_a_sparse_matrix_with_a_dense_block_is_solved_through_that_block_alone(monkeypatch):
    monkeypatch.setattr("repro.solvers.dense.MIXED_PRECISION_FROM", 1)
    factored, factor = [], repro.solvers.dense.lu_factor
    monkeypatch.setattr(
        "repro.solvers.dense.lu_factor", lambda a, **options: factored.append(len(a)) or factor(a, **options)
    )
    rng = np.random.default_rng(0)
    a = sparse.diags_array([1j, 30, -2], offsets=[-1, 0, 1], shape=(400, 400)).toarray()
    block = rng.choice(400, 120, replace=False)
    a[np.ix_(block, block)] += rng.standard_normal((120, 120))
    matrices, rhs = [a, a + 1e-6 * np.eye(400)], rng.standard_normal(400)
    solutions = solve_nearby([sparse.csr_array(each) for each in matrices], rhs)
    assert max(relative_error(u, np.linalg.solve(m, rhs)) for u, m in zip(solutions, matrices, strict=True)) < 1e-14
    assert factored == [120]


def test_one_of_pymors_reductors_runs_on_a_surrogate(diffusion, matrix):
    pytest.importorskip("pymor")
    from pymor.algorithms.pod import pod
    from pymor.models.basic import StationaryModel
    from pymor.operators.constructions import LincombOperator
    from pymor.reductors.basic import StationaryRBReductor

    operator = matrix.to_pymor()
    assert isinstance(operator, LincombOperator)
    full = StationaryModel(operator, operator.range.from_numpy(diffusion.load[:, None]))
    snapshots = operator.source.empty()
    for mu in TRIAL[::25]:
        snapshots.append(full.solve(mu))
    reductor = StationaryRBReductor(full, pod(snapshots)[0])
    u = reductor.reconstruct(reductor.reduce().solve(1.234)).to_numpy().ravel()
    assert relative_error(u, spsolve(diffusion.assemble(1.234), diffusion.load)) < 1e-5


@pytest.mark.parametrize("stored", [False, True])
def test_a_wrong_term_too_small_for_the_frobenius_norm_shows_in_the_solutions(tmp_path, stored):
    size = 20_000
    stiffness = size * sparse.diags_array([2.0, -1, -1], offsets=[0, 1, -1], shape=(size, size))

    def model(factor):
        plan = repro.plan([repro.Factor(1), repro.Factor(factor)], np.linspace(1, 30, 401), tol=1e-6)
        matrix = plan.build(
            lambda mu: stiffness + mu**2 / size * sparse.eye_array(size), store=tmp_path if stored else None
        )
        return repro.reduce(matrix, np.ones(size) / size)

    with pytest.warns(repro.AccuracyWarning, match="missing or mistyped"):
        model("mu")
    exact = (1 - 1 / np.cosh(2.5)) / 25
    assert model("mu**2").solve(5.0).max() == pytest.approx(exact, rel=1e-3)


def test_a_mapped_surrogate_is_not_compared_with_the_unmapped_assemblies(diffusion, matrix):
    doubled = repro.reduce(matrix.map(lambda a: 2 * a), diffusion.load, tol=1e-9)
    assert relative_error(2 * doubled.solve(2.0), spsolve(diffusion.assemble(2.0), diffusion.load)) < 1e-7


def test_a_solver_that_returns_scipys_pair_is_told_so(diffusion, matrix):
    with pytest.raises(repro.InputError, match="solution alone"):
        repro.reduce(matrix, diffusion.load, solver=lambda a, b: (spsolve(a, b), 0))
