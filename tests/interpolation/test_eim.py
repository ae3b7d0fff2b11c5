import numpy as np
import pytest
from repro.cases.diffusion.problem import TRIAL
from scipy.linalg import solve_triangular

from repro.interpolation.eim import eim


def random_table(seed, rank, is_complex):
    rng = np.random.default_rng(seed)
    left = rng.standard_normal((40, rank)) + (1j * rng.standard_normal((40, rank)) if is_complex else 0)
    return left @ rng.standard_normal((rank, 55))


def test_it_picks_pymors_points_until_round_off(diffusion):
    pytest.importorskip("pymor")
    from pymor.algorithms.ei import ei_greedy
    from pymor.vectorarrays.numpy import NumpyVectorSpace

    table = np.exp(np.outer(TRIAL, diffusion.points))
    points, _, data = ei_greedy(
        NumpyVectorSpace.from_numpy(table.T.copy()), error_norm="sup", max_interpolation_dofs=12
    )
    ours = eim(table.copy(), size=12)
    assert ours.columns.tolist() == points.tolist()
    assert ours.errors[:12] == pytest.approx(data["errors"], rel=1e-3)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_interpolation_is_exact_at_its_points_and_the_history_is_the_true_error(seed, is_complex):
    table = random_table(seed, 20, is_complex)
    result = eim(table.copy(), size=7)
    assert np.array_equal(result.matrix, np.tril(result.matrix))
    assert np.diag(result.matrix) == pytest.approx(1)
    assert np.abs(result.matrix).max() <= 1 + 1e-12
    basis = solve_triangular(result.coefficients, table[result.rows], lower=True)
    residual = table - solve_triangular(result.matrix, table[:, result.columns].T, lower=True).T @ basis
    assert np.abs(residual[result.rows]).max() < 1e-12
    assert np.abs(residual[:, result.columns]).max() < 1e-12
    assert np.abs(residual).max() == pytest.approx(result.errors[-1])


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("scale", [1, 1e-200, 1e200])
def test_it_stops_when_the_rank_runs_out(scale, is_complex):
    result = eim(scale * random_table(0, 3, is_complex), size=10)
    assert len(result.rows) == 3
    assert result.errors[-1] < 1e-14 * result.errors[0]


def test_a_zero_table_gives_no_points():
    assert len(eim(np.zeros((3, 4))).rows) == 0


def test_the_threshold_is_relative_to_the_largest_entry():
    errors = eim(1e6 * np.exp(np.outer(TRIAL, np.linspace(0, 1, 50))), tol=1e-6).errors
    assert errors[-1] <= 1e-6 * errors[0] < errors[-2]


def test_ties_go_to_the_lowest_index():
    result = eim(np.exp(1j * np.outer(TRIAL, np.linspace(0.3, 9, 200))), size=1)
    assert (result.rows[0], result.columns[0]) == (0, 0)


def test_threads_give_the_serial_result(monkeypatch):
    table = np.exp(1j * np.outer(TRIAL, np.linspace(0, 9, 3000)))
    serial = eim(table.copy(), size=10)
    monkeypatch.setattr("repro.runtime.threads.THREADED_FROM", 1)
    assert np.array_equal(eim(table.copy(), size=10).matrix, serial.matrix)
