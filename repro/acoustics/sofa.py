"""Head-related transfer functions as a SOFA file (AES69), through the package sofar."""

import shutil
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..storage.atomic import replacing
from .bem.potentials import corner_mass
from .geometry.surface import Surface
from .loads import Load, Monopole, Motion, PlaneWave
from .scene import Scene

FAR = 100.0  # metres: the distance that a direction is given


def sofar() -> Any:
    try:
        import sofar
    except ImportError:
        raise InputError("A SOFA file needs the package sofar. Install it with `pip install sofar`.") from None
    return sofar


@dataclass(frozen=True, eq=False)
class Head:
    """A scene as ears and as the places that sound comes from. The origin is the middle of the head.

    By reciprocity, a source at an ear gives at each probe what that ear would hear from a source at the probe. So the
    ears are the scene's sources, unless those are plane waves or outnumber its listeners.
    """

    scene: Scene

    def __post_init__(self) -> None:
        kinds = (Monopole, Motion) if self.is_reciprocal else (Monopole, PlaneWave)
        if not all(isinstance(load, kinds) for load in self.scene.loads) or not len(self.ears) or not len(self.places):
            raise InputError(
                "A SOFA file needs ears. Give a vibrating group or a monopole for each, and probes or directions round "
                "the head; or a probe for each, and plane waves or monopoles round the head."
            )
        if not np.linalg.norm(self.places, axis=1).all():
            raise InputError("A SOFA file has the head's middle at the origin, and a probe or source lies there.")

    @cached_property
    def is_reciprocal(self) -> bool:
        scene = self.scene
        has_plane_waves = any(isinstance(load, PlaneWave) for load in scene.loads)
        return not has_plane_waves and len(scene.loads) <= max(2, len(scene.probes) + len(scene.directions))

    @cached_property
    def ears(self) -> np.ndarray:
        return self._sources if self.is_reciprocal else self.scene.probes

    @cached_property
    def places(self) -> np.ndarray:
        return np.vstack([self.scene.probes, FAR * self.scene.directions]) if self.is_reciprocal else self._sources

    @cached_property
    def _sources(self) -> np.ndarray:
        return np.array([_place_of(load, self.scene.surface) for load in self.scene.loads])

    def transfer(self, hertz: np.ndarray, outputs: np.ndarray) -> np.ndarray:
        """By frequency, place and ear: the pressure over that at the origin with no head. `outputs` are the model's."""
        scene = self.scene
        k = scene.wavenumber(1.0) * hertz[:, None]
        distances = np.linalg.norm(self.places, axis=1)
        free = np.exp(1j * k * distances) / (4 * np.pi * distances)
        if not self.is_reciprocal:
            free[:, [isinstance(load, PlaneWave) for load in scene.loads]] = 1
            return outputs[:, : len(scene.probes)].swapaxes(1, 2) / free[:, :, None]
        free[:, len(scene.probes) :] = 1 / (4 * np.pi)
        # A small source with the volume velocity Q is -iωρQ times a monopole.
        flows = (corner_mass(scene.surface.areas) @ scene.excitation.shapes).sum(axis=0)
        volume_velocities = flows @ scene.excitation.amplitudes(hertz)
        strengths = np.where(scene.vibrating, -1j * k * scene.sound_speed * scene.density * volume_velocities, 1)
        if not strengths.all():
            raise InputError("An ear's vibration moves no air at some frequency. Give it a constant velocity.")
        return outputs / (free[:, :, None] * strengths[:, None])

    def write(self, path: Path, convention: str, fill: Callable[[Any], None]) -> None:
        sofa = sofar().Sofa(convention)
        x, y, z = self.places.T
        distances = np.linalg.norm(self.places, axis=1)
        azimuths = np.degrees(np.arctan2(y, x)).round(10) % 360
        sofa.SourcePosition = np.column_stack([azimuths, np.degrees(np.arcsin(z / distances)), distances])
        sofa.ReceiverPosition = self.ears[:, :, None]
        sofa.GLOBAL_ApplicationName = "nonintrusive-eim"
        sofa.GLOBAL_Origin = "Simulated by boundary elements"
        fill(sofa)
        with tempfile.TemporaryDirectory() as folder, replacing(path) as temporary:
            written = Path(folder, "head.sofa")  # sofar insists on this suffix
            sofar().write_sofa(str(written), sofa)
            shutil.copyfile(written, temporary)


def _place_of(load: Load, surface: Surface) -> np.ndarray:
    if isinstance(load, Motion):
        flows = np.abs(load.separated()[0]).sum(axis=0) * surface.areas[load.triangles, None]
        return np.tensordot(flows, surface.corners[load.triangles], 2) / flows.sum()
    assert isinstance(load, Monopole | PlaneWave)
    return load.position if isinstance(load, Monopole) else -FAR * load.direction
