"""A scene as assemblers for the pipeline. The parameter is the frequency in Hz."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from ...building.snapshots import Assembly
from ...building.sources import FunctionSource
from ...declaration.parameters import Domain
from ...declaration.terms import Factor, Function, Kernel, Term
from ...pipeline import Assembler, Part, Pipeline
from ...storage.store import short_digest
from ..bem.potentials import bounding_sphere
from ..scene import Scene
from .system_matrix import SystemMatrix

TRIAL_VALUES = 1000
DISTANCES = 4000
MARGIN = 10  # between the tolerance on the pressure and those of the separated forms
CHECKS = 1
MOST_VECTORS = 1000


@dataclass(frozen=True, eq=False)
class FrequencySweep:
    scene: Scene
    matrix: SystemMatrix
    pipeline: Pipeline

    @classmethod
    def of(
        cls, scene: Scene, hertz: np.ndarray, tol: float, store: Path, executor: Executor | None = None
    ) -> "FrequencySweep":
        """Each i is declared, so that all the hidden weights are real."""
        k = f"({scene.wavenumber(1.0)!r}*mu)"
        wave, ik = f"exp(1j*{k}*x)", f"1j*{k}"
        powers = ["1", ik, f"-{k}**2", f"-1j*{k}**3", f"{k}**4"]
        domain = Domain.from_trial(np.linspace(hertz.min(), hertz.max(), TRIAL_VALUES), ("frequency_hz",))
        across = np.linspace(0, scene.surface.diameter, DISTANCES)
        # Less its own delay, the path from a place to any point of the body is within the body's radius.
        about = bounding_sphere(scene.surface)[1] * np.linspace(-1, 1, DISTANCES + 1)

        def assembler(part: Part, assemble: Callable[[float], Any], *storing: Any) -> Assembler:
            source = FunctionSource(Assembly(assemble, names=domain.names), domain, *storing)
            return Assembler(source, [part], tol / MARGIN, real=True, check=CHECKS)

        key, listeners = f"Burton-Miller {scene.operators.key} {scene.sound_speed!r}", scene.listeners
        output_key = f"outputs {key} {short_digest(listeners.offsets.tobytes())}"
        matrix = Part("matrix", [Kernel(wave, across, [1, ik, f"{k}**2"]), Factor(ik)])
        output = Part("output", [Kernel(wave, about, [1, ik])], row_times=Kernel(wave, listeners.delays))
        offset = Part("offset", row_times=Kernel(wave, scene.offset_delays.ravel()))
        # A new copy of the scene has nothing cached, so it is quick to send to a worker.
        assembly = Assembly(replace(scene).matrix, names=domain.names)
        source = FunctionSource(assembly, domain, store, executor, key, "Assemblies")
        system = SystemMatrix(source, [matrix], tol / MARGIN, scene=scene)
        assemblers = [system, assembler(output, scene.radiation, store, None, output_key)]
        fixed: list[tuple[Part, Callable[[], Any]]] = [
            (Part("matrix", times=Function(powers[power])), partial(_correction, scene, power)) for power in range(4)
        ]
        if not scene.vibrating.all():
            step = about[1] - about[0]
            paths = step * np.unique(np.round(np.add.outer(scene.sources.delays, about) / step))
            assemblers.append(assembler(Part("rhs", [Kernel(wave, paths, [1, ik])]), scene.incident_rhs))
        if scene.vibrating.any():
            terms: list[Term] = [Kernel(wave, across, powers[1:3]), *map(Factor, powers[3:])]
            assemblers.append(assembler(Part("rhs", terms), scene.vibration_rhs))
            assemblers.append(assembler(replace(offset, terms=[Kernel(wave, about, [ik]), Factor(1)]), scene.offset))
        else:
            fixed.append((offset, lambda: scene.offset(0.0)))
        pipeline = Pipeline(domain, assemblers, fixed, tol=tol, max_size=MOST_VECTORS, progress="Basis")
        return cls(scene, system, pipeline)

    @cached_property
    def assemblies(self) -> int:
        return len(self.matrix.envelope().nodes)

    @property
    def disk(self) -> float:
        unknowns, outputs = len(self.scene.surface.vertices), len(self.scene.listeners.delays)
        output_snapshots = len(self.pipeline.assemblers[1].plan.nodes) + CHECKS
        return 16 * unknowns * (self.assemblies * unknowns + output_snapshots * outputs)


def _correction(scene: Scene, power: int) -> Any:
    return scene.corrections[power]
