import re
from dataclasses import replace
from pathlib import Path

import meshio
import numpy as np
import pytest
from bodies import disc, quartered, resonator, revolved, together
from repro.cases.runs import relative_error
from repro.cases.validation.spheres import hard_sphere_field, unit_sphere
from scipy import sparse
from scipy.interpolate import BarycentricInterpolator

import repro
from repro.acoustics.bem.backend import backend_name
from repro.acoustics.bem.boundary import BoundaryOperators
from repro.acoustics.bem.close_pairs import ClosePairs
from repro.acoustics.bem.fields import SurfaceQuadrature, monopole
from repro.acoustics.bem.potentials import Potentials, Targets, hat_functions
from repro.acoustics.geometry.mesh_files import read_surface
from repro.acoustics.loads import Monopole
from repro.acoustics.scene import Scene
from repro.acoustics.suitability import resolution_warnings

PLATE = Path(__file__).parent / "plate"
PROBES = PLATE / "plate_probes.csv"
# With bempp-cl alone, at regular order 20.
PLATE_LEVELS = [[4.77, 5.43, 11.42, 4.67], [5.25, -3.73, 14.49, 4.73], [5.76, 1.35, 12.74, 4.84]]
RESONATOR_PEAK = np.array([335.5, 27.558])  # Hz and dB
pytestmark = pytest.mark.filterwarnings("always::repro.ReproWarning")


def scatter(cli, mesh, out, hertz, probes=PROBES):
    status, text = cli("scatter", mesh, "--source", "0,0,0.3", "--hz", hertz, "--probes", probes, "--out", out)
    assert status == 0, text
    return text, np.genfromtxt(out / "pressure.csv", delimiter=",", names=True)


def quadrature_errors(text):
    return [float(each) for each in re.findall(r"move it by about (\S+)\.", text)]


@pytest.mark.slow
def test_a_thin_plate_matches_a_high_order_run_and_far_probes_need_no_more_terms(tmp_path, cli):
    text, table = scatter(cli, PLATE / "plate_5mm.obj", tmp_path, "200:1000:3")
    assert table["level_db"].reshape(3, 4) == pytest.approx(np.array(PLATE_LEVELS), abs=0.2)
    assert "warning" not in text and max(quadrature_errors(text)) < 1e-3
    near_terms = len(repro.load(tmp_path).dependence.plans["output"].nodes)

    probes = np.vstack([np.loadtxt(PLATE / "far_probes.csv", delimiter=",", skiprows=1), [3e4, 0, 4e4]])
    np.savetxt(tmp_path / "far.csv", probes, delimiter=",")
    text, table = scatter(cli, PLATE / "plate_5mm.obj", tmp_path, "200:1000:7", tmp_path / "far.csv")
    assert "warning" not in text and len(repro.load(tmp_path).dependence.plans["output"].nodes) == near_terms
    source, hertz = np.array([0, 0, 0.3]), table["frequency_hz"][len(probes)]
    scene = Scene(read_surface(PLATE / "plate_5mm.obj")[0], [Monopole(source)], probes, 340)
    k = scene.wavenumber(hertz)
    plain = monopole(k, source, probes) + scene.quadrature.double_layer(k, probes) @ scene.solve(hertz)[:, 0]
    assert (table["real"] + 1j * table["imag"]).reshape(7, -1)[1] == pytest.approx(plain, rel=1e-5)


@pytest.mark.slow
def test_the_check_sees_a_poor_quadrature_and_the_model_remembers(tmp_path, cli, monkeypatch):
    body = read_surface(PLATE / "plate_5mm.obj")[0]
    scene = Scene(body, [Monopole(np.array([0, 0, 0.3]))], np.loadtxt(PROBES, delimiter=",", skiprows=1), 340)
    right = scene.outputs(600, scene.solve(600))[:, 0]
    monkeypatch.setattr(Scene, "corrections", [0.9 * each for each in scene.corrections])
    text, table = scatter(cli, PLATE / "plate_5mm.obj", tmp_path, "600:600:1")
    true_error = abs(right / (table["real"] + 1j * table["imag"]) - 1).max()
    assert true_error / 3 < max(quadrature_errors(text)) < 3 * true_error  # from a sixth of the rows
    assert re.search(r"quadrature may be off by \d+%, most of all near \(", text)
    assert "quadrature may be off" in cli("sweep", tmp_path, "--at", "600:600:1", "--out", tmp_path / "again.csv")[1]


@pytest.mark.parametrize("reference", ["kept", pytest.param("computed again", marks=pytest.mark.slow)])
def test_a_thin_walled_resonators_peak_is_the_limit_of_high_orders(reference, needs):
    """Numba needs minutes for the high-order run, so its result is kept, and only OpenCL repeats it."""
    scene = Scene(resonator(around=8), [Monopole(np.array([0.2, 0, 0.3]))], np.array([[0, 0, 0.03]]), 340)
    nodes, band = [300.0, 335.0, 370.0], np.linspace(300, 370, 141)

    def across_band(function):
        return BarycentricInterpolator(nodes, [function(hertz) for hertz in nodes])(band)

    cheap, loads, rows = map(across_band, (scene.matrix, scene.rhs, scene.radiation))

    def peak(change):
        """A rule's error hardly varies in so narrow a band, so one assembly gives it."""
        levels = 20 * np.log10(abs(rows @ np.linalg.solve(cheap + (change - cheap[70]), loads))).ravel()
        return np.array([band[levels.argmax()], levels.max()])

    ours = peak(scene.corrected(335, cheap[70].copy(), scene.corrections))
    assert 300 < ours[0] < 370 and ours[1] - peak(cheap[70])[1] > 10
    assert (abs(RESONATOR_PEAK - ours) <= [0.5, 0.2]).all()
    if reference == "computed again":
        needs(backend_name() == "opencl", "OpenCL")
        # bempp-cl's highest order is 0.8 dB short on this mesh, so it takes the same functions on quartered triangles.
        fine, hats = quartered(scene.surface)
        high = hats.T @ replace(scene, surface=fine).matrix(335, BoundaryOperators(fine, None, 14, None, 6)) @ hats
        assert peak(high) == pytest.approx(RESONATOR_PEAK, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "body",
    [
        disc(1e-5, around=8),
        together(disc(0.02, 6), disc(0.02, 7), [0.01, 0, 0.0201]),
        revolved([(0, 0), (0.01, 0), (0.01, 2), (0, 2)], 16),
    ],
    ids=["foil", "slot", "rod of slivers"],
)
def test_the_corrected_operators_keep_the_identities_of_potential_theory(body):
    """Gauss's K 1 = -1/2, and Calderón's W x = (1/2 - K') n for the harmonic functions x, y and z."""
    operators, quadrature = BoundaryOperators(body), SurfaceQuadrature(body)
    corrections, areas = ClosePairs(operators).burton_miller(), quadrature.p1.sum(axis=1)
    cheap = operators.double_layer(1e-9).real
    assert abs(cheap.sum(axis=1) / areas + 0.5).max() > 0.05
    assert (cheap + corrections[1]).sum(axis=1) / areas == pytest.approx(-0.5, abs=1e-4)

    coarse = SurfaceQuadrature(body, 2)
    normals = sparse.csr_array(body.normals.repeat(3, axis=0))
    monopoles = Potentials(coarse, hat_functions(body), Targets.on(coarse, np.arange(len(body.areas))), refine=False)
    adjoint = monopoles(0, 0, 1).real.T @ (coarse.normals * body.areas.repeat(3)[:, None] / 3)
    adjoint += ClosePairs(operators).layers(coarse, normals)[2].toarray()
    hypersingular = operators.hypersingular(1e-9).real + corrections[0]
    half = coarse.p1 @ coarse.normals / 2
    assert np.linalg.norm(hypersingular @ body.vertices - half + adjoint) < 1e-4 * np.linalg.norm(half)


@pytest.mark.parametrize("height", [0.1, 1e-6])
def test_a_constant_double_layer_vanishes_outside_however_near(height):
    body = disc(0.002)
    points = np.vstack([body.corners.mean(axis=1), body.corners[:, 0]]) + height * np.tile(body.normals, (2, 1))
    points = points[np.abs(points[:, 2] - 0.001) > 0.001 + height / 2]
    potential = Potentials(SurfaceQuadrature(body), hat_functions(body), Targets.at(body, points))(0, 0, 1)
    assert len(points) > 100 and abs(potential.sum(axis=1)).max() < 2e-5


@pytest.mark.slow
def test_a_source_and_a_probe_a_hair_above_a_sphere_converge_at_second_order():
    near, far = np.array([0, 0.6, 0.8]) * 1.001, np.array([0.5, -1.5, -1.0])
    exact = hard_sphere_field(1.0, 1, near, far[None])[0]

    def errors(vertices):
        scenes = (
            Scene(unit_sphere(vertices), [Monopole(a)], b[None], 2 * np.pi) for a, b in ((near, far), (far, near))
        )
        return np.array([relative_error(each.outputs(1.0, each.solve(1.0))[0], exact) for each in scenes])

    coarse, fine = errors(100), errors(400)
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.25)


def test_a_few_long_triangles_among_many_small_ones_are_named():
    caps = [(r, z) for z, radii in ((0, np.linspace(0, 0.05, 20)), (1, np.linspace(0.05, 0, 20))) for r in radii]
    scene = Scene(revolved(caps, 24), [], np.empty((0, 3)), 340)
    (warning,) = resolution_warnings(scene, 500)
    assert "long triangles: the one at (" in warning and "below 113 Hz" in warning
    assert not resolution_warnings(scene, 100)


def test_what_is_too_thin_to_integrate_is_named(tmp_path, cli):
    wire = revolved([(0.0, 1), (1e-6, 1), (1e-6, 3), (0, 3)], 4)
    meshio.Mesh(wire.vertices, [("triangle", wire.triangles)]).write(tmp_path / "wire.vtu")
    text = scatter(cli, tmp_path / "wire.vtu", tmp_path, "10:10:1")[0]
    assert re.search(r"Near \(.*\) a gap or a triangle is too thin to integrate", text)
