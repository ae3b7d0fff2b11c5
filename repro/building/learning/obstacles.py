"""Why learning makes no more progress: too few digits, noise, or a place where the matrix is not smooth."""

import numpy as np

from ..sketches import Samples
from ..units import significant_digits
from .observations import Observations

PATIENCE = 15  # assemblies without a tenfold gain
PATIENCE_AT_FLOOR = 4
WINDOW = 7
ROUND_OFF = 1e-12


def noise_level(observations: Observations) -> tuple[float, str]:
    """The error near which the matrices' digits must end all progress, and what to do then."""
    snapshots = observations.snapshots(observations.rows[-2:])
    counts = [[significant_digits(snapshot.load()) for snapshot in part] for part in snapshots]
    found = [max(filter(None, part)) for part in counts if all(part) and max(filter(None, part)) >= 4]
    if not found or min(found) > 13:
        return ROUND_OFF, "Round-off in the matrices prevails. Raise tol"
    advice = f"The matrices hold only about {min(found)} digits. Write more digits (17 are exact), or raise tol"
    return 30 * 10.0 ** (1 - min(found)), advice


def has_stalled(history: list[float], patience: int, gain: float) -> bool:
    """Two errors in a row are needed for progress, since one may be luck."""
    pairs = np.maximum(history[1:], history[:-1])
    return len(pairs) > patience and pairs[-patience:].min() > pairs[:-patience].min() / gain


def rough_place(samples: Samples) -> tuple[float, float] | None:
    """The ends of a stretch in which alone a low polynomial fails to fit neighbouring samples, if there is one."""
    if len(samples) < 2 * WINDOW:
        return None
    order = np.argsort(samples.rows[:, 0])
    mus, data, levels = samples.rows[order, 0], samples.balanced()[order], samples.levels[order]
    misfits, bends = [], []
    for start in range(len(mus) - WINDOW + 1):
        x, y = mus[start : start + WINDOW], data[start : start + WINDOW] / levels[start : start + WINDOW].max()
        basis = np.linalg.qr(np.vander((x - x.mean()) / np.ptp(x), WINDOW - 1), mode="complete")[0]
        misfits.append(float(np.linalg.norm(basis[:, -1] @ y)))
        bends.append(misfits[-1] / np.ptp(x))
    # A kink's misfit shrinks with the window's width, and a smooth function's much faster.
    rough = np.flatnonzero((np.array(bends) > 0.02 * max(bends)) & (np.array(misfits) > 10 * min(misfits)))
    if not len(rough) or max(misfits) < 100 * np.quantile(misfits, 0.2):
        return None
    start = int(rough[np.argmax(np.array(bends)[rough])])
    return _sharpest_gap(mus, data, start)


def _sharpest_gap(mus: np.ndarray, data: np.ndarray, start: int) -> tuple[float, float]:
    """Within the window, the neighbours of the sample at which the slope changes most."""
    x, y = mus[start : start + WINDOW], data[start : start + WINDOW]
    slopes = np.diff(y, axis=0) / np.diff(x)[:, None]
    turn = 1 + int(np.linalg.norm(np.diff(slopes, axis=0), axis=1).argmax())
    return float(x[turn - 1]), float(x[turn + 1])


def obstacle(observations: Observations, history: list[float], lines: dict[int, Samples]) -> str | None:
    """The cause and the remedy, once more assemblies would be wasted. `lines` has the samples along some axes."""
    if has_stalled(history, PATIENCE_AT_FLOOR, 2) and min(history) < 1e-2:
        floor, advice = noise_level(observations)
        if max(history[-PATIENCE_AT_FLOOR:]) < floor:
            return (min(history) < ROUND_OFF and describe_rough_place(observations, lines)) or advice
    if not has_stalled(history, max(PATIENCE, len(history) // 3), 10):
        return None
    if place := describe_rough_place(observations, lines):
        return place
    if min(history) < 1e-4:
        return "The matrices are noisy, as from an iterative solver or a mesh that changes. Mend that, or raise tol"
    return None


def describe_rough_place(observations: Observations, lines: dict[int, Samples]) -> str | None:
    for axis, samples in lines.items():
        if place := rough_place(samples):
            return (
                f"The matrix has a kink, a jump or a very sharp feature near {observations.name(axis)} = "
                f"{np.mean(place):.6g} (between {place[0]:.8g} and {place[1]:.8g}). Split the range there, or declare "
                "the terms"
            )
    return None
