"""Rigid planes, and the images of a mesh in them."""

import math
import re
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError


class Plane(NamedTuple):
    axis: int
    offset: float

    def __str__(self) -> str:
        return f"{'xyz'[self.axis]}={self.offset:g}"

    def heights(self, points: np.ndarray) -> np.ndarray:
        return points[..., self.axis] - self.offset

    def reflect(self, points: np.ndarray) -> np.ndarray:
        return points - 2 * self.heights(points)[..., None] * np.eye(3)[self.axis]


def planes_from(given: Any) -> tuple[Plane, ...]:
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
    if len({plane.axis for plane in planes}) < len(planes):
        raise InputError(
            "Two planes are parallel, which makes endless images. Give at most one for each axis, and mesh the other."
        )
    return tuple(sorted(planes))


def images_of(points: np.ndarray, planes: Sequence[Plane]) -> np.ndarray:
    """The points themselves and then each image of them, along a new first axis."""
    images = points[None]
    for plane in planes:
        images = np.vstack([images, plane.reflect(images)])
    return images


def mirrored(
    vertices: np.ndarray, triangles: np.ndarray, planes: Sequence[Plane]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mesh followed by its images, and the given vertex that each vertex stands for.

    It is joined to an image along its open edges. Where it only touches a plane, each keeps its own vertices.
    """
    owners = np.arange(len(vertices))
    for plane in planes:
        sides = np.sort(np.stack([triangles, np.roll(triangles, 1, axis=1)], axis=2).reshape(-1, 2), axis=1)
        edges, counts = np.unique(sides[(plane.heights(vertices)[sides] == 0).all(axis=1)], axis=0, return_counts=True)
        images = np.arange(len(vertices))
        copied = np.setdiff1d(images, edges[counts == 1])
        images[copied] = len(vertices) + np.arange(len(copied))
        vertices, owners = np.vstack([vertices, plane.reflect(vertices[copied])]), np.r_[owners, owners[copied]]
        triangles = np.vstack([triangles, images[triangles[:, ::-1]]])
    return vertices, triangles, owners
