"""A small dense wave code with a known answer, for the tests of the phase."""

import numpy as np
from scipy.spatial.distance import cdist

SIZE = 70
_RANDOM = np.random.default_rng(0)
POINTS = _RANDOM.uniform(0, 6, (SIZE, 3))
# Each unknown is three monopoles near its point, as under a quadrature rule.
_DISTANCES = cdist(POINTS, (POINTS + _RANDOM.uniform(-0.1, 0.1, (3, SIZE, 3))).reshape(-1, 3)).reshape(SIZE, 3, SIZE)
BAND = np.linspace(0.05, 4, 300)


def monopoles(k):
    return (np.exp(1j * k * _DISTANCES) / _DISTANCES).sum(axis=1)


def lined(k):
    """A complex impedance leaves no symmetry between k and -k."""
    return (1 + 2j) * monopoles(k) + (3 + 1j) * k * np.eye(SIZE)
