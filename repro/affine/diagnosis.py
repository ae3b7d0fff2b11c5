"""The likely cause of a failed check."""

import contextlib
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..declaration.terms import Function
from ..errors import InputError
from ..interpolation.approximations import FULL_RANGE, Approximation
from ..linalg.arrays import reciprocal
from ..operators.units import significant_digits
from ..storage.values import frobenius
from .checks import Check, explicit_terms_of
from .sketches import Sketcher
from .snapshots import Snapshot


def explain(plan: Approximation, nodes: Sequence[Snapshot], check: Check, checks: Sequence[Snapshot]) -> str:
    """The message for a failed check. Causes with evidence come first."""
    snapshot = check.snapshot
    error = max(check.error, check.decisive_error)
    if plan.proxy_checks is not None:
        return (
            f"The proxy is too coarse, or differs from the assembler: at {plan.domain.describe(snapshot.row)} its "
            f"weights leave a relative error of {error:.1e} in the fine matrix, where {check.promise:.1e} was "
            "promised. Refine its mesh until it shows all that the parameters change, or raise tol. The finished "
            "snapshots are kept."
        )
    exact = snapshot.load()
    digits = significant_digits(exact)
    causes = []
    if digits is not None and error < 10.0 ** (2 - digits) * plan.lebesgue_constant:
        causes.append(
            f"the matrices hold only about {digits} digits (write them with 17, in double precision, or raise tol)"
        )
    missing = None if causes else _missing_factor(plan, nodes, checks)
    if missing not in (None, "1"):
        causes.append(f'a term is missing (declare the factor "{missing}", which explains the checks)')
    elif missing or _constant_explains(plan, nodes, snapshot.row, exact):
        causes.append("a constant term is missing, as from Dirichlet rows (declare the factor 1)")
    if not causes:
        if plan.assess(snapshot.row[None], FULL_RANGE)[0][0] > error / 100 > check.promise:
            causes.append("the terms' ratio varies over more decades than round-off allows (split the range)")
        if plan.split:
            causes.append("real=True is declared, but a fixed matrix or weight is complex (drop it, or declare the 1j)")
        if plan.terms.kernels:
            causes.append("a kernel's range is too short (its points must cover every x that is integrated over)")
        causes.append("a term is missing or mistyped, such as a constant one from Dirichlet rows or a power")
        if plan.terms.kernels:
            causes.append("a kernel is far larger at some of its points than where it is used (leave those out)")
    return (
        f"The declared terms do not describe the matrices: at {plan.domain.describe(snapshot.row)} the relative error "
        f"is {error:.1e}, where {check.promise:.1e} was promised. Likely cause: {'; or '.join(causes)}. "
        "The finished snapshots are kept, and without terms the dependence is learned."
    )


def _missing_factor(plan: Approximation, nodes: Sequence[Snapshot], checks: Sequence[Snapshot]) -> str | None:
    """One undeclared term ψ(μ) C leaves residuals that are multiples of C, in a ratio that ψ decides."""
    rows = np.array([check.row for check in checks])
    affine_terms = explicit_terms_of(plan, nodes)
    if len(checks) < 2:
        return None
    sketcher = Sketcher([nodes[0], *checks])
    weights = plan.rule(rows)
    residuals = [
        Snapshot.of(c.row, c.load() - affine_terms.combine(w[None])[0]) for c, w in zip(checks, weights, strict=True)
    ]
    table = np.array([np.tensordot([1, 1j], sketcher(each), 1).ravel() for each in residuals])
    scales = reciprocal(np.linalg.norm(table, axis=1))
    misfits = {}
    for text in _usual_factors(plan):
        with contextlib.suppress(InputError):
            function = Function(text, plan.domain.symbols)
            left = (function.table(rows) - weights @ plan.per_weight(function.table(plan.node_rows)))[:, 0]
            if (np.abs(left) > 1e-14 * np.abs(function.table(plan.node_rows)).max()).any():
                shape = left * scales / np.linalg.norm(left * scales)
                matrix = shape.conj() @ (table * scales[:, None])
                matrix = matrix.real if plan.split else matrix
                misfits[text] = np.linalg.norm(table * scales[:, None] - np.outer(shape, matrix))
    best = min(misfits.values(), default=np.inf)
    return next(text for text in misfits if misfits[text] <= max(2 * best, 1e-9)) if best < 1e-3 else None


def _usual_factors(plan: Approximation) -> list[str]:
    names = [plan.domain.symbol(axis) for axis in range(plan.domain.dimension)]
    forms = "{} {}**2 1/{} {}**3 1/{}**2 {}**4 sqrt({}) 1/sqrt({}) {}**1.5 log({}) exp({}) exp(-{}) sin({}) cos({})"
    texts = [
        "1",
        *(form.format(name) for form in [*forms.split(), "1/(1+{})", "1/(1-{})", "1/(1-2*{})"] for name in names),
    ]
    texts += [f"{a}{sign}{b}" for a, b in itertools.permutations(names, 2) for sign in "*/"]
    return texts + [f"1j*{text}" for text in texts if plan.split]


def _constant_explains(plan: Approximation, nodes: Sequence[Snapshot], row: np.ndarray, exact: Any) -> bool:
    """An undeclared constant C leaves the residual (1 - Σβ) C, so C can be recovered and looked for in a node."""
    weights = plan.rule(row[None])
    ones = np.ones((len(nodes), 1))
    shortfall = 1 - (weights @ plan.per_weight(ones)).item()
    if abs(shortfall) < 1e-13:
        return False
    constant = (exact - explicit_terms_of(plan, nodes).combine(weights)[0]) / shortfall
    # Dirichlet rows hold the constant alone: those entries equal it at every node.
    unchanged = abs(constant) > 0.3 * abs(constant).max()
    return bool(frobenius((nodes[0].load() - constant) * unchanged) < 0.3 * frobenius(constant * unchanged))
