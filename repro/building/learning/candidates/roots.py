"""The candidate with square roots, whose cut-offs it finds."""

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy.linalg import qr

from ...sketches import Samples
from .forms import Form
from .rational import Rational, root
from .variables import Variable


def with_roots(variable: Variable, inner: Variable, count: int, samples: Samples, before: Form | None) -> Form | None:
    """A quadratic plus square roots, as a waveguide's ports give, if that fits exactly."""
    size, mus, levels = len(samples), samples.rows[:, 0], samples.levels[:, None]
    if not count + 4 <= size <= count + 10:
        return None
    from scipy.optimize import least_squares  # it would slow `import repro`

    data = samples.balanced() / levels
    quadratics = qr(chebvander(variable.unit(mus), 2) / levels)[0][:, 3:].T
    left, sigma, _ = np.linalg.svd(quadratics @ np.hstack([data.real, data.imag]), full_matrices=False)
    if sigma[0] < 1e-12 or (sigma[count:] > 1e-11).any():
        return None  # the rest of the matrix holds more functions than that, or none
    rest, (centre, radius) = left[:, :count] * np.minimum(sigma[:count] / 1e-9, 1), inner.centre_and_radius

    def cut_offs(logs: np.ndarray, sides: np.ndarray) -> np.ndarray:
        return centre + radius * sides * (1 + np.exp(np.clip(logs, -40, 5)))

    def misfit(logs: np.ndarray, sides: np.ndarray) -> np.ndarray:
        basis = quadratics @ (np.column_stack([root(inner, each, mus) for each in cut_offs(logs, sides)]) / levels)
        return (rest - basis @ np.linalg.lstsq(basis, rest)[0]).ravel()

    for below in range(count + 1):
        sides = np.where(np.arange(count) < below, -1, 1)
        found = least_squares(
            misfit, -3 + 1.5 * np.arange(count), args=(sides,), method="lm", xtol=1e-15, max_nfev=30 * count
        )
        if np.linalg.norm(found.fun) < 1e-10:
            return Rational(variable, size, roots=tuple((inner, float(each)) for each in cut_offs(found.x, sides)))
    return None
