"""Target strength, mufflers, soft walls and planes, bands, impulse responses and SOFA files."""

import re

import meshio
import numpy as np
import pytest
from bodies import box, divided, revolved
from matplotlib.figure import Figure
from repro.cases.runs import relative_error
from repro.cases.validation.spheres import SphereSeries, banded_sphere, unit_sphere
from scipy.special import j0, jn_zeros, spherical_jn, spherical_yn

import repro
from repro.acoustics import PlaneWave, Vibration, scatter
from repro.acoustics.bands import band_means, bands_within, squared_weighting
from repro.acoustics.plots.pictures import View

AIR = 1.2 * 340
AROUND = unit_sphere(12).vertices
ANGLES = np.radians(np.arange(360))
CIRCLE = np.column_stack([np.cos(ANGLES), np.sin(ANGLES), 0 * ANGLES])


def echo(k, is_soft):
    """The backscattered F of the unit sphere."""
    n = np.arange(30)[:, None]
    regular, singular = (each(n, k, not is_soft) for each in (spherical_jn, spherical_yn))
    return 1j / k * ((-1.0) ** n * (2 * n + 1) * regular / (regular + 1j * singular)).sum(axis=0)


@pytest.mark.slow
@pytest.mark.parametrize("impedance", [None, 0], ids=["rigid", "soft"])
def test_a_spheres_target_strength_converges_at_360_angles_and_200_frequencies(impedance):
    hertz, centre = np.linspace(10, 70, 200), np.array([3, -1, 2])
    k = 2 * np.pi * hertz / 340
    exact = echo(k, impedance == 0)[:, None] * np.exp(-2j * np.outer(k, CIRCLE @ centre))

    def error(count):
        sphere = unit_sphere(count)
        mesh = sphere.vertices + centre, sphere.triangles
        result = scatter(mesh, hertz, monostatic=CIRCLE, impedance=impedance, tol=1e-4)
        assert result.target_strength == pytest.approx(20 * np.log10(abs(result.monostatic)))
        return abs(result.monostatic / exact - 1).max()

    coarse, fine = error(100), error(400)
    assert fine < 0.03 and fine < coarse / 3


@pytest.mark.slow
def test_each_echo_of_a_box_is_that_of_its_own_wave_and_gives_one_table_and_one_picture(tmp_path, cli):
    vertices, triangles, _ = box([1, 0.4, 0.3], [5, 2, 2])
    meshio.Mesh(vertices, [("triangle", triangles)]).write(tmp_path / "box.vtu")
    np.savetxt(tmp_path / "circle.csv", CIRCLE, delimiter=",")
    options = ["--hz", "20:200:10", "--monostatic", tmp_path / "circle.csv", "--out", tmp_path / "out"]
    status, text = cli("scatter", tmp_path / "box.vtu", *options)
    assert status == 0 and int(re.search(r"Waves from (\d+) of the 360", text)[1]) < 40
    assert {path.name for path in (tmp_path / "out").glob("[a-z]*.*")} == {"target_strength.csv", "target_strength.png"}
    table = np.genfromtxt(tmp_path / "out/target_strength.csv", delimiter=",", names=True).reshape(10, 360)
    for angle in (17, 203):
        alone = scatter((vertices, triangles), [20, 200], PlaneWave(-CIRCLE[angle]), far_field=CIRCLE[angle], tol=1e-8)
        ours = table[[0, -1], angle]
        errors = abs(ours["real"] + 1j * ours["imag"] - alone.far_field[:, 0])
        assert errors.max() < 1e-5 * abs(alone.far_field).max() and (errors < 10 * ours["error"]).all()


def chamber(fine):
    """Pipes of radius 20 mm, and a chamber of radius 50 mm and length 300 mm between them."""
    corners = [(0, 0), (0.02, 0), (0.02, 0.06), (0.05, 0.06), (0.05, 0.36), (0.02, 0.36), (0.02, 0.42), (0, 0.42)]
    body = revolved(divided(corners, fine * np.array([1, 2, 1, 8, 1, 2, 1])), 6 * fine)
    heights = body.corners[..., 2].mean(axis=1)
    return body.vertices, body.triangles, {"inlet": heights < 1e-9, "outlet": heights > 0.42 - 1e-9}


def loss_by_mode_matching(k, modes=60):
    """Of that chamber. The pipes' velocity is expanded in their own modes."""
    roots, a, b = np.r_[0, jn_zeros(1, modes - 1)], 0.02, 0.05
    r, weights = np.polynomial.legendre.leggauss(200)
    r, weights = a * (r + 1) / 2, weights * a / 2
    own = roots[: int(modes * a / b)]
    small, large = j0(np.outer(own, r / a)) / j0(own)[:, None] / a, j0(np.outer(roots, r / b)) / j0(roots)[:, None] / b
    overlaps = 2 * (large * r * weights) @ small.T
    along_pipe, along = np.sqrt(k**2 - (own / a) ** 2 + 0j), np.sqrt(k**2 - (roots / b) ** 2 + 0j)
    crossing = np.exp(1j * along * 0.3)

    def reflection(sign):
        """For waves from both ends that are in phase, or in antiphase."""
        impedance = overlaps.T @ (((1 + sign * crossing) / (1 - sign * crossing) / along)[:, None] * overlaps)
        return 1 - np.linalg.solve(impedance + np.diag(1 / along_pipe), np.eye(len(own))[0] * 2)[0] / k

    return -20 * np.log10(abs(reflection(1) - reflection(-1)) / 2)


@pytest.mark.slow
def test_an_expansion_chambers_transmission_loss_converges():
    hertz = np.array([100, 283, 450, 800])
    exact = [loss_by_mode_matching(2 * np.pi * each / 340) for each in hertz]

    def error(fine):
        result = scatter(chamber(fine), hertz, {"inlet": 0.01}, impedance={"inlet": AIR, "outlet": AIR}, interior=True)
        assert result.pressure.size == 0
        # An inlet of the air's impedance sends out a wave of half its velocity.
        area = result.scene.surface.areas[result.scene.surface.groups["inlet"]].sum()
        loss = 10 * np.log10(AIR * 0.005**2 * area / 2 / result.absorbed_by["outlet"])
        at_outlet = result.at([(0, 0, 0.42)]).pressure[:, 0]
        return abs(np.array([loss, 20 * np.log10(AIR * 0.005 / abs(at_outlet))]) / exact - 1).max()

    coarse, fine = error(1), error(3)
    assert fine < 0.03 and fine < coarse / 2


def test_probes_on_the_surface_read_its_pressure():
    sphere, source = unit_sphere(200), np.array([0, 0.5, 2])
    centres = sphere.corners[:3].mean(axis=1)
    result = scatter(sphere, 60, source, [*sphere.vertices[:3], *centres, *(0.999 * centres), *(1.001 * centres)])
    field, (at_vertices, on, behind, before) = result.surface_pressure(60), result.pressure.reshape(4, 3)
    assert at_vertices == pytest.approx(field[:3]) and on == pytest.approx(field[sphere.triangles[:3]].mean(axis=1))
    assert behind == pytest.approx(on, rel=1e-3) and before == pytest.approx(on, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("impedance", [0, 0.01])
def test_a_soft_wall_keeps_its_promise_down_to_one_hertz(impedance):
    sphere, hertz = unit_sphere(100), np.geomspace(1, 6000, 30)
    water = {"sound_speed": 1500, "density": 1000}
    mesh = 0.1 * sphere.vertices, sphere.triangles
    result = scatter(mesh, hertz, PlaneWave((1, 0, 0)), (-0.2, 0, 0), (-1, 0, 0), impedance, **water)
    for index in (0, 15):
        exact = result.scene.outputs(hertz[index], result.scene.solve(hertz[index]))[:, 0]
        assert [result.pressure[index, 0], result.far_field[index, 0]] == pytest.approx(exact, rel=1e-5)
    assert abs(result.surface_pressure(100)).max() < 1e-6 and result.far_field[0, 0] == pytest.approx(-0.1, rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("height", [0, 1.4], ids=["cut by it", "below it"])
def test_a_soft_plane_gives_the_field_of_a_negative_image(height):
    sphere, source, mirror = banded_sphere(8), np.array([1.5, 0.2, -1]), np.array([1, 1, -1])
    own = sphere.triangles[sphere.corners[..., 2].mean(axis=1) < (9 if height else 0)]
    corners = (sphere.vertices - [0, 0, height])[own]
    both = np.vstack([corners, corners * mirror]).reshape(-1, 3)
    is_lined = corners[..., 0].mean(axis=1) > 0
    setting = {"probes": -3 * abs(AROUND), "far_field": -abs(AROUND), "impedance": {"felt": 700}}

    def mesh(points, lined):
        return points, np.arange(len(points)).reshape(-1, 3), {"felt": lined}

    sources = [source, Vibration(vector=(0, 0, 1))]
    half = scatter(mesh(corners.reshape(-1, 3), is_lined), [30, 60], sources, soft_planes="z=0", **setting)
    full = scatter(mesh(both, np.tile(is_lined, 2)), [30, 60], [*sources, source * mirror], **setting)
    for ours, theirs in ((half.pressure, full.pressure), (half.far_field, full.far_field)):
        assert relative_error(ours[..., 0], theirs[..., 0] - theirs[..., 2]) < 1e-3
        assert relative_error(ours[..., 1], theirs[..., 1]) < 1e-3
    assert 2 * half.power[:, 1] == pytest.approx(full.power[:, 1], rel=1e-3)


def test_the_bands_and_the_weighting_are_the_standards():
    middles, lower, upper = bands_within(20, 20_000, 3)
    assert middles[[0, 16, -1]] == pytest.approx([25.119, 1000, 15_849], rel=1e-4)
    assert (lower[16], upper[16]) == pytest.approx((891.25, 1122.02), rel=1e-5)
    assert bands_within(20, 1500, 1)[0] == pytest.approx([31.623, 63.096, 125.89, 251.19, 501.19, 1000], rel=1e-4)
    assert pytest.approx(bands_within(900, 1200, 6)[1][0]) == 1000
    weights = 10 * np.log10(squared_weighting("A")(10 ** np.array([1.5, 2, 3, 3.4, 4])))
    assert weights == pytest.approx([-39.4, -19.1, 0, 1.3, -2.5], abs=0.05)


def test_a_sharp_resonance_is_integrated():
    mean = band_means(lambda f: (1 / ((f - 103.3) ** 2 + 0.01**2))[:, None, None], np.array([90.0]), np.array([112.0]))
    assert mean.item() == pytest.approx((np.arctan(870) + np.arctan(1330)) / 0.01 / 22, rel=2e-3)


@pytest.mark.slow
def test_the_bands_of_a_pulsating_sphere_do_not_depend_on_the_frequencies_asked_for(tmp_path):
    sphere = unit_sphere(300)
    result = scatter((0.1 * sphere.vertices, sphere.triangles), [80, 720], {"all": 0.01}, (0, 0, 1), (1, 0, 0))
    bands = result.bands(1, "A")
    hertz = np.linspace(bands.lower, bands.upper, 2001)
    ka, weights = 2 * np.pi * hertz / 3400, squared_weighting("A")(hertz.ravel()).reshape(hertz.shape)
    squares = (weights * (AIR * 0.001) ** 2 * ka**2 / (1 + ka**2) / 2).mean(axis=0)
    assert bands.hz == pytest.approx([125.89, 251.19, 501.19], rel=1e-4)
    for levels in (bands.level_db, bands.far_field_level_db):
        assert levels[:, 0] == pytest.approx(10 * np.log10(squares / 20e-6**2), abs=0.1)
    assert bands.power_level_db == pytest.approx(10 * np.log10(4 * np.pi * squares / AIR / 1e-12), abs=0.1)
    result.save_bands(tmp_path, 1, "A")
    assert np.genfromtxt(tmp_path / "bands.csv", delimiter=",", names=True)["level_dba"] == pytest.approx(
        bands.level_db[:, 0], abs=1e-3
    )


@pytest.mark.slow
def test_a_spheres_impulse_response_arrives_at_the_right_time():
    sphere = unit_sphere(300)
    mesh = 0.1 * sphere.vertices, sphere.triangles
    result = scatter(mesh, [50, 2500], (0, 0, 1), [(0, 0, 2), (0, 0, -3)], tol=1e-3)
    samples = result.impulse_response(48_000)
    times = np.arange(len(samples)) / 48_000
    assert times[samples.argmax(axis=0)] == pytest.approx([1 / 340, 4.01 / 340], abs=6e-5)
    # The sphere's own part is what the free field leaves: an echo from its near pole.
    free = scatter((1e-3 * mesh[0], mesh[1]), [50, 2500], (0, 0, 1), (0, 0, 2), tol=1e-3).impulse_response(48_000)
    assert times[(samples[:1000, 0] - free[:1000, 0]).argmax()] == pytest.approx(2.8 / 340, abs=6e-5)
    spectrum = np.exp(2j * np.pi * 1000 * times) @ samples
    assert spectrum == pytest.approx(result.model.sweep([1000]).outputs[0], rel=0.01)


@pytest.mark.slow
def test_sofar_verifies_the_files_and_they_hold_the_spheres_series(tmp_path):
    import sofar

    sphere, hertz = unit_sphere(400), np.linspace(50, 2500, 50)
    ears = sphere.vertices[[sphere.vertices[:, 1].argmax(), sphere.vertices[:, 1].argmin()]]
    mesh, directions = (0.1 * sphere.vertices, sphere.triangles), CIRCLE[::30]
    hats = [Vibration(normal=1.0 * (sphere.vertices == ear).all(axis=1)) for ear in ears]
    reciprocal = scatter(mesh, hertz, hats, far_field=directions, tol=1e-3)
    direct = scatter(mesh, hertz, [PlaneWave(-each) for each in directions], 0.1 * ears, tol=1e-3)
    for result in (reciprocal, direct):
        result.save_sofa(tmp_path / "head.sofa")
        sofa = sofar.read_sofa(tmp_path / "head.sofa", verbose=False)
        assert sofa.verify() is None and sofa.SourcePosition[:, 0] == pytest.approx(np.arange(0, 360, 30))
        assert np.reshape(sofa.ReceiverPosition, (2, 3)) == pytest.approx(0.1 * ears, abs=2e-3)
        for index in (0, 20):
            k = 2 * np.pi * hertz[index] / 3400
            exact = [
                np.exp(-1j * k * ears @ d) + SphereSeries.scattered_plane_wave(k, -d).near(ears) for d in directions
            ]
            assert relative_error((sofa.Data_Real - 1j * sofa.Data_Imag)[..., index], np.array(exact)) < 0.03

    reciprocal.save_sofa(tmp_path / "head.sofa", rate=48_000)
    sofa = sofar.read_sofa(tmp_path / "head.sofa", verbose=False)
    left, right = sofa.Data_IR[3].argmax(axis=1) / 48_000  # from the left, the sound creeps a quarter of the way round
    assert sofa.verify() is None and right - left == pytest.approx(0.1 * (1 + np.pi / 2) / 340, rel=0.15)


def test_the_face_that_is_turned_to_the_eye_is_painted_last():
    facing = np.array([[0, 0, 0], [0, 1, 0], [0, 0, 1.0]])
    hidden = facing[::-1] + np.array([-1e-3, 0.3, 0.3])  # its middle is nearer to the eye
    axes = Figure().subplots()
    View(axes, (1, 1, 1)).triangles(np.array([facing, hidden]), np.eye(3)[:2], shade=0, oriented=True)
    assert axes.collections[0].get_facecolor()[-1, :3].tolist() == [1, 0, 0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"monostatic": CIRCLE}, "its own sources and listeners"),
        ({"mesh": (box([1, 1, 1], [2, 2, 2])[0], np.arange(24).reshape(-1, 3))}, "thin closed slab"),
        ({"planes": "z=-2", "soft_planes": "z=4"}, "parallel"),
    ],
)
def test_what_cannot_work_is_refused(changes, message):
    with pytest.raises(repro.InputError, match=message):
        scatter(**{"mesh": unit_sphere(12), "hz": 20, "sources": [3, 0, 2], "probes": [2, 2, 2]} | changes)


def test_a_mesh_that_just_misses_six_elements_is_told_so_in_plain_numbers():
    sphere = unit_sphere(60)
    with pytest.warns(repro.AccuracyWarning, match=r"has 5\.99 elements .* below \d{5} Hz"):
        scatter(sphere, 34_000 / sphere.edge_lengths.mean() / 5.999, {"all": 1}, (0, 0, 3), scale=0.01, tol=1e-2)
