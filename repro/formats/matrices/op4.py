"""Nastran's OUTPUT4 files, text and binary, in the dense, sparse and BIGMAT layouts.

A matrix is a header and then its columns. A column is one run of values, or several that each have a length and a first
row. Lengths count words, of which a double takes two. A column past the last ends the matrix.
"""

import re
import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from ...errors import InputError
from ..entries import choose, from_entries, numbered, require_plausible, truncated
from ..numerals import fixed_integers, fixed_reals, values_of
from ..text import as_utf8

PACKED_ROWS = 1 << 16  # below this, a run's length and first row may share one word
_TEXT_HEADER = re.compile(r"\s*(\d+?) *(-?\d{1,8}) +\d+ +([1-4])([A-Za-z][\w ]{0,7}) *(?:\S*?\d[EDed](\d+)\.\d+\S*)?$")

Runs = tuple[np.ndarray, np.ndarray]  # the column, first row and count of numbers of each run; and all the numbers


@dataclass(frozen=True)
class _Matrix:
    name: str
    shape: tuple[int, int]
    kind: int  # single and double, real and then complex
    runs: Callable[[], Runs]


def is_op4(head: bytes, text: str) -> bool:
    return bool(_binary_layout(head) or _text_header(text.lstrip("\n").partition("\n")[0]))


def read_op4(content: bytes, name: str | None) -> sparse.csr_array:
    layout = _binary_layout(content)
    matrices = list(_binary_matrices(content, *layout) if layout else _text_matrices(as_utf8(content)))
    names = numbered([matrix.name.strip().upper() for matrix in matrices])
    matrix = matrices[names.index(choose(names, name and name.upper()))]
    runs, numbers = matrix.runs()
    parts = 1 if matrix.kind < 3 else 2
    columns = runs[:, 0] - 1
    firsts = runs[:, 1] - 1
    counts = runs[:, 2] // parts
    require_plausible(matrix.shape, len(numbers))
    rows = np.arange(len(numbers) // parts) + (firsts - np.cumsum(counts) + counts).repeat(counts)
    whole = from_entries(matrix.shape, rows, columns.repeat(counts), values_of(numbers.reshape(-1, parts)))
    whole.eliminate_zeros()
    return whole


def _binary_layout(head: bytes) -> tuple[str, int] | None:
    """The order of bytes and the size of a word. The first Fortran record is a header of six words."""
    for order in "<>":
        for word in (4, 8):
            if head[:4] == head[4 + 6 * word : 8 + 6 * word] == struct.pack(order + "I", 6 * word):
                return order, word
    return None


def _records(content: bytes, order: str) -> Iterator[bytes]:
    position = 0
    while position < len(content):
        mark = content[position : position + 4]
        start = position + 4
        position += 8 + int.from_bytes(mark, "little" if order == "<" else "big")
        if content[position - 4 : position] != mark or len(mark) < 4:
            raise truncated("a record is incomplete")
        yield content[start : position - 4]


def _binary_matrices(content: bytes, order: str, word: int) -> Iterator[_Matrix]:
    records = _records(content, order)
    integer = "i" if word == 4 else "q"
    for header in records:
        width, height, _, kind = struct.unpack_from(order + 4 * integer, header)
        name = header[4 * word :].decode("latin-1").replace(" ", "")
        columns = []
        for record in records:
            if struct.unpack_from(order + integer, record)[0] > width:
                break
            columns.append(record)
        else:
            raise truncated(f"its matrix {name} has no end")
        real = np.dtype(f"{order}f{word if kind % 2 else 8}")
        is_packed = 0 < height < PACKED_ROWS
        yield _Matrix(
            name, (abs(height), width), kind, partial(_binary_runs, columns, order + integer, real, is_packed)
        )


def _binary_runs(columns: list[bytes], integer: str, real: np.dtype, is_packed: bool) -> Runs:
    runs = []
    data = []
    word = struct.calcsize(integer)
    for record in columns:
        words = np.frombuffer(record, integer).tolist()
        column, row, length = words[:3]
        position = 3
        is_dense = row > 0
        end = 3 + length
        while position < end:
            if not is_dense:
                length, row = divmod(words[position], PACKED_ROWS) if is_packed else words[position : position + 2]
                length = length - 1
                position = position + (1 if is_packed else 2)
            if not 0 <= length <= len(words) - position:
                raise _miscounted(column)
            runs.append((column, row, length * word // real.itemsize))
            data.append(record[position * word : (position + length) * word])
            position += length
    return np.array(runs, int).reshape(-1, 3), np.frombuffer(b"".join(data), real).astype(float)


def _text_header(line: str) -> re.Match[str] | None:
    # Two full fields of eight may touch.
    return _TEXT_HEADER.match(line.rstrip() if line.endswith("|I16") else f"{line[:8]} {line[8:]}".rstrip())


def _text_matrices(content: bytes) -> Iterator[_Matrix]:
    if b" \n" in content or b"\n\n" in content:
        content = re.sub(rb"\s*\n", b"\n", content)
    text = np.frombuffer(content.strip(b"\n") + b"\n" + 8 * b" ", np.uint8)
    ends = np.flatnonzero(text == ord("\n"))
    starts = np.append(0, ends[:-1] + 1)
    has_values = np.any([text[starts + offset] == ord(".") for offset in range(7)], axis=0)
    headers = np.flatnonzero(~has_values & (ends - starts > 32)).tolist()
    for first, last in zip(headers, [*headers[1:], len(ends)], strict=True):
        line = text[starts[first] : ends[first]].tobytes().decode()
        if (header := _text_header(line)) is None:
            raise truncated(f"the header {line[:60]!r} is incomplete")
        width, height, kind = map(int, header.groups()[:3])
        closing = text[starts[last - 2] : ends[last - 2]].tobytes()
        if not has_values[last - 1] or has_values[last - 2] or len(closing) <= 16 or int(closing[:8]) <= width:
            raise truncated(f"its matrix {header[4].strip()} has no end")
        lines = slice(first + 1, last - 2)
        runs = partial(_text_runs, text, starts[lines], ends[lines], has_values[lines], int(header[5] or 16), kind)
        yield _Matrix(header[4], (abs(height), width), kind, runs)


def _text_runs(
    text: np.ndarray, starts: np.ndarray, ends: np.ndarray, has_values: np.ndarray, digits: int, kind: int
) -> Runs:
    """All lines at once. One without values opens a column if it has three fields, and otherwise a run."""
    if not len(starts):
        return np.empty((0, 3), int), np.empty(0)
    lengths = ends - starts
    heads = np.flatnonzero(~has_values)
    fields = np.lib.stride_tricks.sliding_window_view(text, 24)[ends[heads] - 24]
    fields[np.arange(24, 0, -1) > lengths[heads, None]] = ord(" ")
    first, second, third = fixed_integers(fields.reshape(-1, 8)).reshape(-1, 3).T
    opens_column = lengths[heads] > 16
    is_packed = lengths[heads] < 16
    words, rows = np.where(is_packed, np.divmod(second * 10**8 + third, PACKED_ROWS), (second, third))
    promised = np.where(opens_column, third * (second > 0), (words - 1) // (2 - kind % 2))
    columns = first[opens_column][np.cumsum(opens_column) - 1]
    counts = np.add.reduceat(lengths * has_values, heads) / digits
    if has_values[0] or not opens_column[0] or (counts != promised).any():
        raise _miscounted(columns[(counts != promised).argmax()])
    body = text[starts[0] : ends[-1] + 1]
    numbers = fixed_reals(body[has_values.repeat(lengths + 1) & (body != ord("\n"))].reshape(-1, digits))
    return np.column_stack([columns, np.where(opens_column, second, rows), promised]), numbers


def _miscounted(column: int) -> InputError:
    return InputError(f"its column {column} does not hold the count of values that it states. Write it again")
