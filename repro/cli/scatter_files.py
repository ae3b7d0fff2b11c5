"""The files that `repro scatter` writes."""

import re
from pathlib import Path

import numpy as np

from ..acoustics.geometry.mesh_files import write_field
from ..acoustics.power import radiated_power
from ..acoustics.scene import Scene
from ..formats.results import write_csv
from ..reduction.models import Sweep

RESULT_NAME = re.compile(
    r"(pressure|far_field|power)\.csv|(response|directivity|surface)(_\d+)?\.png|surface(_\d+)?\.vtu"
)
REFERENCE_POWER = 1e-12  # watts


def write_results(out: Path, scene: Scene, hertz: np.ndarray, sweep: Sweep, basis: np.ndarray) -> None:
    """Each array of `sweep` has a last axis for the loads."""
    from ..acoustics.plots.directivity import draw_directivity
    from ..acoustics.plots.pictures import decibels, draw_response

    references = np.array([load.reference for load in scene.loads])
    probes, directions = slice(len(scene.probes)), slice(len(scene.probes), None)
    for name, index, rows in (("pressure", "probe", probes), ("far_field", "direction", directions)):
        values = sweep.outputs[:, rows]
        if values.size:
            columns = {"frequency_hz": hertz[:, None, None], index: np.arange(values.shape[1])[:, None]}
            columns |= {"real": values.real, "imag": values.imag, "level_db": decibels(values, references).round(4)}
            columns |= {"residual": sweep.residuals[:, None], "error": sweep.errors[:, rows]}
            _write_by_source(out / f"{name}.csv", columns | {"source": np.arange(len(references))})
    if scene.vibrating.any():
        power = radiated_power(scene, hertz, basis, sweep.coefficients)
        level = 10 * np.log10(power / REFERENCE_POWER)
        columns = {"frequency_hz": hertz[:, None], "power_w": power, "level_db": level.round(4)}
        _write_by_source(out / "power.csv", columns | {"source": np.flatnonzero(scene.vibrating)})
    for number, load in enumerate(scene.loads):
        values = sweep.outputs[..., number]
        if len(scene.probes):
            draw_response(_numbered(out / "response.png", number), load, hertz, values[:, probes])
        if len(scene.directions):
            path = _numbered(out / "directivity.png", number)
            draw_directivity(path, load, hertz, scene.directions, values[:, directions])


def write_surface_fields(out: Path, scene: Scene, hertz: float, fields: np.ndarray) -> None:
    from ..acoustics.plots.pictures import draw_surface_field

    for number, (load, field) in enumerate(zip(scene.loads, fields.T, strict=True)):
        write_field(_numbered(out / "surface.vtu", number), scene.surface, field)
        draw_surface_field(_numbered(out / "surface.png", number), scene.surface, field, load, hertz)


def _numbered(path: Path, load: int) -> Path:
    return path.with_stem(f"{path.stem}_{load}") if load else path


def _write_by_source(path: Path, columns: dict[str, np.ndarray]) -> None:
    whole = np.broadcast_arrays(*columns.values())
    write_csv(path, {name: np.moveaxis(values, -1, 0) for name, values in zip(columns, whole, strict=True)})
