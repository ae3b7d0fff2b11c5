"""The keywords of an Abaqus or CalculiX deck, with its includes put in place."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..numerals import with_e_exponents
from ..text import decode
from .cells import unsupported
from .includes import Includes


@dataclass(frozen=True)
class Keyword:
    name: str  # in capitals and without blanks, like the keys of the options
    options: dict[str, str]
    lines: list[str]

    def __str__(self) -> str:
        """As it is written in a deck. What it read from another file is in its lines."""
        is_inlined = self.name in ("NODE", "ELEMENT")
        options = [(key, value) for key, value in self.options.items() if key and not (is_inlined and key == "INPUT")]
        heading = ",".join([f"*{self.name}", *(f"{key}={value}" if value else key for key, value in options)])
        return "\n".join([heading, *self.lines, ""])

    def numbers(self, width: int) -> np.ndarray:
        """A row for each line. Blank and missing numbers are zero."""
        if any("<" in line for line in self.lines):
            raise unsupported(f"a <parameter> under *{self.name}")
        lines = with_e_exponents("\n".join(self.lines).encode()).decode().splitlines()
        rows = [[float(cell.strip() or 0) for cell in (line.split(",") + [""] * width)[:width]] for line in lines]
        return np.reshape(rows, (-1, width))


def keywords(content: bytes, path: Path, folders: Sequence[Path] = (), *, continued: bool = True) -> list[Keyword]:
    """In Abaqus a keyword line that ends in a comma is `continued` on the next. In CalculiX it is not."""
    found = [Keyword("", {}, [])]
    for line in _lines(content, Includes(path, folders), (path,), continued):
        if isinstance(line, Keyword):
            found.append(line)
        else:
            found[-1].lines.append(line)
    return found


def _lines(content: bytes, includes: Includes, chain: tuple[Path, ...], continued: bool) -> Iterator[Keyword | str]:
    stripped = (line.strip() for line in decode(content).split("\n"))
    lines = [line for line in stripped if line and not line.startswith("**")][::-1]
    while lines:
        line = lines.pop()
        if not line.startswith("*"):
            yield line
            continue
        while continued and line.endswith(",") and lines and _could_be_options(lines[-1]):
            line += lines.pop()
        name, *pairs = (part.partition("=") for part in line[1:].split(","))
        keyword = Keyword(_key(name[0]), {_key(key): value.strip().strip('"') for key, _, value in pairs}, [])
        if keyword.name != "INCLUDE":
            yield keyword
        if keyword.name in ("INCLUDE", "NODE", "ELEMENT") and "INPUT" in keyword.options:
            inner, longer = includes.read(keyword.options["INPUT"], chain)
            yield from _lines(inner, includes, longer, continued)


def _could_be_options(line: str) -> bool:
    return line[0].isalpha() and ("=" in line or "," not in line)


def _key(text: str) -> str:
    return "".join(text.split()).upper()
