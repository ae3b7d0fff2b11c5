import json
import zipfile
from pathlib import Path

import numpy as np
import pytest
from helpers import TERMS, TRIAL, X, assemble
from scipy import sparse

import repro

FIXTURES = Path(__file__).parents[1] / "fixtures"
WAVE = [repro.Kernel("exp(1j*mu*x)", X), repro.Factor(1)]


def waves(mu):
    """The family in the files of format version 1."""
    return sparse.csc_array(np.diag(3 + np.exp(1j * mu * X[::24])) + np.eye(5, k=1))


@pytest.mark.parametrize("streamed", [False, True])
@pytest.mark.parametrize(
    "make",
    [
        lambda: repro.plan(TERMS, TRIAL).build(assemble),
        lambda: repro.plan_two_stage(TERMS, TRIAL, d_g=8).build(assemble).map(np.trace),
        lambda: repro.plan(WAVE, TRIAL, size=6, real=True).build(waves),
    ],
)
def test_a_surrogate_loads_as_it_was_saved(make, streamed, tmp_path, monkeypatch):
    monkeypatch.setattr("repro.affine.records.STREAMED_FROM", 0 if streamed else 1e9)
    surrogate = make()
    surrogate.save(tmp_path / "saved")
    loaded = repro.load(tmp_path / "saved")
    assert type(loaded(1.3)) is type(surrogate(1.3))
    assert abs(loaded(1.3) - surrogate(1.3)).max() <= 1e-13 * abs(surrogate(1.3)).max()
    assert (loaded.check_error, loaded.error) == (surrogate.check_error, surrogate.error)
    assert np.array_equal(loaded.nodes, surrogate.nodes)


def test_python_functions_are_passed_again_and_recognised(tmp_path):
    terms = [repro.Kernel(lambda mu, x: np.exp(1j * mu * x), X), repro.Factor(lambda mu: 1.0)]
    load_terms = [repro.Factor(np.cos)]
    rhs = repro.plan(load_terms, TRIAL).build(lambda mu: np.cos(mu) * np.ones(5))
    model = repro.reduce(repro.plan(terms, TRIAL).build(waves), rhs, np.eye(2, 5), stability=1)
    model.save(tmp_path / "model")
    before, after = model.sweep(TRIAL), repro.load(tmp_path / "model", terms=[load_terms, terms]).sweep(TRIAL)
    assert after.outputs == pytest.approx(before.outputs, rel=1e-12)
    assert after.error_bounds == pytest.approx(before.error_bounds)
    with pytest.raises(repro.InputError, match="terms="):
        repro.load(tmp_path / "model")
    with pytest.raises(repro.InputError, match="none of the given terms"):
        repro.load(tmp_path / "model", terms=[*terms, repro.Factor(np.sin)])


@pytest.mark.parametrize("name", ["surrogate", "two_stage"])
def test_surrogates_of_format_version_1_open(name):
    assert abs(repro.load(FIXTURES / f"{name}_v1.npz")(1.234) - waves(1.234)).max() < 1e-8


def test_a_model_of_format_version_1_opens():
    model, exact = repro.load(FIXTURES / "model_v1.npz"), np.linalg.solve(waves(1.234).toarray(), np.ones(5))
    assert model.solve(1.234) == pytest.approx(exact, rel=1e-7)
    sweep = model.sweep([1.234])
    assert sweep.outputs[0] == pytest.approx(exact[:2], rel=1e-7)
    assert sweep.errors.shape == (1, 2) and np.isnan(sweep.errors).all()


def test_snapshots_of_format_version_1_open():
    from repro.affine.snapshots import Snapshot

    assert abs(Snapshot.read(FIXTURES / "snapshot_v1.npz", np.array([1.5])).values[0].load() - waves(1.5)).max() < 1e-15


def with_header(path, change):
    with zipfile.ZipFile(FIXTURES / "surrogate_v1.npz") as source, zipfile.ZipFile(path, "w") as target:
        for name in source.namelist():
            content = source.read(name)
            target.writestr(name, change(content.decode()) if name == "header.json" else content)


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda path: None, "no saved model"),
        (lambda path: path.write_bytes((FIXTURES / "model_v1.npz").read_bytes()[:-99]), "damaged"),
        (lambda path: np.savez(path, a=np.array([print], object)), "damaged or unreadable"),
        (lambda path: with_header(path, lambda text: json.dumps(json.loads(text) | {"version": 99})), "Upgrade"),
        (lambda path: with_header(path, lambda text: text.replace("exp(1j", "exec(1j")), "unknown function"),
        (lambda path: with_header(path, lambda text: text.replace('"plans"', '"x"')), "damaged"),
    ],
)
def test_a_bad_file_is_refused(tmp_path, write, message):
    write(tmp_path / "bad.npz")
    with pytest.raises(repro.ReproError, match=message):
        repro.load(tmp_path / "bad.npz")


def test_functions_that_agree_on_the_diagonal_are_told_apart(tmp_path):
    terms = [repro.Factor(lambda mu: mu[0]), repro.Factor(lambda mu: mu[1])]
    grid = np.stack(np.meshgrid(*[np.linspace(1, 2, 17)] * 2), axis=-1).reshape(-1, 2)
    repro.plan(terms, grid).build(np.copy).save(tmp_path / "saved")
    assert repro.load(tmp_path / "saved", terms=terms)([1.1, 1.9]) == pytest.approx([1.1, 1.9])


def test_a_surrogate_of_format_version_2_opens_with_its_checks():
    surrogate = repro.load(FIXTURES / "surrogate_v2.npz")
    assert abs(surrogate(1.234) - waves(1.234)).max() < 1e-8
    assert [abs(check.load() - waves(check.row[0])).max() < 1e-15 for check in surrogate.checks] == [True, True]


def test_a_model_of_format_version_2_opens_with_its_load_cases_and_errors():
    model, loads = repro.load(FIXTURES / "model_v2.npz"), np.c_[np.ones(5), np.arange(5)]
    sweep, exact = model.sweep([1.234]), np.linalg.solve(waves(1.234).toarray(), loads)
    assert model.solve(1.234) == pytest.approx(exact, rel=1e-7)
    errors = np.abs(sweep.outputs[0] - exact[:2] - [[1], [2]])
    assert (errors / 10 <= sweep.errors[0]).all() and sweep.errors.max() < 1e-7
