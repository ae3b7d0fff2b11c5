"""The line that `along` and `at` choose."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np

from ..declaration.parameters import Domain
from ..declaration.ranges import real_array
from ..errors import InputError
from ..reduction.lines import Line
from ..reduction.operands import Dependence


def chosen_line(dependence: Dependence, along: str | int | None, at: Any) -> Line:
    """`at` has the other parameters' values: by name, by number, or in their order."""
    domain = dependence.domain
    row = dependence.domain.low.copy()
    names = list(map(str, domain.names or map(domain.symbol, range(domain.dimension))))
    varying = set(np.flatnonzero(domain.high > domain.low).tolist())
    given = {_axis(key, domain, names): value for key, value in at.items()} if isinstance(at, Mapping) else {}
    if along is None and len(varying - set(given)) != 1:
        raise InputError(
            f"The model has the parameters {', '.join(names)}. Choose one with `along`, and give the others in `at`."
        )
    axis = min(varying - set(given)) if along is None else _axis(along, domain, names)
    others = [index for index in range(domain.dimension) if index != axis]
    if at is not None and not isinstance(at, Mapping):
        if (values := real_array(at, "at").ravel()).size != len(others):
            raise InputError(f"`at` has {values.size} value(s). Give one for each parameter other than {names[axis]}.")
        given = dict(zip(others, values, strict=True))
    if axis in given or axis not in varying:
        raise InputError(f"{names[axis]} is fixed, by `at` or by its range. Go along another parameter.")
    if missing := sorted(varying - {axis, *given}):
        raise InputError(f"Give the value of {' and '.join(names[index] for index in missing)} in `at`.")
    for index, value in given.items():
        if (value := real_array(value, f"{names[index]} in `at`")).size != 1:
            raise InputError(f"`at` has {value.size} values of {names[index]}. Give one.")
        row[index] = value.item()
    return Line(dependence.plans["matrix"].rule, domain, domain.checked_rows(row[None])[0], axis)


def _axis(key: Any, domain: Domain, names: list[str]) -> int:
    if isinstance(key, Integral) and 0 <= int(key) < domain.dimension:
        return int(key)
    if key not in names:
        raise InputError(f"The model has no parameter {key!r}. Choose from {', '.join(names)}, or count from 0.")
    return names.index(key)
