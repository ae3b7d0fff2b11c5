"""Text as editors, spreadsheets and Windows save it."""

import codecs
import contextlib
import gzip
import io
import tempfile
from collections.abc import Iterator
from pathlib import Path

from ..errors import InputError
from ..runtime.resources import free_memory

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
LEGACY = "cp1252"
GZIP = b"\x1f\x8b"
MOST_EXPANSION = 200  # of a gzip file, beyond its first 100 MB


def read_bytes(path: Path, limit: float) -> bytes:
    try:
        if path.stat().st_size <= limit:
            with path.open("rb") as file:
                content = file.read() if path.is_file() else file.read(int(min(limit, 1e8)) + 1)
            if len(content) <= min(limit, limit if path.is_file() else 1e8):
                return content
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    raise InputError(f"{path} is larger than the limit of {limit / 1e6:,.0f} MB. Check that it is the right file.")


def read_unpacked(path: Path) -> bytes:
    return unpacked(read_bytes(path, free_memory() / 2))


def unpacked(content: bytes) -> bytes:
    if not content.startswith(GZIP):
        return content
    limit = int(min(free_memory() / 4, 1e8 + MOST_EXPANSION * len(content)))
    with gzip.open(io.BytesIO(content)) as file:
        parts = []
        while part := file.read(1 << 24):
            parts.append(part)
            if file.tell() > limit:
                raise InputError(f"it unpacks to more than {limit / 1e6:,.0f} MB, the limit for its size. Unpack it")
    return b"".join(parts)


@contextlib.contextmanager
def as_file(content: bytes) -> Iterator[str]:
    """For a library that only opens paths, after we have unpacked or decoded the user's file."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "copy")
        path.write_bytes(content)
        yield str(path)


def encoding_of(content: bytes) -> str:
    """From a byte-order mark, or the zero bytes of UTF-16. What is not UTF-8 is taken as Windows' Western page."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    even, odd = content[:400:2], content[1:400:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.7 * len(zeros) and 0 not in letters:
            return encoding
    try:
        content.decode("utf-8")
    except UnicodeDecodeError:
        return LEGACY
    return "utf-8"


def decode(content: bytes) -> str:
    """With \\n for every line end, and without byte-order marks or DOS's end-of-file mark."""
    text = content.decode(encoding_of(content), errors="replace")
    return text.replace("\ufeff", "").rstrip("\x1a\x00").replace("\r\n", "\n").replace("\r", "\n")


def as_utf8(content: bytes) -> bytes:
    """What `decode` gives, as bytes. A large plain file is not copied."""
    if not content.isascii() or b"\0" in content[:400] or content.endswith((b"\x1a", b"\0")):
        return decode(content).encode()
    return content.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in content else content
