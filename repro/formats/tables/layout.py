"""Which lines of a table are titles, header and data, and what parts their cells."""

import csv
import re
import warnings
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import zip_longest

from ...errors import InputError, ReproWarning
from .cells import Row, is_error, is_meant_as_number, is_number, may_be_error
from .units import is_bracketed, is_unit, without_bracketed_units, without_units, words

_TIDY = str.maketrans({"\u2212": "-", "\u2013": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u200b": ""})
_TIDY |= {0xFEE0 + ord(mark): mark for mark in "0123456789+-.,"}  # their full-width forms
_COMMENT = re.compile(r'"?(#|%|//|sep=|```)')
_QUOTED = re.compile(r'(?:^|(?<=[,;\t|])) *"(?!\n)(?:[^"]|"")*+"(?= *(?:[,;\t|]|$))|\n', re.MULTILINE)
_REMARK = re.compile(r'(?m)^([^"#\n]*\d)[ \t]+(?:#|//) [^\W\d][^"\n]*$')  # after a row's last number
_WITH_UNIT = re.compile(r"[-+.,\deE]+ (\S+)")
_SENTENCE = re.compile(r"[^\W\d]+:? [^\W\d]+ [^,]*$")
_NUMBERED = re.compile(r"# ?\d")
_MARKED_CODE = re.compile(r"(#|%|//)(\w\w?|[\w-]*\d)")
UNIT_LABEL = re.compile(r"(?i)unit[sé]?:?|einheit(en)?:?")


@dataclass(frozen=True)
class Layout:
    """Without the columns that are empty throughout."""

    above: list[str]  # the lines before the data
    header: list[str] | None
    rows: list[Row]
    delimiter: str


def matches(label: str, name: str) -> bool:
    """Whether "X [m]", "pos_x" or "Frequency" is a label for x or for frequency_hz."""
    wanted = without_units(name) or words(name)
    found = words(without_bracketed_units(label, name))
    return label == name or (
        set(wanted) <= set(found) and len(without_units(re.sub(r"[\[(].*[\])]", "", label))) <= len(wanted) + 2
    )


def layout_of(text: str, names: Sequence[str]) -> Layout:
    """With no `names`, the table may have any columns."""
    text = _REMARK.sub(r"\1", _unbroken(text.translate(_TIDY)))
    lines, hashed = _lines(text)
    advice = f"Give one row of {', '.join(names) or 'numbers'} for each value"
    if not lines + hashed:
        raise InputError(f"it is empty. {advice}")
    declared = re.match(r'\s*"?sep=(.)', text)
    sample = lines if any(re.search(r"\d", line) for _, line in lines) else sorted(lines + hashed)
    delimiter = declared[1] if declared else _delimiter([line for _, line in sample], len(names))
    if len(names) > 1 and not declared:  # remarks can mislead the guess, and a header cannot
        marks = (
            mark for mark in (delimiter, *",;\t|") for _, line in lines[:50] if _has_all(_split(line, mark), names)
        )
        delimiter = next(marks, delimiter)
    rows = [(number, _split(line, delimiter)) for number, line in lines]
    rows = sorted(rows + _labelled_with_hash([(number, _split(line, delimiter)) for number, line in hashed], rows))
    above, rows = _under_names(rows, names) or _under_any_header(rows, len(names))
    if not rows:
        raise InputError(f"it has no numbers. {advice}")
    rows = _without_footer(rows)
    above, rows = _with_cells_units(above, rows)
    titles = text.split("\n", rows[0][0])[: rows[0][0] - 1]
    # NumPy and others write the header as a comment.
    comments = [_split(line.lstrip("#% "), delimiter) for line in titles if line[:1] in "#%"]
    width = max(len(cells) for _, cells in rows)
    rows = [(number, cells + [""] * (width - len(cells))) for number, cells in rows]
    filled = [column for column in range(width) if any(cells[column] for _, cells in rows)]
    heads = [[(cells + [""] * width)[column] for column in filled] for cells in [above, *comments] if cells]
    named = [cells for cells in heads if any(matches(cell, name) for cell in cells for name in names)]
    header = max(named, key=lambda cells: sum(map(bool, cells))) if named else None
    if header is None and above and all(heads[0][len(filled) > len(names) :]):
        header = heads[0]
    elif header is None and comments and len(comments[-1]) == width and all(map(_is_short_name, heads[-1])):
        header = heads[-1]
    return Layout(titles, header, [(number, [cells[column] for column in filled]) for number, cells in rows], delimiter)


def _without_footer(rows: list[Row]) -> list[Row]:
    """Lone cells of text below rows of several numbers. Under the rows' names, a short one may be a row's name."""
    if len(places := _numeric_places(rows[0][1])) < 2:
        return rows
    end = len(rows)
    least_words = 1 if 0 in places else 3
    while True:
        first, *others = rows[end - 1][1]
        if any(others) or is_meant_as_number(first) or len(words(first)) < least_words or re.search(r"\d[ ,]\d", first):
            return rows[:end]
        end -= 1


def _with_cells_units(labels: list[str], rows: list[Row]) -> tuple[list[str], list[Row]]:
    """A unit that follows every number of a named column moves to its header."""
    for column, cell in enumerate(rows[0][1][: len(labels)]):
        found = _WITH_UNIT.fullmatch(cell)
        if found and is_unit(unit := found[1]):
            numbers = ["".join(cells[column : column + 1]).rpartition(f" {unit}") for _, cells in rows]
            if all(is_number(number) and not rest for number, _, rest in numbers):
                labels = _with_units(labels, [""] * column + ([unit] if unit not in labels[column] else []))
                for (_, cells), (number, _, _) in zip(rows, numbers, strict=True):
                    cells[column] = number
    return labels, rows


def _has_all(cells: list[str], names: Sequence[str]) -> bool:
    places = [[place for place, cell in enumerate(cells) if matches(cell, name)] for name in names]
    return all(places) and len(set().union(*places)) >= len(names)


def _is_short_name(cell: str) -> bool:
    return len(without_units(without_bracketed_units(cell))) <= 1 and cell[:1].isalpha()


def _unbroken(text: str) -> str:
    """A line break within quotes becomes a blank, and follows its row, so that later lines keep their numbers."""
    owed = 0

    def mend(found: re.Match[str]) -> str:
        nonlocal owed
        if found[0] != "\n":
            owed += found[0].count("\n")
            return found[0].replace("\n", " ")
        breaks = owed + 1
        owed = 0
        return "\n" * breaks

    return _QUOTED.sub(mend, text) if '"' in text else text


def _numeric_places(cells: list[str]) -> set[int]:
    return {place for place, cell in enumerate(cells) if is_number(cell)}


def _labelled_with_hash(hashed: list[Row], rows: list[Row]) -> list[Row]:
    """The lines that begin with # and are data: "#2" among rows that begin with a name, or any if there is no other."""
    hashed = [(number, cells) for number, cells in hashed if _numeric_places(cells) and not is_error(cells[0])]
    data = [cells for _, cells in rows if _numeric_places(cells)] if hashed else []
    if not data:
        return [row for row in hashed if len(row[1]) == len(hashed[-1][1]) and row[1][0][0] == "#"]
    places = _numeric_places(data[-1]) - {0}
    if all(is_number(cells[0]) for cells in data if places & _numeric_places(cells) == places):
        return []
    # One with a mistyped number is data too, so that it is reported.
    alike = [row for row in hashed if 2 * len(places & _numeric_places(row[1])) >= len(places) > 0]
    numbered = [row for row in alike if _NUMBERED.match(row[1][0])]
    # "#B" or "#P3" may be a name, or a row put out of use. "# B" and "#left" are comments, unless most rows are.
    others = [row for row in alike if not _NUMBERED.match(row[1][0])]
    if doubtful := [row for row in others if len(others) >= len(data) or _MARKED_CODE.fullmatch(row[1][0])]:
        warnings.warn(
            f"Line {doubtful[0][0]}, {doubtful[0][1][0]!r}, and any like it are skipped as comments. Rename it if it "
            "is data, and otherwise delete it.",
            ReproWarning,
            stacklevel=4,
        )
    return numbered


def _is_units(cells: list[str], columns: Collection[int]) -> bool:
    """With `columns`, a unit must stand in one of them: a row may be called A, or min."""
    said = [cell for place, cell in enumerate(cells) if place in columns or not columns]
    has_unit = any(is_unit(cell) or is_bracketed(cell) or cell == "-" for cell in said)
    numbers = {cell for cell in said if is_number(cell)} - ({"1"} if has_unit else set())  # 1 is for no dimension
    return (has_unit or any(map(UNIT_LABEL.fullmatch, cells[:1]))) and not numbers


def _with_units(labels: list[str], units: list[str]) -> list[str]:
    units = ["" if UNIT_LABEL.fullmatch(unit) or unit in ("-", "1") else unit for unit in units]
    units = [f"({unit})" if unit and not is_bracketed(unit) else unit for unit in units]
    return [" ".join(pair).strip() for pair in zip_longest(labels, units, fillvalue="")]


def _under_names(rows: list[Row], names: Sequence[str]) -> tuple[list[str], list[Row]] | None:
    """The row that has all the names, with its units, and the rows below. An instrument may write anything above."""
    found = None
    for index, (_, labels) in enumerate(rows if names else []):
        if _numeric_places(labels) and not set(names) <= set(labels):
            continue
        places = [[place for place, label in enumerate(labels) if matches(label, name)] for name in names]
        if not all(places):
            continue
        columns = [each[0] for each in places]
        below = [row for row in rows[index + 1 :] if row[1] != labels]  # files that were joined repeat their header
        # Below the header come units, perhaps after longer names, or else data, however mistyped.
        is_units = [_is_units(cells, columns) for _, cells in below[:2]]
        start = int(is_units == [False, True] and not any(map(is_meant_as_number, below[0][1])))
        if any(is_units[start : start + 1]):
            labels = _with_units(labels, below[start][1])
            below = below[start + 1 :]
        found = index, columns, labels, below
        if not below or set(columns) <= _numeric_places(below[0][1]):
            break
    if found is None:
        return None
    index, columns, labels, below = found
    for line, cells in rows[:index]:
        if set(columns) <= _numeric_places(cells) and len(cells) == len(rows[index][1]):
            if is_number(cells[0]):
                raise InputError(f"line {line} looks like data, and stands above the header. Move or delete it")
            warnings.warn(f"Line {line} stands above the header, and is left out.", ReproWarning, stacklevel=4)
    return labels, below


def _under_any_header(rows: list[Row], wanted: int) -> tuple[list[str], list[Row]]:
    """The data begins below the last line of text that comes before any row with numbers where the last row has."""
    last = next((_numeric_places(cells) for _, cells in reversed(rows) if _numeric_places(cells)), set())
    regular = next((i for i, (_, cells) in enumerate(rows) if last and last <= _numeric_places(cells)), len(rows))
    is_text = [
        not _is_data(cells, wanted) or (i > 0 and _is_units(cells, last)) for i, (_, cells) in enumerate(rows[:regular])
    ]
    is_header = [each and (all(is_text[:i]) or len(rows[i][1]) >= len(last)) for i, each in enumerate(is_text)]
    first = max((i + 1 for i, each in enumerate(is_header) if each), default=0)
    if first > 1 and is_text[first - 2] and _is_units(rows[first - 1][1], last):
        return _with_units(rows[first - 2][1], rows[first - 1][1]), rows[first:]
    return rows[first - 1][1] if first else [], rows[first:]


def _lines(text: str) -> tuple[list[tuple[int, str]], list[tuple[int, str]]]:
    """Those that are no comments, and those that begin like one. A spreadsheet's error begins no comment."""
    lines = [(number, line.strip(" ")) for number, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;|"')]
    data = [(number, line) for number, line in lines if not _COMMENT.match(line)]
    begins_with_number = bool(data) and is_meant_as_number(data[-1][1].lstrip('"'))
    one_column = begins_with_number and not re.search(r"[;|\t ]|,.*,", data[-1][1])
    if len(data) < len(lines):
        for number, line in lines:
            cell, *others = (cell.strip('" ') for cell in re.split(r"[,;|\t]| (?![!?])", line))
            if not cell.startswith("#"):
                continue
            numeric = all(is_meant_as_number(other) or may_be_error(other) for other in others[:2] if other)
            is_like_data = begins_with_number and _marks(line) == _marks(data[-1][1]) and re.search(r"\d|.#\w", line)
            if (is_error(cell) and (numeric or " " not in line)) or (may_be_error(cell) and numeric and is_like_data):
                data.append((number, line))
            elif may_be_error(cell) and not any(others) and one_column and data[0][0] < number:
                warnings.warn(f"Line {number}, {cell!r}, is skipped as a comment.", ReproWarning, stacklevel=4)
    return sorted(data), sorted({line for line in lines if re.match(r'"?(#|%|//)', line[1])} - set(data))


def _marks(line: str) -> str:
    """The strongest of the marks that may part its cells."""
    return next((mark for mark in ";\t|, " if mark in line), "")


def _delimiter(lines: list[str], wanted: int) -> str:
    """The mark between cells, judged from the last lines, where no title can mislead. Empty for a single column."""
    first, tail = ([re.sub(r'"[^"]*"', "0", line) for line in part] for part in (lines[:20], lines[-20:]))
    tail = [line for line in tail if re.search(r"\d", line)] or tail
    for mark in ";\t|":
        if 2 * sum(mark in line for line in tail) >= len(tail) > 0:
            return mark
    if wanted != 1:
        last = next((line for line in reversed(tail) if not _SENTENCE.match(line)), tail[-1])
        spaced = len(last.split()) >= (wanted or 2) and not re.search(r",\s|\s,", last)
        spaced &= bool(wanted) or not re.search(r"[^\d\s],|,\S*,", last)
        return " " if spaced and last.count(",") <= len(last.split()) else ","
    # One column is wanted, so a comma is a decimal mark unless a header or the numbers show several columns.
    header = [line for line in first if not is_meant_as_number(line)][-1:]
    several = any("," in line and (line.count(",") > 1 or "." in line or line.endswith(",")) for line in tail)
    return "," if several or any("," in line for line in header) else ""


def _split(line: str, delimiter: str) -> list[str]:
    cells = next(csv.reader([line], delimiter=delimiter or "\x1f", skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _is_data(cells: list[str], wanted: int) -> bool:
    """A row with a mistyped number is still data, so that it is reported and not skipped as a header."""
    filled = [cell for cell in cells if cell]
    if wanted != 1 and len(filled) == 1 and re.search(r"[A-Za-z]{3}", filled[0]):
        return is_error(filled[0])  # or else a title
    if not wanted and all(re.search(r"[^\W\deE]{2}|°|\d [^\W\d]|^[^\W\d]", cell) for cell in filled):
        return any(map(is_error, filled))  # or else a header, though it be "20 °C"
    return any(is_meant_as_number(cell) or (len(filled) > 1 and may_be_error(cell)) for cell in filled)
