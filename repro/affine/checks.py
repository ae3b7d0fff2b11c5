"""The test of a plan against assemblies away from its nodes (docs/method.md)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..declaration.parameters import Domain
from ..errors import AssemblyError
from ..interpolation.approximations import FULL_RANGE, LEAST_PROMISE, Approximation
from ..interpolation.weights import LeastSquaresWeights
from ..linalg.arrays import reciprocal
from ..linalg.equilibration import Scales
from ..operators.affine_terms import AffineTerms, ExplicitTerms
from ..operators.matrix_free import MatrixFreeTerms
from ..operators.units import entries, unit_free_error
from ..storage.values import frobenius
from .snapshots import Snapshot

ALARM = 10  # times the promise
USELESS = 1e-2
REPEATABLE = 1e-13  # a parallel assembler adds in another order each time


@dataclass(frozen=True)
class Check:
    snapshot: Snapshot
    error: float  # of what the surrogate returns, in the Frobenius norm
    decisive_error: float  # free of units; under a functional, that of the whole matrix's sketch
    promise: float
    failed: bool

    def warning(self, domain: Domain) -> str | None:
        """What a user should know about a check that passed."""
        where = domain.describe(self.snapshot.row)
        if min(self.error, self.decisive_error) > USELESS:
            return f"The error at {where} is {self.error:.1e}, as predicted. Use more nodes."
        magnified = self.snapshot.sketch is not None and self.error > 10 * self.decisive_error
        if magnified and self.error > min(100 * ALARM * self.promise, USELESS):
            return (
                f"The functional's error at {where} is {self.error:.1e}, and the matrix's only "
                f"{self.decisive_error:.1e}. Check that it is linear (no conjugate or real part), or lower tol."
            )
        return None


def require_same_kind(first: Snapshot, other: Snapshot, domain: Domain) -> None:
    def kind(snapshot: Snapshot) -> str:
        if snapshot.operator is not None:
            return f"a LinearOperator with shape {snapshot.shape}"
        layout = snapshot.values[0].layout
        whole = "" if snapshot.sketch is None else f" from a matrix of shape {snapshot.shape}"
        return f"{'dense' if layout.kind == 'dense' else 'sparse'} with shape {layout.shape}{whole}"

    if kind(first) != kind(other) or len(first.values) != len(other.values):
        raise AssemblyError(
            f"The snapshot at {domain.describe(other.row)} is {kind(other)}, but the one at "
            f"{domain.describe(first.row)} is {kind(first)}. Keep the mesh and the unknowns the same for every value. "
            "The finished snapshots are kept."
        )


def identical(first: Any, second: Any, within: float = REPEATABLE) -> bool:
    """Whether two matrices agree to round-off in every row and column, whatever their units.

    What looks like noise in a vector may be a load in other units, and a doubt here costs only assemblies.
    """
    if first.shape != second.shape or type(first) is not type(second):
        return False
    difference = abs(first - second)
    return not difference.max() or unit_free_error(difference, abs(first) + abs(second), excuse_noise=False) <= within


def explicit_terms_of(plan: Approximation, snapshots: Sequence[Snapshot]) -> ExplicitTerms:
    values = [value for snapshot in snapshots for value in snapshot.values]
    if len(values) > len(snapshots) and not plan.split:
        return ExplicitTerms.of(snapshot.load() for snapshot in snapshots)
    return ExplicitTerms(values, split=plan.split and len(values) == len(snapshots))


def terms_of(plan: Approximation, snapshots: Sequence[Snapshot], affine_terms: ExplicitTerms) -> AffineTerms:
    """A surrogate's terms. They are those that were checked, unless those are only products of operators."""
    operators = [snapshot.operator for snapshot in snapshots if snapshot.operator is not None]
    return MatrixFreeTerms(operators, plan.split) if operators else affine_terms


def measure(
    affine_terms: ExplicitTerms,
    weights: np.ndarray,
    snapshot: Snapshot,
    beside: np.ndarray | None = None,
    units: Scales | None = None,
) -> tuple[float, float]:
    """The relative error of one combination, in the Frobenius norm and free of units.

    An entry may pass through zero, so the terms' magnitudes count towards its size, with the weights `beside`.
    """
    errors = affine_terms.combine(weights[None])[0]
    exact = snapshot.load()
    # Where the terms cancel and the matrix all but vanishes, its own size is no measure.
    size = max(frobenius(exact), 1e-4 * float((np.minimum(np.abs(weights), 1) * affine_terms.norms).max()))
    aligned = {value.layout.pattern for value in [*affine_terms.values, *snapshot.values]}
    if len(aligned) == 1 and np.can_cast(exact.dtype, errors.dtype):
        entries(errors)[...] -= entries(exact)
    else:
        errors = errors - exact
    # Overwriting what was read keeps three matrices in memory at most.
    errors = _magnitudes(errors)
    exact = _magnitudes(exact) if snapshot.is_stored else abs(exact)
    error = frobenius(errors) / size if size else 0.0
    sizes = affine_terms.add_magnitudes(weights if beside is None else beside, exact)
    return error, unit_free_error(errors, sizes, units=units)


def _magnitudes(matrix: Any) -> Any:
    if np.iscomplexobj(matrix) or not matrix.ndim:
        return abs(matrix)
    np.abs(entries(matrix), out=entries(matrix))
    return matrix


def check_snapshot(plan: Approximation, fitted: Approximation, nodes: Sequence[Snapshot], snapshot: Snapshot) -> Check:
    """The errors under the weights of `fitted`, beside what `plan` promised."""
    row = snapshot.row[None]
    if plan.proxy_checks is not None:
        # A proxy plans for the mean over the rows, and the worst row is allowed ten times as much.
        error, unit_free = measure(explicit_terms_of(plan, nodes), plan.rule(row)[0], snapshot)
        return Check(snapshot, error, unit_free, plan.promise, max(error, unit_free / ALARM) > ALARM * plan.promise)
    weights = fitted.rule(row)[0]
    strict = float(plan.assess(row, FULL_RANGE)[0][0])
    promise = plan.promise if plan.tol is not None else max(plan.promise, strict)
    error, unit_free = measure(explicit_terms_of(plan, nodes), weights, snapshot)
    if snapshot.sketch is not None:
        # A functional may magnify an error that is within the promise, so the whole matrix must fail too.
        sketches = ExplicitTerms(ExplicitTerms.of(node.sketch for node in nodes).values, plan.split)
        whole = measure(sketches, weights, Snapshot.of(snapshot.row, snapshot.sketch))[0]
        return Check(snapshot, error, whole, promise, min(error, whole) > ALARM * promise)
    explained = max(_pointwise_error(plan, row), LEAST_PROMISE)
    failed = unit_free > ALARM * max(promise, explained, _pointwise_error(fitted, row)) or (
        error > ALARM * promise and (unit_free > ALARM * explained or strict > promise)
    )
    return Check(snapshot, error, unit_free, promise, failed)


def _pointwise_error(plan: Approximation, row: np.ndarray) -> float:
    """The declared functions' error in the same measure. A kernel's is large where the kernel itself is small."""
    table = plan.terms.table(row)[0]
    weights = plan.rule(row)[0]
    sizes = np.abs(table) + np.abs(weights) @ np.abs(plan.at_nodes).repeat(1 + plan.split, axis=0)
    return float((np.abs(table - weights @ plan.per_weight(plan.at_nodes)) * reciprocal(sizes)).max())


def redundant_nodes(plan: Approximation, nodes: Sequence[Snapshot]) -> list[Snapshot]:
    """Of the nodes that the weights rebuild from the others, the most redundant and the one that seems to fit worst."""
    if not isinstance(plan.rule, LeastSquaresWeights) or plan.proxy_checks is not None:
        return []
    weights = plan.rule(plan.node_rows)
    own = np.kron(np.eye(len(nodes)), [1, 1j] if plan.split else [1])
    redundancy = np.abs((weights - own) * own).max(axis=1)
    if redundancy.max() < 1e-3:
        return []
    samples = np.array([node.sample() for node in nodes])
    rebuilt = weights @ plan.per_weight(samples)
    misfit = np.linalg.norm(rebuilt - samples, axis=1) * reciprocal(np.linalg.norm(samples, axis=1))
    return [nodes[index] for index in sorted({int(redundancy.argmax()), int(misfit.argmax())})]
