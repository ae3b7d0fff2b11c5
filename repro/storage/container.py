"""The one file format of snapshots and saved models: a plain ZIP of .npy arrays and a JSON header (docs/formats.md)."""

import json
import math
import os
import struct
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy

from ..errors import StorageError
from .atomic import replacing

FORMAT = "nonintrusive-eim"
VERSION = 4
HEADER = "header.json"


class ContainerWriter:
    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        self.header: dict[str, Any] = {"format": FORMAT, "version": VERSION}

    def add(self, array: np.ndarray) -> str:
        """Write an array, and return the name by which the header refers to it."""
        name = f"{len(self._archive.filelist)}.npy"
        with self._archive.open(name, "w", force_zip64=True) as member:
            npy.write_array(member, np.asarray(array, order="C"), version=(1, 0), allow_pickle=False)
        return name


@contextmanager
def write_container(path: Path) -> Iterator[ContainerWriter]:
    with replacing(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
        writer = ContainerWriter(archive)
        yield writer
        archive.writestr(zipfile.ZipInfo(HEADER), json.dumps(writer.header, indent=1))


class Container:
    """Reads arrays whole or in blocks. Checksums are verified before the first read, and again if the file changes.

    `subject` and `remedy` word the error for a damaged file.
    """

    def __init__(self, path: Path, subject: str, remedy: str) -> None:
        self.path = path.absolute()
        self._subject = subject
        self._remedy = remedy
        self._verified: tuple[int, int] | None = None
        self._places: dict[str, tuple[int, np.dtype, tuple[int, ...]]] = {}
        with self.reading(), zipfile.ZipFile(path) as archive:
            self._checksums = {info.filename: info.CRC for info in archive.infolist()}
            if any(info.compress_type != zipfile.ZIP_STORED for info in archive.infolist()):
                raise ValueError("it is compressed")
            self.header = json.loads(archive.read(HEADER))
            if self.header["format"] != FORMAT:
                raise ValueError("another program wrote it")
            if self.header["version"] not in range(1, VERSION + 1):
                raise StorageError(
                    f"{path} has format version {self.header['version']}, and this release reads up to {VERSION}. "
                    "Upgrade nonintrusive-eim."
                )

    @contextmanager
    def reading(self) -> Iterator[None]:
        try:
            yield
        except (OSError, EOFError, zipfile.BadZipFile, struct.error, RuntimeError, LookupError, TypeError) as error:
            raise self._damaged(error) from error
        except ValueError as error:
            if type(error).__module__.startswith("repro"):
                raise
            raise self._damaged(error) from error

    def array(self, name: str) -> np.ndarray:
        return self.block(name, slice(None)).reshape(self._places[name][2])

    def block(self, name: str, part: slice, scratch: np.ndarray | None = None) -> np.ndarray:
        """Part of the flattened array, in `scratch` if that has its type.

        It is read, not mapped, so that it leaves the process's memory with it.
        """
        with self.reading(), open(self.path, "rb") as file:
            if self._verified != _stamp(os.fstat(file.fileno())):
                self.verify()
            offset, dtype, shape = self._places[name]
            start, stop, _ = part.indices(math.prod(shape))
            if scratch is None or scratch.dtype != dtype:
                scratch = np.empty(stop - start, dtype)
            block = scratch[: stop - start]
            file.seek(offset + start * dtype.itemsize)
            if file.readinto(block.view(np.uint8).data) != block.nbytes:
                raise EOFError("it is cut short")
            return block

    def verify(self) -> None:
        with self.reading():
            stamp = _stamp(self.path.stat())
            if self._verified == stamp:
                return
            with zipfile.ZipFile(self.path) as archive, self.path.open("rb") as file:
                if {info.filename: info.CRC for info in archive.infolist()} != self._checksums:
                    raise ValueError("it was replaced while in use")
                if archive.testzip() is not None:
                    raise ValueError("a checksum is wrong")
                for info in archive.infolist():
                    if info.filename != HEADER:
                        self._places[info.filename] = _locate(file, info)
            self._verified = stamp

    def _damaged(self, error: Exception) -> StorageError:
        return StorageError(f"{self._subject} in {self.path} is damaged or unreadable ({error}). {self._remedy}")


def _stamp(status: os.stat_result) -> tuple[int, int]:
    return status.st_size, status.st_mtime_ns


def _locate(file: Any, info: zipfile.ZipInfo) -> tuple[int, np.dtype, tuple[int, ...]]:
    file.seek(info.header_offset + 26)  # the lengths of the name and the extra field in ZIP's local header
    file.seek(sum(struct.unpack("<HH", file.read(4))), 1)
    npy.read_magic(file)
    shape, fortran, dtype = npy.read_array_header_1_0(file)
    if fortran or dtype.kind not in "biufc" or math.prod(shape) * dtype.itemsize > info.file_size:
        raise ValueError(f"{info.filename} is not a plain array of numbers")
    return file.tell(), dtype, shape
