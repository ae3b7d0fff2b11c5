"""Matrix Market. A plain file streams through SciPy's parser, and any other is read line by line."""

import io
import re
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np
from scipy import sparse

from ...errors import InputError
from ..entries import from_entries, mirrored, require_plausible, truncated
from ..numerals import counted_rows, indices, refuse_cut_number, values_of
from .strict_stream import parse_if_plain

_NUMBERS_IN_A_VALUE = {"real": 1, "double": 1, "integer": 1, "unsigned-integer": 1, "complex": 2, "pattern": 0}
_SYMMETRIES = ("general", "symmetric", "skew-symmetric", "hermitian")
_BANNER = re.compile(rb"\s*(.*)")
_SIZE_LINE = re.compile(rb"^[ \t]*([^%\s][^%\n]*).*\n?", re.MULTILINE)


@dataclass(frozen=True)
class _Header:
    shape: tuple[int, int]
    symmetry: str
    count: int  # of stored entries
    axes: int  # the indices of each
    parts: int  # the numbers in its value
    end: int


def is_matrix_market(head: str) -> bool:
    return bool(re.match(r"\s*%%?MatrixMarket", head, re.IGNORECASE))


def stream_matrix_market(file: BinaryIO) -> np.ndarray | sparse.csr_array | None:
    """The matrix, without ever holding its text. None if the file is at all unusual, or is wrong."""
    try:
        header = _header(head := file.read(1 << 20))
        file.seek(max(header.end, file.seek(0, io.SEEK_END) - 4000))
        refuse_cut_number(file.read())
    except InputError:
        return None
    if header.axes == 1 or not header.count or header.end == len(head):
        return None
    field = ("pattern", "real", "complex")[header.parts]
    if header.axes:
        described = f"coordinate {field} general\n{header.shape[0]} {header.shape[1]} {header.count}"
    else:
        described = f"array {field} general\n{header.count} 1"
    file.seek(header.end)
    banner = f"%%MatrixMarket matrix {described}\n"
    stored = parse_if_plain(banner, file, header.count, header.axes + header.parts, header.axes)
    if stored is None:
        return None
    if not header.axes:
        return _dense(header, stored.ravel())
    return from_entries(header.shape, stored.row, stored.col, stored.data, header.symmetry)


def read_matrix_market(content: bytes) -> Any:
    if (matrix := stream_matrix_market(io.BytesIO(content))) is not None:
        return matrix
    header = _header(content)
    body = content[header.end :]
    axes = header.axes
    width = header.axes + header.parts
    if not axes and b"\n" not in body.strip() and len(numbers := body.split()) == header.count * width:
        body = b"".join(b" ".join(numbers[at : at + width]) + b"\n" for at in range(0, len(numbers), width))
    table = counted_rows(body, header.count, width, comment="%")
    values = values_of(table[:, axes:]) if header.parts else np.ones(header.count)
    if not axes:
        return _dense(header, values)
    places = indices(table[:, :axes]) - 1
    return from_entries(header.shape, places[:, 0], places[:, -1] * (axes - 1), values, header.symmetry)


def _header(content: bytes) -> _Header:
    first = _BANNER.match(content)
    assert first is not None
    banner = first[1].decode(errors="replace")
    match banner.lower().split()[1:]:
        case ["matrix" | "vector" as what, "coordinate" | "array" as layout, field, symmetry] if (
            field in _NUMBERS_IN_A_VALUE and symmetry in _SYMMETRIES and (layout, field) != ("array", "pattern")
        ):
            pass
        case _:
            raise InputError(f"its Matrix Market banner, {banner[:80]!r}, is not valid. Correct it")
    axes = 2 if what == "matrix" else 1
    is_sparse = layout == "coordinate"
    line = _SIZE_LINE.search(content, first.end())
    if line is None:
        raise truncated("it has no size line")
    words = line[1].decode(errors="replace").split()
    if len(words) != axes + is_sparse or not all(re.fullmatch("[0-9]{1,30}", word) for word in words):
        raise InputError(
            f"its size line, {' '.join(words)[:80]!r}, is not {axes + is_sparse} whole numbers. Correct it"
        )
    sizes = [int(word) for word in words]
    shape = (sizes[0], sizes[1] if axes == 2 else 1)
    require_plausible(shape, sizes[-1] if is_sparse else None)
    count = sizes[-1] if is_sparse else _stored_entries(shape, symmetry)
    return _Header(shape, symmetry, count, axes * is_sparse, _NUMBERS_IN_A_VALUE[field], line.end())


def _stored_entries(shape: tuple[int, int], symmetry: str) -> int:
    if symmetry == "general":
        return shape[0] * shape[1]
    if shape[0] != shape[1]:
        raise InputError(f"it is marked {symmetry}, but is not square. Check its header")
    return shape[0] * (shape[0] + (-1 if symmetry == "skew-symmetric" else 1)) // 2


def _dense(header: _Header, values: np.ndarray) -> np.ndarray:
    if header.symmetry == "general":
        return values.reshape(header.shape, order="F")
    matrix = np.zeros(header.shape, values.dtype)
    columns, rows = np.triu_indices(header.shape[0], header.symmetry == "skew-symmetric")
    matrix[columns, rows] = mirrored(values, header.symmetry)
    matrix[rows, columns] = values
    return matrix
