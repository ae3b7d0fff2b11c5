"""How far an error that is estimated from sampled rows may be from that of the whole matrix."""

import numpy as np

RESAMPLES = 2000
CONFIDENCE = 0.95


def sampling_interval(approximate: np.ndarray, exact: np.ndarray) -> dict[str, float]:
    """Percentiles of the relative error when the rows are drawn again with replacement (Efron's bootstrap)."""
    errors, sizes = (np.linalg.norm(rows, axis=1) ** 2 for rows in (approximate - exact, exact))
    draws = np.random.default_rng(0).integers(len(exact), size=(RESAMPLES, len(exact)))
    estimates = np.sqrt(errors[draws].sum(axis=1) / sizes[draws].sum(axis=1))
    low, high = np.quantile(estimates, [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2])
    return {"interval_low": float(low), "interval_high": float(high)}
