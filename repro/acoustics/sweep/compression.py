"""Whether a scene's matrices are compressed, what either way needs of the machine, and the compressed assembly."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...operators.compressed import SUMS_AT_A_TIME
from ...operators.tiles import Strip, Tiles, cluster_size, clusters_of, compressed_strip, precision_for
from ...runtime.progress import progress_bar
from ...runtime.resources import free_disk, free_memory, gigabytes, lack_of_memory
from ...runtime.threads import map_in_threads
from ..bem.boundary import BoundaryOperators
from ..scene import Scene

QUICKER_FROM = 15_000  # unknowns, from which compression also saves time (docs/large-meshes.md)
LIKELY_ASSEMBLIES = 5  # before they are planned
LIKELY_WAVELENGTHS = 10  # likewise, since a large mesh must be refused before its diameter is known
RANK_PER_DIGIT = 8  # the mean over the tiles, as measured on the two aircraft meshes


def accuracy_for(tol: float) -> float:
    """Of the compression, for a matrix within `tol`. It is a power of ten, so that nearby tolerances share a store."""
    return 10.0 ** np.ceil(np.log10(tol) - 1.01)


def assemble_compressed(
    assemble: Callable[[float, BoundaryOperators], np.ndarray],
    scene: Scene,
    column_points: np.ndarray,
    accuracy: float,
    progress: str | None,
    hertz: float,
) -> Tiles:
    """Each strip of rows is assembled, compressed and dropped."""
    rows = clusters_of(scene.surface.vertices)
    columns = clusters_of(column_points)

    def strip(cluster: np.ndarray) -> Strip:
        compressed = compressed_strip(assemble(hertz, BoundaryOperators(scene.whole, cluster)), columns, accuracy)
        bar.update()
        return compressed

    with progress_bar(progress and f"{progress} at {hertz:g} Hz", len(rows)) as bar:
        return Tiles.of(rows, columns, map_in_threads(strip, rows), accuracy)


@dataclass(frozen=True)
class Needs:
    """Estimates of what a sweep takes, in bytes. The constants are measured ones, with a margin."""

    unknowns: int
    columns: int  # of the rigid body's matrix, which has those of the images too
    wall_columns: int
    listeners: int
    loads: int
    jobs: int
    store: Path | None
    accuracy: float | None = None  # of the compression
    assemblies: int = LIKELY_ASSEMBLIES
    stored_outputs: int = 0  # rows
    wavelengths: float = LIKELY_WAVELENGTHS  # how many more fit across the body at the band's top than at its bottom

    @classmethod
    def of(cls, scene: Scene, jobs: int, store: Path | None) -> "Needs":
        return cls(
            unknowns=len(scene.surface.vertices),
            columns=len(scene.whole.vertices),
            wall_columns=len(scene.walls.points) if scene.linings else 0,
            listeners=len(scene.probes) + len(scene.directions),
            loads=len(scene.loads),
            jobs=jobs,
            store=store,
        )

    @property
    def memory(self) -> float:
        """The peak is in the assemblies or in the solves. Without a store, the snapshots come on top."""
        matrix = self._matrix(self.unknowns)
        # The basis and its products with the terms, for each of their rows. A wider band needs more of both.
        per_row = 8e3 * (self.wavelengths + 3) * self.loads**0.5
        if self.accuracy is None:
            assembling = 3 * self._matrix(self.columns)
            solving = 2.5 * matrix + min(4 * matrix, 0.8e9) + per_row * self.unknowns
        else:
            strip = 16 * cluster_size(self.unknowns) * (self.columns + self.wall_columns)
            assembling = 1.5 * self._matrix(max(self.columns, self.wall_columns)) + 4 * strip
            products = per_row * self.unknowns * precision_for(self.accuracy).itemsize / 16
            solving = (1 + SUMS_AT_A_TIME) * matrix + self.assemblies * strip + products
        peak = max(self.jobs * (assembling + 0.5e9), solving + 0.5e9)
        outputs = self.listeners * (48 * self.unknowns + per_row)
        return peak + outputs + (0 if self.store else self._snapshots)

    @property
    def disk(self) -> float:
        return self._snapshots if self.store else 0

    @property
    def _snapshots(self) -> float:
        each = self._matrix(self.columns) + self._matrix(self.wall_columns)
        return self.assemblies * each + 16 * self.unknowns * self.stored_outputs

    def _matrix(self, columns: int) -> float:
        if self.accuracy is None or not columns:
            return 16 * self.unknowns * columns
        rank = -RANK_PER_DIGIT * np.log10(self.accuracy)
        share = min(1, rank / cluster_size(self.unknowns) + rank / cluster_size(columns))
        return share * precision_for(self.accuracy).itemsize * self.unknowns * columns

    def chosen(self, compress: bool | None, accuracy: float) -> "Needs":
        """Dense or compressed, as asked, or else as suits the machine. Refuses a scene that does not fit."""
        dense = replace(self, accuracy=None)
        compressed = replace(self, accuracy=accuracy)
        if compress is not None:
            ways = [compressed if compress else dense]
        elif self.unknowns >= QUICKER_FROM:
            ways = [compressed, dense]
        else:
            ways = [dense, compressed]
        memory = free_memory()
        disk = free_disk(self.store) if self.store else 0
        for way in ways:
            if way.memory <= memory and way.disk <= disk:
                return way
        raise max(ways, key=lambda way: way._most_unknowns(memory, disk))._refusal(memory, disk)

    def _most_unknowns(self, memory: float, disk: float) -> int:
        """Those of the largest mesh of the same kind that would fit, to about two digits."""
        for share in np.geomspace(1, 10 / max(self.unknowns, 10), 400):
            smaller = replace(
                self,
                unknowns=round(share * self.unknowns),
                columns=round(share * self.columns),
                wall_columns=round(share * self.wall_columns),
            )
            if smaller.memory <= memory and smaller.disk <= disk:
                return int(float(f"{0.95 * smaller.unknowns:.2g}"))
        return 0

    def _refusal(self, memory: float, disk: float) -> InputError:
        if self.memory > memory:
            lack = lack_of_memory(self.memory, memory)
        else:
            lack = f"This needs about {gigabytes(self.disk)} of disk in {self.store}, and {gigabytes(disk)} are free."
        remedies = [
            "If the body and its sources are symmetric, mesh one half and give --plane.",
            "Compressed matrices, with --compress yes, take less."
            if self.accuracy is None
            else "The matrices are compressed already, and a higher --tol makes them smaller.",
        ]
        if self.jobs > 1:
            remedies.append("Fewer --jobs need less memory.")
        if not self.store:
            remedies.append("With `store`, the assemblies go to disk.")
        most = self._most_unknowns(memory, disk)
        fit = f"About {most:,} vertices would fit" if most else "With these listeners and sources, no mesh would fit"
        return InputError(f"{lack} {fit}, and the mesh has {self.unknowns:,}. {' '.join(remedies)}")
