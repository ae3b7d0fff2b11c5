"""Names, quadratic outputs and the small matrices, against direct solves."""

import csv

import numpy as np
import pytest
from promises import assert_promise, chain, refined
from scipy import sparse

import repro

SIZE = 150
X = np.linspace(0, 1, SIZE)
MASS, LOADS = sparse.diags_array(1 + X).tocsr(), np.eye(SIZE)[:, [20, 90]]
OUTPUTS = {"tip": np.eye(SIZE)[-1], "=energy": repro.Quadratic(MASS), "probes": np.eye(SIZE)[[5, 60]]}


def assemble(w, k):
    return (1 + 0.02j) * SIZE**2 * k * chain(SIZE) - w**2 * MASS


def outputs_at(w, k):
    u = refined(assemble(w, k), LOADS)
    return np.array([u[-1], (u.conj() * (MASS @ u)).sum(axis=0), u[5], u[60]])


@pytest.mark.parametrize("top", [20, 250], ids=["reduced", "whole"])
@pytest.mark.parametrize("tolerance", ["tol", "output_tol"])
def test_an_energy_keeps_the_promise_and_has_gradients(top, tolerance, tmp_path):
    built = repro.build_model(assemble, {"w": (1, top), "k": (1, 2)}, rhs=LOADS, output=OUTPUTS, **{tolerance: 1e-6})
    built.save(tmp_path / "model")
    model, mus = repro.load(tmp_path / "model"), np.random.default_rng(0).uniform([1, 1], [top, 2], (20, 2))
    sweep, exact = model.sweep(mus, gradients=True), np.array([outputs_at(*mu) for mu in mus])
    assert model.output_names == ("tip", "=energy", "probes") and (model.size == SIZE) == (top > 20)
    assert_promise(sweep.outputs, exact)
    assert sweep["=energy"].dtype == float and sweep["probes"].shape == (20, 2, 2)
    assert_promise(sweep["=energy"], exact[:, 1].real)
    assert (sweep.errors_of("=energy") + 1e-9 * abs(exact[:, 1]) >= abs(sweep.outputs - exact)[:, 1] / 10).all()
    slopes = np.array([(outputs_at(w + 1e-5, k) - outputs_at(w - 1e-5, k))[1] / 2e-5 for w, k in mus])
    assert_promise(sweep.gradients[:, 1, :, 0], slopes, 1e-4)

    a, b, c, d = model.matrices(mus[0])
    np.testing.assert_allclose(c @ np.linalg.solve(a, b) + d, sweep.outputs[0, [0, 2, 3]], 1e-7)
    assert np.abs(a - a.T).max() <= 1e-9 * np.abs(a).max()


def test_names_reach_the_commands(tmp_path, cli):
    repro.build_model(assemble, {"w": (1, 9), "k": (1, 2)}, rhs=LOADS[:, 0], output=OUTPUTS).save(tmp_path / "model")
    status, text = cli("info", tmp_path / "model")
    assert status == 0 and all(part in text for part in ("w from 1 to 9", "1: =energy (quadratic)", "Warnings: none"))
    options = ["--out", tmp_path / "sweep.csv", "--plot", tmp_path / "sweep.png"]
    assert cli("sweep", tmp_path / "model", "--at", "k=1.5", "--at", "w=2:8:4", *options)[0] == 0
    lines = list(csv.DictReader((tmp_path / "sweep.csv").open()))
    assert [line["name"] for line in lines] == ["tip", "'=energy", "probes[0]", "probes[1]"] * 4
    assert float(lines[5]["real"]) == pytest.approx(outputs_at(4, 1.5)[1, 0].real, rel=1e-5)
    for at, message in [
        (["w=2"], "once for each of w, k"),
        (["w=1:9:9999", "k=1:2:9999"], "limit"),
        (["w=a", "k=1"], "number"),
    ]:
        status, text = cli("sweep", tmp_path / "model", *(f"--at={each}" for each in at), *options)
        assert status == 1 and message in text


def test_a_named_output_may_be_a_function_and_a_wrong_name_is_told():
    outputs = {"scaled": lambda k: k * X, "plain": X}
    sweep = repro.build_model(assemble, {"w": (1, 2), "k": (1, 2)}, rhs=X, output=outputs).sweep({"w": 1.2, "k": 1.7})
    assert sweep["scaled"] == pytest.approx(1.7 * sweep["plain"])
    with pytest.raises(repro.InputError, match="The names are scaled, plain"):
        sweep["tip"]


@pytest.mark.parametrize(
    ("output", "message"),
    [
        (lambda: {"a": X, "b": X[1:]}, "lengths"),
        (lambda: {1: X}, "names as its keys"),
        (lambda: repro.Quadratic(X), "square"),
        (lambda: repro.Quadratic(assemble), "is a function"),
        (lambda: repro.Quadratic(np.eye(3)), "length 150"),
    ],
)
def test_bad_outputs_are_named(output, message):
    with pytest.raises(repro.InputError, match=message):
        repro.build_model(assemble, {"w": (1, 2), "k": (1, 2)}, rhs=X, output=output())


def test_a_sweep_that_cannot_fit_in_memory_is_refused_at_once(monkeypatch):
    model = repro.build_model(assemble, {"w": (1, 2), "k": (1, 2)}, rhs=LOADS, output=OUTPUTS)
    monkeypatch.setattr("repro.reduction.models.free_memory", lambda: 10**6)
    with pytest.raises(repro.InputError, match="100,000 values needs about"):
        model.sweep({"w": np.linspace(1, 2, 100_000), "k": 1})


def test_a_list_of_pandas_rows_is_read_by_name():
    pandas = pytest.importorskip("pandas")
    model = repro.build_model(
        lambda a, b: np.diag([1 + a, 1 + b]), {"a": (0, 1), "b": (0, 1)}, rhs=[1, 1], output=[1, 0]
    )
    rows = [row for _, row in pandas.DataFrame({"b": [0.9], "a": [0.1]}).iterrows()]
    assert model.sweep(rows).outputs == pytest.approx([1 / 1.1])
