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
SCREEN = "Model a screen or a panel as a thin closed slab, which needs no finer mesh."
INNER = "Remove the inner faces and export it again."
HOLES = f"Close the holes and export it again. {SCREEN}"
RECESS = (
    "A cone or a cavity that is sunk into a baffle cannot be modelled with a plane: mesh the baffle or the cabinet "
    "round it as a closed body, with no plane."
)


@dataclass(frozen=True, eq=False)
class GivenVertices:
    """Those of the mesh before its repair, in its own units. Users give their values at these."""

    points: np.ndarray
    at_corners: np.ndarray  # the one at each corner of each repaired triangle


@dataclass(frozen=True, eq=False)
class Surface:
    vertices: np.ndarray
    triangles: np.ndarray
    groups: dict[str, np.ndarray] = field(default_factory=dict)  # triangles, by the file's names and numbers
    sheets: np.ndarray | None = None  # for each triangle, whether it lies in a rigid plane and so encloses nothing
    given: "GivenVertices | None" = None

    @cached_property
    def is_sheet(self) -> np.ndarray:
        return np.zeros(len(self.triangles), bool) if self.sheets is None else self.sheets

    @cached_property
    def closed(self) -> "Surface":
        """Without the sheets, and with all the vertices."""
        return Surface(self.vertices, self.triangles[~self.is_sheet])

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
            listed = ", ".join(list(groups)[:MOST_LISTED_GROUPS]) + (
                ", ..." if len(groups) > MOST_LISTED_GROUPS else ""
            )
            raise InputError(f"The mesh has no group {name!r}. Give {flag} one of: {listed}.")
        if not len(groups[name]):
            raise InputError(
                f"The group {name!r} has no triangle on the surface. Its triangles lie in a --plane, where the body "
                f"covers them or the plane is soft. Give {flag} another group, or raise this one from the plane."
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
        triangles, shares = self.nearest(points)
        return np.linalg.norm(np.einsum("pc,pci->pi", shares, self.corners[triangles]) - points, axis=1)

    def nearest(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each point, the nearest triangle and the barycentric coordinates of its nearest place."""
        sides = np.roll(self.corners, -1, axis=1) - self.corners
        inward = np.cross(self.normals[:, None], sides)
        squared_sides = _dot(sides, sides)
        triangles = np.empty(len(points), int)
        shares = np.zeros((len(points), 3))
        for index, point in enumerate(points):
            offsets = point - self.corners
            along = np.clip(_dot(offsets, sides) / squared_sides, 0, 1)
            to_sides = np.linalg.norm(offsets - along[..., None] * sides, axis=2)
            inside = _dot(offsets, inward)  # twice the area that the point's foot spans with each side
            is_above = inside.min(axis=1) >= 0
            heights = np.abs(_dot(offsets[:, 0], self.normals))
            best = triangles[index] = np.where(is_above, heights, to_sides.min(axis=1)).argmin()
            if is_above[best]:
                shares[index] = np.roll(inside[best], -1) / inside[best].sum()
            else:
                side = to_sides[best].argmin()
                shares[index, [side, (side + 1) % 3]] = 1 - along[best, side], along[best, side]
        return triangles, shares


def describe_point(point: np.ndarray) -> str:
    return "(" + ", ".join(f"{value:.6g}" for value in point) + ")"


def clean_surface(
    vertices: np.ndarray,
    triangles: np.ndarray,
    groups: Mapping[str, np.ndarray] | None = None,
    planes: Sequence[Plane] = (),
    interior: bool = False,
    active: Sequence[str] = (),
    in_air: Sequence[np.ndarray] = (),
) -> tuple[Surface, list[str]]:
    """A manifold surface with its normals into the air, and the repairs that it took. Only `planes` may close it.

    Triangles in a plane are dropped, unless they are in one of the `active` groups, which vibrate or are lined. If
    the whole mesh is flat, the air is on the side of the first of the sets of points `in_air` that has a side.
    """
    if not np.isfinite(vertices).all():
        raise InputError("The mesh has a vertex whose coordinates are not finite. Export it again.")
    if triangles.min() < 0 or triangles.max() >= len(vertices):
        raise InputError("A triangle of the mesh refers to a vertex that does not exist. Export it again.")
    groups = groups or {}
    given = GivenVertices(vertices, triangles)
    vertices, triangles = _keep_used(vertices, triangles)
    used = len(vertices)
    vertices, triangles = _keep_used(vertices, merged_indices(vertices)[triangles])
    is_collapsed = (triangles == np.roll(triangles, 1, axis=1)).any(axis=1)
    vertices, is_in_plane = _settled_on(planes, vertices, triangles)
    _, first, copy_of = np.unique(np.sort(triangles, axis=1), axis=0, return_index=True, return_inverse=True)
    original = first[copy_of.ravel()]
    is_distinct = (original == np.arange(len(triangles))) & ~is_collapsed

    is_closed = is_distinct & ~is_in_plane
    flip = np.zeros(len(triangles), bool)
    if not is_in_plane.all():
        flip[is_closed] = _flips_towards_the_air(Surface(*_keep_used(vertices, triangles[is_closed])), planes, interior)

    # In a room, faces in a plane may be those of a cut, which `all` must not line.
    is_active = np.full(len(triangles), "all" in active and not interior)
    for name in set(active) & set(groups):
        is_active[original[groups[name]]] = True
    body = mirrored(vertices, _turned(triangles, flip)[is_closed], planes)
    is_sheet = np.zeros(len(triangles), bool)
    for plane in (each for each in planes if each.sign > 0):
        own = np.flatnonzero(is_distinct & is_active & ~plane.heights(vertices)[triangles].any(axis=1))
        patch = Surface(vertices, triangles[own])
        is_sheet[own] = Surface(*body[:2]).winding_numbers(patch.corners.mean(axis=1)) + interior < 0.5
        flip[own] = is_sheet[own] & (patch.area_vectors[:, plane.axis] * _side(plane, [vertices, *in_air]) < 0)
    is_kept = is_closed | is_sheet
    if not is_kept.any():
        raise InputError(
            "The whole mesh lies in a plane. Let it vibrate or line it if the plane is rigid, or give it some height."
        )

    places = np.cumsum(is_kept) - 1  # of the given triangles among those that are kept
    kept_groups = {
        name: np.unique(places[original[members][is_kept[original[members]]]])
        for name, members in groups.items()
        if not is_collapsed[members].all()
    }
    surface = Surface(
        *_keep_used(vertices, _turned(triangles, flip)[is_kept]),
        kept_groups,
        is_sheet[is_kept],
        GivenVertices(given.points, _turned(given.at_corners, flip)[is_kept]),
    )
    _refuse_slivers(surface)
    repairs = {
        "unused vertices dropped": len(given.points) - used,
        "repeated vertices merged": used - len(vertices),
        "collapsed triangles dropped": int(is_collapsed.sum()),
        "triangles in a plane dropped": int((is_in_plane & ~is_collapsed & ~is_sheet[original]).sum()),
        "repeated triangles dropped": int((is_kept[original] & ~is_kept).sum()),
        f"triangles turned to face {'the air' if interior else 'outwards'}": int(flip.sum()),
    }
    return surface, [f"{what}: {count}" for what, count in repairs.items() if count]


def _turned(triangles: np.ndarray, flip: np.ndarray) -> np.ndarray:
    return np.where(flip[:, None], triangles[:, ::-1], triangles)


def _side(plane: Plane, point_sets: Sequence[np.ndarray]) -> float:
    """1 or -1: where most points of the first set lie that has more on one side than on the other."""
    return next(filter(None, (np.sign(np.sign(plane.heights(points)).sum()) for points in point_sets)), 1.0)


def _flips_towards_the_air(surface: Surface, planes: Sequence[Plane], interior: bool) -> np.ndarray:
    """Which triangles to turn. It refuses a surface that is not closed, or not a manifold."""
    count = len(surface.triangles)
    if count << len(planes) < 4:
        raise InputError(f"The mesh has fewer than four triangles, so it is open. Give a closed surface. {SCREEN}")
    whole = Surface(*mirrored(surface.vertices, surface.triangles, planes)[:2])
    pairs = _paired_half_edges(whole, planes)
    _refuse_slivers(whole)
    _refuse_pinches(whole, pairs)
    flip, part = _outward_flips(whole, pairs)
    outward = Surface(whole.vertices, _turned(whole.triangles, flip))
    _refuse_crossings(Surface(surface.vertices, outward.triangles[:count]))
    return (flip ^ _rooms(outward, part, interior)[part])[:count]


def _settled_on(planes: Sequence[Plane], vertices: np.ndarray, triangles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The vertices, with those that round-off keeps from a plane put on it, and which triangles then lie in one."""
    vertices = vertices.astype(float)
    in_plane = np.zeros(len(triangles), bool)
    for plane in planes:
        heights = plane.heights(vertices)
        heights[abs(heights) <= 10 * MERGE_DISTANCE * (np.ptp(vertices, axis=0).max() + abs(plane.offset))] = 0
        if heights.min() < 0 < heights.max():
            where = describe_point(vertices[min(heights.argmin(), heights.argmax(), key=lambda i: abs(heights[i]))])
            raise InputError(
                f"The body crosses the plane {plane}: it reaches {where} on the other side. Give only the part on one "
                f"side, cut along the plane, or move the plane. {RECESS}"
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
        (own & (counts > 2), "is not a manifold: {} edges have more than two triangles", INNER),
        (own & (counts == 1), "is open: {} edges have only one triangle" + off, HOLES),
    ]
    for faulty, fault, remedy in faults:
        if faulty.any():
            start, end = (describe_point(point) for point in surface.vertices[edges[faulty.argmax()]])
            raise InputError(
                f"The surface {fault.format(faulty.sum())}, for example the edge from {start} to {end}. {remedy}"
            )
    return np.argsort(inverse.ravel(), kind="stable").reshape(-1, 2)


def _refuse_slivers(surface: Surface) -> None:
    flat = surface.areas <= 1e-10 * surface.areas.mean()
    if flat.any():
        where = describe_point(surface.corners[flat.argmax()].mean(axis=0))
        raise InputError(f"The triangle at {where} has no area. Mesh the surface again.")


def _refuse_pinches(surface: Surface, pairs: np.ndarray) -> None:
    """Triangle corners that meet across an edge form one fan, and a manifold has one fan at each vertex."""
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
                + (" If the outer one is a room, add --interior." if not interior else "")
            )
    return interior & (depths < 0.5)
