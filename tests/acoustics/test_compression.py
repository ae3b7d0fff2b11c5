"""`scatter` with compressed matrices, on small meshes, against dense direct solves."""

from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context

import numpy as np
import pytest
from repro.cases.validation.spheres import banded_sphere, unit_sphere

from repro import InputError
from repro.acoustics import PlaneWave, scatter
from repro.acoustics.scene import Scene
from repro.acoustics.sweep import compression, sweeping
from repro.acoustics.sweep.compression import Needs

SPHERE = unit_sphere(500)
ROD = SPHERE.vertices * [0.1, 0.1, 1], SPHERE.triangles  # its far tiles have a low rank even at this size
SMALL = unit_sphere(120)
CAP = np.flatnonzero(SMALL.corners[:, :, 2].mean(axis=1) > 0.5)
BALL = SMALL.vertices, SMALL.triangles, {"cap": CAP}
BANDED = banded_sphere(10)
DOME = BANDED.vertices, BANDED.triangles[BANDED.corners[:, :, 2].mean(axis=1) > 0]
HERTZ = np.linspace(5, 120, 40)
OUTSIDE = {"sources": (0.3, 0.2, 2), "probes": [(2, 0, 0.5), (0, -1.5, 1)]}
INSIDE = {"sources": (0.3, 0.2, 0), "probes": [(-0.4, 0, 0.3)], "interior": True}


@pytest.fixture
def assemblies(monkeypatch):
    """What each compressed assembly gave."""
    made = []

    def recorded(*arguments):
        made.append(compression.assemble_compressed(*arguments))
        return made[-1]

    monkeypatch.setattr(sweeping, "assemble_compressed", recorded)
    return made


def true_errors(result, every=13):
    scene = result.scene
    exact = np.array([scene.outputs(hertz, scene.solve(hertz)) for hertz in result.hz[::every]])
    ours = result.pressure[::every].reshape(exact.shape)
    return abs(ours - exact) / np.maximum(abs(exact), np.median(abs(exact), axis=0))


@pytest.mark.slow
def test_no_matrix_is_held_whole_and_the_compression_counts_in_the_error(assemblies, monkeypatch):
    matrix = Scene.matrix

    def only_rows(scene, hertz, operators=None):
        assert len(operators.rows) < 100
        return matrix(scene, hertz, operators)

    with monkeypatch.context() as patches:
        patches.setattr(Scene, "matrix", only_rows)
        result = scatter(ROD, 3 * HERTZ, **OUTSIDE, tol=1e-3, compress=True)
    assert assemblies and all(each.ranks[0, -1] < 10 and each.layout.entries < 500**2 for each in assemblies)
    assert 1e-8 < true_errors(result).max() < min(1e-3, 3 * result.model.error)


@pytest.mark.slow
def test_a_compression_that_is_too_coarse_is_noticed_and_refined(assemblies, monkeypatch):
    usual = compression.accuracy_for
    monkeypatch.setattr("repro.acoustics.sweep.system_matrix.accuracy_for", lambda t: 3e-2 if t > 9e-5 else usual(t))
    result = scatter(BALL, HERTZ, **OUTSIDE, tol=1e-3, compress=True)
    assert assemblies[0].accuracy == 3e-2 and assemblies[-1].accuracy < 1e-4
    assert true_errors(result).max() < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mesh", "options"),
    [
        (BALL, {**OUTSIDE, "tol": 1e-8}),
        (BALL, {**OUTSIDE, "impedance": {"cap": 900 + 300j}}),
        (BALL, {**OUTSIDE, "impedance": {"cap": ([5, 120], [100, 900 + 200j])}}),
        (BALL, {**OUTSIDE, "impedance": 0}),
        (BALL, {**OUTSIDE, "sources": [{"cap": 1}, PlaneWave((1, 0, -1))], "soft_planes": ["z=-1.5"]}),
        (DOME, {**OUTSIDE, "planes": ["z=0"]}),
        (BALL, INSIDE),
        (BALL, {**INSIDE, "impedance": {"cap": 2000}}),
    ],
    ids=["double precision", "lining", "table", "soft", "soft plane", "plane", "rigid room", "lined room"],
)
def test_each_kind_of_scene_keeps_the_promise(mesh, options):
    options = {"tol": 1e-4, **options}
    assert true_errors(scatter(mesh, HERTZ, **options, compress=True)).max() < 3 * options["tol"]


@pytest.mark.parametrize("source", [PlaneWave((1, 0, 0)), (2, 0, -1.5)])
def test_a_source_that_its_image_cancels_is_refused(source):
    with pytest.raises(InputError, match="reflection cancels it"):
        scatter(BALL, HERTZ, source, OUTSIDE["probes"], soft_planes=["z=-1.5"])


def test_a_store_spares_the_assemblies_and_then_the_solves(tmp_path, assemblies):
    options = {**OUTSIDE, "tol": 1e-4, "compress": True, "store": tmp_path}
    scatter(BALL, HERTZ, **options)
    count = len(assemblies)
    for change in ({"sources": (0, 2, 0)}, {"probes": [(3, 1, 0)]}):
        assert true_errors(scatter(BALL, HERTZ, **options | change)).max() < 3e-4
    assert len(assemblies) == count > 0


@pytest.mark.slow
@pytest.mark.parametrize("is_stored", [True, False])
def test_workers_make_the_compressed_assemblies(tmp_path, is_stored):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        options = {"executor": pool, "store": tmp_path if is_stored else None, "impedance": {"cap": 900}}
        assert true_errors(scatter(BALL, HERTZ, **OUTSIDE, tol=1e-4, compress=True, **options)).max() < 3e-4


def test_compression_is_chosen_by_size_and_a_refusal_says_what_would_fit(tmp_path, monkeypatch):
    def chosen(vertices, memory, compress=None, disk=1e12):
        monkeypatch.setattr(compression, "free_memory", lambda: memory)
        monkeypatch.setattr(compression, "free_disk", lambda _: disk)
        needs = Needs(vertices, vertices, 0, listeners=10, loads=1, jobs=1, store=tmp_path)
        return needs.chosen(compress, 1e-6)

    assert chosen(8000, 16e9).accuracy is None
    assert chosen(8000, 4e9).accuracy == chosen(8000, 16e9, disk=3e9).accuracy == chosen(30_000, 1e12).accuracy == 1e-6
    assert chosen(30_000, 1e12, compress=False) == replace(chosen(30_000, 1e12), accuracy=None)
    for compress, hint in [(None, "compressed already"), (False, "--compress yes")]:
        with pytest.raises(InputError, match=rf"of memory.*--plane.*{hint}") as refusal:
            chosen(200_000, 16e9, compress)
        most = int(str(refusal.value).split("About ")[1].split()[0].replace(",", ""))
        assert chosen(most, 16e9, compress).memory > 12e9
    with pytest.raises(InputError, match="of disk"):
        chosen(30_000, 16e9, disk=1e9)
    with pytest.raises(InputError, match="True, False"):
        scatter(BALL, HERTZ, **OUTSIDE, compress="no")


@pytest.mark.parametrize(
    ("vertices", "options", "accuracy", "measured"),
    [
        (20_489, {"listeners": 400, "loads": 1, "assemblies": 4, "wavelengths": 27}, 1e-6, 7.4e9),
        (25_000, {"listeners": 72, "loads": 2, "assemblies": 3, "wavelengths": 8.2}, 1e-5, 4.2e9),
    ],
    ids=["Mesh 2", "a head"],
)
def test_the_benchmarks_meshes_are_not_refused_by_a_machine_with_8_gb(
    vertices, options, accuracy, measured, tmp_path, monkeypatch
):
    monkeypatch.setattr(compression, "free_memory", lambda: 8e9)
    monkeypatch.setattr(compression, "free_disk", lambda _: 15e9)
    needs = Needs(vertices, vertices, 0, jobs=1, store=tmp_path, **options).chosen(None, accuracy)
    assert needs.accuracy == accuracy and needs.memory > measured
