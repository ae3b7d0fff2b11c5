"""The method, run again on the paper's problems. A change that spoils it fails a test of each figure here."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from repro.cases.aircraft import problem as aircraft
from repro.cases.aircraft import whole_matrices
from repro.cases.aircraft.sampling import sampling_interval
from repro.cases.flow import problem as flow
from repro.cases.reference import paper_curve
from repro.cases.runs import Run, read_columns, relative_error
from repro.cases.validation.spheres import unit_sphere

import repro
from repro.acoustics.bem.boundary import BoundaryOperators
from repro.cli.workers import executor_for

FIGURES = Path(__file__).parents[2] / "figures"


def test_the_sampling_interval_covers_the_whole_matrix_about_as_often_as_it_says():
    rng = np.random.default_rng(0)
    exact = rng.standard_normal((2000, 5))
    approximate = exact + 1e-6 * rng.uniform(0.2, 2, (2000, 1)) * rng.standard_normal((2000, 5))
    whole, samples = relative_error(approximate, exact), [rng.choice(2000, 64, replace=False) for _ in range(200)]
    intervals = [sampling_interval(approximate[rows], exact[rows]) for rows in samples]
    assert 0.88 < np.mean([each["interval_low"] < whole < each["interval_high"] for each in intervals]) < 0.99


@pytest.mark.slow
def test_figure_9_is_at_round_off_and_its_decay_is_what_assemblies_at_the_smaller_plans_nodes_give(monkeypatch):
    distances = flow.FlowCase.distances
    monkeypatch.setattr(flow.FlowCase, "distances", lambda case: distances(case)[::10])
    case = flow.FlowCase("ellipsoid_quick")
    finest, small = (case.plan(d_g).build(case.assemble, check=0) for d_g in (flow.D_G, 2))
    assert relative_error(finest(23.0), case.assemble(23.0)) < 1e-12
    assert relative_error(flow.Decay(case, finest, {2: small.plan}).matrix(2, 23.0), small(23.0)) < 1e-12


def test_figures_1_and_2_come_out_as_the_papers(tmp_path, cli):
    run = shutil.copytree(FIGURES, tmp_path / "run", ignore=shutil.ignore_patterns("work", "quick", "fig[12]_*"))
    assert cli("paper", 1, 2, "--size", "full", "--out", run)[0] == 0
    assert cli("validate", run)[0] == 0
    assert list(read_columns(run / "fig2_solution_error.csv")) == ["mu", "d_g", "solution_error"]
    assert {path.suffix for path in run.glob("fig1_matrix_error.*")} == {".csv", ".png", ".pdf"}
    assert "no figure '12'" in cli("paper", 12)[1]


@pytest.mark.parametrize(
    ("mesh", "trial", "sizes", "curve"),
    [
        ("aircraft_1_quick", aircraft.TRIAL_1, {"d_g": 30, "d_z": 32}, "fig5_matrix_error"),
        ("aircraft_2_quick", aircraft.TRIAL_2, {"d_g": 50, "d_z": 50}, "fig7_matrix_error"),
    ],
    ids=["figure 5", "figure 7"],
)
def test_rows_of_the_aircraft_have_the_papers_error(mesh, trial, sizes, curve, monkeypatch):
    monkeypatch.setattr(aircraft, "DISTANCES", 5000)
    surface = aircraft.aircraft(mesh)
    rows = BoundaryOperators(surface, aircraft.sampled_rows(surface, 4), regular_order=1).hypersingular
    surrogate = repro.plan_two_stage(aircraft.terms(surface), trial, **sizes).build(rows, check=0)
    worst = max(relative_error(surrogate(mu), rows(mu)) for mu in trial[25::100])
    assert worst < 10 * paper_curve(curve)[1].max()


@pytest.mark.slow
def test_figure_7_in_blocks_is_the_error_of_whole_assemblies_and_resumes(tmp_path, cli, monkeypatch):
    sphere = unit_sphere(90)
    surface = aircraft.Surface(sphere.vertices * [17, 1, 1], sphere.triangles)
    monkeypatch.setattr(aircraft, "aircraft", lambda name: surface)
    monkeypatch.setattr(aircraft, "DISTANCES", 2000)
    monkeypatch.setattr(whole_matrices, "COUNTS", (2, 40))
    monkeypatch.setattr(whole_matrices, "BLOCK_ENTRIES", 30 * 40 * len(surface.vertices))
    monkeypatch.setattr(whole_matrices, "STRIP", 20)
    # Fewer nodes keep the errors clear of round-off.
    plan = repro.plan_two_stage(aircraft.terms(surface), aircraft.TRIAL_2, d_g=40, d_z=40)
    monkeypatch.setattr(repro, "plan_two_stage", lambda *_, **sizes: plan)
    for options, rows in (([], 24), (["--whole-matrices"], None)):
        assert cli("paper", 7, "--out", tmp_path, *options)[0] == 0
        assert json.loads((tmp_path / "run.json").read_text())["7"]["sampled_rows"] == rows
    data, assemble = read_columns(tmp_path / "fig7_matrix_error.csv"), BoundaryOperators(surface, None, 1).hypersingular
    surrogate = plan.build(assemble, check=0)
    true = [relative_error(surrogate(mu), assemble(mu)) for mu in data["mu"]]
    assert data["matrix_error"] == pytest.approx(true, rel=1e-2, abs=1e-13) and np.median(true) > 1e-11

    kept, assembled, stock = sorted(tmp_path.glob("work/blocks/*/*")), [], whole_matrices._keep_squares
    kept[0].unlink()
    monkeypatch.setattr(whole_matrices, "_keep_squares", lambda *task: assembled.append(stock(*task)))
    assert cli("paper", 7, "--out", tmp_path, "--whole-matrices")[0] == 0 and len(kept) > len(assembled) == 1
    assert read_columns(tmp_path / "fig7_matrix_error.csv")["matrix_error"] == pytest.approx(
        data["matrix_error"], abs=0
    )


def wave(mu):
    return np.exp(1j * mu * np.linspace(0, 3, 50))


def wave_error(mu, approximate):
    return {"error": relative_error(approximate, wave(mu))}


def test_a_run_on_a_process_pool_gives_the_serial_errors(tmp_path):
    plan = repro.plan_two_stage([repro.Kernel("exp(1j*mu*x)", np.linspace(0, 3, 50))], np.linspace(1, 2, 99), d_g=5)
    errors = []
    for jobs in (1, 2):
        with executor_for(jobs, None) as executor:
            run = Run(tmp_path / str(jobs), executor=executor)
            surrogate = run.build(plan, wave, "wave", "Wave")
            errors.append(run.measure(wave_error, surrogate, np.linspace(1.03, 1.97, 7), "wave", "Wave")["error"])
    assert errors[0].min() > 0 and errors[1] == pytest.approx(errors[0], rel=1e-6)


def test_the_flow_matrix_keeps_its_interior_sparse_and_its_pattern_fixed():
    case = flow.FlowCase("ellipsoid_quick")
    low, high = case.assemble(10.0), case.assemble(40.0)
    interior = np.setdiff1d(np.arange(case.problem.sizes[0]), case.problem.boundary)
    assert np.diff(low.indptr)[interior].max() < 40
    assert np.array_equal(low.indices, high.indices)
