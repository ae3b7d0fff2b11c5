import re

import meshio
import numpy as np
import pytest
from repro.cases.runs import relative_error
from repro.cases.validation.spheres import hard_sphere_field, unit_sphere

import repro
from repro.acoustics.geometry.mesh_files import read_surface
from repro.acoustics.loads import Monopole
from repro.acoustics.scene import Scene

SOURCE, PROBES = np.array([-2.0, 0.3, 0.2]), (1.8 * unit_sphere(12).vertices).round(5)
pytestmark = pytest.mark.filterwarnings("always::repro.ReproWarning")


def command(tmp_path, vertices=60, size=1, **changes):
    sphere = unit_sphere(vertices)
    meshio.Mesh(size * sphere.vertices, [("triangle", sphere.triangles[:, ::-1])]).write(
        tmp_path / "in.stl", binary=True
    )
    rows = [";".join(f"{value:.5f}".replace(".", ",") for value in row) for row in size * PROBES]
    (tmp_path / "probes.csv").write_text("\r\n".join(["x;y;z", *rows]), encoding="utf-8-sig")
    options = {"source": ",".join(map(str, size * SOURCE)), "hz": "20:60:5", "probes": tmp_path / "probes.csv"}
    options |= {"out": tmp_path / "out"} | changes
    return [
        "scatter",
        tmp_path / "in.stl",
        *(each for name, value in options.items() if value for each in (f"--{name}", value)),
    ]


def pressures(path):
    table = np.genfromtxt(path, delimiter=",", names=True)
    return np.unique(table["frequency_hz"]), (table["real"] + 1j * table["imag"]).reshape(-1, len(PROBES))


@pytest.mark.slow
def test_an_inside_out_sphere_matches_the_series_across_its_resonances(tmp_path, cli):
    # The first interior resonances are at k = 2.08, 3.14 and 3.34: 113, 170 and 181 Hz.
    status, text = cli(*command(tmp_path, vertices=400, hz="100:200:101"))
    assert status == 0 and "turned to face outwards: 796" in text and "assemblies" in text and "warning" not in text
    hertz, pressure = pressures(tmp_path / "out/pressure.csv")
    exact = [hard_sphere_field(2 * np.pi * f / 340, 1, SOURCE, PROBES) for f in hertz]
    assert max(map(relative_error, pressure, exact)) < 0.03

    scene = Scene(unit_sphere(400), [Monopole(SOURCE)], PROBES, 340)
    direct = scene.outputs(171, scene.solve(171))[:, 0]
    assert relative_error(pressure[71], direct) < 1e-6

    assert cli("sweep", tmp_path / "out", "--at", "100:200:101", "--out", tmp_path / "again.csv")[0] == 0
    assert pressures(tmp_path / "again.csv")[1] == pytest.approx(pressure, rel=1e-10)
    field = meshio.read(tmp_path / "out/surface.vtu")
    on_surface = hard_sphere_field(2 * np.pi * 200 / 340, 1, SOURCE, field.points)
    assert relative_error(field.point_data["real"] + 1j * field.point_data["imag"], on_surface) < 0.05
    assert (tmp_path / "out/response.png").stat().st_size and (tmp_path / "out/surface.png").stat().st_size


@pytest.mark.slow
def test_an_interrupted_run_resumes_and_a_new_source_needs_no_assembly(tmp_path, cli, monkeypatch):
    calls, matrix = [], Scene.matrix

    def counted(scene, hertz, *rows):
        if rows:
            return matrix(scene, hertz, *rows)
        if len(calls) == 2:
            calls.append(None)
            raise KeyboardInterrupt
        calls.append(hertz)
        return matrix(scene, hertz)

    monkeypatch.setattr(Scene, "matrix", counted)
    assert cli(*command(tmp_path))[0] == 130
    status, text = cli(*command(tmp_path))
    assert status == 0 and f"Needs {len(calls) - 1} assemblies" in text
    assert cli(*command(tmp_path, source="0,0,3"))[0] == 0
    assert len(calls) == len(set(calls)) and f"Needs {len(calls) - 1} assemblies" in text


def test_a_few_of_an_earlier_releases_snapshots_serve(tmp_path, cli, monkeypatch):
    surface = read_surface(command(tmp_path)[1], 1)[0]
    scene, k = Scene(surface, [Monopole(SOURCE)], PROBES, 340.0), f"({2 * np.pi / 340!r}*mu)"
    # This is how that release planned and stored them.
    terms = [
        repro.Kernel(f"exp(1j*{k}*x)", np.linspace(0, 2, 4000), [1, f"1j*{k}", f"{k}**2"]),
        repro.Factor(f"1j*{k}"),
    ]
    key = f"Burton-Miller {scene.operators.key} 340.0"
    plan = repro.plan(terms, np.linspace(20, 200, 1000), tol=1e-7, real=True)
    plan.build(scene.matrix, 1, store=tmp_path / "out/work", key=key)
    direct, matrix = scene.outputs(110, scene.solve(110))[:, 0], Scene.matrix
    monkeypatch.setattr(Scene, "matrix", lambda scene, hertz, *rows: matrix(scene, hertz, rows[0]))  # no whole one
    status, text = cli(*command(tmp_path, hz="20:200:5"))
    assert status == 0 and int(re.search(r"Needs (\d+) assemblies", text)[1]) < len(plan.nodes)
    assert relative_error(pressures(tmp_path / "out/pressure.csv")[1][2], direct) < 1e-6


def test_a_interpolant_that_misses_the_sampled_rows_is_warned_of(tmp_path, cli, monkeypatch):
    matrix = Scene.matrix

    def faulty(scene, hertz, *rows):
        return matrix(scene, hertz, *rows) * (1 if rows else 1.001)

    monkeypatch.setattr(Scene, "matrix", faulty)
    assert "the model is well above --tol" in cli(*command(tmp_path))[1]


@pytest.mark.slow
def test_a_dask_cluster_gives_the_serial_pressures(tmp_path, cli):
    distributed = pytest.importorskip("distributed")
    assert cli(*command(tmp_path))[0] == 0
    # Its worker is a thread, which spares a second compilation of bempp-cl. Tasks still cross a socket.
    options = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(processes=False, protocol="tcp", **options) as cluster:
        assert cli(*command(tmp_path, out=tmp_path / "dask", scheduler=cluster.scheduler_address))[0] == 0
        assert cluster.workers[0].state.executed_count > 2
    serial, parallel = (pressures(tmp_path / name / "pressure.csv")[1] for name in ("out", "dask"))
    assert parallel == pytest.approx(serial, rel=1e-9)


def test_millimetres_are_suspected_and_can_be_scaled(tmp_path, cli):
    status, text = cli(*command(tmp_path, size=1000))
    assert status == 1 and "millimetres" in text and "fewer than 6" in text
    assert cli(*command(tmp_path, size=1000, scale=0.001, hz="40:40:1"))[0] == 0
    exact = hard_sphere_field(2 * np.pi * 40 / 340, 1, SOURCE, PROBES)
    assert relative_error(pressures(tmp_path / "out/pressure.csv")[1][0], exact) < 0.03


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"source": "0,0.5,0"}, "The source at (0, 0.5, 0) is inside the body"),
        ({"scale": 1, "source": ",".join(map(str, PROBES[3]))}, "Probe 3 at"),
        ({"source": ",".join(map(str, unit_sphere(60).vertices[0]))}, "on the surface"),
        ({"source": "1,2"}, "not X,Y,Z"),
        ({"hz": "0:100:5"}, "above 0"),
        ({"hz": "10:100"}, "FROM:TO:COUNT"),
        ({"hz": "10:100:1e9"}, "from 1 to"),
        ({"hz": "0:100:5:log"}, "both of its ends"),
        ({"hz": "absent.csv"}, "Cannot read absent.csv"),
        ({"source": None}, "Give --source, --plane-wave or --velocity"),
        ({"probes": None}, "Give --probes, --far-field or both"),
        ({"plane-wave": "0,0,0"}, "no direction"),
        ({"velocity": "cone=1"}, "no group 'cone'. Give --velocity one of: all"),
        ({"velocity": "all"}, "not GROUP=V"),
        ({"velocity": "all=0"}, "makes no sound"),
        ({"far-field": "far_field.csv", "out": "."}, "would replace far_field.csv"),
        ({"probes": "absent.csv"}, "Cannot read absent.csv"),
        ({"vertices": 60_000}, "of memory"),
    ],
)
def test_what_cannot_work_is_refused_before_any_assembly(tmp_path, cli, changes, message, monkeypatch):
    monkeypatch.setattr("repro.acoustics.sweep.compression.free_memory", lambda: 16e9)
    status, text = cli(*command(tmp_path, **changes))
    assert status != 0 and message in text
    assert not (tmp_path / "out").exists()
