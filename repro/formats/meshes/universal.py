"""I-DEAS universal files (.unv), as Salome, Simcenter and Gmsh write them."""

import re
import warnings
from collections.abc import Iterator

import numpy as np

from ...errors import ReproWarning
from ..entries import truncated
from ..numerals import with_e_exponents
from ..text import as_utf8
from .cells import Cells, unsupported
from .cursor import Cursor, numbers

# The kind of each descriptor, and the places of its corners: a curved element lists its nodes around each ring.
_ELEMENTS = {
    (41, 51, 61, 74, 81, 91): ("triangle", [0, 1, 2]),
    (42, 52, 62, 72, 82, 92): ("triangle6", [0, 2, 4]),
    (43, 53, 63, 73, 93): ("triangle9", [0, 3, 6]),
    (44, 54, 64, 71, 84, 94): ("quad", [0, 1, 2, 3]),
    (45, 55, 65, 75, 85, 95): ("quad8", [0, 2, 4, 6]),
    (46, 56, 66, 76, 96): ("quad12", [0, 3, 6, 9]),
    (111,): ("tetra", [0, 1, 2, 3]),
    (118,): ("tetra10", [0, 2, 4, 9]),
    (101, 112): ("wedge", [0, 1, 2, 3, 4, 5]),
    (113,): ("wedge15", [0, 2, 4, 9, 11, 13]),
    (104, 115): ("hexahedron", [0, 1, 2, 3, 4, 5, 6, 7]),
    (116,): ("hexahedron20", [0, 2, 4, 6, 12, 14, 16, 18]),
    (312,): ("pyramid", [0, 1, 2, 3, 4]),
}
_KINDS = {code: element for codes, element in _ELEMENTS.items() for code in codes}
_BEAMS = range(11, 35)
_POINTS_AND_SPRINGS = range(121, 173)
_GROUP_WIDTHS = {2417: 2, 2429: 2, 2430: 2, 2432: 2, 2435: 4, 2452: 4, 2467: 4, 2477: 4}  # numbers for each member
_ELEMENT = 8  # as a type of member
_MARK = re.compile(rb"^ {0,5}-1[ \t]*$\n?", re.MULTILINE)


def read_universal(content: bytes) -> Cells:
    cells = Cells(labels=[])
    systems = set()
    local = set()
    placed: dict[int, int] = {}
    datasets = list(_datasets(as_utf8(content)))
    for number, body in datasets:
        if number in (2411, 781):
            table = numbers(with_e_exponents(body)).reshape(-1, 7)
            cells.labels += table[:, 0].tolist()
            cells.points += table[:, 4:].tolist()
            systems |= set(table[:, 1].tolist())
        elif number in (2412, 780):
            placed |= _elements(Cursor(body), cells, is_old=number == 780)
        elif number == 164:
            cells.metres = 1 / numbers(with_e_exponents(body.split(b"\n")[1]))[0]
        elif number == 2420:
            local |= _local_systems(body)
        elif number in (15, 71):
            raise unsupported(f"the obsolete dataset {number}", "Export datasets 2411 and 2412")
    for number, body in datasets:
        if number in _GROUP_WIDTHS:
            for names, labels in _groups(body, _GROUP_WIDTHS[number]):
                for name in names:
                    cells.groups[name] += [placed[label] for label in labels if label in placed]
    if systems & local:
        warnings.warn(
            f"Nodes of a universal file name the local coordinate system {min(systems & local):.0f}. They are read as "
            "global, as the format prescribes. Check where the body lies, or export it in the global system.",
            ReproWarning,
            stacklevel=2,
        )
    return cells


def _datasets(content: bytes) -> Iterator[tuple[int, bytes]]:
    _, *pieces = _MARK.split(content)
    if len(pieces) % 2 or not pieces or pieces[-1].strip():
        raise truncated("its last dataset has no end")
    for piece in pieces[::2]:
        number, _, body = piece.lstrip().partition(b"\n")
        yield int(number.split()[0].rstrip(b"b")), body


def _elements(cursor: Cursor, cells: Cells, is_old: bool) -> dict[int, int]:
    placed = {}
    while cursor.position < len(cursor.words):
        label, code, *_, count = cursor.take(int, 8 if is_old else 6).tolist()
        if code in _BEAMS:
            cursor.take(int, 5 if is_old else 3)
        nodes = cursor.take(int, count)
        if code in _KINDS:
            kind, corners = _KINDS[code]
            placed[label] = cells.add(kind, nodes[corners].tolist())
        elif code not in _BEAMS and code not in _POINTS_AND_SPRINGS:
            raise unsupported(f"the element descriptor {code}", "Export shells, tetrahedra, wedges or bricks")
    return placed


def _groups(body: bytes, width: int) -> Iterator[tuple[set[str], list[int]]]:
    lines = body.decode().rstrip("\n").split("\n")[::-1] if body.strip() else []
    while lines:
        number, *_, count = map(int, lines.pop().split())
        name = lines.pop().strip()
        members: list[int] = []
        while len(members) < width * count:
            members += [int(word) for word in lines.pop().split()]
        labels = [label for kind, label in zip(members[::width], members[1::width], strict=True) if kind == _ELEMENT]
        yield {name, str(number)} - {""}, labels


def _local_systems(body: bytes) -> set[int]:
    """Those that differ from the global one. Each has a line of label and type, a name, and a matrix of four rows."""
    lines = body.rstrip().split(b"\n")[2:]
    found = set()
    for start in range(0, len(lines) - 5, 6):
        label, kind = map(int, lines[start].split()[:2])
        matrix = numbers(with_e_exponents(b" ".join(lines[start + 2 : start + 6])))
        if kind or not np.allclose(matrix, np.eye(4, 3).ravel()):
            found.add(label)
    return found
