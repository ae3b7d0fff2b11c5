"""A snapshot: what is kept of one assembled matrix."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from ..declaration.parameters import Names, as_parameter, describe
from ..errors import AssemblyError, InputError, ReproError, StorageError
from ..linalg.sketches import summing_matrix
from ..operators.affine_terms import real_and_imaginary
from ..operators.matrix_free import MatrixFree
from ..operators.tiles import Tiles
from ..storage.container import Container, write_container
from ..storage.values import DeferredValue, Layout, MemoryValue, StoredValue, Value, frobenius, write_value

SKETCH_SIZE = 256


@dataclass(frozen=True, eq=False)
class Snapshot:
    row: np.ndarray
    values: Sequence[Value]  # the matrix, its functional, those of its two parts, or what `Tiles` are made of
    shape: tuple[int, ...]  # of the whole matrix
    sketch: np.ndarray | None  # of the whole matrix, where only a functional is kept
    operator: MatrixFree | None = None  # then `values` has its products with fixed vectors

    @classmethod
    def of(cls, row: np.ndarray, matrix: Any) -> "Snapshot":
        return cls(row, [MemoryValue.of(matrix, copy=False)], matrix.shape, None)

    def load(self) -> Any:
        parts = [value.load() for value in self.values]
        return parts[0] + 1j * parts[1] if len(parts) > 1 and self.values[1].layout.norm else parts[0]

    def whole(self) -> Any:
        """What was assembled, also where that has no entries to `load`."""
        return self.load() if self.operator is None else self.operator

    @property
    def is_stored(self) -> bool:
        return isinstance(self.values[0], StoredValue)

    def sample(self) -> np.ndarray:
        """A few linear functionals of the whole matrix."""
        return (_sketch(self.values[0].load()) if self.sketch is None else self.sketch).ravel()

    def write(self, path: Path) -> None:
        with write_container(path) as writer:
            writer.header |= {
                "kind": "snapshot",
                "mu": self.row.tolist(),
                "shape": self.shape,
                "values": [write_value(writer, value) for value in self.values],
                "sketch": None if self.sketch is None else writer.add(self.sketch),
            }

    @classmethod
    def read(cls, path: Path, row: np.ndarray, names: Names = None) -> "Snapshot":
        where = describe(row, names)
        container = Container(path, f"The snapshot at {where}", "Delete that file and build again.")
        container.verify()
        header = container.header
        if header.get("mu") != row.tolist():
            raise StorageError(f"{path} is not the snapshot at {where}. Delete that file and build again.")
        sketch = container.array(header["sketch"]) if header["sketch"] else None
        return cls(row, [StoredValue(container, record) for record in header["values"]], tuple(header["shape"]), sketch)


class PartOfValue(DeferredValue):
    """The real or the imaginary part of another value, which is read from it when needed."""

    def __init__(self, whole: Value, part: Callable[[Any], Any]) -> None:
        super().__init__(self._loaded)
        self._whole = whole
        self._part = part

    def _loaded(self) -> Any:
        return self._part(self._whole.load()).copy()

    @cached_property
    def layout(self) -> Layout:
        return replace(self._whole.layout, norm=frobenius(self.block(slice(None))))

    def block(self, part: slice, scratch: np.ndarray | None = None) -> np.ndarray:
        return np.ascontiguousarray(self._part(self._whole.block(part)))

    def pattern(self) -> list[np.ndarray]:
        return self._whole.pattern()


def checked_value(matrix: Any, source: str, where: str, *, copy: bool = True) -> MemoryValue:
    try:
        numeric = sparse.issparse(matrix) or np.asarray(matrix).dtype.kind in "biufc"
    except ValueError:
        numeric = False
    if not numeric:
        raise AssemblyError(
            f"{source} returned a {type(matrix).__name__} at {where}. Return an array or a sparse matrix."
        )
    value = MemoryValue.of(matrix, copy=copy)
    if 0 in value.matrix.shape:
        raise AssemblyError(f"{source} returned an empty array at {where}. Check it at that value.")
    if not np.isfinite(value.block(slice(None))).all():
        raise AssemblyError(f"{source} returned NaN or infinity at {where}. Check it at that value.")
    return value


@dataclass(frozen=True)
class Assembly:
    """The task that a worker runs for a Python assembler. Given paths, it writes there and sends nothing back."""

    assemble: Callable[[Any], Any]
    functional: Callable[[Any], Any] | None = None
    split: bool = False
    with_rhs: bool = False  # `assemble` returns (A, b)
    names: Names = None
    if_single: str = "There is no right-hand side. Give `rhs`, or let the assembler return the pair (A, b)."

    def __call__(self, row: np.ndarray, paths: Sequence[Path] | None) -> list[Snapshot] | None:
        if paths and all(path.exists() for path in paths):
            return None  # a scheduler repeats the tasks of a worker that died, finished or not
        where = describe(row, self.names)
        try:
            result = self.assemble(as_parameter(row))
        except Exception as error:
            if not isinstance(error, ReproError):
                error.add_note(f"The assembler failed at {where}.")
            raise
        is_pair = isinstance(result, tuple | list) and len(result) == 2 and len(getattr(result[0], "shape", ())) == 2
        if is_pair != self.with_rhs and (self.with_rhs or np.shape(result[0]) != np.shape(result[1])):
            raise InputError(
                self.if_single
                if self.with_rhs
                else "The assembler returns a pair. Return the matrix alone, or call build_model without `rhs`."
            )
        snapshots = [self._snapshot(each, row, where, bool(paths)) for each in (result if self.with_rhs else [result])]
        if not paths:
            return snapshots
        for snapshot, path in zip(snapshots, paths, strict=True):
            snapshot.write(path)
        return None

    def _snapshot(self, matrix: Any, row: np.ndarray, where: str, stored: bool) -> Snapshot:
        if isinstance(matrix, Tiles):
            return Snapshot(row, matrix.as_values(), matrix.layout.shape, None)
        if isinstance(matrix, LinearOperator):
            return self._of_operator(matrix, row, where, stored)
        # A value that stays in memory is copied, since an assembler may fill the same array again.
        whole = checked_value(matrix, "The assembler", where, copy=not stored and self.functional is None)
        if self.functional is None:
            return Snapshot(row, [whole], whole.matrix.shape, None)
        # The parts are separated first, because a complex functional would mix them.
        sketch = _sketch(whole.matrix)
        is_split = self.split and np.iscomplexobj(whole.matrix)
        parts = map(whole.layout.restore, real_and_imaginary(whole.matrix)) if is_split else [matrix]
        values = [checked_value(self.functional(part), "The functional", where) for part in parts]
        if self.split and not is_split:
            values.append(
                replace(
                    values[0],
                    matrix=np.zeros_like(values[0].matrix) if values[0].kind == "dense" else 0 * values[0].matrix,
                )
            )
        return Snapshot(row, values, whole.matrix.shape, sketch)

    def _of_operator(self, given: LinearOperator, row: np.ndarray, where: str, stored: bool) -> Snapshot:
        if stored or self.functional is not None:
            option, remedy = ("`store`", "Save the reduced model") if stored else ("`functional`", "Use `map`")
            raise InputError(
                f"The assembler returns a LinearOperator, which has no entries for {option}. {remedy} instead."
            )
        operator = MatrixFree(given, self._operator_at)
        return Snapshot(row, [checked_value(operator.products, "The operator", where)], given.shape, None, operator)

    def _operator_at(self, row: np.ndarray) -> MatrixFree:
        result = self.assemble(as_parameter(row))
        return MatrixFree(result[0] if self.with_rhs else result)


def _sketch(matrix: Any) -> np.ndarray:
    """A seeded random projection, which keeps Frobenius norms within a small factor. Stored snapshots hold it."""
    table = matrix if matrix.ndim == 2 else matrix.reshape(-1, 1)
    rng = np.random.default_rng(0)
    width = min(table.shape[1], max(16, SKETCH_SIZE // table.shape[0]))
    left, right = (
        summing_matrix(np.arange(size)[:, None] % buckets, rng.standard_normal(size), buckets)
        for size, buckets in zip(table.shape, (SKETCH_SIZE // width, width), strict=True)
    )
    sketch = left @ table @ right.T
    return sketch.toarray() if sparse.issparse(sketch) else sketch
