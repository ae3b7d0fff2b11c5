"""Surrogates as pyMOR operators."""

from functools import lru_cache, partial
from typing import Any

import numpy as np
from scipy import sparse

from ..errors import InputError, ReproError
from ..interpolation.approximations import Approximation
from ..operators.affine_terms import AffineTerms


def lincomb_operator(plan: Approximation, affine_terms: AffineTerms) -> Any:
    try:
        from pymor.operators.constructions import LincombOperator
        from pymor.operators.numpy import NumpyMatrixOperator
        from pymor.parameters.functionals import GenericParameterFunctional
    except ImportError as error:
        raise ReproError("to_pymor needs pyMOR. Install it with `pip install pymor`.") from error
    if len(affine_terms.layout.shape) > 2:
        raise InputError(f"The surrogate has shape {affine_terms.layout.shape}. Map it to a matrix or a vector first.")

    @lru_cache(maxsize=1)  # pyMOR asks for one coefficient at a time
    def weights(values: tuple[float, ...]) -> np.ndarray:
        return plan.weights([values])[0]

    def coefficient(index: int, mu: Any) -> complex:
        return weights(tuple(mu["mu"]))[index]

    matrices = (term if len(affine_terms.layout.shape) == 2 else term.reshape(-1, 1) for term in affine_terms)
    operators = [NumpyMatrixOperator(sparse.csc_matrix(m) if sparse.issparse(m) else m.copy()) for m in matrices]
    parameters = {"mu": plan.domain.dimension}
    functionals = [GenericParameterFunctional(partial(coefficient, i), parameters) for i in range(len(operators))]
    return LincombOperator(operators, functionals)
