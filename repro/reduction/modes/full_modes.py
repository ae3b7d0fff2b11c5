"""The lowest modes of the full matrices, by shift and invert."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from ...errors import InputError, SingularMatrixError
from ...linalg.arrays import EPSILON
from ...operators.affine_terms import dense
from ...operators.single import asymmetry
from ...runtime.resources import free_memory
from ...runtime.threads import available_cores, map_in_threads
from ...solvers.factorisation import Backend
from ...solvers.lu import LU
from ...solvers.null_spaces import NEGLIGIBLE
from .small_problems import lowest

DENSE_UP_TO = 20  # unknowns for each mode, up to which LAPACK is quicker than Lanczos
ACCURACY = 1e-9  # of Lanczos's residuals. An eigenvalue's error is about their square.
BYTES_PER_ENTRY = 32  # of sparse factors, with the room that SuperLU takes while it makes them


class FullModes:
    """It begins with a solve, which tells the number of zero eigenvalues and a `shift` below them all."""

    def __init__(self, stiffness: Any, mass: Any, count: int, backend: Backend | None) -> None:
        for name, matrix in (("stiffness", stiffness), ("mass", mass)):
            if np.iscomplexobj(matrix) or asymmetry(matrix, np.ones(matrix.shape[0])) > NEGLIGIBLE:
                raise InputError(
                    f"The {name} matrix is not real and symmetric. Remove the supported unknowns from both its rows "
                    "and its columns. For damped or spinning structures, use build_model and `poles`."
                )
        self._count = count
        self._backend = backend
        self._lu = LU()
        self._entries = 0  # of the sparse factors
        self.solves = 0
        has_mass = mass.diagonal() > 0
        # The median leaves out penalties. A typical unknown by itself has one of the highest eigenvalues.
        self.shift = -np.sqrt(EPSILON) * float(np.median(stiffness.diagonal()[has_mass] / mass.diagonal()[has_mass]))
        values, self.first = self([(stiffness, mass)])[0]
        self.noise = 10 * EPSILON * np.abs(stiffness.diagonal()) @ self.first**2  # in each eigenvalue
        self.zeros = int((np.abs(values) <= 100 * self.noise).sum())
        self.values = values
        if self.zeros < count:
            self.shift = -float(values[self.zeros])

    @property
    def at_once(self) -> int:
        """How many problems to solve side by side. A sparse solve keeps one core busy, and a user's may not share."""
        if self._backend or not self._entries:
            return 1
        return int(np.clip(free_memory() / (BYTES_PER_ENTRY * self._entries), 1, available_cores()))

    def __call__(self, pairs: list[tuple[Any, Any]]) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each K and M, the eigenvalues, rising, and their vectors with unit mass."""
        numbered = list(enumerate(pairs, self.solves + 1))
        self.solves += len(pairs)
        return map_in_threads(lambda each: self._solve(*each[1], seed=each[0]), numbered)

    def _solve(self, stiffness: Any, mass: Any, seed: int) -> tuple[np.ndarray, np.ndarray]:
        size = stiffness.shape[0]
        if size <= DENSE_UP_TO * self._count:
            return lowest(dense(stiffness), dense(mass), self.shift, self._count)
        shifted = stiffness - self.shift * mass
        try:
            if self._backend:
                factors = self._backend.factor(shifted)
            else:
                scales = 1 / np.sqrt(np.maximum(np.abs(shifted.diagonal()), np.finfo(float).tiny))
                is_sparse = sparse.issparse(shifted)
                factors = self._lu.factor(
                    sparse.csr_array(shifted) if is_sparse else shifted, (scales, scales), quick=is_sparse
                )
            self._entries = factors.entries
            inverse = LinearOperator(shifted.shape, factors.solve, dtype=float)
            start = np.random.default_rng(seed).standard_normal(size)
            values, vectors = eigsh(stiffness, self._count, mass, self.shift, v0=start, tol=ACCURACY, OPinv=inverse)
        except (np.linalg.LinAlgError, ArpackError) as error:
            raise SingularMatrixError(
                f"The modes could not be found ({error}). Some motion may have neither stiffness nor mass: check the "
                "supports and the densities."
            ) from error
        order = np.argsort(values)
        return values[order], vectors[:, order]
