"""A run of the paper: its size, its folders, and the pieces of work that it can resume from."""

import json
import re
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from repro import InputError, Plan, Surrogate
from repro.affine.tasks import run_tasks
from repro.formats.results import write_csv
from repro.formats.tables import LARGEST_FILE, read_table
from repro.formats.text import decode, read_bytes
from repro.runtime.progress import with_progress
from repro.storage.atomic import write_text
from repro.storage.store import short_digest
from repro.storage.values import frobenius

SOUND_SPEED = 340.0
PACKAGES = ("nonintrusive-eim", "numpy", "scipy", "scikit-fem", "bempp-cl", "numba")
RECORD = "run.json"

Errors = dict[str, float]


def to_hertz(mu: np.ndarray) -> np.ndarray:
    return mu * SOUND_SPEED / (2 * np.pi)


def from_hertz(hertz: np.ndarray, trial: np.ndarray) -> np.ndarray:
    """The trial values that the paper's plotted frequencies stand for."""
    return trial[np.abs(to_hertz(trial) - hertz[:, None]).argmin(axis=1)]


def relative_error(approximate: Any, exact: Any) -> float:
    return frobenius(approximate - exact) / frobenius(exact)


@dataclass(frozen=True)
class Run:
    out: Path
    size: str = "quick"
    executor: Executor | None = None
    whole_matrices: bool = False

    @property
    def quick(self) -> bool:
        return self.size == "quick"

    @property
    def stride(self) -> int:
        """Of the paper's check frequencies, a run takes one in this many."""
        return 5 if self.quick else 1

    @property
    def work(self) -> Path:
        return self.out / "work"

    def mesh_name(self, name: str) -> str:
        return f"{name}_quick" if self.quick else name

    def build(self, plan: Plan, assemble: Callable[[float], Any], key: str, label: str) -> Surrogate:
        """No check assemblies: the figure itself checks a hundred values."""
        store = self.work / "snapshots"
        return plan.build(assemble, check=0, store=store, executor=self.executor, key=key, progress=f"{label}, nodes")

    def measure(
        self, compare: Callable[[float, Any], Errors], surrogate: Surrogate, mus: np.ndarray, key: str, label: str
    ) -> dict[str, np.ndarray]:
        """`compare(mu, surrogate(mu))` at each value. Each result is kept on disk as soon as it is known."""
        inputs = key.encode() + surrogate.nodes.tobytes() + repr(surrogate.plan.history).encode()
        paths = [self.work / "errors" / short_digest(inputs) / f"{mu!r}.json" for mu in mus.tolist()]
        missing = [(mu, path) for mu, path in zip(mus.tolist(), paths, strict=True) if not path.exists()]
        results: Iterable[object]
        if self.executor is None:
            results = _compare_in_turn(compare, surrogate, missing)
        else:
            tasks = [([each],) for each in missing]
            results = run_tasks(partial(_compare_on_worker, compare, surrogate), tasks, self.executor)
        for _ in with_progress(results, f"{label}, fresh assemblies", len(missing)):
            pass
        rows = [json.loads(path.read_text()) for path in paths]
        return {name: np.array([row[name] for row in rows]) for name in rows[0]}

    def write(self, name: str, columns: Mapping[str, Any]) -> None:
        write_csv(self.out / f"{name}.csv", columns)

    @contextmanager
    def recording(self, figure: int) -> Iterator[dict[str, Any]]:
        """Note in run.json how the figure was made. The block adds facts of its own."""
        facts: dict[str, Any] = {"size": self.size, "commit": _commit()}
        facts["versions"] = {"python": sys.version.split()[0]} | {name: version(name) for name in PACKAGES}
        with _stopwatch(self.work / "seconds" / f"{self.size}-{figure}.txt") as elapsed:
            yield facts
        record = read_record(self.out) | {str(figure): facts | {"seconds": round(elapsed(), 1)}}
        write_text(self.out / RECORD, json.dumps(dict(sorted(record.items())), indent=1) + "\n")


@contextmanager
def _stopwatch(path: Path) -> Iterator[Callable[[], float]]:
    """Seconds that add up over killed and resumed runs, so that finishing from stored work does not look fast."""
    origin = time.perf_counter() - (float(path.read_text()) if path.exists() else 0.0)
    stopped = threading.Event()

    def elapsed() -> float:
        return time.perf_counter() - origin

    def keep() -> None:
        while not stopped.wait(10):
            write_text(path, repr(elapsed()))

    keeper = threading.Thread(target=keep, daemon=True)
    keeper.start()
    try:
        yield elapsed
    finally:
        stopped.set()
        keeper.join()
        write_text(path, repr(elapsed()))


def read_record(out: Path) -> dict[str, Any]:
    try:
        return json.loads((out / RECORD).read_text()) if (out / RECORD).exists() else {}
    except ValueError as error:
        raise InputError(f"{out / RECORD} is damaged ({error}). Delete it, and run `repro paper` again.") from None


def read_columns(path: Path) -> dict[str, np.ndarray]:
    """A CSV file that a run wrote."""
    lines = decode(read_bytes(path, LARGEST_FILE)).strip().split("\n")
    names = re.findall(r"\w+", lines[0])
    return dict(zip(names, read_table(path, names).T, strict=True))


def _compare_in_turn(
    compare: Callable[[float, Any], Errors], surrogate: Surrogate, missing: list[tuple[float, Path]]
) -> Iterator[None]:
    matrices = surrogate.at([mu for mu, _ in missing])
    for mu, path in missing:
        write_text(path, json.dumps(compare(mu, next(matrices))))
        yield


def _compare_on_worker(
    compare: Callable[[float, Any], Errors], surrogate: Surrogate, missing: list[tuple[float, Path]]
) -> None:
    list(_compare_in_turn(compare, surrogate, missing))


def _commit() -> str:
    """The checkout's commit, marked if the code differs from it. An installed copy has none."""
    root = Path(__file__).resolve().parents[1]
    if not (root / ".git").exists():
        return "none (installed copy)"
    try:
        head, changes = (
            subprocess.run(["git", *arguments], cwd=root, capture_output=True, text=True, check=True).stdout.strip()
            for arguments in (["rev-parse", "--short", "HEAD"], ["status", "--porcelain", "-uno", "repro", "cases"])
        )
    except (OSError, subprocess.CalledProcessError):
        return "unknown"
    return f"{head} (modified)" if changes else head
