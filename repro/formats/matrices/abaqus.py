"""Abaqus's .mtx in its default form: node, dof, node, dof, value. Its COORDINATE form is plain triplets."""

import re

import numpy as np

from ...errors import InputError
from ..entries import LabelledMatrix, from_entries, has_both_triangles, number_labels
from ..numerals import are_whole

_REFUSED = {
    "USER ELEMENT|MATRIX *, *TYPE": "the matrices of a substructure or of single elements",
    "CLOAD": "a load, not a matrix",
}


def refuse_other_abaqus_output(head: str) -> None:
    for keywords, what in _REFUSED.items():
        if re.search(rf"^\*({keywords})", head, re.IGNORECASE | re.MULTILINE):
            raise InputError(
                f"it is an Abaqus .mtx with {what}. Write the assembled matrix with *MATRIX GENERATE and *MATRIX "
                "OUTPUT, FORMAT=MATRIX INPUT, and give a load by its entries"
            )


def is_abaqus(table: np.ndarray, spelled_so: bool) -> bool:
    """`spelled_so` says that four whole numbers precede one with a decimal point."""
    if table.shape[1] != 5 or table.dtype.kind == "c" or not are_whole(table[:, :4]):
        return False
    dofs = table[:, [1, 3]]
    has_diagonal = (table[:, :2] == table[:, 2:4]).all(axis=1).any()
    return bool(dofs.min() > 0 and (spelled_so or (len(table) != 5 and has_diagonal and dofs.max() < 100)))


def read_abaqus(table: np.ndarray, symmetric: bool | None) -> LabelledMatrix:
    """Rows are ordered by node and then dof. Abaqus writes one triangle unless the matrix is unsymmetric."""
    labels, places = number_labels(table[:, :4].astype(np.int64).reshape(-1, 2))
    rows, columns = places[::2], places[1::2]
    symmetry = "general" if symmetric is False or has_both_triangles(rows, columns) else "symmetric"
    return LabelledMatrix(from_entries((len(labels),) * 2, rows, columns, table[:, 4], symmetry), labels)
