"""Inputs that once gave a confident answer to another question. They are in tests/faults."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import repro
from repro.acoustics.geometry.mesh_files import read_surface
from repro.formats.tables import read_table

FAULTS = Path(__file__).parents[1] / "faults"
FILES = FAULTS / "files"


@pytest.fixture
def enter(tmp_path, monkeypatch, needs):
    def copy(folder):
        monkeypatch.chdir(shutil.copytree(FAULTS / folder, tmp_path / "case"))
        for program, pattern in (("ccx", "*.inp"), ("FreeFem++", "*.edp")):
            needs(shutil.which(program) or not list(Path().glob(pattern)), program)

    return copy


@pytest.fixture
def build(cli):
    return lambda problem="problem.toml": cli("build", problem, "--out", "out")


@pytest.fixture
def sweep(cli):
    def run(at):
        status, said = cli("sweep", "out", "--at", at, "--out", "sweep.csv")
        assert status == 0, said
        return np.genfromtxt("sweep.csv", delimiter=",", names=True)["real"]

    return run


def edit(file, old, new):
    assert old in Path(file).read_text()
    Path(file).write_text(Path(file).read_text().replace(old, new))


@pytest.mark.parametrize(
    ("case", "right"),
    [
        ("shell_spring", 0.01658847),
        ("beam_mass", 0.025),
        ("axisymmetric", 1.237814e-4),
        ("transform", 0.002228571),
        ("plane_stress", 0.04236762),
    ],
)
def test_calculixs_labels(enter, build, sweep, case, right):
    """The right values are those that ccx prints for static.inp."""
    enter(f"solvers/{case}")
    assert build()[0] == 0
    assert sweep("2000:2000:1") == pytest.approx(right, rel=1e-6)


@pytest.mark.filterwarnings("always::repro.ReproWarning")
def test_freefems_hermitian_half_warns_in_every_build_and_sweep(enter, build, cli):
    enter("solvers/freefem_half")
    for _, said in (build(), build(), cli("sweep", "out", "--at", "2:2:1", "--out", "sweep.csv")):
        assert said.count("symmetric or Hermitian") == 1


def test_cut_triplets(enter, build, sweep):
    enter("solvers/cut_triplets")
    assert "had been cut" in build()[1]
    assert sweep("2:2:1") == pytest.approx(2 / 7, rel=1e-6)


def test_a_parameter_named_error(enter, build):
    enter("solvers/parameter_named_error")
    status, said = build()
    assert status == 1 and "parameters.error cannot be a name" in said


def test_a_table_inside_the_solver_costs_two_runs_a_row(enter, build, sweep):
    enter("solvers/measured_table")
    edit("problem.toml", "digits = 12", f"digits = 12, breaks = {[20, *range(100, 1300, 100)]}")
    status, said = build()
    assert status == 0 and int(re.search(r"Made (\d+) runs", said)[1]) <= 2 * 12 + 2
    moduli = np.interp([550, 600, 650], [500, 600, 700], [168, 149, 122])
    assert sweep("550:650:3") == pytest.approx(0.02991371 * 149 / moduli, rel=1e-6)


@pytest.mark.slow
def test_without_breaks_a_table_inside_the_solver_is_named(enter, build):
    enter("solvers/measured_table")
    with pytest.raises(repro.AccuracyWarning, match=r"looks like a table.*`breaks = \[\.\.\.\]` beside .* of T"):
        build()


@pytest.mark.parametrize("breaks", ["100", '["100"]', "[nan]", "[[1, 2]]", "[true]"])
def test_breaks_are_a_list_of_numbers(enter, build, breaks):
    enter("files")
    edit("at_problem.toml", "max = 3000", f"max = 3000, breaks = {breaks}")
    status, said = build("at_problem.toml")
    assert status == 1 and "parameters.f.breaks is" in said


@pytest.mark.parametrize("name", ["hash_labels", "units_row", "metadata_line", "two_line_header", "row_named_max"])
def test_probes(name):
    right = [[3, 0, 0], [0, 4, 1], [3, 4, 1] if name == "row_named_max" else [1, 2, 5]]
    assert read_table(FILES / f"probes_{name}.csv", "xyz", "m").tolist() == right


def test_values_to_sweep(enter, build, sweep, cli):
    enter("files")
    assert build("at_problem.toml")[0] == 0
    assert sweep("at_clean.csv") == pytest.approx([2.91869e-4, 2.18938e-4], rel=1e-5)
    for file, message in (("at_other_parameter.csv", "'nu'.* read as f"), ("at_kilohertz.csv", "is in kHz")):
        with pytest.raises(repro.ReproWarning, match=message):
            sweep(file)


@pytest.mark.parametrize("name", ["clean", "units_row", "remarks"])
@pytest.mark.parametrize("columns", ["", ', columns = ["T", "E"]'])
def test_measured_tables(enter, build, sweep, name, columns):
    enter("files")
    edit("table_problem.toml", '"table_clean.csv"', f'{{ file = "table_{name}.csv"{columns} }}')
    assert build("table_problem.toml")[0] == 0
    assert sweep("400:400:1") == pytest.approx(0.00219048, rel=1e-5)


def test_a_measured_table_whose_argument_comes_second(enter, build, sweep):
    enter("files")
    Path("table_clean.csv").write_text("E,T\n600,300\n200,500\n")
    assert build("table_problem.toml")[0] == 0
    assert sweep("500:500:1") == pytest.approx(0.00219048, rel=1e-5)
    Path("table_clean.csv").write_text("Modulus,T\n600,300\n200,500\n")
    status, said = build("table_problem.toml")
    assert status == 1 and "the argument must come first" in said


@pytest.mark.parametrize(("header", "message"), [("f,E", "read as T, though it names f"), ("T (°F),E", "is in °F")])
def test_a_measured_table_over_another_parameter_or_unit(enter, build, header, message):
    enter("files")
    edit("table_clean.csv", "T,E", header)
    edit("table_problem.toml", "parameters.T", "parameters.f = { min = 1, max = 2 }\nparameters.T")
    edit("table_problem.toml", '"E(T)"', '"f * E(T)"')
    with pytest.raises(repro.ReproWarning, match=message):
        build("table_problem.toml")


@pytest.mark.parametrize("name", ["pandas_default", "pandas_no_index"])
def test_matrices(name):
    assert np.array_equal(
        repro.read_matrix(FILES / f"matrix_{name}.csv"), np.loadtxt(FILES / "matrix_clean.csv", delimiter=",")
    )


@pytest.mark.parametrize("name", ["clean", "unsigned_binary", "color_scalars"])
def test_groups(name):
    groups = read_surface(FILES / f"groups_{name}.vtk")[0].groups
    assert {name: len(faces) for name, faces in groups.items()} == {"1": 3, "200": 1}
