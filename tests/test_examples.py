import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import worst_error
from scipy.sparse.linalg import spsolve

from repro.acoustics.geometry.mesh_files import read_surface
from repro.formats.tables import read_table

ROOT = Path(__file__).parents[1]


def test_the_scikit_fem_example():
    names = runpy.run_path(ROOT / "examples/own_scikit_fem_problem.py")
    assert worst_error(names["matrix"], names["assemble"], [0.123, 7.77]) < 1e-9
    assert names["model"].solve(7.77) == pytest.approx(spsolve(names["assemble"](7.77), names["load"]), abs=1e-9)
    # The torsion constant of the unit square is 0.1406, and four times this mean.
    assert 4 * names["model"].sweep([0]).outputs[0] == pytest.approx(0.1406, rel=0.01)


def test_the_wire_example():
    names = runpy.run_path(ROOT / "examples/wire_antennas.py")
    feed, assemble, hertz = names["feed"], names["assemble"], [100e6, 151.3e6, 287e6]
    exact = [feed @ np.linalg.solve(assemble(f), feed) for f in hertz]
    assert names["model"].sweep({"f": hertz}).outputs == pytest.approx(exact, rel=1e-5)
    assert worst_error(names["matrix"], assemble, hertz) < 1e-8 and len(names["matrix"].nodes) <= 8
    # A thin half-wave dipole has 73 + 42j ohms. This one's thickness and its neighbours add a little.
    assert 1 / names["model"].sweep({"f": [150e6]}).outputs[0] == pytest.approx(73 + 42j, rel=0.15)


def test_the_fitting_example_finds_the_material(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = runpy.run_path(ROOT / "examples/fit_material.py")
    assert names["fit"].x == pytest.approx([68.9, 0.012], rel=0.02)


def test_the_campbell_example_splits_each_mode_as_a_spinning_shaft_does(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = runpy.run_path(ROOT / "examples/campbell_diagram.py")
    stiffness, inertia, gyroscopic = (names[name].toarray() for name in ("stiffness", "inertia", "gyroscopic"))
    spin, eye = 2 * np.pi * 300, np.eye(len(inertia))
    first_order = np.block([[0 * eye, eye], [-np.linalg.solve(inertia, np.c_[stiffness, spin * gyroscopic])]])
    hertz = np.sort(np.linalg.eigvals(first_order).imag) / (2 * np.pi)
    found = names["model"].poles(at={"speed": 300}).values.real
    assert found == pytest.approx(hertz[(hertz > 5) & (hertz < 600)], rel=1e-3)
    assert Path("campbell.png").is_file()


def test_the_touchstone_example_is_lossless_and_delays_in_scikit_rfs_convention(tmp_path, monkeypatch):
    import skrf

    monkeypatch.chdir(tmp_path)
    names = runpy.run_path(ROOT / "examples/touchstone_filter.py")
    network = skrf.Network("filter.s2p")
    sections = [
        skrf.media.DefinedGammaZ0(network.frequency, z0_port=50, z0=ohms, gamma=2j * np.pi * network.f / names["SPEED"])
        for ohms in names["OHMS"]
    ]
    exact = skrf.network.cascade_list([each.line(names["LENGTH"], "m") for each in sections])
    assert np.abs(network.s - exact.s).max() < 1e-4


def test_the_aircraft_example_writes_the_files_that_the_docs_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(ROOT / "examples/write_aircraft.py")
    docs = (ROOT / "README.md").read_text() + (ROOT / "docs/scatter.md").read_text()
    assert set(re.findall(r"aircraft/([\w.]*\w)", docs)) == {path.name for path in Path("aircraft").iterdir()}
    assert read_table(Path("aircraft/probes.csv"), "xyz").shape == (400, 3)
    assert len(read_surface(Path("aircraft/mesh_1.stl"), 1)[0].vertices) == 3988


def run_page(path):
    names = {}
    exec("".join(re.findall(r"```python\n(.*?)```", (ROOT / path).read_text(), re.DOTALL)), names)
    return names


def test_the_tutorial_runs_and_finds_the_beams_resonances(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = run_page("docs/tutorial.md")
    np.testing.assert_allclose(names["sweep"].outputs[::100], names["direct"], 1e-5)
    np.testing.assert_allclose(names["again"].sweep(names["frequencies"]).outputs, names["sweep"].outputs)
    first = names["poles"].values[0].real
    modulus = 3e9 * (1 + 0.005 * (2j * np.pi * first) ** 0.3).real
    assert first == pytest.approx(1.8751**2 / (2 * np.pi * 0.3**2) * np.sqrt(modulus * 0.03**2 / 12 / 1200), rel=0.01)
    assert Path("cantilever.png").exists()


def test_the_page_on_the_papers_idea_runs():
    errors = np.array(list(run_page("docs/idea.md")["errors"].values()))
    assert (errors[1:] < errors[:-1] / 10).all() and errors[-1] < 1e-10


def test_the_readme_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = run_page("README.md")
    exact = [names["load"] @ spsolve(*names["assemble"](2, growth, 10)) for growth in (0.0, 3.0)]
    assert names["sweep"].outputs[[0, -1]] == pytest.approx(exact, rel=1e-4)
    assert (names["sweep"].errors < 1e-3 * names["sweep"].outputs).all()


def test_importing_and_help_load_nothing_heavy():
    code = (
        "import sys, contextlib, repro.cli\n"
        "with contextlib.suppress(SystemExit): repro.cli.main(['--help'])\n"
        "print('loaded:', sorted({'bempp_cl', 'numba', 'matplotlib', 'repro.cases'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.endswith("loaded: []\n")


@pytest.mark.slow
def test_the_shape_example_finds_a_stiffer_shape(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = runpy.run_path(ROOT / "examples/optimise_shape.py")
    fine, best = names["fine"], names["best"]
    assert best.fun == pytest.approx(fine.load @ spsolve(fine.assemble(*best.x), fine.load), rel=1e-3)
    assert names["gain"] > 0.25


@pytest.mark.slow
def test_the_cookies_example_finds_the_published_mean(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = runpy.run_path(ROOT / "examples/cookies.py")
    assert names["mean"] == pytest.approx(0.0642024, rel=0.01)
    # The four discs beside the source matter far more than those in the corners.
    shares = names["indices"].total_order
    assert shares[[1, 3, 4, 6]].min() > 3 * shares[[0, 2, 5, 7]].max() and Path("cookies.png").is_file()


def test_the_page_on_modes_runs_and_finds_the_beams_first_frequency(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = run_page("docs/modes.md")
    slender = 1.8751**2 / (2 * np.pi * 2**2) * np.sqrt(70e9 * 0.1**2 / 12 / 2700)
    assert names["found"].hertz[-1, 0] == pytest.approx(slender, rel=0.01)


def test_the_help_prints_in_a_windows_code_page():
    done = subprocess.run(
        [sys.executable, "-m", "repro", "scatter", "--help"],
        env=os.environ | {"PYTHONIOENCODING": "cp1252"},
        capture_output=True,
    )
    assert done.returncode == 0 and b"--impedance" in done.stdout


def test_the_plate_warms_to_its_steady_temperature(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = runpy.run_path(str(ROOT / "examples/step_response.py"))
    steady = names["load"] @ np.linalg.solve(names["assemble"](10, 0).real.toarray(), names["load"])
    assert names["temperature"][-1] == pytest.approx(steady, rel=1e-3) and Path("step_response.png").exists()


@pytest.mark.slow
def test_the_plate_radiates_as_a_small_source_at_its_first_mode(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = runpy.run_path(ROOT / "examples/radiating_plate.py")
    hertz, sound = names["HERTZ"], names["sound"]
    first = np.pi / 2 * np.sqrt(names["rigidity"] / (7850 * 0.003)) * (1 / 0.5**2 + 1 / 0.4**2)
    peak = sound.power[hertz < 120].argmax()
    assert hertz[peak] == pytest.approx(first, rel=0.02)
    # Wallace (1972) gives 32 k² a b / π⁵ for that mode, where the plate is small beside the wavelength.
    assert sound.efficiency[peak] == pytest.approx(32 * (2 * np.pi * hertz[peak] / 340) ** 2 * 0.2 / np.pi**5, rel=0.05)


@pytest.mark.slow
@pytest.mark.xdist_group("acoustics")
def test_the_head_example_writes_a_sofa_file(tmp_path, monkeypatch):
    import sofar

    monkeypatch.chdir(tmp_path)
    runpy.run_path(ROOT / "examples/head_transfer_functions.py")
    left, right = sofar.read_sofa("head.sofa", verbose=False).Data_IR[18]  # from the left
    assert left.argmax() < right.argmax() and left.max() > right.max()
