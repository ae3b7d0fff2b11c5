"""Candidates that are integrals of waves or exponentials, over an interval that they find."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import get_lapack_funcs

from ...affine.sketches import Samples
from ...declaration.terms import Function, Kernel, Term
from ...interpolation.scaled_terms import real_and_imaginary_rows
from .forms import Form, interpolant
from .variables import Variable

NUGGET = 1e-14
MOST_DECADES = 40  # of growth across the range


@dataclass(frozen=True, eq=False)
class Exponentials:
    """Integrals over x from `low` to `high` of exp(xv) (`growth`), exp(ixv) (`waves`), or its two parts (`cosines`)."""

    variable: Variable
    kind: str
    low: float
    high: float
    split: bool = False  # the weights are real
    singularities = np.empty(0)

    @cached_property
    def points(self) -> np.ndarray:
        count = 24 + int(1.2 * (self.high - self.low) * self.variable.centre_and_radius[1])
        return self.low + (self.high - self.low) * (1 - np.cos(np.arange(count) * (np.pi / (count - 1)))) / 2

    def table(self, mus: np.ndarray) -> np.ndarray:
        if self.kind == "growth":
            return np.exp(np.outer(self.variable(mus) - self.variable.centre_and_radius[0], self.points))
        phases = np.outer(self.variable(mus), self.points)
        cosines, sines = np.cos(phases), np.sin(phases)
        return cosines + 1j * sines if self.kind == "waves" else np.hstack([cosines, sines])

    def expressions(self, *, plain: bool = False) -> list[str]:
        text = self.variable.text
        if self.kind == "growth":
            return [f"exp({self.variable.less(complex(self.variable.centre_and_radius[0]), 3 if plain else 17)}*x)"]
        return [f"exp(1j*{text}*x)"] if self.kind == "waves" else [f"cos({text}*x)", f"sin({text}*x)"]

    def terms(self, function: Callable[..., Function]) -> list[Term]:
        return [Kernel(function(text, takes_points=True), self.points) for text in self.expressions()]

    def words(self) -> str:
        what = {
            "growth": "exponentials exp({}*x)",
            "waves": "waves exp(1j*{}*x)",
            "cosines": "cosines and sines of {}*x",
        }
        weights = ", with real weights" if self.split else ""
        interval = f"for x from {self.low:.4g} to {self.high:.4g}"
        return f"a sum of {what[self.kind].format(self.variable.text)} {interval}{weights}"

    def log_uncertainty(self, nodes: np.ndarray, mus: np.ndarray) -> np.ndarray:
        """The power function: what the nodes leave of the functions themselves."""
        table = self.table(mus)
        at_nodes = self.table(nodes)
        rows = real_and_imaginary_rows(at_nodes) if self.split else at_nodes
        left = np.linalg.norm(table - interpolant(self, nodes).fit(table) @ rows, axis=1)
        return np.log(left + 1e-300)


def exponentials(variable: Variable, kind: str, split: bool, samples: Samples, before: Form | None) -> Form | None:
    """The interval of x with the least leave-one-out error, by a coarse scan and then a pattern search."""
    size = len(samples)
    radius = variable.centre_and_radius[1]
    mus = samples.rows[:, 0]
    if size < 5 or (split and not samples.is_complex):
        return None
    kind = "cosines" if kind == "waves" and not np.iscomplexobj(samples.table()) else kind
    data = samples.balanced(split)
    levels = samples.levels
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
    if not starts or size % 4 == 1:
        centres = (
            [_strongest_wave(mus, samples.balanced() / levels[:, None], 8 * widest, radius)] if kind != "growth" else []
        )
        for width in widest * np.array([0.03, 0.1, 0.2, 0.35, 0.55, 0.8]):
            starts += [(0.0, width), (-width, 0.0), *((c - width / 2, c + width / 2) for c in [0.0, *centres])]
    best = min(starts, key=score)
    for step in (0.15, 0.05, 0.015):
        for _ in range(3):
            low, high = best
            move = step * (best[1] - best[0])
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
    table = table / sizes[:, None]
    each = 1 + split
    table = real_and_imaginary_rows(table) if split else table
    stacked = np.vstack([table.conj().T, NUGGET * np.eye(len(table))])
    factorise, invert = get_lapack_funcs(("geqrf", "trtri"), (stacked,))  # this runs thousands of times
    inverse = invert(np.triu(factorise(stacked)[0][: len(table)]))[0]
    whitened = inverse.conj().T @ (data / sizes.repeat(each)[:, None])
    if split:
        blocks = np.linalg.qr(inverse.reshape(len(sizes), each, -1).transpose(0, 2, 1))
        errors = np.linalg.norm(np.linalg.solve(blocks.R, blocks.Q.transpose(0, 2, 1) @ whitened), axis=(1, 2))
    else:
        errors = np.linalg.norm(inverse @ whitened, axis=1) / np.linalg.norm(inverse, axis=1) ** 2
    return float(np.log(errors * sizes / levels + 1e-300).mean())
