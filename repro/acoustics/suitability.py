"""Refuse the scenes that cannot be solved, and warn of those that the mesh cannot resolve."""

from itertools import product

import numpy as np

from ..errors import InputError
from .geometry.locations import Locations
from .geometry.planes import Plane, mirrored
from .geometry.surface import RECESS, Surface, describe_point
from .loads import Monopole, PlaneWave, members
from .scene import Scene

LEAST_ELEMENTS = 6  # mean edges in a wavelength
LEAST_LONG_SIDES = 3  # in a wavelength, for all triangles but those that make up NEGLIGIBLE_AREA
NEGLIGIBLE_AREA = 0.01
MOST_WAVELENGTHS = 150  # across the body, at the top of the band less those at the bottom
LARGEST_LIKELY_BODY = 150  # metres


def resolution_warnings(scene: Scene, top: float, scale: float = 1.0) -> list[str]:
    surface = scene.surface
    size = _size(scene.surface)
    wavelength = scene.sound_speed / top
    warnings = []
    elements = wavelength / surface.edge_lengths.mean()
    if size > LARGEST_LIKELY_BODY or (size > 10 and elements < 1):
        warnings.append(f"The body is {size:.4g} m across. If its coordinates are in millimetres, add --scale 0.001.")
    # A CAD mesh hides a few large triangles in the mean of its many small ones.
    longest = np.linalg.norm(surface.corners - np.roll(surface.corners, 1, axis=1), axis=2).max(axis=1)
    long = np.quantile(longest, 1 - NEGLIGIBLE_AREA, weights=surface.areas, method="inverted_cdf")
    trusted = top * min(elements / LEAST_ELEMENTS, wavelength / long / LEAST_LONG_SIDES)
    advice = f"Refine it, or trust the results only below {_rounded_down(trusted)} Hz."
    if elements < LEAST_ELEMENTS:
        counted = f"{_rounded_down(elements)} elements a wavelength at {top:g} Hz"
        warnings.append(f"The mesh has {counted}, fewer than {LEAST_ELEMENTS}. {advice}")
    elif trusted < top:
        where = describe_point(surface.corners[longest.argmax()].mean(axis=0) / scale)
        warnings.append(
            f"The mesh has long triangles: the one at {where} spans {longest.max() / wavelength:.2g} wavelengths at "
            f"{top:g} Hz. {advice}"
        )
    return warnings


def _rounded_down(value: float) -> str:
    """To three digits, and with no exponent."""
    unit = 10 ** (np.floor(np.log10(value)) - 2)
    return np.format_float_positional(unit * np.floor(value / unit * (1 + 1e-12)), 3, fractional=False, trim="-")


def require_narrow_band(scene: Scene, hertz: np.ndarray) -> None:
    wavelengths = _size(scene.whole) * np.ptp(hertz) / scene.sound_speed
    if wavelengths > MOST_WAVELENGTHS:
        body = "the body and its images" if scene.planes else "the body"
        raise InputError(
            f"The band spans {wavelengths:.0f} wavelengths across {body}, "
            f"and the limit is {MOST_WAVELENGTHS}. Check the units (--scale), or split the band."
        )


def gap_warnings(scene: Scene, scale: float = 1.0) -> list[str]:
    """Once the close pairs have been integrated."""
    if not scene.close_pairs.unsettled:
        return []
    place = np.array(max(scene.close_pairs.unsettled)[1])
    return [
        f"Near {describe_point(place / scale)} a gap or a triangle is too thin "
        "to integrate, so the results may be wrong. Close or widen the gap, or mesh it again."
    ]


def wall_warnings(scene: Scene, hertz: np.ndarray) -> list[str]:
    return [
        f"The impedance of {lining.group!r} has a negative real part, so that wall is active: it feeds the sound. A "
        "passive one has a positive real part in either time convention."
        for lining in scene.linings
        if lining.over(hertz.min(), hertz.max()).real.min() < 0
    ]


def require_outside(scene: Scene, scale: float = 1.0) -> None:
    """Sources must be in the air, and probes in it or on the surface."""
    if scene.interior and (len(scene.directions) or any(isinstance(w, PlaneWave) for w in scene.excitation.waves)):
        raise InputError(
            "A room has no far field, and no plane wave comes into it. Use --probes, --source and --velocity."
        )
    names = []
    positions = []
    for number, load in enumerate(scene.loads):
        for monopole in (each for each in members(load) if isinstance(each, Monopole)):
            names.append(f"source {number}" if len(scene.loads) > 1 else "the source")
            positions.append(monopole.position)
    sources = Locations(scene.whole, np.reshape(positions, (-1, 3)), scene.interior)
    probes = scene.probe_locations
    points = np.vstack([sources.points, scene.probes])
    edge = float(scene.whole.edge_lengths.mean())

    def name(index: int) -> str:
        what = names[index].capitalize() if index < len(names) else f"Probe {index - len(names)}"
        return f"{what} at {describe_point(points[index] / scale)}"

    faults = []
    for plane in scene.planes:
        is_beyond = plane.heights(points) * _side_of_the_air(scene.surface, plane) < -1e-6 * edge
        where = plane._replace(offset=plane.offset / scale)
        remedy = (
            f"Move it to the body's side. {RECESS[:-1]}" if _is_set_into(scene, plane) else "Move it to the body's side"
        )
        faults.append((is_beyond, f"is beyond the plane {where}", remedy))
    faults.append((sources.touches, "lies on the surface", "Move it into the air"))
    is_behind = np.r_[sources.is_behind, probes.is_behind & ~probes.is_on_surface]
    if scene.interior:
        faults.append((is_behind, "is outside the room, or inside an object", "Move it into the air"))
    else:
        faults.append((is_behind, "is inside the body", "Move it outside, or add --interior if the air is inside"))
    for is_faulty, fault, remedy in faults:
        if is_faulty.any():
            others = f", like {is_faulty.sum() - 1} more" if is_faulty.sum() > 1 else ""
            raise InputError(f"{name(is_faulty.argmax())} {fault}{others}. {remedy}. Check the units too.")
    for source, position in zip(names, positions, strict=True):
        for probe in np.flatnonzero(np.linalg.norm(scene.probes - position, axis=1) < 1e-9 * edge).tolist():
            raise InputError(f"{name(len(names) + probe)} is at {source}, where the field is infinite. Move it.")
    _require_no_recess(scene, scale)
    _require_no_cancelled_wave(scene, scale, 1e-9 * edge)


def _require_no_cancelled_wave(scene: Scene, scale: float, nearest: float) -> None:
    """On or along a soft plane, a source and its image cancel everywhere."""
    for plane, wave in product((plane for plane in scene.planes if plane.sign < 0), scene.excitation.waves):
        if isinstance(wave, PlaneWave):
            is_cancelled = abs(wave.direction[plane.axis]) < 1e-9
        else:
            is_cancelled = abs(wave.position[plane.axis] - plane.offset) < nearest
        if is_cancelled:
            raise InputError(
                f"A source lies on the soft plane {plane._replace(offset=plane.offset / scale)} or runs along it, so "
                "its reflection cancels it and there is no sound. Move it off the plane, or tilt it."
            )


def _require_no_recess(scene: Scene, scale: float) -> None:
    """Seen from behind the plane, a dome is a recess. Its image would be solved in silence."""
    for plane in scene.planes:
        heights = scene.directions[:, plane.axis] * _side_of_the_air(scene.surface, plane)
        if len(heights) and heights.min() < -1e-6 and heights.max() < 1e-6 and _is_set_into(scene, plane):
            raise InputError(
                f"The vibrating mesh lies on one side of the plane {plane._replace(offset=plane.offset / scale)}, and "
                f"all the directions point to the other. {RECESS} If it is no recess, mirror the directions."
            )


def _is_set_into(scene: Scene, plane: Plane) -> bool:
    """Whether the mesh vibrates, and is open along the plane."""
    surface = scene.surface
    if not scene.excitation.motions or surface.is_sheet.all():
        return False
    return len(mirrored(surface.vertices, surface.triangles, [plane])[0]) < 2 * len(surface.vertices)


def _side_of_the_air(surface: Surface, plane: Plane) -> float:
    """A flat mesh has its normals there."""
    return float(np.sign(plane.heights(surface.vertices).sum() or surface.normals[:, plane.axis].sum()))


def _size(surface: Surface) -> float:
    return float(np.linalg.norm(np.ptp(surface.vertices, axis=0)))
