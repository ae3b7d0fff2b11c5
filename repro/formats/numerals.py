"""Columns of numbers in text, as C and Fortran programs print them."""

import io
import re
import warnings

import numpy as np

from ..errors import InputError
from .entries import truncated

_BARE_EXPONENT = re.compile(rb"([-+])(?<=[\d.][-+])(?=\d{3}\b)")
D_TO_E = bytes.maketrans(b"dD", b"eE")


def with_e_exponents(text: bytes) -> bytes:
    """Fortran writes 1.5D+02, and drops the letter from 1.5-100."""
    return _BARE_EXPONENT.sub(rb"e\1", text.translate(D_TO_E))


def load_columns(body: bytes, delimiter: str | None = None, comment: str | None = None) -> np.ndarray:
    """A row for each line. Raises ValueError if the lines are not all numbers, or differ in length."""

    def load(text: bytes) -> np.ndarray:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about an empty body, which a zero matrix has
            return np.loadtxt(io.BytesIO(text), delimiter=delimiter, comments=comment, ndmin=2, encoding="latin-1")

    try:
        return load(body)
    except ValueError:
        pass
    try:
        return load(body.translate(D_TO_E))
    except ValueError:
        return load(with_e_exponents(body))


def load_complex(body: bytes, delimiter: str | None = None, comment: str | None = None) -> np.ndarray:
    """As `load_columns`, for numbers such as (1+2j), 1+2i and 1 - 2i."""
    for spaced, joined in ((b" + ", b"+"), (b" - ", b"-"), (b"+-", b"-"), (b"i", b"j")):
        body = body.replace(spaced, joined)
    return np.loadtxt(io.BytesIO(body), complex, delimiter=delimiter, comments=comment, ndmin=2, encoding="latin-1")


def fixed_integers(fields: np.ndarray) -> np.ndarray:
    """From a row of characters for each, aligned to the right. A blank is zero."""
    digits = np.ascontiguousarray(fields.T) - np.uint8(ord("0"))
    total = np.zeros(len(fields), np.int64)
    is_digit = digits < 10
    if not (is_digit | (ord(" ") == fields.T)).all() or (is_digit[:-1] & ~is_digit[1:]).any():
        raise ValueError("a whole number is not in its columns")
    for place in (digits * is_digit)[is_digit.any(axis=1)]:
        total = 10 * total + place
    return total


def fixed_reals(fields: np.ndarray) -> np.ndarray:
    """From a row of characters for each."""
    words = np.frombuffer(fields.tobytes().translate(D_TO_E), f"S{fields.shape[1]}")
    try:
        return words.astype(float)
    except ValueError:
        return load_columns(b"\n".join(words)).reshape(len(fields))


def counted_rows(body: bytes, count: int, width: int, comment: str | None = None) -> np.ndarray:
    """The `count` lines that a header has promised, each with `width` numbers."""
    refuse_cut_number(body)
    try:
        table = load_columns(body, comment=comment)
    except ValueError as error:
        if body.count(b"\n") < count - 1 or len(body[-400:].rstrip().rpartition(b"\n")[2].split()) < width:
            raise truncated(f"its header promises {count} entries, and the last is incomplete or missing") from None
        cause = str(error).split(";")[0].rstrip(".")
        raise InputError(f"an entry is malformed ({cause}). Give {width} numbers a line, with decimal points") from None
    if len(table) < count:
        raise truncated(f"its header promises {count} entries, and it has {len(table)}")
    if table.size and table.shape[1] != width:
        raise InputError(f"its entries have {table.shape[1]} numbers, where its banner implies {width}. Correct one")
    if len(table) > count:
        raise InputError(f"it has {len(table)} entries, and its header promises {count}. Correct the header")
    return table if count else np.empty((0, width))


def are_whole(numbers: np.ndarray) -> bool:
    return bool((np.abs(numbers) < 2**53).all() and (np.rint(numbers) == numbers).all())


def indices(numbers: np.ndarray) -> np.ndarray:
    if not are_whole(numbers):
        raise InputError("an index is not a whole number. Check the order of its columns")
    return numbers.astype(np.int64)


def values_of(columns: np.ndarray) -> np.ndarray:
    """From one column, or from a real and an imaginary one."""
    return columns[:, 0] if columns.shape[1] == 1 else np.ascontiguousarray(columns).view(complex)[:, 0]


def refuse_cut_number(content: bytes) -> None:
    """A file with no final line end may have been cut inside its last number. That shows if the others are longer."""
    text = re.sub("[,;]", " ", content[-4000:].decode("latin-1"))
    if not text or text[-1].isspace():
        return
    *lines, last = (line.split()[-1].lstrip("+-") for line in text.split("\n")[-21:] if line.strip())
    others = [token for token in lines[1:] if re.fullmatch(r"\d*\.\d{4,}([eEdD][-+]?\d+)?", token)]
    if len(others) < max(1, len(lines) // 2):
        return
    lost_exponent = all(re.search("[eEdD]", token) for token in others) and not re.search("[eEdD]", last)
    lengths = [len(token) for token in others]
    if lost_exponent or len(last) < min(lengths) - (2 if len(set(lengths)) > 1 else 0):
        raise InputError(
            f"it seems truncated: its last number, {last}, is shorter than the others, and no line end follows. Write "
            "it again, or add the line end if it is whole"
        )
