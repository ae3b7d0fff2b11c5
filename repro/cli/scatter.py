"""`repro scatter`."""

import warnings
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..acoustics.geometry.mesh_files import read_surface
from ..acoustics.geometry.surface import Surface, describe_point
from ..acoustics.loads import Load, Monopole, PlaneWave, Vibration, unit_vectors
from ..acoustics.scene import Scene
from ..acoustics.suitability import require_narrow_band, require_outside, resolution_cautions
from ..acoustics.sweep.checking import Checker, least_certain_near_top, sharpest_peak
from ..acoustics.sweep.sweeping import FrequencySweep
from ..building.surrogates import Surrogate
from ..errors import AccuracyWarning, InputError
from ..formats.tables import read_table
from ..reduction.model_records import MODEL_FILE
from ..reduction.models import ReducedModel, Sweep
from ..resources import gigabytes, require_room
from ..storage.atomic import exclusive
from .scatter_files import RESULT_NAME, write_results, write_surface_fields
from .workers import executor_for

MOST_ROWS = 20_000_000  # of pressure.csv and far_field.csv
MOST_QUADRATURE_ERROR = 0.02  # about 0.2 dB
UNIT_OF_SCALE = {1.0: "m", 1e-2: "cm", 1e-3: "mm", 1e-6: "um", 0.0254: "in", 0.3048: "ft"}


def scatter(options: Namespace) -> None:
    out, store, hertz = options.out, options.out / "work", _frequencies(options)
    scene = _scene(options, len(hertz))
    require_room(store, memory=scene.memory(options.jobs), disk=0)
    cautions = _warned(resolution_cautions(scene, hertz.max(), options.scale))
    require_narrow_band(scene, hertz)
    require_outside(scene, options.scale)

    with executor_for(options.jobs, options.scheduler) as executor:
        study = FrequencySweep.of(scene, hertz, options.tol, store, executor)
        print(
            f"Needs {study.assemblies} assemblies, about {gigabytes(scene.memory(options.jobs))} of memory and "
            f"{gigabytes(study.disk)} of disk in {store}.",
            flush=True,
        )
        require_room(store, memory=0, disk=study.disk)
        with exclusive(out):
            model, operands = study.pipeline.run()
            assert isinstance(model, ReducedModel)
            print(repr(model).strip("<>"), flush=True)
            quiet = replace(model, cautions=())  # they have just been given
            sweep = _by_load(quiet.sweep(hertz), len(scene.loads))
            cautions += _warned(_check(scene, operands["matrix"], hertz, sweep, options))
            if (out / MODEL_FILE).exists():
                for stale in [path for path in out.iterdir() if RESULT_NAME.fullmatch(path.name)]:
                    stale.unlink()
            replace(model, cautions=(*cautions, *model.cautions)).save(out / MODEL_FILE)
            write_results(out, scene, hertz, sweep, model.basis)
            field_hz = options.field_hz or float(hertz.max())
            write_surface_fields(out, scene, field_hz, quiet.solve(field_hz).reshape(-1, len(scene.loads)))
    print(f"Results are in {out}. Its folder work/ only serves to resume, and can be deleted.")


def _frequencies(options: Namespace) -> np.ndarray:
    listed = isinstance(options.hz, Path)
    hertz = read_table(options.hz, ["frequency_hz"], unit="hz")[:, 0] if listed else options.hz
    if hertz.min() <= 0:
        raise InputError("--hz must stay above 0, where the equation is singular. Start the band a little higher.")
    if options.field_hz and not hertz.min() <= options.field_hz <= hertz.max():
        raise InputError("--field-hz lies outside --hz. Give a frequency in the band.")
    return hertz


def _scene(options: Namespace, frequencies: int) -> Scene:
    if not options.loads:
        raise InputError("Nothing makes a sound. Give --source, --plane-wave or --velocity.")
    if not options.probes and not options.far_field:
        raise InputError("Nothing listens. Give --probes, --far-field or both.")
    for path in (options.mesh, options.probes, options.far_field, options.hz):
        if (
            isinstance(path, Path)
            and RESULT_NAME.fullmatch(path.name)
            and path.resolve().parent == options.out.resolve()
        ):
            raise InputError(f"The results would replace {path}. Rename it, or choose another --out.")
    probes = directions = np.empty((0, 3))
    if options.probes:
        probes = read_table(options.probes, "xyz", unit=UNIT_OF_SCALE.get(options.scale))
    if options.far_field:
        directions = unit_vectors(read_table(options.far_field, "xyz"), f"A row of {options.far_field}")
    if frequencies * (len(probes) + len(directions)) * len(options.loads) > MOST_ROWS:
        raise InputError(
            f"Frequencies times probes and directions times sources is limited to {MOST_ROWS:,}. Ask for fewer, then "
            "use `repro sweep`."
        )
    surface, repairs = read_surface(options.mesh, options.scale)
    print(f"Mesh: {len(surface.vertices)} vertices, {len(surface.triangles)} triangles.", *repairs, sep="\n  ")
    loads = [_load(surface, kind, value, options.scale) for kind, value in options.loads]
    print(*(f"Source {number}: {load}." for number, load in enumerate(loads)), sep="\n", flush=True)
    return Scene(surface, loads, options.scale * probes, options.sound_speed, directions, options.density)


def _load(surface: Surface, kind: str, value: Any, scale: float) -> Load:
    if kind == "velocity":
        return Vibration.of(surface, *value)
    return Monopole(scale * value) if kind == "source" else PlaneWave(unit_vectors(value, "--plane-wave"))


def _by_load(sweep: Sweep, loads: int) -> Sweep:
    """A model of one load has no axis for it."""
    arrays = {name: array[..., None] for name, array in vars(sweep).items() if array is not None and loads == 1}
    return replace(sweep, **arrays)


def _check(scene: Scene, matrix: Surrogate, hertz: np.ndarray, sweep: Sweep, options: Namespace) -> list[str]:
    """Checks at the sharpest peak and near the band's top. Gives the warnings."""
    checker, medians, cautions = Checker(scene), np.median(abs(sweep.outputs), axis=0), []
    chosen = {sharpest_peak(sweep.outputs, medians), least_certain_near_top(hertz, sweep.errors, medians)}
    for frequency, index in sorted((float(hertz[index]), index) for index in chosen):
        check = checker(frequency, matrix(frequency), sweep.outputs[index], medians)
        print(
            f"At {frequency:.6g} Hz the pressure differs from a direct solve's by {check.model_error:.1e}, and a finer "
            f"quadrature would move it by about {check.quadrature_error:.1e}.",
            flush=True,
        )
        if not check.model_error <= 10 * options.tol:
            cautions.append(f"At {frequency:.6g} Hz the model is well above --tol. Lower it for a closer match.")
        if not check.quadrature_error <= MOST_QUADRATURE_ERROR:
            cautions.append(
                f"At {frequency:.6g} Hz the quadrature may be off by {check.quadrature_error:.0%}, most of all near "
                f"{describe_point(check.place / options.scale)}. The triangles there are too long for the wavelength, "
                "or for a gap between them. Refine the mesh there."
            )
    if scene.close_pairs.unsettled:
        place = scene.surface.corners[max(scene.close_pairs.unsettled)[1]].mean(axis=0) / options.scale
        cautions.append(
            f"Near {describe_point(place)} a gap or a triangle is too thin to integrate, so the results may be wrong. "
            "Close or widen the gap, or mesh it again."
        )
    return cautions


def _warned(cautions: list[str]) -> list[str]:
    for caution in cautions:
        warnings.warn(caution, AccuracyWarning, stacklevel=2)
    return cautions
