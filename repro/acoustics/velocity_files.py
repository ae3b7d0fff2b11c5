"""Velocities from a table, or from the point data of the mesh file (docs/scatter.md).

Each reader gives the frequencies, or None, and values with axes for the frequencies, the vertices and the components.
A value that the file lacks is NaN.
"""

import contextlib
import io
import re
from contextlib import redirect_stderr, redirect_stdout
from os import PathLike
from pathlib import Path

import meshio
import numpy as np
from scipy.spatial import KDTree

from ..errors import InputError
from ..formats.tables import read_columns
from ..formats.tables.layout import matches
from .geometry.surface import describe_point

SAME_PLACE = 1e-4  # of the mesh's size: coordinates in a table may have few digits
COLUMNS = (
    "Name its columns frequency_hz and vertex, or x, y and z, where they are needed, and then either real and imag, "
    "or vx, vy and vz with perhaps vx_imag, vy_imag and vz_imag."
)

Velocities = tuple[np.ndarray | None, np.ndarray]


def read_velocities(name: str | PathLike[str], mesh_file: Path | None, points: np.ndarray) -> Velocities:
    """`points` are the vertices of the mesh as it was given."""
    with contextlib.suppress(OSError):
        if Path(name).is_file():
            return _from_table(Path(name), points)
    return None, _from_point_data(str(name), mesh_file, points)[None]


def _from_table(path: Path, points: np.ndarray) -> Velocities:
    table = read_columns(path, None)
    roles = list(map(_role, table.labels)) if any(table.labels) else _unnamed_roles(table.numbers, len(points))
    known = [role for role in roles if role]
    if len(set(known)) < len(known):
        raise InputError(f"Two of the columns {table.labels} of {path} seem to hold the same thing. {COLUMNS}")
    if any(table.labels):  # once more by name, which checks the units
        names = [label for label, role in zip(table.labels, roles, strict=True) if role]
        units = ["hz" if role == "frequency" else None for role in known]
        numbers = read_columns(path, names, units).numbers if names else table.numbers[:, :0]
        if other := next(filter(None, (re.search(r"\b[cmuµk]m/s|\b(in|ft)/s|m/s[2²^]", each) for each in names)), None):
            raise InputError(f"{path} has a column in {other[0]}, and velocities are in m/s. Convert it.")
    else:
        numbers = table.numbers
    columns = dict(zip(known, numbers.T, strict=False))

    components = ["vx", "vy", "vz"] if {"vx", "vy", "vz"} <= set(columns) else ["normal"]
    if components[0] not in columns or ("normal" in columns and "vx" in columns):
        raise InputError(f"{path} has no clear column of velocities. {COLUMNS}")
    values = np.column_stack([columns[each] + 1j * columns.get(f"{each} imag", 0) for each in components])
    hz, steps = np.unique(columns.get("frequency", np.zeros(len(values))), return_inverse=True)
    vertices = _vertices(columns, steps, points, path)
    if len(np.unique(np.c_[steps, vertices], axis=0)) < len(values) and "x" not in columns:
        raise InputError(f"{path} has two rows for one vertex at one frequency. Give each once.")
    is_uniform = len(values) == len(hz) and not {"vertex", "x"} & set(columns)
    velocities = np.full((len(hz), 1 if is_uniform else len(points), len(components)), np.nan, complex)
    velocities[steps, vertices] = values
    if "x" in columns:  # vertices that the mesh repeats share a row
        velocities = velocities[:, _places(points, points, path)]
    return hz if "frequency" in columns else None, velocities


def _role(label: str) -> str:
    """What a column holds, or nothing."""
    words = re.findall(r"[a-z]+", re.sub(r"\[.*?\]|\([^()]*/[^()]*\)", "", label).lower())
    if matches(label, "frequency_hz") or words[:1] in (["f"], ["hz"], ["freq"]):
        return "frequency"
    if {"vertex", "index"} & set(words):
        return "vertex"
    if {"node", "phase", "magnitude", "abs", "amplitude"} & set(words):
        return "refused " + label
    part = " imag" if {"imag", "im", "imaginary"} & set(words) else ""
    is_velocity = bool(part or {"v", "vn", "vel", "velocity", "normal", "real", "re"} & set(words))
    for axis in "xyz":
        if f"v{axis}" in words or (axis in words and is_velocity):
            return f"v{axis}{part}"
        if axis in words:
            return axis
    return f"normal{part}" if is_velocity else ""


def _unnamed_roles(numbers: np.ndarray, count: int) -> list[str]:
    """A row for each vertex, or else for each frequency."""
    by_vertex = {1: ["normal"], 2: ["normal", "normal imag"], 3: ["vx", "vy", "vz"]}
    by_frequency = {2: ["frequency", "normal"], 3: ["frequency", "normal", "normal imag"]}
    rows, width = numbers.shape
    return (by_vertex if rows == count or width == 1 else by_frequency).get(width, [])


def _vertices(columns: dict[str, np.ndarray], steps: np.ndarray, points: np.ndarray, path: Path) -> np.ndarray:
    """That of each row."""
    for role in (each for each in columns if each.startswith("refused ")):
        if "node" not in role.lower() or "x" not in columns:
            raise InputError(f"{path} has the column {role.removeprefix('refused ')!r}, which is not read. {COLUMNS}")
    if {"x", "y", "z"} <= set(columns):
        return _places(np.column_stack([columns[axis] for axis in "xyz"]), points, path)
    if "vertex" in columns:
        given = columns["vertex"]
        if not np.isin(given, np.arange(len(points))).all():
            raise InputError(f"The vertices in {path} must be whole numbers from 0 to {len(points) - 1}. Check them.")
        return given.astype(int)
    counts = np.bincount(steps)
    if set(counts) not in ({1}, {len(points)}):
        raise InputError(
            f"{path} has {counts.max()} rows{' at a frequency' if len(counts) > 1 else ''}, and the mesh has "
            f"{len(points)} vertices. Give a row for each vertex, or add the column vertex."
        )
    vertices = np.empty(len(steps), int)
    vertices[np.argsort(steps, kind="stable")] = np.arange(len(steps)) % counts[0]
    return vertices


def _places(wanted: np.ndarray, among: np.ndarray, path: Path) -> np.ndarray:
    """For each of `wanted`, the first of the points `among` that lies there."""
    distinct, first = np.unique(among, axis=0, return_index=True)
    distances, nearest = KDTree(distinct).query(wanted)
    if distances.max() > SAME_PLACE * np.linalg.norm(np.ptp(among, axis=0)):
        where = describe_point(wanted[distances.argmax()])
        raise InputError(f"The velocities of {path} and the mesh do not share the point {where}. Check the units.")
    return first[nearest]


def _from_point_data(name: str, mesh_file: Path | None, points: np.ndarray) -> np.ndarray:
    """A complex field is a pair NAME and NAME_imag, or NAME_real and NAME_imag."""
    mesh = None
    # meshio prints and exits where it cannot read a file.
    unseen = io.StringIO()
    with contextlib.suppress(Exception, SystemExit), redirect_stdout(unseen), redirect_stderr(unseen):
        mesh = meshio.read(mesh_file) if mesh_file else None
    fields = {key: value for key, value in (mesh.point_data if mesh else {}).items() if not key.startswith("gmsh:")}
    real = fields.get(name, fields.get(f"{name}_real"))
    if mesh is None or mesh_file is None or real is None:
        listed = f"The mesh file has: {', '.join(fields)}" if fields else "No point data can be read from the mesh"
        raise InputError(f"The velocity {name!r} is neither a number, a file, nor point data of the mesh. {listed}.")
    values = np.reshape(real + 1j * fields.get(f"{name}_imag", 0), (len(mesh.points), -1))
    if values.shape[1] not in (1, 3):
        raise InputError(f"The point data {name!r} has {values.shape[1]} components. Give one, or a vector of three.")
    if mesh.points.shape == points.shape and np.allclose(mesh.points, points):
        return values
    return values[_places(points, mesh.points, mesh_file)]
