"""What programs and stored files of earlier releases rely on. Only public names are used."""

import importlib
import inspect
import runpy
import subprocess
import sys
import tarfile
from pathlib import Path

import numpy as np
import pytest
from helpers import TERMS, TRIAL, X

import repro

# Arguments after * are passed by keyword.
SIGNATURES = {
    "Factor": "function",
    "Kernel": "function points factors=(1,)",
    "plan": "terms trial * tol=None size=None real=False nodes=None",
    "plan_two_stage": "terms trial * d_g=None d_z=None tol=None",
    "reduce": "matrix rhs output=None tol=1e-06 * max_size=None solver=None stability=None offset=None progress=None",
    "load": "path terms=None",
    "read_matrix": "path name=None * scalar=None",
    "Plan.build": "self assemble check=2 functional=None store=None executor=None * key=None progress=None",
    "Plan.weights": "self mus",
    "Plan.check_values": "self count=2",
    "Surrogate.__call__": "self mu",
    "Surrogate.at": "self mus",
    "Surrogate.map": "self functional",
    "Surrogate.save": "self path",
    "Surrogate.to_pymor": "self",
    "ReducedModel.solve": "self mu",
    "ReducedModel.sweep": "self mus",
    "ReducedModel.save": "self path",
}
OLD_PATHS = {
    "errors": "AccuracyWarning AssemblyError DeclarationError InputError RangeWarning ReproError ReproWarning "
    "SingularMatrixError StorageError",
    "formats.matrices": "read_matrix",
    "planning": "plan",
    "plans": "Plan",
    "reduced_models": "ReducedModel Sweep",
    "reduction": "reduce",
    "saving": "load",
    "surrogates": "Surrogate",
    "terms": "Factor Kernel",
    "two_stage": "plan_two_stage",
}
FLAGS = {
    "paper": "--size --out --whole-matrices --plot-only --jobs --scheduler",
    "validate": "DIR",
    "scatter": "--source --hz --probes --out --tol --sound-speed --scale --field-hz --jobs --scheduler",
    "plan": "--out",
    "build": "--out --jobs --scheduler",
    "sweep": "--at --out",
}


@pytest.mark.parametrize("name", SIGNATURES)
def test_arguments(name):
    subject = repro
    for attribute in name.split("."):
        subject = getattr(subject, attribute)
    now = inspect.signature(subject).parameters
    positional, _, keywords = SIGNATURES[name].partition("*")
    written = [p.name + ("" if p.default is p.empty else f"={p.default}") for p in now.values()]
    assert written[: len(positional.split())] == positional.split()
    assert all(p.kind is p.POSITIONAL_OR_KEYWORD for p in list(now.values())[: len(positional.split())])
    assert set(keywords.split()) <= set(written)
    assert all("=" in each for each in set(written) - set(positional.split()))


def test_attributes():
    plan = repro.plan(TERMS, TRIAL)
    matrix = plan.build(lambda mu: np.diag(np.exp(mu * X) + mu))
    model = repro.reduce(matrix, np.ones(120), np.ones(120), stability=1)
    documented = [
        (plan, "nodes predicted_error lebesgue_constant next_node history tol"),
        (matrix, "check_error error plan nodes shape"),
        (model, "size residual surrogate_error history basis tol"),
        (model.sweep([2.0]), "outputs residuals surrogate_errors error_bounds coefficients"),
    ]
    assert all(getattr(subject, name) is not None for subject, names in documented for name in names.split())
    assert isinstance(matrix.plan, repro.Plan)
    assert model.basis @ model.sweep([2.0]).coefficients[0] == pytest.approx(model.solve(2.0))
    assert model.basis.T @ model.basis == pytest.approx(np.eye(model.size), abs=1e-12)


@pytest.mark.parametrize("path", OLD_PATHS)
def test_old_module_paths(path):
    module = importlib.import_module(f"repro.{path}")
    assert all(getattr(module, name) is getattr(repro, name) for name in OLD_PATHS[path].split())


def test_old_paths_in_a_new_process():
    code = (
        "import repro; repro.planning.plan; import repro.saving; repro.saving.load\n"
        "from repro.cases.aircraft import PROBES, SOURCE, aircraft, terms, TRIAL_1\n"
        "from repro.cases.diffusion import Diffusion\n"
        "from repro.cases.spheres import unit_sphere\n"
        "from repro.cases.meshes import load_mesh\n"
        "from repro.acoustics.backend import opencl_works\n"
        "from repro.eim import eim\n"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("command", FLAGS)
def test_flags(command, cli):
    assert set(FLAGS[command].split()) <= set(cli(command, "--help")[1].replace("[", " ").replace("]", " ").split())


@pytest.fixture
def released(tmp_path):
    """Folders that format version 1 wrote. The problem file has every key of that release."""
    with tarfile.open(Path(__file__).parent / "fixtures/folders_v1.tar.gz") as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path


def table(path):
    return np.genfromtxt(path, delimiter=",", names=True)


def test_a_store_is_reused_with_no_assembly(released, monkeypatch, capsys):
    monkeypatch.chdir(released / "library")
    runpy.run_path("script.py", run_name="__main__")
    printed = capsys.readouterr().out.splitlines()
    if sys.version_info[:2] != (3, 11):  # other bytecode has another fingerprint, which one assembly must verify
        printed = [line for line in printed if "assembled" not in line]
    assert printed == Path("printed.txt").read_text().splitlines()


def test_a_build_folder_sweeps_and_is_reused_with_no_run(released, cli):
    folder = released / "problem"
    before = table(folder / "sweep.csv")
    for build in (False, True):
        assert not build or cli("build", folder / "problem.toml", "--out", folder / "out")[0] == 0
        assert cli("sweep", folder / "out", "--at", "1:3:5", "--out", folder / "new.csv")[0] == 0
        now = table(folder / "new.csv")
        assert now.dtype.names[:5] == before.dtype.names == ("mu", "output", "real", "imag", "residual")
        assert now["real"] == pytest.approx(before["real"], rel=1e-7 if build else 1e-13)
    assert not (folder / "finished").exists()
    assert (folder / "out/nodes.csv").read_text().startswith("mu,kind,dir\n")


@pytest.mark.xdist_group("bempp")
@pytest.mark.filterwarnings("ignore::repro.AccuracyWarning")
def test_a_scatter_folder_is_reused_with_no_assembly(released, cli, monkeypatch):
    def matrices():
        return {path: path.stat().st_mtime_ns for path in Path("out/work").rglob("*.npz") if shape(path) == (24, 24)}

    def shape(path):
        with np.load(path) as arrays:
            return arrays["0"].size == 24 * 24 and len(arrays.files) == 2 and (24, 24)

    monkeypatch.chdir(released / "scatter")
    before, stored = table("out/pressure.csv"), matrices()
    options = ["--source", "0,0,4", "--hz", "20:40:5", "--probes", "probes.csv", "--out", "out"]
    assert cli("scatter", "sphere.obj", *options)[0] == 0
    now = table("out/pressure.csv")
    assert stored and matrices() == stored
    assert now.dtype.names[:6] == ("frequency_hz", "probe", "real", "imag", "level_db", "residual")
    assert now["level_db"] == pytest.approx(before["level_db"], abs=0.05)
