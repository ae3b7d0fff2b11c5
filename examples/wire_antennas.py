"""A wave code of your own, through `Phase`: the input impedance of a row of dipoles, by the method of moments.

The time factor is exp(+iωt), as is usual for antennas. So waves go as exp(-ikr), and the wavenumber is negative.
"""

import numpy as np

import repro

LIGHT = 299_792_458.0  # m/s
FREE_SPACE = 376.73  # Ω
WIRES = 10
SEGMENTS = 16
LENGTH = 1.0
RADIUS = 2e-3
SPACING = 1.5
STEP = LENGTH / SEGMENTS

# Each unknown is the current at a joint between two segments. The wires stand along z.
points = np.array([(SPACING * wire, 0, STEP * joint) for wire in range(WIRES) for joint in range(1, SEGMENTS)])
across = np.hypot(np.subtract.outer(points[:, 0], points[:, 0]), RADIUS)
along = np.subtract.outer(points[:, 2], points[:, 2])


def potential(k, shift):
    """The mean of exp(-ikR) / 4πR over a segment. With z = ρ sinh t, the integrand is exp(-ikρ cosh t)."""
    first, last = (np.arcsinh((along + (shift + end) * STEP) / across) for end in (-0.5, 0.5))
    nodes, weights = np.polynomial.legendre.leggauss(4)
    t = (first + last) / 2 + np.multiply.outer(nodes, last - first) / 2
    return np.tensordot(weights, np.exp(-1j * k * across * np.cosh(t)), 1) * (last - first) / (8 * np.pi * STEP)


def assemble(f):
    """The impedance matrix: the currents' vector potential, and the scalar potential of the charges between them."""
    k = 2 * np.pi * f / LIGHT
    below, level, above = (potential(k, shift) for shift in (-1, 0, 1))
    return FREE_SPACE * (1j * k * STEP**2 * level + (2 * level - below - above) / (1j * k))


feed = np.zeros(len(points))
feed[SEGMENTS // 2 - 1] = 1  # one volt across the middle of the first wire
band = {"f": (100e6, 300e6)}
phase = repro.Phase(points, f"-2*pi*f/{LIGHT}")

matrix = repro.learn(assemble, band, tol=1e-8, phase=phase)
model = repro.reduce(matrix, feed, output=feed, tol=1e-6)
print(matrix, model, sep="\n")
print("Input impedance in ohms at 140, 150 and 160 MHz:", 1 / model.sweep({"f": [140e6, 150e6, 160e6]}).outputs)
