"""Tables of numbers, such as probe points and parameter values, as people type them and spreadsheets save them."""

import csv
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...errors import InputError, ReproWarning
from ..text import decode, read_bytes
from .cells import is_error, is_meant_as_number, is_number, numbers_in
from .layout import UNIT_LABEL, Layout, layout_of, matches
from .pandas_labels import without_pandas_labels
from .totals import without_totals
from .units import is_derived, multiples_in, stated_units, units_in_title, without_units

LARGEST_FILE = 100e6
_IN_BRACKETS = re.compile(r"[\[(](?!global|local|world|abs|rel|coord|pos)[^\W\d]+[\])]", re.IGNORECASE)
_REMARKS = re.compile(r"(?i)(remark|comment|note)s?|bemerkung(en)?|kommentar|remarques?")
_ANY_VALUE = re.compile(r"values?|werte?|valeurs?|parameters?")
_FREQUENCY = re.compile(r"f|fre[qck]\w*")


@dataclass(frozen=True)
class Table:
    numbers: np.ndarray
    labels: list[str]  # of its columns, empty without a header


def read_table(path: Path, names: Sequence[str] | None, unit: str | None = None) -> np.ndarray:
    """The columns `names`, found by a header if there is one and by position otherwise. With None, all numeric ones.

    A table that states a unit other than `unit` is refused. So is any number that could be read in two ways.
    """
    table = read_columns(path, names, [unit] * len(names or ""))
    for name, label in zip(names if names and unit else (), table.labels, strict=False):
        _warn_if_derived(label, name)
    return table.numbers


def read_parameter_values(path: Path, names: Sequence[str]) -> np.ndarray:
    """A name such as f_khz states its unit. Other parameters' units are not known, so a multiple gives a warning."""
    units = [min(stated_units(name.partition("_")[2]), default=None) for name in names]
    table = read_columns(path, names, units)
    for name, unit, label in zip(names, units, table.labels, strict=True):
        (_warn_if_derived if unit else warn_of_other_unit)(label, name)
    return table.numbers


def _warn_if_derived(label: str, name: str) -> None:
    if is_derived(label, name):
        warnings.warn(f"The numbers under {label!r} are given to {name} as they are. Convert them.", ReproWarning, 3)


def warn_of_other_unit(label: str, name: str) -> None:
    """For a column whose numbers stand for a parameter of unknown unit."""
    angular = stated_units(label) & {"rad/s"} if _FREQUENCY.fullmatch(name.lower()) else set()
    multiples = angular or multiples_in(label) - multiples_in(name)
    if multiples := multiples - {unit for unit in multiples if stated_units(unit) & stated_units(name)}:
        warnings.warn(
            f"The column {label!r} is in {min(multiples)}, and its numbers are given to {name} as they are. "
            "Convert them, or if the model has that unit too, take it out of the header.",
            ReproWarning,
            stacklevel=3,
        )
    else:
        _warn_if_derived(label, name)


def read_columns(path: Path, names: Sequence[str] | None, units: Sequence[str | None] = ()) -> Table:
    content = read_bytes(path, LARGEST_FILE)
    text = decode(content)
    try:
        if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")) or "\x00" in text:
            raise InputError("it is a workbook or another binary file. Save it as CSV")
        layout = layout_of(without_pandas_labels(text), names or ())
        columns = _columns(layout, names) if names else _numeric(layout)
        for unit in filter(None, dict.fromkeys(units)):
            _require_unit(layout, [column for column, own in zip(columns, units, strict=True) if own == unit], unit)
        others = [column for column in range(len(layout.rows[0][1])) if column not in columns]
        labels = [" ".join(filter(None, (cells[column] for column in others))) for _, cells in layout.rows]
        numbers = without_totals(_values(layout, columns), [line for line, _ in layout.rows], labels)
        return Table(numbers, _labels(layout, columns))
    except (InputError, csv.Error) as error:
        raise InputError(f"Cannot read {path}: {error}.") from None


def _labels(layout: Layout, columns: list[int]) -> list[str]:
    """A lone column's unit may stand in a column of its own, or in a title."""
    header = layout.header or [""] * len(layout.rows[0][1])
    labels = [header[column] for column in columns]
    if len(labels) == 1 and not stated_units(labels[0]):
        stated = {cells[column] for column in _unit_columns(layout) for _, cells in layout.rows}
        stated = stated or {
            unit for title in layout.above for like in ("m", "hz") for unit in units_in_title(title, like)
        }
        if stated:
            labels[0] += f" ({', '.join(sorted(stated))})"
    return labels


def _unit_columns(layout: Layout) -> list[int]:
    return [column for column, label in enumerate(layout.header or []) if UNIT_LABEL.fullmatch(label)]


def numeric_columns(text: str) -> np.ndarray:
    """A matrix that a spreadsheet has saved. It may have a header, but a column of text could hide anything."""
    layout = layout_of(text, ())
    skipped = bool(layout.header and not layout.header[0] and len(layout.header) > 1)  # the rows' names
    return _values(layout, list(range(skipped, len(layout.rows[0][1]))))


def _values(layout: Layout, columns: list[int]) -> np.ndarray:
    return numbers_in([(line, [cells[column] for column in columns]) for line, cells in layout.rows], layout.delimiter)


def _has_row_numbers(layout: Layout) -> bool:
    """As pandas and R write them, in a first column with no name."""
    firsts = [cells[0] for _, cells in layout.rows]
    counted = any(firsts == [str(start + row) for row in range(len(firsts))] for start in (0, 1))
    is_index = counted or (len(layout.rows[0][1]) > 2 and all(map(str.isdigit, firsts)))  # sorted, or filtered
    return is_index and layout.header is not None and not layout.header[0]


def _numeric(layout: Layout) -> list[int]:
    """The columns that are mostly numbers, but for remarks."""
    filled = ([cell for cell in column if cell] for column in zip(*(cells for _, cells in layout.rows), strict=True))
    columns = [i for i, cells in enumerate(filled) if 2 * sum(is_number(c) or is_error(c) for c in cells) >= len(cells)]
    columns = [i for i in columns if not (layout.header and _REMARKS.fullmatch(layout.header[i]))]
    if not columns[_has_row_numbers(layout) :]:
        raise InputError("it has no column of numbers. Check what parts its cells")
    return columns[_has_row_numbers(layout) :]


def _beside_names(layout: Layout) -> list[int]:
    """The other columns, if the first holds the rows' names or pandas' numbers."""
    is_named = _has_row_numbers(layout) or not any(is_meant_as_number(cells[0]) for _, cells in layout.rows)
    return list(range(1, len(layout.rows[0][1]))) if is_named else []


def _stands_for(label: str, name: str) -> bool:
    """Whether a lone column's label names no other quantity, though it has not the parameter's name."""
    said = [word for word in without_units(label) if not _ANY_VALUE.fullmatch(word)]
    if _FREQUENCY.fullmatch(name.partition("_")[0].lower()):
        return all(map(_FREQUENCY.fullmatch, said))
    return not said and stated_units(label) <= stated_units(name)


def _columns(layout: Layout, names: Sequence[str]) -> list[int]:
    header = layout.header
    rows = layout.rows
    width = len(rows[0][1])
    found = []
    for name in names:
        exact = [i for i, label in enumerate(header or []) if label == name]
        found.append(exact or [i for i, label in enumerate(header or []) if matches(label, name)])
    if all(len(places) == 1 for places in found) and len({places[0] for places in found}) == len(names):
        columns = [places[0] for places in found]
    elif any(found):
        raise InputError(f"its header, {header}, does not name each of {', '.join(names)} once. Rename the columns")
    elif len(columns := list(range(width)) if width == len(names) else _beside_names(layout)) == len(names):
        labels = [header[column] for column in columns] if header else []
        if any(labels) and not (len(names) == 1 and _stands_for(labels[0], names[0])):
            warnings.warn(f"The columns {labels} are read as {', '.join(names)}, in that order.", ReproWarning, 4)
    else:
        line, cells = next((row for row in rows if sum(map(bool, row[1])) != len(names)), rows[0])
        raise InputError(
            f"line {line} has {sum(map(bool, cells))} values, where {len(names)} are expected. Give a header that "
            f"names {', '.join(names)}, and put semicolons between numbers that have decimal commas"
        )
    # pandas leaves its index unnamed, and people their remarks.
    unnamed = [column for column, label in enumerate(header or []) if column and not label and any(found)]
    if unnamed:
        for line, cells in rows:
            if any(is_number(cells[column]) for column in unnamed):
                raise InputError(f"line {line} has more values than the header has names. With decimal commas, use ;")
    return columns


def _require_unit(layout: Layout, columns: list[int], unit: str) -> None:
    """A unit may stand in a column's label, in a column of its own, or in a title."""
    header = layout.header or [""] * len(layout.rows[0][1])
    claims = [(f"the column {header[column]!r}", stated_units(header[column])) for column in columns]
    for column in _unit_columns(layout):
        lines = {cells[column]: line for line, cells in reversed(layout.rows)}
        claims += [(f"line {line}", stated_units(cell)) for cell, line in lines.items()]
    if not any(units for _, units in claims):
        claims = [(f"by line {i}, it", units_in_title(title, unit)) for i, title in enumerate(layout.above, 1)]
    for where, units in claims:
        if units and unit not in units:
            raise InputError(f"{where} is in {min(units)}, not {unit}. Convert it")
    for label in (header[column] for column in columns):
        if _IN_BRACKETS.search(label) and not stated_units(label):
            warnings.warn(f"The column {label!r} names no known unit, and is read as {unit}.", ReproWarning, 3)
