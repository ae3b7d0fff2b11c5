"""The arguments `solver` and `factor`, as a `Backend`."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from ..errors import InputError
from ..operators.matrix_free import MatrixFree
from ..operators.single import is_matrix_free
from .factorisation import Backend, Factorisation
from .multigrid import multigrid
from .pardiso import pardiso

Solver = Callable[[Any, np.ndarray], np.ndarray] | str
Factor = Callable[[Any], Any]

NAMED = {"amg": multigrid, "pardiso": pardiso}


def chosen_backend(solver: Solver | None, factor: Factor | None) -> Backend | None:
    """None stands for our own LU."""
    if solver is not None and factor is not None:
        raise InputError("Both `solver` and `factor` are given, and each replaces the direct solver. Give one.")
    if factor is not None:
        if not callable(factor):
            raise InputError(f"`factor` is {factor!r:.60}. Give a function such as scipy.sparse.linalg.splu.")
        return Backend(partial(_from_factor, factor))
    if solver is None:
        return None
    if callable(solver):
        return Backend(partial(_from_function, solver))
    if not isinstance(solver, str) or solver not in NAMED:
        names = " or ".join(f'"{name}"' for name in NAMED)
        raise InputError(f"`solver` is {solver!r:.60}. Give {names}, or in Python a function solver(matrix, rhs).")
    return NAMED[solver]()


def _from_factor(factor: Factor, matrix: Any) -> Factorisation:
    """The function gets a copy, since it may factorise in place, and in the format that `splu` wants."""
    with _singular_as_linalg_error():
        factors = factor(matrix.tocsc(copy=True) if sparse.issparse(matrix) else _own_copy(matrix))
    if not hasattr(factors, "solve"):
        raise InputError(
            f"`factor` returned a {type(factors).__name__}. Return an object with a method solve(b, trans), as "
            "scipy.sparse.linalg.splu does."
        )

    def inverse(rhs: np.ndarray, transposed: bool) -> np.ndarray:
        answer = factors.solve(rhs.copy(), trans="T") if transposed else factors.solve(rhs.copy())
        return _checked(answer, rhs)

    return Factorisation(inverse, np.iscomplexobj(matrix), entries=getattr(factors, "nnz", 0))


def _from_function(solver: Callable[[Any, np.ndarray], np.ndarray], matrix: Any) -> Factorisation:
    def inverse(rhs: np.ndarray, transposed: bool) -> np.ndarray:
        subject = matrix.T if transposed else matrix
        if sparse.issparse(matrix):
            subject = subject.asformat(matrix.format)
        columns = []
        for load in rhs.T:
            # An iterative solver's tolerance may be absolute, and it may overwrite what it is given.
            size = np.linalg.norm(load)
            with _singular_as_linalg_error():
                columns.append(size * _checked(solver(_own_copy(subject), load / size), load) if size else load)
        return np.column_stack(columns)

    return Factorisation(inverse, np.iscomplexobj(matrix))


def _own_copy(matrix: Any) -> Any:
    """An operator goes back as the very object that the assembler made, which may carry its preconditioner."""
    if isinstance(matrix, MatrixFree):
        return matrix.original
    return matrix if is_matrix_free(matrix) else matrix.copy()


@contextmanager
def _singular_as_linalg_error() -> Iterator[None]:
    """SuperLU reports a singular matrix as a RuntimeError."""
    try:
        yield
    except RuntimeError as error:
        if "singular" not in str(error):
            raise
        raise np.linalg.LinAlgError("the matrix is singular") from error


def _checked(answer: Any, rhs: np.ndarray) -> np.ndarray:
    if isinstance(answer, tuple):
        raise InputError("The solver returned a tuple. Return the solution alone, as in cg(matrix, rhs)[0].")
    solution = np.asarray(answer)
    if solution.size != rhs.size or solution.dtype.kind not in "fc":
        raise InputError(f"The solver returned {solution.dtype} of shape {solution.shape}. Return the solution.")
    return solution.reshape(rhs.shape).astype(np.result_type(solution, float))
