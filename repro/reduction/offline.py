"""The offline stage of the reduced basis method (sections 1 and 4.2), on surrogates and with no further assembly."""

import logging
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar
from warnings import warn

import numpy as np
from scipy import sparse

from ..affine.surrogates import Surrogate
from ..declaration.outputs import sorted_outputs
from ..declaration.parameters import contains
from ..declaration.terms import Declared, Function
from ..errors import AccuracyWarning, InputError
from ..runtime.deadline import Deadline
from ..runtime.progress import StatusLines
from ..runtime.threads import THREADED_FROM, one_blas_pool
from ..solvers.choice import Factor, Solver, chosen_backend
from ..solvers.direct import SINGULAR
from .estimate import CAUSES
from .finishing import Candidate, complete_basis, full_order_model, reduced_model
from .full_solves import FullSolver
from .greedy import Ending, Greedy
from .models import ReducedModel
from .operands import Operands
from .projections import Galerkin, Preconditioned, Projection
from .settings import DEFAULT_TOL, Settings, Tolerances
from .space import MOST_VECTORS
from .verdicts import MOST_NAMED, PROMISE, SAFE, advice, breach, named

Model = TypeVar("Model")

log = logging.getLogger(__name__)


def reduce(
    matrix: Surrogate,
    rhs: Any,
    output: Any = None,
    tol: float | None = DEFAULT_TOL,
    *,
    output_tol: float | None = None,
    max_size: int | None = None,
    solver: Solver | None = None,
    factor: Factor | None = None,
    stability: Declared | None = None,
    offset: Any = None,
    time_limit: float | None = None,
    progress: str | None = None,
) -> ReducedModel:
    """A reduced model of A(μ) u = b(μ), with the outputs y = output @ u + offset.

    The method is a greedy reduced basis with a hierarchical error estimate (docs/reduction.md).

    Parameters
    ----------
    matrix : Surrogate
        A(μ), from `learn`, `fit` or `Plan.build`.
    rhs, output, offset : array or Surrogate
        `rhs` has the shape (n,), or (n, r) for r load cases. `output` has (n,) or (k, n), and `offset` (k,) or (k, r).
        `output` may also be a `Quadratic`, or a dict of outputs by name.
    tol : float
        The relative error of the outputs, the field and the residual. It is 1e-6 if neither tolerance is given.
    output_tol : float, optional
        The relative error of the outputs alone, which needs far fewer vectors. Each output is within 10 times its
        tolerance, or there is a warning.
    max_size : int, optional
        The most basis vectors for each load case.
    solver : "amg", "pardiso" or function, optional
        Replaces the direct solver. A function is called as ``solver(matrix, rhs)``, several times for each matrix.
    factor : function, optional
        Replaces the direct solver, and is called once for each matrix, like `scipy.sparse.linalg.splu`.
    stability : number, string or function, optional
        A lower bound on the smallest singular value of A(μ). With it, sweeps give error bounds.
    time_limit : float, optional
        The seconds after which the best model so far is finished and returned, with a warning.
    progress : str, optional
        The label of a line that is printed at each step.

    Examples
    --------
    >>> import numpy as np, repro
    >>> matrix = repro.learn(lambda mu: np.diag(np.arange(1, 51) + mu), (0, 1))
    >>> model = repro.reduce(matrix, np.ones(50), np.ones(50), output_tol=1e-8)
    >>> round(float(model.sweep([0.5]).outputs[0]), 6)
    3.895352
    """
    deadline = Deadline(time_limit)
    tolerances = Tolerances.checked(tol, output_tol)
    settings = Settings(tolerances, max_size, chosen_backend(solver, factor), StatusLines(progress), deadline)
    if isinstance(output, Mapping) and any(map(callable, output.values())):
        raise InputError("An output is a function, and `reduce` assembles nothing. Give arrays, or use build_model.")
    output, layout, quadratics = sorted_outputs(output, None, None)
    operands = Operands.checked(matrix, rhs, output, offset, layout=layout, quadratics=quadratics)
    bound = None if stability is None else Function(stability)
    trial = matrix.plan.domain.trial
    if bound is not None and not (bound.table(trial[:: max(1, len(trial) // 50)]).real > 0).all():
        raise InputError("`stability` must be positive. Give a lower bound on the smallest singular value.")
    result = reduce_operands(operands, settings)
    if result.warnings:
        warn(" ".join(result.warnings), AccuracyWarning, stacklevel=2)
    inherited = [warning for each in operands.surrogates.values() for warning in each.plan.warnings]
    return replace(result.model, stability=bound, warnings=tuple(dict.fromkeys(inherited + result.warnings)))


@dataclass(frozen=True)
class Reduction(Generic[Model]):
    model: Model
    warnings: list[str]  # what to warn of
    surrogate_share: float  # the worst relative error that the surrogates cause


def reduce_operands(operands: Operands, settings: Settings, least_error: float = 0.0) -> Reduction[ReducedModel]:
    """`least_error` is one that the surrogates are known to have, so that no basis need do better."""
    tolerances = settings.tolerances
    tolerances.require_outputs(operands.dependence.outputs > 0)
    with settings.deadline.catching_interrupt():
        full = FullSolver(operands, settings.backend, tolerances.tightest)
        # Large dense factorisations are worth SciPy's threads, and so may be a user's solver.
        is_large_and_dense = not sparse.issparse(full.matrix) and np.prod(full.matrix.shape) > THREADED_FROM
        with nullcontext() if is_large_and_dense or settings.backend else one_blas_pool():
            greedy = Greedy(operands, full, replace(settings, tolerances=tolerances.loosened_to(least_error)))
            best = _best_model(greedy)
            model = replace(best.model, tolerances=tolerances)
            warnings = _warnings(replace(best, model=model), full, settings)
    return Reduction(model, warnings, float(best.errors[:, CAUSES.index("surrogate")].max()))


def _best_model(greedy: Greedy) -> Candidate:
    """By the projection that suits the structure. If that fails, by the other one, and then as the full-order model."""
    full = greedy.full
    settings = greedy.settings
    unknowns, cases = full.solution.values.shape
    is_matrix_free = greedy.space.operands.matrix.is_matrix_free
    entries = unknowns**2 if is_matrix_free else full.solution.factorisation.entries or int((full.matrix != 0).sum())
    has_sparse_factors = entries < unknowns**2 / 10
    is_sparse = has_sparse_factors or sparse.issparse(full.matrix)
    may_be_whole = unknowns <= settings.max_size * cases if settings.max_size else is_sparse or unknowns <= MOST_VECTORS
    if is_matrix_free or full.is_iterative:
        may_be_whole = False
    whole_from = unknowns * (0.5 if has_sparse_factors else 0.75) if may_be_whole else np.inf

    structure = greedy.space.structure
    preconditioned = Preconditioned(full.matrix, full.solution.factorisation)
    galerkin = Galerkin(structure.free)
    allowed = SAFE * settings.tolerances.outputs
    best = None
    projections: list[Projection] = [preconditioned, galerkin]
    # Each of the preconditioned projection's test vectors would cost a matrix-free system a whole solve.
    if structure.is_symmetric or is_matrix_free:
        projections.reverse()
    for projection in projections:
        log.info("Projecting by %s.", "Galerkin's method" if projection.is_galerkin else "the preconditioned method")
        ending = greedy.run(projection, whole_from)
        if ending is Ending.OUTGROWN:
            break
        candidate = reduced_model(greedy, ending)
        if ending is Ending.CONVERGED and candidate.own_error <= allowed:
            return candidate
        best = candidate if best is None else _better(best, candidate, allowed, PROMISE)
        if settings.deadline.passed:
            return best
        if ending is not Ending.FULL and not projection.is_galerkin:  # Galerkin's is no remedy for round-off
            break
    if best is None:
        is_small_and_dense = not has_sparse_factors and (unknowns <= MOST_VECTORS or not is_sparse)
        return complete_basis(greedy, preconditioned) if is_small_and_dense else full_order_model(greedy)
    return _or_full_order(best, greedy, allowed) if may_be_whole and is_sparse else best


def _or_full_order(best: Candidate, greedy: Greedy, allowed: float) -> Candidate:
    """A projection mixes the equations, so it can suffer more round-off than a direct solve.

    In a small output, that passes for the round-off of a zero. But it shows in a residual that no vector lowers.
    """
    residual_tol = greedy.settings.tolerances.residual
    has_stalled_early = best.ending is Ending.STALLED and best.model.residual > PROMISE * residual_tol
    if best.own_error <= allowed and not has_stalled_early:
        return best
    whole = full_order_model(greedy)
    if has_stalled_early and whole.model.residual <= residual_tol:
        return whole
    return _better(best, whole, allowed, PROMISE**2)


def _better(first: Candidate, second: Candidate, allowed: float, margin: float) -> Candidate:
    """The first, unless it misses what is allowed, and the second meets that or is better by the `margin`."""
    is_beaten = first.own_error > allowed and second.own_error < max(allowed, first.own_error / margin)
    return second if is_beaten else first


def _warnings(candidate: Candidate, full: FullSolver, settings: Settings) -> list[str]:
    """The matrix is called singular only where a direct solve has failed."""
    model = candidate.model
    rows = candidate.rows
    errors = candidate.errors
    domain = model.domain
    tolerances = settings.tolerances
    is_unfinished = candidate.ending in (Ending.FULL, Ending.STOPPED)
    # A basis that was cut short explains a large error by itself.
    unexplained = errors[:, CAUSES.index("round_off")] if is_unfinished else errors.sum(axis=1)
    worst = np.argsort(-errors.sum(axis=1))[:MOST_NAMED]
    suspects = rows[worst[unexplained[worst] > SINGULAR]]
    found = [row for row in suspects if full.is_singular(row, model.systems[0].scales)]
    singular = np.unique(np.vstack([full.singular, *found]), axis=0)

    warnings = []
    if len(singular):
        warnings.append(
            f"The matrix is singular at {named(singular, np.ones(len(singular)), domain)}, to working precision. The "
            "model does not hold there: avoid such values, or narrow the range."
        )
    if candidate.ending is Ending.STOPPED:
        warnings.append(
            f"{settings.deadline.reason}. This is the best model so far, with {model.size} vectors and an estimated "
            f"error of {model.error:.1e}, for {tolerances.name} = {tolerances.outputs:g}. A better one needs more time."
        )
        return warnings
    regular = ~contains(rows, singular)
    if broken := breach(errors[regular], rows[regular], domain, tolerances.outputs, tolerances.name):
        words, cause = broken
        if is_unfinished and cause == "truncation":
            cause = "full"
        warnings.append(f"{words} {advice(cause, tolerances.name)}.")
    elif is_unfinished and model.residual > tolerances.residual:
        warnings.append(f"The residual is {model.residual:.1e}, above tol = {model.tol:g}. {advice('full', 'tol')}.")
    return warnings
