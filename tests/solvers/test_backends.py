"""`factor` and the solvers by name, against direct solves."""

from importlib.util import find_spec

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import splu, spsolve

import repro
from benchmarks.parametric_problems import cube, strip, transport
from repro.solvers.choice import chosen_backend


def assert_right(problem, **options):
    model = repro.build_model(problem.assemble, problem.ranges, rhs=problem.rhs, output=problem.output, **options)
    mus = problem.random_values(5, np.random.default_rng(0))
    exact = [problem.output @ spsolve(problem.assemble(mu), problem.rhs) for mu in mus]
    np.testing.assert_allclose(model.sweep(mus).outputs, exact, 10 * model.output_tol)
    return model


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("problem", [transport, strip])
@pytest.mark.parametrize("tolerance", ["tol", "output_tol"])
def test_factor_is_called_once_for_each_matrix_and_may_overwrite_it(problem, tolerance):
    seen = []

    def factor(matrix):
        seen.append(matrix.data.tobytes())
        factors = splu(matrix)
        matrix.data[:] = 0
        return factors

    assert_right(problem(24), factor=factor, **{tolerance: 1e-3})
    assert len(seen) == len(set(seen)) > 3


def test_build_model_takes_a_solver_function():
    assert_right(cube(6), solver=spsolve)


@pytest.mark.slow
@pytest.mark.parametrize("problem", [cube(14), transport(32)], ids=["symmetric", "transport"])
def test_multigrid_reduces_without_a_sparse_factorisation(problem, monkeypatch):
    monkeypatch.setattr("repro.solvers.lu.splu", pytest.fail)
    assert_right(problem, solver="amg", output_tol=1e-2)


@pytest.mark.parametrize("name", ["amg", "pardiso"])
@pytest.mark.parametrize("shift", [1, 1 + 0.3j])
@pytest.mark.parametrize("drift", [0, 0.2])
def test_a_named_solver_inverts_a_matrix_and_its_adjoint(name, shift, drift, needs):
    needs(name == "amg" or find_spec("pypardiso"), "pypardiso")
    matrix = sparse.diags_array([-1 - drift, 2 + shift, -1], offsets=[-1, 0, 1], shape=(900, 900), dtype=None).tocsr()
    loads = np.random.default_rng(0).standard_normal((900, 2)) * [1, 1j]
    factors = chosen_backend(name, None).factor(matrix)
    np.testing.assert_allclose(matrix @ factors.solve(loads), loads, atol=1e-5)
    np.testing.assert_allclose(matrix.T.conj() @ factors.solve(loads, adjoint=True), loads, atol=1e-5)


@pytest.mark.parametrize(
    ("matrix", "options", "message"),
    [
        (np.eye(2), {"solver": "amg"}, "of a sparse matrix"),
        (sparse.csr_array([[1.0, 1], [1, 0]]), {"solver": "amg"}, "zeros on the diagonal"),
        (np.eye(2), {"factor": np.linalg.inv}, "returned a ndarray"),
    ],
)
def test_a_solver_that_does_not_suit_is_named(matrix, options, message):
    with pytest.raises(repro.InputError, match=message):
        repro.build_model(lambda mu: mu * matrix, (1, 2), rhs=np.ones(2), **options)
