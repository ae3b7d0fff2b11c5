"""Harwell-Boeing and Rutherford-Boeing, with the symmetric and complex types and Fortran formats that SciPy lacks."""

import re
import warnings
from collections.abc import Iterator
from itertools import islice

import numpy as np
from scipy import sparse

from ...errors import InputError, ReproWarning
from ..entries import choose, expand_pointers, from_entries, has_both_triangles, require_plausible, truncated
from ..numerals import refuse_cut_number, with_e_exponents

_TYPE_LINE = re.compile(r"\s*([RCPI])([SUHZR])([AE])\s+(\d+)\s+(\d+)\s+(\d+)", re.IGNORECASE)
_FORMAT = re.compile(r"\((?:(-?\d+)P,?)?(\d*)\(?(?:(-?\d+)P,?)?(I|ES|EN|[EDFG])([1-9]\d*)(?:\.(\d+))?(?:E\d+)?\)")
_SYMMETRIES = {"S": "symmetric", "H": "hermitian", "Z": "skew-symmetric", "U": "general", "R": "general"}


def is_harwell_boeing(head: str) -> bool:
    lines = head.split("\n")
    return len(lines) > 2 and bool(_TYPE_LINE.match(lines[2]))


def read_harwell_boeing(content: bytes, name: str | None) -> np.ndarray | sparse.csr_array:
    """The matrix, or with the name `rhs` the right-hand sides, as columns."""
    refuse_cut_number(content)
    lines = content.decode().rstrip().split("\n")
    described = _TYPE_LINE.match(lines[2])
    assert described is not None
    field, symmetry, storage = (letter.upper() for letter in described.groups()[:3])
    height, width, count = map(int, described.groups()[3:])
    if storage == "E":
        raise InputError("it holds unassembled element matrices (Harwell-Boeing type ..E). Write the assembled matrix")
    require_plausible((height, width), count)
    cards = [*map(int, lines[1].split()), 0][1:5]
    has_rhs = cards[3] > 0
    if len(lines) < 4 + has_rhs + sum(cards):
        raise truncated(f"its header promises {4 + has_rhs + sum(cards)} lines, and it has {len(lines)}")
    formats = list(_FORMAT.finditer(lines[3].upper().replace(" ", "")))
    if len(formats) < 2 + (field != "P") + (has_rhs and name == "rhs"):
        raise InputError(f"its Fortran formats, {lines[3].strip()!r}, are not understood. Use I, E, D, F or G")

    body = iter(lines[4 + has_rhs :])

    def values(size: int, form: re.Match[str]) -> np.ndarray:
        return _section(body, 2 * size, form).view(complex) if field == "C" else _section(body, size, form)

    def compressed(columns: int, entries: int, form: re.Match[str], kind: str) -> sparse.csr_array:
        pointers, rows = (
            _section(body, *each).astype(np.int64) - 1 for each in [(columns + 1, formats[0]), (entries, formats[1])]
        )
        data = np.ones(entries) if field == "P" else values(entries, form)
        places = (rows, expand_pointers(pointers, entries))
        if kind != "general" and has_both_triangles(*places):
            # The Harwell-Boeing collection itself has such files, and their entries are the whole matrix.
            message = f"A Harwell-Boeing file is marked {kind}, but holds both triangles. It is read as stored."
            warnings.warn(f"{message} Mark it unsymmetric (U) if that is right.", ReproWarning, stacklevel=2)
            kind = "general"
        return from_entries((height, columns), *places, data, kind)

    matrix = compressed(width, count, formats[min(2, len(formats) - 1)], _SYMMETRIES[symmetry])
    if name is None or choose(["matrix", "rhs"][: 1 + has_rhs], name) == "matrix":
        return matrix
    rhs_type = lines[4].strip()[0].upper()
    sides, *indexed = map(int, lines[4].split()[1:])
    if rhs_type == "M":
        return compressed(sides, indexed[0], formats[3], "general").toarray()
    return values(height * sides, formats[3]).reshape(sides, height).T


def _section(body: Iterator[str], count: int, form: re.Match[str]) -> np.ndarray:
    scale = int(form[1] or form[3] or 0)
    per_line = int(form[2] or 1)
    width = int(form[5])
    decimals = int(form[6] or 0)
    lines = list(islice(body, -(-count // max(per_line, 1))))
    # Some writers do not keep to their own widths, and others leave no space between numbers.
    fields = " ".join(lines).split()
    if len(fields) != count:
        cut = (line[start : start + width] for line in lines for start in range(0, per_line * width, width))
        fields = [field.replace(" ", "") for field in cut if field.strip()]
    if len(fields) < count:
        raise truncated(f"a section should hold {count} numbers, and has {len(fields)}")
    fields = with_e_exponents(" ".join(fields[:count]).encode()).decode().lower().split()
    numbers = np.array(fields, dtype=float)
    if form[4] == "I":
        return numbers
    if decimals and any(
        "." not in field and number and np.isfinite(number) for field, number in zip(fields, numbers, strict=True)
    ):
        raise InputError("it is ambiguous: a value has no decimal point, so Fortran would scale it. Write the point")
    # A scale factor such as 1P counts on input only where there is no exponent.
    return np.where(["e" in field for field in fields], numbers, numbers / 10.0**scale) if scale else numbers
