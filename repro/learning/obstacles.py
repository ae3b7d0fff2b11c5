"""Why learning makes no more progress: too few digits, noise, or a place where the matrix is not smooth."""

import numpy as np

from ..affine.sketches import Samples
from ..linalg.convergence import EXACT, ROUND_OFF, has_stalled, reached
from ..operators.units import significant_digits
from .line import Line
from .observations import Observations

PATIENCE = 15  # assemblies without a tenfold gain
PATIENCE_AT_FLOOR = 4
WINDOW = 7
BISECTIONS = 6
NOISE_OF_FITS = 10 * EXACT  # below this, round-off decides whether a fit gets better
NEAR_END = 0.1  # of the trial values' spacing
CLOSE = 1e-7  # of the range: its square, which curvature leaves, is round-off


def noise_level(observations: Observations) -> tuple[float, str]:
    """The error near which the matrices' digits must end all progress, and what to do then."""
    snapshots = observations.snapshots(observations.rows[-2:])
    counts = [[significant_digits(snapshot.load()) for snapshot in part] for part in snapshots]
    found = [max(filter(None, part)) for part in counts if all(part) and max(filter(None, part)) >= 4]
    if not found or min(found) > 13:
        return NOISE_OF_FITS, "Round-off in the matrices prevails. Raise tol"
    advice = f"The matrices hold only about {min(found)} digits. Write more digits (17 are exact), or raise tol"
    return 30 * 10.0 ** (1 - min(found)), advice


def rough_place(samples: Samples) -> tuple[float, float] | None:
    """The ends of a stretch in which alone a low polynomial fails to fit neighbouring samples, if there is one."""
    if len(samples) < 2 * WINDOW:
        return None
    order = np.argsort(samples.rows[:, 0])
    mus = samples.rows[order, 0]
    data = samples.balanced()[order]
    levels = samples.levels[order]
    misfits = []
    bends = []
    for start in range(len(mus) - WINDOW + 1):
        x = mus[start : start + WINDOW]
        y = data[start : start + WINDOW] / levels[start : start + WINDOW].max()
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
    """Within the window, the gap at which a jump in value and slope best explains what a polynomial leaves."""
    first = int(np.clip(start - 2, 0, len(mus) - WINDOW - 4))
    x, y = mus[first : first + WINDOW + 4], data[first : first + WINDOW + 4]
    powers = np.vander((x - x.mean()) / np.ptp(x), WINDOW, increasing=True)

    def misfit(gap: int) -> float:
        basis = np.linalg.qr(np.hstack([powers, powers[:, :2] * (x > mus[gap])[:, None]]), mode="complete")[0]
        return float(np.linalg.norm(basis[:, WINDOW + 2 :].T @ y))

    gap = min(range(start, start + WINDOW - 1), key=misfit)
    return float(mus[gap]), float(mus[gap + 1])


def obstacle(line: Line, tol: float = 0.0) -> str | None:
    """The cause and the remedy, once more assemblies would be wasted."""
    history = line.selection.history
    if has_stalled(history, PATIENCE_AT_FLOOR) and min(history) < 1e-2:
        floor, advice = noise_level(line.observations)
        if max(history[-PATIENCE_AT_FLOOR:]) < floor:
            return (min(history) < NOISE_OF_FITS and describe_rough_place([line])) or advice
    is_unresolved = reached(history) > 1e-2  # waves show no progress at all until then, and can look rough
    patience = max(2 * PATIENCE if is_unresolved else PATIENCE, len(history) // 3)
    if not has_stalled(history, patience, 10):
        return None
    # Lucky predictions count as `tol`. Once they have been seen, only the worst ones can still show a gain.
    if reached(history) <= tol and 10 * max(history[-patience:]) < max(history[-2 * patience : -patience]):
        return None
    if (place := describe_rough_place([line], must_persist=is_unresolved)) or is_unresolved:
        return place
    if _is_noisy(line, float(np.median(history[-PATIENCE:]))):
        return "The matrices are noisy, as from an iterative solver or a mesh that changes. Mend that, or raise tol"
    if reached(history) > 1e-4 and not has_stalled(history, 2 * PATIENCE, 10):
        return None
    return f"The matrices hold no noise, but are not smooth either, and may have many kinks. {_advice_on_tables(line)}"


def _is_noisy(line: Line, error: float) -> bool:
    """Three samples this close together lie on a straight line, even for a table, unless noise causes the `error`."""
    observations = line.observations
    step = CLOSE * np.ptp(line.nodes)
    mus = observations.representable(line.axis, line.nodes[0] + step * np.array([-1, 0, 1.618]))
    if not np.diff(mus).all() or not observations.has_room_for(line.rows(mus)):
        return False
    samples = observations.at(line.rows(mus))
    share = (mus[1] - mus[0]) / (mus[2] - mus[0])
    return samples.error(1, np.array([1 - share, 0, share]) @ samples.table()) > max(error / 1000, ROUND_OFF)


def _advice_on_tables(line: Line) -> str:
    domain = line.observations.domain
    rows = "[...]"
    if not line.observations.source.is_python:
        how = f"`breaks = {rows}` beside the `min` and `max` of {line.observations.name(line.axis)}"
    elif domain.names:
        how = f'`breaks={{"{domain.names[line.axis]}": {rows}}}`'
    else:
        how = f"`breaks={rows}`" if domain.dimension == 1 else "`breaks`, a list for each parameter"
    return f"It looks like a table that the assembler interpolates. Give the values where its pieces meet as {how}"


def stalled_error(line: Line) -> float:
    """Where the errors no longer fall, each recent sample shows what is left, and the best fit may only be lucky."""
    return max(line.selection.surprises[-PATIENCE:]) if has_stalled(line.selection.history, PATIENCE, 10) else 0.0


def _narrowed(line: Line, must_persist: bool) -> tuple[float, float] | None:
    """The rough place, after a few more samples inside it. With `must_persist`, each must show it again."""
    observations = line.observations
    mus = line.nodes
    place = rough_place(line.selection.samples)
    for _ in range(BISECTIONS):
        if place is None:
            break
        middle = observations.representable(line.axis, np.array([np.mean(place)]))
        if middle[0] in mus or not observations.has_room_for(line.rows(middle)):
            break
        mus = np.r_[mus, middle]
        closer = rough_place(Samples(mus[:, None], observations.at(line.rows(mus)).parts))
        place = closer if closer or must_persist else place
    return place


def describe_rough_place(lines: list[Line], *, must_persist: bool = False) -> str | None:
    for line in lines:
        if place := _narrowed(line, must_persist):
            trial = np.unique(line.observations.domain.trial[:, line.axis])
            advice = _advice_on_tables(line)
            if np.abs(trial[[0, -1]] - np.mean(place)).min() < NEAR_END * np.diff(trial).min():
                advice = "That is an end of the range, as for a fractional power at 0. Move that end inwards"
            return (
                f"The matrix has a kink, a jump or a very sharp feature near {line.observations.name(line.axis)} = "
                f"{np.mean(place):.6g} and may have more. {advice}"
            )
    return None
