"""`read_cells`: recognise a mesh file by its suffix, and hand it to its reader."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from ...errors import InputError
from ..entries import naming_the_file
from ..text import read_bytes
from .abaqus import read_abaqus
from .cells import LARGEST_FILE, Cells
from .gmsh import read_gmsh
from .med import read_med
from .nastran import read_nastran
from .ply import read_ply
from .polygon_files import read_obj, read_off, read_stl
from .universal import read_universal
from .vtk_legacy import read_vtk
from .vtk_xml import read_vtk_xml

_SINGLE_FILES: dict[str, Callable[[bytes], Cells]] = {
    ".msh": read_gmsh,
    ".stl": read_stl,
    ".obj": read_obj,
    ".ply": read_ply,
    ".off": read_off,
    ".vtk": read_vtk,
    ".unv": read_universal,
    ".med": read_med,
}
_WITH_INCLUDES: dict[str, Callable[[bytes, Path], Cells]] = {
    **dict.fromkeys([".vtu", ".vtp", ".pvtu", ".pvtp"], read_vtk_xml),
    **dict.fromkeys([".bdf", ".nas", ".fem", ".dat"], read_nastran),
    ".inp": read_abaqus,
}


def read_cells(path: Path) -> Cells:
    """Its points are an array of finite x, y and z."""
    suffix = path.suffix.lower()
    if suffix not in _SINGLE_FILES | _WITH_INCLUDES:
        raise InputError(f"{path} has no known mesh suffix. Use one of {', '.join(_SINGLE_FILES | _WITH_INCLUDES)}.")
    content = read_bytes(path, LARGEST_FILE)
    with naming_the_file(path), np.errstate(all="ignore"):
        cells = _SINGLE_FILES[suffix](content) if suffix in _SINGLE_FILES else _WITH_INCLUDES[suffix](content, path)
        points = np.asarray(cells.points, float)
        if points.ndim != 2 or points.shape[1] < 3:
            raise InputError("it has no nodes in 3D, or it is truncated before them. Export a surface mesh")
        if not np.abs(points).max(initial=0) < 1e50:
            raise InputError("it has a vertex whose coordinates are not finite. Export it again")
    cells.points = points[:, :3]
    return cells
