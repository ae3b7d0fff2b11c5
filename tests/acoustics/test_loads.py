import re
import runpy
import shlex
from pathlib import Path

import meshio
import numpy as np
import pytest
from bodies import disc
from repro.cases.runs import relative_error
from repro.cases.validation.spheres import SphereSeries, banded_sphere, hard_sphere_field, unit_sphere

from repro.acoustics.geometry.surface import Surface
from repro.acoustics.loads import Monopole, PlaneWave, Vibration
from repro.acoustics.plots.directivity import draw_directivity
from repro.acoustics.power import radiated_power
from repro.acoustics.scene import Scene

ROOT = Path(__file__).parents[2]
DIRECTIONS, ALONG = unit_sphere(12).vertices, np.array([0.6, 0, 0.8])
PROBES = 1.3 * DIRECTIONS
pytestmark = pytest.mark.filterwarnings("always::repro.ReproWarning")


def series(k, impedance):
    caps = [SphereSeries.vibrating_cap(k, angle, impedance) for angle in (np.pi, np.pi / 3)]
    return [SphereSeries.scattered_plane_wave(k, ALONG), *caps]


def read(path, *shape):
    table = np.genfromtxt(path, delimiter=",", names=True)
    return table, (table["real"] + 1j * table["imag"]).reshape(shape)


def test_the_series_of_a_pulsating_sphere_is_the_textbooks():
    k, sphere = 0.7, SphereSeries.vibrating_cap(0.7, np.pi, 408)
    far = 408 * 1j * k / (1j * k - 1) * np.exp(-1j * k)
    assert sphere.far(DIRECTIONS) == pytest.approx(far)
    assert sphere.near(PROBES) == pytest.approx(far * np.exp(1.3j * k) / 1.3)
    assert sphere.power(408) == pytest.approx(2 * np.pi * 408 * k**2 / (1 + k**2))


@pytest.mark.slow
@pytest.mark.parametrize("k", [0.02, np.pi])
def test_a_plane_wave_a_pulsating_sphere_and_a_cap_converge_at_second_order(k):
    def errors(rings):
        sphere = banded_sphere(rings)
        cap = Vibration("cap", np.flatnonzero(sphere.corners[..., 2].min(axis=1) > 0.499), 1)
        scene = Scene(sphere, [PlaneWave(ALONG), Vibration.of(sphere, "all", 1), cap], PROBES, 2 * np.pi, DIRECTIONS)
        fields, exact = scene.solve(k), series(k, 1.2 * 2 * np.pi)
        near, far = (each.T for each in np.split(scene.outputs(k, fields), 2))
        near[0] -= np.exp(1j * k * PROBES @ ALONG)
        power = radiated_power(scene, np.array([k]), fields, np.eye(3)[None])[0]
        return np.r_[
            [relative_error(ours, each.near(PROBES)) for ours, each in zip(near, exact, strict=True)],
            [relative_error(ours, each.far(DIRECTIONS)) for ours, each in zip(far, exact, strict=True)],
            abs(power / [each.power(1.2 * 2 * np.pi) for each in exact[1:]] - 1),
        ]

    coarse, fine = errors(9), errors(18)
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.3)
    assert fine.max() < 0.03


def test_two_monopoles_are_reciprocal_across_a_thin_disc():
    a, b = np.array([0.05, 0.02, 0.1]), np.array([-0.1, 0.07, -0.2])

    def mismatch(fine):
        body = disc(0.003, 8 * fine, (2 * fine, 3 * fine))
        scenes = (Scene(body, [Monopole(source)], probe[None], 340) for source, probe in ((a, b), (b, a)))
        return relative_error(*(scene.outputs(400, scene.solve(400)) for scene in scenes))

    assert max(mismatch(1), mismatch(2)) < 1e-3


@pytest.mark.slow
def test_all_kinds_of_load_in_one_run_away_from_the_origin(tmp_path, cli):
    sphere, centre, source = banded_sphere(12), np.array([30.0, -20, 10]), np.array([0, 2e3, 0])
    meshio.Mesh(sphere.vertices + centre, [("triangle", sphere.triangles)]).write(tmp_path / "sphere.vtu")
    np.savetxt(tmp_path / "probes.csv", PROBES + centre, delimiter=",")
    np.savetxt(tmp_path / "directions.csv", 5 * DIRECTIONS, delimiter=",")
    loads = ["--plane-wave", "3,0,4", "--velocity", "all=-0.5", "--source", ",".join(map(str, source + centre))]
    files = ["--probes", tmp_path / "probes.csv", "--far-field", tmp_path / "directions.csv", "--out", tmp_path / "out"]
    status, text = cli("scatter", tmp_path / "sphere.vtu", *loads, "--density", 2, "--hz", "2:100:30:log", *files)
    assert status == 0 and "warning" not in text

    table, near = read(tmp_path / "out/pressure.csv", 3, 30, 12)
    far_table, far = read(tmp_path / "out/far_field.csv", 3, 30, 12)
    power = np.genfromtxt(tmp_path / "out/power.csv", delimiter=",", names=True)
    assert table.dtype.names == ("frequency_hz", "probe", "real", "imag", "level_db", "residual", "error", "source")
    assert (far_table["source"] == np.arange(3).repeat(360)).all() and (power["source"] == 1).all()
    assert power["frequency_hz"] == pytest.approx(np.geomspace(2, 100, 30))
    assert table["level_db"][360] == pytest.approx(20 * np.log10(abs(near[1, 0, 0]) / np.sqrt(2) / 20e-6), abs=1e-3)
    for index, k in enumerate(2 * np.pi * power["frequency_hz"] / 340):
        (wave, pulse, _), shift = series(k, 2 * 340), np.exp(-1j * k * DIRECTIONS @ centre)
        total = np.exp(1j * k * centre @ ALONG) * (np.exp(1j * k * PROBES @ ALONG) + wave.near(PROBES))
        exact = [total, -0.5 * pulse.near(PROBES), hard_sphere_field(k, 1, source, PROBES)]
        exact += [np.exp(1j * k * centre @ ALONG) * shift * wave.far(DIRECTIONS), -0.5 * shift * pulse.far(DIRECTIONS)]
        assert max(map(relative_error, [*near[:, index], *far[:2, index]], exact)) < 0.04
        assert power["power_w"][index] == pytest.approx(0.25 * pulse.power(2 * 340), rel=0.04)

    body, hertz = Surface(sphere.vertices + centre, sphere.triangles), power["frequency_hz"][1]
    cases = [PlaneWave(ALONG), Vibration.of(body, "all", -0.5), Monopole(source + centre)]
    scene = Scene(body, cases, PROBES + centre, 340, DIRECTIONS, 2)
    fields, ours = scene.solve(hertz), np.concatenate([near, far], axis=2)
    assert (abs(ours[:, 1] - scene.outputs(hertz, fields).T) < 1e-5 * np.median(abs(ours), axis=1)).all()
    direct_power = radiated_power(scene, np.array([hertz]), fields, np.eye(3)[None])
    assert power["power_w"][1] == pytest.approx(direct_power.item(), rel=1e-4)

    (tmp_path / "hertz.csv").write_text("frequency (Hz)\n100\n2\n31.5\n")
    assert cli("scatter", tmp_path / "sphere.vtu", *loads[:2], "--hz", tmp_path / "hertz.csv", *files[2:])[0] == 0
    table, listed = read(tmp_path / "out/far_field.csv", 3, 12)
    assert table["frequency_hz"][::12].tolist() == [100, 2, 31.5] and relative_error(listed[0], far[0, -1]) < 1e-5
    left = {path.name for path in (tmp_path / "out").glob("[a-z]*.*")}
    assert left == {"model.npz", "far_field.csv", "directivity.png", "surface.png", "surface.vtu"}


@pytest.mark.slow
def test_the_loudspeaker_of_the_docs(tmp_path, cli, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(ROOT / "examples/write_loudspeaker.py")
    (line,) = re.findall(
        r"^repro (scatter speaker/(?:.*\\\n)*.*)", (ROOT / "docs/scatter.md").read_text(), re.MULTILINE
    )

    def far_field(hertz):
        status, text = cli(*shlex.split(line.replace("\\\n", "")), "--hz", f"{hertz}:{hertz}:1")
        assert status == 0 and "warning" not in text and Path("speaker/out/directivity.png").stat().st_size
        return abs(read("speaker/out/far_field.csv", 72)[1])

    low, high = far_field(20), far_field(1500)
    # A small source radiates ρωQ/4π in all directions. A large one beams.
    cone = np.pi * 0.065 * np.hypot(0.065, 0.025)
    assert low == pytest.approx(1.2 * 2 * np.pi * 20 * 0.01 * cone / (4 * np.pi), rel=0.02)
    assert high.argmax() == 0 and high[0] > 2 * high[36]


def test_a_groups_name_is_no_formula(tmp_path):
    load = Vibration(r"$\cone{$", np.arange(1), 1)
    draw_directivity(tmp_path / "map.png", load, np.array([50.0]), DIRECTIONS, 2 + DIRECTIONS[None, :, 0])
    assert (tmp_path / "map.png").stat().st_size


@pytest.mark.slow
def test_a_public_loudspeaker_runs_from_a_numbered_group(tmp_path, cli, samples):
    angles = np.linspace(0, 2 * np.pi, 36, endpoint=False)
    np.savetxt(tmp_path / "circle.csv", np.column_stack([np.sin(angles), 0 * angles, np.cos(angles)]), delimiter=",")
    options = ["--velocity", "2=1", "--hz", "1500:1500:1", "--far-field", tmp_path / "circle.csv", "--out", tmp_path]
    status, text = cli("scatter", samples / "mesh_bempp_tutorials/Loudspeaker.msh", *options)
    assert status == 0 and "warning" not in text and (tmp_path / "directivity.png").stat().st_size
    far = abs(read(tmp_path / "far_field.csv", 36)[1])
    assert far[0] > 2 * far[18]  # the driver faces +z
