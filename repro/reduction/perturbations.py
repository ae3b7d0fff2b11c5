"""The surrogates' share of the error. Each check assembly less its surrogate is a sample of that surrogate's error."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..affine.surrogates import Surrogate
from ..linalg.arrays import reciprocal, times, vector_norms
from ..linalg.pencils import combined
from ..operators.affine_terms import dense
from ..solvers.direct import ROUNDED
from .basis import Basis, start_from
from .estimate import EstimatedSystem
from .full_solves import FullSolver
from .operands import Weights
from .systems import ReducedSystem, summed


def with_perturbations(
    systems: list[EstimatedSystem], bases: list[Basis], full: FullSolver | None
) -> list[EstimatedSystem]:
    """A perturbation that is no larger than round-off is left out, since round-off is already counted.

    `full` is None if the time for full solves is over.
    """
    operands = bases[0].operands
    scaling = bases[0].scaling
    for role, surrogate in operands.surrogates.items():
        for row, perturbation, exact, on_terms in _perturbations(surrogate):
            weights = operands.dependence(row[None])
            pairs = list(zip(systems, bases, strict=True))
            if role == "matrix":
                equations = scaling.terms @ np.abs(weights.matrix[0])
                relative = vector_norms(times(perturbation, scaling.probes).T) * reciprocal(equations)
                if np.sqrt(np.mean(relative**2)) > ROUNDED:
                    sample = _Sample(perturbation, exact if surrogate.checks else None, on_terms)
                    systems = [_with_matrix_perturbation(*pair, weights, sample) for pair in pairs]
                    loads = times(perturbation, np.hstack([_solution(*pair, weights)[0] for pair in pairs]))
                    systems = _with_unseen_response(systems, bases, full, weights, exact, loads)
            elif role == "rhs":
                loads = dense(perturbation).reshape(operands.loads.shape[1:])
                if (np.abs(loads) > ROUNDED * np.tensordot(np.abs(weights.rhs[0]), np.abs(operands.loads), 1)).any():
                    systems = [_with_load_perturbation(*pair, weights, loads) for pair in pairs]
                    matrix = next(operands.matrix.to_solve(row[None]))
                    systems = _with_unseen_response(systems, bases, full, weights, matrix, loads)
            elif role == "output":
                systems = [_with_output_perturbation(*pair, weights, perturbation) for pair in pairs]
            else:
                systems = [_with_offset_perturbation(each, perturbation) for each in systems]
    return systems


class _Sample(NamedTuple):
    """A perturbation of the matrix. It is the `assembly`, if any, plus the terms under some weights."""

    whole: Any
    assembly: Any
    on_terms: np.ndarray


def _perturbations(surrogate: Surrogate) -> Iterator[tuple[np.ndarray, Any, Any, np.ndarray]]:
    """Each check value, the perturbation and the assembly there, and the perturbation's weights on the terms.

    Without check assemblies, a mixture of the terms with the size of the predicted error serves.
    """
    plan = surrogate.plan
    affine_terms = surrogate.affine_terms
    for check in surrogate.checks:
        exact = check.whole()
        on_terms = -plan.rule(check.row[None])
        yield check.row, affine_terms.combine(on_terms)[0] + exact, exact, on_terms
    if not surrogate.checks and surrogate.error > ROUNDED:
        rows = plan.domain.trial[[len(plan.domain.trial) // 3, -1, 0]]
        weights = plan.rule(rows)
        weights *= reciprocal(np.abs(weights) @ affine_terms.norms)[:, None] * (np.abs(weights[0]) @ affine_terms.norms)
        mixture = surrogate.error * (weights[0] + weights[1] - weights[2])
        perturbation, exact = affine_terms.combine(np.array([mixture, weights[0]]))
        yield rows[0], perturbation, exact, mixture[None]


def _is_reduced(estimated: EstimatedSystem) -> bool:
    return isinstance(estimated.system, ReducedSystem)


def _solution(estimated: EstimatedSystem, basis: Basis, weights: Weights) -> tuple[np.ndarray, np.ndarray]:
    """The full-length solutions at one value, and their norms."""
    values = estimated.system.solve(weights, estimated.perturbing_loads).values[:, 0]
    return basis.expand(values) if _is_reduced(estimated) else basis.scaling.unknowns[:, None] * values, vector_norms(
        values
    )


def _with_matrix_perturbation(
    estimated: EstimatedSystem, basis: Basis, weights: Weights, sample: _Sample
) -> EstimatedSystem:
    """It is kept for each unit of the terms' sizes, so that the system's response shows it at every μ."""
    if isinstance(estimated.system, ReducedSystem):
        projected = combined(estimated.system.matrix, sample.on_terms)[0]  # the terms are projected already
        if sample.assembly is not None:
            projected = projected + basis.test(times(sample.assembly, basis.expand(np.eye(basis.size))))
    else:
        projected = sparse.csr_array(sparse.csr_array(sample.whole) @ sparse.diags_array(basis.scaling.unknowns))
    projected = projected * reciprocal(np.abs(weights.matrix) @ estimated.matrix_sizes)[0]
    return replace(estimated, matrix_perturbations=[*estimated.matrix_perturbations, projected])


def _with_load_perturbation(
    estimated: EstimatedSystem, basis: Basis, weights: Weights, loads: np.ndarray
) -> EstimatedSystem:
    projected = basis.test(loads[:, basis.cases]) if _is_reduced(estimated) else loads
    projected = projected * reciprocal(np.abs(weights.rhs) @ estimated.load_sizes)
    return replace(estimated, load_perturbations=[*estimated.load_perturbations, projected])


def _with_unseen_response(
    systems: list[EstimatedSystem],
    bases: list[Basis],
    full: FullSolver | None,
    weights: Weights,
    matrix: Any,
    loads: np.ndarray,
) -> list[EstimatedSystem]:
    """One full solve measures the part of the response to some perturbing `loads` that lies outside the bases."""
    if full is None or not _is_reduced(systems[0]) or bases[0].size == len(loads):
        return systems
    start = start_from(bases, weights.rows[0], 0.1)
    responses = full.solve(weights.rows[0], matrix, loads, start)
    if responses is None:
        return systems
    unseen = responses - start.coarse_solve(loads)
    results = []
    for estimated, basis in zip(systems, bases, strict=True):
        own = unseen[:, basis.cases]
        outputs = summed(basis.operands.observe(own), weights.output)[:, 0]
        solution = vector_norms(own / basis.scaling.unknowns[:, None])
        results.append(_with_floor(estimated, weights, outputs, solution, _solution(estimated, basis, weights)[1]))
    return results


def _with_output_perturbation(
    estimated: EstimatedSystem, basis: Basis, weights: Weights, sample: Any
) -> EstimatedSystem:
    values, sizes = _solution(estimated, basis, weights)
    outputs = times(sample.reshape(len(estimated.typical), -1), values)
    return _with_floor(estimated, weights, outputs, 0 * sizes, sizes)


def _with_offset_perturbation(estimated: EstimatedSystem, sample: Any) -> EstimatedSystem:
    table = np.abs(dense(sample)).reshape(len(estimated.typical), -1).take(estimated.cases, axis=1, mode="clip")
    return replace(estimated, offset_errors=np.maximum(estimated.offset_errors, table[:, None]))


def _with_floor(
    estimated: EstimatedSystem, weights: Weights, outputs: np.ndarray, solution: np.ndarray, sizes: np.ndarray
) -> EstimatedSystem:
    """From the errors of the `outputs` and of the `solution` at one value, where the solutions have these `sizes`."""
    errors = np.vstack([np.abs(outputs * weights.output_rows.T), solution])
    floor = (errors * reciprocal(estimated.sensitivity(weights) * sizes)).max(axis=1)
    floor[estimated.system.quadratic_rows] = floor[-1]
    return replace(estimated, surrogate_floor=np.maximum(estimated.surrogate_floor, floor))
