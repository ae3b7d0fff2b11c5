"""Surrogates from matrices that exist only at given values."""

import itertools
import warnings

import numpy as np
import pytest
from helpers import worst_error
from scipy import sparse
from scipy.special import hankel2

import repro

A, B, C = np.random.default_rng(0).standard_normal((3, 6, 6))
R = np.random.default_rng(1).uniform(0, 3, (6, 6))
REDUCED_FREQUENCIES = [0.001, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.8, 1, 1.5, 2, 3]


def aerodynamic(k):
    """With Theodorsen's function, which has a branch point at 0."""
    return A * hankel2(1, k) / (hankel2(1, k) + 1j * hankel2(0, k)) + 1j * k * B - k**2 * C


def coupled(mu):
    return A * np.exp(mu[0] * R / 3) / (mu[1] + R)


def grid(*counts):
    return list(itertools.product(*(np.linspace(1, 2, count) for count in counts)))


def true_error(matrix, exact, mus):
    between = np.min(mus, axis=0) + np.ptp(mus, axis=0) * np.random.default_rng(0).random((200, *np.shape(mus)[1:]))
    return worst_error(matrix, exact, between)


@pytest.mark.parametrize(
    ("exact", "mus", "tol"),
    [
        (lambda mu: A + mu * B, [3, 1, 2], 1e-12),
        (lambda w: A + 1j * w * B - w**2 * C, [1, 2, 3, 4], 1e-12),
        (lambda mu: sparse.csr_array(A + B / (1 + 25 * mu**2)), np.linspace(-1, 1, 11), 1e-10),
        (lambda k: A * np.exp(3j * k * R), np.linspace(0, 4, 30), 1e-6),
        (aerodynamic, REDUCED_FREQUENCIES, 3e-3),
        (lambda mu: A + mu[0] * mu[1] * B + mu[1] * C, grid(3, 3), 1e-12),
        (lambda mu: A + (mu[0] - 1.5) ** 2 * B + np.exp(mu[1]) * C, grid(5, 9), 1e-6),
        (coupled, list(map(tuple, np.random.default_rng(0).uniform(1, 2, (80, 2)))), 1e-5),
    ],
    ids=["line", "quadratic", "Runge's", "waves", "aerodynamic", "bilinear", "even", "scattered"],
)
def test_enough_matrices_meet_tol_without_a_warning(exact, mus, tol):
    assert true_error(repro.fit({mu: exact(mu) for mu in mus}, tol), exact, mus) < tol


@pytest.mark.parametrize(
    ("exact", "mus"),
    [
        (lambda mu: A * np.exp(mu), [1, 2]),
        (lambda mu: A * np.exp(mu * R / 3), np.linspace(0, 1, 5)),
        (lambda mu: A + B * np.cos(4 * mu), np.linspace(-1, 1, 5)),
        (lambda mu: A + B * abs(mu - 0.33), np.linspace(-1, 1, 21)),
        (coupled, grid(2, 6)),
    ],
    ids=["two", "few", "even", "kink", "a thin grid"],
)
def test_too_few_matrices_give_a_warning_and_an_honest_error(exact, mus):
    with pytest.warns(repro.AccuracyWarning, match="leaving one of the .* The best value to add is"):
        matrix = repro.fit({mu: exact(mu) for mu in mus})
    assert true_error(matrix, exact, mus) < 3 * matrix.error


def test_adding_the_advised_values_reaches_tol():
    matrices = {k: aerodynamic(k) for k in (0.01, 0.5, 1, 2)}
    with warnings.catch_warnings(action="ignore", category=repro.AccuracyWarning):
        while (matrix := repro.fit(matrices, 1e-4)).error > 1e-4:
            assert matrix.plan.next_node not in matrices and len(matrices) < 20
            matrices[matrix.plan.next_node] = aerodynamic(matrix.plan.next_node)
    assert true_error(matrix, aerodynamic, list(matrices)) < 1e-4


@pytest.mark.filterwarnings("ignore::repro.AccuracyWarning")
@pytest.mark.parametrize("counts", [(3, 3), (4, 6)])
def test_the_advised_value_is_not_beside_a_given_one(counts):
    mus = grid(*counts)
    for _ in range(3):
        wanted = repro.fit({mu: coupled(mu) for mu in mus}).plan.next_node
        assert np.abs(mus - wanted).max(axis=1).min() > 0.05
        mus.append(tuple(wanted))


def test_it_is_named_saved_and_reduced_like_any_other(tmp_path):
    def exact(f):
        return 9 * np.eye(6) + A * np.exp(1j * f * R)

    fitted = repro.fit({f: exact(f) for f in np.linspace(0, 1, 15)}, names="f")
    fitted.save(tmp_path / "saved")
    matrix = repro.load(tmp_path / "saved")
    assert (matrix.error, matrix.plan.next_node) == (fitted.error, fitted.plan.next_node)
    outputs = repro.reduce(matrix, B[0], B[1], tol=1e-4).sweep({"f": [0.4]}).outputs
    assert outputs == pytest.approx([B[1] @ np.linalg.solve(exact(0.4), B[0])], rel=1e-4)


@pytest.mark.parametrize(
    ("matrices", "message"),
    [
        ([A, B], "a dict of two or more"),
        ({1: A}, "a dict of two or more"),
        ({"low": A, "high": B}, "real values"),
        ({1: A, (1, 2): B}, "equally many"),
        ({1: A, np.nan: B}, "NaN"),
        ({1: A, 2: np.nan * B}, "at mu = 2"),
        ({1: A, 2: B, 3: C[:5]}, r"shape \(5, 6\)"),
    ],
)
def test_wrong_input_is_named(matrices, message):
    with pytest.raises(repro.ReproError, match=message):
        repro.fit(matrices)


@pytest.mark.parametrize("twin", [np.float32, lambda k: np.nextafter(k, 0), lambda k: 1.001 * k])
def test_keys_that_nearly_repeat_do_not_vouch_for_each_other(twin):
    keys = [0.01, 0.1, 0.3, 0.6, 1.1]
    with pytest.warns(repro.AccuracyWarning, match="leaving one"):
        matrix = repro.fit({k: aerodynamic(k) for k in keys + [float(twin(k)) for k in keys]}, 1e-4)
    assert true_error(matrix, aerodynamic, keys) < 3 * matrix.error


def test_one_far_sample_does_not_vouch_for_the_gap_before_it():
    def waves(mu):
        return (A + 8 * np.eye(6)) * np.exp(10j * mu * R / 3)

    keys = [*np.linspace(0, 0.2, 11), 1]
    with pytest.warns(repro.AccuracyWarning, match="best value to add is mu = 0.[5-9]"):
        matrix = repro.fit({mu: waves(mu) for mu in keys}, 1e-7)
    assert true_error(matrix, waves, keys) < 3 * matrix.error
