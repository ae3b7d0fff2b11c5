"""Real, stable rational fits of frequency responses, by vector fitting (Gustavsen and Semlyen, 1999; Gustavsen, 2006).

Each response is a column of samples at imaginary s, and `weights` are 1 over the misfits that are aimed at.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import block_diag, eigvals, lstsq, qr

from .arrays import EPSILON, lengths, reciprocal

LEAST_DAMPING = 100 * EPSILON  # keeps an undamped pole on the stable side
NEGLIGIBLE = 0.1  # of the aim, for all the terms that are left out
GROWTH = 1 / 8  # of the poles: as many are added in a round
NEW_DAMPING = 0.1
PATIENCE = 8  # rounds in a row that do not halve the misfit
STEERING = 18  # responses place the poles. In each round the worst of the others joins them.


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


def stable_fit(poles: np.ndarray, s: np.ndarray, responses: np.ndarray, weights: np.ndarray) -> Fractions:
    """From some starting poles, until the aim is met or more poles do not help.

    Each round drops the negligible poles, adds some at the peaks of the misfit, and moves them all (Grivet-Talocia and
    Bandinu, 2006).
    """
    steering = set(np.linspace(0, responses.shape[1] - 1, STEERING).astype(int))
    order, poles, least, idle = np.argsort(np.abs(s)), _stable(poles), np.inf, 0
    while idle < PATIENCE and 4 * len(poles) < len(s):
        fit = Fractions.fitted(poles, s, responses, weights)
        misfits = fit.misfits(s, responses, weights)
        idle += 1
        if misfits.max() < max(least / 2, 1):  # poles that gain less would only fit what cannot be fitted
            best, least, idle = fit, misfits.max(), 0
        if least <= 1:
            break
        steering.add(misfits.max(axis=0).argmax())
        worst = misfits.max(axis=1)[order]
        peaks = np.flatnonzero((worst >= np.r_[worst[1:], 0]) & (worst >= np.r_[0, worst[:-1]]) & (worst > 1))
        places = np.abs(s[order[peaks[np.argsort(-worst[peaks])[: 1 + int(GROWTH * len(poles))]]]])
        counts = (np.abs(fit.residues) * fit.effects(s, weights) > 1).any(axis=1)
        poles = np.r_[poles[counts], np.maximum(places, np.abs(s[s != 0]).min()) * (1j - NEW_DAMPING)]
        for _ in range(2):
            poles = _relocated(poles, s, responses[:, list(steering)], weights[:, list(steering)])
    return best


def _relocated(poles: np.ndarray, s: np.ndarray, responses: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The zeros of the σ, with these poles and a mean of 1, for which each σH has these poles too."""
    columns, blocks = _columns(poles, s), []
    count = columns.shape[1]
    for response, weight in zip(responses.T, weights.T, strict=True):
        both = _real(np.c_[columns, response[:, None] * columns] * weight[:, None])
        blocks.append(qr(both, mode="r", overwrite_a=True, check_finite=False)[0][count : 2 * count, count:])
    size = np.linalg.norm(responses * weights)
    rows = np.vstack([*blocks, size * columns.real.mean(axis=0)])
    sigma = _least_squares(rows, np.r_[np.zeros(len(rows) - 1), size])
    is_complex, residues = poles.imag > 0, _residues(poles, sigma)
    twins = np.eye(len(poles))[:, is_complex] * poles.imag[is_complex]
    matrix = np.block([[np.diag(poles.real), twins], [-twins.T, np.diag(poles.real[is_complex])]])
    feedback = np.outer(np.r_[1 + is_complex, 0 * twins[0]], np.r_[residues.real, residues.imag[is_complex]])
    zeros = eigvals(matrix - feedback / (sigma[-1] or EPSILON))
    return _stable(zeros[zeros.imag >= 0])


def _stable(poles: np.ndarray) -> np.ndarray:
    poles = poles[poles != 0]
    return -np.maximum(np.abs(poles.real), LEAST_DAMPING * np.abs(poles)) + 1j * np.abs(poles.imag)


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
