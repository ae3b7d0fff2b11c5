"""Adaptive rational interpolation of the outputs, which needs no access to the matrices.

SciPy's AAA takes one function. Here all outputs share their poles, as in the set-valued AAA algorithm.
"""

import numpy as np

FIRST_SOLVES = 5


def set_valued_aaa(points: np.ndarray, values: np.ndarray, solved: list[int], tol: float) -> np.ndarray:
    """The fit at all `points`, from the rows `solved` of `values` alone."""
    known = points[solved]
    norms = np.linalg.norm(values[solved], axis=1)
    # As many columns as samples hold all that the outputs have to say about the poles.
    samples = np.linalg.qr(values[solved].T).R.T
    support = np.zeros(len(solved), bool)
    misfit = np.linalg.norm(samples - samples.mean(axis=0), axis=1) / norms
    while True:
        support[np.flatnonzero(~support)[misfit.argmax()]] = True
        cauchy = 1 / np.subtract.outer(known[~support], known[support])
        loewner = (samples[~support, :, None] - samples[support].T) * (cauchy / norms[~support, None])[:, None]
        weights = np.linalg.svd(np.linalg.qr(loewner.reshape(-1, support.sum()), mode="r"))[2][-1].conj()
        fit = (cauchy * weights) @ samples[support] / (cauchy @ weights)[:, None]
        misfit = np.linalg.norm(fit - samples[~support], axis=1) / norms[~support]
        if misfit.max() < tol or len(misfit) == 1:
            break
    others = np.setdiff1d(np.arange(len(points)), solved)
    result = values.copy()
    terms = weights / np.subtract.outer(points[others], known[support])
    result[others] = terms @ values[solved][support] / terms.sum(axis=1, keepdims=True)
    return result


def solves_needed(points: np.ndarray, values: np.ndarray, error: float) -> int:
    """Each solve goes where the last two fits differ most. It stops, as no user could, once the true error is met."""
    solved = np.linspace(0, len(points) - 1, FIRST_SOLVES).astype(int).tolist()
    norms = np.linalg.norm(values, axis=1)
    before = set_valued_aaa(points, values, solved[::2], error / 100)
    while len(solved) < len(points):
        fit = set_valued_aaa(points, values, solved, error / 100)
        if (np.linalg.norm(fit - values, axis=1) <= error * norms).all():
            break
        change = np.linalg.norm(fit - before, axis=1) / np.linalg.norm(fit, axis=1)
        change[solved] = -1
        solved.append(int(change.argmax()))
        before = fit
    return len(solved)
