"""MATLAB files: versions 5 to 7 through SciPy, and 7.3 through h5py."""

import io
import struct
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.io
from scipy import sparse

from ..entries import choose, expand_pointers, from_entries, require_plausible, truncated

NUMERIC = {"double", "single", "logical", "sparse", *(f"{u}int{bits}" for u in ("", "u") for bits in (8, 16, 32, 64))}
HEADER_BYTES = 128


def read_mat5(content: bytes, name: str | None) -> Any:
    found = {}
    for variable in _variables(content):
        try:
            ((each, shape, kind),) = scipy.io.whosmat(io.BytesIO(variable))
        except TypeError:
            continue  # an object, such as a string or a table, has no shape for SciPy to list
        if kind in NUMERIC and each != "__function_workspace__":
            found[each] = (shape, kind, variable)
    name = choose(list(found), name)
    shape, kind, variable = found[name]
    if kind not in ("sparse", "logical"):
        require_plausible(shape)
    return scipy.io.loadmat(io.BytesIO(variable), spmatrix=False)[name]


def _variables(content: bytes) -> Iterator[bytes]:
    """Each as a file of its own. SciPy would list the variables before a cut and say nothing of it."""
    order = "<" if content[126:128] == b"IM" else ">"
    position = HEADER_BYTES
    while len(content) - position >= 8 and any(tag := struct.unpack_from(order + "II", content, position)):
        start = position
        position = position + 8 + tag[1]
        if position <= len(content):
            yield content[:HEADER_BYTES] + content[start:position]
    if position > len(content) or content[position:].strip(b"\0"):
        raise truncated("its last variable is incomplete")


def read_mat73(content: bytes, name: str | None) -> Any:
    import h5py

    with h5py.File(io.BytesIO(content), "r") as file:
        own = [each for each in file if isinstance(file.get(each, getlink=True), h5py.HardLink)]
        variable = file[choose([each for each in own if _class_of(file[each]) in NUMERIC], name)]
        if "MATLAB_sparse" in variable.attrs:
            return _sparse(variable)
        if variable.attrs.get("MATLAB_empty"):
            return np.zeros((0, 0))
        return stored_numbers(variable).T  # MATLAB stores columns


def _class_of(variable: Any) -> str:
    kind = variable.attrs.get("MATLAB_class", "")
    return kind.decode() if isinstance(kind, bytes) else str(kind)


def stored_numbers(dataset: Any) -> np.ndarray:
    """Of an HDF5 dataset."""
    require_plausible(dataset.shape)
    if dataset.external or dataset.is_virtual:
        raise ValueError("its data lies in another file")
    values = dataset[()]
    return values["real"] + 1j * values["imag"] if values.dtype.names else values


def _sparse(group: Any) -> sparse.csr_array:
    pointers = stored_numbers(group["jc"]).ravel()
    count = int(pointers[-1])
    shape = (int(group.attrs["MATLAB_sparse"]), len(pointers) - 1)
    require_plausible(shape, count)
    rows, values = (stored_numbers(group[part]).ravel()[:count] if count else np.empty(0) for part in ("ir", "data"))
    return from_entries(shape, rows.astype(np.int64), expand_pointers(pointers, len(rows)), values * 1.0)
