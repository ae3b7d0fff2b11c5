"""Load bempp-cl on OpenCL where a driver works, and on Numba otherwise."""

import contextlib
import importlib.util
import io
import os
import subprocess
import sys
from functools import cache
from types import ModuleType

from ...errors import InputError
from .tuning import without_opencl

PROBE_SECONDS = 120

# A bad driver can abort the process, so it first compiles and runs a double-precision kernel in a child.
_PROBE = """
import numpy as np, pyopencl as cl, os
wanted = os.environ.get("BEMPP_CPU_DRIVER", "")
devices = [d for p in cl.get_platforms() if wanted in p.name for d in p.get_devices() if d.type == cl.device_type.CPU]
context = cl.Context(devices[:1])
queue, values = cl.CommandQueue(context), np.arange(8.0)
buffer = cl.Buffer(context, cl.mem_flags.READ_WRITE | cl.mem_flags.COPY_HOST_PTR, hostbuf=values)
source = "__kernel void probe(__global double4* v) { v[get_global_id(0)] = cos(v[get_global_id(0)]); }"
cl.Program(context, source).build().probe(queue, (2,), None, buffer)
cl.enqueue_copy(queue, values, buffer)
raise SystemExit(not np.allclose(values, np.cos(np.arange(8.0)), rtol=1e-14, atol=0))
"""
_OPENING = """
import contextlib, pyopencl as cl
with contextlib.suppress(Exception):
    [cl.Context(platform.get_devices()) for platform in cl.get_platforms()]
"""


@cache
def opencl_works() -> bool:
    return _succeeds(_PROBE)


def _succeeds(script: str) -> bool:
    if importlib.util.find_spec("pyopencl") is None:
        return False
    try:
        probe = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=PROBE_SECONDS)
    except subprocess.TimeoutExpired:
        return False
    return probe.returncode == 0


@cache
def backend_name() -> str:
    """`opencl` or `numba`. The environment variable REPRO_BACKEND overrides the choice."""
    wanted = os.environ.get("REPRO_BACKEND", "").lower()
    if wanted not in ("", "opencl", "numba"):
        raise InputError(f"REPRO_BACKEND is {wanted!r}. Set it to opencl or numba, or unset it.")
    if wanted == "numba":
        return "numba"
    if opencl_works():
        return "opencl"
    if wanted == "opencl":
        raise InputError("REPRO_BACKEND is opencl, but no OpenCL driver works. Run `make opencl`, or unset it.")
    print("bempp-cl runs on Numba. `make opencl` installs a driver that is several times as fast.", file=sys.stderr)
    return "numba"


@cache
def bempp() -> ModuleType:
    """The module `bempp_cl.api`, as a user's own import would leave it."""
    # The import opens every OpenCL driver that it finds, and prints a line where gmsh is missing.
    is_safe = backend_name() == "opencl" or "bempp_cl.api" in sys.modules or _succeeds(_OPENING)
    with contextlib.nullcontext() if is_safe else without_opencl(), contextlib.redirect_stdout(io.StringIO()):
        return importlib.import_module("bempp_cl.api")
