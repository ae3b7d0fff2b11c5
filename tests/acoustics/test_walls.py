"""Linings, planes and rooms, through `repro.acoustics.scatter`."""

import re

import meshio
import numpy as np
import pytest
from bodies import box, resonator
from repro.cases.runs import relative_error
from repro.cases.validation.spheres import banded_sphere, hard_sphere_field, unit_sphere
from scipy.special import eval_legendre, spherical_jn, spherical_yn

import repro
from repro.acoustics import Monopole, PlaneWave, scatter
from repro.acoustics.geometry.planes import images_of, planes_from
from repro.acoustics.geometry.surface import clean_surface
from repro.acoustics.scene import Scene
from repro.acoustics.walls import linings_from
from repro.solvers.direct import DirectSolver

AIR, LINING = 1.2 * 340, 800 + 300j
AROUND = unit_sphere(12).vertices


def sphere_field(k, source, points, admittance):
    """A monopole outside or inside the unit sphere, whose wall has this ρc/Z, by the addition theorem."""
    n, r, distance = np.arange(40)[:, None], np.linalg.norm(points, axis=1), np.linalg.norm(source)

    def hankel(n, z, derivative=False):
        return spherical_jn(n, z, derivative) + 1j * spherical_yn(n, z, derivative)

    arriving, leaving, inwards = (spherical_jn, hankel, 1) if distance > 1 else (hankel, spherical_jn, -1)
    wall = [each(n, k, True) + inwards * 1j * admittance * each(n, k) for each in (arriving, leaving)]
    terms = (
        (2 * n + 1) * leaving(n, k * distance) * leaving(n, k * r) * eval_legendre(n, points @ source / r / distance)
    )
    paths = np.linalg.norm(points - source, axis=1)
    return (np.exp(1j * k * paths) / paths - 1j * k * (wall[0] / wall[1] * terms).sum(axis=0)) / (4 * np.pi)


def direct(mesh, hertz, source, probes, impedance=None, planes=(), interior=False):
    planes = planes_from(planes)
    surface = clean_surface(mesh[0], mesh[1], None, planes, interior)[0]
    linings = linings_from(surface, impedance)
    scene = Scene(surface, [Monopole(source)], probes, 340, linings=linings, planes=planes, interior=interior)
    return scene.outputs(hertz, scene.solve(hertz))[:, 0]


def sphere(rings, lowest=-2):
    whole = banded_sphere(rings)
    return whole.vertices, whole.triangles[whole.corners[..., 2].mean(axis=1) > lowest]


def keeps_its_promise(result, indices):
    ours = result.model.sweep(result.hz).outputs.reshape(len(result.hz), -1, len(result.scene.loads))
    for index in indices:
        exact = result.scene.outputs(result.hz[index], result.scene.solve(result.hz[index]))
        assert (abs(ours[index] - exact) <= 1e-5 * np.maximum(abs(exact), np.median(abs(ours), axis=0))).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("source", "probes", "impedance", "planes"),
    [
        ([0.3, 0.2, -2], 1.6 * AROUND, LINING, []),
        ([0.3, 0.2, -2], 1.6 * AROUND, 0.01, []),
        ([0.3, 0.2, -0.2], 0.7 * AROUND, LINING, []),
        ([1.5, 0.2, 1], 1.6 * abs(AROUND), np.inf, ["z=0"]),
    ],
    ids=["absorbing sphere", "soft sphere", "spherical room", "dome"],
)
def test_spheres_converge_to_their_series_at_second_order(source, probes, impedance, planes):
    source, k, interior = np.array(source), np.pi, np.linalg.norm(source) < 1  # the first interior resonance
    exact = sum(sphere_field(k, each, probes, AIR / impedance) for each in images_of(source, planes_from(planes)))
    coarse, fine = (
        relative_error(
            direct(sphere(rings, 0 if planes else -2), 170, source, probes, impedance, planes, interior), exact
        )
        for rings in (8, 16)
    )
    assert fine < 0.03 and np.log2(coarse / fine) == pytest.approx(2, abs=0.3)


def test_the_series_is_the_hard_spheres_without_a_lining():
    source = np.array([0.3, 0.2, -2])
    assert sphere_field(2.0, source, 1.6 * AROUND, 0) == pytest.approx(hard_sphere_field(2.0, 1, source, 1.6 * AROUND))


@pytest.mark.slow
def test_a_duct_that_ends_in_the_airs_impedance_carries_a_plane_wave(tmp_path, monkeypatch):
    duct, x, hertz = box([1, 0.2, 0.2], [14, 2, 2]), np.linspace(0.1, 0.9, 5), np.linspace(20, 400, 30)
    probes, k = np.column_stack([x, 0.05 + 0 * x, 0.12 + 0 * x]), 2 * np.pi * hertz[:, None] / 340
    result = scatter(duct, hertz, {"x0": 0.01}, probes, impedance={"x1": AIR}, interior=True, store=tmp_path)
    assert result.pressure == pytest.approx(0.01 * AIR * np.exp(1j * k * x), rel=0.01)
    for power in (result.input_power, result.absorbed_power):
        assert power == pytest.approx(0.01**2 * AIR * 0.04 / 2, rel=0.03)
    assert not result.power.any()
    with pytest.raises(repro.InputError, match="one number"):
        result.surface_pressure(hertz)
    keeps_its_promise(result, [0, 17])

    # Other linings, on other groups too, need no whole matrix.
    matrix, wall_matrix = Scene.matrix, Scene.wall_matrix
    monkeypatch.setattr(Scene, "matrix", lambda scene, hertz, *rows: matrix(scene, hertz, rows[0]))
    monkeypatch.setattr(Scene, "wall_matrix", lambda scene, hertz, *rows: wall_matrix(scene, hertz, rows[0]))
    table = np.array([10, 300, 700]), np.array([200 - 100j, 900, 500 + 400j])
    result = scatter(duct, hertz, {"x1": 0.01}, probes, impedance={"x0": table}, interior=True, store=tmp_path)
    impedance = np.interp(hertz, *table)[:, None]
    reflection = (impedance - AIR) / (impedance + AIR)
    waves = (np.exp(-1j * k * x) + reflection * np.exp(1j * k * x)) / (np.exp(-1j * k) - reflection * np.exp(1j * k))
    assert max(map(relative_error, result.pressure, 0.01 * AIR * waves)) < 0.03


@pytest.mark.slow
def test_an_eighth_of_a_body_gives_the_whole_bodys_results():
    vertices, triangles, groups = box([0.3, 0.2, 0.25], [3, 2, 2])
    corner, planes = np.array([1.0, -2, 0]), {"x": 1, "y": -2, "z": 0}
    own = np.concatenate([groups[name] for name in ("x1", "y1", "z1")])
    whole = images_of(vertices[triangles[own]] + corner, planes_from(planes)).reshape(-1, 3)
    tiled = {name: np.tile(np.isin(own, groups[name]), 8) for name in ("x1", "y1")}
    source, hertz = np.array([0.5, 0, 0.3]) + corner, np.linspace(50, 400, 21)
    table = [0, 250, 500], [300, 900 - 200j, 500j + 100]
    setting = {"probes": corner + 0.6 * abs(AROUND), "far_field": AROUND, "impedance": {"y1": LINING, "x1": table}}

    part = scatter((vertices + corner, triangles, groups), hertz, [{"x1": 0.1}, source], planes=planes, **setting)
    sources = [{"x1": 0.1}, *images_of(source, planes_from(["x=1", "z=0"]))]
    full = scatter((whole, np.arange(len(whole)).reshape(-1, 3), tiled), hertz, sources, **setting)
    assert len(part.model.basis) == 24 and len(full.model.basis) == 130
    for name in ("pressure", "far_field"):
        ours, theirs = getattr(part, name), getattr(full, name)
        assert relative_error(ours[..., 0], theirs[..., 0]) < 1e-4
        assert relative_error(ours[..., 1], 2 * theirs[..., 1:].sum(axis=2)) < 1e-4  # the source lies in one plane
    for name in ("power", "absorbed_power", "input_power"):
        assert 8 * getattr(part, name)[:, 0] == pytest.approx(getattr(full, name)[:, 0], rel=1e-4)
    keeps_its_promise(part, [3, 20])


@pytest.mark.slow
def test_a_lined_source_above_the_ground_balances_its_power_and_takes_new_listeners(tmp_path, cli, monkeypatch):
    vertices, triangles = sphere(9)
    cap = (vertices[triangles][..., 2].min(axis=1) > 0.499) + 1
    tags = {"gmsh:physical": [cap], "gmsh:geometrical": [cap]}
    mesh = meshio.Mesh(1000 * (vertices + np.array([0, 0, 1.5])), [("triangle", triangles)], cell_data=tags)
    mesh.write(tmp_path / "ball.msh", file_format="gmsh22")
    (tmp_path / "z.csv").write_text("frequency_hz,real,imag\n10,400,900\n200,800,-100\n")
    probes = np.array([[3, 0, 0], [0, 1.2, 1.5], [5, -20, 30]])
    np.savetxt(tmp_path / "probes.csv", 1000 * probes, delimiter=",")
    np.savetxt(tmp_path / "directions.csv", AROUND, delimiter=",")
    command = ["scatter", tmp_path / "ball.msh", "--scale", 0.001, "--plane", "z=0", "--hz", "40:100:9"]
    command += ["--velocity", "2=0.01", "--plane-wave", "1,0,-1", "--out", tmp_path / "out"]
    command += ["--impedance", "2=800+300j", "--impedance", f"all={tmp_path / 'z.csv'}"]
    status, text = cli(*command, "--far-field", tmp_path / "directions.csv")
    assert status == 0 and "warning" not in text, text
    power = np.genfromtxt(tmp_path / "out/power.csv", delimiter=",", names=True)
    assert power.dtype.names == ("frequency_hz", "power_w", "level_db", "source", "absorbed_w", "input_w", "efficiency")
    assert power["input_w"][:9] == pytest.approx((power["power_w"] + power["absorbed_w"])[:9], rel=0.01)
    assert (power["absorbed_w"][:9] > 0.2 * power["input_w"][:9]).all() and (power["absorbed_w"][9:] > 0).all()

    with monkeypatch.context() as patch:
        patch.setattr(DirectSolver, "solve", None)
        patch.setattr(Scene, "matrix", None)
        status, text = cli(*command, "--probes", tmp_path / "probes.csv")
        assert status == 0 and "nothing is solved" in text and "warning" not in text
        setting = {"impedance": {2: LINING, "all": tmp_path / "z.csv"}, "planes": "z=0", "scale": 0.001}
        sources, store = [{2: 0.01}, PlaneWave([1, 0, -1])], tmp_path / "out/work"
        result = scatter(
            tmp_path / "ball.msh", np.linspace(40, 100, 9), sources, None, [0, 0, 1], store=store, **setting
        )
        result = result.at(1000 * probes)
    table = np.genfromtxt(tmp_path / "out/pressure.csv", delimiter=",", names=True)
    assert table["real"] + 1j * table["imag"] == pytest.approx(np.moveaxis(result.pressure, 2, 0).ravel(), rel=1e-6)
    assert (result.errors < 1e-5 * abs(result.pressure).max(axis=0)).all()
    keeps_its_promise(result, [1, 8])


def test_a_plane_wave_on_a_ball_that_touches_the_ground_is_that_on_a_pair_of_balls():
    (vertices, triangles), probes, along = sphere(6), 3 * abs(AROUND) + 1, np.array([0.6, 0, -0.8])
    resting = scatter((vertices + np.array([0, 0, 1]), triangles), 40, PlaneWave(along), probes, planes=("z", 0))
    pair = np.vstack([vertices + np.array([0, 0, 1.00001]), (vertices + np.array([0, 0, 1.00001])) * [1, 1, -1]])
    waves = [PlaneWave(along), PlaneWave(along * [1, 1, -1])]
    apart = scatter((pair, np.vstack([triangles, triangles + len(vertices)])), 40, waves, probes)
    assert relative_error(resting.pressure, apart.pressure.sum(axis=2)) < 1e-3


@pytest.mark.slow
def test_a_pulsating_ball_in_a_spherical_room_matches_the_exact_field():
    outer, inner, k = unit_sphere(200), unit_sphere(150), 2 * np.pi * 60 / 340
    vertices = np.vstack([outer.vertices, 0.3 * inner.vertices])
    triangles = np.vstack([outer.triangles, inner.triangles + 200])
    groups = {"ball": np.arange(len(triangles)) >= len(outer.triangles)}
    linings = {"all": LINING, "ball": np.inf}
    result = scatter((vertices, triangles, groups), 60, {"ball": 1}, 0.6 * AROUND, impedance=linings, interior=True)

    def waves(r):
        """The pressure and the radial velocity of exp(±ikr)/r."""
        ik = np.array([1j * k, -1j * k])
        return np.exp(ik * r) / r, np.exp(ik * r) / r * (ik - 1 / r) / (1j * k * AIR)

    amplitudes = np.linalg.solve([waves(0.3)[1], waves(1)[0] - LINING * waves(1)[1]], [1, 0])
    assert result.pressure == pytest.approx(amplitudes @ waves(0.6)[0], rel=0.03)


@pytest.mark.slow
def test_a_rigid_box_has_its_known_modes():
    lengths = np.array([1, 0.8, 0.6])
    result = scatter(
        box(lengths, [6, 5, 4]), np.linspace(100, 295, 40), [0.1, 0.15, 0.1], [0.9, 0.6, 0.45], interior=True
    )
    orders = np.array([[1, 0, 0], [0, 1, 0], [1, 1, 0], [0, 0, 1]])
    poles = result.model.poles()
    sharp = poles.quality > 10  # the others belong to the integral equation, and not to the room
    assert poles.values[sharp] == pytest.approx(170 * np.linalg.norm(orders / lengths, axis=1), rel=0.002)
    for shape, order in zip(poles.shapes.T[sharp], orders, strict=True):
        exact = np.cos(np.pi * order * result.scene.surface.vertices / lengths).prod(axis=1)
        assert abs(exact @ shape) > 0.999 * np.linalg.norm(exact) * np.linalg.norm(shape)
    keeps_its_promise(result, [14, 37])


@pytest.mark.slow
def test_a_helmholtz_resonators_pole_is_its_peak_and_its_width():
    result = scatter(resonator(around=8), np.linspace(320, 350, 1501), [0.2, 0, 0.3], [0, 0, 0.03])
    (pole,), squares = result.model.poles().values, abs(result.pressure[:, 0]) ** 2
    width = np.ptp(result.hz[squares > squares.max() / 2])
    assert abs(pole.real - result.hz[squares.argmax()]) < 0.05 * width
    assert -2 * pole.imag == pytest.approx(width, rel=0.02)


def test_an_active_wall_is_warned_of():
    with pytest.warns(repro.ReproWarning, match="'all' has a negative real part"):
        assert scatter(sphere(6), 20, [0, 0, 3], [0, 3, 0], impedance=-4000).absorbed_power < 0


CUBE = box([1, 1, 1], [2, 2, 2])
HOLED = (CUBE[0], CUBE[1][1:])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"planes": "z=0.25"}, "crosses the plane z=0.25: it reaches (0, 0, 0)"),
        ({"planes": "z=0", "mesh": HOLED}, "2 edges have only one triangle and lie on none of the planes z=0, for"),
        ({"planes": ["z=0", "z=1"]}, "parallel"),
        ({"planes": ["w=0"]}, "'w=0' is no plane"),
        ({"planes": "z=0", "probes": [2, 2, -1]}, "Probe 0 at (2, 2, -1) is beyond the plane z=0"),
        ({"planes": "z=0", "probes": [0.5, 0.5, 0]}, "is inside the body"),
        ({"planes": "z=0", "sources": {"z0": 1}}, "lie in a --plane"),
        ({"sources": [0.5, 0.5, 0.5]}, "add --interior"),
        ({"interior": True}, "The source at (3, 0, 2) is outside the room"),
        ({"interior": True, "far_field": [0, 0, 1]}, "A room has no far field"),
        ({"impedance": {"roof": 400}}, "Give --impedance one of: all, x0"),
        ({"impedance": ([10, 40], [0, 1])}, "give the number 0"),
        ({"impedance": {"x0": np.nan}}, "neither a number"),
        ({"impedance": {"x0": ([30, 40], [1, 2])}}, "given from 30 to 40 Hz"),
        ({"impedance": {"x0": ([10, 10, 40], [1, 2, 3])}}, "one value at each"),
        ({"mesh": (*CUBE[:2], {"a": [0, 1], "b": [1]}), "impedance": {"a": 1, "b": 2}}, "share triangles"),
        ({"mesh": (*CUBE[:2], {"a": [99]})}, "no mask or list"),
        ({"mesh": (CUBE[0].T, CUBE[1])}, "shape (3, 144)"),
        ({"mesh": (CUBE[0], CUBE[1] + 1)}, "count the vertices from 1"),
        ({"mesh": (*CUBE[:2], np.ones(48, int))}, "groups as a dict"),
        ({"impedance": lambda hertz: 400}, "give (frequencies, values)"),
        ({"hz": "20:40:3"}, "np.linspace"),
        ({"planes": None, "probes": [[0.5, 0.5, 0.5]] * 3}, "is inside the body, like 2 more"),
        ({"mesh": None}, "The mesh is no path"),
        ({"sources": [1, 2]}, "is no source"),
        ({"sources": {"x0": (1, 0, 0)}}, "a rigid motion is Vibration(group, vector=...)"),
        ({"probes": [[1, 2]]}, "shape (1, 2)"),
        ({"hz": [np.nan]}, "finite real"),
        ({"density": 0}, "above 0"),
    ],
)
def test_what_cannot_work_is_refused_with_its_cause(changes, message):
    with pytest.raises(repro.InputError, match=re.escape(message)):
        scatter(**{"mesh": CUBE, "hz": 20, "sources": [3, 0, 2], "probes": [2, 2, 2]} | changes)
