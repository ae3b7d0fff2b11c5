"""A scene's matrix over a band, from a few assemblies with their phase taken out (docs/phase.md)."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.spatial.distance import cdist

from ...building.phase.phases import Phase
from ...building.phase.rehearsal import Rehearsal
from ...building.phase.stand_in import PhasedStack, StandIn
from ...building.snapshots import Snapshot
from ...building.surrogates import Plan, Surrogate
from ...declaration.terms import Kernel, Term, sort_terms
from ...interpolation.approximations import Approximation
from ...interpolation.planner import Planner
from ...pipeline import Assembler
from ...storage.values import DeferredValue
from ..bem.boundary import BoundaryOperators
from ..scene import Scene
from .row_samples import RowSample

REHEARSED_ROWS = 12
OFFSETS = 1001


@dataclass(eq=False)
class SystemMatrix(Assembler):
    """The terms of its one part give the separated form, which is made from the stand-in and costs no assembly."""

    scene: Scene = field(kw_only=True)
    _rehearsals: dict[float, Rehearsal] = field(default_factory=dict, kw_only=True)

    def envelope(self) -> Approximation:
        """The nodes at which whole matrices are needed. Stored ones are used wherever they serve."""
        rehearsal = self._rehearsal()
        with self.source.opened():
            return rehearsal.plan(self.tol, self.source.stored_rows())

    def build(self) -> None:
        envelope, phase = self.envelope(), Phase(self.scene.surface.vertices, self._wavenumber)
        with self.source.opened():
            stand_in = StandIn(phase, envelope, [run[0].values[0] for run in self.source.take(envelope.node_rows)])
        plan = Plan.of(self._planned(self.parts[0].terms, self.tol))
        plan = replace(plan, predicted_error=max(plan.predicted_error, envelope.predicted_error))
        error, check = self._check(stand_in, plan.domain.trial[self._rehearsal().errors(envelope.node_rows).argmax()])
        self.built = [Surrogate(plan, PhasedStack(stand_in, plan), error, (check,))]

    @property
    def _wavenumber(self) -> str:
        return f"({self.scene.wavenumber(1.0)!r}*mu)"

    def _planned(self, terms: Sequence[Term], tol: float) -> Approximation:
        return Planner(*sort_terms(terms), self.source.domain, tol, real=True).run(self.source.domain.trial[:0], None)

    def _rehearsal(self) -> Rehearsal:
        """On vertices with edges of every length, but mostly long ones, since those make the envelope vary."""
        if self.tol not in self._rehearsals:
            scene, surface, k = self.scene, self.scene.surface, self._wavenumber
            sides = np.linalg.norm(surface.corners - np.roll(surface.corners, 1, axis=1), axis=2)
            reaches = np.zeros(len(surface.vertices))
            np.maximum.at(reaches, surface.triangles, np.maximum(sides, np.roll(sides, -1, axis=1)))
            ranks = np.geomspace(1, len(reaches), REHEARSED_ROWS).round().astype(int)
            rows = np.unique(np.argsort(reaches, kind="stable")[-ranks])
            # Points under two hat functions are as far apart as their vertices, give or take both reaches.
            offsets = 2 * reaches.max() * np.linspace(-1, 1, OFFSETS)
            reference = self._planned([Kernel(f"exp(1j*{k}*x)", offsets, [1, f"1j*{k}", f"{k}**2"])], self.tol)
            operators, distances = BoundaryOperators(surface, rows), cdist(surface.vertices[rows], surface.vertices)
            samples = [
                scene.matrix(hertz, operators) * np.exp(-1j * scene.wavenumber(hertz) * distances)
                for hertz in reference.nodes.tolist()
            ]
            self._rehearsals[self.tol] = Rehearsal(reference, np.array(samples))
        return self._rehearsals[self.tol]

    def _check(self, stand_in: StandIn, row: np.ndarray) -> tuple[float, Snapshot]:
        """The stand-in's error on a new sample of assembled rows, and the whole matrix as that sample estimates it."""
        sample, waves = RowSample.of(self.scene), stand_in.at(row[None])
        exact = sample.assemble(float(row[0]))
        defects = exact - np.vstack([waves.matrices(slice(index, index + 1))[0] for index in sample.rows])
        estimate = DeferredValue(lambda: sample.mended(waves.matrices()[0], exact))
        return sample.norm(defects) / sample.norm(exact), Snapshot(row, [estimate], waves.shape, None)
