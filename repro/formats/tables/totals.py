"""Rows that sum up the others, as a spreadsheet has below its data."""

import re
import warnings

import numpy as np

from ...errors import InputError, ReproWarning
from .units import words

_TOTAL = re.compile(
    r"(sub|sous|grand)?tota(l|ls|le|les|li|al|ux|lt)|(zwischen|gesamt)?sum(me|men|ma|s)?|som|somm[ae]|s[ou]ma|"
    r"(ins)?gesamt(ergebnis)?|ergebnis|razem|celkem|toplam|yhteensa|osszesen|итого|всего|сумма|合計|合计|总计|総計|\u03c3"
)
_STATISTIC = re.compile(
    r"mean|average|avg|median|mittel(wert)?|durchschnitt|moyenne|medi[ao]|promedio|gemiddelde|среднее|平均|"
    r"min(imum)?|max(imum)?|count|anzahl|std(ev)?"
)


def without_totals(numbers: np.ndarray, lines: list[int], labels: list[str]) -> np.ndarray:
    """`labels` is the text in each row's other cells."""
    kept = np.ones(len(numbers), bool)
    # In a list of one parameter's values, "mean" and "max" are cases, and one value may be the sum of two by chance.
    is_wide = numbers.shape[1] > 1
    # Among rows called "near" and "far", so is "max". Among "A1" and "A2", it stands out.
    neighbours = {_kind(label) for label in set(labels) if not _names_a_summary(label, True)}
    stands_out = is_wide and bool(neighbours) and "word" not in neighbours
    # Statistics end a table, and never begin one.
    stands_out &= _names_a_summary(labels[-1], True) and not _names_a_summary(labels[0], True)
    called = [row for row, label in enumerate(labels) if label and _names_a_summary(label, stands_out and row > 1)]
    # A table whose rows are all called "total pressure" has no totals.
    if 2 * len(called) <= len(numbers) + 1 and len(called) < 1000:
        for row in called:
            group = numbers[max((each + 1 for each in called if each < row), default=0) : row]
            others = np.delete(numbers, called, axis=0)
            if any(_summarises(numbers[row], rows) for rows in (group, others) if len(rows)):
                kept[row] = False
                warnings.warn(
                    f"Line {lines[row]}, {labels[row]!r}, sums up other rows and is left out.", ReproWarning, 4
                )
            elif all(map(_TOTAL.fullmatch, words(labels[row]))):
                raise _total(lines[row], labels[row])
    if (
        kept.all()
        and len(numbers) > (2 if is_wide else 4)
        and numbers[-1].any()
        and not _STATISTIC.fullmatch(labels[-1].casefold())
        and _agree(numbers[-1], numbers[:-1].sum(axis=0))
    ):
        kinds = [_kind(label) for label in labels]
        if kinds[-1] not in kinds[:-1]:
            raise _total(lines[-1], labels[-1])
        if kinds[-1] == "word" or len(numbers) > 4 or lines[-1] - lines[-2] > lines[1] - lines[0]:
            warnings.warn(f"Line {lines[-1]} is the sum of those above. Delete it if it is a total.", ReproWarning, 4)
    return numbers[kept]


def _names_a_summary(label: str, or_statistic: bool) -> bool:
    return any(_TOTAL.fullmatch(word) or (or_statistic and _STATISTIC.fullmatch(word)) for word in words(label))


def _kind(label: str) -> str:
    if not label:
        return "none"
    return "code" if re.search(r"\d|^[ -~]{1,2}$", label) else "word"


def _summarises(row: np.ndarray, rows: np.ndarray) -> bool:
    summaries = [summary(rows, axis=0) for summary in (np.sum, np.mean, np.median, np.min, np.max, np.std)]
    summaries += [np.full(len(row), len(rows)), np.std(rows, axis=0, ddof=int(len(rows) > 1))]
    return any(_agree(row, summary, 5e-3) for summary in summaries)


def _agree(row: np.ndarray, summary: np.ndarray, rounding: float = 1e-5) -> bool:
    return bool(np.abs(row - summary).max() <= rounding * np.abs(summary).max())


def _total(line: int, label: str) -> InputError:
    return InputError(f"line {line}{label and f', {label!r},'} seems to be a row of totals. Delete it, or rename it")
