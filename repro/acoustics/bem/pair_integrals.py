"""Integrals over two triangles, at any gap and of any shape.

A pair gives a block of shape (4, 3, 3): ∫∫ φᵢ(x) φⱼ(y) g(x, y) for the four kernels 1/r, r/2, h/r³ and -h/2r, where h
is the height of x above the trial triangle. The first two are the coefficients of 1 and (ik)² in 4πG, and the last two
those in its normal derivative. The odd powers of ik have polynomial coefficients, which any rule gets right.

The inner integral is in closed form. It is smooth except under the trial triangle's sides, so the outer one is cut
there, and its Gauss points are crowded towards the cuts.
"""

from math import atan2, ceil, hypot, log, log1p, sqrt

import numpy as np

from ...runtime.compiled import compiled
from ..geometry.surface import Surface

# The rows of the table that describes a triangle
CORNERS = 0
ALONG = 3
OUTWARD = 6
GRADIENTS = 9
NORMAL = 12
LENGTHS = 13

MOST_PLAIN = 10  # Gauss points in a direction, beyond which cutting and crowding is cheaper
MOST_CROWDED = 96

Vector = tuple[float, float, float]


def frames(surface: Surface) -> np.ndarray:
    """Side i runs from corner i to the next."""
    corners = surface.corners - surface.vertices.mean(axis=0)
    normals = surface.normals[:, None]
    sides = np.roll(corners, -1, axis=1) - corners
    lengths = np.linalg.norm(sides, axis=2)
    along = sides / lengths[..., None]
    gradients = np.cross(normals, np.roll(sides, -1, axis=1)) / (2 * surface.areas[:, None, None])
    return np.concatenate([corners, along, np.cross(along, normals), gradients, normals, lengths[:, None]], axis=1)


def gauss_rules() -> np.ndarray:
    """Entry [crowded, n, i] is point i of n on (0, 1), and its weight."""
    rules = np.zeros((2, MOST_CROWDED + 1, MOST_CROWDED, 2))
    for count in range(1, MOST_CROWDED + 1):
        points, weights = np.polynomial.legendre.leggauss(count)
        u = (points + 1) / 2
        w = weights / 2
        rules[:, count, :count] = np.column_stack([u, w]), np.column_stack([u * u * (3 - 2 * u), 6 * u * (1 - u) * w])
    return rules


@compiled
def integrate_pairs(
    frames: np.ndarray, pairs: np.ndarray, rules: np.ndarray, tol: float, blocks: np.ndarray, errors: np.ndarray
) -> None:
    """Fills `blocks`, and `errors` with the last relative change of each pair that needed refining."""
    previous = np.empty((2, 3, 3))
    local = np.empty((3, 3))
    cuts = np.empty((2, 16))
    for pair in range(len(pairs)):
        test = frames[pairs[pair, 0]]
        trial = frames[pairs[pair, 1]]
        block = blocks[pair]
        same = pairs[pair, 0] == pairs[pair, 1]
        gap = _least_gap(test, trial)
        area = min(_area(test), _area(trial))
        count = 6
        errors[pair] = 0.0
        while _integrate(test, trial, same, gap, tol, count, rules, local, cuts, block):
            single = 0.0
            double = 0.0
            size = 0.0
            for i in range(3):
                for j in range(3):
                    single += abs(block[0, i, j] - previous[0, i, j])
                    double += abs(block[2, i, j] - previous[1, i, j])
                    size += block[0, i, j]
                    previous[0, i, j], previous[1, i, j] = block[0, i, j], block[2, i, j]
            errors[pair] = max(single / size, double / (2 * np.pi * area))
            if (count > 6 and errors[pair] <= tol) or count == MOST_CROWDED:
                break
            count = min(count * 3 // 2, MOST_CROWDED)


@compiled
def _dot(frame: np.ndarray, row: int, vector: Vector) -> float:
    return frame[row, 0] * vector[0] + frame[row, 1] * vector[1] + frame[row, 2] * vector[2]


@compiled
def _row(frame: np.ndarray, row: int) -> Vector:
    return frame[row, 0], frame[row, 1], frame[row, 2]


@compiled
def _minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@compiled
def _inner(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@compiled
def _area(frame: np.ndarray) -> float:
    return -0.5 * frame[LENGTHS, 0] * frame[LENGTHS, 1] * _dot(frame, OUTWARD, _row(frame, ALONG + 1))


@compiled
def _least_gap(test: np.ndarray, trial: np.ndarray) -> float:
    """A lower bound on the distance: the widest gap along either triangle's normal, or a side's."""
    gap = 0.0
    for own, other in ((test, trial), (trial, test)):
        for side in range(4):
            origin = _row(own, side % 3)
            axis = OUTWARD + side if side < 3 else NORMAL
            low = np.inf
            high = -np.inf
            for corner in range(3):
                height = _dot(own, axis, _minus(_row(other, corner), origin))
                low = min(low, height)
                high = max(high, height)
            gap = max(gap, low, -high if side == 3 else 0.0)
    return gap


@compiled
def _plain_count(length: float, gap: float, tol: float) -> int:
    """Gauss points for a function that is analytic within `gap` of an interval, from Bernstein's ellipse."""
    ratio = max(2 * gap / length, 1e-3)
    return max(3, ceil(0.5 - log(tol) / (2 * log(ratio + sqrt(1 + ratio * ratio)))))


@compiled
def _insert(cuts: np.ndarray, count: int, cut: float) -> int:
    """Keeps the first `count` cuts sorted and distinct, between the first and the last."""
    for place in range(1, count):
        margin = 1e-7 * cuts[count - 1]
        if cuts[place - 1] + margin < cut < cuts[place] - margin:
            for later in range(count, place, -1):
                cuts[later] = cuts[later - 1]
            cuts[place] = cut
            return count + 1
    return count


@compiled
def _cut_along(local: np.ndarray, length: float, apex: float, height: float, cuts: np.ndarray, count: int) -> int:
    """Cuts at the trial triangle's corners, and where its sides pass over the test triangle's."""
    for corner in range(3):
        p = _row(local, corner)
        q = _row(local, (corner + 1) % 3)
        if hypot(max(-p[1], p[1] - height, 0.0), p[2]) < length / 4:
            count = _insert(cuts, count, p[0])
        for s0, t0, s1, t1 in ((0.0, 0.0, length, 0.0), (0.0, 0.0, apex, height), (apex, height, length, 0.0)):
            before = (s1 - s0) * (p[1] - t0) - (t1 - t0) * (p[0] - s0)
            after = (s1 - s0) * (q[1] - t0) - (t1 - t0) * (q[0] - s0)
            if before * after < 0:
                share = before / (before - after)
                s = p[0] + share * (q[0] - p[0])
                if s0 < s < s1 and abs(p[2] + share * (q[2] - p[2])) < length / 4:
                    count = _insert(cuts, count, s)
    return count


@compiled
def _cut_across(local: np.ndarray, s: float, cuts: np.ndarray, count: int) -> int:
    """Cuts where the trial triangle's sides come near the line at `s`."""
    for corner in range(3):
        p = _row(local, corner)
        q = _row(local, (corner + 1) % 3)
        share = min(max((s - p[0]) / (q[0] - p[0]), 0.0), 1.0) if q[0] != p[0] else 0.0
        if hypot(p[0] + share * (q[0] - p[0]) - s, p[2] + share * (q[2] - p[2])) < cuts[count - 1] / 2:
            count = _insert(cuts, count, p[1] + share * (q[1] - p[1]))
    return count


@compiled
def _integrate(
    test: np.ndarray,
    trial: np.ndarray,
    same: bool,
    gap: float,
    tol: float,
    crowded: int,
    rules: np.ndarray,
    local: np.ndarray,
    cuts: np.ndarray,
    block: np.ndarray,
) -> bool:
    """Whether it took the `crowded` rule. s runs along the test triangle's longest side, and t across it."""
    side = 0
    for other in range(1, 3):
        side = other if test[LENGTHS, other] > test[LENGTHS, side] else side
    origin = _row(test, side)
    along = _row(test, ALONG + side)
    outward = _row(test, OUTWARD + side)
    to_apex = _minus(_row(test, (side + 2) % 3), origin)
    length = test[LENGTHS, side]
    apex = _inner(to_apex, along)
    height = -_inner(to_apex, outward)
    for corner in range(3):
        offset = _minus(_row(trial, corner), origin)
        local[corner, 0], local[corner, 1] = _inner(offset, along), -_inner(offset, outward)
        local[corner, 2] = _dot(test, NORMAL, offset)

    s_count = _plain_count(max(apex, length - apex), gap, tol)
    t_count = _plain_count(height, gap, tol)
    s_crowded = s_count > MOST_PLAIN
    t_crowded = t_count > MOST_PLAIN
    s_rule = rules[1, crowded, :crowded] if s_crowded else rules[0, s_count, :s_count]
    t_rule = rules[1, crowded, :crowded] if t_crowded else rules[0, t_count, :t_count]
    s_cuts, t_cuts = cuts[0], cuts[1]
    s_cuts[0], s_cuts[1] = 0.0, length
    s_ends = _insert(s_cuts, 2, apex)
    if s_crowded:
        s_ends = _cut_along(local, length, apex, height, s_cuts, s_ends)

    block[:] = 0.0
    for s_piece in range(s_ends - 1):
        s_width = s_cuts[s_piece + 1] - s_cuts[s_piece]
        for m in range(len(s_rule)):
            s = s_cuts[s_piece] + s_width * s_rule[m, 0]
            t_cuts[0], t_cuts[1] = 0.0, height * (s / apex if s < apex else (length - s) / (length - apex))
            t_ends = _cut_across(local, s, t_cuts, 2) if t_crowded else 2
            for t_piece in range(t_ends - 1):
                t_width = t_cuts[t_piece + 1] - t_cuts[t_piece]
                for n in range(len(t_rule)):
                    t = t_cuts[t_piece] + t_width * t_rule[n, 0]
                    x = (
                        origin[0] + s * along[0] - t * outward[0],
                        origin[1] + s * along[1] - t * outward[1],
                        origin[2] + s * along[2] - t * outward[2],
                    )
                    _add_point(test, trial, same, x, s_width * s_rule[m, 1] * t_width * t_rule[n, 1], block)
    return s_crowded or t_crowded


@compiled
def _side(trial: np.ndarray, side: int, offset: Vector, r0: float, r1: float, h: float) -> tuple[float, Vector]:
    """The distance in the plane to a side, which starts at `offset`, and the integrals of 1/r, r and r³/3 along it."""
    length = trial[LENGTHS, side]
    s0 = _dot(trial, ALONG + side, offset)
    t = _dot(trial, OUTWARD + side, offset)
    s1 = s0 + length
    square = t * t + h * h
    # This is r0 + r1 - length, without the cancellation.
    excess = (r0 + s0 if s0 > 0 else square / (r0 - s0)) + (r1 - s1 if s1 < 0 else square / (r1 + s1))
    inverse = log1p(2 * length / max(excess, 1e-200))
    linear = (s1 * r1 - s0 * r0 + square * inverse) / 2
    return t, (inverse, linear, (s1 * r1 * r1 * r1 - s0 * r0 * r0 * r0 + 3 * square * linear) / 12)


@compiled
def _add_point(test: np.ndarray, trial: np.ndarray, same: bool, x: Vector, weight: float, block: np.ndarray) -> None:
    """The divergence theorem turns each integral over the trial triangle into the solid angle and its sides' terms."""
    a = _minus(_row(trial, 0), x)
    b = _minus(_row(trial, 1), x)
    c = _minus(_row(trial, 2), x)
    ra = sqrt(_inner(a, a))
    rb = sqrt(_inner(b, b))
    rc = sqrt(_inner(c, c))
    h = 0.0
    angle = 0.0
    if not same:
        h = -_dot(trial, NORMAL, a)
        below = ra * rb * rc + _inner(a, b) * rc + _inner(b, c) * ra + _inner(c, a) * rb
        angle = 2 * atan2(2 * _area(trial) * h, below)
    t0, side0 = _side(trial, 0, a, ra, rb, h)
    t1, side1 = _side(trial, 1, b, rb, rc, h)
    t2, side2 = _side(trial, 2, c, rc, ra, h)
    inverse = t0 * side0[0] + t1 * side1[0] + t2 * side2[0] - h * angle
    linear = (t0 * side0[1] + t1 * side1[1] + t2 * side2[1] + h * h * inverse) / 3
    for j in range(3):
        gradient = _row(trial, GRADIENTS + j)
        value = 1 - _inner(gradient, _minus(_row(trial, j), x))
        g0 = _dot(trial, OUTWARD, gradient)
        g1 = _dot(trial, OUTWARD + 1, gradient)
        g2 = _dot(trial, OUTWARD + 2, gradient)
        single = value * inverse + g0 * side0[1] + g1 * side1[1] + g2 * side2[1]
        smooth = (value * linear + g0 * side0[2] + g1 * side1[2] + g2 * side2[2]) / 2
        double = value * angle - h * (g0 * side0[0] + g1 * side1[0] + g2 * side2[0])
        for i in range(3):
            share = weight * (1 + _dot(test, GRADIENTS + i, _minus(x, _row(test, i))))
            block[0, i, j] += share * single
            block[1, i, j] += share * smooth
            block[2, i, j] += share * double
            block[3, i, j] -= share * single * h / 2
