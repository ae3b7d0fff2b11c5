"""`repro scatter` on a sphere of the size of a head, against the exact series, and its growth with the vertices.

REPRO_HEAD_VERTICES lists other sizes than 5000, 10000 and 25000. An interrupted run goes on from the finished ones.
"""

import os
from dataclasses import replace
from functools import partial

import numpy as np
from repro.cases.runs import SOUND_SPEED
from repro.cases.validation.report import markdown_table
from repro.cases.validation.spheres import hard_sphere_field, unit_sphere

import repro

from .large_meshes import Figures, figures_of, forget, kept, warnings_of
from .scatter import timed_command

RADIUS = 0.0875
HEAD_VERTICES = 25_000
HEAD_TOP = 16_000  # Hz
EARS = (RADIUS + 0.002) * np.array([[0, 0, 1], [0, 0, -1]])
NULL = 0.1  # of the largest pressure on the circle at that frequency: 20 dB down
AZIMUTHS = np.radians(np.arange(0, 360, 5))
CIRCLE = 1.2 * np.column_stack([np.cos(AZIMUTHS), 0 * AZIMUTHS, np.sin(AZIMUTHS)])  # through both ears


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
    counts = list(map(int, os.environ.get("REPRO_HEAD_VERTICES", "5000 10000 25000").split()))
    sizes = [(count, "yes") for count in counts] + [(counts[0], "no")]
    heads = {size: kept("head_{}_{}".format(*size), partial(head, *size)) for size in sizes}
    forget("head")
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
    return [
        "# A head",
        "",
        f"A rigid sphere of radius {1000 * RADIUS:g} mm has a point source 2 mm from each ear, by reciprocity. "
        f"They are heard at {len(CIRCLE)} points on a circle through both, at 160 frequencies with `--tol 1e-3`. The "
        "error is the worst against the exact series. It leaves out the nulls, which are "
        f"the {heads[max(counts), 'yes']['nulls']:.0%} of the largest case's values that lie 20 dB or more below the "
        "loudest point at their frequency.",
        "",
        *markdown_table(columns, head_rows),
        *warnings_of(heads.values()),
    ]
