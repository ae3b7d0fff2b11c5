"""What each of our changes to bempp-cl saves of the run that it serves. One that saves under a fifth should go."""

import contextlib
import os
import time
from functools import partial
from unittest.mock import patch

import numpy as np
from repro.cases.aircraft.problem import aircraft
from repro.cases.validation.report import markdown_table

from repro.acoustics.bem import boundary

from .recording import in_new_process

ASSEMBLIES = 32


def figure_5() -> None:
    operators = boundary.BoundaryOperators(aircraft("aircraft_1_quick"), regular_order=1)
    for mu in np.linspace(0.005, 2.5, ASSEMBLIES):
        operators.hypersingular(mu)


def _seconds(backend: str, without: str | None) -> float:
    os.environ["REPRO_BACKEND"] = backend
    with patch.object(boundary, without, contextlib.nullcontext) if without else contextlib.nullcontext():
        started = time.perf_counter()
        figure_5()
        return time.perf_counter() - started


def run() -> list[str]:
    changes = {"opencl": ["faster_opencl", "uncompiled_topology"], "numba": ["faster_numba"]}
    rows = []
    for backend, names in changes.items():
        tuned = in_new_process(partial(_seconds, backend, None))
        for name in names:
            plain = in_new_process(partial(_seconds, backend, name))
            rows.append([f"`{name}`", backend, f"{plain:.0f}", f"{tuned:.0f}", f"{1 - tuned / plain:.0%}"])
    return [
        "# Our changes to bempp-cl",
        "",
        f"The run is the {ASSEMBLIES} assemblies of Figure 5 at quick size. "
        "Each is in a new process, so it includes the compiling that bempp-cl does in each. The changes are in "
        "`repro/acoustics/bem/tuning.py`.",
        "",
        *markdown_table(["Change", "Back end", "Seconds without it", "Seconds with it", "Saved"], rows),
    ]
