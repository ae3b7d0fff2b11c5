"""Where a reduced matrix is singular: resonances, which may be far narrower than the trial set's spacing."""

import itertools

import numpy as np

from ..linalg.pencils import combined, solve_each
from ..runtime.threads import row_chunks
from .lines import Line
from .systems import ReducedSystem

SEGMENTS = 16
NEWTON_STEPS = 4
SPACING = 0.01  # of the range: the test values themselves show a wider peak
UNRESOLVED = 1e-10  # of the range: a narrower peak cannot be told from the round-off in its pole
NEAREST = 1e-7  # of the range: how close to an undamped pole the model is tested


def near_poles(system: ReducedSystem, size: int, line: Line) -> tuple[np.ndarray, np.ndarray]:
    """Values at the peaks and flanks of the narrow poles of the leading `size` rows, and whether each is undamped."""
    if _is_definite(system, size, line):
        return line.rows(np.empty(0)), np.empty(0, bool)
    pencil = system.pencil(size, line)
    grid = line.grid(np.array([0, 1]))
    poles = pencil.poles() if pencil else nonlinear_poles(system.matrix[:, :size, :size], line)
    span = line.spans(poles.real)
    near = np.abs(poles - np.clip(poles.real, grid[0], grid[-1])) < SPACING * span
    poles = poles[near]
    span = span[near]
    undamped = np.abs(poles.imag) < UNRESOLVED * span
    if np.isrealobj(system.matrix) and np.isrealobj(line.weights(grid)):  # nothing damps, and the rest is error
        undamped = np.abs(poles.imag) < NEAREST * span
    width = np.where(undamped, NEAREST * span, np.abs(poles.imag))
    values = np.r_[poles.real + width * undamped, poles.real - width]
    return line.rows(np.clip(values, grid[0], grid[-1])), np.tile(undamped, 2)


def _is_definite(system: ReducedSystem, size: int, line: Line) -> bool:
    """Whether the Hermitian part of Vᵀ A V is definite all along the line, as in diffusion. Then nothing resonates."""
    if system.symmetriser is None:
        return False
    terms = system.symmetric_terms[:, :size, :size]
    weights = line.weights(line.grid(np.linspace(0, 1, SEGMENTS + 1)))
    sign = np.sign((weights[0] @ terms[:, 0, 0]).real)
    try:
        for matrix in combined(terms, sign * weights):
            np.linalg.cholesky(matrix + matrix.conj().T)
    except np.linalg.LinAlgError:
        return False
    return True


def nonlinear_poles(terms: np.ndarray, line: Line) -> np.ndarray:
    """The poles near the line: those of the matrix's chords, refined by Newton's method (Ruhe, 1973)."""
    grid = line.grid(np.linspace(0, 1, SEGMENTS + 1))
    terms = np.ascontiguousarray(terms)
    poles = []
    shapes = []
    for low, high in itertools.pairwise(grid):
        first, last = combined(terms, line.weights(np.array([low, high])))
        values, vectors = np.linalg.eig(solve_each((first + last)[None] / 2, (last - first)[None])[0])
        inside = np.abs(values) > 1.5  # within two thirds of the chord's length from its middle
        poles += list((low + high) / 2 - (high - low) / values[inside])
        shapes += list(vectors.T[inside])
    parts = row_chunks(len(poles), terms[0].size)
    return np.concatenate([[], *(newton(terms, line, np.array(poles[p]), np.array(shapes[p]))[0] for p in parts)])


def newton(terms: np.ndarray, line: Line, poles: np.ndarray, shapes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Inverse iteration with the matrix's tangent at each pole's real part, since the weights take real values only."""
    grid = line.grid(np.array([0, 1]))
    for _ in range(NEWTON_STEPS):
        here = np.clip(poles.real, grid[0], grid[-1])
        step = 1e-5 * line.spans(here)
        low = np.maximum(here - step, grid[0])
        high = np.minimum(here + step, grid[-1])
        slopes = (line.weights(high) - line.weights(low)) / (high - low)[:, None]
        matrices = combined(terms, line.weights(here) + (poles - here)[:, None] * slopes)
        images = solve_each(matrices, combined(terms, slopes) @ shapes[:, :, None])[:, :, 0]
        sizes = np.linalg.norm(images, axis=1) + 1e-150
        poles = poles - np.vecdot(images, shapes) / sizes**2
        shapes = images / sizes[:, None]
    return poles, shapes
