"""`repro scatter` with compressed matrices: the paper's Mesh 2, a head, and the growth with the number of vertices.

It takes about an hour and a half. Each finished part is kept in benchmarks/work, so an interrupted run goes on.
"""

import json
import shutil
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from repro.cases.aircraft.problem import PROBES, SOURCE, aircraft
from repro.cases.runs import SOUND_SPEED, relative_error
from repro.cases.validation.report import markdown_table
from repro.cases.validation.spheres import hard_sphere_field, unit_sphere

import repro
from repro.acoustics.loads import Monopole
from repro.acoustics.scene import Scene
from repro.storage.atomic import write_text

from .recording import WORK, timed
from .scatter import Timing, direct_pressure, timed_command

BAND = "0.27:270:1000"
HELD_OUT = np.linspace(0.27, 270, 1000)[[371, 971]]

RADIUS = 0.0875
HEAD_VERTICES = 25_000
HEAD_TOP = 16_000  # Hz
EARS = (RADIUS + 0.002) * np.array([[0, 0, 1], [0, 0, -1]])
NULL = 0.1  # of the largest pressure on the circle at that frequency: 20 dB down
AZIMUTHS = np.radians(np.arange(0, 360, 5))
CIRCLE = 1.2 * np.column_stack([np.cos(AZIMUTHS), 0 * AZIMUTHS, np.sin(AZIMUTHS)])  # through both ears

Figures = dict[str, Any]


def kept(name: str, measure: Callable[[], Figures]) -> Figures:
    path = WORK / f"large_meshes_{name}.json"
    if not path.exists():
        write_text(path, json.dumps(measure()))
    return json.loads(path.read_text())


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


def head(vertices: int, compress: str) -> Figures:
    """The band shrinks with the mesh, so that a wavelength always has the same number of elements."""
    name = f"head_{vertices}_{compress}"
    top = round(HEAD_TOP * np.sqrt(vertices / HEAD_VERTICES))
    sphere = unit_sphere(vertices)
    sphere = replace(sphere, vertices=RADIUS * sphere.vertices)
    options = [f"--hz={top / 160}:{top}:160", "--tol=1e-3", f"--compress={compress}"]
    options += [f"--source={','.join(map(str, ear))}" for ear in EARS]
    timing = timed_command(name, sphere, CIRCLE, options)

    hertz = np.linspace(top / 160, top, 160)
    ours = repro.load(timing.out).sweep(hertz).outputs
    wavenumbers = 2 * np.pi * hertz / SOUND_SPEED
    exact = np.array([[hard_sphere_field(k, RADIUS, ear, CIRCLE) for ear in EARS] for k in wavenumbers]).swapaxes(1, 2)
    decibels = np.abs(20 * np.log10(np.abs(ours / exact)))
    is_null = np.abs(exact) < NULL * np.abs(exact).max(axis=1, keepdims=True)
    errors = {"decibels": decibels[~is_null].max(), "in_nulls": decibels.max(), "nulls": is_null.mean()}
    return {**figures_of(timing), **errors, "top": top}


def run() -> list[str]:
    sizes = [(5_000, "yes"), (HEAD_VERTICES, "yes"), (10_000, "yes"), (5_000, "no"), (10_000, "no")]
    large = kept("mesh_2", mesh_2)
    heads = {size: kept("head_{}_{}".format(*size), partial(head, *size)) for size in sizes}
    direct = kept("mesh_2_directly", mesh_2_directly)
    for path in WORK.glob("large_meshes_*.json"):
        path.unlink()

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
    head_rows = [
        [
            f"{vertices:,}",
            f"{own['top']:,}",
            compress,
            f"{own['seconds'] / 60:.1f}",
            f"{own['memory']:.1f}",
            f"{own['disk']:.1f}",
            f"{own['decibels']:.3f}",
            f"{own['in_nulls']:.2f}",
        ]
        for (vertices, compress), own in sorted(heads.items())
    ]
    columns = [
        "Vertices",
        "Up to, Hz",
        "Compressed",
        "Minutes",
        "Memory, GB",
        "Disk, GB",
        "Error, dB",
        "With nulls, dB",
    ]
    warnings = [f"- {text}" for own in (large, *heads.values()) for text in own["warnings"]]
    return [
        "# Large meshes",
        "",
        "## The paper's Mesh 2",
        "",
        f"`repro scatter` on 20,489 vertices with `--hz {BAND} --tol 1e-4` and 400 probes. It chooses compression by "
        "itself. The direct solves use the same assembler, and LAPACK's LU in double precision.",
        "",
        *markdown_table(["", "Measured"], aircraft_rows),
        "## A head",
        "",
        f"A rigid sphere of radius {1000 * RADIUS:g} mm has a point source 2 mm from each ear, by reciprocity. "
        f"They are heard at {len(CIRCLE)} points on a circle through both, at 160 frequencies with `--tol 1e-3`. The "
        "error is the worst against the exact series. It leaves out the nulls, which are "
        f"the {heads[HEAD_VERTICES, 'yes']['nulls']:.0%} of the largest case's values that lie 20 dB or more below the "
        "loudest point at their frequency.",
        "",
        *markdown_table(columns, head_rows),
        *(["The warnings were:", "", *warnings, ""] if warnings else ["No run gave a warning.", ""]),
    ]
