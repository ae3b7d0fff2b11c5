"""Numbers taken one run after another, from text or binary, never past the end."""

import numpy as np
from numpy.typing import DTypeLike

from ..entries import truncated


def numbers(text: bytes | str) -> np.ndarray:
    return np.array(text.split(), float)


class Cursor:
    """`order` is that of the bytes, < or >. Without it, `content` is text."""

    def __init__(self, content: bytes, order: str | None = None, position: int = 0) -> None:
        self.content = content
        self.order = order
        self.position = position
        self.words = np.empty(0) if order else numbers(content)

    def take(self, dtype: DTypeLike, count: int) -> np.ndarray:
        dtype = np.dtype(dtype)
        count = int(count)
        start = self.position
        self.position += count * (dtype.itemsize if self.order else 1)
        if count < 0 or self.position > len(self.content if self.order else self.words):
            raise truncated(f"{count} numbers are promised, and fewer follow")
        if self.order:
            return np.frombuffer(self.content, dtype.newbyteorder(self.order), count, start)  # type: ignore[arg-type]
        return self.words[start : self.position].astype(dtype if dtype.kind == "f" else np.int64)

    def one(self, dtype: DTypeLike) -> int:
        return int(self.take(dtype, 1)[0])

    def table(self, dtype: DTypeLike, rows: int, width: int) -> np.ndarray:
        return self.take(dtype, int(rows) * int(width)).reshape(rows, width)

    def records(self, fields: list[DTypeLike], count: int) -> list[np.ndarray]:
        """A column for each field."""
        if self.order:
            table = self.take([(f"f{i}", dtype) for i, dtype in enumerate(fields)], count)
            return [table[f"f{i}"] for i in range(len(fields))]
        columns = self.table(float, count, len(fields)).T
        return [c.astype(d) if np.dtype(d).kind == "f" else c for c, d in zip(columns, fields, strict=True)]
