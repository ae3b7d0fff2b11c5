"""From the greedy loop's bases, or from the full-order model, to a model with its worst figures."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import qr

from ..declaration.parameters import contains
from ..linalg.arrays import identity, reciprocal, transform, vector_norms
from ..runtime.threads import row_chunks
from .assessment import Assessor
from .basis import Basis, extend_all
from .estimate import CAUSES, EstimatedSystem
from .full_order import FullOrderSystem
from .greedy import Ending, Greedy
from .models import ReducedModel
from .perturbations import with_perturbations
from .projections import Projection
from .residuals import with_true_residual
from .verdicts import PROMISE


@dataclass(frozen=True, eq=False)
class Candidate:
    model: ReducedModel
    ending: Ending
    rows: np.ndarray  # the values that were judged
    errors: np.ndarray  # (values, causes): the relative estimates there

    @property
    def own_error(self) -> float:
        """The worst that is not the surrogates'."""
        return float(np.delete(self.errors, CAUSES.index("surrogate"), axis=1).sum(axis=1).max())


def reduced_model(greedy: Greedy, ending: Ending, assessor: Assessor | None = None) -> Candidate:
    space = greedy.space
    assessor = assessor or greedy.assessor
    weights = space.operands.dependence(np.random.default_rng(0).permutation(assessor.rows))
    systems = []
    for basis in space.bases:
        estimated = assessor.estimated(basis, with_true_residual(basis, weights))
        systems.append(_calibrated(estimated, basis, greedy) if ending is Ending.FULL else estimated)
        basis.products.clear()
    systems = with_perturbations(systems, space.bases, None if greedy.settings.deadline.passed else greedy.full)
    shared, to_basis = _orthonormal([space.scaling.unknowns[:, None] * basis.vectors for basis in space.bases])
    return _judged(_model(greedy, systems, to_basis, shared), ending, assessor)


def _calibrated(estimated: EstimatedSystem, basis: Basis, greedy: Greedy) -> EstimatedSystem:
    """A full basis has had no room for some solutions. They give true errors, which the estimate must reach."""
    space = greedy.space
    rows = space.rows[1:]
    solutions = space.solutions[:, 1:, basis.cases]  # at μ₀ the loads may be substitutes
    if not len(rows):
        return estimated
    result = estimated.evaluate(space.operands.dependence(rows))
    true = vector_norms(
        solutions / space.scaling.unknowns[:, None, None] - transform(basis.vectors, result.coefficients)
    )
    allowed = np.maximum(result.errors[:, -1].sum(axis=0), greedy.settings.tolerances.field * result.scales[-1])
    return replace(estimated, calibration=float((true * reciprocal(allowed)).max(initial=1)))


def complete_basis(greedy: Greedy, projection: Projection) -> Candidate:
    """A dense system is kept whole in this form, in which one Schur form can serve a sweep."""
    space = greedy.space
    dependence = space.operands.dependence
    space.bases = [Basis(space.operands, space.scaling, projection, np.arange(dependence.cases))]
    extend_all(space.bases, [np.eye(len(space.scaling.unknowns))])
    assessor = Assessor(dependence, greedy.settings.tolerances, greedy.work)
    assessor.training(space, 0, assessor.rows[:0])
    assessor.testing(space)
    return reduced_model(greedy, Ending.CONVERGED, assessor)


def full_order_model(greedy: Greedy) -> Candidate:
    space = greedy.space
    dependence = space.operands.dependence
    units = space.scaling.unknowns
    greedy.settings.status.show(f"a basis does not pay here, so all {len(units)} unknowns are kept")
    space.bases = [Basis(space.operands, space.scaling, space.projection, np.arange(dependence.cases))]
    (empty,) = space.bases
    negligible = greedy.settings.tolerances.tightest / PROMISE**2
    system = replace(FullOrderSystem.of(empty, greedy.full), negligible=negligible)
    assessor = Assessor(dependence, greedy.settings.tolerances, greedy.work)
    # Each value costs a direct solve, so a third of the usual sample must do.
    assessor.thin_out(3)
    weights = dependence(assessor.rows)
    unscaled = assessor.estimated(empty, system)
    outputs = [unscaled.evaluate(weights[batch]).outputs for batch in system.batches(len(weights))]
    assessor.measure(empty.cases, np.hstack(outputs))
    systems = with_perturbations([assessor.estimated(empty, system)], [empty], greedy.full)
    model = _model(greedy, systems, [sparse.diags_array(units).tocsr()], identity(len(units)))
    return _judged(model, Ending.CONVERGED, assessor)


def _model(greedy: Greedy, systems: list[EstimatedSystem], to_basis: list[Any], basis: np.ndarray) -> ReducedModel:
    operands = greedy.space.operands
    return ReducedModel(
        operands.dependence,
        systems,
        to_basis,
        basis,
        operands.matrix.affine_terms.norms,
        stability=None,
        tolerances=greedy.settings.tolerances,
        residual=0.0,
        history=greedy.history,
        error=0.0,
    )


def _judged(model: ReducedModel, ending: Ending, assessor: Assessor) -> Candidate:
    rows = assessor.rows
    # The surrogates' errors count most at the poles, and the greedy loop did not know of them.
    if any(each.matrix_perturbations for each in model.systems if isinstance(each, EstimatedSystem)):
        rows = np.vstack([rows, assessor.poles])
    rows = np.unique(rows, axis=0)
    # At an undamped pole the solution is infinite, and at any sharp peak a direct solve loses digits too. Only a sweep
    # that goes there is told.
    rows = rows[contains(rows, model.domain.trial) | ~contains(rows, assessor.undamped)]
    residual = 0.0
    errors = np.empty((len(rows), len(CAUSES)))
    width = max(model.dependence.outputs, model.size) * model.dependence.cases
    for batch in row_chunks(len(rows), width, 4_000_000):
        result, errors[batch] = model.evaluate(rows[batch])
        residual = max(residual, float(result.residuals.max()))
    errors[contains(rows, assessor.poles) & ~contains(rows, model.domain.trial), CAUSES.index("round_off")] = 0
    history = model.history
    if not history or history[-1][0] < model.size:
        history = [*history, (model.size, residual)]
    model = replace(model, residual=residual, error=float(errors.sum(axis=1).max()), history=history)
    return Candidate(model, ending, rows, errors)


def _orthonormal(trials: list[np.ndarray]) -> tuple[np.ndarray, list[np.ndarray]]:
    """One basis for all, and each one's coordinates in it.

    With sorted rows and pivoted columns, Householder's QR is accurate in every row (Cox and Higham, 1998). Early
    vectors carry most of each solution, so the pivoting favours them.
    """
    ranks = np.concatenate([np.arange(trial.shape[1]) + 1 for trial in trials])
    vectors = np.hstack(trials) / ranks
    order = np.argsort(-np.abs(vectors).max(axis=1))
    basis, triangle, pivots = qr(vectors[order], mode="economic", pivoting=True, check_finite=False)
    ends = np.cumsum([trial.shape[1] for trial in trials])[:-1]
    return basis[np.argsort(order)], np.split(triangle[:, np.argsort(pivots)] * ranks, ends, axis=1)
