"""The number in a cell, under either decimal mark, and what spreadsheets put there in its place."""

import re

import numpy as np

from ...errors import InputError

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_STARTS_AS_NUMBER = re.compile(r"'?[-+]?([.,]?\d|nan$|inf(inity)?$)", re.IGNORECASE)
# In every language an error is # and capitals. Nearly all have a slash, or end in ! or ?.
_ERROR = re.compile(r"#(\S+ ?[!?]|\w{1,2}[/.]\w{1,2}\.?|NV|YOK|HI.NYZIK|NEN._K_DISPOZICI|NEDOSTUPN.)")
_MILLIONS = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})+$")  # a mark that comes twice is no decimal mark
_LIKE_AN_ERROR = re.compile(r"#[^-+.\d\s]+")

Row = tuple[int, list[str]]  # the line number and the cells


def is_error(cell: str) -> bool:
    return bool((_ERROR.fullmatch(cell) and cell == cell.upper()) or re.fullmatch(r"[^\W\d]+ ?: ?5\d\d", cell))


def may_be_error(cell: str) -> bool:
    """It may as well begin a comment."""
    return bool(_LIKE_AN_ERROR.fullmatch(cell)) and cell == cell.upper()


def is_meant_as_number(cell: str) -> bool:
    return bool(_STARTS_AS_NUMBER.match(cell)) or is_error(cell)


def is_number(cell: str) -> bool:
    """Under some decimal mark and grouping."""
    return bool(re.fullmatch(r"'?[-+]?[.,]?\d[\d.,' \u2019]*([eEdD][-+]?\d+)?", cell))


def numbers_in(rows: list[Row], delimiter: str) -> np.ndarray:
    cells = [(line, cell.lstrip("'")) for line, row in rows for cell in row]
    mark = _decimal_mark(cells, delimiter)
    grouping = re.compile(rf"[-+]?[1-9]\d{{0,2}}([{'.' if mark == ',' else ','} '\u2019]\d{{3}})+(?=[{mark}]\d*$|$)")
    values = []
    for line, cell in cells:
        plain = cell
        if grouped := grouping.match(cell):
            plain = re.sub(r"[^-+\d]", "", grouped[0]) + cell[grouped.end() :]
        elif mark == "," and "." in cell:
            raise InputError(f"line {line} has {cell!r}, and other lines have decimal commas. Use one decimal mark")
        plain = re.sub("[dD]", "e", plain.replace(mark, "."))
        if not _NUMBER.fullmatch(plain) or not np.isfinite(float(plain)):
            raise InputError(f"line {line} has {repr(cell) if cell else 'an empty cell'}, not a number. Correct it")
        values.append(float(plain))
    return np.reshape(values, (len(rows), -1))


def _decimal_mark(cells: list[tuple[int, str]], delimiter: str) -> str:
    def could_be_thousands(mark: str) -> list[bool]:
        return [bool(re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}[{mark}]\d{{3}}", cell)) for _, cell in cells if mark in cell]

    def ambiguous(mark: str) -> InputError:
        line, cell = next(each for each in cells if mark in each[1])
        return InputError(
            f"line {line} has {cell!r}, where the {mark!r} may mark decimals or thousands. Write it plainly"
        )

    both = next((cell for _, cell in cells if "," in cell and "." in cell), None)
    if both:
        return "," if both.rfind(",") > both.rfind(".") else "."
    if millions := next(filter(None, (_MILLIONS.match(cell) for _, cell in cells)), None):
        return "." if millions[1] == "," else ","
    commas = could_be_thousands(",")
    points = could_be_thousands(".")
    if commas and points:
        if all(commas) or all(points):
            raise ambiguous("," if all(commas) else ".")
        return ","
    if commas:
        if all(commas) and delimiter != ";":
            raise ambiguous(",")
        return ","
    if (
        points
        and all(points)
        and delimiter == ";"
        and any(re.fullmatch(r"[-+]?[1-9]\d{1,2}", cell) for _, cell in cells)
    ):
        raise ambiguous(".")
    return "."
