"""Users' meshes: from a file of any format to a closed surface with its groups."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import meshio
import numpy as np

from ...errors import InputError, ReproWarning
from ...formats.entries import naming_the_file
from ...formats.meshes import read_cells
from ...storage.atomic import replacing
from .planes import Plane
from .skin import skin_of
from .surface import Surface, clean_surface


def read_surface(
    path: Path, scale: float = 1.0, planes: Sequence[Plane] = (), interior: bool = False, **patches: Any
) -> tuple[Surface, list[str]]:
    """The cleaned surface in metres, and what was done to it. `planes` and faults are in the file's own units.

    `patches` are the arguments `active` and `in_air` of `clean_surface`.
    """
    cells = read_cells(path)
    with naming_the_file(path), np.errstate(all="ignore"):
        skin = skin_of(cells, cells.points)
        if not len(skin.triangles):
            raise InputError("it has no faces or solids, or it is truncated before them. Export a surface mesh")
    if cells.metres not in (None, 1) and not np.isclose(cells.metres, scale):
        message = f"{path} says that its unit is {cells.metres:g} m, and is read with a scale of {scale:g}."
        warnings.warn(f"{message} Give --scale {cells.metres:g} if the file is right.", ReproWarning, stacklevel=2)
    surface, repairs = clean_surface(cells.points, skin.triangles, skin.groups, planes, interior, **patches)
    return replace(surface, vertices=scale * surface.vertices), skin.notes + repairs


def surface_from(
    mesh: Any, scale: float, planes: Sequence[Plane], interior: bool, **patches: Any
) -> tuple[Surface, list[str]]:
    """As `read_surface`, from a path or from (vertices, triangles), with perhaps a dict of groups after them."""
    if isinstance(mesh, str | os.PathLike):
        return read_surface(Path(mesh), scale, planes, interior, **patches)
    try:
        arrays = (mesh.vertices, mesh.triangles, mesh.groups) if isinstance(mesh, Surface) else mesh
        vertices, triangles, given = arrays if len(arrays) == 3 else (*arrays, {})
        vertices = np.array(vertices, float)
        triangles = np.array(triangles)
        groups = {str(name): np.array(members) for name, members in given.items()}
    except (TypeError, ValueError, AttributeError):
        raise InputError(
            "The mesh is no path, (vertices, triangles) or (vertices, triangles, groups). Give one of these, with the "
            "groups as a dict of each name's triangles."
        ) from None
    if (
        vertices.shape[1:] != (3,)
        or triangles.shape[1:] != (3,)
        or triangles.dtype.kind not in "iu"
        or not triangles.size
    ):
        raise InputError(
            f"The mesh has vertices of shape {vertices.shape}, and triangles of {triangles.dtype} with shape "
            f"{triangles.shape}. Give a row of x, y, z for each vertex, and a row of three integers for each triangle."
        )
    if triangles.min() == 1 and triangles.max() == len(vertices):
        raise InputError("The triangles count the vertices from 1. Subtract 1 from them.")
    for name, members in groups.items():
        try:
            groups[name] = np.arange(len(triangles))[members].ravel()
        except IndexError:
            raise InputError(f"The group {name!r} is no mask or list of the {len(triangles)} triangles.") from None
    surface, repairs = clean_surface(vertices, triangles.astype(int), groups, planes, interior, **patches)
    return replace(surface, vertices=scale * surface.vertices), repairs


def write_field(path: Path, surface: Surface, field: np.ndarray) -> None:
    data = {"real": field.real.copy(), "imag": field.imag.copy(), "magnitude": np.abs(field)}
    with replacing(path) as temporary:
        meshio.Mesh(surface.vertices, [("triangle", surface.triangles)], data).write(temporary, file_format="vtu")
