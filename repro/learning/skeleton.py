"""A few matrices that span many. It serves learned plans, pieces between breaks and proxies (docs/learning.md)."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..affine.surrogates import Plan
from ..interpolation.weights import mixed
from ..linalg.arrays import EPSILON, vector_norms
from ..linalg.convergence import EXACT
from .observations import Learned, Observations

TESTED = 300  # values at which the nodes that are left out must not be missed
CONFIRMING = 6  # of the nodes that are left out: so many are rebuilt as whole matrices, besides the checks


def pivots(table: np.ndarray, given: int = 0) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """Gram and Schmidt on the rows: the first `given` ones, and then always the one of which most is left.

    Each step gives the row, its new unit direction, and what is left of all the rows, which the next step overwrites.
    """
    rest = table.copy()
    directions = np.empty((0, table.shape[1]), table.dtype)
    least = 10 * EPSILON * vector_norms(table.T).max()
    for step in range(len(table)):
        sizes = vector_norms(rest.T)
        row = step if step < given else int(sizes.argmax())
        if sizes[row] <= least and step >= given:
            return
        direction = rest[row] - (directions.conj() @ rest[row]) @ directions
        direction = direction / np.linalg.norm(direction) if sizes[row] > least else 0 * direction
        directions = np.vstack([directions, direction])
        rest -= np.outer(rest @ direction.conj(), direction)
        yield row, direction, rest


def on_fewer_nodes(observations: Observations, learned: Learned, tol: float) -> Learned:
    """With as few snapshots as span the others to the error that the plan has anyway, if whole matrices confirm that.

    A plan needs a node for each of its functions, but the matrices that these multiply often repeat each other.
    """
    plan = learned.plan
    nodes = plan.node_rows
    if len(nodes) < 3 or not len(learned.checks):
        return learned
    samples = observations.at(nodes)
    table = samples.balanced() / samples.levels[:, None]
    if plan.split:  # real coefficients keep the two parts apart
        table = np.hstack([table.real, table.imag])
    weights = plan.rule(np.vstack([nodes, observations.domain.between(TESTED, np.random.default_rng(0))]))
    weights = weights.reshape(len(weights), len(nodes), -1) * samples.levels[:, None]
    sizes = vector_norms(np.tensordot(table, weights, (0, 1)).transpose(0, 2, 1).reshape(-1, len(weights)))
    allowed = min(max(learned.estimate / 2, EXACT), tol / 2) * sizes
    kept = []
    for row, _, rest in pivots(table):
        kept.append(row)
        if (
            vector_norms(np.tensordot(rest, weights, (0, 1)).transpose(0, 2, 1).reshape(-1, len(weights))) <= allowed
        ).all():
            break
    if not 0 < len(kept) < len(nodes):
        return learned

    coefficients = np.linalg.lstsq(table[kept].T, table.T, rcond=0)[0].T
    coefficients *= samples.levels[:, None] / samples.levels[kept]
    mixing = np.kron(coefficients, np.eye(2)) if plan.split else coefficients
    smaller: Plan = replace(plan, node_rows=nodes[kept], rule=mixed(plan.rule, mixing, nodes.shape[1], plan.split))
    # A sketch can miss an error in a few rows.
    errors = [observations.errors(smaller, row) for row in learned.checks]
    left_out = np.random.default_rng(0).permutation(np.delete(nodes, kept, axis=0))[:CONFIRMING]
    dropped = [observations.errors(smaller, row) for row in left_out]
    estimate = max(learned.estimate, *(float(each[:, 1].max()) for each in errors + dropped))
    if estimate > max(tol, learned.estimate):
        return learned
    return replace(learned, plan=smaller, errors=errors, estimate=estimate)
