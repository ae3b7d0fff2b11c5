"""Triangles that cut or touch one another, other than at the corners that they share."""

import warnings
from collections.abc import Iterator

import numpy as np

from ...errors import ReproWarning

TOUCHING = 1e-12  # of the largest coordinate
BATCH = 1 << 14  # pairs
MOST_PAIRS = 5_000_000  # beyond 100 for each triangle. Only thousands of slivers side by side come near it.


def crossing(vertices: np.ndarray, triangles: np.ndarray) -> np.ndarray | None:
    """A point near the first fault that is found, if there is one. The surface must be closed and oriented."""
    corners = vertices[triangles]
    gap = TOUCHING * np.abs(vertices).max()
    budget = MOST_PAIRS + 100 * len(triangles)
    # Triangles around a plain vertex cannot cross. That spares nearly all neighbours, and the wide fans of CAD.
    plain = _plain_vertices(corners, triangles)
    busiest = triangles[np.arange(len(triangles)), (plain * np.bincount(triangles.ravel()))[triangles].argmax(axis=1)]
    hubs = np.where(plain[busiest], busiest, np.nan)
    for first, second in _overlapping_boxes(corners.min(axis=1) - gap, corners.max(axis=1) + gap, hubs):
        own_vertices = triangles[first]
        shared = own_vertices[:, :, None] == triangles[second][:, None, :]
        is_common = shared[..., 0] | shared[..., 1] | shared[..., 2]
        count = (is_common * (1 + plain[own_vertices])).sum(axis=1)  # above 1, there is nothing to test
        tests = [(corners[first[count == 0]], corners[second[count == 0]])]
        # Two with a corner in common meet elsewhere only if one's far side meets the other.
        for own, other, axis in ((first, second, 2), (second, first, 1)):
            common = shared[count == 1].any(axis=axis).argmax(axis=1)
            far_side = corners[own[count == 1, None], (common[:, None] + [1, 2, 2]) % 3]
            tests.append((far_side, corners[other[count == 1]]))
        for one, another in tests:
            for pair in _not_separated(one, another, gap)[:1]:
                both = np.stack([one[pair], another[pair]])
                return (both.min(axis=1).max(axis=0) + both.max(axis=1).min(axis=0)) / 2
        if (budget := budget - len(first)) < 0:
            message = "The mesh has too many long, thin triangles to check that it does not cut itself. Mesh it again."
            warnings.warn(message, ReproWarning, stacklevel=2)
            break
    return None


def _plain_vertices(corners: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    """Whether the triangles at each vertex, seen along its normal, go round it once with no fold."""
    ahead = np.roll(corners, -1, axis=1) - corners
    behind = np.roll(corners, 1, axis=1) - corners
    areas = np.cross(ahead, behind)
    normals = np.column_stack([np.bincount(triangles.ravel(), areas[..., axis].ravel()) for axis in range(3)])
    normals = (normals / np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300))[triangles]
    sines = (areas * normals).sum(axis=2)
    cosines = (ahead * behind).sum(axis=2) - (ahead * normals).sum(axis=2) * (behind * normals).sum(axis=2)
    angles = np.where(sines > 1e-6 * np.linalg.norm(areas, axis=2), np.arctan2(sines, cosines), np.inf)
    return np.bincount(triangles.ravel(), angles.ravel()) < 3 * np.pi


def _overlapping_boxes(low: np.ndarray, high: np.ndarray, hubs: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Pairs that differ in their hub, from a balanced tree of boxes. Node i has the children 2i and 2i + 1."""
    depth = max(1, (len(low) - 1).bit_length())
    padding = np.full((2**depth - len(low), 3), np.nan)  # overlaps nothing, and sorts last
    low, high = np.vstack([low, padding]), np.vstack([high, padding])
    order = np.arange(2**depth)
    for level in range(depth):
        centres = (low + high)[order].reshape(2**level, -1, 3)
        widest = np.nan_to_num(np.fmax.reduce(centres, axis=1) - np.fmin.reduce(centres, axis=1)).argmax(axis=1)
        ranks = np.argsort(centres[np.arange(2**level), :, widest], axis=1)
        order = np.take_along_axis(order.reshape(2**level, -1), ranks, axis=1).ravel()
    levels = [(low[order].T.copy(), high[order].T.copy(), np.append(hubs, padding[:, 0])[order])]
    while len(levels) <= depth:
        low, high, hubs = levels[0]
        common = np.where(hubs[::2] == hubs[1::2], hubs[::2], np.nan)
        levels.insert(0, (np.fmin(low[:, ::2], low[:, 1::2]), np.fmax(high[:, ::2], high[:, 1::2]), common))
    pending = [(0, np.zeros(1, int), np.zeros(1, int))]
    while pending:
        level, first, second = pending.pop()
        if level == depth:
            yield order[first[first != second]], order[second[first != second]]
            continue
        first = (2 * first[:, None] + [0, 0, 1, 1]).ravel()
        second = (2 * second[:, None] + [0, 1, 0, 1]).ravel()
        low, high, hubs = levels[level + 1]
        keep = (first <= second) & (hubs[first] != hubs[second])
        for lows, highs in zip(low, high, strict=True):
            keep &= (lows[first] <= highs[second]) & (lows[second] <= highs[first])
        first = first[keep]
        second = second[keep]
        pending += [(level + 1, first[at : at + BATCH], second[at : at + BATCH]) for at in range(0, len(first), BATCH)]


def _not_separated(one: np.ndarray, another: np.ndarray, gap: float) -> np.ndarray:
    """The pairs with no separating axis. Those that part neighbours on a smooth surface are tried first."""
    left = np.arange(len(one))
    corners = np.concatenate([another, one], axis=1) - another[:, :1]
    sides = corners[:, [1, 2, 0, 4, 5, 3]] - corners
    # Each axis is the cross product of two of these: the six sides, and then the two normals.
    vectors = np.concatenate([sides, np.cross(sides[:, [0, 3]], sides[:, [1, 4]])], axis=1)
    in_plane = [(6, 3), (6, 0), (6, 1), (6, 2), (6, 4), (6, 5), (7, 3), (7, 4), (7, 5)]
    for i, j in [*in_plane, (0, 1), (3, 4), *((i, j) for i in range(3) for j in range(3, 6))]:
        axes = np.cross(vectors[left, i], vectors[left, j])
        heights = np.einsum("pck,pk->cp", corners[left], axes, order="C")
        lower, upper = heights[:3], heights[3:]
        distance = np.maximum(lower.min(axis=0) - upper.max(axis=0), upper.min(axis=0) - lower.max(axis=0))
        left = left[distance <= gap * np.sqrt(np.einsum("pk,pk->p", axes, axes))]
        if not len(left):
            break
    return left
