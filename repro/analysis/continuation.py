"""A small matrix at complex values of its parameter, although its weights are known only at real ones."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..interpolation.weights import square_metric
from ..linalg.arrays import reciprocal, vector_norms
from ..linalg.pencils import Pencil, combined, solve_by_lu, solve_each
from ..linalg.rational import Barycentric, aaa, first_within
from ..reduction.lines import CENTRE, Line

SAMPLES = 401
CLOSEST = 1e-13  # that AAA itself comes
FINER = 100  # times as accurate is the fit that is used, as the one that it is compared with
MOST_DEGREE = 40
MOST_ROWS = 2000  # of a linearisation, whose eigenvalues then take some ten seconds
MOST_HALVINGS = 8
REACH = 0.1  # the relative difference of the two fits, from which neither says anything


class Continuation(Protocol):
    """The matrix near the real values from `low` to `high`, and a rougher version that shows its error."""

    @property
    def low(self) -> float: ...
    @property
    def high(self) -> float: ...
    def singular_values(self) -> np.ndarray: ...
    def solve(self, values: np.ndarray, loads: np.ndarray, rough: bool) -> np.ndarray: ...


@dataclass(frozen=True, eq=False)
class Exact:
    """Polynomial weights hold in the whole plane."""

    low: float
    high: float
    pencils: tuple[Pencil, Pencil]

    def singular_values(self) -> np.ndarray:
        return self.pencils[0].poles()

    def solve(self, values: np.ndarray, loads: np.ndarray, rough: bool) -> np.ndarray:
        pencil = self.pencils[rough]
        return pencil.solve(values, pencil.polynomial.at(values), loads[: pencil.terms.shape[1]])


@dataclass(frozen=True, eq=False)
class Fitted:
    """Any other weights are fitted twice by AAA: as closely as the surrogate is right, and more closely."""

    low: float
    high: float
    terms: tuple[np.ndarray, np.ndarray]
    fits: tuple[Barycentric, Barycentric]
    line: Line
    metric: np.ndarray

    def weights(self, values: np.ndarray, rough: bool) -> np.ndarray:
        return self.fits[rough].cardinal(values) @ self.line.weights(self.fits[rough].support)

    def singular_values(self) -> np.ndarray:
        values = self.fits[0].zeros(combined(self.terms[0], self.line.weights(self.fits[0].support)))
        fine, rough = ((self.weights(values, each) @ self.metric).T for each in (False, True))
        sizes = vector_norms((self.line.weights(self.fits[0].support) @ self.metric).T)
        return values[vector_norms(fine - rough) < REACH * np.maximum(vector_norms(fine), sizes.min())]

    def solve(self, values: np.ndarray, loads: np.ndarray, rough: bool) -> np.ndarray:
        return solve_by_lu(self.terms[rough], self.weights(values, rough), loads[: self.terms[rough].shape[1]])


def continuations(
    terms: np.ndarray, coarse: int, line: Line, error: float, ends: tuple[float, float] | None = None
) -> Iterator[Continuation]:
    """They cover the range, or the part between its `ends`.

    The rough version has only the `coarse` rows, and `error` is the surrogate's.
    """
    domain = line.domain
    both = (terms, np.ascontiguousarray(terms[:, :coarse, :coarse]))
    first, last = ends or (domain.low[line.axis], domain.high[line.axis])
    edges = [first, *(each for each in domain.breaks[line.axis] if first < each < last), last]
    centre = line.grid(np.array([CENTRE])) if ends is None else np.array([first + CENTRE * (last - first)])
    if pencil := line.pencil(terms, centre):
        smaller = pencil if coarse == terms.shape[1] else Pencil(both[1], pencil.polynomial)
        yield Exact(edges[0], edges[-1], (pencil, smaller))
        return
    # A term counts by its effect on a solution, not by its size.
    probes = terms @ np.random.default_rng(0).standard_normal((terms.shape[1], 8))
    effects = solve_each(combined(terms, line.weights(centre)), np.hstack(probes)[None])[0]
    metric = square_metric(np.stack(np.hsplit(effects, len(terms))).reshape(len(terms), -1))
    tol = max(error, FINER * _noise(line, metric))
    most = min(MOST_DEGREE, max(5, MOST_ROWS // terms.shape[1]))
    pieces = [(low, high, 0) for low, high in itertools.pairwise(edges)]
    while pieces:
        low, high, halvings = pieces.pop()
        values = _samples(line, low, high)
        table = line.weights(values) @ metric
        # A learned form may be rational itself. Both fits would then match it, and hide that it is only so accurate.
        blurred = table * (1 + error / 2 * np.random.default_rng(0).uniform(-1, 1, table.shape))
        fine = _fit(values, table, tol / FINER, most)
        rough = _fit(values[1::2], blurred[1::2], tol, most)
        if fine.error > tol and halvings < MOST_HALVINGS:
            pieces += [(low, values[SAMPLES // 2], halvings + 1), (values[SAMPLES // 2], high, halvings + 1)]
        else:
            yield Fitted(low, high, both, (fine, rough), line, metric)


def _noise(line: Line, metric: np.ndarray) -> float:
    """The weights' relative round-off. It is all that a second difference shows over a tiny step."""
    values = line.grid(np.linspace(0.01, 0.99, 30))
    left, middle, right = (line.weights(values + step * line.spans(values)) @ metric for step in (-1e-9, 0, 1e-9))
    return float(
        max(np.quantile(vector_norms((left - 2 * middle + right).T) * reciprocal(vector_norms(middle.T)), 0.9), CLOSEST)
    )


def _samples(line: Line, low: float, high: float) -> np.ndarray:
    """Chebyshev points in the trial values' spacing. They leave out the ends, at which the matrix may jump."""
    fractions = np.linspace(0, 1, len(np.unique(line.domain.trial[:, line.axis])))
    first, last = np.interp([low, high], line.grid(fractions), fractions)
    return line.grid(first + (last - first) * np.sin(np.pi / 2 * (np.arange(SAMPLES) + 0.5) / SAMPLES) ** 2)


def _fit(values: np.ndarray, table: np.ndarray, tol: float, most: int) -> Barycentric:
    return first_within(aaa(values, table, vector_norms(table.T)[:, None], most), tol)
