"""What FreeFEM's `file << A` writes: a sparse matrix in its COO or Morse layout, a vector, or a dense array."""

import math
import re
from typing import Any

import numpy as np

from ...errors import InputError
from ..entries import LabelledMatrix, from_entries, require_plausible, truncated
from ..numerals import counted_rows, indices, load_columns, refuse_cut_number, values_of

_BANNER = re.compile(r"\s*#\s*(HashMatrix Matrix|Sparse Matrix \(Morse\))")
_SIZE_LINE = re.compile(rb"^[ \t]*([^#\s].*)\n", re.MULTILINE)
_ARRAY_SIZE = re.compile(r"\s*(\d+(?: +\d+)?)([ \t]*)\n+([ \t]*)(.*)")
_NO_BRACKETS = bytes.maketrans(b"(,)", b"   ")  # a complex number is (re,im)


def is_freefem_matrix(head: str) -> bool:
    return bool(_BANNER.match(head))


def is_freefem_array(head: str) -> bool:
    """A size comes first. Tabs around it, or a longer line below, tell it from the first row of a plain table."""
    found = _ARRAY_SIZE.match(head)
    if found is None:
        return bool(re.fullmatch(r"\s*\d+( \d+)?\t?", head))
    tabbed = found[3].startswith("\t") or found[2] == "\t"
    return tabbed or found[4].startswith("(") or (found[1].isdigit() and len(found[4].split()) > 1)


def read_freefem_matrix(content: bytes, symmetric: bool | None) -> LabelledMatrix:
    line = _SIZE_LINE.search(content)
    if line is None:
        raise truncated("it has no size line")
    sizes = [int(size) for size in line[1].split()]
    if b"Morse" in content[: line.start()]:
        height, width, half, count = sizes
        first = 1
    else:
        height, width, count, half, first = sizes[:5]
    require_plausible((height, width), count)
    if half < 0 or first not in (0, 1):
        raise InputError(f"its size line, {line[1].decode()!r}, is not FreeFEM's. Write it again")
    body, parts = _without_brackets(content[line.end() :])
    table = counted_rows(body, count, 2 + parts)
    rows, columns = indices(table[:, :2]).T - first
    matrix = from_entries((height, width), rows, columns, values_of(table[:, 2:]), "symmetric" if half else "general")
    if not half or symmetric or not _may_be_hermitian(matrix):
        return LabelledMatrix(matrix)
    return LabelledMatrix(
        matrix,
        doubt="FreeFEM wrote half of a complex matrix, and does not say whether it is symmetric or Hermitian. It is "
        "read as symmetric. Assemble it with sym = 0, or set `symmetric` to true if it is symmetric.",
    )


def _may_be_hermitian(matrix: Any) -> bool:
    """Its diagonal is then real but for round-off, and conjugating the rest makes a difference."""
    diagonal = matrix.diagonal()
    has_real_diagonal = (abs(diagonal.imag) <= 1e-12 * abs(matrix).sum(axis=1)).all()
    return bool(has_real_diagonal and np.count_nonzero(matrix.data.imag) > np.count_nonzero(diagonal.imag))


def read_freefem_array(content: bytes) -> np.ndarray:
    line, _, body = content.lstrip().partition(b"\n")
    shape = [int(size) for size in line.split()]
    require_plausible(shape)
    body, parts = _without_brackets(body)
    refuse_cut_number(body)
    # The last line of a vector is shorter than the others.
    full, _, last = body.rstrip().rpartition(b"\n")
    numbers = np.concatenate([load_columns(lines).ravel() for lines in (full, last)])
    promise = f"its first line promises {math.prod(shape)} numbers, and it has {len(numbers) // parts}"
    if len(numbers) < parts * math.prod(shape):
        raise truncated(promise)
    if len(numbers) > parts * math.prod(shape):
        raise InputError(f"{promise}. Write one array to each file")
    return values_of(numbers.reshape(-1, parts)).reshape(shape)


def _without_brackets(body: bytes) -> tuple[bytes, int]:
    """Also how many numbers make a value."""
    if b"(" not in body:
        return body, 1
    if not body[-200:].rstrip().endswith(b")"):
        raise truncated("its last complex number is incomplete")
    return body.translate(_NO_BRACKETS), 2
