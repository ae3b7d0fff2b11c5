"""What a cheap quadrature misses on pairs of triangles that touch or are close, as polynomials in ik."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any, TypeVar

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from ...runtime.threads import available_cores, row_chunks
from ..geometry.surface import Surface
from .boundary import BoundaryOperators
from .fields import SurfaceQuadrature
from .pair_integrals import GRADIENTS, LENGTHS, frames, gauss_rules, integrate_pairs
from .potentials import hat_functions, supporting_triangles
from .rules import Rule, product_rule, regular_points, touching_groups

REACH = 3.0  # between two centres, in longest sides of the larger triangle
TOL = 3e-5  # between two rules for one pair, of which the finer is kept
MOST_ERROR = 1e-3  # of a pair that the finest rule does not settle

Result = TypeVar("Result")

_gauss_rules = cache(gauss_rules)


@dataclass(frozen=True, eq=False)
class ClosePairs:
    """The pairs that bempp-cl integrates poorly in `operators`."""

    operators: BoundaryOperators
    reach: float = REACH
    tol: float = TOL
    unsettled: list[tuple[float, Any]] = field(default_factory=list)  # errors and places, filled in as they are met

    @property
    def surface(self) -> Surface:
        return self.operators.surface

    @cached_property
    def _frames(self) -> np.ndarray:
        return frames(self.surface)

    def burton_miller(self) -> list[sparse.csr_array]:
        """Matrices C₀ to C₃. Adding Σ (ik)ᵐ Cₘ to the operators' W + ikK gives accurate integrals."""
        surface = self.surface
        rows = self.operators.rows
        curls = np.cross(surface.normals[:, None], self._frames[:, GRADIENTS : GRADIENTS + 3])
        touching = touching_groups(self.operators)

        def matrices(tests: np.ndarray) -> list[sparse.csr_array]:
            groups: list[tuple[np.ndarray, np.ndarray | None, Rule]]
            groups = [
                (
                    self._near(tests, np.arange(len(surface.triangles)), touching=False),
                    None,
                    product_rule(*regular_points(self.operators.regular_order)),
                )
            ]
            for pairs, orders, rule in touching:
                chosen = np.isin(pairs[:, 0], tests)
                groups.append((pairs[chosen], orders[chosen], rule))
            pairs = np.vstack([group[0] for group in groups])
            missed = self._accurate(pairs) - np.vstack([self._by_rule(*group) for group in groups])
            single, smooth, double, double_smooth = missed.transpose(1, 0, 2, 3)
            test, trial = pairs.T
            curl = curls[test] @ curls[trial].transpose(0, 2, 1)
            aligned = np.einsum("pi,pi->p", surface.normals[test], surface.normals[trial])[:, None, None]
            static, quadratic = (curl * np.einsum("pij->p", each)[:, None, None] for each in (single, smooth))
            return _summed(surface, pairs, [static, double, quadratic + aligned * single, double_smooth])

        sums = [sum(each) for each in zip(*self._in_chunks(matrices, self.operators.test_triangles), strict=True)]
        return [sparse.csr_array(each if rows is None else each[rows]) for each in sums]  # type: ignore[index]

    def layers(
        self, quadrature: SurfaceQuadrature, densities: sparse.csr_array, tests: sparse.csr_array | None = None
    ) -> list[sparse.csr_array]:
        """What `quadrature` misses in ∫∫ density(x) test(y) g(x, y), for the four kernels and with a row for each test.

        Both have a row for each corner of each triangle. The `tests` are the hat functions, unless they are given.
        """
        tests = hat_functions(self.surface) if tests is None else tests
        sources = supporting_triangles(densities)
        tested = supporting_triangles(tests)
        if not len(sources) or not len(tested):
            return [sparse.csr_array((tests.shape[1], densities.shape[1]))] * 4

        def matrices(some: np.ndarray) -> list[sparse.csr_array]:
            pairs = self._near(some, sources, touching=True)[:, ::-1]
            missed = self._accurate(pairs) - self._by_rule(pairs, None, product_rule(*quadrature.rule))
            of_sources = 3 * pairs[:, :1, None] + np.arange(3)[:, None]
            of_tests = 3 * pairs[:, 1:, None] + np.arange(3)
            places = tuple(each.ravel() for each in np.broadcast_arrays(of_tests, of_sources))
            by_corners = (sparse.csr_array((missed[:, i].ravel(), places), (tests.shape[0],) * 2) for i in range(4))
            return [sparse.csr_array(tests.T @ (each @ densities)) for each in by_corners]

        return [sparse.csr_array(sum(each)) for each in zip(*self._in_chunks(matrices, tested), strict=True)]

    def _in_chunks(self, work: Callable[[np.ndarray], Result], tests: np.ndarray) -> list[Result]:
        with ThreadPoolExecutor(available_cores()) as pool:
            return list(pool.map(work, np.array_split(tests, min(len(tests), 4 + len(tests) // 200))))

    def _near(self, tests: np.ndarray, trials: np.ndarray, *, touching: bool) -> np.ndarray:
        centres = self._frames[:, :3].mean(axis=1)
        sizes = self._frames[:, LENGTHS].max(axis=1)
        reaches = self.reach * np.maximum.outer(sizes[tests], sizes[trials])
        first, second = np.nonzero(cdist(centres[tests], centres[trials]) < reaches)
        pairs = np.column_stack([tests[first], trials[second]])
        vertices = self.surface.triangles[pairs]
        return pairs if touching else pairs[(vertices[:, 0, :, None] != vertices[:, 1, None]).all(axis=(1, 2))]

    def _accurate(self, pairs: np.ndarray) -> np.ndarray:
        blocks = np.empty((len(pairs), 4, 3, 3))
        errors = np.empty(len(pairs))
        integrate_pairs(self._frames, np.ascontiguousarray(pairs), _gauss_rules(), self.tol, blocks, errors)
        if errors.max(initial=0) > MOST_ERROR:
            self.unsettled.append((errors.max(), self.surface.corners[pairs[errors.argmax(), 0]].mean(axis=0).tolist()))
        return blocks / (4 * np.pi)

    def _by_rule(self, pairs: np.ndarray, orders: np.ndarray | None, rule: Rule) -> np.ndarray:
        """The blocks of `pair_integrals` as a rule gives them. Points that coincide count for nothing."""
        at_test, at_trial, weights = rule
        products = np.einsum("q,qi,qj->qij", weights, at_test, at_trial).reshape(-1, 9) / (4 * np.pi)
        corners = self._frames[pairs, :3]
        if orders is not None:
            corners = np.take_along_axis(corners, orders[..., None], axis=2)
        coordinates = corners.reshape(-1, 6, 3).transpose(2, 0, 1)
        heights = np.einsum("cpi,pc->pi", coordinates, self.surface.normals[pairs[:, 1]])
        coordinates = np.vstack([coordinates, heights[None]])
        differences = np.vstack([at_test.T, -at_trial.T])
        least = 1e-9 * self._frames[pairs[:, :1], LENGTHS, 0]
        blocks = np.empty((len(pairs), 4, 9))
        for chunk in row_chunks(len(pairs), len(weights), 20_000):
            x, y, z, h = coordinates[:, chunk] @ differences
            r = np.sqrt(x * x + y * y + z * z)
            inverse = 1 / np.where(r > least[chunk], r, np.inf)
            h *= inverse
            for index, kernel in enumerate((inverse, r / 2, h * inverse * inverse, -h / 2)):
                blocks[chunk, index] = kernel @ products
        blocks = blocks.reshape(-1, 4, 3, 3) * self.surface.areas[pairs].prod(axis=1)[:, None, None, None]
        if orders is None:
            return blocks
        back = orders.argsort(axis=2)
        blocks = np.take_along_axis(blocks, back[:, 0, None, :, None], axis=2)
        return np.take_along_axis(blocks, back[:, 1, None, None, :], axis=3)


def _summed(surface: Surface, pairs: np.ndarray, blocks: list[np.ndarray]) -> list[sparse.csr_array]:
    """The P1 matrix of each stack of 3 by 3 blocks."""
    size = len(surface.vertices)
    vertices = surface.triangles[pairs].astype(np.int64)
    entries, places = np.unique((size * vertices[:, 0, :, None] + vertices[:, 1, None]).ravel(), return_inverse=True)
    indices = tuple(each.astype(np.int32) for each in np.divmod(entries, size))
    return [sparse.csr_array((np.bincount(places, each.ravel()), indices), shape=(size, size)) for each in blocks]
