"""{NAME} in commands and paths, and in the templates of a solver's input."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from ..errors import InputError
from ..formats.text import LEGACY, decode, encoding_of, read_bytes
from .sections import Section, nearest

LARGEST_TEMPLATE = 1e9
_PLACEHOLDER = re.compile(r"\{\{(\w+)\}\}|\{(\w+)\}")
_IN_TEMPLATE = re.compile(rb"\{(\w+)\}")


def fill(template: str, values: Mapping[str, str]) -> str:
    """Replace each {name}, in one pass. {{name}} stands for {name} itself, and other braces are plain text."""
    return _PLACEHOLDER.sub(lambda found: values[found[2]] if found[2] else f"{{{found[1]}}}", template)


def placeholders(template: str) -> set[str]:
    return {found[2] for found in _PLACEHOLDER.finditer(template) if found[2]}


def require_known(section: Section, key: str, templates: Sequence[str], names: Sequence[str]) -> None:
    for template in templates:
        if "\0" in template or (not template and key != "command"):
            raise section.wrong(key, "text that is not empty and has no null character")
        for unknown in placeholders(template) - {*names, "dir"}:
            raise InputError(
                f"{section.name(key)} has the unknown placeholder {{{unknown}}}. {nearest(unknown, [*names, 'dir'])}, "
                f"or write {{{{{unknown}}}}} to keep it as text"
            )


@dataclass(frozen=True)
class Template:
    """An input file. All its braces are its own, but for those round the name of a parameter."""

    name: str  # within each run's folder
    content: bytes
    is_text: bool

    @classmethod
    def read(cls, folder: Path, name: str) -> "Template":
        """Text gets plain line ends, and loses what Windows' editors add and no solver reads. A code page is kept."""
        content = read_bytes(folder / name, LARGEST_TEMPLATE)
        path = PurePosixPath(name)
        is_text = "\0" not in decode(content[:8000])
        if is_text and encoding_of(content) != LEGACY:
            content = decode(content).encode()
        elif is_text:
            content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        return cls(path.name if path.is_absolute() or ".." in path.parts else str(path), content, is_text)

    @property
    def placeholders(self) -> set[str]:
        return {name.decode() for name in _IN_TEMPLATE.findall(self.content)} if self.is_text else set()

    def write(self, folder: Path, values: Mapping[str, str]) -> None:
        def value(found: re.Match[bytes]) -> bytes:
            if (number := values.get(found[1].decode())) is None:
                return found[0]
            # Nastran takes 1e-05 for a mistake: a real number must have a point.
            return (number if "." in number else number.replace("e", ".0e")).encode()

        (folder / self.name).parent.mkdir(parents=True, exist_ok=True)
        (folder / self.name).write_bytes(_IN_TEMPLATE.sub(value, self.content) if self.is_text else self.content)
