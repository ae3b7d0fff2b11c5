"""A real, stable linear system with a model's frequency response (docs/analysis.md)."""

from collections.abc import Callable

import numpy as np

from ..declaration.terms import Function
from ..errors import InputError
from ..linalg.arrays import reciprocal
from ..linalg.partial_fractions import stable_fit
from ..reduction.estimate import NOISE
from ..reduction.gradients import STEP
from ..reduction.lines import Line
from ..reduction.resonances import NEAREST
from ..reduction.verdicts import PROMISE, SAFE, typical_sizes
from .poles import RESOLUTION, Poles

SAMPLES = 300  # spaced as the trial values are, and as many evenly
MOST_PASSES = 4  # each tests the fit at new values, which then join the samples
FLANKS = np.array([-3, -1, -0.3, 0.3, 1, 3])  # half-widths from a peak

Response = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]  # the outputs and their errors, as (K, k, m)


def state_space(
    response: Response, poles: Poles, line: Line, laplace: Function, tol: float
) -> tuple[tuple[np.ndarray, ...], str | None]:
    """A, B, C and D, and what to warn of. The fit starts from the model's `poles`."""
    spread = line.grid(np.linspace(0, 1, SAMPLES))
    rng = np.random.default_rng(0)
    values = np.r_[spread, np.linspace(spread[0], spread[-1], SAMPLES)]
    frequencies = np.abs(imaginary(laplace, line, values))
    outputs = response(values)[0]
    typical = typical_sizes(np.split(np.abs(outputs).swapaxes(0, 1), 2, axis=1), tol)
    shape = outputs.shape[1:]
    order = np.argsort(frequencies)

    def sampled(new: np.ndarray) -> list[np.ndarray]:
        """s, the outputs, and 1 over the misfit that is aimed at: `tol`, or the model's own error."""
        outputs, errors = response(new := new[(new >= spread[0]) & (new <= spread[-1])])
        weights = reciprocal(np.fmax(tol * np.maximum(np.abs(outputs), typical), errors / NOISE))
        return [imaginary(laplace, line, new), *(each.reshape(len(new), -1) for each in (outputs, weights))]

    start, growing = _in_s(poles, line, laplace)
    data = sampled(np.r_[values, _flanks(poles.values.real, poles.values.imag)])
    for _ in range(MOST_PASSES):
        fit = stable_fit(start, *data)
        peaks = np.interp(_flanks(fit.poles.imag, fit.poles.real), frequencies[order], values[order], np.nan, np.nan)
        fresh = sampled(np.r_[peaks, line.grid(rng.random(2 * SAMPLES))])
        start = fit.poles
        is_settled = fit.misfits(*data).max() > PROMISE or fit.misfits(*fresh).max() <= SAFE
        data = [np.concatenate(pair) for pair in zip(data, fresh, strict=True)]
        if is_settled:
            break
    matrices, fit = fit.realised(fit.effects(data[0], data[2]), shape)
    if (error := fit.misfits(*data).max()) <= PROMISE:
        return matrices, None
    if growing:
        cause = f"the sign of s = {laplace}, under which {growing} of {len(poles)} poles grow, or a system that is"
    else:
        cause = "hysteretic damping or a complex load, which are not causal; a wrong s; or a system that is"
    words = f"No real, stable system fits to tol = {tol:g}. The best one is off by {error * tol:.1e}."
    return matrices, f"{words} The likely cause is {cause} unstable."


def hysteresis_warning(
    matrices: tuple[np.ndarray, ...], response: Response, line: Line, laplace: Function, tol: float
) -> str | None:
    """How far viscous damping in place of hysteresis moves the outputs, if that breaks the promise."""
    values = line.grid(np.linspace(0, 1, SAMPLES))
    outputs = response(values)[0]
    sizes = np.maximum(np.abs(outputs), np.median(np.abs(outputs), axis=0))
    a, b, c, d = matrices
    error = (np.abs(_response(a, b, c, d, imaginary(laplace, line, values)) - outputs) * reciprocal(sizes)).max()
    if error <= PROMISE * tol:
        return None
    return (
        f"No real, stable system fits to tol = {tol:g}. This one is off by {error:.1e}. The cause is hysteretic "
        "damping, which is not causal. It has been replaced by viscous damping with the same loss in each mode."
    )


def is_passive(a: np.ndarray, b: np.ndarray, c: np.ndarray, d: np.ndarray) -> bool:
    """Whether the ports absorb power at each of many frequencies, far beyond the band too, and round each pole.

    The outputs may be the flows that go with the inputs, as currents are, or their integrals, as displacements are.
    """
    poles = np.linalg.eigvals(a) if len(a) else np.array([-1.0])
    omegas = np.geomspace(np.abs(poles).min() / 100, 100 * np.abs(poles).max(), SAMPLES)
    s = 1j * np.abs(np.r_[omegas, _flanks(poles.imag, poles.real)])
    transfer = _response(a, b, c, d, s)
    for flows in (transfer, s[:, None, None] * transfer):
        absorbed = np.linalg.eigvalsh(flows + flows.conj().swapaxes(1, 2))[:, 0]
        if (absorbed >= -RESOLUTION * np.abs(flows).max(axis=(1, 2))).all():
            return True
    return False


def _response(a: np.ndarray, b: np.ndarray, c: np.ndarray, d: np.ndarray, s: np.ndarray) -> np.ndarray:
    poles, vectors = np.linalg.eig(a)
    return ((c @ vectors) / (s[:, None, None] - poles)) @ np.linalg.solve(vectors, b) + d


def _flanks(centres: np.ndarray, widths: np.ndarray) -> np.ndarray:
    return (centres + np.outer(FLANKS, np.maximum(np.abs(widths), NEAREST * np.abs(centres)))).ravel()


def _in_s(poles: Poles, line: Line, laplace: Function) -> tuple[np.ndarray, int]:
    """The poles as values of s, to first order in their imaginary parts, and how many are surely unstable."""
    low, high = line.grid(np.array([0, 1]))
    here = np.clip(poles.values.real, low, high)
    there = here + STEP * line.spans(here) * np.where(here < (low + high) / 2, 1, -1)
    s, beside = (laplace.table(line.rows(each))[:, 0] for each in (here, there))
    s = s + (beside - s) / (there - here) * (poles.values - here)
    s = np.where(np.abs(s.imag) < RESOLUTION * np.abs(s), s.real, s)
    return s, int(((s.real > 0) & (np.abs(poles.values.imag) > PROMISE * poles.errors)).sum())


def imaginary(laplace: Function, line: Line, values: np.ndarray) -> np.ndarray:
    s = laplace.table(line.rows(values))[:, 0]
    if (np.abs(s.real) > 1e-12 * np.abs(s)).any() or not np.ptp(s.imag):
        name = line.domain.symbol(line.axis)
        raise InputError(
            f's is {laplace}, which is not i times a frequency that varies with {name}. Write it as "2j*pi*{name}" or '
            f'"1j*{name}" for the time factor exp(+iωt), and with a minus sign for exp(-iωt).'
        )
    return 1j * s.imag
