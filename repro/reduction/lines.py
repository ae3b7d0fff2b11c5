"""Values along one parameter, with the others fixed."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..declaration.parameters import Domain
from ..linalg.pencils import Pencil, Polynomial

CENTRE = 0.47  # near the middle of a range, but off any round value at which a term might vanish


@dataclass(frozen=True, eq=False)
class Line:
    rule: Callable[[np.ndarray], np.ndarray]  # the matrix's weights
    domain: Domain
    base: np.ndarray
    axis: int
    count: int = 0  # of the values that are asked for

    @classmethod
    def through(cls, rows: np.ndarray, rule: Callable[..., np.ndarray], domain: Domain) -> "Line | None":
        varies = (rows != rows[0]).any(axis=0)
        return cls(rule, domain, rows[0], int(varies.argmax()), len(rows)) if varies.sum() <= 1 else None

    @property
    def key(self) -> tuple[float, ...]:
        return self.axis, *np.delete(self.base, self.axis)

    def rows(self, values: np.ndarray) -> np.ndarray:
        return np.where(np.arange(len(self.base)) == self.axis, values[:, None], self.base)

    def weights(self, values: np.ndarray) -> np.ndarray:
        return self.rule(self.rows(values))

    def grid(self, fractions: np.ndarray) -> np.ndarray:
        """Values that are spread as the trial values are."""
        return np.quantile(self.domain.axes[self.axis], fractions)

    def spans(self, values: np.ndarray) -> np.ndarray:
        """How wide the range would be if it were all spaced as it is near each value."""
        grid = self.grid(np.linspace(0, 1, 101))
        return np.interp(values, grid, np.gradient(grid)) * 100

    def pencil(self, terms: np.ndarray, centre: np.ndarray | None = None) -> Pencil | None:
        """None unless the matrix is linear or quadratic along the line. It is most accurate near its `centre`."""
        values = self.grid(np.r_[CENTRE, 0, 1, np.random.default_rng(0).random(20)])
        if centre is not None:
            values[:1] = centre
        polynomial = Polynomial.through(values, self.weights(values), np.linalg.norm(terms, axis=(1, 2)))
        return Pencil(terms, polynomial) if polynomial else None
