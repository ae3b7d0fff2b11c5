"""Whether two matrices differ by the declared phase, and if not, what is wrong with it."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from ...storage.values import Value

SAMPLED_ROWS = 24
SAMPLED_COLUMNS = 100
MOST_RADIANS = 2000  # across the body, between two wavenumbers: the search for the true one goes this far
COHERENT = 0.5  # half way from turns that point anywhere to turns that agree
INCOHERENT = 0.25  # a second wave as strong as the declared one, such as its image in the ground, leaves (2/π)² = 0.4
CLEARLY = 4  # times less scatter


def _sampled_turns(first: Value, second: Value) -> tuple[np.ndarray, np.ndarray]:
    """Some rows, and how far each of their entries turns from one matrix to the other. It is 0 where either is."""
    size = first.layout.shape[0]
    rows = np.random.default_rng(0).permutation(size)[:SAMPLED_ROWS]
    before, after = (
        np.array([each.block(slice(row * size, (row + 1) * size)) for row in rows]) for each in (first, second)
    )
    return rows, np.sign(after + 0j) * np.sign(before + 0j).conj()


def misplaced_point(first: Value, second: Value, points: np.ndarray, step: float) -> str | None:
    """An unknown whose column does not turn as its own point says, but does as another's point would."""
    rows, turns = _sampled_turns(first, second)
    declared = np.exp(1j * step * cdist(points[rows], points))
    turns = turns * np.sign(np.vdot(turns, declared))  # without the turn that all entries share
    coherences = (turns * declared.conj()).real.mean(axis=0)
    suspects = np.flatnonzero((coherences < COHERENT) & (len(rows) == SAMPLED_ROWS))
    for index in suspects[np.argsort(coherences[suspects])][:SAMPLED_ROWS]:
        fits = (turns[:, index] @ declared.conj()).real / len(rows)
        if CLEARLY * (1 - fits.max()) < 1 - COHERENT:
            own, better = (", ".join(f"{x:.4g}" for x in points[each]) for each in (index, fits.argmax()))
            return (
                f"Point {index} is at ({own}), but the entries of unknown {index} put it near ({better}). Check that "
                "row of the points, counting from 0"
            )
    return None


@dataclass(frozen=True, eq=False)
class Turns:
    """How far some entries turn from one matrix to the other, as complex numbers of size 1, and their distances."""

    turns: np.ndarray
    distances: np.ndarray

    @classmethod
    def between(cls, first: Value, second: Value, points: np.ndarray) -> "Turns":
        rng = np.random.default_rng(0)
        rows, turns = _sampled_turns(first, second)
        columns = np.array([rng.permutation(len(points))[:SAMPLED_COLUMNS] for _ in rows])
        turns, distances = (np.take_along_axis(each, columns, 1) for each in (turns, cdist(points[rows], points)))
        return cls(turns[turns != 0], distances[turns != 0])

    def coherence(self, step: float) -> float:
        """1 if each entry turns by `step` times its distance, and near 0 if the turns have nothing to do with that."""
        return float(abs(np.mean(self.turns * np.exp(-1j * step * self.distances)))) if len(self.turns) else 1.0

    def fault(self, step: float) -> str | None:
        """What contradicts a wavenumber that changes by `step`."""
        declared = self.coherence(step)

        def is_better(other: float) -> bool:
            return CLEARLY * (1 - self.coherence(other)) < 1 - declared - 1e-9

        if is_better(-step):
            return (
                "The wavenumber has the wrong sign. It is positive for entries like exp(ikr), and negative for "
                "exp(-ikr), which goes with the time factor exp(+iωt)"
            )
        if declared > COHERENT:
            return None
        if is_better(best := self._best_step()):
            return (
                f"The entries fit a wavenumber about {best / step:.2g} times the declared one. Check its formula, and "
                "the units of the points"
            )
        if declared > max(INCOHERENT, self.coherence(0)):
            return None
        return (
            "The entries do not follow the distances between the points. Check the wavenumber, and that row i of the "
            "points is the place of unknown i, in the matrix's own order"
        )

    def _best_step(self) -> float:
        """The smallest of those that fit best, since evenly spaced points fit many."""
        radian = 1 / (self.distances.max() or 1)
        steps = radian * np.outer(np.arange(MOST_RADIANS), [1, -1]).ravel()
        fits = np.array([self.coherence(step) for step in steps])
        near = steps[np.argmax(fits >= 0.9 * fits.max())] + radian * np.linspace(-3, 3, 601)
        return float(max(near, key=self.coherence))
