"""`read_matrix`: recognise a matrix file by its content, and hand it to its reader."""

import warnings
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from ...errors import InputError, ReproWarning
from ...runtime.resources import free_memory
from ..entries import LabelledMatrix, naming_the_file, require_plausible, truncated
from ..text import as_utf8, decode, read_bytes, unpacked
from . import (
    abaqus,
    ansys,
    calculix,
    dmig,
    freefem,
    harwell_boeing,
    matlab,
    matrix_market,
    numpy_files,
    op4,
    petsc,
    petsc_text,
    plain_text,
)
from .triangles import completed

HEAD_BYTES = 1 << 14
_HDF5 = b"\x89HDF\r\n\x1a\n"


def read_matrix(
    path: str | PathLike[str], name: str | None = None, scalar: str | None = None, symmetric: bool | None = None
) -> Any:
    """Read another program's matrix, as a NumPy array or a SciPy CSR array in double precision.

    It reads Matrix Market, Harwell-Boeing, MATLAB, NumPy, PETSc, Nastran, Abaqus, Ansys, CalculiX and FreeFEM files,
    and plain tables. Any may be gzipped. docs/formats.md has the details.

    Parameters
    ----------
    path : path
    name : str, optional
        Picks one of several matrices in a file.
    scalar : str, optional
        A PETSc file's number type, where that is ambiguous.
    symmetric : bool, optional
        Whether a file that holds one triangle, and does not say why, is half of a symmetric matrix.

    Examples
    --------
    >>> import repro, scipy.io, scipy.sparse
    >>> scipy.io.mmwrite("K.mtx", scipy.sparse.csr_array([[2, 1], [1, 3]]))
    >>> repro.read_matrix("K.mtx").toarray().tolist()
    [[2.0, 1.0], [1.0, 3.0]]
    """
    found = read_labelled(path, name, scalar=scalar, symmetric=symmetric)
    if found.doubt:
        warnings.warn(found.doubt, ReproWarning, stacklevel=2)
    return found.matrix


def read_labelled(
    path: str | PathLike[str], name: str | None = None, *, scalar: str | None = None, symmetric: bool | None = None
) -> LabelledMatrix:
    """As `read_matrix`, with the solver's own node and dof for each row where its files give them.

    The caller gives the warning in `doubt`.
    """
    if symmetric not in (None, True, False):
        raise InputError(f"`symmetric` is {symmetric!r}. Give true or false.")
    path = Path(path)
    limit = free_memory() / 2
    with naming_the_file(path):
        found = _streamed(path, limit)
        if found is None:
            found = _read(path, unpacked(read_bytes(path, limit)), name, scalar, symmetric)
        found = _labelled(found)
        matrix, doubt = completed(_as_double(found.matrix), symmetric, path)
        return replace(found, matrix=matrix, doubt=found.doubt or doubt)


def _labelled(found: Any) -> LabelledMatrix:
    return found if isinstance(found, LabelledMatrix) else LabelledMatrix(found)


def _without_size(found: Any, content: bytes) -> LabelledMatrix:
    return replace(_labelled(found), lines=content.count(b"\n"))


def _streamed(path: Path, limit: float) -> Any:
    """Matrix Market's text is several times as large as its matrix, so it is not held if that can be avoided."""
    try:
        if path.is_file() and path.stat().st_size <= limit:
            with path.open("rb") as file:
                if file.peek().startswith(b"%%MatrixMarket"):
                    return matrix_market.stream_matrix_market(file)
    except OSError:
        pass  # reading it whole will name the cause
    return None


def _read(path: Path, content: bytes, name: str | None, scalar: str | None, symmetric: bool | None) -> Any:
    head = content[:HEAD_BYTES]
    if head.startswith(b"\x93NUMPY"):
        return numpy_files.read_npy(content)
    if head.startswith(b"PK\x03\x04"):
        return numpy_files.read_npz(content, name)
    if head[512:520] == _HDF5 or head.startswith((b"MATLAB 7.3", _HDF5)):
        return matlab.read_mat73(content, name)
    if head.startswith(b"MATLAB 5") or head[124:128] in (b"\x00\x01IM", b"\x01\x00MI"):
        return matlab.read_mat5(content, name)
    if petsc.index_type(head):
        return petsc.read_petsc(content, name, scalar)
    if ansys.is_ansys_full(head):
        return ansys.read_ansys_full(content, name)
    if op4.is_op4(head, decode(head)):
        return op4.read_op4(content, name)
    if head[:1] == b"\x80" and head[1:2] in b"\x02\x03\x04\x05":
        raise _other_format("it is a Python pickle, which is never loaded")
    if "\0" in decode(head):
        raise _other_format("its format is not recognised, or it is truncated within its header")
    return _read_text(path, as_utf8(content), name, symmetric)


def _read_text(path: Path, content: bytes, name: str | None, symmetric: bool | None) -> Any:
    head = content[:HEAD_BYTES].decode(errors="ignore")
    if not head.strip():
        raise truncated("it is empty")
    if matrix_market.is_matrix_market(head):
        return matrix_market.read_matrix_market(content)
    if harwell_boeing.is_harwell_boeing(head):
        return harwell_boeing.read_harwell_boeing(content, name)
    if freefem.is_freefem_matrix(head):
        return freefem.read_freefem_matrix(content, symmetric)
    if petsc_text.is_petsc_text(head):
        return petsc_text.read_petsc_text(content, name)
    if dmig.is_dmig(head, content):
        return _without_size(dmig.read_dmig(content, name), content)
    if head.startswith("# Created by Octave"):
        raise _other_format("it is in Octave's text format (use save -v7)")
    abaqus.refuse_other_abaqus_output(head)
    if calculix.is_calculix(path, head):
        return _without_size(calculix.read_calculix(content, path), content)
    if freefem.is_freefem_array(head):
        return freefem.read_freefem_array(content)
    if plain_text.is_plain_text(head):
        return _without_size(plain_text.read_plain_text(content, name, symmetric), content)
    raise _other_format("its format is not recognised, or it is truncated within its header")


def _other_format(cause: str) -> InputError:
    return InputError(f"{cause}. Write it as Matrix Market, or in another format of docs/formats.md")


def _as_double(matrix: Any) -> Any:
    if matrix.dtype.kind not in "biufc" or matrix.ndim > 2:
        raise InputError(f"it holds {matrix.dtype} of shape {matrix.shape}, not a matrix or a vector. Save one")
    dtype = complex if matrix.dtype.kind == "c" else float
    if not sparse.issparse(matrix):
        return np.asarray(matrix, dtype)
    require_plausible(matrix.shape, matrix.nnz)
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)  # an index out of range would crash SciPy's conversions
    return sparse.csr_array(matrix, dtype=dtype)
