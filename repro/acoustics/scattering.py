"""`scatter`: from a mesh, its sources and its listeners to their checked results over a band."""

import hashlib
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ..declaration.parameters import require_tolerance
from ..errors import AccuracyWarning, ReproWarning, StorageError
from ..loading import load
from ..reduction.models import ReducedModel
from ..reduction.verdicts import PROMISE
from ..runtime.resources import gigabytes, require_room
from .geometry.mesh_files import surface_from
from .geometry.planes import planes_from
from .inputs import frequencies_from, listeners_from, positive, require_few_results
from .loads import loads_from
from .results import Result, by_load
from .scene import Scene
from .suitability import gap_cautions, require_narrow_band, require_outside, resolution_cautions, wall_cautions
from .sweep.checking import checks_of
from .sweep.sweeping import FrequencySweep, with_listeners
from .walls import linings_from


def scatter(
    mesh: Any,
    hz: Any,
    sources: Any,
    probes: Any = None,
    far_field: Any = None,
    impedance: Any = None,
    planes: Any = (),
    interior: bool = False,
    *,
    tol: float = 1e-6,
    sound_speed: float = 340.0,
    density: float = 1.2,
    scale: float = 1.0,
    store: str | PathLike[str] | None = None,
    executor: Executor | None = None,
    progress: bool = False,
) -> Result:
    """The sound round a body, or in a room, at the frequencies `hz` (docs/scatter.md). The time factor is exp(-iωt).

    `mesh` is a path, (vertices, triangles) or (vertices, triangles, groups). Each of `sources` is a case of its own: a
    monopole's position, a `PlaneWave`, or {group: velocity}. `probes` are points and `far_field` directions, as arrays
    or tables. `impedance` is {group: Z}, where Z is a number, a table's path or (frequencies, values). `planes` are
    rigid, such as ["z=0"]. With `interior`, the air is inside the surface.

    `store` is a folder for the assemblies and the solved model, with which a later call can spare both. `progress`
    prints what the command prints.
    """
    say: Callable[..., None] = partial(print, sep="\n", flush=True) if progress else lambda *_: None
    require_tolerance(tol)
    scale, hertz, planes = positive(scale, "scale"), frequencies_from(hz), planes_from(planes)
    air = positive(sound_speed, "sound_speed"), positive(density, "density")
    points, directions = listeners_from(probes, far_field, scale)
    surface, repairs = surface_from(mesh, scale, planes, bool(interior))
    say(f"Mesh: {len(surface.vertices)} vertices, {len(surface.triangles)} triangles.", *(f"  {r}" for r in repairs))
    loads, linings = loads_from(surface, sources, scale), linings_from(surface, impedance)
    say(*(f"Source {number}: {each}." for number, each in enumerate(loads)), *(f"Lining: {each}." for each in linings))
    require_few_results(len(hertz), len(points) + len(directions), len(loads))
    planes = [plane._replace(offset=scale * plane.offset) for plane in planes]
    scene = Scene(surface, loads, points, air[0], directions, air[1], linings, planes, bool(interior))

    folder = None if store is None else Path(store)
    require_room(folder or Path(), memory=scene.memory(_local_jobs(executor)), disk=0)
    cautions = _warned(resolution_cautions(scene, hertz.max(), scale), AccuracyWarning)
    _warned(wall_cautions(scene, hertz), ReproWarning)
    require_narrow_band(scene, hertz)
    require_outside(scene, scale)
    solved = folder and folder / f"solved-{_digest(scene, hertz, tol)}.npz"
    if solved and (model := _resumed(solved, scene)):
        say("The field on the surface is known from an earlier run, so nothing is solved.")
        _warned(model.cautions, AccuracyWarning)
    else:
        model = _solved(FrequencySweep.of(scene, hertz, tol, folder, executor, progress), hertz, folder, scale, say)
        if solved:
            model.save(solved)
    return Result.of(scene, hertz, replace(model, cautions=(*cautions, *model.cautions)), scale)


def _solved(
    study: FrequencySweep, hertz: np.ndarray, store: Path | None, scale: float, say: Callable[..., None]
) -> ReducedModel:
    scene, memory = study.scene, study.scene.memory(_local_jobs(study.matrix.source.executor))
    memory, disk = (memory, study.disk) if store else (memory + study.disk, 0)
    on_disk = f" and {gigabytes(disk)} of disk in {store}" if store else ""
    say(f"Needs {study.assemblies} assemblies, about {gigabytes(memory)} of memory{on_disk}.")
    require_room(store or Path(), memory=memory, disk=disk)
    model, operands = study.pipeline.run()
    assert isinstance(model, ReducedModel)
    say(repr(model).strip("<>"))
    cautions: list[str] = []
    for check in checks_of(scene, operands["matrix"], hertz, by_load(model.evaluate(hertz[:, None])[0], scene)):
        say(check)
        cautions += check.cautions(model.tol, scale)
    return replace(model, cautions=(*_warned(cautions + gap_cautions(scene, scale), AccuracyWarning), *model.cautions))


def _resumed(path: Path, scene: Scene) -> ReducedModel | None:
    """None unless a stored model is whole, and keeps the promise on `tol` for these listeners."""
    try:
        model = with_listeners(load(path), scene, path.parent) if path.exists() else None
    except StorageError:
        return None
    return model if model and model.error <= PROMISE * model.tol else None


def _digest(scene: Scene, hertz: np.ndarray, tol: float) -> str:
    """Of all that the field on the surface depends on."""
    digest = hashlib.sha256(scene.operators.key.encode())
    values = [scene.sound_speed, scene.density, hertz.min(), hertz.max(), tol]
    for each in (*scene.loads, *scene.linings):
        values += [type(each).__name__, *vars(each).values()]
    for value in map(np.asarray, values):
        digest.update(repr(value.shape).encode() + value.tobytes())
    return digest.hexdigest()[:16]


def _local_jobs(executor: Executor | None) -> int:
    """A process pool shares this machine's memory. It tells its size in no public way."""
    return getattr(executor, "_max_workers", 1)


def _warned(cautions: Iterable[str], category: type[Warning]) -> list[str]:
    cautions = list(cautions)
    for caution in cautions:
        warnings.warn(caution, category, stacklevel=3)
    return cautions
