"""Polygons as triangles."""

import numpy as np


def triangulated(points: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """Of shape (triangles in one polygon, polygons, 3): a fan from the first corner, wherever that does not fold."""
    fans = np.stack([corners[:, [0, k, k + 1]] for k in range(1, corners.shape[1] - 1)])
    if len(fans) == 1:
        return fans
    a, b, c = np.moveaxis(points[fans], 2, 0)
    areas = np.cross(b - a, c - a)
    normals = areas.sum(axis=0)
    shares = (areas * normals).sum(axis=2)
    # A corner that is given twice only makes a triangle that is dropped later.
    collapsed = (a == b).all(axis=2) | (b == c).all(axis=2) | (a == c).all(axis=2)
    for index in np.flatnonzero(((shares <= 1e-12 * shares.sum(axis=0)) & ~collapsed).any(axis=0)):
        ears = _ears(points[corners[index]], normals[index])
        if ears is not None:
            fans[:, index] = corners[index][ears]
    return fans


def _ears(points: np.ndarray, normal: np.ndarray) -> np.ndarray | None:
    """Cut off convex corners that hold no other, one by one. None if the outline crosses itself."""
    left = list(range(len(points)))
    ears = []
    tiny = 1e-12 * normal @ normal
    at = 0
    while len(left) > 3:
        for _ in left:
            at = (at + 1) % len(left)
            ear = [left[at - 2], left[at - 1], left[at]]
            corners, others = points[ear], points[left]
            inward = np.cross(normal, np.roll(corners, -1, axis=0) - corners)
            inside = (((others[:, None] - corners) * inward).sum(axis=2) >= -tiny).all(axis=1)
            is_corner = (others[:, None] == corners).all(axis=2).any(axis=1)
            if (corners[2] - corners[0]) @ inward[0] > tiny and not (inside & ~is_corner).any():
                ears.append(ear)
                del left[at - 1]
                break
        else:
            return None
    return np.array([*ears, left])
