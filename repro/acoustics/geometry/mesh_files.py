"""Users' meshes: from a file of any format to a closed surface with its groups."""

import warnings
from pathlib import Path

import meshio
import numpy as np

from ...errors import InputError, ReproWarning
from ...formats.entries import naming_the_file
from ...formats.meshes import read_cells
from ...storage.atomic import replacing
from .skin import skin_of
from .surface import Surface, clean_surface


def read_surface(path: Path, scale: float = 1.0) -> tuple[Surface, list[str]]:
    """The cleaned surface in metres, and what was done to it. Faults are located in the file's own units."""
    cells = read_cells(path)
    with naming_the_file(path), np.errstate(all="ignore"):
        skin = skin_of(cells, cells.points)
        if not len(skin.triangles):
            raise InputError("it has no faces or solids, or it is truncated before them. Export a surface mesh")
    if cells.metres not in (None, 1) and not np.isclose(cells.metres, scale):
        message = f"{path} says that its unit is {cells.metres:g} m, and is read with a scale of {scale:g}."
        warnings.warn(f"{message} Give --scale {cells.metres:g} if the file is right.", ReproWarning, stacklevel=2)
    surface, repairs = clean_surface(cells.points, skin.triangles, skin.groups)
    return Surface(scale * surface.vertices, surface.triangles, surface.groups), skin.notes + repairs


def write_field(path: Path, surface: Surface, field: np.ndarray) -> None:
    data = {"real": field.real.copy(), "imag": field.imag.copy(), "magnitude": np.abs(field)}
    with replacing(path) as temporary:
        meshio.Mesh(surface.vertices, [("triangle", surface.triangles)], data).write(temporary, file_format="vtu")
