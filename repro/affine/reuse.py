"""The snapshots for a plan, with as few new assemblies as what is stored allows."""

import warnings

import numpy as np

from ..declaration.parameters import contains
from ..errors import AccuracyWarning
from ..interpolation.approximations import Approximation
from ..interpolation.check_values import most_revealing
from .sources import Run, Source


def resume(plan: Approximation, source: Source, check: int) -> tuple[Approximation, np.ndarray]:
    """The plan, made again around the stored values if that takes fewer assemblies, and its check values."""
    plan = _around_stored_values(plan, source, check)
    checks = source.representable(most_revealing(plan, check))
    checks = checks[np.sort(np.unique(checks, axis=0, return_index=True)[1])]
    checks = checks[~contains(checks, plan.node_rows)]
    if len(checks) < min(check, len(plan.spare_rows(check))):
        warnings.warn(
            f"Only {len(checks)} of the {check} check values can be written with so few digits, so a wrong "
            "declaration may go unseen. Allow more digits.",
            AccuracyWarning,
            stacklevel=1,
        )
    source.announce(plan.node_rows, checks)
    return plan, checks


def collect(plan: Approximation, source: Source, check: int) -> tuple[Approximation, list[Run]]:
    """The plan as resumed, and the runs at its nodes and then at its check values."""
    resumed, checks = resume(plan, source, check)
    complete = contains(np.vstack([resumed.node_rows, checks]), source.stored_rows()).all()
    if not complete and source.verify_stored(lambda rows: _exposing_every_term(plan, rows)):
        resumed, checks = resume(plan, source, check)
    return resumed, source.take(np.vstack([resumed.node_rows, checks]))


def _exposing_every_term(plan: Approximation, rows: np.ndarray) -> np.ndarray:
    """Nodes come first, as they are needed anyway, and the range's ends last, as functions often agree there."""
    ends = ((rows == plan.domain.low) | (rows == plan.domain.high) | (rows == 0) | (rows == 1)).any(axis=1)
    rows = rows[np.lexsort([~contains(rows, plan.node_rows), ends])]
    exposure = plan.exposure(rows)
    chosen = list[int]()
    while exposure.any() or not chosen:
        chosen.append(int(exposure.sum(axis=1).argmax()))
        exposure = exposure & ~exposure[chosen[-1]]
    return rows[chosen]


def _around_stored_values(plan: Approximation, source: Source, check: int) -> Approximation:
    if plan.replan is None:
        return plan
    wanted = plan.node_rows
    store = source.store_of_nodes()
    recalled = store.recall_nodes(wanted) if store else None
    if recalled is not None and (source.representable(recalled) == recalled).all():
        return plan.replan(recalled, len(recalled))
    have = source.stored_rows()
    missing = int((~contains(wanted, have)).sum())
    if not missing or not len(have):
        return plan
    if contains(have, np.vstack([wanted, most_revealing(plan, max(check, 2) + 1)])).all():
        return plan
    extended = plan.replan(have, None)
    if len(extended.nodes) - len(have) >= missing or extended.predicted_error > plan.promise:
        return plan
    if store:
        store.remember_nodes(wanted, extended.node_rows)
    return plan.replan(extended.node_rows, len(extended.nodes))
