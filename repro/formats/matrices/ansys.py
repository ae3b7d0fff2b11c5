"""ANSYS's .full files, through ansys-mapdl-reader."""

import warnings

import numpy as np
from scipy import sparse

from ...errors import InputError, ReproWarning
from ..entries import LabelledMatrix, choose, from_entries, require_plausible, truncated
from ..text import as_file

_SYMBOLIC = -4  # the kind of assembly that current versions write


def is_ansys_full(head: bytes) -> bool:
    """The standard header has 100 words, of which the first is the file's number."""
    return head[:4] == b"d\0\0\0" and head[8:12] == b"\x04\0\0\0"


def read_ansys_full(content: bytes, name: str | None) -> LabelledMatrix:
    """Rows are ordered by node and then dof, without the constrained ones. Dofs count from 1 within each node."""
    try:
        from ansys.mapdl.reader.full import FullFile
    except ImportError as error:
        advice = "Install nonintrusive-eim[ansys]"
        raise InputError(f"it is an ANSYS .full file, whose reader is missing ({error}). {advice}") from None
    if len(content) < 1024:
        raise truncated("its header is incomplete")
    with as_file(content) as path:
        try:
            file = FullFile(path)
        except NotImplementedError as error:
            raise _unsupported(str(error).removeprefix("Unable to read ")) from None
        _check(file._header, len(content))
        _check_records(file._header, np.frombuffer(content, "<i4", len(content) // 4))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about a missing mass matrix
            labels, stiffness, mass = file.load_km(sort=False)
        fixed = {tuple(label) for label in file.const.tolist()}
        parts = {"stiffness": stiffness, "mass": mass, "rhs": file.load_vector if file._header["ptrRHS"] else None}
    part = parts[choose([each for each in parts if parts[each] is not None], name)]
    free = [row for row in np.lexsort(labels.T[::-1]) if tuple(labels[row]) not in fixed]
    if sparse.issparse(part):
        half = part.tocoo()
        part = from_entries(half.shape, half.row, half.col, half.data, "symmetric")[:, free]
    elif fixed:
        message = "The load of an ANSYS .full file leaves out prescribed displacements. They are taken as zero."
        warnings.warn(message, ReproWarning, stacklevel=2)
    return LabelledMatrix(part[free], labels[free].astype(np.int64) + np.array([0, 1]))


def _check(header: dict[str, int], size: int) -> None:
    """The library's compiled code trusts the header."""
    if header["fun04"] != _SYMBOLIC:
        raise _unsupported("a frontal assembly")
    if header["ncefull"]:
        raise _unsupported("constraint equations")
    if header["distKey"]:
        raise _unsupported("one process's share of a distributed run")
    if not 0 <= max(header["ptrSTF"], header["ptrMAS"], header["ptrDOF"]) < header["ptrEND"] <= size // 4:
        raise truncated(f"its header promises {4 * header['ptrEND']} bytes, and it has {size}")
    for terms in ("ntermKl", "ntermMl"):
        require_plausible((int(header["neqn"]),) * 2, int(header[terms]))


def _check_records(header: dict[str, int], words: np.ndarray) -> None:
    """It also trusts each row to be a record of columns and a record of as many real numbers.

    A record is its length in words, a word of flags, the data, and the length again.
    """
    for pointer, terms in (("ptrSTF", "ntermKl"), ("ptrMAS", "ntermMl")):
        position = int(header[pointer])
        left = int(header[terms])
        for _ in range(header["neqn"] if left else 0):
            columns = _record(words, position)
            values = _record(words, position + len(columns) + 3)
            if len(columns) and len(values) == 4 * len(columns):
                raise _unsupported("complex matrices, as from a harmonic analysis")
            position = position + len(columns) + len(values) + 6
            left = left - len(columns)
            if len(values) != 2 * len(columns) or left < 0 or ((columns < 1) | (columns > header["neqn"])).any():
                raise _unsupported("rows that are compressed or damaged")


def _record(words: np.ndarray, position: int) -> np.ndarray:
    length = int(words[position])
    if length < 0 or words[position + length + 2] != length:
        raise _unsupported("records that are compressed or damaged")
    return words[position + 2 : position + 2 + length]


def _unsupported(feature: str) -> InputError:
    return InputError(f"it is an ANSYS .full file with {feature}, which is not supported. Export it with HBMAT")
