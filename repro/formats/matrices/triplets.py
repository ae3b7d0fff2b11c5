"""Lines of row, column and value, counted from 0 if a 0 occurs and otherwise from 1."""

import numpy as np

from ...errors import InputError
from ..entries import LabelledMatrix, from_entries, require_plausible, truncated
from ..numerals import are_whole, values_of


def as_triplets(table: np.ndarray, *, asked: bool, spelled_so: bool) -> LabelledMatrix | None:
    """None if the table is a dense matrix. `spelled_so` says that only its values have decimal points."""
    if table.shape[1] not in (3, 4 - (table.dtype.kind == "c")) or table[:, :2].imag.any():
        return None
    if not are_whole(table[:, :2].real) or table[:, :2].real.min() < 0:
        return None
    places = table[:, :2].real.astype(np.int64)
    values = values_of(table[:, 2:])
    stated = _size_line(places, values)
    if stated:
        places = places[1:]
        values = values[1:]
    places -= places.min() > 0
    rows, columns = places.T
    shape = stated or (int(rows.max()) + 1, int(columns.max()) + 1)
    fills = shape[0] == shape[1] <= len(rows) and np.bincount(rows).all() and np.bincount(columns).all()
    if not (asked or stated):
        # Loads and small matrices are whole numbers too, but mostly zeros, or the same few.
        is_square = table.shape[0] == table.shape[1]
        if np.count_nonzero((table[:, 0] == 0) & (table[:, 1] == 0)) > max(1, len(table) / 2):
            return None
        if (
            is_square
            and not spelled_so
            and not (fills and values.all() and len(np.unique(places, axis=0)) == len(rows))
        ):
            return None
        is_plain = fills and (spelled_so or (not is_square and (shape[0] > 2 or len(rows) <= 4)))
        if not is_plain and (is_square or not spelled_so):
            raise InputError(
                "it is ambiguous: its lines may be the rows of a dense matrix, or each a row, a column and a value. "
                "Give `dense` or `triplets` as `name`"
            )
        shape = (max(shape), max(shape))
    require_plausible(shape, len(rows))
    doubt = ""
    if not (asked or stated or fills):
        doubt = (
            f"A file of triplets has empty rows or columns, so its size and first index are uncertain, or it is cut. "
            f"It is read as {shape[0]} by {shape[1]}, counted from {int(table[:, :2].real.min() > 0)}. Give its last "
            "diagonal entry, or write Matrix Market."
        )
    return LabelledMatrix(from_entries(shape, rows, columns, values), doubt=doubt)


def _size_line(places: np.ndarray, values: np.ndarray) -> tuple[int, int] | None:
    """Some programs begin with the numbers of rows, of columns and of entries."""
    if len(values) < 4 or (places[0] < places[1:].max(axis=0)).any():
        return None
    if values[0] == len(values) - 1:
        return int(places[0, 0]), int(places[0, 1])
    if places[1].max() <= 1 and values[0].real > len(values) - 1 and are_whole(values[:1].real):
        raise truncated(f"its first line promises {values[0].real:.0f} entries, and it has {len(values) - 1}")
    return None
