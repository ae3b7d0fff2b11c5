"""Numbers in rows with no banner: a dense matrix, triplets of row, column and value, or Abaqus's five columns."""

import re
from typing import Any

import numpy as np

from ...errors import InputError
from ..entries import truncated
from ..numerals import load_columns, load_complex, refuse_cut_number
from ..tables import numeric_columns
from ..tables.cells import is_error, may_be_error
from ..tables.pandas_labels import begins_with_counted_labels, without_pandas_labels
from .abaqus import is_abaqus, read_abaqus
from .triplets import as_triplets

LARGEST_UNTIDY = 5e6  # bytes of a file that has to be read cell by cell
_ROW = r"""^[ \t,;|"'(]*[-+\u2212]?[.,]?\d[-+\u2212\d.,;|"'()eEdDijnaf \t]*$"""
_NAMED_ROW = r"""^[^\n,;\t]{0,80}[,;\t] ?"?[-+]?\.?\d[-+\d.,;"eE \t]*$"""
_FIRST_ROW = re.compile(_ROW.replace(r"\u2212", "").encode(), re.MULTILINE)


def is_plain_text(head: str) -> bool:
    return "\0" not in head and bool(re.search(f"{_ROW}|{_NAMED_ROW}", head, re.MULTILINE))


def read_plain_text(content: bytes, name: str | None, symmetric: bool | None) -> Any:
    """`name` is `dense` or `triplets`, where the numbers could be either."""
    if name not in (None, "dense", "triplets"):
        raise InputError(f"it has no matrix named {name!r}. Leave `name` out, or give `dense` or `triplets`")
    refuse_cut_number(content)
    if re.fullmatch(rb" {2}[- \d]{,60}", content):
        raise truncated("it ends within what seems to be a header")
    if name != "triplets" and begins_with_counted_labels(content[: 1 << 20].decode(errors="ignore")):
        labelled = content
        content = without_pandas_labels(content.decode(), is_matrix=True).encode()
        if content != labelled and not _has_indices_before_values(content[:4096], 2):
            name = "dense"
    table = _table(content, name)
    head = content[:4096]
    if name != "dense" and table.shape[1] == 3 and (order := _named_columns(head)):
        table = table[:, order]
    if name is None and is_abaqus(table, _has_indices_before_values(head, 4)):
        return read_abaqus(table, symmetric)
    if name != "dense":
        matrix = as_triplets(table, asked=name is not None, spelled_so=_has_indices_before_values(head, 2))
        if matrix is not None:
            return matrix
    if name == "triplets":
        raise InputError("its lines are not a row, a column and a value. Leave `name` out")
    return table[:, 0] if table.shape[1] == 1 else table


def _named_columns(head: bytes) -> list[int]:
    """Where a header such as "col, row, value" puts the row, the column and the value."""
    roles = [rb"rows?", rb"col(umn)?s?", rb"val(ue)?s?|data"]
    for line in head.lower().splitlines()[:10]:
        words = re.findall(rb"\w+", line)
        order = [i for role in roles for i, word in enumerate(words) if re.fullmatch(role, word)]
        if len(order) == len(words) == 3:
            return order
    return []


def _table(content: bytes, name: str | None) -> np.ndarray:
    first = _FIRST_ROW.search(content, 0, 1 << 22)
    above = content[: first.start() if first else 0].decode().splitlines()
    titles = [line for line in above if line.strip() and line.lstrip()[0] not in "#%*"]
    cause = "no line holds only numbers"
    if first and not any(map(_may_be_row, above)):
        try:
            table = _tidy_table(content[first.start() :], first[0].strip(), name)
        except ValueError as error:
            if isinstance(error, InputError):
                raise
            cause = str(error).split(";")[0].rstrip(".")
        else:
            if titles and len(table) == 1:
                raise truncated("it has a title and a single line of numbers")
            return table
    if len(content) > LARGEST_UNTIDY:
        raise InputError(
            f"it is not plain rows of numbers ({cause}), and other layouts are read only up to the limit of "
            f"{LARGEST_UNTIDY / 1e6:.0f} MB. Write equal rows with decimal points, and commas or blanks between"
        )
    return numeric_columns(content.decode())


def _may_be_row(line: str) -> bool:
    """A line that is not all numbers may be a title, or else a row with a slip or a spreadsheet's error."""
    if line.lstrip().startswith(("#", "%", "*")):
        return any(test(re.split(r"[,;\s]", line)[0]) for test in (is_error, may_be_error))
    return bool(re.search(r"(^|[,;\t]) *[-+]?\.?\d|^[,;\t]|\d\.\d|:5\d\d", line))


def _tidy_table(body: bytes, line: bytes, name: str | None) -> np.ndarray:
    """As programs write it, with commas or blanks between the numbers."""
    is_complex = re.search(rb"\d[ij]\b", body[:4096])
    has_commas = b"," in line and (is_complex or not re.search(rb"[^,\s]\s+[^,\s]", line))
    body = body.rstrip(b" \t\n")
    table = (load_complex if is_complex else load_columns)(body, "," if has_commas else None)
    if name is None and re.fullmatch(rb"-?\d+,\d+([eE][-+]?\d+)?", line) and b"." not in body:
        raise InputError(
            "it is ambiguous: its commas may part two columns, or mark decimals. Write decimal points, or give "
            "`dense` as `name` for two columns"
        )
    return table


def _has_indices_before_values(head: bytes, count: int) -> bool:
    """Whether the first `count` numbers of a line are spelled as whole ones, and the next is not."""
    with_point = rb'("?-?\d+"?[ \t,;|]+){%d}"?[-+]?\d*(\.|\d[eEdD])' % count
    with_comma = rb'("?-?\d+"?[ \t;|]+){%d}"?[-+]?\d*,\d' % count
    return bool(re.search(rb"(?m)^ *(%s|%s)" % (with_point, with_comma), head))
