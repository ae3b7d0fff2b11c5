"""What the matrix readers share: limits on size, and matrices from their entries."""

import contextlib
import math
import zipfile
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from ..errors import InputError, ReproWarning
from ..runtime.resources import free_memory

SPARE_ROWS = 10_000_000  # a sparse matrix may have this many rows, and 100 more for each entry


@dataclass(frozen=True)
class LabelledMatrix:
    """`labels` has the node and the dof of each row, where the file gives them."""

    matrix: Any
    labels: np.ndarray | None = None
    lines: int | None = None  # of a file that states no size, so that a cut between them cannot be seen
    doubt: str = ""  # a warning that the file may mean another matrix


def truncated(detail: str) -> InputError:
    return InputError(f"it is truncated: {detail}. Write or copy it again")


@contextlib.contextmanager
def naming_the_file(path: Path) -> Iterator[None]:
    """Readers give only the cause, as a clause with no full stop."""
    try:
        yield
    except InputError as error:
        if str(error).endswith("."):  # a whole sentence, which names the file
            raise
        raise InputError(f"Cannot read {path}: {error}.") from None
    except ReproWarning:  # the caller has made warnings errors
        raise
    except MemoryError:
        raise InputError(f"Cannot read {path}: it is too large for the free memory. Use a larger machine.") from None
    except Exception as error:  # the libraries behind the readers fail in many ways on a damaged file
        cause = (
            "its archive has no end" if isinstance(error, zipfile.BadZipFile) and "not a zip" in str(error) else error
        )
        raise InputError(
            f"Cannot read {path}: it is truncated or damaged ({cause}). Write or copy it again."
        ) from error


def require_plausible(shape: Sequence[int], entries: int | None = None) -> None:
    """Refuse a size before anything is allocated for it. Without `entries`, the matrix is dense."""
    stored = math.prod(shape) if entries is None else entries
    if min(*shape, stored, 0) < 0 or 8 * stored > free_memory() or max(*shape, 0, 0) > SPARE_ROWS + 100 * stored:
        size = " by ".join(map(str, shape)) + ("" if entries is None else f" with {entries} entries")
        raise InputError(f"it claims a size of {size}, which is absurd or too large for memory. Check its header")


def mirrored(values: np.ndarray, symmetry: str) -> np.ndarray:
    return {"symmetric": values, "skew-symmetric": -values, "hermitian": values.conj()}[symmetry]


def has_both_triangles(rows: np.ndarray, columns: np.ndarray) -> bool:
    if not ((rows > columns).any() and (rows < columns).any()):
        return False
    rows = rows.astype(np.int64)
    columns = columns.astype(np.int64)
    keys = np.minimum(rows, columns) * (rows.max(initial=0) + columns.max(initial=0) + 1) + np.maximum(rows, columns)
    lower = np.sort(keys[rows > columns])
    upper = keys[rows < columns]
    return bool((lower.take(np.searchsorted(lower, upper), mode="clip") == upper).any())


def from_entries(
    shape: tuple[int, int], rows: np.ndarray, columns: np.ndarray, values: np.ndarray, symmetry: str = "general"
) -> sparse.csr_array:
    """Indices start at 0. Repeated entries add up, as in assembly."""
    outside = (rows < 0) | (rows >= shape[0]) | (columns < 0) | (columns >= shape[1])
    if outside.any():
        raise InputError(
            f"entry {outside.argmax() + 1} lies outside the {shape[0]} by {shape[1]} matrix. Check the header, and "
            "where the indices start"
        )
    if symmetry != "general":
        if shape[0] != shape[1]:
            raise InputError(f"it is marked {symmetry}, but is not square. Check its header")
        if has_both_triangles(rows, columns):
            raise InputError(f"it is ambiguous: it is marked {symmetry}, but holds both triangles. Mark it general")
        off = rows != columns
        values = np.concatenate([values, mirrored(values[off], symmetry)])
        rows, columns = np.concatenate([rows, columns[off]]), np.concatenate([columns, rows[off]])
    return sparse.csr_array((values, (rows, columns)), shape=shape)


def expand_pointers(pointers: np.ndarray, entries: int) -> np.ndarray:
    """The row or column of each entry of a compressed matrix."""
    counts: np.ndarray = np.diff(pointers.astype(np.int64))
    if pointers[0] != 0 or pointers[-1] != entries or (counts < 0).any():
        raise InputError(f"its pointers do not match its {entries} entries. Write it again")
    return np.arange(len(counts)).repeat(counts)


def choose(names: Sequence[str], name: str | None) -> str:
    if name is None and len(names) == 1:
        return names[0]
    if not names:
        raise InputError("it holds no matrix. Check what was saved")
    if name not in names:
        fault = "it holds several matrices" if name is None else f"it has no matrix named {name!r}"
        raise InputError(f"{fault}. Give as `name` one of: {', '.join(names)}")
    return str(name)


def numbered(names: Sequence[str]) -> list[str]:
    """A name that recurs becomes K, K.2, K.3, so that each can be chosen."""
    seen: Counter[str] = Counter()
    unique = []
    for name in names:
        seen[name] += 1
        unique.append(name if seen[name] == 1 else f"{name}.{seen[name]}")
    return unique


def number_labels(pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct pairs of node and dof in order, and the place of each given pair among them."""
    if pairs[:, 1].min() < 0 or np.abs(pairs).max() >= 2**31:
        raise InputError("a node or a dof is out of range. Check the order of its columns")
    dofs = int(pairs[:, 1].max()) + 1
    lowest = int(pairs[:, 0].min())
    keys = (pairs[:, 0] - lowest) * dofs + pairs[:, 1]
    if keys.max() < 8 * len(keys):  # counting is several times as fast as sorting
        used = np.bincount(keys) > 0
        distinct = np.flatnonzero(used)
        places = (np.cumsum(used) - 1)[keys]
    else:
        distinct, places = np.unique(keys, return_inverse=True)
    return np.column_stack([distinct // dofs + lowest, distinct % dofs]), places
