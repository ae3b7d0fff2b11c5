"""The files that a mesh file names."""

from collections.abc import Sequence
from pathlib import Path

from ...errors import InputError
from ..text import read_bytes
from .cells import LARGEST_FILE

MOST_FILES = 10_000


class Includes:
    """They share one limit on size with the main file."""

    def __init__(self, main: Path, folders: Sequence[Path] = ()) -> None:
        self.folders = [*folders, main.parent]
        self.main = main
        self.room = LARGEST_FILE - main.stat().st_size
        self.count = 0

    def read(self, name: str, chain: tuple[Path, ...]) -> tuple[bytes, tuple[Path, ...]]:
        """`chain` leads from the main file to the one that names this. Also returns the chain to this one."""
        written = Path(name.strip().replace("\\", "/"))
        # A deck that came from another machine has that machine's folders in it.
        places = [folder / path for path in (written, written.name) for folder in (*self.folders, chain[-1].parent)]
        path = next((place.resolve() for place in places if place.is_file()), None)
        if path is None:
            raise InputError(f"it includes {name}, which is not there. Put it beside {self.main.name}")
        if path in map(Path.resolve, chain):
            raise InputError(f"{path.name} includes itself. Remove that line")
        self.room = self.room - path.stat().st_size
        self.count = self.count + 1
        if self.room < 0 or self.count > MOST_FILES:
            limit = f"{LARGEST_FILE / 1e6:.0f} MB in {MOST_FILES:,} files"
            raise InputError(f"with what it includes, it passes the limit of {limit}. Export the surface alone")
        return read_bytes(path, LARGEST_FILE), (*chain, path)
