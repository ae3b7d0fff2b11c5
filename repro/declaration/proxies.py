"""A cheap assembler that depends on μ as the dear one does."""

from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from ..errors import InputError
from .keywords import by_name
from .ranges import Names

REMEMBERED = 20_000  # values of μ, of which a few hundred entries each are kept


class Proxy:
    """Takes the nodes and the weights from your own assembler on a coarse mesh.

    Use it where several parameters interact, as shape parameters or a random field's do. The paper's method needs only
    some cheap z(μ) that spans the same functions as A(μ), and the coarse matrix is one (Narayan, Gittelson and Xiu,
    2014). Fine assemblies check the result.

    Parameters
    ----------
    coarse : function
        Takes the same arguments as the assembler, and returns a small matrix of any fixed size, or the pair (A, b).

    Examples
    --------
    >>> import numpy as np, repro
    >>> def assemble(a, b, cells=2000):
    ...     x = np.linspace(0, 1, cells)
    ...     return np.exp(a * x + b * x**2)
    >>> proxy = repro.Proxy(lambda a, b: assemble(a, b, cells=40))
    >>> vector = repro.plan([proxy], {"a": (0, 1), "b": (0, 1)}, tol=1e-6).build(assemble)
    >>> bool(np.allclose(vector({"a": 0.3, "b": 0.8}), assemble(0.3, 0.8), rtol=1e-5))
    True
    """

    def __init__(self, coarse: Callable[..., Any]) -> None:
        if not callable(coarse):
            raise InputError(
                f"A Proxy was given a {type(coarse).__name__}. Give a function that assembles, like yours."
            )
        self.coarse = coarse

    def __repr__(self) -> str:
        return f"Proxy({getattr(self.coarse, '__name__', type(self.coarse).__name__)})"

    def as_kernel(self, names: Names) -> Callable[[Any, np.ndarray], np.ndarray]:
        """g(μ, x), where each x is the place of an entry of the coarse result."""
        assemble = by_name(self.coarse, names, "The proxy")

        @lru_cache(REMEMBERED)
        def remembered(mu: tuple[float, ...], places: bytes) -> np.ndarray:
            result = assemble(np.array(mu) if len(mu) > 1 else mu[0])
            return entries_at(list(result) if isinstance(result, tuple) else [result], np.frombuffer(places, np.int64))

        def coarse_matrix(mu: Any, x: np.ndarray) -> np.ndarray:
            return remembered(tuple(np.atleast_1d(mu).tolist()), x.astype(np.int64).tobytes())

        return coarse_matrix


def flattened(parts: list[Any]) -> tuple[np.ndarray, np.ndarray]:
    """The rising places and the values of all the entries, row by row and one part after another."""
    places = []
    values = []
    start = 0
    for part in parts:
        if sparse.issparse(part):
            matrix = sparse.coo_array(part, copy=True)
            matrix.sum_duplicates()
            places.append(start + np.ravel_multi_index(matrix.coords, matrix.shape))
            values.append(matrix.data)
        else:
            places.append(start + np.arange(np.size(part)))
            values.append(np.ravel(part))
        start += int(np.prod(np.shape(part)))
    return np.concatenate(places), np.concatenate(values)


def entries_at(parts: list[Any], wanted: np.ndarray) -> np.ndarray:
    places, values = flattened(parts)
    found = np.searchsorted(places, wanted).clip(max=len(places) - 1)
    return np.where(places[found] == wanted, values[found], 0.0)


def proxy_among(terms: Any) -> tuple[Proxy | None, list[Any]]:
    """The proxy, if that is what the terms are; and the terms as a list."""
    listed = list(terms) if isinstance(terms, Iterable) and not isinstance(terms, str) else [terms]
    if not any(isinstance(term, Proxy) for term in listed):
        return None, listed
    if len(listed) > 1:
        raise InputError("A Proxy stands for the whole dependence on mu. Give it as the only term.")
    return listed[0], listed
