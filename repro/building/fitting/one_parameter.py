"""Fitting along one parameter: `learn`'s contest, held on the given matrices."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ..learning.candidates import catalogue
from ..learning.candidates.forms import Candidate, uncertainty
from ..learning.candidates.rational import Rational
from ..learning.candidates.variables import Variable
from ..learning.contest import Fit, change, fitted
from ..learning.findings import findings_of
from ..learning.line import Line
from ..learning.observations import Learned, Observations
from ..learning.obstacles import PATIENCE, has_stalled
from ..learning.one_parameter import as_powers
from ..learning.places import between_nodes
from ..learning.powers import EXACT
from ..sketches import Samples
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
    variables = [plain, *[replace(plain, form="log({})")] * (plain.low > 0)]
    splines: dict[str, Candidate] = {f"spline in {each.form}": partial(spline, each) for each in variables}
    return catalogue(plain, with_kernels=with_kernels) | splines


def _best(line: Line, samples: Samples, tol: float) -> Proposal:
    """The first proposal that meets `tol`, or else the one with the least leave-one-out error."""
    candidates, proposals = line.contest.candidates, []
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
    contest, count = line.contest, len(samples)
    for size in range(1, min(count - SPARE, MOST_NODES) + 1):
        line.observe(line.rows(samples.rows[size - 1])[0])
        if size < 3:
            continue
        misses = {fit: [fit.miss(samples, index) for index in range(size, count)] for fit in contest.leaders(size)}
        fit = min(misses, key=lambda fit: max(misses[fit]))
        worst = size + int(np.argmax(misses[fit]))
        samples = samples[np.r_[:size, worst, size:worst, worst + 1 : count]]
        yield fit, samples, max(misses[fit])
        if has_stalled(contest.history, PATIENCE, 2) and min(contest.history) < 1e-2:
            break
    for name in dict.fromkeys([*contest.ranking, *contest.candidates]) if count <= MOST_NODES else ():
        if whole := fitted(name, contest.candidates[name], samples, None):
            yield whole, samples, 0.0


def _left_out(whole: Fit, candidate: Candidate, samples: Samples, limit: float) -> float:
    """The most that the fit changes when it is made again without one of its inner nodes. It gives up at `limit`.

    The nearest spare matrix takes that node's place, if there is one.
    """
    mus, size, worst = samples.rows[:, 0], len(whole.nodes), 0.0
    inner, spare = np.argsort(mus[:size])[1:-1], np.arange(size, len(samples))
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
