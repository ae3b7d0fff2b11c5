"""Octave and fractional-octave bands (IEC 61260-1), and the A-weighting (IEC 61672-1)."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..errors import AccuracyWarning, InputError
from ..runtime.progress import with_progress

OCTAVE = 10**0.3  # the standard's ratio, in base ten
A_POLES = np.array([20.598997, 20.598997, 107.65265, 737.86223, 12194.217, 12194.217])  # Hz
GAUSS_POINTS = 16
MOST_HALVINGS = 10
SETTLED = 1e-3  # relative, which is 0.004 dB


@dataclass(frozen=True, eq=False)
class Bands:
    """The result of `Result.bands`. Each array has a row for each band, and with several sources a last axis for them.

    A band's level is that of the mean square over its frequencies, so a flat response has the same level in each.

    Attributes
    ----------
    hz, lower, upper : ndarray
        The exact middle of each band, and its edges.
    level_db, far_field_level_db : ndarray
        At each probe and in each direction, with the reference of `level_db` in the CSV files.
    power_level_db : ndarray
        Of the radiated power, re 1 pW. It is NaN unless the source vibrates.

    Examples
    --------
    With the `result` of the example in `Result`:

    >>> result.bands(fraction=1).level_db.shape
    (2, 1)
    """

    hz: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    level_db: np.ndarray
    far_field_level_db: np.ndarray
    power_level_db: np.ndarray


def bands_within(low: float, high: float, fraction: int) -> np.ndarray:
    """The middles, the lower edges and the upper edges of the 1/`fraction` octaves that lie wholly in a range."""
    if isinstance(fraction, bool) or fraction not in range(1, 49):
        raise InputError(f"The fraction is {fraction!r}. Give 1 for octaves, 3 for thirds, or another number up to 48.")
    first, last = fraction * np.log(np.array([low, high]) / 1000) / np.log(OCTAVE)
    # An odd fraction has a band's middle at 1 kHz, and an even one has an edge there.
    steps = np.arange(np.floor(first), np.ceil(last) + 1) + (0 if fraction % 2 else 0.5)
    bands = 1000 * OCTAVE ** ((steps + np.array([[0], [-0.5], [0.5]])) / fraction)
    is_within = (bands[1] >= low * (1 - 1e-9)) & (bands[2] <= high * (1 + 1e-9))
    if not is_within.any():
        raise InputError(f"No whole 1/{fraction} octave lies between {low:g} and {high:g} Hz. Widen the band.")
    return np.clip(bands[:, is_within], low, high)


def squared_weighting(name: str | None) -> Callable[[np.ndarray], np.ndarray]:
    """The factor on a mean square at each frequency."""
    if name is None or str(name).upper() == "Z":
        return np.ones_like
    if str(name).upper() != "A":
        raise InputError(f'The weighting is {name!r}. Give "A", or None for none.')

    def unscaled(hertz: np.ndarray) -> np.ndarray:
        return hertz**8 / (hertz[:, None] ** 2 + A_POLES**2).prod(axis=1)

    return lambda hertz: unscaled(hertz) / unscaled(np.array([1000.0]))


def band_means(squares: Callable[[np.ndarray], np.ndarray], lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """The mean of `squares(hertz)` over each band, by Gauss's rule on panels that are halved until they settle."""
    edges = zip(lower.tolist(), upper.tolist(), strict=True)
    return np.array([_mean(squares, low, high) for low, high in with_progress(edges, "Bands", len(lower))])


def _mean(squares: Callable[[np.ndarray], np.ndarray], low: float, high: float) -> np.ndarray:
    points, weights = np.polynomial.legendre.leggauss(GAUSS_POINTS)

    def shares(starts: np.ndarray, width: float) -> np.ndarray:
        """What each panel adds to the mean."""
        values = squares((starts[:, None] + width * (points + 1) / 2).ravel())
        return np.tensordot(weights, values.reshape(len(starts), GAUSS_POINTS, *values.shape[1:]), (0, 1)) * (
            width / 2 / (high - low)
        )

    starts = np.array([low])
    width = high - low
    coarse = shares(starts, width)
    total = np.zeros_like(coarse[0])
    for _ in range(MOST_HALVINGS):
        width /= 2
        starts = np.column_stack([starts, starts + width])
        halves = shares(starts.ravel(), width).reshape(len(starts), 2, *total.shape)
        fine = halves.sum(axis=1)
        # An output that symmetry cancels is only noise, which never settles.
        estimate = total + fine.sum(axis=0)
        allowed = SETTLED / len(fine) * (estimate + 1e-12 * np.nan_to_num(estimate).max(axis=0))
        is_open = (np.abs(fine - coarse) > allowed).reshape(len(fine), -1).any(axis=1)
        total = total + fine[~is_open].sum(axis=0)
        if not is_open.any():
            return total
        starts = starts[is_open].ravel()
        coarse = halves[is_open].reshape(-1, *total.shape)
    message = f"The band from {low:.4g} to {high:.4g} Hz has a resonance that is too sharp to integrate. Add damping."
    warnings.warn(message, AccuracyWarning, stacklevel=5)
    return total + coarse.sum(axis=0)
