"""All our changes to bempp-cl. Each lasts for one of our own calls, and changes the matrices by round-off only.

Those that are for speed rest on its private code. Any version but a known one therefore runs as it comes.
"""

import contextlib
import copy
import importlib
import inspect
import re
import sys
import threading
from collections.abc import Callable, Iterator
from functools import cache, partial, reduce
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numba
import numpy as np

from ...runtime.compiled import COSINE, PI_HIGH, PI_LOW, SINE
from ...runtime.threads import THREADED_FROM, share_out

KNOWN_VERSIONS = ("0.4.2",)
_WIDTHS = (1, 4, 8, 16)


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


def _written_out(product: str) -> str:
    return "(" + " + ".join(product.format(axis=axis) for axis in range(3)) + ")"


# The hypersingular Numba kernel allocates twice and calls BLAS twice for each pair of triangles, on vectors of three.
_WITHOUT_BLAS = {
    r"(?m)^ +(trial_normal = trial_grid_data|curl_product =).*\n": "",
    r"_np\.dot\(test_normal, trial_normal\)": _written_out(
        "test_normal[{axis}] * trial_normals[{axis}, trial_element_index * n_quad_points]"
    ),
    r"curl_product\[test_fun_index, trial_fun_index\]": _written_out(
        "test_surface_curls_trans[i, test_fun_index, {axis}]"
        " * trial_surface_curls[trial_element_index, {axis}, trial_fun_index]"
    ),
}
# The arguments that hold an equal share for each turn of a Numba kernel's outer loop.
_PER_TURN = {
    "regular": ("test_elements",),
    "singular": (
        *("test_elements", "trial_elements", "test_offsets", "trial_offsets", "weights_offsets"),
        *("number_of_quad_points", "result"),
    ),
}


class RefusedError(Exception):
    """The driver cannot compile a rewritten kernel, so the assembly must be made again with bempp-cl's own."""


def is_known() -> bool:
    return importlib.import_module("bempp_cl.api").__version__ in KNOWN_VERSIONS


@contextlib.contextmanager
def _replaced(owner: Any, name: str, ours: Callable[..., Any]) -> Iterator[None]:
    """For this thread only. Another one may be running the user's own work."""
    stock = getattr(owner, name)
    thread = threading.get_ident()

    def either(*arguments: Any, **keywords: Any) -> Any:
        return (ours if threading.get_ident() == thread else stock)(*arguments, **keywords)

    with patch.object(owner, name, either):
        yield


@contextlib.contextmanager
def faster_opencl(trial_space: Any) -> Iterator[Any]:
    """Within it, bempp-cl builds each kernel once for all meshes, and as above. Gives the trial space to use."""
    if not is_known():
        yield trial_space
        return
    kernels = importlib.import_module("bempp_cl.core.opencl_kernels")

    def build(name: str, options: dict[str, Any], precision: str, device_type: str = "cpu") -> Any:
        # No Helmholtz kernel reads the sizes of the mesh, which would only make it compile again.
        used = {option: value for option, value in options.items() if not option.endswith("NUMBER_OF_ELEMENTS")}
        flags = tuple(kernels.get_kernel_compile_options(used, precision))
        kernel = _kernel(Path(kernels._KERNEL_PATH, f"{name}.cl"), flags, kernels.default_context(device_type))
        if kernel is None:
            raise RefusedError(name)
        return kernel

    # No two work items share a row, so the trial triangles need no colours to keep them apart.
    triangles = trial_space.support_elements.astype("uint32")
    trial_space = copy.copy(trial_space)
    trial_space.get_elements_by_color = lambda: (triangles, [0, len(triangles)])
    with _replaced(kernels, "build_program", build):
        yield trial_space


@cache
def _kernel(path: Path, flags: tuple[str, ...], context: Any) -> Any:
    import pyopencl

    source = path.read_text()
    if "_regular_" in path.name:
        if _ONE_PAIR not in source:
            return None
        source = source.replace(_ONE_PAIR, _ONE_ROW) + "}"
    for counters, times in _UNROLLED.items():
        source = re.sub(rf"(?m)^(?= *for \((?:int )?(?:{counters}) = 0)", f"#pragma unroll {times}\n", source)
    try:
        return pyopencl.Program(context, _PREAMBLE + source).build([*flags, "-w"]).kernel_function
    except pyopencl.Error:  # the preamble needs a compiler that is based on Clang
        return None


@contextlib.contextmanager
def faster_numba() -> Iterator[None]:
    """Within it, bempp-cl's loops run on our threads, since Numba takes twice as long to compile parallel ones."""
    kernels = importlib.import_module("bempp_cl.core.numba_kernels")
    stock: Any = getattr(kernels, "select_numba_kernels", None)

    def select(descriptor: Any, mode: str) -> tuple[Any, Any]:
        loop, green = stock(descriptor, mode)
        try:
            return partial(_in_threads, _serial(loop, mode), _PER_TURN[mode]), green
        except OSError:  # bempp-cl is installed without its source
            return loop, green

    with _replaced(kernels, "select_numba_kernels", select) if is_known() else contextlib.nullcontext():
        yield


@cache
def _serial(loop: Any, mode: str) -> Any:
    source = inspect.getsource(loop.py_func)
    names = dict(loop.py_func.__globals__)
    if mode == "regular":
        for pattern, replacement in _WITHOUT_BLAS.items():
            source = re.sub(pattern, replacement, source)
    exec(source[source.index("def ") :], names)
    return numba.jit(names[loop.__name__], **loop.targetoptions | {"parallel": False, "nogil": True})


def _in_threads(loop: Any, per_turn: tuple[str, ...], *values: Any) -> None:
    """bempp-cl's colours keep the turns of one call from writing to the same row."""
    arguments = inspect.signature(loop.py_func).bind(*values).arguments
    # Numba would compile again for a quadrature rule that is stored in the other order.
    arguments |= {name: np.ascontiguousarray(arguments[name]) for name in arguments if name.endswith("_points")}
    if not (turns := len(arguments["test_elements"])):
        return
    count = min(numba.config.NUMBA_NUM_THREADS, turns)  # type: ignore[attr-defined]
    shares = {name: np.array_split(arguments[name].reshape(turns, -1), count) for name in per_turn}

    def work(threads: list[int]) -> None:
        for thread in threads:
            loop(**arguments | {name: shares[name][thread].ravel() for name in per_turn})

    share_out(work, list(range(count)), THREADED_FROM)


@contextlib.contextmanager
def usable_vector_width() -> Iterator[None]:
    """Within it, a device gets the next width for which bempp-cl has kernels. It has none for 2, which ARM reports."""
    kernels = importlib.import_module("bempp_cl.core.opencl_kernels")
    native: Any = getattr(kernels, "get_native_vector_width", None)

    def width(device: Any, precision: str) -> int:
        return next((each for each in _WIDTHS if each >= native(device, precision)), _WIDTHS[-1])

    with _replaced(kernels, "get_native_vector_width", width) if native else contextlib.nullcontext():
        yield


@contextlib.contextmanager
def uncompiled_topology(backend: str) -> Iterator[None]:
    """Within it, grids and spaces are set up in plain Python, which takes less time than Numba needs to compile."""
    with contextlib.ExitStack() as patches:
        if is_known():
            grids = importlib.import_module("bempp_cl.api.grid.grid")
            for module in (grids, importlib.import_module("bempp_cl.api.space.scalar_spaces")):
                for name, value in list(vars(module).items()):
                    if hasattr(value, "py_func"):
                        patches.enter_context(patch.object(module, name, value.py_func))
            patches.enter_context(_replaced(grids.Grid, "_enumerate_edges", _enumerate_edges))
            # Only the Numba kernels need a grid's arrays in a compiled class.
            if backend == "opencl":
                for name in ("GridDataDouble", "GridDataFloat"):
                    plain = type(name, (), dict(getattr(grids, name).class_type.methods))
                    patches.enter_context(_replaced(grids, name, plain))
        yield


def _enumerate_edges(grid: Any) -> None:
    """With a dict of Python's in place of Numba's."""
    grids = importlib.import_module("bempp_cl.api.grid.grid")
    grid._edges, grid._element_edges = grids._numba_enumerate_edges(grid._elements, {})


@contextlib.contextmanager
def without_opencl() -> Iterator[None]:
    """Within it, bempp-cl finds no pyopencl. That is for a driver that would kill any process that imports bempp-cl."""
    if "pyopencl" in sys.modules:
        yield
        return
    sys.modules["pyopencl"] = None  # type: ignore[assignment]
    try:
        yield
    finally:
        del sys.modules["pyopencl"]
