"""bempp-cl's quadrature rules for pairs of triangles, in barycentric coordinates."""

import importlib
import threading
from functools import cache
from types import ModuleType

import numpy as np
from scipy import sparse

from .backend import bempp
from .boundary import BoundaryOperators

Rule = tuple[np.ndarray, np.ndarray, np.ndarray]  # test points, trial points, and weights that sum to 1

_IMPORTING = threading.Lock()  # the import silences the output of all threads for a while


def regular_points(order: int) -> tuple[np.ndarray, np.ndarray]:
    """On one triangle, with weights that sum to 1."""
    points, weights = _bempps("triangle_gauss").rule(order)
    return _barycentric(points), 2 * weights


def product_rule(points: np.ndarray, weights: np.ndarray) -> Rule:
    return points.repeat(len(weights), axis=0), np.tile(points, (len(weights), 1)), np.outer(weights, weights).ravel()


def touching_groups(operators: BoundaryOperators) -> list[tuple[np.ndarray, np.ndarray, Rule]]:
    """Of the test triangles with themselves, their neighbours across an edge, and those at a vertex.

    Each group has its pairs, the order in which its rule takes each triangle's corners, and that rule.
    """
    triangles = operators.surface.triangles.astype(int)
    tests = operators.test_triangles
    incidence = sparse.csr_array((np.ones(triangles.size), triangles.ravel(), np.arange(0, triangles.size + 1, 3)))
    touching = (incidence[tests] @ incidence.T).tocoo()

    def sharing(count: int) -> tuple[np.ndarray, np.ndarray]:
        """The pairs with so many common vertices, and the corners of each at those. The trial triangle's rise."""
        has_count = touching.data == count
        pairs = np.column_stack([tests[touching.row[has_count]], touching.col[has_count]])
        _, of_trial, of_test = np.nonzero(triangles[pairs[:, 1], :, None] == triangles[pairs[:, 0], None, :])
        return pairs, np.stack([of_test.reshape(-1, count), of_trial.reshape(-1, count)], axis=1)

    same = tests.repeat(2).reshape(-1, 2)
    at_edge, shared = sharing(2)
    at_vertex, corner = sharing(1)
    swaps = np.array([[0, 1, 2], [1, 0, 2], [2, 1, 0]])
    order = operators.singular_order
    return [
        (same, np.tile([0, 1, 2], (len(same), 2, 1)), _singular_rule(order, "coincident")),
        (at_edge, np.dstack([shared, 3 - shared.sum(axis=2)]), _singular_rule(order, "edge_adjacent")),
        (at_vertex, swaps[corner[:, :, 0]], _singular_rule(order, "vertex_adjacent")),
    ]


@cache
def _singular_rule(order: int, adjacency: str) -> Rule:
    test, trial, weights = _bempps("duffy_galerkin").rule(order, adjacency)
    return _barycentric(test), _barycentric(trial), 4 * weights


def _bempps(name: str) -> ModuleType:
    with _IMPORTING:
        bempp()
        return importlib.import_module(f"bempp_cl.api.integration.{name}")


def _barycentric(points: np.ndarray) -> np.ndarray:
    return np.column_stack([1 - points.sum(axis=0), *points])
