"""The greedy loop for eigenvalues: solve where the estimate is worst, until a round changes them by about `tol`."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...affine.surrogates import Surrogate
from ...errors import InputError
from ...linalg.arrays import EPSILON, reciprocal
from ...linalg.pencils import combined
from ...operators.affine_terms import AffineTerms
from ...runtime.threads import map_in_threads, one_blas_pool, row_chunks
from ..greedy import MOST_IDLE, peaks
from ..offline import Reduction
from ..settings import Settings
from ..space import MOST_VECTORS
from ..systems import SATURATION
from ..verdicts import PROMISE, SAFE, advice, named
from .full_modes import FullModes
from .models import Modes
from .small_problems import SmallProblem

SAMPLE = 60  # values in each round
TESTS = 300  # values before the loop ends
MOST_CORNERS = 8  # that are solved at first
FEWEST_SOLVES = 9  # only a full solve shows a mode that is coupled to no other. These are spread over the ranges.
SPARE_TOL = 1e-2  # for the modes above those asked for, which need only show when they come down
VANISHING = 1e-3  # of an eigenvalue's median: where it falls further, `tol` refers to this


class _Basis:
    """Orthonormal in the energy K - shift M at μ₀. An eigenvalue's error is its vector's squared error in that norm."""

    def __init__(self, terms: tuple[AffineTerms, AffineTerms], energy: Any, shift: float, most: int) -> None:
        self._terms = terms
        self._energy = energy
        self.most = most
        self.vectors = np.empty((energy.shape[0], 0))
        self.problem = SmallProblem(np.empty((len(terms[0]), 0, 0)), np.empty((len(terms[1]), 0, 0)), 0, shift)

    def _rest(self, vectors: np.ndarray) -> np.ndarray:
        for _ in range(2):
            vectors = vectors - self.vectors @ (self.vectors.T @ (self._energy @ vectors))
        return vectors

    def extend(self, shapes: np.ndarray, allowed: np.ndarray) -> bool:
        """By the directions that explain a tenth of the errors `allowed` in the eigenvalues. It tells if any did."""
        size = self.vectors.shape[1]
        rest = self._rest(shapes / np.sqrt(allowed))
        gains, mixtures = np.linalg.eigh(rest.T @ (self._energy @ rest))
        gains = gains[::-1]
        mixtures = mixtures[:, ::-1]
        is_wanted = (gains > 1 / PROMISE) | (np.arange(len(gains)) < SATURATION * size)
        is_signal = gains > max(PROMISE**3 * EPSILON * gains[0], PROMISE**-6)
        new = self._rest(rest @ mixtures[:, is_wanted & is_signal][:, : self.most - size])
        if new.size:
            new = new @ np.linalg.inv(np.linalg.cholesky(new.T @ (self._energy @ new)).T)
        self.vectors = np.hstack([self.vectors, new])
        stiffness, mass = map(self._bordered, (self.problem.stiffness, self.problem.mass), self._terms, (new, new))
        is_complete = self.vectors.shape[1] == len(new)
        self.problem = SmallProblem(stiffness, mass, len(new) if is_complete else size, self.problem.shift)
        return bool(new.size and gains[0] > 1 / PROMISE)

    def _bordered(self, old: np.ndarray, terms: AffineTerms, new: np.ndarray) -> np.ndarray:
        columns = np.array(map_in_threads(lambda term: self.vectors.T @ (term @ new), list(terms)))
        size = old.shape[1]
        return np.dstack([np.hstack([old, columns[:, :size].swapaxes(1, 2)]), columns])


def reduce_modes(stiffness: Surrogate, mass: Surrogate, count: int, settings: Settings) -> Reduction[Modes]:
    if len(stiffness.shape) != 2 or not stiffness.shape == mass.shape == mass.shape[::-1] or stiffness.is_matrix_free:
        raise InputError(
            f"K has the shape {stiffness.shape}, and M {mass.shape}. Give two square matrices of one size."
        )
    with settings.deadline.catching_interrupt(), one_blas_pool():
        model, rows = _grown(stiffness, mass, count, settings)
    shares = _surrogate_shares(model, stiffness, mass)
    model = replace(model, floors=model.floors + shares)
    found = model.evaluate(rows)
    errors = (found.errors / model.sizes(found.values)).max(axis=1)
    model = replace(model, error=float(errors.max()))
    broken = errors > PROMISE * model.tol
    if not broken.any():
        return Reduction(model, [], float(shares.max()))
    if model.floors.max() > model.error / 2:
        remedy = (
            advice("surrogate", "tol") if shares.max() > model.floors.max() / 2 else "Round-off prevails: raise tol"
        )
    else:
        remedy = settings.deadline.reason if settings.deadline.passed else advice("full", "tol")
    where = named(rows[broken], errors[broken], model.domain)
    warning = f"The estimated error reaches {model.error:.1e}, well above tol = {model.tol:g}, at {where}. {remedy}."
    return Reduction(model, [warning], float(shares.max()))


def _grown(stiffness: Surrogate, mass: Surrogate, count: int, settings: Settings) -> tuple[Modes, np.ndarray]:
    """The model without the surrogates' share, and the values at which it was found worst."""
    domain = stiffness.domain
    tol = settings.tolerances.outputs
    rng = np.random.default_rng(0)
    # At a node the surrogate is the assembly itself, so a zero eigenvalue is zero there.
    nodes = stiffness.plan.node_rows if len(stiffness.plan.node_rows) else domain.trial
    solved = nodes[[np.abs(domain.fractions(nodes) - 0.5).sum(axis=1).argmin()]]
    first = next(stiffness.at(solved)), next(mass.at(solved))
    massive = int((first[1].diagonal() > 0).sum())
    if count > massive:
        raise InputError(f"{count} modes are asked for, and only {massive} unknowns have a mass. Ask for fewer.")
    tracked = min(count + max(3, count // 2), massive)
    full = FullModes(*first, tracked, settings.backend)
    # A zero eigenvalue has no size of its own, so it takes that of the lowest other one.
    least = np.where(np.arange(tracked) < full.zeros, abs(full.shift), VANISHING * np.abs(full.values))
    tolerances = np.where(np.arange(tracked) < count, tol, max(tol, SPARE_TOL))
    floors = (full.noise * reciprocal(np.maximum(np.abs(full.values), least)))[:count] / PROMISE

    most = min(max(settings.max_size or MOST_VECTORS, tracked), stiffness.shape[0])
    basis = _Basis((stiffness.affine_terms, mass.affine_terms), first[0] - full.shift * first[1], full.shift, most)
    basis.extend(full.first, tol * np.maximum(np.abs(full.values), least))
    corners = np.where(rng.random((4 * MOST_CORNERS, domain.dimension)) < 0.5, domain.low, domain.high)
    picks = rng.permutation(np.unique(corners, axis=0))[:MOST_CORNERS]
    idle = 0
    while True:
        solutions: list[tuple[np.ndarray, np.ndarray]] = []
        for batch in row_chunks(len(picks), 1, full.at_once):
            solutions += full(list(zip(stiffness.at(picks[batch]), mass.at(picks[batch]), strict=True)))
            settings.status.show_if_due(f"{basis.vectors.shape[1]} vectors, {full.solves} solves")
            if settings.deadline.passed:
                break
        allowed = np.concatenate([tolerances * np.maximum(np.abs(values), least) for values, _ in solutions])
        idle = 0 if basis.extend(np.hstack([shapes for _, shapes in solutions]), allowed) else idle + 1
        solved = np.vstack([solved, picks])

        model = Modes((stiffness.plan, mass.plan), basis.problem, basis.vectors, count, tol, least[:count], floors)
        # At the values that were just solved, the estimate is at least the true error of the round before.
        rows = np.vstack([picks, domain.towards_ends(SAMPLE, rng)])
        excess = _excess(model, rows)
        if excess.max() <= SAFE:
            rows = np.vstack([rows, domain.towards_ends(TESTS, rng)])
            excess = np.r_[excess, _excess(model, rows[len(excess) :])]
        settings.status.show(f"{model.size} vectors, {full.solves} solves, error {excess.max() * tol:.1e}")
        is_settled = (excess.max() <= SAFE or idle >= MOST_IDLE) and len(solved) >= FEWEST_SOLVES
        if is_settled or model.size >= most or settings.deadline.passed:
            return model, rows[np.argsort(-excess)[:SAMPLE]]
        points = domain.fractions(rows)
        known = domain.fractions(solved)
        worst = peaks(points, np.where(np.arange(len(rows)) < len(picks), 0, excess), known, 0)
        # No estimate sees a mode that the basis lacks altogether. The value farthest from all solves may show it.
        farthest = int(np.linalg.norm(points[:, None] - known, axis=2).min(axis=1).argmax())
        picks = rows[list(dict.fromkeys([*worst, farthest]))]


def _excess(model: Modes, rows: np.ndarray) -> np.ndarray:
    """The worst mode's estimate over what is allowed, which is `tol` or round-off."""
    found = model.evaluate(rows)
    relative = found.errors / model.sizes(found.values)
    return np.nan_to_num((relative / np.maximum(model.tol, 3 * model.floors)).max(axis=1), posinf=1e30)


def _surrogate_shares(model: Modes, stiffness: Surrogate, mass: Surrogate) -> np.ndarray:
    """The worst relative change of each eigenvalue under a check assembly. It is xᵀ (δK - λ δM) x to first order."""
    shares = np.zeros((2, model.count))
    terms = model.problem.stiffness, model.problem.mass
    for which, surrogate in enumerate((stiffness, mass)):
        for check in surrogate.checks:
            weights = model.weights(check.row[None])
            values, vectors, _ = model.problem.solve(weights[0][0], weights[1][0], model.count)
            shapes = model.basis @ vectors
            assembled = (shapes * (check.load() @ shapes)).sum(axis=0)
            modelled = (vectors * (combined(terms[which], weights[which])[0] @ vectors)).sum(axis=0)
            changes = np.abs((assembled - modelled) * (values if which else 1))
            shares[which] = np.maximum(shares[which], changes / model.sizes(values))
    return shares.sum(axis=0)
