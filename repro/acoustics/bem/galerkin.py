"""Any rows of W + ikK, by bempp-cl's quadrature rules and equal to its matrices to round-off.

bempp-cl assembles each operator by itself, and sets up a space for each block of rows. Here one pass over the pairs of
triangles serves both. An entry is the sum over those pairs of

    ∫∫ G curl φᵢ · curl φⱼ + (ik ∂G/∂n_y - k² G n_x · n_y) φᵢ φⱼ,    with G = exp(ikr) / 4πr.
"""

from math import sqrt

import numpy as np

from ...linalg.clusters import clusters
from ...runtime.compiled import compiled, cosine_and_sine, inlined
from ...runtime.threads import free_cores, map_in_threads, row_chunks
from ..geometry.surface import Surface
from .boundary import BoundaryOperators
from .rules import Rule, regular_points, touching_groups

TILE = 128  # trial triangles that are worked on together, so that their sums stay in the fastest cache


def burton_miller_rows(operators: BoundaryOperators, k: float) -> np.ndarray:
    surface = operators.surface
    rows = np.arange(len(surface.vertices)) if operators.rows is None else operators.rows
    matrix = np.zeros((len(rows), len(surface.vertices)), complex)
    touching = touching_groups(operators)
    shapes, weights = regular_points(operators.regular_order)
    curls = _curls(surface)
    # The loops run along the triangles, so those are the last axis.
    arrays = (shapes @ surface.corners, surface.normals, curls, surface.areas, surface.triangles.astype(np.int64))
    geometry = [np.ascontiguousarray(np.moveaxis(each, 0, -1)) for each in arrays]

    def fill(own: np.ndarray) -> None:
        places = np.full(len(surface.vertices), -1)
        places[rows[own]] = own
        is_tested = (places[surface.triangles] >= 0).any(axis=1)
        _add_separate_pairs(k, np.flatnonzero(is_tested), places, *geometry, shapes, weights, matrix)
        for pairs, orders, rule in touching:
            chosen = is_tested[pairs[:, 0]]
            _add_touching_pairs(k, surface, curls, pairs[chosen], orders[chosen], rule, places, matrix)

    # The triangles on the border of a thread's rows are integrated twice, so those rows lie together.
    map_in_threads(fill, clusters(surface.vertices[rows], -(-len(rows) // free_cores()) or 1))
    return matrix


def _curls(surface: Surface) -> np.ndarray:
    """Of each corner's hat function, but for a common sign: the opposite side over twice the area."""
    opposite = np.roll(surface.corners, 1, axis=1) - np.roll(surface.corners, -1, axis=1)
    return opposite / (2 * surface.areas[:, None, None])


@inlined
def _kernels(k: float, x: float, y: float, z: float, height: float, aligned: float) -> tuple[complex, complex]:
    """4πG, and 4π times the factor on φᵢ φⱼ. From the test to the trial point is (x, y, z), or `height` along n_y."""
    r = sqrt(x * x + y * y + z * z)
    inverse = 1 / r if r > 0 else 0.0
    cosine, sine = cosine_and_sine(k * r)
    green = complex(inverse * cosine, inverse * sine)
    slope = height * inverse
    return green, green * complex(-k * k * (slope + aligned), -k * slope * inverse)


@compiled
def _add_separate_pairs(
    k: float,
    tests: np.ndarray,
    places: np.ndarray,
    points: np.ndarray,
    normals: np.ndarray,
    curls: np.ndarray,
    areas: np.ndarray,
    triangles: np.ndarray,
    shapes: np.ndarray,
    weights: np.ndarray,
    matrix: np.ndarray,
) -> None:
    """Those that share no vertex. `places` has each vertex's row of the matrix, or -1."""
    count = len(weights)
    values = np.empty((count * count, 4, TILE))  # both parts of both kernels, at each pair of points
    sums = np.empty((10, 2, TILE))  # ∫∫ of the second kernel times each φᵢ φⱼ, and then of G
    scales = np.empty(TILE)
    for start in range(0, len(areas), TILE):
        size = min(TILE, len(areas) - start)
        nx, ny, nz = normals[0, start:], normals[1, start:], normals[2, start:]
        corners = triangles[0, start:], triangles[1, start:], triangles[2, start:]
        for test in tests:
            mx, my, mz = normals[0, test], normals[1, test], normals[2, test]
            for a in range(count):
                x, y, z = points[a, 0, test], points[a, 1, test], points[a, 2, test]
                for b in range(count):
                    xs, ys, zs = points[b, 0, start:], points[b, 1, start:], points[b, 2, start:]
                    own = values[a * count + b]
                    for c in range(size):
                        dx, dy, dz = xs[c] - x, ys[c] - y, zs[c] - z
                        height = dx * nx[c] + dy * ny[c] + dz * nz[c]
                        green, other = _kernels(k, dx, dy, dz, height, mx * nx[c] + my * ny[c] + mz * nz[c])
                        own[0, c], own[1, c], own[2, c], own[3, c] = other.real, other.imag, green.real, green.imag
            _integrate(values, shapes, weights, size, sums)

            scales[:size] = areas[test] / (4 * np.pi) * areas[start : start + size]
            for i in range(3):
                vertex = triangles[i, test]
                for c in range(size):
                    is_shared = (corners[0][c] == vertex) | (corners[1][c] == vertex) | (corners[2][c] == vertex)
                    scales[c] = 0.0 if is_shared else scales[c]
            for i in range(3):
                if places[triangles[i, test]] < 0:
                    continue
                row = matrix[places[triangles[i, test]]]
                x, y, z = curls[i, 0, test], curls[i, 1, test], curls[i, 2, test]
                for j in range(3):
                    xs = curls[j, 0, start:]
                    ys = curls[j, 1, start:]
                    zs = curls[j, 2, start:]
                    own = sums[3 * i + j]
                    for c in range(size):
                        curl = x * xs[c] + y * ys[c] + z * zs[c]
                        own[0, c] = scales[c] * (own[0, c] + curl * sums[9, 0, c])
                        own[1, c] = scales[c] * (own[1, c] + curl * sums[9, 1, c])
                    columns = corners[j]
                    for c in range(size):
                        row[np.uint64(columns[c])] += complex(own[0, c], own[1, c])


@compiled
def _integrate(values: np.ndarray, shapes: np.ndarray, weights: np.ndarray, size: int, sums: np.ndarray) -> None:
    count = len(weights)
    sums[:] = 0.0
    inner = np.empty((3, TILE))
    for part in range(2):
        for a in range(count):
            inner[:] = 0.0
            of_green = sums[9, part]
            for b in range(count):
                weight = weights[a] * weights[b]
                other = values[a * count + b, part]
                green = values[a * count + b, 2 + part]
                first = weight * shapes[b, 0]
                second = weight * shapes[b, 1]
                third = weight * shapes[b, 2]
                for c in range(size):
                    inner[0, c] += first * other[c]
                    inner[1, c] += second * other[c]
                    inner[2, c] += third * other[c]
                    of_green[c] += weight * green[c]
            for i in range(3):
                for j in range(3):
                    shape = shapes[a, i]
                    total = sums[3 * i + j, part]
                    own = inner[j]
                    for c in range(size):
                        total[c] += shape * own[c]


def _add_touching_pairs(
    k: float,
    surface: Surface,
    curls: np.ndarray,
    pairs: np.ndarray,
    orders: np.ndarray,
    rule: Rule,
    places: np.ndarray,
    matrix: np.ndarray,
) -> None:
    """The `rule` takes each triangle's corners in the given `orders`."""
    at_test, at_trial, weights = rule
    vertices = np.take_along_axis(surface.triangles[pairs], orders, axis=2)
    corners = surface.vertices[vertices] - surface.vertices[vertices[:, :1, :1]]
    differences = np.vstack([-at_test.T, at_trial.T])
    products = np.einsum("q,qi,qj->qij", weights, at_test, at_trial).reshape(-1, 9)
    integrals = np.empty((len(pairs), 4, 9))
    for chunk in row_chunks(len(pairs), len(weights), 20_000):
        offsets = corners[chunk].reshape(-1, 6, 3).swapaxes(1, 2).reshape(-1, 6) @ differences
        values = np.empty((chunk.stop - chunk.start, 4, len(weights)))
        _evaluate(k, offsets, surface.normals[pairs[chunk]], values)
        integrals[chunk] = (values.reshape(-1, len(weights)) @ products).reshape(-1, 4, 9)
    own_curls = np.take_along_axis(curls[pairs], orders[..., None], axis=2)
    of_green = (integrals[:, 2] + 1j * integrals[:, 3]).sum(axis=1)
    blocks = (integrals[:, 0] + 1j * integrals[:, 1]).reshape(-1, 3, 3)
    blocks += of_green[:, None, None] * (own_curls[:, 0] @ own_curls[:, 1].swapaxes(1, 2))
    blocks *= surface.areas[pairs].prod(axis=1)[:, None, None] / (4 * np.pi)
    rows, columns = np.broadcast_arrays(places[vertices[:, 0, :, None]], vertices[:, 1, None])
    np.add.at(matrix.reshape(-1), (rows * matrix.shape[1] + columns)[rows >= 0], blocks[rows >= 0])


@compiled
def _evaluate(k: float, offsets: np.ndarray, normals: np.ndarray, values: np.ndarray) -> None:
    for pair in range(len(values)):
        xs = offsets[3 * pair]
        ys = offsets[3 * pair + 1]
        zs = offsets[3 * pair + 2]
        own = values[pair]
        nx, ny, nz = normals[pair, 1, 0], normals[pair, 1, 1], normals[pair, 1, 2]
        aligned = normals[pair, 0, 0] * nx + normals[pair, 0, 1] * ny + normals[pair, 0, 2] * nz
        for q in range(len(xs)):
            green, other = _kernels(k, xs[q], ys[q], zs[q], xs[q] * nx + ys[q] * ny + zs[q] * nz, aligned)
            own[0, q], own[1, q], own[2, q], own[3, q] = other.real, other.imag, green.real, green.imag
