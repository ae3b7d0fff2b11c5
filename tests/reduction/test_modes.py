"""Eigenvalues over parameters, against dense solves and exact values."""

import numpy as np
import pytest
from promises import chain
from scipy import linalg, sparse

import repro
from benchmarks.eigenproblems import BEAM_RANGES, beam


def exact(assemble, mus, count):
    def values(stiffness, mass):
        stiffness, mass = sparse.csr_array(stiffness).toarray(), sparse.csr_array(mass).toarray()
        shift = np.trace(stiffness) / np.trace(mass) / 1e4
        return 1 / linalg.eigvalsh(mass, stiffness + shift * mass)[::-1][:count] - shift

    return np.array([values(*assemble(*np.atleast_1d(mu))) for mu in mus])


@pytest.mark.parametrize("clamped", [True, False])
def test_a_beam_over_its_shape_with_shapes_and_gradients(clamped, tmp_path):
    assemble = beam(2, clamped=clamped)
    repro.build_modes(assemble, BEAM_RANGES, count=8, progress=None).save(tmp_path / "modes")
    modes = repro.load(tmp_path / "modes")
    mus = modes.domain.towards_ends(16, np.random.default_rng(5))
    found, right = modes.sweep(mus), exact(assemble, mus, 8)
    sizes = np.maximum(right, right[:, [0 if clamped else 3]])
    assert (np.abs(found.values - right) <= 1e-5 * sizes).all()
    assert (found.errors + 1e-9 * sizes >= np.abs(found.values - right) / 10).all()

    mu, steps = np.array([1.1, 0.12, 1.4]), 1e-5 * np.eye(3)
    shapes, (stiffness, mass) = modes.shapes(mu), assemble(*mu)
    at_mu = modes.sweep([mu], gradients=True)
    np.testing.assert_allclose(shapes.T @ mass @ shapes, np.eye(8), atol=1e-6)
    np.testing.assert_allclose(shapes.T @ stiffness @ shapes, np.diag(at_mu.values[0]), atol=1e-6 * at_mu.values.max())
    slopes = (exact(assemble, mu + steps, 8) - exact(assemble, mu - steps, 8)).T / 2e-5
    np.testing.assert_allclose(at_mu.gradients[0, 3:], slopes[3:], 1e-3, 1e-4 * np.abs(slopes).max())


def test_crossings_and_repeated_eigenvalues_of_a_membrane():
    size = 20
    along, across = sparse.kron(chain(size), sparse.eye_array(size)), sparse.kron(sparse.eye_array(size), chain(size))
    modes = repro.build_modes(lambda ratio: (along + ratio * across, sparse.eye_array(size**2)), {"ratio": (0.3, 3)})
    line, ratios = np.linalg.eigvalsh(chain(size).toarray()), np.r_[1, np.linspace(0.3, 3, 40)]
    right = [np.sort(np.add.outer(line, ratio * line), axis=None)[:10] for ratio in ratios]
    np.testing.assert_allclose(modes.sweep({"ratio": ratios}).values, right, 1e-5)


def test_a_mode_that_comes_down_from_far_above_in_the_middle_of_the_range():
    """An oscillator that is coupled to nothing, so no other mode's vector holds any of it."""

    def assemble(x):
        return sparse.block_diag([1e4 * chain(300), [[2000 * (x - 0.73) ** 2 + 0.5]]], format="csr"), sparse.eye_array(
            301
        )

    mus = np.linspace(0, 1, 41)
    found = repro.build_modes(assemble, {"x": (0, 1)}, count=4).sweep(mus)
    np.testing.assert_allclose(found.values, exact(assemble, mus, 4), 1e-5)


def test_unknowns_without_mass():
    def assemble(k):
        return chain(400) + k * sparse.diags_array(np.linspace(0, 1e-3, 400)), sparse.diags_array(np.arange(400) % 2.0)

    found = repro.build_modes(assemble, {"k": (0, 2)}, count=5).sweep([0.37])
    np.testing.assert_allclose(found.values, exact(assemble, [0.37], 5), 1e-5)


def test_a_basis_that_is_too_small_warns_and_knows_its_errors():
    assemble = beam(2)
    with pytest.warns(repro.AccuracyWarning, match="raise max_size"):
        modes = repro.build_modes(assemble, BEAM_RANGES, count=4, max_size=12, progress=None)
    with pytest.warns(repro.AccuracyWarning, match="When this model was built"):
        found = modes.sweep([[0.8, 0.2, 0.5]])
    assert (found.errors > np.abs(found.values - exact(assemble, [[0.8, 0.2, 0.5]], 4)) / 10).all()


@pytest.mark.parametrize(
    ("assemble", "count", "message"),
    [
        (lambda mu: np.eye(3), 1, r"return \(K, M\)"),
        (lambda mu: (mu * np.eye(3), np.eye(4)), 1, "of one size"),
        (lambda mu: (mu * np.tri(3), np.eye(3)), 1, "not real and symmetric"),
        (lambda mu: (mu * np.eye(3), np.eye(3)), 4, "only 3 unknowns"),
        (lambda mu: (mu * np.diag([1, 2, -5.0]), np.eye(3)), 1, "negative eigenvalue"),
        (lambda mu: (mu * np.eye(3), np.eye(3)), 0, "count is 0"),
    ],
)
def test_bad_input_is_named(assemble, count, message):
    with pytest.raises(repro.InputError, match=message):
        repro.build_modes(assemble, (1, 2), count)
