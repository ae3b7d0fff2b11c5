"""The loops over the snapshots' entries. Each computes the distances as it goes."""

from math import sqrt
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ..runtime.compiled import compiled, cosine_and_sine

TILE = 256  # entries of a row that are worked on together, so that all their tables stay in the fastest cache
ORDER = 8  # coefficients of each piece in a table


@compiled
def modulate(
    blocks: np.ndarray,
    known: np.ndarray,
    places: np.ndarray,
    points: np.ndarray,
    wanted: np.ndarray,
    weights: np.ndarray,
    parts: np.ndarray,
) -> None:
    """parts[t] = Re and Im of exp(i wanted[t] r) Σ_m (weights[t, 2m] Re B_m + weights[t, 2m+1] Im B_m).

    B_m = exp(-i known[m] r) blocks[m]. r is the distance from `places`, of shape (rows, 3), to `points`, of shape
    (3, columns). `blocks` comes as real numbers, with the two parts of each entry side by side.
    """
    r, real, imag, envelopes = np.empty(TILE), np.empty(TILE), np.empty(TILE), np.empty((2 * len(known), TILE))
    for row in range(len(places)):
        x, y, z = places[row, 0], places[row, 1], places[row, 2]
        for start in range(0, points.shape[1], TILE):
            count = min(TILE, points.shape[1] - start)
            xs, ys, zs = points[0, start:], points[1, start:], points[2, start:]
            for j in range(count):
                r[j] = sqrt((xs[j] - x) ** 2 + (ys[j] - y) ** 2 + (zs[j] - z) ** 2)
            for m in range(len(known)):
                k, entries, even, odd = known[m], blocks[m, row, 2 * start :], envelopes[2 * m], envelopes[2 * m + 1]
                for j in range(count):
                    cosine, sine = cosine_and_sine(k * r[j])
                    a, b = entries[2 * j], entries[2 * j + 1]
                    even[j], odd[j] = a * cosine + b * sine, b * cosine - a * sine
            for t in range(len(wanted)):
                real[:], imag[:] = 0.0, 0.0
                for m in range(len(known)):
                    p, q, even, odd = weights[t, 2 * m], weights[t, 2 * m + 1], envelopes[2 * m], envelopes[2 * m + 1]
                    for j in range(count):
                        real[j] = real[j] + p.real * even[j] + q.real * odd[j]
                        imag[j] = imag[j] + p.imag * even[j] + q.imag * odd[j]
                k, first, second = wanted[t], parts[t, 0, row, start:], parts[t, 1, row, start:]
                for j in range(count):
                    cosine, sine = cosine_and_sine(k * r[j])
                    first[j], second[j] = real[j] * cosine - imag[j] * sine, real[j] * sine + imag[j] * cosine


@compiled
def weigh(
    blocks: np.ndarray,
    places: np.ndarray,
    points: np.ndarray,
    table: np.ndarray,
    targets: np.ndarray,
    scales: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Column j of Σ_m (f_m(r) Re blocks[m] + g_m(r) Im blocks[m]), times scales[j], is added to sums[:, targets[j]].

    f and g are complex polynomials piece by piece. Piece q serves q ≤ r < q + 1. table[q, m] has the coefficients of
    r - q - ½, from the highest power down, for the real and imaginary parts of f_m and g_m.
    """
    r, count = np.empty(points.shape[1]), len(blocks)
    for row in range(len(places)):
        x, y, z = places[row, 0], places[row, 1], places[row, 2]
        for j in range(len(r)):
            r[j] = sqrt((points[0, j] - x) ** 2 + (points[1, j] - y) ** 2 + (points[2, j] - z) ** 2)
        for j in range(len(r)):
            piece, real, imag = min(int(r[j]), len(table) - 1), 0.0, 0.0
            for m in range(count):
                f_real, f_imag, g_real, g_imag = _horner(table, (piece * count + m) * ORDER, r[j] - piece - 0.5)
                a, b = blocks[m, row, 2 * j], blocks[m, row, 2 * j + 1]
                real, imag = real + (f_real * a + g_real * b), imag + (f_imag * a + g_imag * b)
            sums[row, targets[j]] += scales[j] * complex(real, imag)


def _four_polynomials(_: Any, table: Any, start: Any, t: Any) -> Any:
    """At t, from ORDER fours of `table` that begin at `start`. Numba by itself would not use one vector register."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        four, index = ir.VectorType(ir.DoubleType(), 4), ir.IntType(32)
        data = builder.bitcast(context.make_array(table)(context, builder, arguments[0]).data, four.as_pointer())
        first, variable = builder.gep(data, [arguments[1]]), four(None)
        for lane in range(4):
            variable = builder.insert_element(variable, arguments[2], index(lane))
        value = builder.load(first, align=8)
        for power in range(1, ORDER):
            product = builder.fmul(value, variable, flags=["contract"])
            value = builder.fadd(product, builder.load(builder.gep(first, [index(power)]), align=8), flags=["contract"])
        lanes = [builder.extract_element(value, index(lane)) for lane in range(4)]
        return context.make_tuple(builder, signature.return_type, lanes)

    return types.UniTuple(types.float64, 4)(table, start, t), generate


_horner: Any = intrinsic(_four_polynomials)
