"""The small matrices at one value, and the state-space system that can be read from them (docs/analysis.md)."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag, eigh

from ..linalg.arrays import times
from ..linalg.pencils import POLYNOMIAL_MISFIT
from ..reduction.lines import Line
from ..reduction.operands import Weights
from ..reduction.sweeps import Online
from ..reduction.systems import ReducedSystem, summed

MOST_DENSE = 2000  # unknowns of a full-order model
REAL = 1e-9  # relative: an imaginary part that is only the weights' round-off
STATIC = 1e-12  # of the slowest mode's 1 / λ: a mode with less has no inertia, and follows its load at once


def matrices_under(model: Online, weights: np.ndarray) -> Any:
    """Σ weights[q] A_q in the model's coordinates, with a block for each basis. A large full-order model is sparse."""
    blocks = []
    for each, to_basis in zip(model.systems, model.to_basis, strict=True):
        system = each.system
        if isinstance(system, ReducedSystem):
            blocks.append(
                np.tensordot(weights, system.matrix if system.symmetriser is None else system.symmetric_terms, 1)
            )
        else:
            terms = sum(weight * term for weight, term in zip(weights, system.matrix, strict=True))  # type: ignore[attr-defined]
            whole = terms @ sparse.diags_array(1 / to_basis.diagonal())
            return whole.toarray() if system.size <= MOST_DENSE else whole
    return block_diag(*blocks)


def ports(model: Online, weights: Weights) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """B, C and D at one value, for the linear outputs."""
    loads = []
    outputs = []
    offsets = []
    for each, to_basis in zip(model.systems, model.to_basis, strict=True):
        system = each.system
        load = summed(system.rhs, weights.rhs)[:, 0]
        output = summed(system.output, weights.output)[:, 0] * weights.output_rows.T
        if not isinstance(system, ReducedSystem):
            output = output / to_basis.diagonal()
        elif system.symmetriser is not None:
            load = times(system.symmetriser, load)
        loads.append(load)
        outputs.append(output)
        offsets.append((summed(system.offset, weights.offset) * system.offset_rows(weights))[:, 0])
    linear = model.dependence.linear_outputs
    return block_diag(*loads), np.hstack(outputs)[linear], np.hstack(offsets)[linear]


def outputs_are_loads(model: Online, line: Line) -> bool:
    """Whether each linear output is the load case of its number, as far as that case's own basis shows.

    Only Galerkin's projection shows it, so the build's own finding comes first.
    """
    if model.dependence.has_ports:
        return True
    b, c, _ = ports(model, model.dependence(line.base[None]))
    own = block_diag(*(np.ones((each.system.size, len(each.cases))) for each in model.systems))
    return b.shape == c.T.shape and bool(np.abs(b - own * c.T).max() <= REAL * np.abs(b).max())


def read_state_space(
    model: Online, line: Line, values: np.ndarray, s: np.ndarray
) -> tuple[tuple[np.ndarray, ...], bool] | None:
    """A, B, C and D with no fit, from the weights at some `values` along the line; and whether damping was hysteretic.

    It is None unless the matrix is real, symmetric, definite, and linear or quadratic in s, and the ports are constant.
    """
    weights = model.dependence(line.rows(values))
    others = (weights.rhs, weights.output, weights.offset, weights.output_rows, weights.offset_rows)
    if any(np.abs(table - table[0]).max() > POLYNOMIAL_MISFIT * np.abs(table).max() for table in others):
        return None
    top = np.abs(s).max()
    for degree in (1, 2):
        powers = np.vander(s / top, degree + 1, increasing=True)
        coefficients = np.linalg.lstsq(powers, weights.matrix)[0]
        if np.abs(powers @ coefficients - weights.matrix).max() <= REAL * np.abs(weights.matrix).max():
            break
    else:
        return None
    matrices = [matrices_under(model, row) for row in coefficients]
    b, c, d = ports(model, weights[:1])
    if sparse.issparse(matrices[0]) or any(np.abs(each.imag).max() > REAL * np.abs(each).max() for each in (b, c, d)):
        return None
    noise = REAL * max(np.abs(each).max() for each in matrices)
    hysteresis = matrices[0].imag * np.sign(s.imag.sum())
    is_hysteretic = bool(np.abs(hysteresis).max() > noise)
    if (is_hysteretic and degree == 1) or any(np.abs(each.imag).max() > noise for each in matrices[1:]):
        return None
    if any(np.abs(each - each.T).max() > noise for each in matrices):
        return None
    sign = np.sign(np.trace(matrices[0].real))
    try:
        system = _modal([sign * each.real for each in matrices], sign * hysteresis, sign * b.real, c.real, d.real)
    except np.linalg.LinAlgError:  # the stiffness is not definite, or something feeds energy in
        return None
    return (top * system[0], top * system[1], *system[2:]), is_hysteretic


def _modal(
    matrices: list[np.ndarray], hysteresis: np.ndarray, b: np.ndarray, c: np.ndarray, d: np.ndarray
) -> tuple[np.ndarray, ...]:
    """In the modes of the constant and the leading matrix, with Φᵀ K Φ = I. Its states keep the energy's form."""
    thetas, modes = eigh(matrices[-1], matrices[0])
    if thetas[0] < -np.sqrt(STATIC) * thetas[-1] or thetas[-1] <= 0:
        raise np.linalg.LinAlgError("the leading matrix is not definite")
    moves = thetas > STATIC * thetas[-1]
    d = d + (c @ modes[:, ~moves]) @ (modes[:, ~moves].T @ b)
    thetas = thetas[moves]
    modes = modes[:, moves]
    if len(matrices) == 2:
        scaled = modes / np.sqrt(thetas)
        return np.diag(-1 / thetas), scaled.T @ b, c @ scaled, d

    omegas = 1 / np.sqrt(thetas)
    unit_mass = modes * omegas
    units = np.sqrt(np.outer(omegas, omegas))
    # Hysteresis becomes the viscous damping that has the same loss at each mode's own frequency.
    damping = unit_mass.T @ matrices[1] @ unit_mass
    damping += unit_mass.T @ hysteresis @ unit_mass / units
    # In units of each mode's critical damping, round-off is the same for all.
    ratios, directions = np.linalg.eigh(damping / units)
    if ratios[0] < -np.sqrt(STATIC):
        raise np.linalg.LinAlgError("the damping is negative")
    damping = (directions * np.maximum(ratios, STATIC)) @ directions.T * units
    zeros = np.zeros_like(damping)
    a = np.block([[zeros, np.diag(omegas)], [-np.diag(omegas), -damping]])
    inputs = unit_mass.T @ b
    return a, np.vstack([0 * inputs, inputs]), np.hstack([c @ modes, 0 * (c @ modes)]), d
