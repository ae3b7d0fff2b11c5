"""`scatter`: from a mesh, its sources and its listeners to their checked results over a band."""

import hashlib
from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any
from warnings import warn

import numpy as np

from ..declaration.parameters import require_tolerance
from ..errors import AccuracyWarning, InputError, ReproWarning, StorageError
from ..loading import load
from ..reduction.models import ReducedModel
from ..reduction.verdicts import PROMISE
from ..runtime.resources import gigabytes
from .geometry.mesh_files import surface_from
from .geometry.planes import planes_from
from .inputs import NOTHING_LISTENS, directions_from, frequencies_from, listeners_from, positive, require_few_results
from .loads import Load, Monopole, Motion, PlaneWave, Together
from .monostatic import Directions, Monostatic
from .results import Result, by_load
from .scene import Scene
from .sources import LoadMaker, Vibration, cases_from
from .suitability import gap_warnings, require_narrow_band, require_outside, resolution_warnings, wall_warnings
from .sweep.checking import Check, checks_of
from .sweep.compression import Needs, accuracy_for
from .sweep.sweeping import MARGIN, FrequencySweep, with_listeners
from .walls import Lining, lined_groups, linings_from

FAR = 1e30  # the distance of the point that stands for a direction
WATCHED_VERTICES = 8
MOST_DIRECTIONS = 20_000


def scatter(
    mesh: Any,
    hz: Any,
    sources: Any = None,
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
    soft_planes: Any = (),
    monostatic: Any = None,
    compress: bool | None = None,
) -> Any:
    """The sound round a body or in a room, over a band of frequencies. The time factor is exp(-iωt).

    The method is a reduced basis on Burton and Miller's boundary integral equation, whose matrix is assembled at a
    few frequencies (docs/formulation.md). docs/scatter.md shows each job.

    Parameters
    ----------
    mesh : path or tuple
        A mesh file, (vertices, triangles) or (vertices, triangles, groups). `groups` is a dict of each name's
        triangles, as numbers from 0 or as a mask.
    hz : array or path
        The frequencies.
    sources : source or list
        Each is a case of its own: a monopole's position, a `PlaneWave`, a `Vibration`, several of those `Together`,
        or {group: velocity}, in which each group is a case.
    probes, far_field : (count, 3) array or path, optional
        The points and the directions at which to listen. Points may lie on the surface. Without either, only the
        powers are found.
    impedance : dict or value, optional
        {group: Z}, or one Z for all, in Pa·s/m. Z is a number, a table's path or (frequencies, values). 0 is soft.
    planes, soft_planes : list, optional
        Endless planes such as ["z=0"], which are rigid, or on which the pressure is zero.
    interior : bool
        The air is inside the surface.
    tol : float
        The relative error to aim for, against direct solves on the same mesh.
    sound_speed, density : float
        In m/s and kg/m³.
    scale : float
        Metres in one unit of the mesh, the planes, the monopoles and the probes.
    store : path, optional
        A folder for the assemblies and the solved model, with which a later call can spare both.
    executor : concurrent.futures.Executor, optional
        Workers that make the assemblies.
    progress : bool
        Print what the command prints.
    monostatic : (count, 3) array or path, optional
        In place of sources and listeners: a plane wave comes from each of these directions, and is heard there.
    compress : bool, optional
        Keep the matrices in block low-rank form (docs/large-meshes.md). Left out, it is chosen where dense ones would
        not fit or would be slower.

    Returns
    -------
    Result, or Monostatic

    Examples
    --------
    A small piston in a baffle is heard at 1 m with the pressure ρf times its volume velocity.

    >>> from repro.acoustics import scatter
    >>> square = [(0, 0, 0), (0.02, 0, 0), (0.02, 0.02, 0), (0, 0.02, 0)], [(0, 1, 2), (0, 2, 3)]
    >>> result = scatter(square, [100, 200], {"all": 1}, probes=[(0, 0, 1)], planes=["z=0"])
    >>> abs(result.pressure[:, 0]).round(3).tolist()
    [0.048, 0.096]
    """
    say = partial(_say, progress)
    require_tolerance(tol)
    if compress is not None and not isinstance(compress, bool | np.bool_):
        raise InputError(f"`compress` is {compress!r:.60}. Give True, False, or None to let it be chosen.")
    scale = positive(scale, "scale")
    sound_speed = positive(sound_speed, "sound_speed")
    density = positive(density, "density")
    hertz = frequencies_from(hz)
    planes = planes_from(planes, soft_planes)
    points, directions = listeners_from(probes, far_field, scale)
    if monostatic is None:
        cases = cases_from(sources)
    else:
        cases = []
        directions = _monostatic_directions(monostatic, sources, len(points) + len(directions), len(hertz))

    given = [source for case in cases for source in case]
    active = [str(source.group) for source in given if isinstance(source, Vibration)] + lined_groups(impedance)
    if not len(points) + len(directions) and not active:
        raise InputError(NOTHING_LISTENS)
    positions = np.reshape([source.position for source in given if isinstance(source, Monopole)], (-1, 3))
    arrivals = np.reshape([-source.direction for source in given if isinstance(source, PlaneWave)], (-1, 3))
    in_air = [points / scale, FAR * directions, positions, FAR * arrivals]
    surface, repairs = surface_from(mesh, scale, planes, bool(interior), active=active, in_air=in_air)
    say(f"Mesh: {len(surface.vertices)} vertices, {len(surface.triangles)} triangles.", *(f"  {r}" for r in repairs))

    mesh_file = Path(mesh) if isinstance(mesh, str | PathLike) else None
    loads = list(map(LoadMaker(surface, mesh_file, scale, hertz, tol), cases))
    linings = linings_from(surface, impedance)
    for line in [*(f"Source {n}: {each}." for n, each in enumerate(loads)), *(f"Lining: {each}." for each in linings)]:
        say(line)
    planes = [plane._replace(offset=scale * plane.offset) for plane in planes]
    scene = Scene(surface, loads, points, sound_speed, directions, density, linings, planes, bool(interior))
    run = _Run(hertz, tol, scale, None if store is None else Path(store), executor, progress, compress).result
    if monostatic is None:
        return run(scene)

    few = Directions.of(directions, scene.whole, scene.wavenumber(hertz.max()), tol)
    say(f"Waves from {len(few.chosen)} of the {len(directions)} directions give those from all.")
    return Monostatic.of(run(replace(scene, loads=[PlaneWave(-d) for d in few.chosen], directions=few.chosen)), few)


def _monostatic_directions(given: Any, sources: Any, listeners: int, frequencies: int) -> np.ndarray:
    if listeners or not (sources is None or (isinstance(sources, list | tuple) and not sources)):
        raise InputError(
            "--monostatic has its own sources and listeners. Run the others by themselves, in the same folder, which "
            "spares their assemblies."
        )
    directions = directions_from(given, "monostatic")
    if not 1 <= len(directions) <= MOST_DIRECTIONS:
        raise InputError(f"--monostatic has {len(directions):,} directions. Give 1 to {MOST_DIRECTIONS:,}.")
    require_few_results(frequencies, len(directions), 1)
    return directions


def _say(is_shown: bool, *lines: object) -> None:
    if is_shown:
        print(*lines, sep="\n", flush=True)


@dataclass(frozen=True)
class _Run:
    """How a scene is to be solved."""

    hertz: np.ndarray
    tol: float
    scale: float
    store: Path | None
    executor: Executor | None
    progress: bool
    compress: bool | None

    def result(self, scene: Scene) -> Result:
        hertz = self.hertz
        require_few_results(len(hertz), len(scene.probes) + len(scene.directions), len(scene.loads))
        needs = self._fitting(Needs.of(scene, _local_jobs(self.executor), self.store))
        warnings = _warned(resolution_warnings(scene, hertz.max(), self.scale), AccuracyWarning)
        _warned(wall_warnings(scene, hertz), ReproWarning)
        require_narrow_band(scene, hertz)
        require_outside(scene, self.scale)
        watched = scene
        if not len(scene.probes) + len(scene.directions):  # the estimate and the checks need some outputs
            vertices = scene.surface.vertices
            watched = replace(scene, probes=vertices[:: 1 + len(vertices) // WATCHED_VERTICES])
        solved = self.store and self.store / f"solved-{_digest(scene, hertz, self.tol)}.npz"
        if solved and (model := _resumed(solved, watched)):
            _say(self.progress, "The field on the surface is known from an earlier run, so nothing is solved.")
            _warned(model.warnings, AccuracyWarning)
        else:
            model = self._solved(self._study(watched, needs))
            if solved:
                model.save(solved)
        return Result.of(scene, hertz, replace(model, warnings=(*warnings, *model.warnings)), self.scale)

    def _fitting(self, needs: Needs) -> Needs:
        return needs.chosen(self.compress, accuracy_for(self.tol / MARGIN))

    def _study(self, scene: Scene, needs: Needs) -> FrequencySweep:
        """The choice of compression is made again, once the number of assemblies is known."""
        is_compressed = needs.accuracy is not None
        study = FrequencySweep.of(scene, self.hertz, self.tol, self.store, self.executor, self.progress, is_compressed)
        wavelengths = float(np.ptp(self.hertz)) * scene.whole.diameter / scene.sound_speed
        needs = replace(needs, assemblies=study.assemblies, stored_outputs=study.stored_outputs)
        needs = self._fitting(replace(needs, wavelengths=wavelengths))
        study.matrix.is_compressed = needs.accuracy is not None
        kind = "compressed assemblies" if study.matrix.is_compressed else "assemblies"
        on_disk = f" and {gigabytes(needs.disk)} of disk in {self.store}" if self.store else ""
        _say(self.progress, f"Needs {study.assemblies} {kind}, about {gigabytes(needs.memory)} of memory{on_disk}.")
        return study

    def _solved(self, study: FrequencySweep) -> ReducedModel:
        model, checks = self._checked_model(study)
        worst = max(check.model_error for check in checks)
        # The estimate samples the matrix's error at one frequency, and a room magnifies it far more at the lowest.
        if worst > PROMISE * self.tol and not model.warnings and study.matrix.tighten(self.tol / worst):
            _say(self.progress, "That is above --tol, so the matrix is made more accurate.")
            model, checks = self._checked_model(study)
        warnings = [warning for check in checks for warning in check.warnings(model.tol, self.scale)]
        warnings = _warned(warnings + gap_warnings(study.scene, self.scale), AccuracyWarning)
        return replace(model, warnings=(*warnings, *model.warnings))

    def _checked_model(self, study: FrequencySweep) -> tuple[ReducedModel, list[Check]]:
        model, operands = study.pipeline.run()
        assert isinstance(model, ReducedModel)
        _say(self.progress, repr(model).strip("<>"))
        sweep = by_load(model.evaluate(self.hertz[:, None])[0], study.scene)
        checks = list(checks_of(study.scene, operands["matrix"], self.hertz, sweep))
        _say(self.progress, *checks)
        return model, checks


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
        values += _facts(each)
    values += [plane.axis for plane in scene.planes if plane.sign < 0]
    for value in map(np.asarray, values):
        digest.update(repr(value.shape).encode() + value.tobytes())
    return digest.hexdigest()[:16]


def _facts(each: Load | Lining) -> list[Any]:
    """A plain vibration keeps those of earlier releases, whose solved models then still serve."""
    if isinstance(each, Together):
        return ["Together", len(each.sources), *(fact for source in each.sources for fact in _facts(source))]
    if isinstance(each, Motion):
        plain = ["Vibration", each.group, each.triangles, each.velocity]
        return [*plain, each.amplitudes, [] if each.hz is None else each.hz] if np.ndim(each.velocity) else plain
    return [type(each).__name__, *vars(each).values()]


def _local_jobs(executor: Executor | None) -> int:
    """A process pool shares this machine's memory. It tells its size in no public way."""
    return getattr(executor, "_max_workers", 1)


def _warned(warnings: Iterable[str], category: type[Warning]) -> list[str]:
    warnings = list(warnings)
    for warning in warnings:
        warn(warning, category, stacklevel=4)
    return warnings
