"""Rigid and soft planes, and the images of a mesh in them."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError


class Plane(NamedTuple):
    axis: int
    offset: float
    sign: int = 1  # of the field on an image: 1 in a rigid plane, and -1 in a soft one

    def __str__(self) -> str:
        return f"{'xyz'[self.axis]}={self.offset:g}"

    def heights(self, points: np.ndarray) -> np.ndarray:
        return points[..., self.axis] - self.offset

    def reflect(self, points: np.ndarray) -> np.ndarray:
        return points - 2 * self.heights(points)[..., None] * np.eye(3)[self.axis]


def planes_from(rigid: Any, soft: Any = ()) -> tuple[Plane, ...]:
    planes = _listed(rigid) + [plane._replace(sign=-1) for plane in _listed(soft)]
    if len({plane.axis for plane in planes}) < len(planes):
        raise InputError(
            "Two planes are parallel, which makes endless images. Give at most one for each axis, and mesh the other."
        )
    return tuple(sorted(planes))


def _listed(given: Any) -> list[Plane]:
    """From "z=0" or ("z", 0), a list of those, or {"z": 0}."""
    if isinstance(given, Mapping):
        given = given.items()
    elif given is None:
        given = []
    elif not np.iterable(given) or isinstance(given, str) or any(isinstance(each, Real) for each in given):
        given = [given]
    planes = []
    for each in given:
        text = "=".join(map(str, each)) if isinstance(each, tuple | list) and not isinstance(each, Plane) else str(each)
        found = re.fullmatch(r"([xyz])=([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)", text.lower().replace(" ", ""))
        if not found or not math.isfinite(float(found[2])):
            raise InputError(f"{each!r} is no plane. Give an axis and a coordinate, such as z=0.")
        planes.append(each if isinstance(each, Plane) else Plane("xyz".index(found[1]), float(found[2])))
    return planes


def images_of(points: np.ndarray, planes: Sequence[Plane]) -> np.ndarray:
    """The points themselves and then each image of them, along a new first axis."""
    images = points[None]
    for plane in planes:
        images = np.vstack([images, plane.reflect(images)])
    return images


def signs_of_images(planes: Sequence[Plane]) -> np.ndarray:
    """In the order of `images_of`."""
    signs = np.ones(1)
    for plane in planes:
        signs = np.r_[signs, plane.sign * signs]
    return signs


@dataclass(frozen=True, eq=False)
class Mirrored:
    """A mesh followed by its images.

    It is joined to an image along its open edges. Where it only touches a plane, each keeps its own vertices. A
    triangle that lies in a plane is its own image. It is kept once, as a sheet whose sources count twice.
    """

    vertices: np.ndarray
    triangles: np.ndarray
    owners: np.ndarray  # the given vertex that each vertex stands for
    signs: np.ndarray  # the field at each vertex over that at its owner, or 0 where a soft plane cancels it
    corners: np.ndarray  # the given corner that each corner of each triangle stands for, three to a triangle
    strengths: np.ndarray  # the factor on a source on each triangle

    @property
    def is_sheet(self) -> np.ndarray:
        return np.abs(self.strengths) > 1

    @classmethod
    def of(cls, vertices: np.ndarray, triangles: np.ndarray, planes: Sequence[Plane]) -> "Mirrored":
        corners = np.arange(triangles.size).reshape(-1, 3)
        mesh = cls(
            vertices, triangles, np.arange(len(vertices)), np.ones(len(vertices)), corners, np.ones(len(corners))
        )
        is_sheet = np.zeros(len(triangles), bool)
        for plane in planes:
            is_sheet |= ~plane.heights(vertices)[triangles].any(axis=1)
        for plane in planes:
            mesh = mesh._with_image(plane, is_sheet[mesh.corners[:, 0] // 3])
        return mesh

    def _with_image(self, plane: Plane, is_sheet: np.ndarray) -> "Mirrored":
        is_on_plane = plane.heights(self.vertices) == 0
        is_own_image = is_on_plane[self.triangles].all(axis=1)
        solid = self.triangles[~is_sheet]
        sides = np.sort(np.stack([solid, np.roll(solid, 1, axis=1)], axis=2).reshape(-1, 2), axis=1)
        edges, counts = np.unique(sides[is_on_plane[sides].all(axis=1)], axis=0, return_counts=True)
        is_joined = np.zeros(len(self.vertices), bool)
        is_joined[edges[counts == 1]] = True
        is_joined[self.triangles[is_sheet]] |= is_on_plane[self.triangles[is_sheet]]

        copied = np.flatnonzero(~is_joined)
        images = np.arange(len(self.vertices))
        images[copied] = len(self.vertices) + np.arange(len(copied))
        signs = np.where(is_joined & (plane.sign < 0), 0, self.signs)
        return Mirrored(
            np.vstack([self.vertices, plane.reflect(self.vertices[copied])]),
            np.vstack([self.triangles, images[self.triangles[~is_own_image, ::-1]]]),
            np.r_[self.owners, self.owners[copied]],
            np.r_[signs, plane.sign * signs[copied]],
            np.vstack([self.corners, self.corners[~is_own_image, ::-1]]),
            np.r_[np.where(is_own_image, 2, 1) * self.strengths, plane.sign * self.strengths[~is_own_image]],
        )


def mirrored(
    vertices: np.ndarray, triangles: np.ndarray, planes: Sequence[Plane]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The vertices and triangles of a mesh with its images, and the given vertex that each vertex stands for."""
    mesh = Mirrored.of(vertices, triangles, planes)
    return mesh.vertices, mesh.triangles, mesh.owners
