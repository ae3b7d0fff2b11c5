"""Matrices that are known only by their products with vectors."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ..errors import InputError
from ..linalg.arrays import times
from ..storage.values import Layout
from .affine_terms import sums_that_fit

PROBES = 4  # random vectors on each side


class MatrixFree(LinearOperator):
    """A user's operator. It is given one flat vector at a time, which is all that most operators are written for.

    `reassemble` makes the operator at another row of parameters.
    """

    def __init__(
        self, original: LinearOperator, reassemble: "Callable[[np.ndarray], MatrixFree] | None" = None
    ) -> None:
        self.original = original
        self.reassemble = reassemble
        self.shape = original.shape
        # The declared type is often a default, so one product decides.
        super().__init__(np.result_type(self._matvec(np.ones(self.shape[1])), float), self.shape)

    def _matvec(self, vector: np.ndarray) -> np.ndarray:
        return np.array(self.original.matvec(vector.flatten()))

    def _rmatvec(self, vector: np.ndarray) -> np.ndarray:
        try:
            return np.array(self.original.rmatvec(vector.flatten()))
        except NotImplementedError:
            raise InputError(
                "The LinearOperator has no rmatvec. Give it one, for the product with the conjugate transpose."
            ) from None

    @cached_property
    def products(self) -> np.ndarray:
        """With fixed random vectors, from both sides if it is square. In checks they stand for the entries.

        They are linear in the operator, and the vectors are real, so they keep its real and imaginary parts apart.
        """
        probes = np.random.default_rng(0).standard_normal((self.shape[1], PROBES))
        sides = [self, self.T] if self.shape[0] == self.shape[1] else [self]
        return np.hstack([side @ probes for side in sides]) / np.sqrt(PROBES * len(sides))


def _real_part(operator: LinearOperator, factor: complex) -> LinearOperator:
    """Of the entries of `factor` times the operator."""

    def product(matrix: LinearOperator, vector: np.ndarray) -> np.ndarray:
        if np.iscomplexobj(vector):
            return product(matrix, vector.real) + 1j * product(matrix, vector.imag)
        return (factor * (matrix @ vector)).real

    return LinearOperator(
        operator.shape,
        lambda vector: product(operator, vector),
        lambda vector: product(operator.T, vector),
        dtype=float,
    )


def _combination(terms: Sequence[LinearOperator], weights: np.ndarray) -> LinearOperator:
    """A flat sum. Adding SciPy's operators one by one would nest them too deeply."""
    pairs = [(weight, term) for weight, term in zip(weights, terms, strict=True) if weight]

    def matvec(vector: np.ndarray) -> np.ndarray:
        return sum((weight * times(term, vector) for weight, term in pairs), np.zeros(terms[0].shape[0]))

    def rmatvec(vector: np.ndarray) -> np.ndarray:
        flat = vector.ravel().conj()
        return sum((weight * times(term.T, flat) for weight, term in pairs), np.zeros(terms[0].shape[1])).conj()

    dtype = np.result_type(weights, *(term.dtype for term in terms))
    return LinearOperator(terms[0].shape, lambda vector: matvec(vector.ravel()), rmatvec, dtype=dtype)


@dataclass(frozen=True, eq=False)
class MatrixFreeTerms:
    """With `split`, each operator is two terms: its real and its imaginary part."""

    operators: Sequence[MatrixFree]
    split: bool = False

    @property
    def layout(self) -> Layout:
        return Layout("matrix-free", self.operators[0].shape, 0, "", float(self.norms[0]))

    @property
    def norms(self) -> np.ndarray:
        """Estimates of the Frobenius norms."""
        return np.repeat([np.linalg.norm(each.products) for each in self.operators], 2 if self.split else 1)

    @property
    def dtype(self) -> np.dtype:
        return np.result_type(float, *(each.dtype for each in self))

    @property
    def sums_at_a_time(self) -> int:
        return sums_that_fit(self.layout)

    def __len__(self) -> int:
        return len(self.operators) * (2 if self.split else 1)

    def __iter__(self) -> Iterator[Any]:
        for each in self.operators:
            yield from (_real_part(each, 1), _real_part(each, -1j)) if self.split else (each,)

    def combine(self, weights: np.ndarray) -> list[Any]:
        return [_combination(list(self), row) for row in weights]

    def apply(self, vectors: np.ndarray) -> np.ndarray:
        if not vectors.size:
            return np.empty((len(self), self.layout.shape[0], 0))
        if not self.split:
            return np.array([times(each, vectors) for each in self.operators])
        # The product with a real vector gives both parts at once.
        if np.iscomplexobj(vectors):
            return self.apply(vectors.real) + 1j * self.apply(vectors.imag)
        products = (each @ vectors for each in self.operators)
        return np.array([part for product in products for part in (product.real, product.imag)])
