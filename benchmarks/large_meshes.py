"""`repro scatter` with compressed matrices on the paper's Mesh 2, against dense direct solves.

It takes over an hour. Each finished part is kept in benchmarks/work, so an interrupted run goes on.
"""

import json
import shutil
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from repro.cases.aircraft.problem import PROBES, SOURCE, aircraft
from repro.cases.runs import SOUND_SPEED, relative_error
from repro.cases.validation.report import markdown_table

import repro
from repro.acoustics.loads import Monopole
from repro.acoustics.scene import Scene
from repro.storage.atomic import write_text

from .recording import WORK, timed
from .scatter import Timing, direct_pressure, timed_command

BAND = "0.27:270:1000"
HELD_OUT = np.linspace(0.27, 270, 1000)[[371, 971]]

Figures = dict[str, Any]


def kept(name: str, measure: Callable[[], Figures]) -> Figures:
    path = WORK / f"large_meshes_{name}.json"
    if not path.exists():
        write_text(path, json.dumps(measure()))
    return json.loads(path.read_text())


def forget(start_of_names: str) -> None:
    for path in WORK.glob(f"large_meshes_{start_of_names}*.json"):
        path.unlink()


def warnings_of(runs: Iterable[Figures]) -> list[str]:
    lines = [f"- {text}" for each in runs for text in each["warnings"]]
    return ["The warnings were:", "", *lines, ""] if lines else ["There was no warning.", ""]


def figures_of(timing: Timing) -> Figures:
    model = repro.load(timing.out)
    shutil.rmtree(timing.out / "work")
    return {
        "seconds": timing.total,
        "memory": timing.peak_bytes / 1e9,
        "disk": timing.disk_bytes / 1e9,
        "vectors": model.size,
        "estimate": model.error,
        "warnings": list(model.warnings),
    }


def mesh_2() -> Figures:
    options = [f"--source={','.join(map(str, SOURCE))}", f"--hz={BAND}", "--tol=1e-4"]
    return figures_of(timed_command("aircraft_2", aircraft("aircraft_2"), PROBES, options))


def mesh_2_directly() -> Figures:
    scene = Scene(aircraft("aircraft_2"), [Monopole(SOURCE)], PROBES, SOUND_SPEED)
    correcting = timed(lambda: scene.corrections)[0]
    seconds, pressures = zip(*(timed(direct_pressure, scene, hertz) for hertz in HELD_OUT), strict=True)
    ours = repro.load(WORK / "aircraft_2").sweep(HELD_OUT).outputs
    return {"once": correcting, "seconds": seconds, "errors": list(map(relative_error, ours, pressures))}


def run() -> list[str]:
    large = kept("mesh_2", mesh_2)
    direct = kept("mesh_2_directly", mesh_2_directly)
    forget("mesh_2")

    each = min(direct["seconds"])
    every = direct["once"] + 1000 * each
    errors = " and ".join(f"{error:.1e}" for error in direct["errors"])
    aircraft_rows = [
        ["The whole command", f"{large['seconds'] / 60:.0f} minutes"],
        ["Peak of memory", f"{large['memory']:.1f} GB"],
        ["Disk", f"{large['disk']:.1f} GB"],
        ["Basis vectors", large["vectors"]],
        ["The worst entry that the model expects in the column `error`", f"{large['estimate']:.1e}"],
        [f"Error against dense direct solves at {HELD_OUT[0]:.0f} and {HELD_OUT[1]:.0f} Hz", errors],
        ["The quicker of those solves, with its assembly", f"{each:.0f} s"],
        ["Times as fast as 1000 of them, **extrapolated**", f"{every / large['seconds']:.0f}"],
    ]
    return [
        "# The paper's Mesh 2",
        "",
        f"`repro scatter` on 20,489 vertices with `--hz {BAND} --tol 1e-4` and 400 probes. It chooses compression by "
        "itself. The direct solves use the same assembler, and LAPACK's LU in double precision.",
        "",
        *markdown_table(["", "Measured"], aircraft_rows),
        *warnings_of([large]),
    ]
