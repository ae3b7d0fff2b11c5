"""The offline stage of the reduced basis method (sections 1 and 4.2), on surrogates and with no further assembly."""

import warnings
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import qr

from ..building.surrogates import Surrogate
from ..declaration.parameters import contains, require_count, require_tolerance
from ..declaration.terms import Declared, Function
from ..errors import AccuracyWarning, InputError
from ..linalg.direct import SINGULAR, Solver
from ..threads import THREADED_FROM, one_blas_pool, row_chunks
from .assessment import Assessor
from .basis import Basis, extend_all
from .defects import with_defects
from .estimate import CAUSES, EstimatedSystem
from .full_solves import FullSolver
from .greedy import first_space, grow
from .models import ReducedModel
from .operands import Operands
from .residuals import with_true_residual
from .space import MOST_VECTORS, Space
from .verdicts import ADVICE, MOST_NAMED, PROMISE, SAFE, breach, named
from .whole import WholeSystem

MOST_WHOLE = 10_000  # unknowns of a sparse system; `basis` is then the identity
ENTRY_COST = 1e4  # of one entry in sparse factors, in units of the r³ of a dense factorisation, as measured


def reduce(
    matrix: Surrogate,
    rhs: Any,
    output: Any = None,
    tol: float = 1e-6,
    *,
    max_size: int | None = None,
    solver: Solver | None = None,
    stability: Declared | None = None,
    offset: Any = None,
    progress: str | None = None,
) -> ReducedModel:
    """A reduced model of A(μ) u = b(μ) whose outputs keep the promise on `tol` (docs/api.md), or a warning.

    `rhs`, `output` and `offset` are arrays or surrogates, and the outputs are `output @ u + offset`. `rhs` may have a
    column for each load case. `solver(matrix, rhs)` replaces the direct solver. `stability` is a lower bound on the
    smallest singular value of A(μ), as a number, string or function; with it, sweeps give error bounds. `progress`
    labels a line at each step.
    """
    operands = Operands.checked(matrix, rhs, output, offset)
    bound = None if stability is None else Function(stability)
    trial = matrix.plan.domain.trial
    if bound is not None and not (bound.table(trial[:: max(1, len(trial) // 50)]).real > 0).all():
        raise InputError("`stability` must be positive. Give a lower bound on the smallest singular value.")
    model, cautions, _ = reduce_operands(operands, tol, max_size, solver, progress)
    if cautions:
        warnings.warn(" ".join(cautions), AccuracyWarning, stacklevel=2)
    inherited = [caution for each in operands.surrogates.values() for caution in each.plan.cautions]
    return replace(model, stability=bound, cautions=tuple(dict.fromkeys(inherited + cautions)))


def reduce_operands(
    operands: Operands, tol: float, max_size: int | None, solver: Solver | None = None, progress: str | None = None
) -> tuple[ReducedModel, list[str], float]:
    """The model, what to warn of, and the worst relative error that the surrogates cause."""
    require_tolerance(tol)
    if max_size is not None:
        require_count("max_size", max_size)
    full = FullSolver(operands, solver)
    # Large dense factorisations are worth SciPy's threads, and so may be a user's solver.
    needs_threads = solver or (not sparse.issparse(full.matrix) and full.matrix.size > THREADED_FROM)
    with nullcontext() if needs_threads else one_blas_pool():
        return _reduce(operands, full, tol, max_size, progress)


def _reduce(
    operands: Operands, full: FullSolver, tol: float, max_size: int | None, progress: str | None
) -> tuple[ReducedModel, list[str], float]:
    _, unknowns, cases = operands.loads.shape
    entries = full.solution.factorisation.entries or int((full.matrix != 0).sum())
    is_sparse = entries < unknowns**2 / 10
    may_be_whole = unknowns <= (max_size * cases if max_size else MOST_WHOLE if is_sparse else MOST_VECTORS)

    space, assessor = first_space(operands, full, tol, max_size), Assessor(operands.dependence, tol)

    def outgrown() -> bool:
        work = sum(float(basis.size) ** 3 for basis in space.bases)
        is_slower = is_sparse and work > ENTRY_COST * entries
        return may_be_whole and (is_slower or space.size > unknowns * (0.5 if is_sparse else 0.75))

    history, judged = grow(space, assessor, full, outgrown, progress), None
    if not outgrown():
        judged = _judged(_reduced(space, assessor, full, tol), assessor)
    # A projection mixes the equations, so it can suffer more round-off than a direct solve.
    if not judged or (may_be_whole and (is_sparse or sparse.issparse(full.matrix)) and _own(judged[2]) > SAFE * tol):
        whole = _judged(*(_sparse_whole if is_sparse or judged else _dense_whole)(space, full, tol))
        if not judged or _own(whole[2]) < max(SAFE * tol, _own(judged[2]) / PROMISE**2):
            judged, history = whole, [*history, (unknowns, whole[0].residual)]
    model, rows, relative = judged
    is_full = model.size < unknowns and not all(map(space.room, space.bases))
    cautions = _cautions(model, full, rows, relative, is_full)
    return replace(model, history=history), cautions, float(relative[:, CAUSES.index("surrogate")].max())


def _own(relative: np.ndarray) -> float:
    """The worst error that is not the surrogates'."""
    return float(np.delete(relative, CAUSES.index("surrogate"), axis=1).sum(axis=1).max())


def _reduced(space: Space, assessor: Assessor, full: FullSolver, tol: float) -> ReducedModel:
    weights, systems = space.operands.dependence(np.random.default_rng(0).permutation(assessor.rows)), []
    for basis in space.bases:
        systems.append(assessor.estimated(basis, with_true_residual(basis, weights)))
        basis.products.clear()
    shared, to_basis = _orthonormal([space.frame.unknowns[:, None] * basis.vectors for basis in space.bases])
    return _model(space.operands, with_defects(systems, space.bases, full), to_basis, shared, tol)


def _dense_whole(space: Space, full: FullSolver, tol: float) -> tuple[ReducedModel, Assessor]:
    """A complete basis, which keeps the Schur form."""
    dependence, assessor = space.operands.dependence, Assessor(space.operands.dependence, tol)
    space.bases = [Basis(space.operands, space.frame, np.arange(dependence.cases))]
    extend_all(space.bases, [np.eye(len(space.frame.unknowns))])
    assessor.training(space, 0), assessor.testing(space)
    return _reduced(space, assessor, full, tol), assessor


def _sparse_whole(space: Space, full: FullSolver, tol: float) -> tuple[ReducedModel, Assessor]:
    operands, units, assessor = space.operands, space.frame.unknowns, Assessor(space.operands.dependence, tol)
    empty, weights = (
        Basis(operands, space.frame, np.arange(operands.dependence.cases)),
        operands.dependence(assessor.rows),
    )
    system = WholeSystem.of(empty, full)
    outputs = [assessor.estimated(empty, system).evaluate(weights[b]).outputs for b in system.batches(len(weights))]
    assessor.measure(empty.cases, np.hstack(outputs))
    systems = with_defects([assessor.estimated(empty, system)], [empty], full)
    return _model(operands, systems, [sparse.diags_array(units).tocsr()], np.eye(len(units)), tol), assessor


def _model(
    operands: Operands, systems: list[EstimatedSystem], to_basis: list[Any], basis: np.ndarray, tol: float
) -> ReducedModel:
    return ReducedModel(operands.dependence, systems, to_basis, basis, operands.matrix.stack.norms, None, tol, 0, [], 0)


def _judged(model: ReducedModel, assessor: Assessor) -> tuple[ReducedModel, np.ndarray, np.ndarray]:
    """The model with its worst figures, the values that were judged, and the relative errors there by cause."""
    poles, undamped = assessor.poles, assessor.undamped
    # The surrogates' errors count most at the poles, and the greedy loop did not know of them.
    has_defects = any(each.matrix_defects for each in model.systems if isinstance(each, EstimatedSystem))
    rows = np.unique(np.vstack([assessor.rows, *[poles] * has_defects]), axis=0)
    # At an undamped pole the solution is infinite, and at any sharp peak a direct solve loses digits too. Only a sweep
    # that goes there is told.
    is_trial = contains(rows, model.domain.trial)
    rows = rows[is_trial | ~contains(rows, undamped)]
    residual, relative = 0.0, np.empty((len(rows), len(CAUSES)))
    for batch in row_chunks(len(rows), max(model.dependence.outputs, model.size) * model.dependence.cases, 4_000_000):
        result, relative[batch] = model.evaluate(rows[batch])
        residual = max(residual, float(result.residuals.max()))
    relative[contains(rows, poles) & ~contains(rows, model.domain.trial), CAUSES.index("round_off")] = 0
    return replace(model, residual=residual, error=float(relative.sum(axis=1).max())), rows, relative


def _cautions(
    model: ReducedModel, full: FullSolver, rows: np.ndarray, relative: np.ndarray, is_full: bool
) -> list[str]:
    """The matrix is called singular only where a direct solve has failed."""
    domain, worst = model.domain, np.argsort(-relative.sum(axis=1))[:MOST_NAMED]
    suspects = rows[worst[relative[worst, CAUSES.index("round_off") * is_full :].sum(axis=1) > SINGULAR]]
    found = [row for row in suspects if full.is_singular(row, model.systems[0].scales)]
    cautions, singular = [], np.unique(np.vstack([full.singular, *found]), axis=0)
    if len(singular):
        cautions.append(
            f"The matrix is singular at {named(singular, np.ones(len(singular)), domain)}, to working precision. The "
            "model does not hold there: avoid such values, or narrow the range."
        )
    regular = ~contains(rows, singular)
    if broken := breach(relative[regular], rows[regular], domain, model.tol):
        cautions.append(f"{broken[0]} {ADVICE['full' if is_full and broken[1] == 'truncation' else broken[1]]}.")
    elif is_full and model.residual > model.tol:
        cautions.append(f"The residual is {model.residual:.1e}, above tol = {model.tol:g}. {ADVICE['full']}.")
    return cautions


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
