"""PLY, text and binary, with any other elements and properties."""

import re
from typing import Any

import numpy as np

from ..entries import truncated
from ..text import as_utf8
from .cells import Cells, polygon, unsupported
from .cursor import Cursor

_TYPES = {"char": "i1", "uchar": "u1", "short": "i2", "ushort": "u2", "int": "i4", "uint": "u4", "float": "f4"}
_ORDERS = {"ascii": None, "binary_little_endian": "<", "binary_big_endian": ">"}

Properties = dict[str, list[str]]  # a type, or for a list the types of its length and of its items


def read_ply(content: bytes) -> Cells:
    if not re.search(rb"format\s+binary", content[:1000]):
        content = as_utf8(content)
    end = re.search(rb"^[ \t]*end_header[ \t]*\r?\n", content, re.MULTILINE)
    if end is None:
        raise truncated("it has no end_header")
    order = None
    elements: list[tuple[str, int, Properties]] = []
    for line in content[: end.start()].decode(errors="replace").splitlines():
        match line.split():
            case ["format", layout, _]:
                order = _ORDERS[layout]
            case ["element", name, size]:
                elements.append((name, int(size), {}))
            case ["property", *types, name]:
                elements[-1][2][name] = [_TYPES.get(each, each) for each in types if each != "list"]
    cursor = Cursor(content[end.end() :], order)
    cells = Cells()
    for name, count, properties in elements:
        if name == "tristrips":
            raise unsupported("triangle strips", "Export faces")
        columns = _columns(cursor, count, properties)
        if name == "vertex":
            cells.points = np.column_stack([columns[axis] for axis in "xyz" if axis in columns])
        elif name == "face" and count:
            for corners in columns["vertex_indices" if "vertex_indices" in columns else "vertex_index"]:
                cells.add(polygon(len(corners)), corners)
    return cells


def _columns(cursor: Cursor, count: int, properties: Properties) -> dict[str, Any]:
    if all(len(types) == 1 for types in properties.values()):
        columns = cursor.records([types[0] for types in properties.values()], count) if properties else []
        return dict(zip(properties, columns, strict=True))
    rows: dict[str, list[Any]] = {name: [] for name in properties}
    for _ in range(count):
        for name, (*length, item) in properties.items():
            rows[name].append(cursor.take(item, cursor.one(length[0]) if length else 1).tolist())
    return rows
