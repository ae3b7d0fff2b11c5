"""A folder of snapshots, with one subfolder for each assembler that has written there."""

import contextlib
import hashlib
import json
import os
import shutil
from pathlib import Path

import numpy as np

from ..errors import StorageError
from .atomic import replacing, write_text
from .container import Container


def short_digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:20]


def snapshot_path(folder: Path, row: np.ndarray) -> Path:
    return folder / f"mu={row[0]:.6g}-{short_digest(row.tobytes())}.npz"


class SnapshotStore:
    """`identity` names the assembler. With `certain`, it is a user's key, and no other's snapshots are considered."""

    def __init__(self, root: Path, identity: str, *, certain: bool) -> None:
        self.root = root
        name = f"{'key' if certain else 'auto'}-{short_digest(identity.encode())}"
        alias = root / f"{name}.alias"
        self.folder = root / (Path(alias.read_text()).name if alias.is_file() else name)
        others = [] if certain else [f for f in root.glob("auto-*") if f != self.folder and any(f.glob("*.npz"))]
        # Its snapshots may come from the same matrices under another fingerprint, but must prove it.
        self.predecessor = max(others, key=lambda folder: folder.stat().st_mtime_ns, default=None)

    def path(self, row: np.ndarray) -> Path:
        return snapshot_path(self.folder, row)

    def unverified_path(self, row: np.ndarray) -> Path:
        return snapshot_path(self.predecessor or self.folder, row)

    def adopt(self, source: Path) -> None:
        """Take over a file of the predecessor's."""
        if source.exists() and not (self.folder / source.name).exists():
            with replacing(self.folder / source.name) as temporary:
                try:
                    os.link(source, temporary)
                except OSError:
                    shutil.copyfile(source, temporary)

    def values(self, *, verified: bool = True) -> list[list[float]]:
        """The values of its own snapshots, or of those that only the predecessor has."""
        folder = self.folder if verified else self.predecessor
        values = []
        if folder:
            for path in folder.glob("mu=*.npz"):
                if verified or not (self.folder / path.name).exists():
                    with contextlib.suppress(StorageError):  # a build that needs this one reports it
                        values.append(Container(path, "A snapshot", "").header["mu"])
        return values

    def answer_also_to(self, identity: str) -> None:
        """Assembling may fill caches and counters. The callable is still the same one afterwards."""
        name = f"auto-{short_digest(identity.encode())}"
        if self.folder.exists() and not (self.root / name).exists():
            write_text(self.root / f"{name}.alias", self.folder.name)

    def recall_nodes(self, wanted: np.ndarray) -> np.ndarray | None:
        """The nodes that an earlier build used in place of `wanted`."""
        path = self._nodes_path(wanted)
        return np.array(json.loads(path.read_text())) if path.exists() else None

    def remember_nodes(self, wanted: np.ndarray, used: np.ndarray) -> None:
        write_text(self._nodes_path(wanted), json.dumps(used.tolist()))

    def _nodes_path(self, wanted: np.ndarray) -> Path:
        owner = self.folder.name if self.folder.name.startswith("key") else "auto"
        return self.root / f"nodes-{short_digest(owner.encode() + wanted.tobytes())}.json"
