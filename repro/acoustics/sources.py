"""Sources as users give them, and the loads that they make on the repaired mesh."""

import contextlib
import os
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Number, Real
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from .geometry.surface import Surface
from .loads import Load, Monopole, Motion, PlaneWave, Together, unit_vectors
from .velocity_files import read_velocities

NEGLECTED = 1e-3  # of `tol`: what a table's shapes may leave of its velocities, which may radiate far better


@dataclass(frozen=True, eq=False)
class Vibration:
    """A group of triangles that vibrates. Velocities are complex amplitudes in m/s, for the time factor exp(-iωt).

    Parameters
    ----------
    group : str or int
        The group's name or number, or "all".
    normal : number, (vertices,) array or str, optional
        The velocity into the air: one number, or one for each vertex of the mesh as it was given. Text is the path
        of a table, or the name of point data in the mesh file, and either may also hold vectors (docs/scatter.md).
    vector : (3,) or (vertices, 3) array, optional
        The velocity as a vector, in place of `normal`. Only its part along each triangle's normal counts.
    hz : array, optional
        Frequencies that cover the band. `normal` or `vector` then has a first axis for them, and is linear in between.

    Examples
    --------
    >>> oscillating = Vibration(vector=(0, 0, 0.01))
    >>> rising = Vibration("cone", normal=[0.01, 0.03j], hz=[50, 500])
    """

    group: str | int = "all"
    normal: Any = None
    vector: Any = None
    hz: Any = None


Source = Monopole | PlaneWave | Vibration


def cases_from(given: Any) -> list[list[Source]]:
    """The sources of each case, from a point, a source, a `Together` or {group: velocity}, or a list of those."""
    given = [] if given is None else given
    is_one = isinstance(given, Mapping | str) or not np.iterable(given) or any(isinstance(x, Real) for x in given)
    is_one = is_one or _is_named(given)
    cases: list[list[Source]] = []
    for each in [given] if is_one else given:
        each = dict([each]) if _is_named(each) else each
        if isinstance(each, Mapping):
            cases += [[Vibration(group, velocity)] for group, velocity in each.items()]
        elif isinstance(each, Together):
            cases.append([source for part in each.sources for case in cases_from(part) for source in case])
        elif isinstance(each, Vibration):
            cases.append([each])
        elif isinstance(each, PlaneWave):
            cases.append([PlaneWave(unit_vectors(_point(each.direction), "--plane-wave"))])
        else:
            cases.append([Monopole(_point(each.position if isinstance(each, Monopole) else each))])
    if not cases or not all(cases):
        raise InputError("Nothing makes a sound. Give --source, --plane-wave or --velocity.")
    return cases


def _is_named(given: Any) -> bool:
    return isinstance(given, tuple) and len(given) == 2 and isinstance(given[0], str)


def _point(given: Any) -> np.ndarray:
    with contextlib.suppress(TypeError, ValueError):
        if (point := np.array(given)).shape == (3,) and point.dtype.kind in "iuf" and np.isfinite(point).all():
            return point.astype(float)
    raise InputError(
        f"{given!r:.80} is no source. Give a point (x, y, z), a PlaneWave, a Vibration or {{group: velocity}}."
    )


@dataclass(frozen=True)
class LoadMaker:
    surface: Surface
    mesh_file: Path | None
    scale: float
    hertz: np.ndarray
    tol: float

    def __call__(self, case: list[Source]) -> Load:
        loads = [self._load(source) for source in case]
        return loads[0] if len(loads) == 1 else Together(*loads)

    def _load(self, source: Source) -> Load:
        if isinstance(source, Monopole):
            return Monopole(self.scale * source.position)
        return source if isinstance(source, PlaneWave) else self._motion(source)

    def _motion(self, vibration: Vibration) -> Motion:
        group = str(vibration.group)
        triangles = self.surface.group(group, "--velocity")
        subject = f"The velocity of {group!r}"
        if (vibration.normal is None) == (vibration.vector is None):
            raise InputError(f"{subject} needs either `normal` or `vector`. Give one of them.")
        given = vibration.vector if vibration.normal is None else vibration.normal
        if isinstance(given, Number) and vibration.hz is None and vibration.vector is None and 0 < abs(given) < np.inf:  # type: ignore[arg-type]
            return Motion(group, triangles, float(given) if isinstance(given, Real) else complex(given))  # type: ignore[call-overload]

        assert self.surface.given is not None
        points = self.surface.given.points
        if isinstance(given, str | os.PathLike):
            if vibration.hz is not None:
                raise InputError(f"{subject} comes from a file, which must hold its frequencies too. Leave out `hz`.")
            hz, values = read_velocities(given, self.mesh_file, points)
        else:
            hz = None if vibration.hz is None else _finite(vibration.hz, f"`hz` of {group!r}", "iuf").real.ravel()
            values = _shaped(_finite(given, subject, "iufc"), hz, vibration.vector is not None, len(points), subject)
        if hz is not None:
            hz, values = self._in_band(hz, values, subject)
        corners = self.surface.given.at_corners[triangles]
        normals = self.surface.normals[triangles]
        shapes, amplitudes = _separated(values, corners, normals, NEGLECTED * self.tol, subject)
        return Motion(group, triangles, shapes, amplitudes, hz)

    def _in_band(self, hz: np.ndarray, values: np.ndarray, subject: str) -> tuple[np.ndarray | None, np.ndarray]:
        """The rows that the band needs, in order."""
        low, high = self.hertz.min(), self.hertz.max()
        order = np.argsort(hz)
        hz = hz[order]
        if not np.diff(hz).all():
            raise InputError(f"{subject} is given twice at {hz[np.diff(hz).argmin()]:g} Hz. Give each frequency once.")
        if hz[0] > low * (1 + 1e-12) or hz[-1] < high * (1 - 1e-12):
            raise InputError(
                f"{subject} is given from {hz[0]:g} to {hz[-1]:g} Hz, and the band runs from {low:g} to {high:g} Hz. "
                "Extend the table, or narrow the band."
            )
        needed = slice(max(0, np.searchsorted(hz, low, "right") - 1), np.searchsorted(hz, high) + 1)
        return hz[needed] if len(hz[needed]) > 1 else None, values[order[needed]]


def _finite(given: Any, subject: str, kinds: str) -> np.ndarray:
    with contextlib.suppress(ValueError):
        values = np.asarray(given)
        if values.dtype.kind in kinds and values.size and np.isfinite(values).all():
            return values.astype(complex)
    raise InputError(f"{subject} is not an array of finite numbers. For a table or a vector, give a Vibration.")


def _shaped(values: np.ndarray, hz: np.ndarray | None, is_vector: bool, count: int, subject: str) -> np.ndarray:
    """With axes for the frequencies, the vertices and the components. Each may have the length 1."""
    leading = () if hz is None else (len(hz),)
    last = (3,) if is_vector else ()
    allowed = [(*leading, *last), (*leading, count, *last)]
    if values.shape not in allowed:
        raise InputError(
            f"{subject} has the shape {values.shape}, and the mesh has {count} vertices. Give `"
            f"{'vector' if is_vector else 'normal'}` the shape {allowed[0]} or {allowed[1]}. A table over frequency is "
            "Vibration(group, normal=..., hz=...), and a rigid motion is Vibration(group, vector=...)."
        )
    return values.reshape(leading[0] if leading else 1, -1, 3 if is_vector else 1)


def _separated(
    values: np.ndarray, corners: np.ndarray, normals: np.ndarray, tol: float, subject: str
) -> tuple[np.ndarray, np.ndarray]:
    """The fewest real shapes at the `corners` that give each frequency's normal velocities to `tol`, by the SVD.

    The cost of a table then grows with the number of its shapes, and not of its frequencies.
    """
    used, at_corners = np.unique(corners if values.shape[1] > 1 else 0 * corners, return_inverse=True)
    table = values[:, used].reshape(len(values), -1)
    if np.isnan(table).any():
        vertex = used[np.isnan(values[:, used]).any(axis=(0, 2)).argmax()]
        raise InputError(
            f"{subject} has no value at vertex {vertex}, counted from 0. Give one for each of the group's."
        )
    parts = np.vstack([table.real, table.imag])
    sizes = np.tile(np.linalg.norm(table, axis=1, keepdims=True), (2, 1))
    _, singular_values, directions = np.linalg.svd(parts / np.where(sizes, sizes, 1), full_matrices=False)
    directions = directions[singular_values > max(tol, 1e-14)]
    shapes = directions.reshape(len(directions), len(used), values.shape[2])[:, at_corners.reshape(-1, 3)]
    shapes = np.einsum("stci,ti->stc", shapes, normals) if values.shape[2] == 3 else shapes[..., 0]
    if not np.abs(shapes).max(initial=0) > 1e-12:
        raise InputError(f"{subject} is 0 along the normal, which makes no sound. Check it, or leave the group out.")
    return shapes, table @ directions.T
