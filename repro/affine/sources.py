"""Where snapshots come from. A source assembles each value once, and keeps the result."""

import contextlib
import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ..declaration.keywords import ByName, by_name
from ..declaration.parameters import Domain
from ..errors import InputError, StorageError
from ..runtime.deadline import Deadline
from ..runtime.progress import with_progress
from ..storage.atomic import exclusive
from ..storage.fingerprint import fingerprint
from ..storage.store import SnapshotStore
from .checks import identical, require_same_kind
from .snapshots import Assembly, Snapshot
from .tasks import run_tasks

Run = list[Snapshot]  # one for each part that an assembly gives

log = logging.getLogger(__name__)


class Source(ABC):
    """Unverified snapshots were stored before the assembler changed, in a way that may or may not matter."""

    least_batch = 1  # values that learning asks for at a time
    is_python = False
    subject = "the solver's files"  # for the log

    def __init__(self, domain: Domain, executor: Executor | None, progress: str | None) -> None:
        self.domain = domain
        self.executor = executor
        self.progress = progress
        self.assembled = 0
        self.deadline = Deadline()  # after which learning asks for no more than it must
        self._runs: dict[bytes, Run] = {}

    @abstractmethod
    def opened(self) -> contextlib.AbstractContextManager[None]: ...

    @abstractmethod
    def find(self, row: np.ndarray) -> Run | None:
        """The stored snapshots at `row`."""

    @abstractmethod
    def assemble(self, rows: np.ndarray) -> Iterator[tuple[int, Run | None]]:
        """Each position as it finishes, with its snapshots unless they are stored."""

    @abstractmethod
    def stored_values(self, *, verified: bool) -> list[list[float]]: ...

    @abstractmethod
    def find_unverified(self, row: np.ndarray) -> Run: ...

    @abstractmethod
    def adopt(self, row: np.ndarray) -> None: ...

    def store_of_nodes(self) -> SnapshotStore | None:
        """Where the nodes of a plan that was made around stored values are recorded."""
        return None

    def representable(self, rows: np.ndarray) -> np.ndarray:
        """Rows as the assembler reads them."""
        return rows

    def announce(self, nodes: np.ndarray, checks: np.ndarray) -> None:  # noqa: B027
        """Called with the values that a build needs, before they are assembled."""

    def advice(self, error: float) -> str:
        """What this kind of assembler adds to the message about a misfit."""
        return ""

    def stored_rows(self, *, verified: bool = True) -> np.ndarray:
        """Those in range. A value that the assembler would read differently has the matrix of another value."""
        values = self.stored_values(verified=verified) + [
            run[0].row.tolist() for run in self._runs.values() if verified
        ]
        width = self.domain.dimension
        rows = np.unique(np.reshape([value for value in values if len(value) == width], (-1, width)), axis=0)
        return rows[self.domain.covers(rows) & (self.representable(rows) == rows).all(axis=1)]

    def rows_in_use(self) -> np.ndarray:
        """Those that this build has taken so far."""
        return np.reshape([run[0].row for run in self._runs.values()], (-1, self.domain.dimension))

    def take(self, rows: np.ndarray, *, quiet: bool = False) -> list[Run]:
        """The snapshots at `rows`. Stored ones are read first, so that a damaged one stops the build early."""
        for row in rows:
            if row.tobytes() not in self._runs and (run := self.find(row)):
                log.info("Reused the stored assembly of %s at %s.", self.subject, self.domain.describe(row))
                self.keep(run)
        missing = rows[[row.tobytes() not in self._runs for row in rows]]
        if len(missing):
            with contextlib.closing(self.assemble(missing)) as results:  # type: ignore[type-var]
                for position, run in with_progress(results, None if quiet else self.progress, len(missing)):
                    self.assembled += 1
                    log.info("Assembled %s at %s.", self.subject, self.domain.describe(missing[position]))
                    self.keep(run or self.find(missing[position]) or [])
        return [self._runs[row.tobytes()] for row in rows]

    def taken(self, part: int) -> list[Snapshot]:
        return [run[part] for run in self._runs.values()]

    def verify_stored(self, telling: Callable[[np.ndarray], np.ndarray]) -> bool:
        """Adopt the unverified snapshots only if those at `telling(rows)` come out the same when assembled again."""
        rows = self.stored_rows(verified=False)
        if len(rows):
            for row in telling(rows):
                try:
                    before = [snapshot.load() for snapshot in self.find_unverified(row)]
                except StorageError:
                    return False
                now = self.take(row[None], quiet=True)[0]
                if not all(identical(old, new.load()) for old, new in zip(before, now, strict=True)):
                    log.info("The matrices have changed since the %d stored ones were made.", len(rows))
                    return False
        for row in rows:
            self.adopt(row)
        return len(rows) > 0

    def keep(self, run: Run) -> None:
        for first, snapshot in zip(next(iter(self._runs.values()), run), run, strict=True):
            require_same_kind(first, snapshot, self.domain)
        self._runs[run[0].row.tobytes()] = run


def _name_of(function: Any) -> str:
    function = function.func if isinstance(function, partial) else function
    return f"`{getattr(function, '__name__', type(function).__name__)}`"


class FunctionSource(Source):
    """A Python assembler. Its snapshots stay in memory, or in the folder `store` under `key` or its fingerprint."""

    is_python = True

    def __init__(
        self,
        assembly: Assembly,
        domain: Domain,
        store: str | PathLike[str] | None = None,
        executor: Executor | None = None,
        key: str | None = None,
        progress: str | None = None,
    ) -> None:
        if not callable(assembly.assemble) or not (assembly.functional is None or callable(assembly.functional)):
            raise InputError("`assemble` and `functional` must be functions. Give assemble(mu), not a matrix.")
        super().__init__(domain, executor, progress)
        self.subject = _name_of(assembly.assemble)
        assemble = by_name(assembly.assemble, domain.names, "The function")
        self._assembly = replace(assembly, assemble=assemble, names=domain.names)
        # Snapshots are filed by position, and a function of keywords is the same in any order of them.
        self._key = f"{key} {domain.names}" if key and isinstance(assemble, ByName) and domain.dimension > 1 else key
        self._root = None if store is None else Path(store).absolute()
        self._store: SnapshotStore | None = None

    @contextlib.contextmanager
    def opened(self) -> Iterator[None]:
        if self._root is None:
            yield
            return
        with exclusive(self._root):
            self._store = self._store or SnapshotStore(self._root, self._identity(), certain=self._key is not None)
            try:
                yield
            finally:
                if self._key is None:
                    with contextlib.suppress(StorageError):
                        self._store.answer_also_to(self._identity())

    def _identity(self) -> str:
        assembly = self._assembly
        if self._key is None:
            return fingerprint(assembly.assemble, assembly.functional, assembly.split)
        if assembly.functional is None:
            return self._key
        return f"{self._key} {fingerprint(assembly.functional, assembly.split)}"

    def _paths(self, first: Path) -> list[Path]:
        return [first, first.with_name(f"rhs-{first.name}")][: 1 + self._assembly.with_rhs]

    def _read(self, first: Path, row: np.ndarray) -> Run:
        return [Snapshot.read(path, row, self.domain.names) for path in self._paths(first)]

    def find(self, row: np.ndarray) -> Run | None:
        if self._store is None or not all(path.exists() for path in self._paths(self._store.path(row))):
            return None
        return self._read(self._store.path(row), row)

    def assemble(self, rows: np.ndarray) -> Iterator[tuple[int, Run | None]]:
        arguments = [(row, self._store and self._paths(self._store.path(row))) for row in rows]
        return run_tasks(self._assembly, arguments, self.executor)

    def stored_values(self, *, verified: bool) -> list[list[float]]:
        return self._store.values(verified=verified) if self._store else []

    def find_unverified(self, row: np.ndarray) -> Run:
        assert self._store is not None
        return self._read(self._store.unverified_path(row), row)

    def adopt(self, row: np.ndarray) -> None:
        assert self._store is not None
        for path in self._paths(self._store.unverified_path(row)):
            self._store.adopt(path)

    def store_of_nodes(self) -> SnapshotStore | None:
        return self._store
