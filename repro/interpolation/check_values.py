"""The values of μ at which a wrong declaration is most likely to show."""

import numpy as np

from ..declaration.parameters import Domain
from ..linalg.arrays import reciprocal
from .approximations import FULL_RANGE, Approximation


def most_revealing(approximation: Approximation, count: int) -> np.ndarray:
    """The weights are tried on functions that a declaration might lack: a constant, powers and waves.

    Each value is the one where they fail most, in a way that the values before it have not shown.
    """
    if approximation.proxy_checks is not None:
        return approximation.proxy_checks[:count]
    nodes = approximation.node_rows
    candidates = approximation.spare_rows(count)
    if count == 0 or not len(candidates):
        return candidates[:0]
    suspects = _suspects(np.vstack([nodes, candidates]), approximation.domain, len(nodes))
    at_nodes = approximation.per_weight(suspects[: len(nodes)])
    failures = suspects[len(nodes) :] - approximation.rule(candidates) @ at_nodes
    worst = np.abs(failures).max(axis=0)
    failures *= np.where(worst > 1e-10, reciprocal(worst), 0)
    failures[:, 0] *= 4  # a constant is the term most often forgotten
    # Where the plan had to assume that a term is negligible, only the matrices can tell whether it is.
    sizes = approximation.terms.sizes(approximation.terms.table(candidates))
    vanishing = (sizes[:, sizes.any(axis=0)] <= 1e-14 * sizes.max(axis=1, keepdims=True)).any(axis=1)
    unassured = np.where(vanishing, 0, approximation.assess(candidates, FULL_RANGE)[0])
    if count > 1 and unassured.max() > 10 * approximation.promise:
        failures = np.column_stack([failures, 8 * unassured / unassured.max()])
    chosen: list[int] = []
    remainder = failures
    for _ in range(min(count, len(candidates))):
        scores = np.linalg.norm(remainder, axis=1) + 1e-3 * np.linalg.norm(failures, axis=1)
        scores[chosen] = -1
        chosen.append(int(np.argmax(scores >= 0.999 * scores.max())))
        direction = remainder[chosen[-1]] / max(np.linalg.norm(remainder[chosen[-1]]), 1e-8)
        remainder = remainder - np.outer(remainder @ direction.conj(), direction)
    return candidates[chosen]


def _suspects(mus: np.ndarray, domain: Domain, nodes: int) -> np.ndarray:
    unit = (mus - domain.low) * reciprocal(domain.high - domain.low)
    rng = np.random.default_rng(2)
    fastest = 2 + np.pi * nodes ** (1 / domain.dimension)
    waves = unit @ rng.uniform(-fastest, fastest, (domain.dimension, 24)) + rng.uniform(0, 2 * np.pi, 24)
    return np.hstack([np.ones((len(mus), 1)), unit, unit**2, unit**3, np.cos(waves)])
