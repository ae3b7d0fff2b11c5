"""The cubic spline: the candidate that is left where given matrices are few, or not smooth."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...affine.sketches import Samples
from ...declaration.terms import Factor, Function, Term
from ..candidates.forms import Form
from ..candidates.rational import Rational
from ..candidates.variables import Variable

ORDER = 4


@dataclass(frozen=True, eq=False)
class Spline:
    """A cubic in v, plus |v - knot|³ for each knot."""

    variable: Variable
    knots: np.ndarray  # values of v
    split = False
    singularities = np.empty(0)

    def table(self, mus: np.ndarray) -> np.ndarray:
        distances = np.abs(self.variable(mus)[:, None] - self.knots) / self.variable.centre_and_radius[1]
        return np.hstack([Rational(self.variable, ORDER).table(mus), distances**3])

    def expressions(self, *, plain: bool = False) -> list[str]:
        radius = self.variable.centre_and_radius[1]
        kinks = [f"abs({self.variable.less(complex(knot))}/{radius!r})**3" for knot in self.knots]
        return Rational(self.variable, ORDER).expressions(plain=plain) + kinks

    def terms(self, function: Callable[..., Function]) -> list[Term]:
        return [Factor(function(text)) for text in self.expressions()]

    def words(self) -> str:
        return f"a cubic spline in {self.variable.words}"

    def log_uncertainty(self, nodes: np.ndarray, mus: np.ndarray) -> np.ndarray:
        """That of the cubic through the nearest nodes."""
        distances = np.sort(np.abs(self.variable(mus)[:, None] - self.variable(nodes)), axis=1)
        return np.log(distances[:, :ORDER] + 1e-300).sum(axis=1)


def spline(variable: Variable, samples: Samples, before: Form | None) -> Form | None:
    """With the not-a-knot condition: every sample is a knot but two at each end."""
    return Spline(variable, np.sort(variable(samples.rows[:, 0]))[2:-2]) if len(samples) > ORDER else None
