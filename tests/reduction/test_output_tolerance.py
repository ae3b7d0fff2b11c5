"""`output_tol`, and the projections, against direct solves. Any warning that is not expected fails its test."""

import numpy as np
import pytest
from promises import assert_promise, chain, factors, refined
from scipy import sparse
from scipy.linalg import eigh
from skfem import Basis, BilinearForm, ElementTriP2, ElementVector, MeshTri, enforce
from skfem.helpers import ddot, div, dot, grad

import repro
from benchmarks import parametric_problems
from benchmarks.random_systems import attempt


def built(problem, **options):
    options = {"rhs": problem.rhs, "output": problem.output, "progress": None} | options
    return repro.build_model(problem.assemble, problem.ranges, **options)


def assert_right_at_random_values_and_corners(model, problem, tol, output=None):
    rng = np.random.default_rng(0)
    mus = np.vstack([problem.random_values(30, rng), problem.random_corners(30, rng)])
    solutions = np.array([refined(problem.assemble(mu), problem.rhs) for mu in mus])
    assert_promise(model.sweep(mus).outputs, solutions @ (problem.output if output is None else output).T, tol)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "most"), [("inclusions", 90), ("blocks", 200), ("transport", 250), ("strip", 60)])
def test_several_parameters_need_few_vectors(name, most):
    problem = getattr(parametric_problems, name)(36)
    model = built(problem, output_tol=1e-4)
    assert_right_at_random_values_and_corners(model, problem, 1e-4)
    assert model.size <= most and model.output_tol == 1e-4


def test_outputs_alone_need_fewer_vectors_and_the_progress_under_tol_says_so(capsys):
    problem = parametric_problems.blocks(24, across=3)
    matrix = repro.learn(problem.assemble, problem.ranges)
    alone = repro.reduce(matrix, problem.rhs, problem.output, output_tol=1e-2)
    assert capsys.readouterr().err == ""
    with_field = repro.reduce(matrix, problem.rhs, problem.output, tol=1e-2, progress="Basis")
    lines = capsys.readouterr().err.splitlines()
    assert alone.size < 0.8 * with_field.size
    assert all(word in lines[0] for word in ("vectors", "solves", "error")) and "output_tol" not in lines[0]
    assert any("output_tol" in line for line in lines)
    mu = np.linspace(0.1, 1, 9)
    residual = np.linalg.norm(problem.assemble(mu) @ alone.solve(mu) - problem.rhs) / np.linalg.norm(problem.rhs)
    assert alone.sweep([mu]).residuals[0] == pytest.approx(residual, rel=0.2) and residual > 1e-2


def test_with_both_tolerances_each_holds_its_own(tmp_path):
    problem = parametric_problems.blocks(12, across=2)
    built(problem, tol=1e-2, output_tol=1e-9).save(tmp_path / "model")
    model = repro.load(tmp_path / "model")
    assert (model.tol, model.output_tol) == (1e-2, 1e-9)
    assert_right_at_random_values_and_corners(model, problem, 1e-9)
    assert built(problem, tol=1e-6, output_tol=0.1).residual <= 1e-6 < built(problem, output_tol=0.1).residual


@pytest.mark.parametrize("probes", [2, 100])
def test_adjoint_solutions_are_for_few_outputs_only(probes):
    problem, transposed = parametric_problems.blocks(12, across=2), []
    output = np.eye(len(problem.rhs))[:probes]

    class Factors:
        def __init__(self, matrix):
            self.factors = sparse.linalg.splu(matrix)

        def solve(self, b, trans="N"):
            transposed.append(trans != "N")
            return self.factors.solve(b, trans)

    model = built(problem, output=output, output_tol=1e-4, factor=Factors)
    assert_right_at_random_values_and_corners(model, problem, 1e-4, output)
    assert any(transposed) == (probes == 2)


@pytest.mark.parametrize("tolerance", ["tol", "output_tol"])
@pytest.mark.parametrize("damping", [0, 0.02j])
def test_symmetric_terms_give_a_real_basis_and_symmetric_matrices_also_with_dirichlet_rows(tolerance, damping):
    size = 200
    held, load = np.array([0, 77]), np.linspace(0, 1, size)
    load[held] = 0

    def assemble(k, m):
        return enforce(sparse.csr_matrix((1 + damping) * k * chain(size) + m * sparse.diags_array(load) / 1e3), D=held)

    options = {"rhs": load, "output": np.ones(size), tolerance: 1e-5}
    model = repro.build_model(assemble, {"k": (1, 3), "m": (0, 1)}, **options)
    assert model.basis.dtype == float and model.size < 30
    for term in model.systems[0].system.symmetric_terms:
        assert np.abs(term - term.T).max() < 1e-8 * np.abs(term).max()
    assert_promise(model.sweep([[1.1, 0.9]]).outputs, [refined(assemble(1.1, 0.9), load).sum()], 1e-5)


@pytest.mark.parametrize("tolerance", ["tol", "output_tol"])
def test_a_notch_that_no_trial_value_shows(tolerance):
    """Away from its frequency, the cavity moves the output by a millionth."""
    size = 200
    stiffness = (chain(size) - sparse.diags_array(np.r_[1.0, np.zeros(size - 2), 1])) * (size - 1)
    mass = sparse.diags_array(np.r_[0.5, np.ones(size - 2), 0.5]) / (size - 1)
    ports, tap = sparse.diags_array(np.r_[1.0, np.zeros(size - 2), 1]), np.zeros((size, size))
    tap[size // 2, 0] = 1e-3
    feed, far_end = np.eye(2 * size)[[0, size - 1]]

    def assemble(w):
        line, cavity = stiffness - w**2 * mass - 1j * w * ports, stiffness - (w**2 + 1e-6j * w) * 3.7 * mass
        return sparse.block_array([[line, sparse.csr_array(tap)], [sparse.csr_array(tap.T), cavity]], format="csc")

    notches = np.sqrt(eigh(stiffness.toarray(), 3.7 * mass.toarray())[0][1:4])
    model = repro.build_model(assemble, (1, 6), factors(1, "mu", "mu**2"), feed, far_end, **{tolerance: 1e-3})
    assert_promise(model.sweep(notches).outputs, [far_end @ refined(assemble(w), feed) for w in notches], 1e-3)
    assert all(np.abs(model.poles().values - notch).min() < 1e-4 for notch in notches)


@pytest.mark.parametrize("tolerance", ["tol", "output_tol"])
def test_an_enclosed_flow_reduces_like_one_with_a_pressure_pinned(tolerance):
    velocity = Basis(MeshTri().refined(3), ElementVector(ElementTriP2()))
    free = velocity.complement_dofs(velocity.get_dofs())
    viscous = BilinearForm(lambda u, v, w: ddot(grad(u), grad(v))).assemble(velocity)[free][:, free]
    mass = BilinearForm(lambda u, v, w: dot(u, v)).assemble(velocity)[free][:, free]
    pressure = velocity.with_element(velocity.mesh.elem())
    divergence = BilinearForm(lambda u, q, w: div(u) * q).assemble(velocity, pressure)[:, free]
    force, mus = np.random.default_rng(0).random(len(free)), np.geomspace(0.02, 900, 7)
    models = []
    for rows in (divergence, divergence[:-1]):

        def assemble(w, rows=rows):
            return sparse.block_array([[1j * w * mass + 1e-3 * viscous, rows.T], [rows, None]], format="csc")

        load = np.r_[force, np.zeros(rows.shape[0])]
        models.append(repro.build_model(assemble, (0.01, 1e3, "log"), rhs=load, output=load, **{tolerance: 1e-6}))
    assert_promise(models[0].sweep(mus).outputs, [load @ refined(assemble(w), load) for w in mus])
    assert models[0].size <= 1.5 * models[1].size < 60


@pytest.mark.parametrize("units", [True, False])
@pytest.mark.parametrize("seed", range(30, 36))
def test_random_systems_keep_the_promise(seed, units):
    outcome = attempt(seed, tolerance="output_tol", units=units)
    assert outcome.warnings == [] and outcome.error <= 10


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"output_tol": 0}, "output_tol is 0"),
        ({"output_tol": "1e-4"}, "output_tol is '1e-4'"),
        ({"output_tol": 1e-4, "output": None}, "there are none"),
        ({"time_limit": -1}, "time_limit is -1"),
        ({"solver": "mumps"}, 'Give "amg"'),
        ({"factor": "splu"}, "`factor` is"),
        ({"solver": "amg", "factor": print}, "Give one"),
    ],
)
def test_bad_options_are_refused_before_any_assembly(options, message):
    with pytest.raises(repro.InputError, match=message):
        repro.build_model(pytest.fail, (0, 1), **{"rhs": np.ones(3), "output": np.ones(3)} | options)
