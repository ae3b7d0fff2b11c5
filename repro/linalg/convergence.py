"""The levels of round-off that the package assumes, and the one rule for an error that has stopped falling."""

import numpy as np

ROUND_OFF = 1e-14  # the relative error of a matrix that was assembled and combined in double precision
EXACT = 10 * ROUND_OFF  # what an exact form leaves, under weights of a modest size


def reached(history: list[float]) -> float:
    """The least error that was shown twice in a row, since once may be luck."""
    return float(np.maximum(history[1:], history[:-1]).min(initial=np.inf))


def has_stalled(history: list[float], patience: int, gain: float = 2) -> bool:
    """Whether the last `patience` steps have failed to divide the error by `gain`.

    The very last error counts by itself, so that it gets its chance to be shown again. An error that stays infinite
    has stalled too.
    """
    if len(history) <= patience + 1:
        return False
    return not min(reached(history), history[-1]) < reached(history[:-patience]) / gain
