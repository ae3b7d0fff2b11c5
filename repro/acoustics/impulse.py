"""Impulse responses from a response that is known in a band."""

import warnings
from collections.abc import Callable

import numpy as np

from ..errors import AccuracyWarning, InputError

TAPER = 0.2  # of the band, at its top
DIED_AWAY = 1e-5  # of the energy
MOST_SAMPLES = 2**20


def impulse_responses(
    response: Callable[[np.ndarray], np.ndarray],
    band: tuple[float, float],
    delays: np.ndarray,
    rate: float,
    duration: float,
) -> np.ndarray:
    """With time along the first axis. `response(hertz)` has the time factor exp(-iωt), and the seconds `delays`.

    An inverse DFT folds whatever comes after its end back to the start. So the `duration` is doubled until the
    third quarter is silent. The fourth may hold what comes before the time 0.
    """
    low, high = band
    if not low < min(high, rate / 2):
        raise InputError(f"No frequencies from {low:g} to {high:g} Hz lie below half the rate. Widen the band.")
    count = 2 ** int(np.ceil(np.log2(max(16, rate * duration))))
    if count > MOST_SAMPLES:
        raise InputError(f"The response would have over {MOST_SAMPLES:,} samples. Lower the rate, or widen the band.")
    while True:
        hertz = np.fft.rfftfreq(count, 1 / rate)
        samples = np.fft.irfft(_spectrum(response, band, delays, hertz[hertz <= high], rate).conj(), count, axis=0)
        energies = samples**2
        left = energies[count // 2 : 3 * count // 4].sum(axis=0)
        if (left <= DIED_AWAY * energies.sum(axis=0) + 1e-20 * energies.max()).all():
            return samples
        if 2 * count > MOST_SAMPLES or 2 * samples.size > 100 * MOST_SAMPLES:
            message = f"The sound has not died away after {count / rate:.3g} s, so its end wraps round. Add damping."
            warnings.warn(message, AccuracyWarning, stacklevel=4)
            return samples
        count *= 2


def _spectrum(
    response: Callable[[np.ndarray], np.ndarray],
    band: tuple[float, float],
    delays: np.ndarray,
    hertz: np.ndarray,
    rate: float,
) -> np.ndarray:
    """Below the band it is continued as any real signal's is: but for its delay, Re is even and Im is odd in f."""
    low, high = band
    is_below = hertz < low
    known = response(np.r_[low, hertz[~is_below]])
    undelayed = known[0] * np.exp(-2j * np.pi * low * delays)
    below = hertz[is_below, None, None]
    continued = (undelayed.real + 1j * undelayed.imag * below / low) * np.exp(2j * np.pi * below * delays)
    spectrum = np.concatenate([continued, known[1:]])
    # An abrupt end would ring, so the top of the band is faded out.
    top = min(high, rate / 2)
    fading = np.clip((top - hertz) / (TAPER * (top - low)), 0, 1)
    return spectrum * np.sin(np.pi / 2 * fading)[:, None, None] ** 2
