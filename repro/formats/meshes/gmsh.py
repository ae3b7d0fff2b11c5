"""Gmsh's MSH 2, 4.0 and 4.1, text and binary. Groups are the physical ones, or else the elementary surfaces."""

import re
from collections import defaultdict

import numpy as np
from meshio.gmsh import gmsh_to_meshio_type

from ...errors import InputError
from ..entries import truncated
from ..text import as_utf8, decode
from .cells import SIDES, Cells, nodes_in, shape_of, unsupported
from .cursor import Cursor

_KINDS = gmsh_to_meshio_type | {20: "triangle9", 22: "triangle12", 24: "triangle15", 39: "quad12", 40: "quad16"}
_KINDS |= {41: "quad20", 32: "tetra22", 137: "tetra16", 99: "hexahedron32", 111: "wedge24", 118: "pyramid30"}
_FORMAT = re.compile(rb"\$MeshFormat\s+(\d(?:\.\d)?)\s+([01])\s+([48])[ \t]*\r?\n")
_SECTION = re.compile(rb"\$(?!End)(\w+)[ \t]*\r?\n")
_NAME = re.compile(r'^[ \t]*(\d)[ \t]+(\d+)[ \t]+"?(.*?)"?[ \t]*$', re.MULTILINE)

Key = tuple[int, int]  # a dimension and a tag


def read_gmsh(content: bytes) -> Cells:
    header = _FORMAT.search(content)
    if header is None or header[2] == b"0":
        content = as_utf8(content)
        header = _FORMAT.search(content)
    if header is None:
        if other := re.match(rb"\s*(\$NOD|\()", content):
            raise unsupported("Fluent's layout" if other[1] == b"(" else "the layout of MSH 1", "Save it as MSH 4.1")
        raise truncated("it has no $MeshFormat")
    if header[1][:1] not in b"24":
        raise unsupported(f"the layout of MSH {header[1].decode()}", "Save it as MSH 4.1")
    order = None
    if header[2] != b"0":
        order = "<" if content[header.end() : header.end() + 1] == b"\1" else ">"
    file = _File(float(header[1]), f"u{header[3].decode()}")
    position = header.end()
    while section := _SECTION.search(content, position):
        name = section[1].decode()
        position = section.end()
        end = content.find(b"$End" + section[1], position)
        if end < 0 and (name.endswith(("Nodes", "Elements")) or not file.cells.count):
            raise truncated(f"its ${name} has no end")
        file.read(name, content[position:end], order)
        position = end if end >= 0 else len(content)
    return file.finished()


class _File:
    def __init__(self, version: float, size: str) -> None:
        self.version = version
        self.size = size
        self.cells = Cells(labels=[])
        self.names: dict[Key, str] = {}
        self.physical_tags: dict[Key, list[int]] = {}
        self.in_entity: dict[Key, list[int]] = defaultdict(list)
        self.in_physical: dict[Key, list[int]] = defaultdict(list)

    def read(self, name: str, body: bytes, order: str | None) -> None:
        if name == "PhysicalNames":
            self.names |= {(int(dim), int(tag)): text for dim, tag, text in _NAME.findall(decode(body))}
        elif self.version < 4 and name in ("Nodes", "ParametricNodes", "Elements"):
            count, _, body = body.lstrip().partition(b"\n")
            if name == "Elements":
                self._elements_2(body, order, int(count))
            else:
                self._nodes_2(Cursor(body, order), int(count), parametric=name != "Nodes")
        elif name in ("Entities", "PartitionedEntities"):
            self._entities(Cursor(body, order), partitioned=name != "Entities")
        elif name in ("Nodes", "Elements"):
            cursor = Cursor(body, order)
            for _ in range(cursor.take(self.size, 4 if self.version > 4 else 2)[0]):
                first, second, detail = cursor.take("i4", 3).tolist()
                key = (first, second) if self.version > 4 else (second, first)
                (self._nodes_4 if name == "Nodes" else self._elements_4)(cursor, key, detail, cursor.one(self.size))

    def finished(self) -> Cells:
        for key, cells in self.in_entity.items():
            for tag in self.physical_tags.get(key, []):
                self.in_physical[key[0], abs(tag)] += cells
        groups = {key: cells for key, cells in self.in_physical.items() if key[0] > 1 and key[1]}
        if not groups and not self.names:
            groups = {key: cells for key, cells in self.in_entity.items() if key[0] == 2 and key[1]}
        # A volume may share its number or its name with a surface, which then has the better claim.
        for key in sorted(groups):
            for name in (self.names.get(key, ""), str(key[1])):
                self.cells.groups.setdefault(name, groups[key])
        return self.cells

    def _add_nodes(self, labels: np.ndarray, points: np.ndarray) -> None:
        self.cells.labels += labels.tolist()
        self.cells.points += points.tolist()

    def _nodes_2(self, cursor: Cursor, count: int, parametric: bool) -> None:
        for _ in range(count if parametric else 1):
            labels, *axes = cursor.records(["i4", "f8", "f8", "f8"], 1 if parametric else count)
            self._add_nodes(labels, np.column_stack(axes))
            if parametric:
                cursor.take("f8", cursor.take("i4", 2)[0] % 3)

    def _elements_2(self, body: bytes, order: str | None, count: int) -> None:
        rows: list[list[int]] = (
            [] if order else [list(map(int, line.split())) for line in body.splitlines() if line.strip()]
        )
        cursor = Cursor(body if order else b"", order)
        while order and len(rows) < count:
            code, run, tags = cursor.take("i4", 3).tolist()
            table = cursor.table("i4", run, 1 + tags + nodes_in(_kind(code)))
            rows += ([label, code, tags, *rest] for label, *rest in table.tolist())
        if len(rows) < count:
            raise truncated(f"its $Elements promises {count}, and has {len(rows)}")
        for label, code, tags, *rest in rows:
            kind = _kind(code)
            if len(rest) < nodes_in(kind):
                raise InputError(f"its element {label} has too few nodes. Export it again")
            cell = self.cells.add(kind, rest[-nodes_in(kind) :])
            dimension = _dimension(kind)
            for members, tag in zip((self.in_physical, self.in_entity), rest[:tags], strict=False):
                members[dimension, tag].append(cell)

    def _entities(self, cursor: Cursor, partitioned: bool) -> None:
        if partitioned:
            cursor.one(self.size)
            cursor.table("i4", cursor.one(self.size), 2)  # ghosts
        for dimension, count in enumerate(cursor.take(self.size, 4).tolist()):
            for _ in range(count):
                tag = cursor.one("i4")
                parent = dimension
                if partitioned:
                    parent = cursor.take("i4", 2)[0]
                    cursor.take("i4", cursor.one(self.size))
                cursor.take("f8", 3 if dimension == 0 and self.version > 4 else 6)
                tags = cursor.take("i4", cursor.one(self.size)).tolist()
                self.physical_tags[dimension, tag] = tags if parent == dimension else []
                if dimension:
                    cursor.take("i4", cursor.one(self.size))

    def _nodes_4(self, cursor: Cursor, key: Key, parametric: int, count: int) -> None:
        width = 3 + (min(key[0], 3) if parametric else 0)
        if self.version > 4:
            self._add_nodes(cursor.take(self.size, count), cursor.table("f8", count, width)[:, :3])
        else:
            labels, *axes = cursor.records(["i4", *["f8"] * width], count)
            self._add_nodes(labels, np.column_stack(axes[:3]))

    def _elements_4(self, cursor: Cursor, key: Key, code: int, count: int) -> None:
        table = cursor.table(self.size if self.version > 4 else "i4", count, 1 + nodes_in(_kind(code)))
        self.in_entity[key] += self.cells.add_run(_kind(code), table[:, 1:])


def _kind(code: int) -> str:
    if code not in _KINDS:
        raise unsupported(f"Gmsh's element type {code}", "Mesh it at order 1 or 2")
    return _KINDS[code]


def _dimension(kind: str) -> int:
    if shape_of(kind) in SIDES:
        return 3
    return 2 if shape_of(kind) in ("triangle", "quad") else 1
