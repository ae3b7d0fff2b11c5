"""Outputs by name, and quadratic ones."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from ..errors import InputError
from .keywords import by_name
from .ranges import Names


class Quadratic:
    """The output uᴴ Q u, such as an energy, a mean square velocity or a power.

    Parameters
    ----------
    matrix : array or sparse matrix
        Q, of the shape (n, n). It does not depend on μ. If it is Hermitian, the output is real.

    Examples
    --------
    >>> import numpy as np, repro
    >>> outputs = {"first": [1, 0], "squares": repro.Quadratic(np.eye(2))}
    >>> model = repro.build_model(lambda k: np.diag([k, 2.0]), {"k": (1, 3)}, rhs=[2, 2], output=outputs)
    >>> round(float(model.sweep({"k": 1})["squares"][0]), 6)
    5.0
    """

    def __init__(self, matrix: Any) -> None:
        self.matrix = _numbers(matrix, "The matrix of a Quadratic")
        if self.matrix.ndim != 2 or self.matrix.shape[0] != self.matrix.shape[1]:
            raise InputError(f"The matrix of a Quadratic has shape {self.matrix.shape}. Give a square one.")

    @property
    def is_real(self) -> bool:
        return bool(abs(self.matrix - self.matrix.conj().T).max() <= 1e-12 * abs(self.matrix).max())


@dataclass(frozen=True, eq=False)
class OutputLayout:
    """What the rows of the output matrix stand for. A quadratic output has a row of zeros there."""

    rows: dict[str, int | list[int]] = field(default_factory=dict)  # by name: one row, or several
    quadratic: tuple[int, ...] = ()
    real: tuple[int, ...] = ()  # those of the quadratic ones that are Hermitian

    def labels(self) -> list[str]:
        """For each row, or none if the outputs have no names."""
        labels = []
        for name, rows in self.rows.items():
            labels += [name] if isinstance(rows, int) else [f"{name}[{place}]" for place in range(len(rows))]
        return labels


def sorted_outputs(given: Any, names: Names, some_mu: Any) -> tuple[Any, OutputLayout, list[Any]]:
    """The linear outputs as one matrix or function, their layout, and the matrices of the quadratic ones.

    `given` is a dict by name or a `Quadratic`. Anything else is a linear output already.
    """
    if isinstance(given, Quadratic):
        layout = OutputLayout({}, (0,), (0,) if given.is_real else ())
        return np.zeros(given.matrix.shape[0]), layout, [given.matrix]
    if not isinstance(given, Mapping):
        return given, OutputLayout(), []
    if not given or not all(isinstance(name, str) for name in given):
        raise InputError('A dict of outputs has their names as its keys, as in {"tip": c}.')
    blocks: list[Any] = []
    rows: dict[str, int | list[int]] = {}
    quadratics: dict[int, Quadratic] = {}
    count = 0
    widths = set()
    for name, output in given.items():
        if isinstance(output, Quadratic):
            quadratics[count] = output
            output = np.zeros(output.matrix.shape[0])
        blocks.append(by_name(output, names, f"The output {name}") if callable(output) else output)
        block = _numbers(blocks[-1](some_mu) if callable(output) else output, f"The output {name}")
        if block.ndim not in (1, 2):
            raise InputError(
                f"The output {name} has shape {block.shape}. Give a vector, or a matrix with one in each row."
            )
        rows[name] = count if block.ndim == 1 else list(range(count, count + block.shape[0]))
        count += 1 if block.ndim == 1 else block.shape[0]
        widths.add(block.shape[-1])
    if len(widths) > 1:
        raise InputError(f"The outputs have the lengths {sorted(widths)}. Give each an entry for every unknown.")
    layout = OutputLayout(rows, tuple(quadratics), tuple(row for row, each in quadratics.items() if each.is_real))
    stacked = partial(_stacked, blocks)
    return (
        stacked if any(map(callable, blocks)) else stacked(None),
        layout,
        [each.matrix for each in quadratics.values()],
    )


def _stacked(blocks: list[Any | Callable[[Any], Any]], mu: Any) -> Any:
    values = [block(mu) if callable(block) else block for block in blocks]
    if not any(map(sparse.issparse, values)):
        return np.vstack(values)
    return sparse.vstack(
        [sparse.csr_array(each if np.ndim(each) == 2 else np.reshape(each, (1, -1))) for each in values]
    )


def _numbers(given: Any, what: str) -> Any:
    array = sparse.csr_array(given) if sparse.issparse(given) else np.asarray(given)
    if array.dtype.kind not in "biufc":
        raise InputError(f"{what} is a {type(given).__name__}. Give an array or a sparse matrix of numbers.")
    if not np.isfinite(array.data if sparse.issparse(array) else array).all():
        raise InputError(f"{what} holds NaN or infinity. Check it.")
    return array.astype(np.result_type(array.dtype, float))
