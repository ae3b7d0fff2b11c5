"""The derivatives of the outputs. Differentiating A u = b gives A u' = b' - A' u, and only the weights depend on μ."""

from dataclasses import replace

import numpy as np

from ..lines import Line
from ..operands import Dependence, Weights
from ..systems import System, summed

STEP = 1e-6  # of the range. A difference of second order then errs by about 1e-10, from round-off in the weights.
TABLES = ("matrix", "rhs", "output", "offset", "output_rows", "offset_rows")


def slopes(dependence: Dependence, weights: Weights) -> list[Weights]:
    """For each parameter, by differences that cross neither an end nor a break. They are NaN if it has no range."""
    domain, results = dependence.domain, []
    for axis, values in enumerate(weights.rows.T):
        step = STEP * Line(dependence.plans["matrix"].rule, domain, domain.low, axis).spans(values)
        edges = np.array([domain.low[axis], *domain.breaks[axis], domain.high[axis]])
        piece = np.clip(np.searchsorted(edges, values, side="right"), 1, len(edges) - 1)
        step = np.where(values + step > edges[piece], -step, step)
        second = np.where((values - step < edges[piece - 1]) | (values - step > edges[piece]), 2 * step, -step)
        moved = [weights.rows + np.outer(offset, np.arange(domain.dimension) == axis) for offset in (step, second)]
        (a, b), (at_a, at_b) = (each[:, axis] - values for each in moved), map(dependence, moved)
        with np.errstate(all="ignore"):
            factors = np.nan_to_num([b / (a * (b - a)), a / (b * (a - b))])
        tables = {}
        for name in TABLES:
            here = getattr(weights, name)
            tables[name] = ((getattr(at_a, name) - here).T * factors[0] + (getattr(at_b, name) - here).T * factors[1]).T
        results.append(replace(weights, **tables))
    return results


def solution_gradients(system: System, weights: Weights, slopes: list[Weights], values: np.ndarray) -> list[np.ndarray]:
    """Of the coefficients. All the parameters share one factorisation."""
    loads = [summed(system.rhs, slope.rhs) - system.applied(slope.matrix, values) for slope in slopes]
    return np.split(system.inverse(weights, np.dstack(loads)), len(slopes), axis=2)


def output_gradient(
    system: System, weights: Weights, slope: Weights, values: np.ndarray, moves: np.ndarray
) -> np.ndarray:
    """By the product rule, for one parameter under which the coefficients `values` change by `moves`."""
    result = system.observe(weights, moves)
    for name in ("output", "output_rows"):
        if getattr(slope, name).any():
            result = result + system.observe(replace(weights, **{name: getattr(slope, name)}), values)
    for terms, rows in ((slope, weights), (weights, slope)):
        if terms.offset.any() and rows.offset_rows.any():
            result = result + summed(system.offset, terms.offset) * system.offset_rows(rows)
    return result
