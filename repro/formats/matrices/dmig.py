"""Nastran's DMIG cards, as in a punch file."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ..bulk_data import cards, real
from ..entries import LabelledMatrix, choose, from_entries, number_labels, require_plausible, truncated
from ..numerals import fixed_integers, fixed_reals, refuse_cut_number

SQUARE = 1
RECTANGULAR = 2
SYMMETRIC = 6
NUMBERED_COLUMNS = 9
_NAME = re.compile(rb"\nDMIG[* \t,]+(\w{1,8})")
_PUNCHED_LINE = 57  # bytes, for a column's card and for each of its real entries


@dataclass(frozen=True)
class _Entries:
    rows: np.ndarray  # a grid and a component for each
    columns: np.ndarray
    parts: np.ndarray  # real and imaginary, or amplitude and phase


def is_dmig(head: str, content: bytes) -> bool:
    """Comments and other cards may come first, in any number."""
    if re.search(r"^DMIG[* \t,]", head, re.IGNORECASE | re.MULTILINE):
        return True
    return bool(re.match(r"\s*[$A-Z]", head)) and b"\nDMIG" in content


def read_dmig(content: bytes, name: str | None) -> LabelledMatrix:
    """Rows are ordered by grid and then component, and cover those that the matrix names."""
    refuse_cut_number(content)
    content = b"\n" + content.upper() + b"\n"
    counts = Counter(_NAME.findall(content))
    name = choose([each.decode() for each in counts], name and name.upper())
    entries, rest = _punched(content, name, counts[name.encode()] - 1)
    own = [card for card in cards(rest.decode().split("\n")) if card[:2] == ["DMIG", name]]
    headers, columns = ([card for card in own if bool(int(card[2] or 0)) == wanted] for wanted in (False, True))
    if len(headers) != 1:
        raise InputError(f"its DMIG {name} has {len(headers)} header cards. Give it one")
    form, kind, _, polar, _, width = (int(field or 0) for field in (headers[0] + [""] * 4)[3:9])
    if form not in (SQUARE, RECTANGULAR, SYMMETRIC, NUMBERED_COLUMNS) or kind not in (1, 2, 3, 4):
        raise InputError(f"its DMIG {name} has form {form} and type {kind}. Give form 1, 2, 6 or 9, and type 1 to 4")
    if not (entries or columns):
        raise truncated(f"its DMIG {name} has no columns")
    entries = entries or _typed(columns)
    first, second = entries.parts.T
    values = first
    if kind >= 3:
        values = first * np.exp(1j * np.radians(second)) if polar else first + 1j * second
    return _matrix(entries, values, form, width)


def _punched(content: bytes, name: str, columns: int) -> tuple[_Entries | None, bytes]:
    """All columns at once, if they lie as Nastran itself punches a real matrix. Also the text that is left to read."""
    opening = f"DMIG*   {name:16}".encode()
    start = content.find(b"\n" + opening) + 1
    size = (len(content) - start) // _PUNCHED_LINE
    lines = np.frombuffer(content, np.uint8, size * _PUNCHED_LINE, start).reshape(size, _PUNCHED_LINE)
    opens = np.ascontiguousarray(lines[:, :24]).view("S24")[:, 0] == opening
    fits = (opens | (lines[:, 0] == ord("*"))) & (lines[:, -1] == ord("\n"))
    count = np.append(fits, False).argmin()
    lines = lines[:count]
    opens = opens[:count]
    after = content[start + count * _PUNCHED_LINE :]
    if not count or opens.sum() != columns or opens[-1] or re.match(rb"(\$.*\n|\s*\n)*+[*+ ,]", after):
        return None, content
    try:
        heads, terms = lines[opens], lines[~opens]
        places = np.column_stack([fixed_integers(heads[:, at : at + 16]) for at in (24, 40)])
        rows = np.column_stack([fixed_integers(terms[:, at : at + 16]) for at in (8, 24)])
        parts = np.column_stack([fixed_reals(terms[:, 40:56]), np.zeros(len(terms))])
    except ValueError:
        return None, content
    header = re.search(rb"\nDMIG[ \t,]+%s\b.*" % name.encode(), content)
    return _Entries(rows, places[np.cumsum(opens)[~opens] - 1], parts), header[0] if header else content[:start] + after


def _typed(columns: list[list[str]]) -> _Entries:
    places = []
    parts = []
    for card in columns:
        terms = [term for start in range(5, len(card), 4) if any(term := card[start : start + 4])]
        if not terms or not all(term[0] and term[2] for term in terms):
            raise truncated(f"the column of grid {card[2]} in its DMIG {card[1]} is incomplete")
        places += [(int(term[0]), int(term[1] or 0), int(card[2]), int(card[3] or 0)) for term in terms]
        parts += [(real(term[2]), real(term[3])) for term in terms]
    return _Entries(np.array(places)[:, :2], np.array(places)[:, 2:], np.array(parts))


def _matrix(entries: _Entries, values: np.ndarray, form: int, width: int) -> LabelledMatrix:
    if form in (SQUARE, SYMMETRIC):
        labels, places = number_labels(np.vstack([entries.rows, entries.columns]))
        rows = places[: len(values)]
        columns = places[len(values) :]
        width = len(labels)
    else:
        labels, rows = number_labels(entries.rows)
        names, columns = number_labels(entries.columns)
        if form == NUMBERED_COLUMNS and names[:, 0].max() <= width and len(np.unique(names[:, 0])) == len(names):
            columns = entries.columns[:, 0] - 1
        else:
            width = max(width, len(names)) if form == NUMBERED_COLUMNS else len(names)
    require_plausible((len(labels), width), len(values))
    symmetry = "symmetric" if form == SYMMETRIC else "general"
    return LabelledMatrix(from_entries((len(labels), width), rows, columns, values, symmetry), labels)
