"""PETSc's binary Mat and Vec. The file does not state its scalar type, so that is inferred or given."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...errors import InputError
from ..entries import choose, expand_pointers, from_entries, require_plausible, truncated

MAT = 1211216
VEC = 1211214
DENSE = -1  # in place of the number of entries
SCALARS = {"float64": ">f8", "complex128": ">c16", "float32": ">f4", "complex64": ">c8"}


def index_type(content: bytes) -> str | None:
    for dtype, size in ((">i4", 4), (">i8", 8)):
        if len(content) >= size and int.from_bytes(content[:size], "big") in (MAT, VEC):
            return dtype
    return None


@dataclass(frozen=True)
class _Object:
    shape: tuple[int, ...]
    values: np.ndarray
    lengths: np.ndarray | None = None
    columns: np.ndarray | None = None


def read_petsc(content: bytes, name: str | None, scalar: str | None) -> np.ndarray | sparse.csr_array:
    """Objects are named matrix0, matrix1, ... and vector0, vector1, ... A lone matrix needs no name."""
    if scalar is not None and scalar not in SCALARS:
        raise InputError(f"`scalar` is {scalar!r}. Give one of {', '.join(SCALARS)}")
    objects = _objects(content, scalar) if scalar else _inferred(content)
    if objects is None:
        raise truncated("its length fits no scalar type of PETSc's")
    named: dict[str, _Object] = {}
    for kind, axes in (("matrix", 2), ("vector", 1)):
        named |= {f"{kind}{i}": each for i, each in enumerate(o for o in objects if len(o.shape) == axes)}
    lone_matrix = "matrix0" in named and "matrix1" not in named
    found = named["matrix0" if name is None and lone_matrix else choose(list(named), name)]
    values = found.values.astype(complex if found.values.dtype.kind == "c" else float)
    if found.lengths is None or found.columns is None:
        return values.reshape(found.shape)
    rows = expand_pointers(np.r_[0, np.cumsum(found.lengths, dtype=np.int64)], len(values))
    return from_entries((found.shape[0], found.shape[1]), rows, found.columns.astype(np.int64), values)


def _objects(content: bytes, scalar: str) -> list[_Object] | None:
    """The objects, if their lengths fit under this scalar type."""
    index = index_type(content)
    position = 0
    objects = []

    def take(dtype: str | None, count: int) -> np.ndarray:
        nonlocal position
        size = np.dtype(dtype).itemsize * count
        if count < 0 or position + size > len(content):
            raise EOFError
        position += size
        return np.frombuffer(content, dtype, count, position - size)

    try:
        while position < len(content):
            kind = take(index, 1)[0]
            if kind == VEC:
                length = int(take(index, 1)[0])
                objects.append(_Object((length,), take(SCALARS[scalar], length)))
            elif kind == MAT:
                height, width, count = take(index, 3).tolist()
                require_plausible((height, width), None if count == DENSE else count)
                structure = [] if count == DENSE else [take(index, height), take(index, count)]
                values = take(SCALARS[scalar], height * width if count == DENSE else count)
                objects.append(_Object((height, width), values, *structure))
            else:
                # A second object has confirmed the scalar type. What follows is of another class, or is left over
                # from a longer file that PETSc overwrote.
                return objects if len(objects) > 1 else None
    except EOFError:
        return None
    return objects


def _inferred(content: bytes) -> list[_Object] | None:
    for scalar in ("float64", "complex128", "float32"):
        objects = _objects(content, scalar)
        if objects is None:
            continue
        words = np.concatenate([each.values[:100_000].view(">f4") for each in objects])
        with np.errstate(invalid="ignore"):
            sizes = np.abs(words.astype(float))
        if scalar == "float64" and _could_be_single_complex(sizes[::2], sizes[1::2]):
            raise _ambiguous("float64", "complex64")
        if scalar == "float32" and _could_be_cut_double(sizes):
            raise _ambiguous("float32", "a truncated float64")
        return objects
    return None


def _could_be_single_complex(first: np.ndarray, second: np.ndarray) -> bool:
    """A double's second word is zero or random bits. An imaginary part is of the real part's magnitude.

    One or two random words can look like that by chance, so few count only if they are round numbers.
    """
    if np.isfinite(first.max(initial=0)) and first.max(initial=0) > 1e7 and second.max() <= first.max():
        return True  # as a double, it is above 1e53
    second = np.unique(second[second != 0])
    if not len(second) or not (1e-6 < second[-1] / max(first.max(), 1e-45) < 1e3 and second[0] > 1e-9 * second[-1]):
        return False
    return len(second) > 3 or not (second.astype(np.float32).view(np.uint32) & 0xFFF).any()


def _could_be_cut_double(sizes: np.ndarray) -> bool:
    nonzero = sizes[sizes != 0]
    if len(sizes) < 4 or not len(nonzero):
        return False
    return not sizes[1::2].any() or not nonzero.max() < 1e36 * nonzero.min()


def _ambiguous(first: str, second: str) -> InputError:
    return InputError(
        f"it is ambiguous: this PETSc file may hold {first} or {second} numbers. Give as `scalar` one of "
        f"{', '.join(SCALARS)}"
    )
