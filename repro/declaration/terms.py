"""How A(μ) depends on μ: the general form of sections 2 and 5.1, Σ ∫ g(μ, x) dW + Σ ψ(μ) A."""

import copy
from collections.abc import Callable, Iterable, Sequence
from numbers import Number
from typing import Any

import numpy as np

from ..errors import InputError
from .expressions import Expression
from .keywords import by_name
from .measured import MeasuredTable
from .parameters import Names, Numbers, as_parameter, describe

Declared = Callable[..., Any] | str | complex


class Function:
    """A declared function of μ, or of μ and x, evaluated as a table with a row for each μ."""

    def __init__(
        self, source: Declared, names: Names = None, *, takes_points: bool = False, tables: Sequence[MeasuredTable] = ()
    ) -> None:
        if isinstance(source, Number):
            if not np.isfinite(source):
                raise InputError(f"A declared number is {source}. Give a finite one.")
            source = repr(np.asarray(source + 0.0).item())
        if not isinstance(source, str) and not callable(source):
            raise InputError(f"A declared function is a {type(source).__name__}. Give a callable, number or string.")
        self.source = source
        self.names = names
        self._takes_points = takes_points
        variables = [*(names or ["mu"]), *(["x"] if takes_points else [])]
        if isinstance(source, str):
            self._expression: Expression | None = Expression(source, variables, tables, open_names=not names)
        else:
            self._expression = None
            self._callable = by_name(source, names, f"The declared function {self}", takes_points=takes_points)
        self.used = self._expression.used if self._expression else set()
        self.tables = [table for table in tables if table.name in self.used]

    def __str__(self) -> str:
        return repr(self.source) if self._expression else getattr(self.source, "__name__", type(self.source).__name__)

    def named(self, names: Names) -> "Function":
        """The same function, once the parameters' names are known. An expression in mu stays as it is."""
        if self.names or not names or ("mu" in self.used and "mu" not in names):
            return self
        if "x" in names and "x" in self.used and self._takes_points:
            raise InputError(f"In the kernel {self}, x stands for its points. Give the parameter x another name.")
        return Function(self.source, names, takes_points=self._takes_points, tables=self.tables)

    def table(self, mus: np.ndarray, points: np.ndarray | None = None) -> np.ndarray:
        """Shape (len(mus), len(points)), or (len(mus), 1) for a factor."""
        width = 1 if points is None else len(points)
        if self._expression:
            columns = list(mus.T[:, :, None])
            variables = {name: [columns[i]] for i, name in enumerate(self.names)} if self.names else {"mu": columns}
            if points is not None:
                variables["x"] = list(points.reshape(width, -1).T.astype(np.result_type(points, float)))
            values = np.broadcast_to(self._expression(variables), (len(mus), width))
        else:
            values = np.array([self._call(row, points, width) for row in mus]).reshape(len(mus), width)
        values = values.astype(complex if np.iscomplexobj(values) else float, copy=False)
        if not np.isfinite(values).all():
            row, column = np.argwhere(~np.isfinite(values))[0]
            where = describe(mus[row], self.names) + ("" if points is None else f", x = {points[column]}")
            raise InputError(
                f"The declared function {self} is NaN or infinite at {where}. Keep its poles out of the range, "
                "and add 0j under a root or logarithm that should be complex."
            )
        return values

    def _call(self, row: np.ndarray, points: np.ndarray | None, width: int) -> np.ndarray:
        mu = as_parameter(row)
        try:
            value = np.array(self._callable(mu) if points is None else self._callable(mu, points))
        except (ArithmeticError, ValueError) as error:
            raise InputError(
                f"The declared function {self} fails at {describe(row, self.names)}: {error}. Check it at that value."
            ) from error
        if value.dtype.kind not in "biufc" or (value.size != width and value.ndim > 0):
            wanted = "one number" if points is None else f"one number for each of the {width} points that it is given"
            raise InputError(
                f"The declared function {self} returned {value.dtype} of shape {value.shape} at "
                f"{describe(row, self.names)}. It must return {wanted}."
            )
        return value.ravel() if value.size == width else np.full(width, value)


def _function(source: Declared | Function, *, takes_points: bool = False) -> Function:
    return source if isinstance(source, Function) else Function(source, takes_points=takes_points)


class Factor:
    """The term ψ(μ) A, for a fixed matrix A that the method never sees (section 2 of the paper).

    Parameters
    ----------
    function : number, str or function
        ψ. A string is an expression in `mu` or in the parameters' names (docs/api.md). Constant parts, such as
        Dirichlet rows, need ``Factor(1)``.

    Examples
    --------
    The matrix K + iωC - ω²M has three terms, and so needs three assemblies.

    >>> import repro
    >>> terms = [repro.Factor(1), repro.Factor("1j*w"), repro.Factor("w**2")]
    >>> len(repro.plan(terms, {"w": (1, 10)}).nodes)
    3
    """

    def __init__(self, function: Declared | Function) -> None:
        self.function = _function(function)

    def __repr__(self) -> str:
        return f"Factor({self.function})"

    def named(self, names: Names) -> "Factor":
        return Factor(self.function.named(names))


class Kernel:
    """The terms ψ(μ) ∫ g(μ, x) dW, with weights W that the method never sees (sections 2 and 5.1 of the paper).

    Parameters
    ----------
    function : str or function
        g. A string is an expression in the parameters and `x`. A function gets μ and any subset of the rows of
        `points`, and returns one value for each.
    points : (M,) or (M, dim) array
        They need not be the quadrature points, but must cover every x that the assembler uses (section 4.2).
    factors : list
        One ψ for each integral of g, declared as in `Factor`.

    Examples
    --------
    >>> import numpy as np, repro
    >>> repro.Kernel("exp(1j*mu*x)", np.linspace(0, 10, 500), factors=[1, "mu**2"])
    Kernel('exp(1j*mu*x)', 500 points, factors=['1.0', 'mu**2'])
    """

    def __init__(
        self, function: Declared | Function, points: Numbers, factors: Iterable[Declared | Function] = (1,)
    ) -> None:
        self.function = _function(function, takes_points=True)
        self.points = np.array(points)
        if isinstance(factors, str) or not isinstance(factors, Iterable):
            raise InputError('The factors of a kernel come as a list, such as factors=[1, "mu**2"].')
        self.factors = [_function(factor) for factor in factors]
        if not self.factors:
            raise InputError("The kernel's list of factors is empty. Leave `factors` out, or give [1].")
        shape = self.points.shape
        if self.points.size == 0 or self.points.dtype.kind not in "iufc" or not np.isfinite(self.points).all():
            raise InputError(f"The points of the kernel {self.function} are empty or not finite numbers. Check them.")
        if len(shape) not in (1, 2) or (len(shape) == 2 and shape[0] <= 3 and shape[1] > 16):
            raise InputError(
                f"The points of the kernel {self.function} have shape {shape}. Give one point in each row, as "
                "(M,) or (M, dim); for scikit-fem's (dim, ...) arrays that is x.reshape(dim, -1).T."
            )
        self.points.flags.writeable = False

    def __repr__(self) -> str:
        return f"Kernel({self.function}, {len(self.points)} points, factors=[{', '.join(map(str, self.factors))}])"

    def named(self, names: Names) -> "Kernel":
        return Kernel(self.function.named(names), self.points, [factor.named(names) for factor in self.factors])

    def on(self, indices: np.ndarray | slice) -> "Kernel":
        """The same kernel on some of its points."""
        subset = copy.copy(self)
        subset.points = self.points[indices]
        return subset

    def table(self, mus: np.ndarray) -> np.ndarray:
        return self.function.table(mus, self.points)


Term = Kernel | Factor


def sort_terms(terms: Term | Iterable[Term], names: Names = None) -> tuple[list[Kernel], list[Factor]]:
    """The kernels and the lone factors, as functions of the parameters with these `names`."""
    listed = list(terms) if isinstance(terms, Iterable) and not isinstance(terms, str) else [terms]
    if not listed:
        raise InputError("No terms are declared. Give at least one Kernel or Factor.")
    for term in listed:
        if not isinstance(term, Kernel | Factor):
            raise InputError(f"A term is a {type(term).__name__}. Wrap it in repro.Kernel or repro.Factor.")
    listed = [term.named(names) for term in listed] if names else listed
    return [t for t in listed if isinstance(t, Kernel)], [t for t in listed if isinstance(t, Factor)]


def term_blocks(
    kernels: Sequence[Kernel], tables: Sequence[np.ndarray], factors: Sequence[Factor], mus: np.ndarray
) -> list[np.ndarray]:
    """Each kernel's table times each of its factors, then the lone factors: the layout of z(μ) in section 5.1."""
    shared = [psi.table(mus) * table for kernel, table in zip(kernels, tables, strict=True) for psi in kernel.factors]
    return shared + [factor.function.table(mus) for factor in factors]
