"""The values of one parameter at which to look: the first few, and those between the samples."""

import numpy as np

from .observations import ANCHOR, Observations

FIRST = (ANCHOR, 1.0, 0.0, 0.81, 0.17)  # fractions of the trial values: a Leja sequence, roughly
IN_A_GAP = np.array([0.1, 0.23, 0.37, 0.5, 0.63, 0.77, 0.9])
TOWARDS_AN_END = np.geomspace(1e-5, 0.05, 8)


def first_values(observations: Observations, axis: int) -> np.ndarray:
    trial = np.unique(observations.domain.trial[:, axis])
    values = np.quantile(trial, FIRST, method="nearest" if len(trial) > 20 else "linear")
    values = observations.representable(axis, values)
    return values[np.sort(np.unique(values, return_index=True)[1])]


def between_nodes(nodes: np.ndarray, singularities: np.ndarray) -> np.ndarray:
    """Where an interpolant's error can peak: in each gap, in a layer at either end, and beneath each pole."""
    nodes = np.sort(nodes)
    gaps = np.diff(nodes)
    peaks = singularities.real
    inside = nodes[:-1, None] + gaps[:, None] * IN_A_GAP
    layers = nodes[0] + np.outer(gaps[:1], TOWARDS_AN_END), nodes[-1] - np.outer(gaps[-1:], TOWARDS_AN_END)
    return np.concatenate([inside, *layers, peaks[(peaks > nodes[0]) & (peaks < nodes[-1])]], axis=None)
