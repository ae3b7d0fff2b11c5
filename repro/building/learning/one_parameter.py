"""The loop that learns along one parameter, and when it stops."""

from dataclasses import replace

import numpy as np

from ...declaration.parameters import contains
from ...declaration.terms import Factor
from ..sketches import Samples
from .findings import findings_of
from .line import Line, Prediction, first_values
from .observations import Learned, Observations
from .obstacles import describe_rough_place, obstacle
from .powers import MOST_POWERS, find_powers

LEAST_ASSEMBLIES = 5
ACCEPTED = 1  # times tol, at the last assembly: the value at which the model was least certain
ACCEPTED_BEFORE = 8  # at the one before, which has since become a node
CHALLENGED = 3  # times tol: room for this much error anywhere else takes one more assembly, there
EXACT = 30  # times the last error: a smaller model that is this good has the matrix's true form


class Axis:
    """A line through `anchor`, along which one parameter varies."""

    def __init__(self, observations: Observations, axis: int, anchor: np.ndarray, *, alone: bool) -> None:
        self.observations, self.axis, self.anchor = observations, axis, anchor
        trial = np.unique(observations.domain.trial[:, axis])
        self.line = Line(
            observations.name(axis),
            trial,
            lambda mus: observations.source.representable(self.rows(mus))[:, axis],
            first_values(observations, axis)[: None if alone else 3],
            alone=alone,
        )

    def rows(self, mus: np.ndarray) -> np.ndarray:
        return np.where(np.arange(len(self.anchor)) == self.axis, np.reshape(mus, (-1, 1)), self.anchor)

    def next_rows(self, count: int) -> np.ndarray:
        stored = self.observations.stored
        on_line = (stored == self.rows(stored[:, self.axis])).all(axis=1)
        return self.rows(np.array(self.line.next_values(count, stored[on_line, self.axis])))

    def observe(self, row: np.ndarray) -> None:
        mus = np.r_[self.line.nodes, row[self.axis]]
        self.line.update(Samples(mus[:, None], self.observations.at(self.rows(mus)).parts))

    def simplified(self, prediction: Prediction, tol: float) -> Prediction:
        exact = min(tol, max(EXACT * prediction.error, 1e-14))
        return (exact < 1e-10 and self.line.simplest(exact)) or prediction


def learn_powers(observations: Observations, tol: float, checks: int) -> Learned | None:
    """From the first few samples, if they show the matrix to be a few powers of the parameter."""
    (axis,) = observations.varying
    rows = observations.line(axis, first_values(observations, axis))
    for count in range(min(3 if checks == 1 else len(rows), len(rows)), len(rows) + 1):
        if not observations.has_room_for(rows[:count]):
            break
        if learned := _as_powers(observations, rows[:count], tol, checks):
            return learned
    return None


def _as_powers(observations: Observations, rows: np.ndarray, tol: float, checks: int) -> Learned | None:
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
    (index,) = observations.varying
    axis = Axis(observations, index, observations.domain.low, alone=True)
    line, cause = axis.line, None
    known = int(contains(axis.rows(first_values(observations, index)), observations.rows).sum())
    while cause is None:
        room = observations.most - len(observations) + max(0, known - len(line.nodes))
        rows = axis.next_rows(min(observations.batch, room))[:room] if room else axis.rows(np.empty(0))
        if not len(rows):
            limit = (
                "The parameter has too few digits to go on" if room else f"max_size = {observations.most} is reached"
            )
            cause = ". ".join(
                filter(None, [limit, describe_rough_place(observations, {index: line.samples}) or _hardest(axis)])
            )
            break
        observations.at(rows)
        for row in rows:
            axis.observe(row)
        observations.bar.set_postfix_str(f"error {line.history[-1]:.1e}" if line.history else "", refresh=False)
        if LEAST_ASSEMBLIES < len(line.nodes) <= MOST_POWERS + 2 and (
            learned := _as_powers(observations, axis.rows(line.nodes), tol, 2)
        ):
            return learned
        for prediction in line.predictions()[:2] if len(line.nodes) >= min(LEAST_ASSEMBLIES, observations.most) else []:
            if is_confirmed(prediction, tol):
                if line.challenge(prediction, CHALLENGED * tol):
                    break
                for each in dict.fromkeys([axis.simplified(prediction, tol), prediction]):
                    if (learned := _tested(axis, each)).estimate <= ACCEPTED * tol:
                        return learned
        cause = obstacle(observations, line.history, {index: line.samples})
    return replace(_tested(axis, line.best_so_far()), obstacle=cause)


def is_confirmed(prediction: Prediction, tol: float) -> bool:
    """The better the last prediction, the less the one before must add to the evidence."""
    leeway = float(np.clip(tol / prediction.error / 10, 1, 300))
    return prediction.error <= ACCEPTED * tol and prediction.before <= ACCEPTED_BEFORE * tol * leeway


def _hardest(axis: Axis) -> str:
    where = axis.observations.domain.describe(axis.rows(axis.line.nodes[-1:])[0])
    return f"The model was last least certain at {where}. Allow more, narrow the range, or raise tol"


def _tested(axis: Axis, prediction: Prediction) -> Learned:
    """On whole matrices, since a sketch can miss an error in a few rows."""
    observations, family, rows = axis.observations, prediction.family, axis.rows(axis.line.nodes)
    plan = observations.plan(family.terms(observations.function), rows[: prediction.size], family.split)
    checks = rows[prediction.size :][-2:]
    errors = [observations.errors(plan, row) for row in checks]
    estimate = max([prediction.error, *(float(each[:, 1].max()) for each in errors)])
    return Learned(plan, findings_of(family, observations), checks, errors, estimate)
