"""What programs and stored files of earlier releases rely on. The files in fixtures/ are never made again."""

import importlib
import inspect
import json
import re
import runpy
import subprocess
import sys
import tarfile
import zipfile
from operator import attrgetter
from pathlib import Path

import numpy as np
import pytest
from helpers import TERMS, TRIAL, X

import repro
import repro.acoustics
from repro.storage.container import VERSION

FIXTURES = Path(__file__).parent / "fixtures"
VERSIONS = range(1, VERSION + 1)
# Arguments after * are passed by keyword.
SIGNATURES = {
    "Factor": "function",
    "Kernel": "function points factors=(1,)",
    "Proxy": "coarse",
    "Quadratic": "matrix",
    "build_modes": "assemble ranges count=10 tol=1e-06 * terms=None store=None executor=None breaks=None "
    "max_size=None factor=None time_limit=None key=None progress=Assemblies",
    "Modes.sweep": "self mus gradients=False",
    "Modes.shapes": "self mu",
    "Modes.save": "self path",
    "ReducedModel.matrices": "self mu",
    "Phase": "points wavenumber",
    "build_model": "assemble trial terms=None rhs=None output=None tol=1e-06 store=None executor=None "
    "* breaks=None phase=None real=False max_size=None key=None progress=Assemblies "
    "output_tol=None solver=None factor=None time_limit=None",
    "learn": "assemble trial tol=1e-10 functional=None store=None executor=None max_size=None "
    "* breaks=None phase=None key=None progress=Assemblies",
    "fit": "matrices tol=1e-06 * names=None",
    "plan": "terms trial * tol=None size=None real=False nodes=None",
    "plan_two_stage": "terms trial * d_g=None d_z=None tol=None",
    "reduce": "matrix rhs output=None tol=1e-06 * max_size=None solver=None stability=None offset=None progress=None "
    "output_tol=None factor=None time_limit=None",
    "load": "path terms=None",
    "read_matrix": "path name=None scalar=None symmetric=None",
    "Plan.build": "self assemble check=2 functional=None store=None executor=None * key=None progress=None",
    "Plan.weights": "self mus",
    "Plan.check_values": "self count=2",
    "Surrogate.__call__": "self mu",
    "Surrogate.at": "self mus",
    "Surrogate.map": "self functional",
    "Surrogate.save": "self path",
    "Surrogate.to_pymor": "self",
    "ReducedModel.solve": "self mu",
    "ReducedModel.sweep": "self mus gradients=False",
    "ReducedModel.poles": "self along=None at=None",
    "ReducedModel.state_space": "self s along=None at=None",
    "ReducedModel.save": "self path",
    "acoustics.scatter": "mesh hz sources=None probes=None far_field=None impedance=None planes=() interior=False "
    "* tol=1e-06 sound_speed=340.0 density=1.2 scale=1.0 store=None executor=None progress=False "
    "soft_planes=() monostatic=None compress=None",
    "acoustics.Vibration": "group=all normal=None vector=None hz=None",
    "acoustics.Together": "* sources",
    "acoustics.Result.bands": "self fraction=3 weighting=None",
    "acoustics.Result.save_bands": "self folder fraction=3 weighting=None",
    "acoustics.Result.impulse_response": "self rate delay=0.0",
    "acoustics.Result.save_sofa": "self path rate=None",
    "acoustics.Monopole": "position",
    "acoustics.PlaneWave": "direction",
    "acoustics.Result.at": "self probes=None far_field=None",
    "acoustics.Result.surface_pressure": "self hz",
    "acoustics.Result.save": "self folder field_hz=None",
    "acoustics.Result.plot": "self folder field_hz=None",
}
ATTRIBUTES = {
    "Plan": "nodes predicted_error lebesgue_constant next_node history tol cautions warnings",
    "Surrogate": "check_error error plan nodes shape terms cautions warnings stack",
    "ReducedModel": "size error residual surrogate_error cautions warnings history basis tol output_tol "
    "parameter_names output_names",
    "Sweep": "outputs errors residuals surrogate_errors error_bounds coefficients gradients",
    "Modes": "count size error tol cautions warnings parameter_names",
    "Eigenvalues": "values errors gradients hertz",
    "Poles": "values errors quality shapes",
    "acoustics.Result": "hz scene model pressure errors far_field far_field_errors power absorbed_power input_power "
    "absorbed_by efficiency directivity_index",
    "acoustics.Monostatic": "hz directions monostatic errors target_strength bistatic save plot",
    "acoustics.Bands": "hz lower upper level_db far_field_level_db power_level_db",
}
CAUGHT_AS = {
    "InputError": (repro.ReproError, ValueError),
    "AssemblyError": (repro.ReproError, ValueError),
    "DeclarationError": (repro.ReproError,),
    "SingularMatrixError": (repro.ReproError,),
    "StorageError": (repro.ReproError,),
    "ReproError": (Exception,),
    "AccuracyWarning": (repro.ReproWarning,),
    "RangeWarning": (repro.ReproWarning,),
    "ReproWarning": (UserWarning,),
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
    "validate": "",
    "scatter": "--source --hz --probes --out --tol --sound-speed --scale --field-hz --jobs --scheduler "
    "--plane-wave --velocity --far-field --density --impedance --plane --interior "
    "--together --monostatic --soft-plane --bands --weighting --sofa --rate --no-pictures --compress",
    "info": "",
    "plan": "--out",
    "build": "--out --jobs --scheduler",
    "sweep": "--at --out --plot --gradients",
    "poles": "--along --at --out",
    "export": "--s --along --at --out",
}
MAKE_TARGETS = "all install test lint paper validate bench opencl meshes help"


def test_every_exported_name_is_pinned():
    exported = {*repro.__all__, *(f"acoustics.{name}" for name in repro.acoustics.__all__)}
    assert exported - {*SIGNATURES, *ATTRIBUTES, *CAUGHT_AS} == set()


@pytest.mark.parametrize("name", SIGNATURES)
def test_arguments(name):
    now = inspect.signature(attrgetter(name)(repro)).parameters
    positional, _, keywords = SIGNATURES[name].partition("*")
    written = [p.name + ("" if p.default is p.empty else f"={p.default}") for p in now.values()]
    assert written[: len(positional.split())] == positional.split()
    assert all(p.kind is p.POSITIONAL_OR_KEYWORD for p in list(now.values())[: len(positional.split())])
    assert set(written) == {*positional.split(), *keywords.split()}


@pytest.mark.parametrize("name", ATTRIBUTES)
def test_attributes(name):
    kind = attrgetter(name)(repro)
    assert set(ATTRIBUTES[name].split()) <= {*dir(kind), *kind.__dataclass_fields__}


@pytest.mark.parametrize("name", CAUGHT_AS)
def test_errors_and_warnings(name):
    assert all(issubclass(getattr(repro, name), base) for base in CAUGHT_AS[name])


def test_coefficients_are_in_an_orthonormal_basis():
    matrix = repro.plan(TERMS, TRIAL).build(lambda mu: np.diag(np.exp(mu * X) + mu))
    model = repro.reduce(matrix, np.ones(120), np.ones(120))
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
        "from repro.operators.stacks import Stack\n"
        "from repro.reduction.analysis.poles import Poles; assert Poles is repro.Poles\n"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("command", FLAGS)
def test_flags(command, cli):
    usage = cli(command, "--help")[1].partition("\n\n")[0]
    assert set(re.findall(r"--[\w-]+", usage)) == set(FLAGS[command].split())


def test_commands(cli):
    assert set(re.findall(r"(?m)^    (\w+) ", cli("--help")[1])) == set(FLAGS)


def test_make_targets():
    makefile = (Path(__file__).parents[1] / "Makefile").read_text()
    assert set(MAKE_TARGETS.split()) <= set(re.findall(r"(?m)^(\w+):", makefile))


def waves(mu):
    return np.diag(3 + np.exp(1j * mu * X[::24])) + np.eye(5, k=1)


def chain(mu, size=24):
    return (1 + 0.01j) * (2 * np.eye(size) - np.eye(size, k=1) - np.eye(size, k=-1)) + mu * np.eye(size)


def heated(mu):
    """A modulus from a table."""
    return np.interp(mu, [1, 1.5, 2.2, 3], [9, 8, 5, 4]) * chain(0.5).real + np.diag(X[:24])


def radiating(mu):
    distances = abs(np.subtract.outer(*[np.arange(8.0)] * 2))
    return np.exp(1j * mu * (distances + 0.1)) / (distances + 0.1)


# Each was built for 1 <= mu <= 3. A model has the first two unknowns as its outputs, and these loads and offsets.
SURROGATES = {
    "surrogate_v1": waves,
    "two_stage_v1": waves,
    "surrogate_v2": waves,
    "surrogate_v3": waves,
    "surrogate_v4": waves,
    "breaks_surrogate_v3": heated,
    "phase_surrogate_v3": radiating,
}
MODELS = {
    "model_v1": (waves, np.ones(5), 0),
    "model_v2": (waves, np.c_[np.ones(5), np.arange(5)], [[1], [2]]),
    "model_v3": (chain, np.ones((24, 2)) * [1, 2j], [[1], [2]]),
    "whole_model_v3": (lambda mu: chain(-mu, 60), np.eye(60, 2), 0),
    "model_v4": (chain, np.ones((24, 2)) * [1, 2j], [[1], [2]]),
    "whole_model_v4": (lambda mu: chain(-mu, 60), np.eye(60, 2), 0),
    "breaks_model_v3": (heated, np.ones(24), 0),
    "phase_model_v3": (radiating, np.ones(8), 0),
}
MUS = [1, 1.234, 1.5, 2.71]


def test_every_format_version_has_its_files():
    for kind in ("surrogate", "model"):
        for version in VERSIONS:
            with zipfile.ZipFile(FIXTURES / f"{kind}_v{version}.npz") as archive:
                assert json.loads(archive.read("header.json"))["version"] == version
    assert {path.stem for path in FIXTURES.glob("*.npz")} == {*SURROGATES, *MODELS, "snapshot_v1", "modes_v4"}


def test_a_saved_model_names_no_class_and_the_manual_has_each_of_its_keys(tmp_path):
    manual = (Path(__file__).parents[1] / "docs/formats.md").read_text()
    for name in ("model_v3", "whole_model_v3"):
        opened_and_saved_again(name, tmp_path)
        with zipfile.ZipFile(tmp_path / "again.npz") as archive:
            text = archive.read("header.json").decode()
        header = json.loads(text)
        (estimate,) = header["systems"][:1]
        assert "class" not in text and "System" not in text
        assert [key for key in (*header, *estimate, *estimate["system"]) if f"`{key}`" not in manual] == []


def opened_and_saved_again(name, folder):
    opened = repro.load(FIXTURES / f"{name}.npz")
    opened.save(folder / "again.npz")
    return opened, repro.load(folder / "again.npz")


@pytest.mark.parametrize("name", SURROGATES)
def test_a_saved_surrogate(name, tmp_path):
    opened, again = opened_and_saved_again(name, tmp_path)
    for mu in MUS:
        assert abs(opened(mu) - SURROGATES[name](mu)).max() < 1e-8
        assert abs(again(mu) - opened(mu)).max() < 1e-14
    assert (again.error, again.check_error) == (opened.error, opened.check_error)


@pytest.mark.parametrize("name", MODELS)
def test_a_saved_model(name, tmp_path):
    (opened, again), (matrix, loads, offset) = opened_and_saved_again(name, tmp_path), MODELS[name]
    exact, sweep = np.array([np.linalg.solve(matrix(mu), loads) for mu in MUS]), opened.sweep(MUS, gradients=True)
    assert sweep.outputs == pytest.approx(exact[:, :2] + offset, rel=1e-6)
    assert np.isnan(sweep.errors).all() if name == "model_v1" else (sweep.errors < 1e-5 * abs(sweep.outputs)).all()
    for model in (opened, again):
        assert model.solve(MUS[1]) == pytest.approx(exact[1], abs=1e-5 * abs(exact[1]).max())
    for field in ("outputs", "errors", "residuals", "surrogate_errors", "coefficients", "gradients"):
        np.testing.assert_allclose(getattr(again.sweep(MUS, True), field), getattr(sweep, field), 1e-12, 1e-14)


def test_saved_modes(tmp_path):
    for modes in opened_and_saved_again("modes_v4", tmp_path):
        exact = [np.linalg.eigvalsh(heated(1) + mu * np.diag(X[:24]))[:3] for mu in MUS]
        assert modes.sweep(MUS).values == pytest.approx(np.array(exact), rel=1e-5)


def unpacked(version, folder):
    """Folders that a release wrote. The problem file has every key of the first."""
    with tarfile.open(FIXTURES / f"folders_v{version}.tar.gz") as archive:
        archive.extractall(folder, filter="data")
    return folder


@pytest.fixture(params=VERSIONS)
def released(request, tmp_path):
    return unpacked(request.param, tmp_path)


def table(path):
    return np.genfromtxt(path, delimiter=",", names=True)


def test_a_store_is_reused_with_no_assembly(released, monkeypatch, capsys):
    monkeypatch.chdir(released / "library")
    runpy.run_path("script.py", run_name="__main__")
    printed = capsys.readouterr().out.splitlines()
    results = [line for line in printed if "assembled" not in line]
    assert results == Path("printed.txt").read_text().splitlines()
    assert printed[printed.index(results[0]) + 1] == results[1]  # the second build has a key
    # Other bytecode, or arrays that are pickled otherwise, have another fingerprint.
    if sys.version_info[:2] == (3, 11) and np.__version__.startswith("2.4."):
        assert printed == results


def test_a_build_folder_sweeps_and_is_reused_with_no_run(released, cli):
    folder = released / "problem"
    before = table(folder / "sweep.csv")
    for build in (False, True):
        assert not build or cli("build", folder / "problem.toml", "--out", folder / "out")[0] == 0
        assert cli("sweep", folder / "out", "--at", "1:3:5", "--out", folder / "new.csv")[0] == 0
        now = table(folder / "new.csv")
        assert now.dtype.names[:5] == before.dtype.names[:5] == ("mu", "output", "real", "imag", "residual")
        assert now["real"] == pytest.approx(before["real"], rel=1e-7 if build else 1e-13)
    assert not (folder / "finished").exists()
    assert (folder / "out/nodes.csv").read_text().startswith("mu,kind,dir\n")


@pytest.mark.xdist_group("bempp")
@pytest.mark.filterwarnings("ignore::repro.AccuracyWarning")
def test_a_scatter_folder_is_reused_with_no_assembly(tmp_path, cli, monkeypatch):
    def matrices():
        return {path: path.stat().st_mtime_ns for path in Path("out/work").rglob("*.npz") if shape(path) == (24, 24)}

    def shape(path):
        with np.load(path) as arrays:
            return arrays["0"].size == 24 * 24 and len(arrays.files) == 2 and (24, 24)

    monkeypatch.chdir(unpacked(1, tmp_path) / "scatter")
    before, stored = table("out/pressure.csv"), matrices()
    options = ["--source", "0,0,4", "--hz", "20:40:5", "--probes", "probes.csv", "--out", "out"]
    assert cli("scatter", "sphere.obj", *options)[0] == 0
    now = table("out/pressure.csv")
    assert stored and matrices() == stored
    assert now.dtype.names[:6] == ("frequency_hz", "probe", "real", "imag", "level_db", "residual")
    assert now["level_db"] == pytest.approx(before["level_db"], abs=0.05)
