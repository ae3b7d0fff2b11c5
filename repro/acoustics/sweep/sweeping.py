"""A scene as assemblers for the pipeline. The parameter is the frequency in Hz."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from ...affine.snapshots import Assembly
from ...affine.sources import FunctionSource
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
    ) -> "FrequencySweep":
        domain = Domain.from_trial(np.linspace(hertz.min(), hertz.max(), TRIAL_VALUES), ("frequency_hz",))
        forms, powers = _Forms(scene, domain, tol, store), scene.powers
        across = np.linspace(0, scene.whole.diameter, DISTANCES)

        def source(assemble: Callable[[float], Any], key: str, label: str) -> FunctionSource:
            assembly = Assembly(assemble, names=domain.names)
            return FunctionSource(assembly, domain, store, executor, key, label if progress else None)

        # A new copy of the scene has nothing cached, so it is quick to send to a worker.
        rigid = source(replace(scene).matrix, _key(scene), "Assemblies")
        walls = source(replace(scene).wall_matrix, _wall_key(scene), "Walls") if scene.linings else None
        parts = [Part("matrix", [Kernel(forms.wave, across, powers[:3]), Factor(powers[1])])]
        parts += [Part("matrix", times=each.times()) for each in scene.walls.admittances if each.tables]
        system = SystemMatrix(rigid, parts, tol / MARGIN, scene=scene, wall_source=walls)
        assemblers = [system, *forms.listening()]
        if not scene.vibrating.all():
            step = forms.about[1] - forms.about[0]
            paths = step * np.unique(np.round(np.add.outer(scene.sources.delays, forms.about) / step))
            assemblers.append(forms.of(Part("rhs", [Kernel(forms.wave, paths, powers[:2])]), scene.incident_rhs))
        if scene.vibrating.any():
            terms: list[Term] = [Kernel(forms.wave, across, powers[1:3]), *map(Factor, powers[3:])]
            assemblers.append(forms.of(Part("rhs", terms), scene.vibration_rhs))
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
    def disk(self) -> float:
        scene, outputs = self.scene, [each for each in self.pipeline.assemblers if each.parts[0].role == "output"]
        columns = len(scene.whole.vertices) + (len(scene.walls.points) if scene.linings else 0)
        output_rows = len(scene.listeners.delays) * sum(len(each.plan.nodes) + CHECKS for each in outputs)
        return 16 * len(scene.surface.vertices) * (self.assemblies * columns + output_rows)


def with_listeners(model: ReducedModel, scene: Scene, store: Path | None) -> ReducedModel:
    """The model of a scene that differs from this one in its listeners at most, with this one's. Nothing is solved."""
    assemblers = _Forms(scene, model.domain, model.tol, store).listening()
    summands: dict[str, list[Any]] = {"output": [], "offset": []}
    row_times: dict[str, Kernel] = {}
    for assembler in assemblers:
        assembler.build()
        (part,) = assembler.parts
        summands[part.role].append((part.times or Function(1), assembler.built[0]))
        row_times |= {part.role: part.row_times} if part.row_times else {}
    output, offset = (sum_of(each, model.domain) for each in summands.values())
    return with_outputs(model, output, offset, row_times)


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

    def listening(self) -> list[Assembler]:
        scene, wave, ik = self.scene, self.wave, self.scene.powers[1]
        listeners = short_digest(scene.listeners.offsets.tobytes())
        output = Part("output", [Kernel(wave, self.about, [1, ik])], row_times=Kernel(wave, scene.listeners.delays))
        single = Kernel(wave, self.about, [ik])
        assemblers = [self.of(output, scene.radiation, f"outputs {_key(scene)} {listeners}")]
        for lining in scene.walls.admittances:
            key = f"outputs {_wall_key(scene)} {listeners} {short_digest(lining.values.tobytes())}"
            part, assemble = Part("output", [single], lining.times()), partial(scene.wall_radiation, lining)
            assemblers.append(self.of(part, assemble, key, real=not lining.values.imag.any()))
        echoes = np.union1d(scene.echo_delays, 0).repeat(2)  # twice, so that the planner sees that there are no others
        echoes = echoes if len(echoes) < DISTANCES else np.linspace(echoes[0], echoes[-1], DISTANCES)
        terms = [Kernel(wave, echoes), *[single] * bool(scene.vibrating.any())]
        offset = Part("offset", terms, row_times=Kernel(wave, scene.offset_delays.ravel()))
        return [*assemblers, self.of(offset, scene.offset)]


def _key(scene: Scene) -> str:
    return f"Burton-Miller {scene.operators.key} {scene.sound_speed!r}"


def _wall_key(scene: Scene) -> str:
    return f"walls {_key(scene)} {short_digest(scene.walls.densities.indices.astype(int).tobytes())}"


def _correction(scene: Scene, index: int) -> Any:
    return scene.corrections[index]
