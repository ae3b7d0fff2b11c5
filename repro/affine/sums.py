"""The surrogate of a sum of parts, such as K(ν) - ω² M."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import repeat
from typing import Any

import numpy as np

from ..declaration.parameters import Domain
from ..declaration.terms import Factor, Function
from ..errors import InputError
from ..interpolation.scaled_terms import ScaledTerms
from ..interpolation.weights import SumWeights
from ..operators.affine_terms import AffineTerms, ExplicitTerms, JoinedTerms, dense, plus
from ..storage.values import DeferredValue
from .snapshots import Snapshot
from .surrogates import Plan, Surrogate

Summand = tuple[Function, Any]  # a factor, and a surrogate or a fixed array


def sum_of(parts: Sequence[Summand], domain: Domain) -> Surrogate:
    """A surrogate among the parts may have only some of the domain's parameters, by name."""
    parts = _of_one_shape(parts)
    surrogates = [part for _, part in parts if isinstance(part, Surrogate)]
    rules = [(f, p.plan.rule, _columns(p, domain)) if isinstance(p, Surrogate) else (f, None, []) for f, p in parts]
    nodes = [_widened(part, part.plan.node_rows, domain) for part in surrogates]
    plans = [part.plan for part in surrogates]
    plan = Plan(
        domain,
        np.unique(np.vstack([domain.trial[:0], *nodes]), axis=0),
        SumWeights(rules),
        ScaledTerms([], [Factor(factor) for factor, _ in parts], np.ones(len(parts))),
        predicted_error=max((each.predicted_error for each in plans), default=0.0),
        lebesgue_constant=max((each.lebesgue_constant for each in plans), default=1.0),
        warnings=tuple(warning for each in plans for warning in each.warnings),
    )
    groups: list[AffineTerms] = []
    for _, part in parts:
        own = part.affine_terms if isinstance(part, Surrogate) else ExplicitTerms.of([part])
        groups += own.groups if isinstance(own, JoinedTerms) else [own]
    measured = max((part.check_error for part in surrogates if part.check_error is not None), default=None)
    rows = [_widened(part, check.row[None], domain)[0] for part in surrogates for check in part.checks]
    shape = parts[0][1].shape
    checks = tuple(
        Snapshot(row, [DeferredValue(partial(_sum_at, parts, row, domain))], shape, None)
        for row in np.unique(rows, axis=0)
    )
    substitute = partial(_substitutes, parts, domain) if any(part.substitute for part in surrogates) else None
    return Surrogate(plan, JoinedTerms(groups), measured, checks, substitute)


def _of_one_shape(parts: Sequence[Summand]) -> Sequence[Summand]:
    """Vectors may come as rows, columns or neither."""
    shapes = {part.shape for _, part in parts}
    if len(shapes) == 1:
        return parts
    if len({tuple(size for size in shape if size > 1) for shape in shapes}) > 1:
        listed = " and ".join(map(str, sorted(shapes)))
        raise InputError(f"Parts of the shapes {listed} cannot be added. Write them all with the same unknowns.")

    def flat(array: Any) -> np.ndarray:
        return dense(array).ravel()

    return [(factor, part.map(flat) if isinstance(part, Surrogate) else flat(part)) for factor, part in parts]


def _columns(part: Surrogate, domain: Domain) -> list[int]:
    own = part.plan.domain.names
    return [domain.names.index(name) for name in own] if own and domain.names else list(range(domain.dimension))


def require_cover(part: Surrogate, domain: Domain, what: str) -> None:
    own = part.plan.domain
    ends = np.array([domain.low, domain.high])
    fits = set(own.names) <= set(domain.names) if own.names and domain.names else own.dimension == domain.dimension
    if not fits or not own.covers(ends[:, _columns(part, domain)]).all():
        raise InputError(
            f"{what} holds from {own.describe(own.low)} to {own.describe(own.high)}, which does not cover the "
            "matrix's range. Build both over the same ranges."
        )


def _widened(part: Surrogate, rows: np.ndarray, domain: Domain) -> np.ndarray:
    """The parameters that the part lacks go mid-range."""
    full = np.tile(np.quantile(domain.trial, 0.57, axis=0), (len(rows), 1))
    full[:, _columns(part, domain)] = rows
    return full


def _sum_at(parts: Sequence[Summand], row: np.ndarray, domain: Domain) -> Any:
    """The sum at `row`, with each part as assembled if it was assembled there."""
    values = []
    for _, part in parts:
        if isinstance(part, Surrogate):
            own = row[_columns(part, domain)]
            checks = [check for check in part.checks if np.array_equal(check.row, own)]
            part = checks[0].load() if checks else part.affine_terms.combine(part.plan.rule(own[None]))[0]
        values.append(part)
    return _weighted_sum(parts, row, iter(values), are_ours=False)


def _substitutes(parts: Sequence[Summand], domain: Domain, rows: np.ndarray) -> Iterator[Any]:
    """The sums of the parts' own matrices for full solves."""
    streams = [p.to_solve(rows[:, _columns(p, domain)]) if isinstance(p, Surrogate) else repeat(p) for _, p in parts]
    for row in rows:
        yield _weighted_sum(parts, row, map(next, streams), are_ours=True)


def _weighted_sum(parts: Sequence[Summand], row: np.ndarray, values: Iterator[Any], *, are_ours: bool) -> Any:
    """If the surrogates' `values` `are_ours`, they may be overwritten, which spares a copy of a large matrix."""
    total: Any = None
    for (factor, part), value in zip(parts, values, strict=True):
        weight = factor.table(row[None]).item()
        if not (are_ours and isinstance(part, Surrogate) and weight == 1):
            value = weight * value
        total = value if total is None else plus(total, value)
    return total
