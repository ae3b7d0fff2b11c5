"""Nastran bulk data, with its includes and coordinate systems. Groups are the properties."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...errors import InputError
from ..bulk_data import cards, real
from ..entries import truncated
from ..text import decode
from .cells import CORNERS, Cells, shape_of, unsupported
from .frames import Frame, from_cylindrical, from_spherical, right_handed
from .includes import Includes

_KINDS = {"CTRIA3": "triangle", "CTRIAR": "triangle", "CTRIA6": "triangle6", "CQUAD8": "quad8", "CQUAD9": "quad9"}
_KINDS |= {"CQUAD4": "quad", "CQUADR": "quad", "CSHEAR": "quad", "CQUAD": "quad9", "CTETRA": "tetra"}
_KINDS |= {"CPYRAM": "pyramid", "CPYRA": "pyramid", "CPENTA": "wedge", "CHEXA": "hexahedron"}
_LINES = {"CELAS1", "CBEAM", "CBUSH", "CBUSH1D", "CROD", "CGAP", "CBAR"}
_UNSUPPORTED = re.compile(r"C(TRIA|TRAX|QUAD|PLST|HEX|TETR|PENT|IFHEX|IFPENT)\w*|GRIDG|EGRID|SE(LOC|MPLN)")
_BULK = re.compile(r"^[ \t]*BEGIN[ \t]+BULK\b(?![ \t]+(SUPER|AUX|AFPM|MODULE)).*", re.IGNORECASE | re.MULTILINE)
_INCLUDE = re.compile(r"""^[ \t]*INCLUDE\b[ \t,]*(?:'([^']*)'|"([^"]*)"|(\S+)).*""", re.IGNORECASE | re.MULTILINE)
# The comments in which HyperMesh, ANSA, Femap and Patran keep a property's name.
_NAMES = [
    r'^\$HMNAME PROP\w*\s+(?P<number>\d+)\s*"(?P<name>[^"\n]+)"',
    r"^\$ANSA_NAME_COMMENT;(?P<number>\d+);P\w+;(?P<name>[^;\n]+);",
    r"^\$ Femap.* Property (?P<number>\d+) : (?P<name>.+)",
    r"^\$ Elements and Element Properties for region : (?P<name>.+)\nP\w+[*, ]+(?P<number>\d+)",
]


def read_nastran(content: bytes, path: Path) -> Cells:
    text = _bulk(decode(content), path)
    cells = Cells()
    grids = []
    default = 0
    name = ""
    systems: dict[int, list[str]] = {}
    for card in cards(line for line in text.split("\n") if not line.startswith(("#", "//"))):
        name = name if card[0].startswith("=") else card[0].rstrip("_")
        if (name == "GRID" or name in _KINDS) and any(field.startswith(("=", "*")) for field in card):
            raise unsupported("cards that replicate others with = and *")
        if name == "GRID":
            x, y, z = map(real, [*card[3:6], "", ""][:3])
            grids.append((int(card[1]), int(card[2] or -1), x, y, z))
        elif name in _KINDS:
            nodes = card[3 : 3 + CORNERS[shape_of(_KINDS[name])]]
            cell = cells.add(_KINDS[name], [int(node) for node in nodes])
            cells.groups[card[2].lstrip("0")].append(cell)
        elif name in _LINES:
            cells.add("line", ())
        elif name.startswith("CORD1"):
            systems |= {int(card[at]): [name, *card[at : at + 4]] for at in (1, 5) if any(card[at : at + 1])}
        elif name.startswith("CORD"):
            systems[int(card[1])] = card
        elif name == "GRDSET":
            default = int(card[2] or 0)
        elif _UNSUPPORTED.fullmatch(name):
            raise unsupported(f"the card {name}")
    table = np.array(grids).reshape(-1, 5)
    cells.labels = table[:, 0]
    own = np.where(table[:, 1] < 0, default, table[:, 1]).astype(int)
    cells.points = _Systems(systems, cells.labels, own, table[:, 2:]).placed()
    for found in (found for pattern in _NAMES for found in re.finditer(pattern, text, re.MULTILINE)):
        cells.groups[found["name"].strip()] += cells.groups.get(found["number"], [])
    return cells


def _bulk(text: str, path: Path) -> str:
    """From BEGIN BULK, or else from the top. An ENDDATA ends only the file that it is in."""
    own = _BULK.search(text)
    text = "".join(_with_includes(text[own.start() if own else 0 :], Includes(path), (path,)))
    if _BULK.search(text) and "\nENDDATA\n" not in text:
        raise truncated("it has BEGIN BULK and no ENDDATA")
    text = _BULK.sub("", text)
    if part := re.search(
        r"^[ \t]*(BEGIN[ \t,]+(BULK|SUPER|AUX|AFPM|MODULE|FEMODEL).*)", text, re.IGNORECASE | re.MULTILINE
    ):
        raise unsupported(f"a separate part, {part[1].strip()}", "Export the assembled mesh")
    return text


def _with_includes(text: str, includes: Includes, chain: tuple[Path, ...]) -> Iterator[str]:
    end = re.search(r"^[ \t]*ENDDATA", text, re.IGNORECASE | re.MULTILINE)
    position = 0
    for found in _INCLUDE.finditer(text, 0, end.start() if end else len(text)):
        name = "".join(part.strip() for part in (found[1] or found[2] or found[3] or "").split("\n"))
        content, longer = includes.read(name, chain)
        yield text[position : found.start()]
        yield from _with_includes(decode(content), includes, longer)
        position = found.end()
    yield text[position : end.start() if end else None]
    yield "\nENDDATA\n" if end else "\n"


class _Systems:
    def __init__(self, cards: dict[int, list[str]], labels: np.ndarray, own: np.ndarray, points: np.ndarray) -> None:
        self.cards = cards
        self.labels = labels
        self.own = own
        self.points = points
        self.frames: dict[int, Frame | None] = {}

    def placed(self) -> np.ndarray:
        placed = self.points.copy()
        for system in np.unique(self.own).tolist():
            placed[self.own == system] = self._to_basic(system, self.points[self.own == system])
        return placed

    def _to_basic(self, system: int, points: np.ndarray) -> np.ndarray:
        if system == 0:
            return points
        frame = self._frame(system)
        name = self.cards[system][0]
        if name.endswith("C"):
            points = from_cylindrical(points)
        elif name.endswith("S"):
            points = from_spherical(points[:, 0], points[:, 2], points[:, 1])
        return frame.to_global(points)

    def _frame(self, system: int) -> Frame:
        """From its origin, a point on its z axis, and one in its xz plane."""
        if system not in self.cards:
            raise InputError(f"it uses coordinate system {system}, and does not define it. Add its CORD card")
        if system not in self.frames:
            card = self.cards[system]
            self.frames[system] = None
            if re.fullmatch("CORD2[RCS]", card[0]):
                given = np.reshape([real(field) for field in (card + [""] * 9)[3:12]], (3, 3))
                origin, on_z, in_xz = self._to_basic(int(card[2] or 0), given)
            elif re.fullmatch("CORD1[RCS]", card[0]):
                origin, on_z, in_xz = (self._grid(int(label)) for label in card[2:5])
            else:
                raise unsupported(f"the card {card[0]}", "Use CORD1 or CORD2")
            self.frames[system] = Frame(origin, right_handed(on_z - origin, in_xz - origin)[[1, 2, 0]])
        if (frame := self.frames[system]) is None:
            raise InputError(f"its coordinate system {system} is defined by way of itself. Correct it")
        return frame

    def _grid(self, label: int) -> np.ndarray:
        for row in np.flatnonzero(self.labels == label):
            return self._to_basic(int(self.own[row]), self.points[[row]])[0]
        raise InputError(f"a coordinate system rests on grid {label}, which does not exist. Add it")
