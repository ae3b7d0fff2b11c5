"""State-space models from .mat files, as the public collections hold them."""

import json
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy import io, sparse

import repro

IDENTITY, OUTPUT = "identity = true", 'name = "C"'
PROBLEM = """
parameters.w = { min = 0.1, max = 1e3, spacing = "log" }
matrix = [{ identity = true, times = "1j*w" }, { file = "m.mat", name = "A", times = -1 }]
rhs = { file = "m.mat", name = "B" }
output = { file = "m.mat", name = "C" }
"""
A = np.eye(6, k=1) + 2 * np.eye(6, k=-1) - 4 * np.eye(6)
B, C, E = 200 * np.eye(6, 2, dtype=np.uint8), np.eye(3, 6, k=2, dtype=np.int16), np.diag(np.arange(1.0, 7))


@pytest.fixture
def build(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    io.savemat("m.mat", {"A": sparse.csc_array(A), "B": sparse.csc_array(B), "C": C, "E": E})

    def run(problem):
        Path("problem.toml").write_text(problem)
        return cli("build", "problem.toml", "--out", "out")

    return run


@pytest.mark.slow
@pytest.mark.parametrize("name", ["building", "iss"])
def test_a_public_model_has_its_published_magnitudes(build, cli, samples, name):
    file = samples / f"mor_sss/{name}.mat"
    assert build(PROBLEM.replace("m.mat", str(file.absolute())).replace("0.1", "0.01"))[0] == 0
    published = io.loadmat(file, spmatrix=False)
    outputs = (
        repro.load("out")
        .sweep(published["w"].ravel())
        .outputs.reshape(len(published["w"]), -1, published["B"].shape[1])
    )
    magnitudes, right = abs(outputs).swapaxes(1, 2).reshape(len(outputs), -1), published["mag"]
    assert (abs(magnitudes - right) <= 1e-5 * np.maximum(right, np.median(right, axis=0))).all()
    assert cli("sweep", "out", "--at", "0.01:1e3:50:log", "--out", "sweep.csv", "--plot", "bode.png")[0] == 0


def test_poles_gradients_and_an_export_that_pymor_opens(build, cli):
    from pymor.models.iosys import LTIModel

    io.savemat("m.mat", {"A": (a := A + 3 * np.eye(6, k=1) - 5 * np.eye(6, k=-1)), "B": B, "C": C})
    assert build(PROBLEM)[0] == 0
    assert cli("poles", "out", "--out", "poles.csv")[0] == 0
    table, exact = np.genfromtxt("poles.csv", delimiter=",", names=True), np.sort_complex(np.linalg.eigvals(a) / 1j)
    np.testing.assert_allclose(table["real"] + 1j * table["imag"], exact[3:], 1e-9)

    inverse = np.linalg.inv(2j * np.eye(6) - a)
    assert cli("sweep", "out", "--at", "2:2:1", "--out", "sweep.csv", "--gradients")[0] == 0
    table = np.genfromtxt("sweep.csv", delimiter=",", names=True)
    np.testing.assert_allclose(
        table["d_real_d_w"] + 1j * table["d_imag_d_w"], (-1j * C @ inverse @ inverse @ B).T.ravel(), 1e-6
    )

    assert cli("export", "out", "--s", "1j*w", "--out", "model.mat")[0] == 0
    np.testing.assert_allclose(LTIModel.from_mat_file("model.mat").transfer_function.eval_tf(2j), C @ inverse @ B, 1e-5)
    with warnings.catch_warnings(action="always"):
        assert "sign of s" in cli("export", "out", "--s", "-1j*w", "--out", "model.mat")[1]
    assert "ends in .mat" in cli("export", "out", "--s", "1j*w", "--out", "model.csv")[1]
    assert "no parameter 'v'" in cli("poles", "out", "--at", "v=1", "--out", "poles.csv")[1]
    assert "would overwrite" in cli("poles", "out", "--out", "out/model.npz")[1]


@pytest.mark.parametrize(
    ("old", "new", "mass", "output"),
    [
        ("", "", np.eye(6), C),
        (IDENTITY, 'file = "m.mat", name = "E"', E, C),
        (OUTPUT, 'name = "B", transpose = true', np.eye(6), B.T),
    ],
)
def test_several_inputs_and_outputs_of_whole_numbers(build, cli, old, new, mass, output):
    assert build(PROBLEM.replace(old, new))[0] == 0
    assert cli("sweep", "out", "--at", "0.1:10:3:log", "--out", "sweep.csv")[0] == 0
    table = np.genfromtxt("sweep.csv", delimiter=",", names=True)
    right = [(output @ np.linalg.solve(1j * w * mass - A, B)).T for w in (0.1, 1, 10)]
    np.testing.assert_allclose(table["real"] + 1j * table["imag"], np.ravel(right), 1e-5)


@pytest.mark.parametrize("folder", ["", "{dir}/"])
def test_the_identity_beside_a_solvers_transposed_matrix(build, folder):
    script = "import sys; open(sys.argv[2], 'w').write(f'{sys.argv[1]} 1.0\\n3.0 5.0\\n')"
    command = json.dumps([sys.executable, "-S", "-c", script, "{k}", f"{folder}A.txt"])
    status, said = build(f"""
        parameters.k = {{ min = 1, max = 2 }}
        solver.command = {command}
        matrix = [{{ identity = true, times = 2 }}, {{ file = "{folder}A.txt", transpose = true }}]
        rhs.entries = [{{ index = 0 }}]
    """)
    assert status == 0, said
    np.testing.assert_allclose(repro.load("out").solve(1.5), np.linalg.solve([[3.5, 3], [1, 7]], [1, 0]), 1e-5)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (IDENTITY, 'identity = true, file = "m.mat"', "is the identity, and has `file` too"),
        (IDENTITY, "identity = false", "or `identity = true`"),
        ('file = "m.mat", name = "A"', IDENTITY, "no size of its own"),
        (OUTPUT, IDENTITY, "output.identity is not a valid key"),
    ],
)
def test_a_misplaced_identity_is_refused(build, old, new, message):
    status, said = build(PROBLEM.replace(old, new))
    assert status and message in said


@pytest.mark.parametrize("interpolation", ["linear", "cubic"])
def test_a_measured_table_adds_no_poles(interpolation, tmp_path, cli, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("K.npy", 200**2 * (2 * np.eye(200) - np.eye(200, k=1) - np.eye(200, k=-1)))
    Path("E.csv").write_text("f,storage,loss\n1,1,0.01\n10,1.2,0.012\n20,1.25,0.02\n35,1.5,0.015\n60,1.55,0.01\n")
    Path("table.toml").write_text(f"""parameters.f = {{ min = 1, max = 60 }}
tables.E = {{ file = "E.csv", columns = ["f", "storage", "loss"], interpolation = "{interpolation}" }}
matrix = [{{ file = "K.npy", times = "E(f)" }}, {{ identity = true, times = "-f**2" }}]
rhs.entries = [{{ index = 16 }}]
output.entries = [{{ index = 150 }}]""")
    assert cli("build", "table.toml", "--out", "table")[0] == 0
    poles = repro.load("table").poles()
    assert len(poles) == 15 and (poles.values.imag > 0).all()
