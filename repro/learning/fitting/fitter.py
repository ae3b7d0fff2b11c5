"""`fit`: a surrogate from matrices that exist only at given values."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any
from warnings import warn

import numpy as np
from scipy.spatial import KDTree

from ...affine.snapshots import Assembly, checked_value
from ...affine.sources import FunctionSource
from ...affine.surrogates import Surrogate
from ...declaration.parameters import Domain, describe, require_tolerance
from ...declaration.ranges import VALUES_ALONE, VALUES_BESIDE_OTHERS, grid, real_array
from ...errors import AccuracyWarning, AssemblyError, InputError
from ...interpolation.approximations import MissedTolerance
from ...linalg.arrays import reciprocal
from ..candidates.variables import rounded
from ..observations import Observations
from ..obstacles import noise_level
from .one_parameter import fit_along
from .several_parameters import fit_across

TWIN = 0.01  # relative: two keys are twins if they agree to this in both ways
MOST_TWINS = 10


def fit(matrices: Mapping[Any, Any], tol: float = 1e-6, *, names: str | Sequence[str] | None = None) -> Surrogate:
    """The `Surrogate` of matrices that exist only at given values, such as aerodynamic matrices or last year's runs.

    It holds between the least and the greatest key. The functions are chosen by leave-one-out cross-validation
    (docs/learning.md). The result's `error` is what leaving a matrix out costs, and `plan.next_node` is the best value
    to add.

    Parameters
    ----------
    matrices : dict
        ``{mu: matrix, ...}``. With several parameters, each key is a tuple.
    tol : float
        There is a warning if the error exceeds it.
    names : str or list of str, optional
        Those of the parameters.

    Examples
    --------
    >>> import numpy as np, repro
    >>> matrix = repro.fit({mu: np.diag([1, mu**2]) for mu in np.linspace(1, 3, 8)})
    >>> matrix(2).diagonal().round(6).tolist()
    [1.0, 4.0]
    """
    require_tolerance(tol)
    rows = _rows(matrices)
    domain = _domain(rows, names)
    by_row = dict(zip(map(tuple, rows.tolist()), matrices.values(), strict=True))
    for row, matrix in zip(rows, matrices.values(), strict=True):
        try:
            checked_value(matrix, "", "", copy=False)
        except AssemblyError:
            raise InputError(
                f"The matrix at {domain.describe(row)} is no array or sparse matrix of finite numbers. Mend it, or "
                "leave it out."
            ) from None
    source = FunctionSource(Assembly(lambda mu: by_row[tuple(np.atleast_1d(mu))]), domain)
    observations = Observations(source, [0], len(rows))
    rows = _without_twins(np.unique(rows, axis=0))
    # The sketches take their scales from the first three, which should be far apart.
    rows = rows[list(dict.fromkeys([len(rows) // 2, len(rows) - 1, *range(len(rows))]))]
    learned, wanted = (fit_along if len(observations.varying) == 1 else fit_across)(observations, rows, tol)
    error = min(learned.estimate, 1.0)
    warnings = []
    wanted = _short(wanted, rows, domain)
    if error > tol:
        floor, advice = noise_level(observations)
        advice = advice if error < floor else f"The best value to add is {describe(wanted, domain.names)}"
        warnings.append(
            MissedTolerance.of(
                tol, f"leaving one of the {len(rows)} matrices out gives an error of {error:.1e}. {advice}."
            )
        )
        warn(warnings[0], AccuracyWarning, stacklevel=2)
    findings = (
        f"{learned.findings}\nLeave-one-out error {error:.1e}. Best value to add: {describe(wanted, domain.names)}"
    )
    plan = replace(learned.plan, predicted_error=error, tol=tol, warnings=tuple(warnings), findings=findings)
    (surrogate,) = observations.surrogates(replace(plan, least_certain=wanted.tolist()), learned.checks, learned.errors)
    return replace(surrogate, check_error=error)


def _without_twins(rows: np.ndarray) -> np.ndarray:
    """One of each clump of keys that are the same but for rounding. Twins would predict each other, and prove nothing.

    Twins are close both for their size and beside their distance from all other keys.
    """
    points = rows * reciprocal(np.ptp(rows, axis=0))
    distances, neighbours = KDTree(points).query(points, np.arange(1, min(len(rows), MOST_TWINS + 1) + 1))
    is_kept = np.ones(len(rows), bool)
    for index, (own, others) in enumerate(zip(distances, neighbours, strict=True)):
        jumps = np.flatnonzero(own[:-1] < TWIN * own[1:])
        clump = others[1 : jumps.max(initial=0) + 1]
        is_twin = (np.abs(points[clump] - points[index]) <= TWIN * np.maximum(np.abs(points[index]), TWIN**3)).all(
            axis=1
        )
        if is_kept[index]:
            is_kept[clump[is_twin]] = False
    return rows[is_kept]


def _short(wanted: np.ndarray, rows: np.ndarray, domain: Domain) -> np.ndarray:
    """With few digits, since it is typed into another program. It moves a tenth of the way to a given row at most."""
    scales = reciprocal(domain.high - domain.low)
    leeway = np.abs((rows - wanted) * scales).max(axis=1).min() / 10
    shorter = (np.clip([rounded(each, digits) for each in wanted], domain.low, domain.high) for digits in range(1, 18))
    return next(each for each in shorter if np.abs((each - wanted) * scales).max() <= leeway)


def _rows(matrices: Any) -> np.ndarray:
    if not isinstance(matrices, Mapping) or len(matrices) < 2:
        raise InputError("`fit` takes a dict of two or more matrices, as {mu: matrix, ...}.")
    if len({np.shape(key) for key in matrices}) > 1 or not all(np.asarray(k).dtype.kind in "iuf" for k in matrices):
        raise InputError("The keys must be the parameter's real values, or tuples of equally many for several.")
    return real_array(list(matrices), "A key").reshape(len(matrices), -1)


def _domain(rows: np.ndarray, names: str | Sequence[str] | None) -> Domain:
    """Its trial values follow the spacing of the given ones."""
    count = VALUES_ALONE if rows.shape[1] == 1 else VALUES_BESIDE_OTHERS
    if names is not None:
        names = (names,) if isinstance(names, str) else tuple(names)
    if names is not None and not len(set(names)) == len(names) == rows.shape[1]:
        raise InputError(f"`names` is {names!r}. Give each of the {rows.shape[1]} parameter(s) a name of its own.")
    columns = map(np.unique, rows.T)
    axes = [np.unique(np.interp(np.linspace(0, 1, count), np.linspace(0, 1, len(each)), each)) for each in columns]
    return Domain(np.unique(grid(axes), axis=0), names)
