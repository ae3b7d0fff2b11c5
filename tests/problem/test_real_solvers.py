"""The examples, run by the programs themselves."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.sparse.linalg import spsolve

import repro

EXAMPLES = Path(__file__).parents[2] / "examples"


def numbered_rows(path):
    """Those of ccx's tables. Its versions differ in the headings above them."""
    rows = (line.split() for line in path.read_text().splitlines())
    return [list(map(float, row)) for row in rows if len(row) > 1 and row[0].isdigit()]


@pytest.fixture
def example(tmp_path, needs):
    def copy(name):
        program = "ccx" if name.startswith("calculix") else "FreeFem++"
        needs(shutil.which(program), program)
        return shutil.copytree(EXAMPLES / name, tmp_path / name, ignore=shutil.ignore_patterns("out"))

    return copy


@pytest.fixture
def build(cli):
    return lambda folder: cli("build", folder / "problem.toml", "--out", folder / "out")


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def run_ccx(folder, deck):
    (folder / "direct.inp").write_text(deck)
    subprocess.run(["ccx", "direct"], cwd=folder, check=True, capture_output=True)


def test_the_calculix_bar(example, build):
    """The values are direct solves with ccx's matrices at each nu."""
    folder = example("calculix")
    status, text = build(folder)
    runs = len(list(folder.glob("out/runs/*/*")))
    assert status == 0 and runs <= 12
    assert f"Made {runs} runs of ccx" in text and "matrix[1] is constant" in text and "estimated error" in text
    assert re.search(r"matrix\[0\] is learned: a rational function of nu .* checked to \d", text)
    right = [
        [6.889898e-6 - 3.683811e-7j, -1.976269e-7 + 1.065045e-8j],
        [-5.754620e-8 - 1.121320e-9j, 2.632797e-9 - 3.289413e-11j],
    ]
    outputs = repro.load(folder / "out").sweep([[0.3, 100], [0.41, 1234.5]]).outputs
    np.testing.assert_allclose(outputs, right, rtol=1e-5)


@pytest.mark.slow
def test_the_calculix_bars_poles_are_ccxs_own_frequencies(example, build, cli):
    folder = example("calculix")
    edit(folder / "problem.toml", "value = 1.0 }", "value = 1.0 }, { node = 168, dof = 2, value = 1.0 }")
    assert build(folder)[0] == 0
    assert cli("poles", folder / "out", "--along", "f", "--at", "nu=0.3", "--out", folder / "poles.csv")[0] == 0
    run_ccx(folder, (folder / "bar.inp").read_text().replace("{nu}", "0.3").replace(", SOLVER=MATRIXSTORAGE", "\n12"))
    hertz = np.array(
        re.findall(r"^ +\d+ +\S+ +\S+ +(\S+) +\S+$", (folder / "direct.dat").read_text(), re.M)[:12], float
    )
    table = np.genfromtxt(folder / "poles.csv", delimiter=",", names=True)
    np.testing.assert_allclose(table["real"] + 1j * table["imag"], hertz[hertz < 2000] * np.sqrt(1 + 0.02j), 1e-5)
    np.testing.assert_allclose(table["quality"], 50, 1e-3)


def test_the_calculix_shell_matches_direct_runs(example, build):
    folder = example("calculix_shell")
    assert build(folder)[0] == 0
    model = repro.load(folder / "out")
    for thickness in (0.0043, 0.00777, 0.0118):
        deck = (folder / "plate.inp").read_text().replace("{t}", str(thickness))
        static = "*STATIC\n*CLOAD\n27, 3, 1.\n*NODE PRINT, NSET=ALL\nU"
        run_ccx(folder, deck.replace("*FREQUENCY, SOLVER=MATRIXSTORAGE", static))
        printed = np.array(numbered_rows(folder / "direct.dat"))
        outputs = model.sweep([[thickness, f] for f in (0, 25, 170)]).outputs
        np.testing.assert_allclose(outputs[0] * (1 + 0.02j), printed[[26, 4], 3], rtol=1e-5)

        run_ccx(folder, deck)
        stiffness, mass = (repro.read_matrix(folder / f"direct.{suffix}") for suffix in ("sti", "mas"))
        means = (np.array((folder / "direct.dof").read_text().split()) == [["27.3"], ["5.3"]]) / 2
        for f, found in zip((25, 170), outputs[1:], strict=True):
            matrix = (1 + 0.02j) * stiffness - (2 * np.pi * f) ** 2 * mass
            np.testing.assert_allclose(found, means @ spsolve(matrix.tocsc(), means[0]), rtol=1e-5)


@pytest.mark.parametrize(("support", "dof"), [("1, 6", 3), ("1, 6", 1), ("1, 3", 1), ("3, 3", 3)])
def test_a_supported_shell_node_is_refused_though_it_keeps_a_label(example, build, support, dof):
    folder = example("calculix_shell")
    edit(folder / "plate.inp", "ROOT, 1, 6", f"ROOT, {support}")
    edit(folder / "problem.toml", "node = 5, dof = 3", f"node = 10, dof = {dof}")
    status, text = build(folder)
    assert status == 1 and f"output.entries[1] names node 10, dof {dof}" in text and "is constrained" in text
    assert len(list(folder.glob("out/runs/*/*"))) == 1


def test_freefem_with_its_own_files_and_penalty(example, build):
    """The values are the means that heat.edp prints."""
    folder = example("freefem_template")
    assert build(folder)[0] == 0
    outputs = repro.load(folder / "out").sweep([0.5, 2.5]).outputs
    np.testing.assert_allclose(outputs.ravel(), [45.8610083, 31.1095208], rtol=1e-5)


def test_freefem_with_declared_terms(example, build, cli):
    folder = example("freefem")
    assert build(folder)[0] == 0
    assert cli("sweep", folder / "out", "--at", "0.567:3.891:3", "--out", folder / "sweep.csv")[0] == 0
    for row in np.genfromtxt(folder / "sweep.csv", delimiter=",", names=True):
        subprocess.run(["FreeFem++", "-nw", "-v", "0", folder / "solve.edp", str(row["mu"]), folder], check=True)
        assert row["real"] == pytest.approx(repro.read_matrix(folder / "own_mean.mtx").item(), rel=1e-7)


def tapered_bar(cells):
    """Bricks in a row, whose heights follow {a} and {b}. The deck is a script, since ccx cannot compute coordinates."""
    return f"""import subprocess
a, b, cells = {{a}}, {{b}}, {cells}
lines = ["*NODE,NSET=ALL"]
for i in range(cells + 1):
    x = i / cells
    height = 0.1 * (1 + a * x + b * x * (1 - x))
    for j, (y, z) in enumerate([(0, 0), (0.1, 0), (0.1, height), (0, height)]):
        lines.append("%d,%.12g,%.12g,%.12g" % (4 * i + j + 1, x, y, z))
lines += ["*ELEMENT,TYPE=C3D8,ELSET=E"]
lines += [",".join(map(str, [i + 1, *range(4 * i + 1, 4 * i + 9)])) for i in range(cells)]
lines += ["*MATERIAL,NAME=M", "*ELASTIC", "1000,.3", "*DENSITY", "1", "*SOLID SECTION,ELSET=E,MATERIAL=M", "*BOUNDARY"]
lines += ["%d,1,3" % node for node in range(1, 5)] + ["*STEP", "*FREQUENCY,SOLVER=MATRIXSTORAGE", "*END STEP", ""]
open("bar.inp", "w").write("\\n".join(lines))
subprocess.run(["ccx", "bar"], check=True)
"""


@pytest.mark.slow
def test_a_calculix_deck_with_a_proxy(tmp_path, needs, build, monkeypatch):
    needs(shutil.which("ccx"), "ccx")
    monkeypatch.chdir(tmp_path)
    Path("fine.py").write_text(tapered_bar(30))
    Path("coarse.py").write_text(tapered_bar(10))
    Path("problem.toml").write_text(f"""
output_tol = 1e-4
parameters = {{ a = {{ min = -0.3, max = 0.3 }}, b = {{ min = 0, max = 0.5 }} }}
solver = {{ templates = ["fine.py"], command = [{json.dumps(sys.executable)}, "-S", "fine.py"], cwd = "{{dir}}" }}
proxy.templates = ["coarse.py"]
matrix.file = "{{dir}}/bar.sti"
rhs.entries = [{{ node = 123, dof = 1 }}]
output.entries = [{{ node = 123, dof = 1 }}]
""")
    status, text = build(tmp_path)
    fine, coarse = (len(list(tmp_path.glob(f"out/{folder}runs/*/*"))) for folder in ("", "proxy/"))
    assert status == 0 and f"Made {coarse} runs of the proxy" in text and fine < coarse / 2
    subprocess.run([sys.executable, "-c", tapered_bar(30).format(a=0.21, b=0.37)], check=True, capture_output=True)
    load = 1.0 * (np.array(Path("bar.dof").read_text().split()) == "123.1")
    exact = load @ spsolve(repro.read_matrix("bar.sti").tocsc(), load)
    assert repro.load("out").sweep({"a": 0.21, "b": 0.37}).outputs[0, 0] == pytest.approx(exact, rel=1e-3)


def test_the_calculix_plates_modes_are_ccxs_own_frequencies(example, cli):
    folder = example("calculix_shell")
    status, text = cli("build", folder / "modes.toml", "--out", folder / "out")
    assert status == 0 and "Modes: the lowest 6" in text
    assert cli("sweep", folder / "out", "--at", "t=0.0043", "--out", folder / "modes.csv")[0] == 0
    deck = (folder / "plate.inp").read_text().replace("{t}", "0.0043")
    run_ccx(folder, re.sub(r"(?i)\*FREQUENCY.*\n", "*FREQUENCY\n6\n", deck))
    right = [row[3] for row in numbered_rows(folder / "direct.dat")[:6]]
    np.testing.assert_allclose(
        np.genfromtxt(folder / "modes.csv", delimiter=",", names=True)["natural_hz"], right, 2e-5
    )
