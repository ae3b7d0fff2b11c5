import gzip
import pickle

import h5py
import numpy as np
import pytest
import scipy.io
from scipy import sparse

import repro

RNG = np.random.default_rng(0)
REAL = RNG.standard_normal((6, 6)) * (RNG.random((6, 6)) < 0.6) + np.eye(6)
COMPLEX = REAL * np.exp(1j * RNG.random((6, 6)))


def dense(matrix):
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def read(tmp_path, content, *arguments, **options):
    (tmp_path / "matrix").write_bytes(content if isinstance(content, bytes) else content.encode())
    return dense(repro.read_matrix(tmp_path / "matrix", *arguments, **options))


def write_petsc(file, matrix, index=">i4", scalar=None):
    matrix = sparse.csr_array(matrix)
    file.write(np.r_[1211216, matrix.shape, matrix.nnz, np.diff(matrix.indptr), matrix.indices].astype(index).tobytes())
    file.write(matrix.data.astype(scalar or matrix.dtype.newbyteorder(">")).tobytes())


def write_mat73(file, matrix):
    with h5py.File(file, "w", userblock_size=512) as store:
        values = np.rec.fromarrays([matrix.real, matrix.imag], names="real,imag") if np.iscomplexobj(matrix) else matrix
        store.create_dataset("A", data=values.T).attrs["MATLAB_class"] = np.bytes_("double")


WRITERS = {
    "array": scipy.io.mmwrite,
    "coordinate": lambda file, a: scipy.io.mmwrite(file, sparse.coo_array(a)),
    "npy": np.save,
    "npz": lambda file, a: np.savez_compressed(file, A=a),
    "sparse npz": lambda file, a: sparse.save_npz(file, sparse.csc_array(a)),
    "mat5": lambda file, a: scipy.io.savemat(file, {"A": a, "note": "text"}),
    "mat7": lambda file, a: scipy.io.savemat(file, {"A": sparse.csc_array(a)}, do_compression=True),
    "mat7.3": write_mat73,
    "petsc": write_petsc,
    "petsc, 64-bit": lambda file, a: write_petsc(file, a, ">i8"),
}


def written(tmp_path, kind, matrix):
    with (tmp_path / "written").open("w+b") as file:
        WRITERS[kind](file, matrix)
    return (tmp_path / "written").read_bytes()


@pytest.mark.parametrize("matrix", [REAL, COMPLEX, REAL + REAL.T, REAL - REAL.T, COMPLEX + COMPLEX.conj().T, REAL[:4]])
@pytest.mark.parametrize("kind", WRITERS)
def test_every_format_reads_back_exactly_also_gzipped(tmp_path, kind, matrix):
    content = written(tmp_path, kind, matrix)
    assert np.array_equal(read(tmp_path, content), matrix)
    assert np.array_equal(read(tmp_path, gzip.compress(content)), matrix)


@pytest.mark.parametrize("kind", WRITERS)
def test_a_file_cut_anywhere_is_refused_or_loses_only_round_off(tmp_path, kind):
    content = written(tmp_path, kind, REAL)
    for length in [*range(0, len(content), max(1, len(content) // 150)), *range(len(content) - 30, len(content))]:
        try:
            result = read(tmp_path, content[:length])
        except repro.InputError:
            continue
        assert result == pytest.approx(REAL, rel=1e-12), length


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_matrix_market_with_fortran_numbers_in_any_encoding(tmp_path, encoding, end):
    lines = [
        "%%MatrixMarket matrix coordinate real general",
        "% é",
        "2 2 3",
        "1 1 1.5D+02",
        "",
        "2\t1 2.5-100",
        "2 2 -3",
    ]
    assert read(tmp_path, end.join(lines).encode(encoding)).tolist() == [[150, 0], [2.5e-100, -3]]


def ansys(values):
    header = ["Stiffness matrix", "".join(f"{cards:14d}" for cards in (11, 3, 3, 3, 2))]
    header += [
        "RSA" + " " * 11 + f"{2:14d}{2:14d}{3:14d}{0:14d}",
        f"{'(I14)':16}{'(I14)':16}{'(d25.15)':20}{'(d25.15)':20}",
    ]
    integers = [f"{i:14d}" for i in (1, 3, 4, 1, 2, 2)]
    return "\n".join([*header, "F" + " " * 13 + f"{1:14d}{2:14d}", *integers, *(f"{v:>25}" for v in values), ""])


def test_harwell_boeing_as_ansys_writes_it(tmp_path):
    content = ansys(["0.400000000000000D+01", "-0.100000000000000D+01", "0.300000000000000-100", "0.5D+00", "0.7D+00"])
    assert read(tmp_path, content).tolist() == [[4, -1], [-1, 3e-101]]
    assert read(tmp_path, content, "rhs").tolist() == [[0.5], [0.7]]
    with pytest.raises(repro.InputError, match="truncated"):
        read(tmp_path, content[:-60])


def test_harwell_boeing_with_touching_fields_and_from_scipy(tmp_path):
    lines = [
        "title",
        "3 1 1 1",
        "cha 2 2 2 0",
        "(3I1) (2I1) (1P,4E8.1)",
        "123",
        "22",
        "-1.0E+00-2.0E+00    30.0 0.0E+00",
        "",
    ]
    assert read(tmp_path, "\n".join(lines)).tolist() == [[0, -1 + 2j], [-1 - 2j, 3]]
    scipy.io.hb_write(tmp_path / "a.rua", sparse.csc_array(REAL))
    assert dense(repro.read_matrix(tmp_path / "a.rua")) == pytest.approx(REAL, rel=1e-15)


def test_petscs_single_precision(tmp_path):
    for scalar, matrix in ((">f4", REAL), (">c8", COMPLEX)):
        with (tmp_path / scalar).open("wb") as file:
            write_petsc(file, matrix, scalar=scalar)
    assert dense(repro.read_matrix(tmp_path / ">f4")) == pytest.approx(REAL, rel=1e-6)
    with pytest.raises(repro.InputError, match=r"ambiguous.*complex64"):
        repro.read_matrix(tmp_path / ">c8")
    assert dense(repro.read_matrix(tmp_path / ">c8", scalar="complex64")) == pytest.approx(COMPLEX, rel=1e-6)


MM = "%%MatrixMarket matrix coordinate real "


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (MM + "general\n999999999999 999999999999 1\n1 1 1\n", "absurd"),
        (MM + "general\n2 2 99999999999999\n1 1 1\n", "absurd"),
        (MM + "general\n2 2 2\n1 1 1\n", "truncated"),
        (MM + "general\n2 2 1\n1 1 1\n2 2 1\n", "promises 1"),
        (MM + "general\n2 2 1\n1 1 1,5\n", "malformed"),
        (MM + "general\n2 2 1\n1 1 1 5\n", "banner implies 3"),
        (MM + "general\n2 2 1\n0 1 1\n", "outside"),
        (MM + "general\n2 2 1\n1.5 1 1\n", "whole number"),
        (MM + "symmetric\n2 2 2\n1 2 1\n2 1 1\n", "both triangles"),
        (MM + "lower\n2 2 0\n", "banner"),
        (MM + "general\n" + "1" * 90 + "x\n", "size line"),
        (np.array([1211216, 2**31 - 1, 2**31 - 1, 1], ">i4").tobytes(), "absurd"),
        *((MM + f"general\n2 2 1\n1 1 {value}\n", "malformed") for value in ("1.2.3", "1e", "1e5.5", "1-2", "2x")),
        (MM + "general\n2 2 1\n1 1.5 1\n", "whole number"),
        (MM + "general\n2 2 2\n1 1 1 2\n2 2\n", "malformed|truncated"),
        (pickle.dumps(REAL), "pickle"),
        ("", "empty"),
        ("hello", "not recognised"),
    ],
    ids=lambda value: str(value)[-20:],
)
def test_a_bad_file_is_refused_by_its_cause(tmp_path, content, message):
    with pytest.raises(repro.InputError, match=message):
        read(tmp_path, content)


def test_numpy_files_are_never_unpickled_and_never_trusted(tmp_path):
    np.save(tmp_path / "objects.npy", np.array([print], object))
    np.savez(tmp_path / "two.npz", K=REAL, M=COMPLEX)
    np.savez(tmp_path / "wild.npz", format=b"csc", shape=[2, 2], data=[1.0], indices=[10**8], indptr=[0, 1, 1])
    for name, message in (
        ("objects.npy", "pickled"),
        ("two.npz", "one of: K, M"),
        ("wild.npz", "damaged"),
        ("none", "No such"),
    ):
        with pytest.raises(repro.InputError, match=message):
            repro.read_matrix(tmp_path / name)
    assert np.array_equal(repro.read_matrix(tmp_path / "two.npz", "M"), COMPLEX)


def test_public_matrix_market_files_agree_with_scipy(samples):
    for path in [*samples.glob("fast_matrix_market/*.mtx*"), samples / "petsc/LFAT5.mtx"]:
        assert np.array_equal(dense(repro.read_matrix(path)), dense(scipy.io.mmread(path, spmatrix=False))), path


def test_public_matlab_files_agree_across_versions(samples):
    for stem in ("array", "complex", "sparse"):
        old, new = (samples / f"matjl/{stem}_{version}.mat" for version in ("v7", "v7.3"))
        for name, shape, kind in scipy.io.whosmat(old):
            for path in (old, new):
                if kind == "char" or len(shape) > 2:
                    with pytest.raises(repro.InputError):
                        repro.read_matrix(path, name)
                else:
                    assert np.array_equal(
                        dense(repro.read_matrix(path, name)), dense(scipy.io.loadmat(old, spmatrix=False)[name])
                    )


def test_public_petsc_files(samples):
    def petsc(name, *arguments):
        return dense(repro.read_matrix(samples / "petsc" / name, *arguments))

    assert np.array_equal(petsc("ns-real-int32-float64"), petsc("ns-real-int64-float64"))
    assert petsc("spd-real-int32-float32") == pytest.approx(petsc("spd-real-int32-float64"), rel=1e-6)
    hermitian = petsc("hpd-complex-int32-float64")
    assert hermitian.imag.any() and np.linalg.eigvalsh(hermitian).min() > 0
    assert hermitian == pytest.approx(hermitian.conj().T)
    assert np.array_equal(petsc("tiny_system_with_x0"), petsc("tiny_system_with_x0.mat", "A"))
    assert np.array_equal(petsc("tiny_system_with_x0", "vector0"), petsc("tiny_system_with_x0.mat", "b").ravel())
    assert petsc("tiny_system_with_x0_complex.mat", "A").imag.any()


@pytest.mark.filterwarnings("ignore:.*marked symmetric, but holds both triangles")
def test_public_harwell_boeing_files(samples):
    for name, size, count, width in (("mahindas.rua", 1258, 7682, 16), ("young3c.csa", 841, 3988, 13)):
        lines = (samples / "hrb_jl" / name).read_text().splitlines()
        matrix = repro.read_matrix(samples / "hrb_jl" / name).tocsc()
        _, pointers, indices, _, sides = map(int, lines[1].split())
        first = float(lines[4 + (sides > 0) + pointers + indices][:width].replace("D", "E"))
        assert (matrix.shape, matrix.nnz, matrix.data[0].real) == ((size, size), count, first)
    assert np.count_nonzero(repro.read_matrix(samples / "hrb_jl/mahindas.rua", "rhs")) == 162


def test_petsc_doubles_with_few_distinct_values_are_not_taken_for_complex(tmp_path):
    for cells in range(10, 400):
        load = np.array([0.5, 1, 1, 0.5]) / cells
        assert np.array_equal(
            read(tmp_path, np.array([1211214, 4], ">i4").tobytes() + load.astype(">f8").tobytes()), load
        )
    for values in ([4, -1 + 1j], [1e9 + 3j, 2e9]):
        with pytest.raises(repro.InputError, match="ambiguous"):
            read(tmp_path, np.array([1211214, 2], ">i4").tobytes() + np.array(values, ">c8").tobytes())


def test_matrix_market_longer_than_a_chunk_streams_and_still_refuses(tmp_path, monkeypatch):
    matrix = sparse.csr_array(RNG.standard_normal((160, 160)))
    content = written(tmp_path, "coordinate", matrix)
    with pytest.raises(repro.InputError, match="malformed"):
        read(tmp_path, content[:-200] + content[-200:].replace(b".", b",", 1))
    monkeypatch.delattr("repro.formats.matrices.matrix_market.counted_rows")
    for variant in (content, content.replace(b"\n", b" \r\n"), content.rstrip()):
        assert np.array_equal(read(tmp_path, variant), matrix.toarray())


def test_matlab_objects_and_their_workspace_are_no_matrices(tmp_path):
    def element(kind, data):
        return np.array([kind, len(data)], "<u4").tobytes() + data + b"\0" * (-len(data) % 8)

    def array(kind, *parts):
        return element(14, element(6, np.array([kind, 0], "<u4").tobytes()) + b"".join(parts))

    bytes_without_name = array(9, element(5, np.array([1, 8], "<i4").tobytes()), element(1, b""), element(2, bytes(8)))
    string = array(17, element(1, b"label"), element(1, b"MCOS"), element(1, b"string"), bytes_without_name)
    content = written(tmp_path, "mat5", REAL)
    assert np.array_equal(read(tmp_path, content[:128] + string + content[128:] + bytes_without_name), REAL)


TRIDIAGONAL = 2 * np.eye(4) - np.eye(4, k=1) - np.eye(4, k=-1)


@pytest.mark.parametrize("half", [np.triu, np.tril])
@pytest.mark.parametrize("kind", ["coordinate", "npy", "mat7", "petsc"])
def test_one_triangle_warns_until_symmetric_is_given(tmp_path, kind, half):
    content = written(tmp_path, kind, half(TRIDIAGONAL))
    with pytest.warns(repro.ReproWarning, match="`symmetric`"):
        assert np.array_equal(read(tmp_path, content), half(TRIDIAGONAL))
    assert np.array_equal(read(tmp_path, content, symmetric=False), half(TRIDIAGONAL))
    assert np.array_equal(read(tmp_path, content, symmetric=True), TRIDIAGONAL)
    assert np.array_equal(read(tmp_path, written(tmp_path, kind, TRIDIAGONAL), symmetric=True), TRIDIAGONAL)
    with pytest.raises(repro.InputError, match="they differ"):
        read(tmp_path, written(tmp_path, kind, REAL), symmetric=True)


def test_a_triangle_of_blocks_is_seen_and_constrained_rows_are_not_one(tmp_path):
    content = written(tmp_path, "petsc", np.kron(np.triu(TRIDIAGONAL), [[2, 1], [1, 3.0]]))
    with pytest.warns(repro.ReproWarning, match="upper triangle"):
        read(tmp_path, content)
    assert np.array_equal(read(tmp_path, content, symmetric=True), np.kron(TRIDIAGONAL, [[2, 1], [1, 3]]))
    constrained = np.vstack([np.eye(4)[:2], TRIDIAGONAL[2:]])
    assert np.array_equal(read(tmp_path, written(tmp_path, "npy", constrained)), constrained)
