"""Expression strings such as "exp(1j*mu*x)".

The syntax tree is interpreted, never executed. All numbers are floating point, so no power can take long.
"""

import ast
import difflib
import operator
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from ..errors import InputError
from .measured import MeasuredTable

LONGEST = 2000
DEEPEST = 200
HIGHEST_ORDER = 1000

CONSTANTS = {"pi": np.pi, "e": np.e}
_NUMPY_NAMES = (
    "exp expm1 log log1p log2 log10 sqrt cbrt sin cos tan sinh cosh tanh arcsin arccos arctan arcsinh arccosh "
    "arctanh sinc abs sign real imag conj"
)


def _of_order(function: Callable[..., Any], order: Any, z: Any) -> Any:
    # The time that some of these routines take grows with the order.
    if not np.all(np.abs(order) <= HIGHEST_ORDER):
        raise ValueError(f"the order of a Bessel function or polynomial is limited to {HIGHEST_ORDER}")
    return function(order, z)


def _chebyshev(order: Any, z: Any) -> Any:
    return special.eval_chebyt(np.asarray(order).astype(int), z)


# Each function with its number of arguments.
FUNCTIONS: dict[str, tuple[Callable[..., Any], int]] = {
    **{name: (getattr(np, name), 1) for name in _NUMPY_NAMES.split()},
    **{name: (getattr(np, "arc" + name[1:]), 1) for name in ("asin", "acos", "atan", "asinh", "acosh", "atanh")},
    **{name: (getattr(np, name), 2) for name in ("arctan2", "hypot", "minimum", "maximum")},
    **{name: (getattr(special, name), 1) for name in ("erf", "erfc", "gamma")},
    **{
        name: (partial(_of_order, getattr(special, name)), 2) for name in ("jv", "yv", "iv", "kv", "hankel1", "hankel2")
    },
    "chebyshev": (partial(_of_order, _chebyshev), 2),
    "atan2": (np.arctan2, 2),
    "min": (np.minimum, 2),
    "max": (np.maximum, 2),
    "pow": (np.power, 2),
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}

# A variable is a sequence of arrays, one for each of its components.
Variables = Mapping[str, Sequence[np.ndarray]]


class Expression:
    """Arithmetic on the given variables. `mu[i]` and `x[i]` are components.

    With `open_names`, an unknown name is refused only on evaluation, since it may yet prove to be a parameter's.
    """

    def __init__(
        self, text: str, variables: Sequence[str], tables: Sequence[MeasuredTable] = (), *, open_names: bool = False
    ) -> None:
        self.text = text
        self._variables = variables
        self._open_names = open_names
        self._functions = FUNCTIONS | {table.name: (table, 1) for table in tables}
        self.used: set[str] = set()  # the variables and functions that it names
        if len(text) > LONGEST:
            raise InputError(f"An expression has {len(text)} characters, and the limit is {LONGEST}. Shorten it.")
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                self._tree = ast.parse(" ".join(text.split()), mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise self._error("is not valid arithmetic. Write it as in Python, such as exp(1j*mu*x)") from None
        self._validate(self._tree, 0)

    def __call__(self, variables: Variables) -> np.ndarray:
        try:
            with np.errstate(all="ignore"):
                return np.asarray(self._evaluate(self._tree, variables))
        except InputError:
            raise
        except (TypeError, ValueError, OverflowError) as error:
            raise self._error(f"cannot be evaluated: {str(error).rstrip('.')}. Check its arguments") from None

    def _error(self, fault: str) -> InputError:
        return InputError(f"The expression {self.text!r} {fault}.")

    def _unknown(self, kind: str, name: str, known: Sequence[str]) -> InputError:
        nearest = ["1j"] if name in ("i", "j", "I") else difflib.get_close_matches(name.lower(), known, 1)
        advice = f"Did you mean {nearest[0]}? " if nearest else ""
        return self._error(f"has the unknown {kind} {name!r}. {advice}Choose from {', '.join(known)}")

    def _constant(self, name: str) -> np.float64:
        if name not in CONSTANTS:
            raise self._unknown("name", name, [*self._variables, *CONSTANTS])
        return np.float64(CONSTANTS[name])

    def _validate(self, node: ast.expr, depth: int) -> None:
        if depth > DEEPEST:
            raise self._error(f"is nested more than {DEEPEST} deep. Simplify it")
        children: list[ast.expr] = []
        match node:
            case ast.Constant(value) if type(value) in (int, float, complex):
                pass
            case ast.Name(name):
                self.used.add(name)
                if not self._open_names and name not in self._variables:
                    self._constant(name)
            case ast.Subscript(ast.Name(name), index) if name in self._variables and _component(index) is not None:
                self.used.add(name)
            case ast.BinOp(_, ast.BitXor(), _):
                raise self._error("uses ^. Write a power as **")
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                children = [left, right]
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                children = [operand]
            case ast.Call(ast.Name(name), arguments, []):
                if name not in self._functions:
                    raise self._unknown("function", name, sorted(self._functions))
                if len(arguments) != self._functions[name][1]:
                    raise self._error(f"calls {name} wrongly. Give it {self._functions[name][1]} argument(s)")
                children = arguments
                self.used.update({name} - set(self._variables))
            case _:
                raise self._error("is more than arithmetic. Use numbers, + - * / ** and plain names such as exp")
        for child in children:
            self._validate(child, depth + 1)

    def _evaluate(self, node: ast.expr, variables: Variables) -> Any:
        match node:
            case ast.Constant(complex() as number):
                return np.complex128(number)
            case ast.Constant(int() | float() as number):
                return np.float64(number)
            case ast.Name(name) if name not in self._variables:
                return self._constant(name)
            case ast.Name(name):
                if len(variables[name]) > 1:
                    raise self._error(f"uses {name}, which has several components. Write {name}[0], {name}[1], ...")
                return variables[name][0]
            case ast.Subscript(ast.Name(name), index):
                component = _component(index) or 0
                if component >= len(variables[name]):
                    raise self._error(f"uses {name}[{component}]. The last is {name}[{len(variables[name]) - 1}]")
                return variables[name][component]
            case ast.BinOp(left, op, right):
                return _OPERATORS[type(op)](self._evaluate(left, variables), self._evaluate(right, variables))
            case ast.UnaryOp(op, operand):
                return _OPERATORS[type(op)](self._evaluate(operand, variables))
            case ast.Call(ast.Name(name), arguments):
                return self._functions[name][0](*(self._evaluate(argument, variables) for argument in arguments))


def _component(index: ast.expr) -> int | None:
    """The i of `x[i]`, or of NumPy's `x[:, i]`."""
    match index:
        case ast.Constant(int() as i) | ast.Tuple([ast.Slice(None, None, None), ast.Constant(int() as i)]):
            return int(i)
    return None
