"""Gradients against the exact derivatives of direct solves."""

import numpy as np
import pytest
from scipy import sparse

import repro

SIZE, RNG = 120, np.random.default_rng(0)
STIFFNESS = sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(SIZE, SIZE)).toarray() * SIZE**2
X, LOADS, PROBES = np.linspace(0, 1, SIZE), RNG.standard_normal((SIZE, 2)), RNG.standard_normal((3, SIZE))


def assert_gradients(sweep, exact, tol=1e-6):
    assert sweep.gradients.shape == exact.shape == (*sweep.outputs.shape, exact.shape[-1])
    assert (abs(sweep.gradients - exact) <= 1000 * tol * np.maximum(abs(exact), np.median(abs(exact), axis=0))).all()


@pytest.mark.parametrize("tol", [1e-6, 1e-10])
@pytest.mark.parametrize("terms", [None, [repro.Kernel("exp(mu*x)", X), repro.Factor(1)]])
def test_one_parameter_in_the_matrix_the_loads_and_the_outputs(terms, tol):
    def matrix(mu):
        return STIFFNESS + np.diag(30 * np.exp(mu * X))

    def exact(mu):
        u = np.linalg.solve(matrix(mu), LOADS + mu**2)
        du = np.linalg.solve(matrix(mu), 2 * mu - (30 * X * np.exp(mu * X))[:, None] * u)
        return (PROBES + np.sin(mu)) @ du + np.cos(mu) * u.sum(axis=0)

    model = repro.build_model(matrix, (0, 3), terms, lambda mu: LOADS + mu**2, lambda mu: PROBES + np.sin(mu), tol)
    mus = np.linspace(0, 3, 130)
    assert_gradients(model.sweep(mus, gradients=True), np.array([exact(mu) for mu in mus])[..., None], tol)
    assert model.sweep(mus).gradients is None


@pytest.mark.parametrize("terms", [None, ["1", "e", "w**2", "c*w"]])
def test_three_parameters_by_name(terms):
    left = np.diag(1.0 * (X < 0.4))

    def matrix(w, e, c):
        return STIFFNESS + 50 * e * left + (1j * c * w - w**2) * np.eye(SIZE)

    def exact(w, e, c):
        adjoint, u = np.linalg.solve(matrix(w, e, c).T, PROBES[0]), np.linalg.solve(matrix(w, e, c), LOADS[:, 0])
        return -np.array([(1j * c - 2 * w) * adjoint @ u, 50 * adjoint @ left @ u, 1j * w * adjoint @ u])

    ranges = {"w": (1, 12), "e": (0.1, 2, "log"), "c": (0.05, 0.5)}
    model = repro.build_model(matrix, ranges, terms and list(map(repro.Factor, terms)), LOADS[:, 0], PROBES[0])
    rows = np.r_[np.random.default_rng(1).uniform([1, 0.1, 0.05], [12, 2, 0.5], (40, 3)), [[1, 2, 0.05]]]
    assert_gradients(model.sweep(dict(zip(ranges, rows.T, strict=True)), True), np.array([exact(*row) for row in rows]))


def test_a_whole_system_and_a_parameter_with_no_range():
    stiffness, eye = sparse.csr_array((1 + 1e-3j) * STIFFNESS), sparse.eye_array(SIZE)
    trial, terms = np.c_[np.linspace(1, 250, 99), np.ones(99)], [repro.Factor("mu[1]"), repro.Factor("mu[0]**2")]
    model = repro.build_model(lambda mu: mu[1] * stiffness - mu[0] ** 2 * eye, trial, terms, LOADS[:, 0], PROBES[0])
    inverses = [np.linalg.inv((stiffness - w**2 * eye).toarray()) for w in trial[:9, 0]]
    exact = [2 * w * PROBES[0] @ each @ each @ LOADS[:, 0] for w, each in zip(trial[:9, 0], inverses, strict=True)]
    gradients = model.sweep(trial[:9], gradients=True).gradients
    assert model.size == SIZE and np.isnan(gradients[:, 1]).all()
    np.testing.assert_allclose(gradients[:, 0], exact, 1e-6)


def test_each_side_of_a_break_has_its_own_slope():
    model = repro.build_model(lambda mu: np.eye(2) * (2 + abs(mu - 1)), (0, 2), None, np.ones(2), [1.0, 0], breaks=[1])
    np.testing.assert_allclose(model.sweep([1 - 1e-8, 1 + 1e-8], gradients=True).gradients, [[0.25], [-0.25]], 1e-6)


def test_near_a_root_and_without_an_output():
    def assemble(a):
        return np.diag([1 + np.sqrt(a), 2])

    a = np.array([1e-3, 1e-2, 0.1, 1, 5e3])
    gradients = repro.build_model(assemble, (0, 1e4), rhs=[1, 1], output=[1, 0]).sweep(a, gradients=True).gradients
    np.testing.assert_allclose(gradients[:, 0], -0.5 / np.sqrt(a) / (1 + np.sqrt(a)) ** 2, 1e-4)
    with pytest.raises(repro.InputError, match="the model has none"):
        repro.build_model(assemble, (0, 1), rhs=[1, 1]).sweep([0.5], gradients=True)
