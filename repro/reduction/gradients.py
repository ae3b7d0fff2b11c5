"""The derivatives of the outputs. Differentiating A u = b gives A u' = b' - A' u, and only the weights depend on μ."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..declaration.parameters import Domain
from .lines import Line
from .operands import Dependence, Weights
from .systems import System, summed

STEP = 1e-6  # of the range. A difference of second order then errs by about 1e-10, from round-off in the weights.
STRAIGHT = 1e-3  # the relative difference of the two slopes. Its square is about the error of their mean.
LAST_DIGITS = 1e-12
ABOVE_NOISE = 100  # one sample of round-off may be this much smaller than another
SHORTENINGS = 16.0 ** -np.arange(1, 7)
NOISE_STEPS = (1, 1.4, 2)  # times the shortest. A single sample of round-off is nearly zero at one value in a hundred.
TABLES = ("matrix", "rhs", "output", "offset", "output_rows", "offset_rows")

Tables = Callable[[np.ndarray], list[np.ndarray]]  # each with a row for each value


def slopes(dependence: Dependence, weights: Weights) -> list[Weights]:
    """For each parameter."""

    def tables(rows: np.ndarray) -> list[np.ndarray]:
        at_rows = dependence(rows)
        return [getattr(at_rows, name) for name in TABLES]

    by_axis = derivatives(tables, dependence.domain, weights.rows)
    return [replace(weights, **dict(zip(TABLES, each, strict=True))) for each in by_axis]  # type: ignore[arg-type]


def derivatives(function: Tables, domain: Domain, rows: np.ndarray) -> list[list[np.ndarray]]:
    """For each parameter, those of each of the function's tables. They are 0 for a parameter that has no range."""
    here = function(rows)
    return [_along(function, domain, rows, axis, here) for axis in range(domain.dimension)]


def _along(function: Tables, domain: Domain, rows: np.ndarray, axis: int, here: list[np.ndarray]) -> list[np.ndarray]:
    """Where a table bends within a step, as near a root, the step is shortened.

    Round-off in the tables also looks like a bend, and a shorter step would magnify it. The two can be told apart,
    since round-off alone is left over the shortest step.
    """
    steps = STEP * Line(function, domain, domain.low, axis).spans(rows[:, axis])  # type: ignore[arg-type]

    def differences(some: np.ndarray, shortening: float) -> tuple[list[np.ndarray], np.ndarray, np.ndarray]:
        return _differences(function, domain, rows[some], axis, shortening * steps[some], [each[some] for each in here])

    todo = np.arange(len(rows))
    tables, bends, changes = differences(todo, 1)
    if (bends <= STRAIGHT * changes).all():
        return tables
    noise = ABOVE_NOISE * np.max([differences(todo, each * SHORTENINGS[-1])[1] for each in NOISE_STEPS], axis=0)
    for shortening in SHORTENINGS:
        todo = todo[(bends > STRAIGHT * changes + noise[:, todo]).any(axis=0)]
        if not len(todo):
            break
        shorter, bends, changes = differences(todo, shortening)
        for table, values in zip(tables, shorter, strict=True):
            table[todo] = values
    return tables


def _differences(
    function: Tables, domain: Domain, rows: np.ndarray, axis: int, step: np.ndarray, here: list[np.ndarray]
) -> tuple[list[np.ndarray], np.ndarray, np.ndarray]:
    """The slopes from three points that cross neither an end nor a break.

    With them come the second and the first difference, for each table and row. The second leaves out a table's last
    digits.
    """
    values = rows[:, axis]
    edges = np.array([domain.low[axis], *domain.breaks[axis], domain.high[axis]])
    piece = np.clip(np.searchsorted(edges, values, side="right"), 1, len(edges) - 1)
    step = np.where(values + step > edges[piece], -step, step)
    second = np.where((values - step < edges[piece - 1]) | (values - step > edges[piece]), 2 * step, -step)
    moved = [rows + np.outer(offset, np.arange(domain.dimension) == axis) for offset in (step, second)]
    a, b = (each[:, axis] - values for each in moved)
    with np.errstate(all="ignore"):
        on_a, on_b, ratio = np.nan_to_num([b / (a * (b - a)), a / (b * (a - b)), a / b])

    def largest(table: np.ndarray) -> np.ndarray:
        return np.abs(table).reshape(-1, len(rows)).max(axis=0, initial=0)

    results = []
    bends = []
    changes = []
    for table, at_a, at_b in zip(here, *map(function, moved), strict=True):
        to_a = (at_a - table).T
        to_b = (at_b - table).T
        results.append((to_a * on_a + to_b * on_b).T)
        bends.append(np.maximum(largest(to_a - ratio * to_b) - LAST_DIGITS * largest(table.T), 0))
        changes.append(largest(to_a))
    return results, np.array(bends), np.array(changes)


def solution_gradients(system: System, weights: Weights, slopes: list[Weights], values: np.ndarray) -> list[np.ndarray]:
    """Of the coefficients. All the parameters share one factorisation."""
    loads = [summed(system.rhs, slope.rhs) - system.applied(slope.matrix, values) for slope in slopes]
    return np.split(system.inverse(weights, np.dstack(loads)), len(slopes), axis=2)


def output_gradient(
    system: System, weights: Weights, slope: Weights, values: np.ndarray, moves: np.ndarray
) -> np.ndarray:
    """By the product rule, for one parameter under which the coefficients `values` change by `moves`."""
    result = system.observe(weights, moves)
    if system.quadratics:
        result = result + system.quadratic_changes(values, moves)
    for name in ("output", "output_rows"):
        if getattr(slope, name).any():
            result = result + system.observe(replace(weights, **{name: getattr(slope, name)}), values)
    for terms, rows in ((slope, weights), (weights, slope)):
        if terms.offset.any() and rows.offset_rows.any():
            result = result + summed(system.offset, terms.offset) * system.offset_rows(rows)
    return result
