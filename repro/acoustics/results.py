"""What `scatter` returns, and the files and pictures that are made from it."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..formats.results import write_csv
from ..reduction.model_records import MODEL_FILE
from ..reduction.models import ReducedModel, Sweep
from ..storage.atomic import exclusive
from .geometry.mesh_files import write_field
from .inputs import listeners_from, positive, require_few_results
from .loads import decibels
from .power import absorbed_power, radiated_power, supplied_power
from .scene import Scene
from .suitability import require_outside
from .sweep.sweeping import with_listeners

RESULT_NAME = re.compile(
    r"(pressure|far_field|power)\.csv|(response|directivity|surface)(_\d+)?\.png|surface(_\d+)?\.vtu"
)
REFERENCE_POWER = 1e-12  # watts


def by_load(sweep: Sweep, scene: Scene) -> Sweep:
    """With a last axis for the loads, which a model of one load lacks."""
    arrays: dict[str, Any] = {key: each[..., None] for key, each in vars(sweep).items() if isinstance(each, np.ndarray)}
    return replace(sweep, **arrays) if len(scene.loads) == 1 else sweep


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """Each array has a row for each frequency. With several sources, it has a last axis for them."""

    scene: Scene
    hz: np.ndarray
    model: ReducedModel  # its outputs are the probes, and then the directions
    _sweep: Sweep
    _scale: float

    @classmethod
    def of(cls, scene: Scene, hertz: np.ndarray, model: ReducedModel, scale: float) -> "Result":
        """The model's own cautions have been given already."""
        return cls(scene, hertz, model, by_load(replace(model, cautions=()).sweep(hertz), scene), scale)

    def __repr__(self) -> str:
        counts = (len(each) for each in (self.hz, self.scene.loads, self.scene.probes, self.scene.directions))
        return "<Result: {} frequencies, {} sources, {} probes, {} directions>".format(*counts)

    @property
    def pressure(self) -> np.ndarray:
        """The total field at each probe."""
        return self._public(self._sweep.outputs[:, : len(self.scene.probes)])

    @property
    def errors(self) -> np.ndarray:
        """The estimated absolute error of `pressure`, against a direct solve on the same mesh."""
        return self._public(self._sweep.errors[:, : len(self.scene.probes)])

    @property
    def far_field(self) -> np.ndarray:
        """F in each direction. The scattered or radiated field tends to F exp(ikr) / r."""
        return self._public(self._sweep.outputs[:, len(self.scene.probes) :])

    @property
    def far_field_errors(self) -> np.ndarray:
        return self._public(self._sweep.errors[:, len(self.scene.probes) :])

    @property
    def power(self) -> np.ndarray:
        """The watts that a vibration radiates to infinity. NaN for other sources."""
        return self._public(self._powers[0])

    @property
    def absorbed_power(self) -> np.ndarray:
        """The watts that the linings take."""
        return self._public(self._powers[1])

    @property
    def input_power(self) -> np.ndarray:
        """The watts that a vibration supplies, from the pressure on it. NaN for other sources."""
        return self._public(self._powers[2])

    def surface_pressure(self, hz: float) -> np.ndarray:
        """The total field at each of `scene.surface.vertices`, at any frequency in the band."""
        if not self.hz.min() <= positive(hz, "hz") <= self.hz.max():
            raise InputError(f"{hz:g} Hz lies outside the band. Give {self.hz.min():g} to {self.hz.max():g} Hz.")
        return replace(self.model, cautions=()).solve(hz)

    def at(self, probes: Any = None, far_field: Any = None) -> "Result":
        """The same run with other probes and directions. Nothing is solved."""
        points, directions = listeners_from(probes, far_field, self._scale)
        scene = replace(self.scene, probes=points, directions=directions)
        require_few_results(len(self.hz), len(points) + len(directions), len(scene.loads))
        require_outside(scene, self._scale)
        return Result.of(scene, self.hz, with_listeners(self.model, scene, None), self._scale)

    def save(self, folder: str | PathLike[str], field_hz: float | None = None) -> None:
        """The tables, the model and the surface field. They replace all of an earlier run's results there."""
        out, scene, fields = Path(folder), self.scene, self._fields(field_hz)
        with exclusive(out):
            if (out / MODEL_FILE).exists():
                for stale in [path for path in out.iterdir() if RESULT_NAME.fullmatch(path.name)]:
                    stale.unlink()
            self.model.save(out / MODEL_FILE)
            self._write_listeners(out / "pressure.csv", "probe", slice(len(scene.probes)))
            self._write_listeners(out / "far_field.csv", "direction", slice(len(scene.probes), None))
            if len(cases := np.flatnonzero(scene.vibrating | bool(scene.linings))):
                radiated, absorbed, supplied = self._powers[:, :, cases]
                with np.errstate(divide="ignore"):
                    level = (10 * np.log10(radiated / REFERENCE_POWER)).round(4)
                columns = {"frequency_hz": self.hz[:, None], "power_w": radiated, "level_db": level, "source": cases}
                _write_by_source(out / "power.csv", columns | {"absorbed_w": absorbed, "input_w": supplied})
            for number, field in enumerate(fields):
                write_field(_numbered(out / "surface.vtu", number), scene.surface, field)

    def plot(self, folder: str | PathLike[str], field_hz: float | None = None) -> None:
        """For each source, pictures of the response, the directivity and the surface field."""
        from .plots.directivity import draw_directivity
        from .plots.pictures import draw_response, draw_surface_field

        out, scene, hertz = Path(folder), self.scene, field_hz or float(self.hz.max())
        for number, (load, field) in enumerate(zip(scene.loads, self._fields(hertz), strict=True)):
            near, far = np.split(self._sweep.outputs[..., number], [len(scene.probes)], axis=1)
            if near.size:
                draw_response(_numbered(out / "response.png", number), load, self.hz, near)
            if far.size:
                draw_directivity(_numbered(out / "directivity.png", number), load, self.hz, scene.directions, far)
            path = _numbered(out / "surface.png", number)
            draw_surface_field(path, scene.surface, field, load, hertz, scene.interior)

    def _public(self, array: np.ndarray) -> np.ndarray:
        return array[..., 0] if len(self.scene.loads) == 1 else array

    def _fields(self, hertz: float | None) -> np.ndarray:
        return self.surface_pressure(hertz or float(self.hz.max())).reshape(-1, len(self.scene.loads)).T

    @cached_property
    def _powers(self) -> np.ndarray:
        scene, fields = self.scene, (self.model.basis, self._sweep.coefficients)
        powers = np.full((3, len(self.hz), len(scene.loads)), np.nan)
        powers[0][:, scene.vibrating] = radiated_power(scene, self.hz, *fields)
        powers[1] = absorbed_power(scene, self.hz, *fields)
        powers[2][:, scene.vibrating] = supplied_power(scene, *fields)
        return powers

    def _write_listeners(self, path: Path, index: str, rows: slice) -> None:
        sweep, references = self._sweep, np.array([load.reference for load in self.scene.loads])
        if (values := sweep.outputs[:, rows]).size:
            columns = {"frequency_hz": self.hz[:, None, None], index: np.arange(values.shape[1])[:, None]}
            columns |= {"real": values.real, "imag": values.imag, "level_db": decibels(values, references).round(4)}
            columns |= {"residual": sweep.residuals[:, None], "error": sweep.errors[:, rows]}
            _write_by_source(path, columns | {"source": np.arange(len(references))})


def _numbered(path: Path, load: int) -> Path:
    return path.with_stem(f"{path.stem}_{load}") if load else path


def _write_by_source(path: Path, columns: dict[str, np.ndarray]) -> None:
    whole = np.broadcast_arrays(*columns.values())
    write_csv(path, {name: np.moveaxis(values, -1, 0) for name, values in zip(columns, whole, strict=True)})
