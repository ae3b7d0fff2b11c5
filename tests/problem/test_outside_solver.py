import contextlib
import csv
import errno
import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
import toy_solver

import repro

SOLVER = f"""
[solver]
command = [{json.dumps(sys.executable)}, "-S", "toy_solver.py", "{{mu}}", "{{dir}}"]
"""
PROBLEM = f"""tol = 1e-8

[parameters]
mu = {{ min = 1, max = 3, samples = 201 }}
{SOLVER}
[matrix]
file = "{{dir}}/A.mtx"
factors = ["mu"]
kernels = [{{ function = "exp(mu*x)", x = {{ min = 0, max = 1 }} }}]

[rhs]
file = "{{dir}}/b.mtx"
factors = [1, "mu"]

[output]
file = "mean.npy"
"""
MUS = np.linspace(1, 3, 7)


def exact_solution(mu):
    entries, load = toy_solver.system(mu)
    matrix = np.zeros((toy_solver.SIZE,) * 2)
    for i, j, value in entries:
        matrix[i, j] = matrix[j, i] = value
    return np.linalg.solve(matrix, load)


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


class Project:
    def __init__(self, folder):
        self.folder, self.file, self.out = folder, folder / "problem.toml", folder / "out"
        folder.mkdir()
        shutil.copy(toy_solver.__file__, folder)
        np.save(folder / "mean.npy", np.full(toy_solver.SIZE, 1 / toy_solver.SIZE))
        self.file.write_text(PROBLEM)
        self.build = ["build", self.file, "--out", self.out]

    def edit(self, old, new):
        assert old in self.file.read_text()
        self.file.write_text(self.file.read_text().replace(old, new))

    def misbehave(self, fault, after):
        (self.folder / "fault").write_text(f"{fault} {after}")

    def behave(self):
        (self.folder / "fault").unlink(missing_ok=True)

    def start(self, *options):
        return subprocess.Popen([sys.executable, "-m", "repro", *self.build, *options], stderr=subprocess.DEVNULL)

    @property
    def finished(self):
        return (self.folder / "finished").read_text().split()

    @property
    def outputs(self):
        return repro.load(self.out).sweep(MUS).outputs

    def assert_complete(self, reference, repeated=0):
        planned = [row["mu"] for row in rows_of(self.out / "nodes.csv")]
        assert set(self.finished) == set(planned) and len(self.finished) == len(planned) + repeated
        assert self.outputs == pytest.approx(reference, rel=1e-12)

    def assert_no_process_is_left(self):
        def gone(pid):
            with contextlib.suppress(psutil.NoSuchProcess):
                return psutil.Process(int(pid)).status() == psutil.STATUS_ZOMBIE
            return True

        assert eventually(lambda: all(map(gone, (self.folder / "pids").read_text().split())))


def eventually(condition):
    deadline = time.monotonic() + 30
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.02)
    return condition()


@pytest.fixture
def project(tmp_path):
    # A shell would choke on this name.
    return Project(tmp_path / "it's $(a) {mu}; folder")


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    from repro.cli import main

    clean = Project(tmp_path_factory.mktemp("reference") / "project")
    assert main(list(map(str, clean.build))) == 0
    return clean.outputs


def test_from_problem_file_to_sweep(project, cli, reference):
    assert cli("plan", project.file, "--out", project.out)[0] == 0
    assert [row["kind"] for row in rows_of(project.out / "nodes.csv")].count("check") == 2
    assert cli(*project.build)[0] == cli(*project.build)[0] == 0
    project.assert_complete(reference)
    (project.folder / "at.csv").write_text("mu\r\n" + "\r\n".join(str(mu).replace(".", ",") for mu in MUS), "utf-16")
    for at in ("1:3:7", project.folder / "at.csv"):
        assert cli("sweep", project.out, "--at", at, "--out", project.folder / "sweep.csv")[0] == 0
        rows = rows_of(project.folder / "sweep.csv")
        assert list(rows[0]) == ["mu", "output", "real", "imag", "residual", "error"]
        assert [float(row["real"]) for row in rows] == pytest.approx(
            [exact_solution(mu).mean() for mu in MUS], rel=1e-7
        )
    assert "is a folder" in cli("sweep", project.out, "--at", at, "--out", ".")[1]
    assert "overwrite" in cli("sweep", project.out, "--at", at, "--out", at)[1]


def test_without_an_output_the_sweep_gives_the_solution(project, cli):
    project.edit('[output]\nfile = "mean.npy"', "")
    cli(*project.build)
    cli("sweep", project.out, "--at", "2.5:2.5:1", "--out", project.folder / "sweep.csv")
    assert [float(row["real"]) for row in rows_of(project.folder / "sweep.csv")] == pytest.approx(exact_solution(2.5))


def test_files_that_the_user_makes(project, cli, reference, monkeypatch):
    project.edit(SOLVER, "")
    monkeypatch.chdir(project.folder)
    cli("plan", project.file, "--out", project.out)
    *most, last = rows_of(project.out / "nodes.csv")
    for row in most:
        toy_solver.main(row["mu"], Path(row["dir"]))
    status, text = cli(*project.build)
    assert status == 1 and "2 file(s) are still missing" in text and f"{last['dir']}/A.mtx" in text
    toy_solver.main("1.2345", Path(last["dir"]))
    assert "do not describe" in cli(*project.build)[1]
    toy_solver.main(last["mu"], Path(last["dir"]))
    assert cli(*project.build)[0] == 0
    assert project.outputs == pytest.approx(reference, rel=1e-12)


@pytest.mark.parametrize("terms", [['factors = [1, "mu"]'], ['factors = [1, "mu"]', 'factors = ["mu"]', "kernels ="]])
def test_what_has_no_terms_is_learned(project, cli, terms):
    for line in terms:
        project.edit(line, "#")
    status, text = cli(*project.build)
    assert status == 0 and ("[matrix] is learned" in text) == (len(terms) > 1)
    assert project.outputs.ravel() == pytest.approx([exact_solution(mu).mean() for mu in MUS], rel=1e-7)


def test_few_digits_lose_nothing(project, cli, reference):
    project.edit("samples = 201", "samples = 777, digits = 3")
    cli(*project.build)
    assert max(map(len, project.finished)) == 4
    assert project.outputs == pytest.approx(reference, rel=1e-7)


def test_two_named_parameters(project, cli):
    project.edit(
        "mu = { min = 1, max = 3, samples = 201 }", "e = { min = 0, max = 1, samples = 9 }\nmu = { min = 1, max = 3 }"
    )
    project.edit('"{dir}"]', '"{dir}", "{e}"]')
    assert cli(*project.build)[0] == 0
    (project.folder / "at.csv").write_text("mu;e\n2,5;0,5\n")
    cli("sweep", project.out, "--at", project.folder / "at.csv", "--out", project.folder / "sweep.csv")
    (row,) = rows_of(project.folder / "sweep.csv")
    assert (row["e"], row["mu"], float(row["real"])) == ("0.5", "2.5", pytest.approx(exact_solution(2.5).mean()))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "message"), [("fail", "exit status 3"), ("hang", "timed out"), ("half", "truncated")]
)
def test_a_failing_solver_is_reported_and_a_mended_one_repeats_one_run(project, cli, reference, fault, message):
    project.edit("[solver]", "[solver]\ntimeout = 3")
    project.misbehave(fault, after=3)
    status, text = cli(*project.build)
    assert status == 1 and message in text and "singular Jacobian in element 7" in text
    assert f"mu = {rows_of(project.out / 'nodes.csv')[3]['mu']}" in text
    if fault != "half":
        project.assert_no_process_is_left()
    project.behave()
    with (project.folder / "toy_solver.py").open("a") as script:
        script.write("# mended\n")
    assert cli(*project.build)[0] == 0
    project.assert_complete(reference, repeated=1)


@pytest.mark.slow
@pytest.mark.parametrize(("after", "options"), [(0, []), (4, []), (8, []), (3, ["--jobs", "2"])])
def test_a_killed_build_leaves_no_solver_and_resumes(project, cli, reference, after, options):
    project.misbehave("hang", after)
    with project.start(*options) as build:
        assert eventually(lambda: (project.folder / "pids").exists())
        time.sleep(1 if options else 0.1)  # the other worker reaches its own hang
        build.kill()
    project.assert_no_process_is_left()
    project.behave()
    assert cli(*project.build)[0] == 0
    project.assert_complete(reference)


@pytest.mark.parametrize("writes", [0, 1, 9, "model"])
def test_a_full_disk_loses_no_assembly(project, cli, reference, monkeypatch, writes):
    """The disk fills in the middle of a snapshot, or of the model."""
    add, remaining = repro.storage.container.ContainerWriter.add, [writes]

    def add_until_full(writer, array):
        if remaining[0] == 0 or (writes == "model" and array.ndim == 3):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        remaining[0] = remaining[0] if writes == "model" else remaining[0] - 1
        return add(writer, array)

    with monkeypatch.context() as patch:
        patch.setattr("repro.storage.container.ContainerWriter.add", add_until_full)
        status, text = cli(*project.build)
    assert status == 1 and "No space left" in text
    assert not list(project.out.rglob("*.partial")) and not (project.out / "model.npz").exists()
    assert cli(*project.build)[0] == 0
    project.assert_complete(reference)


def test_two_builds_in_one_folder(project, reference):
    builds = [project.start(), project.start("--jobs", "2")]
    assert [build.wait(60) for build in builds] == [0, 0]
    project.assert_complete(reference)


def test_changes_reuse_what_they_leave_valid_and_nothing_else(project, cli, reference):
    project.edit("1e-8", "1e-4")
    cli(*project.build)
    loose = len(project.finished)
    project.edit("1e-4", "1e-8")
    cli(*project.build)
    project.assert_complete(project.outputs)
    assert project.outputs == pytest.approx(reference, rel=1e-7)
    assert len(project.finished) < 2 * loose

    script = project.folder / "toy_solver.py"
    script.write_text(script.read_text().replace("[1 + mu", "[2 + 2 * mu"))
    cli(*project.build)
    assert project.outputs == pytest.approx(2 * reference, rel=1e-7)

    project.edit('"toy_solver.py"', '"another.py"')
    assert cli(*project.build)[0] == 1
    assert "no saved model" in cli("sweep", project.out, "--at", "1:3:3", "--out", project.folder / "sweep.csv")[1]
    assert repro.load(project.out / "model.previous.npz").sweep(MUS).outputs == pytest.approx(2 * reference, rel=1e-7)


@pytest.mark.slow
def test_a_dask_cluster_gives_the_serial_result_though_a_worker_dies(project, cli, reference):
    distributed = pytest.importorskip("distributed")
    project.misbehave("kill-parent", after=3)
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster:
        assert cli(*project.build, "--scheduler", cluster.scheduler_address)[0] == 0
    assert not (project.folder / "fault").exists()
    project.assert_complete(reference)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("tol =", "tolerance =", "tolerance is not a valid key. Did you mean tol?"),
        ("factors = [1", "facters = [1", "rhs.facters is not a valid key. Did you mean factors?"),
        ("samples", "sample", "parameters.mu.sample is not a valid key. Did you mean samples?"),
        ("function", "func", "matrix.kernels[0].func is not a valid key"),
        ("[matrix]", "[matrx]", "Did you mean matrix?"),
        ("max = 3", "max = 0", "parameters.mu.max is 0. Give a number above 1"),
        ("max = 3", "max = inf", "parameters.mu.max is inf"),
        ("201", "10000000000", "from 2 to 100000"),
        ("max = 3", "max = 3.25, digits = 2", "at most 2 digits"),
        ("1e-8", '"1e-8"', "tol is '1e-8'"),
        ("1e-8", "0,001", "not valid TOML"),
        ("exp(mu*x)", "exp(nu*x)", "matrix.kernels[0].function is wrong"),
        ('"{mu}"', '"{muu}"', "Did you mean mu?"),
        ('"{mu}"', '"1"', "an argument with {mu}"),
        ("command = [", 'command = "a b" # [', "no shell runs it"),
        ("command = [", 'command = ["./absent", ', "Cannot start './absent'"),
        ("mu = {", "lambda = {", "cannot be a name"),
        ("mean.npy", "absent.npy", "absent.npy"),
        ("exp(mu*x)", "exp(-mu*x)", "In [matrix]: The declared terms"),
        ("A.mtx", "K.mtx", "did not write"),
    ],
)
def test_a_mistake_is_named(project, cli, old, new, message):
    project.edit(old, new)
    status, text = cli(*project.build)
    assert status == 1 and message in text


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("end", ["\r\n", "\r"])
def test_the_problem_file_in_other_encodings(project, cli, encoding, end):
    clean = cli("plan", project.file, "--out", project.out)
    project.file.write_bytes(("# Problème\n" + PROBLEM).replace("\n", end).encode(encoding))
    assert cli("plan", project.file, "--out", project.out) == clean


def test_a_fixed_file_that_each_run_rewrites_is_refused(project, cli):
    project.edit('file = "{dir}/b.mtx"\nfactors = [1, "mu"]', 'file = "b.mtx"')
    script = project.folder / "toy_solver.py"
    script.write_text(script.read_text().replace('(folder / "b.mtx")', 'Path("b.mtx")'))
    assert "each run writes b.mtx differently" in cli(*project.build)[1]


@pytest.mark.filterwarnings("always::repro.ReproWarning")
def test_too_few_digits_for_the_checks_are_told(project, cli):
    project.edit("samples = 201", "digits = 1")
    assert "0 of the 2 check values" in cli("plan", project.file, "--out", project.out)[1]


def test_a_solver_that_rounds_its_parameter_is_pointed_to_digits(project, cli):
    script = project.folder / "toy_solver.py"
    script.write_text(script.read_text().replace("system(float(mu))", "system(round(float(mu), 4))"))
    project.edit("samples = 201", 'samples = 201, spacing = "log"')
    status, text = cli(*project.build)
    assert status == 1 and "set `digits` for mu" in text
    project.edit("samples = 201", "samples = 201, digits = 5")
    assert cli(*project.build)[0] == 0


@pytest.mark.filterwarnings("default::repro.ReproWarning")
def test_sweep_speaks_of_ranges_in_the_commands_terms(project, cli):
    assert cli(*project.build)[0] == 0
    sweep = ["sweep", project.out, "--out", project.folder / "sweep.csv", "--at"]
    for typed in ("2", "1,2,3"):
        status, text = cli(*sweep, typed)
        assert status == 1 and "FROM:TO:COUNT" in text
    status, text = cli(*sweep, "1:3.5:6")
    assert status == 0 and text.count("outside the planned range") == 1 and "mu = 3.5" in text and "wider range" in text
