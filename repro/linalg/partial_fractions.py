"""Real, stable partial fractions for frequency responses: poles by AAA, and residues by least squares.

Each response is a column of samples at imaginary s, and `weights` are 1 over the misfits that are aimed at.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import block_diag, lstsq

from .arrays import EPSILON, lengths, reciprocal
from .convergence import has_stalled
from .rational import aaa, in_pairs

LEAST_DAMPING = 100 * EPSILON  # keeps an undamped pole on the stable side
NEGLIGIBLE = 0.1  # of the aim, for all the terms that are left out
WORTH_TRYING = 10  # times the aim. Until AAA itself is as close, poles are still missing.
PATIENCE = 12  # fits in a row, each with more poles, that do not halve the misfit


@dataclass(frozen=True, eq=False)
class Fractions:
    """H(s) = constant + Σ residue / (s - pole), with the conjugate of each complex term."""

    poles: np.ndarray  # real, or above the real axis
    residues: np.ndarray
    constant: np.ndarray

    @classmethod
    def fitted(cls, poles: np.ndarray, s: np.ndarray, responses: np.ndarray, weights: np.ndarray) -> "Fractions":
        columns = _columns(poles, s)
        systems = (_real(np.c_[columns, h] * w[:, None]) for h, w in zip(responses.T, weights.T, strict=True))
        table = np.column_stack([_least_squares(each[:, :-1], each[:, -1]) for each in systems])
        return cls(poles, _residues(poles, table), table[-1])

    def misfits(self, s: np.ndarray, responses: np.ndarray, weights: np.ndarray) -> np.ndarray:
        conjugates = ((self.poles.imag > 0) / (s[:, None] - self.poles.conj())) @ self.residues.conj()
        values = self.constant + (1 / (s[:, None] - self.poles)) @ self.residues + conjugates
        return np.abs(values - responses) * weights

    def effects(self, s: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """For each pole and response, 1 over the residue that is negligible."""
        largest = [(weights / np.abs(1j * np.abs(s) - pole)[:, None]).max(axis=0) for pole in self.poles]
        return np.reshape(largest, self.residues.shape) * np.sqrt(len(self.poles)) / NEGLIGIBLE

    def realised(self, effects: np.ndarray, shape: tuple[int, ...]) -> tuple[tuple[np.ndarray, ...], "Fractions"]:
        """A, B, C and D, with as many states for a pole as its residue has rank (Gilbert, 1963); and their response."""
        blocks, inputs, outputs, kept = list[Any](), [np.empty((0, shape[1]))], [np.empty((shape[0], 0))], []
        for pole, residue, effect in zip(self.poles, self.residues, effects.reshape(-1, *shape), strict=True):
            rows = effect.max(axis=1, keepdims=True)
            columns, residue = (effect * reciprocal(rows)).max(axis=0), residue if pole.imag else residue.real
            left, sizes, right = np.linalg.svd(rows * residue.reshape(shape) * columns, full_matrices=False)
            left, right = (left * sizes * reciprocal(rows))[:, sizes > 1], (right * reciprocal(columns))[sizes > 1]
            kept.append((left @ right).ravel())
            for c, b in zip(left.T, right, strict=True):
                balance = np.sqrt(np.linalg.norm(c) / np.linalg.norm(b))
                blocks.append([[pole.real, -pole.imag], [pole.imag, pole.real]] if pole.imag else [[pole.real]])
                inputs.append(balance * (np.array([b.real, b.imag]) if pole.imag else b[None]))
                outputs.append((2 * np.c_[c.real, -c.imag] if pole.imag else c[:, None]) / balance)
        matrices = block_diag(np.empty((0, 0)), *blocks), np.vstack(inputs), np.hstack(outputs)
        left_over = Fractions(self.poles, np.reshape(kept, self.residues.shape), self.constant)
        return (*matrices, self.constant.reshape(shape)), left_over


def stable_fit(s: np.ndarray, responses: np.ndarray, weights: np.ndarray) -> Fractions:
    """With ever more poles, until the aim is met or more poles do not help (Costa and Trefethen, 2023)."""
    fits = []
    history = []
    for poles, error in _stable_poles(s, responses, weights):
        if error > WORTH_TRYING:
            continue
        fits.append(Fractions.fitted(poles, s, responses, weights))
        history.append(float(fits[-1].misfits(s, responses, weights).max()))
        if history[-1] <= 1 or has_stalled(history, PATIENCE):
            break
    if not fits:
        return Fractions.fitted(poles, s, responses, weights)
    # Poles that gain less than half would only fit what cannot be fitted.
    enough = max(1, 2 * min(history)) if min(history) > 1 else 1
    return next(fit for fit, misfit in zip(fits, history, strict=True) if misfit <= enough)


def _stable_poles(s: np.ndarray, responses: np.ndarray, weights: np.ndarray) -> Iterator[tuple[np.ndarray, float]]:
    """Ever more of them, each time with the misfit that AAA itself has.

    A real system has the conjugate response at -ω. With both in the fit, the poles are real or come in pairs.
    """
    moving = np.flatnonzero(s)
    omegas, first = np.unique(np.abs(s[moving]), return_index=True)
    rows = moving[first]
    above = np.where(s[rows, None].imag > 0, responses[rows], responses[rows].conj())
    aims = reciprocal(weights[rows])
    both = np.r_[-omegas[::-1], omegas], np.vstack([above[::-1].conj(), above]), np.vstack([aims[::-1], aims])
    for fit in aaa(*both, len(omegas) // 2, mirrored=True):
        poles = in_pairs(1j * fit.poles())
        poles = poles[(poles.imag >= 0) & (poles != 0)]
        yield -np.maximum(np.abs(poles.real), LEAST_DAMPING * np.abs(poles)) + 1j * poles.imag, fit.error


def _columns(poles: np.ndarray, s: np.ndarray) -> np.ndarray:
    """What the residues' real parts, their imaginary parts and the constant multiply."""
    upper, lower = 1 / (s[:, None] - poles), (poles.imag > 0) / (s[:, None] - poles.conj())
    return np.c_[upper + lower, 1j * (upper - lower)[:, poles.imag > 0], np.ones(len(s))]


def _residues(poles: np.ndarray, table: np.ndarray) -> np.ndarray:
    residues = table[: len(poles)].astype(complex)
    residues[poles.imag > 0] += 1j * table[len(poles) : -1]
    return residues


def _real(rows: np.ndarray) -> np.ndarray:
    return np.vstack([rows.real, rows.imag])


def _least_squares(matrix: np.ndarray, target: np.ndarray) -> np.ndarray:
    units = reciprocal(lengths(matrix))
    return units * lstsq(matrix * units, target, 10 * EPSILON, lapack_driver="gelsy", check_finite=False)[0]
