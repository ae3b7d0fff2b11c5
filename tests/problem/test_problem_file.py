"""Templates, sums of parts, labels and measured tables, on a chain of springs and masses."""

import csv
import json
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import io, sparse

import repro
from repro.cli import sweep_plot
from repro.problem.placeholders import Template

SIZE = 5
K = 2 * np.eye(SIZE) - np.eye(SIZE, k=1) - np.eye(SIZE, k=-1)
M = np.diag(np.arange(1.0, SIZE + 1))
FS = np.linspace(0.1, 2, 9)

# The solver's input is a script, whose braces are its own but for {k}.
DECK = """stiffness, own = {k}, {"size": 5}
size = own["size"]
with open("K.txt", "w") as file:
    for row in range(size):
        print(f"{row} {row} {2 + stiffness**2}", file=file)
        if row:
            print(f"{row} {row - 1} -1.0", file=file)
"""
ENDS = """
[rhs]
entries = [{ index = 4, value = 2 }, { index = 1, value = "1j" }]

[output]
entries = [{ index = 4 }, { index = 0, value = -3 }]
"""
MASS = """
[[matrix]]
file = "M.npy"
times = "-f**2"
"""
FIXED = f"""
[parameters]
f = {{ min = 0.1, max = 2 }}

[[matrix]]
file = "K.npy"
times = "1 + 0.1j"
{MASS}{ENDS}"""
SOLVER = f"""
[solver]
templates = ["deck.py"]
command = [{json.dumps(sys.executable)}, "-S", "deck.py"]
cwd = "{{dir}}"
"""
RANGE_OF_K = "k = { min = 0.5, max = 1.5, samples = 41 }\n"
DRIVEN = f"""
[parameters]
{RANGE_OF_K}f = {{ min = 0.1, max = 2, samples = 41 }}
{SOLVER}
[[matrix]]
file = "{{dir}}/K.txt"
symmetric = true
times = "1 + 0.1j"
{MASS}{ENDS}"""


def direct(f, k=0.0, factor=1 + 0.1j):
    solution = np.linalg.solve(factor * (K + k**2 * np.eye(SIZE)) - f**2 * M, [0, 1j, 0, 0, 2])
    return [solution[4], -3 * solution[0]]


def assert_outputs(rows, right):
    np.testing.assert_allclose(repro.load("out").sweep(rows).outputs, right, rtol=1e-5)


def runs():
    return len(list(Path("out/runs").glob("*/*")))


@pytest.fixture
def build(tmp_path, monkeypatch, cli):
    monkeypatch.chdir(tmp_path)
    np.save("K.npy", K)
    np.save("M.npy", M)
    Path("deck.py").write_text(DECK)

    def run(problem, command="build"):
        Path("problem.toml").write_text(problem)
        return cli(command, "problem.toml", "--out", "out")

    return run


def test_fixed_matrices_need_no_solver(build):
    assert "nothing to run" in build(FIXED, "plan")[1]
    assert build(FIXED)[0] == 0
    assert_outputs(FS, [direct(f) for f in FS])


def test_a_template_is_filled_in_and_a_parameter_in_times_costs_no_runs(build):
    status, text = build(DRIVEN)
    assert status == 0 and f"Made {runs()} runs" in text and runs() <= 6
    assert_outputs([[0.77, f] for f in FS], [direct(f, 0.77) for f in FS])
    for deck in Path("out/runs").glob("*/*/deck.py"):
        assert deck.read_text() == DECK.replace("{k}", deck.parent.name.removeprefix("k="))

    assert "Made 0 runs" in build(DRIVEN.replace("max = 2,", "max = 3,").replace("-f**2", "-f**2 / 4"))[1]
    assert_outputs([[0.77, 3]], [direct(1.5, 0.77)])


def test_a_changed_template_starts_again(build):
    build(DRIVEN)
    Path("deck.py").write_text("raise SystemExit('no licence for {k}')")
    status, text = build(DRIVEN)
    assert status == 1 and "no licence" in text and not Path("out/model.npz").exists()
    Path("deck.py").write_text(DECK.replace("stiffness**2", "4 * stiffness**2"))
    assert "reused 0" in build(DRIVEN)[1]
    assert_outputs([[0.77, 1]], [direct(1, 2 * 0.77)])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_template_keeps_all_but_its_parameters(tmp_path, encoding):
    (tmp_path / "deck").write_bytes("** é\r\n{a} {b} {{a}} {dir} {c} { a }\r\n".encode(encoding))
    Template.read(tmp_path, "deck").write(tmp_path / "run", {"a": "0.5", "b": "1e-05"})
    filled = (tmp_path / "run/deck").read_bytes().decode("cp1252" if encoding == "cp1252" else "utf-8")
    assert filled == "** é\n0.5 1.0e-05 {0.5} {dir} {c} { a }\n"


def test_a_solver_without_a_parameter_runs_once(build):
    Path("deck.py").write_text(DECK.replace("{k}", "0.5"))
    problem = DRIVEN.replace(RANGE_OF_K, "")
    status, text = build(problem)
    assert status == 0 and runs() == 1 and "Made 1 run of" in text
    assert_outputs(FS, [direct(f, 0.5) for f in FS])
    assert build(problem)[0] == 0 and runs() == 1


def test_without_a_solver_a_learned_part_lists_its_next_values(build):
    problem, made = DRIVEN.replace(SOLVER, ""), 0
    while "No more runs" not in (planned := build(problem, "plan")[1]):
        listed = csv.DictReader(Path("out/nodes.csv").read_text().splitlines())
        wanted = {row["k"]: Path(row["dir"], "K.txt") for row in listed if not Path(row["dir"], "K.txt").exists()}
        status, text = build(problem)
        assert wanted and status == 1 and "still missing" in text and (made := made + len(wanted)) <= 8
        for k, file in wanted.items():
            assert f"k = {k}" in planned and str(file) in text
            np.savetxt(file, K + float(k) ** 2 * np.eye(SIZE))
    status, text = build(problem)
    assert status == 0 and f"Read the files of {made} runs" in text
    assert_outputs([[0.77, f] for f in FS], [direct(f, 0.77) for f in FS])


@pytest.mark.parametrize(("problem", "mu", "k"), [(FIXED, 1.3, 0), (DRIVEN, [0.77, 1.3], 0.77)], ids=["fixed", "run"])
def test_a_sum_without_a_load_is_saved_as_a_matrix(build, problem, mu, k):
    assert build(problem.replace(ENDS, ""))[0] == 0
    found = sparse.csr_array(repro.load("out")(mu)).toarray()
    np.testing.assert_allclose(found, (1 + 0.1j) * (K + k**2 * np.eye(SIZE)) - 1.3**2 * M, atol=1e-10)


@pytest.mark.parametrize(
    ("table", "entry", "modulus"),
    [
        ("f;E\n0,1;1,1\n1;2\n2;2,5\n", '"E.csv"', lambda f: np.interp(f, [0.1, 1, 2], [1.1, 2, 2.5])),
        ("f,E\n4,2\n0.01,0.1\n", '{ file = "E.csv", interpolation = "log" }', np.sqrt),
        ("f,E\n0,1\n1,2\n2,3\n", '{ file = "E.csv", interpolation = "cubic" }', lambda f: 1 + f),
        ("b,a,f\n1,1,0\n1,3,2\n", '{ file = "E.csv", columns = ["f", "a", "b"] }', lambda f: 1 + f + 1j),
    ],
    ids=["linear", "log", "cubic", "complex"],
)
def test_a_measured_table_is_saved_in_the_model(build, table, entry, modulus):
    Path("E.csv").write_text(table)
    assert build(FIXED.replace("1 + 0.1j", "E(f) * (1 + 0.1j)") + f"[tables]\nE = {entry}")[0] == 0
    Path("E.csv").unlink()
    assert_outputs(FS, [direct(f, factor=modulus(f) * (1 + 0.1j)) for f in FS])


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("0.5,1\n2,2\n", "The table E runs from 0.5 to 2, and is read at 0.1"),
        ("f,E\n0,1\n1,2\n1,3\n2,3\n", "two values at 1"),
        ("f,E,eta\n0,1,0.1\n2,2,0.1\n", "Give tables.E.columns"),
    ],
)
def test_a_table_that_will_not_do_costs_no_run(build, table, message):
    Path("E.csv").write_text(table)
    status, text = build(DRIVEN.replace("1 + 0.1j", "E(f)") + '[tables]\nE = "E.csv"')
    assert status == 1 and message in text and not runs()


@pytest.mark.filterwarnings("always::repro.ReproWarning")
def test_one_triangle_is_mirrored_on_request_and_otherwise_warns(build):
    io.mmwrite("K.mtx", sparse.coo_array(np.triu(K)))
    text = build(FIXED.replace("K.npy", "K.mtx"))[1]
    assert text.count("warning:") == 1 and "symmetric" in text
    assert build(FIXED.replace('"K.npy"', '"K.mtx"\nsymmetric = true'))[0] == 0
    assert_outputs(FS, [direct(f) for f in FS])


LABELS = [(3, 1), (3, 2), (10, 1), (10, 2), (20, 6)]
ABAQUS = FIXED.replace(".npy", ".mtx").replace(ENDS, "") + (
    "[rhs]\nentries = [{ node = 20, dof = 6 }]\n[output]\nentries = [{ node = 10, dof = 1 }, { index = 3 }]"
)


def write_abaqus():
    """Node 3 is held along 1 by Abaqus's penalty, and the mass matrix lacks two of the unknowns."""
    stiffness, mass = K + np.diag([1e36, 0, 0, 0, 0]), np.diag([0, 2.0, 0, 4, 5])
    for name, matrix in (("K.mtx", stiffness), ("M.mtx", mass)):
        places = zip(*np.nonzero(np.tril(matrix)), strict=True)
        lines = ["{},{}, {},{}, {:.15e}\n".format(*LABELS[i], *LABELS[j], matrix[i, j]) for i, j in places]
        Path(name).write_text("".join(lines))
    return stiffness[1:, 1:], mass[1:, 1:]


@pytest.mark.parametrize("solver", [False, True])
def test_parts_are_lined_up_by_their_labels(build, solver):
    stiffness, mass = write_abaqus()
    copier = '[solver]\ncommand = ["cp", "K.mtx", "{dir}"]\n'
    assert build(copier + ABAQUS.replace('"K.mtx"', '"{dir}/K.mtx"') if solver else ABAQUS)[0] == 0
    assert_outputs(FS, [np.linalg.solve((1 + 0.1j) * stiffness - f**2 * mass, [0, 0, 0, 1])[1:3] for f in FS])


@pytest.mark.parametrize(
    ("problem", "old", "new", "message"),
    [
        (ABAQUS, "node = 10", "node = 11", "output.entries[0] names node 11, dof 1, which does not exist"),
        (ABAQUS, "node = 10", "node = 3", "node 3, dof 1, which does not exist or is constrained. That node's free"),
        (ABAQUS, "dof = 6", "dof = 5", "rhs.entries[0] names node 20, dof 5"),
        (FIXED, "index = 0", "node = 1, dof = 1", "no labels. Give `index`"),
        (FIXED, "index = 0", "index = 5", "the unknowns run from 0 to 4"),
        (FIXED, "index = 0", "index = 0, node = 1", "either node and dof, or index"),
        (FIXED, "index = 0", "node = 1", "output.entries[1].dof is missing"),
        (FIXED, '"1j"', '"f"', "rhs.entries[1].value is 'f'"),
        (FIXED, "-f**2", "-1", "parameters.f is used nowhere"),
        (FIXED, "-f**2", "-f**2 * rho", "matrix[1].times is wrong"),
        (FIXED, "M.npy", "small.npy", "cannot be added"),
        (DRIVEN, "k = {", "kappa = {", "parameters.kappa is used nowhere"),
        (DRIVEN, 'cwd = "{dir}"', "", "solver.cwd is missing"),
        (DRIVEN, 'cwd = "{dir}"', 'cwd = "{dir}/absent"', "solver.cwd"),
        (DRIVEN, '["deck.py"]', '["absent.py"]', "absent.py"),
    ],
    ids=lambda text: "" if "\n" in text else text[:20],
)
def test_a_mistake_is_named(build, problem, old, new, message):
    write_abaqus()
    np.save("small.npy", M[1:, 1:])
    assert old in problem
    status, text = build(problem.replace(old, new))
    assert status == 1 and message in text


def test_the_plot_shows_the_outputs_and_their_errors(build, cli, monkeypatch):
    build(FIXED)
    figures, save = [], sweep_plot.save_figure
    monkeypatch.setattr(sweep_plot, "save_figure", lambda figure, path: (figures.append(figure), save(figure, path)))
    sweep = ["sweep", "out", "--at", "0.1:2:9", "--out", "sweep.csv", "--plot"]
    assert cli(*sweep, "sweep.png")[0] == 0 and Path("sweep.png").read_bytes().startswith(b"\x89PNG")
    upper, phase, lower = figures[0].axes
    errors = np.genfromtxt("sweep.csv", delimiter=",", names=True)["error"].reshape(-1, 2)
    np.testing.assert_allclose([line.get_ydata() for line in upper.lines[:2]], np.abs([direct(f) for f in FS]).T, 1e-5)
    angles = np.angle([direct(f) for f in FS], deg=True).T
    np.testing.assert_allclose(
        [np.ma.masked_invalid(a.get_ydata()).compressed() for a in phase.lines], angles, atol=1e-3
    )
    assert upper.lines[2].get_label() == "poles"
    np.testing.assert_allclose(upper.lines[2].get_xdata(), repro.load("out").poles().values.real)
    np.testing.assert_allclose([line.get_ydata() for line in lower.lines], errors.T)
    assert len(upper.collections) == 2 and lower.get_xlabel() == "f"
    assert ".png, .pdf or .svg" in cli(*sweep, "sweep.bmp")[1]
