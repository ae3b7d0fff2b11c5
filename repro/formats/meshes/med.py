"""Salome's MED, which is HDF5. Its groups are unions of families."""

import io
from itertools import pairwise
from typing import Any

from ...errors import InputError
from ..matrices.matlab import stored_numbers
from ..text import decode
from .cells import Cells, nodes_in, unsupported

_KINDS = {"TR3": "triangle", "TR6": "triangle6", "TR7": "triangle7", "QU4": "quad", "QU8": "quad8", "QU9": "quad9"}
_KINDS |= {"TE4": "tetra", "T10": "tetra10", "PY5": "pyramid", "P13": "pyramid13", "PE6": "wedge", "P15": "wedge15"}
_KINDS |= {"P18": "wedge18", "HE8": "hexahedron", "H20": "hexahedron20", "H27": "hexahedron27"}
_NAME_BYTES = 80


def read_med(content: bytes) -> Cells:
    import h5py

    with h5py.File(io.BytesIO(content), "r") as file:
        names = list(file.get("ENS_MAA", ()))
        if len(names) != 1:
            raise InputError(f"it holds {len(names)} meshes {names}. Export one, or a compound of them")
        mesh = file["ENS_MAA"][names[0]]
        if mesh.attrs.get("TYP", 0) or mesh.attrs.get("REP", 0):
            raise unsupported("a structured grid, or coordinates that are not Cartesian")
        step = mesh if "NOE" in mesh else mesh[min(mesh)]
        cells = Cells(stored_numbers(step["NOE/COO"]).reshape(mesh.attrs["ESP"], -1).T)
        groups = _groups_of_families(mesh["FAS"] if "FAS" in mesh else file.get(f"FAS/{names[0]}", {}))
        for code, block in step.get("MAI", {}).items():
            added = _add(cells, code, block)
            families = stored_numbers(block["FAM"]).tolist() if added and "FAM" in block else []
            for cell, family in zip(added, families, strict=False):
                for name in groups.get(family, ()):
                    cells.groups[name].append(cell)
    return cells


def _add(cells: Cells, code: str, block: Any) -> range:
    if code == "PO1" or code.startswith("SE"):
        return range(0)
    if (code not in _KINDS and code != "POG") or "NOD" not in block:
        raise unsupported("a block of polyhedra" if code == "POE" else f"MED's {code} elements in this form")
    nodes = stored_numbers(block["NOD"]) - 1
    if code != "POG":
        return cells.add_run(_KINDS[code], nodes.reshape(nodes_in(_KINDS[code]), -1).T)
    first = cells.count
    for start, end in pairwise(stored_numbers(block["INN"]) - 1):
        cells.add("polygon", nodes[start:end].tolist())
    return range(first, cells.count)


def _groups_of_families(families: Any) -> dict[int, list[str]]:
    groups = {}
    for family in families.get("ELEME", {}).values():
        text = stored_numbers(family["GRO/NOM"]).tobytes() if "GRO" in family else b""
        names = (text[start : start + _NAME_BYTES].partition(b"\0")[0] for start in range(0, len(text), _NAME_BYTES))
        groups[int(family.attrs["NUM"])] = [decode(name).strip() for name in names]
    return groups
