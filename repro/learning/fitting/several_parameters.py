"""Fitting with several parameters: least squares on products of polynomials, which join while they help."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr
from scipy.spatial import KDTree

from ...declaration.parameters import contains, places
from ...declaration.terms import Factor, Term
from ...linalg.convergence import ROUND_OFF
from ..candidates.rational import Rational
from ..candidates.variables import Variable
from ..findings import findings
from ..observations import Learned, Observations
from ..powers import exactness
from ..sparse_grid import Index, beyond, predecessors

MOST_PRODUCTS = 300
PROBES = 2000
UNDETERMINED = 1e-7  # what is left of a product at the given values: the root of round-off


class Stage(NamedTuple):
    products: list[Index]
    error: float  # anywhere in the range
    at_samples: float  # the plain leave-one-out error
    wanted: np.ndarray


def fit_across(observations: Observations, rows: np.ndarray, tol: float) -> tuple[Learned, np.ndarray]:
    """With the best row to add."""
    domain = observations.domain
    stages = list[Stage]()
    variables = [
        Variable("{}", observations.name(axis), float(domain.low[axis]), float(domain.high[axis]))
        for axis in observations.varying
    ]
    # A product that gains nothing by symmetry may open the way to one that does. So a second pursuit looks further.
    for stage in itertools.chain(*(_stages(observations, rows, variables, looks) for looks in (False, True))):
        stages.append(stage)
        if stage.error <= exactness(tol):
            break
    best = min(stages, key=lambda stage: stage.error)
    closest = min(stages, key=lambda stage: stage.at_samples)
    # A fit that the matrices cannot test, such as a line through two values, still beats a coarser one that they can.
    indices = (closest if best.error > tol and np.isinf(closest.error) else best).products
    texts = [Rational(v, k + 1).expressions() for v, k in zip(variables, np.max(indices, axis=0), strict=True)]
    products = [" * ".join(texts[j][k] for j, k in enumerate(index) if k) or "1" for index in indices]
    terms: list[Term] = [Factor(observations.function(text)) for text in products]
    plan = observations.plan(terms, rows)
    if best.error <= exactness(tol):  # then the other matrices add nothing
        plan = observations.plan(terms, rows[np.sort(qr(plan.at_nodes.T, mode="r", pivoting=True)[1][: len(terms)])])
    words = f"a polynomial with {len(terms)} term(s) in {', '.join(variable.name for variable in variables)}"
    return Learned(plan, findings(words, products, observations), rows[:0], [], best.error), best.wanted


def _stages(observations: Observations, rows: np.ndarray, variables: list[Variable], looks: bool) -> Iterator[Stage]:
    """Orthogonal matching pursuit, in which a product is offered once all of lower degree that divide it are chosen.

    With `looks`, every third product is the one of lowest degree, whatever it gains.
    """
    samples = observations.at(rows)
    count = len(rows)
    probes = observations.domain.between(PROBES, np.random.default_rng(0))
    probes = probes[~contains(probes, rows)]
    columns = np.vstack([rows, probes]).T[observations.varying]
    tables = [Rational(v, min(count, MOST_PRODUCTS) + 1).table(c) for v, c in zip(variables, columns, strict=True)]
    # On a grid, the matrices that share a value of one parameter vouch for each other, so they are left out together.
    groups = {tuple(np.flatnonzero(column == value).tolist()) for column in columns[:, :count] for value in set(column)}
    # Least squares misses the given rows too, and a row beside one of them would tell nothing new.
    given, probed = np.split(places(columns.T, columns.T[:count]), [count])
    novelty = KDTree(given).query(probed)[0]
    chosen = [(0,) * len(variables)]
    rest = samples.balanced()
    basis = np.full((count + len(probes), 1), count**-0.5)  # orthonormal on the given rows
    while len(chosen) <= MOST_PRODUCTS:
        rest = rest - np.outer(basis[:count, -1], basis[:count, -1] @ rest)
        offered = [index for index in beyond(chosen) if set(predecessors(index)) <= set(chosen)]
        left = np.column_stack([math.prod(t[:, k] for t, k in zip(tables, index, strict=True)) for index in offered])
        for _ in range(2):
            left = left - basis @ (basis[:count].T @ left[:count])
        error, at_samples = (
            max(ROUND_OFF, (np.linalg.norm(_left_out(basis[:count], rest, own), axis=1) / samples.levels).max())
            for own in (groups, {tuple(each) for each in np.arange(count)[:, None].tolist()})
        )
        # The error is made of the offered products, which may be missed by more where no matrix is given.
        shown = _left_out(basis[:count], left[:count], groups).max(axis=0) if error < np.inf else 1
        excess = (np.abs(left[count:]) / (shown + ROUND_OFF)).max(axis=1)
        error = error * max(1, excess.max()) if excess.max() < 1 / UNDETERMINED else np.inf
        yield Stage(list(chosen), error, at_samples, probes[(excess * novelty).argmax()])
        norms = np.linalg.norm(left[:count], axis=0)
        if not (determined := norms > UNDETERMINED).any():
            return
        gains = np.linalg.norm(left[:count].T @ rest, axis=1) / np.where(determined, norms, 1)
        merits = -np.sum(offered, axis=1) if looks and not len(chosen) % 3 else gains
        pick = int(np.where(determined, merits, -np.inf).argmax())
        chosen.append(offered[pick])
        basis = np.column_stack([basis, left[:, pick] / norms[pick]])


def _left_out(basis: np.ndarray, residuals: np.ndarray, groups: set[tuple[int, ...]]) -> np.ndarray:
    """Each row's residuals when its group is left out of the fit: (I - H)⁻¹ r, with the group's block H of Q Qᵀ."""
    misses = np.zeros(residuals.shape)
    for size in set(map(len, groups)):
        members = np.array([group for group in groups if len(group) == size])
        values, vectors = np.linalg.eigh(np.eye(size) - basis[members] @ basis[members].transpose(0, 2, 1))
        if values.min() < 100 * ROUND_OFF:
            return misses + np.inf  # the other matrices do not determine the fit
        own = vectors @ (vectors.transpose(0, 2, 1) @ residuals[members] / values[:, :, None])
        np.maximum.at(misses, members, np.abs(own))
    return misses
