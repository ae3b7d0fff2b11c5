"""Bodies with thin walls, narrow gaps and long triangles."""

import numpy as np
from scipy.spatial import Delaunay, KDTree

from repro.acoustics.geometry.surface import Surface, clean_surface


def revolved(profile, around, twist=0.0):
    """The solid of revolution of a polyline of (radius, z) that starts and ends on the axis.

    Each ring is turned by `twist` of a step more than the last, so that the triangles of two faces need not match.
    """
    radius, z = np.array(profile, float).T
    angle = 2 * np.pi / around * (np.arange(around) + twist * np.arange(len(z))[:, None])
    points = np.stack([radius[:, None] * np.cos(angle), radius[:, None] * np.sin(angle), z[:, None] + 0 * angle], 2)
    here = np.arange((len(z) - 1) * around).reshape(-1, around)
    beside = np.roll(here, -1, axis=1)
    triangles = np.stack([here, beside, here + around, beside, beside + around, here + around], axis=2)
    return clean_surface(points.reshape(-1, 3), triangles.reshape(-1, 3))[0]


def divided(corners, counts):
    sides = [np.linspace(a, b, n, endpoint=False) for a, b, n in zip(corners[:-1], corners[1:], counts, strict=True)]
    return np.vstack([*sides, corners[-1]])


def disc(thickness, around=12, rings=(3, 4)):
    """Of radius 0.2 m, with another number of rings on each face."""
    return revolved(divided([(0, 0), (0.2, 0), (0.2, thickness), (0, thickness)], [rings[0], 1, rings[1]]), around)


def resonator(wall=0.003, around=12, fine=1):
    """A can of radius 50 mm and height 100 mm inside, with a hole of radius 15 mm in its lid."""
    r, top, hole = 0.05, 0.1, 0.015
    inside = [(0, 0), (r, 0), (r, top), (hole, top)]
    outside = [(hole, top + wall), (r + wall, top + wall), (r + wall, -wall), (0, -wall)]
    return revolved(divided(inside + outside, fine * np.array([2, 4, 3, 1, 3, 4, 2])), fine * around)


def quartered(surface):
    """The same surface with each triangle cut in four, and the old hat functions' values at its vertices."""
    a, b, c = np.eye(3)
    ab, bc, ca = (a + b) / 2, (b + c) / 2, (c + a) / 2
    shares = np.array([a, ab, ca, ab, b, bc, ca, bc, c, ab, bc, ca])
    points = (shares @ surface.corners).reshape(-1, 3)
    fine = clean_surface(points, np.arange(len(points)).reshape(-1, 3))[0]
    triangle, corner = np.divmod(KDTree(points).query(fine.vertices)[1], len(shares))
    hats = np.zeros((len(triangle), len(surface.vertices)))
    np.put_along_axis(hats, surface.triangles[triangle], shares[corner], axis=1)
    return fine, hats


def together(first, second, shift):
    vertices = np.vstack([first.vertices, second.vertices + shift])
    return Surface(vertices, np.vstack([first.triangles, second.triangles + len(first.vertices)]))


def flat_disc(radius, rings):
    """Vertices and triangles in the plane z = 0."""
    points = [
        radius * ring / rings * np.exp(2j * np.pi * np.arange(count) / count)
        for ring in range(rings + 1)
        for count in [max(1, 6 * ring)]
    ]
    flat = np.concatenate(points)
    vertices = np.column_stack([flat.real, flat.imag, 0 * flat.real])
    return vertices, Delaunay(vertices[:, :2]).simplices


def box(lengths, counts):
    """Vertices, triangles and groups, from the origin. The faces are x0, x1, y0 and so on."""
    points, groups, start = [], {}, 0
    for axis in range(3):
        across = [(axis + 1) % 3, (axis + 2) % 3]
        cells = np.indices([counts[each] for each in across]).reshape(2, -1).T
        corners = cells[:, None] + [(0, 0), (1, 0), (1, 1), (0, 0), (1, 1), (0, 1)]
        for side in (0, 1):
            face = np.full((*corners.shape[:2], 3), side * counts[axis])
            face[..., across] = corners
            points.append(face.reshape(-1, 3))
            groups[f"{'xyz'[axis]}{side}"], start = start + np.arange(2 * len(cells)), start + 2 * len(cells)
    return np.vstack(points) / counts * lengths, np.arange(3 * start).reshape(-1, 3), groups
