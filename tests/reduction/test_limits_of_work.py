"""A build ends in good time: as a full-order model, at its deadline, or after learning has failed."""

import signal
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pytest
from promises import assert_promise, chain, covered, factors, refined
from scipy import sparse
from scipy.sparse.linalg import splu

import repro
from benchmarks.parametric_problems import blocks
from repro.reduction.greedy import Greedy


def string(size):
    stiffness, eye = (1 + 1e-4j) * chain(size), sparse.eye_array(size, format="csr")
    return lambda w: stiffness - w**2 * eye


@pytest.mark.slow
def test_a_large_system_with_many_modes_is_kept_whole_after_few_solves_and_in_little_memory(tmp_path):
    size, made = 12_000, []
    assemble, load, mus = string(size), np.eye(1, size)[0], np.linspace(0.11, 0.9, 5)

    def factor(matrix):
        made.append(1)
        return splu(matrix)

    repro.build_model(assemble, (0.1, 1), rhs=load, output=load, output_tol=1e-4, factor=factor).save(
        tmp_path / "model"
    )
    assert len(made) < 1000
    tracemalloc.start()
    model = repro.load(tmp_path / "model")
    sweep = model.sweep(mus)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert model.size == size and peak < 0.05 * 8 * size**2
    exact = np.array([refined(assemble(w), load) for w in mus])
    assert_promise(sweep.outputs, exact @ load, 1e-4)
    np.testing.assert_allclose(sweep.coefficients, exact, atol=1e-6)
    np.testing.assert_array_equal(model.basis[:3, :4], np.eye(3, 4))


@pytest.mark.parametrize("cases", [1, 2])
def test_the_poles_of_a_large_whole_system_are_found_slice_by_slice(cases, monkeypatch):
    monkeypatch.setattr("repro.analysis.poles.MOST_SIZE", 100)
    size = 300
    loads = np.eye(size, cases)
    model = repro.build_model(string(size), (0.05, 1.9), rhs=loads, output=loads.T, output_tol=1e-4)
    modes = np.arange(1, size + 1)
    exact = 2 * np.sqrt(1 + 1e-4j) * np.sin(np.pi * modes / (2 * size + 2))
    in_range = (exact.real > 0.05) & (exact.real < 1.9)
    poles = model.poles()
    assert model.size == size
    np.testing.assert_allclose(poles.values, exact[in_range], 1e-8)
    shapes = np.sin(np.pi * np.outer(modes, modes[in_range]) / (size + 1)) / np.sqrt((size + 1) / 2)
    np.testing.assert_allclose(np.abs((shapes * poles.shapes).sum(axis=0)), 1, 1e-6)


@pytest.fixture
def clock(monkeypatch):
    """It stands still until a test moves it."""

    class Clock:
        now = 0.0

        def monotonic(self):
            return self.now

    monkeypatch.setattr("repro.runtime.deadline.time", clock := Clock())
    return clock


@pytest.mark.parametrize("seconds", [0.5, 12, 21])
def test_a_time_limit_gives_the_best_model_so_far_with_an_honest_estimate(seconds, clock):
    problem = blocks(24, across=3)

    def slow_factor(matrix):
        clock.now += 1
        return splu(matrix)

    options = {"output_tol": 1e-9, "factor": slow_factor, "time_limit": seconds}
    with pytest.warns(repro.AccuracyWarning, match=f"time_limit = {seconds} s was reached. This is the best model"):
        model = repro.build_model(problem.assemble, problem.ranges, rhs=problem.rhs, output=problem.output, **options)
    assert clock.now <= seconds + 1
    mus = problem.random_corners(50, np.random.default_rng(0))
    with pytest.warns(repro.AccuracyWarning, match="When this model was built"):
        sweep = model.sweep(mus)
    exact = np.array([problem.output @ refined(problem.assemble(mu), problem.rhs) for mu in mus])
    assert covered(sweep, exact) >= 0.9 and model.error > np.abs(sweep.outputs / exact - 1).max() / 10


@pytest.mark.parametrize("ranges", [{"a": (0, 30)}, {"a": (0, 9), "b": (0, 9)}])
def test_a_time_limit_also_ends_learning(ranges, clock):
    def assemble(a, b=1):
        clock.now += 1
        return chain(40) + sparse.diags_array(2 + np.cos(a * np.linspace(0, 3, 40) + b * np.linspace(0, 1, 40) ** 2))

    with pytest.warns(repro.AccuracyWarning, match="time_limit = 6 s was reached"):
        repro.build_model(assemble, ranges, rhs=np.ones(40), output=np.ones(40), time_limit=6)
    assert clock.now <= 14


def test_a_failure_of_learning_is_told_before_anything_is_solved():
    rng = np.random.default_rng(0)

    def noisy(mu):
        return chain(50) + sparse.diags_array(mu + 0.01 * rng.random(50))

    with warnings.catch_warnings(action="error"), pytest.raises(repro.AccuracyWarning, match="out of reach"):
        repro.build_model(noisy, (1, 2), rhs=np.ones(50), output=np.ones(50), factor=pytest.fail)
    with pytest.warns(repro.AccuracyWarning) as caught:
        model = repro.build_model(noisy, (1, 2), rhs=np.ones(50), output=np.ones(50))
    assert sum("out of reach" in str(each.message) for each in caught) == 1
    assert "out of reach" in model.warnings[0] and model.tol == 1e-6


PROBLEM = """
output_tol = 1e-9
parameters.k = { min = 0, max = 1 }
matrix = [{ file = "K.npz" }, { file = "M.npz", times = "k" }]
rhs.entries = [{ index = 0 }]
output.entries = [{ index = 0 }]
"""


@pytest.fixture
def problem_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sparse.save_npz("K.npz", chain(300))
    sparse.save_npz("M.npz", sparse.eye_array(300, format="csr"))
    Path("problem.toml").write_text(PROBLEM)
    return Path("problem.toml")


@pytest.mark.filterwarnings("always::repro.AccuracyWarning")
def test_ctrl_c_in_the_command_saves_the_best_model_so_far(problem_file, cli, monkeypatch):
    report, usual = Greedy._report, signal.getsignal(signal.SIGINT)

    def interrupted(greedy, assessed):
        report(greedy, assessed)
        if len(greedy.history) == 2 and not greedy.settings.deadline.passed:
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(Greedy, "_report", interrupted)
    monkeypatch.setattr("repro.problem.workflow.QUIET_FOR", 0)
    status, printed = cli("build", problem_file, "--out", "out")
    assert status == 130 and "warning: The build was interrupted" in printed and "Basis: 3 vectors, 3 solves" in printed
    assert repro.load("out").error > 1e-8 and signal.getsignal(signal.SIGINT) is usual


@pytest.mark.parametrize("more", ["", '[reduction]\nsolver = "amg"\ntime_limit = 600'])
def test_output_tol_in_the_problem_file(more, problem_file, cli):
    problem_file.write_text(PROBLEM + more)
    assert cli("build", problem_file, "--out", "out")[0] == 0
    model, load = repro.load("out"), np.eye(300)[0]
    assert model.output_tol == 1e-9 and model.residual > 1e-8
    assert_promise(model.sweep([0.3]).outputs, [refined(chain(300) + 0.3 * sparse.eye_array(300), load)[:1]], 1e-9)


def test_declared_terms_and_a_max_size_below_the_unknowns_are_never_kept_whole():
    load = np.eye(400)[0]
    with pytest.warns(repro.AccuracyWarning, match="raise max_size"):
        model = repro.build_model(string(400), (0.1, 1.9), factors(1, "mu**2"), load, load, max_size=20)
    assert model.size == 20
