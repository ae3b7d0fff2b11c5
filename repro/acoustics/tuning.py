"""Make bempp-cl faster on a CPU. Its kernels and rules stay its own, so the matrices change by round-off only."""

import contextlib
import copy
import importlib
import re
from collections.abc import Iterator
from functools import cache, reduce
from pathlib import Path
from typing import Any
from unittest.mock import patch

from .series import COSINE, PI_HIGH, PI_LOW, SINE


def _horner(coefficients: tuple[float, ...]) -> str:
    return reduce(lambda rest, term: f"({rest}) * (t * t) + {term}", map(repr, coefficients))


# PoCL calls a library for each sine, and leaves bempp-cl's Green's functions out of line.
_PREAMBLE = f"""
#pragma OPENCL EXTENSION cl_khr_fp64 : enable
#define inline static inline __attribute__((always_inline))
#define NEAREST(x) (((x) + 0x1.8p52) - 0x1.8p52)
#define SERIES(T, name, polynomial) inline __attribute__((overloadable)) T name(T x) {{ \\
    T q = NEAREST(x * M_1_PI), t = (x - q * {PI_HIGH!r}) - q * {PI_LOW!r}, odd = q - 2.0 * NEAREST(0.5 * q); \\
    return (1.0 - 2.0 * odd * odd) * (polynomial); }}
#define BOTH(T) SERIES(T, series_sin, t * ({_horner(SINE)})) SERIES(T, series_cos, {_horner(COSINE)})
BOTH(double) BOTH(double4) BOTH(double8) BOTH(double16)
#undef sin
#undef cos
#define sin series_sin
#define cos series_cos
"""

# bempp-cl gives each pair of triangles a work item, and so misses the cache at each entry of the matrix. Here one item
# in so many takes a test triangle through all the trial triangles, which keeps it on three rows. The others are idle.
_REGULAR = ("evaluate_dense_regular_*", "evaluate_dense_helmholtz_hypersingular_regular_*")
_ONE_PAIR = "size_t gid[2] = {get_global_id(0), get_global_id(1)};"
_ONE_ROW = """
size_t first = get_global_offset(1), width = get_global_size(1);
size_t place = get_global_id(0) - get_global_offset(0) + get_global_size(0) * (get_global_id(1) - first);
if (place % width) return;
for (size_t column = first; column < first + width; ++column) {
    size_t gid[2] = {get_global_offset(0) + place / width, column};
"""
# Left rolled, these loops keep their small arrays in memory. A high order has too many points to unroll them all.
_UNROLLED = {"i|j|k|vecIndex": "", "testQuadIndex|trialQuadIndex": "3"}


@contextlib.contextmanager
def faster_opencl(trial_space: Any) -> Iterator[Any]:
    """Within it, bempp-cl builds each kernel once for all meshes, and as above. Gives the trial space to use."""
    kernels = importlib.import_module("bempp_cl.core.opencl_kernels")

    def build(name: str, options: dict[str, Any], precision: str, device_type: str = "cpu") -> Any:
        # No Helmholtz kernel reads the sizes of the mesh, which would only make it compile again.
        used = {option: value for option, value in options.items() if not option.endswith("NUMBER_OF_ELEMENTS")}
        flags = tuple(kernels.get_kernel_compile_options(used, precision))
        return _kernel(Path(kernels._KERNEL_PATH, f"{name}.cl"), flags, kernels.default_context(device_type))

    sources = [path.read_text() for pattern in _REGULAR for path in Path(kernels._KERNEL_PATH).glob(pattern)]
    if sources and all(_ONE_PAIR in source for source in sources):
        # No two work items share a row, so the trial triangles need no colours to keep them apart.
        triangles, trial_space = trial_space.support_elements.astype("uint32"), copy.copy(trial_space)
        trial_space.get_elements_by_color = lambda: (triangles, [0, len(triangles)])
    with patch.object(kernels, "build_program", build):
        yield trial_space


@cache
def _kernel(path: Path, flags: tuple[str, ...], context: Any) -> Any:
    import pyopencl

    source = path.read_text()
    if _ONE_PAIR in source:
        source = source.replace(_ONE_PAIR, _ONE_ROW) + "}"
    for counters, times in _UNROLLED.items():
        source = re.sub(rf"(?m)^(?= *for \((?:int )?(?:{counters}) = 0)", f"#pragma unroll {times}\n", source)
    try:
        program = pyopencl.Program(context, _PREAMBLE + source).build([*flags, "-w"])
    except pyopencl.Error:  # the preamble needs a compiler that is based on Clang
        program = pyopencl.Program(context, source).build(list(flags))
    return program.kernel_function


@contextlib.contextmanager
def uncompiled_topology() -> Iterator[None]:
    """Within it, grids and spaces are set up in plain Python, which takes less time than Numba needs to compile."""
    with contextlib.ExitStack() as patches:
        for name in ("bempp_cl.api.grid.grid", "bempp_cl.api.space.scalar_spaces"):
            module = importlib.import_module(name)
            for attribute, value in list(vars(module).items()):
                if hasattr(value, "py_func"):
                    patches.enter_context(patch.object(module, attribute, value.py_func))
        yield
