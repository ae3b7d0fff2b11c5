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

from .backend import backend_name, bempp
from .surface import Surface
from .tuning import RefusedError, faster_opencl, uncompiled_topology, usable_vector_width

# Order 2 leaves the sphere's error where order 4 has it (benchmarks/results/backends.md).
REGULAR_ORDER = 2
# Must be even: the OpenCL kernel shares the points among 16 work items and drops the remainder.
SINGULAR_ORDER = 4

_LOCK = threading.Lock()  # Numba's default threading layer aborts on concurrent calls
_RECENT_SPACES: dict[str, dict[str, Any]] = {}  # lets a worker keep its grid from one task to the next


@dataclass(frozen=True, eq=False)
class BoundaryOperators:
    """Galerkin matrices on `surface`. P1 unknowns follow its vertices, and P0 unknowns its triangles.

    With `rows`, an array of vertices, only the P1 test functions of those vertices are assembled.
    """

    surface: Surface
    rows: np.ndarray | None = None
    regular_order: int = REGULAR_ORDER
    backend: str | None = None
    singular_order: int = SINGULAR_ORDER

    @cached_property
    def key(self) -> str:
        """Names all that determines the matrices. The two back ends agree to round-off, so they share it."""
        digest = hashlib.sha256(repr((self.regular_order, self.singular_order)).encode())
        for array in (self.surface.vertices, self.surface.triangles, self.rows):
            digest.update(b"all" if array is None else array.tobytes())
        return digest.hexdigest()

    @cached_property
    def test_triangles(self) -> np.ndarray:
        triangles = self.surface.triangles
        return np.flatnonzero(np.isin(triangles, triangles if self.rows is None else self.rows).any(axis=1))

    def hypersingular(self, wavenumber: float) -> np.ndarray:
        """The bilinear form a_μ of section 5.2, which section 5.3 calls N. P1 by P1."""
        return self._assemble("hypersingular", wavenumber, "P1", "P1")

    def double_layer(self, wavenumber: float, test: str = "P1") -> np.ndarray:
        return self._assemble("double_layer", wavenumber, test, "P1")

    def single_layer(self, wavenumber: float) -> np.ndarray:
        return self._assemble("single_layer", wavenumber, "P0", "P0")

    def touching_pairs(self) -> tuple[np.ndarray, np.ndarray]:
        """bempp-cl's tables of the triangles that share an edge, and of those that share one vertex."""
        with _LOCK:
            grid = self._spaces()["P1"].grid
        return grid.edge_adjacency, grid.vertex_adjacency

    def _spaces(self) -> dict[str, Any]:
        api, backend = bempp(), self.backend or backend_name()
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
            if self.rows is not None and self.key not in spaces:
                spaces[self.key] = api.function_space(spaces["P1"].grid, "P", 1, support_elements=self.test_triangles)
        return spaces

    def _assemble(self, name: str, wavenumber: float, test: str, trial: str) -> np.ndarray:
        api, backend = bempp(), self.backend or backend_name()
        parameters = api.DefaultParameters()
        parameters.quadrature.regular, parameters.quadrature.singular = self.regular_order, self.singular_order
        options = {"parameters": parameters, "assembler": "dense", "device_interface": backend, "precision": "double"}

        def assembled(trial_space: Any) -> np.ndarray:
            operator = getattr(api.operators.boundary.helmholtz, name)
            return np.asarray(
                operator(trial_space, test_space, test_space, wavenumber, **options).weak_form().to_dense()
            )

        with _LOCK, warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="pyopencl")
            spaces = self._spaces()
            test_space = spaces[test if self.rows is None else self.key]
            matrix = _on_opencl(assembled, spaces[trial]) if backend == "opencl" else assembled(spaces[trial])
        if self.rows is None:
            return matrix
        # A vertex that the chosen ones surround is assembled too, so pick the chosen rows out.
        active = test_space.local_multipliers != 0
        row_of_vertex = np.zeros(len(self.surface.vertices), dtype=int)
        row_of_vertex[self.surface.triangles[active]] = test_space.local2global[active]
        return matrix[row_of_vertex[self.rows]]


def _on_opencl(assembled: Callable[[Any], np.ndarray], trial_space: Any) -> np.ndarray:
    with usable_vector_width():
        with contextlib.suppress(RefusedError), faster_opencl(trial_space) as uncoloured:
            return assembled(uncoloured)
        return assembled(trial_space)
