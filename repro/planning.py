"""The two ways to make a plan: ours, and the paper's."""

import warnings
from collections.abc import Iterable, Sequence

import numpy as np

from .affine.surrogates import Plan
from .declaration.parameters import Domain, Values, require_count, require_tolerance
from .declaration.proxies import Proxy, proxy_among
from .declaration.terms import Term, sort_terms
from .errors import AccuracyWarning, InputError
from .interpolation.approximations import Approximation
from .interpolation.planner import Planner
from .interpolation.skeletons import LARGEST_RANK
from .interpolation.two_stage import two_stage
from .learning.proxies import ProxyPlanner

DEFAULT_TOL = 1e-10


def plan(
    terms: Iterable[Term | Proxy],
    trial: Values | Domain,
    *,
    tol: float | None = None,
    size: int | None = None,
    real: bool = False,
    nodes: Values | None = None,
) -> Plan:
    """Choose nodes among `trial` for a relative Frobenius error of `tol`, or the best `size` of them.

    With both, `size` is a limit; with neither, `tol` is 1e-10. `real=True` states that the fixed matrices and the
    integration weights are real, so that one complex assembly counts as two. `nodes` are values that you have
    assembled already: they are all used, and more are added only for a `tol` or a `size`.
    """
    domain = Domain.from_trial(trial)
    proxy, terms = proxy_among(terms)
    kernels, factors = ([], []) if proxy else sort_terms(terms, domain.names)
    given = domain.rows([]) if nodes is None else domain.checked_rows(nodes)
    given = given[np.sort(np.unique(given, axis=0, return_index=True)[1])]
    if tol is not None:
        require_tolerance(tol)
    if size is not None:
        require_count("size", size, least=max(1, len(given)))
        if tol is None and size > min(LARGEST_RANK, len(domain.trial) + len(given)):
            raise InputError(f"size = {size} is above the number of trial values, or the limit of {LARGEST_RANK}.")
    elif tol is None and len(given):
        size = len(given)
    elif tol is None:
        tol = DEFAULT_TOL
    if proxy:
        result: Approximation = ProxyPlanner.of(proxy, domain, progress=True).plan(tol or DEFAULT_TOL, given, size)
    else:
        result = Planner(kernels, factors, domain, tol, real).run(given, size)
    for caution in result.cautions:
        warnings.warn(caution, AccuracyWarning, stacklevel=2)
    return Plan.of(result)


def plan_two_stage(
    terms: Iterable[Term],
    trial: Values,
    *,
    d_g: int | Sequence[int] | None = None,
    d_z: int | None = None,
    tol: float | None = None,
) -> Plan:
    """Plan as Casenave, Ern, Lelièvre and Sylvand do.

    `d_g` is the number of magic points, for all kernels or for each, and `d_z` the number of nodes. `tol` is the
    stopping rule of section 4.2, on each EIM's residual relative to its largest entry. Each EIM also stops when only
    round-off is left, so there may be fewer nodes than `d_z`.
    """
    domain = Domain.from_trial(trial)
    return Plan.of(two_stage(*sort_terms(terms, domain.names), domain, d_g, d_z, tol))
