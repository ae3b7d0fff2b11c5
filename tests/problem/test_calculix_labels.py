"""Loads and outputs by node and dof, against ccx's own *STATIC displacements."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from calculix_decks import ATTACHMENTS, ELEMENTS, model, run_ccx, static_displacements, store_matrices, with_step
from scipy import sparse
from scipy.sparse.linalg import spsolve

import repro
from repro.formats.matrices import read_labelled
from repro.formats.meshes.calculix import Deck, read_deck
from repro.problem.description import read_problem
from repro.problem.labels import Entry, Numbering, unknowns_of
from repro.problem.static_check import check_labels

FORCES = np.array([1.0, -2.0, 0.7])
HELD_ROTATIONS = "*BOUNDARY\n{tip}, 4, 6\n"
PROBLEM = """
parameters.E = { min = 1000, max = 3000, digits = 12 }
solver = { templates = ["job.inp"], command = ["ccx", "job"], cwd = "{dir}" }
matrix.file = "{dir}/job.sti"
rhs.entries = [{ node = 1, dof = 1 }]
output.entries = [{ node = 1, dof = 1 }]
"""


@pytest.fixture(autouse=True)
def folder(needs, tmp_path, monkeypatch):
    needs(shutil.which("ccx"), "ccx")
    monkeypatch.chdir(tmp_path)


def stored(deck):
    store_matrices(Path(), deck)
    found, facts = read_labelled("job.sti"), Deck.from_json(read_deck(Path("job.inp")).to_json())
    return found.matrix, Numbering(found.matrix.shape[0], unknowns_of([found]), facts)


def rows(numbering, labels, is_load=False):
    return numbering.rows([Entry("The entry", label, None, 1) for label in labels], is_load=is_load)


def judged(numbering, matrix, loads, outputs):
    def entries(labels):
        return ", ".join(f"{{ node = {node}, dof = {dof} }}" for node, dof in labels)

    text = PROBLEM.replace("{ node = 1, dof = 1 }", entries(loads), 1).replace('templates = ["job.inp"], ', "")
    text = text.replace('"job"]', '"{E}"]')
    Path("problem.toml").write_text(f"{text[: text.index('output')]}output.entries = [{entries(outputs)}]")
    verdict = check_labels(read_problem(Path("problem.toml")), numbering, matrix)
    assert "agree" in verdict.report
    return verdict.numbering


def assert_as_in_ccx(deck, labels):
    """ccx prints seven digits. The truth has other magnitudes at the loaded nodes than the judge has seen."""
    (matrix, numbering), loads = stored(deck), [*labels[:2], labels[-1]]
    numbering = judged(numbering, matrix, loads, labels)
    printed = static_displacements(Path(), deck, loads, FORCES)
    right = np.array([printed[node][dof - 1] for node, dof in labels])
    ours = rows(numbering, labels) @ spsolve(matrix.tocsc(), FORCES @ rows(numbering, loads, is_load=True))
    np.testing.assert_allclose(ours, right, rtol=0, atol=1e-6 * abs(right).max())


def cases():
    """Each element bare, and one of each order and family with each attachment that ccx can run."""
    yield from ((element, "nothing") for element in ELEMENTS)
    for element in ("C3D8", "S4", "S8", "M3D4", "M3D6", "CPS8", "CPE4", "CAX4", "CAX6", "B31", "B32", "T3D2"):
        fails = "mass" if element.startswith(("CP", "CAX")) else "cylindrical" * element.startswith("B")
        yield from ((element, name) for name in ATTACHMENTS if name not in ("nothing", fails))


@pytest.mark.parametrize(("element", "attachment"), list(cases()))
def test_every_free_dof_is_what_ccx_prints(element, attachment):
    for seed, folded in [(0, False)] + [(5, True)] * element.startswith(("S", "B")):
        deck, free = model(element, ATTACHMENTS[attachment], seed=seed, folded=folded)
        held = {"roller": (free[0], 2), "equation": (free[1], 1)}.get(attachment)
        dofs = (1, 2) if element.startswith(("CP", "CAX")) else (1, 2, 3)
        assert_as_in_ccx(deck, [(node, dof) for node in free for dof in dofs if (node, dof) != held])


@pytest.mark.parametrize(
    ("element", "plain", "section"),
    [
        ("S8R", "=M\n0.3", "=M, OFFSET=0.5\n0.3"),
        ("S8R", "MATERIAL=M\n0.3", "COMPOSITE\n0.1,,M\n0.05,,M\n0.15,,M"),
        ("B31", "RECT", "RECT, OFFSET1=0.5"),
        ("B32R", "RECT\n0.3, 0.2", "PIPE\n0.2, 0.05"),
    ],
    ids=["offset shell", "layers", "offset beam", "pipe"],
)
def test_other_sections(element, plain, section):
    deck, free = model(element, seed=3)
    assert plain in deck
    assert_as_in_ccx(deck.replace(plain, section), [(node, dof) for node in free for dof in (1, 2, 3)])


@pytest.mark.parametrize("element", ["S4", "B31"])
def test_a_mass_of_zero_serves_where_rotations_are_held(element):
    with pytest.raises(repro.InputError, match=r"\*MASS of 0"):
        rows(stored(model(element, HELD_ROTATIONS, seed=0)[0])[1], [(1, 1)])
    assert_as_in_ccx(model(element, HELD_ROTATIONS + ATTACHMENTS["mass"], seed=0)[0], [(1, 1), (1, 2), (1, 3)])


@pytest.mark.parametrize(
    ("element", "attachment", "label", "message"),
    [
        ("S4", ATTACHMENTS["roller"], (1, 2), r"constrained, by \*BOUNDARY"),
        ("B32", ATTACHMENTS["equation"], (2, 1), r"first term of an \*EQUATION"),
        ("CPS8", "", (1, 3), "have dofs 1 and 2"),
        ("S4", "", (1, 5), "free dofs are 1, 2, 3"),
        ("C3D8", ATTACHMENTS["turned"] + ATTACHMENTS["roller"], (1, 1), "lies partly along global dof"),
        ("C3D8", "*TRANSFORM, NSET=ALL, TYPE=C\n4., 2.3, 0., 4., 2.3, 1.\n", (1, 1), "on the axis"),
    ],
)
def test_a_label_without_that_meaning_is_refused(element, attachment, label, message):
    with pytest.raises(repro.InputError, match=message):
        rows(stored(model(element, attachment, seed=0)[0])[1], [label])


@pytest.mark.parametrize("element", ["C3D8", "S4", "CAX4"])
def test_without_the_deck_only_solids_are_read(element):
    _, numbering = stored(model(element, seed=0)[0])
    numbering = Numbering(numbering.size, numbering.unknowns, read_deck(Path("lost.inp")))
    with pytest.warns(repro.ReproWarning) if element == "C3D8" else pytest.raises(repro.InputError, match=r"lost\.inp"):
        assert rows(numbering, [(1, 2)]).argmax() == 1


def write_problem(deck, problem=PROBLEM):
    Path("job.inp").write_text(with_step(deck.replace("2000.", "{E}"), "*FREQUENCY, SOLVER=MATRIXSTORAGE"))
    Path("problem.toml").write_text(problem)


def test_other_labels_need_neither_a_run_nor_its_folder(cli):
    deck = model("S8", ATTACHMENTS["turned"] + ATTACHMENTS["spring"], seed=0)[0]
    write_problem(deck)
    assert cli("build", "problem.toml", "--out", "out")[0] == 0
    shutil.rmtree("out/runs")
    write_problem(deck, PROBLEM.replace("node = 1, dof = 1", "node = 2, dof = 2"))
    assert "Made 0 runs" in cli("build", "problem.toml", "--out", "out")[1]
    right = static_displacements(Path(), deck, [(2, 2)])[2][1]
    np.testing.assert_allclose(repro.load("out").sweep([2000]).outputs, right, rtol=1e-5)


def test_an_included_file_is_found_where_ccx_ran(cli):
    deck = model("B31", ATTACHMENTS["mass"], seed=0)[0]
    mesh, rest = deck.split("*MATERIAL")
    Path("mesh.inp").write_text(mesh)
    write_problem(
        f"*INCLUDE, INPUT=mesh.inp\n*MATERIAL{rest}", PROBLEM.replace('"job"], cwd = "{dir}"', '"{dir}/job"]')
    )
    assert cli("build", "problem.toml", "--out", "out")[0] == 0
    assert_built_as_in_ccx(deck)


def test_axes_that_turn_with_the_parameter_are_refused(cli):
    write_problem(model("C3D8", "*TRANSFORM, NSET=ALL\n2000., 1000., 0., 0., 1., 0.\n", seed=0)[0])
    status, said = cli("build", "problem.toml", "--out", "out")
    assert status == 1 and "Keep each *TRANSFORM" in said


def test_a_keyword_line_that_ends_in_a_comma_swallows_nothing():
    Path("job.inp").write_text("*NODE,NSET=ALL\n7,1,1,1\n*NSET,NSET=T,\nALL\n*TRANSFORM,NSET=T\n0.,0.,1.,1.,0.,0.\n")
    assert read_deck(Path("job.inp")).axes[7][0] == [0, 0, 1]


def built(cli, deck, problem=PROBLEM):
    write_problem(deck, problem)
    return cli("build", "problem.toml", "--out", "out")


def assert_built_as_in_ccx(deck):
    right = static_displacements(Path(), deck, [(1, 1)])[1][0]
    np.testing.assert_allclose(repro.load("out").sweep([2000]).outputs, right, rtol=1e-5)


@pytest.mark.parametrize("offset", ["0.5", "0."])
def test_an_output_at_a_fold_is_right_or_refused_with_both_values(offset, cli):
    deck = (
        "*NODE,NSET=ALL\n1,1,0,0\n2,1,1,0\n3,0,0,0\n4,0,1,0\n5,1,0,1\n6,1,1,1\n*ELEMENT,TYPE=S4,ELSET=E\n1,3,1,2,4\n"
        "2,1,5,6,2\n*MATERIAL,NAME=M\n*ELASTIC\n2000.,0.3\n*DENSITY\n1.\n"
        f"*SHELL SECTION,ELSET=E,MATERIAL=M,OFFSET={offset}\n0.1\n*BOUNDARY\n3,1,6\n4,1,6\n"
    )
    status, said = built(cli, deck)
    if status:
        assert float(offset) and re.search(r"ccx prints \S+ at node 1, dof 1, .* gives \S+\. .* OFFSET", said)
    else:
        assert_built_as_in_ccx(deck)


def test_a_quadratic_corner_is_what_this_version_prints(cli):
    deck = model("S8", seed=0)[0]
    assert "agree with a static solve" in built(cli, deck)[1]
    assert_built_as_in_ccx(deck)


def test_a_deck_that_is_misread_is_caught(cli, monkeypatch):
    monkeypatch.setattr("repro.formats.meshes.calculix._axes", lambda card, point: np.eye(3).tolist())
    status, said = built(cli, model("C3D8", ATTACHMENTS["turned"], seed=0)[0])
    assert status == 1 and re.search(r"ccx prints \S+ at node 1, dof 1, and its stored matrix gives \S+", said)


@pytest.mark.parametrize(
    "extra",
    [
        "*BOUNDARY\n2, 2, 2, 0.01\n",
        "*CLOAD\n1, 1, 5.\n2, 3, -2.\n",
        "*STEP, NLGEOM\n*STATIC\n*DLOAD\nE, GRAV, 0.1, 0., 0., 1.\n*END STEP\n",
    ],
    ids=["moved support", "own loads", "earlier step"],
)
def test_the_decks_own_loads_do_not_mislead_the_judge(extra, cli):
    status, said = built(cli, model("C3D8", extra, seed=0)[0])
    assert status == 0 and "warning" not in said
    assert "agree with a static solve" in said or "NLGEOM" in extra


def test_a_prestressed_stiffness_is_not_held_to_a_linear_solve(cli):
    write_problem(model("C3D8", "*STEP\n*STATIC\n*DLOAD\nE, GRAV, 5., 1., 0., 0.\n*END STEP\n", seed=0)[0])
    before, _, after = Path("job.inp").read_text().rpartition("*STEP")
    Path("job.inp").write_text(f"{before}*STEP, PERTURBATION{after}")
    status, said = cli("build", "problem.toml", "--out", "out")
    assert status == 0 and "stresses of an earlier step" in said


@pytest.mark.filterwarnings("always::repro.ReproWarning")
@pytest.mark.parametrize(("element", "is_in_doubt"), [("C3D8", False), ("S4", False), ("S8", True)])
def test_a_free_body_is_unchecked_and_warns_only_where_versions_differ(element, is_in_doubt, cli):
    deck = model(element, seed=0)[0].partition("*BOUNDARY")[0]
    matrix = 'matrix = [{ file = "{dir}/job.sti" }, { file = "{dir}/job.mas", times = 100 }]'
    status, said = built(cli, deck, PROBLEM.replace('matrix.file = "{dir}/job.sti"', matrix))
    assert status == 0 and "the body is free" in said and ("warning" in said) == is_in_doubt


def test_files_that_were_made_by_hand_are_judged_too(cli):
    deck = model("S8", seed=0)[0]
    store_matrices(Path(), deck)
    problem = re.sub(r"solver = .*", "", PROBLEM).replace('.file = "{dir}/job.sti"', '.file = "job.sti"')
    Path("problem.toml").write_text(problem + 'matrix.times = "E/2000"')
    assert "agree with a static solve" in cli("build", "problem.toml", "--out", "out")[1]
    assert_built_as_in_ccx(deck)


def test_the_stress_stiffness_of_a_buckling_step_is_read_with_its_labels():
    """Version 2.20 writes no such file, and its mass matrix has the same layout."""
    deck = model("C3D8", seed=0)[0]
    store_matrices(Path(), deck)
    shutil.copy("job.mas", "job.str")
    run_ccx(Path(), "job", with_step(deck + "*CLOAD\n1, 1, -1.\n", "*BUCKLE, SOLVER=MATRIXSTORAGE\n2"))
    found = read_labelled("job.str")
    assert np.array_equal(found.labels, read_labelled("job.sti").labels)
    assert abs(found.matrix - found.matrix.T).max() == 0 < abs(sparse.tril(found.matrix, -1)).max()
