"""The work at one value of the parameters: run the solver, read its files, and keep them as snapshots."""

import contextlib
import hashlib
import itertools
import json
import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..affine.snapshots import Snapshot, checked_value
from ..errors import AssemblyError, DeclarationError, InputError, StorageError
from ..formats.entries import LabelledMatrix
from ..formats.matrices.calculix import deck_of
from ..formats.meshes.calculix import Deck, read_deck
from ..storage.atomic import unwritable, write_text
from ..storage.store import SnapshotStore, short_digest
from .commands import log_ending, run_command
from .cuts import Written
from .description import Problem
from .labels import CONSTRAINED, unknowns_of
from .parts import Part
from .placeholders import fill, placeholders

HASHED_UP_TO = 64_000_000  # bytes; a larger file is known by its size and time
LOG = "solver.log"


def stamp(path: Path) -> str | None:
    with contextlib.suppress(OSError):
        if path.is_file():
            status = path.stat()
            small = status.st_size <= HASHED_UP_TO
            return hashlib.sha256(path.read_bytes()).hexdigest() if small else f"{status.st_size} {status.st_mtime_ns}"
    return None


def calculix_deck(files: Sequence[Path], cwd: Path) -> Deck | None:
    """The deck beside the matrix's files, if CalculiX wrote any of them."""
    decks = sorted(filter(None, map(deck_of, files)), key=lambda path: not path.is_file())
    return read_deck(decks[0], [cwd]) if decks else None


def _time_written(path: Path) -> int | None:
    return path.stat().st_mtime_ns if path.exists() else None


@dataclass(frozen=True, eq=False)
class Runs:
    """A run's receipt says that its files were complete, where they are, and which inputs they came from."""

    problem: Problem
    out: Path
    fixed: list[LabelledMatrix] = field(default_factory=list)  # labelled parts of the matrix, to line a run's up with

    @property
    def parts(self) -> list[Part]:
        return [part for part in self.problem.parts if part.per_run]

    @cached_property
    def key(self) -> str:
        """All in the problem file that determines a run's matrices. Ranges, tolerances and terms do not."""
        problem = self.problem
        files = [(part.role, part.file, part.name, part.scalar) for part in self.parts]
        place = os.path.relpath(problem.folder, self.out)
        solver = problem.solver
        facts: list[Any] = [problem.run_names, solver and solver.command, files, place]
        # These count only where they are used, so that the folders of format version 1 keep their key.
        facts += [(part.label, part.symmetric) for part in self.parts if part.symmetric is not None]
        facts += [(part.label, "transpose") for part in self.parts if part.transpose]
        facts += [short_digest(each.labels.tobytes()) for each in self.fixed if each.labels is not None]
        if solver and (solver.templates or solver.cwd != "."):
            facts += [solver.cwd, *((template.name, short_digest(template.content)) for template in solver.templates)]
        return short_digest(repr(tuple(facts)).encode())

    def for_workers(self) -> "Runs":
        """A run needs no expressions, tables or kernels' points, so they are not sent to another process."""
        parts = [replace(part, terms=[], times=None) for part in self.problem.parts]
        return replace(self, problem=replace(self.problem, parts=parts))

    def store(self, part: Part | None = None) -> SnapshotStore:
        """That of the first part also holds the receipts and the labels."""
        part = part or self.parts[0]
        return SnapshotStore(self.out / "snapshots", f"{self.key} {part.role}{part.number or ''}", certain=True)

    def unknowns(self, row: np.ndarray) -> np.ndarray | None:
        """The labels of a finished run, if its files have any."""
        path = self._labels_path(row)
        if not path.exists():
            return None
        stored = Snapshot.read(path, row).load()
        return np.column_stack([stored[:, :2], stored[:, 2] == CONSTRAINED])  # earlier releases had a third state

    def deck(self, row: np.ndarray) -> Deck | None:
        """That of a finished run of CalculiX. It is kept, so that the run's folder can be deleted."""
        path = self._labels_path(row).with_suffix(".deck")
        if path.exists():
            return Deck.from_json(path.read_text(encoding="utf-8"))
        folder = self.out / (self._receipt(row) or {})["folder"]
        solver = self.problem.solver
        cwd = self.problem.folder / fill(solver.cwd if solver else ".", self.problem.values(row) | {"dir": str(folder)})
        deck = calculix_deck([self.file(part, row, folder) for part in self.problem.matrix_files], cwd)
        if deck and not deck.missing and deck_of(self.file(self.parts[0], row, folder)):
            write_text(path, deck.to_json())
        return deck

    def _labels_path(self, row: np.ndarray) -> Path:
        return self.store().path(row).with_suffix(".labels")

    def folder(self, row: np.ndarray) -> Path:
        """Where the user puts the files, or the stem of the solver's folders."""
        name = "_".join(f"{name}={value}" for name, value in self.problem.values(row).items())
        name = (name or "run") if len(name) < 200 else short_digest(name.encode())
        return self.out / "runs" / (self.key[:8] if self.problem.solver else "") / name

    def file(self, part: Part, row: np.ndarray, folder: Path) -> Path:
        return self.problem.folder / fill(part.file, self.problem.values(row) | {"dir": str(folder)})

    def snapshots(self, row: np.ndarray) -> list[Snapshot] | None:
        """Those of a finished run."""
        with contextlib.suppress(StorageError):
            if self._receipt(row) is not None:
                return [
                    Snapshot.read(self.store(part).path(row), row, self.problem.run_domain.names) for part in self.parts
                ]
        return None

    def written(self, run: list[Snapshot]) -> list[Written]:
        lines = (self._receipt(run[0].row) or {}).get("lines") or [None] * len(run)
        return list(map(Written, run, lines))

    def doubts(self, row: np.ndarray) -> dict[str, str]:
        """The warnings from reading a run's files, by part."""
        return dict((self._receipt(row) or {}).get("doubts", {}))

    def was_repeated(self, row: np.ndarray) -> bool:
        return bool((self._receipt(row) or {}).get("repeated"))

    def note(self, row: np.ndarray, **facts: Any) -> None:
        self._write_receipt(row, (self._receipt(row) or {}) | facts)

    def is_outdated(self, row: np.ndarray) -> bool:
        """Whether a file that this run came from has changed since. A user's file may be deleted once it is read."""
        now = self.input_stamps(row)
        return any(now.get(name) not in (old, None) for name, old in self.recorded_inputs(row).items())

    def recorded_inputs(self, row: np.ndarray) -> dict[str, str | None]:
        return dict((self._receipt(row) or {}).get("inputs", {}))

    def renew(self, row: np.ndarray) -> None:
        if receipt := self._receipt(row):
            now = self.input_stamps(row)
            self._write_receipt(row, receipt | {"inputs": {name: now.get(name) for name in receipt["inputs"]}})

    def require_fixed_files_unchanged(self, rows: np.ndarray) -> None:
        """A file with no terms and no placeholder is read once, so the solver must not write it anew at each value."""
        written = [(self._receipt(row) or {}).get("rewritten", {}) for row in rows]
        for part in self.problem.parts:
            if len({each[part.file] for each in written if part.file in each}) > 1:
                raise DeclarationError(
                    f"{part.label} has no terms and no {{dir}}, so it is fixed, but each run writes {part.file} "
                    "differently. Have it written into {dir}, or declare its terms."
                )

    def forget(self, row: np.ndarray) -> None:
        self._receipt_path(row).unlink(missing_ok=True)
        for suffix in (".labels", ".deck"):
            self._labels_path(row).with_suffix(suffix).unlink(missing_ok=True)
        for part in self.parts:
            self.store(part).path(row).unlink(missing_ok=True)

    def finish(self, row: np.ndarray) -> None:
        """The task that a worker runs. It repeats nothing that is done."""
        if self.snapshots(row):
            return
        receipt = self._receipt(row)
        if receipt and all(part.has_own_file(self.problem.run_names) for part in self.parts):
            with contextlib.suppress(InputError, AssemblyError):
                return self._keep(row, self.out / receipt["folder"])
        self.forget(row)
        before = self.input_stamps(row)
        fixed = {
            part.file: self.problem.folder / part.file for part in self.problem.parts if part.file and not part.per_run
        }
        times = {name: _time_written(path) for name, path in fixed.items()}
        folder = self._run_solver(row) if self.problem.solver else self.folder(row)
        # A file that the solver writes to, such as a log among its arguments, is no input.
        after = self.input_stamps(row) if self.problem.solver else before
        inputs = {name: old for name, old in before.items() if old == after.get(name)}
        rewritten = {name: stamp(path) for name, path in fixed.items() if _time_written(path) != times[name]}
        self._write_receipt(
            row, {"folder": str(folder.relative_to(self.out)), "inputs": inputs, "rewritten": rewritten}
        )
        try:
            self._keep(row, folder)
        except (InputError, AssemblyError) as error:
            self.forget(row)
            ending = f" {log_ending(folder / LOG)}" if self.problem.solver else ""
            raise AssemblyError(f"No usable result at {self.problem.label(row)}. {error}{ending}") from None

    def _run_solver(self, row: np.ndarray) -> Path:
        solver = self.problem.solver
        stem = self.folder(row)
        assert solver is not None
        try:
            # Each attempt has a new folder, so nothing half written can be taken for its result.
            for attempt in itertools.count(1):
                folder = stem.with_name(stem.name + (f"_try{attempt}" if attempt > 1 else ""))
                with contextlib.suppress(FileExistsError):
                    folder.mkdir(parents=True)
                    break
            for template in solver.templates:
                template.write(folder, self.problem.values(row))
            files = [self.file(part, row, folder) for part in self.parts]
            times = [_time_written(file) for file in files]
            values = self.problem.values(row) | {"dir": str(folder)}
            cwd = self.problem.folder / fill(solver.cwd, values)
            program, *arguments = (fill(a, values) for a in solver.command)
            if not cwd.is_dir():
                raise AssemblyError(f"solver.cwd is {solver.cwd!r}, and there is no folder {cwd}. Correct it.")
            if os.sep in program and not (cwd / program).exists():
                program = str(self.problem.folder / program) if (self.problem.folder / program).exists() else program
            run_command([program, *arguments], cwd, folder / LOG, solver.timeout, self.problem.label(row))
        except OSError as error:
            raise unwritable(stem, error) from error
        for file, time in zip(files, times, strict=True):
            if _time_written(file) in (None, time):
                raise AssemblyError(
                    f"The solver did not write {file} at {self.problem.label(row)}. {log_ending(folder / LOG)}"
                )
        return folder

    def _keep(self, row: np.ndarray, folder: Path) -> None:
        found = {part: part.read(self.file(part, row, folder)) for part in self.parts}
        doubts = {part.label: each.doubt for part, each in found.items() if each.doubt}
        self.note(row, lines=[each.lines for each in found.values()], doubts=doubts)
        unknowns = unknowns_of([*(each for part, each in found.items() if part.role == "matrix"), *self.fixed])
        if unknowns is not None:
            Snapshot.of(row, unknowns).write(self._labels_path(row))
            self.deck(row)
        for part in self.parts:
            file = str(self.file(part, row, folder))
            where = self.problem.label(row)
            value = checked_value(part.placed(found.pop(part), unknowns), file, where, copy=False)
            Snapshot(row, [value], value.matrix.shape, None).write(self.store(part).path(row))

    def input_stamps(self, row: np.ndarray) -> dict[str, str | None]:
        solver = self.problem.solver
        if solver is None:
            return {f"{p.role}{p.number or ''}": stamp(self.file(p, row, self.folder(row))) for p in self.parts}
        names = [argument for argument in solver.command if not placeholders(argument)] + solver.inputs
        names = [name for name in names if name not in [template.name for template in solver.templates]]
        return {name: found for name in names if (found := stamp(self.problem.folder / name))}

    def _receipt_path(self, row: np.ndarray) -> Path:
        return self.store().path(row).with_suffix(".json")

    def _receipt(self, row: np.ndarray) -> dict[str, Any] | None:
        try:
            return dict(json.loads(self._receipt_path(row).read_text(encoding="utf-8")))
        except (OSError, ValueError):
            return None

    def _write_receipt(self, row: np.ndarray, receipt: dict[str, Any]) -> None:
        write_text(self._receipt_path(row), json.dumps({"version": 1} | receipt))
