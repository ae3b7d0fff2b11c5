"""bempp-cl's quadrature rules for pairs of triangles, in barycentric coordinates."""

import importlib
from functools import cache

import numpy as np

from .boundary import BoundaryOperators

Rule = tuple[np.ndarray, np.ndarray, np.ndarray]  # test points, trial points, and weights that sum to 1


def regular_points(order: int) -> tuple[np.ndarray, np.ndarray]:
    """On one triangle, with weights that sum to 1."""
    points, weights = importlib.import_module("bempp_cl.api.integration.triangle_gauss").rule(order)
    return _barycentric(points), 2 * weights


def product_rule(points: np.ndarray, weights: np.ndarray) -> Rule:
    return points.repeat(len(weights), axis=0), np.tile(points, (len(weights), 1)), np.outer(weights, weights).ravel()


def touching_groups(operators: BoundaryOperators) -> list[tuple[np.ndarray, np.ndarray, Rule]]:
    """Of the test triangles with themselves, their neighbours across an edge, and those at a vertex.

    Each group has its pairs, the order in which its rule takes each triangle's corners, and that rule.
    """
    is_tested = np.zeros(len(operators.surface.triangles), bool)
    is_tested[operators.test_triangles] = True
    edge, vertex = (table[:, is_tested[table[0]]].T.astype(int) for table in operators.touching_pairs())
    same = operators.test_triangles.repeat(2).reshape(-1, 2)
    shared = edge[:, 2:].reshape(-1, 2, 2)
    swaps = np.array([[0, 1, 2], [1, 0, 2], [2, 1, 0]])
    order = operators.singular_order
    return [
        (same, np.tile([0, 1, 2], (len(same), 2, 1)), _singular_rule(order, "coincident")),
        (edge[:, :2], np.dstack([shared, 3 - shared.sum(axis=2)]), _singular_rule(order, "edge_adjacent")),
        (vertex[:, :2], swaps[vertex[:, 2:]], _singular_rule(order, "vertex_adjacent")),
    ]


@cache
def _singular_rule(order: int, adjacency: str) -> Rule:
    test, trial, weights = importlib.import_module("bempp_cl.api.integration.duffy_galerkin").rule(order, adjacency)
    return _barycentric(test), _barycentric(trial), 4 * weights


def _barycentric(points: np.ndarray) -> np.ndarray:
    return np.column_stack([1 - points.sum(axis=0), *points])
