"""NumPy's .npy and .npz, and SciPy's sparse .npz. Nothing is unpickled."""

import io
import math
import zipfile
from typing import Any

import numpy as np
from numpy.lib import format as npy
from scipy import sparse

from ...errors import InputError
from ..entries import choose, require_plausible, truncated


def _require_sound_header(file: Any, size: int) -> None:
    read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read_header(file)
    if dtype.hasobject:
        raise InputError(
            "it holds pickled Python objects, which are never loaded. Save a plain array, or use scipy.sparse.save_npz"
        )
    require_plausible(shape)
    if file.tell() + math.prod(shape) * dtype.itemsize > size:
        raise truncated(f"its header promises shape {shape}, which needs more than its {size} bytes")


def read_npy(content: bytes) -> np.ndarray:
    _require_sound_header(io.BytesIO(content), len(content))
    return np.load(io.BytesIO(content), allow_pickle=False)


def read_npz(content: bytes, name: str | None) -> Any:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = {info.filename[:-4]: info for info in archive.infolist() if info.filename.endswith(".npy")}
        is_sparse = {"format", "shape", "data"} <= members.keys()
        wanted = list(members) if is_sparse else [choose(list(members), name)]
        for each in wanted:
            with archive.open(members[each]) as member:
                _require_sound_header(member, members[each].file_size)
    with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
        return sparse.load_npz(io.BytesIO(content)) if is_sparse else arrays[wanted[0]]
