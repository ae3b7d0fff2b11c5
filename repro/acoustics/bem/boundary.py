"""Boundary integral operators of the Helmholtz equation, assembled by bempp-cl as plain arrays."""

import contextlib
import hashlib
import threading
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..geometry.surface import Surface
from .backend import backend_name, bempp, fall_back_after
from .tuning import RefusedError, faster_numba, faster_opencl, uncompiled_topology, usable_vector_width

# Order 2 leaves the sphere's error where order 4 has it (benchmarks/results/backends.md).
REGULAR_ORDER = 2
# Must be even: the OpenCL kernel shares the points among 16 work items and drops the remainder.
SINGULAR_ORDER = 4

_LOCK = threading.Lock()  # Numba's default threading layer aborts on concurrent calls
_RECENT_SPACES: dict[str, dict[str | bytes, Any]] = {}  # lets a worker keep its grid from one task to the next


@dataclass(frozen=True, eq=False)
class BoundaryOperators:
    """Galerkin matrices on `surface`. P1 unknowns follow its vertices, and P0 unknowns its triangles.

    With `rows`, an array of vertices, only the P1 test functions of those vertices are assembled. `columns` does the
    same for the trial functions.
    """

    surface: Surface
    rows: np.ndarray | None = None
    regular_order: int = REGULAR_ORDER
    backend: str | None = None
    singular_order: int = SINGULAR_ORDER
    columns: np.ndarray | None = None

    @cached_property
    def key(self) -> str:
        """Names all that determines the matrices. The two back ends agree to round-off, so they share it."""
        digest = hashlib.sha256(repr((self.regular_order, self.singular_order)).encode())
        for array in (self.surface.vertices, self.surface.triangles, self.rows):
            digest.update(b"all" if array is None else array.tobytes())
        digest.update(b"" if self.columns is None else b"columns" + self.columns.tobytes())
        return digest.hexdigest()

    @cached_property
    def test_triangles(self) -> np.ndarray:
        return self._triangles_at(self.surface.triangles if self.rows is None else self.rows)

    def hypersingular(self, wavenumber: float) -> np.ndarray:
        """The bilinear form a_μ of section 5.2, which section 5.3 calls N. P1 by P1."""
        return self._assemble("hypersingular", wavenumber, "P1", "P1")

    def double_layer(self, wavenumber: float, test: str = "P1") -> np.ndarray:
        return self._assemble("double_layer", wavenumber, test, "P1")

    def single_layer(self, wavenumber: float) -> np.ndarray:
        return self._assemble("single_layer", wavenumber, "P0", "P0")

    def _triangles_at(self, vertices: np.ndarray) -> np.ndarray:
        return np.flatnonzero(np.isin(self.surface.triangles, vertices).any(axis=1))

    def _space(self, kind: str, vertices: np.ndarray | None = None) -> Any:
        api = bempp()
        backend = self.backend or backend_name()
        whole = f"{backend} {BoundaryOperators(self.surface).key}"
        with uncompiled_topology(backend):
            if whole not in _RECENT_SPACES:
                grid = api.Grid(self.surface.vertices.T, self.surface.triangles.T.astype(np.uint32))
                _RECENT_SPACES.clear()
                _RECENT_SPACES[whole] = {
                    "P1": api.function_space(grid, "P", 1),
                    "P0": api.function_space(grid, "DP", 0),
                }
            spaces = _RECENT_SPACES[whole]
            name = kind if vertices is None else vertices.tobytes()
            if vertices is not None and name not in spaces:
                support = self._triangles_at(vertices)
                spaces[name] = api.function_space(spaces["P1"].grid, "P", 1, support_elements=support)
        return spaces[name]

    def _assemble(self, name: str, wavenumber: float, test: str, trial: str) -> np.ndarray:
        try:
            return self._assemble_on(self.backend or backend_name(), name, wavenumber, test, trial)
        except Exception as error:
            if self.backend or not fall_back_after(error):
                raise
        return self._assemble_on("numba", name, wavenumber, test, trial)

    def _assemble_on(self, backend: str, name: str, wavenumber: float, test: str, trial: str) -> np.ndarray:
        api = bempp()
        parameters = api.DefaultParameters()
        parameters.quadrature.regular = self.regular_order
        parameters.quadrature.singular = self.singular_order
        options = {"parameters": parameters, "assembler": "dense", "device_interface": backend, "precision": "double"}

        def assembled(trial_space: Any) -> np.ndarray:
            operator = getattr(api.operators.boundary.helmholtz, name)
            return np.asarray(
                operator(trial_space, test_space, test_space, wavenumber, **options).weak_form().to_dense()
            )

        with _LOCK, warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="pyopencl")
            test_space = self._space(test, self.rows)
            trial_space = self._space(trial, self.columns)
            matrix = (_on_opencl if backend == "opencl" else _on_numba)(assembled, trial_space)
        matrix = matrix if self.rows is None else matrix[self._unknowns(test_space)[self.rows]]
        return matrix if self.columns is None else matrix.take(self._unknowns(trial_space)[self.columns], axis=1)

    def _unknowns(self, space: Any) -> np.ndarray:
        """That of each vertex. A vertex that the chosen ones surround has one too."""
        active = space.local_multipliers != 0
        unknowns = np.zeros(len(self.surface.vertices), dtype=int)
        unknowns[self.surface.triangles[active]] = space.local2global[active]
        return unknowns


def _on_numba(assembled: Callable[[Any], np.ndarray], trial_space: Any) -> np.ndarray:
    with faster_numba():
        return assembled(trial_space)


def _on_opencl(assembled: Callable[[Any], np.ndarray], trial_space: Any) -> np.ndarray:
    with usable_vector_width():
        with contextlib.suppress(RefusedError), faster_opencl(trial_space) as uncoloured:
            return assembled(uncoloured)
        return assembled(trial_space)
