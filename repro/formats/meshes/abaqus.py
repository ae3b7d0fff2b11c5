"""Abaqus and CalculiX input decks, with parts and their instances. Groups are the element sets and the surfaces."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from ...errors import InputError
from ..entries import truncated
from .abaqus_sets import groups_of
from .cells import SIDES, Cells, nodes_in, polygon, shape_of, unsupported
from .frames import GLOBAL, Frame, from_cylindrical, from_spherical, right_handed
from .keywords import Keyword, keywords

_FACE = re.compile(r"(?:S|DS|STRI|M3D|R3D|SFM3D|ASI3D|ACIN3D|CPS|CPE|CPEG|CAX|DC2D|AC2D)([34689])(?:[A-Z5]\w*)?")
_SOLID = re.compile(r"(?:(?:C|DC|DCC|AC|EC|FC|Q|COH|EMC)3D|SC|CSS)(4|5|6|8|10|15|20|27)(?:[A-Z]\w*)?")
_FACES = {3: "triangle", 4: "quad", 6: "triangle6", 8: "quad8", 9: "quad9"}
_SOLIDS = {4: "tetra", 5: "pyramid", 6: "wedge", 8: "hexahedron", 10: "tetra10", 15: "wedge15", 20: "hexahedron20"}
_SOLIDS[27] = "hexahedron27"
_WITHOUT_AREA = re.compile(
    r"(T[23]D|B[23]\d|PIPE|ELBOW|FRAME|R2D|RB[23]D|SPRING|DASHPOT|MASS|ROTARYI|CONN|JOINT|GAP|DCOUP|HEATCAP|[AD]C1D)\w*"
)
_UNSUPPORTED = {"NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "IMPORT", "SYMMETRICMODELGENERATION"}


@dataclass
class _Part:
    nodes: dict[int, list[float]] = field(default_factory=dict)
    elements: dict[int, tuple[str, list[int]]] = field(default_factory=dict)
    sets: list[Keyword] = field(default_factory=list)


def read_abaqus(content: bytes, path: Path) -> Cells:
    parts: dict[str, _Part] = {}
    instances = {"": (_Part(), GLOBAL)}  # the model's own nodes and elements are an instance with no name
    part = instances[""][0]
    system = GLOBAL
    unclosed = []
    for keyword in keywords(content, path):
        name = keyword.options.get("NAME", "")
        if keyword.name in ("PART", "INSTANCE", "ASSEMBLY"):
            unclosed.append(keyword.name)
        match keyword.name:
            case "PART":
                part = parts[name.upper()] = _Part()
            case "INSTANCE":
                if (source := parts.get(keyword.options.get("PART", "").upper())) is None:
                    raise InputError(f"its instance {name} is of no part that it defines. Export the whole model")
                part = _Part(dict(source.nodes), dict(source.elements), list(source.sets))
                instances[name] = (part, _placement(keyword))
            case "ENDPART" | "ENDINSTANCE" | "ENDASSEMBLY":
                part = instances[""][0]
                system = GLOBAL
                unclosed = unclosed[:-1]
            case "SYSTEM":
                system = _system(keyword)
            case "NODE":
                _define(part.nodes, _nodes(keyword, system), "node")
            case "ELEMENT":
                _add_elements(part, keyword)
            case "ELSET" | "SURFACE":
                part.sets.append(keyword)
            case other if other in _UNSUPPORTED:
                raise unsupported(f"the keyword *{other}")
    if unclosed:
        raise truncated(f"its *{unclosed[-1]} has no end")
    if len(instances) == 1 and len(parts) == 1 and not instances[""][0].elements:
        instances[""] = (next(iter(parts.values())), GLOBAL)  # a part that was exported alone
    return _assembled(instances)


def _define(known: dict[int, Any], new: Iterator[tuple[int, Any]], what: str) -> None:
    for label, value in new:
        if known.setdefault(label, value) != value:
            raise InputError(f"its {what} {label} is defined twice, in different ways. Renumber the parts")


def _nodes(keyword: Keyword, system: Frame) -> Iterator[tuple[int, list[float]]]:
    table = keyword.numbers(4)
    kind = keyword.options.get("SYSTEM", "R").upper()
    points = table[:, 1:]
    if kind == "C":
        points = from_cylindrical(points)
    elif kind == "S":
        points = from_spherical(points[:, 0], points[:, 1], 90 - points[:, 2])  # Abaqus counts from the equator
    return zip(map(int, table[:, 0]), system.to_global(points).tolist(), strict=True)


def _system(keyword: Keyword) -> Frame:
    """From its origin, perhaps a point on its x axis, and perhaps one in its xy plane."""
    rows = keyword.numbers(6)
    if not len(rows):
        return GLOBAL
    origin = rows[0, :3]
    along = rows[0, 3:] - rows[0, :3]
    if len(rows) > 1:
        return Frame(origin, right_handed(along, rows[1, :3] - origin))
    if not any(cell.strip() for cell in keyword.lines[0].split(",")[3:]):
        return Frame(origin, np.eye(3))
    return Frame(origin, right_handed(GLOBAL.axes[2], along)[[1, 2, 0]])


def _placement(keyword: Keyword) -> Frame:
    """A shift, and then a turn about the axis between two points."""
    shift, turn = np.vstack([keyword.numbers(7), np.zeros((2, 7))])[:2]
    if not turn[6]:
        return Frame(shift[:3], np.eye(3))
    axis = turn[3:6] - turn[:3]
    rotation = Rotation.from_rotvec(turn[6] * axis / np.linalg.norm(axis), degrees=True).as_matrix()
    return Frame(turn[:3] + rotation @ (shift[:3] - turn[:3]), rotation.T)


def _add_elements(part: _Part, keyword: Keyword) -> None:
    name = keyword.options.get("TYPE", "").upper()
    if _WITHOUT_AREA.fullmatch(name):
        return
    if not (found := _FACE.fullmatch(name) or _SOLID.fullmatch(name)):
        raise unsupported(f"the element type {name or 'with no name'}", "Export shells or solids in 3D")
    kind = (_FACES if found.re is _FACE else _SOLIDS)[int(found[1])]
    numbers = [int(word) for line in keyword.lines for word in line.replace(",", " ").split()]
    if len(numbers) % (1 + nodes_in(kind)):
        raise truncated(f"one of its {name} elements does not have {nodes_in(kind)} nodes")
    rows = np.reshape(numbers, (-1, 1 + nodes_in(kind))).tolist()
    _define(part.elements, ((label, (kind, nodes)) for label, *nodes in rows), "element")
    if "ELSET" in keyword.options:
        part.sets.append(Keyword("ELSET", {"ELSET": keyword.options["ELSET"]}, [str(row[0]) for row in rows]))


def _assembled(instances: dict[str, tuple[_Part, Frame]]) -> Cells:
    cells = Cells()
    placed = {}
    for instance, (part, frame) in instances.items():
        places = {label: len(cells.points) + place for place, label in enumerate(part.nodes)}
        cells.points += frame.to_global(np.reshape(list(part.nodes.values()), (-1, 3))).tolist()
        for label, (kind, nodes) in part.elements.items():
            if missing := [node for node in nodes if node not in places]:
                raise InputError(f"its element {label} refers to node {missing[0]}, which does not exist. Add it")
            corners = [places[node] for node in nodes]
            placed[instance.upper(), label] = (cells.add(kind, corners), shape_of(kind), corners)
    for name, members in groups_of({name: (part.elements, part.sets) for name, (part, _) in instances.items()}).items():
        for instance, label, side in members:
            if (instance, label) in placed:
                cell, shape, corners = placed[instance, label]
                if side is not None and shape in SIDES:
                    face = [corners[corner] for corner in SIDES[shape][side]]
                    cell = cells.add(polygon(len(face)), face)
                cells.groups[name].append(cell)
    return cells
