"""The numbers 0, 1, 2, ... that pandas writes over columns and beside rows that have no names."""

import re
import warnings

from ...errors import ReproWarning

_HEADER = re.compile(r'\s*?(?P<corner>(?:"")?[,;\t])?(?P<labels>"?0"?(?:[,;\t ]"?\d+"?)*) *\n')


def begins_with_counted_labels(text: str) -> bool:
    found = _HEADER.match(text)
    labels = re.findall(r"\d+", found["labels"]) if found else []
    is_counted = labels == [str(column) for column in range(len(labels))]
    return bool(found and is_counted and (found["corner"] or len(labels) > 1))


def without_pandas_labels(text: str, *, is_matrix: bool = False) -> str:
    """The header's line is left empty, so that the others keep their numbers."""
    if not (found := _HEADER.match(text)) or not begins_with_counted_labels(text):
        return text
    blank = "\n" * found[0].count("\n")
    lines = text[found.end() :].rstrip().split("\n")
    width = len(re.findall(r"\d+", found["labels"]))
    if found["corner"]:
        cells = [line.partition(found["corner"][-1]) for line in lines]
        body = "\n".join(rest for _, _, rest in cells)
        if found["corner"][-1] == "," and re.fullmatch(r"[-\d,\n]+", body):
            body = body.replace(",", " ")  # or two whole numbers would look like one with a decimal comma
        return f"{blank}{body}\n" if all(name for name, _, _ in cells) else text
    # With no corner, only its spelling tells a header from a first row: pandas gives every number a decimal point.
    numbers = re.split(r"[;\s]+" if re.search(r"[;\t ]", found["labels"]) else r"[,\s]+", " ".join(lines[:100]))
    have_points = all(re.search(r"[.,]|\d[ej]", number) for number in numbers)
    is_telling = have_points and any(number.endswith((".0", ",0")) for number in numbers)
    if is_matrix and have_points and len(lines) + 1 != width and (is_telling or len(lines) == width):
        return blank + text[found.end() :]
    are_whole = all(re.fullmatch(r"-?\d+", number) for number in numbers) and " " not in found["labels"]
    if is_telling or ((have_points or are_whole) and width > 2) or (is_matrix and len(lines) == width > 2):
        warnings.warn(
            f"The first line, {found['labels'][:20]!r}, is read as numbers, but may be the header that pandas writes. "
            "Delete it if it is, and otherwise write its first number as 0.0.",
            ReproWarning,
            stacklevel=4,
        )
    return text
