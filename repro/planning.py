"""The two ways to make a plan: ours, and the paper's."""

from collections.abc import Iterable, Sequence
from warnings import warn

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
    """Choose the values at which to assemble a matrix whose dependence on μ you declare. It returns a `Plan`.

    The nodes maximise the volume of the declared functions' table, and the weights are a least-squares fit of those
    functions (docs/method.md). `plan_two_stage` is the paper's own procedure.

    Parameters
    ----------
    terms : list of Factor and Kernel, or of one Proxy
        How the matrix depends on μ. A kernel may need 1000 terms at most.
    trial : dict, pair or array
        The ranges by name, as ``{"f": (10, 2000), "k": (1, 100, "log")}``; one such range; or an array of values.
        The nodes are chosen among its values.
    tol : float, optional
        The relative Frobenius error at every μ in range. It is 1e-10 if there is no `size` and there are no `nodes`.
    size : int, optional
        The number of nodes instead, or a limit beside `tol`. There are fewer if the functions' rank runs out.
    real : bool
        The fixed matrices and the integration weights are real, so one complex assembly counts as two. Then declare
        every i: "1j*mu", and not "mu".
    nodes : array, optional
        Values that you have assembled already. All are used, and more are added only for a `tol` or a `size`.

    Examples
    --------
    >>> import numpy as np, repro
    >>> x = np.linspace(0, 1, 200)
    >>> plan = repro.plan([repro.Kernel("exp(mu*x)", x)], (1, 3), tol=1e-8)
    >>> vector = plan.build(lambda mu: np.exp(mu * x))
    >>> bool(np.allclose(vector(2.345), np.exp(2.345 * x), rtol=1e-7))
    True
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
    for warning in result.warnings:
        warn(warning, AccuracyWarning, stacklevel=2)
    return Plan.of(result)


def plan_two_stage(
    terms: Iterable[Term],
    trial: Values,
    *,
    d_g: int | Sequence[int] | None = None,
    d_z: int | None = None,
    tol: float | None = None,
) -> Plan:
    """Plan as Casenave, Ern, Lelièvre and Sylvand (2013) do: EIM on each kernel g, and then EIM on the vector z.

    These are their Algorithms 1 and 2. Each kernel's whole table is held in memory. docs/method.md leads from each of
    the paper's equations to the code, and ``repro paper 1`` draws its Figure 1 with this function.

    Parameters
    ----------
    terms : list of Factor and Kernel
        How the matrix depends on μ.
    trial : array
        The values among which the nodes are chosen.
    d_g : int or list of int, optional
        The number of magic points, for all kernels or for each.
    d_z : int, optional
        The number of nodes. There are fewer if only round-off is left.
    tol : float, optional
        The stopping rule of section 4.2, on each EIM's residual relative to its largest entry. It is no promise.

    Examples
    --------
    >>> import numpy as np, repro
    >>> x = np.linspace(0, 1, 200)
    >>> plan = repro.plan_two_stage([repro.Kernel("exp(mu*x)", x), repro.Factor("mu")], np.linspace(1, 3, 101), d_g=6)
    >>> vector = plan.build(lambda mu: np.exp(mu * x) + mu)
    >>> len(plan.nodes), bool(np.allclose(vector(2.345), np.exp(2.345 * x) + 2.345, rtol=1e-5))
    (7, True)
    """
    domain = Domain.from_trial(trial)
    return Plan.of(two_stage(*sort_terms(terms, domain.names), domain, d_g, d_z, tol))
