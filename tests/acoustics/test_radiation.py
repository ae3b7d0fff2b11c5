"""Vibrations of every kind, and patches in a baffle, against exact solutions."""

import re

import meshio
import numpy as np
import pytest
from bodies import box, flat_disc
from repro.cases.runs import relative_error
from repro.cases.validation.spheres import SphereSeries, banded_sphere, unit_sphere
from scipy.special import eval_legendre, j1, spherical_jn, spherical_yn

import repro
from repro.acoustics import PlaneWave, Together, Vibration, scatter
from repro.acoustics.scene import Scene
from repro.acoustics.velocity_files import read_velocities

AIR = 1.2 * 340
AROUND = unit_sphere(12).vertices
UP = np.array([0, 0, 1.0])


def harmonic(k, degree):
    """The field of the unit sphere whose normal velocity is a Legendre polynomial of z."""
    slope = spherical_jn(degree, k, True) + 1j * spherical_yn(degree, k, True)
    return SphereSeries(k, UP, np.eye(degree + 1)[degree] * 1j * AIR / slope)


def keeps_its_promise(result, indices):
    ours = result.model.sweep(result.hz).outputs.reshape(len(result.hz), -1, len(result.scene.loads))
    for index in indices:
        exact = result.scene.outputs(result.hz[index], result.scene.solve(result.hz[index]))
        allowed = 10 * result.model.tol * np.maximum(abs(exact), np.median(abs(ours), axis=0))
        assert (abs(ours[index] - exact) <= allowed).all()


def test_a_flat_piston_in_a_baffle_converges_to_rayleighs_solution():
    radius, hertz = 0.1, np.array([100.0, 800, 1600])
    k = 2 * np.pi * hertz[:, None] / 340
    heights, angles = np.array([0.02, 0.1, 1]), np.radians([1e-6, 30, 60])
    directions = np.column_stack([np.sin(angles), 0 * angles, np.cos(angles)])
    on_axis = AIR * (np.exp(1j * k * heights) - np.exp(1j * k * np.hypot(heights, radius)))
    pattern = -1j * AIR * radius * j1(k * radius * np.sin(angles)) / np.sin(angles)
    efficiency = 1 - j1(2 * k[:, 0] * radius) / (k[:, 0] * radius)
    power = AIR * np.pi * radius**2 * efficiency / 2

    def errors(rings):
        result = scatter(flat_disc(radius, rings), hertz, {"all": 1}, heights[:, None] * UP, directions, planes="z=0")
        assert result.directivity_index[0] == pytest.approx(10 * np.log10(2), abs=0.03)
        pairs = [
            (result.pressure, on_axis),
            (result.far_field, pattern),
            (result.power, power),
            (result.input_power, power),
            (result.efficiency, efficiency),
        ]
        return np.array([abs(ours / exact - 1).max() for ours, exact in pairs])

    coarse, fine = errors(4), errors(8)
    assert fine.max() < 0.03 and (fine < coarse / 3).all()


def test_the_air_is_on_the_side_of_the_listeners():
    def pressure(side):
        return scatter(flat_disc(0.1, 2), 100, Vibration(vector=UP), side * UP, planes="z=0").pressure

    assert pressure(-1) == pytest.approx(-pressure(1))


@pytest.mark.slow
@pytest.mark.parametrize("impedance", [None, 300 + 200j, 0])
def test_patches_in_a_plane_are_the_limit_of_a_low_bump(impedance):
    """The cap vibrates with the flat ring round it, and the ring beyond that may be lined."""
    vertices, triangles = flat_disc(0.1, 6)
    radii = np.linalg.norm(vertices, axis=1)
    is_inner = radii[triangles].mean(axis=1) < 0.2 / 3
    groups, linings = {"cone": is_inner, "felt": ~is_inner}, None if impedance is None else {"felt": impedance}
    capped = vertices + np.maximum(0.015 - radii / 2, 0)[:, None] * UP
    setting = {"probes": [(0.03, 0, 0.1), (0.3, 0, 0)], "impedance": linings, "planes": "z=0"}
    sources = [Vibration("cone", vector=0.01 * UP), PlaneWave((1, 0, -1))]
    flat = scatter((capped, triangles, groups), [200, 900], sources, **setting)
    raised = scatter((capped + 1e-4 * (radii < 0.099)[:, None] * UP, triangles, groups), [200, 900], sources, **setting)
    assert flat.scene.surface.is_sheet.any() and not raised.scene.surface.is_sheet.any()
    assert flat.pressure == pytest.approx(raised.pressure, rel=0.03)
    assert flat.input_power[1, 0] == pytest.approx(flat.power[1, 0] + flat.absorbed_power[1, 0], rel=0.03)
    keeps_its_promise(flat, [0, 1])


def test_a_quarter_of_a_piston_is_the_whole_one():
    vertices, triangles, groups = box([0.1, 0.06, 1], [4, 3, 1])
    quarter = triangles[groups["z0"]]
    whole = np.vstack([vertices[quarter] * [x, y, 1] for x in (1, -1) for y in (1, -1)]).reshape(-1, 3)
    setting = {"hz": [300, 1500], "sources": {"all": 0.1j}, "probes": (0.1, 0.2, 0.3), "impedance": 900}
    part = scatter((vertices, quarter), planes=["x=0", "y=0", "z=0"], **setting)
    full = scatter((whole, np.arange(len(whole)).reshape(-1, 3)), planes="z=0", **setting)
    assert part.pressure == pytest.approx(full.pressure, rel=1e-4)
    assert part.efficiency == pytest.approx(full.efficiency, rel=1e-4)


@pytest.mark.slow
def test_a_lined_floor_in_a_plane_ends_a_duct_without_reflection():
    result = scatter(
        box([0.2, 0.2, 1], [2, 2, 12]),
        [60, 300],
        {"z1": 0.01},
        (0.1, 0.07, 0.4),
        impedance={"z0": AIR},
        planes="z=0",
        interior=True,
    )
    assert result.pressure[:, 0] == pytest.approx(0.01 * AIR * np.exp(2j * np.pi * result.hz / 340 * 0.6), rel=0.02)


@pytest.mark.parametrize("listeners", [{"far_field": [(0, 0, 1), (1, 0, 0)]}, {"probes": (0, 0, 1)}])
def test_a_cone_that_is_sunk_into_a_baffle_is_refused(listeners):
    vertices, triangles = flat_disc(0.1, 3)
    vertices[:, 2] = np.linalg.norm(vertices, axis=1).round(12) - 0.1
    with pytest.raises(repro.InputError, match=r"sunk into a baffle .* closed body"):
        scatter((vertices, triangles), 500, {"all": 1}, planes="z=0", **listeners)


@pytest.mark.slow
def test_an_oscillating_sphere_and_a_tabulated_harmonic_converge():
    hertz, table = np.linspace(30, 120, 7), np.array([20, 70, 130])
    amplitudes = np.array([1, 2j, -0.5])
    between = np.interp(hertz, table, amplitudes)

    def errors(count):
        sphere = unit_sphere(count)
        shape = eval_legendre(2, sphere.vertices[:, 2])
        sources = [Vibration(vector=UP), Vibration(normal=np.outer(amplitudes, shape), hz=table)]
        result = scatter(sphere, hertz, sources, 1.5 * AROUND, AROUND, tol=1e-4)
        found = []
        for case, (degree, factors) in enumerate([(1, np.ones(7)), (2, between)]):
            for index, factor in enumerate(factors):
                exact = harmonic(2 * np.pi * hertz[index] / 340, degree)
                found += [
                    relative_error(result.pressure[index, :, case], factor * exact.near(1.5 * AROUND)),
                    relative_error(result.far_field[index, :, case], factor * exact.far(AROUND)),
                    abs(result.efficiency[index, case] / exact.power(AIR) * 2 * np.pi * AIR / (2 * degree + 1) - 1),
                ]
        on_axis = result.at(far_field=UP).directivity_index[:, 0]
        return max(*found, abs(10 ** (on_axis / 10) / [3, 5] - 1).max())

    coarse, fine = errors(200), errors(800)
    assert fine < 0.03 and fine < coarse / 3


def test_sources_together_have_one_field_and_one_power():
    sphere = banded_sphere(8)
    is_front = sphere.corners[..., 2].mean(axis=1) > 0
    mesh = sphere.vertices, sphere.triangles, {"front": is_front, "back": ~is_front}
    halves, others = {"front": 0.01, "back": -0.01}, [(0, 3, 0), PlaneWave((1, 1, 0))]
    sources = [halves, *others, Together(halves), Together({"front": 0.01}, *others), Together(*others)]
    result = scatter(mesh, [10, 25, 40], sources, 2 * AROUND, AROUND)
    for field in (result.pressure, result.far_field):
        for together, parts in ((4, [0, 1]), (5, [0, 2, 3]), (6, [2, 3])):
            assert relative_error(field[..., together], field[..., parts].sum(axis=2)) < 1e-5
    # The twelve directions integrate a dipole's |F|² to a few per cent.
    from_far_field = 4 * np.pi * (abs(result.far_field[0, :, 4]) ** 2).mean() / (2 * AIR)
    assert result.power[0, 4] == pytest.approx(from_far_field, rel=0.05)
    assert result.power[0, 4] < result.power[0, :2].sum() / 50 and np.isnan(result.power[:, 5:]).all()


@pytest.mark.slow
def test_velocities_over_200_frequencies_need_no_more_assemblies_than_a_constant(tmp_path, monkeypatch):
    sphere, hertz = unit_sphere(120), np.linspace(20, 70, 200)
    result = scatter(sphere, hertz, {"all": 1}, 2 * AROUND, store=tmp_path, tol=1e-5)
    matrix = Scene.matrix
    monkeypatch.setattr(Scene, "matrix", lambda scene, hertz, *rows: matrix(scene, hertz, rows[0]))  # no whole one
    travelling = np.exp(1j * np.outer(hertz / 30, sphere.vertices[:, 0])) / (hertz[:, None] - 40 + 2j)
    result = scatter(sphere, hertz, Vibration(normal=travelling, hz=hertz), 2 * AROUND, store=tmp_path, tol=1e-5)
    monkeypatch.undo()
    keeps_its_promise(result, [0, 81, 150])
    alone = scatter(sphere, hertz[[0, -1]], Vibration(normal=travelling[-1]), 2 * AROUND, store=tmp_path, tol=1e-5)
    assert result.pressure[-1] == pytest.approx(alone.pressure[-1], rel=1e-4)


@pytest.mark.slow
def test_values_follow_the_vertices_as_they_were_given(tmp_path, cli):
    """The file has an unused vertex first, repeats the others, and has every second triangle inside out."""
    sphere = unit_sphere(60)
    corners = np.where((np.arange(116) % 2)[:, None, None], sphere.corners, sphere.corners[:, ::-1])
    points = np.vstack([[9, 9, 9], corners.reshape(-1, 3)])
    normal = points[:, 2] + 0.5j * points[:, 0]
    data = {"v_real": normal.real, "v_imag": normal.imag}
    meshio.Mesh(points, [("triangle", 1 + np.arange(348).reshape(-1, 3))], data).write(tmp_path / "ball.vtu")
    np.savetxt(tmp_path / "v.csv", np.c_[normal.real, normal.imag], delimiter=",", header="real,imag", comments="")
    np.savetxt(tmp_path / "probes.csv", 2 * AROUND, delimiter=",")
    velocities = [f"--velocity=all={each}" for each in ("v", tmp_path / "v.csv", "0.5j,0,1", "1+2j")]
    options = ["--hz", "20:30:2", "--probes", tmp_path / "probes.csv", "--no-pictures", "--out", tmp_path / "out"]
    status, text = cli("scatter", tmp_path / "ball.vtu", *velocities, *options)
    assert status == 0 and not list((tmp_path / "out").glob("*.png")), text
    table = np.genfromtxt(tmp_path / "out/pressure.csv", delimiter=",", names=True)
    found = (table["real"] + 1j * table["imag"]).reshape(4, 2, 12)
    clean = Vibration(normal=sphere.vertices[:, 2] + 0.5j * sphere.vertices[:, 0])
    right = scatter(sphere, [20, 30], [clean, {"all": 1}], 2 * AROUND).pressure
    assert max(relative_error(each, right[..., 0]) for each in found[:2]) < 1e-5
    assert relative_error(found[2], right[..., 0]) < 0.1  # the facets' normals are not the sphere's
    assert relative_error(found[3], (1 + 2j) * right[..., 1]) < 1e-5


POINTS = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1.0]])


@pytest.mark.parametrize(
    ("text", "hertz", "values"),
    [
        ("1\n2\n3\n4\n", None, [[[1], [2], [3], [4]]]),
        ("v (m/s)\n1\n2\n3\n4\n", None, [[[1], [2], [3], [4]]]),
        ("Frequency (Hz);Real;Imag\r\n50;1,5;2\r\n20;1;0\r\n", [20, 50], [[[1]], [[1.5 + 2j]]]),
        ("20,1,0\n50,2,1\n", [20, 50], [[[1]], [[2 + 1j]]]),
        ("vz,vy,vx,vx_imag\n3,2,1,1\n", None, [[[1 + 1j, 2, 3]]]),
        ("vertex,real\n3,4\n0,1\n", None, [[[1], [np.nan], [np.nan], [4]]]),
        ("node,x,y,z,vn\n7,0,0,1,4\n9,1,0,0,2\n", None, [[[np.nan], [2], [np.nan], [4]]]),
        ("f,v\n" + "9,1\n9,2\n9,3\n9,4\n" + "5,0\n" * 4, [5, 9], [[[0]] * 4, [[1], [2], [3], [4]]]),
    ],
)
def test_tables_of_velocities(text, hertz, values, tmp_path):
    (tmp_path / "v.csv").write_text(text)
    found = read_velocities(tmp_path / "v.csv", None, POINTS)
    np.testing.assert_equal(found, (hertz, np.array(values, complex)))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1\n2\n3\n", "has 3 rows, and the mesh has 4 vertices"),
        ("frequency (kHz),real\n1,1\n2,1\n", "khz"),
        ("v (mm/s)\n1\n2\n3\n4\n", "in mm/s"),
        ("frequency_hz,v,phase\n1,1,90\n2,1,90\n", "'phase', which is not read"),
        ("node,v\n1,1\n2,1\n3,1\n4,1\n", "'node', which is not read"),
        ("vertex,v\n4,1\n", "from 0 to 3"),
        ("vertex,v\n1,1\n1,2\n", "two rows for one vertex"),
        ("x,y,z,v\n5,5,5,1\n", "do not share the point (5, 5, 5)"),
        ("x,y,z\n0,0,0\n", "no clear column of velocities"),
    ],
)
def test_a_table_that_could_be_misread_is_refused(text, message, tmp_path):
    (tmp_path / "v.csv").write_text(text)
    with pytest.raises(repro.InputError, match=f"(?i){re.escape(message)}"):
        read_velocities(tmp_path / "v.csv", None, POINTS)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (Vibration(), "either `normal` or `vector`"),
        (Vibration(normal=1, vector=UP), "either `normal` or `vector`"),
        (Vibration(normal=np.ones(5)), "the mesh has 12 vertices"),
        (Vibration(normal=0), "makes no sound"),
        (Vibration(normal=np.nan), "finite numbers"),
        (Vibration(normal=[1, 2], hz=[30, 50]), "given from 30 to 50 Hz"),
        (Vibration(normal=[1, 2, 3], hz=[10, 50, 10]), "twice at 10 Hz"),
        (Vibration(normal="speed"), "neither a number, a file, nor point data"),
        (Together(), "Nothing makes a sound"),
    ],
)
def test_a_vibration_that_cannot_work_is_refused(source, message):
    with pytest.raises(repro.InputError, match=re.escape(message)):
        scatter(unit_sphere(12), 20, source, (0, 0, 3))
