"""PETSc's ASCII_MATLAB view of a Mat or a Vec, which is also what GetDP's Print writes."""

import re
from typing import Any

from ..entries import choose, from_entries, numbered, require_plausible, truncated
from ..numerals import counted_rows, indices, load_columns, load_complex, values_of

_OPENING = re.compile(rb"(\w+) *= *\[\s*")
_SIZE = re.compile(rb"%\s*Size = (\d+)\s+(\d+)")
_ENTRIES = re.compile(rb"zzz = zeros\((\d+),([34])\)")
_SPARSE_NAME = re.compile(rb";\s*(\w+) = spconvert\(zzz\)")


def is_petsc_text(head: str) -> bool:
    return bool(re.match(r"\s*%\s*((Mat|Vec|Matrix|Vector) Object|Size = \d)|\s*Vec_\w+ = \[", head))


def read_petsc_text(content: bytes, name: str | None) -> Any:
    """Objects have the names that the file gives them. A lone matrix needs none."""
    names = []
    objects = []
    position = 0
    while opening := _OPENING.search(content, position):
        end = content.find(b"]", opening.end())
        named = _SPARSE_NAME.match(content, end + 1) if opening[1] == b"zzz" else opening
        if end < 0 or named is None:
            raise truncated("its last object has no end")
        names.append(named[1].decode())
        objects.append((content[position : opening.start()], slice(opening.end(), end)))
        position = end + 1 if named is opening else named.end()
    if not objects or content[position:].strip(b"; \t\n"):
        raise truncated("its last object has no numbers")
    names = numbered(names)
    matrices = [each for each, (header, _) in zip(names, objects, strict=True) if _SIZE.search(header)]
    header, body = objects[names.index(matrices[0] if name is None and len(matrices) == 1 else choose(names, name))]
    return _object(header, content[body])


def _object(header: bytes, body: bytes) -> Any:
    size = _SIZE.search(header)
    entries = _ENTRIES.search(header)
    if size and entries:
        shape = (int(size[1]), int(size[2]))
        require_plausible(shape, int(entries[1]))
        table = counted_rows(body, int(entries[1]), int(entries[2]))
        rows, columns = indices(table[:, :2]).T - 1
        return from_entries(shape, rows, columns, values_of(table[:, 2:]))
    table = load_complex(body) if re.search(rb"i(?!nf)", body) else load_columns(body)
    return table.reshape(int(size[1]), int(size[2])) if size else table.reshape(len(table))
