"""A scene as assemblers for the pipeline. The parameter is the frequency in Hz."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from ...affine.snapshots import Assembly
from ...affine.sources import FunctionSource, Source
from ...affine.sums import sum_of
from ...declaration.parameters import Domain
from ...declaration.terms import Factor, Function, Kernel, Term
from ...pipeline import Assembler, Part, Pipeline
from ...reduction.models import ReducedModel
from ...reduction.outputs import with_outputs
from ...reduction.settings import Settings, Tolerances
from ...runtime.progress import StatusLines
from ...storage.store import short_digest
from ..bem.potentials import bounding_sphere
from ..scene import Scene
from .compression import assemble_compressed
from .system_matrix import SystemMatrix

TRIAL_VALUES = 1000
DISTANCES = 4000
MARGIN = 10  # between the tolerance on the pressure and those of the separated forms
CHECKS = 1


@dataclass(frozen=True, eq=False)
class FrequencySweep:
    scene: Scene
    matrix: SystemMatrix
    pipeline: Pipeline

    @classmethod
    def of(
        cls,
        scene: Scene,
        hertz: np.ndarray,
        tol: float,
        store: Path | None,
        executor: Executor | None = None,
        progress: bool = True,
        compress: bool = False,
    ) -> "FrequencySweep":
        low, high = hertz.min(), hertz.max()
        kinks = scene.excitation.tabulated_frequencies
        breaks = tuple(kinks[(kinks > low) & (kinks < high)].tolist())
        domain = Domain(np.unique(np.linspace(low, high, TRIAL_VALUES))[:, None], ("frequency_hz",), (breaks,))
        forms = _Forms(scene, domain, tol, store)
        powers = scene.powers
        across = np.linspace(0, scene.whole.diameter, DISTANCES)

        sources_for = cache(partial(_matrix_sources, scene, domain, store, executor, progress))
        parts = [Part("matrix", [Kernel(forms.wave, across, powers[:3]), Factor(powers[1])])]
        parts += [
            Part("matrix", times=each.times(f"-{powers[1]}")) for each in scene.walls.admittances if each.is_dominant
        ]
        system = SystemMatrix(
            sources_for(None)[0], parts, tol / MARGIN, scene=scene, sources_for=sources_for, is_compressed=compress
        )
        assemblers = [system, *forms.listening()]
        if scene.excitation.waves:
            step = forms.about[1] - forms.about[0]
            paths = step * np.unique(np.round(np.add.outer(scene.sources.delays, forms.about) / step))
            assemblers.append(forms.of(Part("rhs", [Kernel(forms.wave, paths, powers[:2])]), scene.incident_rhs))
        if scene.excitation.motions:
            terms: list[Term] = [Kernel(forms.wave, across, powers[1:3]), *map(Factor, powers[3:])]
            assemblers.append(forms.of_shapes(Part("rhs", terms), scene.vibration_rhs))
        fixed = [
            (Part("matrix", times=factor), partial(_correction, scene, index))
            for index, factor in enumerate(scene.correction_factors)
        ]
        settings = Settings(Tolerances.checked(tol, None), status=StatusLines("Basis" if progress else None))
        return cls(scene, system, Pipeline(domain, assemblers, fixed, settings))

    @cached_property
    def assemblies(self) -> int:
        return len(self.matrix.envelope().nodes)

    @property
    def stored_outputs(self) -> int:
        """Rows, over all their assemblies."""
        outputs = [each for each in self.pipeline.assemblers if each.parts[0].role == "output"]
        return len(self.scene.listeners.delays) * sum(len(each.plan.nodes) + CHECKS for each in outputs)


def _matrix_sources(
    scene: Scene, domain: Domain, store: Path | None, executor: Executor | None, progress: bool, accuracy: float | None
) -> list[Source]:
    """That of the rigid body, and any of the walls. They compress their matrices if an `accuracy` is given."""
    plain = replace(scene)  # a new copy has nothing cached, so it is quick to send to a worker
    kinds: list[tuple[str, str, Callable[..., Any], np.ndarray]] = []
    kinds.append(("Assemblies", _key(scene), plain.matrix, scene.whole.vertices))
    if scene.linings:
        kinds.append(("Walls", _wall_key(scene), plain.wall_matrix, scene.walls.points))
    sources: list[Source] = []
    for label, key, assemble, column_points in kinds:
        if accuracy:
            strips = "Strips" if progress and executor is None else None
            assemble = partial(assemble_compressed, assemble, plain, column_points, accuracy, strips)
            key = f"{key} compressed to {accuracy:.0e}"
        assembly = Assembly(assemble, names=domain.names)
        sources.append(FunctionSource(assembly, domain, store, executor, key, label if progress else None))
    return sources


def with_listeners(model: ReducedModel, scene: Scene, store: Path | None) -> ReducedModel:
    """The model of a scene that differs from this one in its listeners at most, with this one's. Nothing is solved."""
    assemblers = _Forms(scene, model.domain, model.tol, store).listening()
    summands: dict[str, list[Any]] = {"output": [], "offset": []}
    row_times: dict[str, Kernel] = {}
    for assembler in assemblers:
        assembler.build()
        for part, built in zip(assembler.parts, assembler.built, strict=True):
            summands[part.role].append((part.times or Function(1), built))
            if part.row_times:
                row_times[part.role] = part.row_times
    output, offset = (sum_of(each, model.domain) for each in summands.values())
    return with_outputs(model, output, offset, row_times)


@dataclass(eq=False)
class _MixedShapes(Assembler):
    """Its assemblies have a column for each shape of vibration. Each part is one of their mixtures in the loads."""

    mixtures: list[sparse.csr_array] = field(kw_only=True)

    def build(self) -> None:
        of_shapes = Assembler(self.source, self.parts[:1], self.tol, self.real, self.check)
        of_shapes.build()
        self.built = [of_shapes.built[0].map(partial(_mixed, mixture)) for mixture in self.mixtures]


def _mixed(mixture: sparse.csr_array, columns: np.ndarray) -> np.ndarray:
    return columns @ mixture


@dataclass(frozen=True)
class _Forms:
    """The separated forms of a scene's vectors. Each i is declared, so that the hidden weights are real."""

    scene: Scene
    domain: Domain
    tol: float
    store: Path | None

    @property
    def wave(self) -> str:
        return f"exp({self.scene.powers[1]}*x)"

    @cached_property
    def about(self) -> np.ndarray:
        """Less its own delay, the path from a place to any point of the body is within the body's radius."""
        return bounding_sphere(self.scene.whole)[1] * np.linspace(-1, 1, DISTANCES + 1)

    def of(self, part: Part, assemble: Callable[[float], Any], key: str | None = None, real: bool = True) -> Assembler:
        """Those with a `key` are stored."""
        source = FunctionSource(
            Assembly(assemble, names=self.domain.names), self.domain, self.store if key else None, None, key
        )
        return Assembler(source, [part], self.tol / MARGIN, real=real, check=CHECKS)

    def of_shapes(self, part: Part, assemble: Callable[[float], Any]) -> Assembler:
        factors, mixtures = zip(*(each for each in self.scene.excitation.mixtures if each[1].nnz), strict=True)
        parts = [replace(part, times=factor, terms=() if i else part.terms) for i, factor in enumerate(factors)]
        source = self.of(part, assemble).source
        return _MixedShapes(source, parts, self.tol / MARGIN, real=True, check=CHECKS, mixtures=list(mixtures))

    def listening(self) -> list[Assembler]:
        scene = self.scene
        wave = self.wave
        ik = self.scene.powers[1]
        listeners = _listeners_key(scene)
        output = Part("output", [Kernel(wave, self.about, [1, ik])], row_times=Kernel(wave, scene.listeners.delays))
        single = Kernel(wave, self.about, [ik])
        assemblers = [self.of(output, scene.radiation, f"outputs {_key(scene)} {listeners}")]
        for lining in scene.walls.admittances:
            key = f"outputs {_wall_key(scene)} {listeners} {short_digest(lining.values.tobytes())}"
            part = Part("output", [single], lining.times())
            assemble = partial(scene.wall_radiation, lining)
            assemblers.append(self.of(part, assemble, key, real=not lining.values.imag.any()))
        echoes = np.union1d(scene.echo_delays, 0).repeat(2)  # twice, so that the planner sees that there are no others
        echoes = echoes if len(echoes) < DISTANCES else np.linspace(echoes[0], echoes[-1], DISTANCES)
        phases = Kernel(wave, scene.offset_delays.ravel())
        assemblers.append(self.of(Part("offset", [Kernel(wave, echoes)], row_times=phases), scene.incident_offset))
        if scene.excitation.motions:
            assemblers.append(self.of_shapes(Part("offset", [single], row_times=phases), scene.vibration_offset))
        return assemblers


def _key(scene: Scene) -> str:
    key = f"Burton-Miller {scene.operators.key} {scene.sound_speed!r}"
    return f"{key} {short_digest(scene.on_soft_planes.tobytes())}" if len(scene.on_soft_planes) else key


def _listeners_key(scene: Scene) -> str:
    """What is usual adds nothing to a key, so that the outputs which earlier releases stored are still found."""
    arrays = [scene.listeners.offsets]
    if scene.probe_locations.is_on_surface.any():
        arrays.append(scene.probes)
    if (scene.prolongation.data != 1).any():
        arrays += [scene.prolongation.data, scene.images.signs]
    return short_digest(b"".join(each.tobytes() for each in arrays))


def _wall_key(scene: Scene) -> str:
    return f"walls {_key(scene)} {short_digest(scene.walls.densities.indices.astype(int).tobytes())}"


def _correction(scene: Scene, index: int) -> Any:
    return scene.corrections[index]
