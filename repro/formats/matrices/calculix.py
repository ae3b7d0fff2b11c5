"""What CalculiX writes under SOLVER=MATRIXSTORAGE: an upper triangle by columns, and its labels in a .dof file."""

import re
from pathlib import Path

import numpy as np

from ...errors import InputError
from ..entries import LabelledMatrix, from_entries, require_plausible, truncated
from ..numerals import indices, load_columns, refuse_cut_number
from ..text import as_utf8, read_unpacked

SUFFIXES = (".sti", ".mas", ".con", ".sph", ".str")  # stiffness, mass, conductivity, specific heat, stress stiffness


def is_calculix(path: Path, head: str) -> bool:
    """The content is plain triplets, so only the name tells that they are half of a matrix."""
    suffix = _unpacked_name(path).suffix.lower()
    if suffix == ".dof" and re.match(r"\s*\d+\.\d\s", head):
        raise InputError("it holds CalculiX's labels, not a matrix. Give the .sti or .mas file beside it")
    return suffix in SUFFIXES


def deck_of(path: Path) -> Path | None:
    """Where the deck would be, if CalculiX wrote this matrix."""
    name = _unpacked_name(path)
    return name.with_suffix(".inp") if name.suffix.lower() in SUFFIXES else None


def is_stiffness(path: Path) -> bool:
    return _unpacked_name(path).suffix.lower() == ".sti"


def read_calculix(content: bytes, path: Path) -> LabelledMatrix:
    refuse_cut_number(content)
    table = load_columns(content)
    if table.shape[1] != 3:
        raise truncated("its lines do not hold a row, a column and a value, as those of CalculiX do")
    rows, columns = indices(table[:, :2]).T - 1
    labels = _labels(path)
    size = int(max(rows.max(), columns.max())) + 1
    require_plausible((size, size), len(rows))
    if labels is not None and 2 * len(labels) == size:
        raise InputError(
            "it has twice the rows of its .dof file, as under cyclic symmetry. Remove that file, and give `index`"
        )
    if labels is not None and len(labels) != size:
        raise InputError(
            f"it has {size} rows, and its .dof file {len(labels)}: one is truncated or from another run. Run ccx again"
        )
    if not ((rows == size - 1) & (columns == size - 1)).any():
        raise truncated("its last column has no diagonal entry")
    return LabelledMatrix(from_entries((size, size), rows, columns, table[:, 2], "symmetric"), labels)


def _unpacked_name(path: Path) -> Path:
    return path.with_suffix("") if path.suffix.lower() == ".gz" else path


def _labels(path: Path) -> np.ndarray | None:
    names = (_unpacked_name(path).with_suffix(suffix) for suffix in (".dof", ".DOF", ".dof.gz"))
    file = next((name for name in names if name.is_file()), None)
    if file is None:
        return None
    try:
        nodes, dofs = indices(load_columns(as_utf8(read_unpacked(file)).replace(b".", b" "))).T
    except ValueError:
        raise InputError(f"{file.name} is truncated, or a line of it is not NODE.DOF. Run ccx again") from None
    return np.column_stack([nodes, dofs])
