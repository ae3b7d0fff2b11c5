"""`repro validate` on the committed CSV files. Nothing is computed again here: `test_paper.py` does that."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from repro.cases.runs import read_columns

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
