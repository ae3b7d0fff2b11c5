"""Closed triangulated surfaces: repair, checks and geometric queries."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import ConvexHull, KDTree, QhullError
from scipy.spatial.distance import cdist

from ...errors import InputError
from .crossings import crossing
from .planes import Plane, mirrored

MERGE_DISTANCE = 1e-7  # of the bounding box's diagonal: the resolution of STL's single precision
MOST_LISTED_GROUPS = 20


@dataclass(frozen=True, eq=False)
class Surface:
    vertices: np.ndarray
    triangles: np.ndarray
    groups: dict[str, np.ndarray] = field(default_factory=dict)  # triangles, by the file's names and numbers

    @cached_property
    def corners(self) -> np.ndarray:
        return self.vertices[self.triangles]

    @cached_property
    def area_vectors(self) -> np.ndarray:
        a, b, c = self.corners.transpose(1, 0, 2)
        return np.cross(b - a, c - a) / 2

    @cached_property
    def areas(self) -> np.ndarray:
        return np.linalg.norm(self.area_vectors, axis=1)

    @cached_property
    def normals(self) -> np.ndarray:
        return self.area_vectors / self.areas[:, None]

    @cached_property
    def edge_lengths(self) -> np.ndarray:
        edges = np.unique(np.sort(_half_edges(self.triangles), axis=1), axis=0)
        return np.linalg.norm(self.vertices[edges[:, 0]] - self.vertices[edges[:, 1]], axis=1)

    @cached_property
    def diameter(self) -> float:
        try:
            hull = self.vertices[ConvexHull(self.vertices).vertices]
        except QhullError:
            hull = self.vertices
        return max(float(cdist(hull[start : start + 512], hull).max()) for start in range(0, len(hull), 512))

    def group(self, name: str, flag: str) -> np.ndarray:
        """The triangles of a group that the user has named in `flag`."""
        groups = {"all": np.arange(len(self.triangles))} | self.groups
        if name not in groups:
            listed = ", ".join(list(groups)[:MOST_LISTED_GROUPS]) + ", ..." * (len(groups) > MOST_LISTED_GROUPS)
            raise InputError(f"The mesh has no group {name!r}. Give {flag} one of: {listed}.")
        if not len(groups[name]):
            raise InputError(
                f"The group {name!r} has no triangle on the surface. Those that lie in a --plane are part of that "
                f"rigid plane. Give {flag} another group, or raise this one from the plane."
            )
        return np.unique(groups[name])

    def winding_numbers(self, points: np.ndarray) -> np.ndarray:
        """1 inside and 0 outside, from solid angles (Van Oosterom and Strackee, 1983)."""
        numbers = np.empty(len(points))
        for index, point in enumerate(points):
            a, b, c = (self.corners - point).transpose(1, 0, 2)
            la, lb, lc = (np.sqrt(_dot(v, v)) for v in (a, b, c))
            below = la * lb * lc + _dot(a, b) * lc + _dot(b, c) * la + _dot(c, a) * lb
            numbers[index] = np.arctan2(2 * _dot(a, self.area_vectors), below).sum() / (2 * np.pi)
        return numbers

    def distances(self, points: np.ndarray) -> np.ndarray:
        """The distance from each point to the nearest triangle."""
        sides = np.roll(self.corners, -1, axis=1) - self.corners
        inward = np.cross(self.normals[:, None], sides)
        squared_sides = _dot(sides, sides)
        nearest = np.empty(len(points))
        for index, point in enumerate(points):
            offsets = point - self.corners
            to_sides = offsets - np.clip(_dot(offsets, sides) / squared_sides, 0, 1)[..., None] * sides
            above = (_dot(offsets, inward) >= 0).all(axis=1)
            heights = np.abs(_dot(offsets[above, 0], self.normals[above]))
            nearest[index] = heights.min(initial=np.sqrt(_dot(to_sides, to_sides).min()))
        return nearest


def describe_point(point: np.ndarray) -> str:
    return "(" + ", ".join(f"{value:.6g}" for value in point) + ")"


def clean_surface(
    vertices: np.ndarray,
    triangles: np.ndarray,
    groups: Mapping[str, np.ndarray] | None = None,
    planes: Sequence[Plane] = (),
    interior: bool = False,
) -> tuple[Surface, list[str]]:
    """A manifold surface with its normals into the air, and the repairs that it took. Only `planes` may close it."""
    if not np.isfinite(vertices).all():
        raise InputError("The mesh has a vertex whose coordinates are not finite. Export it again.")
    if triangles.min() < 0 or triangles.max() >= len(vertices):
        raise InputError("A triangle of the mesh refers to a vertex that does not exist. Export it again.")
    given = len(vertices)
    vertices, triangles = _keep_used(vertices, triangles)
    used = len(vertices)
    vertices, triangles = _keep_used(vertices, merged_indices(vertices)[triangles])
    collapsed = (triangles == np.roll(triangles, 1, axis=1)).any(axis=1)
    vertices, in_plane = _settled_on(planes, vertices, triangles)
    dropped = collapsed | in_plane
    triangles = triangles[~dropped]
    _, first, copy_of = np.unique(np.sort(triangles, axis=1), axis=0, return_index=True, return_inverse=True)
    if in_plane.all():
        raise InputError("The whole mesh lies in a --plane, which is rigid. Give it some height, or move the plane.")
    if len(first) << len(planes) < 4:
        raise InputError("The mesh has fewer than four triangles, so it is open. Give a closed surface.")
    surface = Surface(*_keep_used(vertices, triangles[np.sort(first)]))
    whole = Surface(*mirrored(surface.vertices, surface.triangles, planes)[:2])
    pairs = _paired_half_edges(whole, planes)
    _refuse_pinches_and_slivers(whole, pairs)
    flip, part = _outward_flips(whole, pairs)
    outward = Surface(whole.vertices, np.where(flip[:, None], whole.triangles[:, ::-1], whole.triangles))
    _refuse_crossings(Surface(surface.vertices, outward.triangles[: len(first)]))
    flip = (flip ^ _rooms(outward, part, interior)[part])[: len(first)]
    places = np.full(len(dropped), -1)  # of the given triangles among those that are kept
    places[~dropped] = np.argsort(np.argsort(first))[copy_of.ravel()]
    kept = {
        name: np.unique(places[members][~dropped[members]])
        for name, members in (groups or {}).items()
        if not collapsed[members].all()
    }
    surface = Surface(surface.vertices, np.where(flip[:, None], surface.triangles[:, ::-1], surface.triangles), kept)
    repairs = {
        "unused vertices dropped": given - used,
        "repeated vertices merged": used - len(vertices),
        "collapsed triangles dropped": int(collapsed.sum()),
        "triangles in a plane dropped": int((in_plane & ~collapsed).sum()),
        "repeated triangles dropped": len(triangles) - len(first),
        f"triangles turned to face {'the air' if interior else 'outwards'}": int(flip.sum()),
    }
    return surface, [f"{what}: {count}" for what, count in repairs.items() if count]


def _settled_on(planes: Sequence[Plane], vertices: np.ndarray, triangles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The vertices, with those that round-off keeps from a plane put on it, and which triangles then lie in one."""
    vertices, in_plane = vertices.astype(float), np.zeros(len(triangles), bool)
    for plane in planes:
        heights = plane.heights(vertices)
        heights[abs(heights) <= 10 * MERGE_DISTANCE * (np.ptp(vertices, axis=0).max() + abs(plane.offset))] = 0
        if heights.min() < 0 < heights.max():
            where = describe_point(vertices[min(heights.argmin(), heights.argmax(), key=lambda i: abs(heights[i]))])
            raise InputError(
                f"The body crosses the plane {plane}: it reaches {where} on the other side. Give only the part on one "
                "side, cut along the plane, or move the plane."
            )
        vertices[heights == 0, plane.axis] = plane.offset
        in_plane |= ~heights[triangles].any(axis=1)
    return vertices, in_plane


def _dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("...i,...i->...", a, b)


def _half_edges(triangles: np.ndarray) -> np.ndarray:
    return np.stack([triangles, np.roll(triangles, -1, axis=1)], axis=2).reshape(-1, 2)


def components(first: np.ndarray, second: np.ndarray, size: int) -> np.ndarray:
    graph = coo_array((np.ones(len(first)), (first, second)), shape=(size, size))
    return connected_components(graph, directed=False)[1]


def _keep_used(vertices: np.ndarray, triangles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    used, renumbered = np.unique(triangles, return_inverse=True)
    return vertices[used], renumbered.reshape(-1, 3)


def merged_indices(vertices: np.ndarray) -> np.ndarray:
    distinct, inverse = np.unique(vertices, axis=0, return_inverse=True)
    radius = MERGE_DISTANCE * np.linalg.norm(np.ptp(vertices, axis=0))
    close = KDTree(distinct).query_pairs(radius, output_type="ndarray")
    labels = components(close[:, 0], close[:, 1], len(distinct))[inverse.ravel()]
    return np.unique(labels, return_index=True)[1][labels]


def _paired_half_edges(surface: Surface, planes: Sequence[Plane]) -> np.ndarray:
    """For each edge, the indices of its two half-edges. Half-edge h belongs to triangle h // 3."""
    ends = np.sort(_half_edges(surface.triangles), axis=1)
    edges, inverse, counts = np.unique(ends, axis=0, return_inverse=True, return_counts=True)
    own = np.isin(np.arange(len(edges)), inverse.ravel()[: len(ends) >> len(planes)])  # not an image's
    off = f" and lie on none of the planes {', '.join(map(str, planes))}" if planes else ""
    faults = [
        (own & (counts > 2), "is not a manifold: {} edges have more than two triangles", "Remove the inner faces"),
        (own & (counts == 1), "is open: {} edges have only one triangle" + off, "Close the holes"),
    ]
    for faulty, fault, remedy in faults:
        if faulty.any():
            start, end = (describe_point(point) for point in surface.vertices[edges[faulty.argmax()]])
            raise InputError(
                f"The surface {fault.format(faulty.sum())}, for example the edge from {start} to {end}. "
                f"{remedy} and export it again."
            )
    return np.argsort(inverse.ravel(), kind="stable").reshape(-1, 2)


def _refuse_pinches_and_slivers(surface: Surface, pairs: np.ndarray) -> None:
    flat = surface.areas <= 1e-10 * surface.areas.mean()
    if flat.any():
        where = describe_point(surface.corners[flat.argmax()].mean(axis=0))
        raise InputError(f"The triangle at {where} has no area. Mesh the surface again.")
    # Triangle corners that meet across an edge form one fan; a manifold has one fan at each vertex.
    corner_vertex = surface.triangles.ravel()
    following = pairs - pairs % 3 + (pairs + 1) % 3
    aligned = corner_vertex[pairs[:, 0]] == corner_vertex[pairs[:, 1]]
    here = np.concatenate([pairs[:, 0], following[:, 0]])
    there = np.concatenate(
        [np.where(aligned, pairs[:, 1], following[:, 1]), np.where(aligned, following[:, 1], pairs[:, 1])]
    )
    _, fan_corner = np.unique(components(here, there, len(corner_vertex)), return_index=True)
    fans = np.bincount(corner_vertex[fan_corner])
    if fans.max() > 1:
        where = describe_point(surface.vertices[fans.argmax()])
        raise InputError(f"The surface is not a manifold: two sheets touch at the vertex {where}. Separate them.")


def _outward_flips(surface: Surface, pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which triangles to turn, and the closed part that each belongs to."""
    count = len(surface.triangles)
    first, second = (pairs // 3).T
    starts = surface.triangles.ravel()[pairs]
    clash = starts[:, 0] == starts[:, 1]
    # Node t is triangle t as given and node t + count is it turned; links join those that agree.
    sides = components(
        np.concatenate([first, first + count]),
        np.concatenate([second + count * clash, second + count * ~clash]),
        2 * count,
    )
    given, turned = sides[:count], sides[count:]
    if (given == turned).any():
        where = describe_point(surface.corners[(given == turned).argmax(), 0])
        raise InputError(f"The part of the surface through {where} has only one side. Mesh a solid's boundary.")
    flip = given > turned
    part = np.unique(np.minimum(given, turned), return_inverse=True)[1]
    volumes = _dot(surface.corners[:, 0] - surface.vertices.mean(axis=0), surface.area_vectors)
    return flip ^ (np.bincount(part, np.where(flip, -volumes, volumes)) < 0)[part], part


def _refuse_crossings(surface: Surface) -> None:
    if (point := crossing(surface.vertices, surface.triangles)) is not None:
        raise InputError(
            f"The surface intersects itself: it cuts or touches itself or another part near {describe_point(point)}. "
            "Unite the bodies or move them apart, and mesh them again."
        )


def _rooms(surface: Surface, part: np.ndarray, interior: bool) -> np.ndarray:
    """Whether each part has the air inside it. No parts cross, so one point tells how many others surround its part."""
    depths = np.zeros(part.max() + 1)
    for index, first in enumerate(np.unique(part, return_index=True)[1] if part.any() else []):
        point = surface.corners[first].mean(axis=0)
        depths[index] = Surface(surface.vertices, surface.triangles[part != index]).winding_numbers(point[None])[0]
        if depths[index] > interior + 0.5:
            where = describe_point(surface.corners[first, 0])
            raise InputError(
                f"One closed part of the surface lies inside {'an object in the room' if interior else 'another'} at "
                f"{where}. Keep only the outer skin, or join the bodies."
                + " If the outer one is a room, add --interior."
                * (not interior)
            )
    return interior & (depths < 0.5)
