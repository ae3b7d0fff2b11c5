"""`repro scatter` on Mesh 1, 1000 frequencies at 400 points, against direct solves at all of them and at a few."""

import contextlib
import multiprocessing
import resource
import shutil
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
from scipy.linalg import solve

import repro
from repro.acoustics.bem import boundary
from repro.acoustics.bem.backend import backend_name
from repro.acoustics.loads import Monopole
from repro.acoustics.scene import Scene
from repro.cli import main
from repro.formats.results import write_rows

from .recording import RESULTS, TARGETS, WORK, target, timed
from .rival import solves_needed

BAND = "0.27:120:1000"  # from the paper's lowest μ to near the most that the mesh resolves
HERTZ = np.linspace(0.27, 120, 1000)
HELD_OUT = (3, 587, 971)
DISK_WITHOUT_PHASE = 6.7  # GB, for 24 matrices and the outputs' snapshots
ONE_LOAD = [f"--source={','.join(map(str, SOURCE))}"]
EIGHT_LOADS = [*ONE_LOAD, "--source=14.5,5.75,-2.35", "--source=-5,0,0", "--source=20,0,12"]
EIGHT_LOADS += [f"--plane-wave={direction}" for direction in ("1,0,0", "0,1,0", "0,0,1", "-1,1,-1")]


@dataclass(frozen=True)
class Timing:
    out: Path
    total: float
    assemblies: list[float]
    peak_bytes: float
    disk_bytes: float


def sweep_from_nothing(mesh: str, loads: list[str]) -> Timing:
    """In a process of its own, which pays for its start and has its own peak of memory."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_sweep, mesh, loads).result()


def _sweep(mesh: str, loads: list[str]) -> Timing:
    out, surface = WORK / f"{mesh}_{len(loads)}", aircraft(mesh)
    shutil.rmtree(out, ignore_errors=True)
    write_rows(out / "probes.csv", "xyz", PROBES.tolist())
    meshio.Mesh(surface.vertices, [("triangle", surface.triangles)]).write(out / "mesh.vtu")
    assemblies, matrix = [], Scene.matrix

    def clocked(scene: Scene, hertz: float, *rows: Any) -> np.ndarray:
        seconds, result = timed(matrix, scene, hertz, *rows)
        if not rows:
            assemblies.append(seconds)
        return result

    options = [*loads, f"--hz={BAND}", f"--probes={out / 'probes.csv'}", f"--out={out}"]
    with patch.object(Scene, "matrix", clocked):
        seconds, status = timed(main, ["scatter", str(out / "mesh.vtu"), *options])
    if status:
        raise SystemExit(status)
    disk = sum(path.stat().st_size for path in (out / "work").rglob("*.npz"))
    shutil.rmtree(out / "work")
    return Timing(out, seconds, assemblies, 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, disk)


def direct_pressure(scene: Scene, hertz: float) -> np.ndarray:
    matrix = scene.corrected(hertz, scene.matrix(hertz), scene.corrections)
    return scene.outputs(hertz, solve(matrix, scene.rhs(hertz), assume_a="gen"))[:, 0]


def untuned_seconds(scene: Scene, hertz: float) -> float:
    """A direct frequency on bempp-cl as it comes. The first one compiles."""
    with patch.object(boundary, "faster_opencl", contextlib.nullcontext):
        return min(timed(direct_pressure, scene, hertz)[0] for _ in range(2))


def rival_solves(model: Any, scene: Scene, error: float) -> int:
    """The model stands in for the rival's solves. The rival may take each probe's delay out first, if that helps."""
    pressure = model.sweep(HERTZ).outputs
    undelayed = pressure / np.array([scene.listeners.phases(scene.wavenumber(hertz)) for hertz in HERTZ])
    return min(solves_needed(HERTZ, values, error) for values in (pressure, undelayed))


def online_seconds(models: list[Any]) -> np.ndarray:
    """For one frequency of each model: the best of several interleaved sweeps."""
    return np.min([[timed(model.sweep, HERTZ)[0] for model in models] for _ in range(7)], axis=0) / len(HERTZ)


def run(mesh: str = "aircraft_1") -> list[str]:
    one, eight = sweep_from_nothing(mesh, ONE_LOAD), sweep_from_nothing(mesh, EIGHT_LOADS)
    model, scene = repro.load(one.out), Scene(aircraft(mesh), [Monopole(SOURCE)], PROBES, SOUND_SPEED)
    correcting = timed(lambda: scene.corrections)[0]
    held_out = HERTZ[list(HELD_OUT)]
    direct_seconds, pressures = zip(*(timed(direct_pressure, scene, hertz) for hertz in held_out), strict=True)
    error = max(map(relative_error, model.sweep(held_out).outputs, pressures))
    for picture in ("response.png", "surface.png"):
        shutil.copy(one.out / picture, RESULTS / picture)
    small = repro.load(sweep_from_nothing("aircraft_1_quick", ONE_LOAD).out)
    direct, (online, online_small) = float(np.median(direct_seconds)), online_seconds([model, small])
    untuned, solves = untuned_seconds(scene, held_out[-1]), rival_solves(model, scene, error)
    every, rival = correcting + direct * len(HERTZ), correcting + direct * solves

    times = [
        ["The whole command, from the mesh file to the pictures", f"{one.total:.0f} s"],
        [f"Its {len(one.assemblies)} whole assemblies", f"{sum(one.assemblies):.0f} s"],
        ["The close pairs, once", f"{correcting:.0f} s"],
        ["The whole command with four monopoles and four plane waves", f"{eight.total:.0f} s"],
        [f"One direct frequency, median of {len(HELD_OUT)}", f"{direct:.1f} s"],
        ["One direct frequency on bempp-cl as it comes", f"{untuned:.1f} s"],
        ["1000 direct frequencies, **extrapolated**", f"{every:,.0f} s"],
        [f"The {solves} direct frequencies that adaptive AAA needs, **extrapolated**", f"{rival:,.0f} s"],
        [f"Online, one frequency: {len(model.basis):,} unknowns, {model.size} vectors", f"{1e3 * online:.3f} ms"],
        [f"Online, one frequency: {len(small.basis):,} unknowns, {small.size} vectors", f"{1e3 * online_small:.3f} ms"],
    ]
    targets = [
        target("Worst pressure error against the direct solves", error, most=1e-6),
        target("Times as fast as the direct way (extrapolated)", every / one.total, least=70),
        target("The same, if that runs on bempp-cl as it comes", untuned * len(HERTZ) / one.total, least=70),
        target("Times as fast as adaptive AAA at the same error (extrapolated)", rival / one.total, least=4),
        target("Peak of memory, in GB", one.peak_bytes / 1e9, most=3),
        target("Disk for the snapshots, in GB", one.disk_bytes / 1e9, most=round(DISK_WITHOUT_PHASE / 3, 2)),
        target("Warnings", len(model.cautions), most=0),
        target("Eight load cases over one", eight.total / one.total, most=1.5),
        target("A direct frequency over an online one", direct / online, least=20_000),
        target("Online cost on a quarter of the mesh over that on Mesh 1", online_small / online, least=0.8, most=1.2),
    ]
    return [
        "# A sweep of 1000 frequencies",
        "",
        f"`repro scatter` on Mesh 1 with `--hz {BAND}` and 400 probes, on {backend_name()}. The direct way "
        "assembles the same Burton-Miller system on the same back end, and solves it by LU. Adaptive AAA "
        "interpolates all 400 pressures with shared poles, and stops as soon as its true error is ours. Its solves are "
        "counted on the model's pressures.",
        "",
        *markdown_table(["", "Time"], times),
        *markdown_table(TARGETS, targets),
        "![The response](response.png)",
        "![The surface field](surface.png)",
        "",
    ]
