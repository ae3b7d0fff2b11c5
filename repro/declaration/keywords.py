"""Users' functions that take the parameters by name."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError
from .ranges import Names


@dataclass(frozen=True)
class ByName:
    """A function of keywords, called like one of mu, or of mu and x."""

    function: Callable[..., Any]
    places: dict[str, int]  # in mu, of the parameters that it takes

    def __call__(self, mu: Any, *points: np.ndarray) -> Any:
        values = np.atleast_1d(mu)
        keywords = {name: float(values[place]) for name, place in self.places.items()}
        return self.function(**keywords, **dict(zip("x", points, strict=False)))


def by_name(function: Callable[..., Any], names: Names, what: str, *, takes_points: bool = False) -> Callable[..., Any]:
    """`function` as one of mu. It gets keywords if its arguments have the parameters' names, and otherwise mu."""
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        return function
    if not names:
        return function
    extra = ["x"] if takes_points else []
    arguments = [name for name in signature.parameters if name not in extra]
    # It may leave parameters out, unless it has an argument that could be one of them misspelt.
    taken = arguments if arguments and set(arguments) <= set(names) else list(names)
    if _binds(signature, [], [*taken, *extra]):
        return ByName(function, {name: names.index(name) for name in taken})
    is_named = set(names) & set(arguments[: None if len(names) == 1 else 1])
    if _binds(signature, ["mu", *extra], []) and not is_named:
        return function
    raise InputError(
        f"{what} takes ({', '.join(signature.parameters)}), and the parameters are named {', '.join(names)}. "
        f"Let it take ({', '.join([*names, *extra])})."
    )


def _binds(signature: inspect.Signature, positional: list[str], keywords: list[str]) -> bool:
    try:
        signature.bind(*positional, **dict.fromkeys(keywords))
    except TypeError:
        return False
    return True
