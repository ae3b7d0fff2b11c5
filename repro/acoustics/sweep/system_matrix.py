"""A scene's matrix over a band, from a few assemblies with their phase taken out (docs/phase.md)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from ...affine.phase.interpolant import PhasedInterpolant, Summands, interpolated, phased_terms
from ...affine.phase.phases import Phase
from ...affine.phase.pilot_rows import PilotRows
from ...affine.snapshots import Snapshot
from ...affine.sources import Source
from ...affine.surrogates import Plan, Surrogate
from ...declaration.parameters import contains
from ...declaration.terms import Function, Kernel, Term, sort_terms
from ...interpolation.approximations import Approximation
from ...interpolation.planner import Planner
from ...operators.tiles import Tiles
from ...pipeline import TIGHTEST, Assembler
from ...storage.values import DeferredValue
from ..bem.boundary import BoundaryOperators
from ..scene import Scene
from .compression import accuracy_for
from .row_samples import RowSample

PILOT_ROWS = 12
OFFSETS = 1001


@dataclass(eq=False)
class SystemMatrix(Assembler):
    """Its first part is the rigid body with the linings that it outweighs. Each other admittance makes another part.

    Such a part leaves out its factor -ik, which is applied exactly. It is then as accurate at the lowest frequencies,
    where it is small, as at the highest.

    The first part's terms give their separated form, which is made from the interpolants and costs no assembly.
    """

    scene: Scene = field(kw_only=True)
    sources_for: Callable[[float | None], list[Source]] = field(kw_only=True)  # by the accuracy of their compression
    is_compressed: bool = field(default=False, kw_only=True)
    _pilots: dict[float, PilotRows] = field(default_factory=dict, kw_only=True)

    def envelope(self) -> Approximation:
        """The nodes at which whole matrices are needed. Stored ones are used wherever they serve."""
        stored = []
        for source in self._sources:
            with source.opened():
                stored.append(source.stored_rows())
        plans = [self._pilot_rows().plan(self.tol, rows) for rows in {rows.tobytes(): rows for rows in stored}.values()]
        return min(plans, key=lambda plan: sum((~contains(plan.node_rows, rows)).sum() for rows in stored))

    def build(self) -> None:
        envelope = self.envelope()
        plan = Plan.of(self._planned(self.parts[0].terms, self.tol))
        plan = replace(plan, predicted_error=max(plan.predicted_error, envelope.predicted_error))
        parts = self._summands(envelope)
        sample = RowSample.of(self.scene)
        row = plan.domain.trial[self._pilot_rows().errors(envelope.node_rows).argmax()]
        exact = self.scene.summands(float(row[0]), sample.operators)
        joined = len(parts[0])
        minus_ik = -1j * self.scene.wavenumber(float(row[0]))
        exact = [np.sum(exact[:joined], axis=0), *(each / minus_ik for each in exact[joined:])]
        self.built = []
        for summands, rows in zip(parts, exact, strict=True):
            error, check = _checked(summands, row, sample, rows)
            terms = phased_terms(summands, plan.node_rows, plan.split)
            self.built.append(Surrogate(plan, terms, error, (check,), substitute=partial(interpolated, summands)))

    def tighten(self, factor: float) -> bool:
        """The plan does not foresee the compression's error, so that may lie above `tol`."""
        if self.is_compressed and self.tol > TIGHTEST:
            self.tol = max(factor * self.tol, TIGHTEST)
            return True
        return super().tighten(factor)

    def _summands(self, envelope: Approximation) -> list[list[tuple[PhasedInterpolant, sparse.csr_array]]]:
        """Those of each part. Whatever is not stored is assembled."""
        scene = self.scene
        phase = Phase(self.scene.surface.vertices, self._wavenumber)
        snapshots: list[list[Any]] = []
        for source in self._sources:
            with source.opened():
                taken = [run[0].values for run in source.take(envelope.node_rows)]
            snapshots.append([Tiles.from_values(values) if self.is_compressed else values[0] for values in taken])
        parts = [[(PhasedInterpolant(phase, envelope, snapshots[0], scene.whole.vertices), scene.prolongation)]]
        without_minus_ik = 1j / (scene.wavenumber(1.0) * envelope.nodes)
        for lining in scene.walls.admittances:
            walls = PhasedInterpolant(
                phase, envelope, snapshots[1], scene.walls.points, lining.columns, without_minus_ik
            )
            if lining.is_dominant:
                parts.append([(walls, lining.prolongation)])
            else:
                parts[0].append((replace(walls, factor=Function(f"-1j*{self._wavenumber}")), lining.prolongation))
        return parts

    @property
    def _sources(self) -> list[Source]:
        """That of the rigid body, and any of the walls. A lower tolerance may need a finer compression."""
        return self.sources_for(accuracy_for(self.tol) if self.is_compressed else None)

    @property
    def _wavenumber(self) -> str:
        return f"({self.scene.wavenumber(1.0)!r}*mu)"

    def _planned(self, terms: Sequence[Term], tol: float) -> Approximation:
        return Planner(*sort_terms(terms), self.source.domain, tol, real=True).run(self.source.domain.trial[:0], None)

    def _pilot_rows(self) -> PilotRows:
        """On vertices with edges of every length, but mostly long ones, since those make the envelope vary."""
        if self.tol not in self._pilots:
            scene = self.scene
            surface = self.scene.surface
            k = self._wavenumber
            sides = np.linalg.norm(surface.corners - np.roll(surface.corners, 1, axis=1), axis=2)
            reaches = np.zeros(len(surface.vertices))
            np.maximum.at(reaches, surface.triangles, np.maximum(sides, np.roll(sides, -1, axis=1)))
            ranks = np.geomspace(1, len(reaches), PILOT_ROWS).round().astype(int)
            rows = np.unique(np.argsort(reaches, kind="stable")[-ranks])
            # Points under two hat functions are as far apart as their vertices, give or take both reaches.
            offsets = 2 * reaches.max() * np.linspace(-1, 1, OFFSETS)
            reference = self._planned([Kernel(f"exp(1j*{k}*x)", offsets, [1, f"1j*{k}", f"{k}**2"])], self.tol)
            operators = BoundaryOperators(scene.whole, rows)
            places = surface.vertices[rows]

            def envelopes(assemble: Callable[..., np.ndarray], points: np.ndarray) -> np.ndarray:
                waves = np.exp(-1j * np.multiply.outer(scene.wavenumber(1.0) * reference.nodes, cdist(places, points)))
                return waves * [assemble(hertz, operators) for hertz in reference.nodes.tolist()]

            samples = envelopes(scene.matrix, scene.whole.vertices)
            if scene.linings:  # its rows count apart, since any admittance may come to multiply them
                walls = envelopes(scene.wall_matrix, scene.walls.points)
                walls *= 1j / (scene.wavenumber(1.0) * reference.nodes[:, None, None])
                samples = np.hstack([np.pad(samples, [(0, 0), (0, 0), (0, walls.shape[2] - samples.shape[2])]), walls])
            self._pilots[self.tol] = PilotRows(reference, samples)
        return self._pilots[self.tol]


def _checked(summands: Summands, row: np.ndarray, sample: RowSample, exact: np.ndarray) -> tuple[float, Snapshot]:
    """An interpolant's error at `row` on a sample of assembled rows, and the matrix as that sample estimates it."""

    def matrix() -> Any:
        return next(interpolated(summands, row[None]))

    error = sample.norm(exact - sample.rows_of(matrix())) / (sample.norm(exact) or 1)
    # It is formed again when the model is finished, so that it takes no memory during the solves.
    estimate = DeferredValue(lambda: sample.mended(matrix(), exact))
    return error, Snapshot(row, [estimate], (exact.shape[1],) * 2, None)
