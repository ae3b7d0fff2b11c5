"""Learning with a phase, and the surrogate that it gives."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from os import PathLike
from typing import Any, cast

import numpy as np

from ...declaration.parameters import Domain
from ...errors import InputError
from ...interpolation.approximations import LEAST_PROMISE
from ...linalg.arrays import times
from ...operators.affine_terms import ExplicitTerms
from ...operators.phased import PhasedTerms
from ...operators.units import equilibrate
from ..records import Reader, probes, saving
from ..reuse import collect
from ..snapshots import Assembly, Snapshot
from ..sources import FunctionSource, Source
from ..surrogates import Plan, Surrogate, checked_surrogate
from .envelopes import Envelopes
from .interpolant import PhasedInterpolant, interpolated, phased_terms
from .phases import Phase

SKETCH_COLUMNS = 8
MOST_NODES = 1000

Learner = Callable[[Source, Sequence[int], float, int | None], list[Surrogate]]  # `learn_parts`


def finer(tol: float) -> float:
    """A tolerance whose errors do not count beside those of `tol`."""
    return max(tol / 10, LEAST_PROMISE)


def learn_with_phases(
    learner: Learner,
    source: Source,
    phases: Sequence[Phase | None],
    tol: float,
    max_size: int | None = None,
    declared: Plan | None = None,
) -> list[Surrogate]:
    """A surrogate of each part of a run, under its phase if it has one. `declared` is a plan from their terms."""
    for phase in phases:
        if phase is not None and not isinstance(phase, Phase):
            raise InputError(f"`phase` is a {type(phase).__name__}. Give repro.Phase(points, wavenumber).")
    named = {part: phase.named(source.domain.names) for part, phase in enumerate(phases) if phase}
    envelopes = source
    for part, phase in named.items():
        envelopes = cast(Source, Envelopes(envelopes, part, phase))
    # Terms are checked on the interpolant, so its own error must not count against them.
    surrogates = learner(envelopes, range(len(phases)), finer(tol) if declared else tol, max_size)
    for part, phase in named.items():
        learned = surrogates[part]
        count = len(surrogates[part].plan.node_rows)
        rows = np.vstack([learned.plan.node_rows, *(check.row for check in learned.checks)])
        snapshots = [run[part] for run in source.take(rows)]
        interpolant = PhasedInterpolant(phase, learned.plan, [snapshot.values[0] for snapshot in snapshots[:count]])
        surrogates[part] = PhasedSurrogate(
            interpolant, learned.check_error, tuple(snapshots[count:]), declared or learner
        )
    return surrogates


class PhasedSurrogate(Surrogate):
    """It evaluates the interpolant. `plan` and `affine_terms` are the separated form, which is made on first use."""

    def __init__(
        self,
        interpolant: PhasedInterpolant,
        check_error: float | None,
        checks: tuple[Snapshot, ...],
        separator: Plan | Learner,
    ) -> None:
        self.interpolant = interpolant
        self._separator = separator
        self.check_error = check_error
        self.checks = checks

    def __repr__(self) -> str:
        checked = "unchecked" if self.check_error is None else f"check error {self.check_error:.1e}"
        return f"<Surrogate: dense {self.shape} with a phase, {len(self.nodes)} nodes, {checked}>"

    @property
    def findings(self) -> str:
        """In words only. The envelope's terms would not describe the matrix."""
        return f"once the phase is out, {self.interpolant.envelope.findings.partition(chr(10))[0]}"

    @property
    def nodes(self) -> np.ndarray:
        return self.interpolant.envelope.nodes

    @property
    def domain(self) -> Domain:
        return self.interpolant.envelope.domain

    @property
    def shape(self) -> tuple[int, ...]:
        return self.interpolant.snapshots[0].layout.shape

    @property
    def error(self) -> float:
        return max(self.interpolant.envelope.predicted_error, self.check_error or 0.0)

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.interpolant.envelope.warnings

    def __call__(self, mu: Any) -> Any:
        return self.interpolant.at(self.domain.checked_rows(self.domain.single(mu))).matrices()[0]

    def at(self, mus: Any) -> Iterator[Any]:
        return interpolated([(self.interpolant, None)], self.domain.checked_rows(mus))

    @cached_property
    def plan(self) -> Plan:  # type: ignore[override]
        """Made on a few random combinations of the interpolant's columns, in which every entry counts."""
        envelope = self.interpolant.envelope
        rng = np.random.default_rng(0)
        scales = equilibrate(np.abs(self.interpolant.snapshots[0].load()))[1]
        mixtures = scales[:, None] * rng.standard_normal((len(scales), SKETCH_COLUMNS))

        def sketch(mu: Any) -> np.ndarray:
            return times(self.interpolant.at(np.reshape(mu, (1, -1))).matrices()[0], mixtures)

        source = FunctionSource(Assembly(sketch), envelope.domain)
        if isinstance(self._separator, Plan):
            planned, runs = collect(self._separator, source, 2)
            plan = checked_surrogate(planned, [run[0] for run in runs]).plan
        else:
            plan = self._separator(source, [0], envelope.promise, MOST_NODES)[0].plan
        return replace(
            plan, predicted_error=max(plan.predicted_error, self.error), warnings=(*self.warnings, *plan.warnings)
        )

    @cached_property
    def affine_terms(self) -> PhasedTerms:  # type: ignore[override]
        return phased_terms([(self.interpolant, None)], self.plan.node_rows, self.plan.split)

    def separated(self) -> Surrogate:
        return Surrogate(self.plan, self.affine_terms, self.check_error, self.checks, substitute=self.at)

    def map(self, functional: Callable[[Any], Any]) -> Surrogate:
        return self.separated().map(functional)

    def to_pymor(self) -> Any:
        raise InputError(
            "A surrogate with a phase holds no fixed matrices under scalar weights, which pyMOR needs. Use "
            "repro.reduce, or learn it without the phase."
        )

    def save(self, path: str | PathLike[str]) -> None:
        phase = self.interpolant.phase
        envelope = self.interpolant.envelope
        with saving(path, "phased surrogate") as writer:
            writer.header |= writer.surrogate(
                envelope, ExplicitTerms(self.interpolant.snapshots), self.check_error, self.checks
            )
            writer.header["points"] = writer.add(phase.points)
            writer.header["wavenumber"] = writer.function(phase.wavenumber, probes(envelope))

    @classmethod
    def read(cls, reader: Reader, learner: Learner) -> "PhasedSurrogate":
        header = reader.header
        affine_terms = cast(ExplicitTerms, reader.affine_terms())
        phase = Phase(reader.array(header["points"]), reader.function(header["wavenumber"]))
        interpolant = PhasedInterpolant(phase, reader.plans[header["plan"]], affine_terms.values)
        return cls(interpolant, header["check_error"], reader.checks(affine_terms.layout.shape), learner)
