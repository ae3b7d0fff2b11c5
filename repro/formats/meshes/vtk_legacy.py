"""VTK's legacy .vtk, text and binary."""

import re

import meshio
import numpy as np

from ...errors import InputError
from ..entries import truncated
from ..numerals import are_whole
from ..text import as_file, as_utf8
from .cells import Cells
from .cursor import Cursor
from .vtk_cells import LINE, POLYGON, STRIP, add_cells, group_array

_TYPES = {"float": "f4", "double": "f8", "char": "i1", "short": "i2", "int": "i4", "long": "i8", "vtkidtype": "i4"}
_POLYDATA = {"VERTICES": LINE, "LINES": LINE, "POLYGONS": POLYGON, "TRIANGLE_STRIPS": STRIP}
_WHOLE = r"(?:(?:un)?signed_)?(?:char|short|int|long)|vtkIdType|vtktypeu?int\d+"
_REAL = "float|double"


def read_vtk(content: bytes) -> Cells:
    is_binary = bool(re.match(rb"(.*\n){2}\s*BINARY", content[:1000], re.IGNORECASE))
    file = _File(content if is_binary else as_utf8(content), is_binary)
    dataset = file.find(r"DATASET\s+(\w+)")[0].upper()
    if dataset not in ("POLYDATA", "UNSTRUCTURED_GRID"):
        return _structured(file.content)
    count, name = file.find(r"POINTS\s+(\d+)\s+(\w+)")
    cells = Cells(file.take(name, 3 * int(count)).reshape(-1, 3))
    sections = []
    while found := file.search(rf"(CELLS|{'|'.join(_POLYDATA)})\s+(\d+)\s+(\d+)"):
        nodes, ends = _connectivity(file, int(found[1]), int(found[2]))
        if found[0].upper() == "CELLS":
            types = file.take("int", int(file.find(r"CELL_TYPES\s+(\d+)")[0]))
            if file.position == len(file.content) and re.search(rb"\d\d\s+[12]\Z", file.content[-20:]):
                raise truncated("the type of its last cell is incomplete")
        else:
            types = np.full(len(ends), _POLYDATA[found[0].upper()])
        sections.append((nodes, ends, types))
    numbers = _group_numbers(file, sum(len(types) for _, _, types in sections))
    for nodes, ends, types in sections:
        add_cells(cells, nodes, ends, types, numbers)
        numbers = None if numbers is None else numbers[len(types) :]
    return cells


class _File:
    def __init__(self, content: bytes, is_binary: bool) -> None:
        self.content = content
        self.is_binary = is_binary
        self.position = len(b"\n".join(content[:1000].split(b"\n")[:2]))  # past the title, which may say anything

    def search(self, line: str) -> list[str] | None:
        """Move past the next such line, and give its groups."""
        pattern = rf"{line}[ \t]*\r?\n" if self.is_binary else rf"\b{line}\s"
        found = re.compile(pattern.encode(), re.IGNORECASE).search(self.content, self.position)
        self.position = found.end() if found else self.position
        return [group.decode() for group in found.groups()] if found else None

    def find(self, line: str) -> list[str]:
        if (found := self.search(line)) is None:
            raise truncated(f"it has no {re.split(r'[^A-Z_]', line)[0]}")
        return found

    def take(self, name: str, count: int) -> np.ndarray:
        signed = name.lower().removeprefix("unsigned_").removeprefix("signed_").removeprefix("vtktype")
        dtype = _TYPES.get(signed, signed)
        dtype = dtype.replace("i", "u") if name.lower().startswith("unsigned_") else dtype
        if self.is_binary:
            cursor = Cursor(self.content, ">", self.position)
            values = cursor.take(dtype, count)
            self.position = cursor.position
            return values
        word = re.compile(rb"\s[A-DF-HJ-MO-Za-df-hj-mo-z]|\s\w*[A-Za-z_]{4}").search(self.content, self.position - 1)
        start = self.position
        self.position = word.start() if word else len(self.content)
        return Cursor(self.content[start : self.position]).take(dtype, count)


def _connectivity(file: _File, count: int, size: int) -> tuple[np.ndarray, np.ndarray]:
    if file.content[file.position : file.position + 20].lstrip().upper().startswith(b"OFFSETS"):
        ends = file.take(file.find(r"OFFSETS\s+(\w+)")[0], count)[1:]
        return file.take(file.find(r"CONNECTIVITY\s+(\w+)")[0], size), ends
    # Before version 5, each cell begins with its length.
    values = file.take("int", size)
    starts = [0]
    for _ in range(count):
        if starts[-1] >= size or values[starts[-1]] < 0:
            raise truncated(f"it promises {count} cells, and has fewer")
        starts.append(starts[-1] + 1 + int(values[starts[-1]]))
    return np.delete(values, starts[:-1]), np.array(starts[1:], int) - np.arange(1, count + 1)


def _group_numbers(file: _File, count: int) -> np.ndarray | None:
    if file.search(r"CELL_DATA\s+(\d+)") is None:
        return None
    end = file.content.find(b"POINT_DATA", file.position)
    headers = (
        rf"SCALARS (?P<name>\S+) +(?P<type>{_WHOLE}|{_REAL})(?: +1)?\s+LOOKUP_TABLE +\S+",
        rf"(?<!\S)(?P<name>\S{{1,80}}) 1 {count} (?P<type>{_WHOLE}|{_REAL})",
        r"(?P<type>COLOR_SCALARS) (?P<name>\S+) +1",  # how VTK writes scalars that are unsigned bytes
    )
    arrays = {
        found["name"].decode(errors="replace"): (found["type"].decode(), found.end())
        for header in headers
        for found in re.compile(rf"{header}[ \t]*\r?\n".encode()).finditer(file.content, file.position)
        if end < 0 or found.end() < end
    }
    names = sorted(arrays, key=lambda name: arrays[name][1])
    name = group_array(name for name in names if not re.fullmatch(_REAL, arrays[name][0])) or group_array(names)
    if name is None:
        return None
    dtype, file.position = arrays[name]
    if dtype != "COLOR_SCALARS":
        numbers = file.take(dtype, count)
    else:
        numbers = file.take("unsigned_char", count) if file.is_binary else np.rint(255 * file.take("double", count))
    return numbers.astype(np.int64) if are_whole(numbers.astype(float)) else None


def _structured(content: bytes) -> Cells:
    sizes = re.search(rb"DIMENSIONS((\s+\d+){3})", content)
    if sizes is None:
        raise truncated("it has no DIMENSIONS")
    if np.prod(np.array(sizes[1].split(), float)) > 1e6 + len(content):
        raise InputError("its grid has more points than the limit of a million. Extract its surface")
    with as_file(content) as path:
        mesh = meshio.vtk.read(path)
    cells = Cells(mesh.points)
    for block in mesh.cells:
        cells.add_run(block.type, block.data)
    return cells
