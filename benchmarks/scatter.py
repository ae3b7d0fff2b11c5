"""`repro scatter` on Mesh 1, 1000 frequencies at 400 points, against direct solves at all of them and at a few.

If REPRO_BASELINE names the folder of another version of this project, its command is timed in the same run.
"""

import multiprocessing
import os
import shutil
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from unittest.mock import patch

import meshio
import numpy as np
from repro.cases.aircraft.problem import PROBES, SOURCE, aircraft
from repro.cases.runs import SOUND_SPEED, relative_error
from repro.cases.validation.report import markdown_table
from scipy.linalg import lu_factor, lu_solve

import repro
from repro.acoustics.bem import equations
from repro.acoustics.bem.backend import backend_name
from repro.acoustics.bem.boundary import BoundaryOperators
from repro.acoustics.geometry.surface import Surface
from repro.acoustics.loads import Monopole
from repro.acoustics.scene import Scene
from repro.cli import main
from repro.formats.results import write_rows

from .recording import RESULTS, WORK, peak_memory, timed
from .rival import solves_needed

BAND = "0.27:120:1000"  # from the paper's lowest μ to near the most that the mesh resolves
HERTZ = np.linspace(0.27, 120, 1000)
HELD_OUT = (3, 587, 971)


@dataclass(frozen=True)
class Timing:
    out: Path
    total: float
    assemblies: list[float]
    peak_bytes: float
    disk_bytes: float


def timed_command(name: str, surface: Surface, probes: np.ndarray, options: list[str], resume: bool = False) -> Timing:
    """`repro scatter` in a process of its own, which loads its own kernels and has its own peak of memory."""
    out = WORK / name
    if not resume:
        shutil.rmtree(out, ignore_errors=True)
    write_rows(out / "probes.csv", "xyz", probes.tolist())
    meshio.Mesh(surface.vertices, [("triangle", surface.triangles)]).write(out / "mesh.vtu")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_command, out, options).result()


def sweep_from_nothing(mesh: str) -> Timing:
    timing = timed_command(mesh, aircraft(mesh), PROBES, [f"--source={','.join(map(str, SOURCE))}", f"--hz={BAND}"])
    shutil.rmtree(timing.out / "work")
    return timing


def _command(out: Path, options: list[str]) -> Timing:
    assemblies = []
    matrix = Scene.matrix

    def clocked(scene: Scene, hertz: float, *rows: Any) -> np.ndarray:
        seconds, result = timed(matrix, scene, hertz, *rows)
        if not rows:
            assemblies.append(seconds)
        return result

    options = [*options, f"--probes={out / 'probes.csv'}", f"--out={out}"]
    with patch.object(Scene, "matrix", clocked):
        seconds, status = timed(main, ["scatter", str(out / "mesh.vtu"), *options])
    if status:
        raise SystemExit(status)
    disk = sum(path.stat().st_size for path in (out / "work").rglob("*.npz"))
    return Timing(out, seconds, assemblies, peak_memory(), disk)


def direct_pressure(scene: Scene, hertz: float) -> np.ndarray:
    """One assembly and one LU. LAPACK takes the transpose in place, so only one matrix is held."""
    matrix = scene.corrected(hertz, scene.matrix(hertz), scene.corrections)
    factors = lu_factor(matrix.T, overwrite_a=True, check_finite=False)
    return scene.outputs(hertz, lu_solve(factors, scene.rhs(hertz), trans=1, check_finite=False))[:, 0]


def seconds_on_bempp(scene: Scene, hertz: float) -> float:
    """A direct frequency with bempp-cl's two operators in place of our one pass. The first one compiles."""

    def by_bempp(operators: BoundaryOperators, k: float) -> np.ndarray:
        return operators.hypersingular(k) + 1j * k * operators.double_layer(k)

    with patch.object(equations, "burton_miller_rows", by_bempp):
        return min(timed(direct_pressure, scene, hertz)[0] for _ in range(2))


def baseline_rows(seconds: float) -> list[list[str]]:
    if not (folder := os.environ.get("REPRO_BASELINE")):
        return []
    script = (
        "from benchmarks.scatter import sweep_from_nothing as s; s('aircraft_1_quick'); print(s('aircraft_1').total)"
    )
    options: dict[str, Any] = {"cwd": folder, "env": {**os.environ, "PYTHONPATH": "."}, "stdout": subprocess.PIPE}
    theirs = float(subprocess.run([sys.executable, "-c", script], check=True, **options).stdout.split()[-1])
    return [[f"The same at version {Path(folder).name}", f"{theirs:.0f} s, of which ours is {seconds / theirs:.2f}"]]


def rival_solves(model: Any, scene: Scene, error: float) -> int:
    """The model stands in for the rival's solves. The rival may take each probe's delay out first, if that helps."""
    pressure = model.sweep(HERTZ).outputs
    undelayed = pressure / np.array([scene.listeners.phases(scene.wavenumber(hertz)) for hertz in HERTZ])
    return min(solves_needed(HERTZ, values, error) for values in (pressure, undelayed))


def online_seconds(models: list[Any]) -> np.ndarray:
    """For one frequency of each model: the best of several interleaved sweeps."""
    return np.min([[timed(model.sweep, HERTZ)[0] for model in models] for _ in range(7)], axis=0) / len(HERTZ)


def run(mesh: str = "aircraft_1") -> list[str]:
    small = repro.load(sweep_from_nothing("aircraft_1_quick").out)  # which also fills the caches of compiled code
    one = sweep_from_nothing(mesh)
    model = repro.load(one.out)
    scene = Scene(aircraft(mesh), [Monopole(SOURCE)], PROBES, SOUND_SPEED)
    correcting = timed(lambda: scene.corrections)[0]
    held_out = HERTZ[list(HELD_OUT)]
    direct_seconds, pressures = zip(*(timed(direct_pressure, scene, hertz) for hertz in held_out), strict=True)
    error = max(map(relative_error, model.sweep(held_out).outputs, pressures))
    for picture in ("response.png", "surface.png"):
        shutil.copy(one.out / picture, RESULTS / picture)
    direct = float(np.median(direct_seconds))
    online, online_small = online_seconds([model, small])
    on_bempp = seconds_on_bempp(scene, held_out[-1])
    solves = rival_solves(model, scene, error)
    fewest = rival_solves(model, scene, model.tol)
    every, rival, least = (correcting + direct * count for count in (len(HERTZ), solves, fewest))

    times = [
        ["The whole command, from the mesh file to the pictures", f"{one.total:.0f} s"],
        *baseline_rows(one.total),
        [f"Its {len(one.assemblies)} whole assemblies", f"{sum(one.assemblies):.0f} s"],
        ["The close pairs, once", f"{correcting:.0f} s"],
        [f"One direct frequency, median of {len(HELD_OUT)}", f"{direct:.1f} s"],
        [f"One direct frequency, assembled by bempp-cl on {backend_name()}", f"{on_bempp:.1f} s"],
        ["1000 direct frequencies, **extrapolated**", f"{every:,.0f} s"],
        [f"The {solves} direct frequencies that adaptive AAA needs, **extrapolated**", f"{rival:,.0f} s"],
        [f"Online, one frequency: {len(model.basis):,} unknowns, {model.size} vectors", f"{1e3 * online:.3f} ms"],
        [f"Online, one frequency: {len(small.basis):,} unknowns, {small.size} vectors", f"{1e3 * online_small:.3f} ms"],
    ]
    figures = [
        [f"Worst pressure error against the {len(HELD_OUT)} direct solves", f"{error:.1e}"],
        ["Times as fast as the direct way, extrapolated", f"{every / one.total:.0f}"],
        ["The same, if bempp-cl assembles for it", f"{on_bempp * len(HERTZ) / one.total:.0f}"],
        ["Times as fast as adaptive AAA at the same error, extrapolated", f"{rival / one.total:.1f}"],
        [f"The same, if AAA stops at our `--tol` of {model.tol:g}, after {fewest} solves", f"{least / one.total:.1f}"],
        ["Peak of memory", f"{one.peak_bytes / 1e9:.2f} GB"],
        ["Disk for the snapshots", f"{one.disk_bytes / 1e9:.2f} GB"],
        ["Warnings", f"{len(model.warnings)}"],
    ]
    return [
        "# A sweep of 1000 frequencies",
        "",
        f"`repro scatter` on Mesh 1 with `--hz {BAND}` and 400 probes. The direct way "
        "assembles the same Burton-Miller system with the same assembler, and solves it by LU. Adaptive AAA "
        "interpolates all 400 pressures with shared poles, and stops as soon as its true error is ours. Its solves are "
        "counted on the model's pressures. Compiled code comes from its caches, which a first run must fill.",
        "",
        *markdown_table(["", "Time"], times),
        *markdown_table(["", "Measured"], figures),
        f"**Where we lose.** For fewer than {(one.total - correcting) / direct:.0f} frequencies, direct solves are "
        "quicker. They also need no disk, and AAA needs no access to the matrices.",
        "",
        "![The response](response.png)",
        "![The surface field](surface.png)",
        "",
    ]
