import json
import re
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
from repro.formats.results import write_csv
from repro.formats.tables import read_table

FIGURES = Path(__file__).parents[2] / "figures"
ERROR_COLUMNS = [
    ("fig1_matrix_error", "matrix_error"),
    ("fig2_solution_error", "solution_error"),
    ("fig5_errors", "matrix_error"),
    ("fig5_errors", "solution_error"),
    ("fig7_matrix_error", "matrix_error"),
    ("fig9_errors", "matrix_error"),
]


TABLES = {}


def read_once(path, names):
    """These tests read the same few large tables many times."""
    if (content := path.read_bytes()) not in TABLES:
        TABLES[content] = read_table(path, names)
    return TABLES[content].copy()


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.setattr("repro.cases.runs.read_table", read_once)
    return shutil.copytree(FIGURES, tmp_path / "figures", ignore=shutil.ignore_patterns("work", "quick"))


def test_the_committed_run_holds_and_its_report_is_current(run, cli):
    assert cli("validate", run)[0] == 0
    report = (run / "VALIDATION.md").read_text()
    assert report == (FIGURES / "VALIDATION.md").read_text()
    assert "size is **full**" in report and "not judged" not in report


@pytest.mark.parametrize("factor", [1000, np.nan, 0])
@pytest.mark.parametrize(("name", "column"), ERROR_COLUMNS)
def test_validation_fails_on_errors_a_thousand_times_larger_or_not_measured(run, cli, name, column, factor):
    data = read_columns(run / f"{name}.csv")
    write_csv(run / f"{name}.csv", data | {column: factor * data[column]})
    status, text = cli("validate", run)
    assert status == 1 and f"Fig. {name[3]}" in text


def verdict_of(run, place, claim):
    (line,) = (each for each in (run / "VALIDATION.md").read_text().split("\n") if f"{place} | {claim}" in each)
    return line.strip("| ").split(" | ")[-1]


@pytest.mark.parametrize(
    ("worst", "verdict", "status"), [(9e-13, "better: ", 0), (1e-12, "agrees", 0), (1e-10, "FAIL", 1)]
)
def test_agreement_is_two_sided(run, cli, worst, verdict, status):
    data = read_columns(run / "fig7_matrix_error.csv")
    data["matrix_error"][data["matrix_error"].argmax()] = worst
    write_csv(run / "fig7_matrix_error.csv", data)
    assert cli("validate", run)[0] == status
    assert verdict_of(run, "Fig. 7", "Worst matrix error").startswith(verdict)
    assert verdict_of(run, "Fig. 9", "Worst pressure error") == "holds by our criterion"


def test_the_first_lines_count_each_verdict_and_the_last_printed_names_the_page(run, cli):
    assert cli("validate", run)[1].strip().endswith(str(run / "VALIDATION.md"))
    report = (run / "VALIDATION.md").read_text()
    counts = [report.count(f"| {word}") for word in ("agrees", "better:", "holds by our criterion", "set-up confirmed")]
    assert min(counts) > 0 and list(map(int, re.findall(r"- \*\*(\d+)", report[:700]))) == counts


@pytest.mark.parametrize("column", ["matrix_error", "solution_error"])
@pytest.mark.parametrize("level", [1e-9, 1e-15, np.nan, 0])
def test_validation_fails_where_the_flow_errors_stall_or_never_fall(run, cli, column, level):
    data = read_columns(run / "fig9_decay.csv")
    errors = np.maximum(data[column], level) if level == 1e-9 else np.full(len(data[column]), level)
    write_csv(run / "fig9_decay.csv", data | {column: errors})
    status, text = cli("validate", run)
    assert status == 1 and "Fig. 9" in text


def test_figures_made_by_an_earlier_release_still_draw_and_validate(run, cli):
    record = json.loads((run / "run.json").read_text())
    del record["5"]["roundings"], record["9"]["decay_sizes"]
    (run / "run.json").write_text(json.dumps(record))
    for path in run.glob("fig9_decay.*"):
        path.unlink()
    for name, columns in (("fig5_errors.csv", 4), ("fig7_matrix_error.csv", 3)):
        write_csv(run / name, dict(list(read_columns(run / name).items())[:columns]))
    assert cli("paper", 5, 7, 9, "--plot-only", "--out", run)[0] == 0
    assert cli("validate", run)[0] == 0
    assert (run / "VALIDATION.md").read_text().count("not judged") == 4


def test_the_sampling_interval_covers_the_whole_matrix_about_as_often_as_it_says():
    rng = np.random.default_rng(0)
    exact = rng.standard_normal((2000, 5))
    approximate = exact + 1e-6 * rng.uniform(0.2, 2, (2000, 1)) * rng.standard_normal((2000, 5))
    whole, samples = relative_error(approximate, exact), [rng.choice(2000, 64, replace=False) for _ in range(200)]
    intervals = [sampling_interval(approximate[rows], exact[rows]) for rows in samples]
    assert 0.88 < np.mean([each["interval_low"] < whole < each["interval_high"] for each in intervals]) < 0.99


@pytest.mark.slow
def test_the_decay_of_figure_9_is_what_assemblies_at_the_smaller_plans_nodes_give(monkeypatch):
    distances = flow.FlowCase.distances
    monkeypatch.setattr(flow.FlowCase, "distances", lambda case: distances(case)[::10])
    case = flow.FlowCase("ellipsoid_quick")
    finest, small = (case.plan(d_g).build(case.assemble, check=0) for d_g in (flow.D_G, 2))
    assert relative_error(flow.Decay(case, finest, {2: small.plan}).matrix(2, 23.0), small(23.0)) < 1e-12


@pytest.mark.parametrize(
    "name", ["fig7_matrix_error.csv", "fig9_decay.csv", "table1_meshes.csv", "run.json", "fig6_field.png"]
)
def test_validation_fails_on_a_missing_file(run, cli, name):
    (run / name).unlink()
    assert cli("validate", run)[0] == 1


@pytest.mark.slow
def test_figures_are_drawn_again_without_an_assembly(run, cli, monkeypatch):
    monkeypatch.setattr("repro.cases.runs.Run.recording", None)
    for picture in run.glob("fig[5679]*.png"):
        picture.unlink()
    assert cli("paper", 5, 6, 7, 9, "--plot-only", "--out", run)[0] == 0
    assert cli("validate", run)[0] == 0


def test_the_1d_figures_have_the_documented_columns(tmp_path, cli):
    assert cli("paper", 1, 2, "--out", tmp_path)[0] == 0
    assert list(read_columns(tmp_path / "fig2_solution_error.csv")) == ["mu", "d_g", "solution_error"]
    assert {path.suffix for path in tmp_path.glob("fig1_matrix_error.*")} == {".csv", ".png", ".pdf"}
    assert "no figure '12'" in cli("paper", 12)[1]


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


@pytest.mark.slow
def test_the_quick_mesh_is_fine_enough_to_compare_with_the_paper():
    surface = aircraft.aircraft("aircraft_1_quick")
    rows = BoundaryOperators(surface, aircraft.sampled_rows(surface, 8), regular_order=1).hypersingular
    surrogate = aircraft.mesh_1_plan("aircraft_1_quick").build(rows, check=0)
    worst = max(relative_error(surrogate(mu), rows(mu)) for mu in aircraft.TRIAL_1[::50])
    assert worst < 10 * paper_curve("fig5_matrix_error")[1].max()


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
