"""The promise on `tol`: where the estimate breaks it, why, and the words for it."""

import numpy as np

from ..declaration.parameters import Domain
from ..linalg.arrays import reciprocal
from .estimate import CAUSES, Evaluation

PROMISE = 10  # times tol
SAFE = PROMISE / 3  # at the values that a build tests, since a sweep will meet worse ones
DEEPEST = 1e-12  # of an output's largest size: it has no digits worth chasing below that
MOST_NAMED = 5
ADVICE = {
    "truncation": "The basis does not hold the solution there: solve directly, or build a model of a narrower range",
    "full": "The basis is full: raise max_size, or narrow the range",
    "surrogate": "The cause is the error of the separated forms, which the conditioning magnifies. A small term may be "
    "missing or mistyped, or the matrices may have too few digits. Check that, and make the separated forms more "
    "accurate if you made them yourself. Otherwise narrow the range, or raise {tol}",
    "round_off": "Round-off prevails, as near a resonance: raise {tol}, or narrow the range",
}


def advice(cause: str, tolerance: str) -> str:
    """`tolerance` is the name of the one that was missed."""
    return ADVICE[cause].format(tol=tolerance)


def typical_sizes(samples: list[np.ndarray], tol: float) -> np.ndarray:
    """The least size that `tol` refers to, from samples of |y| with shape (k, values, m).

    A high quantile stands for the maximum, so that one singular value cannot excuse all the others.
    """
    largest = np.quantile(np.hstack(samples), 0.95, axis=1, method="lower")
    return np.maximum(np.min([np.median(each, axis=1) for each in samples], axis=0), DEEPEST / tol * largest)


def relative_errors(result: Evaluation, tol: float, *, of_solution: bool = False) -> np.ndarray:
    """For each μ and cause, the worst relative error that the promise does not excuse.

    It excuses an output that is zero but for round-off, unless round-off spoils the whole solution.
    """
    judged = slice(-1, None) if of_solution or len(result.scales) == 1 else slice(-1)
    errors = result.errors[:, judged]
    scales = result.scales[judged]
    noise = np.minimum(errors[-1] * reciprocal(scales), result.errors[-1, -1] * reciprocal(result.scales[-1]))
    worst = np.array([*errors[:-1] * tol * reciprocal(np.maximum(tol * scales, errors[-1])), noise]).max(axis=(1, 3)).T
    return np.where(np.isnan(worst), np.inf, worst)


def named(rows: np.ndarray, severity: np.ndarray, domain: Domain) -> str:
    worst = rows[np.sort(np.argsort(-severity)[:MOST_NAMED])]
    others = f" and {len(rows) - len(worst)} more values" if len(rows) > len(worst) else ""
    return "; ".join(dict.fromkeys(map(domain.describe, worst))) + others


def breach(relative: np.ndarray, rows: np.ndarray, domain: Domain, tol: float, name: str) -> tuple[str, str] | None:
    """Where the promise is broken, in words, and the cause that prevails at the worst of those values."""
    total = relative.sum(axis=1)
    broken = total > min(PROMISE * tol, 0.5)
    if not broken.any():
        return None
    where = named(rows[broken], total[broken], domain)
    words = f"The estimated error reaches {total.max():.1e}, well above {name} = {tol:g}, at {where}."
    return words, CAUSES[relative[total.argmax()].argmax()]
