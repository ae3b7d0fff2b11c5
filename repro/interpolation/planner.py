"""`plan`: few nodes and small weights for the span of the declared functions (docs/method.md)."""

import bisect
import logging
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag, svd, svdvals

from ..declaration.parameters import Domain, contains
from ..declaration.terms import Factor, Kernel, term_blocks
from ..errors import InputError
from ..linalg.arrays import EPSILON, reciprocal
from ..linalg.convergence import ROUND_OFF, has_stalled
from ..runtime.threads import row_chunks
from .approximations import Approximation, MissedTolerance
from .nodes import select_nodes
from .scaled_terms import ScaledTerms, real_and_imaginary_rows
from .skeletons import LARGEST_RANK, Skeleton, find_skeleton, spread
from .weights import LeastSquaresWeights, square_metric

CANDIDATES = 2000
BETWEEN = 1000
ROUNDS = 5
PATIENCE = 3  # attempts with more nodes
NEAR_ROUND_OFF = 1e-10  # above this, a plateau only means that waves are not yet resolved
FACTOR_EMPHASIS = 10.0  # a lone factor costs one node at most, so it is fitted more closely than a kernel
MOST_BOOST = 1e3

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Planner:
    kernels: list[Kernel]
    factors: list[Factor]
    domain: Domain
    tol: float | None
    real: bool

    @property
    def dynamic_range(self) -> float:
        """How far below the largest term another is still held to `tol`. Round-off sets the limit."""
        return 1.0 if self.tol is None else max(1.0, self.tol / (1000 * EPSILON))

    def run(self, given: np.ndarray, size: int | None) -> Approximation:
        """Choose on a sample of the range, test on all of it, and add the values that fail to the sample."""
        rng = np.random.default_rng(0)
        trial = self.domain.trial
        candidates = trial[spread(trial, CANDIDATES, rng)]
        between = self._between(BETWEEN, rng)
        least = 1
        for _ in range(ROUNDS):
            skeletons = self._skeletons(np.vstack([given, _interleaved(between, candidates)]))
            table = _Table(self, skeletons, given, candidates[~contains(candidates, given)], between)
            approximation, trained = table.choose(least, size)
            tests = np.vstack([trial, self._between(2 * BETWEEN, rng)])
            chunks = row_chunks(len(tests), len(approximation.terms.scales))
            errors, lebesgue = np.hstack([approximation.assess(tests[chunk], self.dynamic_range) for chunk in chunks])
            met = self.tol is not None and trained <= self.tol
            failed = np.flatnonzero(errors > (self.tol if met else 2 * trained))
            if not len(failed):
                break
            failed = failed[np.argsort(-errors[failed])[:200]]
            candidates = np.vstack([tests[failed[failed < len(trial)]], candidates])
            between = np.vstack([tests[failed[failed >= len(trial)]], between])
            least = len(approximation.node_rows)
        result = replace(approximation, predicted_error=float(errors.max()), lebesgue_constant=float(lebesgue.max()))
        log.info("Planned %d nodes, for a predicted error of %.1e.", len(result.node_rows), result.predicted_error)
        result = replace(result, tol=self.tol, history=table.history)
        if self.tol is not None and size is None:
            result = replace(result, replan=self.run)
        if self.tol is None and self.kernels:
            result = replace(result, directions=table.directions)
        return replace(result, warnings=tuple(self._warnings(result, skeletons, errors[: len(trial)].max(), size)))

    def _between(self, count: int, rng: np.random.Generator) -> np.ndarray:
        rows = self.domain.between(count, rng)
        if self.domain.dimension > 1:
            probes = [kernel.on(slice(1)) for kernel in self.kernels]
            try:
                term_blocks(probes, [probe.table(rows) for probe in probes], self.factors, rows)
            except InputError:
                # The trial set is no box, and a function is undefined beyond it. Stay within its convex hull.
                return rng.choice(self.domain.trial, (2, count)).mean(axis=0)
        return rows

    def _skeletons(self, mus: np.ndarray) -> list[Skeleton]:
        accuracy = (self.tol or 0) / (100 * self.dynamic_range)
        boost = 1.0 if self.tol is None else MOST_BOOST
        return [find_skeleton(k, mus, accuracy=accuracy, boost=boost, split=self.real) for k in self.kernels]

    def _warnings(
        self, result: Approximation, skeletons: list[Skeleton], on_trial: float, size: int | None
    ) -> list[str]:
        warnings: list[str] = []
        error = result.predicted_error
        count = len(result.nodes)
        missed = self.tol is not None and error > 2 * self.tol
        if error > max(30 * on_trial, 2 * (self.tol or 1e-12)) or (missed and 2 * count > len(self.domain.trial)):
            warnings.append(
                f"The trial set is too coarse: between its {len(self.domain.trial)} values the predicted error is "
                f"{error:.1e}. Give several times as many."
            )
        elif missed:
            limit = f"size = {size}" if count == size else "round-off in the declared functions"
            warnings.append(MissedTolerance.of(self.tol, f"{limit} limits the error to {error:.1e}. Raise tol."))
        for kernel, skeleton in zip(self.kernels, skeletons, strict=True):
            rank = int((skeleton.decay > max(self.tol or 0, error)).sum())
            if 2 * max(rank, 1) > len(kernel.points):
                warnings.append(
                    f"The {len(kernel.points)} points of the kernel {kernel.function} are too coarse to vouch for "
                    "any x between them. Give several times as many, unless the assembler uses exactly these."
                )
        return warnings


def _interleaved(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    order = np.argsort(np.r_[np.arange(len(first)), np.arange(len(second))], kind="stable")
    return np.vstack([first, second])[order]


class _Table:
    """The declared functions on the sample, with their singular value decomposition."""

    def __init__(
        self, planner: Planner, skeletons: list[Skeleton], given: np.ndarray, free: np.ndarray, between: np.ndarray
    ) -> None:
        self._planner = planner
        self._fixed = len(given)
        self._candidates = np.vstack([given, np.unique(free, axis=0)])
        self._mus = np.vstack([self._candidates, between])
        kernels = [skeleton.kernel for skeleton in skeletons]
        factors = planner.factors
        self._terms = ScaledTerms.fit(kernels, [skeleton.point_scales for skeleton in skeletons], factors, self._mus)
        self._values = self._terms.table(self._mus)
        if not self._values.any():
            raise InputError("Every declared function is zero on the trial set. Check the terms.")
        self._split = planner.real and bool(self._values.imag.any())
        means = [s.interpolation / np.sqrt(s.interpolation.shape[1]) for s in skeletons for _ in s.kernel.factors]
        self.directions = block_diag(*means, *[FACTOR_EMPHASIS] * len(factors))
        self._metric = square_metric(self.directions)

        # Each row is scaled so that an error of 1 is as large as the smallest term in it.
        emphasis = np.r_[np.ones(len(means)), np.full(len(factors), FACTOR_EMPHASIS)]
        present = self._terms.sizes(self._values).any(axis=0)
        smallest = (self._terms.floored_sizes(self._values, planner.dynamic_range) * emphasis)[:, present].min(axis=1)
        scaled = self._rows((self._values * reciprocal(smallest)[:, None]) @ self._metric)
        modes, sigma, _ = svd(scaled, full_matrices=False, check_finite=False)
        rank = int((sigma > 2 * EPSILON * sigma[0]).sum())
        self._modes = modes[:, :rank].reshape(len(self._mus), -1, rank) * np.sqrt(len(modes))
        self._sigma = sigma[:rank] / np.sqrt(len(self._mus))
        self.history = {"singular_values": (sigma / sigma[0]).tolist()}

    def choose(self, least: int, size: int | None) -> tuple[Approximation, float]:
        """The fewest nodes that meet the tolerance on the sample, and their error there."""
        tol = self._planner.tol
        per_node = self._modes.shape[1]
        most = min(size or LARGEST_RANK, len(self._candidates), self._fixed + len(self._sigma))
        if not self._planner.kernels:
            most = min(most, self._fixed + self._factor_rank())
        most = max(most, self._fixed)
        if tol is None:
            return self._approximate(most)
        needed = max(self._factor_rank(), self._modes_needed(tol))
        count = min(most, max(least, self._fixed, -(-needed // per_node)))
        attempts = [self._approximate(count)]
        while attempts[-1][1] > tol and count < most:
            errors = [error for _, error in attempts]
            if min(errors) < NEAR_ROUND_OFF and has_stalled(errors, PATIENCE):
                break
            count = min(most, count + 1 + count // 25)
            attempts.append(self._approximate(count))
        goal = tol if attempts[-1][1] <= tol else 2 * min(error for _, error in attempts)
        return next(attempt for attempt in attempts if attempt[1] <= goal)

    def _rows(self, table: np.ndarray) -> np.ndarray:
        return real_and_imaginary_rows(table) if self._split else table

    def _factor_rank(self) -> int:
        """Lone factors are captured exactly, whatever `tol` is: their matrices often cancel, as in K - μ²M."""
        if not self._planner.factors:
            return 0
        columns = self._values[:, -len(self._planner.factors) :]
        columns = columns * reciprocal(np.abs(columns).max(axis=1, keepdims=True))
        sigma = svdvals(self._rows(columns * reciprocal(np.abs(columns).max(axis=0))))
        return int((sigma > ROUND_OFF * sigma[0]).sum())

    def _modes_needed(self, tol: float) -> int:
        """How many modes the best possible projection needs. No choice of nodes does much better."""
        modes = self._modes.reshape(-1, len(self._sigma))

        def enough(count: int) -> bool:
            tails = np.linalg.norm(modes[:, count:] * self._sigma[count:], axis=1)
            return bool(tails.max() <= 3 * tol)

        return bisect.bisect_left(range(len(self._sigma)), True, key=enough)

    def _approximate(self, count: int) -> tuple[Approximation, float]:
        nodes = sorted(select_nodes(self._modes[: len(self._candidates)], self._sigma, self._fixed, count))
        rule = LeastSquaresWeights(self._metric, self._values[nodes], self._split, self._terms)
        approximation = Approximation(self._planner.domain, self._candidates[nodes], rule, self._terms)
        return approximation, float(approximation.assess(self._mus, self._planner.dynamic_range, self._values)[0].max())
