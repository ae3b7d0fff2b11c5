"""The field's benchmarks, y = C (iωE - A)⁻¹ B: those in the public sample files, and classics made from formulas."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import io, sparse
from scipy.sparse.linalg import splu

import repro

SAMPLES = Path(os.environ.get("REPRO_SAMPLES", Path(__file__).parents[2] / "shared" / "samples"))
PUBLIC = {  # the file, the band in rad/s, and `tol`, which is wider where direct solves are themselves 3e-6 off
    "building": ("mor_sss/building.mat", 0.1, 1e3, 1e-6),
    "heated rod": ("mor_sss/heat-cont.mat", 1e-2, 1e4, 1e-6),
    "CD player": ("mor_sss/CDplayer.mat", 0.1, 1e6, 1e-6),
    "space station": ("mor_sss/iss.mat", 1e-2, 1e3, 1e-6),
    "PEEC": ("mor_sss/peec.mat", 0.1, 1e5, 1e-4),
    "circuit": ("mor_reachability/mna1.mat", 1e6, 1e13, 1e-4),
    "large circuit": ("mor_reachability/mna5.mat", 1e-2, 1e2, 1e-6),
    "rail": ("mor_sss/rail_1357.mat", 1e-6, 1e4, 1e-6),
}


@dataclass(frozen=True)
class Descriptor:
    e: Any
    a: Any
    b: np.ndarray
    c: np.ndarray
    low: float
    high: float
    tol: float = 1e-6

    def band(self, count: int) -> np.ndarray:
        return np.geomspace(self.low, self.high, count)

    def matrix(self, omega: float) -> Any:
        return sparse.csc_array(1j * omega * self.e - self.a)

    def direct(self, omegas: np.ndarray) -> np.ndarray:
        """By SuperLU with one step of refinement, with shape (values, outputs, inputs)."""

        def solve(matrix: Any) -> np.ndarray:
            factors = splu(matrix)
            solution = factors.solve(self.b + 0j)
            return solution + factors.solve(self.b - matrix @ solution)

        return np.array([self.c @ solve(self.matrix(omega)) for omega in omegas])

    def build(self, tolerance: str = "tol") -> repro.ReducedModel:
        """With nothing declared. `tolerance` names the one to ask for."""
        options: dict[str, Any] = {tolerance: self.tol, "progress": None}
        return repro.build_model(self.matrix, self.band(301), rhs=self.b, output=self.c, **options)

    def error(self, outputs: np.ndarray, exact: np.ndarray) -> float:
        """The worst, over tol, in the promise's measure. An output that is exactly zero gets the others' noise."""
        sizes = np.abs(exact)
        allowed = np.maximum(self.tol * np.maximum(sizes, np.median(sizes, axis=0)), 1e-12 * sizes.max(axis=0))
        return float(np.max(np.abs(outputs.reshape(exact.shape) - exact) / np.maximum(allowed, 1e-14 * sizes.max())))


def public(name: str, folder: Path = SAMPLES) -> Descriptor:
    file, *options = PUBLIC[name]
    data = {
        key: sparse.csc_array(v, dtype=float)
        for key, v in io.loadmat(folder / file, spmatrix=False).items()
        if key in "EABC"
    }
    a, b = data["A"], data["B"]
    return Descriptor(
        data.get("E", sparse.eye_array(a.shape[0])), a, b.toarray(), data.get("C", b.T).toarray(), *options
    )


def penzl() -> Descriptor:
    """Penzl's example, SLICOT's `fom`: three sharp resonances over a thousand real poles."""
    blocks = [[[-1.0, omega], [-omega, -1]] for omega in (100, 200, 400)]
    a = sparse.block_diag([*blocks, sparse.diags_array(-np.arange(1.0, 1001))])
    b = np.r_[[10.0] * 6, [1] * 1000]
    return Descriptor(sparse.eye_array(1006), a, b[:, None], b[None], 0.1, 1e4)


def constrained_chain(masses: int = 3000) -> Descriptor:
    """A damped chain whose ends are joined by a rigid bar, which makes it of index 3. After Mehrmann and Stykel."""
    eye = sparse.eye_array(masses)
    springs = sparse.diags_array([2.0, -6, 2], offsets=[-1, 0, 1], shape=eye.shape)
    bar = sparse.csr_array(np.eye(1, masses) - np.eye(1, masses, masses - 1))
    a = sparse.block_array([[None, eye, None], [springs, 2.5 * springs, -bar.T], [bar, None, None]])
    e = sparse.diags_array(np.r_[np.ones(masses), np.full(masses, 100.0), 0])
    watched = np.vstack([np.eye(1, 2 * masses + 1, place) for place in (0, 1, masses - 2)])
    return Descriptor(e, a, np.eye(2 * masses + 1, 1, -masses), watched, 1e-4, 1e4)


CLASSICS: dict[str, Callable[[], Descriptor]] = {"Penzl": penzl, "constrained chain": constrained_chain}
