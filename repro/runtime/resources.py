"""Refuse at once the work that this machine cannot hold."""

import contextlib
import shutil
from collections.abc import Iterator
from pathlib import Path

import psutil

from ..errors import InputError


def gigabytes(size: float) -> str:
    return f"{size / 1e9:.3g} GB"


def free_memory() -> int:
    """What the machine has free, or what a limit of the container, the batch job or `ulimit -v` leaves, if less."""
    process = psutil.Process()
    own = process.memory_info()
    left = [int(psutil.virtual_memory().available), *(limit - own.rss for limit in _group_limits(Path("/")))]
    if hasattr(psutil, "RLIMIT_AS") and (limit := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
        left.append(limit - own.vms)
    return max(0, min(left))


def _group_limits(root: Path) -> Iterator[int]:
    """Of this process's control group and of each above it: Slurm limits the job, and runs us in a step's task."""
    groups = {"": "/", "memory": "/"}
    with contextlib.suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            groups |= dict.fromkeys(controllers.split(","), path)
    # Version 2 has one tree, and version 1 has one for each controller. In a container only the top may exist.
    for controller, name in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
        own = Path(groups[controller].lstrip("/"))
        for group in (own, *own.parents):
            with contextlib.suppress(OSError, ValueError):  # no such file, or "max"
                yield int((root / "sys/fs/cgroup" / controller / group / name).read_text())


def free_disk(folder: Path) -> int:
    """Snapshots that `folder` already holds count as free, since they need not be written again."""
    existing = next(parent for parent in (folder.absolute(), *folder.absolute().parents) if parent.exists())
    return shutil.disk_usage(existing).free + sum(path.stat().st_size for path in folder.rglob("*.npz"))


def lack_of_memory(needed: float, free: float) -> str:
    return f"This needs about {gigabytes(needed)} of memory, and {gigabytes(free)} are free."


def require_memory(needed: float) -> None:
    if needed > (free := free_memory()):
        raise InputError(f"{lack_of_memory(needed, free)} Use a coarser mesh, fewer jobs or a larger machine.")
