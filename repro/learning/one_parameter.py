"""The loop that learns along one parameter, and when it stops."""

from dataclasses import replace

import numpy as np

from ..affine.sketches import Samples
from ..declaration.terms import Factor
from .findings import findings_of
from .line import Line
from .observations import Learned, Observations
from .obstacles import describe_rough_place, obstacle, rough_place, stalled_error
from .places import FIRST, first_values
from .powers import MOST_POWERS, find_powers
from .selection import Fit
from .stopping import is_confirmed, telling_check


def learn_powers(observations: Observations, tol: float, checks: int) -> Learned | None:
    """From the first few samples, if they show the matrix to be a few powers of the parameter."""
    (axis,) = observations.varying
    rows = observations.line(axis, first_values(observations, axis))
    for count in range(min(3, len(rows)) if checks == 1 else len(rows), len(rows) + 1):
        if not observations.has_room_for(rows[:count]):
            break
        if learned := as_powers(observations, rows[:count], tol, checks):
            return learned
    return None


def as_powers(observations: Observations, rows: np.ndarray, tol: float, checks: int) -> Learned | None:
    (axis,) = observations.varying
    samples = Samples(rows[:, [axis]], observations.at(rows).parts)
    if not (powers := find_powers(samples, observations.name(axis), checks, tol)):
        return None
    terms = [Factor(observations.function(text)) for text in powers.expressions()]
    plan = observations.plan([*terms], observations.line(axis, np.array(powers.nodes)), powers.split)
    others = rows[~np.isin(rows[:, axis], powers.nodes)][-2:]
    errors = [observations.errors(plan, row) for row in others]
    estimate = max(powers.error, *(float(each[:, 1].max()) for each in errors))
    return Learned(plan, findings_of(powers, observations), others, errors, estimate) if estimate <= tol else None


def learn_along(observations: Observations, tol: float) -> Learned:
    if learned := learn_powers(observations, tol, checks=2):
        return learned
    line = Line(observations, observations.varying[0])
    selection = line.selection
    cause = None
    while cause is None:
        wanted = line.next_rows(observations.batch)
        rows = wanted[[observations.has_room_for(wanted[: count + 1]) for count in range(len(wanted))]]
        if not len(rows) and len(line.nodes):
            cause = _exhausted(line, is_full=bool(len(wanted)))
            break
        observations.at(rows := rows if len(rows) else wanted[:1])
        for row in rows:
            line.observe(row)
        observations.bar.set_postfix_str(
            f"error {selection.history[-1]:.1e}" if selection.history else "", refresh=False
        )
        if learned := _finished(line, tol):
            return learned
        cause = obstacle(line, tol)
        line.prepare_to_stop(tol)
    fit, error = line.best_so_far()
    is_rough = bool(rough_place(selection.samples))
    if is_rough:  # a kink's error is local, so it can lie between the samples, where only other fits show it
        error = max(error, selection.dissent(fit))
    learned = tested(line, fit, max(error, stalled_error(line)))
    # Near the matrices' own noise, `tol` can be met though the margins of the stopping rule cannot.
    is_met = learned.estimate <= tol and len(rows) and not is_rough
    return learned if is_met else replace(learned, obstacle=cause)


def _finished(line: Line, tol: float) -> Learned | None:
    selection = line.selection
    count = len(line.nodes)
    if len(FIRST) < count <= MOST_POWERS + 2 and (
        learned := as_powers(line.observations, line.rows(line.nodes), tol, 2)
    ):
        return learned
    if count >= min(len(FIRST), line.observations.most):
        for fit in selection.leaders(count - 1)[:2]:
            if is_confirmed(selection, fit, tol):
                if line.challenge(fit, tol):
                    selection.refute(tol)
                    break
                for each in dict.fromkeys([line.simplified(fit, tol), fit]):
                    error = selection.error(fit.candidate, count - 1) if each is fit else selection.worst_miss(each)
                    place = telling_check(selection, fit, error, tol)
                    tried = tested(line, each, error, place)
                    if tried.estimate <= tol:
                        return tried
                selection.refute(tol)
                line.want(tried.checks[:, line.axis])
    return None


def _exhausted(line: Line, *, is_full: bool) -> str:
    observations = line.observations
    limit = f"max_size = {observations.most} is reached" if is_full else "The parameter has too few digits to go on"
    where = observations.domain.describe(line.rows(line.nodes[-1:])[0])
    hardest = f"The model was last least certain at {where}. Allow more, narrow the range, or raise tol"
    return f"{limit}. {describe_rough_place([line]) or hardest}"


def tested(line: Line, fit: Fit, error: float, place: float | None = None) -> Learned:
    """On whole matrices, since a sketch can miss an error in a few rows. `place` is one more value to check."""
    observations = line.observations
    form = fit.form
    plan = observations.plan(form.terms(observations.function), line.rows(fit.nodes), form.split)
    checks = line.rows(line.nodes[len(fit.nodes) :][-2:])
    if place is not None:
        extra = line.rows(observations.representable(line.axis, np.array([place])))
        if observations.has_room_for(extra) and extra[0, line.axis] not in line.nodes:
            checks = np.vstack([checks, extra])
    errors = [observations.errors(plan, row) for row in checks]
    estimate = max([error, *(float(each[:, 1].max()) for each in errors)])
    return Learned(plan, findings_of(form, observations), checks, errors, estimate)
