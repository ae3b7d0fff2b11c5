"""Refuse the scenes that cannot be solved, and warn of those that the mesh cannot resolve."""

import numpy as np
from scipy.spatial import KDTree

from ..errors import InputError
from .geometry.surface import Surface, describe_point
from .loads import Monopole, PlaneWave
from .scene import Scene

LEAST_ELEMENTS = 6  # mean edges in a wavelength
LEAST_LONG_SIDES = 3  # in a wavelength, for all triangles but those that make up NEGLIGIBLE_AREA
NEGLIGIBLE_AREA = 0.01
MOST_WAVELENGTHS = 150  # across the body, at the top of the band less those at the bottom
LARGEST_LIKELY_BODY = 150  # metres


def resolution_cautions(scene: Scene, top: float, scale: float = 1.0) -> list[str]:
    surface, size, wavelength, cautions = scene.surface, _size(scene.surface), scene.sound_speed / top, []
    elements = wavelength / surface.edge_lengths.mean()
    if size > LARGEST_LIKELY_BODY or (size > 10 and elements < 1):
        cautions.append(f"The body is {size:.4g} m across. If its coordinates are in millimetres, add --scale 0.001.")
    # A CAD mesh hides a few large triangles in the mean of its many small ones.
    longest = np.linalg.norm(surface.corners - np.roll(surface.corners, 1, axis=1), axis=2).max(axis=1)
    long = np.quantile(longest, 1 - NEGLIGIBLE_AREA, weights=surface.areas, method="inverted_cdf")
    trusted = top * min(elements / LEAST_ELEMENTS, wavelength / long / LEAST_LONG_SIDES)
    advice = f"Refine it, or trust the results only below {trusted:.3g} Hz."
    if elements < LEAST_ELEMENTS:
        cautions.append(
            f"The mesh has {elements:.2g} elements a wavelength at {top:g} Hz, fewer than {LEAST_ELEMENTS}. {advice}"
        )
    elif trusted < top:
        where = describe_point(surface.corners[longest.argmax()].mean(axis=0) / scale)
        cautions.append(
            f"The mesh has long triangles: the one at {where} spans {longest.max() / wavelength:.2g} wavelengths at "
            f"{top:g} Hz. {advice}"
        )
    return cautions


def require_narrow_band(scene: Scene, hertz: np.ndarray) -> None:
    wavelengths = _size(scene.whole) * np.ptp(hertz) / scene.sound_speed
    if wavelengths > MOST_WAVELENGTHS:
        raise InputError(
            f"The band spans {wavelengths:.0f} wavelengths across the body{' and its images' * bool(scene.planes)}, "
            f"and the limit is {MOST_WAVELENGTHS}. Check the units (--scale), or split the band."
        )


def gap_cautions(scene: Scene, scale: float = 1.0) -> list[str]:
    """Once the close pairs have been integrated."""
    if not scene.close_pairs.unsettled:
        return []
    triangle = max(scene.close_pairs.unsettled)[1] % len(scene.surface.triangles)
    return [
        f"Near {describe_point(scene.surface.corners[triangle].mean(axis=0) / scale)} a gap or a triangle is too thin "
        "to integrate, so the results may be wrong. Close or widen the gap, or mesh it again."
    ]


def wall_cautions(scene: Scene, hertz: np.ndarray) -> list[str]:
    return [
        f"The impedance of {lining.group!r} has a negative real part, so that wall is active: it feeds the sound. A "
        "passive one has a positive real part in either time convention."
        for lining in scene.linings
        if lining.over(hertz.min(), hertz.max()).real.min() < 0
    ]


def require_outside(scene: Scene, scale: float = 1.0) -> None:
    """Sources and listeners must be in the air."""
    if scene.interior and (len(scene.directions) or any(isinstance(load, PlaneWave) for load in scene.loads)):
        raise InputError(
            "A room has no far field, and no plane wave comes into it. Use --probes, --source and --velocity."
        )
    sources = {number: load.position for number, load in enumerate(scene.loads) if isinstance(load, Monopole)}
    surface, points = scene.whole, np.vstack([*sources.values(), scene.probes])
    edge = float(surface.edge_lengths.mean())
    source_names = [f"source {number}" if len(scene.loads) > 1 else "the source" for number in sources]

    def name(index: int) -> str:
        what = source_names[index].capitalize() if index < len(sources) else f"Probe {index - len(sources)}"
        return f"{what} at {describe_point(points[index] / scale)}"

    margin = surface.edge_lengths.max()
    boxed = (points >= surface.vertices.min(axis=0) - margin) & (points <= surface.vertices.max(axis=0) + margin)
    near = np.flatnonzero(boxed.all(axis=1))
    close = near[KDTree(surface.vertices).query(points[near])[0] < 2 * margin]
    distances = surface.distances(points[close])
    winding = np.zeros(len(points))
    winding[near] = surface.winding_numbers(points[near])
    faults = []
    for plane in scene.planes:
        beyond = plane.heights(points) * np.sign(plane.heights(scene.surface.vertices).sum()) < -1e-6 * edge
        where = plane._replace(offset=plane.offset / scale)
        faults.append((np.flatnonzero(beyond), f"is beyond the plane {where}", "Move it to the body's side"))
    faults.append((close[distances < 1e-6 * edge], "lies on the surface", "Move it into the air"))
    # The normals point into the air, so the winding number in a room is -1.
    solid = np.flatnonzero(winding + scene.interior > 0.5)
    if scene.interior:
        faults.append((solid, "is outside the room, or inside an object", "Move it into the air"))
    else:
        faults.append((solid, "is inside the body", "Move it outside, or add --interior if the air is inside"))
    for faulty, fault, remedy in faults:
        if len(faulty):
            others = f", like {len(faulty) - 1} more" if len(faulty) > 1 else ""
            raise InputError(f"{name(faulty[0])} {fault}{others}. {remedy}. Check the units too.")
    for source, position in zip(source_names, sources.values(), strict=True):
        for probe in np.flatnonzero(np.linalg.norm(scene.probes - position, axis=1) < 1e-9 * edge).tolist():
            raise InputError(f"{name(len(sources) + probe)} is at {source}, where the field is infinite. Move it.")


def _size(surface: Surface) -> float:
    return float(np.linalg.norm(np.ptp(surface.vertices, axis=0)))
