"""The files in `files` were written by FreeFEM 4.9, GetDP 3.2, CalculiX 2.20 and pyYeti. The Abaqus one is typed."""

import gzip
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from mutations import survives_mutations
from scipy import sparse

import repro
from repro.formats.matrices import read_labelled

FILES = Path(__file__).parent / "files"
TRIDIAGONAL = 2 * np.eye(4) - np.eye(4, k=1) - np.eye(4, k=-1)
ENTRIES = [(i, j, TRIDIAGONAL[i, j]) for i, j in np.argwhere(TRIDIAGONAL)]
DMIG = """\
$ small, free and large fields
DMIG    K       0       6       1
DMIG    K       7       1               7       1       2.+3
+       9       0       -1.-1
dmig,k,9,,,9,,5.
DMIG    Z       0       1       3               1
DMIG*   Z                              7               1
*                      9               2            2.D0             90.
"""
PUNCHED = """\
DMIG    K              0       6       2
DMIG*   K                              7               1
*                      7               1 2.000000000D+03
*                      9               0-1.000000000D-01
DMIG*   K                              9               0
*                      9               0 5.000000000D+00
"""


def dense(path, *arguments, **options):
    matrix = repro.read_matrix(path, *arguments, **options)
    return matrix.toarray() if sparse.issparse(matrix) else matrix


@pytest.fixture
def read(tmp_path):
    def written(text, *arguments, encoding="utf-8", **options):
        (tmp_path / "matrix.txt").write_bytes(text.encode(encoding))
        return dense(tmp_path / "matrix.txt", *arguments, **options)

    return written


def test_calculix_is_mirrored_and_labelled(tmp_path):
    found = read_labelled(FILES / "tetrahedron.sti")
    assert found.labels.tolist() == [[2, 1], [5, 1], [5, 2], [9, 1], [9, 2], [9, 3]]
    # A unit corner with E = 6 and no Poisson effect: stretching takes E/6, and shearing half of that.
    assert found.matrix.toarray() == pytest.approx(np.diag([1, 0.5, 1, 0.5, 0.5, 1]), abs=1e-12)
    (tmp_path / "job.mas.gz").write_bytes(gzip.compress(b"1 1 2.0\n1 2 -1.0\n2 2 3.0\n"))
    assert dense(tmp_path / "job.mas.gz").tolist() == [[2, -1], [-1, 3]]
    shutil.copy(FILES / "tetrahedron.dof", tmp_path / "job.dof")
    for name, message in (("job.mas.gz", "another run"), ("job.dof", "labels")):
        with pytest.raises(repro.InputError, match=message):
            repro.read_matrix(tmp_path / name)


def test_freefem():
    whole = dense(FILES / "freefem_coo.txt")
    assert whole.sum() == pytest.approx(1)  # the area of the square, since the Laplacian's rows sum to zero
    assert dense(FILES / "freefem_morse_half.txt") == pytest.approx(whole)
    assert dense(FILES / "freefem_complex.txt")[[0, 1], [1, 0]] == pytest.approx(np.array([-8, -16]) / 24 + 1j / 24)
    assert dense(FILES / "freefem_vector.txt").tolist() == list(range(1, 13))
    assert dense(FILES / "freefem_complex_vector.txt")[2:] == pytest.approx(np.array([1, 2]) * (1 + 2j) / 6)
    assert dense(FILES / "freefem_array.txt").tolist() == [[1.5, 1.5, 1.5], [2, 1.5, 1.5]]


def test_getdp_and_petscs_text(read):
    matrix, load, solution = (dense(FILES / f"getdp_{name}.m") for name in ("matrix", "vector", "solution"))
    assert np.array_equal(matrix, dense(FILES / "getdp_matrix.bin"))
    assert matrix @ solution == pytest.approx(load)
    both = "% Size = 1 2\nzzz = zeros(1,4);\nzzz = [\n1 2 3.0 4.0\n];\n A = spconvert(zzz);\nb = [\n1.0 - 2.0i\n3.0\n];"
    assert read(both).tolist() == [[0, 3 + 4j]]
    assert read(both, "b").tolist() == [1 - 2j, 3]


def test_abaqus(read):
    found = read_labelled(FILES / "abaqus_STIF1.mtx")
    assert found.labels.tolist() == [[node, dof] for node in (1, 7, 12) for dof in (1, 2)]
    assert (found.matrix.toarray()[::2, ::2] / 2.1e7)[1:].tolist() == [[-1, 2, -1], [0, -1, 1]]
    assert (found.matrix != found.matrix.T).nnz == 0
    assert read("** unsymmetric\n1,1,1,1,1.\n2,1,1,1,2.\n1,1,2,1,3.\n").tolist() == [[1, 3], [2, 0]]
    with pytest.raises(repro.InputError, match="substructure"):
        read("*USER ELEMENT, NODES=2, LINEAR\n1, 2\n*MATRIX,TYPE=STIFFNESS\n1.0,\n")


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize("header", ["", "row,col,value\n", "# exported\n\n"])
@pytest.mark.parametrize(
    "line", ["{} {} {}", "{},{},{:g}", "{:e}\t{:e}\t{:e}", '"{}";"{}";"{}"', "{} {} {:.3f}D+00", "{} {} {:g},0"]
)
def test_triplets(read, line, header, first):
    text = header + "".join(line.format(i + first, j + first, value) + "\r\n" for i, j, value in ENTRIES)
    assert np.array_equal(read(text, encoding="utf-16"), TRIDIAGONAL)


def test_triplets_with_a_size_line_a_fourth_column_or_empty_rows(read):
    lines = [f"{i + 1} {j + 1} {value}" for i, j, value in ENTRIES]
    assert np.array_equal(read("\n".join(["4 4 10", *lines])), TRIDIAGONAL)
    assert np.array_equal(read(" 1.0\n".join([*lines, ""])), TRIDIAGONAL + 1j * (TRIDIAGONAL != 0))
    assert read("value,col,row\n1.5,1,1\n2.5,2,1\n3.5,1,2\n4.5,2,2\n").tolist() == [[1.5, 2.5], [3.5, 4.5]]
    with pytest.warns(repro.ReproWarning, match="3 by 3, counted from 1"):
        assert read("3 3 0.5\n")[2, 2] == 0.5


@pytest.mark.parametrize("delimiter", [" ", ",", ";", "\t"])
@pytest.mark.parametrize(
    "matrix",
    [TRIDIAGONAL, np.abs(TRIDIAGONAL[:3, :3]), np.eye(3), np.eye(4), np.eye(5), np.eye(9, 3), np.arange(1.0, 5)],
)
def test_dense_text_of_whole_numbers_is_not_taken_for_entries(tmp_path, matrix, delimiter):
    for form in ("%g", "%.18e"):
        np.savetxt(tmp_path / "a", matrix, form, delimiter)
        assert np.array_equal(dense(tmp_path / "a"), matrix)


def test_dense_text_that_is_complex_labelled_or_ambiguous(read):
    assert read(" (1+2j)  (3+0j)\n").tolist() == read("1+2i,3\n").tolist() == [[1 + 2j, 3]]
    assert read(",a,b\n0,1.5,2\n1,3,4\n").tolist() == read("1,5;2\n3;4\n").tolist() == [[1.5, 2], [3, 4]]
    assert np.array_equal(read("1 1 5\n2 2 6\n3 3 7\n", "triplets"), np.diag([5, 6, 7]))
    assert read("1 1 5\n2 2 6\n3 3 7\n", "dense")[2].tolist() == [3, 3, 7]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 1 5\n2 2 6\n3 3 7\n", "`dense` or `triplets`"),
        ("1,5\n2,25\n", "mark decimals"),
        ("1.5 2\n#NV 3\n4 5\n", "line 2"),
        ("#DIV/0!\n1.5\n2.5\n", "line 1"),
        ("1.5 2o\n2 3\n4 5\n", "line 1"),
        ("1.5 2 3\n4 5\n", "line 2"),
        ("4 4 10\n1 1 2.0\n2 2 2.0\n3 3 2.0\n", "truncated"),
        ("1 1 2.0\n99999999999 99999999999 1.0\n", "absurd"),
        ("99999999999999\t\n\t1\n", "absurd"),
        ("#  HashMatrix Matrix (COO)\n99999999999 99999999999 1 0 0 0 0\n0 0 1\n", "absurd"),
        ("% Size = 99999999999 2\nzzz = zeros(1,3);\nzzz = [\n1 1 1\n];\n A = spconvert(zzz);\n", "absurd"),
        ("DMIG,P,0,9,1,,,,99999999999\nDMIG,P,1,0,,7,1,2.\n", "absurd"),
        (DMIG, "one of: K, Z"),
    ],
)
def test_refusals(read, text, message):
    with pytest.raises(repro.InputError, match=message):
        read(text)


def test_dmig_in_every_field_width(read, tmp_path):
    assert read(PUNCHED).tolist() == read(DMIG, "k").tolist() == [[2000, -0.1], [-0.1, 5]]
    assert read(DMIG, "Z") == pytest.approx(np.array([[0, 0], [2j, 0]]))
    assert read_labelled(tmp_path / "matrix.txt", "K").labels.tolist() == [[7, 1], [9, 0]]


def test_public_dmig_and_abaqus_files(samples):
    stiffness = read_labelled(samples / "pynastran/dmig.pch", "KAAX")
    assert stiffness.labels[[0, -1]].tolist() == [[101, 1], [309, 1]]
    assert stiffness.matrix[0, 1] == -155.6
    assert np.abs(stiffness.matrix.sum(axis=1)).max() < 1e-9  # springs that nothing holds
    assert dense(samples / "pynastran/dmig.pch", "MUG1T")[1].nonzero()[0].tolist() == [6]
    beam = read_labelled(samples / "abaqus_fembeam/model_STIF1.mtx")
    assert beam.labels[:3].tolist() == [[-1, 1], [-1, 2], [1, 1]]
    assert beam.matrix[0, 2] == beam.matrix[2, 0] == 2.500000000000002e6


def test_public_op4_files_agree_across_layouts(samples, tmp_path):
    paths = sorted(samples.glob("pynastran/*.op4"))
    for name in ("LOW", "rnd1cd", "RND1RS", "STRINGS", "NULL"):
        first, *others = (dense(path, name) for path in paths)
        assert len(others) == 2 and all(other == pytest.approx(first, rel=1e-15) for other in others)
    for path in paths:
        assert np.array_equal(dense(path, "EYE10"), np.eye(10))
        (tmp_path / "cut").write_bytes(path.read_bytes()[:-100])
        with pytest.raises(repro.InputError, match="truncated"):
            repro.read_matrix(tmp_path / "cut", "EYE10")


def test_ansys_full_file(tmp_path):
    path = Path(pytest.importorskip("ansys.mapdl.reader").__file__).parent / "examples/file.full"
    stiffness, mass = (read_labelled(path, name) for name in ("stiffness", "mass"))
    assert stiffness.labels.shape == (900, 2) and set(stiffness.labels[:, 1]) == {1, 2, 3}
    lowest = scipy.sparse.linalg.eigsh(stiffness.matrix, 1, mass.matrix, sigma=0)[0][0]
    assert np.sqrt(lowest) / (2 * np.pi) == pytest.approx(1283.2, abs=0.1)  # from the library's manual
    (tmp_path / "cut").write_bytes(path.read_bytes()[:500_000])
    with pytest.raises(repro.InputError, match="truncated"):
        repro.read_matrix(tmp_path / "cut", "mass")


def test_a_missing_extra_is_named(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "ansys.mapdl.reader.full", None)
    with pytest.raises(repro.InputError, match=r"ANSYS.*\[ansys\]"):
        read("d\0\0\0\0\0\0\0\4\0\0\0")


@pytest.mark.parametrize("path", sorted(FILES.glob("*.op4")), ids=lambda path: path.stem)
def test_op4_in_every_layout(path):
    assert np.array_equal(dense(path), np.eye(4) + np.eye(4, k=2) + 2j * np.eye(4, k=-1))


@pytest.mark.parametrize(
    "name",
    [
        "tetrahedron.sti",
        "freefem_coo.txt",
        "freefem_complex.txt",
        "freefem_complex_vector.txt",
        "getdp_vector.m",
        "text_sparse.op4",
        "binary_dense.op4",
    ],
)
def test_a_cut_file_is_refused_or_loses_only_round_off(tmp_path, name):
    shutil.copy(FILES / "tetrahedron.dof", tmp_path)
    content, whole = (FILES / name).read_bytes(), dense(FILES / name)
    for length in [*range(0, len(content), 17), *range(len(content) - 30, len(content))]:
        (tmp_path / name).write_bytes(content[:length])
        try:
            result = dense(tmp_path / name)
        except repro.InputError:
            continue
        assert result == pytest.approx(whole, rel=1e-12), length


def test_no_damage_crashes_or_stalls_a_parser(tmp_path):
    shutil.copytree(FILES, tmp_path, dirs_exist_ok=True)
    (tmp_path / "dmig.pch").write_text(DMIG.partition("DMIG    Z")[0])
    (tmp_path / "punched.pch").write_text(PUNCHED)
    np.savetxt(tmp_path / "triplets", ENTRIES, "%d %d %.6e")
    np.savetxt(tmp_path / "dense", TRIDIAGONAL, delimiter=";")
    scipy.io.mmwrite(tmp_path / "array.mtx", TRIDIAGONAL)
    scipy.io.mmwrite(tmp_path / "coordinate.mtx", sparse.coo_array(1j * TRIDIAGONAL))
    scipy.io.hb_write(tmp_path / "a.rua", sparse.csc_array(TRIDIAGONAL))
    survives_mutations("repro:read_matrix", [path for path in tmp_path.iterdir() if path.suffix != ".dof"], 25)


def test_a_complex_ansys_file_is_refused_before_its_reader_crashes(tmp_path):
    """The example's stiffness is written again at the file's end, with an imaginary part beside each value."""
    path = Path(pytest.importorskip("ansys.mapdl.reader").__file__).parent / "examples/file.full"
    words, header = np.fromfile(path, "<i4"), 104  # the header's items count from 1
    position, rows = words[header + 19], []
    for _ in range(words[header + 2]):
        count = words[position]
        values = np.frombuffer(words[position + count + 5 :][: 2 * count].tobytes()) * (1 + 0.02j)
        rows += [words[position : position + count + 3], [4 * count, 0], values.view("<i4"), [4 * count]]
        position += 3 * count + 6
    longer = np.concatenate([words, *rows]).astype("<i4")
    longer[[header + 19, header + 23]] = len(words), len(longer)
    longer.tofile(tmp_path / "harmonic.full")
    with pytest.raises(repro.InputError, match="complex matrices"):
        repro.read_matrix(tmp_path / "harmonic.full", "stiffness")


def test_freefems_complex_half_warns_only_if_it_may_be_hermitian(tmp_path):
    path = tmp_path / "half.txt"
    text = "#  HashMatrix Matrix (COO)\n2 2 3 1 0 0 0\n0 0 (2,{})\n1 0 (1,1)\n1 1 (3,0)\n"
    path.write_text(text.format("1e-17"))
    with pytest.warns(repro.ReproWarning, match="Hermitian.*sym = 0"):
        repro.read_matrix(path)
    assert repro.read_matrix(path, symmetric=True)[0, 1] == 1 + 1j
    path.write_text(text.format(0.5))
    assert repro.read_matrix(path)[0, 1] == 1 + 1j


@pytest.mark.parametrize("text", ["0;1\n1,0;2,5\n3,5;4,0\n", "0,1\n(1+0j),(2.5+0j)\n(3.5+0j),(4+0j)\n"])
def test_pandas_header_is_no_row_of_a_matrix(read, text):
    assert read(text).tolist() == [[1, 2.5], [3.5, 4]]


@pytest.mark.parametrize("width", [2, 3, 4, 5])
def test_pandas_default_file_of_whole_numbers_is_dense(read, width):
    matrix = np.eye(2, width, dtype=int)
    rows = [["", *range(width)], [0, *matrix[0]], [1, *matrix[1]]]
    assert np.array_equal(read("".join(",".join(map(str, row)) + "\n" for row in rows)), matrix)


def test_a_file_over_a_limit_is_not_called_truncated(read, monkeypatch):
    monkeypatch.setattr("repro.formats.matrices.plain_text.LARGEST_UNTIDY", 10)
    with pytest.raises(repro.InputError, match="limit") as refusal:
        read("1,5;2,5\n3,5;4,5\n")
    assert "truncated" not in str(refusal.value)
    assert read(",0,1\n0,1.5,2.5\n1,3.5,4.5\n").tolist() == [[1.5, 2.5], [3.5, 4.5]]
    monkeypatch.setattr("repro.formats.matrices.plain_text.load_columns", lambda *_: np.empty(2**59))
    with pytest.raises(repro.InputError, match="too large for the free memory"):
        read("1.5 2.5\n3.5 4.5\n")
