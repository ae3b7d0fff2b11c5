"""Local coordinate systems."""

from dataclasses import dataclass

import numpy as np

from ...errors import InputError


@dataclass(frozen=True)
class Frame:
    origin: np.ndarray
    axes: np.ndarray  # as rows

    def to_global(self, points: np.ndarray) -> np.ndarray:
        return self.origin + points @ self.axes


GLOBAL = Frame(np.zeros(3), np.eye(3))


def right_handed(along: np.ndarray, towards: np.ndarray) -> np.ndarray:
    """Unit vectors: the first along `along`, and the second in its plane with `towards`."""
    normal = np.cross(along, towards)
    if not np.linalg.norm(normal) > 1e-12 * np.linalg.norm(along) * np.linalg.norm(towards):
        raise InputError("the three points of a coordinate system lie on one line. Correct them")
    axes = np.array([along, np.cross(normal, along), normal])
    return axes / np.linalg.norm(axes, axis=1, keepdims=True)


def from_cylindrical(points: np.ndarray) -> np.ndarray:
    """Radius, degrees around z, and z."""
    radius = points[:, 0]
    around = np.radians(points[:, 1])
    return np.column_stack([radius * np.cos(around), radius * np.sin(around), points[:, 2]])


def from_spherical(radius: np.ndarray, around: np.ndarray, from_pole: np.ndarray) -> np.ndarray:
    polar = np.radians(from_pole)
    return from_cylindrical(np.column_stack([radius * np.sin(polar), around, radius * np.cos(polar)]))
