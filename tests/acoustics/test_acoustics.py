import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from repro.cases.aircraft import problem as aircraft
from repro.cases.runs import relative_error
from repro.cases.validation.claims import TABLE_1
from repro.cases.validation.spheres import hard_sphere_field, unit_sphere

from repro.acoustics.bem import backend, tuning
from repro.acoustics.bem.boundary import BoundaryOperators
from repro.acoustics.bem.fields import SurfaceQuadrature
from repro.acoustics.bem.galerkin import burton_miller_rows
from repro.acoustics.geometry.surface import Surface, clean_surface
from repro.acoustics.loads import Monopole
from repro.acoustics.scene import Scene

SOURCE, PROBES = np.array([0.3, 0.2, -2.0]), 1.6 * unit_sphere(30).vertices


def papers_equation(surface, k):
    operators = BoundaryOperators(surface)
    return aircraft.Scattering(operators, SOURCE, PROBES).solve(k, operators.hypersingular(k))[0][1]


def burton_miller(surface, k):
    scene = Scene(surface, [Monopole(SOURCE)], PROBES, sound_speed=2 * np.pi)
    return scene.outputs(k, scene.solve(k))[:, 0]


@pytest.mark.parametrize(("solve", "k"), [(papers_equation, 1.5), (burton_miller, np.pi)])
def test_a_sphere_converges_to_the_exact_series_at_second_order(solve, k):
    exact = hard_sphere_field(k, 1, SOURCE, PROBES)
    coarse, fine = (relative_error(solve(unit_sphere(n), k), exact) for n in (120, 480))
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.25)
    assert fine < 0.01


@pytest.mark.slow
def test_opencl_and_numba_give_the_same_matrix(needs, monkeypatch):
    needs(backend.backend_name() == "opencl", "OpenCL")
    monkeypatch.setattr("numba.config.NUMBA_NUM_THREADS", 3)
    for options in ({}, {"rows": np.arange(5, 12), "regular_order": 1}):
        opencl, numba = (
            BoundaryOperators(unit_sphere(50), backend=name, **options).hypersingular(2.0)
            for name in ("opencl", "numba")
        )
        assert relative_error(opencl, numba) < 1e-14


def test_the_tuned_kernels_give_bempps_own_matrix(needs, monkeypatch):
    needs(backend.backend_name() == "opencl", "OpenCL")
    operators = BoundaryOperators(unit_sphere(200))
    tuned = [operators.hypersingular(k) for k in (1e-3, 300.0)]
    monkeypatch.setattr(backend.bempp(), "__version__", "0.4.99")
    monkeypatch.setattr(tuning, "_kernel", None)  # an unknown version runs as it comes
    for matrix, k in zip(tuned, (1e-3, 300.0), strict=True):
        assert relative_error(matrix, operators.hypersingular(k)) < 1e-13


@pytest.mark.parametrize("oddity", ["a vector width of 2", "a compiler that refuses our kernels"])
def test_other_devices_give_the_same_matrix(needs, monkeypatch, oddity):
    needs(backend.backend_name() == "opencl", "OpenCL")
    operators = BoundaryOperators(unit_sphere(200))
    usual = operators.hypersingular(2.0)
    if "width" in oddity:
        monkeypatch.setattr("bempp_cl.core.opencl_kernels.get_native_vector_width", lambda device, precision: 2)
    else:
        monkeypatch.setattr(tuning, "_PREAMBLE", "#error refused\n")
        monkeypatch.setattr(tuning, "_kernel", tuning._kernel.__wrapped__)
    assert relative_error(operators.hypersingular(2.0), usual) < 1e-13


def test_our_changes_end_with_our_call_and_spare_other_threads(needs):
    needs(backend.backend_name() == "opencl", "OpenCL")
    BoundaryOperators(unit_sphere(50)).hypersingular(2.0)
    names = ("core.opencl_kernels", "api.grid.grid", "api.space.scalar_spaces")
    kernels, grids, _ = modules = [sys.modules[f"bempp_cl.{name}"] for name in names]
    before = [dict(vars(each)) for each in (*modules, grids.Grid)]
    BoundaryOperators(unit_sphere(51)).hypersingular(2.0)
    assert [dict(vars(each)) for each in (*modules, grids.Grid)] == before
    device = type("Device", (), {"native_vector_width_double": 2})
    with tuning.usable_vector_width(), ThreadPoolExecutor(1) as pool:
        assert kernels.get_native_vector_width(device, "double") == 4
        assert pool.submit(kernels.get_native_vector_width, device, "double").result() == 2


def test_choosing_numba_leaves_the_users_default_device(needs):
    needs(backend.opencl_works(), "OpenCL")
    code = "from repro.acoustics.bem.backend import bempp; print(bempp().DEFAULT_DEVICE_INTERFACE)"
    environment = os.environ | {"REPRO_BACKEND": "numba"}
    assert (
        subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True).stdout.strip() == b"opencl"
    )


def test_a_driver_that_kills_its_process_means_numba(monkeypatch, capsys):
    monkeypatch.delenv("REPRO_BACKEND", raising=False)
    monkeypatch.setattr(backend, "_PROBE", "import os; os.kill(os.getpid(), 9)")
    monkeypatch.setattr(backend, "opencl_works", backend.opencl_works.__wrapped__)
    assert backend._first_choice.__wrapped__() == "numba"
    assert "make opencl" in capsys.readouterr().err


def test_a_block_of_rows_equals_those_of_the_whole_matrix():
    sphere, rows = unit_sphere(50), np.setdiff1d(np.arange(50), [7, 20, 21])
    whole = BoundaryOperators(sphere).hypersingular(2.0)
    assert relative_error(BoundaryOperators(sphere, rows).hypersingular(2.0), whole[rows]) < 1e-14


def test_the_surface_matrices_give_the_spheres_eigenvalue():
    quadrature = SurfaceQuadrature(unit_sphere(2000))
    z = quadrature.surface.vertices[:, 2]
    assert z @ quadrature.mass(quadrature.p1) @ z == pytest.approx(4 * np.pi / 3, rel=0.01)
    assert z @ quadrature.stiffness() @ z == pytest.approx(2 * 4 * np.pi / 3, rel=0.01)


@pytest.mark.parametrize("mesh", [0, 1])
def test_the_shipped_aircraft_is_a_closed_body_of_the_papers_size(mesh):
    surface = aircraft.aircraft(f"aircraft_{mesh + 1}")
    assert clean_surface(surface.vertices, surface.triangles)[1] == []
    assert len(surface.vertices) - len(surface.edge_lengths) + len(surface.triangles) == 2
    assert len(surface.triangles) == pytest.approx(TABLE_1["triangles"][mesh], rel=0.05)
    assert 1000 * surface.edge_lengths.mean() == pytest.approx(TABLE_1["mean_edge_mm"][mesh], rel=0.1)
    assert np.ptp(surface.vertices, axis=0)[:2] == pytest.approx([33.8, 34.1], rel=0.01)
    assert surface.winding_numbers(np.array([aircraft.SOURCE, [10, 0, 0]])) == pytest.approx([0, 1], abs=1e-9)


def test_a_driver_with_small_work_groups_fails_the_probe(needs, monkeypatch):
    needs(backend.opencl_works(), "OpenCL")
    monkeypatch.setenv("BEMPP_CPU_DRIVER", "Portable Computing Language")
    monkeypatch.setenv("POCL_MAX_WORK_GROUP_SIZE", "8")
    assert not backend.opencl_works.__wrapped__()


@pytest.mark.slow
def test_a_driver_that_passes_the_probe_and_fails_an_assembly_gives_way_to_numba(needs, monkeypatch, capsys):
    needs(backend.backend_name() == "opencl", "OpenCL")
    import pyopencl

    def fail(*_):
        raise pyopencl.LogicError("INVALID_WORK_GROUP_SIZE")

    monkeypatch.delenv("REPRO_BACKEND", raising=False)
    monkeypatch.setattr(backend, "_FAILURES", [])
    monkeypatch.setattr("repro.acoustics.bem.boundary._on_opencl", fail)
    monkeypatch.setattr("repro.acoustics.bem.boundary._on_numba", lambda *_: "by Numba")  # which is slow to compile
    assert BoundaryOperators(unit_sphere(12)).hypersingular(1.0) == "by Numba"
    assert backend.backend_name() == "numba" and "INVALID_WORK_GROUP_SIZE" in capsys.readouterr().err


@pytest.mark.parametrize("options", [{}, {"rows": np.array([3, 250, 17]), "regular_order": 4, "singular_order": 6}])
def test_our_rows_of_the_burton_miller_matrix_are_bempps(options):
    sphere = unit_sphere(450)
    operators = BoundaryOperators(Surface(sphere.vertices * [1, 0.3, 2] + 5, sphere.triangles), **options)
    theirs = operators.hypersingular(3.0) + 3j * operators.double_layer(3.0)
    assert relative_error(burton_miller_rows(operators, 3.0), theirs) < 1e-12
