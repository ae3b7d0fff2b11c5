"""Where points lie: in the air, on the surface, or behind it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from .surface import Surface

TOUCHING = 1e-6  # of the mean edge
SAGITTA = 0.05  # of a triangle's longest side: how far behind it the smooth surface that it stands for may lie


@dataclass(frozen=True, eq=False)
class Locations:
    surface: Surface
    points: np.ndarray
    interior: bool

    @cached_property
    def is_behind(self) -> np.ndarray:
        """The normals point into the air, so the winding number in a room is -1."""
        winding = np.zeros(len(self.points))
        winding[self._boxed] = self.surface.closed.winding_numbers(self.points[self._boxed])
        return winding + self.interior > 0.5

    @cached_property
    def touches(self) -> np.ndarray:
        return self._nearest[2] < TOUCHING * self.surface.edge_lengths.mean()

    @cached_property
    def is_on_surface(self) -> np.ndarray:
        triangles, _, distances = self._nearest
        corners = self.surface.corners[triangles]
        longest = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)
        return self.touches | (self.is_behind & (distances < SAGITTA * longest))

    @cached_property
    def interpolation(self) -> sparse.csr_array:
        """From values at the vertices to the points on the surface. The other points have rows of zeros."""
        triangles, shares, _ = self._nearest
        rows = np.flatnonzero(self.is_on_surface)
        places = rows.repeat(3), self.surface.triangles[triangles[rows]].ravel()
        return sparse.csr_array((shares[rows].ravel(), places), (len(self.points), len(self.surface.vertices)))

    @cached_property
    def _boxed(self) -> np.ndarray:
        """The points that are near enough to need a closer look."""
        vertices = self.surface.vertices
        margin = self.surface.edge_lengths.max()
        is_within = (self.points >= vertices.min(axis=0) - margin) & (self.points <= vertices.max(axis=0) + margin)
        return np.flatnonzero(is_within.all(axis=1))

    @cached_property
    def _nearest(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The triangle, the place in it and the distance, which is infinite for a point that is clearly apart."""
        surface = self.surface
        count = len(self.points)
        to_vertices = KDTree(surface.vertices).query(self.points[self._boxed])[0]
        close = self._boxed[to_vertices < surface.edge_lengths.max()]
        triangles = np.zeros(count, int)
        shares = np.zeros((count, 3))
        distances = np.full(count, np.inf)
        triangles[close], shares[close] = surface.nearest(self.points[close])
        feet = np.einsum("pc,pci->pi", shares[close], surface.corners[triangles[close]])
        distances[close] = np.linalg.norm(feet - self.points[close], axis=1)
        return triangles, shares, distances
