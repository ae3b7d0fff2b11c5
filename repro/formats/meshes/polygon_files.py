"""STL, OBJ and OFF."""

import contextlib
import io
import re
from itertools import islice

import meshio
import numpy as np

from ..entries import truncated
from ..text import as_file, decode
from .cells import Cells, polygon, unsupported

_STL_HEADER = 84  # bytes
_STL_TRIANGLE = 50  # bytes


def read_stl(content: bytes) -> Cells:
    """Groups are the named solids of a text file."""
    size = _STL_HEADER + _STL_TRIANGLE * int.from_bytes(content[80:84], "little")
    solids = []
    if _STL_HEADER < size <= len(content) < size + _STL_TRIANGLE or size == len(content):
        content = content[:size]  # some programs add a few bytes
    else:
        text = decode(content).strip()
        solids = re.findall(r"(?ims)^[ \t]*solid([^\n]*)(.*?)(^[ \t]*end ?solid|\Z)", text)
        if not solids or not solids[-1][2]:
            raise truncated("its length does not match its header, and it has no endsolid")
        # The normals are not used, and programs write all sorts of things for those of slivers.
        facets = re.findall(r"(?im)^[ \t]*(facet|vertex.*)", text)
        lines = ("facet 0 0 0" if len(line) == 5 else line for line in facets)
        content = "\n".join(["solid".ljust(_STL_HEADER), *lines, ""]).encode()
    with as_file(content) as path, np.errstate(over="ignore"), contextlib.redirect_stderr(io.StringIO()):
        mesh = meshio.stl.read(path)
    cells = Cells(mesh.points)
    numbers = iter(cells.add_run("triangle", mesh.cells[0].data) if mesh.cells else ())
    for name, body, _ in solids:
        cells.groups[name.strip()] += islice(numbers, body.lower().count("vertex") // 3)
    return cells


def read_obj(content: bytes) -> Cells:
    """Groups are the names after g, o and usemtl."""
    cells = Cells()
    current: dict[str, list[str]] = {}
    for line in decode(content).replace("\\\n", " ").split("\n"):
        keyword, *words = line.split("#")[0].split() or [""]
        if keyword == "v":
            cells.points.append([float(word) for word in words[:3]])
        elif keyword == "f":
            indices = [int(word.split("/")[0]) for word in words]
            cell = cells.add(polygon(len(words)), [i if i >= 0 else len(cells.points) + 1 + i for i in indices])
            for name in {name for names in current.values() for name in names}:
                cells.groups[name].append(cell)
        elif keyword in ("g", "o", "usemtl"):
            current[keyword] = words if keyword == "g" else [" ".join(words)]
        elif keyword in ("surf", "call"):
            raise unsupported(f"the statement `{keyword}`", "Export polygons")
    cells.labels = 1 + np.arange(len(cells.points))
    return cells


def read_off(content: bytes) -> Cells:
    """Colours, normals and texture coordinates are passed over."""
    text = re.sub("#.*", "", decode(content))
    header = re.match(r"\s*(?:(?:ST)?C?N?(4?n?)OFF)?\s*(BINARY)?", text)
    assert header is not None
    if any(header.groups()):
        raise unsupported("OFF's binary or n-dimensional layout", "Export plain OFF")
    rows = [words for line in text[header.end() :].split("\n") if (words := line.split())]
    if not rows or len(rows[0]) < 2:
        raise truncated("it has no line of counts")
    vertices, faces = map(int, rows.pop(0)[:2])
    if len(rows) < vertices + faces or any(len(row) < 3 for row in rows[: vertices + faces]):
        rows = _rows_of_free_layout([word for row in rows for word in row], vertices, faces)
    cells = Cells([[float(word) for word in row[:3]] for row in rows[:vertices]])
    for count, *words in rows[vertices : vertices + faces]:
        if len(words) < int(count):
            raise truncated("a face is incomplete")
        cells.add(polygon(int(count)), [int(word) for word in words[: int(count)]])
    return cells


def _rows_of_free_layout(words: list[str], vertices: int, faces: int) -> list[list[str]]:
    rows: list[list[str]] = []
    position = 0
    while len(rows) < vertices + faces:
        if position >= len(words):
            raise truncated(f"its header promises {vertices} vertices and {faces} faces")
        length = 3 if len(rows) < vertices else 1 + abs(int(words[position]))
        rows.append(words[position : position + length])
        position += length
    return rows
