import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import worst_error
from scipy import sparse
from scipy.spatial.distance import cdist
from scipy.special import hankel1
from wave_codes import POINTS, SIZE, lined, monopoles

import repro

RANGE, TESTED = (0.5, 4), [0.5, 0.77, 2.345, 3.99]
LOAD, PHASE = np.cos(np.arange(SIZE)), repro.Phase(POINTS, "mu")
RING = 3 * np.c_[np.cos(np.arange(SIZE) * 2 * np.pi / SIZE), np.sin(np.arange(SIZE) * 2 * np.pi / SIZE)]
CODES = {
    "exp(-iωt)": (monopoles, PHASE),
    "exp(+iωt)": (lambda k: monopoles(-k), repro.Phase(POINTS, lambda k: -k)),
    "no symmetry": (lined, PHASE),
    "lossy": (lambda k: monopoles(k * (1 + 0.02j)), repro.Phase(POINTS, "mu*(1 + 0.02j)")),
    "two unknowns a point": (
        lambda k: np.kron(monopoles(k), [[1e6 * k, 1], [1, 1e-6 / k]]),
        repro.Phase(POINTS.repeat(2, axis=0), "mu"),
    ),
    "plane": (lambda k: hankel1(0, k * np.hypot(cdist(RING, RING), 0.05)), repro.Phase(RING, "mu")),
}


def counting(assemble):
    def counted(*arguments, **keywords):
        counted.calls += 1
        return assemble(*arguments, **keywords)

    counted.calls = 0
    return counted


@pytest.mark.parametrize("code", CODES)
def test_a_phase_saves_assemblies_and_keeps_the_tolerance(code):
    assemble, phase = CODES[code]
    ours, plain = counting(assemble), counting(assemble)
    assert worst_error(repro.learn(ours, RANGE, 1e-8, phase=phase), assemble, TESTED) < 1e-8
    repro.learn(plain, RANGE, 1e-8)
    assert ours.calls < plain.calls


@pytest.mark.parametrize("terms", [None, [repro.Kernel("exp(1j*mu*x)", np.linspace(0, 11, 500), [1, "mu"])]])
def test_a_model_needs_no_more_assemblies_than_the_envelope(terms, tmp_path):
    def load(k):
        return np.exp(1j * k * POINTS[:, 0])

    assemble = counting(lined)
    repro.build_model(assemble, RANGE, terms, load, LOAD, phase=PHASE).save(tmp_path / "model.npz")
    exact = np.array([LOAD @ np.linalg.solve(lined(k), load(k)) for k in TESTED])
    assert repro.load(tmp_path).sweep(TESTED).outputs == pytest.approx(exact, rel=1e-5) and assemble.calls <= 12


def test_terms_that_do_not_describe_the_matrix_are_refuted():
    with pytest.raises(repro.DeclarationError):
        repro.build_model(lined, RANGE, [repro.Factor(1), repro.Factor("mu")], LOAD, phase=PHASE)


def test_a_second_parameter_and_a_load_from_the_same_call():
    def assemble(k, z):
        return monopoles(k) + 1j * z * np.eye(SIZE), k * LOAD

    phase = repro.Phase(POINTS, lambda k, z: k)
    model = repro.build_model(assemble, {"z": (20, 40), "k": (0.5, 1.5)}, output=LOAD, tol=1e-4, phase=phase)
    exact = LOAD @ np.linalg.solve(*assemble(1.234, 33.3))
    assert model.sweep({"k": [1.234], "z": 33.3}).outputs[0] == pytest.approx(exact, rel=1e-3)


def test_a_saved_surrogate_holds_the_assembled_matrices_only_and_does_all_that_others_do(tmp_path):
    assemble, phase = CODES["exp(+iωt)"]
    learned = repro.learn(assemble, RANGE, 1e-9, phase=phase)
    learned.save(path := tmp_path / "matrix.npz")
    with pytest.raises(repro.InputError, match="terms="):
        repro.load(path)
    matrix = repro.load(path, terms=phase)
    assert np.array_equal(list(matrix.at(TESTED)), list(learned.at(TESTED))) and str(matrix) == str(learned)
    assert path.stat().st_size < 16 * SIZE**2 * len(matrix.plan.nodes)
    assert repro.reduce(matrix, LOAD).solve(2.2) == pytest.approx(np.linalg.solve(assemble(2.2), LOAD), abs=1e-5)
    row = repro.learn(assemble, RANGE, 1e-9, lambda whole: whole[3], phase=phase)
    assert worst_error(row, lambda k: assemble(k)[3], TESTED) < 1e-8
    with pytest.raises(repro.InputError, match="phase"):
        matrix.to_pymor()


@pytest.mark.parametrize(
    ("points", "wavenumber", "fault"),
    [(POINTS, "-mu", "wrong sign"), (POINTS[::-1], "mu", "own order"), (1000 * POINTS, "mu", "units of the points")],
)
def test_a_wrong_phase_is_named_early_and_its_assemblies_are_kept(points, wavenumber, fault, tmp_path):
    assemble, stored = counting(lined), {"store": tmp_path, "key": "lined"}
    with pytest.raises(repro.DeclarationError, match=fault):
        repro.learn(assemble, RANGE, phase=repro.Phase(points, wavenumber), **stored)
    assert assemble.calls <= 5
    fresh = counting(lined)
    assert worst_error(repro.learn(assemble, RANGE, phase=PHASE, **stored), lined, TESTED) < 1e-10
    repro.learn(fresh, RANGE, phase=PHASE)
    assert assemble.calls <= fresh.calls + 1


@pytest.mark.parametrize(
    ("assemble", "phase", "message"),
    [
        (lined, lambda: repro.Phase(POINTS.T, "mu"), "points.T"),
        (lined, lambda: repro.Phase(POINTS * np.nan, "mu"), "not finite"),
        (lined, lambda: repro.Phase(POINTS[1:], "mu"), "69 points"),
        (lined, lambda: repro.Phase(POINTS, "2*f"), "f"),
        (lined, lambda: (POINTS, "mu"), "Give repro.Phase"),
        (lambda k: sparse.csr_array(lined(k)), lambda: PHASE, "sparse"),
    ],
)
def test_what_cannot_be_a_phase_is_refused(assemble, phase, message):
    counted = counting(assemble)
    with pytest.raises(repro.InputError, match=message):
        repro.learn(counted, RANGE, phase=phase())
    assert counted.calls <= 1


@pytest.mark.parametrize("wavenumber", [2.0, "1j*mu"])
def test_a_phase_that_takes_nothing_out_is_warned_of(wavenumber):
    with pytest.warns(repro.ReproWarning, match="saves no assemblies"):
        matrix = repro.learn(lined, (1, 1.2), phase=repro.Phase(POINTS, wavenumber), tol=1e-6)
    assert worst_error(matrix, lined, [1.07]) < 1e-6


SOLVER = """
import sys, numpy as np
paths = np.load("paths.npy")
np.save(sys.argv[2] + "/Z.npy", (np.exp(-1j * float(sys.argv[1]) * paths) / paths).sum(axis=0))
"""
PROBLEM = f"""
parameters.k = {{ min = 0.5, max = 4 }}
solver.command = ['{sys.executable}', "solver.py", "{{k}}", "{{dir}}"]
[[matrix]]
file = "{{dir}}/Z.npy"
phase = {{ points = "dofs.csv", wavenumber = "-k" }}
"""
LOADED = '[[matrix]]\nidentity = true\ntimes = "20j*k"\n[rhs]\nentries = [{ index = 3 }]\n'


def test_a_problem_file_takes_a_phase(tmp_path, monkeypatch, cli):
    monkeypatch.chdir(tmp_path)
    paths = np.array([np.hypot(cdist(RING, RING + shift), 0.1) for shift in (-0.02, 0.03)])
    np.save("paths.npy", paths)
    np.savetxt("dofs.csv", RING, delimiter=",", header="x,y", comments="")
    Path("solver.py").write_text(SOLVER)

    def build(problem):
        Path("problem.toml").write_text(problem)
        return cli("build", "problem.toml", "--out", "out")

    status, text = build(PROBLEM.replace('"-k"', '"k"'))
    assert status and "wrong sign" in text
    status, text = build(PROBLEM)
    exact = (np.exp(-2.2j * paths) / paths).sum(axis=0)
    assert status == 0 and "once the phase is out" in text and len(repro.load("out").nodes) <= 6
    assert repro.load("out")(2.2) == pytest.approx(exact, abs=1e-5)
    assert build(PROBLEM + LOADED)[0] == 0
    assert repro.load("out").solve(2.2) == pytest.approx(np.linalg.inv(exact + 44j * np.eye(SIZE))[:, 3], abs=1e-7)
    assert "dofs.txt" in build(PROBLEM.replace("dofs.csv", "dofs.txt"))[1]
