"""`repro scatter` on a symmetric body: whole, as a half with --plane, with a lining, and with new probes."""

import shutil

import numpy as np
from repro.cases.validation.report import markdown_table
from repro.cases.validation.spheres import banded_sphere, unit_sphere

import repro
from repro.acoustics.geometry.planes import Plane, mirrored
from repro.acoustics.geometry.surface import Surface, clean_surface

from .scatter import timed_command

AXES = np.array([1.5, 1.0, 0.8])  # metres
PLANE = Plane(2, 0.0)
PROBES = 3 * unit_sphere(200).vertices[:100]  # above the plane
LINING = "--impedance=all=800+300j"


def half_ellipsoid(rings: int) -> Surface:
    sphere = banded_sphere(rings)
    upper = sphere.triangles[sphere.corners[..., 2].mean(axis=1) > 0]
    return clean_surface(AXES * sphere.vertices, upper, None, [PLANE])[0]


def run(rings: int = 56) -> list[str]:
    half = half_ellipsoid(rings)
    band = f"20:{10 * rings}:1000"
    whole = Surface(*mirrored(half.vertices, half.triangles, [PLANE])[:2])
    options = ["--source=2,0.5,0", f"--hz={band}"]
    timed_command("walls", half_ellipsoid(8), PROBES, [options[0], "--hz=20:60:5", f"--plane={PLANE}", LINING])
    runs = {}
    outputs = []
    for label, surface, probes, more, resume in (
        ("The whole body", whole, PROBES, [], False),
        ("New probes on that run", whole, 0.9 * PROBES, [], True),
        (f"Its half, with `--plane {PLANE}`", half, PROBES, [f"--plane={PLANE}"], False),
        (f"The whole body, with `{LINING.replace('=', ' ', 1)}`", whole, PROBES, [LINING], False),
    ):
        timing = timed_command("walls", surface, probes, options + more, resume)
        model = repro.load(timing.out)
        runs[label] = timing, len(model.basis), len(model.warnings)
        outputs.append(model.sweep(np.linspace(20, 10 * rings, 100)).outputs)
    shutil.rmtree(timing.out / "work")
    first = runs["The whole body"][0]
    rows = [
        [
            label,
            f"{unknowns:,}",
            f"{each.total:.0f} s",
            f"{each.total / first.total:.2f}",
            f"{each.peak_bytes / 1e9:.2f} GB",
            f"{each.peak_bytes / first.peak_bytes:.2f}",
            warnings,
        ]
        for label, (each, unknowns, warnings) in runs.items()
    ]
    difference = (np.linalg.norm(outputs[2] / 2 - outputs[0], axis=1) / np.linalg.norm(outputs[0], axis=1)).max()
    return [
        "# Planes and linings",
        "",
        f"`repro scatter {' '.join(options)}` at {len(PROBES)} probes round an ellipsoid with the semi-axes "
        f"{', '.join(f'{axis:g}' for axis in AXES)} m. Each time is that of the whole command, with compiled code in "
        "its caches. The ratios are to the first row.",
        "",
        *markdown_table(["", "Unknowns", "Time", "Time ratio", "Memory", "Memory ratio", "Warnings"], rows),
        "The source lies in the plane, where it meets its image and counts twice. Apart from that factor, the half's "
        f"pressures differ from the whole body's by at most {difference:.1e}.",
        "",
    ]
