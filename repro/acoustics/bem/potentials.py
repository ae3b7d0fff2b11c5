"""Single and double layer potentials as matrices, at any distance from the surface.

bempp-cl evaluates a potential for one density at a time. A reduced model needs the operator itself.
"""

from dataclasses import dataclass
from functools import cached_property
from math import sqrt

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from ...runtime.compiled import compiled, cosine_and_sine
from ...runtime.threads import for_row_chunks, row_chunks
from ..geometry.surface import Surface
from .fields import SurfaceQuadrature

CLEARANCE = 1.2  # a piece of a triangle is halved until a target is this many of its longest sides away
NEAR_POINTS = 3000  # about so many go to a target that nearly touches the surface
INFINITY = 1e30  # metres


def bounding_sphere(surface: Surface) -> tuple[np.ndarray, float]:
    centre = (surface.vertices.min(axis=0) + surface.vertices.max(axis=0)) / 2
    return centre, float(np.linalg.norm(surface.vertices - centre, axis=1).max())


@dataclass(frozen=True, eq=False)
class Targets:
    """Places x, from the body's centre. For a point y of the body, each stands for gain exp(ik(delay - |x|)) G(x, y).

    All of the phase that grows with the distance is in `delays`. A direction is a place infinitely far away.
    """

    offsets: np.ndarray
    gains: np.ndarray
    delays: np.ndarray

    @classmethod
    def at(cls, surface: Surface, points: np.ndarray) -> "Targets":
        offsets = points.reshape(-1, 3) - bounding_sphere(surface)[0]
        return cls(offsets, np.ones(len(offsets)), np.linalg.norm(offsets, axis=1))

    @classmethod
    def on(cls, quadrature: SurfaceQuadrature, triangles: np.ndarray) -> "Targets":
        """The Gauss points of `triangles`, equal to those of `Potentials` in every bit."""
        offsets = (quadrature.rule[0] @ _centred_corners(quadrature.surface))[triangles].reshape(-1, 3)
        return cls(offsets, np.ones(len(offsets)), np.linalg.norm(offsets, axis=1))

    @classmethod
    def towards(cls, surface: Surface, directions: np.ndarray, gain: float = 1.0) -> "Targets":
        """gain exp(-ik d·y) / 4π, for unit vectors d."""
        delays = -directions @ bounding_sphere(surface)[0]
        return cls(INFINITY * directions, np.full(len(directions), gain * INFINITY), delays)

    @classmethod
    def joined(cls, parts: list["Targets"]) -> "Targets":
        return cls(
            *(np.concatenate([getattr(part, name) for part in parts]) for name in ("offsets", "gains", "delays"))
        )

    def without(self, is_left_out: np.ndarray) -> "Targets":
        """Some targets are moved far away and get no gain, so that their rows are zero."""
        offsets = np.where(is_left_out[:, None], INFINITY, self.offsets)
        return Targets(offsets, np.where(is_left_out, 0, self.gains), np.where(is_left_out, 0, self.delays))

    def phases(self, wavenumber: float) -> np.ndarray:
        return np.exp(1j * wavenumber * self.delays)


@dataclass(frozen=True, eq=False)
class Potentials:
    """Integrals of densities against G and its normal derivative, seen from `targets` and without their `phases`.

    `densities` has a column for each density, and a row for its value at each corner of each triangle.
    """

    quadrature: SurfaceQuadrature
    densities: sparse.csr_array
    targets: Targets
    refine: bool = True

    def __call__(self, wavenumber: float, single: complex, double: complex, chosen: slice = slice(None)) -> np.ndarray:
        """∫ (single G + double ∂G/∂n) density, with a row for each target, or for the `chosen` if none is refined."""
        offsets = self.targets.offsets[chosen]
        geometry, weights = self._rule
        matrix = np.empty((len(offsets), weights.shape[0]), complex)
        kernel = (float(wavenumber), complex(single), complex(double))
        arrays = (weights.indptr, weights.indices)

        def fill(rows: slice) -> None:
            _integrate(*kernel, offsets[rows], geometry, *arrays, weights.data, matrix[rows])

        for_row_chunks(fill, len(offsets), geometry.shape[1])
        if self.refine:
            for entries, near_weights, r, slopes, paths in self._refinements:
                values = np.exp(1j * wavenumber * paths) * (single + double * (1j * wavenumber - 1 / r) * slopes) / r
                matrix.reshape(-1)[entries] += near_weights @ values
        matrix *= self.targets.gains[chosen, None] / (4 * np.pi)
        return matrix

    @cached_property
    def _corners(self) -> np.ndarray:
        return _centred_corners(self.quadrature.surface)

    @cached_property
    def _rule(self) -> tuple[np.ndarray, sparse.csr_array]:
        """The points and their normals, and the weight of each in each density. Only those that count are kept."""
        shapes, weights = self.quadrature.rule
        areas = self.quadrature.surface.areas
        weights = sparse.csr_array(sparse.kron(sparse.diags_array(areas), weights[:, None] * shapes) @ self.densities)
        used = np.flatnonzero(np.diff(weights.indptr))
        geometry = np.hstack([(shapes @ self._corners).reshape(-1, 3), self.quadrature.normals])
        return np.ascontiguousarray(geometry[used].T), sparse.csr_array(weights[used].T)

    @cached_property
    def _refinements(self) -> list[tuple[np.ndarray, sparse.csr_array, np.ndarray, np.ndarray, np.ndarray]]:
        """For triangles near a target, the points of their pieces, and their own points with negative weights."""
        shapes, weights = self.quadrature.rule
        surface = self.quadrature.surface
        offsets = self.targets.offsets
        used = supporting_triangles(self.densities)
        if not len(used):
            return []
        centres = self._corners[used].mean(axis=1)
        sizes = _sides(self._corners[used]).max(axis=1)
        refinements = []
        for rows in row_chunks(len(offsets), max(len(used), NEAR_POINTS)):
            target, near = np.nonzero(cdist(offsets[rows], centres) < CLEARANCE * sizes)
            if not len(target):
                continue
            target = target + rows.start
            triangle = used[near]
            pair, pieces, shares = _pieces(self._corners[triangle] - offsets[target, None])
            target = target[pair]
            triangle = triangle[pair]
            at = shapes @ pieces
            away = at @ (self._corners[triangle] - offsets[target, None])
            r = np.linalg.norm(away, axis=2)
            slopes = np.einsum("pqi,pi->pq", away, surface.normals[triangle]) / r
            paths = r - np.linalg.norm(offsets[target], axis=1)[:, None]
            values = (at * weights[:, None] * (shares * surface.areas[triangle])[:, None, None]).ravel()
            corners = np.broadcast_to(3 * triangle[:, None, None] + np.arange(3), at.shape).ravel()
            by_corner = sparse.csr_array((values, corners, 3 * np.arange(r.size + 1)), (r.size, 3 * len(surface.areas)))
            by_density = (by_corner @ self.densities).tocoo()
            flat = target.repeat(len(weights))[by_density.row] * self.densities.shape[1] + by_density.col
            entries, places = np.unique(flat, return_inverse=True)
            summing = sparse.csr_array((by_density.data, (places, by_density.row)), (len(entries), r.size))
            refinements.append((entries, summing, r.ravel(), slopes.ravel(), paths.ravel()))
        return refinements


def hat_functions(surface: Surface, where: np.ndarray | None = None) -> sparse.csr_array:
    """The P1 functions, as `densities`. With `where`, they are zero on the triangles for which it is false."""
    corners = surface.triangles.flatten()  # a copy, which the matrix will own
    shape = len(corners), len(surface.vertices)
    hats = sparse.csr_array((np.ones(len(corners)), corners, np.arange(len(corners) + 1)), shape)
    if where is not None:
        hats.data *= where.repeat(3)
        hats.eliminate_zeros()
    return hats


def corner_mass(areas: np.ndarray) -> sparse.csr_array:
    """The integrals of products of `densities`, over triangles of these areas."""
    return sparse.csr_array(sparse.kron(sparse.diags_array(areas), (1 + np.eye(3)) / 12))


def supporting_triangles(densities: sparse.csr_array) -> np.ndarray:
    return np.flatnonzero(np.diff(densities.indptr).reshape(-1, 3).any(axis=1))


def _centred_corners(surface: Surface) -> np.ndarray:
    return surface.corners - bounding_sphere(surface)[0]


def _sides(corners: np.ndarray) -> np.ndarray:
    return np.linalg.norm(np.roll(corners, -1, axis=1) - corners, axis=2)


def _pieces(corners: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Halves triangles towards the origin. Gives each piece's triangle, barycentric corners and share of the area.

    Each whole triangle comes too, with a share of -1.
    """
    owner = np.arange(len(corners))
    pieces = np.tile(np.eye(3), (len(corners), 1, 1))
    share = 1.0
    found = [(owner, pieces, np.full(len(owner), -1.0))]
    while len(owner):
        placed = pieces @ corners[owner]
        sides = _sides(placed)
        clear = (np.linalg.norm(placed.mean(axis=1), axis=1) >= CLEARANCE * sides.max(axis=1)) | (share < 1e-24)
        found.append((owner[clear], pieces[clear], np.full(clear.sum(), share)))
        longest_first = (sides[~clear].argmax(axis=1)[:, None] + np.arange(3)) % 3
        a, b, c = np.take_along_axis(pieces[~clear], longest_first[..., None], axis=1).transpose(1, 0, 2)
        pieces = np.vstack([np.stack([a, (a + b) / 2, c], axis=1), np.stack([(a + b) / 2, b, c], axis=1)])
        owner = np.tile(owner[~clear], 2)
        share = share / 2
    owners, all_pieces, shares = (np.concatenate(each) for each in zip(*found, strict=True))
    return owners, all_pieces, shares


@compiled
def _integrate(
    k: float,
    single: complex,
    double: complex,
    targets: np.ndarray,
    geometry: np.ndarray,
    starts: np.ndarray,
    columns: np.ndarray,
    weights: np.ndarray,
    matrix: np.ndarray,
) -> None:
    """A point that is the target itself counts for nothing."""
    xs, ys, zs, nx, ny, nz = geometry[0], geometry[1], geometry[2], geometry[3], geometry[4], geometry[5]
    real = np.empty(len(xs))
    imag = np.empty(len(xs))
    for row in range(len(targets)):
        x, y, z = targets[row, 0], targets[row, 1], targets[row, 2]
        distance = sqrt(x * x + y * y + z * z)
        for p in range(len(xs)):
            dx, dy, dz = xs[p] - x, ys[p] - y, zs[p] - z
            r = sqrt(dx * dx + dy * dy + dz * dz)
            # This is r - distance, without the cancellation.
            path = (xs[p] * (dx - x) + ys[p] * (dy - y) + zs[p] * (dz - z)) / (r + distance + 1e-300)
            cosine, sine = cosine_and_sine(k * path)
            inverse = 1 / r if r > 0 else 0.0
            slope = (dx * nx[p] + dy * ny[p] + dz * nz[p]) * inverse
            green = complex(inverse * cosine, inverse * sine)
            value = green * (single + double * complex(-inverse * slope, k * slope))
            real[p], imag[p] = value.real, value.imag
        for density in range(len(starts) - 1):
            real_sum = 0.0
            imag_sum = 0.0
            for entry in range(np.uint64(starts[density]), np.uint64(starts[density + 1])):
                real_sum += weights[entry] * real[np.uint64(columns[entry])]
                imag_sum += weights[entry] * imag[np.uint64(columns[entry])]
            matrix[row, density] = complex(real_sum, imag_sum)
