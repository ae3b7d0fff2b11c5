"""A source whose matrices come without their phase, for the learner."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import DeclarationError, InputError, ReproWarning
from ...operators.waves import without_phase
from ..snapshots import Snapshot
from ..sources import Run, Source
from .coherence import Turns, misplaced_point
from .phases import Phase

COMPARABLE = 3  # the most that two wavenumbers may differ by. Beyond it, near fields turn into far fields.


class Envelopes:
    """It is `source` in all else. What is stored stays as it was assembled, so it outlives a wrong phase."""

    def __init__(self, source: Source, part: int, phase: Phase) -> None:
        if not np.ptp(phase.wavenumbers(source.domain.trial)) and np.ptp(source.domain.trial, axis=0).any():
            warnings.warn(
                "The real part of the phase's wavenumber does not vary, so the phase saves no assemblies. For entries "
                "like exp(ikr), give k as a function of the parameters, and not ik.",
                ReproWarning,
                stacklevel=2,
            )
        self._source = source
        self._part = part
        self._phase = phase
        self._seen: dict[bytes, tuple[Snapshot, float]] = {}

    def __getattr__(self, name: str) -> Any:
        return getattr(self._source, name)

    def take(self, rows: np.ndarray, **options: Any) -> list[Run]:
        if len(rows) > 1 and self._source.is_python and self._source.executor is None:
            return [self.take(row[None], **options)[0] for row in rows]  # a fault then stops it at once
        runs = [list(run) for run in self._source.take(rows, **options)]
        for run, wavenumber in zip(runs, self._phase.wavenumbers(rows), strict=True):
            snapshot = run[self._part]
            points = self._phase.points
            if snapshot.row.tobytes() not in self._seen:
                if snapshot.operator is not None:
                    raise InputError("A phase needs the matrix's entries, and a LinearOperator has none. Leave it out.")
                self._phase.require_fit(snapshot.values[0].layout)
                self._require_coherence(snapshot, wavenumber)
                self._seen[snapshot.row.tobytes()] = snapshot, wavenumber
            run[self._part] = replace(snapshot, values=[without_phase(snapshot.values[0], wavenumber, points, points)])
        return runs

    def advice(self, error: float) -> str:
        return f"{self._source.advice(error)} Check also that each point of the phase is the place of its unknown."

    def _require_coherence(self, snapshot: Snapshot, wavenumber: float) -> None:
        """Against the nearest wavenumber among the snapshots that differ from this one in a single parameter."""
        neighbours = [
            (other, known)
            for other, known in self._seen.values()
            if (other.row != snapshot.row).sum() == 1
            and 0 < abs(wavenumber - known) <= (COMPARABLE - 1) * min(abs(wavenumber), abs(known))
        ]
        if not neighbours:
            return
        other, known = min(neighbours, key=lambda each: abs(wavenumber - each[1]))
        pair = (other.values[0], snapshot.values[0], self._phase.points)
        step = wavenumber - known
        if fault := Turns.between(*pair).fault(step) or misplaced_point(*pair, step):
            where = " and ".join(self._source.domain.describe(each.row) for each in (other, snapshot))
            raise DeclarationError(f"The matrices at {where} contradict the phase. {fault}.")
