"""The measured tables of a problem file."""

import re
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..declaration.expressions import CONSTANTS, FUNCTIONS
from ..declaration.measured import INTERPOLATIONS, MeasuredTable
from ..errors import InputError, ReproWarning
from ..formats.tables import read_columns, warn_of_other_unit
from ..formats.tables.layout import matches
from .ranges import require_name
from .sections import Section


def read_tables(tables: Section, folder: Path, names: Sequence[str], expressions: str) -> list[MeasuredTable]:
    """`expressions` is the text in which the tables are used."""
    for name in tables.data:
        require_name(tables, name)
        if name in {*names, *FUNCTIONS, *CONSTANTS}:
            raise InputError(f"{tables.name(name)} has the name of a parameter, function or constant. Rename it")
    return [_table(tables, name, folder, names, expressions) for name in tables.data]


def _table(tables: Section, name: str, folder: Path, parameters: Sequence[str], expressions: str) -> MeasuredTable:
    data = tables.get(name, (str, dict), 'a file, or { file = "modulus.csv", interpolation = "log" }')
    section = Section(
        {"file": data} if isinstance(data, str) else data, tables.name(name), ["file", "columns", "interpolation"]
    )
    how = section.get("interpolation", str, f"one of {', '.join(INTERPOLATIONS)}", "linear")
    if how not in INTERPOLATIONS:
        raise section.wrong("interpolation", f"one of {', '.join(INTERPOLATIONS)}")
    wanted = "the headers of the argument, the value and, if there is one, its imaginary part"
    file = section.get("file", str, "a CSV file")
    headers = section.strings("columns", wanted, [])
    table = read_columns(folder / file, headers or None)
    columns = table.numbers
    labels = table.labels
    # A third column is often a loss factor or a deviation, so it is never taken for an imaginary part unasked.
    if columns.shape[1] not in ((2, 3) if headers else (2,)):
        raise InputError(f"{file} has {columns.shape[1]} columns of numbers. Give {section.name('columns')}: {wanted}")
    is_value = [matches(label, name) for label in table.labels]
    is_argument = [any(matches(label, each) for each in parameters) for label in table.labels]
    if not headers and (is_value, is_argument) == ([True, False], [False, True]):
        columns = columns[:, ::-1]
        labels = labels[::-1]
    elif not headers and is_value != [False, True] and (is_value == [True, False] or is_argument == [False, True]):
        raise InputError(
            f"{file} has the columns {table.labels}, and the argument must come first. Give "
            f"{section.name('columns')}: {wanted}"
        )
    arguments = [each for each in parameters if re.search(rf"\b{name} *\( *{each} *\)", expressions)]
    for argument in arguments:
        warn_of_other_unit(labels[0], argument)
    for label, own, known in ((labels[0], arguments, parameters), (labels[1], [name], tables.data)):
        named = [each for each in known if matches(label, each)]
        if own and named and not headers and not set(own) & set(named):
            warnings.warn(
                f"The column {label!r} of {file} is read as {own[0]}, though it names {named[0]}. If that is meant, "
                f"give {section.name('columns')}.",
                ReproWarning,
                stacklevel=1,
            )
    columns = np.unique(columns, axis=0)
    if len(columns) < 2 or (repeated := np.diff(columns[:, 0]) == 0).any():
        fault = "only one row" if len(columns) < 2 else f"two values at {columns[repeated.argmax(), 0]:g}"
        raise InputError(f"{file} has {fault}. Give one row for each of several arguments")
    if how == "log" and (columns[0, 0] <= 0 or (columns * np.sign(columns[0]) <= 0).any()):
        raise section.wrong("interpolation", f"linear or cubic, since a column of {file} reaches zero")
    return MeasuredTable(name, columns, how)
