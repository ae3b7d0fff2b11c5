"""`repro scatter`."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

from .. import acoustics
from ..acoustics.bands import bands_within
from ..acoustics.inputs import frequencies_from
from ..acoustics.results import RESULT_NAME
from ..acoustics.sofa import sofar
from ..errors import InputError
from .workers import executor_for


def scatter(options: Namespace) -> None:
    out = options.out
    hertz = frequencies_from(options.hz)
    impedance = dict(options.impedance)
    sources = [_source(kind, value) for kind, value in options.loads or []]
    _require_sound_options(options, hertz)
    with executor_for(options.jobs, options.scheduler) as executor:
        result = acoustics.scatter(
            options.mesh,
            hertz,
            acoustics.Together(*sources) if options.together else sources,
            options.probes,
            options.far_field,
            impedance,
            options.plane,
            options.interior,
            tol=options.tol,
            sound_speed=options.sound_speed,
            density=options.density,
            scale=options.scale,
            store=out / "work",
            executor=executor,
            progress=True,
            soft_planes=options.soft_plane,
            monostatic=options.monostatic,
            compress={"yes": True, "no": False, None: None}[options.compress],
        )
    field_hz = () if options.monostatic else (options.field_hz,)
    result.save(out, *field_hz)
    if options.bands:
        result.save_bands(out, options.bands, options.weighting)
    if options.sofa:
        result.save_sofa(options.sofa, options.rate)
    if not options.no_pictures:
        result.plot(out, *field_hz)
    print(f"Results are in {out}. Its folder work/ serves to resume and to spare later runs work. It can be deleted.")


def _source(kind: str, value: Any) -> Any:
    if kind == "source":
        return acoustics.Monopole(value)
    if kind == "plane-wave":
        return acoustics.PlaneWave(value)
    group, velocity = value
    if isinstance(velocity, np.ndarray):
        return acoustics.Vibration(group, vector=velocity)
    return acoustics.Vibration(group, normal=velocity)


def _require_sound_options(options: Namespace, hertz: np.ndarray) -> None:
    """A mistake in what is written last must not wait for the solve."""
    if options.field_hz and not hertz.min() <= options.field_hz <= hertz.max():
        raise InputError("--field-hz lies outside --hz. Give a frequency in the band.")
    if len(dict(options.impedance)) < len(options.impedance):
        raise InputError("--impedance names a group twice. Give each group one impedance, and run again for another.")
    if options.monostatic and (options.bands or options.sofa or options.field_hz):
        raise InputError("--monostatic gives only the target strength. Leave out --bands, --sofa and --field-hz.")
    if options.weighting and not options.bands:
        raise InputError("--weighting applies to the bands. Add --bands 3 or --bands 1.")
    if options.rate and not options.sofa:
        raise InputError("--rate is that of the impulse responses in a SOFA file. Add --sofa FILE.")
    if options.bands:
        bands_within(hertz.min(), hertz.max(), options.bands)
    if options.sofa:
        sofar()
    velocities = [value[1] for kind, value in options.loads or [] if kind == "velocity"]
    tables = [options.probes, options.far_field, options.monostatic, options.hz, *dict(options.impedance).values()]
    for path in (Path(each) for each in [options.mesh, *tables, *velocities] if isinstance(each, str | Path)):
        is_result = RESULT_NAME.fullmatch(path.name) or path.name == "target_strength.csv"
        if is_result and path.resolve().parent == options.out.resolve():
            raise InputError(f"The results would replace {path}. Rename it, or choose another --out.")
