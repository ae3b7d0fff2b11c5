"""A solver that exits with success, though its file is not whole."""

import subprocess
from pathlib import Path

import numpy as np
import pytest

import repro
from repro.problem import workflow
from repro.problem.description import read_problem

PROBLEM = """
parameters.mu = { min = 1, max = 3 }
solver.command = ["sh", "solver.sh", "{mu}", "{dir}"]
matrix = { file = "{dir}/A.txt", name = "triplets", symmetric = false }
rhs.entries = [{ index = 0 }]
output.entries = [{ index = 0 }]
"""
# Its last line repeats an entry, and the two before it make the third row and column.
SOLVER = """echo $1 >> runs
set -- $1 $2 $(wc -l < runs)
case $3 in {cuts} *) lines=8;; esac
printf '1 1 %s\\n2 2 2.0\\n1 2 -1.0\\n2 1 -1.0\\n3 3 1.0\\n1 3 0.5\\n3 1 0.5\\n1 1 2.0\\n' $1 |
  head -n $lines > $2/A.txt
"""
RIGHT = np.linalg.inv([[4, -1, 0.5], [-1, 2, 0], [0.5, 0, 1]])[0, 0]


@pytest.fixture
def build(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(cuts, *options, problem=PROBLEM):
        Path("problem.toml").write_text(problem)
        Path("solver.sh").write_text(SOLVER.format(cuts=cuts))
        return cli("build", "problem.toml", "--out", "out", *options)

    return run


@pytest.mark.parametrize("run", [1, 3])
@pytest.mark.parametrize(("lines", "fault"), [(7, "7 lines"), (6, "lacks 1 of"), (4, "shape (2, 2)")])
def test_a_cut_run_is_named_and_made_again(build, run, lines, fault):
    cuts = f"{run}) lines={lines};;"
    status, said = build(cuts)
    values = Path("runs").read_text().split()
    assert status == 0 and fault in said and said.count("had been cut") == 1, said
    assert f"[matrix] at mu = {values[run - 1]} " in said and f"Made {len(values)} runs" in said
    assert len(values) == len(set(values)) + 1
    np.testing.assert_allclose(repro.load("out").sweep([2]).outputs, RIGHT, rtol=1e-5)
    assert "Made 0 runs" in build(cuts)[1]


def test_a_cut_first_run_is_not_blamed_on_an_index(build):
    problem = PROBLEM.replace("output.entries = [{ index = 0", "output.entries = [{ index = 2")
    status, said = build("1) lines=4;;", problem=problem)
    assert status == 0 and "has no row for output.entries[0], so it was run again" in said, said
    np.testing.assert_allclose(repro.load("out").sweep([2]).outputs, -RIGHT / 2, rtol=1e-5)


def test_a_wrong_index_costs_one_more_run_once(build):
    for _ in range(2):
        status, said = build("", problem=PROBLEM.replace("index = 0", "index = 3"))
        assert status == 1 and "has index 3" in said and len(Path("runs").read_text().split()) == 2


def test_two_runs_that_are_cut_alike(build):
    status, said = build("1|2) lines=4;;", problem=PROBLEM.replace("symmetric", 'factors = [1, "mu"], symmetric'))
    assert status == 0 and said.count("had been cut") == 2, said
    np.testing.assert_allclose(repro.load("out").sweep([2]).outputs, RIGHT, rtol=1e-5)


def test_a_run_that_is_cut_twice_stops_the_build_and_is_not_kept(build):
    status, said = build("2) lines=6;; 3) lines=5;;")
    assert status == 1 and "may be cut short" in said
    assert build("2) lines=6;; 3) lines=5;;")[0] == 0
    np.testing.assert_allclose(repro.load("out").sweep([2]).outputs, RIGHT, rtol=1e-5)


def test_a_pattern_that_truly_changes_costs_one_run(build):
    script = "(echo 1 1 2.0; echo 2 2 2.0; echo 2 1 1.0; [ $0 = 0.0 ] || echo 1 2 $0) > $1/A.txt"
    problem = PROBLEM.replace('"solver.sh"', f'"-c", "{script}"').replace("min = 1", "min = 0")
    status, said = build("", problem=problem.replace("symmetric", 'factors = [1, "mu"], symmetric'))
    assert status == 0 and said.count("came out the same") == 1, said
    np.testing.assert_allclose(repro.load("out").sweep([2]).outputs, 1, rtol=1e-5)


def test_a_users_own_cut_file_is_named(build):
    problem = PROBLEM.replace("solver.command", "#").replace("symmetric", 'factors = [1, "mu"], symmetric')
    assert build("1) lines=6;;", problem=problem)[0] == 1
    for mu, _, folder in (line.split(",") for line in Path("out/nodes.csv").read_text().splitlines()[1:]):
        subprocess.run(["sh", "solver.sh", mu, folder], check=True)
    with pytest.warns(repro.ReproWarning, match="cut short"), pytest.raises(repro.DeclarationError):
        workflow.build(read_problem(Path("problem.toml")), Path("out"))
