"""What every kind of candidate offers."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from ...affine.sketches import Samples
from ...declaration.terms import Function, Term
from ...interpolation.weights import LeastSquaresFit


class Form(Protocol):
    """Functions of one parameter, of which the matrix may be a linear image."""

    @property
    def split(self) -> bool:
        """Whether that image is real, so that a complex sample counts as two."""

    @property
    def singularities(self) -> np.ndarray:
        """The complex values of the parameter at which it has poles."""

    def table(self, mus: np.ndarray) -> np.ndarray:
        """A column for each function."""

    def log_uncertainty(self, nodes: np.ndarray, mus: np.ndarray) -> np.ndarray:
        """The logarithm of the shape of an interpolant's error."""

    def terms(self, function: Callable[..., Function]) -> list[Term]: ...

    def expressions(self, *, plain: bool = False) -> list[str]: ...

    def words(self) -> str: ...


# Fits a form to the samples, perhaps from its form for fewer of them. It gives None if they do not suit it.
Candidate = Callable[[Samples, Form | None], Form | None]


def interpolant(form: Form, nodes: np.ndarray) -> LeastSquaresFit:
    at_nodes = form.table(nodes)
    return LeastSquaresFit(np.eye(at_nodes.shape[1]), at_nodes, form.split)


def uncertainty(form: Form, nodes: np.ndarray, mus: np.ndarray) -> np.ndarray:
    """Relative to the largest."""
    logs = form.log_uncertainty(nodes, mus)
    return np.exp(logs - logs.max())
