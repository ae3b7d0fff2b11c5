"""Matrices that are exactly a few powers of the parameter, such as K + iωD − ω²M (docs/learning.md)."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..affine.sketches import Samples
from ..linalg.convergence import EXACT, ROUND_OFF

MOST_POWERS = 5


def exactness(tol: float) -> float:
    """An error so far below `tol` that one sample which shows it is no coincidence."""
    return min(tol, max(tol / 1000, EXACT))


class Ladder(NamedTuple):
    """The powers lowest, lowest + step, and so on: as many as there are nodes."""

    lowest: int
    step: int

    def weights(self, nodes: np.ndarray, mus: np.ndarray) -> np.ndarray:
        """Lagrange's, as products, so that each is right to round-off however small it is."""
        v = nodes**self.step
        x = mus[:, None, None] ** self.step
        own = np.eye(len(nodes), dtype=bool)
        weights = np.where(own, 1, (x - v) / (v[:, None] - v + own)).prod(axis=2)
        return weights * (mus[:, None] / nodes) ** self.lowest if self.lowest else weights

    def expressions(self, nodes: list[float], name: str) -> list[str]:
        """The same weights as text."""

        def factor(node: float, other: float) -> str:
            linear = f"({name} - {other!r})/{node - other!r}"
            return linear if self.step == 1 else f"{linear}*({name} + {other!r})/{node + other!r}"

        leads = [([f"({name}/{node!r})**{self.lowest}"] if self.lowest else []) for node in nodes]
        products = (
            [*lead, *(factor(node, other) for other in nodes if other != node)]
            for node, lead in zip(nodes, leads, strict=True)
        )
        return ["*".join(product) or "1" for product in products]


@dataclass(frozen=True)
class Powers:
    """Where the real and the imaginary part have ladders of their own, each node counts as two."""

    nodes: tuple[float, ...]
    ladders: tuple[Ladder, ...]  # one, or one for each part
    name: str
    error: float

    @property
    def split(self) -> bool:
        return len(self.ladders) > 1

    def expressions(self, *, plain: bool = False) -> list[str]:
        if plain:
            texts = {0: "1", 1: self.name, -1: f"1/{self.name}"}
            return [texts.get(power, f"{self.name}**{power}") for power in self._powers()]
        parts = [ladder.expressions(list(self.nodes), self.name) for ladder in self.ladders]
        return parts[0] + [f"1j*{text}" for part in parts[1:] for text in part]

    def _powers(self) -> list[int]:
        return sorted({lowest + step * k for lowest, step in self.ladders for k in range(len(self.nodes))})

    def words(self) -> str:
        lowest, highest = self._powers()[0], self._powers()[-1]
        if lowest < 0:
            return f"a sum of powers of {self.name}, from {lowest} to {highest}"
        return f"a polynomial of degree {highest} in {self.name}" if highest else "constant"


def find_powers(samples: Samples, name: str, checks: int, tol: float) -> Powers | None:
    """The fewest powers that, from the ends and the first samples, give all the others. `checks` at least are left."""
    mus = samples.rows[:, 0]
    ends = [int(mus.argmin()), int(mus.argmax())]
    order = np.array(ends + [index for index in range(len(mus)) if index not in ends])
    ladders = [Ladder(0, 1), *([Ladder(0, 2)] if mus.min() >= 0 else [])]
    if mus.min() > 0:
        ladders += [Ladder(-1, 1), Ladder(-1, 2), Ladder(-2, 1)]
    found = []
    for count in range(1, min(len(mus) - checks, MOST_POWERS) + 1):
        nodes, others = order[:count], order[count:]
        misses = {}
        for ladder in ladders:
            predicted = np.tensordot(ladder.weights(mus[nodes], mus[others]), samples.parts[nodes], 1)
            relative = (predicted - samples.parts[others]) * samples.scales[others, None, :, None]
            misses[ladder] = np.sqrt((np.abs(relative) ** 2).sum(axis=(2, 3))).max(axis=0)  # for each part
        # The first ladder that is as good as any is the plainest.
        floors = np.maximum(30 * np.min(list(misses.values()), axis=0), ROUND_OFF)
        real, imaginary = ([ladder for ladder in ladders if misses[ladder][part] <= floors[part]] for part in (0, 1))
        own = next(((each,) for each in real if each in imaginary), (*real[:1], *imaginary[:1]))
        if real and imaginary:
            error = math.hypot(misses[own[0]][0], misses[own[-1]][1])
            found.append(Powers(tuple(mus[nodes].tolist()), own, name, error))
    enough = min(exactness(tol), max(30 * min((each.error for each in found), default=0), ROUND_OFF))
    return next((each for each in found if each.error <= enough), None)
