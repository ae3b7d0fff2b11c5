"""The compiled loops over the snapshots' entries."""

from math import sqrt

import numpy as np

from ..runtime.compiled import compiled, cosine_and_sine_like

TILE = 256  # entries of a row that are worked on together, so that all their tables stay in the fastest cache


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
    r = np.empty(TILE)
    real = np.empty(TILE, parts.dtype)
    imag = np.empty(TILE, parts.dtype)
    envelopes = np.empty((len(known), 2, TILE), parts.dtype)
    for row in range(len(places)):
        x, y, z = places[row, 0], places[row, 1], places[row, 2]
        for start in range(0, points.shape[1], TILE):
            count = min(TILE, points.shape[1] - start)
            xs, ys, zs = points[0, start:], points[1, start:], points[2, start:]
            for j in range(count):
                r[j] = sqrt((xs[j] - x) ** 2 + (ys[j] - y) ** 2 + (zs[j] - z) ** 2)
            for m in range(len(known)):
                k = known[m]
                entries = blocks[m, row, 2 * start :]
                even, odd = envelopes[m, 0], envelopes[m, 1]
                for j in range(count):
                    cosine, sine = cosine_and_sine_like(k * r[j], parts)
                    a, b = entries[2 * j], entries[2 * j + 1]
                    even[j] = a * cosine + b * sine
                    odd[j] = b * cosine - a * sine
            for t in range(len(wanted)):
                real[:] = 0
                imag[:] = 0
                for m in range(len(known)):
                    p, q = weights[t, 2 * m], weights[t, 2 * m + 1]
                    even, odd = envelopes[m, 0], envelopes[m, 1]
                    for j in range(count):
                        real[j] = real[j] + p.real * even[j] + q.real * odd[j]
                        imag[j] = imag[j] + p.imag * even[j] + q.imag * odd[j]
                k = wanted[t]
                first, second = parts[t, 0, row, start:], parts[t, 1, row, start:]
                for j in range(count):
                    cosine, sine = cosine_and_sine_like(k * r[j], parts)
                    first[j] = real[j] * cosine - imag[j] * sine
                    second[j] = real[j] * sine + imag[j] * cosine


@compiled
def add_prolonged(
    real: np.ndarray, imag: np.ndarray, targets: np.ndarray, scales: np.ndarray, sums: np.ndarray
) -> None:
    """Column j of real + i imag, times scales[j], is added to sums[:, targets[j]]."""
    for row in range(len(real)):
        for j in range(len(targets)):
            sums[row, targets[j]] += scales[j] * complex(real[row, j], imag[row, j])
