"""VTK's .vtu and .vtp with all their pieces, and the .pvtu and .pvtp that list such files."""

import base64
import lzma
import re
import zlib
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ...errors import InputError
from ..entries import truncated
from .cells import LARGEST_FILE, Cells, unsupported
from .cursor import Cursor
from .includes import Includes
from .vtk_cells import LINE, POLYGON, STRIP, add_cells, group_array

_SECTIONS = {"Cells": None, "Verts": LINE, "Lines": LINE, "Polys": POLYGON, "Strips": STRIP}
_UNPACKERS: dict[str, Any] = {
    "vtkZLibDataCompressor": zlib.decompressobj,
    "vtkLZMADataCompressor": lzma.LZMADecompressor,
}


def read_vtk_xml(content: bytes, path: Path) -> Cells:
    cells = Cells()
    file = _File(content)
    includes = Includes(path)
    if not (kind := file.root.get("type", "")).endswith(("UnstructuredGrid", "PolyData")):
        raise unsupported(f"VTK's {kind}", "Extract its surface")
    for piece in file.root.iter("Piece"):
        source = _File(includes.read(piece.attrib["Source"], (path,))[0]) if "Source" in piece.attrib else None
        for each in source.root.iter("Piece") if source else [piece]:
            _add_piece(cells, source or file, each)
    return cells


class _File:
    def __init__(self, content: bytes) -> None:
        # Raw appended data is not XML, so it is set aside first.
        self.appended = b""
        self.is_raw = False
        if found := re.search(rb"<AppendedData([^>]*)>\s*_", content):
            self.appended = content[found.end() :].rpartition(b"</AppendedData>")[0]
            self.is_raw = b"raw" in found[1]
            content = content[: found.start()] + b"</VTKFile>"
        self.root = ElementTree.fromstring(content.lstrip())
        self.order = ">" if self.root.get("byte_order") == "BigEndian" else "<"
        self.size = np.dtype(self.root.get("header_type", "UInt32").lower())
        self.offsets = sorted(int(array.get("offset", 0)) for array in self.root.iter("DataArray"))

    def values(self, array: ElementTree.Element) -> np.ndarray:
        dtype = np.dtype(array.attrib["type"].lower())
        layout = array.get("format", "ascii")
        text = "".join([array.text or "", *(child.tail or "" for child in array)]).encode()
        if layout == "ascii":
            cursor = Cursor(text)
            return cursor.take(dtype, len(cursor.words))
        if layout == "appended":
            start = int(array.attrib["offset"])
            text = self.appended[start : next((offset for offset in self.offsets if offset > start), None)]
        if not (layout == "appended" and self.is_raw):
            # The header may be encoded apart from the data, with padding between them.
            text = b"".join(map(base64.b64decode, re.findall(rb"[^=]+=*", b"".join(text.split()))))
        return np.frombuffer(self._unpacked(Cursor(text, self.order)), self.order + dtype.str[1:])

    def _unpacked(self, cursor: Cursor) -> bytes:
        count = cursor.one(self.size)
        compressor = self.root.get("compressor")
        if not compressor:
            return cursor.take("u1", count).tobytes()
        if compressor not in _UNPACKERS:
            raise unsupported(f"the compressor {compressor}", "Save it with zlib, or with none")
        block, _, *lengths = cursor.take(self.size, count + 2).tolist()
        if (count - 1) * block > 5 * LARGEST_FILE or block > 5 * LARGEST_FILE:
            raise InputError(f"it unpacks to more than {5 * LARGEST_FILE / 1e6:,.0f} MB. Export the surface alone")
        blocks = (cursor.take("u1", length).tobytes() for length in lengths)
        return b"".join(_UNPACKERS[compressor]().decompress(packed, max(block, 1)) for packed in blocks)


def _add_piece(cells: Cells, file: _File, piece: ElementTree.Element) -> None:
    count = int(piece.attrib["NumberOfPoints"])
    first = len(cells.points)
    if not count:
        return
    cells.points += file.values(piece.findall("Points/DataArray")[0]).reshape(count, -1).tolist()
    whole = {
        array.get("Name", ""): array
        for array in piece.findall("CellData/DataArray")
        if "Int" in array.attrib["type"] and array.get("NumberOfComponents", "") in ("", "1")
    }
    name = group_array(whole)
    numbers = None if name is None else file.values(whole[name])
    for section, code in _SECTIONS.items():
        if not (promised := int(piece.get(f"NumberOf{section}", 0))):
            continue
        arrays = {array.get("Name"): array for array in piece.findall(f"{section}/DataArray")}
        nodes, ends = (file.values(arrays[each]).astype(np.int64) for each in ("connectivity", "offsets"))
        if len(ends) != promised or not 0 <= nodes.min() <= nodes.max() < count:
            raise truncated(f"a piece promises {promised} cells on {count} points, and has others")
        types = file.values(arrays["types"]) if code is None else np.full(promised, code)
        add_cells(cells, first + nodes, ends, types, numbers)
        numbers = None if numbers is None else numbers[promised:]
