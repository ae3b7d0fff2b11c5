"""Typed access to a TOML file, with errors that name the key."""

import difflib
import math
import re
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..formats.text import LEGACY, decode, encoding_of, read_bytes

LARGEST_FILE = 1e6
REQUIRED: Any = object()


def nearest(word: str, choices: Sequence[str]) -> str:
    close = [c for c in choices if word.lower().startswith(c)] or difflib.get_close_matches(
        word.lower(), choices, 1, 0.5
    )
    return (f"Did you mean {close[0]}? " if close else "") + f"Choose from {', '.join(choices)}"


def read_toml(path: Path) -> dict[str, Any]:
    content = read_bytes(path, LARGEST_FILE)
    text = decode(content).replace("\u00a0", " ")
    try:
        data = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip()[:120] if place else ""
        raise InputError(
            f"{path} is not valid TOML: {error}{f', in {line!r}' if line else ''}. Use straight quotes round text, "
            "decimal points in numbers, and / in paths."
        ) from None
    if encoding_of(content) == LEGACY and not str(data).isascii():
        raise InputError(f"{path} has accented text in an unknown code page. Save it as UTF-8.")
    return data


class Section:
    def __init__(self, data: Any, where: str, keys: Sequence[str] | None) -> None:
        self._where = where
        if not isinstance(data, dict):
            raise InputError(f"{where} must be a table, such as {{ {(keys or ['name'])[0]} = ... }}")
        self.data: dict[str, Any] = data
        for key in data:
            if keys is not None and key not in keys:
                is_top_key = key in ("tol", "output_tol", "check", "real", "modes")
                advice = "Put it above the first [section]" if is_top_key else nearest(key, keys)
                raise InputError(f"{self.name(key)} is not a valid key. {advice}")

    def name(self, key: str) -> str:
        return f"{self._where}.{key}" if self._where else key

    def wrong(self, key: str, wanted: str) -> InputError:
        found = f"is {self.data[key]!r}" if key in self.data else "is missing"
        return InputError(f"{self.name(key)} {found}. Give {wanted}")

    def get(self, key: str, kind: type | tuple[type, ...], wanted: str, default: Any = REQUIRED) -> Any:
        if key not in self.data and default is not REQUIRED:
            return default
        value = self.data.get(key)
        if not isinstance(value, kind) or (isinstance(value, bool) and kind is not bool):
            raise self.wrong(key, wanted)
        return value

    def section(self, key: str, keys: Sequence[str] | None, default: Any = REQUIRED) -> "Section":
        return Section(self.get(key, dict, f"a table, such as [{self.name(key)}]", default), self.name(key), keys)

    def number(self, key: str, above: float = -math.inf, below: float = math.inf, default: Any = REQUIRED) -> Any:
        bounds = [f"{word} {bound:g}" for word, bound in (("above", above), ("below", below)) if math.isfinite(bound)]
        wanted = f"a number {' and '.join(bounds)}".strip()
        value = self.get(key, (int, float), wanted, default)
        if key in self.data and not max(above, -1e300) < value < min(below, 1e300):
            raise self.wrong(key, wanted)
        return value if value is None else float(value)

    def count(self, key: str, least: int, most: int, default: Any) -> Any:
        wanted = f"a whole number from {least} to {most}"
        value = self.get(key, (int, float), wanted, default)
        if key in self.data and not (least <= value <= most and value == int(value)):
            raise self.wrong(key, wanted)
        return value if value is None else int(value)

    def strings(self, key: str, wanted: str, default: Any = REQUIRED) -> list[str]:
        """A list of strings. Numbers in it count as their text."""
        values = self.get(key, list, wanted, default)
        if not all(isinstance(value, str | int | float) and not isinstance(value, bool) for value in values):
            raise self.wrong(key, wanted)
        return [str(value) for value in values]
