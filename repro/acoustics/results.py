"""What `scatter` returns, and the files and pictures that are made from it."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..formats.results import as_text, write_csv
from ..linalg.arrays import reciprocal
from ..reduction.model_records import MODEL_FILE
from ..reduction.models import ReducedModel, Sweep
from ..storage.atomic import exclusive
from .bands import Bands, band_means, bands_within, squared_weighting
from .geometry.mesh_files import write_field
from .impulse import impulse_responses
from .inputs import NOTHING_LISTENS, listeners_from, positive, require_few_results
from .loads import decibels
from .power import absorbed_powers, plane_wave_power, radiated_power, supplied_power
from .scene import Scene
from .sofa import Head
from .suitability import require_outside
from .sweep.sweeping import with_listeners

RESULT_NAME = re.compile(
    r"(pressure|far_field|power|absorbed|(far_field_|power_)?bands)\.csv|(response|directivity|surface|power)(_\d+)?\.png|surface(_\d+)?\.vtu"
)
REFERENCE_POWER = 1e-12  # watts


def by_load(sweep: Sweep, scene: Scene) -> Sweep:
    """With a last axis for the loads, which a model of one load lacks."""
    arrays: dict[str, Any] = {key: each[..., None] for key, each in vars(sweep).items() if isinstance(each, np.ndarray)}
    return replace(sweep, **arrays) if len(scene.loads) == 1 else sweep


def _swept(model: ReducedModel, scene: Scene, hertz: np.ndarray) -> Sweep:
    sweep = by_load(replace(model, warnings=()).sweep(hertz), scene)
    listeners = slice(len(scene.probes) + len(scene.directions))
    return replace(sweep, outputs=sweep.outputs[:, listeners], errors=sweep.errors[:, listeners])


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """What `scatter` returns. Each array has a row for each frequency, and with several sources a last axis for them.

    Attributes
    ----------
    hz : ndarray
        The frequencies.
    model : ReducedModel
        For any frequency in the band. Its outputs are the probes, and then the directions. In a run for the powers
        alone, they are the pressures at a few vertices.
    scene : Scene
        The repaired mesh is `scene.surface`.

    Examples
    --------
    A small piston in a baffle. The examples of the methods go on from this one.

    >>> from repro.acoustics import scatter
    >>> square = [(0, 0, 0), (0.02, 0, 0), (0.02, 0.02, 0), (0, 0.02, 0)], [(0, 1, 2), (0, 2, 3)]
    >>> result = scatter(square, [100, 1000], {"all": 1}, probes=[(0, 0, 1)], planes=["z=0"], tol=1e-3)
    >>> result.pressure.shape
    (2, 1)
    """

    scene: Scene
    hz: np.ndarray
    model: ReducedModel
    _sweep: Sweep
    _scale: float

    @classmethod
    def of(cls, scene: Scene, hertz: np.ndarray, model: ReducedModel, scale: float) -> "Result":
        """The model's own warnings have been given already."""
        return cls(scene, hertz, model, _swept(model, scene, hertz), scale)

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
        return self._public(self._radiated)

    @property
    def absorbed_power(self) -> np.ndarray:
        """The watts that the linings take."""
        return self._public(self._absorbed)

    @property
    def absorbed_by(self) -> dict[str, np.ndarray]:
        """The watts that each lined group takes."""
        return {group: self._public(power) for group, power in self._absorbed_by.items()}

    @property
    def input_power(self) -> np.ndarray:
        """The watts that a vibration supplies, from the pressure on it. NaN for other sources."""
        return self._public(self._supplied)

    @property
    def efficiency(self) -> np.ndarray:
        """The radiated power over ρc ∫ |v|² dS / 2, with the normal velocity v. NaN for other sources."""
        return self._public(self._efficiency)

    @property
    def directivity_index(self) -> np.ndarray:
        """In dB for each direction: the intensity over that which the radiated power would give if spread evenly.

        It is spread over all directions, so a small source in a baffle has 3 dB. NaN for other sources.
        """
        return self._public(self._directivity_index)

    def bands(self, fraction: int = 3, weighting: str | None = None) -> Bands:
        """The levels in the bands of IEC 61260 that lie wholly within the range of `hz`.

        The model is integrated over each band, so the frequencies `hz` themselves do not matter.

        Parameters
        ----------
        fraction : int
            1 for octaves, 3 for third octaves, and so on.
        weighting : "A" or None
            The A-weighting of IEC 61672 is applied at each frequency.

        Examples
        --------
        >>> result.bands(fraction=1).hz.round().tolist()
        [251.0, 501.0]
        """
        middles, lower, upper, levels = self._band_levels(fraction, weighting)
        near, far, power = np.split(levels, [len(self.scene.probes), -1], axis=1)
        return Bands(middles, lower, upper, self._public(near), self._public(far), self._public(power[:, 0]))

    def impulse_response(self, rate: float, delay: float = 0.0) -> np.ndarray:
        """The response at the probes to a source that is 1 at the first sample, with a row for each sample.

        Row n is at the time n / `rate`. The band limits it: the top fifth is faded out, and the response is continued
        smoothly below the lowest frequency. It is long enough for the sound to die away.

        Parameters
        ----------
        rate : float
            Samples in a second.
        delay : float
            Seconds by which all comes later. Without it, what comes before the time 0 is in the last rows. A plane
            wave passes the origin at that time.

        Examples
        --------
        >>> int(result.impulse_response(rate=3400).argmax()) in (8, 9, 10)  # 1 m takes 10 samples
        True
        """
        probes = slice(len(self.scene.probes))
        if not len(self.scene.probes):
            raise InputError("An impulse response is heard at the probes, and there are none. Use `at(probes)` first.")
        delays = self.scene.offset_delays[probes] / self.scene.sound_speed
        samples = self._in_time(lambda _, outputs: outputs[:, probes], delays, rate, delay)
        return self._public(samples)

    def save_sofa(self, path: str | PathLike[str], rate: float | None = None) -> None:
        """Write head-related transfer functions as a SOFA file. It needs the package sofar.

        Each source is an ear, left first, and the probes and directions are where the sound comes from. With plane
        waves it is the other way round. The head is at the origin, with its nose along +x and its left ear at +y.

        Parameters
        ----------
        path : path
        rate : float, optional
            With a sampling rate, the file holds impulse responses (SimpleFreeFieldHRIR). Otherwise it holds the
            spectra at `hz` (SimpleFreeFieldHRTF).

        Examples
        --------
        examples/head_transfer_functions.py writes one for a spherical head.
        """
        head = Head(self.scene)

        def with_spectra(sofa: Any) -> None:
            hertz, first = np.unique(self.hz, return_index=True)
            spectra = head.transfer(hertz, self._sweep.outputs[first]).conj()  # SOFA's time factor is exp(+iωt)
            sofa.N = hertz
            sofa.Data_Real = spectra.real.transpose(1, 2, 0)
            sofa.Data_Imag = spectra.imag.transpose(1, 2, 0)

        def with_samples(sofa: Any) -> None:
            assert rate is not None
            # An ear may hear the sound before the origin would, and the band's limit spreads it out.
            lead = np.linalg.norm(head.ears, axis=1).max() / self.scene.sound_speed + 8 / min(self.hz.max(), rate / 2)
            sofa.Data_IR = self._in_time(head.transfer, np.zeros((1, 1)), rate, lead).transpose(1, 2, 0)
            sofa.Data_SamplingRate = rate
            sofa.Data_Delay = np.zeros((1, len(head.ears)))

        if rate is None:
            head.write(Path(path), "SimpleFreeFieldHRTF", with_spectra)
        else:
            positive(rate, "rate")
            head.write(Path(path), "SimpleFreeFieldHRIR", with_samples)

    def surface_pressure(self, hz: float) -> np.ndarray:
        """The total field at each of `scene.surface.vertices`, at any frequency in the band.

        Parameters
        ----------
        hz : float

        Examples
        --------
        >>> result.surface_pressure(440).shape
        (4,)
        """
        if not self.hz.min() <= positive(hz, "hz") <= self.hz.max():
            raise InputError(f"{hz:g} Hz lies outside the band. Give {self.hz.min():g} to {self.hz.max():g} Hz.")
        return (self.scene.walls.has_pressure * replace(self.model, warnings=()).solve(hz).T).T

    def at(self, probes: Any = None, far_field: Any = None) -> "Result":
        """The same run with other probes and directions. Nothing is solved.

        Parameters
        ----------
        probes, far_field : (count, 3) array or path, optional
            As in `scatter`.

        Examples
        --------
        >>> abs(result.at([(0, 0, 2)]).pressure[0]).round(3).tolist()
        [0.024]
        """
        points, directions = listeners_from(probes, far_field, self._scale)
        if not len(points) + len(directions):
            raise InputError(NOTHING_LISTENS)
        scene = replace(self.scene, probes=points, directions=directions)
        require_few_results(len(self.hz), len(points) + len(directions), len(scene.loads))
        require_outside(scene, self._scale)
        return Result.of(scene, self.hz, with_listeners(self.model, scene, None), self._scale)

    def save(self, folder: str | PathLike[str], field_hz: float | None = None) -> None:
        """Write the tables, the model and the surface field. They replace all of an earlier run's results there.

        Parameters
        ----------
        folder : path
        field_hz : float, optional
            The frequency of the surface field. By default it is the highest.

        Examples
        --------
        >>> result.save("out")
        """
        out = Path(folder)
        scene = self.scene
        fields = self._fields(field_hz)
        with exclusive(out):
            if (out / MODEL_FILE).exists():
                for stale in [path for path in out.iterdir() if RESULT_NAME.fullmatch(path.name)]:
                    stale.unlink()
            self.model.save(out / MODEL_FILE)
            self._write_listeners(out / "pressure.csv", "probe", slice(len(scene.probes)))
            self._write_listeners(out / "far_field.csv", "direction", slice(len(scene.probes), None))
            self._write_powers(out)
            for number, field in enumerate(fields):
                write_field(_numbered(out / "surface.vtu", number), scene.surface, field)

    def save_bands(self, folder: str | PathLike[str], fraction: int = 3, weighting: str | None = None) -> None:
        """Write `bands` as bands.csv, far_field_bands.csv and power_bands.csv, as far as each has any rows.

        Parameters
        ----------
        folder : path
        fraction, weighting
            As in `bands`.

        Examples
        --------
        >>> result.save_bands("out", fraction=3, weighting="A")
        """
        middles, lower, upper, levels = self._band_levels(fraction, weighting)
        near, far, power = np.split(levels.round(4), [len(self.scene.probes), -1], axis=1)
        edges = {"frequency_hz": middles, "lower_hz": lower, "upper_hz": upper}
        cases = np.arange(len(self.scene.loads))
        tables = [
            ("bands.csv", "probe", near, cases),
            ("far_field_bands.csv", "direction", far, cases),
            ("power_bands.csv", None, power, cases[self.scene.vibrating & (not self.scene.interior)]),
        ]
        for name, index, values, sources in tables:
            columns = {key: each[:, None, None] for key, each in edges.items()}
            if index:
                columns[index] = np.arange(values.shape[1])[:, None]
            columns["level_dba" if str(weighting).upper() == "A" else "level_db"] = values[..., sources]
            if values[..., sources].size:
                _write_by_source(Path(folder, name), columns | {"source": sources})

    def plot(self, folder: str | PathLike[str], field_hz: float | None = None) -> None:
        """For each source, pictures of the response, the directivity, the powers and the surface field.

        Parameters
        ----------
        folder : path
        field_hz : float, optional
            The frequency of the surface field. By default it is the highest.

        Examples
        --------
        >>> result.plot("out")
        """
        from .plots.directivity import draw_directivity
        from .plots.pictures import draw_powers, draw_response, draw_surface_field

        out = Path(folder)
        scene = self.scene
        hertz = field_hz or float(self.hz.max())
        for number, (load, field) in enumerate(zip(scene.loads, self._fields(hertz), strict=True)):
            near, far = np.split(self._sweep.outputs[..., number], [len(scene.probes)], axis=1)
            if near.size:
                draw_response(_numbered(out / "response.png", number), load, self.hz, near)
            if far.size:
                draw_directivity(_numbered(out / "directivity.png", number), load, self.hz, scene.directions, far)
            powers = {"radiated": self._radiated, "supplied": self._supplied}
            powers |= {f"absorbed by {group}": power for group, power in self._absorbed_by.items()}
            if shown := {name: each[:, number] for name, each in powers.items() if (each[:, number] > 0).any()}:
                draw_powers(_numbered(out / "power.png", number), load, self.hz, shown)
            path = _numbered(out / "surface.png", number)
            draw_surface_field(path, scene.surface, field, load, hertz)

    def _public(self, array: np.ndarray) -> np.ndarray:
        return array[..., 0] if len(self.scene.loads) == 1 else array

    def _fields(self, hertz: float | None) -> np.ndarray:
        return self.surface_pressure(hertz or float(self.hz.max())).reshape(-1, len(self.scene.loads)).T

    def _of_vibrations(self, power: Callable[..., np.ndarray], hertz: np.ndarray, sweep: Sweep) -> np.ndarray:
        powers = np.full((len(hertz), len(self.scene.loads)), np.nan)
        powers[:, self.scene.vibrating] = power(self.scene, hertz, self.model.basis, sweep.coefficients)
        return powers

    @cached_property
    def _radiated(self) -> np.ndarray:
        return self._of_vibrations(radiated_power, self.hz, self._sweep)

    @cached_property
    def _supplied(self) -> np.ndarray:
        return self._of_vibrations(supplied_power, self.hz, self._sweep)

    @cached_property
    def _absorbed_by(self) -> dict[str, np.ndarray]:
        return absorbed_powers(self.scene, self.hz, self.model.basis, self._sweep.coefficients)

    @property
    def _absorbed(self) -> np.ndarray:
        return sum(self._absorbed_by.values(), np.zeros((len(self.hz), len(self.scene.loads))))

    @property
    def _efficiency(self) -> np.ndarray:
        return self._radiated * reciprocal(plane_wave_power(self.scene, self.hz))

    @property
    def _directivity_index(self) -> np.ndarray:
        scene = self.scene
        evenly = np.sqrt(2 * scene.density * scene.sound_speed * self._radiated / (4 * np.pi))
        with np.errstate(divide="ignore"):
            return decibels(self._sweep.outputs[:, len(scene.probes) :], evenly[:, None])

    def _band_levels(self, fraction: int, weighting: str | None) -> tuple[np.ndarray, ...]:
        """The bands' middles and edges, and the levels of the listeners and then of the power."""
        middles, lower, upper = bands_within(self.hz.min(), self.hz.max(), fraction)
        weight = squared_weighting(weighting)
        references = np.array([load.reference for load in self.scene.loads])

        def squares(hertz: np.ndarray) -> np.ndarray:
            sweep = _swept(self.model, self.scene, hertz)
            power = self._of_vibrations(radiated_power, hertz, sweep) / REFERENCE_POWER
            return weight(hertz)[:, None, None] * np.hstack([np.abs(sweep.outputs / references) ** 2, power[:, None]])

        with np.errstate(divide="ignore"):
            return middles, lower, upper, 10 * np.log10(band_means(squares, lower, upper))

    def _in_time(
        self, transfer: Callable[[np.ndarray, np.ndarray], np.ndarray], delays: np.ndarray, rate: float, lead: float
    ) -> np.ndarray:
        """Of `transfer(hertz, outputs)`, which has these `delays` in seconds, and which comes later by the `lead`."""
        scene = self.scene
        low = float(self.hz.min())
        high = float(self.hz.max())
        if lead != 0:
            positive(lead, "delay")

        def response(hertz: np.ndarray) -> np.ndarray:
            outputs = _swept(self.model, scene, hertz).outputs
            return transfer(hertz, outputs) * np.exp(2j * np.pi * hertz * lead)[:, None, None]

        # The last echo may come from an image, after it has crept round the body.
        paths = np.abs(scene.echo_delays).max(initial=0) + 4 * scene.whole.diameter
        last = np.abs(delays + lead).max() + paths / scene.sound_speed + 8 / ((high - low) or 1)
        return impulse_responses(response, (low, high), delays + lead, positive(rate, "rate"), 4 * last)

    def _write_powers(self, out: Path) -> None:
        cases = np.flatnonzero(self.scene.vibrating | bool(self.scene.linings))
        if not len(cases):
            return
        with np.errstate(divide="ignore"):
            level = (10 * np.log10(self._radiated / REFERENCE_POWER)).round(4)
        columns = {"frequency_hz": self.hz[:, None], "power_w": self._radiated[:, cases], "level_db": level[:, cases]}
        columns |= {"source": cases, "absorbed_w": self._absorbed[:, cases], "input_w": self._supplied[:, cases]}
        _write_by_source(out / "power.csv", columns | {"efficiency": self._efficiency[:, cases]})
        if self._absorbed_by:
            groups = np.array([as_text(group) for group in self._absorbed_by])
            columns = {"frequency_hz": self.hz[:, None, None], "group": groups[:, None]}
            columns |= {"absorbed_w": np.stack(list(self._absorbed_by.values()), axis=1), "source": cases}
            _write_by_source(out / "absorbed.csv", columns)

    def _write_listeners(self, path: Path, index: str, rows: slice) -> None:
        sweep = self._sweep
        references = np.array([load.reference for load in self.scene.loads])
        if (values := sweep.outputs[:, rows]).size:
            columns = {"frequency_hz": self.hz[:, None, None], index: np.arange(values.shape[1])[:, None]}
            columns |= {"real": values.real, "imag": values.imag, "level_db": decibels(values, references).round(4)}
            columns |= {"residual": sweep.residuals[:, None], "error": sweep.errors[:, rows]}
            columns["source"] = np.arange(len(references))
            if index == "direction" and self.scene.vibrating.any():
                columns["directivity_index_db"] = self._directivity_index.round(4)
            _write_by_source(path, columns)


def _numbered(path: Path, load: int) -> Path:
    return path.with_stem(f"{path.stem}_{load}") if load else path


def _write_by_source(path: Path, columns: dict[str, np.ndarray]) -> None:
    whole = np.broadcast_arrays(*columns.values())
    write_csv(path, {name: np.moveaxis(values, -1, 0) for name, values in zip(columns, whole, strict=True)})
