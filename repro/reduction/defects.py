"""The surrogates' share of the error. Each check assembly less its surrogate is a sample of that surrogate's error."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from ..building.stacks import dense
from ..building.surrogates import Surrogate
from ..linalg.arrays import EPSILON, lengths, reciprocal, times
from .basis import Basis, start_from
from .estimate import EstimatedSystem
from .full_solves import FullSolver
from .operands import Weights
from .systems import ReducedSystem, summed

ROUNDED = 4 * EPSILON  # a defect no larger than this is already counted as round-off


def with_defects(estimated: list[EstimatedSystem], bases: list[Basis], full: FullSolver) -> list[EstimatedSystem]:
    operands, frame = bases[0].operands, bases[0].frame
    for role, surrogate in operands.surrogates.items():
        for row, defect, exact in _defects(surrogate):
            weights, pairs = operands.dependence(row[None]), list(zip(estimated, bases, strict=True))
            if role == "matrix":
                relative = lengths(times(defect, frame.probes).T) * reciprocal(frame.terms @ np.abs(weights.matrix[0]))
                if np.sqrt(np.mean(relative**2)) > ROUNDED:
                    estimated = _with_system_defect(pairs, full, weights, exact, defect, None)
            elif role == "rhs":
                loads = dense(defect).reshape(operands.loads.shape[1:])
                if (np.abs(loads) > ROUNDED * np.tensordot(np.abs(weights.rhs[0]), np.abs(operands.loads), 1)).any():
                    estimated = _with_system_defect(
                        pairs, full, weights, next(operands.matrix.at(row[None])), None, loads
                    )
            else:
                estimated = [_with_output_defect(*pair, weights, role, defect) for pair in pairs]
    return estimated


def _defects(surrogate: Surrogate) -> Iterator[tuple[np.ndarray, Any, Any]]:
    """Each check value, the defect there and the assembly. Without any, the predicted error stands in."""
    plan, stack = surrogate.plan, surrogate.stack
    for check in surrogate.checks:
        exact, defect = check.load(), stack.combine(-plan.rule(check.row[None]))[0]
        yield check.row, defect + exact, exact
    if not surrogate.checks and surrogate.error > ROUNDED:
        rows = plan.domain.trial[[len(plan.domain.trial) // 3, -1, 0]]
        weights = plan.rule(rows)
        weights *= reciprocal(np.abs(weights) @ stack.norms)[:, None] * (np.abs(weights[0]) @ stack.norms)
        mixture = surrogate.error * (weights[0] + weights[1] - weights[2])
        defect, exact = stack.combine(np.array([mixture, weights[0]]))
        yield rows[0], defect, exact


def _solution(estimated: EstimatedSystem, basis: Basis, weights: Weights) -> tuple[np.ndarray, np.ndarray]:
    """The full-length solutions at one value, and their lengths."""
    values = estimated.system.solve(weights, estimated.pushes).values[:, 0]
    is_reduced = isinstance(estimated.system, ReducedSystem)
    return basis.expand(values) if is_reduced else basis.frame.unknowns[:, None] * values, lengths(values)


def _with_system_defect(
    pairs: list[tuple[EstimatedSystem, Basis]],
    full: FullSolver,
    weights: Weights,
    matrix: Any,
    of_matrix: Any,
    of_loads: np.ndarray | None,
) -> list[EstimatedSystem]:
    """The system's response shows a defect at every μ. One full solve measures what the basis cannot show of it."""
    bases, results, rest = [basis for _, basis in pairs], [], None
    solutions = [_solution(*pair, weights) for pair in pairs]
    loads = times(of_matrix, np.hstack([values for values, _ in solutions])) if of_loads is None else of_loads
    is_reduced = isinstance(pairs[0][0].system, ReducedSystem)
    if is_reduced and bases[0].size < len(loads):
        start = start_from(bases, weights.rows[0], loads, 0.1)
        errors = full.solve(weights.rows[0], matrix, loads, start)
        rest = None if errors is None else errors - start.guess
    for (each, basis), (_, sizes) in zip(pairs, solutions, strict=True):
        if of_loads is None:
            if is_reduced:
                defect = basis.test(times(of_matrix, basis.expand(np.eye(basis.size))))
            else:
                defect = sparse.csr_array(sparse.csr_array(of_matrix) @ sparse.diags_array(basis.frame.unknowns))
            defect = defect * reciprocal(np.abs(weights.matrix) @ each.matrix_sizes)[0]
            each = replace(each, matrix_defects=[*each.matrix_defects, defect])
        else:
            defect = basis.test(loads[:, basis.cases]) if is_reduced else loads
            defect = defect * reciprocal(np.abs(weights.rhs) @ each.load_sizes)
            each = replace(each, load_defects=[*each.load_defects, defect])
        if rest is not None:
            outputs = summed(basis.operands.observe(rest[:, basis.cases]), weights.output)[:, 0]
            each = _with_floor(
                each, weights, outputs, lengths(rest[:, basis.cases] / basis.frame.unknowns[:, None]), sizes
            )
        results.append(each)
    return results


def _with_output_defect(
    estimated: EstimatedSystem, basis: Basis, weights: Weights, role: str, defect: Any
) -> EstimatedSystem:
    outputs = len(estimated.typical)
    if role == "offset":
        table = np.abs(dense(defect)).reshape(outputs, -1).take(basis.cases, axis=1, mode="clip")
        return replace(estimated, offset_defects=np.maximum(estimated.offset_defects, table[:, None]))
    values, sizes = _solution(estimated, basis, weights)
    return _with_floor(estimated, weights, times(defect.reshape(outputs, -1), values), 0 * sizes, sizes)


def _with_floor(
    estimated: EstimatedSystem, weights: Weights, outputs: np.ndarray, solution: np.ndarray, sizes: np.ndarray
) -> EstimatedSystem:
    """From the errors of the `outputs` and of the `solution` at one value, where the solutions have these `sizes`."""
    errors = np.vstack([np.abs(outputs * weights.output_rows.T), solution])
    floor = (errors * reciprocal(estimated.sensitivity(weights) * sizes)).max(axis=1)
    return replace(estimated, surrogate_floor=np.maximum(estimated.surrogate_floor, floor))
