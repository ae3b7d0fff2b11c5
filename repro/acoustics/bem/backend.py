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

# A bad driver can abort the process, so it first compiles and runs a double-precision kernel in a child. The kernel
# has a barrier and bempp-cl's largest work group, which some drivers, such as Apple's, do not allow.
_PROBE = """
import numpy as np, pyopencl as cl, os
wanted = os.environ.get("BEMPP_CPU_DRIVER", "")
devices = [d for p in cl.get_platforms() if wanted in p.name for d in p.get_devices() if d.type == cl.device_type.CPU]
context = cl.Context(devices[:1])
queue, values = cl.CommandQueue(context), np.arange(4.0 * 128)
expected = np.cos(values)
buffer = cl.Buffer(context, cl.mem_flags.READ_WRITE | cl.mem_flags.COPY_HOST_PTR, hostbuf=values)
body = "double4 own = v[get_global_id(0)]; barrier(CLK_LOCAL_MEM_FENCE); v[get_global_id(0)] = cos(own);"
cl.Program(context, "__kernel void probe(__global double4* v) {%s}" % body).build().probe(queue, (128,), (128,), buffer)
cl.enqueue_copy(queue, values, buffer)
raise SystemExit(not np.allclose(values, expected, rtol=0, atol=1e-14))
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


_FAILURES: list[str] = []  # of real assemblies under OpenCL


def backend_name() -> str:
    """`opencl` or `numba`. The environment variable REPRO_BACKEND overrides the choice."""
    return "numba" if _FAILURES else _first_choice()


def fall_back_after(error: Exception) -> bool:
    """Whether Numba takes over. Only a real assembly shows all that a driver lacks, so the first is the last probe."""
    if not type(error).__module__.startswith("pyopencl") or os.environ.get("REPRO_BACKEND"):
        return False
    _FAILURES.append(str(error))
    print(f"The OpenCL driver cannot assemble ({str(error)[:100]}), so bempp-cl runs on Numba.", file=sys.stderr)
    return True


@cache
def _first_choice() -> str:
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
    is_safe = "bempp_cl.api" in sys.modules or _succeeds(_OPENING)
    with contextlib.nullcontext() if is_safe else without_opencl(), contextlib.redirect_stdout(io.StringIO()):
        return importlib.import_module("bempp_cl.api")
