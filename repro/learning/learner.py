"""`learn`: a surrogate with nothing declared."""

import logging
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from os import PathLike
from typing import Any
from warnings import warn

import numpy as np

from ..affine.phase.phases import Phase
from ..affine.phase.surrogates import learn_with_phases
from ..affine.snapshots import Assembly
from ..affine.sources import FunctionSource, Source
from ..affine.surrogates import Surrogate
from ..declaration.parameters import Domain, Values, require_count, require_tolerance
from ..declaration.terms import Factor
from ..errors import AccuracyWarning
from ..interpolation.approximations import MissedTolerance
from .findings import findings
from .observations import Learned, Observations
from .one_parameter import learn_along
from .pieces import count_pieces, learn_pieces
from .several_parameters import learn_across
from .skeleton import on_fewer_nodes

MOST_ASSEMBLIES = {1: 200, 2: 500}  # by the number of parameters, unless `max_size` is given
MOST_ASSEMBLIES_BEYOND = 1000

log = logging.getLogger(__name__)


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
    """The `Surrogate` of a matrix that depends on parameters, with nothing declared about how it does.

    It assembles where it is least sure, until new assemblies confirm its predictions. The weights come from rational or
    exponential fits along one parameter, and from a dimension-adaptive sparse grid across several (docs/learning.md).
    Print the result to see what was found. If `tol` is out of reach, a warning says why.

    Parameters
    ----------
    assemble : function
        Gets the parameters by their names, or else as one argument. It returns an array, a sparse matrix or a
        LinearOperator.
    trial : dict, pair or array
        The ranges by name, as ``{"f": (10, 2000), "k": (1, 100, "log")}``; one such range; or an array of values.
    tol : float
        The relative error of each row and column, in any units.
    functional : function, optional
        A linear map that is applied to each matrix as it arrives (section 6 of the paper). Only its value is kept.
    store : path, optional
        A folder that keeps the assemblies for later builds. They are then read from disk, so it must outlive the
        result.
    executor : concurrent.futures.Executor or Dask client, optional
        Workers that make the assemblies (docs/parallel.md).
    max_size : int, optional
        The most assemblies. By default that is 200 for one parameter, 500 for two and 1000 for more, and a tenth more
        for each break.
    breaks : list or dict, optional
        The values between which the matrix is smooth, such as the rows of a material's table. With names it is a dict.
    phase : Phase, optional
        Is divided out of a dense wave matrix first, which saves most of its assemblies.
    key : str, optional
        Text that names all that determines the matrices, in place of a fingerprint of the assembler. Give it if the
        assembler reads something that the fingerprint cannot see, such as a database.
    progress : str or None
        The label of a progress bar, which appears after three seconds.

    Examples
    --------
    >>> import numpy as np, repro
    >>> x = np.linspace(0, 1, 200)
    >>> vector = repro.learn(lambda a: np.exp(a * x), {"a": (0, 2)}, tol=1e-8)
    >>> bool(np.allclose(vector({"a": 1.23}), np.exp(1.23 * x), rtol=1e-7))
    True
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
    for warning in surrogate.warnings:
        warn(warning, AccuracyWarning, stacklevel=2)
    return surrogate


def learn_parts(source: Source, parts: Sequence[int], tol: float, max_size: int | None = None) -> list[Surrogate]:
    """One plan for all the `parts` of each run. Warnings are left in its `warnings`."""
    source.verify_stored(_far_apart)
    observations = Observations(source, parts, max_size or 0)
    if not max_size:
        each = MOST_ASSEMBLIES.get(len(observations.varying), MOST_ASSEMBLIES_BEYOND)
        observations.most = each + (count_pieces(observations) - 1) * each // 10
    with observations.bar:
        has_breaks = any(source.domain.breaks[axis] for axis in observations.varying)
        learned = learn_pieces(observations, tol, _learn_smooth) if has_breaks else _learn_smooth(observations, tol)
    learned = on_fewer_nodes(observations, learned, tol)
    estimate = min(learned.estimate, 1.0)
    warnings = []
    log.info("Learned from %d assemblies: %s", len(observations), learned.findings.partition("\n")[0])
    if learned.obstacle and source.deadline.passed:
        learned = replace(learned, obstacle=f"{source.deadline.reason}. Allow more time")
    if learned.obstacle:
        warnings.append(
            MissedTolerance.of(
                tol,
                f"after {len(observations)} assemblies the checks show {estimate:.1e}. "
                f"{learned.obstacle}.{source.advice(estimate)} The snapshots are kept.",
            )
        )
    plan = replace(learned.plan, predicted_error=estimate, tol=tol, warnings=tuple(warnings), findings=learned.findings)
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
