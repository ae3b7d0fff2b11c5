"""Methods that fit a family's poles or interval to the samples at hand."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy.linalg import lstsq, qr, solve_triangular

from ...interpolation.scaled_terms import real_and_imaginary_rows
from ..sketches import Samples
from .families import Exponentials, Family, Rational, Variable, root

RELOCATIONS = 4
FARTHEST = 40  # radii of the range; polynomials do the work of a pole beyond that
NUGGET = 1e-14
MOST_DECADES = 40  # of growth across the range

# From the samples, and what the same method gave for one fewer. None if the samples are too few for it.
Method = Callable[[Samples, Family | None], Family | None]


def methods(name: str, low: float, high: float, *, with_kernels: bool) -> Iterator[tuple[str, Method]]:
    """The catalogue, simplest first."""
    plain = Variable("{}", name, low, high)
    wide = low > 0 and high > 1.5 * low
    forms = ["log({})", "(1/{})"] * wide + ["({}**2)", "sqrt({})"] * (0 <= 1.5 * low < high)
    for variable in (plain, *(replace(plain, form=form) for form in forms)):
        yield variable.form, partial(_with_poles, variable, ())
    for power in (1, 2) if wide else ():
        yield f"Laurent {power}", partial(_with_poles, plain, (0j,) * power)
    for form in ["{}"] + ["({}**2)"] * ("({}**2)" in forms) + ["log({})"] * (wide and high > 30 * low):
        variable = replace(plain, form=form)
        for count, degree in ((1, 0), (2, 0), (1, 2), (2, 2), (4, 2)) if form == "{}" else ((1, 1), (2, 1)):
            yield f"{count} poles, degree {degree} in {form}", partial(_rational, variable, count, 0, degree)
        # Poles are the better determined, the more independent functions the matrix holds.
        for share in (0.5, 0.67, 0.8, 1) if form == "{}" else (0.5, 0.7, 1):
            yield (
                f"poles for {share} of the samples in {form}",
                partial(_rational, variable, 0, share, 2 - (form != "{}")),
            )
    for inner in (plain, *[replace(plain, form="({}**2)")] * (low >= 0)):
        for count in (1, 2, 3):
            yield f"{count} roots in {inner.form}", partial(_with_roots, plain, inner, count)
    if with_kernels:
        yield "growth", partial(_exponentials, plain, "growth", False)
        yield "waves", partial(_exponentials, plain, "waves", False)
        yield "real weights", partial(_exponentials, plain, "waves", True)


def _with_poles(
    variable: Variable, poles: tuple[complex, ...], samples: Samples, before: Family | None
) -> Family | None:
    return Rational(variable, len(samples), poles) if len(samples) > len(poles) else None


def _rational(
    variable: Variable, count: int, share: float, degree: int, samples: Samples, before: Family | None
) -> Family | None:
    """Vector fitting (Gustavsen and Semlyen, 1999): the poles move to the zeros of a σ for which σ A has them."""
    size, count = len(samples), count + int(share * (len(samples) - degree - 2))
    if count < 1 or count + degree + 2 > size:
        return None
    t, data, levels = variable.unit(samples.rows[:, 0]), samples.balanced(), samples.levels[:, None]
    left, sigma, _ = np.linalg.svd(data / levels, full_matrices=False)
    data, real = (left * sigma)[:, : max(1, int((sigma > 1e-15 * sigma[0]).sum()))], not np.iscomplexobj(data)
    poles = 1.3 * np.exp(2j * np.pi * (np.arange(count) + 0.5) / count)
    for _ in range(RELOCATIONS):
        fractions = 1 / (t[:, None] - poles)
        scales = 1 / np.linalg.norm(fractions, axis=0)
        basis = np.hstack([fractions * scales, chebvander(t, degree)]) / levels
        rest = qr(basis, check_finite=False)[0][:, basis.shape[1] :].conj().T
        system = (rest[:, None, :] * data.T).reshape(-1, size)
        residues = (
            scales
            * lstsq(
                system @ (fractions * scales), -system.sum(axis=1), 1e-15, check_finite=False, lapack_driver="gelsy"
            )[0]
        )
        poles = np.linalg.eigvals(np.diag(poles) - residues)
        if not np.isfinite(poles).all() or np.isin(poles, t).any():
            return None
    centre, radius = variable.centre_and_radius
    kept = [complex(centre + radius * pole) for pole in _tidied(poles, real)]
    return Rational(variable, size, tuple(kept), real) if kept else None


def _with_roots(
    variable: Variable, inner: Variable, count: int, samples: Samples, before: Family | None
) -> Family | None:
    """A quadratic plus square roots, as a waveguide's ports give, if that fits exactly."""
    size, mus, levels = len(samples), samples.rows[:, 0], samples.levels[:, None]
    if not count + 4 <= size <= count + 10:
        return None
    from scipy.optimize import least_squares  # it would slow `import repro`

    data = samples.balanced() / levels
    quadratics = qr(chebvander(variable.unit(mus), 2) / levels)[0][:, 3:].T
    left, sigma, _ = np.linalg.svd(quadratics @ np.hstack([data.real, data.imag]), full_matrices=False)
    if sigma[0] < 1e-12 or (sigma[count:] > 1e-11).any():
        return None  # the rest of the matrix holds more functions than that, or none
    rest, (centre, radius) = left[:, :count] * np.minimum(sigma[:count] / 1e-9, 1), inner.centre_and_radius

    def cut_offs(logs: np.ndarray, sides: np.ndarray) -> np.ndarray:
        return centre + radius * sides * (1 + np.exp(np.clip(logs, -40, 5)))

    def misfit(logs: np.ndarray, sides: np.ndarray) -> np.ndarray:
        basis = quadratics @ (np.column_stack([root(inner, each, mus) for each in cut_offs(logs, sides)]) / levels)
        return (rest - basis @ np.linalg.lstsq(basis, rest)[0]).ravel()

    for below in range(count + 1):
        sides = np.where(np.arange(count) < below, -1, 1)
        found = least_squares(
            misfit, -3 + 1.5 * np.arange(count), args=(sides,), method="lm", xtol=1e-15, max_nfev=30 * count
        )
        if np.linalg.norm(found.fun) < 1e-10:
            return Rational(variable, size, roots=tuple((inner, float(each)) for each in cut_offs(found.x, sides)))
    return None


def _tidied(poles: np.ndarray, real: bool) -> list[complex]:
    """Nearest first, in exact conjugate pairs if `real`, with clusters as multiple poles, and none in the range."""
    distances = np.abs(poles - np.clip(poles.real, -1, 1))
    close = np.abs(poles[:, None] - poles) < 3e-4 * distances[:, None]
    poles = np.array([poles[row].mean() if row.any() else pole for pole, row in zip(poles, close, strict=True)])
    poles = np.where(np.abs(poles.imag) < (1e-5 if real else 1e-12) * np.maximum(distances, 1e-3), poles.real, poles)
    distances = np.abs(poles - np.clip(poles.real, -1, 1))
    kept = [complex(poles[i]) for i in np.argsort(distances) if 1e-11 < distances[i] < FARTHEST]
    if real:
        kept = [
            each for pole in kept if pole.imag >= 0 for each in ((pole, pole.conjugate()) if pole.imag else (pole,))
        ]
    return kept[: len(poles)]


def _exponentials(variable: Variable, kind: str, split: bool, samples: Samples, before: Family | None) -> Family | None:
    """The interval of x with the least leave-one-out error, by a coarse scan and then a pattern search."""
    size, radius, mus = len(samples), variable.centre_and_radius[1], samples.rows[:, 0]
    if size < 5 or (split and not samples.is_complex):
        return None
    kind = "cosines" if kind == "waves" and not np.iscomplexobj(samples.table()) else kind
    data, levels = samples.balanced(split), samples.levels
    widest = MOST_DECADES / radius if kind == "growth" else np.pi * size * (1 + split) / radius
    scores: dict[tuple[float, float], float] = {}

    def score(interval: tuple[float, float]) -> float:
        low, high = interval
        if (
            high - low > widest
            or high <= low
            or (kind == "cosines" and low < 0)
            or (kind == "growth" and max(-low, high) > widest)
        ):
            return np.inf
        if interval not in scores:
            scores[interval] = _leave_one_out(
                Exponentials(variable, kind, low, high, split).table(mus), data, levels, split
            )
        return scores[interval]

    starts = [(before.low, before.high)] if isinstance(before, Exponentials) and before.kind == kind else []
    if not starts or size % 2:
        centres = [_strongest_wave(mus, samples.balanced() / levels[:, None], 8 * widest, radius)] * (kind != "growth")
        for width in widest * np.array([0.03, 0.1, 0.2, 0.35, 0.55, 0.8]):
            starts += [(0.0, width), (-width, 0.0), *((c - width / 2, c + width / 2) for c in [0.0, *centres])]
    best = min(starts, key=score)
    for step in (0.15, 0.05, 0.015):
        for _ in range(3):
            (low, high), move = best, step * (best[1] - best[0])
            best = min(
                [best, (low - move, high), (low + move, high), (low, high - move), (low, high + move)], key=score
            )
            if best == (low, high):
                break
    return Exponentials(variable, kind, float(best[0]), float(best[1]), split)


def _strongest_wave(mus: np.ndarray, data: np.ndarray, fastest: float, radius: float) -> float:
    """The peak of the periodogram. Unevenly spaced samples show it far beyond their mean spacing's limit."""
    xs = np.arange(-fastest if np.iscomplexobj(data) else 0, fastest, 1 / radius)
    return float(xs[np.linalg.norm(np.exp(-1j * np.outer(xs, mus)) @ data[:, :4], axis=1).argmax()])


def _leave_one_out(table: np.ndarray, data: np.ndarray, levels: np.ndarray, split: bool) -> float:
    """The mean logarithm of the errors, by Rippa's (1999) formula."""
    sizes = np.linalg.norm(table, axis=1)
    table, each = table / sizes[:, None], 1 + split
    table = real_and_imaginary_rows(table) if split else table
    triangle = qr(np.vstack([table.conj().T, NUGGET * np.eye(len(table))]), mode="r", check_finite=False)[0][
        : len(table)
    ]
    inverse = solve_triangular(triangle, np.eye(len(table)), check_finite=False)
    whitened = inverse.conj().T @ (data / sizes.repeat(each)[:, None])
    blocks = np.linalg.qr(inverse.conj().reshape(len(sizes), each, -1).transpose(0, 2, 1))
    errors = np.linalg.solve(blocks.R, blocks.Q.conj().transpose(0, 2, 1) @ whitened)
    return float(np.log(np.linalg.norm(errors, axis=(1, 2)) * sizes / levels + 1e-300).mean())
