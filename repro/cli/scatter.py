"""`repro scatter`."""

from argparse import Namespace
from pathlib import Path

from .. import acoustics
from ..acoustics.inputs import frequencies_from
from ..acoustics.results import RESULT_NAME
from ..errors import InputError
from .workers import executor_for

SOURCES = {"source": acoustics.Monopole, "plane-wave": acoustics.PlaneWave, "velocity": tuple}


def scatter(options: Namespace) -> None:
    out, hertz, impedance = options.out, frequencies_from(options.hz), dict(options.impedance)
    if options.field_hz and not hertz.min() <= options.field_hz <= hertz.max():
        raise InputError("--field-hz lies outside --hz. Give a frequency in the band.")
    if len(impedance) < len(options.impedance):
        raise InputError("--impedance names a group twice. Give each group one impedance, and run again for another.")
    for path in (options.mesh, options.probes, options.far_field, options.hz, *impedance.values()):
        if isinstance(path, Path) and RESULT_NAME.fullmatch(path.name) and path.resolve().parent == out.resolve():
            raise InputError(f"The results would replace {path}. Rename it, or choose another --out.")
    sources = [SOURCES[kind](value) for kind, value in options.loads or []]
    scene = options.probes, options.far_field, impedance, options.plane, options.interior
    settings = {name: getattr(options, name) for name in ("tol", "sound_speed", "density", "scale")}
    with executor_for(options.jobs, options.scheduler) as executor:
        result = acoustics.scatter(
            options.mesh, hertz, sources, *scene, store=out / "work", executor=executor, progress=True, **settings
        )
    result.save(out, options.field_hz)
    result.plot(out, options.field_hz)
    print(f"Results are in {out}. Its folder work/ serves to resume and to spare later runs work. It can be deleted.")
