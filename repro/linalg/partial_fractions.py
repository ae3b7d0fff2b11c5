"""Real, stable partial fractions for frequency responses, from the steps in `rational.py`.

Each response is a column of samples at imaginary s, and `weights` are 1 over the misfits that are aimed at.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import block_diag, eigvals

from .arrays import EPSILON, reciprocal
from .convergence import has_stalled
from .rational import FIRST_FUNCTIONS, GROWTH, as_real_rows, denominator, highest_peaks, least_squares

LEAST_DAMPING = 100 * EPSILON  # keeps an undamped pole on the stable side
NEGLIGIBLE = 0.1  # of the aim, for all the terms that are left out
NEW_DAMPING = 0.1
RELOCATIONS = 2
PATIENCE = 8  # rounds in a row that do not halve the misfit


@dataclass(frozen=True, eq=False)
class Fractions:
    """H(s) = constant + Σ residue / (s - pole), with the conjugate of each complex term."""

    poles: np.ndarray  # real, or above the real axis
    residues: np.ndarray
    constant: np.ndarray

    @classmethod
    def fitted(cls, poles: np.ndarray, s: np.ndarray, responses: np.ndarray, weights: np.ndarray) -> "Fractions":
        columns = _columns(poles, s)
        systems = (as_real_rows(np.c_[columns, h] * w[:, None]) for h, w in zip(responses.T, weights.T, strict=True))
        table = np.column_stack([least_squares(each[:, :-1], each[:, -1]) for each in systems])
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
        blocks = list[Any]()
        inputs = [np.empty((0, shape[1]))]
        outputs = [np.empty((shape[0], 0))]
        kept = []
        for pole, residue, effect in zip(self.poles, self.residues, effects.reshape(-1, *shape), strict=True):
            rows = effect.max(axis=1, keepdims=True)
            columns = (effect * reciprocal(rows)).max(axis=0)
            residue = residue if pole.imag else residue.real
            left, sizes, right = np.linalg.svd(rows * residue.reshape(shape) * columns, full_matrices=False)
            left = (left * sizes * reciprocal(rows))[:, sizes > 1]
            right = (right * reciprocal(columns))[sizes > 1]
            kept.append((left @ right).ravel())
            for c, b in zip(left.T, right, strict=True):
                balance = np.sqrt(np.linalg.norm(c) / np.linalg.norm(b))
                blocks.append([[pole.real, -pole.imag], [pole.imag, pole.real]] if pole.imag else [[pole.real]])
                inputs.append(balance * (np.array([b.real, b.imag]) if pole.imag else b[None]))
                outputs.append((2 * np.c_[c.real, -c.imag] if pole.imag else c[:, None]) / balance)
        matrices = block_diag(np.empty((0, 0)), *blocks), np.vstack(inputs), np.hstack(outputs)
        left_over = Fractions(self.poles, np.reshape(kept, self.residues.shape), self.constant)
        return (*matrices, self.constant.reshape(shape)), left_over


def stable_fit(poles: np.ndarray, s: np.ndarray, responses: np.ndarray, weights: np.ndarray) -> Fractions:
    """From some starting poles, until the aim is met or more poles do not help.

    Each round drops the negligible poles, adds some at the peaks of the misfit, and moves them all (Grivet-Talocia and
    Bandinu, 2006).
    """
    active = set(np.linspace(0, responses.shape[1] - 1, FIRST_FUNCTIONS).astype(int))
    order = np.argsort(np.abs(s))
    poles = _stable(poles)
    fits = []
    history = []
    while True:
        fit = Fractions.fitted(poles, s, responses, weights)
        misfits = fit.misfits(s, responses, weights)
        fits.append(fit)
        history.append(float(misfits.max()))
        if history[-1] <= 1:
            return fit
        if has_stalled(history, PATIENCE) or 4 * len(poles) >= len(s):
            # Poles that gain less than half would only fit what cannot be fitted.
            return fits[np.argmax(np.array(history) <= 2 * min(history))]
        active.add(misfits.max(axis=0).argmax())
        worst = misfits.max(axis=1)[order]
        peaks = highest_peaks(worst)[: 1 + int(GROWTH * len(poles))]
        places = np.maximum(np.abs(s[order[peaks[worst[peaks] > 1]]]), np.abs(s[s != 0]).min())
        matters = (np.abs(fit.residues) * fit.effects(s, weights) > 1).any(axis=1)
        poles = np.r_[poles[matters], places * (1j - NEW_DAMPING)]
        for _ in range(RELOCATIONS):
            poles = _relocated(poles, s, responses[:, list(active)], weights[:, list(active)])


def _relocated(poles: np.ndarray, s: np.ndarray, responses: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The step `rational.relocated` in real arithmetic, where a pair of poles is a block of two by two."""
    columns = _columns(poles, s)
    sigma = denominator(columns[:, :-1], columns[:, -1:], responses, weights, real=True)
    is_complex = poles.imag > 0
    coupling = np.eye(len(poles))[:, is_complex] * poles.imag[is_complex]
    matrix = np.block([[np.diag(poles.real), coupling], [-coupling.T, np.diag(poles.real[is_complex])]])
    inputs = np.r_[np.where(is_complex, 2, 1), np.zeros(is_complex.sum())]
    zeros = eigvals(matrix - np.outer(inputs, sigma))
    return _stable(zeros[zeros.imag >= 0])


def _stable(poles: np.ndarray) -> np.ndarray:
    poles = poles[poles != 0]
    return -np.maximum(np.abs(poles.real), LEAST_DAMPING * np.abs(poles)) + 1j * np.abs(poles.imag)


def _columns(poles: np.ndarray, s: np.ndarray) -> np.ndarray:
    """What the residues' real parts, their imaginary parts and the constant multiply."""
    upper = 1 / (s[:, None] - poles)
    lower = (poles.imag > 0) / (s[:, None] - poles.conj())
    return np.c_[upper + lower, 1j * (upper - lower)[:, poles.imag > 0], np.ones(len(s))]


def _residues(poles: np.ndarray, table: np.ndarray) -> np.ndarray:
    residues = table[: len(poles)].astype(complex)
    residues[poles.imag > 0] += 1j * table[len(poles) : -1]
    return residues
