"""`learn`: a surrogate with nothing declared."""

import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np

from ..affine.phase.phases import Phase
from ..affine.phase.surrogates import learn_with_phases
from ..affine.snapshots import Assembly
from ..affine.sources import FunctionSource, Source
from ..affine.surrogates import Surrogate
from ..declaration.parameters import Domain, Values, require_count, require_tolerance
from ..declaration.terms import Factor
from ..errors import AccuracyWarning
from ..interpolation.planner import OUT_OF_REACH
from .findings import findings
from .observations import Learned, Observations
from .one_parameter import learn_along
from .pieces import count_pieces, learn_pieces
from .several_parameters import learn_across
from .skeleton import on_fewer_nodes

MOST_ASSEMBLIES = {1: 200, 2: 500}  # by the number of parameters, unless `max_size` is given
MOST_ASSEMBLIES_BEYOND = 1000


def learn(
    assemble: Callable[..., Any],
    trial: Values,
    tol: float = 1e-10,
    functional: Callable[[Any], Any] | None = None,
    store: str | PathLike[str] | None = None,
    executor: Executor | None = None,
    max_size: int | None = None,
    *,
    breaks: Any = None,
    phase: Phase | None = None,
    key: str | None = None,
    progress: str | None = "Assemblies",
) -> Surrogate:
    """The surrogate of `assemble(mu)` over the range of `trial`, to a relative error of `tol` in every row and column.

    The matrix is smooth between the `breaks`, such as a table's rows. `phase` is divided out of a wave matrix first.
    `max_size` limits the assemblies. `print` the result to see what was found. The other options are `Plan.build`'s.
    """
    require_tolerance(tol)
    if max_size is not None:
        require_count("max_size", max_size)
    on_arrival = functional if phase is None else None  # a phase comes out of whole matrices only
    assembly = Assembly(assemble, on_arrival, split=on_arrival is not None)
    source = FunctionSource(assembly, Domain.spanning(trial, breaks), store, executor, key, progress)
    with source.opened():
        (surrogate,) = learn_with_phases(learn_parts, source, [phase], tol, max_size)
    if functional is not on_arrival:
        surrogate = surrogate.map(functional)  # type: ignore[arg-type]
    for caution in surrogate.cautions:
        warnings.warn(caution, AccuracyWarning, stacklevel=2)
    return surrogate


def learn_parts(source: Source, parts: Sequence[int], tol: float, max_size: int | None = None) -> list[Surrogate]:
    """One plan for all the `parts` of each run. Warnings are left in its `cautions`."""
    source.verify_stored(_far_apart)
    observations = Observations(source, parts, max_size or 0)
    if not max_size:
        each = MOST_ASSEMBLIES.get(len(observations.varying), MOST_ASSEMBLIES_BEYOND)
        observations.most = each + (count_pieces(observations) - 1) * each // 10
    with observations.bar:
        has_breaks = any(source.domain.breaks[axis] for axis in observations.varying)
        learned = learn_pieces(observations, tol, _learn_smooth) if has_breaks else _learn_smooth(observations, tol)
    learned = on_fewer_nodes(observations, learned, tol)
    estimate, cautions = min(learned.estimate, 1.0), []
    if learned.obstacle and source.deadline.passed:
        learned = replace(learned, obstacle=f"{source.deadline.reason}. Allow more time")
    if learned.obstacle:
        cautions.append(
            f"tol = {tol:g} {OUT_OF_REACH}: after {len(observations)} assemblies the checks show {estimate:.1e}. "
            f"{learned.obstacle}.{source.advice(estimate)} The snapshots are kept."
        )
    plan = replace(learned.plan, predicted_error=estimate, tol=tol, cautions=tuple(cautions), findings=learned.findings)
    return observations.surrogates(plan, learned.checks, learned.errors)


def _learn_smooth(observations: Observations, tol: float) -> Learned:
    if observations.varying:
        return (learn_along if len(observations.varying) == 1 else learn_across)(observations, tol)
    row = observations.domain.trial
    observations.at(row)
    return Learned(observations.plan([Factor(1)], row), findings("constant", ["1"], observations), row[:0], [], 0.0)


def _far_apart(rows: np.ndarray) -> np.ndarray:
    """No terms say where a change would show. So one value is inside the range, and one at its top."""
    return rows[sorted({len(rows) * 2 // 5, len(rows) - 1})]
