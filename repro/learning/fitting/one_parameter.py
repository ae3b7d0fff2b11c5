"""Fitting along one parameter: `learn`'s candidates, judged on the given matrices."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ...affine.sketches import Samples
from ...linalg.convergence import EXACT, ROUND_OFF, has_stalled
from ..candidates import catalogue
from ..candidates.forms import Candidate, uncertainty
from ..candidates.rational import Rational
from ..candidates.variables import Variable
from ..findings import findings_of
from ..line import Line
from ..observations import Learned, Observations
from ..obstacles import PATIENCE
from ..one_parameter import as_powers
from ..places import between_nodes
from ..selection import Fit, change, fitted
from .splines import spline

MOST_NODES = 100
SPARE = 2  # matrices at least that test a fit which does not need them all, since one may agree by luck

Proposal = tuple[Fit, Samples, float]  # with all the samples, its nodes first, and its error


def fit_along(observations: Observations, rows: np.ndarray, tol: float) -> tuple[Learned, np.ndarray]:
    """With the best row to add. `rows` start with the middle and the ends."""
    line = Line(observations, observations.varying[0], _with_splines)
    samples = Samples(rows[:, [line.axis]], observations.at(rows).parts)
    # A line or a parabola is so usual that one spare matrix confirms it.
    if learned := as_powers(observations, rows, tol, 1 if len(rows) <= 4 else SPARE):
        mus = np.sort(samples.rows[:, 0])
        return learned, line.rows(mus[np.diff(mus).argmax() :][:2].mean())[0]
    fit, samples, error = _best(line, samples, tol)
    plan = observations.plan(fit.form.terms(observations.function), line.rows(fit.nodes), fit.form.split)
    checks = line.rows(samples.rows[len(fit.nodes) :][:SPARE])
    errors = [observations.errors(plan, row) for row in checks]  # a sketch can miss an error in a few rows
    estimate = max([error, *(float(each[:, 1].max()) for each in errors)])
    learned = Learned(plan, findings_of(fit.form, observations), checks, errors, estimate)
    return learned, line.rows(_least_certain(fit, samples))[0]


def _with_splines(plain: Variable, *, with_kernels: bool) -> dict[str, Candidate]:
    variables = [plain, *([replace(plain, form="log({})")] if plain.low > 0 else [])]
    splines: dict[str, Candidate] = {f"spline in {each.form}": partial(spline, each) for each in variables}
    return catalogue(plain, with_kernels=with_kernels) | splines


def _best(line: Line, samples: Samples, tol: float) -> Proposal:
    """The first proposal that meets `tol`, or else the one with the least leave-one-out error."""
    candidates = line.selection.candidates
    proposals = []
    for fit, ordered, miss in _proposals(line, samples):
        if miss <= tol and (error := max(miss, _left_out(fit, candidates[fit.candidate], ordered, tol))) <= tol:
            return fit, ordered, error
        proposals.append((fit, ordered, miss))
    best = Fit("", Rational(line.variable, min(len(samples), 3)), samples.rows[:3, 0]), samples, np.inf
    for fit, ordered, miss in sorted(proposals, key=lambda proposal: proposal[2]):
        if miss < best[2] and (error := _left_out(fit, candidates[fit.candidate], ordered, best[2])) < best[2]:
            best = fit, ordered, max(miss, error)
    return best


def _proposals(line: Line, samples: Samples) -> Iterator[Proposal]:
    """Fits to ever more of the matrices, each time with the one that was missed most, and at last to them all."""
    selection = line.selection
    count = len(samples)
    for size in range(1, min(count - SPARE, MOST_NODES) + 1):
        line.observe(line.rows(samples.rows[size - 1])[0])
        if size < 3:
            continue
        misses = {fit: [fit.miss(samples, index) for index in range(size, count)] for fit in selection.leaders(size)}
        fit = min(misses, key=lambda fit: max(misses[fit]))
        worst = size + int(np.argmax(misses[fit]))
        samples = samples[np.r_[:size, worst, size:worst, worst + 1 : count]]
        yield fit, samples, max(misses[fit])
        if has_stalled(selection.history, PATIENCE) and min(selection.history) < 1e-2:
            break
    if count <= MOST_NODES:
        for name in dict.fromkeys([*selection.ranking, *selection.candidates]):
            if whole := fitted(name, selection.candidates[name], samples, None):
                yield whole, samples, 0.0


def _left_out(whole: Fit, candidate: Candidate, samples: Samples, limit: float) -> float:
    """The most that the fit changes when it is made again without one of its inner nodes. It gives up at `limit`.

    The nearest spare matrix takes that node's place, if there is one.
    """
    mus = samples.rows[:, 0]
    size = len(whole.nodes)
    # What the matrices hold below their round-off, no fit can show by changing. In a wide gap the weights magnify it.
    worst = ROUND_OFF * float(np.abs(whole.weights(between_nodes(mus, whole.form.singularities))).sum(axis=1).max())
    inner = np.argsort(mus[:size])[1:-1]
    spare = np.arange(size, len(samples))
    groups = [[index] for index in inner]
    for group in groups:
        nearest = spare[np.argsort(np.abs(mus[spare] - mus[group[0]]))[: len(group)]]
        others = np.r_[np.setdiff1d(range(size), group), nearest]
        fit = fitted(whole.candidate, candidate, samples[others], whole)
        if (worst := max(worst, change(samples, fit, whole) if fit else np.inf)) >= limit:
            break
        if len(groups) == len(inner) > 1 and group is groups[-1] and worst < 100 * EXACT:
            # At symmetric values, an even or odd function's matrix follows from its mirror image's. So both must go.
            groups.append([inner[0], inner[-1]])
    return worst if groups else np.inf


def _least_certain(fit: Fit, samples: Samples) -> np.ndarray:
    mus = between_nodes(samples.rows[:, 0], fit.form.singularities)
    return mus[(uncertainty(fit.form, samples.rows[:, 0], mus) / samples.levels_at(mus)).argmax()]
