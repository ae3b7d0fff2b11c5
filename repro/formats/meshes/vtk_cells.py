"""What VTK's legacy and XML files share: types of cell, and arrays that number groups."""

import re
from collections.abc import Iterable

import numpy as np

from ..entries import truncated
from .cells import Cells, polygon, unsupported

LINE = 4
STRIP = 6
POLYGON = 7
_TYPES = {
    "line": (0, 1, 2, 3, LINE, 21, 35, 68, 75),
    "triangle": (5,),
    "triangle6": (22, 34, 69, 76),
    "quad": (8, 9),
    "quad8": (23, 30, 70, 77),
    "quad9": (28,),
    "tetra": (10, 24, 71, 78),
    "hexahedron": (11, 12, 25, 29, 33, 72, 79),
    "wedge": (13, 26, 31, 32, 73, 80),
    "pyramid": (14, 27, 37, 74, 81),
    "polygon": (POLYGON,),
}
_KINDS = {code: kind for kind, codes in _TYPES.items() for code in codes}
_AROUND = {8: [0, 1, 3, 2], 11: [0, 1, 3, 2, 4, 5, 7, 6]}  # pixels and voxels list their corners as a grid
_GROUP_ARRAYS = ["physical", "group", "region", "entity", "material", "part", "face_?id", "tag", "ref$", "marker"]


def group_array(names: Iterable[str]) -> str | None:
    """VTK has no groups. Meshers put their numbers in an array of cell data, under names like these."""
    names = list(names)
    return next((name for word in _GROUP_ARRAYS for name in names if re.search(word, name, re.IGNORECASE)), None)


def add_cells(
    cells: Cells, nodes: np.ndarray, ends: np.ndarray, types: np.ndarray, numbers: np.ndarray | None = None
) -> None:
    """Cell i ends before nodes[ends[i]], and lies in the group numbers[i]."""
    if len(ends) != len(types) or (np.diff(ends.astype(np.int64), prepend=0, append=len(nodes)) < 0).any():
        raise truncated("its cells do not match their offsets")
    flat = nodes.tolist()
    start = 0
    for index, (end, code) in enumerate(zip(ends.tolist(), types.tolist(), strict=True)):
        own = flat[start:end]
        start = end
        first = cells.count
        if code == STRIP:
            for at in range(len(own) - 2):
                cells.add("triangle", own[at : at + 3][:: -1 if at % 2 else 1])
        elif code in _KINDS:
            kind = polygon(len(own)) if code == POLYGON and len(own) < 3 else _KINDS[code]
            cells.add(kind, [own[place] for place in _AROUND[code]] if code in _AROUND else own)
        else:
            raise unsupported("a polyhedron" if code == 42 else f"VTK's cell type {code}", "Extract its surface")
        if numbers is not None:
            cells.groups[str(numbers[index])] += range(first, cells.count)
