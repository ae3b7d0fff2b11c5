"""The solvers, on real and complex, dense and sparse matrices whose solutions are known."""

import numpy as np
import pytest
from scipy import linalg, sparse

from repro.linalg.pencils import Pencil, Polynomial
from repro.linalg.sketches import sparse_sketch
from repro.solvers.direct import solve_directly
from repro.solvers.krylov import iterate


def random(rng, kind, *shape):
    return rng.standard_normal(shape) + (1j * rng.standard_normal(shape) if kind is complex else 0)


@pytest.mark.parametrize("kind", [float, complex])
@pytest.mark.parametrize("layout", [np.array, sparse.csr_array, sparse.csc_array])
def test_each_unknown_is_accurate_in_any_units(kind, layout):
    rng = np.random.default_rng(0)
    matrix, solution = random(rng, kind, 40, 40) * (rng.random((40, 40)) < 0.2) + 6 * np.eye(40), rng.uniform(1, 2, 40)
    rows, columns = 10 ** rng.uniform(-20, 20, (2, 40))
    found = solve_directly(layout(rows[:, None] * matrix * columns), rows * (matrix @ solution))
    np.testing.assert_allclose(found * columns, solution, 1e-12)


@pytest.mark.parametrize("kind", [float, complex])
@pytest.mark.parametrize("powers", [(0, 1), (0, 2), (0, 1, 2)])
@pytest.mark.parametrize("half", [False, True])
def test_one_schur_form_serves_twelve_decades(kind, powers, half):
    rng, values = np.random.default_rng(0), np.r_[1, 1e-6, 1e6, np.geomspace(1e-6, 1e6, 27)]
    terms, weights = random(rng, kind, len(powers), 20, 20), values[:, None] ** np.array(powers)
    pencil = Pencil(terms, Polynomial.through(values, weights, np.ones(len(powers))))
    solutions = random(rng, kind, 20, 30, 3)
    loads = np.einsum("kq,qij,jkm->ikm", weights, terms, solutions)
    np.testing.assert_allclose(pencil.solve(values, weights, loads, half), solutions, atol=1e-6 if half else 1e-10)
    for pole in pencil.poles():
        sizes = linalg.svdvals(np.tensordot(pole ** np.array(powers), terms, 1))
        assert sizes[-1] < 1e-10 * sizes[0]


def test_weights_that_are_no_polynomial_are_not_taken_for_one():
    values = np.r_[1.5, 1, 2, np.linspace(1, 2, 9)]
    assert Polynomial.through(values, np.c_[values**0, values + 1e-9 * values**3], np.ones(2)) is None


def test_an_iteration_reaches_its_aim_or_gives_up():
    rng = np.random.default_rng(0)
    matrix, solution = np.eye(50) + random(rng, complex, 50, 50) / 50, random(rng, complex, 50, 2)
    arguments = matrix, matrix @ solution, 0 * solution, np.copy, np.ones(50), 1e-9
    np.testing.assert_allclose(iterate(*arguments, 30), solution, atol=1e-7)
    assert iterate(*arguments, 4) is None


def test_a_sketch_keeps_lengths():
    vectors = np.c_[np.ones(5000), np.eye(5000, 2) @ [1, -1], np.random.default_rng(0).random(5000)]
    sketched = sparse_sketch(256, 5000, np.random.default_rng(0)) @ vectors
    np.testing.assert_allclose(np.linalg.norm(sketched, axis=0), np.linalg.norm(vectors, axis=0), 0.2)
