"""SciPy's fast Matrix Market parser, fed only with lines that it cannot misread.

It takes as much of each number as it understands and drops the rest of the line: 1.5D+02 is 1.5, and 1,5 is 1.
"""

import io
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np
import scipy.io

from ..numerals import D_TO_E

CHUNK = 1 << 18  # bytes, so that the checks run in the processor's cache


def parse_if_plain(header: str, body: BinaryIO, count: int, width: int, axes: int) -> Any:
    """What SciPy reads, or None unless `body` is `count` lines of `width` plain numbers, led by `axes` indices."""
    seen = 0

    def checked() -> Iterator[bytes]:
        nonlocal seen
        yield header.encode()
        while chunk := body.read(CHUNK):
            chunk = b"".join([b"\n", chunk, body.readline(CHUNK).rstrip(b"\n"), b"\n"])
            chunk = chunk.translate(D_TO_E) if b"D" in chunk[:200] else chunk
            found = _plain_entries(chunk, width, axes)
            if found is None:
                seen = -1
                return
            seen += found
            yield chunk[1:]

    try:
        matrix = scipy.io.mmread(io.BufferedReader(_Stream(checked()), CHUNK), spmatrix=False)
    except (ValueError, OverflowError):
        return None
    return matrix if seen == count else None


def _plain_entries(lines: bytes, width: int, axes: int) -> int | None:
    """Judged from the characters that are not digits, each with the one before it and whether digits lie between."""
    text = np.frombuffer(lines, np.uint8)
    places = np.flatnonzero(text - np.uint8(ord("0")) > 9)
    marks = text.take(places, mode="clip")
    after_digit = np.diff(places) > 1
    blank = (marks == ord(" ")) | (marks == ord("\n")) | (marks == ord("\t")) | (marks == ord("\r"))
    sign = (marks == ord("-")) | (marks == ord("+"))
    point = marks == ord(".")
    exponent = (marks == ord("e")) | (marks == ord("E"))
    opening = blank.copy()
    opening[1:] |= sign[1:] & blank[:-1]
    ends = blank[1:] & (after_digit | point[:-1])
    allowed = (
        ends
        | (blank[1:] & blank[:-1])
        | (sign[1:] & ~after_digit & (blank | exponent)[:-1])
        | (point[1:] & opening[:-1])
        | (exponent[1:] & (opening | point)[:-1])
    )
    is_whole = blank[:-1].compress(ends)
    if not allowed.all() or len(is_whole) % width or not all(is_whole[axis::width].all() for axis in range(axes)):
        return None
    return len(is_whole) // width


class _Stream(io.RawIOBase):
    def __init__(self, chunks: Iterator[bytes]) -> None:
        self.chunks = chunks
        self.rest = memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self.rest = self.rest or memoryview(next(self.chunks, b""))
        size = min(len(buffer), len(self.rest))
        buffer[:size], self.rest = self.rest[:size], self.rest[size:]
        return size
